/* Row k of y, before its division by the pivot, is the combination z of the columns so far that
 * A shrinks most. Testing the pivot against ||z|| and not against 1 is what finds a missing
 * direction in matrices such as Kahan's, where no pivot is small. */
#include "factor/cholesky.h"

#include "policy.h"

typedef enum { CANDIDATE, PIVOT, DROPPED, BARRED } role;

typedef struct {
    gs_workspace *work;
    const gs_hermitian *h;
    const gs_small *x, *y;
    gs_pivoting pivoting;
    dd *residual;   /* each column's squared distance from the pivots' span */
    double *weight; /* puts that in A's own scale */
    role *roles;
    int rank;
} elimination;

static void start(elimination *self) {
    self->rank = 0;
    for (int j = 0; j < self->h->n; j++) {
        self->residual[j] = self->h->square[j];
        if (self->roles[j] != BARRED) self->roles[j] = self->h->norm[j] > 0 ? CANDIDATE : DROPPED;
    }
}

static double squared_sine(const elimination *self, int j) {
    return fmax(self->residual[j].hi, 0) / self->h->square[j].hi;
}

static int next_candidate(const elimination *self) {
    int best = -1;
    double most = 0, least_sine = 0;
    for (int j = 0; self->pivoting == GS_BY_ANGLE && j < self->h->n; j++)
        if (self->roles[j] == CANDIDATE)
            least_sine = fmax(least_sine, PIVOT_SLACK * PIVOT_SLACK * squared_sine(self, j));
    for (int j = 0; j < self->h->n; j++) {
        if (self->roles[j] != CANDIDATE) continue;
        if (self->pivoting == GS_IN_ORDER) return j;
        if (least_sine > 0 && squared_sine(self, j) < least_sine) continue;
        const double size = self->residual[j].hi * self->weight[j];
        if (best < 0 || size > most) best = j, most = size;
    }
    return best;
}

/* target[rank] -= the earlier rows, as much of each as column p holds. */
static void eliminate(const elimination *self, const gs_small *target, int p) {
    const gs_small earlier = gs_small_rows(target, 0, self->rank);
    gs_add_rows(self->work, target, self->rank, -1, gs_adjoint_weights(self->x, p), &earlier);
}

/* Forms z for column p, and returns its norm in terms of unit-norm columns. */
static double try_column(const elimination *self, int p) {
    const gs_small z = gs_small_rows(self->y, self->rank, 1);
    gs_clear(&z);
    z.hi[p] = 1;
    eliminate(self, self->y, p);
    return gs_row_norm(&z, 0, self->h->norm);
}

static void accept(elimination *self, int p) {
    const int k = self->rank;
    const dd pivot = dd_sqrt(self->residual[p]);
    const gs_scalar inverse = gs_real(dd_div(dd_of(1), pivot));
    gs_copy_row(self->x, k, &self->h->gram, p);
    eliminate(self, self->x, p);
    gs_scale_row(self->work, self->x, k, inverse);
    gs_scale_row(self->work, self->y, k, inverse);
    self->roles[p] = PIVOT;
    for (int j = 0; j < self->h->n; j++) {
        if (self->roles[j] == PIVOT)
            gs_set(self->x, k, j, gs_real(j == p ? pivot : dd_of(0)));
        else if (self->roles[j] == CANDIDATE)
            self->residual[j] = dd_sub(self->residual[j], gs_abs2_dd(gs_at(self->x, k, j)));
    }
    self->rank++;
}

/* The column that z leans on most is the one that can go with the least harm. If that is an
   earlier pivot, the factorisation starts again without it. */
static void reject(elimination *self, int p, double z_norm) {
    const double *norm = self->h->norm;
    int heaviest = p;
    double largest = norm[p];
    for (int j = 0; j < self->h->n; j++) {
        const double size = sqrt(gs_abs2(gs_at(self->y, self->rank, j))) * norm[j];
        if (self->roles[j] == PIVOT && size > largest) heaviest = j, largest = size;
    }
    if (gs_may_drop_column(self->h->n, z_norm / norm[p], largest / norm[p])) {
        self->roles[p] = DROPPED;
    } else {
        self->roles[heaviest] = BARRED;
        start(self);
    }
}

gs_status gs_cholesky(gs_workspace *work, const gs_hermitian *h, gs_pivoting pivoting,
                      double tolerance, const gs_small *x, const gs_small *y, int *rank) {
    const size_t n = (size_t)h->n;
    elimination self = {.work = work, .h = h, .x = x, .y = y, .pivoting = pivoting};
    self.residual = gs_take(&work->arena, n, sizeof(dd));
    self.weight = gs_take(&work->arena, n, sizeof(double));
    self.roles = gs_take(&work->arena, n, sizeof(role));
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h->n; j++)
        if (h->norm[j] > 0) self.weight[j] = ldexp(1, 2 * (h->exponent[j] - h->top + TOP_EXPONENT));

    start(&self);
    for (int p; (p = next_candidate(&self)) >= 0;) {
        const bool room = self.rank < x->rows;
        const double z_norm = room ? try_column(&self, p) : 0, least = tolerance * z_norm;
        if (room && self.residual[p].hi > least * least) {
            accept(&self, p);
        } else if (pivoting != GS_BY_ANGLE) {
            *rank = p;
            return GS_RANK_DEFICIENT;
        } else if (room) {
            reject(&self, p, z_norm);
        } else {
            break;
        }
        GS_CHECK_INTERRUPT(work);
    }
    *rank = self.rank;
    return GS_OK;
}
