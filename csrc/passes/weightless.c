#include "passes/weightless.h"

#include "passes/matrix.h"
#include "passes/sparse.h"
#include "runtime/tasks.h"

enum { PIECE = 256, TASK_ROWS = 256 };

gs_row_state gs_inspect_row(const gs_matrix *a, int64_t i) {
    if (a->element >= GS_BOOL) return GS_ALL_FINITE;
    const gs_matrix row = gs_stored_entries(a, i);
    int nan = 0, infinite = 0;
    for (int64_t first = 0; first < row.cols; first += PIECE)
        for (int part = 0; part < row.parts; part++) {
            const int64_t count = row.cols - first < PIECE ? row.cols - first : PIECE;
            double piece[PIECE];
            gs_convert(row.element, row.swapped, count,
                       row.data + first * row.col_stride + part * gs_element_size(row.element),
                       row.col_stride, piece, 1);
            for (int64_t e = 0; e < count; e++) {
                nan |= piece[e] != piece[e];
                infinite |= fabs(piece[e]) > DBL_MAX;
            }
        }
    return (nan ? GS_HOLDS_NAN : 0) | (infinite ? GS_HOLDS_INFINITY : 0);
}

typedef struct {
    const gs_rows *rows;
    bool *holds_nan;
} search;

static gs_status search_rows(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const search *self = job;
    for (int64_t i = index * TASK_ROWS; i < (index + 1) * TASK_ROWS && i < self->rows->a.rows; i++)
        if (gs_weight(self->rows, i) == 0)
            self->holds_nan[i] = gs_inspect_row(&self->rows->a, i) & GS_HOLDS_NAN;
    return GS_OK;
}

gs_status gs_find_nan_rows(gs_context *context, const gs_rows *rows, bool *holds_nan) {
    const gs_matrix *a = &rows->a;
    const double entries = (double)(a->starts ? gs_count_entries(a) : a->rows * a->cols);
    return gs_run_tasks(context, (a->rows + TASK_ROWS - 1) / TASK_ROWS, GS_MOVE_MADDS * entries, 0,
                        search_rows, &(search){rows, holds_nan});
}
