/* The Gram kernel whose worst case is small enough to decide a rank, at twice the cost of
 * gram_dd.h.
 *
 * Every column of the panel has been divided by a power of two, so that its norm is at most 1. Each
 * product is split into p, which is a float64 on a grid of 2^-96, and the error e of that.
 *
 *     high     starts at an offset, and takes the leading bits of each p
 *     middle   takes what `high` leaves of each p. This is exact, because all lies on the grid
 *     low      takes each e, which is u times smaller than the product
 *
 * So only `low` rounds, and an entry's error is at most 24 u^2 times the sum of its terms' sizes.
 */

enum { COMPENSATED_VECTORS = 2 };

static const double COMPENSATED_ROUNDER = 0x1.8p-43;

/* Returns p, and leaves e in *error. */
INLINE vd split_on_grid(vd a, vd b, vd *error) {
    const vd rounder = vd_splat(COMPENSATED_ROUNDER);
#if HAS_FMA
    const vd product = vd_fma(a, b, rounder) - rounder;
    *error = vd_fma(a, b, -product);
#else
    const vd rounded = vd_two_product(a, b, error), product = (rounded + rounder) - rounder;
    *error += rounded - product;
#endif
    return product;
}

/* sum + term. Some processors have separate units to add and to multiply, and this kernel is mostly
   additions, so it gives some of them to the multipliers. The compiler must not know `one`. */
INLINE vd add_by_multiplier(vd sum, vd term, vd one) {
    return HAS_FMA ? vd_fma(term, one, sum) : sum + term;
}

INLINE void compensated_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                             const int vectors) {
    static const volatile double ONE = 1;
    const vd one = vd_splat(ONE), offset = vd_splat(DD_OFFSET);
    const double *right = job->panel + j;
    dd_registers high, middle, low;
    EACH_REGISTER {
        high[r][v] = offset;
        middle[r][v] = low[r][v] = vd_splat(0);
    }
    for (int first = 0; first < job->rows; first += DD_CARRY_ROWS) {
        prefetch(next, DD_CARRY_ROWS * height * vectors * vd_lanes);
        dd_registers errors;
        EACH_REGISTER errors[r][v] = vd_splat(0);
        for (int k = smaller(DD_CARRY_ROWS, job->rows - first); k; k--, right += job->panel_row)
            EACH_REGISTER {
                vd error;
                const vd product = split_on_grid(vd_splat(right[i - j + r]),
                                                 vd_load(right + v * vd_lanes), &error);
                const vd sum = high[r][v] + product;
                middle[r][v] = add_by_multiplier(middle[r][v], product + (high[r][v] - sum), one);
                high[r][v] = sum;
                errors[r][v] = add_by_multiplier(errors[r][v], error, one);
            }
        EACH_REGISTER low[r][v] += errors[r][v];
    }
    EACH_REGISTER {
        const ptrdiff_t at = (i + r) * job->g_row + j + v * vd_lanes;
        const vd unit = vd_splat(job->norms[i + r]) * vd_load(job->norms + j + v * vd_lanes);
        vd error;
        const vd sum = vd_two_sum(high[r][v] - offset, middle[r][v], &error);
        add_to_three_words(job->hi + at, job->lo + at, job->third + at, sum * unit,
                           (error + low[r][v]) * unit);
    }
}

TILE_SHAPES(compensated_tile, DD_HEIGHT, 1)
TILE_SHAPES(compensated_tile, DD_HEIGHT, 2)

static void gram_compensated(const gs_syrk *job, gs_prefetch *next) {
    static tile_function *const tiles[][2] = {TILE_PAIR(compensated_tile, 1),
                                              TILE_PAIR(compensated_tile, 2)};
    cover_triangle(job, next, tiles, NULL, DD_HEIGHT, COMPENSATED_VECTORS);
}
