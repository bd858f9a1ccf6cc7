#include "factor/root.h"

#include <string.h>

#include "factor/jacobi.h"

/* From a start with the usual 1 / sqrt(n) of the leading vector, this leaves an estimate at
   most a fifth too small, and mostly a few per cent. */
enum { POWER_STEPS = 8 };
/* Rows this nearly orthogonal have norms within a few per cent of their singular values. */
static const double ESTIMATE_COSINE = 0.1;

/* The 2-norm of a, with its columns multiplied (or divided) by B's norms. */
static gs_status estimate_norm(gs_workspace *work, const gs_small *a, const double *norm,
                               bool divide, double *estimate) {
    const gs_kernels *kernels = work->context->kernels;
    const ptrdiff_t plane = a->plane, width = a->parts * plane;
    double *weight = gs_take(&work->arena, 3 * (size_t)width, sizeof(double));
    GS_CHECK_MEMORY(work);
    double *v = weight + width, *next = v + width;
    uint32_t noise = 1;
    for (ptrdiff_t at = 0; at < width; at++) {
        const ptrdiff_t j = at < plane ? at : at - plane;
        if (j < a->cols && norm[j] > 0) weight[at] = divide ? 1 / norm[j] : norm[j];
        const double start = gs_next_noise(&noise);
        next[at] = weight[at] > 0 ? start : 0;
    }
    /* Chance alone can miss a direction that involves few columns. The longest row cannot. */
    double longest = 0;
    for (int i = 0; i < a->rows; i++) {
        for (ptrdiff_t at = 0; at < width; at++) v[at] = a->hi[i * a->ld + at] * weight[at];
        longest = fmax(longest, kernels->dot(width, v, v));
    }
    double size = sqrt(kernels->dot(width, next, next));
    for (int step = 0; step < POWER_STEPS && size > 0; step++) {
        const double inverse = 1 / size;
        for (ptrdiff_t at = 0; at < width; at++) v[at] = next[at] * weight[at] * inverse;
        memset(next, 0, (size_t)width * sizeof(double));
        for (int i = 0; i < a->rows; i++) {
            const double *row = a->hi + i * a->ld;
            kernels->axpy(width, kernels->dot(width, row, v), row, next);
            if (a->parts == 1) continue;
            const double im =
                kernels->dot(plane, row, v + plane) - kernels->dot(plane, row + plane, v);
            kernels->axpy(plane, -im, row + plane, next);
            kernels->axpy(plane, im, row, next + plane);
        }
        for (ptrdiff_t at = 0; at < width; at++) next[at] *= weight[at];
        size = sqrt(kernels->dot(width, next, next));
    }
    *estimate = sqrt(fmax(size, longest));
    return GS_OK;
}

/* A centred matrix has one independent row fewer. */
static int largest_rank(const gs_root *root) {
    const int64_t rows = root->h.summary->rows - root->h.summary->centered;
    return rows < 0 ? 0 : rows < root->h.live ? (int)rows : root->h.live;
}

static gs_status factor(gs_workspace *work, gs_root *root, gs_pivoting pivoting, double tolerance,
                        bool plain, int *rank) {
    root->pivoting = pivoting;
    root->x.rows = root->y.rows = largest_rank(root);
    GS_TRY(gs_cholesky(work, &root->h, pivoting, tolerance, plain, &root->x, &root->y, rank));
    root->x.rows = root->y.rows = *rank;
    gs_condition *condition = &root->condition;
    GS_TRY(estimate_norm(work, &root->x, root->h.norm, true, &condition->norm));
    GS_TRY(estimate_norm(work, &root->y, root->h.norm, false, &condition->inverse));
    /* A unit-norm column shows that neither is below 1, where the rank is full. */
    *condition = (gs_condition){fmax(condition->norm, 1), fmax(condition->inverse, 1)};
    root->cond = condition->norm * condition->inverse;
    return GS_OK;
}

/* The ratio of x's extreme singular values, in terms of unit-norm columns. */
static gs_status measure_cond(gs_workspace *work, gs_root *root) {
    const gs_small x = gs_small_new(work, root->x.rows, root->x.cols, root->x.parts);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < x.rows; i++)
        for (ptrdiff_t at = i * x.ld; at < i * x.ld + x.parts * x.plane; at += x.plane)
            for (int j = 0; j < x.cols; j++)
                if (root->h.norm[j] > 0) x.hi[at + j] = root->x.hi[at + j] / root->h.norm[j];
    GS_TRY(gs_jacobi(work, &x, NULL, ESTIMATE_COSINE));
    double least = root->condition.norm;
    for (int i = 0; i < x.rows; i++) least = fmin(least, gs_row_norm(&x, i, NULL));
    root->cond = fmin(root->cond, root->condition.norm / least);
    return GS_OK;
}

static gs_status prepare(gs_workspace *work, const gs_summary *summary, double tolerance,
                         gs_root *root) {
    GS_TRY(gs_read_summary(work, summary, &root->h));
    const int n = root->h.n;
    root->tolerance = tolerance;
    root->count = summary->rows < n ? (int)summary->rows : n;
    root->x = gs_small_new(work, largest_rank(root), n, summary->type.parts);
    root->y = gs_small_new(work, largest_rank(root), n, summary->type.parts);
    GS_CHECK_MEMORY(work);
    return GS_OK;
}

gs_status gs_root_in_order(gs_workspace *work, const gs_summary *summary, gs_pivoting order,
                           double tolerance, bool plain, gs_root *root, int *dependent) {
    GS_TRY(prepare(work, summary, tolerance, root));
    return factor(work, root, order, tolerance, plain, dependent);
}

gs_status gs_find_root(gs_workspace *work, const gs_summary *summary, gs_pivoting wanted,
                       double tolerance, bool final, gs_root *root) {
    GS_TRY(prepare(work, summary, tolerance, root));
    int rank;
    /* A summary on trial is given up at the first sign that it is not enough. If it is enough for
       float32, so is a float64 factorisation. */
    const bool on_trial = !final && gs_summary_precision(summary) == GS_DOUBLE;
    const double least = on_trial ? gs_clear_direction(summary) : gs_safe_direction(tolerance);
    const gs_status status =
        factor(work, root, wanted, least, on_trial && summary->type.single, &rank);
    if (status && status != GS_RANK_DEFICIENT) return status;
    if (on_trial && (status || gs_gram_strain(summary, root->condition) > 1))
        return GS_NEEDS_PRECISION;
    /* In any other order, y's own errors grow as cond^2 too. They are not symmetric like the Gram
       matrix's noise, so a polish would turn them into a residual. */
    if (status || gs_needs_polish(summary, root->condition))
        GS_TRY(factor(work, root, GS_BY_ANGLE, tolerance, false, &rank));
    return rank < root->h.live ? measure_cond(work, root) : GS_OK;
}

void gs_describe_root(const gs_root *root, double error_bound, gs_info *info) {
    info->rank = root->x.rows;
    info->cond = root->cond;
    /* A value that was taken for zero is wholly wrong. */
    info->error_bound = root->h.clipped ? fmax(error_bound, 1) : error_bound;
    info->precision = gs_summary_precision(root->h.summary);
}
