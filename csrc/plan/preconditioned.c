/* Preconditioned Cholesky QR (Balabanov, 2022; Garrison and Ipsen, 2024), for all of U or Q of a
 * very tall, ill-conditioned real matrix in memory:
 *
 *     sample --> T     a --T--> Y, kept in U, and its summary --> the results and Z     U --Z--> U
 *
 * It costs about two thirds of a double-double Gram pass and a precise product. Where Y is not
 * kept, making it costs as much as it saves. A float64 matrix that is too short for the samples
 * takes T from its whole float64 summary. */
#include "passes/summary.h"
#include "plan/plan.h"

/* Each of two samples has this many rows per column, or one row in SAMPLE_STEP if that is more. The
   step is prime, so that periodic data seldom falls in with it. */
enum { SAMPLE_ROWS_PER_COLUMN = 32, SAMPLE_STEP = 67 };

static void ask_sample(gs_plan *plan, bool second, gs_stage *stage) {
    const int64_t widest = (plan->m / (SAMPLE_ROWS_PER_COLUMN * plan->n) - 1) | 1;
    const int64_t step = widest < SAMPLE_STEP ? widest : SAMPLE_STEP;
    gs_ask(plan, (gs_request){.precision = GS_DOUBLE_DOUBLE}, stage);
    plan->passes--;
    plan->memory = (gs_memory_step){second ? step / 2 : 0, plan->m / step, step,
                                    .preconditioner = second ? &plan->basis.preconditioner : NULL};
}

static gs_status on_y(gs_plan *plan, const gs_summary *of_y) {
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

static void ask_y(gs_plan *plan) {
    gs_ask(plan, (gs_request){.precision = GS_DOUBLE}, on_y);
    plan->memory = (gs_memory_step){.preconditioner = &plan->basis.preconditioner, .keeps = true};
}

/* The rows are finite. If their norm is in range too, no later stage can find fault with them. */
static gs_status on_check(gs_plan *plan, const gs_summary *summary) {
    double norm = 0;
    for (int j = 0; j < summary->width; j++)
        norm = hypot(norm, ldexp(sqrt(gs_summary_square(summary, j).hi), summary->exponent[j]));
    if (!(norm < (summary->type.single ? 0x1p127 : 0x1p1023))) return GS_NEEDS_PRECISION;
    ask_y(plan);
    return GS_OK;
}

/* T is tried on a second sample, so that a pass is seldom wasted. */
static gs_status on_second_sample(gs_plan *plan, const gs_summary *of_y) {
    gs_root root;
    double effect;
    GS_TRY(gs_judge_basis(&plan->work, &plan->basis, of_y, SECOND_SAMPLE_SLACK, &root, &effect));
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
    GS_TRY(choose_basis(plan, sample));
    ask_sample(plan, true, on_second_sample);
    return GS_OK;
}

gs_status gs_precondition_from_samples(gs_plan *plan) {
    ask_sample(plan, false, on_sample);
    return GS_OK;
}

gs_status gs_precondition_from_summary(gs_plan *plan) {
    gs_release(&plan->work);
    GS_TRY(choose_basis(plan, plan->summary));
    return on_check(plan, plan->summary);
}

static bool can_keep_y(const gs_plan *plan) {
    const gs_job *job = &plan->job;
    return plan->access != GS_NO_ACCESS && plan->n && job->method == GS_AUTO &&
           job->type.parts == 1 && (!job->k || job->k == plan->n) &&
           !(job->center || job->scale || job->weighted || job->deflate);
}

bool gs_suits_samples(const gs_plan *plan) {
    return can_keep_y(plan) && plan->m >= LEAST_BASIS_ROWS &&
           plan->m >= LEAST_BASIS_ASPECT * plan->n &&
           (plan->access == GS_WRITE_AT_ONCE ||
            (!plan->job.type.single && plan->n >= LEAST_CHECKED_COLUMNS));
}

bool gs_suits_whole_summary(const gs_plan *plan) {
    return can_keep_y(plan) && !plan->job.type.single && !gs_suits_samples(plan) &&
           plan->n >= LEAST_WHOLE_BASIS_COLUMNS && plan->m >= LEAST_WHOLE_BASIS_ASPECT * plan->n;
}
