/* Least squares for a wide A. Its transpose is U S vh, so the conjugate of the shortest solution is
 * U c, where c is vh conj(b) over the values. As U = A^T W, one pass with W c makes it. */
#include "dense/product.h"
#include "passes/panel.h"
#include "passes/product.h"
#include "policy.h"

int gs_wide_rank(gs_type type, int64_t n, int count, const double *s) {
    while (count && s[count - 1] <= gs_wide_rank_tolerance(type, n)) count--;
    return count;
}

static gs_status read_matrix(gs_workspace *work, const gs_matrix *a, int rows, int parts,
                             gs_small *out) {
    *out = gs_small_new(work, rows, (int)a->cols, parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < rows; i++)
        for (int part = 0; part < a->parts; part++)
            gs_convert(a->element, a->swapped, a->cols,
                       a->data + i * a->row_stride + part * gs_element_size(a->element),
                       a->col_stride, out->hi + i * out->ld + part * out->plane, 1);
    return GS_OK;
}

static gs_status compose(gs_workspace *work, const gs_product *product, const double *s,
                         const gs_matrix *vh, int rank, const double *ridge, const gs_matrix *b,
                         gs_product **solution) {
    const gs_product_shape shape = product->shape;
    const int parts = shape.type.parts, p = (int)b->rows;
    if (rank * parts > shape.width || vh->cols != b->cols || vh->rows < rank)
        return GS_BAD_ARGUMENT;
    gs_small v, sides;
    GS_TRY(read_matrix(work, vh, rank, parts, &v));
    GS_TRY(read_matrix(work, b, p, parts, &sides));
    const gs_small c = gs_small_new(work, p, rank, parts, GS_FULL);
    const gs_small real = gs_small_new(work, rank * parts, p * parts, 1, GS_FULL);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_product_of(work, &c, &sides, &v, (gs_how){GS_SLICED, .adjoint_b = true}));
    for (int i = 0; i < rank; i++)
        for (int side = 0; side < p; side++) {
            const gs_scalar z = gs_at(&c, side, i);
            const dd divisor = dd_of(s[i] + ridge[side] / s[i]), re = dd_div(z.re, divisor),
                     im = dd_div(z.im, divisor);
            gs_set(&real, i * parts, side * parts, gs_real(re));
            if (parts == 1) continue;
            gs_set(&real, 2 * i, 2 * side + 1, gs_real(dd_neg(im)));
            gs_set(&real, 2 * i + 1, 2 * side, gs_real(im));
            gs_set(&real, 2 * i + 1, 2 * side + 1, gs_real(re));
        }
    gs_product *out = *solution =
        gs_product_new(work->context, (gs_product_shape){shape.n, p * parts, shape.depth, p * parts,
                                                         0, shape.type});
    if (!out) return GS_NO_MEMORY;
    for (int i = 0; i < shape.n; i++) out->exponent[i] = product->exponent[i];
    for (int i = 0; i < shape.depth; i++) out->column[i] = product->column[i];
    gs_set_arithmetic(out, GS_THREE_SLICES);
    const gs_small w = {shape.depth, rank * parts, 1, 0, shape.width, product->hi, product->lo};
    const gs_small w_c = {shape.depth, p * parts, 1, 0, p * parts, out->hi, out->lo};
    return gs_product_of(work, &w_c, &w, &real, (gs_how){.precision = GS_FULL});
}

gs_status gs_shortest_solution(gs_context *context, const gs_product *product, const double *s,
                               const gs_matrix *vh, int rank, const double *ridge,
                               const gs_matrix *b, gs_product **solution) {
    GS_IN_OWN_FP_MODE;
    gs_workspace work = {.context = context};
    return gs_finish(&work, compose(&work, product, s, vh, rank, ridge, b, solution));
}
