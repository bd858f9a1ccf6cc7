/* Cholesky QR: R is the root, and Q = A R^-1. */
#include "factor/goals.h"
#include "factor/householder.h"
#include "factor/results.h"
#include "factor/tall_factor.h"

/* Makes the root triangular in A's own order. `source` stays NULL if it is so already. */
static gs_status restore_order(gs_workspace *work, gs_root *root, int **source) {
    if (root->pivoting == GS_IN_ORDER && root->x.rows == root->h.n) return GS_OK;
    *source = GS_ARRAY(work, int, root->count);
    GS_CHECK_MEMORY(work);
    return gs_order_root(work, root, *source);
}

static gs_status make_q(gs_workspace *work, const gs_root *root, const int *source,
                        const gs_rows *head, gs_product **product) {
    return gs_make_product(work,
                           &(gs_tall_factor){&root->h, &root->y, source, root->count,
                                             root->condition.norm, .head = head},
                           product);
}

gs_status gs_reorthogonalize(gs_workspace *work, const gs_summary *of_u, const gs_rows *head,
                             gs_product **product) {
    gs_root root = {0};
    int *source = NULL;
    GS_TRY(gs_read_summary(work, of_u, NULL, NULL, &root.h));
    GS_TRY(gs_find_root(work,
                        (gs_root_options){GS_FOR_SOLUTION, GS_IN_ORDER, .final = true,
                                          .tolerance = LEAST_PLAIN_DIRECTION},
                        &root));
    GS_TRY(restore_order(work, &root, &source));
    return make_q(work, &root, source, head, product);
}

gs_status gs_finish_qr(gs_workspace *work, const gs_outputs *outputs, gs_root *root) {
    const gs_hermitian *h = &root->h;
    int *source = NULL;
    GS_TRY(restore_order(work, root, &source));
    GS_TRY(gs_write_triangle(work, root, source, &outputs->results->r));
    gs_describe_root(root, gs_qr_bound(h->summary, root->condition, root->gram_error, false),
                     &outputs->results->info);
    if (!outputs->job->tall) return GS_OK;
    GS_TRY(make_q(work, root, source, outputs->head, outputs->product));
    (*outputs->product)->polish = gs_needs_polish(h->summary, root->condition.inverse_norm);
    return GS_OK;
}
