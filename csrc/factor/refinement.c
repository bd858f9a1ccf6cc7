/* The eigenvectors of H = x x^H, made unitary and applied precisely, leave errors of u_h ||H|| in
 * H. Most pairs of rows then need a rotation by a tiny angle, and a correction step makes all those
 * at once, as the exponential of one skew matrix. Rows that need more form a cluster: their values
 * are close, or too small for the eigensolver to have seen. Each cluster is solved again by itself.
 * Only the measured cosines end the iteration: see (5) in docs/analysis.md. */
#include "factor/refinement.h"

#include "dense/eigen.h"
#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "policy.h"

/* Two or three rounds are usual, and a level of clusters gains at least five digits. */
enum { MAX_ROUNDS = 16, MAX_LEVELS = 12, MAX_TERMS = 12 };

/* Sums along one row of the cosines, or the worst or the total of those. */
typedef struct {
    double largest, total; /* of the squared cosines */
    double uncorrected;    /* the total of those that the step leaves */
    double angle;          /* of the angles */
    double relative_angle; /* of each times the ratio of its rows: what it does to the smaller */
    double change;         /* what the step would do to the row's norm, in proportion */
} sums;

typedef struct {
    gs_small matrix; /* a lower triangle, with zeros on the diagonal */
    double *norm, *inverse, noise;
    sums *rows, all;
    int *cluster; /* the first row of each row's cluster */
    bool has_cluster;
} cosines;

static gs_status form_h(gs_workspace *work, const gs_small *x, gs_small *h) {
    *h = gs_small_new(work, x->rows, x->rows, x->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    return gs_product_of(work, h, x, x, (gs_how){.adjoint_b = true, .lower = true});
}

/* Within a cluster, only the differences from the mean matter, and those are then seen in full. */
static gs_status shift_and_scale(gs_workspace *work, const gs_small *h) {
    double least = INFINITY, most = 0, *ones = GS_ARRAY(work, double, h->rows);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < h->rows; i++) {
        least = fmin(least, h->hi[i * h->ld + i]);
        most = fmax(most, h->hi[i * h->ld + i]);
    }
    double size = most;
    if (least > most * (1 - CLUSTER_WIDTH)) {
        for (int i = 0; i < h->rows; i++) h->hi[i * h->ld + i] -= (least + most) / 2;
        gs_row_norms(work, h, NULL, ones);
        size = sqrt(work->context->kernels->squares(h->rows, ones, NULL));
    }
    for (int i = 0; i < h->rows; i++) ones[i] = 1;
    if (size > 0) gs_scale_columns(work, h, h, ones, ldexp(1, -ilogb(size)), false);
    return GS_OK;
}

static gs_status apply_eigenvectors(gs_workspace *work, const gs_refinement *how, const gs_small *x,
                                    const gs_small *w) {
    gs_small h, z;
    gs_tridiagonal t;
    double *values = GS_ARRAY(work, double, x->rows);
    GS_TRY(form_h(work, x, &h));
    GS_TRY(shift_and_scale(work, &h));
    GS_TRY(gs_tridiagonalize(work, &h, &t));
    GS_TRY(gs_eigenvectors(work, &t, x->rows, values, &z));
    gs_small_free(work, &h);
    if (!gs_eigenvectors_suffice(how->type, how->cond_a))
        GS_TRY(gs_orthonormalize(work, &z, how->precision));
    GS_TRY(gs_multiply_rows(work, &z, x, how->precision));
    GS_TRY(gs_multiply_rows(work, &z, w, how->precision));
    gs_small_free(work, &z);
    return GS_OK;
}

/* The cosine of two rows, over this, is the angle that would make them orthogonal. */
static inline double gap_of(const cosines *found, int i, int j) {
    const double first = found->norm[i], second = found->norm[j];
    return (first - second) * found->inverse[i] * ((first + second) * found->inverse[j]);
}

