#include "factor/near_dependent.h"

#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "passes/summary.h"

static gs_status find_t(gs_workspace *work, const gs_root *root, gs_small *t) {
    const int r = root->x.rows, d = root->near_dependent;
    *t = gs_small_new(work, d, root->h.n, root->x.parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    const gs_small clear = gs_block(t, 0, 0, d, r), x = gs_block(&root->x, 0, r, r, d);
    for (int i = 0; i < d; i++) gs_set(t, i, r + i, gs_complex(1, 0));
    return gs_product_of(work, &clear, &x, &root->y, (gs_how){.adjoint_a = true, .subtract = true});
}

gs_status gs_choose_remainders(gs_workspace *work, const gs_root *root, bool may_probe,
                               gs_remainders *out) {
    *out = (gs_remainders){0};
    GS_TRY(find_t(work, root, &out->t));
    const gs_small all = out->t;
    if (!may_probe || all.rows <= PROBES) return GS_OK;
    out->t = gs_small_new(work, PROBES, all.cols, all.parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < all.rows; i++)
        gs_scale_row(work, &all, i, gs_complex(1 / gs_row_norm(work, &all, i, root->h.norm), 0));
    return gs_draw_probes(work, &all, &out->t, &out->gain);
}

void gs_unpivot(const gs_hermitian *h, const gs_small *from, const gs_small *to) {
    for (int i = 0; i < from->rows; i++)
        for (int j = 0; j < h->n; j++) gs_set(to, i, h->index[j], gs_at(from, i, j));
}

/* Fills `cross` with Y^H A, and `rest` from column r on with Y^H Y. Returns Y's largest norm before
   centring. The means of this pass replace the summary's, which are not precise enough for W. */
static double read_answer(const gs_summary *answer, gs_hermitian *h, const gs_small *cross,
                          const gs_small *rest) {
    const int d = cross->rows, r = cross->cols, parts = cross->parts, made = answer->lead / parts;
    double largest = 0;
    for (int i = 0; i < d; i++) {
        for (int j = 0; j < r; j++)
            gs_set(cross, i, j, gs_conj(gs_gram_entry(answer, NULL, made + h->index[j], i)));
        for (int j = 0; j < i; j++) gs_set(rest, i, r + j, gs_gram_entry(answer, NULL, i, j));
        const dd square = gs_column_square(answer, i);
        double mean = 0;
        for (int c = i * parts; c < (i + 1) * parts; c++)
            mean = hypot(mean, answer->hi[answer->means + c]);
        gs_set(rest, i, r + i, gs_real(square));
        largest = fmax(largest, hypot(sqrt(fmax(square.hi, 0)), mean * sqrt(answer->weight[0])));
    }
    for (int c = 0; answer->centered && c < h->n * parts; c++)
        gs_set_word_pair(&h->mean, c % parts * h->mean.plane + c / parts,
                         gs_summary_at(answer, answer->means + answer->lead + c));
    return largest;
}

/* Y still has a small part in the clear columns' span. `along` becomes its coefficients there, and
   that part is taken out of `gram`, which was Y^H Y. */
static gs_status remove_clear_span(gs_workspace *work, const gs_root *root, const gs_small *cross,
                                   const gs_small *gram, gs_small *along) {
    *along = gs_small_new(work, cross->rows, cross->cols, cross->parts, GS_FULL);
    GS_CHECK_MEMORY(work);
    GS_TRY(gs_product_of(work, along, cross, &root->y, (gs_how){.adjoint_b = true}));
    return gs_product_of(work, gram, along, along,
                         (gs_how){GS_FULL, .adjoint_b = true, .subtract = true});
}

/* Drops every near-dependent column, if nothing is left of the probes. */
static gs_status drop_all(gs_workspace *work, const gs_small *cross, const gs_small *rest,
                          double gain, gs_root *root) {
    const gs_small gram = gs_block(rest, 0, root->x.rows, PROBES, PROBES);
    gs_small along;
    GS_TRY(remove_clear_span(work, root, cross, &gram, &along));
    double left = 0, along_norm = 0;
    for (int i = 0; i < PROBES; i++) {
        left += gs_at(&gram, i, i).re.hi;
        along_norm = hypot(along_norm, gs_row_norm(work, &along, i, NULL));
    }
    root->tolerance = gs_rank_tolerance(DOUBLE_DOUBLE_NOISE);
    if (!(gain * sqrt(fmax(left, 0)) <= root->tolerance) ||
        !gs_thin_pass_may_drop(root->worst_error, gain * along_norm))
        return GS_DECLINED;
    root->near_dependent = 0;
    root->had_thin_pass = true;
    return gs_measure_cond(work, root);
}

/* `cross` is Y^H A on the clear columns. `rest` is t on those, and then Y^H Y. */
static gs_status settle(gs_workspace *work, const gs_small *t, gs_small cross, gs_small rest,
                        double y_norm, gs_purpose purpose, gs_root *root) {
    gs_hermitian *h = &root->h;
    const int r = root->x.rows, d = t->rows;
    gs_small along, whole = gs_small_rows(&root->x, 0, h->most_rank);
    gs_add_low_words(work, &whole);
    GS_CHECK_MEMORY(work);

    const gs_small clear = gs_block(&rest, 0, 0, d, r), gram = gs_block(&rest, 0, r, d, d);
    const gs_small x = gs_block(&whole, 0, 0, r, r), x_near = gs_block(&whole, 0, r, r, d);
    GS_TRY(remove_clear_span(work, root, &cross, &gram, &along));
    GS_TRY(gs_product_of(work, &clear, &along, &root->y, (gs_how){.subtract = true}));
    GS_TRY(
        gs_product_of(work, &x_near, &x, &clear,
                      (gs_how){GS_SLICED, .adjoint_b = true, .subtract = true, .overwrite = true}));
    gs_thin_norms norms = {.y = y_norm, .t = 1};
    double unit_along = 0;
    for (int i = 0; i < d; i++) {
        const double along_norm = gs_row_norm(work, &along, i, NULL);
        const double t_norm = gs_row_norm(work, t, i, h->norm);
        norms.along = fmax(norms.along, along_norm);
        norms.t = fmax(norms.t, t_norm);
        unit_along = fmax(unit_along, along_norm / t_norm);
    }

    gs_factors factors = {gs_small_rows(&whole, 0, r), root->y, d};
    root->tolerance = gs_rank_tolerance(DOUBLE_DOUBLE_NOISE);
    const gs_status status =
        gs_resume_cholesky(work, h, root->tolerance, purpose != GS_FOR_RANK, &rest, &factors);
    GS_TRY(status == GS_RANK_DEFICIENT ? GS_NEEDS_PRECISION : status);
    GS_TRY(gs_adopt_factors(work, &factors, root));
    const double inverse_norm = factors.x.rows > r ? root->condition.inverse_norm : 0;
    const double error = gs_thin_pass_error(root->gram_error, norms, inverse_norm);
    if (!(gs_thin_pass_error(root->worst_error, norms, inverse_norm) <= VISIBLE_ERROR) ||
        (factors.left && !gs_thin_pass_may_drop(root->worst_error, unit_along)) ||
        (purpose != GS_FOR_RANK && !(error <= gs_spare_error(h->summary->type, h->n) / 4)))
        return GS_NEEDS_PRECISION;
    if (factors.x.rows > r) root->pivoting = GS_BY_ANGLE;
    root->gram_error += error;
    root->near_dependent = 0;
    root->had_thin_pass = true;
    return gs_measure_cond(work, root);
}

gs_status gs_settle_by_thin_pass(gs_workspace *work, const gs_remainders *remainders,
                                 const gs_summary *answer, gs_purpose purpose, gs_root *root) {
    const gs_small *t = &remainders->t;
    const gs_small cross = gs_small_new(work, t->rows, root->x.rows, t->parts, GS_FULL);
    const gs_small rest = gs_small_new(work, t->rows, root->h.n, t->parts, GS_FULL);
    GS_CHECK_MEMORY(work);
    gs_copy(work, &rest, t);
    const double y_norm = read_answer(answer, &root->h, &cross, &rest);
    return remainders->gain ? drop_all(work, &cross, &rest, remainders->gain, root)
                            : settle(work, t, cross, rest, y_norm, purpose, root);
}

gs_status gs_settle_by_summary(gs_workspace *work, gs_purpose purpose, gs_root *root) {
    const gs_hermitian *h = &root->h;
    const int r = root->x.rows, d = root->near_dependent, n = h->n, parts = root->x.parts;
    gs_small t;
    const gs_small unpivoted = gs_small_new(work, d, n, parts, GS_PLAIN);
    const gs_small image = gs_small_new(work, d, n, parts, GS_FULL);
    const gs_small cross = gs_small_new(work, d, r, parts, GS_FULL);
    const gs_small rest = gs_small_new(work, d, n, parts, GS_FULL);
    GS_TRY(find_t(work, root, &t));
    gs_unpivot(h, &t, &unpivoted);
    GS_TRY(gs_times_gram(work, h, &unpivoted, GS_FULL, &image));
    for (int i = 0; i < d; i++)
        for (int j = 0; j < r; j++) gs_set(&cross, i, j, gs_at(&image, i, h->index[j]));
    gs_copy(work, &rest, &t);
    const gs_small gram = gs_block(&rest, 0, r, d, d);
    GS_TRY(gs_product_of(work, &gram, &image, &unpivoted,
                         (gs_how){GS_FULL, .adjoint_b = true, .overwrite = true}));
    root->gram_error = root->worst_error = gs_cholesky_error(root->precision, root->condition);
    return settle(work, &t, cross, rest, 0, purpose, root);
}
