/* Makes a float64 summary agree with what a thin pass has measured, for a host that keeps the
 * summary in order to add more rows to it. See (9) in docs/analysis.md. */
#ifndef GS_AMENDMENT_H
#define GS_AMENDMENT_H

#include "factor/subspace.h"

/* The pass formed Y = A w^H for the subspace. `defect` is the lower triangle of Y^H Y - I, and the
   measured trace is larger than the summary's by `trace_change`. The summary is changed in place,
   unless it is complex or deflated, or its likely noise is harmless as it is. */
gs_status gs_amend_summary(const gs_subspace *subspace, const gs_small *w, const gs_small *defect,
                           double trace_change);

#endif
