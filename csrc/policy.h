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
/* (3): epsilon for compensated and exact sums. */
static const double DOUBLE_DOUBLE_NOISE = 1e-30;
/* (3): the worst error of one entry of a float64 Gram matrix, for unit-norm columns. */
double gs_worst_float64_sum(gs_type type);
/* (3): beta, if the summary's rows were summed in this precision. A column may have kept a mean of
   `unshifted` spreads. */
double gs_worst_noise(const gs_summary *summary, gs_precision precision, double unshifted);
/* (3): epsilon, once the summary has its beta. `coherent` is from the next function. */
double gs_likely_noise(const gs_summary *summary, gs_precision precision, double coherent);
/* What Assumption A's test adds to epsilon, given the most that each kind of term can have lost. */
double gs_coherent_noise(const gs_summary *summary, double absorbed, double repeated);
gs_precision gs_precision_of_noise(double noise);
/* Speed only: whether a packed summary leaves out low words whose loss would add this to epsilon.
   The loss is charged to the summary in any case. */
bool gs_may_drop_low_words(const gs_summary *summary, double loss);
/* Speed only: the time of a sum, beside one in float64. */
double gs_sum_cost(gs_precision precision);
/* Speed only: whether it is quicker to make the compensated sum than to find out if it is needed.
 */
bool gs_has_few_rows(int64_t m, int64_t n, bool on_trial);

/* (8): a column may keep a mean of so many spreads in a regression, or if its sums are exact. */
static const double MAX_UNSHIFTED_MEAN = 8, MAX_WHOLE_MEAN = 1;
/* The share of a shifted column's sum of squares that its mean may then have. */
double gs_max_shift_share(double unshifted);

/* (8): whether a mean with this square is within MAX_UNSHIFTED_MEAN spreads, given the mean square.
 */
bool gs_may_keep_mean(double squared_mean, double mean_square);
/* (8): where the nonzeros of a sparse column or row carry no more than this share of the weight,
   its mean is no larger than its spread, and can be subtracted from the sums without cancellation.
 */
static const double HEAVY_SHARE = 0.5;
/* (8): an entry that is relatively this close to its row's mean is subtracted in its place. */
static const double NEARLY_THE_MEAN = 0x1p-30;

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
/* Whether a matrix with this Frobenius norm can overflow nothing in its factors. */
bool gs_norm_in_range(gs_type type, double norm);
/* Beside entries of about 1, anything smaller is far under their rounding errors, and could only
   make subnormal numbers or overflow the secular equation. A sum of squares may be smaller still.
 */
static const double NEGLIGIBLE = 0x1p-200, NEGLIGIBLE_SQUARE = 0x1p-600;
/* Whether W can absorb a column's scale, so that A is multiplied where it lies. */
bool gs_scale_folds(int exponent, bool single);

/* ---- Whether a summary is enough ---- */

/* (4): eta, its worst case, and what the contract can spare for it. */
double gs_gram_error(const gs_summary *summary, gs_condition condition);
double gs_worst_gram_error(const gs_summary *summary, gs_condition condition);
double gs_spare_error(gs_type type, int n);
/* Speed only: whether (4) holds with room to spare even in the worst case, so that it adds little
   to error_bound. Only float32 results allow that. */
bool gs_worst_case_suffices(const gs_summary *summary, gs_condition condition);
/* (4): with this noise, any smaller direction in B makes eta exceed `error`. */
double gs_clear_direction(double noise, double error);
/* (4): if the worst case of eta is smaller, every direction surely exists and is known well enough
   for `cond`. Speed only: a thin pass seldom shows many columns to be dependent unless the
   columns that it leans on meet the second. */
static const double VISIBLE_ERROR = 0.1, CLEAR_ERROR = 3e-5;
/* (4): whether a quick double-double sum of these rows would be accepted. Unless it is on trial, it
   must stay good enough for whatever it is added to. */
bool gs_quick_sum_suffices(const gs_summary *summary, double inverse_norm, bool regression,
                           bool on_trial);
/* (7) */
bool gs_needs_polish(const gs_summary *summary, double inverse_norm);
/* (7): a step of the polish squares the defect, so one from below the first size is the last. One
   from below the second is small enough to be made in float64. */
