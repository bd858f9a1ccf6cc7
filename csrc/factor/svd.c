#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/null_space.h"
#include "factor/goals.h"
#include "factor/results.h"
#include "factor/tall_factor.h"
#include "passes/matrix.h"

/* Rows that complete vh to k orthonormal ones. They use only the first `count` columns, whatever k
 * is. */
static gs_status complete_vh(gs_workspace *work, const gs_spectrum *spectrum, int k, int count,
                             gs_small *rest) {
    const gs_small *vh = &spectrum->vh;
    const gs_small some = gs_small_new(work, vh->rows, count, vh->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_copy(work, &some, vh);
    GS_TRY(gs_null_space(work, &some, k - vh->rows,
                         gs_null_space_limit(spectrum->h->summary->type, count), rest));
    gs_small_free(work, &some);
    return GS_OK;
}

int gs_count_kept(const gs_spectrum *spectrum, const gs_job *job, int k) {
    const double total = gs_norm_from(spectrum, 0), *values = spectrum->values;
    if (job->fraction > 0 && spectrum->rank) {
        k = 0;
        for (double sum = 0; k < spectrum->rank && sum <= job->fraction; k++)
            sum += values[k] / total * (values[k] / total);
    }
    if (!job->truncates) return k;
    if (k > spectrum->rank) k = spectrum->rank;
    double rest = gs_norm_from(spectrum, k);
    while (k && ((rest = hypot(rest, values[k - 1])) <= job->max_error * total ||
                 values[k - 1] <= job->rtol * values[0] ||
                 (job->atol > 0 && ldexp(values[k - 1], spectrum->exponent) <= job->atol)))
        k--;
    return k;
}

static gs_status write_vh(gs_workspace *work, gs_spectrum *spectrum, const gs_matrix *vh,
                          int count) {
    const int k = (int)vh->rows;
    gs_small rest = {0};
    if (k > spectrum->rank) GS_TRY(complete_vh(work, spectrum, k, count, &rest));
    gs_trim(work);
    gs_write_rows(work, &spectrum->vh, spectrum->h->index, vh, 0);
    gs_write_rows(work, &rest, spectrum->h->index, vh, spectrum->rank);
    gs_small_free(work, &spectrum->vh);
    return gs_apply_signs(work, vh, &spectrum->w);
}

gs_status gs_write_svd(gs_workspace *work, const gs_outputs *outputs, const gs_root *root,
                       gs_spectrum *spectrum) {
    const gs_job *job = outputs->job;
    const gs_hermitian *h = spectrum->h;
    gs_results *results = outputs->results;
    const gs_type type = h->summary->type;
    int k = job->k < 0 ? 0 : job->k ? job->k : root->count;
    if (k > root->count || !gs_has_shape(&results->s, 1, k, type, true) ||
        (results->vh.data ? !gs_can_hold_vh(&results->vh, k, h->n, type) : job->tall && k && h->n))
        return GS_BAD_ARGUMENT;
    k = gs_count_kept(spectrum, job, k);
    gs_matrix s = results->s, vh = results->vh;
    s.cols = vh.rows = results->count = k;

    gs_describe_root(root, gs_bound_values(root, spectrum, k), &results->info);
    GS_TRY(gs_write_values(type, spectrum, &s, &results->info));
    gs_write_moments(h, job, results->mean, results->scale);
    return vh.data ? write_vh(work, spectrum, &vh, root->count) : GS_OK;
}

gs_status gs_finish_svd(gs_workspace *work, const gs_outputs *outputs, const gs_root *root,
                        gs_spectrum *spectrum) {
    const gs_job *job = outputs->job;
    const gs_hermitian *h = spectrum->h;
    GS_TRY(gs_write_svd(work, outputs, root, spectrum));
    if (!job->tall) return GS_OK;
    const bool dependent = !spectrum->from_subspace && spectrum->rank < h->live;
    GS_TRY(gs_make_product(
        work,
        &(gs_tall_factor){h, &spectrum->w, NULL, outputs->results->count, root->condition.norm,
                          outputs->head, job->deflate, dependent ? spectrum->values : NULL,
                          spectrum->exponent, job->row_change, .singular_vectors = true},
        outputs->product));
    if (gs_needs_outside_product(spectrum)) {
        const gs_matrix vh = gs_take_rows(&outputs->results->vh, 0, outputs->results->count, 1);
        GS_TRY(gs_add_outside_product(work, job, spectrum, &vh, *outputs->product));
    }
    /* Only the columns that are made need be orthonormal. */
    double growth = spectrum->from_subspace ? spectrum->growth : root->condition.inverse_norm;
    const gs_small made = gs_small_rows(&spectrum->w, 0, outputs->results->count);
    if (made.rows < spectrum->rank && gs_needs_polish(h->summary, growth))
        GS_TRY(gs_estimate_norm(work, &made, h->norm, &growth));
    (*outputs->product)->polish = gs_needs_polish(h->summary, growth);
    return GS_OK;
}
