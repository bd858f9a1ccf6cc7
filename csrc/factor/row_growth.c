/* Each squared growth is a quadratic form in a, and all n + 1 power iterations run together. */
#include "factor/row_growth.h"

#include "dense/norms.h"
#include "dense/product.h"

/* The leading direction stands well clear, so this comes within a few per cent. */
enum { POWER_STEPS = 4 };

/* Adds half the gradient, with respect to y, of the sum of squares for one k. */
static void add_gradient(int n, const double *y, const double *c, double *partial,
                         double *gradient) {
    double sum = 0, later = 0;
    for (int i = 0; i < n; i++) partial[i] = sum += y[i] * c[i];
    for (int i = n - 1; i >= 0; i--)
        gradient[i] += c[i] * ((later += partial[i]) + 2 * y[i] * c[i]);
}

static double normalize(const gs_kernels *kernels, const gs_small *a, int k) {
    double *row = a->hi + k * a->ld;
    const double norm = sqrt(kernels->dot(a->cols, row, row)), inverse = norm > 0 ? 1 / norm : 0;
    for (int j = 0; j < a->cols; j++) row[j] *= inverse;
    return norm;
}

gs_status gs_estimate_row_growth(gs_workspace *work, const gs_small *t, const gs_small *c,
                                 gs_row_growth *growth) {
    const gs_kernels *kernels = work->context->kernels;
    const int n = t->rows;
    const gs_small a = gs_small_new(work, n + 1, n, 1, GS_PLAIN),
                   y = gs_small_new(work, n + 1, n, 1, GS_PLAIN);
    const gs_small gradient = gs_small_new(work, n + 1, n, 1, GS_PLAIN);
    double *partial = gs_take(work, (size_t)n, sizeof(double));
    GS_CHECK_MEMORY(work);
    uint32_t noise = 1;
    for (int k = 0; k <= n; k++) {
        for (int j = 0; j < n; j++) a.hi[k * a.ld + j] = gs_next_noise(&noise);
        normalize(kernels, &a, k);
    }
    for (int step = 0; step < POWER_STEPS; step++) {
        GS_TRY(gs_product_of(work, &y, &a, t, (gs_how){.adjoint_b = true, .overwrite = true}));
        gs_clear(work, &gradient);
        for (ptrdiff_t at = 0, last = n * y.ld; at < last; at += y.ld) {
            add_gradient(n, y.hi + at, c->hi + at, partial, gradient.hi + at);
            add_gradient(n, y.hi + last, c->hi + at, partial, gradient.hi + last);
        }
        GS_TRY(gs_product_of(work, &a, &gradient, t, (gs_how){.overwrite = true}));
        *growth = (gs_row_growth){sqrt(normalize(kernels, &a, n)), 0};
        for (int k = 0; k < n; k++)
            growth->one = fmax(growth->one, sqrt(normalize(kernels, &a, k)));
    }
    return GS_OK;
}
