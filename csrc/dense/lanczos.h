/* A few leading eigenvectors of a large Hermitian matrix, in float64. */
#ifndef GS_LANCZOS_H
#define GS_LANCZOS_H

#include "dense/small.h"

/* Finds `count` vectors, as rows, whose residuals are within `tolerance` times the last value or
 * are mere rounding, and estimates count + 1 values. Then proves that no other eigenvalue lies
 * above *bound, which is below value number `kept`, counting from 1. That destroys the lower
 * triangle s.
 *
 * Gives GS_DECLINED if it fails in either, as it does where values are equal. */
gs_status gs_lanczos(gs_workspace *work, const gs_small *s, int count, int kept, double tolerance,
                     double *values, gs_small *z, double *bound);

#endif
