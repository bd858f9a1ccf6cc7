/* The multiply pass. Each panel of rows goes
 *
 *     a --pack--> wide --narrow or slice--> left --product--> result --unpack--> out
 *
 * and skips every step that the types and layouts let it. Rows do not interact, so the bits do
 * not depend on the threads. */
#include <string.h>

#include "passes/operand.h"
#include "passes/panel.h"
#include "passes/prefetch.h"
#include "runtime/context.h"
#include "runtime/tasks.h"

enum {
    PANEL_BYTES = 12 * 1024,
    MIN_PANEL_ROWS = 96, /* repays each visit to W; more would crowd the second-level cache */
    /* More columns than this, a power of two apart, would push each other out of the caches. */
    MAX_COLUMNS_IN_PLACE = 24,
    /* About 20 microseconds: threads then finish together, and seldom meet at the queue. */
    TASK_MADDS = 400000,
};

typedef enum { IN_PLACE, COPIED_BY_ROWS, COPIED_BY_COLUMNS, PACKED } route;

typedef struct {
    const gs_kernels *kernels;
    const gs_product *product;
    const gs_matrix *a, *out;
    gs_operand operand;
    gs_lookahead lookahead;
    route input;
    ptrdiff_t in_place_col;              /* elements from one column of a to the next */
    bool direct_output, narrowed_output; /* the kernel writes out, as it is or rounding */
    int height, size;
    int64_t task_rows;
    ptrdiff_t wide_ld, left_ld, left_at, result_at; /* the last two in bytes of scratch */
} pass;

/* Brings a panel's rows into a form that the kernel can multiply, and tells `job` where. */
static void fetch(const pass *self, const gs_matrix *rows, char *scratch, gs_gemm *job) {
    const int n = self->product->n;
    double *wide = (double *)scratch;
    char *left = scratch + self->left_at;
    job->a = left;
    job->a_row = self->left_ld;
    job->a_col = 1;
    if (self->input == IN_PLACE) {
        job->a = rows->data;
        job->a_row = rows->row_stride / self->size;
        job->a_col = self->in_place_col;
    } else if (self->input == COPIED_BY_ROWS) {
        const size_t bytes = (size_t)(n * self->size);
        if (rows->row_stride == (ptrdiff_t)bytes)
            memcpy(left, rows->data, (size_t)job->rows * bytes);
        else
            for (size_t i = 0; i < (size_t)job->rows; i++)
                memcpy(left + i * bytes, rows->data + (ptrdiff_t)i * rows->row_stride, bytes);
        job->a_row = n;
    } else if (self->input == COPIED_BY_COLUMNS) {
        job->a_row = 1;
        job->a_col = self->left_ld;
        for (int j = 0; j < n; j++)
            memcpy(left + j * self->left_ld * self->size, rows->data + j * rows->col_stride,
                   (size_t)(job->rows * self->size));
    } else {
        gs_pack(self->kernels, rows, self->product->type.parts, self->operand.scale,
                self->operand.shift, wide, self->wide_ld);
        if (self->operand.stages > 1) {
            self->kernels->slice(job->rows, n, self->operand.stages, wide, self->wide_ld,
                                 (double *)left, self->left_ld);
        } else if (self->operand.element == GS_FLOAT32) {
            self->kernels->narrow(job->rows, n, wide, self->wide_ld, (float *)left, self->left_ld);
        } else {
            job->a = wide;
            job->a_row = self->wide_ld;
        }
    }
}

static void multiply_panel(const pass *self, int64_t first, int count, char *scratch) {
    const gs_operand *operand = &self->operand;
    const bool single = operand->element == GS_FLOAT32;
    const gs_matrix rows = gs_take_rows(self->a, first, count, 1);
    const gs_matrix out = gs_take_rows(self->out, first, count, 1);
    gs_gemm job = {.rows = count,
                   .cols = self->product->k,
                   .w_row = operand->ld,
                   .c = self->direct_output ? out.data : scratch + self->result_at,
                   .c_row = self->direct_output ? out.row_stride / self->size : operand->ld,
                   .narrow_row = out.row_stride / 4};
    fetch(self, &rows, scratch, &job);
    if (self->product->arithmetic == GS_SOLVE) {
        job.c = (void *)job.a; /* a packed panel, and so our own */
        job.c_row = job.a_row;
        gs_lent_blas()->trsm(single, count, job.cols, operand->w[0], (int)operand->ld, job.c,
                             (int)job.c_row);
    } else {
        gs_prefetch next = gs_look_ahead(&self->lookahead, first + count);
        for (int s = 0; s < operand->stages; s++) {
            job.w = operand->w[s];
            job.depth = (s + 1) * self->product->n;
            job.accumulate = s > 0;
            if (self->narrowed_output && s == operand->stages - 1) job.narrow = (float *)out.data;
            (single ? self->kernels->product_f32 : self->kernels->product_f64)(&job, &next);
        }
    }
    if (self->direct_output || self->narrowed_output) return;
    const gs_matrix result = gs_view(job.c, operand->element, count, job.cols, job.c_row);
    gs_unpack(self->kernels, &result, &out);
}

