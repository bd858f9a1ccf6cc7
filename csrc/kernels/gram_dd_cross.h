/* The diagonal and a few rows of a Gram matrix, by the method of gram_dd.h. */

INLINE void cross_vector(const gs_crossing *job, int j, int first, vd norm,
                         const bool with_squares) {
    enum { COUNT = GS_CROSSED_TOGETHER + 1 };
    vd offset[COUNT], sum[COUNT], errors[COUNT];
    UNROLL for (int c = 0; c < COUNT; c++) {
        sum[c] = offset[c] = DD_OFFSET * norm * (c ? vd_splat(job->y_norms[first + c - 1]) : norm);
        errors[c] = vd_splat(0);
    }
    for (ptrdiff_t at = 0; at < job->rows * job->panel_row; at += job->panel_row) {
        const vd x = vd_load(job->panel + at + j);
        UNROLL for (int c = !with_squares; c < COUNT; c++)
            add_exact_product(&sum[c], &errors[c], c ? vd_splat(job->y[at + first + c - 1]) : x, x);
    }
    UNROLL for (int c = !with_squares; c < COUNT; c++) {
        const ptrdiff_t at = (c ? first + c : 0) * job->sums_row + j;
        add_to_memory(job->hi + at, job->lo + at, sum[c] - offset[c], errors[c]);
    }
}

static void cross(const gs_crossing *job, gs_prefetch *next) {
    for (int j = 0; j < job->cols; j += vd_lanes) {
        prefetch(next, 2 * (job->crossed + 1) * job->rows * vd_lanes);
        const vd norm =
            vd_sqrt(plain_column_sum(job->rows, job->panel + j, job->panel_row, true, NULL));
        cross_vector(job, j, 0, norm, true);
        for (int first = GS_CROSSED_TOGETHER; first < job->crossed; first += GS_CROSSED_TOGETHER)
            cross_vector(job, j, first, norm, false);
    }
}
