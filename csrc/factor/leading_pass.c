#include "factor/leading_pass.h"

#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/amendment.h"
#include "factor/product_growth.h"
#include "factor/results.h"
#include "passes/panel.h"
#include "passes/summary.h"

/* Keeps the fewest vectors that leave a gap below the k-th value. */
static bool find_gap(gs_subspace *self) {
    gs_subspace_facts *facts = &self->facts;
    const double top =
        facts->last * facts->last * (1 - gs_least_measured_gap(self->h->summary, facts));
    int size = facts->k;
    while (size < self->basis.rows && self->squares[size] > top) size++;
    if (size < self->basis.rows) facts->below = fmax(facts->below, self->squares[size]);
    self->basis.rows = size;
    return facts->below <= top;
}

/* If Y turns out to be U already, it then needs no further pass to change its signs. */
static gs_status choose_signs(const gs_subspace *self) {
    const gs_small *basis = &self->basis;
    const gs_matrix vh =
        gs_new_matrix(self->work, (gs_type){false, basis->parts}, basis->rows, basis->cols);
    GS_CHECK_MEMORY(self->work);
    gs_write_rows(self->work, basis, NULL, &vh, 0);
    const gs_status status = gs_apply_signs(self->work, &vh, basis);
    gs_give_back(self->work, vh.data);
    return status;
}

/* What forming Y in the pass's arithmetic does to the values and to the rest. Deflation takes a
   part of the trace from the summary, which counts with its worst case. */
static gs_measurements errors_of_y(const gs_leading_pass *self) {
    const gs_subspace *subspace = self->subspace;
    const gs_hermitian *h = subspace->h;
    gs_measurements errors = {0};
    for (int i = 0; i < self->w.rows; i++) {
        const double error = gs_measuring_error(self->arithmetic, self->loss[i]);
        errors.value_error = fmax(errors.value_error, error + gs_measuring_error(GS_WIDE, 0));
        errors.rest_error += error * subspace->squares[i];
    }
    if (h->deflated) errors.rest_error += h->summary->worst_noise / h->n * subspace->facts.trace;
    return errors;
}

/* Forming Y may take half of what can be spared. */
static bool is_precise_enough(const gs_leading_pass *self) {
    const gs_measurements errors = errors_of_y(self);
    const gs_measurements doubled = {.value_error = 2 * errors.value_error,
                                     .rest_error = 1.25 * errors.rest_error};
    return gs_judge_measurements(self->subspace->h->summary, &self->subspace->facts, doubled)
        .accepted;
}

gs_status gs_prepare_leading_pass(gs_subspace *subspace, gs_leading_pass *out) {
    gs_workspace *work = subspace->work;
    const gs_hermitian *h = subspace->h;
    if (!gs_residuals_may_pass(h->summary, &subspace->facts) || !find_gap(subspace))
        return GS_NEEDS_PRECISION;
    const int size = subspace->basis.rows, parts = subspace->basis.parts;
    *out = (gs_leading_pass){
        subspace,
        .probes = gs_small_new(work, gs_count_probes(h->summary, &subspace->facts, size), h->n,
                               parts, GS_PLAIN),
        .inverse = GS_ARRAY(work, double, size), .loss = GS_ARRAY(work, double, size)};
    GS_TRY(choose_signs(subspace));
    GS_TRY(
        gs_refine_basis(subspace, subspace->precision == GS_FULL ? GS_FULL : GS_SLICED, &out->w));
    for (int i = 0; i < size; i++) {
        out->inverse[i] = 1 / sqrt(subspace->squares[i]);
        gs_scale_row(work, &out->w, i, gs_complex(out->inverse[i], 0));
        const double growth = gs_growth_of(work, h, &out->w, i);
        out->loss[i] = fmax(gs_product_loss(h->n * parts, subspace->facts.norm, growth),
                            gs_dominance_loss_of(h, &out->w, i));
    }
    out->arithmetic = GS_WIDE;
    if (!is_precise_enough(out)) out->arithmetic = GS_TWO_SLICES;
    if (!is_precise_enough(out)) return GS_NEEDS_PRECISION;
    const gs_small w = gs_high_words(out->w);
    return gs_draw_probes(work, &w, &out->probes, &out->gain);
}

/* Puts the measured sums of squares in the place of the summary's, within the trace. Returns their
   largest relative difference. */
static double correct_trace(gs_subspace *self, const gs_thin_answer *answer) {
    const gs_hermitian *h = self->h;
    const gs_summary *of_a = answer->of_a;
    const int parts = of_a->type.parts, made = answer->summary->lead / parts;
    double largest = 0;
    for (int j = 0; j < h->n; j++) {
        if (h->size[j] == 0) continue;
        dd change = gs_column_square(answer->summary, made + j);
        for (int c = j * parts; c < (j + 1) * parts; c++)
            change = dd_sub(change, dd_ldexp(gs_summary_square(of_a, c),
                                             2 * (of_a->exponent[c] - h->exponent[j])));
        self->trace = dd_add(self->trace, dd_of(change.hi * h->size[j] * h->size[j]));
        largest = fmax(largest, fabs(change.hi) / (h->norm[j] * h->norm[j]));
    }
    return largest;
}

