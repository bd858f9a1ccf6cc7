/* Every numerical threshold of the method, with its reason. docs/accuracy.md tells the story.
 * A = B D with unit-norm columns in B; u is the working roundoff, and u_h that of float64. */
#ifndef GS_POLICY_H
#define GS_POLICY_H

#include "dd.h"
#include "gramsvd.h"

/* Equal terms round alike, so on repeated rows a float64 sum errs in proportion to its length.
   A sum therefore runs over at most RUN rows, and joins a double-double every SETTLE rows. */
enum {
    SINGLE_RUN = 256,
    SINGLE_SETTLE = 4096,
    DOUBLE_RUN = 32,
    DOUBLE_SETTLE = 512,
    DOUBLE_DOUBLE_RUN = 96,
    SPARSE_PRECISE_RUN = 24, /* its low word takes no carries meanwhile */
};

/* The error of a double-double Gram matrix of unit-norm columns, along any one direction. */
static const double DOUBLE_DOUBLE_NOISE = 1e-30;

/* A regression's column is summed with no shift while its mean is under so many times its spread.
 */
static const double MAX_UNSHIFTED_MEAN = 8;

/* Jacobi works on squares, with the largest column at 2^TOP_EXPONENT. Columns more than
   2^MAX_RANGE (1e240) below it would underflow there, so they count as zero. */
enum { TOP_EXPONENT = 450, MAX_RANGE = 800 };

/* Pivoting by angle takes the largest column whose sine is at least this share of the best. If
   small columns stood in for a large one, their rounding errors would swamp A's small rows. */
static const double PIVOT_SLACK = 0.25;

/* Estimates of ||B|| and ||B^+||. */
typedef struct {
    double norm, inverse;
} gs_condition;

double gs_roundoff(gs_type type);

/* ---- The passes ---- */

double gs_gram_noise(gs_precision precision, gs_type type, double coherent);
typedef struct {
    int rows;
    double grid, absorbed;
} gs_coherence_test;
gs_coherence_test gs_coherence_test_for(gs_precision precision);
bool gs_is_coherent(double columns, int width);
bool gs_has_few_rows(int64_t m, int width);
double gs_max_shift_share(double unshifted);
/* The power of two to divide a column by, given its largest entry. */
int gs_column_exponent(double largest);
/* Whether a scaled column with this sum of squares was clear of overflow and underflow. */
bool gs_square_in_range(double square);
/* Whether W can absorb a column's scale, so that A is multiplied where it lies. */
bool gs_scale_folds(int exponent, bool single);

/* ---- Verdicts ---- */

/* The error in U^T U that the contract can spare for the Gram matrix. */
double gs_spare_error(gs_type type, int n);
/* The error in U^T U that the summary's noise can cause; a singular value suffers half. */
double gs_gram_effect(const gs_summary *summary, gs_condition condition);
/* A direction in B below this makes that effect exceed `effect`, given ||B||. */
double gs_clear_direction(const gs_summary *summary, double effect, double norm);
/* Whether rows that one pass shifted otherwise than the next could spoil U, given ||B^+||. */
bool gs_needs_frame(gs_type type, int n, double inverse);
/* A float64 Gram pass is worth trying while a sample overspends by no more than this factor. */
double gs_sample_strain_limit(bool costly);
/* Whether a least-squares solution and its residual stand clear of the Gram matrix's noise.
   The arguments are the norms of b, D x and b - A x. */
bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual);

/* Directions in which B is smaller than this count as missing. */
double gs_rank_tolerance(const gs_summary *summary);
double gs_least_rank_tolerance(void);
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

/* Least squares warns of a direction below this. It names the columns that take at least WEAK_SHARE
   of such a direction at the limit. */
double gs_weak_direction(gs_type type);
static const double WEAK_SHARE = 0.005;

/* ---- The thin pass ---- */

/* It pays from this many columns on, and for one in PROBED_SHARE of them. Where a sample already
   shows the need, one double-double pass is quicker than two up to the larger width. */
