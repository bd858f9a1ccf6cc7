/* Moving blocks of the user's matrices, of any type and layout, to and from float64 panels. */
#ifndef GS_PANEL_H
#define GS_PANEL_H

#include <float.h>
#include <math.h>

#include "kernels/kernels.h"

int gs_element_size(gs_element element);

/* `count` rows, `step` apart, from row `first`. */
static inline gs_matrix gs_take_rows(const gs_matrix *a, int64_t first, int64_t count,
                                     int64_t step) {
    gs_matrix rows = *a;
    if (a->starts)
        rows.starts += first * a->row_stride;
    else if (a->cols)
        rows.data += first * a->row_stride;
    rows.rows = count;
    rows.row_stride *= step;
    return rows;
}

/* Inline, since a narrow panel is so little work that copying these structures would show. */
static inline gs_rows gs_take_all_rows(const gs_rows *rows, int64_t first, int64_t count,
                                       int64_t step) {
    return (gs_rows){gs_take_rows(&rows->a, first, count, step),
                     gs_take_rows(&rows->b, first, count, step),
                     rows->type,
                     rows->centered,
                     rows->weights ? rows->weights + first * rows->weight_step : NULL,
                     rows->weight_step * step};
}

static inline double gs_weight(const gs_rows *rows, int64_t i) {
    return rows->weights ? rows->weights[i * rows->weight_step] : 1;
}
/* The first of them. */
int64_t gs_heaviest_row(const gs_rows *rows);
/* Every pass multiplies a row by this same rounded root of its weight. */
void gs_root_weights(const gs_rows *rows, double *roots);

/* x, or a larger number if x times the root would underflow and so pass for zero. */
static inline double gs_visible_entry(double x, double root) {
    return x != 0 && root > 0 && fabs(x * root) < DBL_MIN ? DBL_MIN / root : x;
}

/* `count` numbers, `from_step` bytes and `to_step` entries apart. */
void gs_convert(gs_element element, bool swapped, int64_t count, const char *from,
                ptrdiff_t from_step, double *to, ptrdiff_t to_step);

/* A dense real view of the core's own memory. */
gs_matrix gs_view(void *data, gs_element element, int64_t rows, int64_t cols, ptrdiff_t ld);

/* Whether the matrix holds aligned native numbers of this type, adjacent along each row, or
   along each column. Kernels can use such a matrix where it lies. */
bool gs_is_by_rows(const gs_matrix *a, gs_element element);
bool gs_is_by_columns(const gs_matrix *a, gs_element element);

/* Whether a kernel can read the matrix where it lies, as `parts` columns for each of its own. */
bool gs_is_plain(const gs_matrix *a, int parts);

/* A panel's row stride: room for a vector to overrun, and an odd number of cache lines, so that
   a column does not fall into a few cache sets. */
ptrdiff_t gs_panel_stride(ptrdiff_t cols, int size);

/* panel = a * scale - shift, with `parts` columns for each of a's. scale may be NULL.
   Up to GS_PAD - 1 entries past each row's end may be set to -shift, or to zero. */
void gs_pack(const gs_kernels *kernels, const gs_matrix *a, int parts, const double *scale,
             const double *shift, double *panel, ptrdiff_t ld);
/* Copies a real float32 or float64 panel into `out`, of either type, rounding if need be. */
void gs_unpack(const gs_kernels *kernels, const gs_matrix *panel, const gs_matrix *out);

/* Part `part` of entry (i, j) of a float32 or float64 matrix. */
double gs_get(const gs_matrix *a, int64_t i, int64_t j, int part);
void gs_put(const gs_matrix *a, int64_t i, int64_t j, int part, double value);

#endif