static const double POLISHED_DEFECT = 0x1p-28, PLAIN_POLISH_DEFECT = 0x1p-6;
/* (8): whether both passes must subtract the same shift from every row. */
bool gs_needs_common_shift(gs_type type, int n, double inverse_norm);
/* (8): a part of the rows may keep a shift of its own if that lies within the first number of
   standard deviations of the part's mean, and within the second of the whole matrix's. */
static const double MOST_SHIFT_FROM_OWN_MEAN = 1, MOST_SHIFT_FROM_WHOLE_MEAN = 8;
/* (11), from the norms of b, D x and b - A x. */
bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual);
/* Whether a Gram pass applies whole weights with no rounding error, and which weights are whole. */
bool gs_weights_exactly(const gs_rows *rows, const gs_request *request);
static inline bool gs_is_whole_weight(double weight) {
    return weight < 0x1p53 && (double)(int64_t)weight == weight;
}
/* The norm of a residual that may be nothing but rounding. `stored` and `centered` are each
   ||b|| + sum |x_j| ||a_j||, before and after any centring. */
double gs_rounding_residual(gs_type type, double stored, double centered);
/* Speed only: a float64 pass is worth trying while a sample misses (4) by at most this factor. */
double gs_sample_slack(bool costly);
/* Speed only: a part of the rows keeps its float64 sums if they meet (4) with this factor to spare.
 */
double gs_part_margin(gs_type type);

/* ---- Rank: (14) ---- */

/* Directions in which B is smaller than this count as missing. */
double gs_rank_tolerance(double noise);
/* A summary that cannot be improved on has to count as missing all that its worst case can hide. */
double gs_final_rank_tolerance(const gs_summary *summary);
double gs_lstsq_rank_tolerance(const gs_summary *summary);
/* (20): the cut-off for the values of a wide matrix whose n columns have a root mean square of 1.
 */
double gs_wide_rank_tolerance(gs_type type, int64_t n);
double gs_paper_rank_tolerance(const gs_summary *summary);
/* Above this smallest direction, a Cholesky factorisation need not reveal the rank. */
double gs_safe_direction(double tolerance);
/* Whether a column can be dropped, when the small direction z that it completes has this norm
   relative to the column's own entry. */
bool gs_may_drop_column(int n, double z_norm);
/* What rounding can leave of a dependent column in the root, relative to its norm. */
double gs_dependence_noise(gs_condition condition);
/* What rounding can leave in an entry of W that should be zero, relative to its column of W. */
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
/* It also warns of a column that may be what rounding left of a zero. `size` is its norm over that
   of the median column, and `share` is its part in the fit over the norm of b. */
bool gs_may_be_rounded_zero(double size, double share);
/* Whether a column of so many rows, with this standard deviation, is constant but for rounding. */
bool gs_is_rounded_constant(int64_t rows, double mean, double spread);

/* ---- The thin pass ---- */

/* Many vectors are measured through this many random combinations of them: see (9) and (10). */
enum { PROBES = 4 };

typedef struct {
    bool can_reread; /* the rows can be read again at no great cost */
    bool regression, deflated;
    bool compensated; /* the summary can settle the columns by itself, with no pass */
    bool predicted;   /* a sample is asking, for the whole spectrum */
} gs_thin_pass_facts;

/* Whether near-dependent columns are settled apart from the others, in a matrix of n columns. */
bool gs_settles_columns_apart(int n, gs_thin_pass_facts facts);
/* Speed only: how many of the `live` columns that may be. With `probed`, the pass need only show
   that they are all dependent. */
int gs_most_near_dependent(int live, bool probed);

/* The largest norms of Y, of t, and of Y's part in the span of the clear columns. */
typedef struct {
    double y, t, along;
} gs_thin_norms;

/* (10), for the columns that were kept, given eta of the clear columns and then ||B^+||. */
double gs_thin_pass_error(double clear, gs_thin_norms norms, double inverse_norm);
/* (10): whether a column may be dropped, given the worst case of that eta, and Y's part in the
   clear span for a t of unit norm. */
bool gs_thin_pass_may_drop(double worst_clear, double along);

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
/* (6): squared norms that are relatively this close are shifted to zero before the eigensolver
   runs, so that its errors are relative to their differences. */
