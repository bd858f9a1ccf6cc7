/* The eigenvectors of H = x x^H, made unitary and applied with care, leave errors of u_h ||H|| in
 * H. Most pairs of rows then need a rotation by a tiny angle, and all those can be made at once, as
 * the exponential of one skew matrix. Rows that need more are *close*: they are a cluster, or too
 * small for the eigensolver to have seen. Each connected group of them is solved again by itself.
 */
#include "factor/separate.h"

#include "dense/eigen.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "policy.h"

/* Two or three rounds are usual, and a level of groups gains at least five digits. */
enum { MAX_ROUNDS = 16, MAX_LEVELS = 12, MAX_TERMS = 12 };

/* Figures for one row of the cosines. */
typedef struct {
    double largest, total, untouched; /* squares */
    double angles, reaches;
} row_figures;

typedef struct {
    gs_small cosines; /* a lower triangle, with zeros on the diagonal */
    double *norm, *inverse, noise;
    row_figures *rows;
    uint64_t *close; /* a bit for each pair */
    int *group;      /* each row's first fellow, or itself */
    bool grouped;
    double largest, total; /* of the cosines, and the root of the sum of their squares */
    double untouched;      /* the same root for those that a turn has left */
} survey;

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
    if (least > most * (1 - 0x1p-10)) {
        for (int i = 0; i < h->rows; i++) h->hi[i * h->ld + i] -= (least + most) / 2;
        gs_row_norms(work, h, NULL, ones);
        size = sqrt(work->context->kernels->squares(h->rows, ones, NULL));
    }
    for (int i = 0; i < h->rows; i++) ones[i] = 1;
    if (size > 0) gs_scale_columns(work, h, h, ones, ldexp(1, -ilogb(size)), false);
    return GS_OK;
}

/* Rotates x by the eigenvectors z, which are left for w. */
static gs_status solve(gs_workspace *work, const gs_separation *how, gs_small *x, gs_small *z) {
    gs_small h;
    gs_tridiagonal t;
    double *values = GS_ARRAY(work, double, x->rows);
    GS_TRY(form_h(work, x, &h));
    GS_TRY(shift_and_scale(work, &h));
    GS_TRY(gs_tridiagonalize(work, &h, &t));
    GS_TRY(gs_eigenvectors(work, &t, x->rows, values, z));
    gs_small_free(work, &h);
    if (!gs_eigenvectors_suffice(how->type, how->cond_a))
        GS_TRY(gs_orthonormalize(work, z, how->care));
    return gs_multiply_rows(work, z, x, how->care);
}

static int find_group(int *group, int i) {
    while (group[i] != i) i = group[i] = group[group[i]];
    return i;
}

/* The cosine of two rows, over this, is the angle that would make them orthogonal. */
static inline double gap_of(const survey *found, int i, int j) {
    const double first = found->norm[i], second = found->norm[j];
    return (first - second) * found->inverse[i] * ((first + second) * found->inverse[j]);
}

static uint64_t *close_to(const survey *found, int i) {
    return found->close + (ptrdiff_t)i * (found->cosines.rows / 64 + 1);
}

static void find_cosines(void *job, int first, int end) {
    const survey *self = job;
    const gs_small *c = &self->cosines;
    for (int i = first; i < end; i++) {
        row_figures sums = {0};
        for (int part = 0; part < c->parts; part++) {
            double *restrict row = c->hi + i * c->ld + part * c->plane;
            for (int j = 0; j < i; j++) row[j] *= self->inverse[j] * self->inverse[i];
            row[i] = 0;
        }
        for (int j = 0; j < i; j++) {
            const double square = gs_abs2(gs_at(c, i, j)), limit = CLOSE_ANGLE * gap_of(self, i, j);
            sums.total += square;
            sums.largest = square > sums.largest ? square : sums.largest;
            if (square > limit * limit && square > self->noise * self->noise)
                close_to(self, i)[j / 64] |= 1ull << j % 64;
        }
        self->rows[i] = sums;
    }
}

static void join_close_rows(survey *found, int i) {
    int own = found->group[i] = i;
    for (int word = 0; word <= i / 64; word++)
        for (uint64_t bits = close_to(found, i)[word]; bits; bits &= bits - 1) {
            const int other = find_group(found->group, 64 * word + __builtin_ctzll(bits));
            if (other == own) continue;
            found->group[other > own ? other : own] = other < own ? other : own;
            own = other < own ? other : own;
            found->grouped = true;
        }
}

