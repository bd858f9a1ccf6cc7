/* A cheap guess at Jacobi's rotations, for a root whose singular values are all of a size. */
#ifndef GS_HEAD_START_H
#define GS_HEAD_START_H

#include "factor/small.h"

/* Fills z with the eigenvectors of x x^T, as rows, for a real x with entries near 1. The rows of
   z x then have cosines of about u_h cond(x)^2, at a fifth of the cost of Jacobi's sweeps. */
gs_status gs_head_start(gs_workspace *work, const gs_small *x, const gs_small *z);

#endif
