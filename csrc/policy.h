/* Every threshold that chooses a route or accepts a result. Each cites its inequality in
 * docs/analysis.md, as (4), or says that it affects speed alone. The symbols are that page's: A = B
 * D with unit-norm columns in B, u is the working roundoff and u_h that of float64, and `noise` is
 * epsilon. */
#ifndef GS_POLICY_H
#define GS_POLICY_H

#include "dd.h"
#include "gramsvd.h"

/* Estimates of ||B|| and ||B^+||. */
typedef struct {
    double norm, inverse_norm;
} gs_condition;

double gs_roundoff(gs_type type);

/* ---- The Gram pass ---- */

/* (3): a float64 sum runs over at most RUN rows, and joins a double-double every SETTLE rows. */
enum {
    SINGLE_RUN = 256,
    SINGLE_SETTLE = 4096,
    LEAST_PANEL_ROWS = 64, /* a panel also ends a run */
    DOUBLE_RUN = 32,
    DOUBLE_SETTLE = 512,
    DOUBLE_DOUBLE_RUN = 96,
    SPARSE_PRECISE_RUN = 24, /* its low word takes no carries meanwhile */
};
static const double DOUBLE_DOUBLE_NOISE = 1e-30;
/* (3), where so many columns round coherently. */
double gs_gram_noise(gs_precision precision, gs_type type, double coherent);

/* Assumption A is tested on so many rows. A number is long unless it lies on a grid of `grid` times
   its column's largest, and its square is absorbed below `absorbed` times the sum of them all. */
typedef struct {
    int rows;
    double grid, absorbed;
} gs_coherence_test;
gs_coherence_test gs_coherence_test_for(gs_precision precision);
bool gs_is_coherent(double columns, int width);
/* Too few for roundings to cancel, so that double-double takes the compensated kernel. */
bool gs_has_few_rows(int64_t m, int width);

/* (8): a column may keep a mean of so many spreads in a regression, or if its sums are exact. */
static const double MAX_UNSHIFTED_MEAN = 8, MAX_WHOLE_MEAN = 1;
/* The share of a shifted column's sum of squares that its mean may then have. */
double gs_max_shift_share(double unshifted);

/* (19): a deflated column counts as at least this share of the root mean square column. */
static const double LEAST_DEFLATED_SHARE = 0.5;

/* ---- Range: (17) ---- */

/* Jacobi works on squares, with the largest column at 2^TOP_EXPONENT. Columns more than
   2^MAX_RANGE (1e240) below it would underflow there, so they count as zero. */
enum { TOP_EXPONENT = 450, MAX_RANGE = 800 };
/* The power of two to divide a column by, given its largest entry. */
int gs_column_exponent(double largest);
/* Whether a scaled column with this sum of squares was clear of overflow and underflow. */
bool gs_square_in_range(double square);
/* Whether W can absorb a column's scale, so that A is multiplied where it lies. */
bool gs_scale_folds(int exponent, bool single);

/* ---- Whether a summary is enough ---- */

/* (4): eta, and what the contract can spare for it. */
double gs_gram_error(const gs_summary *summary, gs_condition condition);
double gs_spare_error(gs_type type, int n);
/* (4): any smaller direction in B makes eta exceed `error`. */
double gs_clear_direction(const gs_summary *summary, double error);
/* (4): with a smaller eta, every direction surely exists and is known well enough for `cond`. The
   columns that a thin pass leans on must be clearer than that. */
static const double VISIBLE_ERROR = 1e-2, CLEAR_ERROR = 1e-6;
/* (7) */
bool gs_needs_polish(const gs_summary *summary, double inverse_norm);
/* (8): whether both passes must subtract the same shift from every row. */
bool gs_needs_common_shift(gs_type type, int n, double inverse_norm);
/* (11), from the norms of b, D x and b - A x. */
bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual);
/* Speed only: a float64 pass is worth trying while a sample misses (4) by at most this factor. */
double gs_sample_slack(bool costly);

/* ---- Rank: (14) ---- */

/* Directions in which B is smaller than this count as missing. */
double gs_rank_tolerance(double noise);
double gs_lstsq_rank_tolerance(const gs_summary *summary);
/* For a wide matrix, whose n columns have a root mean square of 1. */
double gs_wide_rank_tolerance(gs_type type, int64_t n);
double gs_paper_rank_tolerance(const gs_summary *summary);
/* Above this smallest direction, a Cholesky factorisation need not reveal the rank. */
double gs_safe_direction(double tolerance);
/* Whether a column can be dropped, when the small direction z that it completes has this norm
   relative to the column's own entry. */
