/* Householder's reduction, from the last row up. A step changes s by -v^H p - p^H v. Those changes
 * wait until a block of them can be made as one product, and are allowed for meanwhile. */
#include "dense/eigen.h"

#include "dense/loops.h"
#include "dense/matvec.h"
#include "dense/product.h"
#include "dense/reflectors.h"

enum { BLOCK = 32, SMALL_BLOCK = 12, SMALL = 200 };

/* So many waiting rows are one task. */
enum { SHARE_ROWS = 8 };

typedef struct {
    gs_workspace *work;
    const gs_small *s;
    /* The waiting changes are -left^H right, where left has rows v, p and right has rows p, v. */
    gs_small left, right;
    int waiting;
    gs_small v, sums;
    gs_small shares; /* of right's rows: in v times the changes, and in their next row */
    gs_bands bands;
} reduction;

/* The bands of v s, and then the shares. */
static gs_status start_p(void *job, int64_t index, gs_worker *worker) {
    reduction *self = job;
    if (index < self->bands.count) return gs_multiply_band(&self->bands, index, worker);
    const int first = (int)(index - self->bands.count) * SHARE_ROWS;
    for (int i = first; i < first + SHARE_ROWS && i < self->waiting; i++) {
        gs_set(&self->shares, 0, i, gs_inner(self->work, &self->v, 0, &self->left, i));
        gs_set(&self->shares, 1, i, gs_conj(gs_at(&self->left, i, self->v.cols - 1)));
    }
    return GS_OK;
}

/* While some columns of the waiting changes are at hand, the next row receives them too. */
static void finish_p(void *job, int first, int end) {
    reduction *self = job;
    const gs_small waiting = gs_block(&self->right, 0, first, self->waiting, end - first);
    const gs_small p = gs_block(&self->sums, 0, first, 1, end - first);
    const gs_small next = gs_block(self->s, self->v.cols - 1, first, 1, end - first);
    gs_add_bands(&self->bands, first, end);
    gs_add_rows(self->work, &p, 0, -1, gs_row_weights(&self->shares, 0), &waiting);
    gs_add_rows(self->work, &next, 0, -1, gs_row_weights(&self->shares, 1), &waiting);
}

static gs_status find_p(reduction *self, const gs_small *p) {
    gs_workspace *work = self->work;
    const int k = p->cols;
    const gs_small rest = gs_block(self->s, 0, 0, k, k);
    const double waiting_madds = 4.0 * self->waiting * k * p->parts * p->parts;
    self->bands = gs_hermitian_bands(work, &rest, &self->v, &self->sums);
    const int tasks = self->bands.count + (self->waiting + SHARE_ROWS - 1) / SHARE_ROWS;
    if (self->bands.count == 1)
        for (int task = 0; task < tasks; task++) start_p(self, task, NULL);
    else
        GS_TRY(gs_run_tasks_apart(work->context, tasks, self->bands.madds + waiting_madds, 0,
                                  start_p, self));
    gs_for(work->context, k, GS_PAD, self->bands.adding_madds + 1.5 * waiting_madds, finish_p,
           self);
    gs_add_multiple(work, p, gs_complex(-gs_inner(work, &self->v, 0, p, 0).re.hi / 2, 0), &self->v);
    return GS_OK;
}

/* Row k is up to date, and afterwards so is the one before it. */
static gs_status reduce_row(reduction *self, int k, gs_tridiagonal *t) {
    gs_workspace *work = self->work;
    const gs_small *s = self->s, p = gs_block(&self->sums, 0, 0, 1, k);
    t->diagonal[k] = s->hi[k * s->ld + k];
    gs_set(&t->phases, 0, k, gs_make_reflector(work, s, k, k));
    if (!k) return GS_OK;
    self->v = gs_block(s, k, 0, 1, k);
    GS_TRY(find_p(self, &p));
    const gs_small left = gs_block(&self->left, self->waiting, 0, 2, k);
    const gs_small right = gs_block(&self->right, self->waiting, 0, 2, k);
    for (int row = 0; row < 2; row++) {
        gs_copy_row(&left, row, row ? &p : &self->v, 0);
        gs_copy_row(&right, row, row ? &self->v : &p, 0);
    }
    gs_add_rows(work, s, k - 1, -1, gs_adjoint_weights(&left, k - 1), &right);
    if ((self->waiting += 2) < self->left.rows) return GS_OK;
    self->waiting = 0;
    const gs_small rest = gs_block(s, 0, 0, k - 1, k - 1);
    const gs_small all_left = gs_block(&self->left, 0, 0, self->left.rows, k - 1);
    const gs_small all_right = gs_block(&self->right, 0, 0, self->left.rows, k - 1);
    return gs_product_of(work, &rest, &all_left, &all_right,
                         (gs_how){.adjoint_a = true, .subtract = true, .lower = true});
}

/* Each coupling is made real and positive, by turning all that comes after it. */
static void find_phases(gs_tridiagonal *t) {
    gs_scalar phase = gs_complex(1, 0);
    for (int k = 0; k < t->n; k++) {
        const gs_scalar beside = gs_at(&t->phases, 0, k);
        if ((t->beside[k] = sqrt(gs_abs2(beside))) > 0) {
            phase = gs_times(phase, gs_conj(beside));
            const double size = sqrt(gs_abs2(phase));
            phase = gs_complex(phase.re.hi / size, phase.im.hi / size);
        }
        gs_set(&t->phases, 0, k, phase);
    }
}

gs_status gs_tridiagonalize(gs_workspace *work, const gs_small *s, gs_tridiagonal *t) {
    const int n = s->rows, parts = s->parts, most = 2 * (n > SMALL ? BLOCK : SMALL_BLOCK);
    *t = (gs_tridiagonal){n, GS_ARRAY(work, double, n), GS_ARRAY(work, double, n),
                          gs_small_new(work, 1, n, parts, GS_PLAIN), *s};
    reduction self = {.work = work,
                      .s = s,
                      .left = gs_small_new(work, most, n, parts, GS_PLAIN),
                      .right = gs_small_new(work, most, n, parts, GS_PLAIN),
                      .shares = gs_small_new(work, 2, most, parts, GS_PLAIN),
                      .sums = gs_new_band_sums(work, n, n, parts)};
    GS_CHECK_MEMORY(work);
    for (int k = n - 1; k >= 0; k--) GS_TRY(reduce_row(&self, k, t));
    find_phases(t);
    gs_small_free(work, &self.left);
    gs_small_free(work, &self.right);
    gs_small_free(work, &self.sums);
    return GS_OK;
}

gs_status gs_eigenvectors(gs_workspace *work, const gs_tridiagonal *t, int count, double *values,
                          gs_small *z) {
    gs_small real;
    GS_TRY(gs_solve_tridiagonal(work, t, count, values, &real));
    const int parts = t->phases.parts;
    *z = parts == 1 ? real : gs_small_new(work, count, t->n, parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int part = 0; part < parts; part++) {
        const gs_small to = gs_part(z, part);
        gs_scale_columns(work, &to, &real, t->phases.hi + part * t->phases.plane, 1, false);
    }
    if (parts == 2) gs_small_free(work, &real);
    return gs_apply_reflectors(work, z, &t->reflectors, 0);
}
