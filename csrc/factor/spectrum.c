/* Jacobi finds a unitary Z that makes the rows of Z x orthogonal: they are sigma_i times the rows
 * of Vh, and Z y is W. Its rounding errors grow with the condition of x's unit-norm rows.
 *
 * To refine, Z is made unitary to double-double and applied to x afresh, in double-double. The
 * new rows are so nearly orthogonal that a second Jacobi has a condition of 1, and little to do. */
#include "factor/spectrum.h"

#include <string.h>

#include "factor/jacobi.h"

/* x with A's own column scales, times 2^-exponent. */
static void unscale(const gs_root *root, int exponent, const gs_small *x) {
    for (int j = 0; j < x->cols; j++) {
        const double scale = ldexp(1, root->h.exponent[j] - exponent);
        for (int i = 0; i < x->rows; i++) {
            const gs_scalar z = gs_at(&root->x, i, j);
            gs_set(x, i, j, (gs_scalar){dd_scale(z.re, scale), dd_scale(z.im, scale)});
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
    return gs_add_product(work, unitary, 1, &defect, z);
}

static gs_status rotate_twice(gs_workspace *work, const gs_root *root, int exponent,
                              const gs_small *x, const gs_small *w) {
    const gs_type type = root->h.summary->type;
    const int r = x->rows;
    const gs_small z = gs_small_new(work, r, r, x->parts);
    const gs_small unitary = gs_small_new(work, r, r, x->parts);
    const gs_small spare = gs_small_new(work, r, x->cols, x->parts);
    GS_CHECK_MEMORY(work);
    gs_set_identity(&z);
    GS_TRY(gs_jacobi(work, x, &z, gs_jacobi_tolerance(type, false)));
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
    return gs_add_product(work, w, 1, &z, &spare);
}

static gs_status rotate_once(gs_workspace *work, const gs_root *root, const gs_small *x,
                             const gs_small *w) {
    for (ptrdiff_t at = 0; w && at < w->rows * w->ld; at++) w->hi[at] = root->y.hi[at];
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

    unscale(root, out->exponent, &x);
    GS_TRY(refine ? rotate_twice(work, root, out->exponent, &x, with_w ? &w : NULL)
                  : rotate_once(work, root, &x, with_w ? &w : NULL));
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
