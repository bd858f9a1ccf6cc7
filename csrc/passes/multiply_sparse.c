/* A row of the result is a combination of the rows of W that its entries pick. */
#include "passes/multiply.h"
#include "passes/panel.h"
#include "passes/sparse_operand.h"
#include "runtime/tasks.h"

enum { TASK_ROWS = 256 };

typedef struct {
    gs_sparse_operand operand;
    const gs_matrix *a, *out;
} pass;

static gs_status multiply_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const gs_sparse_operand *operand = &self->operand;
    const int64_t first = index * TASK_ROWS, left = self->a->rows - first;
    const int64_t count = left < TASK_ROWS ? left : TASK_ROWS;
    double *sums = worker->scratch, *low = sums + TASK_ROWS * operand->ld;
    const gs_row_lists lists = gs_open_row_lists(operand, low + operand->ld);
    for (int64_t i = 0; i < count; i++)
        gs_multiply_sparse_row(operand, self->a, first + i, 1, &lists,
                               (gs_words){sums + i * operand->ld, low});
    const gs_matrix result =
        gs_view(sums, GS_FLOAT64, count, operand->product->shape.width, operand->ld);
    gs_matrix out = gs_take_rows(self->out, first, count, 1);
    gs_fill_rest(operand->product, self->a, &out);
    out.cols = result.cols / out.parts;
    gs_unpack(operand->kernels, &result, &out);
    return GS_OK;
}

gs_status gs_multiply_sparse(gs_context *context, const gs_product *product, const gs_rows *rows,
                             const gs_matrix *out) {
    gs_workspace work = {.context = context};
    pass self = {.a = &rows->a, .out = out};
    gs_status status = gs_prepare_sparse_operand(&work, product, rows, &self.operand);
    const int64_t m = rows->a.rows;
    const double madds =
        GS_GATHER_MADDS * (double)(gs_count_entries(&rows->a) + m) * (product->shape.width + 16);
    const size_t sums_bytes = (size_t)((TASK_ROWS + 1) * self.operand.ld) * sizeof(double);
    if (!status)
        status = gs_run_tasks_apart(context, (m + TASK_ROWS - 1) / TASK_ROWS, madds,
                                    sums_bytes + gs_row_lists_bytes(&self.operand), multiply_task,
                                    &self);
    gs_release(&work);
    return status;
}
