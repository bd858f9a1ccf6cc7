/* Small real or complex matrices in double-double, and the one operation that the factor stage
 * is built from: adding a combination of rows to a row.
 *
 *     row i:  hi + i * ld   [ real parts, padded to `plane` | imaginary parts, if parts == 2 ]
 *             lo + i * ld   likewise */
#ifndef GS_SMALL_H
#define GS_SMALL_H

#include "dd.h"
#include "kernels/kernels.h"
#include "runtime/context.h"
#include "runtime/memory.h"

typedef struct {
    int rows, cols, parts;
    ptrdiff_t plane, ld;
    double *hi, *lo;
} gs_small;

typedef struct {
    dd re, im;
} gs_scalar;

/* Coefficients that lie in a row or a column of a small matrix. With no `lo`, the arithmetic
   that they enter is plain float64. */
typedef struct {
    const double *hi, *lo;
    ptrdiff_t step, plane;
    bool conjugate;
} gs_weights;

/* The context and the memory of one factorisation. */
typedef struct {
    gs_context *context;
    gs_arena arena;
} gs_workspace;

#define GS_CHECK_MEMORY(work) GS_TRY((work)->arena.failed ? GS_NO_MEMORY : GS_OK)
#define GS_CHECK_INTERRUPT(work) GS_TRY(gs_interrupted((work)->context) ? GS_INTERRUPTED : GS_OK)

static inline gs_status gs_finish(gs_workspace *work, gs_status status) {
    gs_release(&work->arena);
    return status;
}

/* A fixed stream of numbers in [-1, 1), to start a power iteration from. */
static inline double gs_next_noise(uint32_t *state) {
    *state = *state * 1664525u + 1013904223u;
    return (double)(*state >> 8) * 0x1p-23 - 1;
}

/* A matrix of zeros; follow with GS_CHECK_MEMORY. */
gs_small gs_small_new(gs_workspace *work, int rows, int cols, int parts);

static inline gs_scalar gs_real(dd x) { return (gs_scalar){x, {0, 0}}; }
static inline gs_scalar gs_conj(gs_scalar z) { return (gs_scalar){z.re, dd_neg(z.im)}; }
static inline gs_scalar gs_ldexp(gs_scalar z, int e) {
    return (gs_scalar){dd_ldexp(z.re, e), z.im.hi == 0 ? z.im : dd_ldexp(z.im, e)};
}
static inline double gs_abs2(gs_scalar z) { return z.re.hi * z.re.hi + z.im.hi * z.im.hi; }
static inline dd gs_abs2_dd(gs_scalar z) {
    return z.im.hi == 0 ? dd_mul(z.re, z.re) : dd_add(dd_mul(z.re, z.re), dd_mul(z.im, z.im));
}

static inline gs_scalar gs_at(const gs_small *a, int i, int j) {
    const ptrdiff_t at = i * a->ld + j;
    return (gs_scalar){{a->hi[at], a->lo[at]},
                       a->parts == 2 ? (dd){a->hi[at + a->plane], a->lo[at + a->plane]} : dd_of(0)};
}

static inline void gs_set(const gs_small *a, int i, int j, gs_scalar z) {
    const ptrdiff_t at = i * a->ld + j;
    a->hi[at] = z.re.hi;
    a->lo[at] = z.re.lo;
    if (a->parts == 1) return;
    a->hi[at + a->plane] = z.im.hi;
    a->lo[at + a->plane] = z.im.lo;
}

static inline gs_small gs_small_rows(const gs_small *a, int first, int count) {
    return (gs_small){
        count, a->cols, a->parts, a->plane, a->ld, a->hi + first * a->ld, a->lo + first * a->ld};
}

static inline gs_weights gs_row_weights(const gs_small *a, int i) {
    return (gs_weights){a->hi + i * a->ld, a->lo + i * a->ld, 1, a->plane, false};
}

/* Row j of a's adjoint. */
static inline gs_weights gs_adjoint_weights(const gs_small *a, int j) {
    return (gs_weights){a->hi + j, a->lo + j, a->ld, a->plane, true};
}

/* y[row] += sign * sum over i of weights[i] x[i] */
void gs_add_rows(const gs_workspace *work, const gs_small *y, int row, double sign,
                 gs_weights weights, const gs_small *x);
/* c += sign * a b */
gs_status gs_add_product(gs_workspace *work, const gs_small *c, double sign, const gs_small *a,
                         const gs_small *b);
/* c += a b on the high words alone, for real matrices. */
gs_status gs_add_plain_product(gs_workspace *work, const gs_small *c, const gs_small *a,
                               const gs_small *b);
/* c += a b, for an a so small that float64 is enough for the product. */
gs_status gs_add_correction(gs_workspace *work, const gs_small *c, const gs_small *a,
                            const gs_small *b);
void gs_scale_row(const gs_workspace *work, const gs_small *a, int row, gs_scalar factor);
void gs_copy_row(const gs_small *to, int to_row, const gs_small *from, int from_row);
void gs_clear(const gs_small *a);
void gs_set_identity(const gs_small *a);
/* Into a matrix of the transposed shape. */
void gs_set_adjoint(const gs_small *to, const gs_small *from);
/* The 2-norm of a row's high words, with column j weighted by weight[j] unless that is NULL. */
double gs_row_norm(const gs_small *a, int row, const double *weight);

#endif
