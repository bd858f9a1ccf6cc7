#include "dense/null_space.h"

#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "dense/reflectors.h"

gs_status gs_null_space(gs_workspace *work, const gs_small *a, int count, double limit,
                        gs_small *z) {
    *z = gs_small_new(work, count, a->cols, a->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_set_identity(work, z);
    GS_TRY(gs_triangularize(work, a, NULL));
    GS_TRY(gs_apply_reflectors(work, z, a, a->cols - a->rows + 1));
    /* Reflections that are all alike also err alike, and a row may pass through every one. */
    double defect = 0;
    if (limit > 0) GS_TRY(gs_estimate_defect(work, z, &defect));
    return defect > limit ? gs_orthonormalize(work, z, GS_SLICED) : GS_OK;
}