bool gs_may_drop_column(int n, double z_norm);
/* What rounding can leave of a dependent column in the root, relative to its norm. */
double gs_dependence_noise(gs_condition condition);
/* Likewise for an entry of W that should be zero, relative to its column of W. */
double gs_coefficient_noise(gs_condition condition);
/* Whether that noise could matter, so that gs_grade_root has to clear it. */
bool gs_needs_grading(gs_type type, int n, gs_condition condition, double range, bool loosely);
/* Pivoting by angle takes the largest column whose sine is at least this share of the best. If
   small columns stood in for a large one, their rounding errors would swamp A's small rows. */
static const double PIVOT_SLACK = 0.25;
/* (18): whether a column takes a part in a combination z of the columns that is within `residual`
   of zero, or within the rank tolerance of its `norm`. `length` is that of its column of W. */
bool gs_takes_part(double entry, double column_norm, double length, double norm, double residual,
                   double tolerance);
/* Least squares warns of a direction below this, and names the columns with WEAK_SHARE of it. */
double gs_weak_direction(gs_type type);
static const double WEAK_SHARE = 0.005;

/* ---- The thin pass ---- */

/* Speed only: it pays from this many columns on, for one in THIN_PASS_SHARE of them. Where a sample
   already shows the need, one double-double pass is quicker than two up to the larger width. */
enum { THIN_PASS_COLUMNS = 96, PREDICTED_THIN_PASS_COLUMNS = 192, THIN_PASS_SHARE = 16 };
/* (10), or infinity if a direction may be hidden. `clear` is eta of the clear columns; then come
   the largest norms of Y, of t and of Y's part in the clear span, and ||B^+|| if a column was kept.
 */
double gs_thin_pass_error(double clear, double y, double t, double along, double inverse_norm,
                          bool dropped);

/* ---- The root and its spectrum ---- */

/* Speed only: from this many columns on, a float64 factorisation first finds the condition. */
enum { BLOCKED_COLUMNS = 48 };
/* (6): a float64 factorisation can tell a direction of B that is this large. */
static const double LEAST_PLAIN_DIRECTION = 1e-6;
/* (6): with column norms no further apart than this, the refinement needs no graded root. */
static const double MILD_RANGE = 1e6;
/* (6): as gs_gram_error, for the errors of a Cholesky factorisation. */
double gs_cholesky_error(gs_product_precision precision, gs_condition condition);
/* (6). `range` is that of the column norms, as far as the order of the pivots ignores them. */
gs_product_precision gs_root_precision(gs_type type, int n, gs_condition condition, double range,
                                       bool to_last_bit);
/* (11), from the norms that gs_solution_is_clear takes. */
gs_product_precision gs_residual_precision(gs_type type, int n, gs_condition condition, double b,
                                           double x, double residual);
/* (6). False where Jacobi is quicker, or where only Jacobi copes. */
bool gs_refinement_precision(gs_type type, int rank, int n, gs_condition condition, double range,
                             gs_product_precision *precision);
/* (6), for a correction step whose own errors are magnified by `loss`; at most `most`. */
gs_product_precision gs_correction_precision(gs_type type, double loss, gs_product_precision most);
/* (6): whether the eigensolver's own errors are negligible even when magnified this much. */
bool gs_eigenvectors_suffice(gs_type type, double loss);
/* Speed only: rows that need a larger angle form a cluster. A smaller one needs fewer terms. */
static const double CLOSE_ANGLE = 1e-7;
/* (5): the norm that all the cosines among V's rows may have, and one that is mere rounding. */
double gs_cosine_limit(gs_type type, int n);
double gs_cosine_noise(gs_type type);
/* (5): whether the rows' norms are the singular values, though a correction step is still due. */
bool gs_norms_are_values(double relative_angle, double change, double uncorrected, double limit);
/* (5): how far from orthonormal the vectors for a missing rank may be; 0 if float64 cannot fail. */
double gs_null_space_limit(gs_type type, int n);
/* (5): the cosine below which Jacobi takes two rows for orthogonal. */
double gs_jacobi_tolerance(gs_type type, bool last);
/* (6) */
bool gs_needs_second_jacobi(gs_type type, int n, gs_condition condition, double range);

/* ---- The multiply pass: (15) ---- */

/* For a column of D W of norm `growth`, given ||B||. */
gs_arithmetic gs_choose_arithmetic(gs_type type, int n, double norm, double growth);
/* The extra growth of a column of D W in which so many entries are alike in size, and which has
   `imbalance` more entries of one sign than of the other. */
double gs_coherent_growth(int n, int alike, int imbalance);
/* For a column of W S of norm `growth`, which is 1 unless columns are dependent. */
gs_arithmetic gs_arithmetic_for_rows(gs_type type, int n, double growth);

/* ---- Tiny matrices ---- */

