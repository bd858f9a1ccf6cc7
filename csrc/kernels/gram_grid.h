/* The exact Gram kernel for short numbers, such as float32 or counts, at about half the cost of
 * the double-double one.
 *
 * Each column has a grid, a power of two so fine that the column's norm is under 2^GS_GRID_BITS
 * steps. Where the entries lie on their grids, a dot product is an integer of 78 bits. Summed in
 * float64 it is off by less than 2^31, and summed in wrapping 32-bit integers it is right modulo
 * 2^32. The two together give every bit.
 *
 * A vector of residues serves two vectors of columns: the first in the low half of each 64-bit
 * lane, the second in the high half. */

/* At one height, both kinds of tile cover the same entries. */
enum { GRID_HEIGHT = GRAM_HEIGHT, GRID_VECTORS = 4 };

typedef uint32_t vresidue __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef uint64_t vbits __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef vresidue grid_registers[GRID_HEIGHT][GRID_VECTORS / 2];

/* Added to a whole number of steps, this many leave that number in the low bits. */
static const double TO_INTEGER = 0x1.8p52;
static const uint64_t LOW_HALF = 0xffffffff;

INLINE int residue_index(int column) {
    const int half = (column / vd_lanes % 2) ^ (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__);
    return column / (2 * vd_lanes) * (2 * vd_lanes) + column % vd_lanes * 2 + half;
}

INLINE vbits count_steps(const double *entries, const double *grid, vmask *missed) {
    const vd x = vd_load(entries), step = vd_load(grid),
             shifted = vd_fma(step, vd_splat(TO_INTEGER), x);
    *missed |= (vmask)(vd_fma(step, vd_splat(-TO_INTEGER), shifted) != x);
    return (vbits)shifted;
}

static int find_residues(const gs_syrk *job, int first) {
    const int width = job->width;
    const double *grid = job->grid;
    for (int i = first, rows = job->rows; i < rows; i++) {
        const double *row = job->panel + i * job->panel_row;
        vbits *out = (vbits *)(job->residues + i * job->residue_row);
        vmask missed = {0};
        int j = 0;
        UNROLL_BY_2 for (; j + vd_lanes < width; j += 2 * vd_lanes) *out++ =
            (count_steps(row + j, grid + j, &missed) & LOW_HALF) |
            count_steps(row + j + vd_lanes, grid + j + vd_lanes, &missed) << 32;
        if (j < width) *out = count_steps(row + j, grid + j, &missed) & LOW_HALF;
        if (vd_sum((vd)missed) != 0) return i; /* a lane of ones is a NaN */
    }
    return job->rows;
}

INLINE void grid_round(const uint32_t *right, ptrdiff_t to_left, grid_registers sum,
                       const int height, const int vectors) {
    vresidue b[GRID_VECTORS / 2];
    UNROLL for (int v = 0; v < vectors; v++) b[v] = ((const vresidue *)right)[v];
    EACH_REGISTER sum[r][v] += b[v] * right[to_left + residue_index(r) - residue_index(0)];
}

/* What `sum` lacks, given the true sum modulo 2^32 units in the low halves of `wrapped`. */
INLINE vd shortfall(vd sum, vbits wrapped, vd unit) {
    const vd coarse = unit * (TO_INTEGER * 0x1p32), middle = unit * (TO_INTEGER + 0x1p31);
    const vbits own = (vbits)((sum - ((sum + coarse) - coarse)) + middle);
    return (vd)(((vbits)middle & ~LOW_HALF) | ((wrapped - own) & LOW_HALF)) - middle;
}

INLINE void grid_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                      const int vectors) {
    (void)next;
    const ptrdiff_t step = job->residue_row, g_row = job->g_row, corner = i * g_row + j;
    const uint32_t *right = job->residues + j;
    grid_registers wrapped;
    EACH_REGISTER wrapped[r][v / 2] = (vresidue){0};
    UNROLL_BY_4 for (int rows = job->rows; rows > 0; rows--, right += step)
        grid_round(right, residue_index(i) - j, wrapped, height, (vectors + 1) / 2);

    const double *grid = job->grid;
    double *hi = job->hi + corner, *lo = job->lo + corner, *rounded = job->rounded + corner;
    double *third = job->third ? job->third + corner : NULL;
    EACH_REGISTER {
        const ptrdiff_t at = r * g_row + v * vd_lanes;
        const vd sum = vd_load(rounded + at);
        const vd unit = vd_splat(grid[i + r]) * vd_load(grid + j + v * vd_lanes);
        vd_store(rounded + at, vd_splat(0));
        const vd rest = shortfall(sum, (vbits)wrapped[r][v / 2] >> v % 2 * 32, unit);
        if (third)
            add_to_three_words(hi + at, lo + at, third + at, sum, rest);
        else
            add_to_memory(hi + at, lo + at, sum, rest);
    }
}

TILE_SHAPES(grid_tile, GRID_HEIGHT, 1)
TILE_SHAPES(grid_tile, GRID_HEIGHT, 2)
TILE_SHAPES(grid_tile, GRID_HEIGHT, 3)
TILE_SHAPES(grid_tile, GRID_HEIGHT, 4)

static void gram_grid(const gs_syrk *job, gs_prefetch *next) {
    static tile_function *const tiles[][2] = {TILE_PAIR(grid_tile, 1), TILE_PAIR(grid_tile, 2),
                                              TILE_PAIR(grid_tile, 3), TILE_PAIR(grid_tile, 4)};
    gs_syrk plain = *job;
    plain.hi = job->rounded;
    plain.run = job->rows;
    gram(&plain, next);
    cover_triangle(job, next, tiles, NULL, GRID_HEIGHT, GRID_VECTORS);
}
