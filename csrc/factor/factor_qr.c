#include "factor/householder.h"
#include "factor/results.h"
#include "factor/tall_factor.h"

static gs_status factor(gs_workspace *work, const gs_summary *summary, const gs_matrix *head,
                        const gs_matrix *r, gs_product **product, gs_info *info) {
    gs_root root;
    GS_TRY(gs_find_root(work, summary, GS_IN_ORDER, gs_rank_tolerance(summary), false, &root));
    int *source = NULL;
    if (root.pivoting != GS_IN_ORDER || root.x.rows < root.h.n) {
        source = gs_take(&work->arena, (size_t)root.count, sizeof(int));
        GS_CHECK_MEMORY(work);
        GS_TRY(gs_order_root(work, &root, source));
    }
    GS_TRY(gs_write_triangle(work, &root, source, r));
    gs_describe_root(&root, gs_qr_bound(summary, root.condition), info);
    return head ? gs_make_product(work, &root, &root.y, source, root.count, head, product) : GS_OK;
}

gs_status gs_factor_qr(gs_context *context, const gs_summary *summary, const gs_matrix *head,
                       const gs_matrix *r, gs_product **product, gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, factor(&work, summary, head, r, product, info));
}
