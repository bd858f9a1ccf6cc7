#include "factor/tall_factor.h"

#include <float.h>

#include "dense/loops.h"
#include "dense/null_space.h"
#include "factor/deflation.h"
#include "factor/product_growth.h"
#include "factor/results.h"
#include "passes/panel.h"
#include "passes/product.h"
#include "policy.h"

static int source_of(const gs_tall_factor *factor, int j) {
    return factor->source ? factor->source[j] : j < factor->w->rows ? j : -1;
}

/* No double holds the reciprocal of a subnormal norm, so then every column is scaled that much
   less, and W that much more. Columns must stay alike in size for the sake of the slices. */
static int choose_exponents(const gs_hermitian *h, gs_product *product) {
    const int parts = product->shape.type.parts;
    int bias = 0;
    for (int j = 0; j < h->n; j++)
        if (h->exponent[j] + bias < DBL_MIN_EXP) bias = DBL_MIN_EXP - h->exponent[j];
    for (int j = 0; j < h->n; j++)
        for (int c = h->index[j] * parts; c < (h->index[j] + 1) * parts; c++) {
            product->exponent[c] = h->exponent[j] + bias;
            product->shift[c] = bias ? ldexp(h->shift[c], -bias) : h->shift[c];
        }
    return bias;
}

typedef struct {
    const gs_workspace *work;
    const gs_tall_factor *factor;
    gs_product *product;
    const int *position; /* in w, of each row of W */
    const double *numbers;
    double scale;
} making;

static void for_columns(const making *self, int step, double entry_madds, gs_loop *loop) {
    const gs_product_shape shape = self->product->shape;
    gs_for(self->work->context, shape.width / shape.type.parts, step,
           entry_madds * shape.depth * shape.width, loop, (void *)self);
}

static void copy_w(void *job, int first, int end) {
    const making *self = job;
    const gs_small *w = self->factor->w;
    for (; first < end; first += GS_PAD)
        for (int i = 0; i < self->product->shape.depth / w->parts; i++)
            for (int j = first; self->position[i] < w->cols && j < first + GS_PAD && j < end; j++) {
                const int row = source_of(self->factor, j);
                if (row < 0) continue;
                const gs_scalar z = gs_at(w, row, self->position[i]);
                gs_embed(self->product, i, j, dd_scale(z.re, self->scale),
                         dd_scale(z.im, self->scale));
            }
}

/* `made` columns of the result come from w. With `every`, W has a row for each column of A. */
static gs_status fill(gs_workspace *work, const gs_tall_factor *factor, int made, int head_rows,
                      bool every, gs_product **out) {
    const gs_hermitian *h = factor->h;
    const gs_small *w = factor->w;
    const int parts = h->summary->type.parts, depth = every ? h->n : w->cols;
    int *position = GS_ARRAY(work, int, h->n);
    GS_CHECK_MEMORY(work);
    gs_trim(work);
    gs_product *product = *out = gs_product_new(
        work->context, (gs_product_shape){h->n * parts, factor->k * parts, depth * parts,
                                          made * parts, head_rows, h->summary->type});
    if (!product) return GS_NO_MEMORY;
    const double scale = ldexp(1, choose_exponents(h, product));
    for (int j = 0; j < h->n; j++) position[h->index[j]] = j;
    for (int column = 0, i = 0; column < h->n; column++) {
        if (position[column] >= depth) continue;
        for (int part = 0; part < parts; part++)
            product->column[i * parts + part] = column * parts + part;
        position[i++] = position[column];
    }
    for_columns(&(making){work, factor, product, position, .scale = scale}, GS_PAD, GS_SCALAR_MADDS,
                copy_w);
    return GS_OK;
}

/* What the shift leaves of the mean comes in through the constant, which is about the size of the
   other entries of a row. */
static int power_of_constant(const gs_hermitian *h) { return -ilogb(sqrt(h->summary->weight[0])); }

static void remove_mean(void *job, int first, int end) {
    gs_product *product = ((const making *)job)->product;
    const gs_hermitian *h = ((const making *)job)->factor->h;
    const gs_product_shape shape = product->shape;
    const int parts = shape.type.parts, power = power_of_constant(h);
    for (int i = 0; i < shape.depth; i++) {
        const int c = product->column[i];
        const dd mean = gs_word_pair(&h->mean, c % parts * h->mean.plane + c / parts);
        const dd left = dd_ldexp(dd_sub(dd_of(h->shift[c]), mean), -power);
        for (int j = first * parts; left.hi != 0 && j < end * parts; j++)
            gs_product_set(product, shape.depth, j,
                           dd_add(gs_product_at(product, shape.depth, j),
                                  dd_mul(left, gs_product_at(product, i, j))));
    }
}