static void divide_by_norms(void *job, int first, int end) {
    const cosines *self = job;
    const gs_small *c = &self->matrix;
    for (int i = first; i < end; i++) {
        for (int part = 0; part < c->parts; part++) {
            double *restrict row = c->hi + i * c->ld + part * c->plane;
            for (int j = 0; j < i; j++) row[j] *= self->inverse[j] * self->inverse[i];
            row[i] = 0;
        }
        sums row = {0};
        int cluster = i;
        for (int j = i - 1; j >= 0; j--) {
            const double square = gs_abs2(gs_at(c, i, j)), limit = CLOSE_ANGLE * gap_of(self, i, j);
            row.total += square;
            row.largest = square > row.largest ? square : row.largest;
            if (square > limit * limit && square > self->noise * self->noise) cluster = j;
        }
        self->rows[i] = row;
        self->cluster[i] = cluster;
    }
}

/* The rows are nearly sorted, so a cluster takes in all that lie between two of its rows. */
static gs_status find_cosines(gs_workspace *work, const gs_small *x, double noise, cosines *out) {
    const int r = x->rows;
    *out = (cosines){.norm = GS_ARRAY(work, double, r),
                     .inverse = GS_ARRAY(work, double, r),
                     .noise = noise,
                     .rows = GS_ARRAY(work, sums, r),
                     .cluster = GS_ARRAY(work, int, r)};
    GS_TRY(form_h(work, x, &out->matrix));
    gs_row_norms(work, x, NULL, out->norm);
    for (int i = 0; i < r; i++) out->inverse[i] = 1 / out->norm[i];
    gs_for_rows(work, &out->matrix, GS_SCALAR_MADDS, divide_by_norms, out);
    for (int end = r, first; end > 0; end = first) {
        first = end - 1;
        for (int i = first; i >= first; i--)
            first = out->cluster[i] < first ? out->cluster[i] : first;
        for (int i = first; i < end; i++) out->cluster[i] = first;
        out->has_cluster |= first < end - 1;
    }
    for (int i = 0; i < r; i++) {
        out->all.total += 2 * out->rows[i].total;
        out->all.largest = fmax(out->all.largest, out->rows[i].largest);
    }
    return isfinite(out->all.total) ? GS_OK : GS_NO_CONVERGENCE;
}

static gs_status solve_clusters(gs_workspace *work, const gs_refinement *how, const gs_small *x,
                                const gs_small *w, const cosines *found, int level) {
    gs_small_free(work, &found->matrix);
    for (int end = x->rows; end > 0; end = found->cluster[end - 1]) {
        const int first = found->cluster[end - 1], size = end - first;
        if (size < 2) continue;
        if (4 * size > x->rows) gs_trim(work);
        const gs_small some_x = gs_small_rows(x, first, size),
                       some_w = w->rows ? gs_small_rows(w, first, size) : *w;
        gs_workspace own = {.context = work->context};
        cosines inner = {0};
        gs_status status = apply_eigenvectors(&own, how, &some_x, &some_w);
        if (!status && size > 2 && size < x->rows && level < MAX_LEVELS)
            status = find_cosines(&own, &some_x, found->noise, &inner);
        if (!status && inner.has_cluster)
            status = solve_clusters(&own, how, &some_x, &some_w, &inner, level + 1);
        GS_TRY(gs_finish(&own, status));
    }
    return GS_OK;
}

static void divide_by_gaps(void *job, int first, int end) {
    const cosines *found = job;
    const gs_small *e = &found->matrix;
    for (int i = first; i < end; i++)
        for (int j = 0; j < i; j++) {
            const gs_scalar c = gs_at(e, i, j);
            const double gap = gap_of(found, i, j);
            const bool small = fabs(c.re.hi) + fabs(c.im.hi) < 2 * CLOSE_ANGLE * fabs(gap);
            const double inverse = small ? 1 / gap : 0;
            gs_set(e, i, j, gs_complex(c.re.hi * inverse, c.im.hi * inverse));
            if (!small) found->rows[i].uncorrected += 2 * gs_abs2(c);
        }
}

static void add_angles(void *job, int first, int end) {
    const cosines *found = job;
    for (int i = first; i < end; i++) {
        sums row = found->rows[i];
        for (int j = 0; j < found->matrix.rows; j++) {
            const gs_scalar z = gs_at(&found->matrix, i, j);
            const double angle = fabs(z.re.hi) + fabs(z.im.hi), gap = fabs(gap_of(found, i, j));
            row.angle += angle;
            row.relative_angle += angle * (1 + gap); /* which exceeds the norms' ratio */
            row.change += angle * (1 + gap) * (angle * gap);
        }
        found->rows[i] = row;
    }
}

