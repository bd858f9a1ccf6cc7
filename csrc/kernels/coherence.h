/* Looks at every entry of a panel for the two kinds of term whose float64 roundings do not cancel.
 *
 * A term is *absorbed* if it is below the spacing of the sums that it joins. It *repeats* if it is
 * within that spacing of its run's reference, an entry with too many bits to be summed exactly. */

INLINE vd vd_where(vmask yes, vd x) { return (vd)(yes & (vmask)x); }

/* The square of the first long entry from row `start` on, going round; or 0 if there is none. */
INLINE vd find_reference(const double *column, ptrdiff_t step, int rows, int start, vd total) {
    /* Entries on the grid of 2^-26 times the root of the total have exact sums of products. */
    const vmask exponent = (((vmask)total >> 52) + 1025) >> 1;
    const vd rounder = (vd)(exponent << 52) * 0x1.8p26;
    vd reference = vd_splat(0);
    vmask wanted = (vmask)(total > 0);
    for (int done = 0, i = start; done < rows; done++, i = i + 1 < rows ? i + 1 : 0) {
        const vd x = vd_load(column + i * step);
        const vmask found = wanted & (vmask)((x + rounder) - rounder != x);
        reference = vd_select(found, x * x, reference);
        wanted &= ~found;
        if (done % 4 == 0 && vd_sum((vd)wanted) == 0) break; /* a lane of ones is a NaN */
    }
    return reference;
}

/* How far the square of x is from `centre`, but no more than `most`. */
INLINE vd distance(vd x, vd centre, vd most) {
    return vd_min((vd)((vmask)vd_fma(x, x, -centre) & INT64_MAX), most);
}

/* Adds to the two sums the most that one run's terms of each kind can have lost. A term is charged
   the spacing, less its distance from the reference or from the spacing itself. So a term that is
   smaller than the spacing is charged its own size, and a zero nothing. */
INLINE void test_run(const gs_coherence *job, int first, const double *column, vd total,
                     vd *absorbed, vd *repeated) {
    enum { CHAINS = 4 };
    const ptrdiff_t step = job->panel_row;
    const int rows = smaller(job->run, job->rows - first);
    /* The start moves from run to run, so that no period of the data can hide from it. */
    const uint32_t scrambled = (uint32_t)(job->first_row + first + 1) * 2654435761u >> 16;
    const vd reference = find_reference(column, step, rows, (int)scrambled * rows >> 16, total);
    /* A term rounds within its run, and has a share in the run's rounding into the total. */
    const vd spacing =
        vd_fma(total, vd_splat(1.0 / job->run), plain_column_sum(rows, column, step, true, NULL)) *
        0x1p-53;
    vd small[CHAINS] = {0}, copies[CHAINS] = {0};
    int i = 0;
    for (; i + CHAINS <= rows; i += CHAINS) UNROLL for (int r = 0; r < CHAINS; r++) {
        const vd x = vd_load(column + (i + r) * step);
        small[r] += distance(x, spacing, spacing);
        copies[r] += distance(x, reference, spacing);
    }
    for (; i < rows; i++) {
        small[0] += distance(vd_load(column + i * step), spacing, spacing);
        copies[0] += distance(vd_load(column + i * step), reference, spacing);
    }
    const vd all = spacing * (double)rows;
    *absorbed += all - ((small[0] + small[1]) + (small[2] + small[3]));
    /* The reference is no copy of itself, and one that is absorbed has been charged as that. */
    const vd charge = all - ((copies[0] + copies[1]) + (copies[2] + copies[3])) - spacing;
    *repeated += vd_where((vmask)(reference > spacing), charge);
}

static void find_coherent_terms(const gs_coherence *job) {
    for (int j = 0; j < job->cols; j += vd_lanes) {
        vd absorbed = vd_load(job->absorbed + j), repeated = vd_load(job->repeated + j);
        for (int first = 0; first < job->rows; first += job->run)
            test_run(job, first, job->panel + first * job->panel_row + j, vd_load(job->totals + j),
                     &absorbed, &repeated);
        vd_store(job->absorbed + j, absorbed);
        vd_store(job->repeated + j, repeated);
    }
}