enum { LEAST_PROBED_COLUMNS = 96, LEAST_PREDICTED_PROBE = 192, PROBED_SHARE = 16 };
/* With a smaller effect of the noise, a direction surely exists and its size is known well enough
   for `cond`. The columns that a probe leans on must be clearer than that. */
static const double VISIBLE_EFFECT = 1e-2, PROBED_EFFECT = 1e-6;

/* The error in U^T U that the probe leaves, or infinity if it may have hidden a direction. `clear`
   is the effect on the clear columns; then come the largest norms of Y, of t and of Y's part in the
   clear span, and ||B^+|| if some doubtful column was kept. */
double gs_probe_effect(double clear, double y, double t, double along, double inverse,
                       bool dropped);

/* ---- The factor stage ---- */

/* From this many columns on, it pays to find out first how much care a factorisation needs. */
enum { BLOCKED_COLUMNS = 48 };
/* A float64 factorisation can tell a direction of B that is this large. */
static const double LEAST_PLAIN_DIRECTION = 1e-6;
/* With column norms no further apart than this, the eigensolver's route needs no graded root. */
static const double MILD_RANGE = 1e6;
/* A rotation by more is not made along with all the others. Smaller angles need fewer terms, and
   larger ones make smaller groups. */
static const double CLOSE_ANGLE = 1e-7;

/* As gs_gram_effect, for the errors of a Cholesky factorisation. */
double gs_care_effect(gs_care care, gs_condition condition);
/* `range` is that of the column norms, as far as the order of the pivots does not respect them. */
gs_care gs_root_care(gs_type type, int n, gs_condition condition, double range, bool to_last_bit);
/* The root's care for a least-squares residual, from the norms that gs_solution_is_clear takes. */
gs_care gs_residual_care(gs_type type, int n, gs_condition condition, double b, double x,
                         double residual);
/* False where Jacobi is quicker, or where only Jacobi copes. */
bool gs_separation_care(gs_type type, int rank, int n, gs_condition condition, double range,
                        gs_care *care);
/* Whether the noise in dependent columns could matter, so that gs_grade_root has to clear it. */
bool gs_needs_grading(gs_type type, int n, gs_condition condition, double range, bool loosely);
/* Whether the eigensolver's own errors are negligible even when magnified this much. */
bool gs_eigenvectors_suffice(gs_type type, double loss);
/* The care for a correction whose own errors are magnified by `loss`; at most `most`. */
gs_care gs_correction_care(gs_type type, double loss, gs_care most);
/* The norm that all the cosines among V's rows may have, and the size of one that is mere noise. */
double gs_cosine_limit(gs_type type, int n);
double gs_cosine_noise(gs_type type);
/* How far from orthonormal the vectors for a missing rank may be, or 0 if float64 cannot fail. */
double gs_null_space_limit(gs_type type, int n);
bool gs_needs_refinement(gs_type type, int n, gs_condition condition, double range);
/* The cosine below which Jacobi takes two rows for orthogonal. */
double gs_jacobi_tolerance(gs_type type, bool last);
/* For a column of D W of norm `growth`, given ||B||. */
gs_arithmetic gs_choose_arithmetic(gs_type type, int n, double norm, double growth);
/* The extra growth of a column of D W whose 1-norm is `spread` times its 2-norm, and which has
   `imbalance` more entries of one sign than of the other. */
double gs_flat_column_factor(int n, double spread, int imbalance);
/* For a column of W S of norm `growth`, which is 1 unless columns are dependent. */
gs_arithmetic gs_arithmetic_for_rows(gs_type type, int n, double growth);
/* `inverse` is ||D W||. */
bool gs_needs_polish(const gs_summary *summary, double inverse);

/* ---- The short path for tiny matrices ---- */

