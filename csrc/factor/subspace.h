/* A subspace that holds the leading singular vectors, and the triplets that it yields. */
#ifndef GS_SUBSPACE_H
#define GS_SUBSPACE_H

#include "factor/spectrum.h"

/* Values are over 2^top, as h has it. */
typedef struct {
    gs_workspace *work;
    const gs_hermitian *h;
    gs_small basis;  /* a row for each vector; a few more than the k that are wanted */
    double *squares; /* the summary's eigenvalues for them */
    bool iterated;   /* they come from Lanczos's method */
    dd trace;
    gs_subspace_facts facts;
    gs_product_precision precision; /* of the products that give the triplets */
} gs_subspace;

/* From a float64 eigensolver, for the job's k triplets or enough for its fraction. h must be in the
   summary's order, and `norm` is ||B||. GS_DECLINED means that the whole spectrum is needed. */
gs_status gs_find_subspace(gs_workspace *work, const gs_hermitian *h, const gs_job *job,
                           double norm, gs_subspace *out);

/* Makes the basis orthonormal to this precision. `scaled` becomes the same for A's scaled columns.
 */
gs_status gs_refine_basis(gs_subspace *self, gs_product_precision precision, gs_small *scaled);

/* Rayleigh and Ritz: the SVD of A times the basis, from the lower triangle of its Gram matrix. */
typedef struct {
    double *values;
    gs_small v, w; /* these multiply the basis from the left, to give Vh and W */
} gs_ritz;

/* Finds that SVD, and brings the subspace's facts up to date with it and with the trace. */
gs_status gs_solve_subspace(gs_subspace *self, const gs_small *gram, gs_ritz *out);

/* The first k triplets, whose vectors are the first rows of the basis and of `w` as they now are.
 */
gs_spectrum gs_leading_spectrum(const gs_subspace *self, double *values, const gs_small *w,
                                double error);

/* The basis is right only in norm, so its entries for columns far smaller than the singular value
   are mere noise, which a wide matrix's U would magnify by the root of a small weight. This takes
   those entries from v = A^H u / sigma instead: see (9). */
gs_status gs_mend_small_columns(gs_workspace *work, const gs_spectrum *spectrum);

#endif
