/* A quicker route to all of U or Q, for a very tall, ill-conditioned real matrix in memory:
 *
 *     sample --> T     a --T--> Y, kept in U, and its summary --> the results and Z     U --Z--> U
 *
 * It costs about two thirds of a double-double Gram pass and a precise product. Where Y is not
 * kept, making it costs as much as it saves. A float64 matrix that is too short for the samples
 * takes T from its whole float64 summary. Whatever goes wrong, the usual stages run instead. */
#include "passes/summary.h"
#include "plan/plan.h"

/* Each of two samples has this many rows per column, or one row in SAMPLE_STEP if that is more. The
   step is prime, so that periodic data seldom falls in with it. */
enum { SAMPLE_ROWS_PER_COLUMN = 32, SAMPLE_STEP = 67 };

static void ask_sample(gs_plan *plan, int64_t n, bool second, gs_stage *stage) {
    const int64_t widest = (plan->rows / (SAMPLE_ROWS_PER_COLUMN * n) - 1) | 1;
    const int64_t step = widest < SAMPLE_STEP ? widest : SAMPLE_STEP;
    gs_ask(plan, (gs_request){.precision = GS_DOUBLE_DOUBLE}, stage);
    plan->passes--;
    plan->memory = (gs_memory_step){second ? step / 2 : 0, plan->rows / step, step,
                                    .preconditioner = second ? &plan->basis.preconditioner : NULL};
}

static gs_status or_else_usual(gs_plan *plan, gs_status status) {
    if (status != GS_NEEDS_PRECISION) return status;
    gs_ask_precisely(plan);
    return GS_OK;
}

static gs_status factor(gs_plan *plan, const gs_summary *of_y) {
    gs_workspace *work = &plan->work;
    gs_root root;
    double effect;
    GS_TRY(gs_judge_basis(work, &plan->basis, of_y, 1, &root, &effect));
    GS_TRY(gs_leave_basis(work, &plan->basis, &root, &plan->derived));
    GS_TRY(gs_factor_summary(plan, plan->derived, true));
    plan->order.results->info.error_bound += effect;
    plan->order.results->info.precision = GS_DOUBLE;
    gs_product *from_y = NULL;
    const gs_status status =
        gs_enter_basis(work, &plan->basis, &root, plan->product, plan->job.goal == GS_SVD, &from_y);
    gs_hand_out_product(plan, from_y ? from_y : plan->product);
    plan->memory.from_u = from_y;
    return status;
}

static gs_status on_y(gs_plan *plan, const gs_summary *of_y) {
    return or_else_usual(plan, factor(plan, of_y));
}

static void ask_y(gs_plan *plan) {
    gs_ask(plan, (gs_request){.precision = GS_DOUBLE}, on_y);
    plan->memory = (gs_memory_step){.preconditioner = &plan->basis.preconditioner, .keeps = true};
}

/* The rows are finite. If their norm is in range too, no later stage can find fault with them. */
static gs_status on_check(gs_plan *plan, const gs_summary *summary) {
    double norm = 0;
    for (int j = 0; j < summary->width; j++)
        norm = hypot(norm, ldexp(sqrt(gs_summary_square(summary, j).hi), summary->exponent[j]));
    if (!(norm < (summary->type.single ? 0x1p127 : 0x1p1023)))
        return or_else_usual(plan, GS_NEEDS_PRECISION);
    ask_y(plan);
    return GS_OK;
}

/* T is tried on a second sample, so that a pass is seldom wasted. */
static gs_status on_second_sample(gs_plan *plan, const gs_summary *of_y) {
    gs_root root;
    double effect;
    const gs_status status =
        gs_judge_basis(&plan->work, &plan->basis, of_y, SECOND_SAMPLE_SLACK, &root, &effect);
    if (status) return or_else_usual(plan, status);
    if (plan->access == GS_WRITE_AT_ONCE) {
        ask_y(plan);
    } else {
        gs_ask(plan, (gs_request){.precision = GS_DOUBLE}, on_check);
        plan->memory.only_checks = true;
    }
    return GS_OK;
}

static gs_status choose_basis(gs_plan *plan, const gs_summary *summary) {
    GS_TRY(gs_choose_basis(&plan->work, summary, &plan->basis));
    const gs_condition condition = plan->basis.sample.condition;
    /* With a product in the working type, the usual route is as quick. */
    return gs_choose_arithmetic(summary->type, summary->lead, condition.norm, condition.inverse) ==
                   GS_WORKING
               ? GS_NEEDS_PRECISION
               : GS_OK;
}

static gs_status on_sample(gs_plan *plan, const gs_summary *sample) {
    const gs_status status = choose_basis(plan, sample);
    if (!status) ask_sample(plan, sample->lead, true, on_second_sample);
    return or_else_usual(plan, status);
}

gs_status gs_precondition(gs_plan *plan) {
    plan->may_precondition = false;
    gs_release(&plan->work);
    const gs_status status = choose_basis(plan, plan->summary);
    return status ? or_else_usual(plan, status) : on_check(plan, plan->summary);
}

static bool can_sample(const gs_plan *plan, int64_t n) {
    return plan->rows >= LEAST_BASIS_ROWS && plan->rows >= LEAST_BASIS_ASPECT * n &&
           (plan->access == GS_WRITE_AT_ONCE ||
            (!plan->job.type.single && n >= LEAST_CHECKED_COLUMNS));
}

void gs_offer_memory(gs_plan *plan, int64_t m, int64_t n, gs_access access) {
    const gs_job *job = &plan->job;
    if (job->type.parts != 1 || job->center || job->scale || job->weighted || job->deflate ||
        !job->tall || (job->k && job->k != n) || !n || access == GS_NO_ACCESS)
        return;
    plan->rows = m;
    plan->access = access;
    plan->may_precondition = !job->type.single && !can_sample(plan, n) &&
                             n >= LEAST_WHOLE_BASIS_COLUMNS && m >= LEAST_WHOLE_BASIS_ASPECT * n;
    /* The first pass is then worth making wherever it can see every direction. */
    if (plan->may_precondition) plan->request.leading = -1;
}

void gs_hear_prediction(gs_plan *plan, gs_precision predicted, int64_t n) {
    plan->request.predict = false;
    plan->request.precision = predicted;
    if (predicted == GS_DOUBLE || !can_sample(plan, n)) return;
    plan->passes--;
    ask_sample(plan, n, false, on_sample);
}
