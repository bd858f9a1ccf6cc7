/* A quicker route to the full SVD of a very tall, ill-conditioned real matrix in memory:
 *
 *     sample --> T     a --T--> Y, kept in u, and its summary --> s, vh and Z     u --Z--> u
 *
 * It costs about two thirds of a double-double Gram pass and a precise product. */
#ifndef GS_PRECONDITIONED_SVD_H
#define GS_PRECONDITIONED_SVD_H

#include "gramsvd.h"

/* GS_NEEDS_PRECISION says that the route does not suit the matrix, which may also be bad. `u` is
   written even then. Adds to info's passes and times. */
gs_status gs_preconditioned_svd(gs_context *context, const gs_rows *rows, const gs_matrix *u,
                                const gs_matrix *s, const gs_matrix *vh, gs_info *info);

#endif