static gs_status take_survey(gs_workspace *work, const gs_small *x, double noise, survey *out) {
    const int r = x->rows;
    *out = (survey){.norm = GS_ARRAY(work, double, r),
                    .inverse = GS_ARRAY(work, double, r),
                    .noise = noise,
                    .rows = GS_ARRAY(work, row_figures, r),
                    .close = GS_ARRAY(work, uint64_t, r *(r / 64 + 1)),
                    .group = GS_ARRAY(work, int, r)};
    GS_TRY(form_h(work, x, &out->cosines));
    gs_row_norms(work, x, NULL, out->norm);
    for (int i = 0; i < r; i++) out->inverse[i] = 1 / out->norm[i];
    gs_for_rows(work, &out->cosines, GS_SCALAR_MADDS, find_cosines, out);
    for (int i = 0; i < r; i++) {
        join_close_rows(out, i);
        out->total += out->rows[i].total;
        out->largest = fmax(out->largest, out->rows[i].largest);
    }
    gs_give_back(work, out->close);
    for (int i = 0; i < r; i++) out->group[i] = find_group(out->group, i);
    out->largest = sqrt(out->largest);
    out->total = sqrt(2 * out->total);
    return isfinite(out->total) ? GS_OK : GS_NO_CONVERGENCE;
}

typedef struct {
    const gs_separation *how;
    const gs_small *x, *w;
    double noise;
} grouping;

