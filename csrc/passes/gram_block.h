/* The summary of one block of rows, on one thread. */
#ifndef GS_GRAM_BLOCK_H
#define GS_GRAM_BLOCK_H

#include "passes/prefetch.h"
#include "runtime/tasks.h"

/* What all the blocks of a pass share. */
typedef struct {
    const gs_kernels *kernels;
    const gs_rows *rows;
    gs_precision precision;
    const gs_preconditioner *preconditioner; /* if any, with where its rows are kept, if anywhere */
    const gs_matrix *kept;
    int lead, width, height;
    ptrdiff_t ld;
    gs_lookahead lookahead;
    size_t scratch_bytes;
} gs_gram_plan;

/* Fills in all from `lead` on. */
void gs_plan_gram(gs_arena *arena, gs_gram_plan *plan);
/* Fills a new summary from rows [first, first + count). */
gs_status gs_gram_block(const gs_gram_plan *plan, int64_t first, int64_t count, gs_worker *worker,
                        gs_summary *summary);

#endif
