/* A squared growth is a quadratic form in a, whose norm the power method finds. */
#include "factor/row_growth.h"

#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"

/* The leading direction stands well clear, so this comes within a few per cent. */
enum { POWER_STEPS = 4 };

typedef struct {
    const gs_small *y, *c, *out; /* y has one row for all k, or one for each */
} gradients;

/* Half the gradient, with respect to y, of the sum of squares for each k. A product's sums start
   afresh with each run, and then join those of the earlier runs. */
static void find_gradients(void *job, int first, int end) {
    const gradients *self = job;
    const int n = self->c->rows;
    for (ptrdiff_t at = first * self->c->ld; at < end * self->c->ld; at += self->c->ld) {
        const double *y = self->y->hi + (self->y->rows > 1 ? at : 0), *c = self->c->hi + at;
        double *gradient = self->out->hi + at, total = 0, later = 0, later_totals = 0;
        for (int i = 0; i < n; i++) {
            gradient[i] = (i % GS_PRODUCT_RUN ? gradient[i - 1] : 0) + y[i] * c[i];
            total += y[i] * c[i];
        }
        for (int i = n - 1; i >= 0; i--) {
            if (i == n - 1 || (i + 1) % GS_PRODUCT_RUN == 0) {
                later = later_totals += i >= GS_PRODUCT_RUN ? total : 0;
                total -= gradient[i];
            }
            gradient[i] = c[i] * ((later += gradient[i]) + 2 * y[i] * c[i]);
        }
    }
}

/* Returns the largest norm that a row had. */
static double normalize_rows(const gs_workspace *work, const gs_small *a) {
    double largest = 0;
    for (int k = 0; k < a->rows; k++) {
        const double norm = gs_row_norm(work, a, k, NULL);
        gs_scale_row(work, a, k, gs_complex(norm > 0 ? 1 / norm : 0, 0));
        largest = fmax(largest, norm);
    }
    return largest;
}

gs_status gs_estimate_row_growth(gs_workspace *work, const gs_small *t, const gs_small *c,
                                 bool apart, double *growth) {
    const int n = t->rows, rows = apart ? n : 1;
    const gs_small a = gs_small_new(work, rows, n, 1, GS_PLAIN),
                   y = gs_small_new(work, rows, n, 1, GS_PLAIN),
                   each = gs_small_new(work, n, n, 1, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    uint32_t noise = 1;
    for (int k = 0; k < rows; k++)
        for (int j = 0; j < n; j++) a.hi[k * a.ld + j] = gs_next_noise(&noise);
    normalize_rows(work, &a);
    for (int step = 0; step < POWER_STEPS; step++) {
        GS_TRY(gs_product_of(work, &y, &a, t, (gs_how){.adjoint_b = true, .overwrite = true}));
        gs_for_rows(work, c, 2 * GS_SCALAR_MADDS, find_gradients, &(gradients){&y, c, &each});
        if (!apart) {
            gs_clear_row(&y, 0);
            gs_add_rows(work, &y, 0, 1, (gs_weights){.hi = &(double){1}}, &each);
        }
        GS_TRY(gs_product_of(work, &a, apart ? &each : &y, t, (gs_how){.overwrite = true}));
        *growth = sqrt(normalize_rows(work, &a));
    }
    gs_small_free(work, &each);
    return GS_OK;
}
