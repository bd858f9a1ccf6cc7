#include "factor/thin_pass.h"

#include "dense/product.h"
#include "factor/tall_factor.h"
#include "passes/product.h"
#include "passes/summary.h"

static gs_status find_t(gs_workspace *work, const gs_root *root, gs_small *t) {
    const int r = root->x.rows, d = root->near_dependent;
    *t = gs_small_new(work, d, root->h.n, root->x.parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    const gs_small clear = gs_block(t, 0, 0, d, r), x = gs_block(&root->x, 0, r, r, d);
    for (int i = 0; i < d; i++) gs_set(t, i, r + i, gs_complex(1, 0));
    return gs_product_of(work, &clear, &x, &root->y, (gs_how){.adjoint_a = true, .subtract = true});
}

gs_status gs_prepare_thin_pass(gs_workspace *work, const gs_root *root, gs_small *t,
                               gs_product **transform) {
    GS_TRY(find_t(work, root, t));
    GS_TRY(gs_make_transform(work, &root->h, t, transform));
    gs_set_arithmetic(*transform, GS_TWO_SLICES);
    return GS_OK;
}

/* Fills `cross` with Y^H A, and `rest` from column r on with Y^H Y. Returns Y's largest norm before
   centring. The means of this pass replace the summary's, which are not precise enough for W. */
static double read_answer(const gs_summary *answer, const double *ones, gs_hermitian *h,
                          const gs_small *cross, const gs_small *rest) {
    const int d = cross->rows, r = cross->cols;
    double largest = 0;
    for (int i = 0; i < d; i++) {
        for (int j = 0; j < r; j++)
            gs_set(cross, i, j, gs_conj(gs_gram_entry(answer, ones, d + h->index[j], i)));
        for (int j = 0; j < i; j++) gs_set(rest, i, r + j, gs_gram_entry(answer, ones, i, j));
        dd square = dd_of(0);
        double mean = 0;
        for (int c = i * cross->parts; c < (i + 1) * cross->parts; c++) {
            square = dd_add(square, gs_summary_square(answer, c));
            mean = hypot(mean, answer->hi[answer->means + c]);
        }
        gs_set(rest, i, r + i, gs_real(square));
        largest = fmax(largest, hypot(sqrt(fmax(square.hi, 0)), mean * sqrt(answer->weight[0])));
    }
    for (int c = 0; answer->centered && c < h->n * cross->parts; c++)
        gs_set_word_pair(&h->mean, c % cross->parts * h->mean.plane + c / cross->parts,
                         gs_summary_at(answer, answer->means + answer->lead + c));
    return largest;
}

/* `cross` is Y^H A on the clear columns. `rest` is t on those, and then Y^H Y. */
static gs_status settle(gs_workspace *work, const gs_small *t, gs_small cross, gs_small rest,
                        double y_norm, gs_purpose purpose, gs_root *root) {
    gs_hermitian *h = &root->h;
    const int r = root->x.rows, d = t->rows;
    const gs_small along = gs_small_new(work, d, r, t->parts, GS_FULL);
    gs_small whole = gs_small_rows(&root->x, 0, h->most_rank);
    gs_add_low_words(work, &whole);
    GS_CHECK_MEMORY(work);

    /* Y still has a small part in the clear columns' span, which is now taken out. */
    const gs_small clear = gs_block(&rest, 0, 0, d, r), gram = gs_block(&rest, 0, r, d, d);
    const gs_small x = gs_block(&whole, 0, 0, r, r), x_near = gs_block(&whole, 0, r, r, d);
    GS_TRY(gs_product_of(work, &along, &cross, &root->y, (gs_how){.adjoint_b = true}));
    GS_TRY(gs_product_of(work, &gram, &along, &along,
                         (gs_how){GS_FULL, .adjoint_b = true, .subtract = true}));
    GS_TRY(gs_product_of(work, &clear, &along, &root->y, (gs_how){.subtract = true}));
    GS_TRY(
        gs_product_of(work, &x_near, &x, &clear,
                      (gs_how){GS_SLICED, .adjoint_b = true, .subtract = true, .overwrite = true}));
    double along_norm = 0, t_norm = 1;
    for (int i = 0; i < d; i++) {
        along_norm = fmax(along_norm, gs_row_norm(work, &along, i, NULL));
        t_norm = fmax(t_norm, gs_row_norm(work, t, i, h->norm));
    }

    gs_factors factors = {gs_small_rows(&whole, 0, r), root->y, d};
    root->tolerance = gs_rank_tolerance(DOUBLE_DOUBLE_NOISE);
    const gs_status status = gs_resume_cholesky(work, h, root->tolerance, &rest, &factors);
    GS_TRY(status == GS_RANK_DEFICIENT ? GS_NEEDS_PRECISION : status);
    GS_TRY(gs_adopt_factors(work, &factors, root));
    const double error =
        gs_thin_pass_error(root->gram_error, y_norm, t_norm, along_norm,
                           factors.x.rows > r ? root->condition.inverse_norm : 0, factors.left);
    if (!(error <=
          (purpose == GS_FOR_RANK ? VISIBLE_ERROR : gs_spare_error(h->summary->type, h->n) / 4)))
        return GS_NEEDS_PRECISION;
    if (factors.x.rows > r) root->pivoting = GS_BY_ANGLE;
    root->gram_error += error;
    root->near_dependent = 0;
    root->had_thin_pass = true;
    return gs_measure_cond(work, root);
}

gs_status gs_finish_thin_pass(gs_workspace *work, const gs_small *t, const gs_summary *answer,
                              gs_purpose purpose, gs_root *root) {
    const int d = t->rows, parts = t->parts, n = root->h.n;
    const gs_small cross = gs_small_new(work, d, root->x.rows, parts, GS_FULL);
    const gs_small rest = gs_small_new(work, d, n, parts, GS_FULL);
    double *ones = GS_ARRAY(work, double, answer->width);
    GS_CHECK_MEMORY(work);
    if (answer->lead != d * parts || answer->width != (d + n) * parts) return GS_BAD_ARGUMENT;
    for (int c = 0; c < answer->width; c++) ones[c] = 1;
    gs_copy(work, &rest, t);
    return settle(work, t, cross, rest, read_answer(answer, ones, &root->h, &cross, &rest), purpose,
                  root);
}

gs_status gs_thin_pass_on_summary(gs_workspace *work, gs_purpose purpose, gs_root *root) {
    const gs_hermitian *h = &root->h;
    const int r = root->x.rows, d = root->near_dependent, n = h->n, parts = root->x.parts;
    gs_small t, lower;
    const gs_small unpivoted = gs_small_new(work, d, n, parts, GS_PLAIN);
    const gs_small image = gs_small_new(work, d, n, parts, GS_FULL);
    const gs_small cross = gs_small_new(work, d, r, parts, GS_FULL);
    const gs_small rest = gs_small_new(work, d, n, parts, GS_FULL);
    GS_TRY(find_t(work, root, &t));
    for (int i = 0; i < d; i++)
        for (int j = 0; j < n; j++) gs_set(&unpivoted, i, h->index[j], gs_at(&t, i, j));
    GS_TRY(gs_times_gram(work, h, &unpivoted, GS_FULL, &image, &lower));
    gs_small_free(work, &lower);
    for (int i = 0; i < d; i++)
        for (int j = 0; j < r; j++) gs_set(&cross, i, j, gs_at(&image, i, h->index[j]));
    gs_copy(work, &rest, &t);
    const gs_small gram = gs_block(&rest, 0, r, d, d);
    GS_TRY(gs_product_of(work, &gram, &image, &unpivoted,
                         (gs_how){GS_FULL, .adjoint_b = true, .overwrite = true}));
    root->gram_error = gs_cholesky_error(root->precision, root->condition);
    return settle(work, &t, cross, rest, 0, purpose, root);
}
