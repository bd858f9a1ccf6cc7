/* The double-double Gram kernel for rows whose roundings would not cancel, at twice the cost.
 *
 * Each product is split exactly into a float64 and its error. The first joins `high`, which starts
 * at gram_dd.h's offset, and what that leaves joins `middle` with no rounding unless the product is
 * under 2^-49 of the offset. Only `low` rounds, and it is u times smaller than the products. */

enum { COMPENSATED_VECTORS = 2 };

INLINE void compensated_tile(const gs_syrk *job, gs_prefetch *next, int i, int j, const int height,
                             const int vectors) {
    (void)next;
    const double *right = job->panel + j;
    dd_registers high, middle, low;
    EACH_REGISTER {
        high[r][v] = dd_offset(job, i + r, j + v * vd_lanes);
        middle[r][v] = low[r][v] = vd_splat(0);
    }
    for (int first = 0; first < job->rows; first += DD_CARRY_ROWS) {
        dd_registers errors;
        EACH_REGISTER errors[r][v] = vd_splat(0);
        for (int k = smaller(DD_CARRY_ROWS, job->rows - first); k; k--, right += job->panel_row)
            EACH_REGISTER {
                vd error;
                const vd product = vd_two_product(vd_splat(right[i - j + r]),
                                                  vd_load(right + v * vd_lanes), &error);
                const vd sum = high[r][v] + product;
                middle[r][v] += product + (high[r][v] - sum);
                high[r][v] = sum;
                errors[r][v] += error;
            }
        EACH_REGISTER {
            const vd carried = high[r][v] + middle[r][v];
            middle[r][v] += high[r][v] - carried;
            high[r][v] = carried;
            low[r][v] += errors[r][v];
        }
    }
    EACH_REGISTER {
        const ptrdiff_t at = (i + r) * job->g_row + j + v * vd_lanes;
        vd error;
        const vd sum =
            vd_two_sum(high[r][v] - dd_offset(job, i + r, j + v * vd_lanes), middle[r][v], &error);
        add_to_memory(job->hi + at, job->lo + at, sum, error + low[r][v]);
    }
}

TILE_SHAPES(compensated_tile, DD_HEIGHT, 1)
TILE_SHAPES(compensated_tile, DD_HEIGHT, 2)

static void gram_compensated(const gs_syrk *job, gs_prefetch *next) {
    static tile_function *const tiles[][2] = {TILE_PAIR(compensated_tile, 1),
                                              TILE_PAIR(compensated_tile, 2)};
    cover_triangle(job, next, tiles, NULL, DD_HEIGHT, COMPENSATED_VECTORS);
}