static const double CLUSTER_WIDTH = 0x1p-10;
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

/* The error, in roundoffs of the arithmetic, of the product with a column of D W of norm `growth`,
   given ||B||. */
double gs_product_loss(int n, double norm, double growth);
/* In roundoffs of a partial sum. Twice the size that is lost, since a term may be half its
 * estimate. */
static const double LARGEST_ABSORBED_TERM = 2;
/* So many entries may share the dominance, and their squares may differ by this factor. */
static const double DOMINANT_ENTRIES = 9;
typedef struct {
    double absorbed; /* the total size of the terms that may be lost */
    int rounded;     /* how many are larger */
    int alike;       /* and how many of those are of one size */
} gs_small_terms;
/* The loss where such terms follow a dominant one. `dominance` is 1 if a single entry holds all of
   the column's norm, and falls as the root of the number that share it. */
double gs_dominance_loss(gs_type type, double dominance, gs_small_terms terms);
/* The cheapest arithmetic that makes such a loss small enough. */
gs_arithmetic gs_choose_arithmetic(gs_type type, int n, double loss);
/* The extra growth of a column of D W in which so many entries are alike in size, and which has
   `imbalance` more entries of one sign than of the other. */
double gs_coherent_growth(int n, int alike, int imbalance);
/* The arithmetic that keeps A's small rows accurate, given a column of W S of norm `growth`. That
   norm is 1 unless columns are dependent. */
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
/* (9): the relative gap that Lanczos's method must leave, so that a float64 Cholesky factorisation
   can show that no value was missed. */
static const double LEAST_GAP = 1e-9;
/* Speed only: the size of the subspace for k triplets, or 0 if the whole spectrum is quicker. */
int gs_subspace_size(int k, int rank);
/* (6), from its extreme eigenvalues and the share of the trace that must survive a subtraction.
   False if a float64 eigensolver cannot have seen the subspace. */
bool gs_subspace_precision(gs_type type, double largest, double least, double share,
                           gs_product_precision *precision);

/* Speed only: whether a float64 pass and a thin pass are quicker than one in double-double. With
   `makes_u`, the thin pass takes the place of the multiply pass. */
bool gs_suits_leading_pass(gs_type type, int n, int k, bool makes_u);

/* What is known of a subspace, in units of the matrix's power of two. */
typedef struct {
    int n, k;
    double norm, widest; /* ||B||, and A's largest column norm */
    double first, last;  /* the two extreme values that are kept */
    double below;        /* the largest squared value outside the subspace */
    double trace, rest;  /* the sum of all squared values, and of those that are not kept */
    double rest_limit;   /* the relative error that is allowed in a quarter of `rest` */
    double growth;       /* ||D W|| */
} gs_subspace_facts;

/* The norm of the other values is always wanted to 1 %, which is four of these errors. */
static const double ROUGH_REST_ERROR = 2.5e-3;

/* Each of the next three is (9). It gives the relative error in the squared values, and says
   whether that, the residuals and the rest are all within what the contract can spare. */
typedef struct {
    double error;
    bool accepted;
} gs_verdict;

/* What the summary's noise does, in its worst case or else at its likely size. */
gs_verdict gs_judge_leading_noise(const gs_summary *summary, const gs_subspace_facts *facts,
                                  bool worst);

/* The largest of the residuals A^H u - sigma v, and the norm of them all. */
typedef struct {
    double largest, all;
} gs_residuals;

/* What the eigensolver does, where the summary gave the residuals by products of this precision. */
gs_verdict gs_judge_subspace(const gs_summary *summary, const gs_subspace_facts *facts,
                             gs_residuals residuals, gs_product_precision precision, bool iterated);

/* What a thin pass has measured. */
typedef struct {
    gs_residuals residuals; /* as the probes estimate them */
    double value_error;     /* what forming Y, and the scales, do to a squared value, relatively */
    double rest_error;      /* what they do to the rest, absolutely */
    bool each;              /* every residual was measured, and not only combinations of them */
} gs_measurements;

/* Speed only: how many probes a subspace of this size gets. Where the residuals may come near their
   limit, a few vectors are better measured one by one. */
int gs_count_probes(const gs_summary *summary, const gs_subspace_facts *facts, int size);