static gs_status gather(gs_workspace *work, const gs_small *a, const int *rows, int count,
                        gs_small *some) {
    *some = gs_small_new(work, count, a->cols, a->parts, a->lo ? GS_FULL : GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_gather_rows(work, some, a, rows);
    return GS_OK;
}

static void put_back(gs_workspace *work, const gs_small *a, const int *rows, const gs_small *some) {
    gs_scatter_rows(work, a, some, rows);
    gs_small_free(work, some);
}

/* Solves these rows by themselves. Unless `group` is NULL, it receives the groups among them.
   A group can be most of the rows, so x's and w's are never copied at the same time. */
static gs_status solve_group(gs_workspace *work, const grouping *self, const int *rows, int count,
                             int *group) {
    gs_small some, z;
    GS_TRY(gather(work, self->x, rows, count, &some));
    GS_TRY(solve(work, self->how, &some, &z));
    if (group) {
        survey found;
        GS_TRY(take_survey(work, &some, self->noise, &found));
        for (int i = 0; i < count; i++) group[i] = found.group[i];
        gs_small_free(work, &found.cosines);
    }
    put_back(work, self->x, rows, &some);
    if (!self->w->rows) return GS_OK;
    GS_TRY(gather(work, self->w, rows, count, &some));
    GS_TRY(gs_multiply_rows(work, &z, &some, self->how->care));
    put_back(work, self->w, rows, &some);
    return GS_OK;
}

/* `group` is as in a survey of these rows, or of all if `rows` is NULL. */
static gs_status solve_groups(gs_workspace *work, const grouping *self, const int *rows, int count,
                              const int *group, int level) {
    int *members = GS_ARRAY(work, int, 2 * count), *inner = members + count;
    GS_CHECK_MEMORY(work);
    for (int first = 0; first < count; first++) {
        int size = 0;
        for (int i = first; group[first] == first && i < count; i++)
            if (group[i] == first) members[size++] = rows ? rows[i] : i;
        if (size < 2) continue;
        if (4 * size > self->x->rows) gs_trim(work);
        const bool deeper = size > 2 && size < count && level < MAX_LEVELS;
        gs_workspace own = {.context = work->context};
        GS_TRY(gs_finish(&own, solve_group(&own, self, members, size, deeper ? inner : NULL)));
        if (deeper) GS_TRY(solve_groups(work, self, members, size, inner, level + 1));
    }
    return GS_OK;
}

static void divide_by_gaps(void *job, int first, int end) {
    const survey *found = job;
    const gs_small *e = &found->cosines;
    for (int i = first; i < end; i++)
        for (int j = 0; j < i; j++) {
            const gs_scalar c = gs_at(e, i, j);
            const double gap = gap_of(found, i, j);
            const bool turns = found->group[i] != found->group[j] &&
                               fabs(c.re.hi) + fabs(c.im.hi) < 2 * CLOSE_ANGLE * fabs(gap);
            const double inverse = turns ? 1 / gap : 0;
            gs_set(e, i, j, gs_complex(c.re.hi * inverse, c.im.hi * inverse));
            if (!turns) found->rows[i].untouched += 2 * gs_abs2(c);
        }
}

static void add_angles(void *job, int first, int end) {
    const survey *found = job;
    for (int i = first; i < end; i++) {
        double angles = 0, reaches = 0;
        for (int j = 0; j < found->cosines.rows; j++) {
            const gs_scalar z = gs_at(&found->cosines, i, j);
            const double angle = fabs(z.re.hi) + fabs(z.im.hi);
            angles += angle;
            reaches += angle * (1 + fabs(gap_of(found, i, j))); /* which exceeds the norms' ratio */
        }
        found->rows[i].angles = angles;
        found->rows[i].reaches = reaches;
    }
}

/* Turns the cosines into the skew matrix of angles. Returns a bound on its norm, and in *reach one
   with each angle times the ratio of its rows' norms: that is what it does to the smaller row. */
static double find_angles(const gs_workspace *work, survey *found, double *reach) {
    gs_for_rows(work, &found->cosines, GS_SCALAR_MADDS, divide_by_gaps, found);
    gs_reflect_lower(work, &found->cosines, -1);
    gs_for_rows(work, &found->cosines, GS_SCALAR_MADDS, add_angles, found);
    double largest = *reach = 0;
    for (const row_figures *row = found->rows; row < found->rows + found->cosines.rows; row++) {
        found->untouched += row->untouched;
        largest = fmax(largest, row->angles);
        *reach = fmax(*reach, row->reaches);
    }
    found->untouched = sqrt(found->untouched);
    return largest;
}

/* e becomes exp(e) - I. Each term is `angle` times the last, and the first has this reach. */
static gs_status exponentiate(gs_workspace *work, const gs_small *e, double angle, double reach,
                              double negligible) {
    double next = reach * fmin(reach, 2 * angle) / 2;
    if (next <= negligible) return GS_OK;
    const gs_small first = gs_small_new(work, e->rows, e->rows, e->parts, GS_PLAIN);
    gs_small term = gs_small_new(work, e->rows, e->rows, e->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_copy(work, &first, e);
    gs_copy(work, &term, e);
    double factorial = 1;
    for (int power = 2; next > negligible && power < MAX_TERMS; power++, next *= 2 * angle) {
        const gs_small product = gs_small_new(work, e->rows, e->rows, e->parts, GS_PLAIN);
        GS_CHECK_MEMORY(work);
        GS_TRY(gs_product_of(work, &product, &first, &term, (gs_how){.lower = true}));
        gs_reflect_lower(work, &product, power % 2 ? -1 : 1);
        gs_small_free(work, &term);
        term = product;
        gs_add_matrix(work, e, 1 / (factorial *= power), &term);
    }
    gs_small_free(work, &first);
    gs_small_free(work, &term);
    return GS_OK;
}

/* a += change a */
static gs_status correct(gs_workspace *work, const gs_small *change, const gs_small *a,
                         gs_care care) {
    const gs_small old = gs_small_new(work, a->rows, a->cols, a->parts, a->lo ? care : GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_copy(work, &old, a);
    GS_TRY(gs_product_of(work, a, change, &old, (gs_how){.care = care, .rounds_once = true}));
    gs_small_free(work, &old);
    return GS_OK;
}

/* *left is what may remain of the cosines that were turned away. */
static gs_status turn(gs_workspace *work, const gs_separation *how, survey *found,
                      const gs_small *x, const gs_small *w, double *left) {
    double reach;
    const double angle = find_angles(work, found, &reach);
    *left = 2 * reach * found->total;
    GS_TRY(exponentiate(work, &found->cosines, angle, reach, gs_cosine_noise(how->type) / 4));
    GS_TRY(correct(work, &found->cosines, x, gs_correction_care(how->type, reach, how->care)));
    if (!w->rows) return GS_OK;
    return correct(work, &found->cosines, w,
                   gs_correction_care(how->type, angle * how->inverse + reach, how->care));
}

static gs_status is_orthogonal(gs_workspace *work, const survey *found, double limit, bool *yes) {
    double norm = found->largest;
    if (found->total > limit && norm <= limit)
        GS_TRY(gs_estimate_hermitian_norm(work, &found->cosines, &norm));
    *yes = norm <= limit;
    return GS_OK;
}

gs_status gs_separate_rows(gs_workspace *work, gs_separation how, gs_small *x, gs_small *w) {
    gs_small z;
    GS_TRY(solve(work, &how, x, &z));
    if (w->rows) GS_TRY(gs_multiply_rows(work, &z, w, how.care));
    gs_small_free(work, &z);
    if (gs_eigenvectors_suffice(how.type, how.cond_a * how.cond_a)) return GS_OK;
    const double limit = gs_cosine_limit(how.type, x->cols);
    double noise = gs_cosine_noise(how.type), before = INFINITY;
    for (int round = 0, just_grouped = false; round < MAX_ROUNDS; round++) {
        survey found;
        bool done;
        GS_TRY(take_survey(work, x, noise, &found));
        GS_TRY(is_orthogonal(work, &found, limit, &done));
        double left;
        if (!done && !(just_grouped = found.grouped && !just_grouped)) {
            GS_TRY(turn(work, &how, &found, x, w, &left));
            done = left + found.untouched <= limit / 2;
            /* Many cosines, each too small to count, can add up. */
            if (found.total > before / 2) noise /= 4;
            before = found.total;
        }
        gs_small_free(work, &found.cosines);
        if (done) return GS_OK;
        if (just_grouped)
            GS_TRY(
                solve_groups(work, &(grouping){&how, x, w, noise}, NULL, x->rows, found.group, 0));
    }
    return GS_NO_CONVERGENCE;
}
