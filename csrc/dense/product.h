/* The product of small matrices, blocked and threaded. All else of order n^3 is built on it. */
#ifndef GS_DENSE_PRODUCT_H
#define GS_DENSE_PRODUCT_H

#include "dense/small.h"

/* The default is c += a b in float64. */
typedef struct {
    gs_product_precision precision;
    bool adjoint_a, adjoint_b;
    bool subtract;
    bool overwrite;   /* c starts from zero */
    bool rounds_once; /* the product is small beside c, so it is summed by itself first */
    /* Only entries up to the diagonal that ends in c's last corner are wanted. A few beyond it may
       receive finite rubbish. */
    bool lower;
} gs_how;

/* c, which may be any view, must be apart from a and b. Blocks of zeros in b cost nothing. */
gs_status gs_product_of(gs_workspace *work, const gs_small *c, const gs_small *a, const gs_small *b,
                        gs_how how);

/* The same with b in the place of c, for a square a. b may have no rows. */
gs_status gs_update_rows(gs_workspace *work, const gs_small *a, const gs_small *b, gs_how how);

static inline gs_status gs_multiply_rows(gs_workspace *work, const gs_small *a, const gs_small *b,
                                         gs_product_precision precision) {
    return gs_update_rows(work, a, b, (gs_how){precision, .overwrite = true});
}

/* Squares the distance of a plain z's rows from orthonormal ones, with a Newton step. */
gs_status gs_orthonormalize(gs_workspace *work, gs_small *z, gs_product_precision precision);

#endif