/* Whole strips at a time. The numbers are the weights that protect small rows. */
static void raise_arithmetic(void *job, int first, int end) {
    const making *self = job;
    const gs_tall_factor *factor = self->factor;
    const gs_product_shape shape = self->product->shape;
    for (int j = first; j < end; j++) {
        const int row = source_of(factor, j);
        if (row < 0) continue;
        gs_arithmetic *strip = &self->product->arithmetic[j * shape.type.parts / GS_STRIP];
        double loss = gs_product_loss(shape.n, factor->norm,
                                      gs_growth_of(self->work, factor->h, factor->w, row));
        if (factor->singular_vectors && *strip == GS_WORKING)
            loss = fmax(loss, gs_dominance_loss_of(factor->h, factor->w, row));
        const gs_arithmetic needed = gs_choose_arithmetic(shape.type, shape.n, loss);
        if (needed > *strip) *strip = needed;
        if (!factor->values) continue;
        const gs_arithmetic for_rows = gs_arithmetic_for_rows(
            shape.type, shape.n,
            factor->values[row] * gs_row_norm(self->work, factor->w, row, self->numbers));
        if (for_rows > *strip) *strip = for_rows;
    }
}

static gs_status choose_arithmetic(gs_workspace *work, const gs_tall_factor *factor,
                                   gs_product *product) {
    const gs_hermitian *h = factor->h;
    const gs_type type = product->shape.type;
    double *weight = GS_ARRAY(work, double, h->n);
    GS_CHECK_MEMORY(work);
    for (int j = 0; factor->values && j < factor->w->cols; j++)
        weight[j] = h->size[j] > 0 ? ldexp(1 / h->size[j], factor->exponent - h->top) : 0;
    gs_arithmetic least = GS_WORKING;
    for (int c = 0; type.single && c < product->shape.n; c++)
        if (!gs_scale_folds(product->exponent[c], true)) least = GS_WIDE;
    gs_set_arithmetic(product, least);
    for_columns(&(making){work, factor, product, .numbers = weight}, GS_STRIP / type.parts,
                GS_SCALAR_MADDS, raise_arithmetic);
    return GS_OK;
}

/* Fills u from the first rows of nonzero weight, a stretch of them at a time. */
static gs_status multiply_head(gs_workspace *work, const gs_product *product, const gs_rows *head,
                               const gs_matrix *u, double *roots) {
    for (int64_t done = 0, first = 0, count; done < u->rows; first += count + 1, done += count) {
        if (first >= head->a.rows) return GS_BAD_ARGUMENT;
        for (count = 0; done + count < u->rows && first + count < head->a.rows &&
                        gs_weight(head, first + count) > 0;)
            count++;
        const gs_rows some = gs_take_all_rows(head, first, count, 1);
        const gs_matrix out = gs_take_rows(u, done, count, 1);
        gs_root_weights(&some, roots + done);
        GS_TRY(gs_multiply(work->context, product, &some, u->rows, &out));
    }
    return GS_OK;
}

/* U's first rows, each times the root of its weight, are columns here. */
typedef struct {
    const gs_tall_factor *factor;
    gs_product *product;
    gs_matrix u;
    const double *roots;
    gs_small top, directions;
} completion;

static void read_top(void *job, int first, int end) {
    const completion *self = job;
    const gs_matrix *u = &self->u;
    for (int j = first; j < end; j++)
        for (int part = 0, row = source_of(self->factor, j); row >= 0 && part < u->parts; part++) {
            double *to = self->top.hi + row * self->top.ld + part * self->top.plane;
            gs_convert(u->element, false, u->rows,
                       u->data + j * u->col_stride + part * gs_element_size(u->element),
                       u->row_stride, to, 1);
            for (int i = 0; self->factor->head->weights && i < u->rows; i++)
                to[i] *= self->roots[i];
        }
}

static void write_head(void *job, int first, int end) {
    const completion *self = job;
    const gs_small *z = &self->directions;
    for (ptrdiff_t i = first, k = self->factor->k; i < end; i++)
        for (int j = 0, used = 0; j < k; j++) {
            if (source_of(self->factor, j) >= 0) continue;
            for (int part = 0; part < z->parts; part++)
                self->product->head[(i * k + j) * z->parts + part] =
                    z->hi[used * z->ld + part * z->plane + i] / self->roots[i];
            used++;
        }
}

/* A vector that is zero below the first rows, and orthogonal to those rows of U, is orthogonal to
   all of U. So new directions need no pass over A. */
static gs_status find_new_directions(gs_workspace *work, const gs_tall_factor *factor,
                                     gs_product *product) {
    const gs_type type = product->shape.type;
    const int k = factor->k, count = product->shape.head_rows, r = factor->w->rows,
              parts = type.parts;
    const gs_rows *head = factor->head;
    const gs_small top = gs_small_new(work, r, count, parts, GS_PLAIN);
    double *roots = GS_ARRAY(work, double, count);
    const gs_matrix u = gs_new_matrix(work, type, count, k);
    GS_CHECK_MEMORY(work);
    GS_TRY(multiply_head(work, product, head, &u, roots));
    completion self = {factor, product, u, roots, .top = top};
    gs_for(work->context, k, 1, (double)GS_SCALAR_MADDS * r * count * parts, read_top, &self);
    gs_give_back(work, u.data);
    GS_TRY(gs_null_space(work, &top, k - r, gs_null_space_limit(type, count), &self.directions));
    gs_for(work->context, count, 1, (double)GS_SCALAR_MADDS * k * count * parts, write_head, &self);
    return GS_OK;
}

