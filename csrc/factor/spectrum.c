/* A unitary Z makes the rows of Z x orthogonal: they are sigma_i times the rows of Vh, and Z y is
 * W. factor/separate.c finds it with matrix products. Jacobi is for few rows, and for extreme
 * grading.
 *
 * Jacobi's rounding errors grow with the condition of x's unit-norm rows. To refine, Z is made
 * unitary to double-double and applied to x afresh, in double-double. The new rows are so nearly
 * orthogonal that a second Jacobi has a condition of 1, and little to do. */
#include "factor/spectrum.h"

#include "dense/jacobi.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/householder.h"
#include "factor/separate.h"

static gs_small copy_of(gs_workspace *work, const gs_small *a, int rows, gs_care care) {
    const gs_small copy = gs_small_new(work, rows, a->cols, a->parts, care);
    if (!work->failed) gs_copy(work, &copy, a);
    return copy;
}

static gs_status rotate_twice(gs_workspace *work, gs_type type, gs_small *x, gs_small *w) {
    const int r = x->rows;
    const gs_small rough = copy_of(work, x, r, GS_PLAIN);
    gs_small z = gs_small_new(work, r, r, x->parts, GS_PLAIN),
             last = gs_small_new(work, r, r, x->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_set_identity(work, &z);
    GS_TRY(gs_jacobi(work, &rough, &z, gs_jacobi_tolerance(type, false)));
    gs_small_free(work, &rough);
    GS_TRY(gs_orthonormalize(work, &z, GS_FULL));
    GS_TRY(gs_multiply_rows(work, &z, x, GS_FULL));
    if (w->rows) GS_TRY(gs_multiply_rows(work, &z, w, GS_FULL));
    gs_small_free(work, &z);

    *x = gs_high_words(*x);
    gs_set_identity(work, &last);
    GS_TRY(gs_jacobi(work, x, &last, gs_jacobi_tolerance(type, true)));
    /* A rounded rotation also stretches both rows a little, in z just as in x. */
    for (int i = 0; i < r; i++)
        gs_scale_row(work, x, i, gs_complex(1 / gs_row_norm(work, &last, i, NULL), 0));
    if (!w->rows) return GS_OK;
    GS_TRY(gs_orthonormalize(work, &last, GS_FULL));
    return gs_multiply_rows(work, &last, w, GS_FULL);
}

static void divide_by_values(void *job, int first, int end) {
    const gs_spectrum *self = job;
    for (int i = first; i < end; i++)
        for (int part = 0; part < self->vh.parts; part++) {
            double *restrict row = self->vh.hi + i * self->vh.ld + part * self->vh.plane;
            for (int j = 0, cols = self->vh.cols; j < cols; j++) row[j] /= self->values[i];
        }
}

static gs_status sort_rows(gs_workspace *work, const gs_small *x, const gs_small *w,
                           gs_spectrum *out) {
    const int r = x->rows;
    double *norms = GS_ARRAY(work, double, r);
    int *order = GS_ARRAY(work, int, r);
    out->values = GS_ARRAY(work, double, r);
    out->vh = gs_small_new(work, r, out->h->n, x->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_row_norms(work, x, NULL, norms);
    for (int i = 0; i < r; i++) order[i] = i;
    gs_sort_descending(r, norms, order);
    bool moved = false;
    for (int i = 0; i < r; i++) {
        out->values[i] = norms[order[i]];
        moved |= order[i] != i;
    }
    const gs_small live = gs_block(&out->vh, 0, 0, r, x->cols);
    gs_gather_rows(work, &live, x, order);
    gs_for_rows(work, &out->vh, GS_MOVE_MADDS, divide_by_values, out);
    gs_small_free(work, x);
    out->w =
        moved ? gs_small_new(work, w->rows, w->cols, w->parts, w->lo ? GS_FULL : GS_PLAIN) : *w;
    GS_CHECK_MEMORY(work);
    if (moved) gs_gather_rows(work, &out->w, w, order);
    if (moved) gs_small_free(work, w);
    return GS_OK;
}

/* How far cond(A) exceeds cond(B). The range of the column norms bounds that, but often by far, and
   for many columns it pays to know. */
static gs_status find_stretch(gs_workspace *work, const gs_root *root, double *stretch) {
    const gs_hermitian *h = &root->h;
    *stretch = h->range;
    if (h->live < 4 * BLOCKED_COLUMNS || h->range < 16 || h->range > MILD_RANGE) return GS_OK;
    double *inverse = GS_ARRAY(work, double, h->n), largest, inverse_least;
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h->live; j++) inverse[j] = 1 / h->size[j];
    GS_TRY(gs_estimate_norm(work, &root->x, h->size, &largest));
    GS_TRY(gs_estimate_norm(work, &root->y, inverse, &inverse_least));
    *stretch = fmax(1, fmin(h->range, 1.5 * largest * inverse_least /
                                          (root->condition.norm * root->condition.inverse)));
    return GS_OK;
}

gs_status gs_find_spectrum(gs_workspace *work, gs_root *root, gs_spectrum_wish wish,
                           gs_spectrum *out) {
    const gs_hermitian *h = &root->h;
    const gs_type type = h->summary->type;
    double stretch;
    GS_TRY(find_stretch(work, root, &stretch));
    gs_separation how = {type, .cond_a = root->condition.norm * root->condition.inverse * stretch,
                         .inverse = root->condition.inverse};
    const bool separates =
        !wish.by_jacobi &&
        gs_separation_care(type, root->x.rows, h->n, root->condition, stretch, &how.care);
    if (wish.precise && how.care == GS_PLAIN) how.care = GS_SLICED;
    if (!separates || (root->x.rows < h->live && !root->probed &&
                       gs_needs_grading(type, h->live, root->condition, h->range, wish.loosely)))
        GS_TRY(gs_grade_root(work, root, wish.loosely));

    const int r = root->x.rows, lift = separates ? 0 : TOP_EXPONENT;
    const bool refines =
        !separates && (wish.precise || gs_needs_refinement(type, h->n, root->condition, h->range));
    const gs_care care = separates ? how.care : refines ? GS_FULL : GS_PLAIN;
    *out = (gs_spectrum){h, r, .exponent = h->top - lift};
    /* The columns of zeros come last. */
    gs_small x = gs_block(&root->x, 0, 0, r, h->live), w = root->y;
    if (wish.keeps_root) {
        x = copy_of(work, &x, r, care);
        w = copy_of(work, &root->y, wish.with_w ? r : 0, care);
        GS_CHECK_MEMORY(work);
    } else {
        if (!wish.with_w) {
            gs_small_free(work, &w);
            w = (gs_small){.parts = x.parts};
        }
        if (care == GS_PLAIN) {
            gs_give_back(work, x.lo);
            gs_give_back(work, w.lo);
            x.lo = w.lo = NULL;
        }
        root->x.hi = root->x.lo = root->y.hi = root->y.lo = NULL;
    }
    gs_scale_columns(work, &x, &x, h->size, ldexp(1, lift), h->scaled);
    GS_TRY(separates ? gs_separate_rows(work, how, &x, &w)
           : refines ? rotate_twice(work, type, &x, &w)
                     : gs_jacobi(work, &x, w.rows ? &w : NULL, gs_jacobi_tolerance(type, true)));
    return sort_rows(work, &x, &w, out);
}
