/* Views of the user's matrices, of any type and layout, and their single entries. */
#ifndef GS_MATRIX_H
#define GS_MATRIX_H

#include <float.h>
#include <math.h>

#include "gramsvd.h"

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
                     rows->weight_step * step,
                     rows->column_weights};
}

static inline double gs_weight(const gs_rows *rows, int64_t i) {
    return rows->weights ? rows->weights[i * rows->weight_step] : 1;
}
/* How many rows, and how many columns, have a weight that is not zero. */
int64_t gs_count_weighted_rows(const gs_rows *rows);
int64_t gs_count_weighted_columns(const gs_rows *rows);
/* The first row that has the largest weight. */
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

/* A view of the same dense matrix, with no conjugation. */
static inline gs_matrix gs_transposed(gs_matrix a) {
    return (gs_matrix){a.data,    a.cols,  a.rows,    a.col_stride,  a.row_stride,
                       a.element, a.parts, a.swapped, .starts = NULL};
}

/* `count` columns of a dense matrix, from column `first`. */
static inline gs_matrix gs_take_columns(gs_matrix a, int64_t first, int64_t count) {
    if (a.rows) a.data += first * a.col_stride;
    a.cols = count;
    return a;
}

/* A view of the core's own memory, in which the rows of this type follow one another. */
gs_matrix gs_typed_view(void *data, gs_type type, int64_t rows, int64_t cols);
/* Copies row i of one dense float32 or float64 matrix to a row of another, rounding if need be. */
void gs_move_row(const gs_matrix *to, int64_t to_row, const gs_matrix *from, int64_t i);
/* Sets every part of every entry in row i of such a matrix. */
void gs_fill_row(const gs_matrix *a, int64_t i, double value);

/* A dense real view of the core's own memory. */
gs_matrix gs_view(void *data, gs_element element, int64_t rows, int64_t cols, ptrdiff_t ld);

/* Whether the matrix holds aligned native numbers of this type, adjacent along each row, or
   along each column. Kernels can use such a matrix where it lies. */
bool gs_is_by_rows(const gs_matrix *a, gs_element element);
bool gs_is_by_columns(const gs_matrix *a, gs_element element);

/* These three find, read and write part `part` of entry (i, j) of a float32 or float64 matrix. */
static inline char *gs_locate(const gs_matrix *a, int64_t i, int64_t j, int part) {
    return a->data + i * a->row_stride + j * a->col_stride +
           part * (a->element == GS_FLOAT32 ? 4 : 8);
}
double gs_get(const gs_matrix *a, int64_t i, int64_t j, int part);
void gs_put(const gs_matrix *a, int64_t i, int64_t j, int part, double value);

#endif
