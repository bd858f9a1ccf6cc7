/* Row k of y, before its division by the pivot, is the combination z of the columns so far that
 * A shrinks most. Testing the pivot against ||z|| and not against 1 is what finds a missing
 * direction in matrices such as Kahan's, where no pivot is small.
 *
 * y is zero outside the pivots' columns, and a new row of x is zero inside them. So until the end
 * y holds x's entries too, and one combination of its rows makes the next row of both. */
#include "factor/cholesky.h"

#include "policy.h"

typedef enum { CANDIDATE, PIVOT, DROPPED, BARRED } role;

typedef struct {
    gs_workspace *work;
    const gs_hermitian *h;
    const gs_small *x, *y;
    gs_pivoting pivoting;
    dd *residual;       /* each column's squared distance from the pivots' span */
    double *weight;     /* puts that in A's own scale */
    double *pivot_norm; /* a pivot's norm in B's terms, and 0 for any other column */
    role *roles;
    bool plain;
    int rank;
} elimination;

static void start(elimination *self) {
    self->rank = 0;
    for (int j = 0; j < self->h->n; j++) {
        self->residual[j] = self->h->square[j];
        self->pivot_norm[j] = 0;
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

/* Forms z for column p, and returns its norm in terms of unit-norm columns. */
static double try_column(const elimination *self, int p) {
    const int k = self->rank;
    gs_copy_row(self->y, k, &self->h->gram, p);
    for (int j = 0; j < self->h->n; j++)
        if (self->roles[j] == PIVOT) gs_set(self->y, k, j, gs_real(dd_of(0)));
    const gs_small earlier = gs_small_rows(self->y, 0, k);
    gs_weights shares = gs_adjoint_weights(self->x, p);
    if (self->plain) shares.lo = NULL;
    gs_add_rows(self->work, self->y, k, -1, shares, &earlier);
    gs_set(self->y, k, p, gs_real(dd_of(1)));
    const double rest = gs_row_norm(self->y, k, self->pivot_norm);
    return sqrt(rest * rest + self->h->square[p].hi);
}

static void accept(elimination *self, int p) {
    const int k = self->rank++;
    const dd pivot = dd_sqrt(self->residual[p]);
    gs_scale_row(self->work, self->y, k, gs_real(dd_div(dd_of(1), pivot)));
    gs_copy_row(self->x, k, self->y, k);
    for (int i = 0; i < k; i++) gs_set(self->y, i, p, gs_real(dd_of(0)));
    self->roles[p] = PIVOT;
    self->pivot_norm[p] = self->h->norm[p];
    for (int j = 0; j < self->h->n; j++) {
        if (self->roles[j] == PIVOT)
            gs_set(self->x, k, j, gs_real(j == p ? pivot : dd_of(0)));
        else if (self->roles[j] == CANDIDATE && self->plain)
            self->residual[j].hi -= gs_abs2(gs_at(self->x, k, j));
        else if (self->roles[j] == CANDIDATE)
            self->residual[j] = dd_sub(self->residual[j], gs_abs2_dd(gs_at(self->x, k, j)));
    }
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
                      double tolerance, bool plain, const gs_small *x, const gs_small *y,
                      int *rank) {
    const size_t n = (size_t)h->n;
    elimination self = {.work = work, .h = h, .x = x, .y = y, .pivoting = pivoting, .plain = plain};
    self.residual = gs_take(&work->arena, n, sizeof(dd));
    self.weight = gs_take(&work->arena, n, sizeof(double));
    self.pivot_norm = gs_take(&work->arena, n, sizeof(double));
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
    for (int j = 0; j < h->n; j++)
        for (int i = 0; self.roles[j] != PIVOT && i < self.rank; i++)
            gs_set(y, i, j, gs_real(dd_of(0)));
    *rank = self.rank;
    return GS_OK;
}
