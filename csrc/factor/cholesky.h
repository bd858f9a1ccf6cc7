/* Cholesky in double-double, together with the factor's inverse. */
#ifndef GS_CHOLESKY_H
#define GS_CHOLESKY_H

#include "factor/hermitian.h"

typedef enum {
    GS_IN_ORDER,
    GS_BY_SCALE, /* pivots by A's own column norms, which grades the factor's rows */
    GS_BY_ANGLE, /* pivots on unit-norm columns, and passes over the dependent ones */
} gs_pivoting;

/* Fills the first *rank rows of x and y, so that for the scaled A, Q = A y^H is orthonormal and
 * A = Q x. Columns stay where they are, so x is triangular only up to their order.
 *
 * A direction in B below `tolerance` ends the first two orders with GS_RANK_DEFICIENT, and with
 * *rank set to the column that completed it. With `plain`, the sums are in float64. */
gs_status gs_cholesky(gs_workspace *work, const gs_hermitian *h, gs_pivoting pivoting,
                      double tolerance, bool plain, const gs_small *x, const gs_small *y,
                      int *rank);

#endif
