#include "policy.h"

#include <math.h>

static const double U_H = 0x1p-53;
/* A two-slice product's rounding errors, beside those of a float64 one. */
static const double TWO_SLICE_GAIN = 0x1p-21;

double gs_roundoff(gs_type type) { return type.single ? 0x1p-24 : U_H; }

/* The contract's limits hold to n = 128, and grow as the square root beyond. */
static double allowance(int n) { return n > 128 ? sqrt(n / 128.0) : 1; }

double gs_gram_noise(gs_precision precision, gs_type type) {
    /* On repeated rows a run of r terms errs by up to r u_h / 3; see SINGLE_RUN and DOUBLE_RUN. */
    return precision == GS_DOUBLE_DOUBLE ? DOUBLE_DOUBLE_NOISE : (type.single ? 128 : 12) * U_H;
}

/* Most data is left unscaled: anything that float32 can hold is. */
int gs_column_exponent(double largest) {
    if (largest == 0 || (largest >= 0x1p-150 && largest <= 0x1p150)) return 0;
    return largest < 0x1p-1022 ? -1022 : ilogb(largest);
}

/* Leaves room for the low words below, and for Dekker's split and for sums above. */
bool gs_square_in_range(double square) { return square >= 0x1p-400 && square <= 0x1p400; }

/* What underflows in the unscaled W must be far below u / sigma_1. */
bool gs_scale_folds(int exponent, bool single) {
    const int limit = single ? 80 : 800;
    return -limit <= exponent && exponent <= limit;
}

/* The norm of the error in U^T U that noise in the Gram matrix causes; sigma suffers half. */
static double gram_effect(const gs_summary *summary, gs_condition condition) {
    return summary->noise * condition.norm * condition.inverse * condition.inverse;
}

/* float32: rounding the answer takes one of the 2u. float64: two thirds of the 64u. That admits
   cond(B) up to about 2e3, and about 2. */
double gs_spare_error(gs_type type) { return (type.single ? 1 : 42) * gs_roundoff(type); }

double gs_gram_strain(const gs_summary *summary, gs_condition condition) {
    return gram_effect(summary, condition) / gs_spare_error(summary->type);
}

double gs_clear_direction(const gs_summary *summary) {
    return sqrt(gs_gram_strain(summary, (gs_condition){1, 1}));
}

/* A Gaussian sample of 16 n rows has 2.2 times the strain of the whole matrix. Where rows are
   cheap, a wasted float64 pass costs a quarter of a needless double-double one. */
double gs_sample_strain_limit(bool costly) { return costly ? 1 : 3; }

bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual) {
    const double u = gs_roundoff(summary->type), size = b + condition.norm * x;
    return summary->noise * condition.inverse * condition.inverse * size <= 2 * u * x &&
           summary->noise * size * size <= 16 * u * residual * residual;
}

/* 4e-15 in double-double. A direction's square is then 16 times the noise. */
double gs_rank_tolerance(const gs_summary *summary) {
    return 4 * sqrt(fmax(summary->noise, DOUBLE_DOUBLE_NOISE));
}

/* A column that is a rounded combination of others leaves a direction of about u / 2. */
double gs_lstsq_rank_tolerance(const gs_summary *summary) {
    return fmax(4 * gs_roundoff(summary->type), gs_rank_tolerance(summary));
}

/* The named methods answer, with a warning, until the Gram matrix is singular to its precision. */
double gs_paper_rank_tolerance(const gs_summary *summary) {
    return gs_summary_precision(summary) == GS_DOUBLE ? sqrt(2 * U_H) : gs_rank_tolerance(summary);
}

/* A pivot can overstate the smallest direction by sqrt(n), or by 128 at GS_MAX_COLUMNS. */
double gs_safe_direction(double tolerance) { return 128 * tolerance; }

/* Dropping moves the column by z_norm times the tolerance, and the contract allows 14 times. */
bool gs_may_drop_column(int n, double z_norm, double z_largest) {
    return z_largest <= 1 || z_norm <= 8 * allowance(n);
}

double gs_dependence_noise(gs_condition condition) {
    return 16 * DOUBLE_DOUBLE_NOISE * condition.inverse;
}

/* Zeroing such entries changes U by their size times ||B^+||, which must stay below u_h. */
double gs_coefficient_noise(gs_condition condition) {
    return fmin(100 * DOUBLE_DOUBLE_NOISE * condition.inverse, U_H / 16 / condition.inverse);
}

/* The eigenvectors leave cosines of u_h cond^2 for Jacobi to remove, and spoil A's small rows by
   u_h cond. Below a dozen rows, Jacobi alone is quicker. */
bool gs_takes_head_start(gs_type type, int rank, double cond_a) {
    return type.parts == 1 && rank >= 12 && cond_a <= 1e5;
}

/* Jacobi in float64 errs by about 100 u_h ||B^+||, which only float32 results can overlook. */
bool gs_needs_refinement(gs_type type, gs_condition condition) {
    return !type.single || condition.inverse > 1e6;
}