gs_verdict gs_judge_measurements(const gs_summary *summary, const gs_subspace_facts *facts,
                                 gs_measurements measured);

/* (9): whether A^H u / sigma has a far better entry for a column of this norm than a vector that is
   right only in norm. `growth` is that of the product that makes u. */
bool gs_is_small_column(double norm, double value, double growth);
/* (9): whether Y can stand as U, given an estimate of ||Y^H Y - I||. */
bool gs_y_is_u(gs_type type, int n, double defect);
/* (9): whether the rest of a summary, with this squared norm, may be scaled by so much of it. */
bool gs_may_amend_rest(double change, double rest);
/* (9): the least gap below the last value for which a subspace is worth measuring. */
double gs_least_measured_gap(const gs_summary *summary, const gs_subspace_facts *facts);
/* Speed only: whether there is any hope that the residuals will pass. */
bool gs_residuals_may_pass(const gs_summary *summary, const gs_subspace_facts *facts);
/* (9): the relative error of a squared norm of Y that is made with this loss, by (15). */
double gs_measuring_error(gs_arithmetic arithmetic, double loss);

/* ---- Lanczos's method at any size ---- */

/* Gram-Schmidt trusts a squared pivot above this share of its vector's squared norm. Its last sweep
   may magnify the squares of its rounding errors by no more than the second number, in all. */
static const double LEAST_RESOLVED_PIVOT = 0x1p-40, MOST_SETTLED_GROWTH = 1;

/* (22): whether a sparse column must be shifted entry by entry, and so be filled. */
bool gs_mean_would_cancel(gs_type type, double mean, double spread);

/* `absolute`, `noise` and `residual` are shares of gs_lanczos_scale. */
typedef struct {
    double relative, absolute; /* (22): a residual is small enough if it is within either */
    double noise;              /* what rounding adds to a product with A */
    double residual;           /* (24): the most that the last check accepts */
    double value, rest;        /* what the contract allows a value and a squared rest, relatively */
    double uncentered;         /* the norm of the means that a host's products carry, or 0 */
} gs_lanczos_limits;

/* For a matrix whose short side is n. `coarse` products are made in float32. */
gs_lanczos_limits gs_limits_for_lanczos(gs_type type, int64_t n, bool coarse);
/* What the products' rounding errors are relative to, given the largest singular value. */
double gs_lanczos_scale(const gs_lanczos_limits *limits, double first);
/* (22): the residual to which an eigenvalue of A^H A converges, where the largest is `first`. */
double gs_lanczos_tolerance(const gs_lanczos_limits *limits, double first, double value);
/* The vectors that a basis for k triplets has room for, if each has `length` entries and the matrix
   has the other side `beside`. It is 0 if that basis would be nearly the whole space. */
int gs_lanczos_capacity(int k, int block, int64_t length, int64_t beside);

/* (23): the part of a random block of so many real columns that lies along a given unit vector is
   smaller than this with a probability of at most MISS_PROBABILITY. */
static const double MISS_PROBABILITY = 1e-12;
double gs_least_likely_share(int columns);
/* Speed only. The certificate vouches for this share of the gap below the k-th value. The vectors
   that it sets aside may use up the second share of the room under its limit. */
static const double CERTIFIED_GAP_SHARE = 0.125, ALLOWED_SHARE = 0.125;

typedef struct {
    double scale;
    double below;     /* a bound on the norm of A away from V */
    double residuals; /* the norm of them all */
    double of_y;      /* the relative error of Y's own values */
} gs_lanczos_facts;

/* (24): the absolute error of a value whose residual has the part `along` its own v. */
double gs_lanczos_value_error(const gs_lanczos_limits *limits, const gs_lanczos_facts *facts,
                              double value, double along);
/* (24): the error of the trace. */
double gs_trace_error(double trace);
/* Whether a trial may stand in for a summary, given the relative errors of its values and of its
   squared rest. `precise_rest` is the job's `rest`. */
bool gs_lanczos_meets_contract(const gs_lanczos_limits *limits, double error, bool all_nonzero,
                               double rest_error, bool precise_rest);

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
    double growth;           /* of T, as gs_product_loss takes it */
    bool solved, plain_root;
} gs_preconditioned_facts;

