/* The three stages in a row, for a matrix in memory. */
#include "factor/results.h"
#include "passes/panel.h"
#include "preconditioned_svd.h"

gs_status gs_form_tall_factor(gs_context *context, const gs_product *product, const gs_matrix *a,
                              const gs_matrix *u, gs_info *info) {
    double mark = gs_now();
    info->passes += product->polish ? 3 : 1;
    GS_TRY(gs_timed(gs_multiply(context, product, a, 0, u), &mark, &info->multiply_seconds));
    if (!product->polish) return GS_OK;

    gs_summary *summary;
    gs_product *polish = NULL;
    const gs_rows rows = {.a = *u, .type = product->type};
    GS_TRY(
        gs_timed(gs_gram(context, &rows, GS_DOUBLE_DOUBLE, &summary), &mark, &info->gram_seconds));
    gs_status status =
        gs_timed(gs_factor_polish(context, summary, &polish), &mark, &info->factor_seconds);
    if (!status)
        status = gs_timed(gs_multiply(context, polish, u, 0, u), &mark, &info->multiply_seconds);
    gs_summary_free(summary);
    gs_product_free(polish);
    return status;
}

gs_status gs_svd(gs_context *context, const gs_matrix *a, gs_type type, const gs_matrix *u,
                 bool u_is_new, const gs_matrix *s, const gs_matrix *vh, gs_info *info) {
    if (a->rows < 0 || a->cols < 0 || a->cols > GS_MAX_COLUMNS ||
        (u && !gs_has_shape(u, a->rows, s->cols, type, false)))
        return GS_BAD_ARGUMENT;
    *info = (gs_info){0};
    double mark = gs_now();
    const gs_rows rows = {.a = *a, .type = type};
    const gs_matrix head = gs_take_rows(a, 0, a->rows < a->cols ? a->rows : a->cols, 1);
    gs_product *product = NULL;
    gs_precision precision = gs_first_precision(context, &rows, false);
    gs_status status = GS_NEEDS_PRECISION;
    if (precision == GS_DOUBLE_DOUBLE && u && u_is_new) {
        gs_timed(status, &mark, &info->gram_seconds);
        status = gs_preconditioned_svd(context, &rows, u, s, vh, info);
        if (status != GS_NEEDS_PRECISION) return status;
        mark = gs_now();
    }
    for (; status == GS_NEEDS_PRECISION; precision = GS_DOUBLE_DOUBLE) {
        gs_summary *summary;
        info->passes++;
        GS_TRY(gs_timed(gs_gram(context, &rows, precision, &summary), &mark, &info->gram_seconds));
        status = gs_timed(
            gs_factor_svd(context, summary, false, u ? &head : NULL, s, vh, &product, info), &mark,
            &info->factor_seconds);
        gs_summary_free(summary);
    }
    if (!status && u) status = gs_form_tall_factor(context, product, a, u, info);
    gs_product_free(product);
    return status;
}
