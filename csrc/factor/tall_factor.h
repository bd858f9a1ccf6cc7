/* From rows of W to the product that makes U or Q. */
#ifndef GS_TALL_FACTOR_H
#define GS_TALL_FACTOR_H

#include "factor/root.h"

/* Column j < k of the result is (scaled A) times the adjoint of row source[j] of w. Where that is
   -1, it is a new direction instead; then w must span all of A's range, and `head` be given.
   With no `source`, rows of w are taken in order, and new directions after them. */
gs_status gs_make_product(gs_workspace *work, const gs_root *root, const gs_small *w,
                          const int *source, int k, const gs_matrix *head, gs_product **out);

/* How much a product with this row of w magnifies its own rounding errors. */
double gs_growth_of(const gs_hermitian *h, const gs_small *w, int row);

#endif
