/* Centring, scaling and weighting along rows: those of a tall matrix, or the columns of a wide one,
 * whose transpose the other passes read. */
#include "passes/standardize.h"

#include <float.h>
#include <limits.h>
#include <string.h>

#include "passes/panel.h"
#include "passes/sparse.h"
#include "passes/summary.h"
#include "policy.h"
#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/tasks.h"

enum { TASK_FEATURES = 16 };

gs_standardizer gs_new_standardizer(gs_workspace *work, int cols, int parts, const double *weights,
                                    bool center, bool scale) {
    const ptrdiff_t padded = gs_round_up(cols * parts, GS_PAD);
    double *rows = gs_take(work, (size_t)((2 * parts + 1) * padded), sizeof(double));
    gs_standardizer self = {work->context->kernels, cols * parts, parts, .center = center,
                            .scale = scale};
    if (!rows) return self;
    dd total = dd_of(weights ? 0 : cols);
    for (int j = 0; weights && j < cols; j++) {
        total = dd_add(total, dd_of(weights[j]));
        if (weights[j] > weights[self.heaviest]) self.heaviest = j;
    }
    self.root_shares = rows + 2 * parts * padded;
    for (int part = 0; part < parts; part++) {
        self.shares[part] = rows + 2 * part * padded;
        self.ones[part] = self.shares[part] + padded;
        for (int j = 0, at = part; j < cols; j++, at += parts) {
            self.root_shares[at] =
                sqrt(self.shares[part][at] = (weights ? weights[j] : 1) / total.hi);
            self.ones[part][at] = 1;
        }
    }
    return self;
}

/* Scales extreme entries by the power of two that it returns. That is INT_MIN for a bad entry. */
static int bring_into_range(const gs_kernels *kernels, int count, double *x) {
    if (gs_square_in_range(kernels->dot(count, x, x))) return 0;
    double largest = 0;
    for (int e = 0; e < count; e++) {
        if (!isfinite(x[e])) return INT_MIN;
        largest = fmax(largest, fabs(x[e]));
    }
    const int exponent = gs_column_exponent(largest);
    for (int e = 0; exponent && e < count; e++) x[e] = ldexp(x[e], -exponent);
    return exponent;
}

/* The factor that gives entries of this spread a root mean square of 1, or else their own size. */
static double final_factor(bool scales, double spread, int exponent, double *scale) {
    if (scale) *scale = spread > 0 ? fmax(ldexp(spread, exponent), DBL_TRUE_MIN) : 1;
    return !scales ? ldexp(1, exponent) : spread > 0 ? 1 / spread : 1;
}

/* The first subtraction is exact where the mean is large, so the second does not cancel. An entry
   that is nearly the mean stands in for it, so that a constant row becomes exactly zero. */
/* The mean and the scale are left where they are not NULL. A row that is not finite gives false,
   and stays as it is. */
static bool standardize_row(const gs_standardizer *self, double *row, double *mean, double *scale) {
    const gs_kernels *kernels = self->kernels;
    const int count = self->count, exponent = bring_into_range(kernels, count, row);
    if (exponent == INT_MIN) return false;
    for (int part = 0; self->center && part < self->parts; part++) {
        const double entry = row[self->heaviest * self->parts + part];
        double base = kernels->dot(count, self->shares[part], row);
        if (fabs(entry - base) <= 0x1p-30 * fabs(base)) base = entry;
        kernels->axpy(count, -base, self->ones[part], row);
        const double rest = kernels->dot(count, self->shares[part], row);
        kernels->axpy(count, -rest, self->ones[part], row);
        if (mean) mean[part] = gs_times_power(base + rest, exponent);
    }
    const double spread = self->scale ? sqrt(kernels->squares(count, row, self->root_shares)) : 0;
    const double factor = final_factor(self->scale, spread, exponent, scale);
    if (factor != 1) kernels->scale_rows(1, count, &factor, row, 0);
    return true;
}

void gs_pack_standardized(const gs_kernels *kernels, const gs_standardizer *rows,
                          const gs_matrix *a, int parts, const double *scale, const double *shift,
                          double *panel, ptrdiff_t ld) {
    gs_pack(kernels, a, parts, rows->count ? NULL : scale, shift, panel, ld);
    if (!rows->count) return;
    for (int64_t i = 0; i < a->rows; i++) standardize_row(rows, panel + i * ld, NULL, NULL);
    const gs_matrix packed = gs_view(panel, GS_FLOAT64, a->rows, rows->count, ld);
    if (scale) kernels->pack(&packed, scale, shift, panel, ld);
}

typedef struct {
    gs_standardizer rows;
    const gs_matrix *features, *out;
    double *mean, *scale;
    double *roots; /* of the weights, for each entry */
    ptrdiff_t ld;
} pass;

/* Multiplies by the factor and the weights' roots. With no `column`, all the entries are listed. */
static gs_status weigh(const pass *self, int count, const int32_t *column, double factor,
                       double *value) {
    int overflows = 0;
    for (int e = 0; e < count; e++) {
        value[e] *= factor * self->roots[column ? column[e] : e];
        overflows |= !(fabs(value[e]) <= DBL_MAX);
    }
    return overflows ? GS_OVERFLOW : GS_OK;
}

