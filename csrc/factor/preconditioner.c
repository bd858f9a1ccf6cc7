#include "factor/preconditioner.h"

#include "dense/loops.h"
#include "dense/norms.h"
#include "dense/product.h"
#include "factor/product_growth.h"
#include "factor/results.h"
#include "factor/row_growth.h"
#include "factor/tall_factor.h"
#include "kernels/slices.h"
#include "passes/summary.h"

/* Speed only: the columns that one task solves for. */
enum { STRIP = 3 * GS_PAD };

/* Between T as the kernel has it, and its adjoint as a small matrix. The real form of a complex
   entry of that is [re -im; im re]. */
typedef struct {
    const gs_workspace *work;
    const gs_preconditioner *kernel;
    const gs_small *adjoint;
} triangle;

/* For a solve, the small matrix is the adjoint of R. */
static void write_t(void *job, int first, int end) {
    const triangle *self = job;
    const gs_preconditioner_form form = self->kernel->form;
    const int parts = self->adjoint->parts;
    double *t = self->kernel->t;
    for (int k = first; k < end; k++) {
        const double norm = gs_row_norm(self->work, self->adjoint, k, NULL);
        const double rounder = form == GS_SLICED_T ? gs_slice_rounder(norm * norm) : 0;
        for (int i = 0; i <= k; i++) {
            const gs_scalar z = gs_at(self->adjoint, k, i);
            double re = (z.re.hi + rounder) - rounder, im = (z.im.hi + rounder) - rounder;
            if (form == GS_SOLVED_T) re = i == k ? 1 / re : -re, im = -im;
            for (int part = 0; part < parts; part++)
                t[gs_triangle_index(i * parts + part, k * parts + part)] = re;
            if (parts == 2 && i < k)
                t[gs_triangle_index(2 * i, 2 * k + 1)] =
                    -(t[gs_triangle_index(2 * i + 1, 2 * k)] = im);
        }
    }
}

static void read_t(void *job, int first, int end) {
    const triangle *self = job;
    const gs_small *out = self->adjoint;
    for (int k = first; k < end; k++)
        for (int part = 0; part < out->parts; part++)
            for (int i = 0; i <= k; i++)
                out->hi[k * out->ld + part * out->plane + i] =
                    self->kernel->t[gs_triangle_index(i * out->parts + part, k * out->parts)];
}

/* A new matrix. With one part, it is the real form. Y's columns are divided by
   2^exponent, unless that is NULL. */
