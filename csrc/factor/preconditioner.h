/* The n x n work of preconditioned Cholesky QR. A triangular T makes Y = A T so nearly orthonormal
 * that a float64 Gram matrix and the working type's own product are enough. If Y^H Y = C^H C, then
 * A's root is C T^-1. Each function gives GS_NEEDS_PRECISION where that cannot meet the contract.
 */
#ifndef GS_PRECONDITIONER_H
#define GS_PRECONDITIONER_H

#include "factor/goals.h"

typedef struct {
    gs_preconditioner kernel;
    gs_root *root; /* of the summary that gave T, and in the end of A */
    double growth; /* of T: see gs_product_loss */
    bool sampled;
} gs_basis;

/* From root->h. For QR, Y comes from a triangular solve. */
gs_status gs_choose_basis(gs_workspace *work, gs_goal goal, bool sampled, gs_root *root,
                          gs_basis *basis);
/* Factors a summary of Y, and bounds what the change of basis does to the results. `slack`
   multiplies what the contract can spare. */
gs_status gs_judge_basis(gs_workspace *work, const gs_basis *basis, const gs_summary *of_y,
                         double slack, gs_root *y_root);
/* The results, and the product that makes U or Q: from Y, unless that could spoil a row of A. */
gs_status gs_finish_preconditioned(gs_workspace *work, const gs_outputs *outputs,
                                   const gs_basis *basis, gs_root *y_root, bool *from_y);

#endif
