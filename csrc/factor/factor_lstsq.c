/* Least squares from the summary of [A b]. With Q = A w^H, the fit is Q c for c = w A^H b. Each
 * right-hand side is a row here, so c and x appear as their adjoints. */
#include "factor/householder.h"
#include "factor/results.h"
#include "factor/spectrum.h"

typedef struct {
    gs_root root;
    gs_spectrum spectrum;
    int rank;
    gs_small c, x;
    /* x is in terms of A times 2^-spectrum.exponent, and not of A's scaled columns. */
    bool from_vh;
} problem;

static gs_status find_values(gs_workspace *work, const gs_summary *summary, problem *self) {
    GS_TRY(
        gs_find_root(work, summary, GS_BY_SCALE, gs_rank_tolerance(summary), false, &self->root));
    GS_TRY(gs_grade_root(work, &self->root, false));
    const bool refine = gs_needs_refinement(summary->type, self->root.condition);
    return gs_find_spectrum(work, &self->root, false, refine, &self->spectrum);
}

static gs_status find_rank(gs_workspace *work, const gs_summary *summary, double rcond,
                           problem *self) {
    const double tolerance = gs_lstsq_rank_tolerance(summary);
    const bool doubtful = self->root.x.rows < self->root.h.live ||
                          gs_safe_direction(tolerance) * self->root.condition.inverse > 1;
    if (rcond < 0 && doubtful) {
        GS_TRY(gs_find_root(work, summary, GS_BY_SCALE, tolerance, true, &self->root));
        GS_TRY(gs_grade_root(work, &self->root, true));
    }
    const double *values = self->spectrum.values;
    self->rank = self->root.x.rows;
    while (rcond >= 0 && self->rank && values[self->rank - 1] <= rcond * values[0]) self->rank--;
    return GS_OK;
}

static gs_status solve(gs_workspace *work, problem *self) {
    const gs_hermitian *h = &self->root.h;
    const int p = h->width - h->n, parts = h->gram.parts;
    gs_small w = self->root.y;
    if (self->rank < h->live) {
        GS_TRY(gs_find_spectrum(work, &self->root, true, true, &self->spectrum));
        w = gs_small_rows(&self->spectrum.w, 0, self->rank);
    }
    /* With dependent columns, w uses only some of them; the shortest solution needs V. */
    self->from_vh = self->root.x.rows < h->live;
    gs_small basis = w;
    if (self->from_vh) {
        basis = gs_small_rows(&self->spectrum.vh, 0, self->rank);
        for (int i = 0; i < self->rank; i++)
            gs_scale_row(work, &basis, i,
                         gs_real(dd_div(dd_of(1), dd_of(self->spectrum.values[i]))));
    }
    const gs_small cross = gs_small_rows(&h->gram, h->n, p);
    const gs_small columns = gs_small_new(work, h->n, self->rank, parts);
    self->c = gs_small_new(work, p, self->rank, parts);
    self->x = gs_small_new(work, p, h->n, parts);
    GS_CHECK_MEMORY(work);
    gs_set_adjoint(&columns, &w);
    GS_TRY(gs_add_product(work, &self->c, 1, &cross, &columns));
    return gs_add_product(work, &self->x, 1, &self->c, &basis);
}

static double squared_residual(const problem *self, int side) {
    dd rest = self->root.h.square[self->root.h.n + side];
    for (int i = 0; i < self->rank; i++) rest = dd_sub(rest, gs_abs2_dd(gs_at(&self->c, side, i)));
    return fmax(rest.hi, 0);
}

static gs_status unscale(const problem *self, const gs_small *x, const gs_small *residuals) {
    const gs_hermitian *h = &self->root.h;
    for (int side = 0; side < self->x.rows; side++) {
        const double square = squared_residual(self, side);
        if (gs_summary_precision(h->summary) == GS_DOUBLE &&
            !gs_solution_is_clear(h->summary, self->root.condition, h->norm[h->n + side],
                                  gs_row_norm(&self->x, side, h->norm), sqrt(square)))
            return GS_NEEDS_PRECISION;
        const int exponent = h->exponent[h->n + side];
        for (int j = 0; j < h->n; j++)
            gs_set(x, j, side,
                   gs_ldexp(gs_conj(gs_at(&self->x, side, j)),
                            exponent - (self->from_vh ? self->spectrum.exponent : h->exponent[j])));
        /* NumPy reports residuals only for an overdetermined problem of full rank. */
        if (self->rank == h->n && h->summary->rows > h->n)
            residuals->hi[side] = ldexp(square, 2 * exponent);
    }
    GS_TRY(gs_check_range(h->summary->type, x));
    return gs_check_range(h->summary->type, residuals);
}

static gs_status factor(gs_workspace *work, const gs_summary *summary, double rcond,
                        const gs_matrix *x, const gs_matrix *residuals, const gs_matrix *s,
                        int *rank, gs_info *info) {
    const gs_type type = summary->type;
    const int n = summary->lead / type.parts, p = summary->width / type.parts - n;
    if (!gs_has_shape(x, n, p, type, false) || !gs_has_shape(residuals, 1, p, type, true) ||
        !gs_has_shape(s, 1, summary->rows < n ? summary->rows : n, type, true))
        return GS_BAD_ARGUMENT;

    problem self;
    GS_TRY(find_values(work, summary, &self));
    const gs_spectrum all = self.spectrum;
    gs_describe_root(&self.root, gs_svd_bound(summary, self.root.condition), info);
    GS_TRY(find_rank(work, summary, rcond, &self));
    GS_TRY(solve(work, &self));

    const gs_small solution = gs_small_new(work, n, p, type.parts);
    const gs_small squares = gs_small_new(work, 1, p, 1);
    GS_CHECK_MEMORY(work);
    GS_TRY(unscale(&self, &solution, &squares));
    GS_TRY(gs_write_values(type, all.rank, all.values, all.exponent, s, info));
    gs_write_rows(&solution, x, 0);
    gs_write_rows(&squares, residuals, 0);
    *rank = self.rank;
    return GS_OK;
}

gs_status gs_factor_lstsq(gs_context *context, const gs_summary *summary, double rcond,
                          const gs_matrix *x, const gs_matrix *residuals, const gs_matrix *s,
                          int *rank, gs_info *info) {
    gs_workspace work = {.context = context};
    return gs_finish(&work, factor(&work, summary, rcond, x, residuals, s, rank, info));
}
