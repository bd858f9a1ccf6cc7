/* A row of the result is a combination of the rows of W that its entries pick. It is in float64, or
 * in double-double if the product has any slices. The shift of all but the heavy columns makes the
 * same contribution to every row, and that is worked out once. */
#include <string.h>

#include "passes/multiply.h"
#include "passes/panel.h"
#include "passes/sparse.h"
#include "passes/summary.h"
#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/tasks.h"

enum { TASK_ROWS = 256, MOST_STRIPES = 128 };

typedef struct {
    const gs_kernels *kernels;
    const gs_product *product;
    const gs_rows *rows;
    const gs_matrix *out;
    gs_heavy heavy;
    ptrdiff_t ld, padded; /* of W's rows, and of a list of entries */
    gs_words w;           /* a row for each of A's columns, and then the constant one */
    gs_words offset;
    bool precise;
} pass;

static gs_gathering gathering(const pass *self, gs_entries entries, int count, gs_words to,
                              bool precise) {
    return (gs_gathering){entries,
                          count,
                          self->product->shape.width,
                          self->w.hi,
                          precise ? self->w.lo : NULL,
                          self->ld,
                          to.hi,
                          to.lo};
}

static gs_status multiply_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const gs_matrix *a = &self->rows->a;
    const int64_t first = index * TASK_ROWS,
                  count = a->rows - first < TASK_ROWS ? a->rows - first : TASK_ROWS;
    const int parts = self->out->parts;
    double *sums = worker->scratch, *low = sums + TASK_ROWS * self->ld, *values = low + self->ld;
    int32_t *columns = (int32_t *)(values + 3 * self->padded);
    const gs_entries row = {columns, values, NULL};
    const gs_entries adjusted = {columns + self->padded, values + self->padded,
                                 self->precise ? values + 2 * self->padded : NULL};
    for (int64_t i = 0; i < count; i++) {
        const int stored = gs_read_row(a, first + i, parts, row.column, row.value);
        const gs_words to = {sums + i * self->ld, low};
        memcpy(to.hi, self->offset.hi, (size_t)self->ld * sizeof(double));
        if (self->precise) memcpy(to.lo, self->offset.lo, (size_t)self->ld * sizeof(double));
        const gs_gathering sum =
            gathering(self, adjusted, gs_adjust_row(&self->heavy, &row, stored, 1, adjusted), to,
                      self->precise);
        self->kernels->gather(&sum);
    }
    const gs_matrix result = gs_view(sums, GS_FLOAT64, count, self->product->shape.width, self->ld);
    gs_matrix out = gs_take_rows(self->out, first, count, 1);
    gs_fill_rest(self->product, a, &out);
    out.cols = result.cols / parts;
    gs_unpack(self->kernels, &result, &out);
    return GS_OK;
}

/* The weight of each column's rows, and then of all, in a fixed number of stripes of the rows. */
typedef struct {
    const pass *pass;
    int stripes;
    double *carried; /* a padded vector for each */
} column_weights;

static gs_status weigh_stripe(void *job, int64_t stripe, gs_worker *worker) {
    const column_weights *self = job;
    const gs_rows *rows = self->pass->rows;
    double *carried = self->carried + stripe * self->pass->padded, *values = worker->scratch;
    int32_t *columns = (int32_t *)(values + self->pass->padded);
    for (int64_t i = rows->a.rows * stripe / self->stripes;
         i < rows->a.rows * (stripe + 1) / self->stripes; i++) {
        const int count = gs_read_row(&rows->a, i, self->pass->out->parts, columns, values);
        const double weight = gs_weight(rows, i);
        carried[self->pass->product->shape.n] += weight;
        for (int e = 0; e < count; e++) carried[columns[e]] += weight;
    }
    return GS_OK;
}

static gs_status find_heavy_columns(gs_workspace *work, pass *self) {
    const int n = self->product->shape.n;
    const double entries = (double)(gs_count_entries(&self->rows->a) + self->rows->a.rows);
    column_weights all = {self, (int)fmin(MOST_STRIPES, entries / (16.0 * n) + 1), NULL};
    all.carried = gs_take(work, (size_t)(all.stripes * self->padded), sizeof(double));
    if (work->failed) return GS_NO_MEMORY;
    GS_TRY(gs_run_tasks(work->context, all.stripes, GS_SCALAR_MADDS * entries,
                        2 * (size_t)self->padded * sizeof(double), weigh_stripe, &all));
    for (int stripe = 1; stripe < all.stripes; stripe++)
        self->kernels->axpy(n + 1, 1, all.carried + stripe * self->padded, all.carried);
    gs_list_heavy(n, all.carried, all.carried[n], &self->heavy);
    return GS_OK;
}

static void find_offset(pass *self, gs_entries list) {
    const gs_product *product = self->product;
    const int n = product->shape.n;
    for (int j = 0; j <= n; j++) {
        list.column[j] = j;
        list.value[j] = j < n ? -product->shift[j] : product->constant;
    }
    for (int h = 0; h < self->heavy.count; h++) list.value[self->heavy.column[h]] = 0;
    const gs_gathering sum = gathering(self, list, n + 1, self->offset, true);
    self->kernels->gather(&sum);
}

static gs_status run(gs_context *context, gs_workspace *work, pass *self) {
    const gs_product *product = self->product;
    const gs_product_shape shape = product->shape;
    const size_t padded = (size_t)self->padded, ld = (size_t)self->ld;
    double *w = gs_take(work, 2 * (padded + 1) * ld, sizeof(double));
    double *vectors = gs_take(work, 3 * padded, sizeof(double)), *scale = vectors;
    int32_t *columns = gs_take(work, 2 * padded, sizeof(int32_t));
    if (work->failed) return GS_NO_MEMORY;
    self->w = (gs_words){w, w + padded * ld};
    self->offset = (gs_words){w + 2 * padded * ld, w + (2 * padded + 1) * ld};
    self->heavy = (gs_heavy){0, columns, scale, product->shift};
    for (int j = 0; j < shape.n; j++) scale[j] = ldexp(1, -product->exponent[j]);
    for (ptrdiff_t i = 0; i <= shape.depth; i++) {
        const ptrdiff_t to = (i < shape.depth ? product->column[i] : shape.n) * self->ld;
        memcpy(self->w.hi + to, product->hi + i * shape.width, (size_t)shape.width * sizeof *w);
        memcpy(self->w.lo + to, product->lo + i * shape.width, (size_t)shape.width * sizeof *w);
    }
    if (gs_is_shifted(product)) {
        GS_TRY(find_heavy_columns(work, self));
        find_offset(self, (gs_entries){columns + padded, vectors + padded, vectors + 2 * padded});
    }
    const int64_t m = self->rows->a.rows;
    const double madds =
        GS_GATHER_MADDS * (double)(gs_count_entries(&self->rows->a) + m) * (shape.width + 16);
    return gs_run_tasks_apart(context, (m + TASK_ROWS - 1) / TASK_ROWS, madds,
                              ((TASK_ROWS + 1) * ld + 4 * padded) * sizeof(double), multiply_task,
                              self);
}

gs_status gs_multiply_sparse(gs_context *context, const gs_product *product, const gs_rows *rows,
                             const gs_matrix *out) {
    gs_workspace work = {.context = context};
    pass self = {context->kernels,
                 product,
                 rows,
                 out,
                 .ld = gs_round_up(product->shape.width, GS_PAD),
                 .padded = gs_round_up(product->shape.n + 1, GS_PAD),
                 .precise = gs_is_sliced(product)};
    const gs_status status = run(context, &work, &self);
    gs_release(&work);
    return status;
}
