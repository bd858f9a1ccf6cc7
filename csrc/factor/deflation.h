/* Removes each row's mean from a summary and from a product. With the weights p of the columns, the
 * centred matrix is A P, where P = I - p 1^T / (1^T p).
 *
 * The passes have already centred the rows, but for sparse ones. Rounding has left each a tiny
 * mean, however, which would show as one more singular value. See (19) in docs/analysis.md. */
#ifndef GS_DEFLATION_H
#define GS_DEFLATION_H

#include "dense/small.h"

/* The p of columns that have no weights, to be freed with gs_free; or NULL. */
double *gs_new_ones(int count);
/* A new summary, of A P. */
gs_status gs_deflate_summary(gs_workspace *work, const double *p, const gs_summary *of_a,
                             gs_summary **out);
/* W becomes P W. It must have a row for every column. */
void gs_deflate_product(gs_context *context, const double *p, gs_product *product);

#endif