static gs_status standardize_dense(const pass *self, int64_t j, double *row) {
    double *mean = self->mean ? self->mean + j * self->rows.parts : NULL,
           *scale = self->scale ? self->scale + j : NULL;
    if (standardize_row(&self->rows, row, mean, scale))
        return self->out ? weigh(self, self->rows.count, NULL, 1, row) : GS_OK;
    for (int part = 0; mean && part < self->rows.parts; part++) mean[part] = NAN;
    if (scale) *scale = NAN;
    return self->out && !self->out->starts ? GS_NOT_FINITE : GS_OK;
}

/* The entries keep their mean. One that is not finite is left for the Gram pass to find. */
static gs_status standardize_sparse(const pass *self, int64_t j, int count, const int32_t *column,
                                    double *value) {
    const gs_standardizer *rows = &self->rows;
    for (int e = count; e % GS_PAD; e++) value[e] = 0;
    const int exponent = bring_into_range(rows->kernels, count, value);
    const bool finite = exponent != INT_MIN;
    dd sums[2] = {{0}}, squares = dd_of(0);
    for (int e = 0; e < count; e++) {
        const int part = column[e] & (rows->parts - 1);
        const double term = rows->shares[part][column[e]] * value[e];
        sums[part] = dd_add(sums[part], dd_of(term));
        if (self->scale) squares = dd_add(squares, dd_of(term * value[e]));
    }
    for (int part = 0; self->mean && part < rows->parts; part++) {
        squares.hi -= sums[part].hi * sums[part].hi;
        self->mean[j * rows->parts + part] = finite ? ldexp(sums[part].hi, exponent) : NAN;
    }
    if (self->scale) self->scale[j] = NAN;
    if (!finite) return GS_OK;
    double *scale = self->scale ? self->scale + j : NULL;
    return weigh(self, count, column, final_factor(scale, sqrt(squares.hi), exponent, scale),
                 value);
}

static gs_status dense_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const int64_t first = index * TASK_FEATURES, left = self->features->rows - first;
    const gs_matrix rows =
        gs_take_rows(self->features, first, left < TASK_FEATURES ? left : TASK_FEATURES, 1);
    double *panel = worker->scratch;
    gs_pack(self->rows.kernels, &rows, rows.parts, NULL, NULL, panel, self->ld);
    for (int64_t i = 0; i < rows.rows; i++) {
        GS_TRY(standardize_dense(self, first + i, panel + i * self->ld));
        if (self->out)
            memcpy(self->out->data + (first + i) * self->out->row_stride, panel + i * self->ld,
                   (size_t)self->rows.count * sizeof *panel);
    }
    return GS_OK;
}

static gs_status sparse_task(void *job, int64_t index, gs_worker *worker) {
    (void)index;
    const pass *self = job;
    const gs_matrix *features = self->features;
    const int parts = features->parts;
    double *value = worker->scratch;
    int32_t *column = (int32_t *)(value + self->ld);
    int64_t *starts = (int64_t *)self->out->starts;
    starts[0] = 0;
    for (int64_t j = 0; j < features->rows && (j % 4096 || !gs_should_stop(worker)); j++) {
        int count = gs_read_row(features, j, parts, column, value);
        double share = 0;
        for (int e = 0; self->mean && e < count; e += parts)
            share += self->rows.shares[0][column[e]];
        const bool full = share > 0.5;
        if (full) count = self->rows.count;
        starts[j + 1] = starts[j] + count / parts;
        if (!self->out->data) continue;
        const gs_matrix row = gs_take_rows(features, j, 1, 1);
        if (full) gs_pack(self->rows.kernels, &row, parts, NULL, NULL, value, self->ld);
        GS_TRY(full ? standardize_dense(self, j, value)
                    : standardize_sparse(self, j, count, column, value));
        memcpy((double *)self->out->data + starts[j] * parts, value, (size_t)count * sizeof *value);
        for (int e = 0; e < count; e += parts)
            ((int32_t *)self->out->indices)[starts[j] + e / parts] = (full ? e : column[e]) / parts;
    }
    return GS_OK;
}

static gs_status run(gs_workspace *work, const double *weights, bool center, pass self) {
    const gs_matrix *features = self.features;
    const int m = (int)features->cols, parts = features->parts;
    self.rows = gs_new_standardizer(work, m, parts, weights, center, self.scale);
    self.roots = gs_take(work, (size_t)self.rows.count, sizeof(double));
    self.ld = gs_panel_stride(m * parts, sizeof(double));
    if (work->failed) return GS_NO_MEMORY;
    if (!(self.rows.root_shares[self.rows.heaviest * parts] > 0)) return GS_OVERFLOW;
    for (int c = 0; c < self.rows.count; c++)
        self.roots[c] = weights ? sqrt(weights[c / parts]) : 1;
    const int64_t rows = features->rows < TASK_FEATURES ? features->rows + 2 : TASK_FEATURES;
    return gs_run_tasks_apart(
        work->context, features->starts ? 1 : (features->rows + TASK_FEATURES - 1) / TASK_FEATURES,
        30.0 * m * (double)features->rows, (size_t)(rows * self.ld) * sizeof(double),
        features->starts ? sparse_task : dense_task, &self);
}

gs_status gs_standardize(gs_context *context, const gs_matrix *features, const double *weights,
                         bool center, const gs_matrix *out, double *mean, double *scale) {
    GS_IN_OWN_FP_MODE;
    if (features->cols < 1 || features->cols > INT32_MAX / 4 || (features->starts && !out))
        return GS_BAD_ARGUMENT;
    gs_workspace work = {.context = context};
    const gs_status status =
        run(&work, weights, center,
            (pass){.features = features, .out = out, .mean = center ? mean : NULL, .scale = scale});
    gs_release(&work);
    return status;
}
