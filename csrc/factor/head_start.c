/* Householder tridiagonalisation and implicit QR steps, in float64. LAPACK's dsyevd would do, but
 * it wakes the BLAS's threads, which then spin on the cores that the next pass needs. */
#include "factor/head_start.h"

#include <float.h>
#include <string.h>

/* About two are needed for each eigenvalue. */
enum { MAX_STEPS_PER_VALUE = 30 };

typedef struct {
    gs_workspace *work;
    const gs_small *s, *z;
    double *diagonal, *beside; /* beside[i] couples i - 1 and i */
    double *pair;              /* two padded rows, for the rank-two update and for rotations */
    double *swapped;
} solver;

/* Clears row k left of its subdiagonal, and leaves there the v of the reflection I - v v^T. */
static void reflect(const solver *self, int k) {
    const gs_kernels *kernels = self->work->context->kernels;
    const ptrdiff_t ld = self->s->ld;
    double *v = self->s->hi + k * ld, *p = self->pair, *copy = p + ld;
    self->diagonal[k] = v[k];
    memset(v + k, 0, (size_t)(ld - k) * sizeof(double));
    const double square = kernels->dot(k, v, v);
    if (square < DBL_MIN / DBL_EPSILON) return; /* v is then as good as zero */
    const double norm = copysign(sqrt(square), v[k - 1]);
    self->beside[k] = -norm;
    v[k - 1] += norm;
    const double scale = 1 / sqrt(norm * v[k - 1]);
    for (int i = 0; i < k; i++) copy[i] = v[i] *= scale;

    for (int i = 0; i < k; i++) p[i] = kernels->dot(k, self->s->hi + i * ld, v);
    kernels->axpy(k, -kernels->dot(k, p, v) / 2, v, p);
    for (int i = 0; i < k; i++) self->swapped[2 * i] = -v[i], self->swapped[2 * i + 1] = -p[i];
    kernels->product_f64(
        &(gs_gemm){k, 2, k, self->swapped, p, self->s->hi, 2, 1, ld, ld, true, NULL, 0},
        &(gs_prefetch){0});
}

static gs_status tridiagonalize(const solver *self) {
    const gs_kernels *kernels = self->work->context->kernels;
    const int n = self->s->rows;
    for (int k = n - 1; k > 0; k--) {
        reflect(self, k);
        GS_CHECK_INTERRUPT(self->work);
    }
    self->diagonal[0] = self->s->hi[0];
    gs_set_identity(self->z);
    /* Row by row, so that the row stays in the first-level cache. */
    enum { TOGETHER = 4 };
    for (int first = 0; first < n; first += TOGETHER) {
        for (int k = first + 1; k < n; k++)
            for (int i = first; i < first + TOGETHER && i < k; i++) {
                double *row = self->z->hi + i * self->z->ld, *v = self->s->hi + k * self->s->ld;
                kernels->axpy(k, -kernels->dot(k, row, v), v, row);
            }
        GS_CHECK_INTERRUPT(self->work);
    }
    return GS_OK;
}

/* One step on rows first to last, with Wilkinson's shift. */
static void chase_bulge(const solver *self, int first, int last) {
    double *d = self->diagonal, *e = self->beside;
    double *cosines = self->pair, *sines = self->pair + self->s->ld;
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
    self->work->context->kernels->rotate_chain(last - first, cosines + first, sines + first,
                                               self->z->hi + first * self->z->ld, self->z->plane,
                                               self->z->ld);
}

gs_status gs_head_start(gs_workspace *work, const gs_small *x, const gs_small *z) {
    const int n = x->rows;
    const gs_small s = gs_small_new(work, n, n, 1), columns = gs_small_new(work, x->cols, n, 1);
    double *vectors = gs_take(&work->arena, 6 * (size_t)s.ld, sizeof(double));
    GS_CHECK_MEMORY(work);
    const solver self = {
        work, &s, z, vectors, vectors + s.ld, vectors + 2 * s.ld, vectors + 4 * s.ld};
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
        GS_CHECK_INTERRUPT(work);
    }
    return GS_OK;
}
