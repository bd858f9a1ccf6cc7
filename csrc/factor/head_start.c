/* Householder tridiagonalisation and implicit QR steps, in float64. LAPACK's dsyevd would do, but
 * it wakes the BLAS's threads, which then spin on the cores that the next pass needs. */
#include "factor/head_start.h"

#include <float.h>
#include <string.h>

#include "runtime/tasks.h"

enum {
    MAX_STEPS_PER_VALUE = 30, /* about two are needed */
    BAND = 16,                /* rows in a task; they stay in cache between its two steps */
    /* The rotations of this many QR steps pass over a strip of z while it is in cache. */
    CHAINS = 32,
    STRIP = 32,
};

typedef struct {
    gs_workspace *work;
    const gs_kernels *kernels;
    const gs_small *s, *z;
    double *diagonal, *beside; /* beside[i] couples i - 1 and i */
    /* The last reflection's update, s -= v p^T + p v^T, which waits for the next visit to s. */
    double *rows, *columns; /* p and v as padded rows, and -v and -p side by side */
    double *next_p;
    int k;
    /* Rotations that z has yet to undergo: a padded row of cosines, then of sines, per step. */
    double *angles;
    int chains, first[CHAINS], count[CHAINS];
} solver;

static void update_rows(const solver *self, int first, int count, int width) {
    const ptrdiff_t ld = self->s->ld;
    self->kernels->product_f64(&(gs_gemm){count, 2, width, self->columns + 2 * first, self->rows,
                                          self->s->hi + first * ld, 2, 1, ld, ld, true, NULL, 0},
                               &(gs_prefetch){0});
}

/* Brings a band of s up to date, and multiplies it by the v in row k. */
static gs_status visit_band(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const solver *self = job;
    const int k = self->k, first = (int)index * BAND, end = first + BAND < k ? first + BAND : k;
    const gs_small *s = self->s;
    update_rows(self, first, end - first, k);
    for (int i = first; i < end; i++)
        self->next_p[i] = self->kernels->dot(k, s->hi + i * s->ld, s->hi + k * s->ld);
    return GS_OK;
}

/* Clears row k left of its subdiagonal, and leaves there the v of the reflection I - v v^T. */
static gs_status reflect(solver *self, int k) {
    const gs_kernels *kernels = self->kernels;
    const ptrdiff_t ld = self->s->ld;
    double *v = self->s->hi + k * ld, *p = self->next_p;
    update_rows(self, k, 1, k + 1);
    self->diagonal[k] = v[k];
    memset(v + k, 0, (size_t)(ld - k) * sizeof(double));
    const double square = kernels->dot(k, v, v);
    if (square >= DBL_MIN / DBL_EPSILON) { /* or else v is as good as zero */
        const double norm = copysign(sqrt(square), v[k - 1]);
        self->beside[k] = -norm;
        v[k - 1] += norm;
        const double scale = 1 / sqrt(norm * v[k - 1]);
        for (int i = 0; i < k; i++) v[i] *= scale;
    }
    self->k = k;
    GS_TRY(gs_run_tasks_apart(self->work->context, (k + BAND - 1) / BAND, 8.0 * k * k, 0,
                              visit_band, self));
    kernels->axpy(k, -kernels->dot(k, p, v) / 2, v, p);
    for (int i = 0; i < k; i++) {
        self->columns[2 * i] = -(self->rows[ld + i] = v[i]);
        self->columns[2 * i + 1] = -(self->rows[i] = p[i]);
    }
    return GS_OK;
}

/* Takes a band of the identity through all the reflections. */
static gs_status accumulate_band(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const solver *self = job;
    const int first = (int)index * BAND;
    for (int k = first + 1; k < self->s->rows; k++)
        for (int i = first; i < first + BAND && i < k; i++) {
            double *row = self->z->hi + i * self->z->ld, *v = self->s->hi + k * self->s->ld;
            self->kernels->axpy(k, -self->kernels->dot(k, row, v), v, row);
        }
    return GS_OK;
}

