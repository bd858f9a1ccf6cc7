/* Every numerical threshold of the method, with its reason. docs/accuracy.md tells the story.
 * A = B D with unit-norm columns in B; u is the working roundoff, and u_h that of float64. */
#ifndef GS_POLICY_H
#define GS_POLICY_H

#include "gramsvd.h"

/* Equal terms round alike, so on repeated rows a float64 sum errs in proportion to its length.
   A sum therefore runs over at most RUN rows, and joins a double-double every SETTLE rows. */
enum {
    SINGLE_RUN = 256,
    SINGLE_SETTLE = 4096,
    DOUBLE_RUN = 32,
    DOUBLE_SETTLE = 512,
    DOUBLE_DOUBLE_RUN = 96,
};

/* The error of a double-double Gram matrix of unit-norm columns, along any one direction. */
static const double DOUBLE_DOUBLE_NOISE = 1e-30;

/* The share of a shifted column's sum of squares that may be due to the shift missing the mean.
   At one half, centring at most doubles the noise. */
static const double MAX_SHIFT_SHARE = 0.5;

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

double gs_gram_noise(gs_precision precision, gs_type type);
/* The power of two to divide a column by, given its largest entry. */
int gs_column_exponent(double largest);
/* Whether a scaled column with this sum of squares was clear of overflow and underflow. */
bool gs_square_in_range(double square);
/* Whether W can absorb a column's scale, so that A is multiplied where it lies. */
bool gs_scale_folds(int exponent, bool single);

/* ---- Verdicts ---- */

/* The error in U^T U that the contract can spare for the Gram matrix. */
double gs_spare_error(gs_type type);
/* The Gram matrix's effect on the results, over that: enough if <= 1. */
double gs_gram_strain(const gs_summary *summary, gs_condition condition);
/* A direction in B below this makes the strain exceed 1. */
double gs_clear_direction(const gs_summary *summary);
/* The strain of a sample above which a float64 Gram pass is not worth trying. */
double gs_sample_strain_limit(bool costly);
/* Whether a least-squares solution and its residual stand clear of the Gram matrix's noise.
   The arguments are the norms of b, D x and b - A x. */
bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual);

/* Directions in which B is smaller than this count as missing. */
double gs_rank_tolerance(const gs_summary *summary);
double gs_lstsq_rank_tolerance(const gs_summary *summary);
double gs_paper_rank_tolerance(const gs_summary *summary);
/* Above this smallest direction, a Cholesky factorisation need not reveal the rank. */
double gs_safe_direction(double tolerance);
/* Whether a column can be dropped, when the small direction z that it completes has this norm
   and this largest entry, both relative to the column's own entry. */
bool gs_may_drop_column(int n, double z_norm, double z_largest);
/* What rounding can leave of a dependent column in the root, relative to its norm. */
double gs_dependence_noise(gs_condition condition);
/* Likewise for an entry of W that should be zero, relative to its column of W. */
double gs_coefficient_noise(gs_condition condition);

/* Whether an eigensolver may do most of Jacobi's work, given a bound on cond(A). */
bool gs_takes_head_start(gs_type type, int rank, double cond_a);
bool gs_needs_refinement(gs_type type, gs_condition condition);
/* The cosine below which Jacobi takes two rows for orthogonal. */
double gs_jacobi_tolerance(gs_type type, bool last);
/* `growth` is the largest norm of a column of D W. */
gs_arithmetic gs_choose_arithmetic(gs_type type, int n, gs_condition condition, double growth);
/* The extra growth of a column of D W whose 1-norm is `spread` times its 2-norm. */
double gs_flat_column_factor(int n, double spread);
/* `growth` is the largest norm of a column of W S, which is 1 unless columns are dependent. */
gs_arithmetic gs_arithmetic_for_rows(gs_type type, double growth);
bool gs_needs_polish(const gs_summary *summary, gs_condition condition);

/* ---- The preconditioned route, Y = A T ---- */

/* A sample with a smaller direction is too ill-conditioned for either type's product. */
static const double LEAST_BASIS_DIRECTION = 1e-8;
/* The sample's rows give a column of Y a sum of squares of 1. Far more could overflow float32. */
static const double MAX_BASIS_SQUARE = 0x1p32;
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

double gs_svd_bound(const gs_summary *summary, gs_condition condition);
/* For the singular values of a rounded R. */
double gs_qr_bound(const gs_summary *summary, gs_condition condition);
double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a);

#endif
