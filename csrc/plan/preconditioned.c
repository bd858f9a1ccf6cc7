/* Preconditioned Cholesky QR (Balabanov, 2022; Garrison and Ipsen, 2024), for all of U or Q of an
 * ill-conditioned matrix in memory:
 *
 *     summary --> T     a --T--> Y, kept in U, and its summary --> the results and Z    U --Z--> U
 *
 * T comes from a sample of the rows, or from the float64 summary of them all. For QR, Y comes from
 * a triangular solve, and the second of these is Cholesky QR twice (Yamamoto, Nakatsukasa,
 * Yanagisawa and Fukaya, 2015). Where Y cannot be kept, making it costs as much as it saves. */
#include "plan/plan.h"

/* Each of two samples has this many rows per column, or one row in SAMPLE_STEP if that is more. The
   step is prime, so that periodic data seldom falls in with it. */
enum { SAMPLE_ROWS_PER_COLUMN = 32, SAMPLE_STEP = 67 };

static void ask_sample(gs_plan *plan, bool second, gs_stage *stage) {
    const int64_t widest = (plan->m / (SAMPLE_ROWS_PER_COLUMN * plan->n) - 1) | 1;
    const int64_t step = widest < SAMPLE_STEP ? widest : SAMPLE_STEP;
    gs_ask(plan, (gs_request){GS_DOUBLE_DOUBLE, .on_trial = true}, stage);
    plan->passes--;
    plan->memory = (gs_memory_step){second ? step / 2 : 0, plan->m / step, step,
                                    .preconditioner = second ? &plan->basis.kernel : NULL};
}

static gs_status on_y(gs_plan *plan, const gs_summary *of_y) {
    gs_root y_root;
    bool from_y;
    GS_TRY(gs_judge_basis(&plan->work, &plan->basis, of_y, 1, &y_root));
    GS_TRY(gs_finish_preconditioned(&plan->work, &plan->outputs, &plan->basis, &y_root, &from_y));
    gs_hand_out_product(plan, plan->product);
    plan->memory.from_u = from_y;
    return GS_OK;
}

static void ask_y(gs_plan *plan) {
    gs_ask(plan, (gs_request){.precision = GS_DOUBLE}, on_y);
    plan->memory = (gs_memory_step){.preconditioner = &plan->basis.kernel, .keeps = true};
}

static gs_status on_check(gs_plan *plan, const gs_summary *summary) {
    if (!gs_is_in_range(summary)) return GS_NEEDS_PRECISION;
    ask_y(plan);
    return GS_OK;
}

/* T is tried on a second sample, so that a pass is seldom wasted. */
static gs_status on_second_sample(gs_plan *plan, const gs_summary *of_y) {
    GS_TRY(gs_judge_basis(&plan->work, &plan->basis, of_y, SECOND_SAMPLE_SLACK, &(gs_root){0}));
    if (plan->access == GS_WRITE_AT_ONCE) {
        ask_y(plan);
    } else {
        gs_ask(plan, (gs_request){.precision = GS_DOUBLE}, on_check);
        plan->memory.only_checks = true;
    }
    return GS_OK;
}

static gs_status on_sample(gs_plan *plan, const gs_summary *sample) {
    GS_TRY(gs_read_summary(&plan->work, sample, NULL, NULL, &plan->root.h));
    GS_TRY(gs_choose_basis(&plan->work, plan->job.goal, true, &plan->root, &plan->basis));
    ask_sample(plan, true, on_second_sample);
    return GS_OK;
}

gs_status gs_precondition_from_samples(gs_plan *plan) {
    ask_sample(plan, false, on_sample);
    return GS_OK;
}

gs_status gs_precondition_from_summary(gs_plan *plan) {
    if (!gs_is_in_range(plan->summary)) return GS_NEEDS_PRECISION;
    GS_TRY(gs_choose_basis(&plan->work, plan->job.goal, false, &plan->root, &plan->basis));
    ask_y(plan);
    return GS_OK;
}

static bool can_keep_y(const gs_plan *plan) {
    const gs_job *job = &plan->job;
    return job->tall && plan->access != GS_NO_ACCESS && plan->n && job->method == GS_AUTO &&
           (!job->k || job->k == plan->n) &&
           !(job->deflate || job->row_change || job->rest || job->truncates || job->column_factors);
}

bool gs_suits_samples(const gs_plan *plan) {
    return can_keep_y(plan) && !plan->job.center && !plan->job.scale &&
           plan->m >= LEAST_SAMPLED_ROWS && plan->m >= LEAST_SAMPLED_ASPECT * plan->n &&
           (plan->access == GS_WRITE_AT_ONCE ||
            (!plan->job.type.single && plan->n >= LEAST_CHECKED_COLUMNS));
}

bool gs_suits_whole_summary(const gs_plan *plan) {
    return can_keep_y(plan) && !plan->job.type.single && !gs_suits_samples(plan) &&
           plan->n >= LEAST_PRECONDITIONED_COLUMNS &&
           plan->m >= LEAST_PRECONDITIONED_ASPECT * plan->n;
}