/* (5): a few such cosines are well under the limit on U, and one is above a sum's rounding. */
static const double TINY_COSINE = 0x1p-51;
/* (17) */
bool gs_tiny_square_in_range(gs_type type, double square);
/* (6), given the ratios of the extreme column norms and of the extreme singular values. */
bool gs_suits_tiny_path(gs_type type, double range, double cond_a);
/* (16) */
double gs_tiny_bound(gs_type type, bool centered, double cond);

/* ---- The leading triplets ---- */

/* Speed only. From the first width on, the rank is first tried without pivoting, down to directions
   of the given size. From the second, Lanczos's method finds a subspace of one part in so many. */
enum { UNPIVOTED_COLUMNS = 192, ITERATED_COLUMNS = 512, ITERATED_SHARE = 10 };
static const double LEAST_QUICK_DIRECTION = 1e-3;
/* Speed only: the size of the subspace for k triplets, or 0 if the whole spectrum is quicker. */
int gs_subspace_size(int k, int rank);
/* (6), from its extreme eigenvalues and the share of the trace that must survive a subtraction.
   False if a float64 eigensolver cannot have seen the subspace. */
bool gs_subspace_precision(gs_type type, double largest, double least, double share,
                           gs_product_precision *precision);

typedef struct {
    int n, k;
    gs_product_precision precision;
    bool iterated;            /* then only the residuals say how good the subspace is */
    double norm, widest;      /* ||B||, and A's largest column norm */
    double first, last, rest; /* the two extreme values that are kept, and the norm of all others */
    double trace, below; /* the sum of all squared values, and the largest outside the subspace */
    double growth, entrywise_growth; /* ||D W||, and see factor/leading.c */
    double residual, all_residuals;  /* the largest ||A^H u - sigma v||, and the norm of them all */
} gs_leading_facts;

typedef struct {
    double growth;
    double gram, subspace;           /* relative errors in the squared values, by cause */
    double across;                   /* the part of `gram` that comes from outside the subspace */
    double gram_rest, subspace_rest; /* likewise in the rest, in units that are compared alike */
    double residual_share;           /* of what the contract can spare */
} gs_leading_errors;

/* (9). The norm of the other values is always wanted to 1 %, which is four of these errors. */
static const double ROUGH_REST_ERROR = 2.5e-3;
gs_leading_errors gs_judge_leading(const gs_summary *summary, const gs_leading_facts *facts);
/* (9): the error within the subspace, once a thin pass has given the summary of Y = A V. */
double gs_subspace_pass_error(const gs_summary *of_y, gs_condition y, const gs_summary *of_a,
                              bool scaled);
/* Speed only: whether that pass is quicker than one in double-double. */
bool gs_suits_subspace_pass(gs_type type, int n, int k);

/* ---- Preconditioning, Y = A T ---- */

/* Speed only. Samples pay from so many rows, in all and for each column; a pass that checks the
   rows before the user's memory is written, from so many columns; and likewise a whole summary. */
enum { LEAST_SAMPLED_ROWS = 16384, LEAST_SAMPLED_ASPECT = 512, LEAST_CHECKED_COLUMNS = 32 };
enum { LEAST_PRECONDITIONED_COLUMNS = 32, LEAST_PRECONDITIONED_ASPECT = 4 };
/* Speed only: a second sample differs from the first more than the whole matrix does. */
static const double SECOND_SAMPLE_SLACK = 1.25;
/* (17): a column of Y should have a sum of squares near 1. Far more could overflow float32. */
static const double MAX_Y_SQUARE = 0x1p32;
/* Speed only: with a smaller direction, T would be of no use. */
double gs_preconditioner_tolerance(const gs_summary *summary);
/* Whether it would save anything, and keep columns with exponents in this range within (17). */
bool gs_suits_preconditioner(const gs_summary *summary, gs_condition condition, int bottom,
                             int top);

typedef struct {
    gs_condition of_t, of_y; /* of the summary that gave T, and of Y's */
    double spread, offset;   /* the ratio of Y's extreme column norms; its mean's squared norm */
    double growth;           /* of T, as gs_choose_arithmetic takes it */
    bool solved, plain_root;
} gs_preconditioned_facts;

/* (12) and (13) */
double gs_preconditioned_error(const gs_summary *of_y, const gs_preconditioned_facts *facts);
bool gs_rows_survive(int n, double all, double one);
/* Speed only: `one` is seldom a smaller share of `all`. */
static const double USUAL_WORST_SHARE = 0.25;

/* ---- info.error_bound: (16) ---- */

double gs_svd_bound(const gs_summary *summary, gs_condition condition, double eta);
/* What rounding a dependent column can do to a value that is 1 / ratio of the widest column. */
double gs_dependence_error(const gs_summary *summary, double ratio);
/* For the singular values of a rounded R, which may have come from a triangular solve. */
double gs_qr_bound(const gs_summary *summary, gs_condition condition, double eta, bool solved);
double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a);

#endif
