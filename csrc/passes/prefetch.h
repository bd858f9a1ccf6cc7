/* Lists of the cache lines in a panel, made once a pass. Every panel has the same shape, so one
 * list of offsets serves them all, whatever the layout. */
#ifndef GS_PREFETCH_H
#define GS_PREFETCH_H

#include "kernels/kernels.h"
#include "runtime/memory.h"

typedef struct {
    const gs_matrix *matrix[2];
    ptrdiff_t *offset[2];
    int64_t length;
    int height;
    int64_t rate;
} gs_lookahead;

/* Plans to fetch `height` rows of `source` and of `target` (which may be NULL) during `madds`
   multiply-adds. */
gs_lookahead gs_plan_lookahead(gs_workspace *work, const gs_matrix *source, const gs_matrix *target,
                               int height, double madds);
/* The request for the panel that starts at `row`; an idle one if that is not a whole panel. */
gs_prefetch gs_look_ahead(const gs_lookahead *plan, int64_t row);

#endif
