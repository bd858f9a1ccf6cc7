/* The thin pass of the direct route. One reading of the rows serves two purposes, so its columns
 * are
 *
 *     what is left of near-dependent columns | probes of the leading triplets | those triplets' Y
 *
 * and either the first group or the other two may be missing. A is multiplied with the first two.
 */
#include "factor/tall_factor.h"
#include "passes/product.h"
#include "plan/plan.h"

static bool measures_triplets(const gs_plan *plan) { return plan->leading_pass.subspace; }

static bool can_keep_y(const gs_plan *plan) {
    const gs_job *job = &plan->job;
    return measures_triplets(plan) && plan->access != GS_NO_ACCESS && !job->truncates &&
           plan->leading_pass.w.rows == job->k && gs_is_in_range(plan->summary);
}

/* The product that turns Y into U, or NULL if it would change nothing. */
static gs_status make_rotation(gs_plan *plan) {
    const gs_small *w = &plan->spectrum.w;
    const gs_type type = plan->summary->type;
    const int k = w->rows * type.parts;
    double change = 0;
    for (int i = 0; i < w->rows; i++)
        for (int j = 0; j < w->rows; j++)
            change += gs_abs2(gs_minus(gs_at(w, i, j), gs_complex(i == j, 0)));
    if (sqrt(change) <= gs_cosine_noise((gs_type){false, 1})) return GS_OK;
    gs_product *product = plan->product =
        gs_product_new(plan->work.context, (gs_product_shape){k, k, k, k, 0, type});
    if (!product) return GS_NO_MEMORY;
    gs_set_arithmetic(product, GS_WIDE);
    for (int i = 0; i < w->rows; i++)
        for (int j = 0; j < w->rows; j++)
            gs_embed(product, j, i, gs_at(w, i, j).re, gs_at(w, i, j).im);
    return GS_OK;
}

static gs_status finish(gs_plan *plan) {
    if (!plan->y_is_kept) return gs_finish_directly(plan);
    if (plan->job.column_factors) GS_TRY(gs_mend_small_columns(&plan->work, &plan->spectrum));
    GS_TRY(gs_write_svd(&plan->work, &plan->outputs, &plan->root, &plan->spectrum));
    GS_TRY(make_rotation(plan));
    plan->outputs.results->has_free_tall = true;
    gs_hand_out_product(plan, plan->product);
    plan->memory.from_u = true;
    return GS_OK;
}

static gs_status ask(gs_plan *plan, bool may_probe);

static gs_status on_thin_pass(gs_plan *plan, const gs_summary *answer) {
    gs_root *root = &plan->root;
    if (answer->lead != plan->transform->shape.width ||
        answer->width != answer->lead + plan->transform->shape.n)
        return GS_BAD_ARGUMENT;
    if (measures_triplets(plan)) {
        const gs_thin_answer measured = {answer, plan->remainders.t.rows, plan->summary,
                                         plan->job.deflate, plan->job.rest};
        GS_TRY(gs_finish_leading_pass(&plan->leading_pass, &measured, plan->y_is_kept,
                                      &plan->spectrum));
        plan->leading_pass.subspace = NULL;
    }
    if (!root->near_dependent) return finish(plan);
    const gs_purpose purpose = plan->spectrum.from_subspace ? GS_FOR_RANK : GS_FOR_FACTORS;
    const gs_status status =
        gs_settle_by_thin_pass(&plan->work, &plan->remainders, answer, purpose, root);
    if (status != GS_DECLINED) return status ? status : finish(plan);
    const bool few = root->near_dependent <= gs_most_near_dependent(root->h.live, false);
    return few ? ask(plan, false) : GS_NEEDS_PRECISION;
}

static gs_status make_transform(gs_plan *plan, int *crossed) {
    gs_workspace *work = &plan->work;
    const gs_hermitian *h = &plan->unpivoted;
    gs_leading_pass *leading = measures_triplets(plan) ? &plan->leading_pass : NULL;
    const int remainders = plan->remainders.t.rows, parts = h->summary->type.parts;
    *crossed = remainders + (leading ? leading->probes.rows : 0);
    const gs_small w =
        gs_small_new(work, *crossed + (leading ? leading->w.rows : 0), h->n, parts, GS_FULL);
    GS_CHECK_MEMORY(work);
    gs_unpivot(&plan->root.h, &plan->remainders.t, &w);
    for (int i = remainders; leading && i < w.rows; i++)
        gs_copy_row(&w, i, i < *crossed ? &leading->probes : &leading->w,
                    i - (i < *crossed ? remainders : *crossed));
    gs_product_free(plan->transform);
    plan->transform = NULL;
    GS_TRY(gs_make_product(work,
                           &(gs_tall_factor){h, &w, .k = w.rows, .norm = plan->root.condition.norm,
                                             .deflate = plan->job.deflate},
                           &plan->transform));
    /* The answer is read in h's own units, which the product leaves only for subnormal columns. */
    if (plan->transform->exponent[0] != h->exponent[0]) return GS_NEEDS_PRECISION;
    const bool sliced =
        remainders || gs_is_sliced(plan->transform) || leading->arithmetic == GS_TWO_SLICES;
    gs_set_arithmetic(plan->transform, sliced ? GS_TWO_SLICES : GS_WIDE);
    if (leading) leading->arithmetic = plan->transform->arithmetic[0];
    return GS_OK;
}

static gs_status ask(gs_plan *plan, bool may_probe) {
    int crossed;
    plan->remainders = (gs_remainders){0};
    if (plan->root.near_dependent)
        GS_TRY(gs_choose_remainders(&plan->work, &plan->root, may_probe, &plan->remainders));
    GS_TRY(make_transform(plan, &crossed));
    gs_ask(plan,
           (gs_request){GS_DOUBLE_DOUBLE, .on_trial = true, .transform = plan->transform,
                        .crossed = crossed * plan->transform->shape.type.parts},
           on_thin_pass);
    plan->memory.keeps = plan->y_is_kept && measures_triplets(plan);
    return GS_OK;
}

gs_status gs_ask_for_thin_pass(gs_plan *plan) {
    plan->y_is_kept = can_keep_y(plan);
    return ask(plan, measures_triplets(plan) || plan->spectrum.from_subspace);
}
