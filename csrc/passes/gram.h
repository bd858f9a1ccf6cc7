/* The form of the Gram pass that only the core uses. gramsvd.h has the usual one. */
#ifndef GS_GRAM_H
#define GS_GRAM_H

#include "kernels/kernels.h"

/* The float64 summary of Y, for real rows with no b and no centring. Y itself goes to `kept`,
   unless that is NULL. The summary is not checked: it may hold infinities and NaNs. */
gs_status gs_gram_preconditioned(gs_context *context, const gs_rows *rows,
                                 const gs_preconditioner *preconditioner, const gs_matrix *kept,
                                 gs_summary **summary);

#endif
