/* Real or complex matrices of the size of the Gram matrix, in double-double or in plain float64.
 *
 *     row i:  hi + i * ld   [ real parts, padded to `plane` | imaginary parts, if parts == 2 ]
 *             lo + i * ld   likewise; a plain matrix has no lo */
#ifndef GS_SMALL_H
#define GS_SMALL_H

#include "dd.h"
#include "kernels/kernels.h"
#include "runtime/context.h"
#include "runtime/memory.h"
#include "runtime/tasks.h"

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

#define GS_CHECK_MEMORY(work) GS_TRY((work)->failed ? GS_NO_MEMORY : GS_OK)
#define GS_CHECK_INTERRUPT(work) GS_TRY(gs_interrupted((work)->context) ? GS_INTERRUPTED : GS_OK)
/* Zeros, with room for a vector to run over the end; follow with GS_CHECK_MEMORY. */
#define GS_ARRAY(work, type, count) ((type *)gs_take(work, (size_t)(count) + GS_PAD, sizeof(type)))

#define GS_SWAP(x, y) \
    do { \
        const __typeof__(x) swapped = (x); \
        (x) = (y); \
        (y) = swapped; \
    } while (0)

/* A matrix of zeros, with low words unless the precision is plain; follow with GS_CHECK_MEMORY. */
gs_small gs_small_new(gs_workspace *work, int rows, int cols, int parts,
                      gs_product_precision precision);
/* Gives a plain matrix low words; follow with GS_CHECK_MEMORY. */
void gs_add_low_words(gs_workspace *work, gs_small *a);
void gs_small_free(gs_workspace *work, const gs_small *a);

static inline gs_scalar gs_real(dd x) { return (gs_scalar){x, {0, 0}}; }
static inline gs_scalar gs_complex(double re, double im) { return (gs_scalar){{re, 0}, {im, 0}}; }
static inline gs_scalar gs_conj(gs_scalar z) { return (gs_scalar){z.re, dd_neg(z.im)}; }
static inline gs_scalar gs_ldexp(gs_scalar z, int e) {
    return (gs_scalar){dd_ldexp(z.re, e), z.im.hi == 0 ? z.im : dd_ldexp(z.im, e)};
}
static inline gs_scalar gs_times(gs_scalar x, gs_scalar y) {
    return (gs_scalar){dd_sub(dd_mul(x.re, y.re), dd_mul(x.im, y.im)),
                       dd_add(dd_mul(x.re, y.im), dd_mul(x.im, y.re))};
}
static inline gs_scalar gs_plus(gs_scalar x, gs_scalar y) {
    return (gs_scalar){dd_add(x.re, y.re), dd_add(x.im, y.im)};
}
static inline gs_scalar gs_minus(gs_scalar x, gs_scalar y) {
    return (gs_scalar){dd_sub(x.re, y.re), dd_sub(x.im, y.im)};
}
static inline double gs_abs2(gs_scalar z) { return z.re.hi * z.re.hi + z.im.hi * z.im.hi; }
static inline dd gs_abs2_dd(gs_scalar z) {
    return z.im.hi == 0 ? dd_mul(z.re, z.re) : dd_add(dd_mul(z.re, z.re), dd_mul(z.im, z.im));
}

static inline dd gs_word_pair(const gs_small *a, ptrdiff_t at) {
    return (dd){a->hi[at], a->lo ? a->lo[at] : 0};
}

static inline void gs_set_word_pair(const gs_small *a, ptrdiff_t at, dd x) {
    a->hi[at] = x.hi;
    if (a->lo) a->lo[at] = x.lo;
}

static inline gs_scalar gs_at(const gs_small *a, int i, int j) {
    const ptrdiff_t at = i * a->ld + j;
    return (gs_scalar){gs_word_pair(a, at),
                       a->parts == 2 ? gs_word_pair(a, at + a->plane) : dd_of(0)};
}

static inline void gs_set(const gs_small *a, int i, int j, gs_scalar z) {
    gs_set_word_pair(a, i * a->ld + j, z.re);
    if (a->parts == 2) gs_set_word_pair(a, i * a->ld + a->plane + j, z.im);
}

/* A view. Only gs_product_of keeps strictly within one whose last column is not the matrix's: the
   rest works in whole vectors. */
static inline gs_small gs_block(const gs_small *a, int row, int col, int rows, int cols) {
    const ptrdiff_t at = row * a->ld + col;
    return (gs_small){rows, cols, a->parts, a->plane, a->ld, a->hi + at, a->lo ? a->lo + at : NULL};
}

static inline gs_small gs_small_rows(const gs_small *a, int first, int count) {
    return gs_block(a, first, 0, count, a->cols);
}

/* The real or the imaginary parts of a plain matrix. */
static inline gs_small gs_part(const gs_small *a, int part) {
    return (gs_small){a->rows, a->cols, 1, a->plane, a->ld, a->hi + part * a->plane, NULL};
}

static inline gs_small gs_high_words(gs_small a) {
    a.lo = NULL;
    return a;
}

static inline gs_weights gs_row_weights(const gs_small *a, int i) {
    return (gs_weights){a->hi + i * a->ld, a->lo ? a->lo + i * a->ld : NULL, 1, a->plane, false};
}

/* Row j of a's adjoint. */
static inline gs_weights gs_adjoint_weights(const gs_small *a, int j) {
    return (gs_weights){a->hi + j, a->lo ? a->lo + j : NULL, a->ld, a->plane, true};
}

/* y[row] += sign * sum over i of weights[i] x[i]. If the weights have low words, x and y must. */
void gs_add_rows(const gs_workspace *work, const gs_small *y, int row, double sign,
                 gs_weights weights, const gs_small *x);
/* x[i] y[j]^H on the high words, over x's columns. One of the two must be zero beyond them. */
gs_scalar gs_inner(const gs_workspace *work, const gs_small *x, int i, const gs_small *y, int j);
void gs_scale_row(const gs_workspace *work, const gs_small *a, int row, gs_scalar factor);
/* y += z x, for plain rows. */
void gs_add_multiple(const gs_workspace *work, const gs_small *y, gs_scalar z, const gs_small *x);
/* Copies `to`'s columns. */
void gs_copy_row(const gs_small *to, int to_row, const gs_small *from, int from_row);
void gs_clear_row(const gs_small *a, int row);
/* The 2-norm of a row's high words, with column j weighted by weight[j] unless that is NULL. */
double gs_row_norm(const gs_workspace *work, const gs_small *a, int row, const double *weight);

/* Sorts `order` so that key[order[i]] descends, keeping ties as they stand. */
void gs_sort_descending(int count, const double *key, int *order);

#endif
