/* How much U = Y Z, in the working type, can spoil one row of A: (13) in docs/analysis.md.
 *
 * A row a has y = a T. Its component along the k-th right singular vector is then the sum over i
 * of y[i] c[k][i], where c[k][i] = sigma_k Z[i][k]. Each partial sum is rounded, and so are each y
 * and each c, and any of these can be far larger than a. The growth is the root of the sum of all
 * their squares, for the unit row that makes it largest. */
#ifndef GS_ROW_GROWTH_H
#define GS_ROW_GROWTH_H

#include "dense/small.h"

/* `t` is the transpose of T, and both are real. The squares are those of all k together, or with
   `apart` those of the worst k alone, which costs n times as much. */
gs_status gs_estimate_row_growth(gs_workspace *work, const gs_small *t, const gs_small *c,
                                 bool apart, double *growth);

#endif
