#include "policy.h"

#include <math.h>

#include "blocks.h"
#include "kernels/kernels.h"

static const double U_H = 0x1p-53;
/* (3): the worst error of one entry of a quick double-double sum, for unit-norm columns. Its beta
   is below the second number at any width, and a float64 sum's noise is far above that. */
static const double WORST_QUICK_SUM = 1e-28, MOST_QUICK_NOISE = 1e-20;
/* A two-slice product's rounding errors, beside those of a float64 one. */
static const double TWO_SLICE_GAIN = 0x1p-21;

double gs_roundoff(gs_type type) { return type.single ? 0x1p-24 : U_H; }

/* (1): the contract's limits hold to n = 128, and grow as the square root beyond. */
static double allowance(int n) { return n > 128 ? sqrt(n / 128.0) : 1; }

/* What the factor stage and the rounding of its answer do to a singular value. */
static double own_error(gs_type type, int n) {
    return (type.single ? 1.5 : 32) * allowance(n) * gs_roundoff(type);
}

double gs_worst_float64_sum(gs_type type) {
    return U_H * (type.single ? SINGLE_RUN + SINGLE_SETTLE / LEAST_PANEL_ROWS
                              : DOUBLE_RUN + DOUBLE_SETTLE / DOUBLE_RUN);
}

/* The norm of a matrix is at most its order times its largest entry. Errors are relative to the
   shifted columns, which are longer than the centred ones. A float64 mean doubles them again. */
double gs_worst_noise(const gs_summary *summary, gs_precision precision, double unshifted) {
    const double entry = precision == GS_DOUBLE
                             ? gs_worst_float64_sum(summary->type) * (1 + summary->centered)
                         : precision == GS_DOUBLE_DOUBLE ? WORST_QUICK_SUM
                                                         : DOUBLE_DOUBLE_NOISE;
    const double growth = summary->centered ? 1 / (1 - gs_max_shift_share(unshifted)) : 1;
    return fmax(summary->lead, 1) * entry * growth;
}

/* Nothing is assumed of the quick double-double sums: they are charged their worst case. */
double gs_likely_noise(const gs_summary *summary, gs_precision precision, double coherent) {
    if (precision == GS_COMPENSATED) return DOUBLE_DOUBLE_NOISE;
    if (precision == GS_DOUBLE_DOUBLE) return summary->worst_noise;
    return (summary->type.single ? 128 : 12) * U_H + coherent;
}

/* Rare repeats meet in too few products to matter, and in one column they touch only one entry. */
double gs_coherent_noise(const gs_summary *summary, double absorbed, double repeated) {
    const double harmless = fmax(0.5, summary->lead / 128.0) * gs_worst_float64_sum(summary->type);
    return absorbed + (repeated > harmless ? repeated : 0);
}

gs_precision gs_precision_of_noise(double noise) {
    return noise <= DOUBLE_DOUBLE_NOISE ? GS_COMPENSATED
           : noise <= MOST_QUICK_NOISE  ? GS_DOUBLE_DOUBLE
                                        : GS_DOUBLE;
}

/* The loss recurs at each level of a tree of ranks, and float64 results have little to spare. */
bool gs_may_drop_low_words(const gs_summary *summary, double loss) {
    return loss == 0 || (gs_summary_precision(summary) == GS_DOUBLE &&
                         loss <= summary->noise / (summary->type.single ? 8 : 128));
}

double gs_sum_cost(gs_precision precision) {
    return precision == GS_DOUBLE ? 1 : precision == GS_DOUBLE_DOUBLE ? 3 : 6;
}

/* Fewer rows than columns are singular. A pass that vouches for itself also pays for a
   factorisation, which takes as long as summing so many rows. */
bool gs_has_few_rows(int64_t m, int64_t n, bool on_trial) {
    return on_trial ? m <= 4 * DOUBLE_DOUBLE_RUN || m < n : m < 2 * n + 800;
}

bool gs_may_keep_mean(double squared_mean, double mean_square) {
    return squared_mean <= MAX_UNSHIFTED_MEAN * MAX_UNSHIFTED_MEAN * (mean_square - squared_mean);
}

double gs_max_shift_share(double unshifted) { return 1 - 1 / (2 + 4 * unshifted * unshifted); }

/* Most data is left unscaled: anything that float32 can hold is. */
int gs_column_exponent(double largest) {
    if (largest == 0 || (largest >= 0x1p-150 && largest <= 0x1p150)) return 0;
    return largest < 0x1p-1022 ? -1022 : ilogb(largest);
}

/* Leaves room for the low words below, and for Dekker's split and for sums above. */
bool gs_square_in_range(double square) { return square >= 0x1p-400 && square <= 0x1p400; }

/* What underflows in the unscaled W must be far below u / sigma_1. */
bool gs_norm_in_range(gs_type type, double norm) {
    return norm < (type.single ? 0x1p127 : 0x1p1023);
}

bool gs_scale_folds(int exponent, bool single) {
    const int limit = single ? 80 : 800;
    return -limit <= exponent && exponent <= limit;
}

double gs_gram_error(const gs_summary *summary, gs_condition condition) {
    return fmin(summary->noise * condition.norm, summary->worst_noise) * condition.inverse_norm *
           condition.inverse_norm;
}

double gs_worst_gram_error(const gs_summary *summary, gs_condition condition) {
    return summary->worst_noise * condition.inverse_norm * condition.inverse_norm;
}

