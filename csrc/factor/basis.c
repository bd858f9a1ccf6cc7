#include "factor/basis.h"

#include "dense/product.h"
#include "factor/row_growth.h"
#include "factor/tall_factor.h"
#include "kernels/slices.h"
#include "passes/product.h"
#include "passes/summary.h"

/* Rounds y to what the kernel multiplies by, and writes it there. */
static void make_preconditioner(const gs_workspace *work, const gs_root *sample,
                                const gs_preconditioner *out) {
    const gs_small *y = &sample->y;
    for (int k = 0; k < y->rows; k++) {
        out->place[sample->h.index[k]] = k;
        out->scale[sample->h.index[k]] = ldexp(1, -sample->h.exponent[k]);
        const double norm = out->sliced ? gs_row_norm(work, y, k, NULL) : 0;
        const double rounder = out->sliced ? gs_slice_rounder(norm * norm) : 0;
        for (int i = 0; i <= k; i++) {
            const double entry = (gs_at(y, k, i).re.hi + rounder) - rounder;
            gs_set(y, k, i, gs_real(dd_of(out->t[gs_triangle_index(i, k)] = entry)));
        }
    }
}

typedef struct {
    gs_workspace *work;
    const gs_root *sample;
} inversion;

/* A strip of columns of the x that solves y^T x = I, by back substitution. The longest come first.
 */
static gs_status invert_strip(void *job, int64_t index, gs_worker *worker) {
    (void)worker;
    const inversion *self = job;
    const gs_small *y = &self->sample->y;
    const int left = ((y->rows - 1) / GS_PAD - (int)index) * GS_PAD;
    const int right = left + GS_PAD < y->rows ? left + GS_PAD : y->rows;
    const gs_small x = gs_block(&self->sample->x, 0, left, right, right - left);
    for (int k = right - 1; k >= 0; k--) {
        const gs_small x_rest = gs_small_rows(&x, k + 1, right - k - 1),
                       y_rest = gs_small_rows(y, k + 1, x_rest.rows);
        if (k >= left) gs_set(&x, k, k - left, gs_real(dd_of(1)));
        if (x_rest.rows)
            gs_add_rows(self->work, &x, k, -1, gs_adjoint_weights(&y_rest, k), &x_rest);
        gs_scale_row(self->work, &x, k, gs_real(dd_div(dd_of(1), gs_at(y, k, k).re)));
    }
    return GS_OK;
}

static gs_status invert(gs_workspace *work, const gs_root *sample) {
    const int n = sample->y.rows;
    for (int k = 0; k < n; k++)
        if (gs_at(&sample->y, k, k).re.hi == 0) return GS_NEEDS_PRECISION;
    gs_clear(work, &sample->x);
    return gs_run_tasks(work->context, (n + GS_PAD - 1) / GS_PAD, 3.0 * n * n * n, 0, invert_strip,
                        &(inversion){work, sample});
}

static gs_status factor(gs_workspace *work, const gs_summary *summary, gs_cholesky_rules rules,
                        gs_root *root) {
    *root = (gs_root){0};
    GS_TRY(gs_read_summary(work, summary, NULL, NULL, &root->h));
    const gs_status status = gs_root_by_rules(work, rules, root);
    return status == GS_RANK_DEFICIENT || (!status && root->x.rows < summary->lead)
               ? GS_NEEDS_PRECISION
               : status;
}

gs_status gs_choose_basis(gs_workspace *work, const gs_summary *sample, gs_basis *basis) {
    gs_root *root = &basis->sample;
    const gs_hermitian *h = &root->h;
    const int n = sample->lead;
    const double least = fmax(LEAST_BASIS_DIRECTION, gs_clear_direction(sample, VISIBLE_EFFECT, 1));
    const gs_care care = gs_summary_precision(sample) == GS_DOUBLE ? GS_PLAIN : GS_FULL;
    GS_TRY(factor(work, sample, (gs_cholesky_rules){GS_BY_SCALE, care, .tolerance = least}, root));
    gs_add_low_words(work, &root->x);
    gs_add_low_words(work, &root->y);
    /* All that is made from T is magnified as the errors of a Cholesky factor are. */
    root->care = gs_root_care((gs_type){false, 1}, n, root->condition, h->range, true);
    if (!gs_scales_suit_basis(h->top - ilogb(h->range) - 1, h->top)) return GS_NEEDS_PRECISION;

    basis->preconditioner =
        (gs_preconditioner){.n = n,
                            .sliced = !sample->type.single,
                            .scale = GS_ARRAY(work, double, n),
                            .place = GS_ARRAY(work, int, n),
                            .t = GS_ARRAY(work, double, gs_triangle_index(0, root->y.plane))};
    GS_CHECK_MEMORY(work);
    make_preconditioner(work, root, &basis->preconditioner);
    GS_TRY(invert(work, root));
    basis->growth = 0;
    for (int k = 0; k < n; k++)
        basis->growth = fmax(basis->growth, gs_growth_of(work, h, &root->y, k));
    return GS_OK;
}

