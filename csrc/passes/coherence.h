/* The test that a float64 Gram pass makes of all its rows, for roundings that do not cancel. It
 * decides only the last digits of a well-conditioned result: see Assumption A in docs/analysis.md.
 */
#ifndef GS_COHERENCE_H
#define GS_COHERENCE_H

#include "gramsvd.h"

/* For each column, the sums of kernels/coherence.h. */
typedef struct {
    double *absorbed, *repeated;
} gs_coherent_terms;

/* What those terms add to the noise of a block's summary, whose mean has not been removed yet.
   With no test, that is the worst case. */
double gs_judge_coherence(const gs_summary *summary, const gs_request *request,
                          gs_coherent_terms terms);

#endif
