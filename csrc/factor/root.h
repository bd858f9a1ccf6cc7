/* The square root of a summary, which every factorisation starts from. */
#ifndef GS_ROOT_H
#define GS_ROOT_H

#include "factor/cholesky.h"
#include "policy.h"

/* x and y are as in gs_factors, and stay a valid pair when the same unitary matrix multiplies both
   from the left. */
typedef struct {
    gs_hermitian h;
    gs_small x, y;
    gs_condition condition; /* of x and y, which is what rounding errors are magnified by */
    double cond;            /* of B; up to sqrt(n) less, where y leaves out dependent columns */
    /* The error in Q^H Q that the summary's noise is likely to cause, and its worst case. */
    double gram_error, worst_error;
    gs_pivoting pivoting; /* the order that x came out in */
    gs_product_precision precision;
    double tolerance;
    int near_dependent; /* the columns after the pivots that a thin pass has yet to settle */
    bool had_thin_pass;
    int count; /* min(m, n) */
} gs_root;

typedef enum {
    GS_FOR_VERDICT, /* only whether a float64 summary would do for the factors */
    GS_FOR_RANK,    /* the rank and the condition */
    GS_FOR_FACTORS,
    GS_FOR_SOLUTION, /* to the last bits, as least squares promises */
} gs_purpose;

typedef struct {
    gs_purpose purpose;
    gs_pivoting order;       /* it is by angle where this one is not safe, or not needed */
    bool final;              /* no more precise summary can be had */
    int most_near_dependent; /* so many columns may be left for a thin pass to settle */
    double tolerance;        /* 0: the usual one */
} gs_root_options;

/* Both need root->h. The first follows the rules, and on GS_RANK_DEFICIENT has the column in
   root->near_dependent. The second gives GS_NEEDS_PRECISION for a summary that is on
   trial and is not enough. */
gs_status gs_root_by_rules(gs_workspace *work, gs_cholesky_rules rules, gs_root *root);
gs_status gs_find_root(gs_workspace *work, gs_root_options options, gs_root *root);

/* Whether a more precise summary can be had, and this one must therefore meet a bound. */
static inline bool gs_is_on_trial(const gs_summary *summary, bool final) {
    return !final && gs_summary_precision(summary) != GS_COMPENSATED;
}

/* Which double-double sum the rows of root->h need. It factors that unless the root has a condition
   already. The flags are those of gs_quick_sum_suffices. */
gs_status gs_choose_precise_sum(gs_workspace *work, gs_root *root, bool regression, bool on_trial,
                                gs_precision *precision);

/* Takes the factors over, and estimates their condition. */
gs_status gs_adopt_factors(gs_workspace *work, const gs_factors *factors, gs_root *root);
/* Corrects root->cond for the dependent columns. */
gs_status gs_measure_cond(gs_workspace *work, gs_root *root);
void gs_free_factors(gs_workspace *work, gs_root *root);

/* Sets all of info but the passes and the times. */
void gs_describe_root(const gs_root *root, double error_bound, gs_info *info);

#endif
