/* The exact Gram kernel for small whole numbers, as 16-bit integers with 32-bit sums.
 *
 * A lane multiplies and adds WHOLE_DEPTH rows at once, so their entries lie side by side:
 *
 *     a[0][0] a[1][0]   a[0][1] a[1][1]   a[0][2] a[1][2] ...
 *     a[2][0] a[3][0]   a[2][1] a[3][1]   a[2][2] a[3][2] ...      for a depth of 2 */

_Static_assert((int64_t)GS_WHOLE_ROWS * GS_WHOLE_LIMIT * GS_WHOLE_LIMIT <= INT32_MAX,
               "a sum could overflow");

_Static_assert(WHOLE_DEPTH <= 2, "a last, short group is packed as one row");

enum { WHOLE_HEIGHT = REGISTERS / 4, WHOLE_VECTORS = REGISTERS / 16 + 1, vi_lanes = 2 * vd_lanes };

/* A float is rounded by adding 1.5 * 2^23. Below 2^22 that leaves it in the low bits, and a larger
   one leaves bits that are far out of range. */
INLINE uint32_t read_whole(const char *row, gs_element element, int j, uint32_t *missed) {
    if (element == GS_BOOL) return ((const uint8_t *)row)[j] != 0;
    if (element == GS_UINT8) return ((const uint8_t *)row)[j];
    if (element == GS_INT8) return (uint32_t)((const int8_t *)row)[j];
    if (element == GS_UINT16) return ((const uint16_t *)row)[j];
    if (element == GS_INT16) return (uint32_t)((const int16_t *)row)[j];
    const float x =
        element == GS_FLOAT32 ? ((const float *)row)[j] : (float)((const double *)row)[j];
    const float moved = x + 0x1.8p23f, rounded = moved - 0x1.8p23f;
    *missed |= element == GS_FLOAT32 ? rounded != x : rounded != ((const double *)row)[j];
    uint32_t bits;
    memcpy(&bits, &moved, sizeof bits);
    return bits - 0x4b400000u;
}

/* Returns 0 if all is well. Rows from `count` on are zero. */
INLINE uint32_t pack_lanes(const gs_matrix *source, const char *row, gs_element element,
                           const int count, const uint32_t *restrict shift, uint32_t *restrict sums,
                           int16_t *restrict out) {
    const ptrdiff_t row_stride = source->row_stride;
    uint32_t missed = 0, offsets = 0;
    for (int j = 0, cols = (int)source->cols; j < cols; j++) UNROLL for (int r = 0; r < WHOLE_DEPTH; r++) {
            const uint32_t x =
                r < count ? read_whole(row + r * row_stride, element, j, &missed) - shift[j] : 0;
            offsets |= x + GS_WHOLE_LIMIT;
            sums[j] += x;
            out[j * WHOLE_DEPTH + r] = (int16_t)x;
        }
    return missed | offsets / (2 * GS_WHOLE_LIMIT);
}

INLINE bool pack_whole_as(const gs_matrix *source, gs_element element, const uint32_t *shift,
                          uint32_t *sums, int16_t *panel, ptrdiff_t panel_row) {
    for (int64_t i = 0; i < source->rows; i += WHOLE_DEPTH) {
        const char *row = source->data + i * source->row_stride;
        int16_t *out = panel + i * panel_row;
        if (i + WHOLE_DEPTH <= source->rows
                ? pack_lanes(source, row, element, WHOLE_DEPTH, shift, sums, out)
                : pack_lanes(source, row, element, 1, shift, sums, out))
            return false;
    }
    return true;
}

static bool pack_whole(const gs_matrix *source, const int32_t *shift, int32_t *sums, int16_t *panel,
                       ptrdiff_t panel_row) {
#define PACK_AS(type) \
    if (source->element == type) \
    return pack_whole_as(source, type, (const uint32_t *)shift, (uint32_t *)sums, panel, panel_row)
    PACK_AS(GS_BOOL);
    PACK_AS(GS_UINT8);
    PACK_AS(GS_INT8);
    PACK_AS(GS_UINT16);
    PACK_AS(GS_INT16);
    PACK_AS(GS_FLOAT32);
    PACK_AS(GS_FLOAT64);
    return false;
}

typedef vi whole_registers[WHOLE_HEIGHT][WHOLE_VECTORS];
typedef vi multiply_add(vi sum, vs a, vs b);

INLINE void whole_round(const int16_t *right, ptrdiff_t to_left, whole_registers sum,
                        multiply_add *madd, const int height, const int vectors) {
    vs b[WHOLE_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++)
        memcpy(&b[v], right + v * vi_lanes * WHOLE_DEPTH, sizeof(vs));
    EACH_REGISTER sum[r][v] = madd(sum[r][v], vs_splat(right + (to_left + r) * WHOLE_DEPTH), b[v]);
}

/* `vectors` counts those of g, two to each of the sums. */
INLINE void sum_whole_tile(const gs_syrk *job, int i, int j, multiply_add *madd, const int height,
                           const int vectors) {
    const ptrdiff_t step = job->panel_row * WHOLE_DEPTH, g_row = job->g_row;
    const int16_t *right = job->whole + j * WHOLE_DEPTH;
    double *g = job->hi + i * g_row + j;
    whole_registers sum;
    EACH_REGISTER {
        sum[r][v / 2] = (vi){0};
        if (v % 2 == 0) __builtin_prefetch(g + r * g_row + v * vd_lanes, 1);
    }
    UNROLL_BY_4 for (int left = (job->rows + WHOLE_DEPTH - 1) / WHOLE_DEPTH; left > 0;
                     left--, right += step)
        whole_round(right, i - j, sum, madd, height, (vectors + 1) / 2);
    EACH_REGISTER {
        double *at = g + r * g_row + v * vd_lanes;
        vd_store(at, vd_load(at) + vd_of_half(sum[r][v / 2], v % 2));
    }
}

/* One function for each width of tile, which serves for both heights, and the kernel that calls them. */
#define WHOLE_TILE(name, target, madd, vectors) \
    target static void name##vectors(const gs_syrk *job, gs_prefetch *next, int i, int j) { \
        (void)next; \
        sum_whole_tile(job, i, j, madd, WHOLE_HEIGHT, smaller(vectors, 2 * WHOLE_VECTORS)); \
    }
#define WHOLE_PAIR(name, vectors) {name##vectors, name##vectors}
#define WHOLE_KERNEL(name, target, madd) \
    WHOLE_TILE(name, target, madd, 1) \
    WHOLE_TILE(name, target, madd, 2) \
    WHOLE_TILE(name, target, madd, 3) \
    WHOLE_TILE(name, target, madd, 4) \
    WHOLE_TILE(name, target, madd, 5) \
    WHOLE_TILE(name, target, madd, 6) \
    static void name(const gs_syrk *job, gs_prefetch *next) { \
        static tile_function *const tiles[][2] = {WHOLE_PAIR(name, 1), WHOLE_PAIR(name, 2), \
                                                  WHOLE_PAIR(name, 3), WHOLE_PAIR(name, 4), \
                                                  WHOLE_PAIR(name, 5), WHOLE_PAIR(name, 6)}; \
        cover_triangle(job, next, tiles, NULL, WHOLE_HEIGHT, 2 * WHOLE_VECTORS); \
    }

WHOLE_KERNEL(gram_whole, , vi_madd)
#ifdef WITH_VNNI
WHOLE_KERNEL(gram_whole_vnni, WITH_VNNI, vi_madd_vnni)
#endif
