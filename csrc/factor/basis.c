#include "factor/basis.h"

#include "factor/row_growth.h"
#include "factor/tall_factor.h"
#include "passes/slices.h"
#include "passes/summary.h"

/* Rounds y to what the kernel multiplies by, and writes it there. Row k of y is the first with an
   entry in the k-th pivot's column. */
static void make_preconditioner(const gs_root *sample, const gs_preconditioner *out, int *pivot) {
    const gs_small *y = &sample->y;
    for (int j = 0; j < y->cols; j++) {
        while (gs_at(y, out->place[j], j).re.hi == 0) out->place[j]++;
        pivot[out->place[j]] = j;
        out->scale[j] = ldexp(1, -sample->h.exponent[j]);
    }
    for (int k = 0; k < y->rows; k++) {
        const double norm = out->sliced ? gs_row_norm(y, k, NULL) : 0;
        const double rounder = out->sliced ? gs_slice_rounder(norm * norm) : 0;
        for (int i = 0; i <= k; i++) {
            const double entry = (gs_at(y, k, pivot[i]).re.hi + rounder) - rounder;
            gs_set(y, k, pivot[i], gs_real(dd_of(out->t[gs_triangle_index(i, k)] = entry)));
        }
    }
}

/* Solves y^T x = I by back substitution. */
static gs_status invert(gs_workspace *work, const gs_root *sample, const int *pivot) {
    const gs_small *x = &sample->x, *y = &sample->y;
    gs_clear(x);
    for (int k = x->rows - 1; k >= 0; k--) {
        const int j = pivot[k], later = x->rows - k - 1;
        const dd diagonal = gs_at(y, k, j).re;
        if (diagonal.hi == 0) return GS_NEEDS_PRECISION;
        const gs_small x_rest = gs_small_rows(x, k + 1, later),
                       y_rest = gs_small_rows(y, k + 1, later);
        gs_set(x, k, j, gs_real(dd_of(1)));
        if (later) gs_add_rows(work, x, k, -1, gs_adjoint_weights(&y_rest, j), &x_rest);
        gs_scale_row(work, x, k, gs_real(dd_div(dd_of(1), diagonal)));
        GS_CHECK_INTERRUPT(work);
    }
    return GS_OK;
}

gs_status gs_choose_basis(gs_workspace *work, const gs_summary *sample, gs_basis *basis) {
    gs_root *root = &basis->sample;
    const gs_hermitian *h = &root->h;
    const int n = sample->lead;
    int dependent;
    const gs_status status =
        gs_root_in_order(work, sample, GS_BY_SCALE, LEAST_BASIS_DIRECTION, false, root, &dependent);
    GS_TRY(status == GS_RANK_DEFICIENT ? GS_NEEDS_PRECISION : status);
    if (root->x.rows < n || !gs_scales_suit_basis(h->bottom, h->top)) return GS_NEEDS_PRECISION;

    const size_t padded = (size_t)root->y.plane;
    basis->preconditioner = (gs_preconditioner){
        .n = n,
        .sliced = !sample->type.single,
        .scale = gs_take(&work->arena, padded, sizeof(double)),
        .place = gs_take(&work->arena, padded, sizeof(int)),
        .t = gs_take(&work->arena, (size_t)gs_triangle_index(0, root->y.plane), sizeof(double))};
    int *pivot = gs_take(&work->arena, padded, sizeof(int));
    GS_CHECK_MEMORY(work);
    make_preconditioner(root, &basis->preconditioner, pivot);
    GS_TRY(invert(work, root, pivot));
    basis->growth = 0;
    for (int k = 0; k < n; k++) basis->growth = fmax(basis->growth, gs_growth_of(h, &root->y, k));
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
    int dependent;
    const gs_status status = gs_root_in_order(work, of_y, GS_IN_ORDER, gs_clear_direction(of_y),
                                              true, y_root, &dependent);
    GS_TRY(status == GS_RANK_DEFICIENT ? GS_NEEDS_PRECISION : status);
    *effect = gs_basis_effect(of_y, y_root->condition, sqrt(most / least), basis->sample.condition,
                              basis->growth);
    return *effect <= slack * gs_spare_error(of_y->type) ? GS_OK : GS_NEEDS_PRECISION;
}

/* x for the scaled columns of Y that its root works with. */
static gs_status scaled_x(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                          gs_small *x) {
    *x = gs_small_new(work, y_root->h.n, y_root->h.n, 1);
    GS_CHECK_MEMORY(work);
    for (int k = 0; k < x->rows; k++) {
        gs_copy_row(x, k, &basis->sample.x, k);
        gs_scale_row(work, x, k, gs_real(dd_of(ldexp(1, y_root->h.exponent[k]))));
    }
    return GS_OK;
}

gs_status gs_leave_basis(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                         gs_summary **of_a) {
    const gs_summary *of_y = y_root->h.summary;
    const int n = of_y->lead;
    gs_small x;
    const gs_small adjoint = gs_small_new(work, n, n, 1), half = gs_small_new(work, n, n, 1);
    GS_TRY(scaled_x(work, basis, y_root, &x));
    gs_set_adjoint(&adjoint, &x);
    GS_TRY(gs_add_product(work, &half, 1, &y_root->h.gram, &x));
    gs_clear(&x);
    GS_TRY(gs_add_product(work, &x, 1, &adjoint, &half));

    gs_summary *summary = *of_a = gs_summary_new(n, n, of_y->type, false);
    if (!summary) return GS_NO_MEMORY;
    summary->rows = of_y->rows;
    summary->noise = gs_gram_noise(GS_DOUBLE_DOUBLE, of_y->type);
    for (int i = 0; i < n; i++) {
        summary->exponent[i] = basis->sample.h.exponent[i];
        for (int j = 0; j <= i; j++)
            gs_summary_set(summary, i * summary->ld + j, gs_at(&x, i, j).re);
    }
    return GS_OK;
}

/* Rows of w and z are columns of W and Z. Rows of A are measured in A's own column scales. */
static gs_status check_rows(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                            const gs_small *w, const gs_small *z, bool *survive) {
    const gs_hermitian *h = &basis->sample.h;
    const int n = h->n;
    const gs_small t = gs_small_new(work, n, n, 1), c = gs_small_new(work, n, n, 1);
    double *weight = gs_take(&work->arena, (size_t)n, sizeof(double));
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < n; j++) weight[j] = ldexp(1, h->top - h->exponent[j]);
    for (int k = 0; k < n; k++) {
        const double sigma = 1 / gs_row_norm(w, k, weight),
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
                         const gs_product *from_a, gs_product **from_y) {
    const int n = from_a->n;
    gs_small x;
    const gs_small w = gs_small_new(work, n, n, 1), z = gs_small_new(work, n, n, 1);
    const gs_small adjoint = gs_small_new(work, n, n, 1);
    GS_TRY(scaled_x(work, basis, y_root, &x));
    for (int i = 0; i < n; i++) {
        const double scale = ldexp(1, basis->sample.h.exponent[i] - from_a->exponent[i]);
        for (int j = 0; j < n; j++)
            gs_set(&w, j, i,
                   gs_real(dd_scale((dd){from_a->hi[i * n + j], from_a->lo[i * n + j]}, scale)));
    }
    gs_set_adjoint(&adjoint, &x);
    GS_TRY(gs_add_product(work, &z, 1, &w, &adjoint));
    bool survive;
    GS_TRY(check_rows(work, basis, y_root, &w, &z, &survive));
    return survive ? gs_make_product(work, y_root, &z, NULL, n, NULL, from_y) : GS_OK;
}
