/* The quick double-double Gram kernel, for any numbers. Its errors are relative to the product of
 * the two columns' norms, and are at most 4032 u^2 of that: see (3) in docs/analysis.md. */

enum {
    DD_HEIGHT = REGISTERS / 8,
    DD_VECTORS = 3,
    /* Rows between carries from the error word, whose own roundings grow with its size. */
    DD_CARRY_ROWS = 16,
};

/* Each sum starts at this many times the largest that it can reach. */
static const double DD_OFFSET = 3.0625;

typedef vd dd_registers[2 * DD_HEIGHT][DD_VECTORS];

/* sum + errors += a b, exactly but for the rounding of `errors`. The sum starts at an offset
   that keeps it within a factor 2 of every later value, so that their differences are exact. */
INLINE void add_exact_product(vd *sum, vd *errors, vd a, vd b) {
#if HAS_FMA
    const vd next = vd_fma(a, b, *sum);
    *errors += vd_fma(a, b, *sum - next);
#else
    vd low;
    const vd product = vd_two_product(a, b, &low), next = *sum + product;
    *errors += (product + (*sum - next)) + low;
#endif
    *sum = next;
}

INLINE void dd_round(const double *right, ptrdiff_t to_left, dd_registers sum, dd_registers errors,
                     const int height, const int vectors) {
    vd a[2 * DD_HEIGHT];
    UNROLL for (int r = 0; r < height; r++) a[r] = vd_splat(right[to_left + r]);
    UNROLL for (int v = 0; v < vectors; v++) {
        const vd b = vd_load(right + v * vd_lanes);
        UNROLL for (int r = 0; r < height; r++)
            add_exact_product(&sum[r][v], &errors[r][v], a[r], b);
    }
}

/* By Cauchy and Schwarz no partial sum exceeds the product of the two columns' norms. */
INLINE vd dd_offset(const gs_syrk *job, int i, int j) {
    return vd_splat(DD_OFFSET * job->norms[i]) * vd_load(job->norms + j);
}

INLINE void dd_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                    const int vectors) {
    const ptrdiff_t step = job->panel_row;
    const double *right = job->panel + j;
    dd_registers sum, errors;
    EACH_REGISTER {
        sum[r][v] = dd_offset(job, i + r, j + v * vd_lanes);
        errors[r][v] = vd_splat(0);
    }
    int rows = job->rows;
    for (; rows >= DD_CARRY_ROWS; rows -= DD_CARRY_ROWS) {
        prefetch(next, DD_CARRY_ROWS * height * vectors * vd_lanes);
        UNROLL_BY_4 for (int k = 0; k < DD_CARRY_ROWS; k++, right += step)
            dd_round(right, i - j, sum, errors, height, vectors);
        EACH_REGISTER {
            const vd carried = sum[r][v] + errors[r][v];
            errors[r][v] += sum[r][v] - carried;
            sum[r][v] = carried;
        }
    }
    for (; rows > 0; rows--, right += step) dd_round(right, i - j, sum, errors, height, vectors);
    EACH_REGISTER {
        const ptrdiff_t at = (i + r) * job->g_row + j + v * vd_lanes;
        add_to_memory(job->hi + at, job->lo + at,
                      sum[r][v] - dd_offset(job, i + r, j + v * vd_lanes), errors[r][v]);
    }
}

TILE_SHAPES(dd_tile, DD_HEIGHT, 1)
TILE_SHAPES(dd_tile, DD_HEIGHT, 2)
TILE_SHAPES(dd_tile, DD_HEIGHT, 3)

static void dd_corner(const gs_syrk *job, gs_prefetch *next, int i, int j) {
    dd_tile(job, next, i, j, 2 * DD_HEIGHT, 1);
}

static void gram_dd(const gs_syrk *job, gs_prefetch *next) {
    static tile_function *const tiles[][2] = {TILE_PAIR(dd_tile, 1), TILE_PAIR(dd_tile, 2),
                                              TILE_PAIR(dd_tile, 3)};
    cover_triangle(job, next, tiles, 2 * DD_HEIGHT == vd_lanes ? dd_corner : NULL, DD_HEIGHT, DD_VECTORS);
}
