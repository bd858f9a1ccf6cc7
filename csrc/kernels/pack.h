/* Kernels that move data between the user's arrays and panels. */

INLINE vd load_source(const char *p, bool single, int count) {
    if (count == vd_lanes) return single ? vd_widen((const float *)p) : vd_load((const double *)p);
    return single ? vd_widen_part((const float *)p, count) : vd_load_part((const double *)p, count);
}

INLINE vd adjust(vd x, const double *scale, const double *shift, int j) {
    return scale ? vd_fma(x, vd_load(scale + j), -vd_load(shift + j)) : x;
}

INLINE void pack_rows(const gs_matrix source, bool single, const double *scale, const double *shift,
                      double *panel, ptrdiff_t panel_row) {
    const int cols = (int)source.cols, whole = cols / vd_lanes * vd_lanes, size = single ? 4 : 8;
    for (int64_t i = 0; i < source.rows; i++, panel += panel_row) {
        const char *row = source.data + i * source.row_stride;
        for (int j = 0; j < whole; j += vd_lanes)
            vd_store(panel + j,
                     adjust(load_source(row + j * size, single, vd_lanes), scale, shift, j));
        if (whole < cols)
            vd_store(panel + whole, adjust(load_source(row + whole * size, single, cols - whole),
                                           scale, shift, whole));
    }
}

INLINE void pack_square(const char *corner, ptrdiff_t col_stride, bool single, int rows, int cols,
                        const double *scale, const double *shift, int j, double *panel,
                        ptrdiff_t panel_row) {
    vd x[vd_lanes];
    UNROLL for (int c = 0; c < vd_lanes; c++)
        x[c] = c < cols ? load_source(corner + c * col_stride, single, rows) : vd_splat(0);
    vd_transpose(x);
    UNROLL for (int r = 0; r < vd_lanes; r++)
        if (r < rows) vd_store(panel + r * panel_row + j, adjust(x[r], scale, shift, j));
}

INLINE void pack_columns(const gs_matrix source, bool single, const double *scale,
                         const double *shift, double *panel, ptrdiff_t panel_row) {
    for (int j = 0; j < source.cols; j += vd_lanes) {
        const int cols = smaller(vd_lanes, (int)source.cols - j);
        for (int i = 0; i < source.rows; i += vd_lanes) {
            const int rows = smaller(vd_lanes, (int)source.rows - i);
            const char *corner = source.data + j * source.col_stride + i * (single ? 4 : 8);
            double *target = panel + i * panel_row;
            if (rows == vd_lanes && cols == vd_lanes)
                pack_square(corner, source.col_stride, single, vd_lanes, vd_lanes, scale, shift, j,
                            target, panel_row);
            else
                pack_square(corner, source.col_stride, single, rows, cols, scale, shift, j, target,
                            panel_row);
        }
    }
}

INLINE void pack_typed(const gs_matrix *source, bool single, const double *scale,
                       const double *shift, double *panel, ptrdiff_t panel_row) {
    if (source->col_stride != (single ? 4 : 8))
        pack_columns(*source, single, scale, shift, panel, panel_row);
    else if (scale)
        pack_rows(*source, single, scale, shift, panel, panel_row);
    else
        pack_rows(*source, single, NULL, NULL, panel, panel_row);
}

static void pack(const gs_matrix *source, const double *scale, const double *shift, double *panel,
                 ptrdiff_t panel_row) {
    if (source->element == GS_FLOAT32)
        pack_typed(source, true, scale, shift, panel, panel_row);
    else
        pack_typed(source, false, scale, shift, panel, panel_row);
}

static void narrow(int rows, int cols, const double *panel, ptrdiff_t panel_row, float *out,
                   ptrdiff_t out_row) {
    const int whole = cols / vd_lanes * vd_lanes;
    for (int i = 0; i < rows; i++) {
        const double *from = panel + i * panel_row;
        float *to = out + i * out_row;
        for (int j = 0; j < whole; j += vd_lanes) vd_narrow(to + j, vd_load(from + j));
        if (whole < cols) vd_narrow_part(to + whole, vd_load(from + whole), cols - whole);
    }
}

static void slice(int rows, int cols, int slices, const double *panel, ptrdiff_t panel_row,
                  double *out, ptrdiff_t out_row) {
    const double ratio = gs_slice_ratio(cols);
    for (int i = 0; i < rows; i++) {
        const double *row = panel + i * panel_row;
        double *to = out + i * out_row;
        const double rounder = gs_slice_rounder(dot(cols, row, row));
        const vd coarse = vd_splat(rounder), fine = vd_splat(rounder * ratio);
        /* Slice by slice, because a slice's last vector runs over into the next slice. */
        for (int s = 0; s < slices; s++)
            for (int j = 0; j < cols; j += vd_lanes) {
                const vd x = vd_load(row + j), top = (x + coarse) - coarse, rest = x - top;
                const vd middle = (rest + fine) - fine;
                vd_store(to + s * cols + j,
                         s == 0 ? top : slices == 2 ? rest : s == 1 ? middle : rest - middle);
            }
    }
}
