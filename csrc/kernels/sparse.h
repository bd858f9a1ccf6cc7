/* Kernels for sparse rows. */

/* A run is too short for the processor to see it coming. */
INLINE void prefetch_run(const gs_run *run, const gs_entries *entries) {
    __builtin_prefetch(entries->value + run->last);
    UNROLL for (int line = 0; line < 4; line++) __builtin_prefetch(entries->value + run->first + line * GS_PAD);
    UNROLL for (int line = 0; line < 2; line++) __builtin_prefetch(entries->column + run->first + line * 2 * GS_PAD);
}

INLINE void scatter_plainly(const gs_run *runs, int count, const gs_entries *entries,
                            double *restrict sums) {
    const int32_t *restrict column = entries->column;
    const double *restrict value = entries->value;
    for (const gs_run *run = runs; run < runs + count; run++) {
        const double factor = value[run->last];
        if (run + 2 < runs + count) prefetch_run(run + 2, entries);
        ptrdiff_t e = run->first;
        /* A row has each column once, so these sums can all be fetched before any is stored. */
        for (const ptrdiff_t last = run->last; e + 3 <= last; e += 4) {
            double *at[4], sum[4];
    UNROLL for (int l = 0; l < 4; l++) at[l] = sums + column[e + l];
            UNROLL for (int l = 0; l < 4; l++) sum[l] = *at[l] + factor * value[e + l];
            UNROLL for (int l = 0; l < 4; l++) *at[l] = sum[l];
        }
        for (; e <= run->last; e++) sums[column[e]] += factor * value[e];
    }
}

INLINE vd load_at(const double *from, const int32_t *column, int count) {
    vd x = vd_splat(0);
    UNROLL for (int l = 0; l < vd_lanes; l++) x[l] = from[column[l < count ? l : 0]];
    return x;
}

INLINE void scatter_vector(const gs_entries *entries, ptrdiff_t e, int count, vd factor, vd small,
                           double *hi, double *lo, double *third) {
    const int32_t *column = entries->column + e;
    const vd x = vd_load(entries->value + e);
    vd low, error;
    const vd sum = vd_two_sum(load_at(hi, column, count), vd_two_product(factor, x, &low), &error);
    if (entries->low) low = vd_fma(small, x, vd_fma(factor, vd_load(entries->low + e), low));
    UNROLL for (int l = 0; l < vd_lanes; l++) if (l < count) hi[column[l]] = sum[l];
    if (!third) {
        error += low;
        UNROLL for (int l = 0; l < vd_lanes; l++) if (l < count) lo[column[l]] += error[l];
        return;
    }
    const vd second = vd_two_sum(vd_two_sum(load_at(lo, column, count), error, &error), low, &low);
    error += low;
    UNROLL for (int l = 0; l < vd_lanes; l++) if (l < count) {
        lo[column[l]] = second[l];
        third[column[l]] += error[l];
    }
}

INLINE void scatter_precisely(const gs_run *runs, int count, const gs_entries *entries, double *hi,
                              double *lo, double *third) {
    for (const gs_run *run = runs; run < runs + count; run++) {
        const vd factor = vd_splat(entries->value[run->last]);
        const vd small = vd_splat(entries->low ? entries->low[run->last] : 0);
        int e = run->first;
        for (; e + vd_lanes <= run->last + 1; e += vd_lanes)
            scatter_vector(entries, e, vd_lanes, factor, small, hi, lo, third);
        if (e <= run->last)
            scatter_vector(entries, e, run->last + 1 - e, factor, small, hi, lo, third);
    }
}

static void scatter(const gs_run *runs, int count, const gs_entries *entries, double *hi,
                    double *lo, double *third) {
    if (!lo)
        scatter_plainly(runs, count, entries, hi);
    else if (!third)
        scatter_precisely(runs, count, entries, hi, lo, NULL);
    else
        scatter_precisely(runs, count, entries, hi, lo, third);
}

INLINE void gather_plainly(const gs_gathering *job, int j, const int vectors) {
    vd sum[8];
    UNROLL for (int v = 0; v < vectors; v++) sum[v] = vd_load(job->hi + j + v * vd_lanes);
    for (int e = 0; e < job->count; e++) {
        const vd x = vd_splat(job->entries.value[e]);
        const double *w = job->w_hi + job->entries.column[e] * job->w_row + j;
        UNROLL for (int v = 0; v < vectors; v++)
            sum[v] = vd_fma(x, vd_load(w + v * vd_lanes), sum[v]);
    }
    UNROLL for (int v = 0; v < vectors; v++) vd_store(job->hi + j + v * vd_lanes, sum[v]);
}

static void gather(const gs_gathering *job) {
    int j = 0;
    if (!job->w_lo) {
        for (; j + 7 * vd_lanes < job->width; j += 8 * vd_lanes) gather_plainly(job, j, 8);
        for (; j + 2 * vd_lanes < job->width; j += 3 * vd_lanes) gather_plainly(job, j, 3);
        for (; j < job->width; j += vd_lanes) gather_plainly(job, j, 1);
        return;
    }
    for (; j < job->width; j += vd_lanes) {
        vd hi = vd_load(job->hi + j), lo = vd_load(job->lo + j);
        for (int e = 0; e < job->count; e++) {
            const ptrdiff_t at = job->entries.column[e] * job->w_row + j;
            add_product_dd(&hi, &lo, vd_splat(job->entries.value[e]), vd_splat(job->entries.low[e]),
                           vd_load(job->w_hi + at), vd_load(job->w_lo + at));
        }
        vd_store(job->hi + j, vd_two_sum(hi, lo, &lo));
        vd_store(job->lo + j, lo);
    }
}

static void spread(const gs_spreading *job) {
    const gs_entries entries = job->entries;
    for (int j = 0; j <= job->width; j += vd_lanes) {
        const vd y = vd_load(job->y + j);
        vd last = vd_splat(0);
        UNROLL for (int l = 0; l < vd_lanes; l++) last[l] = j + l == job->width;
        for (int e = 0; e < job->count; e++) {
            const ptrdiff_t at = entries.column[e] * job->row + j;
            const vd x = vd_splat(entries.value[e]), low = vd_splat(entries.low ? entries.low[e] : 0);
            vd hi = vd_load(job->hi + at), lo = vd_load(job->lo + at);
            add_product_dd(&hi, &lo, x, low, vd_fma(x, last, y), low * last);
            vd_store(job->hi + at, hi);
            vd_store(job->lo + at, lo);
        }
    }
}
