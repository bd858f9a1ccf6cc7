#include "passes/prefetch.h"

#include <stdlib.h>

#include "passes/panel.h"

/* A panel as `runs` runs, each of `lines` cache lines. */
typedef struct {
    int64_t runs, lines;
    ptrdiff_t run_step, line_step;
} footprint;

static footprint measure(const gs_matrix *a, int height) {
    const bool by_rows = a->cols == 1 || llabs(a->col_stride) <= llabs(a->row_stride);
    footprint shape = {by_rows ? height : a->cols, by_rows ? a->cols : height,
                       by_rows ? a->row_stride : a->col_stride,
                       by_rows ? a->col_stride : a->row_stride};
    if (a->cols == 1 || shape.run_step == shape.lines * shape.line_step)
        shape = (footprint){1, height * a->cols, 0, a->cols == 1 ? a->row_stride : shape.line_step};
    if (llabs(shape.line_step) < GS_LINE) {
        /* A run that does not start on a line's boundary reaches into one line more. */
        shape.lines = shape.lines * llabs(shape.line_step) / GS_LINE + 1;
        shape.line_step = shape.line_step < 0 ? -GS_LINE : GS_LINE;
    }
    return shape;
}

/* Lists lines first, first + step, ..., staying on the last line once it is reached. */
static void list_lines(footprint shape, int64_t first, int step, int64_t length,
                       ptrdiff_t *offset) {
    int64_t run = 0, line = first;
    for (int64_t i = 0; i < length; i++, line += step) {
        while (line >= shape.lines && run + 1 < shape.runs) line -= shape.lines, run++;
        if (line >= shape.lines) line = shape.lines - 1;
        offset[i] = run * shape.run_step + line * shape.line_step;
    }
}

gs_lookahead gs_plan_lookahead(gs_workspace *work, const gs_matrix *source, const gs_matrix *target,
                               int height, double madds) {
    /* Less than this is probably in a cache already. */
    enum { MIN_ENTRIES = 1 << 16 };
    /* With more work for each entry, the wait for memory is slight, and a large panel would only
       push the present one out of the cache. */
    enum { MAX_PANEL_ENTRIES = 1 << 15, MAX_ENTRY_MADDS = 256 };
    gs_lookahead plan = {.matrix = {source, target ? target : source}, .height = height};
    if (source->starts || source->rows * source->cols < MIN_ENTRIES) return plan;
    const double entries = (double)(height * source->cols * source->parts);
    if (entries > MAX_PANEL_ENTRIES && madds > MAX_ENTRY_MADDS * entries) return plan;

    const footprint shape[2] = {measure(plan.matrix[0], height), measure(plan.matrix[1], height)};
    const int64_t lines[2] = {shape[0].runs * shape[0].lines, shape[1].runs * shape[1].lines};
    /* With no target, the two streams take the source's lines in turn. */
    const int step = target ? 1 : 2;
    plan.length = ((lines[0] > lines[1] ? lines[0] : lines[1]) + step - 1) / step;
    plan.rate = (int64_t)((double)plan.length / madds * (1 << GS_FRACTION));
    for (int s = 0; s < 2; s++) {
        plan.offset[s] = gs_take(work, (size_t)plan.length, sizeof(ptrdiff_t));
        if (plan.offset[s]) list_lines(shape[s], target ? 0 : s, step, plan.length, plan.offset[s]);
    }
    return plan;
}

gs_prefetch gs_look_ahead(const gs_lookahead *plan, int64_t row) {
    const gs_matrix *const *matrix = plan->matrix;
    if (!plan->length || row + plan->height > matrix[0]->rows) return (gs_prefetch){0};
    return (gs_prefetch){.base = {matrix[0]->data + row * matrix[0]->row_stride,
                                  matrix[1]->data + row * matrix[1]->row_stride},
                         .offset = {plan->offset[0], plan->offset[1]},
                         .end = plan->length,
                         .rate = plan->rate};
}
