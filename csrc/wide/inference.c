/* The standard errors of a wide least-squares problem. It has a degree of freedom only if its rows
 * are dependent, and even then the data determine few of its coefficients.
 *
 * With the right singular vectors V, the factor of the inverse Gram matrix is F = S^-1 V^T. A
 * combination g^T x of the coefficients is determined if g lies in the span of V. That is judged on
 * columns of unit size, so that no column's unit of measure changes it: see (20). */
#include "wide/wide.h"

typedef struct {
    gs_wide *wide;
    gs_matrix v, mean; /* the means are zeros if there is no intercept */
    double *lengths;   /* of F's columns, the intercept's last; NaN if it is not determined */
    double *sizes;     /* the root mean square of each column of A, before any centring */
} inference;

static double row_norm(const gs_matrix *a, int64_t i) {
    double square = 0;
    for (int64_t j = 0; j < a->cols; j++) square += gs_abs2(gs_entry(a, i, j));
    return sqrt(square);
}

static double size_of(gs_scalar z) { return hypot(z.re.hi, z.im.hi); }

static gs_scalar over(gs_scalar z, double x) { return gs_complex(z.re.hi / x, z.im.hi / x); }

/* The intercept's column of F is -F conj(mean), as for a tall matrix. */
static void write_factor(const inference *self, const gs_matrix *factor) {
    const gs_wide *wide = self->wide;
    const int64_t n = self->v.rows;
    self->lengths[n] = 1 / sqrt(wide->weight);
    for (int64_t j = 0; j < n; j++) self->sizes[j] = size_of(gs_entry(&self->mean, 0, j));
    for (int i = 0; i < self->v.cols; i++) {
        const double s = wide->shortest.values[i], spread = s / sqrt(wide->weight);
        gs_scalar intercept = gs_complex(0, 0);
        for (int64_t j = 0; j < n; j++) {
            const gs_scalar v = gs_entry(&self->v, j, i), f = over(v, s);
            gs_put_entry(factor, i, j, f);
            self->lengths[j] = hypot(self->lengths[j], size_of(f));
            self->sizes[j] = hypot(self->sizes[j], size_of(v) * spread);
            intercept =
                gs_minus(intercept, gs_times(v, gs_conj(over(gs_entry(&self->mean, 0, j), s))));
        }
        gs_put_entry(factor, i, n, intercept);
        self->lengths[n] = hypot(self->lengths[n], size_of(intercept));
    }
}

/* V becomes an orthonormal basis Q for the rows of A with unit columns. */
static gs_status find_unit_basis(const inference *self) {
    gs_wide *wide = self->wide;
    const gs_matrix *v = &self->v;
    const gs_type type = gs_in_float64(wide->job.type);
    gs_results results = {.r = gs_new_matrix(&wide->work, type, v->cols, v->cols)};
    GS_CHECK_MEMORY(&wide->work);
    for (int64_t j = 0; j < v->rows; j++)
        for (int i = 0; i < v->cols; i++)
            for (int part = 0; part < v->parts; part++) {
                const double entry = gs_get(v, j, i, part) * wide->shortest.values[i];
                gs_put(v, j, i, part, self->sizes[j] > 0 ? entry / self->sizes[j] : 0);
            }
    return gs_solve(wide->work.context, &(gs_job){GS_QR, .type = type, .tall = true},
                    &(gs_rows){*v, .type = type}, v, false, &results, NULL);
}

/* Entry j of g for coefficient `which`, where n stands for the intercept. */
static gs_scalar combination(const inference *self, int64_t which, int64_t j) {
    if (which < self->v.rows) return gs_complex(which == j, 0);
    return over(gs_entry(&self->mean, 0, j), self->sizes[j] > 0 ? self->sizes[j] : 1);
}

/* Strikes out each candidate for which g - Q Q^H g is more than rounding. */
static gs_status strike_out(const inference *self, int count, const int64_t *candidates) {
    gs_wide *wide = self->wide;
    const gs_matrix *q = &self->v;
    const gs_type type = gs_in_float64(wide->job.type);
    const gs_matrix along = gs_new_matrix(&wide->work, type, count, q->cols),
                    inside = gs_new_matrix(&wide->work, type, q->rows, count);
    GS_CHECK_MEMORY(&wide->work);
    for (int c = 0; c < count; c++) {
        if (candidates[c] < q->rows) gs_move_row(&along, c, q, candidates[c]);
        for (int i = 0; candidates[c] == q->rows && i < q->cols; i++) {
            gs_scalar sum = gs_complex(0, 0);
            for (int64_t j = 0; j < q->rows; j++)
                sum = gs_plus(sum,
                              gs_times(gs_entry(q, j, i), gs_conj(combination(self, q->rows, j))));
            gs_put_entry(&along, c, i, sum);
        }
    }
    GS_TRY(gs_project(wide->work.context, q, &along, NULL, NULL, NULL, &inside));
    for (int c = 0; c < count; c++) {
        double outside = 0;
        for (int64_t j = 0; j < q->rows; j++)
            outside +=
                gs_abs2(gs_minus(combination(self, candidates[c], j), gs_entry(&inside, j, c)));
        if (!gs_is_determined(wide->job.type, q->rows, wide->shortest.unit.last,
                              sqrt(outside) / fmax(1, row_norm(&along, c))))
            self->lengths[candidates[c]] = NAN;
    }
    return GS_OK;
}

/* The row of V for a determined coefficient has norm 1, whatever the units of the columns. The
   squares of all those norms add up to the rank, so only a few coefficients need the full test. */
static gs_status find_undetermined(const inference *self) {
    const int64_t n = self->v.rows;
    int64_t *candidates = GS_ARRAY(&self->wide->work, int64_t, n + 1);
    GS_CHECK_MEMORY(&self->wide->work);
    int count = 0;
    for (int64_t j = 0; j <= n; j++)
        if (j < n ? row_norm(&self->v, j) > LEAST_DETERMINED_NORM : self->wide->job.center)
            candidates[count++] = j;
        else
            self->lengths[j] = NAN;
    if (!count) return GS_OK;
    GS_TRY(find_unit_basis(self));
    return strike_out(self, count, candidates);
}

gs_status gs_infer_wide(gs_wide *wide, const gs_matrix *v, gs_results *results) {
    gs_inference *out = &results->inference;
    const gs_type type = gs_in_float64(wide->job.type);
    const int64_t n = v->rows;
    const inference self = {wide, *v,
                            wide->job.center ? gs_typed_view(results->mean, type, 1, n)
                                             : gs_new_matrix(&wide->work, type, 1, n),
                            GS_ARRAY(&wide->work, double, n + 1), GS_ARRAY(&wide->work, double, n)};
    GS_CHECK_MEMORY(&wide->work);
    write_factor(&self, &out->factor);
    GS_TRY(find_undetermined(&self));
    for (int side = 0; side < wide->rows.b.cols; side++) {
        const double spread = wide->shortest.spreads[side];
        for (int64_t j = 0; results->errors.data && j < n; j++)
            gs_put(&results->errors, j, side, 0, spread * self.lengths[j]);
        if (out->figures.data)
            gs_put(&out->figures, GS_INTERCEPT_ERROR, side, 0, spread * self.lengths[n]);
    }
    out->directions = (int)v->cols;
    if (!out->c.data) return GS_OK;
    const gs_matrix factor = gs_take_columns(gs_take_rows(&out->factor, 0, v->cols, 1), 0, n);
    out->basis = gs_projection(&factor, type, NULL, (double *)self.mean.data, NULL);
    return out->basis ? GS_OK : GS_NO_MEMORY;
}
