/* From the factor stage's own numbers to the user's types. */
#ifndef GS_RESULTS_H
#define GS_RESULTS_H

#include "factor/spectrum.h"
#include "passes/matrix.h"

/* x as the working type would hold it. */
static inline double gs_rounded(gs_type type, double x) { return type.single ? (float)x : x; }

/* Whether `out` has this shape and holds the working type, or its real counterpart. */
bool gs_has_shape(const gs_matrix *out, int64_t rows, int64_t cols, gs_type type, bool real);
/* Vh may also be taken in float64, by a caller who has more to do before it is rounded. */
bool gs_can_hold_vh(const gs_matrix *out, int64_t rows, int64_t cols, gs_type type);
/* GS_OVERFLOW unless the working type can hold every high word of a. */
gs_status gs_check_range(const gs_workspace *work, gs_type type, const gs_small *a);
/* Writes a's high words into rows first, first + 1, ... of `out`, while there are any. Column j
   goes to index[j], unless that is NULL. `out` must be native and aligned. */
void gs_write_rows(const gs_workspace *work, const gs_small *a, const int *index,
                   const gs_matrix *out, int first);
/* Applies the sign convention to the rows of `vh`, and gives as many of w's rows the same phases.
 */
gs_status gs_apply_signs(gs_workspace *work, const gs_matrix *vh, const gs_small *w);
/* The means and the scales, as far as they are wanted. */
void gs_write_moments(const gs_hermitian *h, const gs_job *job, double *mean, double *scale);

/* Row i of the triangular R is row source[i] of the root's x (row i with no `source`), or zero
   where that is -1. */
gs_status gs_write_triangle(gs_workspace *work, const gs_root *root, const int *source,
                            const gs_matrix *r);
/* The norm of the values from the k-th on. They may span the whole range of exponents. */
double gs_norm_from(const gs_spectrum *spectrum, int k);
/* Writes the values, then zeros, into s. Sets info's norms, and corrects it for underflow. */
gs_status gs_write_values(gs_type type, const gs_spectrum *spectrum, const gs_matrix *s,
                          gs_info *info);

/* An entry of a dense float32 or float64 matrix. */
static inline gs_scalar gs_entry(const gs_matrix *a, int64_t i, int64_t j) {
    return gs_complex(gs_get(a, i, j, 0), a->parts == 2 ? gs_get(a, i, j, 1) : 0);
}

/* Adding zero turns -0 into 0. */
static inline void gs_put_entry(const gs_matrix *a, int64_t i, int64_t j, gs_scalar z) {
    gs_put(a, i, j, 0, z.re.hi + 0.0);
    if (a->parts == 2) gs_put(a, i, j, 1, z.im.hi + 0.0);
}

/* A matrix of zeros; follow with GS_CHECK_MEMORY. */
static inline gs_matrix gs_new_matrix(gs_workspace *work, gs_type type, int64_t rows,
                                      int64_t cols) {
    return gs_typed_view(GS_ARRAY(work, double, rows * cols * type.parts), type, rows, cols);
}

static inline gs_type gs_in_float64(gs_type type) { return (gs_type){false, type.parts}; }

#endif
