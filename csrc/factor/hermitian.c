#include "factor/hermitian.h"

#include <limits.h>

#include "passes/summary.h"
#include "policy.h"

/* Fills in column j's exponent and norm, and the factor that brings each of its parts there. */
static void measure(gs_hermitian *out, int j, double *factor) {
    const gs_summary *summary = out->summary;
    const int parts = summary->type.parts;
    int twice = INT_MIN;
    for (int c = j * parts; c < (j + 1) * parts; c++) {
        const double square = gs_summary_square(summary, c).hi;
        if (square > 0 && ilogb(square) + 2 * summary->exponent[c] > twice)
            twice = ilogb(square) + 2 * summary->exponent[c];
    }
    if (twice == INT_MIN) return;
    out->exponent[j] = (twice - (twice & 1)) / 2;
    for (int c = j * parts; c < (j + 1) * parts; c++) {
        const dd square = gs_summary_square(summary, c);
        if (!(square.hi > 0)) continue;
        factor[c] = ldexp(1, summary->exponent[c] - out->exponent[j]);
        out->square[j] = dd_add(out->square[j], dd_scale(dd_scale(square, factor[c]), factor[c]));
    }
    out->norm[j] = sqrt(out->square[j].hi);
}

static void clip_range(gs_hermitian *out, double *factor) {
    const int parts = out->summary->type.parts;
    out->top = INT_MIN;
    for (int j = 0; j < out->n; j++)
        if (out->norm[j] > 0 && out->exponent[j] > out->top) out->top = out->exponent[j];
    if (out->top == INT_MIN) out->top = 0;
    out->bottom = out->top;
    for (int j = 0; j < out->n; j++) {
        if (out->norm[j] > 0 && out->exponent[j] >= out->top - MAX_RANGE) {
            if (out->exponent[j] < out->bottom) out->bottom = out->exponent[j];
            out->live++;
            continue;
        }
        out->clipped |= out->norm[j] > 0;
        out->exponent[j] = out->top;
        out->square[j] = dd_of(0);
        out->norm[j] = factor[j * parts] = factor[j * parts + parts - 1] = 0;
    }
}

static inline dd entry(const gs_summary *summary, const double *factor, int i, int j) {
    const dd stored = gs_summary_at(summary, i >= j ? i * summary->ld + j : j * summary->ld + i);
    return dd_scale(dd_scale(stored, factor[i]), factor[j]);
}

gs_status gs_read_summary(gs_workspace *work, const gs_summary *summary, gs_hermitian *out) {
    const int parts = summary->type.parts, n = summary->lead / parts;
    const size_t width = (size_t)(summary->width / parts);
    *out = (gs_hermitian){.summary = summary, .n = n, .width = (int)width};
    out->exponent = gs_take(&work->arena, width, sizeof(int));
    out->norm = gs_take(&work->arena, width, sizeof(double));
    out->square = gs_take(&work->arena, width, sizeof(dd));
    out->gram = gs_small_new(work, out->width, n, parts);
    double *factor = gs_take(&work->arena, (size_t)summary->width, sizeof(double));
    GS_CHECK_MEMORY(work);

    for (int j = 0; j < out->width; j++) measure(out, j, factor);
    clip_range(out, factor);
    for (int i = 0; i < out->width; i++)
        for (int j = 0; j < n && j <= i; j++) {
            gs_scalar z = gs_real(entry(summary, factor, i * parts, j * parts));
            if (parts == 2) {
                z.re = dd_add(z.re, entry(summary, factor, 2 * i + 1, 2 * j + 1));
                z.im = dd_sub(entry(summary, factor, 2 * i, 2 * j + 1),
                              entry(summary, factor, 2 * i + 1, 2 * j));
            }
            gs_set(&out->gram, i, j, z);
            if (i < n) gs_set(&out->gram, j, i, gs_conj(z));
        }
    return GS_OK;
}
