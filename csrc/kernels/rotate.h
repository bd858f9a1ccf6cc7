/* One step of one-sided Jacobi. The square roots and divisions of a rotation take longer than
 * applying it to a short row, so GS_PAIRS rotations are worked out side by side. */

/* (x, y) = (c x - s y, conj(s) x + c y) */
INLINE void rotate_rows(double *x, double *y, ptrdiff_t plane, int parts, double cosine,
                        double sine_re, double sine_im) {
    const vd c = vd_splat(cosine), s = vd_splat(sine_re), t = vd_splat(sine_im);
    if (parts == 1) {
        for (ptrdiff_t j = 0; j < plane; j += vd_lanes) {
            const vd a = vd_load(x + j), b = vd_load(y + j);
            vd_store(x + j, vd_fma(c, a, -(s * b)));
            vd_store(y + j, vd_fma(c, b, s * a));
        }
        return;
    }
    for (ptrdiff_t j = 0; j < plane; j += vd_lanes) {
        const vd a = vd_load(x + j), a_im = vd_load(x + plane + j);
        const vd b = vd_load(y + j), b_im = vd_load(y + plane + j);
        vd_store(x + j, vd_fma(c, a, vd_fma(t, b_im, -(s * b))));
        vd_store(x + plane + j, vd_fma(c, a_im, -vd_fma(t, b, s * b_im)));
        vd_store(y + j, vd_fma(c, b, vd_fma(t, a_im, s * a)));
        vd_store(y + plane + j, vd_fma(c, b_im, vd_fma(s, a_im, -(t * a))));
    }
}

/* Lane l is the dot product of rows p[l] and q[l], from the given offsets. */
INLINE vd lane_dots(const gs_rotations *job, const int *p, const int *q, ptrdiff_t p_offset,
                    ptrdiff_t q_offset, ptrdiff_t count) {
    vd sum[vd_lanes];
    UNROLL for (int half = 0; half < vd_lanes; half += 4) {
        enum { TOGETHER = vd_lanes < 4 ? vd_lanes : 4 };
        const double *x[TOGETHER], *y[TOGETHER];
        UNROLL for (int l = 0; l < TOGETHER; l++) {
            x[l] = job->x + p[half + l] * job->x_row + p_offset;
            y[l] = job->x + q[half + l] * job->x_row + q_offset;
            sum[half + l] = vd_splat(0);
        }
        for (ptrdiff_t j = 0; j < count; j += vd_lanes) UNROLL for (int l = 0; l < TOGETHER; l++)
            sum[half + l] = vd_fma(vd_load(x[l] + j), vd_load(y[l] + j), sum[half + l]);
    }
    vd_transpose(sum);
    UNROLL for (int width = vd_lanes / 2; width > 0; width /= 2)
        UNROLL for (int l = 0; l < width; l++) sum[l] += sum[l + width];
    return sum[0];
}

typedef struct {
    double cos_squared[GS_PAIRS], cosine[GS_PAIRS], sine_re[GS_PAIRS], sine_im[GS_PAIRS];
    double transfer[GS_PAIRS]; /* the squared norm that moves from row p to row q */
} angles;

