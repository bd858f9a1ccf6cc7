/* The Gram pass. */
#ifndef GS_GRAM_H
#define GS_GRAM_H

#include "kernels/kernels.h"

/* The request's precision is taken as it stands. The summary may be more precise than that. A
   thin pass leaves the columns of Y that are not crossed in `kept`, unless that is NULL. */
gs_status gs_gram(gs_context *context, const gs_rows *rows, const gs_request *request,
                  const gs_matrix *kept, gs_summary **summary);

/* The float64 summary of Y, which is weighted and centred as the rows are. Y itself goes to `kept`,
   unless that is NULL. The summary is not checked: it may hold infinities and NaNs. */
gs_status gs_gram_preconditioned(gs_context *context, const gs_rows *rows,
                                 const gs_preconditioner *preconditioner, const gs_matrix *kept,
                                 gs_summary **summary);

#endif
