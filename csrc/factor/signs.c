/* The sign convention: in each row of Vh, the first entry within a factor 1 - sqrt(u) of the
 * largest is real and positive. The slack keeps rounding from choosing between equal entries.
 * The rule is applied to Vh as the user receives it, which for a wide matrix is the big factor. */
#include <math.h>

#include "passes/panel.h"
#include "policy.h"
#include "runtime/context.h"
#include "runtime/tasks.h"

/* These two need native, aligned numbers. */
static inline double load(const char *at, bool single, int part) {
    return single ? ((const float *)at)[part] : ((const double *)at)[part];
}

static inline void store(char *at, bool single, int part, double value) {
    if (single)
        ((float *)at)[part] = (float)value;
    else
        ((double *)at)[part] = value;
}

static inline double square(const char *at, bool single, bool complex) {
    const double re = load(at, single, 0), im = complex ? load(at, single, 1) : 0;
    return re * re + im * im;
}

/* Fixes one row, and returns the phase that was divided out. */
static inline void fix_row(char *row, int64_t count, ptrdiff_t step, bool single, bool complex,
                           double phase[2]) {
    double largest = 0;
    for (int64_t j = 0; j < count; j++) {
        const double size = square(row + j * step, single, complex);
        largest = size > largest ? size : largest;
    }
    const double slack = 1 - sqrt(gs_roundoff((gs_type){single, 1}));
    char *lead = row;
    while (square(lead, single, complex) < slack * slack * largest) lead += step;
    const double re = load(lead, single, 0), im = complex ? load(lead, single, 1) : 0;
    if (re >= 0 && im == 0) return;

    const double size = hypot(re, im), c = phase[0] = re / size, s = phase[1] = im / size;
    for (int64_t j = 0; j < count; j++) {
        char *at = row + j * step;
        const double x = load(at, single, 0), y = complex ? load(at, single, 1) : 0;
        store(at, single, 0, x * c + y * s + 0.0);
        if (complex) store(at, single, 1, at == lead ? 0 : y * c - x * s);
    }
}

static void fix_rows(void *job, int first, int end) {
    const gs_matrix *vh = ((const gs_matrix **)job)[0], *u = ((const gs_matrix **)job)[1];
    const bool single = vh->element == GS_FLOAT32, complex = vh->parts == 2;
    for (int i = first; i < end; i++) {
        char *row = vh->data + i * vh->row_stride;
        double phase[2] = {1, 0};
        if (complex)
            fix_row(row, vh->cols, vh->col_stride, single, true, phase);
        else if (single)
            fix_row(row, vh->cols, vh->col_stride, true, false, phase);
        else
            fix_row(row, vh->cols, vh->col_stride, false, false, phase);
        for (int64_t r = 0; u && (phase[0] != 1 || phase[1] != 0) && r < u->rows; r++) {
            const double x = gs_get(u, r, i, 0), y = complex ? gs_get(u, r, i, 1) : 0;
            gs_put(u, r, i, 0, x * phase[0] - y * phase[1]);
            if (complex) gs_put(u, r, i, 1, x * phase[1] + y * phase[0]);
        }
    }
}

void gs_fix_signs(gs_context *context, const gs_matrix *vh, const gs_matrix *u) {
    GS_IN_OWN_FP_MODE;
    const double entries = (double)vh->rows * (double)(vh->cols + (u ? u->rows : 0)) * vh->parts;
    if (vh->cols)
        gs_for(context, (int)vh->rows, 1, GS_SCALAR_MADDS * entries, fix_rows,
               (const gs_matrix *[]){vh, u});
}
