/* Let G be the summary's Gram matrix and C = w G, which is about Y^H A. G is the sum of C^H C, its
 * part for the leading triplets, and of the rest. The amended matrix is
 *
 *     G + C^H E C + d (G - C^H C),      where E = Y^H Y - w G w^H.
 *
 * The first correction gives the subspace its measured values, and the second gives the rest its
 * measured norm. Both are relative to G, so a missing direction stays missing. */
#include "factor/amendment.h"

#include "dense/loops.h"
#include "dense/product.h"
#include "passes/summary.h"

typedef struct {
    const gs_hermitian *h;
    const gs_small *change; /* C^H (E - d I) C */
    double share;           /* d */
} amendment;

static void amend_rows(void *job, int first, int end) {
    const amendment *self = job;
    const gs_summary *summary = self->h->summary;
    const double *factor = self->h->factor;
    for (int i = first; i < end; i++)
        for (int j = 0; j <= i; j++) {
            if (factor[i] == 0 || factor[j] == 0) continue; /* A column of zeros stays so. */
            const ptrdiff_t at = i * summary->ld + j;
            const double change = self->change->hi[i * self->change->ld + j];
            const dd entry =
                dd_add(gs_summary_at(summary, at),
                       dd_of(self->share * summary->hi[at] + change / factor[i] / factor[j]));
            summary->hi[at] = entry.hi;
            summary->lo[at] = entry.lo;
        }
}

gs_status gs_amend_summary(const gs_subspace *subspace, const gs_small *w, const gs_small *defect,
                           double trace_change) {
    gs_workspace *work = subspace->work;
    const gs_hermitian *h = subspace->h;
    if (w->parts == 2 || h->deflated ||
        gs_judge_leading_noise(h->summary, &subspace->facts, false).accepted)
        return GS_OK;
    const int size = w->rows;
    const gs_small c = gs_small_new(work, size, h->n, 1, GS_SLICED);
    const gs_small e = gs_small_new(work, size, size, 1, GS_SLICED);
    const gs_small ec = gs_small_new(work, size, h->n, 1, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_times_gram(work, h, w, GS_SLICED, &c));
    GS_TRY(gs_product_of(work, &e, &c, w, (gs_how){GS_SLICED, .adjoint_b = true}));
    double rest_change = trace_change;
    for (int i = 0; i < size; i++) {
        for (int j = 0; j <= i; j++) {
            const dd measured = dd_add(dd_of(i == j), gs_at(defect, i, j).re);
            gs_set(&e, i, j, gs_real(dd_sub(measured, gs_at(&e, i, j).re)));
        }
        rest_change -= e.hi[i * e.ld + i] * subspace->squares[i];
    }
    double outside = subspace->facts.rest;
    for (int i = subspace->facts.k; i < size; i++) outside -= subspace->squares[i];
    const double share = gs_may_amend_rest(rest_change, outside) ? rest_change / outside : 0;
    for (int i = 0; i < size; i++) e.hi[i * e.ld + i] -= share;

    const gs_small plain_c = gs_high_words(c), plain_e = gs_high_words(e);
    const gs_small change = gs_small_new(work, h->n, h->n, 1, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_reflect_lower(work, &plain_e, 1);
    GS_TRY(gs_product_of(work, &ec, &plain_e, &plain_c, (gs_how){.precision = GS_PLAIN}));
    GS_TRY(gs_product_of(work, &change, &plain_c, &ec, (gs_how){.adjoint_a = true, .lower = true}));
    gs_for_rows(work, &change, GS_SCALAR_MADDS, amend_rows, &(amendment){h, &change, share});
    gs_small_free(work, &change);
    return GS_OK;
}
