/* Predicts from a sample whether a float64 Gram pass would be wasted. Only the whole Gram matrix
 * may decide that it was enough. */
#include "factor/deflation.h"
#include "factor/leading.h"
#include "passes/gram.h"
#include "passes/panel.h"
#include "plan/plan.h"

/* Some columns can only be better conditioned than all of them, and are quick to try. */
enum { ROWS_PER_COLUMN = 16, SOME_COLUMNS = 48 };
/* A sample of more columns would keep Ctrl-C waiting. */
enum { MAX_SAMPLED_COLUMNS = 1024 };

static gs_status judge(gs_workspace *work, const gs_summary *summary, const double *deflate,
                       int leading, bool allow_thin_pass) {
    gs_root root = {0};
    GS_TRY(gs_read_summary(work, summary, &(gs_job){.deflate = deflate}, NULL, &root.h));
    GS_TRY(gs_find_root(work,
                        (gs_root_options){leading ? GS_FOR_RANK : GS_FOR_VERDICT,
                                          allow_thin_pass || deflate ? GS_BY_ANGLE : GS_IN_ORDER,
                                          .allow_thin_pass = allow_thin_pass},
                        &root));
    if (leading <= 0) return GS_OK;
    gs_restore_order(&root.h);
    const bool allow_pass = allow_thin_pass && !root.near_dependent &&
                            gs_suits_subspace_pass(summary->type, root.h.n, leading);
    return gs_find_leading(work, &root.h, &(gs_job){.k = leading}, root.condition.norm,
                           &(gs_spectrum){0}, &(gs_leading_errors){0},
                           allow_pass ? &(gs_subspace *){0} : NULL);
}

static gs_precision try_sample(gs_context *context, const gs_rows *rows, gs_row_change change,
                               int64_t count, double slack, int leading, bool allow_thin_pass) {
    /* The sample is short work, and a failure here could not carry an interruption to the host. */
    gs_context quiet = {
        .kernels = context->kernels, .threads = context->threads, .madds = context->madds};
    gs_workspace work = {.context = &quiet};
    gs_rows sample = gs_take_all_rows(rows, 0, count, (rows->a.rows / count - 1) | 1);
    sample.b.cols = 0;
    gs_summary *summary, *deflated = NULL;
    gs_status status = gs_gram(&quiet, &sample, &(gs_request){.row_change = change}, &summary);
    double *ones = !status && change ? gs_new_ones(summary->lead) : NULL;
    if (ones) status = gs_deflate_summary(&work, ones, summary, &deflated);
    gs_summary *judged = deflated ? deflated : summary;
    if (!status && gs_summary_precision(judged) == GS_DOUBLE) {
        judged->noise /= slack;
        status = judge(&work, judged, ones, leading, allow_thin_pass && !change);
    }
    gs_release(&work);
    gs_free(ones);
    gs_summary_free(deflated);
    gs_summary_free(summary);
    return status ? GS_DOUBLE_DOUBLE : GS_DOUBLE;
}

gs_precision gs_predict(gs_context *context, const gs_rows *rows, const gs_request *request,
                        bool costly) {
    /* A float64 Gram matrix cannot give a float64 solution to a few units of roundoff. */
    if (rows->b.cols && (costly || !rows->type.single)) return GS_DOUBLE_DOUBLE;
    const int64_t m = rows->a.rows, n = rows->a.cols, count = ROWS_PER_COLUMN * (n < 16 ? 16 : n);
    const int leading =
        request->leading < 0 || gs_subspace_size(request->leading, (int)n) ? request->leading : 0;
    const bool allow_thin_pass =
        !costly && !rows->a.starts && !rows->b.cols && n >= PREDICTED_THIN_PASS_COLUMNS;
    const double slack = gs_sample_slack(costly);
    /* Unless the sample is a small part of the rows, it costs more than it can save. */
    if (m >= (costly ? 8 : 16) * count && n <= MAX_SAMPLED_COLUMNS)
        return try_sample(context, rows, request->row_change, count, slack, leading,
                          allow_thin_pass);
    if (costly) return GS_DOUBLE_DOUBLE;
    const bool all = !leading && !rows->type.single; /* a mild condition is then enough to fail */
    const int64_t columns = all && n / 4 > SOME_COLUMNS ? n / 4 : SOME_COLUMNS;
    if (rows->a.starts || n < 3 * SOME_COLUMNS || m < ROWS_PER_COLUMN * columns ||
        columns > MAX_SAMPLED_COLUMNS)
        return GS_DOUBLE;
    gs_rows some = *rows;
    some.a.data += (n - columns) / 2 * some.a.col_stride;
    some.a.cols = columns;
    const double wider =
        gs_spare_error(rows->type, (int)n) / gs_spare_error(rows->type, (int)columns);
    return try_sample(context, &some, request->row_change, ROWS_PER_COLUMN * columns, slack * wider,
                      -!!leading, !rows->b.cols);
}

gs_status gs_serve(gs_context *context, const gs_rows *rows, const gs_request *request, bool costly,
                   gs_summary **summary) {
    GS_IN_OWN_FP_MODE;
    gs_request settled = *request;
    if (request->predict && rows->a.cols >= 0 && rows->a.cols <= GS_MAX_COLUMNS)
        settled.precision = gs_predict(context, rows, request, costly);
    return gs_gram(context, rows, &settled, summary);
}
