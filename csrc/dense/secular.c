#include "dense/secular.h"

#include <float.h>

/* About four steps are needed. Bisection alone would take a hundred. */
enum { MAX_STEPS = 200, SHARE = 8 };

typedef struct {
    const gs_kernels *kernels;
    gs_secular problem;
    double *weights, total;
    const gs_small *vectors;
    int first;
} solver;

/* f = 1 + below + above, summed over the poles up to `split` and beyond it, with their slopes. */
typedef struct {
    double below[2], above[2], f;
} sample;

static sample evaluate(const solver *self, int split, double origin, double shift) {
    const double *poles = self->problem.poles;
    sample at;
    self->kernels->pole_sums(split + 1, poles, self->weights, origin, shift, at.below);
    self->kernels->pole_sums(self->problem.count - split - 1, poles + split + 1,
                             self->weights + split + 1, origin, shift, at.above);
    at.f = 1 + at.below[0] + at.above[0];
    return at;
}

/* The step to the root of a function with only the two nearest poles, at these distances, which
   agrees with each of the two sums in value and in slope. */
static double rational_step(sample at, double left, double right, bool outside) {
    const double c = at.f - left * at.below[1] - right * at.above[1], b = left * right * at.f;
    const double a = (left + right) * at.f - left * right * (at.below[1] + at.above[1]);
    const double root = (outside ? -1 : 1) * sqrt(fabs(a * a - 4 * b * c));
    return a * root <= 0 ? (a - root) / (2 * c) : 2 * b / (a + root);
}

static gs_status find_root(const solver *self, int j) {
    const double *poles = self->problem.poles;
    const bool outside = j == self->problem.count - 1;
    const int split = j - outside;
    double origin = poles[j], low = 0, high = outside ? self->total : (poles[j + 1] - origin) / 2;
    double shift = high;
    sample at = evaluate(self, split, origin, shift);
    if (!outside && at.f < 0) {
        origin = poles[j + 1];
        low = shift = -high;
        high = 0;
    }
    for (int step = 0; j || !outside; step++) {
        const double noise = 1 + fabs(at.below[0]) + fabs(at.above[0]);
        if (fabs(at.f) <= DBL_EPSILON * noise) break;
        if (step == MAX_STEPS) return GS_NO_CONVERGENCE;
        *(at.f < 0 ? &low : &high) = shift;
        double next = shift + rational_step(at, (poles[split] - origin) - shift,
                                            (poles[split + 1] - origin) - shift, outside);
        if (fabs(next - shift) <= DBL_EPSILON * fabs(shift)) break;
        /* A root can lie very near its pole, so towards that the bracket shrinks faster. */
        if (!(low < next && next < high)) next = (low + high) / (low == 0 || high == 0 ? 16 : 2);
        if (next == low || next == high) break;
        at = evaluate(self, split, origin, shift = next);
    }
    self->problem.origin[j] = origin;
    self->problem.shift[j] = shift;
    return GS_OK;
}

static int share_end(int64_t index, int count) {
    return (index + 1) * SHARE < count ? (int)(index + 1) * SHARE : count;
}

static gs_status find_roots(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const solver *self = job;
    for (int j = (int)index * SHARE; j < share_end(index, self->problem.count); j++)
        GS_TRY(find_root(self, j));
    return GS_OK;
}

/* Loewner's formula. */
static gs_status mend_z(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const gs_secular *problem = &((const solver *)job)->problem;
    const int first = (int)index * SHARE, count = share_end(index, problem->count) - first;
    const double *poles = problem->poles + first;
    double square[SHARE];
    for (int i = 0; i < count; i++) square[i] = 1;
    for (int j = 0; j < problem->count; j++) {
        const double origin = problem->origin[j], shift = problem->shift[j],
                     pole = problem->poles[j];
        for (int i = 0; i < count; i++) {
            const double gap = pole - poles[i];
            square[i] *= ((origin - poles[i]) + shift) / (gap + (gap == 0));
        }
    }
    for (int i = 0; i < count; i++)
        problem->z[first + i] = copysign(sqrt(fabs(square[i])), problem->z[first + i]);
    return GS_OK;
}

static gs_status share_out(gs_workspace *work, solver *self, int count, double cost,
                           gs_task *task) {
    return gs_run_tasks(work->context, (count + SHARE - 1) / SHARE,
                        cost * count * self->problem.count, 0, task, self);
}

gs_status gs_solve_secular(gs_workspace *work, const gs_secular *problem) {
    solver self = {work->context->kernels, *problem,
                   .weights = GS_ARRAY(work, double, problem->count)};
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < problem->count; i++)
        self.total += self.weights[i] = problem->z[i] * problem->z[i];
    GS_TRY(share_out(work, &self, problem->count, 300, find_roots));
    return share_out(work, &self, problem->count, 40, mend_z);
}

static gs_status fill_vectors(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const solver *self = job;
    const int count = self->problem.count;
    const double *restrict poles = self->problem.poles, *restrict z = self->problem.z;
    for (int i = (int)index * SHARE; i < share_end(index, self->vectors->rows); i++) {
        double *restrict row = self->vectors->hi + i * self->vectors->ld;
        const double origin = self->problem.origin[self->first + i];
        const double shift = self->problem.shift[self->first + i];
        for (int j = 0; j < count; j++) row[j] = z[j] / ((poles[j] - origin) - shift);
        const double inverse = 1 / sqrt(self->kernels->squares(count, row, NULL));
        self->kernels->scale_rows(1, count, &inverse, row, 0);
    }
    return GS_OK;
}

gs_status gs_secular_vectors(gs_workspace *work, const gs_secular *problem, int first,
                             const int *order, const gs_small *vectors) {
    solver self = {work->context->kernels, *problem, .vectors = vectors, .first = first};
    self.problem.poles = GS_ARRAY(work, double, problem->count);
    self.problem.z = GS_ARRAY(work, double, problem->count);
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < problem->count; j++) {
        self.problem.poles[j] = problem->poles[order[j]];
        self.problem.z[j] = problem->z[order[j]];
    }
    return share_out(work, &self, vectors->rows, 40, fill_vectors);
}
