/* Jacobi finds a unitary Z that makes the rows of Z x orthogonal: they are sigma_i times the rows
 * of Vh, and Z y is W. Its rounding errors grow with the condition of x's unit-norm rows.
 *
 * To refine, Z is made unitary to double-double and applied to x afresh, in double-double. The
 * new rows are so nearly orthogonal that a second Jacobi has a condition of 1, and little to do. */
#include "factor/spectrum.h"

#include <string.h>

#include "factor/head_start.h"
#include "factor/jacobi.h"

/* x with A's own column scales, times 2^-exponent. */
static void unscale(const gs_root *root, int exponent, const gs_small *x) {
    for (int first = 0; first < x->cols; first += GS_PAD) {
        double scale[GS_PAD] = {0};
        for (int j = 0; j < GS_PAD && first + j < x->cols; j++)
            scale[j] = ldexp(1, root->h.exponent[first + j] - exponent);
        for (int i = 0; i < x->rows; i++)
            for (int part = 0; part < x->parts; part++) {
                const ptrdiff_t at = i * x->ld + part * x->plane + first;
                for (int j = 0; j < GS_PAD; j++) x->hi[at + j] = root->x.hi[at + j] * scale[j];
                for (int j = 0; j < GS_PAD; j++) x->lo[at + j] = root->x.lo[at + j] * scale[j];
            }
    }
}

/* unitary = z + (I - z z^H) z / 2, a Newton step that squares the distance from unitary. */
static gs_status make_unitary(gs_workspace *work, const gs_small *z, const gs_small *unitary) {
    const gs_small defect = gs_small_new(work, z->rows, z->rows, z->parts);
    GS_CHECK_MEMORY(work);
    gs_set_adjoint(unitary, z);
    gs_set_identity(&defect);
    GS_TRY(gs_add_product(work, &defect, -1, z, unitary));
    for (int i = 0; i < z->rows; i++) {
        gs_scale_row(work, &defect, i, gs_real(dd_of(0.5)));
        gs_copy_row(unitary, i, z, i);
    }
    return gs_add_correction(work, unitary, &defect, z);
}

static bool takes_head_start(const gs_root *root) {
    const double cond_a =
        ldexp(root->condition.norm * root->condition.inverse, root->h.top - root->h.bottom);
    return gs_takes_head_start(root->h.summary->type, root->x.rows, cond_a);
}

/* Adds `amount` times the identity, and returns a bound on the norm of the sum. */
static double shift_diagonal(const gs_small *z, double amount) {
    double size = 0;
    for (int i = 0; i < z->rows; i++) {
        gs_scalar diagonal = gs_at(z, i, i);
        diagonal.re = dd_add(diagonal.re, dd_of(amount));
        gs_set(z, i, i, diagonal);
        size += gs_row_norm(z, i, NULL);
    }
    return size;
}

/* w = z rows. z is mostly so near the identity that the rest is a mere correction. If not, it has
   turned within a cluster of singular values, and its rounding errors have added up. */
static gs_status apply_last_rotations(gs_workspace *work, const gs_root *root, const gs_small *z,
                                      const gs_small *rows, const gs_small *w,
                                      const gs_small *spare) {
    const double distance = shift_diagonal(z, -1);
    if (distance < 0.25) {
        for (int i = 0; i < z->rows; i++) gs_copy_row(w, i, rows, i);
        return distance * root->condition.inverse < 0.25 ? gs_add_correction(work, w, z, rows)
                                                         : gs_add_product(work, w, 1, z, rows);
    }
    shift_diagonal(z, 1);
    GS_TRY(make_unitary(work, z, spare));
    return gs_add_product(work, w, 1, spare, rows);
}

