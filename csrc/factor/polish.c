/* U becomes U (U^H U)^(-1/2), the nearest orthonormal matrix. Its correction is symmetric, like
 * the Gram matrix's noise that it undoes, so S, Vh and R stay valid column by column; the
 * triangular correction of a Cholesky QR would not leave them so. */
#include "factor/tall_factor.h"

/* Each step multiplies a small singular value by 3 / 2, and convergence is then quadratic. */
enum { MAX_STEPS = 60 };

/* Newton and Schulz: t += (I - t g t) t / 2, from a start below the answer. */
static gs_status inverse_root(gs_workspace *work, const gs_small *g, double norm,
                              const gs_small *t) {
    const gs_small spare = gs_small_new(work, g->rows, g->rows, g->parts);
    const gs_small defect = gs_small_new(work, g->rows, g->rows, g->parts);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < g->rows; i++) t->hi[i * t->ld + i] = 1 / norm;
    for (int step = 0; step < MAX_STEPS; step++) {
        gs_clear(&spare);
        gs_set_identity(&defect);
        GS_TRY(gs_add_product(work, &spare, 1, g, t));
        GS_TRY(gs_add_product(work, &defect, -1, t, &spare));
        double size = 0;
        for (int i = 0; i < g->rows; i++) {
            size = hypot(size, gs_row_norm(&defect, i, NULL));
            gs_copy_row(&spare, i, t, i);
            gs_scale_row(work, &spare, i, gs_real(dd_of(0.5)));
        }
        GS_TRY(gs_add_product(work, t, 1, &defect, &spare));
        if (size * size < 0x1p-56) return GS_OK;
    }
    return GS_NO_CONVERGENCE;
}

static gs_status factor(gs_workspace *work, const gs_summary *summary, gs_product **product) {
    gs_root root;
    GS_TRY(gs_find_root(work, summary, GS_IN_ORDER, gs_rank_tolerance(summary), true, &root));
    const gs_hermitian *h = &root.h;
    if (root.x.rows < h->n) return GS_NO_CONVERGENCE;
    const gs_small g = gs_small_new(work, h->n, h->n, h->gram.parts);
    const gs_small t = gs_small_new(work, h->n, h->n, h->gram.parts);
    GS_CHECK_MEMORY(work);

    double widest = 0;
    for (int i = 0; i < h->n; i++) {
        widest = fmax(widest, ldexp(h->norm[i], h->exponent[i]));
        for (int j = 0; j < h->n; j++)
            gs_set(&g, i, j, gs_ldexp(gs_at(&h->gram, i, j), h->exponent[i] + h->exponent[j]));
    }
    GS_TRY(inverse_root(work, &g, widest * root.condition.norm, &t));
    for (int i = 0; i < h->n; i++)
        for (int j = 0; j < h->n; j++) gs_set(&t, i, j, gs_ldexp(gs_at(&t, i, j), h->exponent[j]));
    GS_TRY(gs_make_product(work, &root, &t, NULL, h->n, NULL, product));
    (*product)->polish = false;
    return GS_OK;
}

gs_status gs_factor_polish(gs_context *context, const gs_summary *summary, gs_product **product) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, factor(&work, summary, product));
}
