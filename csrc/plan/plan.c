#include "plan/plan.h"

#include "factor/deflation.h"
#include "factor/leading.h"
#include "factor/probe.h"
#include "factor/tall_factor.h"
#include "passes/product.h"

void gs_ask(gs_plan *plan, gs_request request, gs_stage *stage) {
    request.for_product = plan->job.tall;
    plan->request = request;
    plan->stage = stage;
    plan->passes++;
    plan->step = (gs_step){NULL, &plan->request, plan->job.center, plan->job.tall};
    plan->memory = (gs_memory_step){0};
}

static void end_with(gs_plan *plan, gs_product *product) {
    if (product != plan->product) gs_product_free(plan->product);
    plan->step = (gs_step){.product = plan->product = product};
    plan->memory = (gs_memory_step){0};
    plan->stage = NULL;
    plan->passes += !!product;
}

static gs_status on_polish(gs_plan *plan, const gs_summary *summary) {
    gs_product *polish;
    GS_TRY(gs_polish(plan->work.context, summary, plan->product->shape.k, &polish));
    end_with(plan, polish);
    plan->memory.from_u = true;
    return GS_OK;
}

void gs_hand_out_product(gs_plan *plan, gs_product *product) {
    gs_release(&plan->work);
    end_with(plan, product);
    if (!product || !product->polish) return;
    gs_ask(
        plan,
        (gs_request){GS_DOUBLE_DOUBLE, .columns = product->shape.width / product->shape.type.parts},
        on_polish);
    plan->step = (gs_step){.product = product, .request = &plan->request};
}

static gs_status finish_svd(gs_plan *plan) {
    gs_workspace *work = &plan->work;
    gs_root *root = &plan->root;
    if (plan->leads) return gs_finish_svd(work, &plan->order, root, &plan->spectrum, &plan->errors);
    const gs_spectrum_wish wish = {.with_w = plan->job.tall};
    gs_status status = gs_find_spectrum(work, root, wish, &plan->spectrum);
    if (status == GS_NO_CONVERGENCE) {
        /* Jacobi is slow, but sure. */
        if (root->probed && gs_summary_precision(root->h.summary) == GS_DOUBLE)
            return GS_NEEDS_PRECISION;
        GS_TRY(gs_find_root(work, (gs_wish){GS_FOR_SOLUTION, GS_BY_SCALE, .final = true}, root));
        status = gs_find_spectrum(work, root, (gs_spectrum_wish){wish.with_w, .by_jacobi = true},
                                  &plan->spectrum);
    }
    return status ? status : gs_finish_svd(work, &plan->order, root, &plan->spectrum, NULL);
}

static gs_status finish(gs_plan *plan) {
    if (plan->job.goal == GS_SVD) return finish_svd(plan);
    return (plan->job.goal == GS_QR ? gs_finish_qr : gs_finish_lstsq)(&plan->work, &plan->order,
                                                                      &plan->root);
}

static gs_stage on_probe;

/* Goes on from a stage's status: to a more precise pass, or to the product. */
static gs_status conclude(gs_plan *plan, gs_status status) {
    if (status == GS_NEEDS_PRECISION) {
        const bool framed = plan->job.center && plan->job.tall;
        const bool was_precise = plan->stage != on_probe &&
                                 plan->request.precision == GS_DOUBLE_DOUBLE &&
                                 (plan->request.frame || !framed);
        if (plan->job.final || was_precise) return GS_NO_CONVERGENCE;
        gs_product_free(plan->frame);
        plan->frame = NULL;
        if (plan->may_precondition) return gs_precondition(plan);
        if (framed) GS_TRY(gs_make_frame(&plan->work, &plan->root.h, NULL, &plan->frame));
        gs_ask_precisely(plan);
        return GS_OK;
    }
    if (!status && !plan->root.doubtful) gs_hand_out_product(plan, plan->product);
    return status;
}

