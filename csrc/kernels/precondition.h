/* The preconditioner's kernel. Its vectors run down the columns of a group of rows, so that
 * reordering the columns is free, and each lane slices its own row.
 *
 * The columns are taken T_DEPTH at a time, which then stay in the first-level cache while all the
 * later strips of T go by. Those strips' sums wait in memory. */

enum { GROUP_VECTORS = 3, GROUP_ROWS = GROUP_VECTORS * vd_lanes, T_STRIP = REGISTERS / 4 };

enum { T_DEPTH = 128 };

typedef vd_unaligned group_column[GROUP_VECTORS];

#define EACH_GROUP_VECTOR UNROLL for (int v = 0; v < GROUP_VECTORS; v++)
#define EACH_LANE UNROLL for (int l = 0; l < vd_lanes; l++)

INLINE void gather_square(const gs_preconditioner *job, const char *rows, ptrdiff_t row_stride,
                          bool single, int j, int cols, group_column *x) {
    const vd scale = vd_load(job->scale + j), shift = -vd_load(job->shift + j);
    const char *corner = rows + j * (single ? 4 : 8);
    int place[vd_lanes];
    EACH_LANE place[l] = job->place[j + l];
    EACH_GROUP_VECTOR {
        vd square[vd_lanes];
        EACH_LANE square[l] = vd_fma(
            scale, load_source(corner + (v * vd_lanes + l) * row_stride, single, cols), shift);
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
        const vd scale = vd_splat(job->scale[j]), shift = vd_splat(-job->shift[j]);
        vd_unaligned *column = x[job->place[j]];
        EACH_GROUP_VECTOR column[v] =
            vd_fma(scale, load_source(rows + v * vd_lanes * size, single, vd_lanes), shift);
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

#define EACH_SUM EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c++)

/* The strip of T that starts at column k, from row `first` on. If that is not 0, `waiting` has the
   sums of the earlier rows. */
typedef struct {
    const double *t;
    int first, k;
} t_strip;

INLINE void add_rounds(t_strip at, group_column *x, int end, strip_registers waiting,
                       strip_registers sum) {
    EACH_SUM sum[v][c] = at.first ? waiting[v][c] : vd_splat(0);
    const double *t = at.t + at.first * GS_PAD, *last = at.t + end * GS_PAD;
    x += at.first;
    UNROLL_BY_2 for (; t < last; t += GS_PAD) strip_round(t, *x++, 0, sum);
}

INLINE void multiply_strip(t_strip at, group_column *x, strip_registers waiting,
                           strip_registers sum) {
    add_rounds(at, x, at.k, waiting, sum);
    UNROLL for (int i = 0; i < T_STRIP; i++)
        strip_round(at.t + (at.k + i) * GS_PAD, x[at.k + i], i, sum);
}

INLINE void store_strip(strip_registers sum, double *panel, ptrdiff_t panel_row) {
    EACH_GROUP_VECTOR UNROLL for (int c = 0; c < T_STRIP; c += vd_lanes) {
        vd_transpose(&sum[v][c]);
        EACH_LANE vd_store(panel + (v * vd_lanes + l) * panel_row + c, sum[v][c + l]);
    }
}

APART void later_strip(t_strip at, group_column *x, strip_registers waiting) {
    strip_registers sum;
    add_rounds(at, x, at.first + T_DEPTH, waiting, sum);
    EACH_SUM waiting[v][c] = sum[v][c];
}

APART void wide_strip(t_strip at, group_column *x, strip_registers waiting, double *panel,
                      ptrdiff_t panel_row) {
    strip_registers sum;
    multiply_strip(at, x, waiting, sum);
    store_strip(sum, panel, panel_row);
}

APART void second_slice_strip(t_strip at, group_column *x, strip_registers waiting,
                              strip_registers small) {
    strip_registers sum;
    multiply_strip(at, x, waiting, sum);
    EACH_SUM small[v][c] = sum[v][c];
}

APART void first_slice_strip(t_strip at, group_column *x, strip_registers waiting,
                             strip_registers small, double *panel, ptrdiff_t panel_row) {
    strip_registers sum;
    multiply_strip(at, x, waiting, sum);
    EACH_SUM sum[v][c] += small[v][c];
    store_strip(sum, panel, panel_row);
}

/* Each column of Y takes the place of A's. */
APART void solved_strip(t_strip at, group_column *x, strip_registers waiting, double *panel,
                        ptrdiff_t panel_row) {
    strip_registers sum;
    add_rounds(at, x, at.k, waiting, sum);
    UNROLL for (int i = 0; i < T_STRIP; i++) {
        const double *t = at.t + (at.k + i) * GS_PAD;
        EACH_GROUP_VECTOR x[at.k + i][v] = sum[v][i] =
            (sum[v][i] + x[at.k + i][v]) * vd_splat(t[i]);
        strip_round(t, x[at.k + i], i + 1, sum);
    }
    store_strip(sum, panel, panel_row);
}

APART void load_group(const gs_preconditioner *job, const gs_matrix *source, int64_t first,
                      group_column *x, group_column *rest) {
    if (source->element == GS_FLOAT32)
        gather_group(job, *source, first, true, x);
    else
        gather_group(job, *source, first, false, x);
    if (job->form == GS_SLICED_T) slice_group(job->n, x, rest);
}

static void precondition(const gs_preconditioner *job, const gs_matrix *source, double *panel,
                         ptrdiff_t panel_row, double *spare, gs_prefetch *next) {
    const ptrdiff_t padded = gs_round_up(job->n, GS_PAD);
    const bool sliced = job->form == GS_SLICED_T;
    group_column *x = (group_column *)spare, *rest = x + padded;
    strip_registers *waiting = (strip_registers *)(rest + padded), small;
    for (int64_t i = 0; i < source->rows; i += GROUP_ROWS, panel += GROUP_ROWS * panel_row) {
        load_group(job, source, i, x, rest);
        for (int first = 0; first < job->n; first += T_DEPTH)
            for (int k = first; k < job->n; k += T_STRIP) {
                const t_strip at = {job->t + gs_triangle_index(0, k), first, k};
                strip_registers *sums = waiting + 2 * (k / T_STRIP);
                prefetch(next, (1 + sliced) * GROUP_ROWS * T_STRIP *
                                   smaller(k - first + T_STRIP / 2, T_DEPTH));
                if (k >= first + T_DEPTH) {
                    later_strip(at, x, sums[0]);
                    if (sliced) later_strip(at, rest, sums[1]);
                } else if (sliced) {
                    second_slice_strip(at, rest, sums[1], small);
                    first_slice_strip(at, x, sums[0], small, panel + k, panel_row);
                } else if (job->form == GS_SOLVED_T) {
                    solved_strip(at, x, sums[0], panel + k, panel_row);
                } else {
                    wide_strip(at, x, sums[0], panel + k, panel_row);
                }
            }
    }
}
