#include "dense/reflectors.h"

#include <float.h>
#include <string.h>

#include "dense/product.h"

/* So few reflections are applied one at a time, and more in blocks of up to the second number. */
enum { FEW = 24, BLOCK = 96 };

gs_scalar gs_make_reflector(const gs_workspace *work, const gs_small *a, int i, int length) {
    for (int part = 0; part < a->parts; part++)
        memset(a->hi + i * a->ld + part * a->plane + length, 0,
               (size_t)(gs_round_up(a->cols, GS_PAD) - length) * sizeof(double));
    const gs_small v = gs_block(a, i, 0, 1, length);
    const double norm = gs_row_norm(work, &v, 0, NULL);
    if (norm * norm < DBL_MIN / DBL_EPSILON) { /* the row is as good as zero */
        gs_clear_row(&v, 0);
        return gs_complex(0, 0);
    }
    const gs_scalar last = gs_at(&v, 0, length - 1);
    const double size = a->parts == 1 ? fabs(last.re.hi) : hypot(last.re.hi, last.im.hi);
    const double re = size >= DBL_MIN ? last.re.hi / size : 1;
    const double im = size >= DBL_MIN ? last.im.hi / size : 0;
    gs_set(&v, 0, length - 1, gs_complex(re * (size + norm), im * (size + norm)));
    gs_scale_row(work, &v, 0, gs_complex(1 / sqrt(norm * (size + norm)), 0));
    return gs_complex(-re * norm, -im * norm);
}

typedef struct {
    const gs_workspace *work;
    const gs_small *z, *v;
} operands;

static void reflect_some_rows(void *job, int first, int end) {
    const gs_workspace *work = ((const operands *)job)->work;
    const gs_small *z = ((const operands *)job)->z, *v = ((const operands *)job)->v;
    for (int i = first; i < end; i++) {
        const gs_scalar c = gs_inner(work, v, 0, z, i);
        const gs_weights share = {(double[]){c.re.hi, c.im.hi}, .plane = 1, .conjugate = true};
        if (z->parts == 1)
            work->context->kernels->axpy(v->cols, -c.re.hi, v->hi, z->hi + i * z->ld);
        else
            gs_add_rows(work, z, i, -1, share, v);
    }
}

static void reflect_rows(const gs_workspace *work, const gs_small *z, const gs_small *v) {
    gs_for(work->context, z->rows, 1, 5.0 * z->rows * v->cols * v->parts * v->parts,
           reflect_some_rows, &(operands){work, z, v});
}

/* Some columns of z, the inverse of v's lower triangle with a unit diagonal. */
static void invert_triangle(void *job, int first, int end) {
    const operands *self = job;
    const gs_small z = gs_block(self->z, first, first, self->z->rows - first, end - first);
    const gs_small v = gs_block(self->v, first, first, z.rows, z.rows);
    for (int i = 0; i < z.rows; i++) {
        const gs_small earlier = gs_block(&z, 0, 0, i, i < z.cols ? i : z.cols);
        gs_add_rows(self->work, &z, i, -1, gs_row_weights(&v, i), &earlier);
        if (i < z.cols) z.hi[i * z.ld + i] = 1;
    }
}

/* Together the reflections are I - v^H t v, where t is the inverse of a triangle of v v^H that has
   been given a unit diagonal. */
static gs_status apply_block(gs_workspace *work, const gs_small *z, const gs_small *v,
                             bool backwards) {
    const int count = v->rows, parts = v->parts;
    const gs_small overlap = gs_small_new(work, count, count, parts, GS_PLAIN);
    const gs_small t = gs_small_new(work, count, count, parts, GS_PLAIN);
    gs_small shares = gs_small_new(work, z->rows, count, parts, GS_PLAIN);
    const gs_small mixed = gs_small_new(work, z->rows, count, parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_product_of(work, &overlap, v, v, (gs_how){.adjoint_b = true, .lower = true}));
    gs_for(work->context, count, 2 * GS_PAD, (double)count * count * count * parts * parts,
           invert_triangle, &(operands){work, &t, &overlap});
    const gs_small left = gs_block(z, 0, 0, z->rows, v->cols);
    GS_TRY(gs_product_of(work, &shares, &left, v, (gs_how){.adjoint_b = true}));
    GS_TRY(gs_product_of(work, &mixed, &shares, &t, (gs_how){.adjoint_b = !backwards}));
    GS_TRY(gs_product_of(work, &left, &mixed, v, (gs_how){.subtract = true}));
    const gs_small *used[] = {&overlap, &t, &shares, &mixed};
    for (int i = 0; i < 4; i++) gs_small_free(work, used[i]);
    return GS_OK;
}

static int block_size(int count) {
    return count > 4 * BLOCK ? BLOCK : count > BLOCK ? BLOCK / 2 : FEW;
}

gs_status gs_apply_reflectors(gs_workspace *work, const gs_small *z, const gs_small *v,
                              int offset) {
    const int step = v->rows <= 2 * FEW ? 1 : block_size(v->rows);
    for (int first = 0; first < v->rows; first += step) {
        const int count = v->rows - first < step ? v->rows - first : step;
        const gs_small some = gs_block(v, first, 0, count, first + count - 1 + offset);
        if (count == 1)
            reflect_rows(work, z, &some);
        else
            GS_TRY(apply_block(work, z, &some, false));
    }
    return GS_OK;
}

/* Does rows [first, end), from the last. Each half's reflections reach the other as a block. */
static gs_status triangularize(gs_workspace *work, const gs_small *a, const gs_small *t, int first,
                               int end) {
    const int extra = a->cols - a->rows;
    if (end - first > FEW) {
        const int middle = end - block_size(end - first);
        const gs_small rest = gs_small_rows(a, first, middle - first);
        const gs_small done = gs_block(a, middle, 0, end - middle, extra + end);
        GS_TRY(triangularize(work, a, t, middle, end));
        GS_TRY(apply_block(work, &rest, &done, true));
        return triangularize(work, a, t, first, middle);
    }
    for (int i = end - 1; i >= first; i--) {
        for (int j = i + 1; t && j < a->rows; j++) gs_set(t, i, j, gs_at(a, i, extra + j));
        const gs_scalar diagonal = gs_make_reflector(work, a, i, extra + i + 1);
        if (t) gs_set(t, i, i, diagonal);
        const gs_small rest = gs_small_rows(a, first, i - first);
        const gs_small v = gs_block(a, i, 0, 1, extra + i + 1);
        reflect_rows(work, &rest, &v);
    }
    return GS_OK;
}

gs_status gs_triangularize(gs_workspace *work, const gs_small *a, const gs_small *t) {
    return triangularize(work, a, t, 0, a->rows);
}
