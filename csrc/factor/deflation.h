/* A P, where P = I - q q^T / q^T q. For the transpose of a wide matrix, and with q the roots of its
 * weights, that is the centring. */
#ifndef GS_DEFLATION_H
#define GS_DEFLATION_H

#include "dense/small.h"

/* The q that centres unweighted rows, to be freed with gs_free; or NULL. */
double *gs_new_ones(int count);
/* A new summary, of A P. */
gs_status gs_deflate_summary(gs_workspace *work, const double *q, const gs_summary *of_a,
                             gs_summary **out);
/* W becomes P W. It must have a row for every column. */
void gs_deflate_product(gs_context *context, const double *q, gs_product *product);

#endif
