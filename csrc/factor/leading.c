/* A float64 eigensolver gives a subspace, with a few vectors to spare. The Gram matrix of A times
 * that basis is then formed precisely, and factored like any other (Rayleigh and Ritz). Residuals,
 * and the gap below the subspace, show whether that was enough. */
#include "factor/leading.h"

#include "dense/eigen.h"
#include "dense/lanczos.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/results.h"
#include "factor/tall_factor.h"
#include "passes/product.h"

struct gs_subspace {
    gs_workspace *work;
    const gs_hermitian *h;
    gs_type type;
    int k, size;     /* of the subspace */
    double *squares; /* the eigenvalues, over 2^(2 top) */
    double below;    /* the largest outside the subspace */
    bool iterated;
    dd trace;
    gs_product_precision precision;
    gs_small basis, scaled,
        image;      /* the basis for A's scaled columns, and that times their Gram matrix */
    gs_small gram;  /* in the basis */
    gs_small lower; /* of the scaled columns */
    double norm, rest_limit;
};

static gs_status reduce(gs_subspace *self, const gs_small *g, double fraction) {
    gs_workspace *work = self->work;
    gs_tridiagonal t;
    GS_TRY(gs_tridiagonalize(work, g, &t));
    if (fraction > 0) {
        GS_TRY(gs_solve_tridiagonal(work, &t, 0, self->squares, &self->basis));
        gs_small_free(work, &self->basis);
        double sum = 0;
        for (self->k = 1; self->k <= t.n && sum <= fraction * self->trace.hi; self->k++)
            sum += self->squares[self->k - 1];
    }
    if (!(self->size = gs_subspace_size(self->k, self->h->most_rank))) return GS_DECLINED;
    GS_TRY(gs_eigenvectors(work, &t, self->size, self->squares, &self->basis));
    self->below = self->squares[self->size];
    return GS_OK;
}

static gs_status find_basis(gs_subspace *self, const gs_job *job) {
    gs_workspace *work = self->work;
    const gs_hermitian *h = self->h;
    const gs_small g = gs_small_new(work, h->n, h->n, self->type.parts, GS_PLAIN);
    double *size = GS_ARRAY(work, double, h->n);
    self->squares = GS_ARRAY(work, double, h->n);
    GS_CHECK_MEMORY(work);
    /* What is smaller could only make subnormal numbers. */
    for (int i = 0; i < h->n; i++) size[i] = h->size[i] > 0x1p-200 ? h->size[i] : 0;
    for (int i = 0; i < h->n; i++)
        self->trace =
            dd_add(self->trace, dd_mul(dd_mul(h->square[i], dd_of(h->size[i])), dd_of(h->size[i])));
    self->size = (self->k = job->k) + 2;
    gs_status status = GS_DECLINED;
    if (job->fraction == 0 && h->most_rank >= ITERATED_COLUMNS &&
        ITERATED_SHARE * self->size <= h->most_rank) {
        gs_read_gram(work, h, size, &g);
        status = gs_lanczos(work, &g, self->size, self->k, gs_roundoff(self->type) / 4,
                            self->squares, &self->basis, &self->below);
        self->iterated = !status;
    }
    if (status == GS_DECLINED || status == GS_NO_CONVERGENCE) {
        gs_read_gram(work, h, size, &g);
        status = reduce(self, &g, job->fraction);
    }
    gs_small_free(work, &g);
    return status;
}

static gs_status project(gs_subspace *self) {
    gs_workspace *work = self->work;
    const gs_hermitian *h = self->h;
    const int n = h->n, size = self->size, parts = self->type.parts;
    const gs_product_precision precision = self->precision;
    GS_TRY(gs_orthonormalize(work, &self->basis, precision));
    self->scaled = gs_small_new(work, size, n, parts, precision);
    self->image = gs_small_new(work, size, n, parts, precision);
    self->gram = gs_small_new(work, size, size, parts, precision);
    GS_CHECK_MEMORY(work);
    gs_scale_columns(work, &self->scaled, &self->basis, h->size, 1, h->scaled);
    GS_TRY(gs_times_gram(work, h, &self->scaled, precision, &self->image, &self->lower));
    return gs_product_of(work, &self->gram, &self->image, &self->scaled,
                         (gs_how){precision, .adjoint_b = true});
}

