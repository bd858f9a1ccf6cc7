/* The product of rows with vectors that the host holds, as an estimator's transform needs it. */
#include <float.h>
#include <string.h>

#include "passes/panel.h"
#include "passes/product.h"
#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/tasks.h"

/* Speed only: up to so many rows, it is quicker to transpose them than to transpose vh. */
enum { MOST_FEW_ROWS = 256, FEW_ROWS_PER_VECTOR = 2 };
/* So many rows or columns of vh are converted at a time. */
enum { PIECE = GS_ROW_MULTIPLE };

typedef struct {
    const gs_matrix *vh;
    const double *s, *mean, *scale;
} projection;

static int top_power(const projection *self) {
    return self->s && self->vh->rows && self->s[0] > 0 ? ilogb(self->s[0]) : 0;
}

/* No double holds the reciprocal of a tiny divisor, so its power of two goes to A's column. */
static int exponent_of(const projection *self, int top, int64_t column) {
    const int power =
        top + (self->scale && self->scale[column] > 0 ? ilogb(self->scale[column]) : 0);
    return power >= DBL_MIN_EXP / 2 ? 0 : power < DBL_MIN_EXP ? DBL_MIN_EXP : power;
}

/* Writes the rows of W for column i of A, given that column of vh. */
static void write_w(const projection *self, int i, const double *column, const double *divisors,
                    gs_product *product) {
    const int parts = product->shape.type.parts, k = (int)self->vh->rows;
    const double own = gs_times_power(self->scale ? self->scale[i] : 1,
                                      top_power(self) - product->exponent[i * parts]);
    if (parts == 1) {
        double *restrict w = product->hi + (ptrdiff_t)i * k;
        for (int j = 0; j < k; j++) w[j] = column[j] / (divisors[j] * own);
    }
    for (int j = 0; parts == 2 && j < k; j++)
        gs_embed(product, i, j, dd_of(column[2 * j] / (divisors[j] * own)),
                 dd_of(column[2 * j + 1] / (divisors[j] * own)));
}

typedef struct {
    const gs_kernels *kernels;
    const projection *given;
    const double *divisors;
    gs_product *product;
    ptrdiff_t ld; /* of a worker's scratch */
} making;

static gs_status make_piece(void *job, int64_t index, gs_worker *worker) {
    const making *self = job;
    const gs_matrix v = gs_transposed(*self->given->vh);
    const int first = (int)index * PIECE;
    const gs_matrix some =
        gs_take_rows(&v, first, v.rows - first < PIECE ? v.rows - first : PIECE, 1);
    double *panel = worker->scratch;
    gs_pack(self->kernels, &some, self->product->shape.type.parts, NULL, NULL, panel, self->ld);
    for (int i = 0; i < some.rows; i++)
        write_w(self->given, first + i, panel + i * self->ld, self->divisors, self->product);
    return GS_OK;
}

/* The caller frees *made, whatever the status. */
static gs_status make_product(gs_context *context, const projection *given, gs_type type,
                              gs_product **made) {
    const gs_matrix *vh = given->vh;
    const int n = (int)vh->cols * type.parts, k = (int)vh->rows * type.parts,
              top = top_power(given);
    gs_product *product = *made = gs_product_new(context, (gs_product_shape){n, k, n, k, 0, type});
    double *divisors = product ? gs_allocate(NULL, (size_t)k * sizeof(double)) : NULL;
    if (!divisors) return GS_NO_MEMORY;
    gs_set_arithmetic(product, GS_WIDE);
    product->reads_every_column = true;
    for (int c = 0; c < n; c++) {
        product->exponent[c] = exponent_of(given, top, c / type.parts);
        if (given->mean) product->shift[c] = gs_times_power(given->mean[c], -product->exponent[c]);
    }
    for (int j = 0; j < vh->rows; j++)
        divisors[j] = !given->s ? 1 : given->s[j] ? gs_times_power(given->s[j], -top) : INFINITY;
    making job = {context->kernels, given, divisors, product, gs_panel_stride(k, sizeof(double))};
    const gs_status status =
        gs_run_tasks(context, (vh->cols + PIECE - 1) / PIECE, (double)GS_SCALAR_MADDS * n * k,
                     (size_t)(PIECE * job.ld) * sizeof(double), make_piece, &job);
    gs_free(divisors);
    return status;
}

gs_product *gs_projection(const gs_matrix *vh, gs_type type, const double *s, const double *mean,
                          const double *scale) {
    GS_IN_OWN_FP_MODE;
    gs_context alone = gs_alone(gs_available_kernels(0), NULL);
    gs_product *product;
    if (!make_product(&alone, &(projection){vh, s, mean, scale}, type, &product)) return product;
    gs_product_free(product);
    return NULL;
}

/* Brings the largest entry in a row of W near 1, and returns the power of two that it took out. */
static int normalize_row(double *row, int count) {
    enum { MOST = 900 };
    double largest = 0;
    for (int j = 0; j < count; j++) largest = fmax(largest, fabs(row[j]));
    const int power = (int)fmax(-MOST, fmin(MOST, largest > 0 ? ilogb(largest) : -MOST));
    for (int j = 0; j < count; j++) row[j] = gs_times_power(row[j], -power);
    return power;
}