/* float32: rounding the answer takes one of the 2u. float64: two thirds of the 64u. That admits
   cond(B) up to about 2e3, and about 2. */
double gs_spare_error(gs_type type, int n) {
    return (type.single ? 1 : 42) * allowance(n) * gs_roundoff(type);
}

bool gs_worst_case_suffices(const gs_summary *summary, gs_condition condition) {
    return 16 * gs_worst_gram_error(summary, condition) <=
           gs_spare_error(summary->type, summary->lead);
}

double gs_clear_direction(double noise, double error) { return sqrt(noise / error); }

/* A trial starts with a float64 factorisation. The margin of 2 keeps it from failing narrowly. */
bool gs_quick_sum_suffices(const gs_summary *summary, double inverse_norm, bool regression,
                           bool on_trial) {
    const double worst =
        gs_worst_noise(summary, GS_DOUBLE_DOUBLE, regression ? MAX_UNSHIFTED_MEAN : 0);
    const double limit = on_trial ? gs_spare_error(summary->type, summary->lead) / 2 : 4 * U_H;
    return worst * inverse_norm * inverse_norm <= limit &&
           inverse_norm * LEAST_PLAIN_DIRECTION <= 1;
}

/* Each subtraction rounds once. */
bool gs_needs_common_shift(gs_type type, int n, double inverse_norm) {
    return U_H * inverse_norm > gs_spare_error(type, n) / 8;
}

/* A Gaussian sample of 16 n rows has 2.2 times the eta of the whole matrix. Where rows are
   cheap, a wasted float64 pass costs a quarter of a needless double-double one. */
double gs_sample_slack(bool costly) { return costly ? 1 : 3; }

/* It covers the low words that a dozen levels of a tree drop, and a whole matrix that is a little
   worse conditioned than its parts. */
double gs_part_margin(gs_type type) { return type.single ? 2.5 : 1.25; }

bool gs_solution_is_clear(const gs_summary *summary, gs_condition condition, double b, double x,
                          double residual) {
    const double u = gs_roundoff(summary->type), size = b + condition.norm * x;
    return summary->noise * condition.inverse_norm * condition.inverse_norm * size <= 2 * u * x &&
           summary->noise * size * size <= 16 * u * residual * residual;
}

/* That adds half to the cost of the sums. It serves a regression, and an accumulator that may
   become one. The other passes are followed by a product that rounds, or round as they centre. */
bool gs_weights_exactly(const gs_rows *rows, const gs_request *request) {
    const bool accumulates = !rows->centered && !request->on_trial && !request->for_product;
    return rows->weights && request->precision != GS_DOUBLE && (rows->b.cols || accumulates);
}

/* The first term is the rounding of the data. The second is the noise in the residual, whose square
   is a difference of squares in double-double. */
double gs_rounding_residual(gs_type type, double stored, double centered) {
    return 2 * gs_roundoff(type) * stored + gs_rank_tolerance(0) * centered;
}

/* 4e-15 in double-double. A direction's square is then 16 times the noise. */
double gs_rank_tolerance(double noise) { return 4 * sqrt(fmax(noise, DOUBLE_DOUBLE_NOISE)); }

double gs_final_rank_tolerance(const gs_summary *summary) {
    return gs_summary_precision(summary) == GS_COMPENSATED ? 0 : 1.5 * sqrt(summary->worst_noise);
}

/* A column that is a rounded combination of others leaves a direction of about u / 2. */
double gs_lstsq_rank_tolerance(const gs_summary *summary) {
    return fmax(4 * gs_roundoff(summary->type), gs_rank_tolerance(summary->noise));
}

/* Each of the n columns brings its own rounding error to a direction among the rows. */
double gs_wide_rank_tolerance(gs_type type, int64_t n) {
    return 4 * gs_roundoff(type) * sqrt((double)n);
}

/* The named methods answer, with a warning, until the Gram matrix is singular to its precision. */
double gs_paper_rank_tolerance(const gs_summary *summary) {
    return gs_summary_precision(summary) == GS_DOUBLE ? sqrt(2 * U_H)
                                                      : gs_rank_tolerance(DOUBLE_DOUBLE_NOISE);
}

/* A pivot can overstate the smallest direction by sqrt(n), or by 128 at GS_MAX_COLUMNS. */
double gs_safe_direction(double tolerance) { return 128 * tolerance; }

/* Dropping moves the column by z_norm times the tolerance, and the contract allows 14 times. */
bool gs_may_drop_column(int n, double z_norm) { return z_norm <= 8 * allowance(n); }

double gs_dependence_noise(gs_condition condition) {
    return 16 * DOUBLE_DOUBLE_NOISE * condition.inverse_norm;
}

/* Zeroing such entries changes U by their size times ||B^+||, which must stay below u_h. */
double gs_coefficient_noise(gs_condition condition) {
    return fmin(100 * DOUBLE_DOUBLE_NOISE * condition.inverse_norm,
                U_H / 16 / condition.inverse_norm);
}

bool gs_takes_part(double entry, double column_norm, double length, double norm, double residual,
                   double tolerance) {
    return entry > 16 * length * fmax(residual, tolerance * norm) ||
           entry * column_norm > 1e-3 * norm;
}

double gs_weak_direction(gs_type type) { return (type.single ? 64 : 4096) * gs_roundoff(type); }

