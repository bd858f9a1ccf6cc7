/* What the entries of a row of w say about the rounding errors of a product with it: (15). */
#ifndef GS_PRODUCT_GROWTH_H
#define GS_PRODUCT_GROWTH_H

#include "factor/hermitian.h"

/* How much a product with this row of w magnifies its own rounding errors. */
double gs_growth_of(const gs_workspace *work, const gs_hermitian *h, const gs_small *w, int row);
/* gs_dominance_loss, for a row of w that is a right singular vector over its value. */
double gs_dominance_loss_of(const gs_hermitian *h, const gs_small *w, int row);

#endif
