/* Divide and conquer, after Cuppen. With its middle coupling taken out, the matrix is two halves
 * plus a matrix of rank one. Small pieces take implicit QR steps. The pieces of one level are
 * independent: where they are many each is a task, and otherwise the threads share each merge. */
#include <float.h>

#include "dense/eigen.h"
#include "dense/loops.h"
#include "dense/product.h"
#include "dense/secular.h"
#include "policy.h"

enum { LEAF = 32, MAX_STEPS_PER_VALUE = 30 /* about two are needed */ };

/* The halves in which a vector has entries. */
enum { LOWER = 1, UPPER = 2, BOTH = 3 };

typedef struct {
    int start, n;
    int middle;      /* the size of its first half, or 0 for a leaf */
    int level;       /* above the leaves */
    double strength; /* of the coupling between the halves */
} piece;

/* A piece has its own stretch of each array, and its own columns of each matrix. */
typedef struct {
    gs_workspace *work;
    double *diagonal, *beside;
    gs_small z, spare, mixing; /* a piece's vectors are its diagonal block of z */
    gs_secular secular;
    double *coupling;
    int *order, *kept, *halves;
    int wanted; /* the vectors of the whole matrix */
    piece *pieces;
    int piece_count;
    const piece **chosen;
} solver;

static solver narrowed_to(solver self, gs_workspace *work, const piece *part) {
    const int at = part->start, n = part->n;
    const gs_secular *all = &self.secular;
    return (solver){work,
                    self.diagonal + at,
                    self.beside + at,
                    gs_block(&self.z, at, at, n, n),
                    gs_block(&self.spare, at, at, n, n),
                    gs_block(&self.mixing, 0, at, self.mixing.rows, n),
                    {0, all->poles + at, all->z + at, all->origin + at, all->shift + at},
                    self.coupling + at,
                    self.order + at,
                    self.kept + at,
                    self.halves + at,
                    .wanted = n == self.z.rows ? self.wanted : n};
}

/* One step on rows first to last, with Wilkinson's shift. */
static void chase_bulge(const solver *self, int first, int last) {
    const gs_small *z = &self->z;
    double *d = self->diagonal, *e = self->beside, cosines[LEAF], sines[LEAF];
    const double half_gap = (d[last - 1] - d[last]) / 2, coupling = e[last] * e[last];
    const double root = copysign(sqrt(half_gap * half_gap + coupling), half_gap);
    double lead = d[first] - d[last] + coupling / (half_gap + root), bulge = e[first + 1];
    for (int i = first; i < last; i++) {
        const double square = lead * lead + bulge * bulge, length = sqrt(square);
        const bool turn = square > DBL_MIN / DBL_EPSILON;
        const double c = cosines[i - first] = turn ? lead / length : 1;
        const double s = sines[i - first] = turn ? bulge / length : 0;
        const double mixed = s * (d[i + 1] - d[i]) + 2 * c * e[i + 1];
        if (i > first) e[i] = length;
        d[i] += s * mixed;
        d[i + 1] -= s * mixed;
        lead = e[i + 1] = c * mixed - e[i + 1];
        if (i + 1 == last) break;
        bulge = s * e[i + 2];
        e[i + 2] *= c;
    }
    self->work->context->kernels->rotate_chain(last - first, cosines, sines, z->hi + first * z->ld,
                                               gs_round_up(z->cols, GS_PAD), z->ld);
}

static gs_status solve_leaf(const solver *self) {
    const int count = self->z.rows;
    double negligible = NEGLIGIBLE;
    for (int i = 0; i < count; i++) {
        self->z.hi[i * self->z.ld + i] = 1;
        const double size = fmax(fabs(self->diagonal[i]), i ? self->beside[i] : 0);
        /* GCC 12 for arm64 crashes if this is an fmax. */
        if (DBL_EPSILON / 4 * size > negligible) negligible = DBL_EPSILON / 4 * size;
    }
    for (int last = count - 1, steps = 0; last > 0;) {
        int first = last;
        while (first > 0 && fabs(self->beside[first]) > negligible) first--;
        if (first == last) {
            last--;
            continue;
        }
        if (steps++ > MAX_STEPS_PER_VALUE * count) return GS_NO_CONVERGENCE;
        chase_bulge(self, first, last);
    }
    return GS_OK;
}