/* A difference of float64 numbers that should have been 0 is about u_h times their size. A column
   that is far smaller still is more likely to be in another unit of measure. */
bool gs_may_be_rounded_zero(double size, double share) {
    return size <= 16 * U_H && size >= U_H / 4096 && share > sqrt(U_H);
}

/* Up to 16 rows this is the rule of scikit-learn's StandardScaler. That goes on growing with the
   rows, to cover the errors of its own sums. */
bool gs_is_rounded_constant(int64_t rows, double mean, double spread) {
    return spread <= 2 * U_H * fmin((double)rows, 16) * fabs(mean);
}

/* A thin pass gives neither b's products nor those of the deflated columns. The widths are for
   speed only: where a sample already shows the need, one double-double pass is quicker than two
   passes up to the larger one. */
bool gs_settles_columns_apart(int n, gs_thin_pass_facts facts) {
    return n >= (facts.predicted ? 192 : 96) &&
           (facts.compensated || (facts.can_reread && !facts.regression && !facts.deflated));
}

int gs_most_near_dependent(int live, bool probed) { return probed ? live / 3 : live / 16; }

/* Y is rounded, and its slices err, as if A's columns did. The clear span is known only to `clear`.
 */
double gs_thin_pass_error(double clear, gs_thin_norms norms, double inverse_norm) {
    const double rounding = 2 * U_H * (norms.y + TWO_SLICE_GAIN * norms.t);
    return rounding * inverse_norm + clear * norms.along * inverse_norm +
           (clear * norms.along * norms.along + DOUBLE_DOUBLE_NOISE) * inverse_norm * inverse_norm;
}

bool gs_thin_pass_may_drop(double worst_clear, double along) {
    return worst_clear * along * along <= 4 * DOUBLE_DOUBLE_NOISE;
}

/* The 2-norm of a product's errors, for orthonormal factors. */
static const double PRODUCT_ERROR[] = {
    [GS_PLAIN] = 0x1p-49, [GS_SLICED] = 0x1p-73, [GS_FULL] = 0x1p-102};

/* The least precision whose errors, times `loss`, are a small part of the contract's limits. Equal
   terms can make those of float64 several times larger, so it never serves float64 as it stands. */
static gs_product_precision precision_for(gs_type type, int n, double loss) {
    const double limit =
        (type.single ? 0.5 * allowance(n) : 20 * fmin(allowance(n), 4)) * gs_roundoff(type);
    return 8 * loss * PRODUCT_ERROR[GS_PLAIN] <= limit    ? GS_PLAIN
           : loss * PRODUCT_ERROR[GS_SLICED] <= limit / 4 ? GS_SLICED
                                                          : GS_FULL;
}

double gs_cholesky_error(gs_product_precision precision, gs_condition condition) {
    return PRODUCT_ERROR[precision] * condition.norm * condition.inverse_norm *
           condition.inverse_norm;
}

/* Cholesky's errors act like noise in the Gram matrix, and those of its inverse spoil small rows.
 */
gs_product_precision gs_root_precision(gs_type type, int n, gs_condition condition, double range,
                                       bool to_last_bit) {
    const double loss =
        condition.norm * condition.inverse_norm * fmax(condition.inverse_norm / 2, range);
    return precision_for(type, n, to_last_bit ? 16 * condition.norm * loss : loss);
}

/* The residual's square is a difference of two that are each about b's, and is wanted to 64 u. */
gs_product_precision gs_residual_precision(gs_type type, int n, gs_condition condition, double b,
                                           double x, double residual) {
    const double squares =
        condition.norm * (condition.inverse_norm * b * b + condition.norm * x * x);
    return b == 0 ? GS_PLAIN : precision_for(type, n, squares / (16 * residual * residual));
}

/* What the rotations lack of being unitary spoils A's small rows by cond(A) times as much. The
   contract asks nothing of the rows beyond cond(B) = 1e7. Below a dozen rows, Jacobi is quicker. */
bool gs_refinement_precision(gs_type type, int rank, int n, gs_condition condition, double range,
                             gs_product_precision *precision) {
    const double cond_b = condition.norm * condition.inverse_norm, cond_a = cond_b * range;
    *precision = precision_for(type, n, cond_a);
    const bool rows_survive = cond_a * PRODUCT_ERROR[GS_FULL] <= 8 * gs_roundoff(type) ||
                              condition.inverse_norm > 1e7 * n;
    return rank >= 12 && rows_survive && cond_a <= 1e19;
}

/* The noise is 1e-30 cond of a column, and the contract allows 1e-28 cond^2 of the least value. */
bool gs_needs_grading(gs_type type, int n, gs_condition condition, double range, bool loosely) {
    const double error =
        DOUBLE_DOUBLE_NOISE * condition.inverse_norm * condition.inverse_norm * range;
    return n < BLOCKED_COLUMNS || range > MILD_RANGE ||
           (!loosely && range > 100 && error > gs_roundoff(type));
}

bool gs_eigenvectors_suffice(gs_type type, double loss) {
    return 256 * U_H * loss <= gs_roundoff(type) / 16;
}

gs_product_precision gs_correction_precision(gs_type type, double loss, gs_product_precision most) {
    const gs_product_precision precision = precision_for(type, 1, loss);
    return precision < most ? precision : most;
}

