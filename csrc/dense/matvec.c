#include "dense/matvec.h"

/* Speed only. With fewer rows or entries to a band, adding up the bands would begin to show. */
enum { TRIANGLE_BAND_ROWS = 24, BAND_ROWS = 6, BAND_ENTRIES = 5000, MOST_BANDS = 64 };
/* Each entry is read once, mostly from a distant cache. */
enum { ENTRY_MADDS = 6 };

/* The mirror kernel takes this many rows at a time. */
enum { KERNEL_ROWS = 4 };

/* The count is one that the usual numbers of cores divide, since the bands are equal tasks. */
static int count_bands(int rows, int band_rows, double entries) {
    const int most = (int)fmin(fmin(rows / band_rows, entries / BAND_ENTRIES), MOST_BANDS);
    const int step = most < 8 ? 2 : most < 16 ? 4 : 16;
    return most < 2 ? 1 : most / step * step;
}

gs_small gs_new_band_sums(gs_workspace *work, int rows, int cols, int parts) {
    return gs_small_new(work, count_bands(rows, BAND_ROWS, (double)rows * cols * parts * parts),
                        cols, parts, GS_PLAIN);
}

static gs_bands cut(gs_bands self, double entries) {
    self.count =
        count_bands(self.a->rows, self.triangular ? TRIANGLE_BAND_ROWS : BAND_ROWS, entries);
    self.madds = ENTRY_MADDS * entries;
    self.adding_madds = (double)ENTRY_MADDS * (self.count - 1) * self.a->cols * self.a->parts;
    return self;
}

gs_bands gs_hermitian_bands(gs_workspace *work, const gs_small *s, const gs_small *v,
                            const gs_small *sums) {
    return cut((gs_bands){work, s, v, sums, .triangular = true},
               (double)s->rows * s->rows * s->parts * s->parts / 2);
}

/* A triangle's bands have equal areas and count from the bottom. A band ends before this row. */
static int end_of(const gs_bands *self, int band) {
    if (!band) return self->a->rows;
    const double end = self->a->rows * sqrt(1 - (double)band / self->count);
    return (int)(end / KERNEL_ROWS + 0.5) * KERNEL_ROWS;
}

/* How many columns a band's sum has. */
static int length_of(const gs_bands *self, int band) {
    if (!band || !self->triangular) return self->a->cols;
    return (int)gs_round_up(end_of(self, band), GS_PAD);
}

static void multiply_triangle(const gs_bands *self, int band, const gs_small *sum) {
    const gs_small *s = self->a;
    for (int left = 0; left < s->parts; left++)
        for (int right = 0; right < s->parts; right++) {
            const double down = left && right ? -1 : 1;
            self->work->context->kernels->mirror(
                &(gs_mirror){end_of(self, band + 1), end_of(self, band), s->hi + right * s->plane,
                             self->v->hi + left * self->v->plane, s->ld,
                             sum->hi + (left ^ right) * sum->plane, down, right ? -down : down});
        }
}

/* A band's rows lie among the others', as they may differ in length. */
static void project_on_rows(const gs_bands *self, int band, const gs_small *sum) {
    for (int i = band; i < self->a->rows; i += self->count) {
        const int first = self->extent ? self->extent[2 * i] : 0;
        const int cols = self->extent ? self->extent[2 * i + 1] - first : self->a->cols;
        const gs_small row = gs_block(self->a, i, first, 1, cols);
        const gs_small v = gs_block(self->v, 0, first, 1, cols),
                       to = gs_block(sum, 0, first, 1, cols);
        gs_add_multiple(self->work, &to, gs_inner(self->work, &v, 0, &row, 0), &row);
    }
}

gs_status gs_multiply_band(void *job, int64_t band, gs_worker *worker) {
    (void)worker;
    const gs_bands *self = job;
    const gs_small sum = gs_block(self->sums, (int)band, 0, 1, length_of(self, (int)band));
    gs_clear_row(&sum, 0);
    (self->triangular ? multiply_triangle : project_on_rows)(self, (int)band, &sum);
    return GS_OK;
}

void gs_add_bands(void *job, int first, int end) {
    const gs_bands *self = job;
    const gs_small *sums = self->sums;
    for (int band = 1; band < self->count; band++) {
        const int length = length_of(self, band), count = (length < end ? length : end) - first;
        for (ptrdiff_t part = 0, at = first; count > 0 && part < sums->parts;
             part++, at += sums->plane)
            self->work->context->kernels->axpy(count, 1, sums->hi + band * sums->ld + at,
                                               sums->hi + at);
    }
}

static gs_status multiply(gs_bands self) {
    gs_context *context = self.work->context;
    if (self.count == 1) return gs_multiply_band(&self, 0, NULL);
    GS_TRY(gs_run_tasks_apart(context, self.count, self.madds, 0, gs_multiply_band, &self));
    gs_for(context, self.a->cols, GS_PAD, self.adding_madds, gs_add_bands, &self);
    return GS_OK;
}

gs_status gs_hermitian_times(gs_workspace *work, const gs_small *s, const gs_small *v,
                             const gs_small *sums) {
    return multiply(gs_hermitian_bands(work, s, v, sums));
}

gs_status gs_normal_times(gs_workspace *work, const gs_small *a, const int *extent,
                          const gs_small *v, const gs_small *sums) {
    return multiply(cut((gs_bands){work, a, v, sums, .extent = extent},
                        (double)a->rows * a->cols * a->parts / (extent ? 2 : 1)));
}