typedef struct {
    const gs_tall_factor *factor;
    const gs_small *out;
    const double *q; /* the unit vector along the roots of the weights */
} deflating;

static void deflate_rows(void *job, int first, int end) {
    const deflating *self = job;
    const gs_hermitian *h = self->factor->h;
    const gs_small *w = self->factor->w;
    const double *q = self->q;
    for (int row = first; row < end; row++)
        for (int part = 0; part < w->parts; part++) {
            const double *from = w->hi + row * w->ld + part * w->plane;
            double *to = self->out->hi + row * self->out->ld + part * self->out->plane, along = 0;
            for (int j = 0; j < w->cols; j++)
                along += h->size[j] > 0 ? from[j] / h->size[j] * q[h->index[j]] : 0;
            for (int j = 0; j < h->n; j++)
                to[j] = (j < w->cols ? from[j] : 0) - along * q[h->index[j]] * h->size[j];
        }
}

/* Deflation gives every entry of W a part, and those parts are alike. They must count in (15). */
static gs_status choose_deflated_arithmetic(gs_workspace *work, gs_tall_factor factor,
                                            gs_product *product) {
    const gs_small w = gs_small_new(work, factor.w->rows, factor.h->n, factor.w->parts, GS_PLAIN);
    double *q = GS_ARRAY(work, double, w.cols), total = 0;
    GS_CHECK_MEMORY(work);
    for (int j = 0; j < w.cols; j++) total += factor.deflate[j];
    for (int j = 0; j < w.cols; j++) q[j] = sqrt(factor.deflate[j] / total);
    gs_for_rows(work, &w, GS_SCALAR_MADDS, deflate_rows, &(deflating){&factor, &w, q});
    factor.w = &w;
    const gs_status status = choose_arithmetic(work, &factor, product);
    gs_small_free(work, &w);
    return status;
}

gs_status gs_make_product(gs_workspace *work, const gs_tall_factor *factor, gs_product **out) {
    const gs_hermitian *h = factor->h;
    const gs_rows *head = factor->head;
    const bool completes = factor->k > factor->w->rows;
    const int count = h->summary->rows < h->n ? (int)h->summary->rows : h->n;
    if (completes && (!head || head->a.rows < count || gs_count_weighted_columns(head) != h->n))
        return GS_BAD_ARGUMENT;
    int made = factor->k;
    while (made && source_of(factor, made - 1) < 0) made--;
    /* To leave a few columns out would cost more than it saves. */
    const bool every = factor->deflate || !made || 16 * factor->w->cols > 15 * h->n;
    GS_TRY(fill(work, factor, made, completes ? count : 0, every, out));
    (*out)->row_change = factor->row_change;
    if (factor->deflate) gs_deflate_product(work->context, factor->deflate, *out);
    if (h->summary->centered && made) {
        const int bias = (*out)->exponent[h->index[0] * h->summary->type.parts] - h->exponent[0];
        (*out)->constant = ldexp(1, power_of_constant(h) - bias);
        for_columns(&(making){work, factor, .product = *out}, GS_PAD, 2 * GS_SCALAR_MADDS,
                    remove_mean);
    }
    GS_TRY(factor->deflate ? choose_deflated_arithmetic(work, *factor, *out)
                           : choose_arithmetic(work, factor, *out));
    return completes ? find_new_directions(work, factor, *out) : GS_OK;
}

gs_status gs_make_transform(gs_workspace *work, const gs_hermitian *h, const gs_small *t,
                            gs_product **out) {
    const gs_small none = {0};
    return fill(work, &(gs_tall_factor){h, t ? t : &none, .k = t ? t->rows : 0}, t ? t->rows : 0, 0,
                true, out);
}

gs_status gs_add_outside_product(gs_workspace *work, const gs_job *job, const gs_spectrum *spectrum,
                                 const gs_matrix *vh, gs_product *product) {
    const gs_hermitian *h = spectrum->h;
    double *s = GS_ARRAY(work, double, vh->rows), *mean = GS_ARRAY(work, double, h->summary->width),
           *scale = GS_ARRAY(work, double, h->n);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < vh->rows && i < spectrum->rank; i++)
        s[i] = ldexp(spectrum->values[i], spectrum->exponent);
    gs_write_moments(h, job, mean, scale);
    product->outside = gs_projection(vh, product->shape.type, s, job->center ? mean : NULL,
                                     job->scale ? scale : NULL);
    return product->outside ? GS_OK : GS_NO_MEMORY;
}
