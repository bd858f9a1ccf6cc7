/* The parts of a summary that only the core needs. */
#ifndef GS_SUMMARY_H
#define GS_SUMMARY_H

#include "dd.h"
#include "kernels/kernels.h"

static inline dd gs_summary_at(const gs_summary *summary, ptrdiff_t at) {
    return (dd){summary->hi[at], summary->lo[at]};
}

static inline void gs_summary_set(gs_summary *summary, ptrdiff_t at, dd value) {
    summary->hi[at] = value.hi;
    summary->lo[at] = value.lo;
}

/* How many entries of row i mean something. */
static inline int gs_summary_row_length(const gs_summary *summary, int i) {
    return i < summary->lead ? i + 1 : summary->lead;
}

/* The scaled sum of squares of real column j. */
static inline dd gs_summary_square(const gs_summary *summary, int j) {
    return gs_summary_at(summary, j < summary->lead ? j * summary->ld + j : summary->squares + j);
}

/* Gram matrix += weight v v^T, for a summary with no b. v is padded like a row. */
void gs_summary_add_outer(const gs_kernels *kernels, gs_summary *summary, dd weight,
                          const double *v_hi, const double *v_lo);

#endif
