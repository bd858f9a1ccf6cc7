/* The thin pass: for a few columns Y = A W, it measures on all the rows
 *
 *     Y^H Y,     the products of A with the first few columns of Y,     and A's sums of squares.
 *
 * All these sums are in double-double, so they share no rounding with the float64 Gram matrix that
 * they check. The rows go by blocks, as in the Gram pass, and each block makes a summary. */
#ifndef GS_THIN_H
#define GS_THIN_H

#include "passes/gram_plan.h"

/* Lays the whole pass out, if the plan's request is for one. */
gs_status gs_plan_thin_pass(gs_workspace *work, gs_gram_plan *plan);
gs_status gs_sum_thin_block(const gs_gram_block *block);

#endif
