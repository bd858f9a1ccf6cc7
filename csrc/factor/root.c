#include "factor/root.h"

#include "dense/definite.h"
#include "dense/loops.h"
#include "dense/norms.h"

static gs_status find_inverse_norms(gs_workspace *work, const gs_hermitian *h, double **inverse) {
    *inverse = GS_ARRAY(work, double, h->n);
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h->n; j++) (*inverse)[j] = h->norm[j] > 0 ? 1 / h->norm[j] : 0;
    return GS_OK;
}

gs_status gs_adopt_factors(gs_workspace *work, const gs_factors *factors, gs_root *root) {
    gs_condition *condition = &root->condition;
    double *inverse;
    root->x = factors->x;
    root->y = factors->y;
    GS_TRY(find_inverse_norms(work, &root->h, &inverse));
    GS_TRY(gs_estimate_norm(work, &root->x, inverse, &condition->norm));
    GS_TRY(gs_estimate_norm(work, &root->y, root->h.norm, &condition->inverse_norm));
    /* A unit-norm column shows that neither is below 1, where the rank is full. */
    *condition = (gs_condition){fmax(condition->norm, 1), fmax(condition->inverse_norm, 1)};
    root->cond = condition->norm * condition->inverse_norm;
    return GS_OK;
}

void gs_free_factors(gs_workspace *work, gs_root *root) {
    gs_small_free(work, &root->x);
    gs_small_free(work, &root->y);
    root->x.hi = root->x.lo = root->y.hi = root->y.lo = NULL;
}

static void note_errors(gs_root *root) {
    root->gram_error = gs_gram_error(root->h.summary, root->condition);
    root->worst_error = gs_worst_gram_error(root->h.summary, root->condition);
}

gs_status gs_root_by_rules(gs_workspace *work, gs_cholesky_rules rules, gs_root *root) {
    const gs_summary *summary = root->h.summary;
    gs_free_factors(work, root);
    root->pivoting = rules.pivoting;
    root->cond = 0;
    root->had_thin_pass = false;
    root->precision = rules.precision;
    root->tolerance = rules.tolerance;
    root->count = summary->rows < root->h.n ? (int)summary->rows : root->h.n;
    gs_factors factors = {0};
    const gs_status status = gs_cholesky(work, &root->h, rules, &factors);
    root->near_dependent = status || !rules.for_good ? factors.left : 0;
    root->x = factors.x;
    root->y = factors.y;
    GS_TRY(status);
    GS_TRY(gs_adopt_factors(work, &factors, root));
    note_errors(root);
    return GS_OK;
}

gs_status gs_measure_cond(gs_workspace *work, gs_root *root) {
    const int r = root->x.rows, live = root->h.live;
    if (!r || r == live) return GS_OK;
    const gs_small x = gs_small_new(work, r, live, root->x.parts, GS_PLAIN);
    double *inverse, estimate;
    GS_TRY(find_inverse_norms(work, &root->h, &inverse));
    gs_scale_columns(work, &x, &root->x, inverse, 1, false);
    GS_TRY(gs_estimate_inverse_norm(work, &x, &estimate));
    root->cond = fmax(1, fmin(root->cond, root->condition.norm * estimate));
    gs_small_free(work, &x);
    return GS_OK;
}

static int most_near_dependent(const gs_hermitian *h, gs_root_options options) {
    const bool suits =
        h->most_rank + 1 >= h->live && (options.purpose == GS_FOR_RANK || h->range <= MILD_RANGE);
    return suits ? options.most_near_dependent : 0;
}

/* Whether a summary is enough, for all the columns or all but a few near-dependent ones. Only its
   worst case may say that a direction exists. */