gs_status gs_judge_basis(gs_workspace *work, const gs_basis *basis, const gs_summary *of_y,
                         double slack, gs_root *y_root, double *effect) {
    double least = INFINITY, most = 0;
    for (int j = 0; j < of_y->lead; j++) {
        const double square = gs_summary_square(of_y, j).hi;
        if (!(square > 0 && square <= MAX_BASIS_SQUARE)) return GS_NEEDS_PRECISION;
        least = fmin(least, square);
        most = fmax(most, square);
    }
    const double spare = gs_spare_error(of_y->type, of_y->lead);
    GS_TRY(factor(
        work, of_y,
        (gs_cholesky_rules){GS_IN_ORDER, GS_PLAIN, .tolerance = gs_clear_direction(of_y, spare, 1)},
        y_root));
    *effect = gs_basis_effect(of_y, y_root->condition, sqrt(most / least), basis->sample.condition,
                              basis->growth);
    return *effect <= slack * spare ? GS_OK : GS_NEEDS_PRECISION;
}

/* x for the scaled columns of Y that its root works with. */
static gs_status scaled_x(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                          gs_small *x) {
    *x = gs_small_new(work, y_root->h.n, y_root->h.n, 1, GS_FULL);
    GS_CHECK_MEMORY(work);
    gs_copy(work, x, &basis->sample.x);
    for (int k = 0; k < x->rows; k++)
        if (y_root->h.exponent[k])
            gs_scale_row(work, x, k, gs_real(dd_of(ldexp(1, y_root->h.exponent[k]))));
    return GS_OK;
}

gs_status gs_leave_basis(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                         gs_summary **of_a) {
    const gs_summary *of_y = y_root->h.summary;
    const int n = of_y->lead;
    gs_small x;
    const gs_small gram = gs_small_new(work, n, n, 1, GS_FULL),
                   half = gs_small_new(work, n, n, 1, GS_FULL);
    GS_TRY(scaled_x(work, basis, y_root, &x));
    gs_read_gram(work, &y_root->h, NULL, &gram);
    gs_reflect_lower(work, &gram, 1);
    GS_TRY(gs_product_of(work, &half, &gram, &x, (gs_how){.care = basis->sample.care}));
    GS_TRY(gs_product_of(
        work, &gram, &x, &half,
        (gs_how){basis->sample.care, .adjoint_a = true, .overwrite = true, .lower = true}));
    *of_a = gs_summarize_gram(work, of_y, &gram, basis->sample.h.index, basis->sample.h.exponent);
    return *of_a ? GS_OK : GS_NO_MEMORY;
}

/* Rows of w and z are columns of W and Z. Rows of A are measured in A's own column scales. */
static gs_status check_rows(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                            const gs_small *w, const gs_small *z, bool *survive) {
    const gs_hermitian *h = &basis->sample.h;
    const int n = h->n;
    const gs_small t = gs_small_new(work, n, n, 1, GS_PLAIN),
                   c = gs_small_new(work, n, n, 1, GS_PLAIN);
    double *weight = gs_take(work, (size_t)n, sizeof(double));
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < n; j++) weight[j] = 1 / h->size[j];
    for (int k = 0; k < n; k++) {
        const double sigma = 1 / gs_row_norm(work, w, k, weight),
                     scale = ldexp(1, -y_root->h.exponent[k]);
        for (ptrdiff_t j = 0, at = k * t.ld; j < n; j++, at++) {
            t.hi[at] = basis->sample.y.hi[at] * weight[j] * scale;
            c.hi[at] = z->hi[at] * sigma;
        }
    }
    gs_row_growth growth;
    GS_TRY(gs_estimate_row_growth(work, &t, &c, &growth));
    *survive = gs_rows_survive_basis(n, growth.all, growth.one);
    return GS_OK;
}

gs_status gs_enter_basis(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                         const gs_product *from_a, bool by_rows, gs_product **from_y) {
    const gs_hermitian *h = &basis->sample.h;
    const int n = h->n;
    if (from_a->shape.depth != n || from_a->shape.width != n || from_a->polish) return GS_OK;
    gs_small x;
    const gs_small w = gs_small_new(work, n, n, 1, GS_FULL),
                   z = gs_small_new(work, n, n, 1, GS_FULL);
    GS_TRY(scaled_x(work, basis, y_root, &x));
    for (int i = 0; i < n; i++) {
        const double scale = ldexp(1, h->exponent[i] - from_a->exponent[h->index[i]]);
        for (int j = 0; j < n; j++)
            gs_set(&w, j, i, gs_real(dd_scale(gs_product_at(from_a, h->index[i], j), scale)));
    }
    GS_TRY(gs_product_of(work, &z, &w, &x, (gs_how){basis->sample.care, .adjoint_b = true}));
    bool survive = true;
    if (by_rows) GS_TRY(check_rows(work, basis, y_root, &w, &z, &survive));
    return survive ? gs_make_product(
                         work, &(gs_recipe){&y_root->h, &z, .k = n, .norm = y_root->condition.norm},
                         from_y)
                   : GS_OK;
}
