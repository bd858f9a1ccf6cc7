/* What a least-squares fit says of its own errors. With Q = A w^H orthonormal, the inverse of the
 * Gram matrix is w^H w, so nothing is inverted in working precision. */
#ifndef GS_INFERENCE_H
#define GS_INFERENCE_H

#include "factor/goals.h"

typedef struct {
    const gs_root *root;
    const gs_spectrum *spectrum; /* if rcond dropped some of the root's directions */
    gs_small w;                  /* a row for each direction that was kept */
    gs_small c;                  /* b in the basis Q, a row for each right-hand side */
    const double *squares;       /* of the residuals, in b's scaled units */
} gs_fit;

/* Fills in results->errors and results->inference, as far as they are wanted. */
gs_status gs_infer(gs_workspace *work, const gs_outputs *outputs, const gs_fit *fit);

#endif
