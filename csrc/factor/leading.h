/* The leading triplets from the summary alone, where a bound on its noise allows that. */
#ifndef GS_LEADING_H
#define GS_LEADING_H

#include "factor/subspace.h"

/* What the summary's noise does to the subspace's triplets. A summary that is not on trial is
   always accepted. */
gs_verdict gs_judge_summary(const gs_subspace *subspace, const gs_job *job);

/* The status is GS_NEEDS_PRECISION if the summary is to blame for a failure, and GS_DECLINED if the
   whole spectrum has to be found instead. */
gs_status gs_leading_from_summary(gs_subspace *subspace, const gs_job *job, gs_spectrum *out);

#endif