static gs_status adjoint_of_t(gs_workspace *work, const gs_basis *basis, const int *exponent,
                              int parts, gs_small *out) {
    const int n = basis->kernel.n / parts;
    *out = gs_small_new(work, n, n, parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_for_rows(work, out, GS_SCALAR_MADDS / 2, read_t, &(triangle){work, &basis->kernel, out});
    for (int k = 0; exponent && k < n; k++)
        gs_scale_row(work, out, k, gs_complex(ldexp(1, -exponent[k * basis->root->h.n / n]), 0));
    return GS_OK;
}

/* For Z = w^H, whose column k is then multiplied by sigma[k] times `unit`. Rows of A are measured
   in the job's own column scales. */
static gs_status find_row_growth(gs_workspace *work, const gs_basis *basis, const int *exponent,
                                 const gs_small *w, const double *sigma, double unit, bool apart,
                                 double *growth) {
    const int n = basis->kernel.n, complex = w->parts == 2;
    const gs_small c = gs_small_new(work, n, n, 1, GS_PLAIN);
    double *weight = GS_ARRAY(work, double, n);
    gs_small t;
    GS_TRY(adjoint_of_t(work, basis, exponent, 1, &t));
    for (int j = 0; j < n; j++) weight[j] = 1 / basis->root->h.size[j >> complex];
    gs_scale_columns(work, &t, &t, weight, 1, false);
    for (int k = 0; k < n; k++)
        for (int j = 0; j < n; j++) {
            const int part = complex & (j + k);
            c.hi[k * c.ld + j] = w->hi[(k >> complex) * w->ld + part * w->plane + (j >> complex)] *
                                 sigma[k >> complex] * (part & k ? -unit : unit);
        }
    GS_TRY(gs_estimate_row_growth(work, &t, &c, apart, growth));
    gs_small_free(work, &t);
    gs_small_free(work, &c);
    return GS_OK;
}

static gs_status factor_fully(gs_workspace *work, gs_cholesky_rules rules, gs_root *root) {
    const gs_status status = gs_root_by_rules(work, rules, root);
    return status == GS_RANK_DEFICIENT || (!status && root->x.rows < root->h.n) ? GS_NEEDS_PRECISION
                                                                                : status;
}

gs_status gs_choose_basis(gs_workspace *work, gs_goal goal, bool sampled, gs_root *root,
                          gs_basis *basis) {
    const gs_hermitian *h = &root->h;
    const gs_summary *summary = h->summary;
    const int parts = summary->type.parts, n = summary->lead;
    GS_TRY(factor_fully(work,
                        (gs_cholesky_rules){goal == GS_QR ? GS_IN_ORDER : GS_BY_SCALE,
                                            sampled ? GS_FULL : GS_PLAIN,
                                            .tolerance = gs_preconditioner_tolerance(summary)},
                        root));
    if (!gs_suits_preconditioner(summary, root->condition, h->top - ilogb(h->range) - 1, h->top))
        return GS_NEEDS_PRECISION;
    gs_summary_forget_gram(summary);
    const gs_preconditioner kernel = {
        n,
        goal == GS_QR          ? GS_SOLVED_T
        : summary->type.single ? GS_WIDE_T
                               : GS_SLICED_T,
        GS_ARRAY(work, double, n),
        GS_ARRAY(work, double, n),
        GS_ARRAY(work, int, n),
        GS_ARRAY(work, double, gs_triangle_index(0, gs_round_up(n, GS_PAD)))};
    GS_CHECK_MEMORY(work);
    *basis = (gs_basis){kernel, root, 0, sampled};
    for (int k = 0; k < h->n; k++) {
        basis->growth = fmax(basis->growth, gs_growth_of(work, h, &root->y, k));
        for (int part = 0, j = h->index[k]; part < parts; part++) {
            kernel.place[j * parts + part] = k * parts + part;
            kernel.scale[j * parts + part] = ldexp(1, -h->exponent[k]);
            if (summary->centered)
                kernel.shift[j * parts + part] = h->mean.hi[part * h->mean.plane + j];
        }
    }
    if (goal == GS_QR) gs_set_adjoint(work, &root->y, &root->x);
    gs_for_rows(work, &root->y, GS_SCALAR_MADDS, write_t, &(triangle){work, &kernel, &root->y});
    /* The growth over all directions does not depend on V, so a lost cause shows before the pass.
     */
    double all = 0;
    if (goal == GS_SVD && !sampled) {
        gs_set_adjoint(work, &root->y, &root->x);
        GS_TRY(find_row_growth(work, basis, NULL, &root->y, h->size, 1, false, &all));
    }
    gs_small_free(work, &root->y);
    root->y = (gs_small){0};
    if (goal == GS_SVD) gs_free_factors(work, root);
    return gs_rows_survive(h->n, all, USUAL_WORST_SHARE * all) ? GS_OK : GS_NEEDS_PRECISION;
}

gs_status gs_judge_basis(gs_workspace *work, const gs_basis *basis, const gs_summary *of_y,
                         double slack, gs_root *y_root) {
    double offset = 0; /* the squared norm of what centring took from Y */
    for (int j = 0; j < of_y->lead; j++) {
        if (!(gs_summary_square(of_y, j).hi <= MAX_Y_SQUARE)) return GS_NEEDS_PRECISION;
        offset += of_y->weight[0] * of_y->hi[of_y->means + j] * of_y->hi[of_y->means + j];
    }
    const bool solved = basis->kernel.form == GS_SOLVED_T;
    const bool plain = slack > 1 || of_y->type.single || (solved && !basis->sampled);
    *y_root = (gs_root){0};
    GS_TRY(gs_read_summary(work, of_y, NULL, NULL, &y_root->h));
    const double spare = gs_spare_error(of_y->type, y_root->h.n);
    GS_TRY(factor_fully(work,
                        (gs_cholesky_rules){GS_IN_ORDER, plain ? GS_PLAIN : GS_SLICED,
                                            .tolerance = gs_clear_direction(of_y->noise, spare)},
                        y_root));
    gs_summary_forget_gram(of_y);
    y_root->gram_error = gs_preconditioned_error(
        of_y, &(gs_preconditioned_facts){basis->root->condition, y_root->condition, y_root->h.range,
                                         offset, basis->growth, solved, plain && slack == 1});
    return y_root->gram_error <= slack * spare ? GS_OK : GS_NEEDS_PRECISION;
}

typedef struct {
    gs_workspace *work;
    const gs_small *lower, *x;
    const double *zeros; /* the low words of any row of `lower` */
} substitution;

/* Some columns of the lower triangle x become those of lower^-1 x, in double-double. */
static gs_status substitute(void *job, int64_t index, gs_worker *worker) {
    const substitution *self = job;
    const int n = self->x->rows, left = (int)index * STRIP;
    const gs_small x = gs_block(self->x, left, left, n - left, n - left < STRIP ? n - left : STRIP);
    const gs_small lower = gs_block(self->lower, left, left, x.rows, x.rows);
    for (int k = 0; k < x.rows && !gs_should_stop(worker); k++) {
        const gs_small earlier = gs_small_rows(&x, 0, k);
        gs_weights weights = gs_row_weights(&lower, k);
        weights.lo = self->zeros;
        if (k) gs_add_rows(self->work, &x, k, -1, weights, &earlier);
        gs_scale_row(self->work, &x, k, gs_real(dd_div(dd_of(1), gs_at(&lower, k, k).re)));
    }
    return GS_OK;
}

/* x = C T^-1, which takes the place of C. */
static gs_status divide_by_t(gs_workspace *work, const gs_basis *basis, gs_root *y_root) {
    gs_small *x = &y_root->x, t;
    const int n = x->rows;
    gs_add_low_words(work, x);
    const gs_small adjoint = gs_small_new(work, n, n, x->parts, GS_FULL);
    const double *zeros = GS_ARRAY(work, double, adjoint.ld);
    GS_TRY(adjoint_of_t(work, basis, y_root->h.exponent, x->parts, &t));
    gs_set_adjoint(work, &adjoint, x);
    GS_TRY(gs_run_tasks(work->context, (n + STRIP - 1) / STRIP, 2.0 * n * n * n, 0, substitute,
                        &(substitution){work, &t, &adjoint, zeros}));
    gs_set_adjoint(work, x, &adjoint);
    gs_small_free(work, &adjoint);
    gs_small_free(work, &t);
    return GS_OK;
}

/* x = C R, which takes the place of R. */
static gs_status multiply_by_c(gs_workspace *work, const gs_root *y_root, const gs_small *r) {
    for (int k = 0; k < r->rows; k++)
        gs_scale_row(work, r, k, gs_complex(ldexp(1, y_root->h.exponent[k]), 0));
    return gs_multiply_rows(work, &y_root->x, r, GS_PLAIN);
}

/* The norms and the condition so far were a sample's. These come from the triangular x. */
static gs_status measure_root(gs_workspace *work, gs_root *root) {
    gs_hermitian *h = &root->h;
    const gs_small b = gs_small_new(work, h->n, h->n, root->x.parts, GS_PLAIN);
    double *inverse = GS_ARRAY(work, double, h->n), least = INFINITY;
    GS_CHECK_MEMORY(work);
    gs_add_column_squares(work, &root->x, inverse);
    for (int j = 0; j < h->n; j++) {
        inverse[j] = 1 / (h->norm[j] = sqrt(inverse[j]));
        least = fmin(least, h->norm[j] * h->size[j]);
    }
    h->range = gs_widest_column(h) / least;
    gs_scale_columns(work, &b, &root->x, inverse, 1, false);
    GS_TRY(gs_estimate_norm(work, &root->x, inverse, &root->condition.norm));
    GS_TRY(gs_estimate_solve_norm(work, &b, false, &root->condition.inverse_norm));
    root->cond = fmax(1, root->condition.norm * root->condition.inverse_norm);
    return GS_OK;
}

static gs_status check_rows(gs_workspace *work, const gs_basis *basis, const gs_root *y_root,
                            const gs_spectrum *spectrum, bool *survive) {
    const double unit = ldexp(1, spectrum->exponent - spectrum->h->top);
    double growth[2];
    for (int apart = 0; apart < 2; apart++)
        GS_TRY(find_row_growth(work, basis, y_root->h.exponent, &spectrum->w, spectrum->values,
                               unit, apart, &growth[apart]));
    *survive = gs_rows_survive(spectrum->h->n, growth[0], growth[1]);
    return GS_OK;
}

/* Leaves in `w` the adjoint of Z, or that of W = T Z if U must be made from A. */
static gs_status finish_svd(gs_workspace *work, const gs_outputs *outputs, const gs_basis *basis,
                            const gs_root *y_root, gs_small *w, bool *from_y) {
    gs_root *root = basis->root;
    gs_spectrum spectrum;
    GS_TRY(gs_find_spectrum(work, root, (gs_spectrum_options){.with_w = true}, &spectrum));
    GS_TRY(check_rows(work, basis, y_root, &spectrum, from_y));
    /* A product with A itself would need a more precise mean, and would round weighted rows. */
    if (!*from_y && (outputs->job->center || outputs->job->weighted)) return GS_NEEDS_PRECISION;
    GS_TRY(gs_write_svd(work, outputs, root, &spectrum));
    *w = spectrum.w;
    if (*from_y) return GS_OK;
    gs_small t;
    *w = gs_small_new(work, w->rows, w->cols, w->parts, GS_FULL);
    GS_TRY(adjoint_of_t(work, basis, y_root->h.exponent, w->parts, &t));
    GS_TRY(gs_product_of(work, w, &spectrum.w, &t, (gs_how){.precision = GS_FULL}));
    gs_small_free(work, &spectrum.w);
    gs_small_free(work, &t);
    return GS_OK;
}

gs_status gs_finish_preconditioned(gs_workspace *work, const gs_outputs *outputs,
                                   const gs_basis *basis, gs_root *y_root, bool *from_y) {
    gs_root *root = basis->root;
    const gs_hermitian of_a = root->h;
    const bool qr = outputs->job->goal == GS_QR;
    GS_TRY(qr ? multiply_by_c(work, y_root, &root->x) : divide_by_t(work, basis, y_root));
    if (!qr) root->x = y_root->x;
    gs_small w = root->y = y_root->y;
    root->h.summary = y_root->h.summary;
    root->gram_error = y_root->gram_error;
    if (basis->sampled) GS_TRY(measure_root(work, root));
    *from_y = true;
    if (qr) {
        gs_small_free(work, &y_root->x);
        GS_TRY(gs_write_triangle(work, root, NULL, &outputs->results->r));
        gs_describe_root(root,
                         gs_qr_bound(root->h.summary, root->condition, root->gram_error, true),
                         &outputs->results->info);
    } else {
        GS_TRY(finish_svd(work, outputs, basis, y_root, &w, from_y));
        gs_write_moments(&of_a, outputs->job, outputs->results->mean, outputs->results->scale);
    }
    const gs_root *source = *from_y ? y_root : root;
    return gs_make_product(
        work, &(gs_tall_factor){&source->h, &w, .k = w.rows, .norm = source->condition.norm},
        outputs->product);
}
