/* The Gram matrix of A times the basis is formed precisely from the summary, and factored like any
 * other. The residuals, and the gap below the subspace, show whether the basis was good enough. */
#include "factor/leading.h"

#include "dense/loops.h"
#include "dense/product.h"

/* A host that made a float64 summary by itself, and has no thin pass to offer, chose that
   precision. Its triplets rest on the test of the rows, as those of a well-conditioned matrix do.
 */
gs_verdict gs_judge_summary(const gs_subspace *subspace, const gs_job *job) {
    const gs_summary *summary = subspace->h->summary;
    const bool on_trial = gs_is_on_trial(summary, job->final);
    const bool chosen = job->no_thin_pass && gs_summary_precision(summary) == GS_DOUBLE;
    gs_verdict verdict = gs_judge_leading_noise(summary, &subspace->facts, on_trial && !chosen);
    verdict.accepted |= !on_trial;
    return verdict;
}

/* Row i of `image` is u^H A for the scaled columns, and becomes the residual A^H u - sigma v. */
static gs_residuals find_residuals(const gs_subspace *self, const gs_small *image,
                                   const double *values) {
    gs_residuals residuals = {0};
    gs_scale_columns(self->work, image, image, self->h->size, 1, false);
    for (int i = 0; i < self->facts.k; i++) {
        const gs_small v = gs_high_words(gs_small_rows(&self->basis, i, 1));
        gs_add_rows(self->work, image, i, -1, (gs_weights){(double[]){values[i], 0}, .plane = 1},
                    &v);
        const double norm = gs_row_norm(self->work, image, i, NULL);
        residuals.largest = fmax(residuals.largest, norm);
        residuals.all = hypot(residuals.all, norm);
    }
    return residuals;
}

gs_status gs_leading_from_summary(gs_subspace *self, const gs_job *job, gs_spectrum *out) {
    gs_workspace *work = self->work;
    const gs_product_precision precision = self->precision;
    const int size = self->basis.rows, parts = self->basis.parts;
    const gs_small image = gs_small_new(work, size, self->h->n, parts, precision);
    const gs_small gram = gs_small_new(work, size, size, parts, precision);
    gs_small w;
    GS_TRY(gs_refine_basis(self, precision, &w));
    GS_TRY(gs_times_gram(work, self->h, &w, precision, &image));
    GS_TRY(gs_product_of(work, &gram, &image, &w, (gs_how){precision, .adjoint_b = true}));

    gs_ritz ritz;
    GS_TRY(gs_solve_subspace(self, &gram, &ritz));
    self->basis = gs_high_words(self->basis);
    GS_TRY(gs_multiply_rows(work, &ritz.v, &self->basis, GS_PLAIN));
    GS_TRY(gs_multiply_rows(work, &ritz.w, &w, precision));
    GS_TRY(gs_multiply_rows(work, &ritz.w, &image, GS_PLAIN));

    const gs_verdict of_summary = gs_judge_summary(self, job);
    const gs_verdict of_basis =
        gs_judge_subspace(self->h->summary, &self->facts, find_residuals(self, &image, ritz.values),
                          precision, self->iterated);
    if (!of_summary.accepted) return GS_NEEDS_PRECISION;
    if (!of_basis.accepted) return GS_DECLINED;
    *out = gs_leading_spectrum(self, ritz.values, &w, of_summary.error + of_basis.error);
    return GS_OK;
}
