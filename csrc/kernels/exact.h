/* Error-free transformations for EXACT_TYPE, which is double or a vector of doubles.
 * They need round-to-nearest, and no contraction or reassociation by the compiler. */

/* Returns a + b, and leaves the rounding error in *error (Knuth). */
static inline EXACT_TYPE EXACT_NAME(two_sum)(EXACT_TYPE a, EXACT_TYPE b, EXACT_TYPE *error) {
    const EXACT_TYPE sum = a + b, from_b = sum - a;
    *error = (a - (sum - from_b)) + (b - from_b);
    return sum;
}

/* Returns a * b, and leaves the rounding error in *error (Dekker, where there is no FMA). */
static inline EXACT_TYPE EXACT_NAME(two_product)(EXACT_TYPE a, EXACT_TYPE b, EXACT_TYPE *error) {
    const EXACT_TYPE product = a * b;
#ifdef EXACT_FMA
    *error = EXACT_FMA(a, b, -product);
#else
    const EXACT_TYPE a_big = a * 134217729.0, a_hi = a_big - (a_big - a), a_lo = a - a_hi;
    const EXACT_TYPE b_big = b * 134217729.0, b_hi = b_big - (b_big - b), b_lo = b - b_hi;
    *error = ((a_hi * b_hi - product) + a_hi * b_lo + a_lo * b_hi) + a_lo * b_lo;
#endif
    return product;
}

/* hi + lo += more_hi + more_lo, normalised. */
static inline void EXACT_NAME(accumulate)(EXACT_TYPE *hi, EXACT_TYPE *lo, EXACT_TYPE more_hi,
                                          EXACT_TYPE more_lo) {
    EXACT_TYPE error;
    const EXACT_TYPE sum = EXACT_NAME(two_sum)(*hi, more_hi, &error);
    *hi = EXACT_NAME(two_sum)(sum, error + (*lo + more_lo), lo);
}

#undef EXACT_TYPE
#undef EXACT_NAME
#undef EXACT_FMA
