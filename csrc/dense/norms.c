#include "dense/norms.h"

#include "dense/loops.h"
#include "dense/matvec.h"
#include "dense/product.h"
#include "dense/reflectors.h"

/* From a start with the usual 1 / sqrt(n) of the leading vector, this many meet the promise. */
enum { POWER_STEPS = 8 };
/* The rows of a triangle that one thread solves with, between two steps that all share. */
enum { SOLVED_ROWS = 64 };

/* Each row of a enters the probes through a random unit vector. */
gs_status gs_draw_probes(gs_workspace *work, const gs_small *a, const gs_small *probes,
                         double *gain) {
    *gain = sqrt((double)a->rows / probes->rows);
    if (a->rows == probes->rows) {
        gs_copy(work, probes, a);
        return GS_OK;
    }
    const gs_small shares = gs_small_new(work, a->rows, probes->rows, a->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    uint32_t noise = 1;
    for (int i = 0; i < a->rows; i++) {
        for (int j = 0; j < probes->rows; j++) shares.hi[i * shares.ld + j] = gs_next_noise(&noise);
        gs_scale_row(work, &shares, i,
                     gs_complex(1 / (*gain * gs_row_norm(work, &shares, i, NULL)), 0));
    }
    return gs_product_of(work, probes, &shares, a, (gs_how){.adjoint_a = true, .overwrite = true});
}

/* Returns the norm that row 0 of `from` had. */
static double normalize(gs_workspace *work, const gs_small *v, const gs_small *from,
                        const double *weight) {
    const gs_small row = gs_small_rows(from, 0, 1);
    const double norm = gs_row_norm(work, &row, 0, weight), inverse = norm > 0 ? 1 / norm : 0;
    for (ptrdiff_t at = 0; at < v->parts * v->plane; at += v->plane)
        for (int j = 0; j < v->cols; j++)
            v->hi[at + j] =
                row.hi[at + j] * (weight ? weight[j] : 1) * inverse * (weight ? weight[j] : 1);
    return norm;
}

static gs_status start(gs_workspace *work, const gs_small *a, gs_small *v, gs_small *sums) {
    *v = gs_small_new(work, 1, a->cols, a->parts, GS_PLAIN);
    *sums = gs_new_band_sums(work, a->rows, a->cols, a->parts);
    GS_CHECK_MEMORY(work);
    uint32_t noise = 1;
    for (int part = 0; part < a->parts; part++)
        for (int j = 0; j < a->cols; j++) sums->hi[part * sums->plane + j] = gs_next_noise(&noise);
    return GS_OK;
}

gs_status gs_estimate_hermitian_norm(gs_workspace *work, const gs_small *s, double *estimate) {
    gs_small v, sums;
    GS_TRY(start(work, s, &v, &sums));
    normalize(work, &v, &sums, NULL);
    for (int step = 0; step < POWER_STEPS; step++) {
        GS_TRY(gs_hermitian_times(work, s, &v, &sums));
        *estimate = normalize(work, &v, &sums, NULL);
    }
    return GS_OK;
}

typedef struct {
    gs_workspace *work;
    const gs_small *a;
    const double *weight;
    int *extent;
    double *norms;
} measuring;

static void measure_rows(void *job, int first_row, int end_row) {
    const measuring *self = job;
    const gs_small *a = self->a;
    for (int i = first_row; i < end_row; i++) {
        const double *re = a->hi + i * a->ld, *im = re + (a->parts - 1) * a->plane;
        int first = 0, end = a->cols;
        while (end > 0 && re[end - 1] == 0 && im[end - 1] == 0) end--;
        while (first < end && re[first] == 0 && im[first] == 0) first++;
        first = self->extent[2 * i] = first / GS_PAD * GS_PAD;
        const gs_small row = gs_block(a, i, first, 1, (self->extent[2 * i + 1] = end) - first);
        self->norms[i] = gs_row_norm(self->work, &row, 0, self->weight + first);
    }
}

gs_status gs_estimate_norm(gs_workspace *work, const gs_small *a, const double *weight,
                           double *estimate) {
    measuring rows = {work, a, weight, GS_ARRAY(work, int, 2 * a->rows),
                      GS_ARRAY(work, double, a->rows)};
    gs_small v, sums;
    GS_TRY(start(work, a, &v, &sums));
    gs_for_rows(work, a, GS_MOVE_MADDS, measure_rows, &rows);
    /* Chance alone can miss a direction that involves few columns. The longest row cannot. */
    double longest = 0, square = 0;
    for (int i = 0; i < a->rows; i++) longest = rows.norms[i] > longest ? rows.norms[i] : longest;
    for (ptrdiff_t at = 0; at < a->parts * sums.plane; at += sums.plane)
        for (int j = 0; j < a->cols; j++) sums.hi[at + j] /= weight[j] > 0 ? weight[j] : 1;
    normalize(work, &v, &sums, weight);
    for (int step = 0; step < POWER_STEPS && step < 2 * a->rows; step++) {
        GS_TRY(gs_normal_times(work, a, rows.extent, &v, &sums));
        square = normalize(work, &v, &sums, weight);
    }
    *estimate = fmax(sqrt(square), longest);
    gs_small_free(work, &sums);
    return GS_OK;
}

gs_status gs_estimate_defect(gs_workspace *work, const gs_small *z, double *estimate) {
    const gs_small along = gs_small_new(work, 1, z->cols, z->parts, GS_PLAIN);
    gs_small v, sums;
    GS_TRY(start(work, &(gs_small){.cols = z->rows, .parts = z->parts}, &v, &sums));
    normalize(work, &v, &sums, NULL);
    for (int step = 0; step < POWER_STEPS / 2; step++) {
        gs_copy_row(&sums, 0, &v, 0);
        GS_TRY(gs_product_of(work, &along, &v, z, (gs_how){.overwrite = true}));
        GS_TRY(gs_product_of(work, &sums, &along, z,
                             (gs_how){.adjoint_b = true, .subtract = true, .rounds_once = true}));
        *estimate = normalize(work, &v, &sums, NULL);
    }
    return GS_OK;
}

static gs_scalar divide(gs_scalar x, gs_scalar y) {
    const double a = x.re.hi, b = x.im.hi, c = y.re.hi, d = y.im.hi;
    if (d == 0) return gs_complex(a / c, b / c);
    return gs_complex((a * c + b * d) / gs_abs2(y), (b * c - a * d) / gs_abs2(y));
}

static gs_scalar plain_minus(gs_scalar x, gs_scalar y) {
    return gs_complex(x.re.hi - y.re.hi, x.im.hi - y.im.hi);
}

/* A block of rows of a triangle is a small triangle on the diagonal, and a rectangle beside it. */
typedef struct {
    gs_workspace *work;
    bool lower;
    gs_small diagonal, beside;
    gs_small own, others; /* the entries of the vector that go with the two */
} solving;

static solving cut_block(gs_workspace *work, const gs_small *t, bool lower, const gs_small *x,
                         int first) {
    const int rows = t->rows - first < SOLVED_ROWS ? t->rows - first : SOLVED_ROWS;
    const int from = lower ? 0 : first + rows, cols = lower ? first : t->rows - from;
    return (solving){work,
                     lower,
                     gs_block(t, first, first, rows, rows),
                     gs_block(t, first, from, rows, cols),
                     gs_block(x, 0, first, 1, rows),
                     gs_block(x, 0, from, 1, cols)};
}

/* The part of a triangle's row i that is not zero, in whole vectors. */
static gs_small stretch(const gs_small *a, int row, int i, bool lower) {
    const int first = lower ? 0 : i / GS_PAD * GS_PAD;
    return gs_block(a, row, first, 1, (lower ? i + 1 : a->cols) - first);
}

static void gather_known(void *job, int first, int end) {
    const solving *self = job;
    for (int i = first; i < end; i++)
        gs_set(&self->own, 0, i,
               plain_minus(gs_at(&self->own, 0, i),
                           gs_inner(self->work, &self->others, 0, &self->beside, i)));
}

static void solve_with_adjoint(solving self) {
    const gs_small *t = &self.diagonal;
    gs_for_rows(self.work, &self.beside, GS_MOVE_MADDS / 2, gather_known, &self);
    for (int done = 0; done < t->rows; done++) {
        const int i = self.lower ? done : t->rows - 1 - done;
        const gs_small row = stretch(t, i, i, self.lower),
                       known = stretch(&self.own, 0, i, self.lower);
        const gs_scalar open = gs_at(&self.own, 0, i);
        gs_set(&self.own, 0, i, gs_complex(0, 0));
        gs_set(&self.own, 0, i,
               divide(plain_minus(open, gs_inner(self.work, &known, 0, &row, 0)),
                      gs_conj(gs_at(t, i, i))));
    }
}

static void spread_known(void *job, int first, int end) {
    const solving *self = job;
    const gs_small open = gs_block(&self->others, 0, first, 1, end - first);
    const gs_small rows = gs_block(&self->beside, 0, first, self->beside.rows, end - first);
    gs_add_rows(self->work, &open, 0, -1, gs_row_weights(&self->own, 0), &rows);
}

static void solve_with_triangle(solving self) {
    const gs_small *t = &self.diagonal;
    for (int done = 0; done < t->rows; done++) {
        const int i = self.lower ? t->rows - 1 - done : done;
        const gs_scalar z = divide(gs_at(&self.own, 0, i), gs_at(t, i, i));
        const gs_small row = stretch(t, i, i, self.lower),
                       open = stretch(&self.own, 0, i, self.lower);
        gs_add_multiple(self.work, &open, gs_complex(-z.re.hi, -z.im.hi), &row);
        gs_set(&self.own, 0, i, z);
    }
    gs_for(self.work->context, self.beside.cols, GS_PAD,
           GS_MOVE_MADDS / 2.0 * t->rows * self.beside.cols * t->parts, spread_known, &self);
}

gs_status gs_estimate_solve_norm(gs_workspace *work, const gs_small *t, bool lower,
                                 double *estimate) {
    const int last = (t->rows - 1) / SOLVED_ROWS * SOLVED_ROWS;
    gs_small v, x;
    GS_TRY(start(work, &(gs_small){.cols = t->rows, .parts = t->parts}, &v, &x));
    normalize(work, &x, &x, NULL);
    for (int step = 0; step < POWER_STEPS; step++) {
        for (int at = 0; at <= last; at += SOLVED_ROWS)
            solve_with_adjoint(cut_block(work, t, lower, &x, lower ? at : last - at));
        for (int at = 0; at <= last; at += SOLVED_ROWS)
            solve_with_triangle(cut_block(work, t, lower, &x, lower ? last - at : at));
        *estimate = sqrt(normalize(work, &x, &x, NULL));
        GS_CHECK_INTERRUPT(work);
    }
    return GS_OK;
}

gs_status gs_estimate_inverse_norm(gs_workspace *work, const gs_small *a, double *estimate) {
    const gs_small t = gs_small_new(work, a->rows, a->rows, a->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_triangularize(work, a, &t));
    GS_TRY(gs_estimate_solve_norm(work, &t, false, estimate));
    gs_small_free(work, &t);
    return GS_OK;
}
