/* The Gram pass over a block of small whole numbers: pixels, genotypes, counts and dummies. It goes
 * by slabs and tiles as the float64 pass does, with 16-bit entries in the same panels. Nothing
 * rounds, so the order of the sums does not matter. */
#include <string.h>

#include "passes/gram_dense.h"
#include "passes/panel.h"
#include "runtime/context.h"

/* The kernel packs floats below 2^22. */
static const double LARGEST_SHIFT = 0x1p21;
/* The sums of so many rows are still exact in float64. */
static const double MOST_ROWS = 0x1p53 / GS_WHOLE_LIMIT / GS_WHOLE_LIMIT;

typedef struct {
    const gs_dense_block *dense;
    const gs_gram_plan *plan;
    int height, panels;
    int64_t first; /* the slab's row in the block */
} summation;

static bool is_read_in_place(const gs_rows *rows) {
    const gs_element element = rows->a.element;
    return rows->a.parts == rows->type.parts && gs_is_by_rows(&rows->a, element) &&
           (element == GS_FLOAT32 || element == GS_FLOAT64 ||
            (element != GS_FLOAT16 && gs_element_size(element) <= 2));
}

static bool pack_panel(const summation *self, const gs_rows *rows, gs_gram_panel *panel) {
    const gs_gram_plan *plan = self->plan;
    const bool in_place = is_read_in_place(rows);
    const int step = in_place ? panel->rows : GS_STAGED_ROWS;
    memset(panel->whole_sums, 0, (size_t)plan->ld * sizeof(int32_t));
    for (int i = 0; i < panel->rows; i += step) {
        gs_matrix some =
            gs_take_rows(&rows->a, i, panel->rows - i < step ? panel->rows - i : step, 1);
        if (!in_place) {
            gs_pack(plan->kernels, &some, rows->type.parts, NULL, NULL, panel->spare, plan->ld);
            some = gs_view(panel->spare, GS_FLOAT64, some.rows, plan->lead, plan->ld);
        }
        some.cols = plan->lead;
        if (!plan->kernels->pack_whole(&some, self->dense->whole_shift, panel->whole_sums,
                                       (int16_t *)panel->entries + i * plan->ld, plan->ld))
            return false;
    }
    return true;
}

static void pack_panels(void *job, int first, int end) {
    const summation *self = job;
    const gs_gram_block *block = &self->dense->block;
    for (int i = first; i < end; i++) {
        gs_gram_panel *panel = &self->dense->panels[i];
        const int64_t top = self->first + (int64_t)i * self->height, left = block->count - top;
        panel->rows = left < self->height ? (int)left : self->height;
        const gs_rows rows = gs_take_all_rows(self->plan->rows, block->first + top, panel->rows, 1);
        panel->whole = pack_panel(self, &rows, panel);
    }
}

/* The high words hold the sums exactly. */
static gs_status sum_tile(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const summation *self = job;
    gs_syrk sum = gs_gram_shape(self->plan);
    sum.tile = self->plan->tiles[index];
    sum.hi = self->dense->block.summary->hi;
    sum.g_row = self->dense->block.summary->ld;
    for (int i = 0; i < self->panels; i++) {
        sum.rows = self->dense->panels[i].rows;
        sum.whole = (const int16_t *)self->dense->panels[i].entries;
        self->plan->kernels->gram_whole(&sum, &(gs_prefetch){0});
    }
    return GS_OK;
}

static gs_status sum_slabs(summation *self) {
    const gs_gram_block *block = &self->dense->block;
    const gs_gram_plan *plan = self->plan;
    double *sums = block->summary->hi + block->summary->means;
    for (; self->first < block->count; self->first += (int64_t)self->panels * self->height) {
        self->panels =
            (int)fmin(plan->slab_panels, ceil((double)(block->count - self->first) / self->height));
        const double rows = (double)self->panels * self->height;
        gs_for(block->sharers, self->panels, 1, rows * GS_MOVE_MADDS * plan->width, pack_panels,
               self);
        for (int i = 0; i < self->panels; i++) {
            if (!self->dense->panels[i].whole) return GS_DECLINED;
            for (int j = 0; block->summary->centered && j < plan->width; j++)
                sums[j] += self->dense->panels[i].whole_sums[j];
        }
        GS_TRY(gs_run_tasks_apart(block->sharers, plan->tile_count, rows * plan->row_madds / 3, 0,
                                  sum_tile, self));
        if (gs_should_stop(block->worker)) return GS_INTERRUPTED;
    }
    return GS_OK;
}

/* What one type of entry leaves in a panel's padding could be a NaN to the other. */
static void clear_panels(const gs_dense_block *dense) {
    const gs_gram_plan *plan = dense->block.plan;
    gs_zero(dense->block.sharers, dense->panels->entries,
            (size_t)(plan->slab_panels * plan->height * plan->ld) * sizeof(double));
}

gs_status gs_sum_small_whole(const gs_dense_block *dense) {
    const gs_gram_plan *plan = dense->block.plan;
    /* A panel has room for four times as many rows, of which the kernel takes whole pairs. */
    summation self = {dense, plan, .height = (int)fmin(4 * plan->height, GS_WHOLE_ROWS)};
    if (plan->width > plan->lead || (double)dense->block.count > MOST_ROWS) return GS_DECLINED;
    for (int j = 0; j < plan->width; j++) {
        if (!(fabs(dense->shift[j]) < LARGEST_SHIFT)) return GS_DECLINED;
        dense->whole_shift[j] = (int32_t)dense->shift[j];
    }
    clear_panels(dense);
    const gs_status status = sum_slabs(&self);
    clear_panels(dense);
    return status;
}