static gs_status try_summary(gs_workspace *work, gs_root_options options, gs_cholesky_rules *rules,
                             gs_root *root) {
    const gs_hermitian *h = &root->h;
    const bool for_rank = options.purpose == GS_FOR_RANK;
    const double spare = gs_spare_error(h->summary->type, h->n);
    rules->most_left = most_near_dependent(h, options);
    rules->tolerance = for_rank ? gs_clear_direction(h->summary->worst_noise, VISIBLE_ERROR)
                                : gs_clear_direction(h->summary->noise, spare);
    if (rules->precision == GS_PLAIN)
        rules->tolerance = fmax(rules->tolerance, LEAST_PLAIN_DIRECTION);
    const gs_status status = gs_root_by_rules(work, *rules, root);
    GS_TRY(status == GS_RANK_DEFICIENT ? GS_NEEDS_PRECISION : status);
    const bool many = root->near_dependent > gs_most_near_dependent(h->live, false);
    const bool visible = root->worst_error <= (many ? CLEAR_ERROR : VISIBLE_ERROR);
    return visible && (for_rank || root->gram_error <= spare) ? GS_OK : GS_NEEDS_PRECISION;
}

/* Factors in double-double, and pivots in the wanted order if that is safe. */
static gs_status factor_precisely(gs_workspace *work, gs_pivoting order, double tolerance,
                                  gs_root *root) {
    const gs_hermitian *h = &root->h;
    if (order != GS_BY_ANGLE) {
        const gs_cholesky_rules rules = {order, GS_FULL, .tolerance = gs_safe_direction(tolerance)};
        const gs_status status = gs_root_by_rules(work, rules, root);
        if (status && status != GS_RANK_DEFICIENT) return status;
        /* In any other order than by angle, y's own errors grow as cond^2 too. They are not
           symmetric like the Gram matrix's noise, so a polish would turn them into a residual. */
        if (!status && !gs_needs_polish(h->summary, root->condition.inverse_norm)) return GS_OK;
    }
    return gs_root_by_rules(work, (gs_cholesky_rules){GS_BY_ANGLE, GS_FULL, tolerance, h->n, true},
                            root);
}

static bool suits_unpivoted(const gs_hermitian *h) {
    return h->live >= UNPIVOTED_COLUMNS && h->most_rank == h->live;
}

/* A large, well-conditioned matrix shows its full rank at a third of the usual cost. The root then
   has no factors. */
static gs_status show_full_rank(gs_workspace *work, gs_root *root) {
    const gs_hermitian *h = &root->h;
    const gs_small g = gs_small_new(work, h->n, h->n, h->summary->type.parts, GS_PLAIN);
    double *inverse, square = 1;
    gs_restore_order(h);
    GS_TRY(find_inverse_norms(work, h, &inverse));
    gs_read_gram(work, h, inverse, &g);
    for (int i = 0; i < h->n; i++) gs_set(&g, i, i, gs_complex(1, 0));
    GS_TRY(gs_estimate_hermitian_norm(work, &g, &square));
    gs_status status = gs_factor_definite(work, &g, LEAST_QUICK_DIRECTION * LEAST_QUICK_DIRECTION);
    if (!status) status = gs_estimate_solve_norm(work, &g, true, &root->condition.inverse_norm);
    gs_small_free(work, &g);
    GS_TRY(status);
    root->condition = (gs_condition){sqrt(fmax(square, 1)), fmax(root->condition.inverse_norm, 1)};
    root->cond = root->condition.norm * root->condition.inverse_norm;
    note_errors(root);
    root->x.rows = h->live;
    const bool clear = LEAST_QUICK_DIRECTION * root->condition.inverse_norm <= 1 &&
                       root->worst_error <= VISIBLE_ERROR;
    return clear ? GS_OK : GS_RANK_DEFICIENT;
}

