/* The QR factorisation of a wide matrix. Q is square, so it is fixed by the leading square of A,
 * and the rest of R is Q^H M A for the weights M. The rank and the condition are those of the whole
 * matrix, which the plan has found from the summary of the transpose. */
#include "passes/panel.h"
#include "passes/weightless.h"
#include "wide/wide.h"

/* The leading square's columns are the transpose's first rows, which the step's head holds. */
static gs_status factor_square(gs_plan *plan, gs_info *info) {
    gs_wide *self = gs_wide_of(plan);
    gs_workspace *work = &plan->work;
    const gs_type type = self->job.type;
    const int64_t m = self->rows.a.rows;
    const gs_rows *head = plan->outputs.head;
    if (!head || head->a.rows < self->kept || head->a.cols != m) return GS_BAD_ARGUMENT;
    const ptrdiff_t ld = gs_panel_stride(m * type.parts, sizeof(double));
    double *panel = GS_ARRAY(work, double, self->kept *ld);
    const gs_matrix q = gs_new_matrix(work, type, m, self->kept);
    gs_results results = {.r = gs_new_matrix(&self->work, type, self->kept, self->kept)};
    GS_CHECK_MEMORY(work);
    GS_CHECK_MEMORY(&self->work);
    const gs_matrix first = gs_take_rows(&head->a, 0, self->kept, 1);
    if (self->kept) gs_pack(work->context->kernels, &first, type.parts, NULL, NULL, panel, ld);
    gs_matrix columns = gs_typed_view(panel, gs_in_float64(type), self->kept, m);
    columns.row_stride = ld * (ptrdiff_t)sizeof(double);
    const gs_rows square = {gs_transposed(columns), .type = type, .weights = self->rows.weights, 1};
    const gs_job job = {GS_QR, self->job.method, type, .tall = true};
    const gs_status status = gs_solve(work->context, &job, &square, &q, true, &results, NULL);
    *info = results.info;
    self->triangle = results.r;
    for (int64_t i = 0; !status && i < m; i++) gs_move_row(&self->short_factor, i, &q, i);
    return status;
}

/* The transpose of R is T M conj(Q), which is T's projection on the rows of (M Q)^T. */
static gs_status make_product(gs_plan *plan) {
    const gs_wide *self = gs_wide_of(plan);
    const gs_matrix vh =
        gs_new_matrix(&plan->work, gs_in_float64(self->job.type), self->kept, self->kept);
    GS_CHECK_MEMORY(&plan->work);
    for (int64_t i = 0, at = 0; i < self->rows.a.rows; i++) {
        const double weight = gs_weight(&self->rows, i);
        for (int j = 0; weight > 0 && j < self->kept; j++)
            for (int part = 0; part < vh.parts; part++)
                gs_put(&vh, j, at, part, weight * gs_get(&self->short_factor, i, j, part));
        at += weight > 0;
    }
    plan->product = gs_projection(&vh, self->job.type, NULL, NULL, NULL);
    return plan->product ? GS_OK : GS_NO_MEMORY;
}

gs_status gs_prepare_wide_qr(gs_plan *plan) {
    const gs_wide *self = gs_wide_of(plan);
    const gs_spectrum *spectrum = &plan->spectrum;
    gs_info *info = &plan->outputs.results->info, of_square = {0};
    const gs_status status = factor_square(plan, &of_square);
    if (status == GS_RANK_DEFICIENT) info->rank = of_square.rank;
    GS_TRY(status);
    const double ratio =
        spectrum->rank ? gs_norm_from(spectrum, 0) / spectrum->values[spectrum->rank - 1] : 0;
    const double defect = self->job.method == GS_AUTO ? 0 : of_square.error_bound;
    gs_describe_root(&plan->root, gs_wide_qr_bound(self->job.type, self->kept, ratio, defect),
                     info);
    return make_product(plan);
}

/* The product has left rounding errors where the leading square of R has zeros. */
gs_status gs_complete_wide_qr(const gs_wide *self, const gs_matrix *long_factor) {
    if (long_factor->rows != self->rows.a.cols) return GS_BAD_ARGUMENT;
    const gs_matrix r = gs_transposed(*long_factor), square = gs_take_columns(r, 0, self->kept);
    for (int64_t i = 0; i < r.rows; i++) {
        gs_move_row(&square, i, &self->triangle, i);
        if (gs_inspect_row(&r, i)) return GS_OVERFLOW;
    }
    return GS_OK;
}
