/* How the Gram kernels cover a triangle. A register tile has `height` rows of g and `vectors`
 * vectors of columns:
 *
 *        j ->
 *     i  # . . . . .     Strips of tiles run down from the diagonal, so that a strip's columns
 *     |  # # . . . .     of the panel stay in the first-level cache. Tiles on the diagonal are
 *     v  # # # . . .     narrower, and the last one may be half as high.
 *        # # # @ . .
 *        # # # @ @ . */

typedef void tile_function(const gs_syrk *job, gs_prefetch *next, int i, int j);

/* Each shape is a function of its own, so that it has all the registers to itself. */
#define TILE_SHAPES(tile, height, vectors) \
    static void tile##_full##vectors(const gs_syrk *job, gs_prefetch *next, int i, int j) { \
        tile(job, next, i, j, height, vectors); \
    } \
    static void tile##_half##vectors(const gs_syrk *job, gs_prefetch *next, int i, int j) { \
        tile(job, next, i, j, height / 2, vectors); \
    }
#define TILE_PAIR(tile, vectors) {tile##_full##vectors, tile##_half##vectors}

/* `corner`, if any, does a strip's first two tiles in one. Alone, such small tiles would wait for
   their own sums. */
INLINE void cover_triangle(const gs_syrk *job, gs_prefetch *next, tile_function *const tiles[][2],
                           tile_function *corner, int height, int vectors) {
    const gs_tile tile = job->tile;
    for (int band = tile.row; band < tile.row_end; band += GS_GRAM_BAND) {
        const int end = smaller(band + GS_GRAM_BAND, tile.row_end);
        for (int j = tile.col; j < smaller(end, tile.col_end); j += vectors * vd_lanes) {
            int i = j < band ? band : j / height * height;
            if (corner && i == j && smaller(end, tile.col_end) > j + height + height / 2) {
                corner(job, next, i, j);
                i += 2 * height;
            }
            for (; i < end; i += height) {
                const int needed =
                    (smaller(i + height, tile.col_end) - j + vd_lanes - 1) / vd_lanes;
                tiles[smaller(needed, vectors) - 1][job->width - i <= height / 2](job, next, i, j);
            }
        }
    }
}
