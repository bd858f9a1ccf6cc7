/* Each squared growth is a quadratic form in a, and all n + 1 power iterations run together. */
#include "factor/row_growth.h"

#include "dense/norms.h"
#include "dense/product.h"

/* The leading direction stands well clear, so this comes within a few per cent. */
enum { POWER_STEPS = 4 };

/* Half the gradient, with respect to y, of the sum of squares for one k. */
static void find_gradient(int n, const double *y, const double *c, double *gradient) {
    double sum = 0, later = 0;
    for (int i = 0; i < n; i++) gradient[i] = sum += y[i] * c[i];
    for (int i = n - 1; i >= 0; i--)
        gradient[i] = c[i] * ((later += gradient[i]) + 2 * y[i] * c[i]);
}

/* Row k of `own` is for the k-th iteration, and row k of `shares` is k's part in the last one. */
typedef struct {
    const gs_small *y, *c, *own, *shares;
} gradients;

static void find_gradients(void *job, int first, int end) {
    const gradients *self = job;
    const int n = self->c->rows;
    const ptrdiff_t ld = self->y->ld;
    for (ptrdiff_t at = first * ld; at < end * ld; at += ld) {
        find_gradient(n, self->y->hi + at, self->c->hi + at, self->own->hi + at);
        find_gradient(n, self->y->hi + n * ld, self->c->hi + at, self->shares->hi + at);
    }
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
    const gs_small shares = gs_small_new(work, n, n, 1, GS_PLAIN);
    double *ones = GS_ARRAY(work, double, n);
    GS_CHECK_MEMORY(work);
    for (int k = 0; k < n; k++) ones[k] = 1;
    uint32_t noise = 1;
    for (int k = 0; k <= n; k++) {
        for (int j = 0; j < n; j++) a.hi[k * a.ld + j] = gs_next_noise(&noise);
        normalize(kernels, &a, k);
    }
    for (int step = 0; step < POWER_STEPS; step++) {
        GS_TRY(gs_product_of(work, &y, &a, t, (gs_how){.adjoint_b = true, .overwrite = true}));
        gs_for_rows(work, c, 4 * GS_SCALAR_MADDS, find_gradients,
                    &(gradients){&y, c, &gradient, &shares});
        gs_clear_row(&gradient, n);
        gs_add_rows(work, &gradient, n, 1, (gs_weights){ones, .step = 1}, &shares);
        GS_TRY(gs_product_of(work, &a, &gradient, t, (gs_how){.overwrite = true}));
        *growth = (gs_row_growth){sqrt(normalize(kernels, &a, n)), 0};
        for (int k = 0; k < n; k++)
            growth->one = fmax(growth->one, sqrt(normalize(kernels, &a, k)));
    }
    return GS_OK;
}