/* Slices are precise relative to whole rows, so each column of A is given the size of its terms. */
gs_product *gs_precise_projection(const gs_matrix *vh, gs_type type, const double *offset) {
    gs_product *product = gs_projection(vh, type, NULL, NULL, NULL);
    if (!product) return NULL;
    GS_IN_OWN_FP_MODE;
    const int n = product->shape.n, k = product->shape.k;
    for (int i = 0; i < n; i++)
        product->exponent[i] = -normalize_row(product->hi + (ptrdiff_t)i * k, k);
    double *last = memcpy(product->hi + (ptrdiff_t)n * k, offset, (size_t)k * sizeof *offset);
    product->constant = ldexp(1, normalize_row(last, k));
    gs_set_arithmetic(product, GS_THREE_SLICES);
    return product;
}

/* The transpose of the result is vh times the transpose of the rows. The kernel then reads vh where
   it lies, and the sums are the same. */
typedef struct {
    const gs_kernels *kernels;
    projection given;
    const gs_matrix *out;
    double *columns; /* of the standardised rows */
    ptrdiff_t ld, vh_ld;
} few_rows;

static gs_status project_piece(void *job, int64_t index, gs_worker *worker) {
    const few_rows *self = job;
    const gs_matrix *vh = self->given.vh, out = gs_transposed(*self->out);
    const int64_t first = index * PIECE,
                  count = vh->rows - first < PIECE ? vh->rows - first : PIECE;
    const int m = (int)out.cols;
    double *result = worker->scratch, *converted = result + PIECE * self->ld;
    gs_matrix some = gs_take_rows(vh, first, count, 1);
    if (!gs_is_by_rows(&some, GS_FLOAT64)) {
        gs_pack(self->kernels, &some, 1, NULL, NULL, converted, self->vh_ld);
        some = gs_view(converted, GS_FLOAT64, count, vh->cols, self->vh_ld);
    }
    self->kernels->product_f64(&(gs_gemm){(int)count, (int)vh->cols, m, some.data, self->columns,
                                          result, some.row_stride / 8, 1, self->ld,
                                          .c_row = self->ld},
                               &(gs_prefetch){0});
    for (int64_t j = 0; self->given.s && j < count; j++) {
        const double s = self->given.s[first + j];
        for (int i = 0; i < m; i++) result[j * self->ld + i] /= s ? s : INFINITY;
    }
    const gs_matrix made = gs_view(result, GS_FLOAT64, count, m, self->ld),
                    target = gs_take_rows(&out, first, count, 1);
    gs_unpack(self->kernels, &made, &target);
    return GS_OK;
}

static gs_status project_few_rows(gs_workspace *work, const projection *given, const gs_matrix *a,
                                  const gs_matrix *out) {
    const int64_t m = a->rows, n = a->cols, k = given->vh->rows;
    few_rows self = {work->context->kernels, *given, out, .ld = gs_round_up(m, GS_PAD) | GS_PAD,
                     .vh_ld = gs_panel_stride(n, sizeof(double))};
    self.columns = gs_take(work, (size_t)(n * self.ld), sizeof(double));
    if (work->failed) return GS_NO_MEMORY;
    const gs_matrix columns = gs_transposed(*a);
    gs_pack(self.kernels, &columns, 1, NULL, NULL, self.columns, self.ld);
    for (int64_t j = 0; j < n; j++) {
        double *restrict column = self.columns + j * self.ld;
        for (int64_t i = 0; given->mean && i < m; i++) column[i] -= given->mean[j];
        for (int64_t i = 0; given->scale && i < m; i++) column[i] /= given->scale[j];
    }
    const bool converts = !gs_is_by_rows(given->vh, GS_FLOAT64);
    return gs_run_tasks(work->context, (k + PIECE - 1) / PIECE, (double)(k * n * self.ld),
                        (size_t)(PIECE * (self.ld + converts * self.vh_ld)) * sizeof(double),
                        project_piece, &self);
}

static bool has_few_rows(const projection *self, const gs_matrix *a, const gs_matrix *out) {
    bool few = !a->starts && out->parts == 1 && a->rows && a->cols && a->rows <= MOST_FEW_ROWS &&
               a->rows <= FEW_ROWS_PER_VECTOR * self->vh->rows;
    const int top = top_power(self);
    for (int64_t j = 0; few && j < (self->scale ? a->cols : 1); j++)
        few = !exponent_of(self, top, j);
    return few;
}

gs_status gs_project(gs_context *context, const gs_matrix *a, const gs_matrix *vh, const double *s,
                     const double *mean, const double *scale, const gs_matrix *out) {
    GS_IN_OWN_FP_MODE;
    const projection self = {vh, s, mean, scale};
    const gs_type type = {out->element == GS_FLOAT32, out->parts};
    if (a->cols != vh->cols || a->rows != out->rows || vh->rows != out->cols ||
        a->parts > out->parts || vh->parts > out->parts || out->element > GS_FLOAT64)
        return GS_BAD_ARGUMENT;
    if (has_few_rows(&self, a, out)) {
        gs_workspace work = {.context = context};
        const gs_status status = project_few_rows(&work, &self, a, out);
        gs_release(&work);
        return status;
    }
    gs_product *product;
    gs_status status = make_product(context, &self, type, &product);
    if (!status) status = gs_multiply(context, product, &(gs_rows){*a, .type = type}, 0, out);
    gs_product_free(product);
    return status;
}
