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

static dd inverse_square(const double *q, int n) {
    dd square = dd_of(0);
    for (int j = 0; j < n; j++) square = dd_add(square, dd_mul(dd_of(q[j]), dd_of(q[j])));
    return dd_div(dd_of(1), square);
}

typedef struct {
    gs_context *context;
    gs_summary *g;
    gs_words q, h;
} deflation;

/* Entries first to end of G q: along their rows as far as the diagonal, and then down. */
static void multiply_gram(void *job, int first, int end) {
    const deflation *self = job;
    const gs_summary *g = self->g;
    for (int i = first; i < end; i++) {
        dd sum = dd_of(0);
        for (int j = 0; j < g->lead; j++) {
            const dd term = dd_mul(gs_summary_at(g, i > j ? i * g->ld + j : j * g->ld + i),
                                   dd_of(self->q.hi[j]));
            sum = dd_add(sum, term);
        }
        self->h.hi[i] = sum.hi;
        self->h.lo[i] = sum.lo;
    }
}

/* P G P = G - q h^T - h q^T, where h = (G q - (q^T G q) q / (2 q^T q)) / q^T q. In a complex
   matrix, each part has a q of its own. */
static void deflate_part(deflation self, dd inverse) {
    const int n = self.g->lead;
    gs_for(self.context, n, 1, 4.0 * GS_SCALAR_MADDS * n * n, multiply_gram, &self);
    dd weight = dd_of(0);
    for (int i = 0; i < n; i++)
        weight = dd_add(weight, dd_mul((dd){self.h.hi[i], self.h.lo[i]}, dd_of(self.q.hi[i])));
    gs_summary_add_outer(self.context, self.g, dd_neg(inverse), self.q, self.h);
    gs_summary_add_outer(self.context, self.g, dd_neg(inverse), self.h, self.q);
    gs_summary_add_outer(self.context, self.g, dd_mul(dd_mul(weight, inverse), inverse), self.q,
                         self.q);
}

gs_status gs_deflate_summary(gs_workspace *work, const double *q, const gs_summary *of_a,
                             gs_summary **out) {
    const int parts = of_a->type.parts, lead = of_a->lead;
    const gs_small vectors = gs_small_new(work, 3, lead, 1, GS_FULL);
    GS_CHECK_MEMORY(work);
    gs_summary *g = *out = gs_summary_copy(work->context, of_a);
    if (!g) return GS_NO_MEMORY;
    g->weighted = true; /* its rows were rounded, as weighted ones are */
    int top = INT_MIN;
    for (int c = 0; c < lead; c++)
        if (gs_summary_square(g, c).hi > 0 && g->exponent[c] > top) top = g->exponent[c];
    if (top == INT_MIN) return GS_OK;
    double *before = vectors.hi + 2 * vectors.ld;
    for (int c = 0; c < lead; c++) gs_summary_set_exponent(g, c, top);
    for (int c = 0; c < lead; c++) before[c] = gs_summary_square(g, c).hi;
    for (int part = 0; part < parts; part++) {
        for (int c = 0; c < lead; c++) vectors.hi[c] = c % parts == part ? q[c / parts] : 0;
        deflate_part((deflation){work->context,
                                 g,
                                 {vectors.hi, vectors.lo},
                                 {vectors.hi + vectors.ld, vectors.lo + vectors.ld}},
                     inverse_square(q, lead / parts));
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
    const double *q;
    dd inverse;
    gs_product *product;
} projection;

static void project_columns(void *job, int first, int end) {
    const projection *self = job;
    const double *q = self->q;
    gs_product *product = self->product;
    const int parts = product->shape.type.parts, n = product->shape.n / parts;
    const int top = product->exponent[0];
    for (int j = first; j < end; j++)
        for (int part = 0; part < parts; part++) {
            dd sum = dd_of(0);
            for (int i = 0, c = part; i < n; i++, c += parts)
                sum = dd_add(
                    sum, dd_mul(dd_ldexp(gs_product_at(product, c, j), top - product->exponent[c]),
                                dd_of(q[i])));
            sum = dd_mul(sum, self->inverse);
            for (int i = 0, c = part; i < n; i++, c += parts)
                gs_product_set(
                    product, c, j,
                    dd_sub(gs_product_at(product, c, j),
                           dd_ldexp(dd_mul(sum, dd_of(q[i])), product->exponent[c] - top)));
        }
}

void gs_deflate_product(gs_context *context, const double *q, gs_product *product) {
    const gs_product_shape shape = product->shape;
    gs_for(context, shape.width, 1, 8.0 * GS_SCALAR_MADDS * shape.n * shape.width, project_columns,
           &(projection){q, inverse_square(q, shape.n / shape.type.parts), product});
}
