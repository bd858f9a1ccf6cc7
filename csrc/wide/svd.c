/* From the SVD of the transpose to that of the wide matrix. With D the roots of the weights, the
 * plan has factored T D = L S Z, where L is the long factor. So Vh = L^T, and U = D^-1 Z^T. */
#include <string.h>

#include "wide/wide.h"

/* The plan has left its results for the rows that have weight side by side. They move down to their
   own rows, the last one first. */
static void spread_rows(gs_wide *self, gs_results *results) {
    const gs_matrix *u = &self->short_factor;
    const gs_row_change change = self->job.row_change;
    const int parts = self->job.type.parts;
    for (int64_t i = self->rows.a.rows - 1, at = self->kept; i >= 0; i--) {
        if (gs_weight(&self->rows, i) == 0) continue;
        at--;
        for (int64_t j = 0; self->roots && j < u->cols; j++)
            for (int part = 0; part < parts; part++)
                gs_put(u, i, j, part, gs_get(u, at, j, part) / self->roots[at]);
        if (change & GS_CENTER_ROWS && results->mean)
            memcpy(results->mean + i * parts, self->transposition.mean + at * parts,
                   (size_t)parts * sizeof(double));
        if (change & GS_SCALE_ROWS && results->scale)
            results->scale[i] = self->transposition.scale[at];
    }
}

void gs_complete_wide_svd(gs_wide *self, const gs_matrix *long_factor, gs_results *results) {
    if (!self->job.values_only) {
        self->short_factor.cols = results->count;
        const gs_matrix vh = gs_transposed(*long_factor),
                        u = gs_take_rows(&self->short_factor, 0, self->kept, 1);
        gs_fix_signs(self->work.context, &vh, &u);
    }
    spread_rows(self, results);
}

/* A row of weight 0 has the same row of U as in a tall matrix: its projection on Vh, over S. */
static gs_status project(gs_wide *self, const gs_rows *some, const gs_matrix *long_factor,
                         const gs_results *results, const gs_matrix *out) {
    const gs_matrix vh = gs_transposed(*long_factor);
    double *s = GS_ARRAY(&self->work, double, vh.rows);
    GS_CHECK_MEMORY(&self->work);
    for (int64_t i = 0; i < vh.rows; i++) s[i] = gs_get(&results->s, 0, i, 0);
    gs_product *product = gs_projection(&vh, gs_in_float64(self->job.type), s,
                                        self->job.center ? results->mean : NULL,
                                        self->job.scale ? results->scale : NULL);
    if (!product) return GS_NO_MEMORY;
    product->row_change = self->job.row_change;
    const gs_status status = gs_multiply(self->work.context, product, some, 0, out);
    gs_product_free(product);
    return status;
}

gs_status gs_project_weightless(gs_wide *self, const gs_matrix *some, const int64_t *places,
                                const gs_matrix *long_factor, gs_results *results) {
    gs_workspace *work = &self->work;
    const gs_job *job = &self->job;
    const gs_rows rows = {*some, .type = job->type};
    const int parts = job->type.parts;
    const bool wants_u = job->tall || job->tall_if_free;
    const gs_matrix u = gs_new_matrix(work, gs_in_float64(job->type), some->rows,
                                      wants_u ? self->short_factor.cols : 0);
    double *mean = GS_ARRAY(work, double, some->rows *parts),
           *scale = GS_ARRAY(work, double, some->rows);
    GS_CHECK_MEMORY(work);
    if (wants_u) GS_TRY(project(self, &rows, long_factor, results, &u));
    if (job->row_change) GS_TRY(gs_row_moments(work->context, &rows, job->row_change, mean, scale));
    for (int64_t i = 0; i < some->rows; i++) {
        const int64_t place = gs_place_of(places, i);
        if (gs_weight(&self->rows, place) > 0) continue;
        if (wants_u) gs_move_row(&self->short_factor, place, &u, i);
        if (job->row_change & GS_CENTER_ROWS && results->mean)
            memcpy(results->mean + place * parts, mean + i * parts, (size_t)parts * sizeof(double));
        if (job->row_change & GS_SCALE_ROWS && results->scale) results->scale[place] = scale[i];
    }
    return GS_OK;
}
