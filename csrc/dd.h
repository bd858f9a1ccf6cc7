/* Scalar double-double arithmetic: a number is hi + lo, with about 106 bits. */
#ifndef GS_DD_H
#define GS_DD_H

#include <math.h>
#include <stdint.h>

#define EXACT_TYPE double
#define EXACT_NAME(name) scalar_##name
#ifdef FP_FAST_FMA
#define EXACT_FMA fma
#endif
#include "kernels/exact.h"

typedef struct {
    double hi, lo;
} dd;

/* The arithmetic of a step on small matrices. Its errors are relative to the norms of what it
 * combines. */
typedef enum {
    GS_PLAIN,  /* float64 */
    GS_SLICED, /* about 75 bits, at three times the cost */
    GS_FULL,   /* double-double, at eight times */
} gs_product_precision;

static inline dd dd_of(double x) { return (dd){x, 0}; }
static inline dd dd_neg(dd x) { return (dd){-x.hi, -x.lo}; }
/* Exact if `power` is a power of two. */
static inline dd dd_scale(dd x, double power) { return (dd){x.hi * power, x.lo * power}; }
/* ldexp, without a call for all but the most extreme powers. */
static inline double gs_times_power(double x, int e) {
    if (e < -1022 || e > 1023) return ldexp(x, e);
    const union {
        uint64_t bits;
        double value;
    } power = {(uint64_t)(e + 1023) << 52};
    return x * power.value;
}
static inline dd dd_ldexp(dd x, int e) {
    return (dd){gs_times_power(x.hi, e), gs_times_power(x.lo, e)};
}

static inline dd dd_add(dd x, dd y) {
    scalar_accumulate(&x.hi, &x.lo, y.hi, y.lo);
    return x;
}

static inline dd dd_sub(dd x, dd y) { return dd_add(x, dd_neg(y)); }

static inline dd dd_of_count(int64_t count) {
    return dd_add(dd_of((double)(count >> 32) * 0x1p32), dd_of((double)(count & 0xffffffff)));
}

static inline dd dd_mul(dd x, dd y) {
    double error;
    const double product = scalar_two_product(x.hi, y.hi, &error);
    error += x.hi * y.lo + x.lo * y.hi;
    const double hi = product + error;
    return (dd){hi, error - (hi - product)};
}

static inline dd dd_div(dd x, dd y) {
    const dd guess = dd_of(x.hi / y.hi);
    return dd_add(guess, dd_of(dd_sub(x, dd_mul(guess, y)).hi / y.hi));
}

/* For x > 0. */
static inline dd dd_sqrt(dd x) {
    const dd guess = dd_of(sqrt(x.hi));
    return dd_add(guess, dd_of(dd_sub(x, dd_mul(guess, guess)).hi / (2 * guess.hi)));
}

#endif
