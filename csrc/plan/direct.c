/* From a summary of A itself to the results:
 *
 *     Cholesky root --> thin pass, if a few columns are nearly dependent --> the goal's finish
 *
 * An SVD takes the first of three methods that vouches for its answer: a subspace for the leading
 * triplets, the eigensolver with refinement, and one-sided Jacobi. */
#include "factor/deflation.h"
#include "factor/leading.h"
#include "factor/probe.h"
#include "plan/plan.h"

static gs_status find_whole_spectrum(gs_plan *plan) {
    gs_root *root = &plan->root;
    gs_spectrum_wish wish = {.with_w = plan->job.tall};
    const gs_status status = gs_find_spectrum(&plan->work, root, wish, &plan->spectrum);
    if (status != GS_NO_CONVERGENCE) return status;
    /* The root has been used up, and only a thin pass's answer cannot be found again. */
    if (root->probed && gs_summary_precision(root->h.summary) == GS_DOUBLE)
        return GS_NEEDS_PRECISION;
    GS_TRY(gs_find_root(&plan->work, (gs_wish){GS_FOR_SOLUTION, GS_BY_SCALE, .final = true}, root));
    wish.by_jacobi = true;
    return gs_find_spectrum(&plan->work, root, wish, &plan->spectrum);
}

static gs_status finish(gs_plan *plan) {
    gs_workspace *work = &plan->work;
    if (plan->job.goal == GS_QR) return gs_finish_qr(work, &plan->order, &plan->root);
    if (plan->job.goal == GS_LSTSQ) return gs_finish_lstsq(work, &plan->order, &plan->root);
    if (!plan->leads) GS_TRY(find_whole_spectrum(plan));
    return gs_finish_svd(work, &plan->order, &plan->root, &plan->spectrum,
                         plan->leads ? &plan->errors : NULL);
}

static gs_status on_probe(gs_plan *plan, const gs_summary *answer) {
    GS_TRY(gs_settle_probe(&plan->work, &plan->probe, answer,
                           plan->leads ? GS_FOR_RANK : GS_FOR_FACTORS, &plan->root));
    GS_TRY(finish(plan));
    gs_hand_out_product(plan, plan->product);
    return GS_OK;
}

/* A double-double summary settles its nearly dependent columns with no pass. */
static gs_status find_root(gs_plan *plan, gs_wish wish) {
    gs_root *root = &plan->root;
    const bool precise = gs_summary_precision(root->h.summary) == GS_DOUBLE_DOUBLE;
    wish.may_probe =
        root->h.live >= LEAST_PROBED_COLUMNS &&
        (precise || !(plan->job.unframed || plan->job.deflate || plan->job.goal == GS_LSTSQ));
    gs_status status = gs_find_root(&plan->work, wish, root);
    if (!precise || (!status && !root->doubtful)) return status;
    if (!status) status = gs_probe_summary(&plan->work, wish.purpose, root);
    wish.may_probe = false;
    return status == GS_NEEDS_PRECISION ? gs_find_root(&plan->work, wish, root) : status;
}

/* The leading triplets come first, so that no thin pass is wasted on a summary that will not do. */
static gs_status try_leading(gs_plan *plan, gs_wish wish) {
    gs_workspace *work = &plan->work;
    const gs_hermitian *h = &plan->root.h;
    gs_job job = plan->job;
    job.final = wish.final;
    const int k = job.fraction > 0 ? 1 : job.k;
    if (job.goal != GS_SVD || !gs_subspace_size(k, h->most_rank)) return GS_DECLINED;
    wish.purpose = GS_FOR_RANK;
    GS_TRY(find_root(plan, wish));
    if (!gs_subspace_size(k, plan->root.x.rows) || 2 * plan->root.x.rows < h->live)
        return GS_DECLINED;
    if (!plan->root.doubtful) gs_free_factors(work, &plan->root);
    GS_TRY(gs_read_summary(work, h->summary, &job, plan->request.frame, &plan->unpivoted));
    const gs_status status = gs_find_leading(
        work, &plan->unpivoted, &job, plan->root.condition.norm, &plan->spectrum, &plan->errors);
    return status == GS_NO_CONVERGENCE ? GS_DECLINED : status;
}

/* Whether U could be spoilt because the pass shifted each block by a mean of its own. */
static bool lacks_frame(const gs_plan *plan) {
    const gs_root *root = &plan->root;
    if (!plan->job.center || !plan->job.tall || plan->request.frame) return false;
    /* A float64 pass that turned out exact rounded nothing. */
    const bool unrounded = !plan->request.predict && plan->request.precision == GS_DOUBLE &&
                           gs_summary_precision(root->h.summary) == GS_DOUBLE_DOUBLE;
    return !unrounded &&
           gs_needs_frame(root->h.summary->type, root->h.n,
                          plan->leads ? plan->errors.growth : root->condition.inverse);
}

gs_status gs_factor_summary(gs_plan *plan, const gs_summary *summary, bool final) {
    gs_workspace *work = &plan->work;
    const gs_job *job = &plan->job;
    gs_root *root = &plan->root;
    *root = (gs_root){0};
    GS_TRY(gs_read_summary(work, summary, job, plan->request.frame, &root->h));
    if (job->method != GS_AUTO && summary->rows && summary->lead)
        return gs_finish_named(work, &plan->order, root);

    const gs_wish wish = {job->goal == GS_LSTSQ ? GS_FOR_SOLUTION : GS_FOR_FACTORS,
                          job->goal == GS_QR ? GS_IN_ORDER : GS_BY_SCALE, .final = final};
    const gs_status status = try_leading(plan, wish);
    if (status != GS_DECLINED) GS_TRY(status);
    plan->leads = status == GS_OK;
    /* A root that was found for the rank alone will do if it took double-double. */
    if (!plan->leads && !(root->care == GS_FULL && root->x.hi && !root->probed))
        GS_TRY(find_root(plan, wish));
    if (lacks_frame(plan)) return GS_NEEDS_PRECISION;
    if (!root->doubtful) return finish(plan);
    GS_TRY(gs_make_probe(work, root, &plan->probe, &plan->frame));
    gs_ask(plan, (gs_request){GS_DOUBLE_DOUBLE, .frame = plan->frame}, on_probe);
    return GS_OK;
}

static gs_status on_summary(gs_plan *plan, const gs_summary *summary) {
    plan->summary = summary;
    if (summary->centered != plan->job.center ||
        plan->job.targets * summary->type.parts > summary->lead)
        return GS_BAD_ARGUMENT;
    if (plan->job.deflate) {
        GS_TRY(gs_deflate_summary(&plan->work, plan->job.deflate, summary, &plan->derived));
        summary = plan->derived;
    }
    GS_TRY(gs_factor_summary(plan, summary, plan->job.final));
    if (!plan->root.doubtful) gs_hand_out_product(plan, plan->product);
    return GS_OK;
}

void gs_ask_directly(gs_plan *plan, gs_request request) {
    gs_release(&plan->work);
    gs_summary_free(plan->derived);
    plan->derived = NULL;
    gs_ask(plan, request, on_summary);
}