/* ||V^T V - I|| is at most n times the last tolerance, and usually sqrt(n) times. */
double gs_jacobi_tolerance(gs_type type, bool last) {
    return type.single ? 1e-10 : last ? 4 * U_H : 1e-13;
}

/* The cheapest arithmetic that keeps a loss of this many of its own roundoffs within the limit. */
static gs_arithmetic arithmetic_for(gs_type type, double loss, double limit) {
    if (loss <= limit) return GS_WORKING;
    if (type.single && loss * 0x1p-29 <= limit / 4) return GS_WIDE;
    return loss * TWO_SLICE_GAIN * U_H / gs_roundoff(type) <= limit ? GS_TWO_SLICES
                                                                    : GS_THREE_SLICES;
}

/* The loss of orthogonality when as few as n distinct rows carry the weight. Correlated columns
   make for larger partial sums. */
static double product_loss(int n, gs_condition condition, double growth) {
    return sqrt(n * condition.norm) * growth;
}

gs_arithmetic gs_choose_arithmetic(gs_type type, int n, gs_condition condition, double growth) {
    return arithmetic_for(type, product_loss(n, condition, growth), 24 * allowance(n));
}

/* Equal terms round alike, so their errors add up as n and not as its root. A column with random
   entries has a squared spread of 0.64 n, and one with equal entries n. */
double gs_flat_column_factor(int n, double spread) {
    return spread * spread > 0.9 * n ? sqrt(n) : 1;
}

gs_arithmetic gs_arithmetic_for_rows(gs_type type, double growth) {
    return arithmetic_for(type, growth, 8);
}

/* The product is as good as exact, so only the Gram matrix's noise is left to spoil U: from
   ||B^+|| = 2e7 in float64, and 5e11 in float32. */
bool gs_needs_polish(const gs_summary *summary, gs_condition condition) {
    return gs_summary_precision(summary) == GS_DOUBLE_DOUBLE &&
           summary->noise * condition.inverse * condition.inverse > 4 * gs_roundoff(summary->type);
}

bool gs_scales_suit_basis(int bottom, int top) {
    return top - bottom <= 50 && gs_scale_folds(bottom, false) && gs_scale_folds(top, false);
}

/* A rounding errs by 0.43 u in the root mean square, and by up to 0.58 u where all the sums are of
   one size. Even among rows that point the worst way, only about one in 1e5 then errs by more than
   these amounts, and the contract allows 64 u. */
bool gs_rows_survive_basis(int n, double all, double one) {
    return fmax(0.43 * (all + 3.5 * one), 0.58 * 4.2 * one) <= 60 * allowance(n);
}

double gs_basis_effect(const gs_summary *of_y, gs_condition y, double spread, gs_condition sample,
                       double growth) {
    /* Past this, rounding Y to the working type would take too much of the limit on U. */
    if (y.inverse > 3) return INFINITY;
    /* The whole matrix may be this much worse for T than the sample was. */
    const double worse = y.norm * y.inverse * spread, inverse = worse * sample.inverse;
    const double loss = worse * product_loss(of_y->lead, sample, growth);
    /* A float64 Y is rounded before its Gram matrix is formed, and a float32 one after. */
    const double product = of_y->type.single ? loss : loss * TWO_SLICE_GAIN + 2 * y.inverse;
    /* The last term keeps A's own summary from needing a polish. */
    return gram_effect(of_y, y) + product * U_H + 16 * DOUBLE_DOUBLE_NOISE * inverse * inverse;
}

static double gram_bound(const gs_summary *summary, gs_condition condition) {
    /* The double-double term also covers what dropping a missing direction does to the others. */
    return gram_effect(summary, condition) +
           100 * DOUBLE_DOUBLE_NOISE * condition.inverse * condition.inverse +
           (summary->centered ? 8 * U_H * condition.norm * condition.inverse : 0);
}

double gs_svd_bound(const gs_summary *summary, gs_condition condition) {
    const double own = summary->type.single ? 1.5 : 32;
    return own * allowance(summary->lead) * gs_roundoff(summary->type) +
           gram_bound(summary, condition);
}

double gs_qr_bound(const gs_summary *summary, gs_condition condition) {
    return sqrt(summary->lead) * gs_roundoff(summary->type) * condition.inverse +
           gram_bound(summary, condition);
}

double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a) {
    const int n = summary->lead;
    const double u = gs_roundoff(summary->type), gram = summary->noise * cond_b * cond_b;
    /* Rounding errors in R average out along its rows, but hardly at all in short ones. */
    const double bound = method == GS_CHOLESKY ? 64 * u * allowance(n) + (1 + 16.0 / n) * u * cond_b
                         : method == GS_EIGH   ? 4 * u + (16 + n) * U_H * cond_a * cond_a
                                               : 4 * u + 64 * U_H * allowance(n) * cond_b * cond_b;
    /* Past one half, the condition numbers that went into the bound mean nothing either. */
    return bound + gram < 0.5 ? bound + gram : INFINITY;
}
