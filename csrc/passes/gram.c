/* The Gram pass. The rows are cut into blocks by the matrix's shape alone, and the blocks'
 * summaries are added in a fixed binary tree, so the bits do not depend on the threads. Whichever
 * thread reaches a node second adds the pair and climbs on: no lock, and few summaries alive. */
#include "passes/gram.h"

#include <math.h>

#include "passes/gram_block.h"
#include "runtime/context.h"

enum { MAX_BLOCKS = 4096 };

typedef struct {
    const gs_context *context;
    gs_gram_plan plan;
    int64_t blocks;
    /* A node is numbered by the first block of its right half; the root's sum goes to node 0. */
    _Atomic(gs_summary *) *nodes;
} pass;

/* Both the number of blocks and their length grow with m: the first feeds more threads, and the
   second repays each block's fixed cost. */
static int64_t count_blocks(const gs_gram_plan *plan) {
    const double m = (double)plan->rows->a.rows, padded = (double)gs_round_up(plan->width, GS_PAD);
    const double least = fmax(1024, 0x1p20 / (padded * padded));
    const double blocks = fmin(MAX_BLOCKS, ceil(m / fmax(least, 20 * sqrt(m))));
    return blocks > 2 ? gs_round_up((ptrdiff_t)blocks - 1, 4) : (int64_t)blocks;
}

/* Blocks grow steadily shorter, so that threads of any number and speed finish together. */
static int64_t first_row(const pass *self, int64_t block) {
    const int64_t m = self->plan.rows->a.rows;
    if (block == self->blocks) return m;
    const double left = 1 - (double)block / (double)self->blocks;
    const double share = 1 - (self->blocks > 2 ? left * left : left);
    return (int64_t)(share * (double)m) / self->plan.height * self->plan.height;
}

static gs_status climb(pass *self, int64_t block, gs_summary *sum) {
    for (int64_t half = 1; half < self->blocks; half *= 2) {
        const int64_t node = block / (2 * half) * (2 * half) + half;
        if (node >= self->blocks) continue;
        gs_summary *other = atomic_exchange(&self->nodes[node], sum);
        if (!other) return GS_OK;
        self->nodes[node] = NULL;
        gs_summary *right = block < node ? other : sum;
        sum = block < node ? sum : other;
        const gs_status status = gs_summary_add(self->context, sum, right);
        gs_summary_free(right);
        if (status) {
            gs_summary_free(sum);
            return status;
        }
    }
    self->nodes[0] = sum;
    return GS_OK;
}

static gs_status sum_block(void *job, int64_t block, gs_worker *worker) {
    pass *self = job;
    const gs_rows *rows = self->plan.rows;
    gs_summary *sum = gs_summary_new(self->plan.lead, self->plan.width, rows->type, rows->centered);
    if (!sum) return GS_NO_MEMORY;
    const int64_t first = first_row(self, block), count = first_row(self, block + 1) - first;
    const gs_status status = gs_gram_block(&self->plan, first, count, worker, sum);
    if (!status) return climb(self, block, sum);
    gs_summary_free(sum);
    return status;
}

static gs_status run(gs_context *context, gs_gram_plan plan, gs_summary **summary) {
    gs_arena arena = {0};
    plan.kernels = context->kernels;
    gs_plan_gram(&arena, &plan);
    pass self = {context, plan, count_blocks(&plan), NULL};
    self.nodes = gs_take(&arena, (size_t)self.blocks, sizeof *self.nodes);
    gs_status status = GS_NO_MEMORY;
    if (!arena.failed) {
        const double madds = (double)plan.rows->a.rows * (double)plan.ld * (plan.lead + 1) *
                             (plan.precision == GS_DOUBLE && !plan.preconditioner ? 0.5 : 2);
        status = gs_run_tasks(context, self.blocks, madds, plan.scratch_bytes, sum_block, &self);
        if (status)
            for (int64_t node = 0; node < self.blocks; node++) gs_summary_free(self.nodes[node]);
        else
            *summary = self.nodes[0];
    }
    gs_release(&arena);
    return status;
}

gs_status gs_gram(gs_context *context, const gs_rows *rows, gs_precision precision,
                  gs_summary **summary) {
    *summary = NULL;
    const int64_t m = rows->a.rows, n = rows->a.cols, p = rows->b.cols;
    if (m < 0 || n < 0 || n > GS_MAX_COLUMNS || p < 0 || p > INT32_MAX / 4 ||
        rows->a.parts > rows->type.parts ||
        (p && (rows->b.rows != m || rows->b.parts > rows->type.parts || rows->centered)))
        return GS_BAD_ARGUMENT;
    if (!m || !(n + p)) {
        const int parts = rows->type.parts;
        *summary = gs_summary_new((int)n * parts, (int)(n + p) * parts, rows->type, rows->centered);
        if (*summary) (*summary)->rows = m;
        return *summary ? GS_OK : GS_NO_MEMORY;
    }

    return run(context, (gs_gram_plan){.rows = rows, .precision = precision}, summary);
}

gs_status gs_gram_preconditioned(gs_context *context, const gs_rows *rows,
                                 const gs_preconditioner *preconditioner, const gs_matrix *kept,
                                 gs_summary **summary) {
    *summary = NULL;
    const gs_gram_plan plan = {
        .rows = rows, .precision = GS_DOUBLE, .preconditioner = preconditioner, .kept = kept};
    return run(context, plan, summary);
}