/* Replaces the cosines with the skew matrix of the angles. */
static void find_angles(const gs_workspace *work, cosines *found) {
    gs_for_rows(work, &found->matrix, GS_SCALAR_MADDS, divide_by_gaps, found);
    gs_reflect_lower(work, &found->matrix, -1);
    gs_for_rows(work, &found->matrix, GS_SCALAR_MADDS, add_angles, found);
    sums *all = &found->all;
    for (const sums *row = found->rows; row < found->rows + found->matrix.rows; row++) {
        all->uncorrected += row->uncorrected;
        all->angle = fmax(all->angle, row->angle);
        all->relative_angle = fmax(all->relative_angle, row->relative_angle);
        all->change = fmax(all->change, row->change);
    }
}

/* e becomes exp(e) - I = e + e (e + e (e + ...) / 3) / 2, as far as the terms matter. */
static gs_status exponentiate(gs_workspace *work, gs_small *e, sums size, double negligible) {
    int terms = 1;
    for (double next = size.relative_angle * fmin(size.relative_angle, 2 * size.angle) / 2;
         next > negligible && terms < MAX_TERMS; next *= 2 * size.angle)
        terms++;
    if (terms == 1) return GS_OK;
    const gs_small sum = gs_small_new(work, e->rows, e->rows, e->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_product_of(work, &sum, e, e, (gs_how){.lower = true}));
    gs_reflect_lower(work, &sum, 1);
    for (; terms > 1; terms--) {
        gs_add_matrix(work, &sum, 1.0 / terms - 1, &sum);
        gs_add_matrix(work, &sum, 1, e);
        if (terms > 2) GS_TRY(gs_multiply_rows(work, e, &sum, GS_PLAIN));
    }
    gs_small_free(work, e);
    *e = sum;
    return GS_OK;
}

static gs_status correct(gs_workspace *work, const gs_refinement *how, cosines *found,
                         const gs_small *x, const gs_small *w) {
    const double x_loss = found->all.relative_angle;
    const double losses[] = {x_loss, x_loss + found->all.angle * how->inverse_norm};
    GS_TRY(exponentiate(work, &found->matrix, found->all, gs_cosine_noise(how->type) / 4));
    for (int side = 0; side < 2; side++)
        GS_TRY(gs_update_rows(
            work, &found->matrix, side ? w : x,
            (gs_how){gs_correction_precision(how->type, losses[side], how->precision),
                     .rounds_once = true}));
    gs_small_free(work, &found->matrix);
    return GS_OK;
}

gs_status gs_orthogonalize_rows(gs_workspace *work, const gs_refinement *how, const gs_small *x,
                                const gs_small *w) {
    GS_TRY(apply_eigenvectors(work, how, x, w));
    if (gs_eigenvectors_suffice(how->type, how->cond_a * how->cond_a)) return GS_OK;
    const double limit = gs_cosine_limit(how->type, x->cols);
    double noise = gs_cosine_noise(how->type), before = INFINITY;
    cosines found = {0};
    for (int round = 0, solved_clusters = false; round < MAX_ROUNDS; round++) {
        GS_TRY(find_cosines(work, x, noise, &found));
        double norm = sqrt(found.all.largest);
        if (sqrt(found.all.total) > limit && norm <= limit)
            GS_TRY(gs_estimate_hermitian_norm(work, &found.matrix, &norm));
        if (norm <= limit) break;
        if (round + 1 == MAX_ROUNDS) return GS_DECLINED;
        if ((solved_clusters = found.has_cluster && !solved_clusters)) {
            GS_TRY(solve_clusters(work, how, x, w, &found, 0));
            continue;
        }
        find_angles(work, &found);
        if (how->values_only && gs_norms_are_values(found.all.relative_angle, found.all.change,
                                                    sqrt(found.all.uncorrected), limit))
            break;
        GS_TRY(correct(work, how, &found, x, w));
        /* Many cosines, each too small to count, can add up. */
        if (found.all.total > before / 4) noise /= 4;
        before = found.all.total;
    }
    gs_small_free(work, &found.matrix);
    return GS_OK;
}
