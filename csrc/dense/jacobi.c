/* Rows are sorted by norm before each sweep and taken in blocks of GS_PAIRS. A step pairs the
 * blocks whose numbers add up to it, modulo their count. Those pairs are disjoint, so threads may
 * take them in any order; each is 64 rotations of rows that stay in the first-level cache. */
#include "dense/jacobi.h"

/* About ten are needed. */
enum { MAX_SWEEPS = 60 };
/* In a cluster of hundreds, the rotations' own noise can keep the cosines a little above the
   tolerance. After this many sweeps within NEAR times it, each further one raises it a little. */
enum { PATIENCE = 4, NEAR = 8 };

typedef struct {
    const gs_kernels *kernels;
    gs_rotations rotations;
    int rows, blocks, step;
    int *order;
    double *largest; /* the sweep's largest squared cosine, by block */
} sweep;

static void rotate_blocks(const sweep *self, int first, int second) {
    for (int turn = first == second; turn < GS_PAIRS; turn++) {
        int p[GS_PAIRS], q[GS_PAIRS], count = 0;
        for (int l = 0; l < GS_PAIRS; l++) {
            const int i = first * GS_PAIRS + l, j = second * GS_PAIRS + (l ^ turn);
            if (i >= j || j >= self->rows) continue;
            p[count] = self->order[i];
            q[count++] = self->order[j];
        }
        if (!count) continue;
        for (int l = count; l < GS_PAIRS; l++) p[l] = p[0], q[l] = q[0];
        const double largest = self->kernels->rotate(&self->rotations, count, p, q);
        if (largest > self->largest[first]) self->largest[first] = largest;
    }
}

/* Pairs lie symmetrically about step / 2, and about (step + blocks) / 2. */
static gs_status rotate_pair(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const sweep *self = job;
    const int low_pairs = self->step / 2 + 1;
    const int first = index < low_pairs ? (int)index : (int)index - low_pairs + self->step + 1;
    rotate_blocks(self, first, (self->step + self->blocks - first) % self->blocks);
    return GS_OK;
}

gs_status gs_jacobi(gs_workspace *work, const gs_small *x, const gs_small *companion,
                    double tolerance) {
    sweep self = {
        .kernels = work->context->kernels,
        .rotations = {.x = x->hi,
                      .x_plane = x->plane,
                      .x_row = x->ld,
                      .companion = companion ? companion->hi : NULL,
                      .companion_plane = companion ? companion->plane : 0,
                      .companion_row = companion ? companion->ld : 0,
                      .parts = x->parts,
                      /* Many cosines just under the tolerance could add up. */
                      .threshold = tolerance / 8,
                      /* Among equal norms, turning on mere noise makes as much noise again. */
                      .large_angle_threshold = tolerance / 2},
        .rows = x->rows,
        .blocks = (x->rows + GS_PAIRS - 1) / GS_PAIRS};
    double *squares = self.rotations.squares = gs_take(work, (size_t)x->rows, sizeof(double));
    self.order = gs_take(work, (size_t)x->rows, sizeof(int));
    self.largest = gs_take(work, (size_t)self.blocks, sizeof(double));
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < x->rows; i++) self.order[i] = i;
    double accepted = tolerance;
    const double step_madds = 32.0 * x->rows * (double)x->ld * x->parts;

    for (int sweeps = 0, stalls = 0; sweeps < MAX_SWEEPS; sweeps++) {
        for (int i = 0; i < x->rows; i++)
            squares[i] =
                self.kernels->dot(x->parts * x->plane, x->hi + i * x->ld, x->hi + i * x->ld);
        gs_sort_descending(x->rows, squares, self.order);
        for (self.step = 0; self.step < self.blocks; self.step++) {
            const int pairs = (self.step + self.blocks) / 2 - self.step + self.step / 2 + 1;
            GS_TRY(gs_run_tasks(work->context, pairs, step_madds, 0, rotate_pair, &self));
        }
        double largest = 0;
        for (int block = 0; block < self.blocks; block++) {
            largest = fmax(largest, sqrt(self.largest[block]));
            self.largest[block] = 0;
        }
        if (largest <= accepted) return GS_OK;
        if (largest <= NEAR * tolerance && ++stalls > PATIENCE) {
            accepted *= 1.125;
            self.rotations.large_angle_threshold *= 1.125;
        }
    }
    return GS_NO_CONVERGENCE;
}
