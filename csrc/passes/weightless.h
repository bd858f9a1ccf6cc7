/* Rows of weight 0. They take no part in a summary, so no pass has checked their entries. */
#ifndef GS_WEIGHTLESS_H
#define GS_WEIGHTLESS_H

#include "gramsvd.h"

/* What a row holds. The values are flags. */
typedef enum { GS_ALL_FINITE, GS_HOLDS_NAN, GS_HOLDS_INFINITY } gs_row_state;

gs_row_state gs_inspect_row(const gs_matrix *a, int64_t i);
/* For each row of weight 0, sets whether it holds NaN. The other flags stay as they are. */
gs_status gs_find_nan_rows(gs_context *context, const gs_rows *rows, bool *holds_nan);

#endif