/* A few such cosines add up to well under the limit on U, and one is above the noise of a sum. */
static const double TINY_COSINE = 0x1p-51;
/* Whether a column's sum of squares keeps all that follows clear of overflow and underflow. */
bool gs_tiny_square_in_range(gs_type type, double square);
/* Given the ratios of the extreme column norms and of the extreme singular values. */
bool gs_suits_tiny_path(gs_type type, double range, double cond_a);
double gs_tiny_bound(gs_type type, bool centered, double cond);

/* ---- The leading triplets ---- */

/* From the first width on, the rank is first tried without pivoting, down to directions of the
   given size. From the second, Lanczos's method beats the full reduction, for a subspace of up to
   one part in so many. */
enum { UNPIVOTED_COLUMNS = 192, ITERATED_COLUMNS = 512, ITERATED_SHARE = 10 };
static const double LEAST_QUICK_DIRECTION = 1e-3;

/* The size of the subspace for k triplets, or 0 if the whole spectrum is the better way. */
int gs_subspace_size(int k, int rank);
/* From its extreme eigenvalues, and the share of the trace that must survive a subtraction. False
   if a float64 eigensolver cannot have seen the subspace. */
bool gs_subspace_care(gs_type type, double largest, double least, double share, gs_care *care);

typedef struct {
    int n, k;
    gs_care care;
    bool iterated;            /* then only the residuals say how good the subspace is */
    double norm, widest;      /* ||B||, and A's largest column norm */
    double first, last, rest; /* the two extreme values that are kept, and the norm of all others */
    double trace, below; /* the sum of all squared values, and the largest outside the subspace */
    double growth, coherence;       /* ||D W||, and see factor/leading.c */
    double residual, all_residuals; /* the largest ||A^H u - sigma v||, and the norm of them all */
} gs_leading_facts;

typedef struct {
    double growth;
    double gram, subspace;           /* relative errors in the squared values, by cause */
    double gram_rest, subspace_rest; /* likewise in the rest, in units that are compared alike */
    double residual_share;           /* of what the contract can spare */
} gs_leading_errors;

gs_leading_errors gs_judge_leading(const gs_summary *summary, const gs_leading_facts *facts);

/* ---- The preconditioned route, Y = A T ---- */

/* A sample with a smaller direction is too ill-conditioned for either type's product. */
static const double LEAST_BASIS_DIRECTION = 1e-8;
/* The sample's rows give a column of Y a sum of squares of 1. Far more could overflow float32. */
static const double MAX_BASIS_SQUARE = 0x1p32;
enum {
    /* With fewer rows, the samples and the extra n x n work cost what the passes save. */
    LEAST_BASIS_ROWS = 16384,
    LEAST_BASIS_ASPECT = 512,
    /* A pass to check the rows, before the user's memory is written, is repaid from this width on.
     */
    LEAST_CHECKED_COLUMNS = 32,
    /* Likewise for a T from the whole float64 Gram matrix. */
    LEAST_WHOLE_BASIS_COLUMNS = 96,
    LEAST_WHOLE_BASIS_ASPECT = 32,
};
/* A second sample differs from the first more than the whole matrix does. */
static const double SECOND_SAMPLE_SLACK = 1.25;

/* Whether columns with exponents in this range keep T, and the product that follows, clear of
   underflow and overflow. */
bool gs_scales_suit_basis(int bottom, int top);
/* Whether U may be made from Y, given the two growths of factor/row_growth.h. */
bool gs_rows_survive_basis(int n, double all, double one);
/* The error in U^T U from making Y and its Gram matrix. `spread` is the ratio of Y's extreme
   column norms; `sample` and `growth` are as gs_choose_arithmetic would take them for T. */
double gs_basis_effect(const gs_summary *of_y, gs_condition y, double spread, gs_condition sample,
                       double growth);

/* ---- Bounds on the relative error of singular values ---- */

/* `effect` is that of the summary's noise. */
double gs_svd_bound(const gs_summary *summary, gs_condition condition, double effect);
/* For the singular values of a rounded R. */
double gs_qr_bound(const gs_summary *summary, gs_condition condition, double effect);
double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a);

#endif
