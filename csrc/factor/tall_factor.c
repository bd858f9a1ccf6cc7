#include "factor/tall_factor.h"

#include <float.h>

#include "factor/householder.h"
#include "passes/panel.h"

/* No double holds the reciprocal of a subnormal norm, so then every column is scaled that much
   less, and W that much more. Columns must stay alike in size for the sake of the slices. */
static int choose_exponents(const gs_hermitian *h, gs_product *product) {
    int bias = 0;
    for (int j = 0; j < h->n; j++)
        if (h->exponent[j] + bias < DBL_MIN_EXP) bias = DBL_MIN_EXP - h->exponent[j];
    for (int c = 0; c < product->n; c++)
        product->exponent[c] = h->exponent[c / product->type.parts] + bias;
    return bias;
}

/* Writes the real matrix that multiplies interleaved complex numbers by conj(z). */
static void embed(gs_product *product, int i, int j, gs_scalar z, double scale) {
    const int parts = product->type.parts;
    const dd block[2][2] = {{z.re, dd_neg(z.im)}, {z.im, z.re}};
    for (int r = 0; r < parts; r++)
        for (int c = 0; c < parts; c++) {
            const ptrdiff_t at = (ptrdiff_t)(i * parts + r) * product->k + j * parts + c;
            product->hi[at] = block[r][c].hi * scale;
            product->lo[at] = block[r][c].lo * scale;
        }
}

/* A vector that is zero below the first rows, and orthogonal to those rows of U, is orthogonal to
   all of U. So new directions need no pass over A. */
static gs_status find_new_directions(gs_workspace *work, const gs_hermitian *h, const gs_small *w,
                                     const gs_matrix *head, gs_small *directions) {
    const int count = (int)head->rows, parts = w->parts;
    const gs_small rows = gs_small_new(work, count, h->n, parts);
    const gs_small columns = gs_small_new(work, h->n, w->rows, parts);
    const gs_small top = gs_small_new(work, count, w->rows, parts);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < count; i++)
        for (int part = 0; part < head->parts; part++)
            for (int j = 0; j < h->n; j++)
                rows.hi[i * rows.ld + part * rows.plane + j] =
                    ldexp(gs_get(head, i, j, part), -h->exponent[j]);
    gs_set_adjoint(&columns, w);
    GS_TRY(gs_add_product(work, &top, 1, &rows, &columns));
    return gs_left_null_space(work, &top, directions);
}

double gs_growth_of(const gs_hermitian *h, const gs_small *w, int row) {
    const double norm = gs_row_norm(w, row, h->norm);
    double sum = 0;
    for (int j = 0; j < h->n; j++) sum += sqrt(gs_abs2(gs_at(w, row, j))) * h->norm[j];
    return norm * gs_flat_column_factor(h->n, sum / norm);
}

static void choose_arithmetic(const gs_root *root, double growth, gs_product *product) {
    product->arithmetic = gs_choose_arithmetic(product->type, product->n, root->condition, growth);
    for (int c = 0; c < product->n; c++)
        if (product->type.single && product->arithmetic == GS_WORKING &&
            !gs_scale_folds(product->exponent[c], true))
            product->arithmetic = GS_WIDE;
    product->polish = gs_needs_polish(root->h.summary, root->condition);
}

gs_status gs_make_product(gs_workspace *work, const gs_root *root, const gs_small *w,
                          const int *source, int k, const gs_matrix *head, gs_product **out) {
    const gs_hermitian *h = &root->h;
    const gs_summary *summary = h->summary;
    const int parts = w->parts;
    if (summary->centered ||
        (head && (head->rows != root->count || head->cols != h->n || head->parts > parts)))
        return GS_BAD_ARGUMENT;
    gs_small directions = {0};
    if (k > w->rows) GS_TRY(find_new_directions(work, h, w, head, &directions));
    gs_product *product = gs_product_new(h->n * parts, k * parts, directions.cols, summary->type);
    if (!(*out = product)) return GS_NO_MEMORY;

    const double scale = ldexp(1, choose_exponents(h, product));
    double growth = 0;
    for (int j = 0, used = 0; j < k; j++) {
        const int row = source ? source[j] : j < w->rows ? j : -1;
        if (row >= 0) {
            growth = fmax(growth, gs_growth_of(h, w, row));
            for (int i = 0; i < h->n; i++) embed(product, i, j, gs_at(w, row, i), scale);
            continue;
        }
        for (int i = 0; i < directions.cols; i++) {
            const gs_scalar z = gs_at(&directions, used, i);
            double *entry = product->head + (ptrdiff_t)i * product->k + j * parts;
            entry[0] = z.re.hi;
            if (parts == 2) entry[1] = -z.im.hi;
        }
        used++;
    }
    choose_arithmetic(root, growth, product);
    return GS_OK;
}
