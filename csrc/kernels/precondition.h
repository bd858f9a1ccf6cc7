/* The preconditioner's kernel. Its vectors run down the columns of a group of rows, so that
 * reordering the columns is free, and each lane slices its own row. */

enum { GROUP_VECTORS = 3, GROUP_ROWS = GROUP_VECTORS * vd_lanes, T_STRIP = REGISTERS / 4 };

typedef vd_unaligned group_column[GROUP_VECTORS];

#define EACH_GROUP_VECTOR UNROLL for (int v = 0; v < GROUP_VECTORS; v++)
#define EACH_LANE UNROLL for (int l = 0; l < vd_lanes; l++)

INLINE void gather_square(const gs_preconditioner *job, const char *rows, ptrdiff_t row_stride,
                          bool single, int j, int cols, group_column *x) {
    const vd scale = vd_load(job->scale + j);
    const char *corner = rows + j * (single ? 4 : 8);
    int place[vd_lanes];
    EACH_LANE place[l] = job->place[j + l];
    EACH_GROUP_VECTOR {
        vd square[vd_lanes];
        EACH_LANE square[l] =
            scale * load_source(corner + (v * vd_lanes + l) * row_stride, single, cols);
        vd_transpose(square);
        EACH_LANE if (l < cols) x[place[l]][v] = square[l];
    }
}

INLINE void gather_group(const gs_preconditioner *job, const gs_matrix source, int64_t first,
                         bool single, group_column *x) {
    const int n = job->n, size = single ? 4 : 8;
    const char *rows = source.data + first * source.row_stride;
    if (source.col_stride == size) {
        int j = 0;
        for (; j + vd_lanes <= n; j += vd_lanes)
            gather_square(job, rows, source.row_stride, single, j, vd_lanes, x);
        if (j < n) gather_square(job, rows, source.row_stride, single, j, n - j, x);
        return;
    }
    for (int j = 0; j < n; j++, rows += source.col_stride) {
        const vd scale = vd_splat(job->scale[j]);
        vd_unaligned *column = x[job->place[j]];
        EACH_GROUP_VECTOR column[v] =
            scale * load_source(rows + v * vd_lanes * size, single, vd_lanes);
    }
}

/* Leaves the first slice in x. */
INLINE void slice_group(int n, group_column *x, group_column *rest) {
    vd rounder[GROUP_VECTORS] = {0};
    for (int j = 0; j < n; j++) EACH_GROUP_VECTOR rounder[v] = vd_fma(x[j][v], x[j][v], rounder[v]);
    EACH_GROUP_VECTOR EACH_LANE rounder[v][l] = gs_slice_rounder(rounder[v][l]);
    for (int j = 0; j < n; j++) EACH_GROUP_VECTOR {
            const vd whole = x[j][v], top = (whole + rounder[v]) - rounder[v];
            x[j][v] = top;
            rest[j][v] = whole - top;
        }
}

typedef vd strip_registers[GROUP_VECTORS][T_STRIP];

INLINE void strip_round(const double *t, const group_column x, int first, strip_registers sum) {
    vd column[GROUP_VECTORS];
    EACH_GROUP_VECTOR column[v] = x[v];
    UNROLL for (int c = first; c < T_STRIP; c++) {
        const vd entry = vd_splat(t[c]);
        EACH_GROUP_VECTOR sum[v][c] = vd_fma(entry, column[v], sum[v][c]);
    }
}

/* Columns k to k + T_STRIP of x T, where t is their first row. */
INLINE void multiply_strip(const double *t, group_column *x, int k, strip_registers sum) {
    EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c++) sum[v][c] = vd_splat(0);
    const double *diagonal = t + k * GS_PAD;
    UNROLL for (int i = T_STRIP - 1; i >= 0; i--) strip_round(diagonal + i * GS_PAD, x[k + i], i, sum);
    UNROLL_BY_2 for (; t < diagonal; t += GS_PAD) strip_round(t, *x++, 0, sum);
}

INLINE void store_strip(strip_registers sum, double *panel, ptrdiff_t panel_row) {
    EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c += vd_lanes) {
        vd_transpose(&sum[v][c]);
        EACH_LANE vd_store(panel + (v * vd_lanes + l) * panel_row + c, sum[v][c + l]);
    }
}

APART void whole_strip(const double *t, group_column *x, int k, double *panel, ptrdiff_t panel_row) {
    strip_registers sum;
    multiply_strip(t, x, k, sum);
    store_strip(sum, panel, panel_row);
}

APART void second_slice_strip(const double *t, group_column *x, int k, strip_registers small) {
    strip_registers sum;
    multiply_strip(t, x, k, sum);
    EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c++) small[v][c] = sum[v][c];
}

APART void first_slice_strip(const double *t, group_column *x, int k, strip_registers small,
                             double *panel, ptrdiff_t panel_row) {
    strip_registers sum;
    multiply_strip(t, x, k, sum);
    EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c++) sum[v][c] += small[v][c];
    store_strip(sum, panel, panel_row);
}

APART void load_group(const gs_preconditioner *job, const gs_matrix *source, int64_t first,
                      group_column *x, group_column *rest) {
    if (source->element == GS_FLOAT32)
        gather_group(job, *source, first, true, x);
    else
        gather_group(job, *source, first, false, x);
    if (job->sliced) slice_group(job->n, x, rest);
}

static void precondition(const gs_preconditioner *job, const gs_matrix *source, double *panel,
                         ptrdiff_t panel_row, double *spare, gs_prefetch *next) {
    group_column *x = (group_column *)spare, *rest = x + gs_round_up(job->n, GS_PAD);
    for (int64_t i = 0; i < source->rows; i += GROUP_ROWS, panel += GROUP_ROWS * panel_row) {
        load_group(job, source, i, x, rest);
        for (int k = 0; k < job->n; k += T_STRIP) {
            const double *t = job->t + gs_triangle_index(0, k);
            prefetch(next, (1 + job->sliced) * GROUP_ROWS * T_STRIP * (k + T_STRIP / 2));
            if (job->sliced) {
                strip_registers small;
                second_slice_strip(t, rest, k, small);
                first_slice_strip(t, x, k, small, panel + k, panel_row);
            } else {
                whole_strip(t, x, k, panel + k, panel_row);
            }
        }
    }
}