/* Leaves all the subspace's triplets in `out`, and their residuals in the image. `of_summary` is
   what the summary's own noise does to them. */
static gs_status solve_small(gs_subspace *self, const gs_summary *summary, gs_spectrum *out,
                             double *of_summary) {
    gs_workspace *work = self->work;
    gs_root root = {0};
    gs_spectrum small;
    GS_TRY(gs_read_summary(work, summary, NULL, NULL, &root.h));
    GS_TRY(
        gs_find_root(work, (gs_root_options){GS_FOR_SOLUTION, GS_BY_SCALE, .final = true}, &root));
    GS_TRY(gs_find_spectrum(work, &root, (gs_spectrum_options){.with_w = true}, &small));
    const int size = self->size, parts = self->type.parts;
    if (small.rank < size) return GS_DECLINED;
    *of_summary =
        gs_subspace_pass_error(summary, root.condition, self->h->summary, self->h->scaled);
    const gs_small v = gs_small_new(work, size, size, parts, GS_PLAIN);
    const gs_small w = gs_small_new(work, size, size, parts, GS_FULL);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < size; i++) {
        for (int j = 0; j < size; j++) {
            gs_set(&v, i, root.h.index[j], gs_at(&small.vh, i, j));
            gs_set(&w, i, root.h.index[j], gs_ldexp(gs_at(&small.w, i, j), -root.h.exponent[j]));
        }
        small.values[i] = ldexp(small.values[i], small.exponent);
    }
    *out = (gs_spectrum){self->h,      size, self->h->top, small.values, gs_high_words(self->basis),
                         self->scaled, 0};
    GS_TRY(gs_multiply_rows(work, &v, &out->vh, GS_PLAIN));
    GS_TRY(gs_multiply_rows(work, &w, &out->w, self->precision));
    GS_TRY(gs_multiply_rows(work, &w, &self->image, GS_PLAIN));
    /* Row i is then A^H u - sigma v. */
    gs_scale_columns(work, &self->image, &self->image, self->h->size, 1, false);
    for (int i = 0; i < size; i++) {
        const gs_small row = gs_small_rows(&out->vh, i, 1);
        gs_add_rows(work, &self->image, i, -1,
                    (gs_weights){(double[]){small.values[i], 0}, .plane = 1}, &row);
    }
    return GS_OK;
}

/* The root of the sum of |G_ij|^2 t_i t_j, where t_j is column j's part in the subspace: how noise
   in proportion to each entry of the Gram matrix adds up there. */
static gs_status find_entrywise_growth(const gs_subspace *self, const gs_small *w,
                                       double *entrywise_growth) {
    const gs_hermitian *h = self->h;
    double *root = GS_ARRAY(self->work, double, h->n), *norms = GS_ARRAY(self->work, double, h->n),
           sum = 0;
    GS_CHECK_MEMORY(self->work);
    gs_add_column_squares(self->work, w, root);
    for (int j = 0; j < h->n; j++) root[j] = sqrt(root[j]);
    gs_row_norms(self->work, &self->lower, root, norms);
    for (int i = 0; i < h->n; i++) sum += 2 * (root[i] * norms[i]) * (root[i] * norms[i]);
    *entrywise_growth = sqrt(sum);
    return GS_OK;
}

static gs_status measure(const gs_subspace *self, gs_spectrum *out, gs_leading_errors *errors) {
    const gs_hermitian *h = self->h;
    gs_leading_facts facts = {.n = h->n,
                              .k = self->k,
                              .norm = self->norm,
                              .widest = gs_widest_column(h),
                              .precision = self->precision,
                              .trace = self->trace.hi,
                              .first = out->values[0],
                              .last = out->values[self->k - 1],
                              .iterated = self->iterated,
                              .below = self->below};
    GS_TRY(gs_estimate_norm(self->work, &out->w, h->norm, &facts.growth));
    GS_TRY(find_entrywise_growth(self, &out->w, &facts.entrywise_growth));
    dd rest = self->trace;
    double spare = 0;
    for (int i = 0; i < self->size; i++) {
        const double residual = gs_row_norm(self->work, &self->image, i, NULL);
        rest = dd_sub(rest, gs_at(&self->gram, i, i).re);
        if (i >= self->k) spare += out->values[i] * out->values[i];
        if (i < self->k) facts.residual = fmax(facts.residual, residual);
        if (i < self->k) facts.all_residuals = hypot(facts.all_residuals, residual);
    }
    out->rank = out->vh.rows = out->w.rows = self->k;
    facts.rest = out->rest = sqrt(fmax(rest.hi, 0) + spare);
    *errors = gs_judge_leading(h->summary, &facts);
    return GS_OK;
}