static gs_status find(gs_workspace *work, gs_root_options options, gs_root *root) {
    const gs_hermitian *h = &root->h;
    const gs_type type = h->summary->type;
    const bool on_trial = gs_is_on_trial(h->summary, options.final);
    const bool large = h->live >= BLOCKED_COLUMNS, factors = options.purpose >= GS_FOR_FACTORS;
    const bool graded = factors && (!large || h->range > MILD_RANGE);
    const gs_pivoting order = options.order == GS_BY_SCALE && !graded ? GS_BY_ANGLE : options.order;
    /* A first try in float64 shows the condition, and is often all that is needed. */
    const bool float64_first = large || !factors;
    gs_cholesky_rules rules = {order, float64_first ? GS_PLAIN : GS_FULL, .most_left = 0};
    if (on_trial) {
        GS_TRY(try_summary(work, options, &rules, root));
    } else {
        if (gs_summary_precision(h->summary) == GS_COMPENSATED)
            rules.most_left = most_near_dependent(h, options);
        rules.tolerance = fmax(gs_safe_direction(options.tolerance), LEAST_PLAIN_DIRECTION);
        const gs_status status =
            float64_first ? gs_root_by_rules(work, rules, root) : GS_RANK_DEFICIENT;
        if (status == GS_RANK_DEFICIENT)
            return factor_precisely(work, order, options.tolerance, root);
        GS_TRY(status);
    }
    if (!large || !factors) return GS_OK;
    const bool few_rows = root->x.rows + root->near_dependent < h->live;
    rules.precision = few_rows
                          ? GS_FULL
                          : gs_root_precision(type, h->n, root->condition,
                                              order == GS_BY_SCALE && type.single ? 1 : h->range,
                                              options.purpose == GS_FOR_SOLUTION);
    if (rules.precision == GS_PLAIN) return GS_OK;
    rules.tolerance *= root->near_dependent ? 1 : 0.5;
    const gs_status status = gs_root_by_rules(work, rules, root);
    if (status != GS_RANK_DEFICIENT) return status;
    return on_trial ? GS_NEEDS_PRECISION : factor_precisely(work, order, options.tolerance, root);
}

gs_status gs_find_root(gs_workspace *work, gs_root_options options, gs_root *root) {
    options.tolerance = fmax(options.tolerance, gs_rank_tolerance(root->h.summary->noise));
    if (options.final)
        options.tolerance = fmax(options.tolerance, gs_final_rank_tolerance(root->h.summary));
    root->count = root->h.summary->rows < root->h.n ? (int)root->h.summary->rows : root->h.n;
    if (options.purpose == GS_FOR_RANK && suits_unpivoted(&root->h)) {
        const gs_status status = show_full_rank(work, root);
        if (status != GS_RANK_DEFICIENT) return status;
    }
    GS_TRY(find(work, options, root));
    root->tolerance = options.tolerance;
    return root->near_dependent || options.purpose == GS_FOR_VERDICT ? GS_OK
                                                                     : gs_measure_cond(work, root);
}

/* Any float64 factorisation that sees every direction gives the condition. */
static gs_status find_condition(gs_workspace *work, gs_root *root) {
    const gs_status status =
        suits_unpivoted(&root->h) ? show_full_rank(work, root) : GS_RANK_DEFICIENT;
    if (status != GS_RANK_DEFICIENT) return status;
    return gs_root_by_rules(
        work, (gs_cholesky_rules){GS_BY_ANGLE, GS_PLAIN, .tolerance = LEAST_PLAIN_DIRECTION}, root);
}

gs_status gs_choose_precise_sum(gs_workspace *work, gs_root *root, bool regression, bool on_trial,
                                gs_precision *precision) {
    const gs_hermitian *h = &root->h;
    const gs_status status =
        root->cond && !root->near_dependent ? GS_OK : find_condition(work, root);
    const bool quick =
        !status && root->x.rows >= h->live - h->deflated &&
        gs_quick_sum_suffices(h->summary, root->condition.inverse_norm, regression, on_trial);
    *precision = quick ? GS_DOUBLE_DOUBLE : GS_COMPENSATED;
    return status == GS_RANK_DEFICIENT ? GS_OK : status;
}

void gs_describe_root(const gs_root *root, double error_bound, gs_info *info) {
    info->rank = root->x.rows;
    info->cond = root->cond;
    /* A value that was taken for zero is wholly wrong. */
    info->error_bound = root->h.clipped ? fmax(error_bound, 1) : error_bound;
    info->precision =
        gs_summary_precision(root->h.summary) == GS_DOUBLE ? GS_DOUBLE : GS_DOUBLE_DOUBLE;
}
