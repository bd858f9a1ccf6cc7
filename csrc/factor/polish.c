/* U becomes its polar factor U (U^H U)^(-1/2), the nearest orthonormal matrix. Its correction is
 * symmetric, like the Gram matrix's noise that it undoes, so S, Vh and R stay valid column by
 * column; the triangular correction of a Cholesky QR would not leave them so. */
#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/goals.h"
#include "factor/tall_factor.h"
#include "passes/product.h"
#include "passes/summary.h"
#include "policy.h"

/* Each step multiplies a small singular value by 3 / 2, and convergence is then quadratic. */
enum { MAX_STEPS = 60 };

/* Newton and Schulz: t += (I - t g t) t / 2, from a start that is not far above the answer. */
static gs_status inverse_root(gs_workspace *work, const gs_small *g, double norm,
                              const gs_small *t) {
    const int n = g->rows;
    double *norms = GS_ARRAY(work, double, n), size = 1;
    for (int i = 0; i < n; i++) t->hi[i * t->ld + i] = norm < 1.1 ? 1 : 1 / norm;
    for (int step = 0; size >= POLISHED_DEFECT; step++) {
        if (step == MAX_STEPS) return GS_NO_CONVERGENCE;
        const gs_small image = gs_small_new(work, n, n, g->parts, GS_FULL);
        const gs_small defect = gs_small_new(work, n, n, g->parts, GS_PLAIN);
        GS_CHECK_MEMORY(work);
        gs_set_identity(work, &defect);
        GS_TRY(gs_product_of(work, &image, g, t, (gs_how){.precision = GS_SLICED}));
        GS_TRY(gs_product_of(work, &defect, t, &image,
                             (gs_how){GS_SLICED, .subtract = true, .lower = true}));
        gs_small_free(work, &image);
        gs_reflect_lower(work, &defect, 1);
        gs_row_norms(work, &defect, NULL, norms);
        size = sqrt(work->context->kernels->squares(n, norms, NULL));
        gs_add_matrix(work, &defect, -0.5, &defect);
        GS_TRY(gs_update_rows(
            work, &defect, t,
            (gs_how){.precision = size < PLAIN_POLISH_DEFECT ? GS_PLAIN : GS_SLICED}));
        gs_small_free(work, &defect);
    }
    return GS_OK;
}

gs_status gs_polish_product(gs_workspace *work, const gs_summary *summary, bool forget, int k,
                            gs_product **product) {
    gs_hermitian h;
    GS_TRY(gs_read_summary(work, summary, NULL, NULL, &h));
    if (summary->centered || k < summary->lead) return GS_BAD_ARGUMENT;
    if (h.live < h.n) return GS_NO_CONVERGENCE;
    const gs_small g = gs_small_new(work, h.n, h.n, summary->type.parts, GS_FULL);
    const gs_small t = gs_small_new(work, h.n, h.n, summary->type.parts, GS_FULL);
    double *size = GS_ARRAY(work, double, h.n);
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h.n; j++) size[j] = ldexp(h.size[j], h.top);
    gs_read_gram(work, &h, size, &g);
    if (forget) gs_summary_forget_gram(summary);
    gs_reflect_lower(work, &g, 1);
    double square = 1;
    GS_TRY(gs_estimate_hermitian_norm(work, &g, &square));
    GS_TRY(inverse_root(work, &g, sqrt(square), &t));
    gs_small_free(work, &g);
    gs_scale_columns(work, &t, &t, size, 1, false);

    /* The later columns are orthonormal already, and stay as they are. */
    gs_product *own = NULL;
    const gs_status status = gs_make_product(
        work, &(gs_tall_factor){&h, &t, .k = h.n, .norm = fmax(sqrt(square), 1)}, &own);
    *product = status ? NULL : gs_widen_product(own, k);
    gs_product_free(own);
    return status ? status : *product ? GS_OK : GS_NO_MEMORY;
}

gs_status gs_polish(gs_context *context, const gs_summary *summary, int k, gs_product **product) {
    GS_IN_OWN_FP_MODE;
    gs_workspace work = {.context = context};
    return gs_finish(&work, gs_polish_product(&work, summary, false, k, product));
}
