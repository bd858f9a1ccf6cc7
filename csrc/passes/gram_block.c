/* A block is summed with the scales and the shift that a few of its rows suggest. The result
 * shows whether they were good; if not, the block is summed again with better ones. */
#include "passes/gram_block.h"

#include <string.h>

#include "passes/panel.h"
#include "passes/precise_sum.h"
#include "passes/slices.h"
#include "passes/summary.h"
#include "policy.h"
#include "runtime/context.h"

enum {
    PANEL_BYTES = 24 * 1024, /* most of a first-level cache */
    WIDE_PANEL_ROWS = 4 * GS_ROW_MULTIPLE,
    SAMPLE_ROWS = 32,
    ROW_VECTORS = 5, /* the arrays in `block` that are one panel row long */
};

typedef struct {
    const gs_gram_plan *plan;
    gs_worker *worker;
    gs_summary *summary;
    int64_t first, count;
    bool adjusted; /* some scale is not 1, or some shift not 0 */
    double *scale, *shift, *zeros, *largest, *sums;
    double *panel;
    double *pending; /* float64 sums that have not yet joined the summary */
    double *spare;   /* for the precise sum, or the preconditioner */
} block;

static gs_syrk panel_shape(const gs_gram_plan *plan) {
    return (gs_syrk){.rows = plan->height,
                     .lead = plan->lead,
                     .width = plan->width,
                     .panel_row = plan->ld,
                     .run = plan->rows->type.single ? SINGLE_RUN : DOUBLE_RUN};
}

static ptrdiff_t pending_size(const gs_gram_plan *plan) {
    return gs_round_up(plan->width, GS_PAD) * (gs_round_up(plan->lead, GS_PAD) | GS_PAD);
}

void gs_plan_gram(gs_arena *arena, gs_gram_plan *plan) {
    const gs_rows *rows = plan->rows;
    const gs_preconditioner *preconditioner = plan->preconditioner;
    plan->lead = (int)rows->a.cols * rows->type.parts;
    plan->width = plan->lead + (int)rows->b.cols * rows->type.parts;
    plan->ld = gs_panel_stride(plan->width, sizeof(double));
    /* A narrow panel fits the first-level cache. A wide one cannot, so it is made tall enough to
       repay each visit to the Gram matrix. */
    const ptrdiff_t fitting = PANEL_BYTES / (plan->ld * 8) / 32 * 32;
    plan->height = plan->precision == GS_DOUBLE_DOUBLE ? DOUBLE_DOUBLE_RUN
                   : fitting < 64 || preconditioner    ? WIDE_PANEL_ROWS
                   : fitting > SINGLE_RUN              ? SINGLE_RUN
                                                       : (int)fitting;
    if (plan->height > rows->a.rows && !preconditioner) plan->height = (int)rows->a.rows;
    const int triangles = preconditioner ? 2 + preconditioner->sliced : 1;
    const double row_madds = triangles * (plan->width - plan->lead / 2.0) * plan->lead;
    plan->lookahead =
        gs_plan_lookahead(arena, &rows->a, plan->kept, plan->height, plan->height * row_madds);
    const gs_syrk shape = panel_shape(plan);
    plan->scratch_bytes =
        (size_t)((ROW_VECTORS + plan->height) * plan->ld + pending_size(plan)) * sizeof(double);
    if (plan->precision == GS_DOUBLE_DOUBLE) plan->scratch_bytes += gs_precise_sum_bytes(&shape);
    if (preconditioner)
        plan->scratch_bytes += (size_t)(2 * GS_ROW_MULTIPLE * plan->ld) * sizeof(double);
}

static void pack(const block *self, int64_t first, int count, int64_t step, bool adjusted) {
    const gs_gram_plan *plan = self->plan;
    const gs_matrix *side[2] = {&plan->rows->a, &plan->rows->b};
    for (int s = 0, at = 0; s < 2; s++, at = plan->lead) {
        const gs_matrix rows = gs_take_rows(side[s], first, count, step);
        gs_pack(plan->kernels, &rows, plan->rows->type.parts, adjusted ? self->scale + at : NULL,
                self->shift + at, self->panel + at, plan->ld);
    }
}

static void precondition(const block *self, int64_t first, int count, gs_prefetch *next) {
    const gs_gram_plan *plan = self->plan;
    const gs_matrix panel = gs_view(self->panel, GS_FLOAT64, count, plan->lead, plan->ld);
    gs_matrix source = gs_take_rows(&plan->rows->a, first, count, 1);
    if (count % GS_ROW_MULTIPLE || !gs_is_plain(&source, 1)) {
        pack(self, first, count, 1, false);
        source = panel;
        source.rows = gs_round_up(count, GS_ROW_MULTIPLE);
    }
    plan->kernels->precondition(plan->preconditioner, &source, self->panel, plan->ld, self->spare,
                                next);
    if (!plan->kept) return;
    const gs_matrix kept = gs_take_rows(plan->kept, first, count, 1);
    gs_unpack(plan->kernels, &panel, &kept);
}