/* Sets aside the vectors that the coupling hardly moves. Where two values are nearly equal, a
   rotation makes one of them such. Lists the others in `kept`, and clears the coupling of the rest.
 */
static int deflate(const solver *self, const gs_small *z, double *d, double strength) {
    const int n = z->rows;
    double *coupling = self->coupling;
    for (int i = 0; i < n; i++) self->order[i] = n - 1 - i;
    gs_sort_descending(n, d, self->order);
    const double size = fmax(strength, fmax(fabs(d[self->order[0]]), fabs(d[self->order[n - 1]])));
    const double tolerance = fmax(DBL_EPSILON * size, NEGLIGIBLE);
    int count = 0;
    for (int at = n - 1; at >= 0; at--) {
        const int i = self->order[at], p = count ? self->kept[count - 1] : i;
        if (strength * fabs(coupling[i]) <= tolerance) {
            coupling[i] = 0;
            continue;
        }
        const double length = sqrt(coupling[i] * coupling[i] + coupling[p] * coupling[p]);
        const double c = coupling[i] / length, s = -coupling[p] / length, gap = d[i] - d[p];
        if (count && fabs(gap * c * s) <= tolerance) {
            double *low = z->hi + p * z->ld;
            self->work->context->kernels->rotate_chain(1, &c, &s, low, gs_round_up(n, GS_PAD),
                                                       (i - p) * z->ld);
            d[p] += gap * s * s;
            d[i] -= gap * s * s;
            coupling[p] = 0;
            coupling[i] = length;
            self->halves[i] |= self->halves[p];
            count--;
        }
        self->kept[count++] = i;
    }
    return count;
}

/* In some columns, copies the vectors that will be mixed, and moves the others to the end. */
static void move_vectors(void *job, int first, int end) {
    const solver *self = job;
    const int n = self->z.rows;
    const gs_small z = gs_block(&self->z, 0, first, n, end - first);
    const gs_small spare = gs_block(&self->spare, 0, first, n, end - first);
    for (int i = 0; i < self->secular.count; i++)
        gs_copy_row(&spare, i, &z, self->kept[self->order[i]]);
    for (int i = n - 1, to = n; i >= 0; i--)
        if (self->coupling[i] == 0 && --to != i) gs_copy_row(&z, to, &z, i);
}

/* Only the `wanted` largest of the new vectors are formed. */
static gs_status merge(solver *self, int middle, double strength) {
    const gs_small z = self->z;
    const int n = z.rows, wanted = self->wanted;
    double *d = self->diagonal;
    for (int i = 0; i < n; i++) {
        self->coupling[i] = z.hi[i * z.ld + (i < middle ? middle - 1 : middle)];
        self->halves[i] = i < middle ? LOWER : UPPER;
    }
    gs_secular *secular = &self->secular;
    const int count = secular->count = deflate(self, &z, d, strength);
    for (int j = 0; j < count; j++) {
        secular->poles[j] = d[self->kept[j]];
        secular->z[j] = self->coupling[self->kept[j]] * sqrt(strength);
    }
    GS_TRY(gs_solve_secular(self->work, secular));

    /* In this order, the product can pass over two blocks of zeros. */
    static const int KINDS[] = {LOWER, BOTH, UPPER};
    int placed = 0;
    for (int kind = 0; kind < 3; kind++)
        for (int j = 0; j < count; j++)
            if (self->halves[self->kept[j]] == KINDS[kind]) self->order[placed++] = j;
    gs_for(self->work->context, n, 4 * GS_PAD, (double)GS_MOVE_MADDS * n * n, move_vectors, self);
    for (int i = n - 1, to = n; i >= 0; i--)
        if (self->coupling[i] == 0) d[--to] = d[i];
    for (int j = 0; j < count; j++) d[j] = secular->origin[j] + secular->shift[j];

    for (int row = wanted < count ? count - wanted : 0, rows; row < count; row += rows) {
        rows = count - row < self->mixing.rows ? count - row : self->mixing.rows;
        const gs_small mixing = gs_block(&self->mixing, 0, 0, rows, count);
        GS_TRY(gs_secular_vectors(self->work, secular, row, self->order, &mixing));
        for (int half = 0; half < 2; half++) {
            const int col = half ? middle : 0, cols = half ? n - middle : middle;
            const gs_small to = gs_block(&z, row, col, rows, cols);
            const gs_small from = gs_block(&self->spare, 0, col, count, cols);
            GS_TRY(gs_product_of(self->work, &to, &mixing, &from, (gs_how){.overwrite = true}));
        }
    }
    return GS_OK;
}

