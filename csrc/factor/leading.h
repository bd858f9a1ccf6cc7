/* The leading triplets alone, straight from the Gram matrix. */
#ifndef GS_LEADING_H
#define GS_LEADING_H

#include "factor/spectrum.h"

typedef struct gs_subspace gs_subspace;

/* h must be in the summary's order. `norm` is ||B||. Finds the job's k triplets, or enough for its
 * fraction, and a bound on what the summary's noise and the eigensolver do to them.
 *
 * If they cannot be vouched for, the status is GS_NEEDS_PRECISION where a float64 summary is to
 * blame, and GS_DECLINED where the whole spectrum has to be found instead.
 *
 * A float64 summary may show the subspace well enough, but not the values in it. With `pending`,
 * that subspace is left there, and the triplets are due once a thin pass has given its Gram matrix.
 */
gs_status gs_find_leading(gs_workspace *work, const gs_hermitian *h, const gs_job *job, double norm,
                          gs_spectrum *out, gs_leading_errors *errors, gs_subspace **pending);
gs_status gs_prepare_subspace_pass(const gs_subspace *subspace, gs_product **transform);
gs_status gs_finish_subspace_pass(gs_subspace *subspace, const gs_summary *answer, gs_spectrum *out,
                                  gs_leading_errors *errors);

#endif
