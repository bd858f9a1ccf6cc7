/* Each squared growth is a quadratic form in a, and all n + 1 power iterations run together. */
#include "factor/row_growth.h"

#include <string.h>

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

static gs_status multiply(gs_workspace *work, const gs_small *c, const gs_small *a,
                          const gs_small *b) {
    memset(c->hi, 0, (size_t)(c->rows * c->ld) * sizeof(double));
    return gs_add_plain_product(work, c, a, b);
}

gs_status gs_estimate_row_growth(gs_workspace *work, const gs_small *t, const gs_small *c,
                                 gs_row_growth *growth) {
    const gs_kernels *kernels = work->context->kernels;
    const int n = t->rows;
    const gs_small adjoint = gs_small_new(work, n, n, 1);
    const gs_small a = gs_small_new(work, n + 1, n, 1), y = gs_small_new(work, n + 1, n, 1);
    double *partial = gs_take(&work->arena, (size_t)n, sizeof(double));
    GS_CHECK_MEMORY(work);
    gs_set_adjoint(&adjoint, t);
    gs_small gradient = y; /* in its unused low words */
    gradient.hi = y.lo;
    uint32_t noise = 1;
    for (int k = 0; k <= n; k++) {
        for (int j = 0; j < n; j++) a.hi[k * a.ld + j] = gs_next_noise(&noise);
        normalize(kernels, &a, k);
    }
    for (int step = 0; step < POWER_STEPS; step++) {
        GS_TRY(multiply(work, &y, &a, &adjoint));
        memset(gradient.hi, 0, (size_t)(y.rows * y.ld) * sizeof(double));
        for (ptrdiff_t at = 0, last = n * y.ld; at < last; at += y.ld) {
            add_gradient(n, y.hi + at, c->hi + at, partial, gradient.hi + at);
            add_gradient(n, y.hi + last, c->hi + at, partial, gradient.hi + last);
        }
        GS_TRY(multiply(work, &a, &gradient, t));
        *growth = (gs_row_growth){sqrt(normalize(kernels, &a, n)), 0};
        for (int k = 0; k < n; k++)
            growth->one = fmax(growth->one, sqrt(normalize(kernels, &a, k)));
    }
    return GS_OK;
}
