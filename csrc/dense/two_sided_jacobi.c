/* The two-sided Jacobi eigensolver for a positive definite matrix, with Demmel and Veselic's
 * stopping rule |g_pq| <= tolerance sqrt(g_pp g_qq), which gives small eigenvalues their own
 * relative accuracy.
 *
 * A step rotates all pairs with p + q equal to it, modulo n. Applying the whole step to the rows,
 * transposing, and applying it to the rows again keeps every loop contiguous. */
#include <float.h>

#include "dense/small.h"

enum { MAX_SWEEPS = 60 };

typedef struct {
    int p, q;
    double sine, tau; /* tau = sine / (1 + cosine), so that a small angle makes a small change */
    double g_pp, g_qq;
} rotation;

static void rotate_rows(int n, double *matrix, const rotation *turn) {
    double *restrict x = matrix + (ptrdiff_t)turn->p * n, *restrict y =
                                                              matrix + (ptrdiff_t)turn->q * n;
    const double sine = turn->sine, tau = turn->tau;
    for (int j = 0; j < n; j++) {
        const double a = x[j], b = y[j];
        x[j] = a - sine * (b + tau * a);
        y[j] = b + sine * (a - tau * b);
    }
}

static void transpose(ptrdiff_t n, double *g) {
    enum { TILE = 4 };
    for (ptrdiff_t first = 0; first < n; first += TILE)
        for (ptrdiff_t j = 0; j < first + TILE; j++)
            for (ptrdiff_t i = first > j ? first : j + 1; i < first + TILE && i < n; i++) {
                const double kept = g[i * n + j];
                g[i * n + j] = g[j * n + i];
                g[j * n + i] = kept;
            }
}

/* Returns how many rotations the step needs, or -1 if g is not positive definite. */
static int plan_step(ptrdiff_t n, const double *g, int step, rotation *turns) {
    int count = 0;
    for (int p = 0; p < n; p++) {
        const int q = (int)((step + n - p) % n);
        if (q <= p) continue;
        const double a = g[p * n + p], b = g[q * n + q], off = g[p * n + q];
        if (!(a > 0 && b > 0)) return -1;
        if (fabs(off) <= DBL_EPSILON / 2 * sqrt(a) * sqrt(b)) continue;
        const double gap = (b - a) / 2, t = off / (gap + copysign(hypot(gap, off), gap));
        const double cosine = 1 / sqrt(1 + t * t), sine = t * cosine;
        turns[count++] = (rotation){p, q, sine, sine / (1 + cosine), a - t * off, b + t * off};
    }
    return count;
}

static gs_status solve(gs_workspace *work, int n, double *g, double *values, double *vectors) {
    rotation *turns = gs_take(work, (size_t)n, sizeof *turns);
    GS_CHECK_MEMORY(work);
    const ptrdiff_t ld = n;
    for (ptrdiff_t at = 0; at < ld * ld; at++) vectors[at] = at % (ld + 1) == 0;
    for (int steps = 0, quiet = 0; quiet < n; steps++) {
        const int count = plan_step(n, g, steps % n, turns);
        if (count < 0 || steps > MAX_SWEEPS * n) return GS_NO_CONVERGENCE;
        quiet = count ? 0 : quiet + 1;
        if (!count) continue;
        for (int i = 0; i < count; i++) rotate_rows(n, g, &turns[i]);
        transpose(n, g);
        for (const rotation *turn = turns; turn < turns + count; turn++) {
            rotate_rows(n, g, turn);
            rotate_rows(n, vectors, turn);
            g[turn->p * ld + turn->p] = turn->g_pp;
            g[turn->q * ld + turn->q] = turn->g_qq;
            g[turn->p * ld + turn->q] = g[turn->q * ld + turn->p] = 0;
        }
        GS_CHECK_INTERRUPT(work);
    }
    for (int i = 0; i < n; i++) values[i] = g[i * ld + i];
    return GS_OK;
}

gs_status gs_two_sided_jacobi(gs_context *context, int n, double *g, double *values,
                              double *vectors) {
    GS_IN_OWN_FP_MODE;
    gs_workspace work = {.context = context};
    return gs_finish(&work, solve(&work, n, g, values, vectors));
}