static gs_status judge(const gs_subspace *self, const gs_leading_errors *errors, bool on_trial) {
    const double spare = gs_spare_error(self->type, self->h->n);
    if (on_trial && !(errors->gram <= spare && errors->gram_rest <= self->rest_limit))
        return GS_NEEDS_PRECISION;
    return errors->subspace <= spare / 2 && errors->residual_share <= 1 &&
                   errors->subspace_rest <= self->rest_limit
               ? GS_OK
               : GS_DECLINED;
}

/* A copy with matrices of its own, since solve_small rotates them. */
static gs_subspace *set_aside(const gs_subspace *self) {
    gs_subspace *copy = GS_ARRAY(self->work, gs_subspace, 1);
    if (!copy) return NULL;
    *copy = *self;
    gs_small *matrices[] = {&copy->basis, &copy->scaled, &copy->image};
    for (int i = 0; i < 3; i++) {
        const gs_small old = *matrices[i];
        *matrices[i] =
            gs_small_new(self->work, old.rows, old.cols, old.parts, old.lo ? GS_FULL : GS_PLAIN);
        if (!self->work->failed) gs_copy(self->work, matrices[i], &old);
    }
    return copy;
}

gs_status gs_find_leading(gs_workspace *work, const gs_hermitian *h, const gs_job *job, double norm,
                          gs_spectrum *out, gs_leading_errors *errors, gs_subspace **pending) {
    const gs_type type = h->summary->type;
    const bool with_rest = job->rest || job->fraction > 0 || (job->truncates && job->max_error > 0);
    const bool on_trial = !job->final && gs_summary_precision(h->summary) == GS_DOUBLE;
    const double spare = gs_spare_error(type, h->n);
    gs_subspace self = {work, h, type, .norm = norm,
                        .rest_limit = with_rest ? spare : ROUGH_REST_ERROR};
    GS_TRY(find_basis(&self, job));
    double rest = self.trace.hi, unused;
    for (int i = 0; i < self.k; i++) rest -= self.squares[i];
    if (!gs_subspace_precision(type, self.squares[0], self.squares[self.size - 1],
                               rest / self.trace.hi * (self.rest_limit / spare), &self.precision))
        return GS_DECLINED;
    GS_TRY(project(&self));
    gs_subspace *copy = pending && on_trial ? set_aside(&self) : NULL;
    GS_CHECK_MEMORY(work);
    gs_summary *summary = gs_summarize_gram(work, h->summary, &self.gram, NULL, NULL);
    const gs_status status = summary ? solve_small(&self, summary, out, &unused) : GS_NO_MEMORY;
    gs_summary_free(summary);
    GS_TRY(status);
    GS_TRY(measure(&self, out, errors));
    gs_leading_errors after_pass = *errors;
    after_pass.gram = 2 * errors->across;
    if (copy && errors->gram > spare && judge(&self, &after_pass, true) == GS_OK) {
        *pending = copy;
        return GS_OK;
    }
    gs_small_free(work, &self.lower);
    return judge(&self, errors, on_trial);
}

gs_status gs_prepare_subspace_pass(const gs_subspace *self, gs_product **transform) {
    GS_TRY(gs_make_transform(self->work, self->h, &self->scaled, transform));
    gs_set_arithmetic(*transform, GS_TWO_SLICES);
    return GS_OK;
}

gs_status gs_finish_subspace_pass(gs_subspace *self, const gs_summary *answer, gs_spectrum *out,
                                  gs_leading_errors *errors) {
    if (answer->lead != self->size * self->type.parts) return GS_BAD_ARGUMENT;
    double within;
    gs_status status = solve_small(self, answer, out, &within);
    if (!status) status = measure(self, out, errors);
    if (!status) errors->gram = within + errors->across;
    if (!status) status = judge(self, errors, true);
    return status == GS_DECLINED ? GS_NEEDS_PRECISION : status;
}
