/* A unitary Z makes the rows of Z x orthogonal: they are sigma_i times the rows of Vh, and Z y is
 * W. factor/refinement.c finds it with matrix products. One-sided Jacobi (Demmel and Veselic,
 * 1992) is for few rows, for extreme grading, and for whatever the refinement leaves unfinished.
 *
 * Jacobi's rounding errors grow with the condition of x's unit-norm rows. To refine, Z is made
 * unitary to double-double and applied to x afresh, in double-double. The new rows are so nearly
 * orthogonal that a second Jacobi has a condition of 1, and little to do. */
#include "factor/spectrum.h"

#include "dense/jacobi.h"
#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/householder.h"
#include "factor/refinement.h"

static gs_small copy_of(gs_workspace *work, const gs_small *a, gs_product_precision precision) {
    const gs_small copy = gs_small_new(work, a->rows, a->cols, a->parts, precision);
    if (!work->failed) gs_copy(work, &copy, a);
    return copy;
}

static gs_status rotate_twice(gs_workspace *work, gs_type type, gs_small *x, gs_small *w) {
    const int r = x->rows;
    const gs_small rough = copy_of(work, x, GS_PLAIN);
    gs_small z = gs_small_new(work, r, r, x->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_set_identity(work, &z);
    GS_TRY(gs_jacobi(work, &rough, &z, gs_jacobi_tolerance(type, false)));
    gs_small_free(work, &rough);
    GS_TRY(gs_orthonormalize(work, &z, GS_FULL));
    GS_TRY(gs_multiply_rows(work, &z, x, GS_FULL));
    GS_TRY(gs_multiply_rows(work, &z, w, GS_FULL));
    gs_small_free(work, &z);

    gs_small last = gs_small_new(work, r, r, x->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_give_back(work, x->lo);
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

/* Gives a matrix the low words that this precision needs, and no more. */
static void fit_words(gs_workspace *work, gs_small *a, gs_product_precision precision) {
    if (precision != GS_PLAIN && a->rows) gs_add_low_words(work, a);
    if (precision != GS_PLAIN) return;
    gs_give_back(work, a->lo);
    a->lo = NULL;
}

gs_status gs_find_spectrum(gs_workspace *work, gs_root *root, gs_spectrum_options options,
                           gs_spectrum *out) {
    const gs_hermitian *h = &root->h;
    const gs_type type = h->summary->type;
    const gs_condition condition = root->condition;
    gs_refinement how = {type, .cond_a = condition.norm * condition.inverse_norm * h->range,
                         condition.inverse_norm, options.values_only};
    const bool refines =
        gs_refinement_precision(type, root->x.rows, h->n, condition, h->range, &how.precision);
    if (options.precise && how.precision == GS_PLAIN) how.precision = GS_SLICED;
    if (!refines || (root->x.rows < h->live && !root->had_thin_pass &&
                     gs_needs_grading(type, h->live, condition, h->range, options.loosely)))
        GS_TRY(gs_grade_root(work, root, options.loosely));

    const int r = root->x.rows, lift = refines ? 0 : TOP_EXPONENT;
    const bool twice = options.precise || gs_needs_second_jacobi(type, h->n, condition, h->range);
    const gs_product_precision precision = refines ? how.precision : twice ? GS_FULL : GS_PLAIN;
    *out = (gs_spectrum){h, r, .exponent = h->top - lift};
    /* The columns of zeros come last. */
    gs_small x = gs_block(&root->x, 0, 0, r, h->live),
             w = options.with_w ? root->y : (gs_small){.parts = x.parts};
    if (options.keeps_x)
        x = copy_of(work, &x, precision);
    else
        root->x.hi = root->x.lo = NULL;
    if (options.keeps_y && options.with_w) w = copy_of(work, &w, precision);
    if (!options.keeps_y && !options.with_w) gs_small_free(work, &root->y);
    if (!options.keeps_y) root->y.hi = root->y.lo = NULL;
    fit_words(work, &x, precision);
    fit_words(work, &w, precision);
    GS_CHECK_MEMORY(work);
    gs_scale_columns(work, &x, &x, h->size, ldexp(1, lift), h->scaled);
    gs_status status =
        refines ? gs_orthogonalize_rows(work, &how, &x, &w)
        : twice ? GS_DECLINED
                : gs_jacobi(work, &x, w.rows ? &w : NULL, gs_jacobi_tolerance(type, true));
    if (status == GS_DECLINED || (refines && status == GS_NO_CONVERGENCE))
        status = rotate_twice(work, type, &x, &w);
    GS_TRY(status);
    return sort_rows(work, &x, &w, out);
}

double gs_bound_values(const gs_root *root, const gs_spectrum *spectrum, int k) {
    const gs_hermitian *h = spectrum->h;
    if (spectrum->from_subspace)
        return gs_svd_bound(h->summary, (gs_condition){root->condition.norm, spectrum->growth},
                            spectrum->error);
    if (!spectrum->rank) return gs_svd_bound(h->summary, root->condition, root->gram_error);
    const double ratio = ldexp(gs_widest_column(h), h->top - spectrum->exponent) /
                         spectrum->values[k > spectrum->rank ? spectrum->rank - 1
                                          : k                ? k - 1
                                                             : 0];
    gs_condition condition = root->condition;
    double eta = root->gram_error;
    if (k < spectrum->rank) {
        condition.inverse_norm = fmin(condition.inverse_norm, fmax(1, ratio));
        if (!root->had_thin_pass) eta = fmin(eta, gs_gram_error(h->summary, condition));
    }
    if (spectrum->rank < h->live) eta += gs_dependence_error(h->summary, ratio);
    return gs_svd_bound(h->summary, condition, eta);
}
