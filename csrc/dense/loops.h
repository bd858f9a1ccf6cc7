/* The loops of order n^2 over small matrices. Left to one thread, they would soon take longer than
 * the products between them. */
#ifndef GS_LOOPS_H
#define GS_LOOPS_H

#include "dense/small.h"

/* Over a's rows, where each entry costs so much. */
static inline void gs_for_rows(const gs_workspace *work, const gs_small *a, double entry_madds,
                               gs_loop *loop, void *job) {
    gs_for(work->context, a->rows, 1, entry_madds * a->rows * a->cols * a->parts, loop, job);
}

/* to = from times factor[j] times `by` in each column j, where `by` is a power of two. The two may
   be the same. With `rounds`, the factors need not be powers of two as well. */
void gs_scale_columns(const gs_workspace *work, const gs_small *to, const gs_small *from,
                      const double *factor, double by, bool rounds);
/* Row i of `to` is row rows[i] of `from`. `rows` may be NULL. */
void gs_gather_rows(const gs_workspace *work, const gs_small *to, const gs_small *from,
                    const int *rows);
static inline void gs_copy(const gs_workspace *work, const gs_small *to, const gs_small *from) {
    gs_gather_rows(work, to, from, NULL);
}
void gs_clear(const gs_workspace *work, const gs_small *a);
void gs_set_identity(const gs_workspace *work, const gs_small *a);
/* to += factor times from, for plain matrices. */
void gs_add_matrix(const gs_workspace *work, const gs_small *to, double factor,
                   const gs_small *from);
/* Fills the upper triangle of a square matrix with `sign` times the adjoint of the lower. */
void gs_reflect_lower(const gs_workspace *work, const gs_small *a, double sign);
/* Into a matrix of the transposed shape. */
void gs_set_adjoint(const gs_workspace *work, const gs_small *to, const gs_small *from);
/* The norm of each row, as gs_row_norm gives it. */
void gs_row_norms(const gs_workspace *work, const gs_small *a, const double *weight, double *norms);
/* Adds each column's sum of squares. */
void gs_add_column_squares(const gs_workspace *work, const gs_small *a, double *squares);

#endif
