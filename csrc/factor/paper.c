/* What the paper's methods share: Algorithm 1 before and after its eigensolver, and Cholesky QR. */
#include <float.h>

#include "factor/results.h"
#include "factor/tall_factor.h"
#include "passes/panel.h"

gs_precision gs_paper_precision(gs_method method, gs_type type) {
    return method == GS_CHOLESKY && !type.single ? GS_DOUBLE_DOUBLE : GS_DOUBLE;
}

static gs_status full_root(gs_workspace *work, const gs_summary *summary, gs_root *root,
                           gs_info *info) {
    const gs_status status = gs_root_in_order(
        work, summary, GS_IN_ORDER, gs_paper_rank_tolerance(summary), false, root, &info->rank);
    if (status && status != GS_RANK_DEFICIENT) return status;
    for (int j = 0; j < (status ? info->rank : root->h.n); j++)
        if (root->h.norm[j] == 0) {
            info->rank = j;
            return GS_RANK_DEFICIENT;
        }
    if (!status) gs_describe_root(root, gs_qr_bound(summary, root->condition), info);
    return status;
}

static gs_status write_gram(gs_workspace *work, const gs_summary *summary, double *gram, double *r,
                            int *exponent, gs_info *info) {
    gs_root root;
    GS_TRY(summary->type.parts == 1 ? full_root(work, summary, &root, info) : GS_BAD_ARGUMENT);
    const gs_hermitian *h = &root.h;
    /* Centring the exponents gives the squares the most room on both sides. */
    int bottom = h->top;
    for (int j = 0; j < h->n; j++) bottom = h->exponent[j] < bottom ? h->exponent[j] : bottom;
    *exponent = (h->top + bottom) / 2;
    for (int i = 0; i < h->n; i++)
        for (int j = 0; j < h->n; j++) {
            const int left = h->exponent[i] - *exponent, right = h->exponent[j] - *exponent;
            gram[(ptrdiff_t)i * h->n + j] = ldexp(gs_at(&h->gram, i, j).re.hi, left + right);
            r[(ptrdiff_t)i * h->n + j] = ldexp(gs_at(&root.x, i, j).re.hi, right);
        }
    return GS_OK;
}

gs_status gs_paper_gram(gs_context *context, const gs_summary *summary, double *gram, double *r,
                        int *exponent, gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, write_gram(&work, summary, gram, r, exponent, info));
}

/* The product with the adjoint of w, in the paper's plain arithmetic. */
static gs_status plain_product(gs_workspace *work, const gs_root *root, const gs_small *w,
                               gs_arithmetic arithmetic, gs_product **product) {
    GS_TRY(gs_make_product(work, root, w, NULL, w->rows, NULL, product));
    (*product)->arithmetic = arithmetic;
    (*product)->polish = false;
    return GS_OK;
}

static gs_status write_svd(gs_workspace *work, const gs_summary *summary, gs_method method,
                           int exponent, const double *values, const double *vectors,
                           const gs_matrix *s, const gs_matrix *vh, gs_product **product,
                           gs_info *info) {
    const gs_type type = summary->type;
    const int n = summary->lead, k = (int)s->cols;
    if (k > n || !gs_has_shape(s, 1, k, type, true) || !gs_has_shape(vh, k, n, type, true))
        return GS_BAD_ARGUMENT;
    for (int i = 0; i < n; i++)
        if (!(values[i] > 0 && values[i] <= DBL_MAX)) return GS_NO_CONVERGENCE;
    gs_root root = {.condition = {1, 1}};
    const gs_small w = gs_small_new(work, k, n, 1);
    GS_TRY(gs_read_summary(work, summary, &root.h));

    if (n)
        info->error_bound = gs_paper_bound(summary, method, info->cond, values[0] / values[n - 1]);
    GS_TRY(gs_write_values(type, n, values, exponent, s, info));
    for (int i = 0; i < k; i++)
        for (int j = 0; j < n; j++) gs_put(vh, i, j, 0, vectors[(ptrdiff_t)i * n + j]);
    gs_fix_signs(vh, NULL);
    if (!product) return GS_OK;
    /* W = V / sigma, from both as rounded to the working type. */
    for (int i = 0; i < k; i++) {
        int power;
        const double fraction = gs_rounded(type, frexp(values[i], &power));
        for (int j = 0; j < n; j++)
            w.hi[i * w.ld + j] =
                ldexp(gs_get(vh, i, j, 0) / fraction, root.h.exponent[j] - exponent - power);
    }
    if (gs_check_range(type, &w)) return GS_NO_CONVERGENCE;
    return plain_product(work, &root, &w, GS_WORKING, product);
}

gs_status gs_paper_svd(gs_context *context, const gs_summary *summary, gs_method method,
                       int exponent, const double *values, const double *vectors,
                       const gs_matrix *s, const gs_matrix *vh, gs_product **product,
                       gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(
        &work, write_svd(&work, summary, method, exponent, values, vectors, s, vh, product, info));
}

static gs_status write_qr(gs_workspace *work, const gs_summary *summary, const gs_matrix *r,
                          gs_product **product, gs_info *info) {
    gs_root root;
    GS_TRY(full_root(work, summary, &root, info));
    GS_TRY(gs_write_triangle(work, &root, NULL, r));
    if (!product) return GS_OK;
    gs_set_adjoint(&root.y, &root.x);
    GS_TRY(plain_product(work, &root, &root.y, GS_SOLVE, product));
    /* Any bias in the exponents has multiplied the matrix, as suits W; a divisor needs it undone
       twice. */
    const int bias = root.h.n ? (*product)->exponent[0] - root.h.exponent[0] : 0;
    for (ptrdiff_t at = 0; bias && at < (ptrdiff_t)(*product)->n * (*product)->k; at++)
        (*product)->hi[at] = ldexp((*product)->hi[at], -2 * bias);
    return GS_OK;
}

gs_status gs_paper_qr(gs_context *context, const gs_summary *summary, const gs_matrix *r,
                      gs_product **product, gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, write_qr(&work, summary, r, product, info));
}