static int panel_rows(const block *self, int64_t done) {
    const int64_t left = self->count - done;
    return left < self->plan->height ? (int)left : self->plan->height;
}

static int pack_sample(const block *self, bool adjusted) {
    const int count = panel_rows(self, 0) < SAMPLE_ROWS ? panel_rows(self, 0) : SAMPLE_ROWS;
    pack(self, self->first, count, self->count / count, adjusted);
    return count;
}

static gs_status note_largest(const block *self, int rows) {
    double poison = 0;
    for (int j = 0; j < self->plan->width; j++) self->zeros[j] = 0;
    for (int i = 0; i < rows; i++) {
        const double *restrict row = self->panel + i * self->plan->ld;
        double *restrict largest = self->largest, *restrict zeros = self->zeros;
        for (int j = 0, width = self->plan->width; j < width; j++) {
            largest[j] = fabs(row[j]) > largest[j] ? fabs(row[j]) : largest[j];
            zeros[j] += row[j] * 0; /* NaN for NaN and for infinity */
        }
    }
    for (int j = 0; j < self->plan->width; j++) poison += self->zeros[j];
    return isnan(poison) ? GS_NOT_FINITE : GS_OK;
}

static void choose_scales(block *self) {
    self->adjusted = self->summary->centered;
    for (int j = 0; j < self->plan->width; j++) {
        const int exponent = self->summary->exponent[j] = gs_column_exponent(self->largest[j]);
        self->scale[j] = exponent ? ldexp(1, -exponent) : 1;
        self->adjusted |= exponent != 0;
        self->shift[j] = 0;
    }
}

/* The sample's mean, taken about its first row so that a constant column gets its exact value.
   Bits far below the column's spread are dropped, so that short numbers stay short. */
static void choose_shift(const block *self) {
    if (!self->summary->centered) return;
    const int count = pack_sample(self, true);
    const double *panel = self->panel;
    for (int j = 0; j < self->plan->width; j++) {
        double sum = 0, spread = 0;
        for (int i = 1; i < count; i++) {
            const double gap = panel[i * self->plan->ld + j] - panel[j];
            sum += gap;
            spread += fabs(gap);
        }
        const double mean = panel[j] + sum / count;
        const double step = gs_power_above_root(spread * spread) * 0x1p-16;
        self->shift[j] = spread > 0 ? rint(mean / step) * step : mean;
    }
}

static void settle(const block *self) {
    gs_summary *summary = self->summary;
    for (int i = 0; i < summary->width; i++) {
        const ptrdiff_t at = i * summary->ld, length = gs_summary_row_length(summary, i);
        self->plan->kernels->add_dd(length, summary->hi + at, summary->lo + at, self->pending + at,
                                    NULL);
        memset(self->pending + at, 0, (size_t)gs_round_up(length, GS_PAD) * sizeof(double));
    }
    const ptrdiff_t at = summary->means;
    self->plan->kernels->add_dd(summary->width, summary->hi + at, summary->lo + at, self->sums,
                                NULL);
    memset(self->sums, 0, (size_t)self->plan->ld * sizeof(double));
}

/* What a panel adds beside the Gram matrix: the sums of its columns, or the squares of b's. */
static void add_margins(const block *self, int rows) {
    const gs_gram_plan *plan = self->plan;
    const gs_kernels *kernels = plan->kernels;
    gs_summary *summary = self->summary;
    const bool exact = plan->precision == GS_DOUBLE_DOUBLE;
    if (summary->centered)
        kernels->add_columns(rows, plan->width, self->panel, plan->ld, false,
                             exact ? summary->hi + summary->means : self->sums,
                             exact ? summary->lo + summary->means : NULL);
    if (plan->width > plan->lead) {
        const int from = plan->lead / GS_PAD * GS_PAD;
        kernels->add_columns(rows, plan->width - from, self->panel + from, plan->ld, true,
                             summary->hi + summary->squares + from,
                             summary->lo + summary->squares + from);
    }
}

