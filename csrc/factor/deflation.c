#include "factor/deflation.h"

#include <limits.h>

#include "passes/product.h"
#include "passes/summary.h"
#include "policy.h"

double *gs_new_ones(int count) {
    double *ones = gs_allocate(NULL, (size_t)count * sizeof *ones);
    for (int j = 0; ones && j < count; j++) ones[j] = 1;
    return ones;
}

static dd inverse_total(const double *p, int n) {
    dd total = dd_of(0);
    for (int j = 0; j < n; j++) total = dd_add(total, dd_of(p[j]));
    return dd_div(dd_of(1), total);
}

/* p and the vector of ones are in the units of g's scaled columns, and h is G p. */
typedef struct {
    gs_context *context;
    gs_summary *g;
    gs_words p, ones, h;
} deflation;

/* Entries first to end of G p: along their rows as far as the diagonal, and then down. */
static void multiply_gram(void *job, int first, int end) {
    const deflation *self = job;
    const gs_summary *g = self->g;
    for (int i = first; i < end; i++) {
        dd sum = dd_of(0);
        for (int j = 0; j < g->lead; j++) {
            const dd term = dd_mul(gs_summary_at(g, i > j ? i * g->ld + j : j * g->ld + i),
                                   dd_of(self->p.hi[j]));
            sum = dd_add(sum, term);
        }
        self->h.hi[i] = sum.hi;
        self->h.lo[i] = sum.lo;
    }
}

/* With t = 1^T p, P^T G P = G - (1 h^T + h 1^T) / t + (p^T h / t^2) 1 1^T. `inverse` is 1 / t. The
   real and the imaginary parts of a complex matrix are deflated in turn. */
static void deflate_part(deflation self, dd inverse) {
    const int n = self.g->lead;
    gs_for(self.context, n, 1, 4.0 * GS_SCALAR_MADDS * n * n, multiply_gram, &self);
    dd along = dd_of(0);
    for (int i = 0; i < n; i++)
        along = dd_add(along, dd_mul((dd){self.h.hi[i], self.h.lo[i]}, dd_of(self.p.hi[i])));
    gs_summary_add_outer(self.context, self.g, dd_neg(inverse), self.ones, self.h);
    gs_summary_add_outer(self.context, self.g, dd_neg(inverse), self.h, self.ones);
    gs_summary_add_outer(self.context, self.g, dd_mul(dd_mul(along, inverse), inverse), self.ones,
                         self.ones);
}

static gs_words words_of(const gs_small *a, int row) {
    return (gs_words){a->hi + row * a->ld, a->lo + row * a->ld};
}

gs_status gs_deflate_summary(gs_workspace *work, const double *p, const gs_summary *of_a,
                             gs_summary **out) {
    const int parts = of_a->type.parts, lead = of_a->lead;
    const gs_small vectors = gs_small_new(work, 3, lead, 1, GS_FULL);
    double *before = GS_ARRAY(work, double, lead);
    GS_CHECK_MEMORY(work);
    gs_summary *g = *out = gs_summary_copy(work->context, of_a);
    if (!g) return GS_NO_MEMORY;
    /* Every column gains a multiple of the mean, so none may keep a smaller unit than that has. */
    int unit = INT_MIN;
    for (int c = 0; c < lead; c++)
        if (gs_summary_square(g, c).hi > 0 && p[c / parts] > 0 &&
            g->exponent[c] + ilogb(p[c / parts]) > unit)
            unit = g->exponent[c] + ilogb(p[c / parts]);
    if (unit == INT_MIN) return GS_OK;
    for (int c = 0; c < lead; c++)
        if (g->exponent[c] < unit || !(gs_summary_square(g, c).hi > 0))
            gs_summary_set_exponent(g, c, unit);
    for (int c = 0; c < lead; c++) before[c] = gs_summary_square(g, c).hi;
    const deflation self = {work->context, g, words_of(&vectors, 0), words_of(&vectors, 1),
                            words_of(&vectors, 2)};
    for (int part = 0; part < parts; part++) {
        for (int c = 0; c < lead; c++) {
            self.p.hi[c] = c % parts == part ? ldexp(p[c / parts], g->exponent[c] - unit) : 0;
            self.ones.hi[c] = c % parts == part ? ldexp(1, unit - g->exponent[c]) : 0;
        }
        deflate_part(self, inverse_total(p, lead / parts));
    }
    /* The noise is relative to the columns as they were. One that has cancelled to it is zero. */
    double loss = 1;
    for (int c = 0; c < lead; c++) {
        const double after = gs_summary_square(g, c).hi;
        if (after <= 16 * DOUBLE_DOUBLE_NOISE * before[c] &&
            gs_summary_precision(g) == GS_COMPENSATED)
            gs_summary_set(g, c * g->ld + c, dd_of(0));
        else if (before[c] > 0)
            loss = fmax(loss, before[c] / fmax(after, g->noise * before[c]));
    }
    if (gs_summary_precision(g) == GS_COMPENSATED) return GS_OK;
    g->noise *= loss;
    g->worst_noise *= loss;
    return GS_OK;
}

typedef struct {
    const double *p;
    dd inverse;
    gs_product *product;
} projection;

static void project_columns(void *job, int first, int end) {
    const projection *self = job;
    const double *p = self->p;
    gs_product *product = self->product;
    const int parts = product->shape.type.parts, n = product->shape.n / parts;
    const int top = product->exponent[0];
    for (int j = first; j < end; j++)
        for (int part = 0; part < parts; part++) {
            dd sum = dd_of(0);
            for (int i = 0, c = part; i < n; i++, c += parts)
                sum =
                    dd_add(sum, dd_ldexp(gs_product_at(product, c, j), top - product->exponent[c]));
            sum = dd_mul(sum, self->inverse);
            for (int i = 0, c = part; i < n; i++, c += parts)
                gs_product_set(
                    product, c, j,
                    dd_sub(gs_product_at(product, c, j),
                           dd_ldexp(dd_mul(sum, dd_of(p[i])), product->exponent[c] - top)));
        }
}

void gs_deflate_product(gs_context *context, const double *p, gs_product *product) {
    const gs_product_shape shape = product->shape;
    gs_for(context, shape.width, 1, 8.0 * GS_SCALAR_MADDS * shape.n * shape.width, project_columns,
           &(projection){p, inverse_total(p, shape.n / shape.type.parts), product});
}
