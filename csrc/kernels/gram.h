/* The Gram kernels. A register tile covers `height` rows of g and `vectors` vectors of columns:
 *
 *        j ->
 *     i  # . . . . .     Strips of tiles run down from the diagonal, so that a strip's columns
 *     |  # # . . . .     of the panel stay in the first-level cache. Tiles on the diagonal are
 *     v  # # # . . .     narrower, and the last one may be half as high.
 *        # # # @ . .
 *        # # # @ @ . */

enum {
    GRAM_HEIGHT = REGISTERS / 4,
    GRAM_VECTORS = 3,
    DD_HEIGHT = REGISTERS / 8,
    DD_VECTORS = REGISTERS == 32 ? 3 : 2,
    /* Rows between carries from the error word. Repeated rows round the same way each time,
       and with no carry that word would grow until its own rounding hid a missing rank. */
    DD_CARRY_ROWS = 16,
    PREFETCH_ROWS = 32,
    /* The rows of g that are finished together; their part of a panel fits the second-level cache.
     */
    GRAM_BAND = 144,
};

typedef vd gram_registers[GRAM_HEIGHT][GRAM_VECTORS];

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

INLINE void gram_round(const double *left, const double *right, gram_registers sum,
                       gram_registers errors, const int height, const int vectors,
                       const bool exact) {
    vd b[GRAM_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) b[v] = vd_load(right + v * vd_lanes);
    UNROLL for (int r = 0; r < height; r++) {
        const vd a = vd_splat(left[r]);
        UNROLL for (int v = 0; v < vectors; v++) {
            if (exact)
                add_exact_product(&sum[r][v], &errors[r][v], a, b[v]);
            else
                sum[r][v] = vd_fma(a, b[v], sum[r][v]);
        }
    }
}

INLINE void gram_rounds(const gs_syrk *job, gs_prefetch *next, int first, int rows, int i, int j,
                        gram_registers sum, gram_registers errors, const int height,
                        const int vectors, const bool exact) {
    const ptrdiff_t step = job->panel_row;
    const int rounds = exact ? DD_CARRY_ROWS : PREFETCH_ROWS;
    const double *left = job->panel + first * step + i, *right = job->panel + first * step + j;
    for (; rows >= rounds; rows -= rounds) {
        prefetch(next, rounds * height * vectors * vd_lanes);
        UNROLL_BY_4 for (int r = 0; r < rounds; r++, left += step, right += step)
            gram_round(left, right, sum, errors, height, vectors, exact);
    }
    for (; rows > 0; rows--, left += step, right += step)
        gram_round(left, right, sum, errors, height, vectors, exact);
}

#define EACH_REGISTER \
    UNROLL for (int r = 0; r < height; r++) UNROLL for (int v = 0; v < vectors; v++)

INLINE void gram_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                      const int vectors) {
    const ptrdiff_t g_row = job->g_row;
    double *g = job->hi + i * g_row + j;
    for (int first = 0; first < job->rows; first += job->run) {
        gram_registers sum;
        EACH_REGISTER sum[r][v] = vd_splat(0);
        gram_rounds(job, next, first, smaller(job->run, job->rows - first), i, j, sum, NULL, height,
                    vectors, false);
        EACH_REGISTER {
            double *at = g + r * g_row + v * vd_lanes;
            vd_store(at, vd_load(at) + sum[r][v]);
        }
    }
}

/* By Cauchy and Schwarz no partial sum exceeds the product of the two columns' norms. */
INLINE vd dd_offset(const gs_syrk *job, int i, int j) {
    return vd_splat(3.0625 * job->norms[i]) * vd_load(job->norms + j);
}

INLINE void gram_dd_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                         const int vectors) {
    gram_registers sum, errors;
    EACH_REGISTER {
        sum[r][v] = dd_offset(job, i + r, j + v * vd_lanes);
        errors[r][v] = vd_splat(0);
    }
    for (int first = 0; first < job->rows; first += DD_CARRY_ROWS) {
        gram_rounds(job, next, first, smaller(DD_CARRY_ROWS, job->rows - first), i, j, sum, errors,
                    height, vectors, true);
        EACH_REGISTER {
            const vd carried = sum[r][v] + errors[r][v];
            errors[r][v] += sum[r][v] - carried;
            sum[r][v] = carried;
        }
    }
    EACH_REGISTER {
        const ptrdiff_t at = (i + r) * job->g_row + j + v * vd_lanes;
        add_to_memory(job->hi + at, job->lo + at,
                      sum[r][v] - dd_offset(job, i + r, j + v * vd_lanes), errors[r][v]);
    }
}

typedef void gram_tile_function(const gs_syrk *job, gs_prefetch *next, int i, int j);

/* Each shape is a function of its own, so that it has all the registers to itself. */
#define TILE_SHAPE(tile, name, height, vectors) \
    static void tile##_##name##vectors(const gs_syrk *job, gs_prefetch *next, int i, int j) { \
        tile(job, next, i, j, height, vectors); \
    }
#define TILE_SHAPES(tile, height) \
    TILE_SHAPE(tile, full, height, 1) \
    TILE_SHAPE(tile, full, height, 2) \
    TILE_SHAPE(tile, full, height, 3) \
    TILE_SHAPE(tile, half, height / 2, 1) \
    TILE_SHAPE(tile, half, height / 2, 2) \
    TILE_SHAPE(tile, half, height / 2, 3) \
    static gram_tile_function *const tile##s[2][3] = {{tile##_full1, tile##_full2, tile##_full3}, \
                                                      {tile##_half1, tile##_half2, tile##_half3}};
TILE_SHAPES(gram_tile, GRAM_HEIGHT)
TILE_SHAPES(gram_dd_tile, DD_HEIGHT)

INLINE void cover_triangle(const gs_syrk *job, gs_prefetch *next,
                           gram_tile_function *const tiles[2][3], int height, int vectors) {
    for (int band = 0; band < job->width; band += GRAM_BAND) {
        const int end = smaller(band + GRAM_BAND, job->width);
        for (int j = 0; j < smaller(end, job->lead); j += vectors * vd_lanes)
            for (int i = j < band ? band : j / height * height; i < end; i += height) {
                const int needed = (smaller(i + height, job->lead) - j + vd_lanes - 1) / vd_lanes;
                tiles[job->width - i <= height / 2][smaller(needed, vectors) - 1](job, next, i, j);
            }
    }
}

static void gram(const gs_syrk *job, gs_prefetch *next) {
    cover_triangle(job, next, gram_tiles, GRAM_HEIGHT, GRAM_VECTORS);
}

static void gram_dd(const gs_syrk *job, gs_prefetch *next) {
    cover_triangle(job, next, gram_dd_tiles, DD_HEIGHT, DD_VECTORS);
}
