/* Predicts from a sample of rows whether a float64 Gram pass would be wasted. Only the whole
 * Gram matrix may decide that it was enough. */
#include "factor/root.h"
#include "passes/panel.h"

/* The strain of a float64 Gram matrix of these rows, or infinity. */
static double strain(gs_context *context, const gs_rows *rows) {
    gs_workspace work = {.context = context};
    gs_summary *summary;
    gs_root root;
    int dependent;
    const bool factored = !gs_gram(context, rows, GS_DOUBLE, &summary) &&
                          !gs_root_in_order(&work, summary, GS_IN_ORDER, gs_rank_tolerance(summary),
                                            true, &root, &dependent);
    const double result = factored ? gs_gram_strain(summary, root.condition) : INFINITY;
    gs_summary_free(summary);
    gs_release(&work.arena);
    return result;
}

gs_precision gs_first_precision(gs_context *context, const gs_rows *rows, bool costly) {
    /* A float64 Gram matrix cannot give a float64 solution to a few units of roundoff. */
    if (rows->b.cols && (costly || !rows->type.single)) return GS_DOUBLE_DOUBLE;
    const int64_t m = rows->a.rows, n = rows->a.cols, count = n < 16 ? 256 : 16 * n;
    /* Unless the sample is a small part of the rows, it costs more than it can save. */
    if (m < (costly ? 8 : 16) * count) return costly ? GS_DOUBLE_DOUBLE : GS_DOUBLE;
    gs_rows sample = {.type = rows->type, .centered = rows->centered};
    sample.a = gs_take_rows(&rows->a, 0, count, (m / count - 1) | 1);
    /* The sample is short work, and a failure here could not carry an interruption to the host. */
    gs_context quiet = {.kernels = context->kernels, .threads = context->threads};
    return strain(&quiet, &sample) > gs_sample_strain_limit(costly) ? GS_DOUBLE_DOUBLE : GS_DOUBLE;
}