/* Takes away each row's mean under the weights p. The rows are for the scaled columns. */
static void deflate_rows(const gs_hermitian *h, const double *p, const gs_small *rows) {
    double total = 0;
    for (int j = 0; j < h->n; j++) total += p[j];
    for (int i = 0; i < rows->rows * rows->parts; i++) {
        double *row = rows->hi + i / rows->parts * rows->ld + i % rows->parts * rows->plane;
        double sum = 0;
        for (int j = 0; j < h->n; j++) sum += ldexp(row[j], h->exponent[j] - h->top) * p[j];
        for (int j = 0; j < h->n; j++) row[j] -= ldexp(sum / total, h->top - h->exponent[j]);
    }
}

/* After Rayleigh and Ritz, the residuals are what A^H U has outside the subspace. */
static gs_status estimate_residuals(const gs_leading_pass *self, const gs_thin_answer *answer,
                                    gs_residuals *residuals) {
    gs_workspace *work = self->subspace->work;
    const gs_hermitian *h = self->subspace->h;
    const gs_small basis = gs_high_words(self->subspace->basis);
    const int count = self->probes.rows, made = answer->summary->lead / basis.parts;
    const gs_small image = gs_small_new(work, count, h->n, basis.parts, GS_PLAIN);
    const gs_small inside = gs_small_new(work, count, basis.rows, basis.parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < count; i++)
        for (int j = 0; j < h->n; j++)
            gs_set(&image, i, j,
                   gs_conj(gs_gram_entry(answer->summary, NULL, made + j, answer->first + i)));
    if (answer->deflate) deflate_rows(h, answer->deflate, &image);
    gs_scale_columns(work, &image, &image, h->size, 1, false);
    GS_TRY(gs_product_of(work, &inside, &image, &basis, (gs_how){.adjoint_b = true}));
    GS_TRY(gs_product_of(work, &image, &inside, &basis, (gs_how){.subtract = true}));
    double *gain = GS_ARRAY(work, double, h->n);
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < h->n; j++) gain[j] = self->gain;
    for (int i = 0; i < count; i++)
        residuals->all = hypot(residuals->all, gs_row_norm(work, &image, i, gain));
    return gs_estimate_norm(work, &image, gain, &residuals->largest);
}

/* Fills the lower triangles of the Gram matrix of A V, and of Y^H Y - I. */
static void read_gram(const gs_leading_pass *self, const gs_thin_answer *answer,
                      const gs_small *gram, const gs_small *defect) {
    const int first = answer->first + self->probes.rows;
    for (int i = 0; i < gram->rows; i++)
        for (int j = 0; j <= i; j++) {
            const gs_scalar entry =
                i == j ? gs_real(gs_column_square(answer->summary, first + i))
                       : gs_gram_entry(answer->summary, NULL, first + i, first + j);
            const dd divisor = dd_mul(dd_of(self->inverse[i]), dd_of(self->inverse[j]));
            gs_set(gram, i, j, (gs_scalar){dd_div(entry.re, divisor), dd_div(entry.im, divisor)});
            gs_set(defect, i, j, gs_minus(entry, gs_complex(i == j, 0)));
        }
}

gs_status gs_finish_leading_pass(gs_leading_pass *self, const gs_thin_answer *answer, bool from_y,
                                 gs_spectrum *out) {
    gs_subspace *subspace = self->subspace;
    gs_workspace *work = subspace->work;
    const gs_hermitian *h = subspace->h;
    const int size = self->w.rows, parts = self->w.parts;
    const gs_small gram = gs_small_new(work, size, size, parts, GS_FULL);
    const gs_small defect = gs_small_new(work, size, size, parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    read_gram(self, answer, &gram, &defect);
    gs_measurements measured = errors_of_y(self);
    measured.each = self->probes.rows == size;
    const dd summed_trace = subspace->trace;
    const double scale_error = correct_trace(subspace, answer);
    if (h->scaled) measured.value_error += scale_error;
    GS_TRY(estimate_residuals(self, answer, &measured.residuals));
    gs_ritz ritz;
    const gs_status status = gs_solve_subspace(subspace, &gram, &ritz);
    GS_TRY(status == GS_DECLINED ? GS_NEEDS_PRECISION : status);
    const gs_verdict verdict = gs_judge_measurements(h->summary, &subspace->facts, measured);
    if (!verdict.accepted) return GS_NEEDS_PRECISION;
    if (answer->summary_is_kept)
        GS_TRY(gs_amend_summary(subspace, &self->w, &defect,
                                dd_sub(subspace->trace, summed_trace).hi));

    /* Y is U already if it is orthonormal enough. Otherwise both sides are rotated. */
    double defect_norm;
    GS_TRY(gs_estimate_hermitian_norm(work, &defect, &defect_norm));
    if (size == subspace->facts.k && gs_y_is_u(h->summary->type, h->n, defect_norm)) {
        gs_clear(work, &ritz.w);
        gs_set_identity(work, &ritz.w);
    } else {
        subspace->basis = gs_high_words(subspace->basis);
        GS_TRY(gs_multiply_rows(work, &ritz.v, &subspace->basis, GS_PLAIN));
        for (int i = 0; i < size; i++)
            for (int j = 0; j < size; j++)
                gs_set(&ritz.w, i, j,
                       gs_times(gs_at(&ritz.w, i, j),
                                gs_real(dd_div(dd_of(1), dd_of(self->inverse[j])))));
        if (!from_y) GS_TRY(gs_multiply_rows(work, &ritz.w, &self->w, subspace->precision));
    }
    *out = gs_leading_spectrum(subspace, ritz.values, from_y ? &ritz.w : &self->w, verdict.error);
    return GS_OK;
}