/* Lists the piece after its halves, and returns its level. */
static int divide(solver *self, int start, int n) {
    piece whole = {.start = start, .n = n};
    if (n > LEAF) {
        const int middle = whole.middle = (int)gs_round_up(n / 2 - GS_PAD / 2, GS_PAD);
        whole.strength = self->beside[start + middle];
        self->diagonal[start + middle - 1] -= whole.strength;
        self->diagonal[start + middle] -= whole.strength;
        const int first = divide(self, start, middle),
                  second = divide(self, start + middle, n - middle);
        whole.level = 1 + (first > second ? first : second);
    }
    self->pieces[self->piece_count++] = whole;
    return whole.level;
}

static gs_status conquer(const solver *self, gs_workspace *work, const piece *part) {
    solver own = narrowed_to(*self, work, part);
    return part->middle ? merge(&own, part->middle, part->strength) : solve_leaf(&own);
}

static gs_status conquer_alone(void *job, int64_t index, gs_worker *worker) {
    const solver *self = job;
    gs_context alone = gs_alone(self->work->context->kernels, worker);
    gs_workspace own = {.context = &alone};
    return gs_finish(&own, conquer(self, &own, self->chosen[index]));
}

static gs_status conquer_level(solver *self, int level) {
    int count = 0;
    double madds = 0;
    for (const piece *part = self->pieces; part < self->pieces + self->piece_count; part++)
        if (part->level == level) {
            self->chosen[count++] = part;
            madds += (double)part->n * part->n * (level ? 400 + part->n / 2 : 1000);
        }
    /* Of one merge, about this share is left to a single thread. */
    const double n = self->chosen[0]->n, unshared = fmin(1, 20 / n);
    const int threads = gs_threads_for(self->work->context, madds);
    if (threads > 1 &&
        (double)((count + threads - 1) / threads) < count * (unshared + 1.0 / threads))
        return gs_run_tasks(self->work->context, count, madds, 0, conquer_alone, self);
    for (int i = 0; i < count; i++) GS_TRY(conquer(self, self->work, self->chosen[i]));
    return GS_OK;
}

gs_status gs_solve_tridiagonal(gs_workspace *work, const gs_tridiagonal *t, int count,
                               double *values, gs_small *z) {
    /* Large merges form their vectors a quarter at a time, to save memory. */
    const int n = t->n, mixed = n <= LEAF ? 0 : n < 512 ? n : n / 4 + 1;
    solver self = {.work = work,
                   .diagonal = GS_ARRAY(work, double, n),
                   .beside = GS_ARRAY(work, double, n),
                   .z = gs_small_new(work, n, n, 1, GS_PLAIN),
                   .spare = gs_small_new(work, n, n, 1, GS_PLAIN),
                   .mixing = gs_small_new(work, mixed, n, 1, GS_PLAIN),
                   .secular = {0, GS_ARRAY(work, double, n), GS_ARRAY(work, double, n),
                               GS_ARRAY(work, double, n), GS_ARRAY(work, double, n)},
                   .coupling = GS_ARRAY(work, double, n),
                   .order = GS_ARRAY(work, int, n),
                   .kept = GS_ARRAY(work, int, n),
                   .halves = GS_ARRAY(work, int, n),
                   .wanted = count,
                   .pieces = GS_ARRAY(work, piece, n / 4),
                   .chosen = GS_ARRAY(work, const piece *, n / 8)};
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < n; i++) self.diagonal[i] = t->diagonal[i], self.beside[i] = t->beside[i];
    for (int level = 0, top = divide(&self, 0, n); level <= top; level++)
        GS_TRY(conquer_level(&self, level));

    /* Among equal values the later rows come first, and those are the ones that were formed. */
    for (int i = 0; i < n; i++) self.order[i] = n - 1 - i;
    gs_sort_descending(n, self.diagonal, self.order);
    *z = gs_small_rows(&self.spare, 0, count);
    for (int i = 0; i < n; i++) values[i] = self.diagonal[self.order[i]];
    gs_gather_rows(work, z, &self.z, self.order);
    gs_small_free(work, &self.z);
    gs_small_free(work, &self.mixing);
    return GS_OK;
}
