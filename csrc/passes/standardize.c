/* Centring, scaling and weighting for a wide matrix, whose transpose the other passes read. */
#include <float.h>
#include <string.h>

#include "passes/panel.h"
#include "passes/sparse.h"
#include "passes/summary.h"
#include "policy.h"
#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/tasks.h"

enum { TASK_FEATURES = 16 };

typedef struct {
    const gs_kernels *kernels;
    const gs_matrix *features, *out;
    bool center;
    double *mean, *scale;
    double *shares, *roots; /* each entry's part of the weight, and the root of its own */
    int heaviest;
    ptrdiff_t ld;
} pass;

/* One feature's real entries. Those that are not listed are zero. */
typedef struct {
    double *value;
    const int32_t *column; /* NULL if all are listed */
    int count;
} feature;

static int position(const pass *self, feature x, int e) {
    return (x.column ? x.column[e] : e) >> (self->features->parts - 1);
}

static double weighted_sum(const pass *self, feature x, int first, int step, bool squared) {
    double sum = 0, errors = 0, error;
    for (int e = first; e < x.count; e += step) {
        const double term = self->shares[position(self, x, e)] * x.value[e];
        sum = scalar_two_sum(sum, squared ? term * x.value[e] : term, &error);
        errors += error;
    }
    return sum + errors;
}

static double share_of(const pass *self, feature x) {
    double share = 0;
    for (int e = 0; e < x.count; e += self->features->parts)
        share += self->shares[position(self, x, e)];
    return share;
}

static gs_status standardize(const pass *self, int64_t j, feature x) {
    const int parts = self->features->parts;
    double largest = 0, poison = 0, mean_square = 0;
    for (int e = 0; e < x.count; e++) {
        largest = fabs(x.value[e]) > largest ? fabs(x.value[e]) : largest;
        poison += x.value[e] * 0; /* NaN for NaN and for infinity */
    }
    if (isnan(poison)) return GS_NOT_FINITE;
    const int exponent = gs_column_exponent(largest);
    for (int e = 0; exponent && e < x.count; e++) x.value[e] = ldexp(x.value[e], -exponent);
    for (int part = 0; self->center && part < parts; part++) {
        /* Taking an entry away first is exact where the mean is large, so the rest does not cancel.
         */
        const double base = x.column ? 0 : x.value[self->heaviest * parts + part];
        for (int e = part; !x.column && e < x.count; e += parts) x.value[e] -= base;
        const double rest = weighted_sum(self, x, part, parts, false);
        for (int e = part; !x.column && e < x.count; e += parts) x.value[e] -= rest;
        if (x.column) mean_square += rest * rest;
        self->mean[j * parts + part] = ldexp(base + rest, exponent);
    }
    double factor = ldexp(1, exponent);
    if (self->scale) {
        const double spread = sqrt(weighted_sum(self, x, 0, 1, true) - mean_square);
        self->scale[j] = spread > 0 ? fmax(ldexp(spread, exponent), DBL_TRUE_MIN) : 1;
        factor = spread > 0 ? 1 / spread : 1;
    }
    for (int e = 0; e < x.count; e++) {
        x.value[e] *= factor * self->roots[position(self, x, e)];
        poison += x.value[e] * 0;
    }
    return isnan(poison) ? GS_OVERFLOW : GS_OK;
}

static gs_status dense_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const int64_t first = index * TASK_FEATURES, left = self->features->rows - first;
    const gs_matrix rows =
        gs_take_rows(self->features, first, left < TASK_FEATURES ? left : TASK_FEATURES, 1);
    double *panel = worker->scratch;
    const int count = (int)rows.cols * rows.parts;
    gs_pack(self->kernels, &rows, rows.parts, NULL, NULL, panel, self->ld);
    for (int64_t i = 0; i < rows.rows; i++) {
        GS_TRY(standardize(self, first + i, (feature){panel + i * self->ld, NULL, count}));
        memcpy(self->out->data + (first + i) * self->out->row_stride, panel + i * self->ld,
               (size_t)count * sizeof *panel);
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
        feature x = {value, column, gs_read_row(features, j, parts, column, value)};
        if (self->center && share_of(self, x) > 0.5) {
            const gs_matrix row = gs_take_rows(features, j, 1, 1);
            gs_expand_rows(&row, parts, value, 0);
            x = (feature){value, NULL, (int)features->cols * parts};
        }
        starts[j + 1] = starts[j] + x.count / parts;
        if (!self->out->data) continue;
        GS_TRY(standardize(self, j, x));
        memcpy((double *)self->out->data + starts[j] * parts, value,
               (size_t)x.count * sizeof *value);
        for (int e = 0; e < x.count; e += parts)
            ((int32_t *)self->out->indices)[starts[j] + e / parts] = position(self, x, e);
    }
    return GS_OK;
}

gs_status gs_standardize(gs_context *context, const gs_matrix *features, const double *weights,
                         bool center, const gs_matrix *out, double *mean, double *scale) {
    GS_IN_OWN_FP_MODE;
    const int m = (int)features->cols;
    if (!m) return GS_BAD_ARGUMENT;
    pass self = {context->kernels,
                 features,
                 out,
                 center,
                 mean,
                 scale,
                 .shares = gs_allocate(NULL, 2 * (size_t)m * sizeof(double)),
                 .ld = gs_panel_stride(m * features->parts, sizeof(double))};
    if (!self.shares) return GS_NO_MEMORY;
    self.roots = self.shares + m;
    dd total = dd_of(0);
    for (int i = 0; i < m; i++) total = dd_add(total, dd_of(weights ? weights[i] : 1));
    for (int i = 0; i < m; i++) {
        self.shares[i] = (weights ? weights[i] : 1) / total.hi;
        self.roots[i] = weights ? sqrt(weights[i]) : 1;
        if (self.shares[i] > self.shares[self.heaviest]) self.heaviest = i;
    }
    const gs_status status =
        !isfinite(total.hi)
            ? GS_OVERFLOW
            : gs_run_tasks_apart(
                  context,
                  features->starts ? 1 : (features->rows + TASK_FEATURES - 1) / TASK_FEATURES,
                  50.0 * m * (double)features->rows,
                  TASK_FEATURES * (size_t)self.ld * sizeof(double),
                  features->starts ? sparse_task : dense_task, &self);
    gs_free(self.shares);
    return status;
}
