/* Gives each row of a double-double Gram pass to the cheapest kernel that can take it. */
#include <string.h>

#include "kernels/slices.h"
#include "passes/gram_dense.h"
#include "passes/panel.h"
#include "policy.h"

_Static_assert((int)DOUBLE_DOUBLE_RUN <= GS_GRID_ROWS, "a panel is too tall for the grid kernel");

/* Speed only: a panel is given up once so many more of its rows are off the grid than on it. */
enum { PATIENCE = 6 };

/* The margin covers the roundings in the sum of squares. The floor keeps the product of two such
   powers clear of underflow; a column that is smaller still is off its grid. */
static double power_above_norm(double squared_norm) {
    return gs_power_above_root(squared_norm * (1 + 0x1p-20) + 0x1p-600);
}

static void sum_squares(const gs_gram_plan *plan, const gs_gram_panel *panel) {
    memset(panel->norms, 0, (size_t)plan->ld * sizeof(double));
    plan->kernels->add_columns(panel->rows, plan->width, panel->entries, plan->ld, true, NULL,
                               panel->norms, NULL);
}

/* Readies a panel for a kernel that takes any numbers, given its columns' sums of squares. */
static void prepare_general(const gs_gram_plan *plan, const gs_gram_panel *panel, int rows) {
    double *restrict norms = panel->norms, *restrict inverse = panel->grid;
    if (plan->request.precision != GS_COMPENSATED) {
        for (int j = 0; j < plan->width; j++) norms[j] = sqrt(norms[j]);
        return;
    }
    for (int j = 0; j < plan->width; j++) inverse[j] = 1 / (norms[j] = power_above_norm(norms[j]));
    for (int j = plan->width; j < plan->ld; j++) inverse[j] = norms[j] = 0;
    const gs_matrix all = gs_view(panel->entries, GS_FLOAT64, rows, plan->width, plan->ld);
    plan->kernels->pack(&all, inverse, plan->zeros, panel->entries, plan->ld);
}

/* Whether some entry has too many bits for any grid. */
static bool has_long_number(const double *row, int count) {
    uint64_t any = 0, bits;
    for (int j = 0; j < count; j++) {
        memcpy(&bits, row + j, sizeof bits);
        any |= bits;
    }
    return any << (GS_GRID_BITS + 11);
}

static void swap_rows(double *restrict x, double *restrict y, ptrdiff_t count) {
    for (ptrdiff_t j = 0; j < count; j++) {
        const double kept = x[j];
        x[j] = y[j];
        y[j] = kept;
    }
}

/* Returns how many rows are on the grid, and now come first, or 0 if that is under half. */
static int count_on_grid(const gs_gram_plan *plan, const gs_gram_panel *panel) {
    const ptrdiff_t ld = plan->ld;
    if (has_long_number(panel->entries, plan->width) &&
        has_long_number(panel->entries + (panel->rows - 1) * ld, plan->width))
        return 0;
    for (ptrdiff_t j = 0; j < ld; j++)
        panel->grid[j] = power_above_norm(panel->norms[j]) / (1LL << GS_GRID_BITS);
    gs_syrk job = gs_gram_shape(plan);
    job.rows = panel->rows;
    job.panel = panel->entries;
    job.grid = panel->grid;
    job.residues = panel->residues;
    for (int i = 0; (i = plan->kernels->find_residues(&job, i)) < job.rows;) {
        if (panel->rows - job.rows >= i + PATIENCE) return 0;
        if (i < --job.rows) swap_rows(panel->entries + i * ld, panel->entries + job.rows * ld, ld);
    }
    return 2 * job.rows < panel->rows ? 0 : job.rows;
}

void gs_sort_by_grid(const gs_gram_plan *plan, gs_gram_panel *panel) {
    sum_squares(plan, panel);
    const int on_grid = count_on_grid(plan, panel);
    panel->off_grid = panel->rows - on_grid;
    panel->rows = on_grid;
    if (!on_grid) prepare_general(plan, panel, panel->off_grid);
}

static void add_step(gs_dense_block *self, gs_gram_kernel *kernel, gs_gram_panel *panel) {
    self->steps[self->step_count++] = (gs_gram_step){kernel, panel, .is_tested = false};
}

static void add_general_step(gs_dense_block *self, gs_gram_panel *panel) {
    const gs_gram_plan *plan = self->block.plan;
    const bool compensated = plan->request.precision == GS_COMPENSATED;
    add_step(self, compensated ? plan->kernels->gram_compensated : plan->kernels->gram_dd, panel);
}

static void schedule_set_aside(gs_dense_block *self) {
    const gs_gram_plan *plan = self->block.plan;
    gs_gram_panel *full = &self->set_aside[self->collecting];
    if (!full->rows) return;
    sum_squares(plan, full);
    prepare_general(plan, full, full->rows);
    add_general_step(self, full);
}

void gs_schedule_precisely(gs_dense_block *self, gs_gram_panel *panel) {
    const gs_gram_plan *plan = self->block.plan;
    if (!panel) {
        schedule_set_aside(self);
    } else if (!panel->rows) {
        panel->rows = panel->off_grid;
        add_general_step(self, panel);
    } else {
        /* A few rows would not repay a visit to the Gram matrix, so they wait for others. */
        add_step(self, plan->kernels->gram_grid, panel);
        if (self->set_aside[self->collecting].rows + panel->off_grid > plan->height) {
            schedule_set_aside(self);
            self->collecting = (self->collecting + 1) % gs_count_set_aside(plan);
            self->set_aside[self->collecting].rows = 0;
        }
        gs_gram_panel *waiting = &self->set_aside[self->collecting];
        memcpy(waiting->entries + waiting->rows * plan->ld, panel->entries + panel->rows * plan->ld,
               (size_t)(panel->off_grid * plan->ld) * sizeof(double));
        waiting->rows += panel->off_grid;
    }
}