/* Leaves the Gram matrix of the shifted rows in the summary, and their sums in its means. */
static gs_status sum_rows(const block *self) {
    const gs_gram_plan *plan = self->plan;
    gs_summary *summary = self->summary;
    const bool exact = plan->precision == GS_DOUBLE_DOUBLE;
    const int between_settles = summary->type.single ? SINGLE_SETTLE : DOUBLE_SETTLE;
    gs_syrk job = panel_shape(plan);
    job.panel = self->panel;
    job.hi = exact ? summary->hi : self->pending;
    job.lo = summary->lo;
    job.rounded = self->pending;
    job.g_row = summary->ld;
    gs_precise_sum precise = {0};
    if (exact) precise = gs_start_precise_sum(plan->kernels, &job, self->spare);

    for (int64_t done = 0, unsettled = 0; done < self->count;) {
        job.rows = panel_rows(self, done);
        gs_prefetch next = gs_look_ahead(&plan->lookahead, self->first + done + job.rows);
        if (plan->preconditioner)
            precondition(self, self->first + done, job.rows, &next);
        else
            pack(self, self->first + done, job.rows, 1, self->adjusted);
        done += job.rows;
        add_margins(self, job.rows);
        if (exact)
            gs_add_precisely(&precise, self->panel, job.rows, &next);
        else
            plan->kernels->gram(&job, &next);
        unsettled += job.rows;
        if (unsettled < between_settles && done < self->count) continue;
        unsettled = 0;
        if (!exact) settle(self);
        if (gs_should_stop(self->worker)) return GS_INTERRUPTED;
    }
    if (exact) gs_finish_precise_sum(&precise);
    return GS_OK;
}

static gs_status sum_again(const block *self) {
    memset(self->summary->hi, 0, 2 * (size_t)self->summary->size * sizeof(double));
    memset(self->pending, 0, (size_t)self->summary->squares * sizeof(double));
    return sum_rows(self);
}

static double column_size(const block *self, int j) {
    return gs_summary_square(self->summary, j).hi + self->shift[j] * self->shift[j];
}

static bool can_leave_range(const gs_rows *rows) {
    return rows->a.element == GS_FLOAT64 || (rows->b.cols && rows->b.element == GS_FLOAT64);
}

static gs_status mend_scales(block *self) {
    const int width = self->plan->width;
    bool doubtful = false, spoilt = false;
    for (int j = 0; j < width; j++) {
        if (!can_leave_range(self->plan->rows) && !isfinite(column_size(self, j)))
            return GS_NOT_FINITE;
        doubtful |= !gs_square_in_range(column_size(self, j));
    }
    if (!doubtful || !can_leave_range(self->plan->rows)) return GS_OK;
    for (int64_t done = 0; done < self->count; done += self->plan->height) {
        pack(self, self->first + done, panel_rows(self, done), 1, false);
        GS_TRY(note_largest(self, panel_rows(self, done)));
    }
    for (int j = 0; j < width; j++)
        spoilt |= self->largest[j] != 0 && !gs_square_in_range(column_size(self, j));
    if (!spoilt) return GS_OK;
    choose_scales(self);
    choose_shift(self);
    return sum_again(self);
}

/* Moves each shift to its column's mean if any is so far off that removing the rest would cancel.
 */
static gs_status mend_shift(const block *self) {
    const double *sums = self->summary->hi + self->summary->means, count = (double)self->count;
    bool far = false;
    for (int j = 0; j < self->plan->width; j++)
        far |= sums[j] * sums[j] / count > MAX_SHIFT_SHARE * gs_summary_square(self->summary, j).hi;
    if (!far) return GS_OK;
    for (int j = 0; j < self->plan->width; j++) self->shift[j] += sums[j] / count;
    return sum_again(self);
}

static void remove_mean(const block *self) {
    gs_summary *summary = self->summary;
    const dd per_row = dd_div(dd_of(1), dd_of_count(self->count));
    const ptrdiff_t at = summary->means;
    gs_summary_add_outer(self->plan->kernels, summary, dd_neg(per_row), summary->hi + at,
                         summary->lo + at);
    for (int j = 0; j < summary->width; j++)
        gs_summary_set(
            summary, at + j,
            dd_add(dd_of(self->shift[j]), dd_mul(per_row, gs_summary_at(summary, at + j))));
}

gs_status gs_gram_block(const gs_gram_plan *plan, int64_t first, int64_t count, gs_worker *worker,
                        gs_summary *summary) {
    double *scratch = worker->scratch;
    const ptrdiff_t ld = plan->ld;
    block self = {.plan = plan,
                  .worker = worker,
                  .summary = summary,
                  .first = first,
                  .count = count,
                  .scale = scratch,
                  .shift = scratch + ld,
                  .zeros = scratch + 2 * ld,
                  .largest = scratch + 3 * ld,
                  .sums = scratch + 4 * ld,
                  .panel = scratch + ROW_VECTORS * ld,
                  .pending = scratch + (ROW_VECTORS + plan->height) * ld};
    self.spare = self.pending + pending_size(plan);
    memset(scratch, 0, (size_t)(ROW_VECTORS * ld) * sizeof(double));
    summary->rows = count;
    summary->noise = gs_gram_noise(plan->precision, summary->type);

    if (plan->preconditioner) return sum_rows(&self); /* which has scaled the columns already */
    if (can_leave_range(plan->rows)) GS_TRY(note_largest(&self, pack_sample(&self, false)));
    choose_scales(&self);
    choose_shift(&self);
    GS_TRY(sum_rows(&self));
    GS_TRY(mend_scales(&self));
    if (summary->centered) {
        GS_TRY(mend_shift(&self));
        remove_mean(&self);
    }
    return GS_OK;
}