static gs_status rotate_twice(gs_workspace *work, const gs_root *root, int exponent,
                              const gs_small *x, const gs_small *w) {
    const gs_type type = root->h.summary->type;
    const int r = x->rows;
    const gs_small z = gs_small_new(work, r, r, x->parts);
    const gs_small unitary = gs_small_new(work, r, r, x->parts);
    const gs_small spare = gs_small_new(work, r, x->cols, x->parts);
    GS_CHECK_MEMORY(work);
    if (takes_head_start(root)) {
        unscale(root, root->h.top, &spare);
        GS_TRY(gs_head_start(work, &spare, &z));
    } else {
        unscale(root, exponent, x);
        gs_set_identity(&z);
        GS_TRY(gs_jacobi(work, x, &z, gs_jacobi_tolerance(type, false)));
    }
    GS_TRY(make_unitary(work, &z, &unitary));
    unscale(root, exponent, &spare);
    gs_clear(x);
    GS_TRY(gs_add_product(work, x, 1, &unitary, &spare));

    gs_set_identity(&z);
    GS_TRY(gs_jacobi(work, x, &z, gs_jacobi_tolerance(type, true)));
    memset(x->lo, 0, (size_t)(r * x->ld) * sizeof(double));
    /* A rounded rotation also stretches both rows a little, in z just as in x. */
    for (int i = 0; i < r; i++) {
        const gs_scalar shrink = gs_real(dd_div(dd_of(1), dd_of(gs_row_norm(&z, i, NULL))));
        gs_scale_row(work, x, i, shrink);
        gs_scale_row(work, &z, i, shrink);
    }
    if (!w) return GS_OK;
    gs_clear(&spare);
    GS_TRY(gs_add_product(work, &spare, 1, &unitary, &root->y));
    return apply_last_rotations(work, root, &z, &spare, w, &unitary);
}

static gs_status rotate_once(gs_workspace *work, const gs_root *root, int exponent,
                             const gs_small *x, const gs_small *w) {
    if (takes_head_start(root)) {
        const gs_small z = gs_small_new(work, x->rows, x->rows, 1);
        const gs_small spare = gs_small_new(work, x->rows, x->cols, 1);
        GS_CHECK_MEMORY(work);
        unscale(root, root->h.top, &spare);
        GS_TRY(gs_head_start(work, &spare, &z));
        unscale(root, exponent, &spare);
        GS_TRY(gs_add_plain_product(work, x, &z, &spare));
        if (w) GS_TRY(gs_add_plain_product(work, w, &z, &root->y));
    } else {
        unscale(root, exponent, x);
        for (ptrdiff_t at = 0; w && at < w->rows * w->ld; at++) w->hi[at] = root->y.hi[at];
    }
    return gs_jacobi(work, x, w, gs_jacobi_tolerance(root->h.summary->type, true));
}

gs_status gs_find_spectrum(gs_workspace *work, const gs_root *root, bool with_w, bool refine,
                           gs_spectrum *out) {
    const int r = root->x.rows, n = root->x.cols, parts = root->x.parts;
    *out = (gs_spectrum){.rank = r, .exponent = root->h.top - TOP_EXPONENT};
    out->values = gs_take(&work->arena, (size_t)r, sizeof(double));
    out->vh = gs_small_new(work, r, n, parts);
    out->w = gs_small_new(work, with_w ? r : 0, n, parts);
    const gs_small x = gs_small_new(work, r, n, parts),
                   w = gs_small_new(work, out->w.rows, n, parts);
    double *norms = gs_take(&work->arena, (size_t)r, sizeof(double));
    int *order = gs_take(&work->arena, (size_t)r, sizeof(int));
    GS_CHECK_MEMORY(work);

    GS_TRY(refine ? rotate_twice(work, root, out->exponent, &x, with_w ? &w : NULL)
                  : rotate_once(work, root, out->exponent, &x, with_w ? &w : NULL));
    for (int i = 0; i < r; i++) {
        norms[i] = gs_row_norm(&x, i, NULL);
        order[i] = i;
    }
    gs_sort_descending(r, norms, order);
    for (int i = 0; i < r; i++) {
        const double value = out->values[i] = norms[order[i]];
        for (ptrdiff_t at = 0; at < x.ld; at++)
            out->vh.hi[i * x.ld + at] = x.hi[order[i] * x.ld + at] / value;
        if (with_w) gs_copy_row(&out->w, i, &w, order[i]);
    }
    return GS_OK;
}
