#include "factor/householder.h"
#include "factor/results.h"
#include "factor/spectrum.h"
#include "factor/tall_factor.h"

/* Rows that complete vh to `count` orthonormal ones; they use its first `count` columns only. */
static gs_status complete_vh(gs_workspace *work, const gs_small *vh, int count, gs_small *rest) {
    const gs_small columns = gs_small_new(work, count, vh->rows, vh->parts);
    GS_CHECK_MEMORY(work);
    gs_set_adjoint(&columns, vh);
    return gs_left_null_space(work, &columns, rest);
}

static gs_status protect_small_rows(gs_workspace *work, const gs_hermitian *h,
                                    const gs_spectrum *spectrum, gs_product *product) {
    double *weight = gs_take(&work->arena, (size_t)h->n, sizeof(double)), growth = 0;
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h->n; j++) weight[j] = ldexp(1, spectrum->exponent - h->exponent[j]);
    for (int i = 0; i < spectrum->rank; i++)
        growth = fmax(growth, spectrum->values[i] * gs_row_norm(&spectrum->w, i, weight));
    const gs_arithmetic needed = gs_arithmetic_for_rows(product->type, growth);
    if (needed > product->arithmetic) product->arithmetic = needed;
    return GS_OK;
}

static gs_status factor(gs_workspace *work, const gs_summary *summary, bool final,
                        const gs_matrix *head, const gs_matrix *s, const gs_matrix *vh,
                        gs_product **product, gs_info *info) {
    const gs_type type = summary->type;
    const int64_t k = s->cols, n = summary->lead / type.parts;
    if (k < 0 || k > n || k > summary->rows || !gs_has_shape(s, 1, k, type, true) ||
        (vh ? !gs_has_shape(vh, k, n, type, false) : head != NULL))
        return GS_BAD_ARGUMENT;

    gs_root root;
    gs_spectrum spectrum;
    GS_TRY(gs_find_root(work, summary, GS_BY_SCALE, gs_rank_tolerance(summary), final, &root));
    GS_TRY(gs_grade_root(work, &root, false));
    GS_TRY(
        gs_find_spectrum(work, &root, head, gs_needs_refinement(type, root.condition), &spectrum));
    gs_small rest = {0};
    if (vh && k > spectrum.rank) GS_TRY(complete_vh(work, &spectrum.vh, root.count, &rest));
    double *phase = gs_take(&work->arena, 2 * (size_t)k, sizeof(double));
    GS_CHECK_MEMORY(work);

    gs_describe_root(&root, gs_svd_bound(summary, root.condition), info);
    GS_TRY(gs_write_values(type, spectrum.rank, spectrum.values, spectrum.exponent, s, info));
    if (!vh) return GS_OK;
    gs_write_rows(&spectrum.vh, vh, 0);
    gs_write_rows(&rest, vh, spectrum.rank);
    for (int i = 0; i < k; i++) phase[2 * i] = 1;
    gs_fix_signs(vh,
                 &(gs_matrix){(char *)phase, 1, k, 0, 2 * sizeof(double), GS_FLOAT64, 2, false});
    if (!head) return GS_OK;
    for (int i = 0; i < k && i < spectrum.rank; i++)
        gs_scale_row(work, &spectrum.w, i,
                     (gs_scalar){dd_of(phase[2 * i]), dd_of(-phase[2 * i + 1])});
    GS_TRY(gs_make_product(work, &root, &spectrum.w, NULL, (int)k, head, product));
    return spectrum.rank < root.h.live ? protect_small_rows(work, &root.h, &spectrum, *product)
                                       : GS_OK;
}

gs_status gs_factor_svd(gs_context *context, const gs_summary *summary, bool final,
                        const gs_matrix *head, const gs_matrix *s, const gs_matrix *vh,
                        gs_product **product, gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, factor(&work, summary, final, head, s, vh, product, info));
}