/* Cosines can also move the values within a cluster by their norm. */
double gs_cosine_limit(gs_type type, int n) {
    return (type.single ? 0.0625 : 16) * allowance(n) * gs_roundoff(type);
}

bool gs_norms_are_values(double relative_angle, double change, double uncorrected, double limit) {
    return relative_angle <= 0.125 && 2 * change + uncorrected <= limit;
}

double gs_null_space_limit(gs_type type, int n) {
    return type.single ? 0 : gs_cosine_limit(type, n);
}

double gs_cosine_noise(gs_type type) { return (type.single ? 0x1p-10 : 2) * gs_roundoff(type); }

/* Jacobi in float64 errs by up to 100 u_h ||B^+||, which only float32 results can overlook. A few
   rows undergo so few rotations that they lose only about 2 sqrt(n) u_h, times cond(A) in A's rows.
 */
bool gs_needs_second_jacobi(gs_type type, int n, gs_condition condition, double range) {
    return type.single
               ? condition.inverse_norm > 1e6
               : n > 12 || 2 * sqrt(n) * condition.norm * condition.inverse_norm * range > 16;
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
   make for larger partial sums. A product's sums start afresh every GS_PRODUCT_RUN terms. */
double gs_product_loss(int n, double norm, double growth) {
    const double terms = n > GS_PRODUCT_RUN ? GS_PRODUCT_RUN + (double)n / GS_PRODUCT_RUN : n;
    return sqrt(terms * norm) * growth;
}

/* An error in u counts twice in its squared norm. Roundings of random sign are given three standard
   deviations at their worst size, for which float64's limit on U always has room. The sizes of the
   terms are known only beside a few dominant ones, so they count for less beside many. */
double gs_dominance_loss(gs_type type, double dominance, gs_small_terms terms) {
    const double random = 3 * 0.58 * dominance * sqrt(fmin(terms.rounded, GS_PRODUCT_RUN));
    const double coherent =
        fmin(1, sqrt(DOMINANT_ENTRIES) * dominance) * (terms.absorbed + terms.alike);
    return 2 * fmax(coherent, type.single ? random : 0);
}

gs_arithmetic gs_choose_arithmetic(gs_type type, int n, double loss) {
    return arithmetic_for(type, loss, 24 * allowance(n));
}

/* Equal terms round alike, so their errors add up as their number and not as its root. Small terms
   of one sign can likewise all be lost beside a large one. */
double gs_coherent_growth(int n, int alike, int imbalance) {
    return fmax(1, fmax(alike, 0.4 * imbalance) / n * sqrt(fmin(n, GS_PRODUCT_RUN)));
}

gs_arithmetic gs_arithmetic_for_rows(gs_type type, int n, double growth) {
    return arithmetic_for(type, growth, 8 * allowance(n));
}

/* The product is as good as exact, so only the Gram matrix's noise is left to spoil U: from
   ||B^+|| = 2e7 in float64, and 5e11 in float32. */
bool gs_needs_polish(const gs_summary *summary, double inverse_norm) {
    return gs_summary_precision(summary) == GS_COMPENSATED &&
           summary->noise * inverse_norm * inverse_norm > 4 * gs_roundoff(summary->type);
}

bool gs_tiny_square_in_range(gs_type type, double square) {
    return type.single ? square >= 0x1p-160 && square <= 0x1p200 : gs_square_in_range(square);
}

/* V lacks a few u_h of being orthogonal, which spoils a small column by `range` times as much.
   Beyond that condition, the Gram matrix no longer tells the directions apart. */
bool gs_suits_tiny_path(gs_type type, double range, double cond_a) {
    return range <= (type.single ? 1e6 : 32) && cond_a <= 1e7;
}

double gs_tiny_bound(gs_type type, bool centered, double cond) {
    return own_error(type, 1) + (centered ? 8 * U_H * cond : 0);
}

/* The spare vectors put a gap between the last value that is kept and all outside the subspace. */
int gs_subspace_size(int k, int rank) {
    const int size = k + (rank < 64 ? 4 : 8);
    return k > 0 && 3 * size <= 2 * rank ? size : 0;
}

bool gs_subspace_precision(gs_type type, double largest, double least, double share,
                           gs_product_precision *precision) {
    *precision = share > 0 ? precision_for(type, 1, 4 * fmax(largest / least, 1 / share)) : GS_FULL;
    return least > 4096 * U_H * largest;
}

/* For each entry, the thin pass costs as much as k + 56 multiply-adds, of which the multiply pass
   would take all but 40. A double-double sum costs at least n / 2 more than a float64 one. */
bool gs_suits_leading_pass(gs_type type, int n, int k, bool makes_u) {
    return n * type.parts >= 2 * (makes_u ? 40 : k * type.parts + 56);
}

/* The errors of the float64 eigensolver, beside the last squared value. */
static double solver_error(const gs_subspace_facts *facts) {
    return 16 * allowance(facts->n) * U_H * (facts->first / facts->last) *
           (facts->first / facts->last);
}

/* How far the eigensolver, and noise of this norm, can have moved a value outside the subspace. */
static double blur(const gs_subspace_facts *facts, double noise) {
    return solver_error(facts) +
           noise * (facts->widest / facts->last) * (facts->widest / facts->last);
}

/* What surely lies between the last squared value and all those outside, relative to the last. */
static double sure_gap(const gs_subspace_facts *facts, double noise) {
    return fmax(1 - facts->below / (facts->last * facts->last) - blur(facts, noise), 0);
}

/* The contract's limit on a column. */
static double column_limit(gs_type type, int n) {
    return (type.single ? 32 : 512) * allowance(n) * gs_roundoff(type);
}

static double residual_limit(gs_type type, const gs_subspace_facts *facts) {
    return column_limit(type, facts->n) / 2 * facts->first;
}

static bool rest_survives(const gs_subspace_facts *facts, double error) {
    return error <= 4 * facts->rest_limit * facts->rest;
}

/* A perturbation of the Gram matrix moves an eigenvalue by its part within the subspace, and by the
   square of the rest over the gap, but never by more than its whole norm. In the worst case, the
   trace and each of the k values err by one entry's worst error times the trace. */
gs_verdict gs_judge_leading_noise(const gs_summary *summary, const gs_subspace_facts *facts,
                                  bool worst) {
    const double noise = worst ? summary->worst_noise : summary->noise * facts->norm;
    const double ratio = facts->widest / facts->last, across = noise * facts->growth * ratio;
    const double within = noise * facts->growth * facts->growth;
    const double error = fmax(
        within, fmin(noise * ratio * ratio, within + across * across / sure_gap(facts, noise)));
    const double of_trace = worst ? noise * (facts->k + 1) / facts->n : summary->noise;
    const bool passes = error <= gs_spare_error(summary->type, facts->n) &&
                        across * facts->last <= residual_limit(summary->type, facts) / 2 &&
                        rest_survives(facts, of_trace * facts->trace);
    return (gs_verdict){error, passes};
}

/* Only the residuals vouch for a subspace that came from an iteration. */
gs_verdict gs_judge_subspace(const gs_summary *summary, const gs_subspace_facts *facts,
                             gs_residuals residuals, gs_product_precision precision,
                             bool iterated) {
    const double residual = residuals.all / facts->last;
    const double first_order = iterated ? residual : solver_error(facts);
    const double second_order = residual * residual / sure_gap(facts, 0);
    const double error = fmin(first_order, second_order);
    const double of_rest = PRODUCT_ERROR[precision] * facts->trace +
                           facts->last * facts->last * fmin(facts->k * first_order, second_order);
    const double limit = residual_limit(summary->type, facts) / (summary->type.single ? 2 : 1);
    const bool passes = error <= gs_spare_error(summary->type, facts->n) / 2 &&
                        residuals.largest <= limit && rest_survives(facts, of_rest);
    return (gs_verdict){error, passes};
}

/* The eigensolver's residuals seldom pass four roundoffs of the summary's norm. */
int gs_count_probes(const gs_summary *summary, const gs_subspace_facts *facts, int size) {
    const bool near_limit =
        4 * U_H * facts->first * facts->first / facts->last > residual_limit(summary->type, facts);
    return size <= (near_limit ? 4 * PROBES : PROBES) ? size : PROBES;
}

/* The probes' estimate may be half of the largest residual, and a quarter of the norm of them all.
   If each residual was measured, only the power method's estimate may be low, by a fifth. */
gs_verdict gs_judge_measurements(const gs_summary *summary, const gs_subspace_facts *facts,
                                 gs_measurements measured) {
    const double residual = 4 * measured.residuals.all / facts->last;
    const double gap = sure_gap(facts, summary->worst_noise);
    const double second_order = gap > 0 ? residual * residual / gap : INFINITY;
    const double error = measured.value_error + second_order;
    const bool passes =
        error <= gs_spare_error(summary->type, facts->n) &&
        measured.residuals.largest <=
            (measured.each ? 1.6 : 1) * residual_limit(summary->type, facts) &&
        rest_survives(facts, measured.rest_error + facts->last * facts->last * second_order);
    return (gs_verdict){error, passes};
}

/* If U is made again from A, its product adds an error of its own, as it does after (4). */
bool gs_y_is_u(gs_type type, int n, double defect) {
    return 1.25 * defect <= gs_spare_error(type, n);
}

/* A larger change would mean that the rest is mostly noise, which no common factor describes. */
bool gs_may_amend_rest(double change, double rest) {
    return fabs(change) < ROUGH_REST_ERROR * rest;
}

/* With this gap, residuals at their limit still move the values by no more than a quarter of what
   can be spared. In float32 they are far below their limit, since the summary is in float64. */
double gs_least_measured_gap(const gs_summary *summary, const gs_subspace_facts *facts) {
    const double residual = 4 * residual_limit((gs_type){false, 1}, facts) / facts->last;
    return 2 * blur(facts, summary->worst_noise) +
           4 * residual * residual / gs_spare_error(summary->type, facts->n);
}

/* Even on tall matrices the noise is seldom under a hundredth of a roundoff, and the eigensolver's
   residuals are seldom under an eighth of one. */
bool gs_residuals_may_pass(const gs_summary *summary, const gs_subspace_facts *facts) {
    const double of_noise = facts->growth * facts->widest * sqrt(facts->n) / 100;
    const double of_solver = facts->first * facts->first / facts->last / 8;
    return U_H * fmax(of_noise, of_solver) <= residual_limit(summary->type, facts);
}

bool gs_is_small_column(double norm, double value, double growth) {
    return 256 * norm * fmax(growth, 1) < value;
}

/* In two slices, the low words of Y count in its squared norms too. */
double gs_measuring_error(gs_arithmetic arithmetic, double loss) {
    return U_H * (arithmetic == GS_TWO_SLICES ? loss * TWO_SLICE_GAIN : fmax(loss, 2));
}

/* In float32 the products have 29 bits to spare. */
bool gs_mean_would_cancel(gs_type type, double mean, double spread) {
    return fabs(mean) > (type.single ? 0x1p16 : 1) * spread;
}

/* A residual of a quarter of the limit on the values keeps them within it, even where they cluster.
   In float32 the products can afford an eighth of it for each value's own size. */
gs_lanczos_limits gs_limits_for_lanczos(gs_type type, int64_t n, bool coarse) {
    const double a = allowance((int)n), u = gs_roundoff(type);
    return (gs_lanczos_limits){.relative = type.single ? a * u / 4 : 0,
                               .absolute = coarse ? a * u : 16 * a * U_H,
                               .noise = coarse ? u / 2 : 2 * U_H,
                               .residual = column_limit(type, (int)n) / 2,
                               .value = (type.single ? 2 : 64) * a * u,
                               .rest = 4 * gs_spare_error(type, (int)n)};
}

double gs_lanczos_scale(const gs_lanczos_limits *limits, double first) {
    return fmax(first, limits->uncentered);
}

/* A residual of A^H A is sigma times that of the triplet. */
double gs_lanczos_tolerance(const gs_lanczos_limits *limits, double first, double value) {
    const double least =
        fmax(limits->absolute * gs_lanczos_scale(limits, sqrt(fmax(first, 0))), NEGLIGIBLE);
    const double sigma = fmax(sqrt(fmax(value, 0)), least);
    return sigma * fmax(limits->relative * sigma, least);
}

/* A call may take 4 k + 128 vectors of each side, of which the results and the blocks need some.
   Past the second bound, orthogonalising against the basis costs more than restarts lose. */
int gs_lanczos_capacity(int k, int block, int64_t length, int64_t beside) {
    const int64_t least = gs_round_up(2 * k + 6 * block + 16, GS_PAD), most = length - block;
    if (least > most) return 0;
    const double sides = 1 + (double)beside / (double)length;
    const double affordable = (4.0 * k + 128 - 4 * block) * sides - k - GS_PAD;
    const double useful = fmin(fmin(affordable, 4.0 * k + 32 * block), (double)most);
    return (int)fmax((double)least, floor(useful / GS_PAD) * GS_PAD);
}

/* A dense tile has to be converted, and so repays a wider block. Rows that are expensive to read
   repay one that is wider still, since it needs fewer passes. */
int gs_lanczos_width(bool sparse, bool costly) { return costly ? 4 : sparse ? 1 : 2; }

int gs_most_lanczos_products(int k) { return 10000 + 100 * k; }

/* Each coordinate of that part has a density of at most 1 / sqrt(2), by Ball's theorem on sections
   of the cube. So the probability is at most that to the power of `columns`, times the volume of
   the ball. */
double gs_least_likely_share(int columns) {
    double chance = 1;
    for (int pair = 1; pair <= columns / 2; pair++) chance *= M_PI / 2 / pair;
    return pow(MISS_PROBABILITY / chance, 1.0 / columns);
}

/* The first term is Li and Li's bound for a perturbation that lies off the diagonal blocks. The
   others are for a tie, for the rounding of Y, and for Y's own factorisation. */
double gs_lanczos_value_error(const gs_lanczos_limits *limits, const gs_lanczos_facts *facts,
                              double value, double along) {
    const double gap = value - facts->below, r = facts->residuals;
    return (gap > r ? r * r / gap : r) + fmax(-gap, 0) + 2 * limits->noise * facts->scale +
           2 * along + facts->of_y * value;
}

/* Each square is rounded a few times, and their sum is not. */
double gs_trace_error(double trace) { return 8 * U_H * trace; }

bool gs_lanczos_meets_contract(const gs_lanczos_limits *limits, double error, bool all_nonzero,
                               double rest_error, bool precise_rest) {
    return all_nonzero && error <= limits->value &&
           rest_error <= (precise_rest ? limits->rest : 4 * ROUGH_REST_ERROR);
}

/* The costs are in multiply-adds at the kernels' rate. A trial may spend as much as the summary
   would, and is made only if a usual spectrum needs half of that. The rows that are kept for the
   rank must take less memory than the summary. */
int gs_count_trial_products(gs_type type, int k, double m, double n, double entries) {
    const double side = fmin(m, n), lines = fmax(m, n), parts = type.parts;
    const int block = GS_PAD / type.parts;
    const int capacity =
        k > GS_MAX_ITERATED ? 0 : gs_lanczos_capacity(k, block, (int64_t)side, (int64_t)lines);
    if (!capacity || entries >= side * side) return 0;
    const double of_summary =
        parts * parts *
        (side * side * (0.7 * side + 2000) + entries * (12 * entries / lines + 1000));
    const double of_product = 40 * parts * entries + 600 * lines + 30 * parts * side * capacity;
    const double products = of_summary / of_product, usual = 30 + 4.5 * k / block;
    return products < 2 * usual ? 0 : (int)fmin(products, gs_most_lanczos_products(k));
}

double gs_preconditioner_tolerance(const gs_summary *summary) {
    return fmax(1e-8, gs_clear_direction(summary->noise, VISIBLE_ERROR / 10));
}

/* With a product in the working type, a double-double pass is as quick as two in float64. */
bool gs_suits_preconditioner(const gs_summary *summary, gs_condition condition, int bottom,
                             int top) {
    const double loss = gs_product_loss(summary->lead, condition.norm, condition.inverse_norm);
    return top - bottom <= 50 && gs_scale_folds(bottom, false) && gs_scale_folds(top, false) &&
           gs_choose_arithmetic(summary->type, summary->lead, loss) != GS_WORKING;
}

double gs_preconditioned_error(const gs_summary *of_y, const gs_preconditioned_facts *facts) {
    const gs_condition y = facts->of_y;
    /* Past this, rounding Y to the working type would take too much of the limit on U. */
    if (y.inverse_norm > 3 || facts->offset > 1.0 / 16) return INFINITY;
    const double cond_y = y.norm * y.inverse_norm;
    const double root = facts->plain_root ? 8 * PRODUCT_ERROR[GS_PLAIN] * (cond_y - 1) : 0;
    if (facts->solved) return gs_gram_error(of_y, y) + root;
    /* The whole matrix may be this much worse for T than the rows that gave it. */
    const double worse = cond_y * facts->spread;
    const double loss = worse * gs_product_loss(of_y->lead, facts->of_t.norm, facts->growth);
    /* A float64 Y is rounded before its Gram matrix is formed, and a float32 one after. */
    const double product = of_y->type.single ? loss : loss * TWO_SLICE_GAIN + 2 * y.inverse_norm;
    return gs_gram_error(of_y, y) + root + product * U_H;
}

bool gs_rows_survive(int n, double all, double one) {
    /* A rounding's root mean square in units of u, over all sizes and for the worst size. */
    static const double RHO = 0.43, WORST_RHO = 0.58;
    /* The deviations that the error's norm, and one component, are allowed. */
    static const double NORM_TAIL = 3.5, COMPONENT_TAIL = 4.2;
    const double limit = 60 * allowance(n);
    return RHO * (all + NORM_TAIL * one) <= limit && WORST_RHO * COMPONENT_TAIL * one <= limit;
}

bool gs_transpose_suffices(gs_type type, const gs_transpose_facts *facts) {
    const double error = DOUBLE_DOUBLE_NOISE * facts->growth * facts->growth;
    return !facts->hides_direction && facts->gap <= 1024 * facts->unit_gap + gs_roundoff(type) &&
           (error <= own_error(type, 0) || facts->growth <= 10 * facts->unit_growth);
}

bool gs_is_determined(gs_type type, int64_t n, double last, double outside) {
    return outside <= 1e-3 && outside * last <= 16 * gs_wide_rank_tolerance(type, n);
}

static double gram_bound(const gs_summary *summary, gs_condition condition, double eta) {
    /* The double-double term also covers what dropping a missing direction does to the others. */
    return eta + 100 * DOUBLE_DOUBLE_NOISE * condition.inverse_norm * condition.inverse_norm +
           (summary->centered || summary->weighted
                ? 8 * U_H * condition.norm * condition.inverse_norm
                : 0);
}

double gs_svd_bound(const gs_summary *summary, gs_condition condition, double eta) {
    return own_error(summary->type, summary->lead) + gram_bound(summary, condition, eta);
}

double gs_dependence_error(const gs_summary *summary, double ratio) {
    const double hidden = summary->centered || summary->weighted ? 8 * U_H * ratio : 0;
    return fmin(hidden * hidden, hidden);
}

double gs_qr_bound(const gs_summary *summary, gs_condition condition, double eta, bool solved) {
    const int n = summary->lead;
    const double column = gs_roundoff(summary->type) + (solved ? 2 * (n + 2) * U_H : 0);
    return sqrt(n) * column * condition.inverse_norm + gram_bound(summary, condition, eta);
}

/* Q's distance from a unitary matrix changes each value relatively. The rounding errors in R are
   relative to its columns, and so at most that share of the Frobenius norm. */
double gs_wide_qr_bound(gs_type type, int k, double ratio, double defect) {
    const double error = (type.single ? 32 : 64) * allowance(k) * gs_roundoff(type) + defect;
    return error * (1 + ratio);
}

double gs_paper_bound(const gs_summary *summary, gs_method method, double cond_b, double cond_a) {
    const int n = summary->lead;
    const double u = gs_roundoff(summary->type), gram = summary->noise * cond_b * cond_b;
    /* Rounding errors in R average out along its rows, but hardly at all in short ones. */
    const double bound = method == GS_CHOLESKY ? 64 * u * allowance(n) + (1 + 16.0 / n) * u * cond_b
                         : method == GS_EIGH   ? 4 * u + (16 + n) * U_H * cond_a * cond_a
                                               : 4 * u + 64 * U_H * allowance(n) * cond_b * cond_b;
    /* Past one half, the condition numbers that went into the bound mean nothing either. */
    const double all = bound + gram + (summary->type.single ? 0x1p-149 * cond_a : 0);
    return all < 0.5 ? all : INFINITY;
}

/* The first term covers the sums and the factorisation, and the second a Q0 that is only as
   orthonormal as the contract says. A negative eigenvalue shows errors of at least its own size. */
double gs_block_shift(gs_type type, const gs_block_facts *facts) {
    const double noise = facts->n * gs_worst_float64_sum((gs_type){false, type.parts}) +
                         64 * gs_roundoff(type) * facts->overlap * facts->overlap;
    return facts->least > noise ? 0 : noise - 2 * fmin(facts->least, 0);
}

/* In an inner product the sums are no more exact than u_h times its condition. The contract grows
   by that factor too, which is why one round is enough there if there is no basis. */
bool gs_is_last_round(gs_type type, const gs_block_facts *facts) {
    if (!facts->has_basis) return gs_block_shift(type, facts) == 0;
    return facts->overlap <= (facts->in_product ? 0x1p-12 : 0x1p-20) && facts->least >= 0.75 &&
           facts->most <= 1.25;
}

bool gs_is_orthonormal_block(gs_type type, double inside, double across) {
    return inside <= (type.single ? 4 : 12) * gs_roundoff(type) && across <= 2 * gs_roundoff(type);
}

bool gs_is_impossible_overlap(const gs_block_facts *facts) {
    return !(facts->overlap <= 2 * sqrt(facts->n));
}

/* The second term is far above the rounding errors of a round in either precision. */
bool gs_is_flawed_basis(double removed, double left) { return !(left <= 1e-3 * removed + 1e-5); }

bool gs_may_drop_share(gs_type type, int n, double dropped, double share) {
    const double u = gs_roundoff(type);
    return dropped + share <= 8 * u || share <= u / (n * MAX_BLOCK_ROUNDS);
}

double gs_block_rank_tolerance(gs_type type, int n) {
    return 32 * allowance(n) * gs_roundoff(type);
}

/* The contract's limits on each column of the residual, and on Q. */
double gs_block_qr_bound(gs_type type, int n, double inverse_norm) {
    const double u = allowance(n) * gs_roundoff(type);
    return (type.single ? 32 : 512) * u * sqrt(n) * inverse_norm + (type.single ? 32 : 64) * u;
}

/* R is rounded once more, and its diagonal may be lowered by a few roundings to keep its order. */
double gs_pivoting_bound(gs_type type, int64_t n, double cond) {
    return sqrt((double)n) * (gs_roundoff(type) + 4 * U_H) * cond;
}

gs_driver_limits gs_limits_for_drivers(void) {
    return (gs_driver_limits){.least_definite = 32 * U_H,
                              .most_skew = 4,
                              .near_exact_fit = 1e-5,
                              .least_unfitted_share = 1e-3,
                              .settled_correction = 1e6,
                              .least_divisor_share = 1e-24,
                              .least_influence = 1e-12,
                              .least_variance_share = 1e-4};
}

/* This is the cut-off of the rank in least squares, applied to the rows that are left. */
double gs_exact_fit_tolerance(gs_type type) { return 4 * gs_roundoff(type); }

/* Assembly rounds, and may do so differently on the two sides of the diagonal. */
double gs_hermitian_slack(gs_type type) { return sqrt(2 * gs_roundoff(type)); }

double gs_inner_qr_bound(gs_type type, int64_t n, double of_product, double cond, double first) {
    return of_product * (first + (double)n * gs_roundoff(type) * cond);
}

/* The first factorisation keeps every direction, but only the values that are returned matter. So
   it is charged the contract's limit, with a condition that covers just those. A bound of 1 says
   that a column was out of range. */
double gs_inner_svd_bound(gs_type type, int64_t n, double of_product, double cond, double first,
                          double second, double range) {
    const double covering = fmin(cond, sqrt((double)n) * range);
    const double limit = allowance((int)fmin((double)n, INT32_MAX)) *
                         (64 * U_H + 100 * DOUBLE_DOUBLE_NOISE * covering * covering);
    if (first < 1 || covering < cond) first = fmin(first, limit) + 8 * U_H * covering;
    return of_product * (first + second) + gs_roundoff(type);
}

/* ---- Snapshots as they arrive: docs/analysis.md derives this budget ---- */

/* These are shares of max_error^2 times the squared norm. The merges together stay within the
   first, and a result within the second, which leaves a little for rounding it. The two must be at
   least 1/4 apart, or a result could need more modes than the SVD does at half of max_error. */
static const double MERGES_BUDGET = 0.7, RESULT_BUDGET = 0.95;
/* A merge's own rounding errors are about this share of the norm, so it may always discard as much.
   It would otherwise keep those errors as modes. */
static const double MERGE_ROUNDING = 8 * U_H;

/* Memory only: a merge takes just a part of what is left, in proportion to its snapshots. If it
   took all, a flow whose norm has stopped growing could never discard anything again. */
double gs_merge_allowance(double max_error, double spent, double fresh, bool last) {
    const double budget = (last ? RESULT_BUDGET : MERGES_BUDGET) * max_error * max_error;
    const double part = last ? 1 : fresh / 2;
    return fmax(sqrt(part * fmax(budget - spent * spent, 0)), MERGE_ROUNDING);
}

/* The spare modes let a direction that starts small grow into the leading k. Too few would cost
   accuracy, but not truth, since whatever is discarded is counted. */
int64_t gs_merge_modes(int64_t k) { return 2 * k + 8; }

/* The true value lies between `value` and hypot(value, spent). Each merge also multiplies by
   vectors that are orthonormal to the contract's limit. */
double gs_merged_value_bound(gs_type type, int64_t merges, double value, double spent) {
    const double lost = hypot(value, spent) - value, rounding = 64 * U_H * (double)merges;
    return value > rounding ? (lost + rounding) / (value - rounding) + gs_roundoff(type) : INFINITY;
}
