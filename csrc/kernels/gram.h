/* The float64 Gram kernel. Every entry sums its rows in the same order, so equal columns give
 * equal entries and an exactly singular matrix. */

enum { GRAM_HEIGHT = REGISTERS / 4, GRAM_VECTORS = 3, GRAM_STRETCH = 32 };

typedef vd gram_registers[2 * GRAM_HEIGHT][GRAM_VECTORS];

/* A tile of double height is a corner, whose upper half has only its first vector. */
#define EACH_GRAM_REGISTER EACH_REGISTER if (height <= GRAM_HEIGHT || r >= GRAM_HEIGHT || v == 0)

INLINE void gram_round(const double *left, const double *right, gram_registers sum,
                       const int height, const int vectors) {
    vd b[GRAM_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) b[v] = vd_load(right + v * vd_lanes);
    EACH_GRAM_REGISTER sum[r][v] = vd_fma(vd_splat(left[r]), b[v], sum[r][v]);
}

INLINE void gram_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                      const int vectors) {
    const int registers = height > GRAM_HEIGHT ? 3 * GRAM_HEIGHT : height * vectors;
    const ptrdiff_t g_row = job->g_row, step = job->panel_row, to_left = i - j;
    const double *right = job->panel + j;
    double *g = job->hi + i * g_row + j;
    EACH_GRAM_REGISTER if (v != 1) __builtin_prefetch(g + r * g_row + v * vd_lanes, 1);
    for (int first = 0; first < job->rows; first += job->run) {
        gram_registers sum;
        EACH_GRAM_REGISTER sum[r][v] = vd_splat(0);
        int rows = smaller(job->run, job->rows - first);
        for (; rows >= GRAM_STRETCH; rows -= GRAM_STRETCH) {
            prefetch(next, GRAM_STRETCH * registers * vd_lanes);
            UNROLL_BY_4 for (int k = 0; k < GRAM_STRETCH; k++, right += step)
                gram_round(right + to_left, right, sum, height, vectors);
        }
        for (; rows > 0; rows--, right += step)
            gram_round(right + to_left, right, sum, height, vectors);
        EACH_GRAM_REGISTER {
            double *at = g + r * g_row + v * vd_lanes;
            vd_store(at, vd_load(at) + sum[r][v]);
        }
    }
}

TILE_SHAPES(gram_tile, GRAM_HEIGHT, 1)
TILE_SHAPES(gram_tile, GRAM_HEIGHT, 2)
TILE_SHAPES(gram_tile, GRAM_HEIGHT, 3)

static void gram_corner(const gs_syrk *job, gs_prefetch *next, int i, int j) {
    (void)i;
    gram_tile(job, next, j, j, 2 * GRAM_HEIGHT, 2);
}

static void gram(const gs_syrk *job, gs_prefetch *next) {
    static tile_function *const tiles[][2] = {TILE_PAIR(gram_tile, 1), TILE_PAIR(gram_tile, 2),
                                              TILE_PAIR(gram_tile, 3)};
    cover_triangle(job, next, tiles, (int)GRAM_HEIGHT == vd_lanes ? gram_corner : NULL, GRAM_HEIGHT,
                   GRAM_VECTORS);
}
