#include "preconditioned_svd.h"

#include "factor/basis.h"
#include "passes/gram.h"
#include "passes/panel.h"

enum {
    /* With fewer rows, the samples and the extra n x n work cost what the passes save. */
    MIN_ROWS = 16384,
    MIN_ROWS_PER_COLUMN = 512,
    /* Each of two samples has this many rows per column, or one row in SAMPLE_STEP if that is
       more. The step is prime, so that periodic data seldom falls in with it. */
    SAMPLE_ROWS_PER_COLUMN = 32,
    SAMPLE_STEP = 67,
};

typedef struct {
    gs_workspace work;
    gs_basis basis;
    gs_summary *sample, *second_sample, *of_y, *of_a;
    gs_product *from_a, *from_y;
} route;

static gs_rows take_sample(const gs_rows *rows, bool second) {
    const int64_t m = rows->a.rows, widest = (m / (SAMPLE_ROWS_PER_COLUMN * rows->a.cols) - 1) | 1;
    const int64_t step = widest < SAMPLE_STEP ? widest : SAMPLE_STEP;
    return (gs_rows){.a = gs_take_rows(&rows->a, second ? step / 2 : 0, m / step, step),
                     .type = rows->type};
}

/* Makes T from one sample, and tries it on another so that a pass is seldom wasted. */
static gs_status prepare(route *self, const gs_rows *rows) {
    gs_context *context = self->work.context;
    const gs_rows first = take_sample(rows, false), second = take_sample(rows, true);
    GS_TRY(gs_gram(context, &first, GS_DOUBLE_DOUBLE, &self->sample));
    GS_TRY(gs_choose_basis(&self->work, self->sample, &self->basis));
    /* With a product in the working type, the usual route is as quick. */
    const gs_condition condition = self->basis.sample.condition;
    if (gs_choose_arithmetic(rows->type, self->sample->lead, condition, condition.inverse) ==
        GS_WORKING)
        return GS_NEEDS_PRECISION;
    GS_TRY(gs_gram_preconditioned(context, &second, &self->basis.preconditioner, NULL,
                                  &self->second_sample));
    gs_root root;
    double effect;
    return gs_judge_basis(&self->work, &self->basis, self->second_sample, SECOND_SAMPLE_SLACK,
                          &root, &effect);
}

static gs_status factor(route *self, const gs_rows *rows, const gs_matrix *s, const gs_matrix *vh,
                        gs_info *info) {
    gs_workspace *work = &self->work;
    const gs_matrix head = gs_take_rows(&rows->a, 0, rows->a.cols, 1);
    gs_root root;
    double effect;
    GS_TRY(gs_judge_basis(work, &self->basis, self->of_y, 1, &root, &effect));
    GS_TRY(gs_leave_basis(work, &self->basis, &root, &self->of_a));
    GS_TRY(gs_factor_svd(work->context, self->of_a, true, &head, s, vh, &self->from_a, info));
    info->error_bound += effect;
    info->precision = GS_DOUBLE;
    return gs_enter_basis(work, &self->basis, &root, self->from_a, &self->from_y);
}

static gs_status follow(route *self, const gs_rows *rows, const gs_matrix *u, const gs_matrix *s,
                        const gs_matrix *vh, gs_info *info) {
    gs_context *context = self->work.context;
    double mark = gs_now();
    GS_TRY(gs_timed(prepare(self, rows), &mark, &info->gram_seconds));
    info->passes++;
    GS_TRY(
        gs_timed(gs_gram_preconditioned(context, rows, &self->basis.preconditioner, u, &self->of_y),
                 &mark, &info->gram_seconds));
    GS_TRY(gs_timed(factor(self, rows, s, vh, info), &mark, &info->factor_seconds));
    return self->from_y ? gs_form_tall_factor(context, self->from_y, u, u, info)
                        : gs_form_tall_factor(context, self->from_a, &rows->a, u, info);
}

gs_status gs_preconditioned_svd(gs_context *context, const gs_rows *rows, const gs_matrix *u,
                                const gs_matrix *s, const gs_matrix *vh, gs_info *info) {
    const int64_t n = rows->a.cols;
    if (rows->type.parts != 1 || u->cols != n || !n || rows->a.rows < MIN_ROWS ||
        rows->a.rows < MIN_ROWS_PER_COLUMN * n)
        return GS_NEEDS_PRECISION;
    route self = {.work = {.context = context}};
    const gs_status status = follow(&self, rows, u, s, vh, info);
    gs_summary *summaries[] = {self.sample, self.second_sample, self.of_y, self.of_a};
    for (int i = 0; i < 4; i++) gs_summary_free(summaries[i]);
    gs_product_free(self.from_a);
    gs_product_free(self.from_y);
    return gs_finish(&self.work, status);
}
