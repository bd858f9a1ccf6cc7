#include "dense/lanczos.h"

#include <float.h>

#include "dense/definite.h"
#include "dense/eigen.h"
#include "dense/loops.h"
#include "dense/matvec.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "policy.h"

/* Past a third of the order, the reduction of the whole matrix would have been quicker. */
enum { STEP_SHARE = 3, STEPS_BETWEEN_CHECKS = 20 };

typedef struct {
    gs_workspace *work;
    gs_small basis, sums;
    gs_tridiagonal t;
} iteration;

/* Adds a row to the basis, made orthogonal to all the earlier ones. */
static gs_status extend(iteration *self, const gs_small *s) {
    gs_workspace *work = self->work;
    const int j = self->t.n++;
    const gs_small last = gs_small_rows(&self->basis, j, 1),
                   next = gs_small_rows(&self->basis, j + 1, 1);
    const gs_small recent = gs_small_rows(&self->basis, j - !!j, 1 + !!j),
                   all = gs_small_rows(&self->basis, 0, j + 1);
    GS_TRY(gs_hermitian_times(work, s, &last, &self->sums));
    gs_copy_row(&next, 0, &self->sums, 0);
    const double shares[] = {self->t.beside[j],
                             self->t.diagonal[j] = gs_inner(work, &next, 0, &last, 0).re.hi, 0, 0};
    gs_add_rows(work, &next, 0, -1, (gs_weights){shares + !j, NULL, 1, 2 - !j, false}, &recent);
    GS_TRY(gs_normal_times(work, &all, NULL, &next, &self->sums));
    const gs_small along = gs_small_rows(&self->sums, 0, 1);
    gs_add_rows(work, &next, 0, -1, (gs_weights){(double[]){1, 0}, .plane = 1}, &along);
    const double norm = self->t.beside[j + 1] = gs_row_norm(work, &next, 0, NULL);
    /* The basis has become invariant, and what is left is rounding. */
    if (!(norm > 64 * gs_row_norm(work, &along, 0, NULL))) return GS_DECLINED;
    gs_scale_row(work, &next, 0, gs_complex(1 / norm, 0));
    return GS_OK;
}

static gs_status try_vectors(iteration *self, int count, double tolerance, double *values,
                             const gs_small *z, bool *done) {
    gs_workspace own = {.context = self->work->context};
    const int steps = self->t.n;
    double *all = GS_ARRAY(&own, double, steps);
    gs_small mix;
    gs_status status = all ? gs_solve_tridiagonal(&own, &self->t, count, all, &mix) : GS_NO_MEMORY;
    *done = !status;
    for (int i = 0; *done && i < count; i++)
        *done = self->t.beside[steps] * fabs(mix.hi[i * mix.ld + steps - 1]) <=
                fmax(tolerance * all[count - 1], DBL_EPSILON / 2 * all[0]);
    for (int i = 0; *done && i <= count; i++) values[i] = all[i];
    for (int part = 0; *done && !status && part < z->parts; part++) {
        const gs_small to = gs_part(z, part), rows = gs_small_rows(&self->basis, 0, steps),
                       from = gs_part(&rows, part);
        status = gs_product_of(&own, &to, &mix, &from, (gs_how){.precision = GS_PLAIN});
    }
    return gs_finish(&own, status);
}

/* If bound I - s is positive definite once a matrix of rank `count` is added, then s has no more
   than `count` eigenvalues above the bound. */
static gs_status prove(gs_workspace *work, const gs_small *s, const double *values,
                       const gs_small *z, double bound) {
    const gs_small scaled = gs_small_new(work, z->rows, z->cols, z->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_copy(work, &scaled, z);
    for (int i = 0; i < z->rows; i++) gs_scale_row(work, &scaled, i, gs_complex(values[i], 0));
    gs_add_matrix(work, s, -2, s);
    for (int i = 0; i < s->rows; i++) s->hi[i * s->ld + i] += bound;
    GS_TRY(gs_product_of(work, s, z, &scaled, (gs_how){.adjoint_a = true, .lower = true}));
    const gs_status status = gs_factor_definite(work, s, LEAST_GAP / 16 * values[0]);
    return status == GS_RANK_DEFICIENT ? GS_DECLINED : status;
}

gs_status gs_lanczos(gs_workspace *work, const gs_small *s, int count, int kept, double tolerance,
                     double *values, gs_small *z, double *bound) {
    const int n = s->rows, most = n / STEP_SHARE;
    iteration self = {
        work,
        gs_small_new(work, most + 1, n, s->parts, GS_PLAIN),
        gs_new_band_sums(work, n, n, s->parts),
        {.diagonal = GS_ARRAY(work, double, most), .beside = GS_ARRAY(work, double, most + 1)}};
    *z = gs_small_new(work, count, n, s->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    uint32_t noise = 1;
    for (int j = 0; j < n; j++) self.basis.hi[j] = gs_next_noise(&noise);
    gs_scale_row(work, &self.basis, 0, gs_complex(1 / gs_row_norm(work, &self.basis, 0, NULL), 0));
    bool done = false;
    for (int check = 2 * count + STEPS_BETWEEN_CHECKS; !done;
         check += STEPS_BETWEEN_CHECKS + check / 32) {
        if (check > most) return GS_DECLINED;
        while (self.t.n < check) GS_TRY(extend(&self, s));
        GS_TRY(try_vectors(&self, count, tolerance, values, z, &done));
    }
    gs_small_free(work, &self.basis);
    *bound = (values[kept - 1] + values[count]) / 2;
    if (!(*bound - values[count] > LEAST_GAP * values[0])) return GS_DECLINED;
    return prove(work, s, values, z, *bound);
}
