/* The leading triplets alone, straight from the Gram matrix. */
#ifndef GS_LEADING_H
#define GS_LEADING_H

#include "factor/spectrum.h"

/* h must be in the summary's order. `norm` is ||B||. Finds the job's k triplets, or enough for its
 * fraction, and a bound on what the summary's noise and the eigensolver do to them.
 *
 * If they cannot be vouched for, the status is GS_NEEDS_PRECISION where a float64 summary is to
 * blame, and GS_DECLINED where the whole spectrum has to be found instead. */
gs_status gs_find_leading(gs_workspace *work, const gs_hermitian *h, const gs_job *job, double norm,
                          gs_spectrum *out, gs_leading_errors *errors);

#endif