static gs_status on_probe(gs_plan *plan, const gs_summary *answer) {
    const gs_status status = gs_settle_probe(
        &plan->work, &plan->probe, answer, plan->leads ? GS_FOR_RANK : GS_FOR_FACTORS, &plan->root);
    return conclude(plan, status ? status : finish(plan));
}

/* Where a double-double summary leaves columns in doubt, no pass is needed to settle them. */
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

/* The leading triplets come first, so that no probe is wasted on a summary that will not do. */
static gs_status try_leading(gs_plan *plan, gs_wish wish) {
    gs_workspace *work = &plan->work;
    const gs_hermitian *h = &plan->root.h;
    gs_job job = plan->job;
    job.final = wish.final;
    const int k = job.fraction > 0 ? 1 : job.k;
    if (job.goal != GS_SVD || !gs_subspace_size(k, h->most_rank)) return GS_NO_CONVERGENCE;
    wish.purpose = GS_FOR_RANK;
    GS_TRY(find_root(plan, wish));
    if (!gs_subspace_size(k, plan->root.x.rows) || 2 * plan->root.x.rows < h->live)
        return GS_NO_CONVERGENCE;
    if (!plan->root.doubtful) gs_free_factors(work, &plan->root);
    GS_TRY(gs_read_summary(work, h->summary, &job, plan->request.frame, &plan->unpivoted));
    return gs_find_leading(work, &plan->unpivoted, &job, plan->root.condition.norm, &plan->spectrum,
                           &plan->errors);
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
    plan->leads = !status;
    if (status != GS_NO_CONVERGENCE) GS_TRY(status);
    /* A root that was found for the rank alone will do if it took double-double. */
    if (status && !(root->care == GS_FULL && root->x.hi && !root->probed))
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
    return conclude(plan, gs_factor_summary(plan, summary, plan->job.final));
}

void gs_ask_precisely(gs_plan *plan) {
    gs_release(&plan->work);
    gs_summary_free(plan->derived);
    plan->derived = NULL;
    gs_ask(plan, (gs_request){GS_DOUBLE_DOUBLE, .frame = plan->frame}, on_summary);
}

void gs_start_plan(gs_plan *plan, const gs_job *job) {
    *plan = (gs_plan){.job = *job};
    gs_request first = {.predict = true, .leading = job->fraction > 0 ? 1 : job->k};
    if (job->method != GS_AUTO)
        first = (gs_request){.precision = job->method == GS_CHOLESKY && !job->type.single
                                              ? GS_DOUBLE_DOUBLE
                                              : GS_DOUBLE};
    /* A precise pass for a float64 U needs the mean beforehand, so a quick one comes first. */
    if (job->center && job->tall && !job->type.single) first = (gs_request){.precision = GS_DOUBLE};
    gs_ask(plan, first, on_summary);
}

void gs_end_plan(gs_plan *plan) {
    gs_release(&plan->work);
    gs_summary_free(plan->derived);
    gs_product_free(plan->frame);
    gs_product_free(plan->product);
}

gs_plan *gs_plan_new(const gs_job *job) {
    gs_plan *plan = gs_allocate(NULL, sizeof *plan);
    if (plan) gs_start_plan(plan, job);
    return plan;
}

void gs_plan_free(gs_plan *plan) {
    if (plan) gs_end_plan(plan);
    gs_free(plan);
}

const gs_step *gs_plan_step(const gs_plan *plan) { return &plan->step; }

const gs_summary *gs_plan_summary(const gs_plan *plan) { return plan->summary; }

gs_status gs_plan_advance(gs_context *context, gs_plan *plan, const gs_summary *summary,
                          const gs_rows *head, gs_results *results) {
    GS_IN_OWN_FP_MODE;
    if (!plan->stage) return GS_BAD_ARGUMENT;
    double mark = gs_now();
    plan->work.context = context;
    plan->order = (gs_order){&plan->job, head, results, &plan->product};
    const gs_status status = plan->stage(plan, summary);
    if (status) plan->stage = NULL;
    results->info.passes = plan->passes;
    return gs_timed(status, &mark, &results->info.factor_seconds);
}
