/* A wide m x n matrix A goes by its transpose T, whose summary is only m x m. Columns of A become
 * rows of T, so what the job does to one side of A, the plan for T does to the other:
 *
 *     A's weights                      T's column weights, which the plan applies as factors
 *     A's column means and scales      a row change, which the passes make as they read T
 *     A's row means and scales         T's column means and scales, as for any tall matrix
 *
 * The last product with T makes the *long factor*, which has n rows. The *short factor* is U or Q.
 *
 *     transpose.c   the plan for T, and the host's calls that follow it
 *     svd.c         If T = U S Vh, then A = Vh^T S U^T.
 *     qr.c          Q is that of A's leading square, and R = Q^H A.
 *     shortest.c    The shortest least-squares solution is a combination of A's rows.
 *     inference.c   Its standard errors. */
#ifndef GS_WIDE_H
#define GS_WIDE_H

#include "factor/results.h"
#include "plan/plan.h"

/* What the singular values of A with unit columns say, where each column has a root mean square of
   1 before any centring. */
typedef struct {
    int rank;
    double last, next; /* the last value that counts, and the one after it */
    double growth;     /* how much the directions that count magnify rounding errors */
} gs_unit_columns;

/* What waits for the long factor of a least-squares problem. Its columns are the conjugate of x for
   each right-hand side, and then perhaps the right singular vectors, which standard errors need. */
typedef struct {
    gs_unit_columns unit;
    bool has_errors; /* they are wanted, and some side has a degree of freedom */
    int *exponents;  /* each column of x is to be multiplied by such a power of two */
    gs_small means;  /* of b, in one row */
    double *spreads; /* the standard deviation of each side's residuals, or NaN */
    double *values;  /* the singular values that take part */
} gs_shortest;

typedef struct {
    gs_transposition transposition; /* it comes first, so that the plan's pointer is one to all */
    gs_workspace work; /* for all the arrays here, which outlive the stages of the plan */
    gs_job job;        /* as the host gave it, about A */
    gs_rows rows;      /* A's shape, b and the weights, which are adjacent here */
    int kept;          /* the rows of nonzero weight */
    double weight;     /* their total */
    /* For each of those rows: the root of its weight, or NULL; and its weight over a power of two.
     */
    double *roots, *shares;
    gs_matrix short_factor; /* in float64, so that it is rounded only once */
    gs_matrix triangle;     /* the leading square of R */
    gs_shortest shortest;
} gs_wide;

static inline gs_wide *gs_wide_of(const gs_plan *plan) { return (gs_wide *)plan->transposition; }

/* ---- transpose.c ---- */

/* Fills in a zeroed `wide`, and gives the job of the plan for T. Release wide->work in the end. */
gs_status gs_open_wide(gs_wide *wide, const gs_job *job, const gs_rows *rows, gs_job *of_transpose);

/* The next three are the host's calls, as gramsvd.h describes them. */
gs_status gs_complete_wide(gs_wide *wide, const gs_matrix *long_factor, gs_results *results);
gs_status gs_complete_weightless(gs_wide *wide, const gs_matrix *some, const int64_t *places,
                                 const gs_matrix *long_factor, gs_results *results);
gs_status gs_round_short_factor(const gs_wide *wide, const gs_matrix *out);

/* ---- Each goal's part ---- */

void gs_complete_wide_svd(gs_wide *wide, const gs_matrix *long_factor, gs_results *results);
gs_status gs_project_weightless(gs_wide *wide, const gs_matrix *some, const int64_t *places,
                                const gs_matrix *long_factor, gs_results *results);

/* These two write the small results, and leave the last product in plan->product. */
gs_status gs_prepare_wide_qr(gs_plan *plan);
gs_status gs_prepare_shortest(gs_plan *plan);
gs_status gs_complete_wide_qr(const gs_wide *wide, const gs_matrix *long_factor);
gs_unit_columns gs_judge_unit_columns(const gs_plan *plan);
gs_status gs_complete_shortest(gs_wide *wide, const gs_matrix *long_factor, gs_results *results);

/* From the right singular vectors, which it overwrites. They may have no columns. */
gs_status gs_infer_wide(gs_wide *wide, const gs_matrix *v, gs_results *results);

/* The row of A that is row i of `some`. */
static inline int64_t gs_place_of(const int64_t *places, int64_t i) {
    return places ? places[i] : i;
}

#endif
