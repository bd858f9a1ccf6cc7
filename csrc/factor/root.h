/* The square root of a summary, which every factorisation starts from. */
#ifndef GS_ROOT_H
#define GS_ROOT_H

#include "factor/cholesky.h"
#include "policy.h"

/* For the scaled A, Q = A y^H is orthonormal and A = Q x. Both have one row for each unit of
   rank, and stay a valid pair when the same unitary matrix multiplies both from the left. */
typedef struct {
    gs_hermitian h;
    gs_small x, y;
    gs_condition condition; /* of x and y, which is what rounding errors are magnified by */
    double cond;            /* of B; up to sqrt(n) less, where y leaves out dependent columns */
    gs_pivoting pivoting;   /* the order that x came out in */
    double tolerance;
    int count; /* min(m, n) */
} gs_root;

/* Factors in the given order, or fails as gs_cholesky does, with the column in *dependent. */
gs_status gs_root_in_order(gs_workspace *work, const gs_summary *summary, gs_pivoting order,
                           double tolerance, bool plain, gs_root *root, int *dependent);
/* Factors in the wanted order if that is safe, and by angle if not. Unless `final`, a float64
   summary that is not enough for the contract gives GS_NEEDS_PRECISION. */
gs_status gs_find_root(gs_workspace *work, const gs_summary *summary, gs_pivoting wanted,
                       double tolerance, bool final, gs_root *root);
/* Sets all of info but the passes and the times. */
void gs_describe_root(const gs_root *root, double error_bound, gs_info *info);

#endif
