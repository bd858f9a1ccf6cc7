#include "factor/results.h"

#include <float.h>

#include "dense/loops.h"
#include "passes/panel.h"

bool gs_has_shape(const gs_matrix *out, int64_t rows, int64_t cols, gs_type type, bool real) {
    return out->rows == rows && out->cols == cols && out->parts == (real ? 1 : type.parts) &&
           out->element == (type.single ? GS_FLOAT32 : GS_FLOAT64);
}

bool gs_can_hold_vh(const gs_matrix *out, int64_t rows, int64_t cols, gs_type type) {
    return gs_has_shape(out, rows, cols, type, false) ||
           gs_has_shape(out, rows, cols, gs_in_float64(type), false);
}

typedef struct {
    const gs_small *a;
    const int *index;
    const gs_matrix *out;
    gs_type type;
    atomic_bool overflows;
} writing;

static void check_rows(void *job, int first, int end) {
    writing *self = job;
    int overflows = 0;
    for (ptrdiff_t at = first * self->a->ld; at < end * self->a->ld; at++)
        overflows |= !(fabs(gs_rounded(self->type, self->a->hi[at])) <= DBL_MAX);
    if (overflows) self->overflows = true;
}

gs_status gs_check_range(const gs_workspace *work, gs_type type, const gs_small *a) {
    writing self = {a, .type = type};
    gs_for_rows(work, a, GS_MOVE_MADDS, check_rows, &self);
    return self.overflows ? GS_OVERFLOW : GS_OK;
}

static void write_rows(void *job, int first, int end) {
    const writing *self = job;
    const gs_small *a = self->a;
    const gs_matrix *out = self->out;
    const int *index = self->index;
    const ptrdiff_t step = out->col_stride;
    for (int i = first; i < end; i++)
        for (int part = 0; part < out->parts; part++) {
            char *row = out->data + i * out->row_stride + part * gs_element_size(out->element);
            const double *from = a->hi + i * a->ld + part * a->plane;
            for (int j = 0; j < out->cols; j++) {
                const double value =
                    j < a->cols ? from[j] + 0.0 : 0; /* adding zero turns -0 into 0 */
                char *to = row + (index ? index[j] : j) * step;
                if (out->element == GS_FLOAT32)
                    *(float *)to = (float)value;
                else
                    *(double *)to = value;
            }
        }
}

void gs_write_rows(const gs_workspace *work, const gs_small *a, const int *index,
                   const gs_matrix *out, int first) {
    const int count = a->rows < out->rows - first ? a->rows : (int)out->rows - first;
    if (count <= 0) return;
    const gs_matrix rows = gs_take_rows(out, first, count, 1);
    gs_for(work->context, count, 1,
           (double)GS_SCALAR_MADDS * count * (double)out->cols * out->parts, write_rows,
           &(writing){a, index, .out = &rows});
}

typedef struct {
    const gs_root *root;
    const int *source;
    gs_small r;
} triangle;

static void unscale_rows(void *job, int first, int end) {
    const triangle *self = job;
    const gs_hermitian *h = &self->root->h;
    const gs_small *x = &self->root->x, *r = &self->r;
    for (int i = first; i < end; i++) {
        const int row = self->source ? self->source[i] : i;
        for (int j = 0; row >= 0 && j < h->n; j++)
            for (int part = 0; h->index[j] >= i && part < r->parts; part++)
                r->hi[i * r->ld + part * r->plane + j] =
                    gs_times_power(x->hi[row * x->ld + part * x->plane + j], h->exponent[j]);
    }
}

gs_status gs_write_triangle(gs_workspace *work, const gs_root *root, const int *source,
                            const gs_matrix *r) {
    const gs_hermitian *h = &root->h;
    const gs_type type = h->summary->type;
    if (!gs_has_shape(r, root->count, h->n, type, false)) return GS_BAD_ARGUMENT;
    const gs_small unscaled = gs_small_new(work, root->count, h->n, type.parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    gs_for_rows(work, &unscaled, GS_SCALAR_MADDS, unscale_rows,
                &(triangle){root, source, unscaled});
    GS_TRY(gs_check_range(work, type, &unscaled));
    gs_write_rows(work, &unscaled, h->index, r, 0);
    gs_small_free(work, &unscaled);
    return GS_OK;
}

typedef struct {
    gs_workspace *work;
    const gs_small *w;
    const double *phase; /* a complex number for each row */
} phases;

static void apply_phases(void *job, int first, int end) {
    const phases *self = job;
    for (int i = first; i < end; i++)
        if (self->phase[2 * i] != 1 || self->phase[2 * i + 1] != 0)
            gs_scale_row(self->work, self->w, i,
                         gs_complex(self->phase[2 * i], -self->phase[2 * i + 1]));
}

gs_status gs_apply_signs(gs_workspace *work, const gs_matrix *vh, const gs_small *w) {
    const int k = (int)vh->rows;
    double *phase = GS_ARRAY(work, double, 2 * k);
    GS_CHECK_MEMORY(work);
    for (int i = 0; i < k; i++) phase[2 * i] = 1;
    gs_fix_signs(work->context, vh,
                 &(gs_matrix){(char *)phase, 1, k, 0, 2 * sizeof(double), .element = GS_FLOAT64,
                              .parts = 2});
    if (!w->rows) return GS_OK;
    const gs_small some = gs_small_rows(w, 0, k < w->rows ? k : w->rows);
    gs_for_rows(work, &some, GS_MOVE_MADDS, apply_phases, &(phases){work, &some, phase});
    return GS_OK;
}

void gs_write_moments(const gs_hermitian *h, const gs_job *job, double *mean, double *scale) {
    if (job->center && mean) gs_summary_means(h->summary, mean);
    for (int j = 0; job->scale && scale && j < h->n; j++)
        scale[j] = fmax(h->scale[j], DBL_TRUE_MIN); /* it is a divisor */
}

double gs_norm_from(const gs_spectrum *spectrum, int k) {
    const double norm = spectrum->rest;
    const double unit = fmax(k < spectrum->rank ? spectrum->values[k] : 0, norm);
    if (unit == 0) return 0;
    double sum = norm / unit * (norm / unit);
    for (int i = spectrum->rank - 1; i >= k; i--)
        sum += spectrum->values[i] / unit * (spectrum->values[i] / unit);
    return unit * sqrt(sum);
}

gs_status gs_write_values(gs_type type, const gs_spectrum *spectrum, const gs_matrix *s,
                          gs_info *info) {
    const int rank = spectrum->rank, exponent = spectrum->exponent;
    const double *values = spectrum->values;
    info->norm = ldexp(gs_norm_from(spectrum, 0), exponent);
    info->rest = ldexp(gs_norm_from(spectrum, (int)s->cols), exponent);
    if (rank && isinf(gs_rounded(type, ldexp(values[0], exponent)))) return GS_OVERFLOW;
    for (int i = 0; i < s->cols; i++) gs_put(s, 0, i, 0, i < rank ? ldexp(values[i], exponent) : 0);
    if (!rank) return GS_OK;
    const bool all = rank == info->rank;
    const double spacing = type.single ? FLT_TRUE_MIN : DBL_TRUE_MIN;
    const double smallest =
        s->cols ? ldexp(values[(s->cols < rank ? s->cols : rank) - 1], exponent) : 1;
    if (smallest < (type.single ? FLT_MIN : DBL_MIN))
        info->error_bound += fmin(1, spacing / smallest);
    while (all && info->rank && gs_rounded(type, ldexp(values[info->rank - 1], exponent)) == 0)
        info->rank--;
    return GS_OK;
}
