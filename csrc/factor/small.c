#include "factor/small.h"

#include <string.h>

#include "runtime/tasks.h"

/* A product goes by strips of this many columns, so that a strip of b stays in cache. */
enum { STRIP = 32 };
/* A plain one goes by bands of this many rows. */
enum { BAND = 2 * GS_ROW_MULTIPLE };

gs_small gs_small_new(gs_workspace *work, int rows, int cols, int parts) {
    gs_small a = {.rows = rows, .cols = cols, .parts = parts, .plane = gs_round_up(cols, GS_PAD)};
    a.ld = (parts * a.plane) | GS_PAD; /* an odd number of cache lines */
    a.hi = gs_take(&work->arena, (size_t)(rows * a.ld), sizeof(double));
    a.lo = gs_take(&work->arena, (size_t)(rows * a.ld), sizeof(double));
    return a;
}

static void add_strip(const gs_kernels *kernels, const gs_small *y, int row, double sign,
                      gs_weights weights, const gs_small *x, int first, int width) {
    /* (a + i b)(c + i d) is four real combinations, of which only b d is subtracted. */
    for (int w = 0; w < x->parts; w++)
        for (int part = 0; part < x->parts; part++) {
            const ptrdiff_t from = part * x->plane + first;
            const ptrdiff_t to = row * y->ld + (w ^ part) * y->plane + first;
            kernels->combine(
                &(gs_combination){.count = x->rows,
                                  .width = width,
                                  .alpha_hi = weights.hi + w * weights.plane,
                                  .alpha_lo = weights.lo ? weights.lo + w * weights.plane : NULL,
                                  .alpha_step = weights.step,
                                  .x_hi = x->hi + from,
                                  .x_lo = x->lo + from,
                                  .x_row = x->ld,
                                  .y_hi = y->hi + to,
                                  .y_lo = y->lo + to,
                                  .sign = w && (part == 1) != weights.conjugate ? -sign : sign,
                                  .accumulate = true});
        }
}

void gs_add_rows(const gs_workspace *work, const gs_small *y, int row, double sign,
                 gs_weights weights, const gs_small *x) {
    add_strip(work->context->kernels, y, row, sign, weights, x, 0, x->cols);
}

typedef struct {
    const gs_kernels *kernels;
    const gs_small *c, *a, *b;
    double sign;
} product;

static gs_status multiply_strip(void *job, int64_t index, gs_worker *worker) {
    const product *self = job;
    const int first = (int)index * STRIP, left = self->b->cols - first;
    for (int i = 0; i < self->a->rows && (i % 64 != 63 || !gs_should_stop(worker)); i++)
        add_strip(self->kernels, self->c, i, self->sign, gs_row_weights(self->a, i), self->b, first,
                  left < STRIP ? left : STRIP);
    return GS_OK;
}

gs_status gs_add_product(gs_workspace *work, const gs_small *c, double sign, const gs_small *a,
                         const gs_small *b) {
    product job = {work->context->kernels, c, a, b, sign};
    const double madds = 12.0 * a->rows * b->rows * b->cols * b->parts * b->parts;
    return gs_run_tasks(work->context, (b->cols + STRIP - 1) / STRIP, madds, 0, multiply_strip,
                        &job);
}

static gs_status multiply_band(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const product *self = job;
    const gs_small *a = self->a, *b = self->b, *c = self->c;
    const int first = (int)index * BAND, rows = a->rows - first < BAND ? a->rows - first : BAND;
    self->kernels->product_f64(&(gs_gemm){rows, b->rows, b->cols, a->hi + first * a->ld, b->hi,
                                          c->hi + first * c->ld, a->ld, 1, b->ld, c->ld, true, NULL,
                                          0},
                               &(gs_prefetch){0});
    return GS_OK;
}

gs_status gs_add_plain_product(gs_workspace *work, const gs_small *c, const gs_small *a,
                               const gs_small *b) {
    product job = {work->context->kernels, c, a, b, 1};
    const double madds = (double)a->rows * b->rows * b->cols;
    return gs_run_tasks(work->context, (a->rows + BAND - 1) / BAND, madds, 0, multiply_band, &job);
}

gs_status gs_add_correction(gs_workspace *work, const gs_small *c, const gs_small *a,
                            const gs_small *b) {
    if (c->parts == 2) return gs_add_product(work, c, 1, a, b);
    gs_small low_words = *c;
    low_words.hi = c->lo;
    GS_TRY(gs_add_plain_product(work, &low_words, a, b));
    for (ptrdiff_t at = 0; at < c->rows * c->ld; at++)
        c->hi[at] = scalar_two_sum(c->hi[at], c->lo[at], &c->lo[at]);
    return GS_OK;
}

void gs_scale_row(const gs_workspace *work, const gs_small *a, int row, gs_scalar factor) {
    if (factor.im.hi == 0) {
        double *hi = a->hi + row * a->ld, *lo = a->lo + row * a->ld;
        work->context->kernels->combine(&(gs_combination){.count = 1,
                                                          .width = (int)(a->parts * a->plane),
                                                          .alpha_hi = &factor.re.hi,
                                                          .alpha_lo = &factor.re.lo,
                                                          .x_hi = hi,
                                                          .x_lo = lo,
                                                          .y_hi = hi,
                                                          .y_lo = lo,
                                                          .sign = 1});
        return;
    }
    for (int j = 0; j < a->cols; j++) {
        const gs_scalar z = gs_at(a, row, j);
        gs_set(a, row, j,
               (gs_scalar){dd_sub(dd_mul(z.re, factor.re), dd_mul(z.im, factor.im)),
                           dd_add(dd_mul(z.re, factor.im), dd_mul(z.im, factor.re))});
    }
}

void gs_copy_row(const gs_small *to, int to_row, const gs_small *from, int from_row) {
    const size_t bytes = (size_t)from->ld * sizeof(double);
    memcpy(to->hi + to_row * to->ld, from->hi + from_row * from->ld, bytes);
    memcpy(to->lo + to_row * to->ld, from->lo + from_row * from->ld, bytes);
}

void gs_clear(const gs_small *a) {
    memset(a->hi, 0, (size_t)(a->rows * a->ld) * sizeof(double));
    memset(a->lo, 0, (size_t)(a->rows * a->ld) * sizeof(double));
}

void gs_set_identity(const gs_small *a) {
    gs_clear(a);
    for (int i = 0; i < a->rows; i++) a->hi[i * a->ld + i] = 1;
}

void gs_set_adjoint(const gs_small *to, const gs_small *from) {
    for (int first = 0; first < to->cols; first += GS_PAD)
        for (int i = 0; i < to->rows; i++)
            for (int j = first; j < first + GS_PAD && j < to->cols; j++)
                gs_set(to, i, j, gs_conj(gs_at(from, j, i)));
}

double gs_row_norm(const gs_small *a, int row, const double *weight) {
    /* Summed with its rounding errors, since singular values are read off such norms. */
    double sum = 0, errors = 0;
    for (int part = 0; part < a->parts; part++)
        for (int j = 0; j < a->cols; j++) {
            const double x = a->hi[row * a->ld + part * a->plane + j] * (weight ? weight[j] : 1);
            double error;
            sum = scalar_two_sum(sum, x * x, &error);
            errors += error;
        }
    return sqrt(sum + errors);
}
