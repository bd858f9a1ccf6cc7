/* Cholesky's factorisation, together with the factor's inverse. */
#ifndef GS_CHOLESKY_H
#define GS_CHOLESKY_H

#include "factor/hermitian.h"

typedef enum {
    GS_IN_ORDER,
    GS_BY_SCALE, /* pivots by A's own column norms, which grades the factor's rows */
    GS_BY_ANGLE, /* pivots on unit-norm columns, which reveals the rank */
} gs_pivoting;

typedef struct {
    gs_pivoting pivoting;
    gs_product_precision precision;
    /* A column that completes a direction of B below the tolerance is left out, up to `most_left`
       of them. One more gives GS_RANK_DEFICIENT. */
    double tolerance;
    int most_left;
    bool for_good; /* they will count as dependent, so the choice must do no harm */
} gs_cholesky_rules;

/* For the scaled A, Q = A y^H is orthonormal and A = Q x. Each has a row for each pivot. Columns
   are in h's new order: the pivots, which are all that y has, then those left out, then the zeros.
 */
typedef struct {
    gs_small x, y;
    int left; /* columns left out; on GS_RANK_DEFICIENT, the summary's index of the one too many */
} gs_factors;

gs_status gs_cholesky(gs_workspace *work, const gs_hermitian *h, gs_cholesky_rules rules,
                      gs_factors *out);

/* Tries the columns that were left out again, in double-double. Row i of `rest` has the
   coefficients of the pivots in the part of the i-th such column that lies outside their span, and
   then the lower triangle of those parts' Gram matrix. `for_good` is as in the rules. */
gs_status gs_resume_cholesky(gs_workspace *work, const gs_hermitian *h, double tolerance,
                             bool for_good, const gs_small *rest, gs_factors *factors);

#endif
