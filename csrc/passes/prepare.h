/* What the passes do to a row as they read it: they skip the columns of weight 0, and then centre
 * and scale the row by its own moments. The rows of a wide matrix's transpose are its columns, so
 * this is also how a wide matrix is weighted, centred and scaled without a copy.
 *
 * Centring would fill a sparse row. So a sparse row whose nonzeros carry at most half of the weight
 * keeps its mean, which is then no larger than its spread. The plan removes what is left of the
 * means from the summary: see factor/deflation.h. */
#ifndef GS_PREPARE_H
#define GS_PREPARE_H

#include "kernels/kernels.h"
#include "runtime/memory.h"

/* Makes rows->a a view of the prepared rows, whose columns are those that have weight. Only the two
   functions below can read that view. It is valid until the workspace is released. */
gs_status gs_prepare(gs_workspace *work, gs_rows *rows, gs_row_change change);

/* gs_pack and gs_read_row, for a matrix that may be such a view. Both give the same bits. A dense
   matrix that is prepared can only be packed. */
void gs_pack_prepared(const gs_kernels *kernels, const gs_matrix *a, int parts, const double *scale,
                      const double *shift, double *panel, ptrdiff_t ld);
int gs_read_prepared_row(const gs_matrix *a, int64_t i, int parts, int32_t *column, double *value);

#endif