static gs_status tridiagonalize(solver *self) {
    const int n = self->s->rows;
    for (int k = n - 1; k >= 0; k--) GS_TRY(reflect(self, k));
    gs_set_identity(self->z);
    return gs_run_tasks(self->work->context, (n + BAND - 1) / BAND, 2.0 * n * n * n, 0,
                        accumulate_band, self);
}

static gs_status rotate_strip(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const solver *self = job;
    const gs_small *z = self->z;
    const ptrdiff_t left = z->plane - index * STRIP, width = left < STRIP ? left : STRIP;
    for (int chain = 0; chain < self->chains; chain++) {
        const double *cosines = self->angles + 2 * chain * z->ld + self->first[chain];
        double *strip = z->hi + self->first[chain] * z->ld + index * STRIP;
        self->kernels->rotate_chain(self->count[chain], cosines, cosines + z->ld, strip, width,
                                    z->ld);
    }
    return GS_OK;
}

static gs_status rotate_vectors(solver *self) {
    const gs_small *z = self->z;
    double rotations = 0;
    for (int chain = 0; chain < self->chains; chain++) rotations += self->count[chain];
    GS_TRY(gs_run_tasks_apart(self->work->context, (z->plane + STRIP - 1) / STRIP,
                              4 * rotations * z->cols, 0, rotate_strip, self));
    self->chains = 0;
    return GS_OK;
}

/* One step on rows first to last, with Wilkinson's shift. */
static void chase_bulge(solver *self, int first, int last) {
    double *d = self->diagonal, *e = self->beside;
    double *cosines = self->angles + 2 * self->chains * self->z->ld, *sines = cosines + self->z->ld;
    const double half_gap = (d[last - 1] - d[last]) / 2, coupling = e[last] * e[last];
    const double root = copysign(sqrt(half_gap * half_gap + coupling), half_gap);
    double lead = d[first] - d[last] + coupling / (half_gap + root), bulge = e[first + 1];
    for (int i = first; i < last; i++) {
        const double square = lead * lead + bulge * bulge, length = sqrt(square);
        const bool turn = square > DBL_MIN / DBL_EPSILON;
        const double c = cosines[i] = turn ? lead / length : 1;
        const double s = sines[i] = turn ? bulge / length : 0;
        const double mixed = s * (d[i + 1] - d[i]) + 2 * c * e[i + 1];
        if (i > first) e[i] = length;
        d[i] += s * mixed;
        d[i + 1] -= s * mixed;
        lead = e[i + 1] = c * mixed - e[i + 1];
        if (i + 1 == last) break;
        bulge = s * e[i + 2];
        e[i + 2] *= c;
    }
    self->first[self->chains] = first;
    self->count[self->chains++] = last - first;
}

gs_status gs_head_start(gs_workspace *work, const gs_small *x, const gs_small *z) {
    const int n = x->rows;
    const gs_small s = gs_small_new(work, n, n, 1), columns = gs_small_new(work, x->cols, n, 1);
    double *vectors = gs_take(&work->arena, (7 + 2 * CHAINS) * (size_t)s.ld, sizeof(double));
    GS_CHECK_MEMORY(work);
    solver self = {.work = work,
                   .kernels = work->context->kernels,
                   .s = &s,
                   .z = z,
                   .diagonal = vectors,
                   .beside = vectors + s.ld,
                   .rows = vectors + 2 * s.ld,
                   .columns = vectors + 4 * s.ld,
                   .next_p = vectors + 6 * s.ld,
                   .angles = vectors + 7 * s.ld};
    gs_set_adjoint(&columns, x);
    GS_TRY(gs_add_plain_product(work, &s, x, &columns));
    GS_TRY(tridiagonalize(&self));

    for (int last = n - 1, steps = 0; last > 0;) {
        int first = last;
        while (first > 0 && fabs(self.beside[first]) > DBL_EPSILON * fabs(self.diagonal[first]))
            first--;
        if (first == last) {
            last--;
            continue;
        }
        if (steps++ > MAX_STEPS_PER_VALUE * n) return GS_NO_CONVERGENCE;
        chase_bulge(&self, first, last);
        if (self.chains == CHAINS) GS_TRY(rotate_vectors(&self));
    }
    return rotate_vectors(&self);
}