INLINE void find_angles(const gs_rotations *job, const int *p, const int *q, angles *out, int at) {
    const ptrdiff_t plane = job->x_plane;
    const vd zero = vd_splat(0), one = vd_splat(1);
    const vd re = lane_dots(job, p, q, 0, 0, job->parts * plane);
    const vd im = job->parts == 1 ? zero
                                  : lane_dots(job, p, q, plane, 0, plane) -
                                        lane_dots(job, p, q, 0, plane, plane);
    vd alpha = zero, beta = zero;
    UNROLL for (int l = 0; l < vd_lanes; l++) {
        alpha[l] = job->squares[p[l]];
        beta[l] = job->squares[q[l]];
    }
    /* Norms span most of the exponent range, so each is divided out before anything is squared. */
    const vmask first_is_larger = (vmask)(alpha > beta);
    const vd by_large = one / vd_select(first_is_larger, alpha, beta);
    const vd by_small = one / vd_select(first_is_larger, beta, alpha);
    const vd g_re = re * by_large, g_im = im * by_large, gap = (beta - alpha) * by_large * 0.5;
    const vd root = vd_sqrt(gap * gap + g_re * g_re + g_im * g_im);
    const vd denominator = gap + vd_select(first_is_larger, -root, root);
    const vd inverse = one / vd_select((vmask)(root > zero), denominator, one);
    const vd t_re = g_re * inverse, t_im = g_im * inverse;
    const vd cosine = one / vd_sqrt(one + (t_re * t_re + t_im * t_im));
    vd_store(out->cos_squared + at, g_re * (re * by_small) + g_im * (im * by_small));
    vd_store(out->cosine + at, cosine);
    vd_store(out->sine_re + at, cosine * t_re);
    vd_store(out->sine_im + at, cosine * t_im);
    vd_store(out->transfer + at, t_re * re + t_im * im);
}

INLINE void update_square(const gs_rotations *job, int row, double change) {
    const double before = job->squares[row], *x = job->x + row * job->x_row;
    /* After heavy cancellation the updated value has few correct digits. */
    job->squares[row] =
        before + change > 0x1p-10 * before ? before + change : dot(job->parts * job->x_plane, x, x);
}

static double rotate(const gs_rotations *job, int count, const int *p, const int *q) {
    angles found;
    for (int l = 0; l < count; l += vd_lanes) find_angles(job, p + l, q + l, &found, l);
    double largest = 0;
    for (int l = 0; l < count; l++) {
        const double threshold = found.cosine[l] < 1 - 0x1p-20 ? job->large_angle_threshold : job->threshold;
        if (!(found.cos_squared[l] > threshold * threshold)) continue;
        if (found.cos_squared[l] > largest) largest = found.cos_squared[l];
        rotate_rows(job->x + p[l] * job->x_row, job->x + q[l] * job->x_row, job->x_plane,
                    job->parts, found.cosine[l], found.sine_re[l], found.sine_im[l]);
        if (job->companion)
            rotate_rows(job->companion + p[l] * job->companion_row,
                        job->companion + q[l] * job->companion_row, job->companion_plane,
                        job->parts, found.cosine[l], found.sine_re[l], found.sine_im[l]);
        update_square(job, p[l], -found.transfer[l]);
        update_square(job, q[l], found.transfer[l]);
    }
    return largest;
}

/* The row that two rotations share stays in registers. */
INLINE void chain_strip(int count, const double *cosines, const double *sines, double *x,
                        ptrdiff_t x_row, const int vectors) {
    vd carried[4];
    UNROLL for (int v = 0; v < vectors; v++) carried[v] = vd_load(x + v * vd_lanes);
    for (int i = 0; i < count; i++, x += x_row) {
        const vd c = vd_splat(cosines[i]), s = vd_splat(sines[i]);
        UNROLL for (int v = 0; v < vectors; v++) {
            const vd below = vd_load(x + x_row + v * vd_lanes);
            vd_store(x + v * vd_lanes, vd_fma(c, carried[v], s * below));
            carried[v] = vd_fma(-s, carried[v], c * below);
        }
    }
    UNROLL for (int v = 0; v < vectors; v++) vd_store(x + v * vd_lanes, carried[v]);
}

static void rotate_chain(int count, const double *cosines, const double *sines, double *x,
                         ptrdiff_t width, ptrdiff_t x_row) {
    ptrdiff_t j = 0;
    for (; j + 4 * vd_lanes <= width; j += 4 * vd_lanes)
        chain_strip(count, cosines, sines, x + j, x_row, 4);
    for (; j < width; j += vd_lanes) chain_strip(count, cosines, sines, x + j, x_row, 1);
}
