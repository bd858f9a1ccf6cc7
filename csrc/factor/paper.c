/* What the paper's methods share: Algorithm 1 before and after its eigensolver, and Cholesky QR. */
#include <float.h>

#include "dense/loops.h"
#include "factor/goals.h"
#include "factor/results.h"
#include "factor/tall_factor.h"
#include "passes/panel.h"
#include "passes/product.h"

/* The root has full rank here, so its columns are in the summary's order. */
static gs_status full_root(gs_workspace *work, gs_root *root, gs_info *info) {
    const gs_summary *summary = root->h.summary;
    const gs_cholesky_rules rules = {GS_IN_ORDER, GS_FULL,
                                     .tolerance = gs_paper_rank_tolerance(summary)};
    const gs_status status = gs_root_by_rules(work, rules, root);
    if (status && status != GS_RANK_DEFICIENT) return status;
    info->rank = status ? root->near_dependent : root->h.n;
    for (int j = 0; j < root->h.n; j++)
        if (root->h.norm[j] == 0 && root->h.index[j] < info->rank) info->rank = root->h.index[j];
    if (info->rank < root->h.n) return GS_RANK_DEFICIENT;
    gs_describe_root(root, gs_qr_bound(summary, root->condition, root->gram_error, false), info);
    return GS_OK;
}

/* The product with the adjoint of w, in the paper's plain arithmetic. */
static gs_status plain_product(gs_workspace *work, const gs_root *root, const gs_small *w,
                               gs_arithmetic arithmetic, gs_product **product) {
    GS_TRY(gs_make_transform(work, &root->h, w, product));
    gs_set_arithmetic(*product, arithmetic);
    return GS_OK;
}

/* The values belong to A 2^-exponent. */
static gs_status call_solver(gs_workspace *work, const gs_job *job, const gs_root *root,
                             int *exponent, double *values, double *vectors) {
    const gs_hermitian *h = &root->h;
    const ptrdiff_t n = h->n;
    const gs_small lower = gs_small_new(work, h->n, h->n, 1, GS_PLAIN);
    double *gram = GS_ARRAY(work, double, n *n), *r = GS_ARRAY(work, double, n *n);
    GS_CHECK_MEMORY(work);
    gs_read_gram(work, h, NULL, &lower);
    /* Centring the exponents gives the squares the most room on both sides. */
    int bottom = h->top;
    for (int j = 0; j < n; j++) bottom = h->exponent[j] < bottom ? h->exponent[j] : bottom;
    *exponent = (h->top + bottom) / 2;
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) {
            const int left = h->exponent[i] - *exponent, right = h->exponent[j] - *exponent;
            gram[i * n + j] =
                ldexp(lower.hi[i > j ? i * lower.ld + j : j * lower.ld + i], left + right);
            r[i * n + j] = ldexp(gs_at(&root->x, i, j).re.hi, right);
        }
    GS_TRY(job->solver(job->host, h->n, gram, r, values, vectors));
    for (int i = 0; i < n; i++)
        if (!(values[i] > 0 && values[i] <= DBL_MAX)) return GS_NO_CONVERGENCE;
    return GS_OK;
}

static gs_status finish_svd(gs_workspace *work, const gs_outputs *outputs, const gs_root *root) {
    const gs_job *job = outputs->job;
    gs_results *results = outputs->results;
    const gs_type type = root->h.summary->type;
    const gs_matrix *vh = &results->vh;
    const int n = root->h.n, k = results->count = job->k ? job->k : n;
    if (k > n || !job->solver || !gs_has_shape(&results->s, 1, k, type, true) ||
        (vh->data ? !gs_has_shape(vh, k, n, type, true) : job->tall))
        return GS_BAD_ARGUMENT;
    const gs_small w = gs_small_new(work, k, n, 1, GS_PLAIN);
    double *values = GS_ARRAY(work, double, n), *vectors = GS_ARRAY(work, double, (ptrdiff_t)n *n);
    int exponent;
    GS_TRY(call_solver(work, job, root, &exponent, values, vectors));

    gs_info *info = &results->info;
    info->error_bound =
        gs_paper_bound(root->h.summary, job->method, info->cond, values[0] / values[n - 1]);
    GS_TRY(gs_write_values(type, &(gs_spectrum){.rank = n, .exponent = exponent, .values = values},
                           &results->s, info));
    if (!vh->data) return GS_OK;
    gs_write_rows(work, &(gs_small){k, n, 1, 0, n, vectors, NULL}, NULL, vh, 0);
    gs_fix_signs(work->context, vh, NULL);
    if (!job->tall) return GS_OK;
    /* W = V / sigma, from both as rounded to the working type. */
    for (int i = 0; i < k; i++) {
        int power;
        const double fraction = gs_rounded(type, frexp(values[i], &power));
        for (int j = 0; j < n; j++)
            w.hi[i * w.ld + j] =
                ldexp(gs_get(vh, i, j, 0) / fraction, root->h.exponent[j] - exponent - power);
    }
    if (gs_check_range(work, type, &w)) return GS_NO_CONVERGENCE;
    return plain_product(work, root, &w, GS_WORKING, outputs->product);
}

static gs_status finish_qr(gs_workspace *work, const gs_outputs *outputs, const gs_root *root) {
    GS_TRY(gs_write_triangle(work, root, NULL, &outputs->results->r));
    if (!outputs->job->tall) return GS_OK;
    gs_set_adjoint(work, &root->y, &root->x);
    GS_TRY(plain_product(work, root, &root->y, GS_SOLVE, outputs->product));
    /* Any bias in the exponents has multiplied the matrix, as suits W; a divisor needs it undone
       twice. */
    gs_product *product = *outputs->product;
    const int bias = product->exponent[0] - root->h.exponent[0];
    for (ptrdiff_t at = 0; bias && at < (ptrdiff_t)root->h.n * root->h.n; at++)
        product->hi[at] = ldexp(product->hi[at], -2 * bias);
    return GS_OK;
}

gs_status gs_finish_named(gs_workspace *work, const gs_outputs *outputs, gs_root *root) {
    if (root->h.summary->type.parts != 1 || root->h.summary->centered) return GS_BAD_ARGUMENT;
    GS_TRY(full_root(work, root, &outputs->results->info));
    return (outputs->job->goal == GS_QR ? finish_qr : finish_svd)(work, outputs, root);
}
