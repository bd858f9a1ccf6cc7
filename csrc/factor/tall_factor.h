/* From rows of W to the product that makes U or Q. */
#ifndef GS_TALL_FACTOR_H
#define GS_TALL_FACTOR_H

#include "factor/spectrum.h"

/* Column j < k of the result is (scaled A) times the adjoint of row source[j] of w. Where that is
   -1, it is a new direction instead; then w must span all of A's range, and `head` be given.
   With no `source`, rows of w are taken in order, and new directions after them. */
typedef struct {
    const gs_hermitian *h;
    const gs_small *w;
    const int *source;
    int k;
    double norm; /* ||B|| */
    const gs_rows *head;
    const double *deflate;
    /* If set, the singular values over 2^exponent, so that small rows of A can be protected. */
    const double *values;
    int exponent;
    gs_row_change row_change;
    bool singular_vectors; /* each row of w is a right singular vector over its value */
} gs_tall_factor;

gs_status gs_make_product(gs_workspace *work, const gs_tall_factor *factor, gs_product **out);
/* h's scales and shift, with a row of W for every column. t, which may be NULL, is the w. */
gs_status gs_make_transform(gs_workspace *work, const gs_hermitian *h, const gs_small *t,
                            gs_product **out);

/* Whether a product that makes U needs another for the rows of weight 0: see gs_product. */
static inline bool gs_needs_outside_product(const gs_spectrum *spectrum) {
    return spectrum->h->summary->has_weightless && !spectrum->from_subspace &&
           spectrum->rank < spectrum->h->n;
}
/* That product is the projection on the rows of vh, divided by the singular values. */
gs_status gs_add_outside_product(gs_workspace *work, const gs_job *job, const gs_spectrum *spectrum,
                                 const gs_matrix *vh, gs_product *product);

#endif
