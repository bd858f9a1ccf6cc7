/* The product kernel, included once for each REAL and its VECTOR. A register tile holds `height`
 * rows of c by `vectors` vectors; entries of a are broadcast, so a needs no special layout. */

#ifndef PASTE
#define PASTE_(a, b) a##_##b
#define PASTE(a, b) PASTE_(a, b)
#define V(word) PASTE(VECTOR, word)
#define NAME(name) PASTE(name, REAL)

enum {
    PRODUCT_VECTORS = REGISTERS == 32 ? 4 : 3,
};
#define PRODUCT_HEIGHT(vectors) \
    ((vectors) == PRODUCT_VECTORS       ? (REGISTERS == 32 ? 6 : 4) \
     : (vectors) == 2 && REGISTERS < 32 ? 6 \
                                        : 8)
#endif

INLINE void NAME(product_round)(const REAL *a, ptrdiff_t a_row, const REAL *w,
                                VECTOR sum[8][PRODUCT_VECTORS], const int height,
                                const int vectors) {
    VECTOR b[PRODUCT_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) b[v] = V(load)(w + v * V(lanes));
    UNROLL for (int r = 0; r < height; r++) {
        const VECTOR x = V(splat)(a[r * a_row]);
        UNROLL for (int v = 0; v < vectors; v++) sum[r][v] = V(fma)(x, b[v], sum[r][v]);
    }
}

INLINE void NAME(product_tile)(const gs_gemm *job, gs_prefetch *next, int i, const int height,
                               const int vectors, const bool by_rows) {
    const ptrdiff_t a_row = by_rows ? job->a_row : 1, a_col = by_rows ? 1 : job->a_col;
    const ptrdiff_t w_row = job->w_row, c_row = job->c_row;
    const REAL *a = (const REAL *)job->a + i * a_row, *w = job->w;
    VECTOR sum[8][PRODUCT_VECTORS];
    EACH_REGISTER sum[r][v] = V(splat)(0);

    if (job->accumulate) EACH_REGISTER if (v != 1)
        __builtin_prefetch((REAL *)job->c + (i + r) * c_row + v * V(lanes), 1);
    prefetch(next, job->depth * height * vectors * V(lanes));
    UNROLL_BY_4 for (int depth = job->depth; depth > 0; depth--, a += a_col, w += w_row)
        NAME(product_round)(a, a_row, w, sum, height, vectors);

    REAL *c = (REAL *)job->c + i * c_row;
    const int last = job->cols - (vectors - 1) * V(lanes);
    const bool ragged = last < V(lanes);
    if (job->accumulate) EACH_REGISTER {
        const REAL *at = c + r * c_row + v * V(lanes);
        sum[r][v] += v < vectors - 1 || !ragged ? V(load)(at) : V(load_part)(at, last);
    }
    if (sizeof(REAL) == sizeof(double) && job->narrow) {
        const ptrdiff_t narrow_row = job->narrow_row;
        float *narrow = job->narrow + i * narrow_row;
        EACH_REGISTER {
            float *at = narrow + r * narrow_row + v * vd_lanes;
            if (v < vectors - 1 || !ragged)
                vd_narrow(at, (vd)sum[r][v]);
            else
                vd_narrow_part(at, (vd)sum[r][v], last);
        }
        return;
    }
    EACH_REGISTER {
        REAL *at = c + r * c_row + v * V(lanes);
        if (v < vectors - 1 || !ragged)
            V(store)(at, sum[r][v]);
        else
            V(store_part)(at, sum[r][v], last);
    }
}

INLINE void NAME(product_strip)(const gs_gemm *job, gs_prefetch *next, const int vectors) {
    const int height = PRODUCT_HEIGHT(vectors), whole = job->rows / height * height;
    if (job->a_col == 1) {
        for (int i = 0; i < whole; i += height)
            NAME(product_tile)(job, next, i, height, vectors, true);
        for (int i = whole; i < job->rows; i++) NAME(product_tile)(job, next, i, 1, vectors, true);
    } else {
        for (int i = 0; i < whole; i += height)
            NAME(product_tile)(job, next, i, height, vectors, false);
        for (int i = whole; i < job->rows; i++) NAME(product_tile)(job, next, i, 1, vectors, false);
    }
}

static void NAME(product)(const gs_gemm *job, gs_prefetch *next) {
    for (int k = 0; k < job->depth; k += GS_PRODUCT_RUN)
        for (int j = 0, vectors; j < job->cols; j += vectors * V(lanes)) {
            /* A strip of one vector is slow, so it takes one from the strip before it. */
            const int left = (job->cols - j + V(lanes) - 1) / V(lanes);
            vectors = left == PRODUCT_VECTORS + 1 ? PRODUCT_VECTORS - 1 : smaller(left, PRODUCT_VECTORS);
            gs_gemm strip = *job;
            strip.cols = smaller(vectors * V(lanes), job->cols - j);
            const int depth = job->first_depth
                                  ? smaller(job->depth, job->first_depth + j + strip.cols - 1)
                                  : job->depth;
            if (k >= depth) continue;
            strip.depth = smaller(GS_PRODUCT_RUN, depth - k);
            strip.a = (const REAL *)job->a + k * job->a_col;
            strip.w = (const REAL *)job->w + k * job->w_row + j;
            strip.c = (REAL *)job->c + j;
            strip.narrow = job->narrow && k + GS_PRODUCT_RUN >= depth ? job->narrow + j : NULL;
            strip.accumulate = job->accumulate || k > 0;
            if (vectors == PRODUCT_VECTORS)
                NAME(product_strip)(&strip, next, PRODUCT_VECTORS);
            else if (vectors == 1)
                NAME(product_strip)(&strip, next, 1);
            else if (vectors == 2)
                NAME(product_strip)(&strip, next, 2);
            else
                NAME(product_strip)(&strip, next, PRODUCT_VECTORS - 1);
        }
}

#undef REAL
#undef VECTOR
