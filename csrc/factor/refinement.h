/* Makes the rows of a root orthogonal with matrix products, where Jacobi would take a rotation for
 * each pair: a float64 eigensolver, and then Ogita and Aishima's refinement (2018, 2019). */
#ifndef GS_REFINEMENT_H
#define GS_REFINEMENT_H

#include "dense/small.h"

typedef struct {
    gs_type type;
    gs_product_precision precision; /* unless it is plain, x and w must have low words */
    double cond_a;                  /* a bound on the ratio of x's extreme singular values */
    double inverse_norm;            /* ||B^+||, by which errors in w are magnified */
    bool values_only;               /* only the norms of x's rows are wanted */
} gs_refinement;

/* Multiplies x, whose entries are at most about 1, and w, which may have no rows, by one unitary
   matrix that makes x's rows orthogonal. On GS_DECLINED it has gone only part of the way. */
gs_status gs_orthogonalize_rows(gs_workspace *work, const gs_refinement *how, const gs_small *x,
                                const gs_small *w);

#endif