static gs_status multiply_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const int64_t limit = (index + 1) * self->task_rows;
    const int64_t end = limit < self->a->rows ? limit : self->a->rows;
    for (int64_t first = index * self->task_rows; first < end; first += self->height)
        multiply_panel(self, first, end - first < self->height ? (int)(end - first) : self->height,
                       worker->scratch);
    return GS_OK;
}

static void choose_route(pass *self) {
    const gs_element element = self->operand.element;
    const bool as_it_is = !self->operand.scale && self->a->parts == self->product->type.parts;
    const bool overwriting = self->a->data == self->out->data;
    const bool by_rows = gs_is_by_rows(self->a, element);
    const route columns =
        overwriting || self->product->n > MAX_COLUMNS_IN_PLACE ? COPIED_BY_COLUMNS : IN_PLACE;
    self->input = !as_it_is                            ? PACKED
                  : by_rows                            ? (overwriting ? COPIED_BY_ROWS : IN_PLACE)
                  : gs_is_by_columns(self->a, element) ? columns
                                                       : PACKED;
    self->in_place_col = by_rows ? 1 : self->a->col_stride / self->size;
    self->direct_output =
        gs_is_by_rows(self->out, element) && self->product->arithmetic != GS_SOLVE;
    self->narrowed_output =
        element == GS_FLOAT64 && gs_is_by_rows(self->out, GS_FLOAT32) && self->input != IN_PLACE;
}

/* Returns the bytes of scratch that a thread needs. */
static size_t choose_sizes(pass *self) {
    const ptrdiff_t n = self->product->n, m = self->a->rows;
    const ptrdiff_t fitting = PANEL_BYTES / (gs_round_up(n, GS_PAD) * self->size);
    self->height =
        (int)gs_round_up(fitting < MIN_PANEL_ROWS ? MIN_PANEL_ROWS : fitting, GS_ROW_MULTIPLE);
    if (self->height > m) self->height = (int)m;

    const bool by_columns = self->input == COPIED_BY_COLUMNS;
    self->wide_ld = gs_panel_stride(n, sizeof(double));
    self->left_ld =
        gs_panel_stride(by_columns ? self->height : n * self->operand.stages, self->size);
    self->left_at = self->input == PACKED ? self->height * self->wide_ld * 8 : 0;
    const ptrdiff_t left_rows = by_columns ? n : self->input == IN_PLACE ? 0 : self->height;
    self->result_at = self->left_at + left_rows * self->left_ld * self->size;
    const ptrdiff_t result_rows = self->direct_output ? 0 : self->height;
    return (size_t)(self->result_at + result_rows * self->operand.ld * self->size + GS_LINE);
}

static void write_head(const gs_product *product, int64_t first_row, const gs_matrix *out) {
    for (int64_t i = 0; i < out->rows && first_row + i < product->head_rows; i++)
        for (int j = 0; j < product->k; j++) {
            const double value = product->head[(first_row + i) * product->k + j];
            if (value != 0) gs_put(out, i, j / out->parts, j % out->parts, value);
        }
}

gs_status gs_multiply(gs_context *context, const gs_product *product, const gs_matrix *a,
                      int64_t first_row, const gs_matrix *out) {
    const gs_type type = product->type;
    if (a->cols * type.parts != product->n || out->cols * type.parts != product->k ||
        a->rows != out->rows || a->parts > type.parts || out->parts != type.parts ||
        out->element != (type.single ? GS_FLOAT32 : GS_FLOAT64) || first_row < 0 || a->rows < 0 ||
        (product->arithmetic == GS_SOLVE && !gs_lent_blas()))
        return GS_BAD_ARGUMENT;
    if (!a->rows || !product->k) return GS_OK;

    gs_arena arena = {0};
    pass self = {.kernels = context->kernels, .product = product, .a = a, .out = out};
    self.operand = gs_prepare_operand(&arena, product);
    self.size = gs_element_size(self.operand.element);
    choose_route(&self);
    const size_t scratch_bytes = choose_sizes(&self);
    const int products = self.operand.stages * (self.operand.stages + 1) / 2;
    const double row_madds =
        (double)products * product->n * (double)gs_round_up(product->k, GS_LINE / self.size);
    self.lookahead = gs_plan_lookahead(&arena, a, a->data == out->data ? NULL : out, self.height,
                                       row_madds * self.height);
    self.task_rows = gs_round_up((ptrdiff_t)(TASK_MADDS / row_madds) + 1, self.height);
    const gs_status status =
        arena.failed ? GS_NO_MEMORY
                     : gs_run_tasks_apart(context, (a->rows + self.task_rows - 1) / self.task_rows,
                                          (double)a->rows * row_madds * self.size / 8,
                                          scratch_bytes, multiply_task, &self);
    if (!status) write_head(product, first_row, out);
    gs_release(&arena);
    return status;
}
