/* Products of a small matrix with a row vector, in float64.
 *
 * The matrix is cut into bands of rows by its shape alone. Each band adds into a row of its own,
 * and those are then added in order. */
#ifndef GS_MATVEC_H
#define GS_MATVEC_H

#include "dense/small.h"

/* Room for the bands' sums, for a matrix of at most this shape. The result comes in row 0. */
gs_small gs_new_band_sums(gs_workspace *work, int rows, int cols, int parts);

/* v s, for the Hermitian s that a lower triangle holds. */
gs_status gs_hermitian_times(gs_workspace *work, const gs_small *s, const gs_small *v,
                             const gs_small *sums);
/* v a^H a. Unless `extent` is NULL, row i is zero outside extent[2 i] to extent[2 i + 1], of which
   the first is a multiple of GS_PAD. */
gs_status gs_normal_times(gs_workspace *work, const gs_small *a, const int *extent,
                          const gs_small *v, const gs_small *sums);

/* gs_hermitian_times in its two stages, for a caller with more to do in each. */
typedef struct {
    gs_workspace *work;
    const gs_small *a, *v, *sums;
    const int *extent;
    int count;
    bool triangular;
    double madds, adding_madds; /* of the two stages */
} gs_bands;

gs_bands gs_hermitian_bands(gs_workspace *work, const gs_small *s, const gs_small *v,
                            const gs_small *sums);
gs_task gs_multiply_band;
/* Over the columns, in multiples of GS_PAD. */
gs_loop gs_add_bands;

#endif
