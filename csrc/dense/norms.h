/* Estimates of norms in float64: of 2-norms by the power method, and of others by probes. */
#ifndef GS_NORMS_H
#define GS_NORMS_H

#include "dense/small.h"

/* A fixed stream of numbers in [-1, 1), to start a power iteration from. */
static inline double gs_next_noise(uint32_t *state) {
    *state = *state * 1664525u + 1013904223u;
    return (double)(*state >> 8) * 0x1p-23 - 1;
}

/* Fills the few rows of `probes` with random combinations of a's rows, or with a's rows themselves
   if it has room. Any linear map then gives the probes a Frobenius norm that, times *gain,
   estimates what it gives a. The estimate is exact if one row of a accounts for all of it. */
gs_status gs_draw_probes(gs_workspace *work, const gs_small *a, const gs_small *probes,
                         double *gain);

/* These estimates are at most a fifth too small, and mostly a few per cent. */
gs_status gs_estimate_hermitian_norm(gs_workspace *work, const gs_small *s, double *estimate);
/* Column j of a counts as multiplied by weight[j]. */
gs_status gs_estimate_norm(gs_workspace *work, const gs_small *a, const double *weight,
                           double *estimate);
/* Gives a rough estimate of the norm of z z^H - I. */
gs_status gs_estimate_defect(gs_workspace *work, const gs_small *z, double *estimate);
/* Estimates the norm of the inverse of a plain triangle, whose rows are zero from the diagonal to
   the next multiple of GS_PAD. */
gs_status gs_estimate_solve_norm(gs_workspace *work, const gs_small *t, bool lower,
                                 double *estimate);
/* Estimates the norm of the pseudo-inverse of a plain matrix with independent rows, which it
 * destroys. */
gs_status gs_estimate_inverse_norm(gs_workspace *work, const gs_small *a, double *estimate);

#endif
