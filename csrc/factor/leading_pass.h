/* The leading triplets, measured on the rows.
 *
 * No worst case lets a float64 summary vouch for float64 values. It only proposes a basis V, with
 * values sigma. A thin pass then forms Y = A V / sigma, and measures what the result depends on:
 *
 *     Y^H Y                                  gives the values, and makes U orthonormal;
 *     A^H times a few combinations of Y      shows the residuals A^H u - sigma v;
 *     A's sums of squares                    give the norm of the other values. */
#ifndef GS_LEADING_PASS_H
#define GS_LEADING_PASS_H

#include "factor/subspace.h"

typedef struct {
    gs_subspace *subspace;
    gs_small w, probes; /* their adjoints make Y, and its combinations */
    double gain;        /* of the probes */
    double *inverse;    /* 1 / sigma, as w has it */
    double *loss;       /* of each column of Y, by (15) */
    gs_arithmetic arithmetic;
} gs_leading_pass;

/* Drops the spare vectors that the gap does not need. Gives GS_NEEDS_PRECISION if the pass would be
   in vain. */
gs_status gs_prepare_leading_pass(gs_subspace *subspace, gs_leading_pass *out);

/* What a thin pass gave, and what it is compared with. */
typedef struct {
    const gs_summary *summary;
    int first;              /* its column for the first probe; Y follows the last one */
    const gs_summary *of_a; /* the float64 summary, before any deflation */
    const double *deflate;
    bool summary_is_kept; /* the host may add more rows to `of_a` */
} gs_thin_answer;

/* Gives the triplets, or GS_NEEDS_PRECISION. With `from_y`, there must be no spare vectors, and the
   spectrum's w makes U from Y and not from A. */
gs_status gs_finish_leading_pass(gs_leading_pass *self, const gs_thin_answer *answer, bool from_y,
                                 gs_spectrum *out);

#endif