/* (12) and (13) */
double gs_preconditioned_error(const gs_summary *of_y, const gs_preconditioned_facts *facts);
bool gs_rows_survive(int n, double all, double one);
/* Speed only: `one` is seldom a smaller share of `all`. */
static const double USUAL_WORST_SHARE = 0.25;

/* ---- Wide least squares: (20) ---- */

/* Each step of the refinement gains a factor of about u_h, and the last leaves 1e-32 or less. */
enum { SHORTEST_SOLUTION_STEPS = 3 };
/* A product with the summary is right to 1e-32 of the largest singular value, which serves the
   directions down to this share of it. Smaller ones are corrected through the singular vectors. */
static const double LEAST_REFINED_SHARE = 0x1p-40;

/* Each figure is given for the transpose of A as it is, and for that of A with unit columns. */
typedef struct {
    bool hides_direction;       /* only the second shows some direction */
    double growth, unit_growth; /* ||B^+||, over the directions that take part */
    double gap, unit_gap;       /* the first value that is dropped, over the last that is kept */
} gs_transpose_facts;

/* Whether the sizes of A's columns have cost the solution nothing that the contract promises. */
bool gs_transpose_suffices(gs_type type, const gs_transpose_facts *facts);
/* Speed only: a coefficient whose row of V is no longer than this is surely not determined. */
static const double LEAST_DETERMINED_NORM = 0.75;
/* Whether a combination of the n coefficients is determined, if this share of it lies outside the
   span of the rows. `last` is the smallest value that counts, for unit columns. */
bool gs_is_determined(gs_type type, int64_t n, double last, double outside);

/* ---- QR against a basis: (21) ---- */

/* Each round gains at least a factor of 100 on a direction, so far fewer than these are needed. */
enum { MAX_BLOCK_ROUNDS = 24 };
/* Speed only: if so many rounds leave a column shorter than this, it has no direction of its own.
 */
enum { LIFTING_ROUNDS = 3 };
static const double LEAST_LIFTED_NORM = 0.5;

/* What the sums show of a block Y of n columns, once those have unit norm. */
typedef struct {
    int n;
    double overlap;     /* the Frobenius norm of Q0^H Y */
    double least, most; /* the eigenvalues of the Gram matrix of Y's part outside Q0 */
    bool in_product, has_basis;
} gs_block_facts;

/* What is added to the diagonal of that Gram matrix, so that its errors cannot matter. */
double gs_block_shift(gs_type type, const gs_block_facts *facts);
/* Whether one more round surely gives Q. */
bool gs_is_last_round(gs_type type, const gs_block_facts *facts);
/* Whether Y is Q, given the Frobenius norms of Y^H Y - I and of Q0^H Y. */
bool gs_is_orthonormal_block(gs_type type, double inside, double across);
/* Two signs that Q0 is not orthonormal. The second compares the overlap that a round removed with
   what it left. */
bool gs_is_impossible_overlap(const gs_block_facts *facts);
bool gs_is_flawed_basis(double removed, double left);
/* Whether a column of A, which has lost the share `dropped` of its norm, may lose `share` too. */
bool gs_may_drop_share(gs_type type, int n, double dropped, double share);
/* Directions outside Q0 in which B is smaller than this may be rounding errors alone. */
double gs_block_rank_tolerance(gs_type type, int n);
/* The bound on the singular values of R, if the smallest such direction is 1 / inverse_norm. */
double gs_block_qr_bound(gs_type type, int n, double inverse_norm);

/* ---- info.error_bound: (16) ---- */

double gs_svd_bound(const gs_summary *summary, gs_condition condition, double eta);
/* What rounding a dependent column can do to a value that is 1 / ratio of the widest column. */
double gs_dependence_error(const gs_summary *summary, double ratio);
/* The bound on the singular values of a rounded R, which may have come from a triangular solve. */
double gs_qr_bound(const gs_summary *summary, gs_condition condition, double eta, bool solved);
/* The same for a wide matrix with k rows, whose Frobenius norm is `ratio` times its smallest
   singular value. `defect` is what a named method may add to the error in Q. */
double gs_wide_qr_bound(gs_type type, int k, double ratio, double defect);
double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a);

#endif
