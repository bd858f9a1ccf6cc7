#include "passes/thin.h"

#include <string.h>

#include "passes/operand.h"
#include "passes/panel.h"
#include "passes/sparse_operand.h"
#include "passes/weightless.h"
#include "policy.h"
#include "runtime/context.h"

/* Speed only: a panel is as tall as the quick sums allow, unless it has more columns than this. */
enum { WIDE_PANEL_COLUMNS = 128 };

/* A row of a panel is [A, the product's constant, padding | Y]. Sparse rows have only Y there. */
struct gs_thin_plan {
    const gs_product *transform;
    int n, made, crossed; /* the real columns of A, of Y, and of Y that are multiplied with A */
    bool sliced;          /* Y then has low words */
    ptrdiff_t y_at, ld;
    gs_operand dense;
    gs_sparse_operand sparse;
    double *scale, *shift; /* by A's column, and zero in the padding */
};

typedef struct {
    const gs_gram_block *block;
    const gs_thin_plan *thin;
    const gs_kernels *kernels;
    double *panel, *low, *slices, *roots;
    double *spare;    /* one row */
    gs_words sums;    /* the block's, by column of the panel */
    double *low_part; /* what Y's low words add to its sums of squares */
    /* For dense rows, these are the sums of gs_crossing. For sparse ones there is a row for each of
       A's columns, with its products with the crossed columns, its sum and its sum of squares. */
    gs_words cross;
    ptrdiff_t cross_ld;
    void *row_lists;
    size_t sums_bytes; /* all the block's sums lie first in the scratch */
} summation;

static summation carve(gs_carver *from, const gs_gram_plan *plan) {
    const gs_thin_plan *thin = plan->thin;
    const ptrdiff_t ld = thin->ld, height = plan->height;
    summation self = {.thin = thin, .kernels = plan->kernels};
    self.cross_ld = plan->sparse ? gs_round_up(thin->crossed + 2, GS_PAD) : ld;
    const ptrdiff_t cross_rows =
        plan->sparse ? thin->n : 1 + gs_round_up(thin->crossed, GS_CROSSED_TOGETHER);
    self.sums.hi = gs_carve(from, ld, sizeof(double));
    self.sums.lo = gs_carve(from, ld, sizeof(double));
    self.low_part = gs_carve(from, ld, sizeof(double));
    self.cross.hi = gs_carve(from, cross_rows * self.cross_ld, sizeof(double));
    self.cross.lo = gs_carve(from, cross_rows * self.cross_ld, sizeof(double));
    self.sums_bytes = from->used;
    self.spare = gs_carve(from, ld + GS_PAD, sizeof(double));
    self.roots = gs_carve(from, height, sizeof(double));
    self.panel = gs_carve(from, height * ld, sizeof(double));
    self.low = gs_carve(from, height * ld, sizeof(double));
    if (plan->sparse)
        self.row_lists = gs_carve(from, (ptrdiff_t)gs_row_lists_bytes(&thin->sparse), 1);
    else if (thin->sliced)
        self.slices = gs_carve(from, 2 * height * ld, sizeof(double));
    return self;
}

/* A row of weight 0 is multiplied as it stands, since U has a row for it too. */
static double factor_of(double root) { return root > 0 ? root : 1; }

static void multiply_dense(const summation *self, const gs_rows *rows, gs_prefetch *next) {
    const gs_thin_plan *thin = self->thin;
    const int count = (int)rows->a.rows;
    gs_pack_prepared(self->kernels, &rows->a, rows->type.parts, thin->scale, thin->shift,
                     self->panel, thin->ld);
    for (int i = 0; i < count; i++) {
        double *row = self->panel + i * thin->ld;
        row[thin->n] = thin->transform->constant;
        const double factor = factor_of(self->roots[i]);
        if (factor != 1) self->kernels->scale_rows(1, thin->n + 1, &factor, row, 0);
    }
    gs_gemm job = {
        .rows = count, .a = self->panel, .a_row = thin->ld, .a_col = 1, .c_row = thin->ld};
    bool leftover = false;
    if (thin->sliced) {
        job.a = self->slices;
        job.a_row = 2 * thin->ld;
        leftover = self->kernels->slice(count, thin->dense.depth, 2, self->panel, thin->ld,
                                        self->slices, job.a_row);
    }
    for (int s = 0; s < thin->dense.count; s++) {
        const ptrdiff_t at = thin->y_at + thin->dense.segments[s].first;
        job.c = self->panel + at;
        gs_apply_segment(self->kernels, &thin->dense, s, job, leftover, self->low + at, next);
    }
    /* The low words' first columns are never written, so they serve as a row of zeros. */
    for (ptrdiff_t i = 0, at = thin->y_at; thin->sliced && i < count; i++, at += thin->ld)
        self->kernels->add_dd(thin->made, self->panel + at, self->low + at, self->low, NULL);
}

/* Each row adds to A's sums at once, while its entries are at hand. */
static void multiply_sparse(const summation *self, const gs_rows *rows) {
    const gs_thin_plan *thin = self->thin;
    const gs_row_lists lists = gs_open_row_lists(&thin->sparse, self->row_lists);
    double *factors = self->spare;
    memset(factors, 0, (size_t)self->cross_ld * sizeof *factors);
    for (int i = 0; i < rows->a.rows; i++) {
        const gs_words y = {self->panel + i * thin->ld, self->low + i * thin->ld};
        const double root = self->roots[i];
        const int count =
            gs_multiply_sparse_row(&thin->sparse, &rows->a, i, factor_of(root), &lists, y);
        memcpy(factors, y.hi, (size_t)thin->crossed * sizeof *factors);
        factors[thin->crossed] = root;
        if (root > 0)
            self->kernels->spread(&(gs_spreading){lists.adjusted, count, thin->crossed + 1, factors,
                                                  self->cross.hi, self->cross.lo, self->cross_ld});
    }
}

/* The columns of Y after the crossed ones go to the user's U, without their weights. */
static void keep(const summation *self, int64_t first, int count) {
    const gs_gram_plan *plan = self->block->plan;
    const gs_thin_plan *thin = self->thin;
    const int cols = thin->made - thin->crossed, step = plan->rows->weights ? 1 : count;
    for (int i = 0; i < count; i += step) {
        double *y = self->panel + i * thin->ld + thin->y_at + thin->crossed;
        if (plan->rows->weights) {
            for (int j = 0; j < cols; j++) self->spare[j] = y[j] / factor_of(self->roots[i]);
            y = self->spare;
        }
        const gs_matrix some = gs_view(y, GS_FLOAT64, step, cols, thin->ld);
        const gs_matrix out = gs_take_rows(plan->kept, first + i, step, 1);
        gs_unpack(self->kernels, &some, &out);
        /* As in the multiply pass, a NaN in a row of weight 0 marks that whole row. */
        if (plan->rows->weights && self->roots[i] == 0 &&
            gs_inspect_row(&plan->rows->a, first + i) & GS_HOLDS_NAN)
            gs_fill_row(&out, 0, NAN);
    }
}

static void add_products(const summation *self, int count, gs_prefetch *next) {
    const gs_thin_plan *thin = self->thin;
    const gs_kernels *kernels = self->kernels;
    const gs_summary *summary = self->block->summary;
    const int made = thin->made;
    const double *y = self->panel + thin->y_at, *low = self->low + thin->y_at;
    double *norms = memset(self->spare, 0, (size_t)gs_round_up(made, GS_PAD) * sizeof(double));
    kernels->add_columns(count, made, y, thin->ld, true, NULL, norms, NULL);
    for (int j = 0; j < made; j++) norms[j] = sqrt(norms[j]);
    kernels->gram_dd(&(gs_syrk){count,
                                made,
                                made,
                                {0, made, 0, made},
                                y,
                                thin->ld,
                                summary->ld,
                                summary->hi,
                                summary->lo,
                                .norms = norms},
                     next);
    for (ptrdiff_t at = 0; thin->sliced && at < count * thin->ld; at += thin->ld)
        for (int j = 0; j < made; j++) self->low_part[j] += 2 * y[at + j] * low[at + j];
    if (!self->block->plan->sparse)
        kernels->cross(&(gs_crossing){count, thin->n, self->panel, thin->ld, thin->crossed, y,
                                      norms, self->cross.hi, self->cross.lo, self->cross_ld},
                       next);
    /* The shift is near the mean, so float64 sums will do wherever a float64 Y does. */
    if (summary->centered)
        kernels->add_columns(count, (int)thin->y_at + made, self->panel, thin->ld, false,
                             self->block->plan->rows->weights ? self->roots : NULL, self->sums.hi,
                             thin->sliced ? self->sums.lo : NULL);
}

static void add_panel(const summation *self, int64_t first, int count) {
    const gs_gram_plan *plan = self->block->plan;
    const ptrdiff_t ld = self->thin->ld;
    const gs_rows rows = gs_take_all_rows(plan->rows, first, count, 1);
    gs_prefetch next = gs_look_ahead(&plan->lookahead, first + count);
    gs_root_weights(&rows, self->roots);
    if (plan->sparse)
        multiply_sparse(self, &rows);
    else
        multiply_dense(self, &rows, &next);
    if (plan->kept) keep(self, first, count);
    /* A row of weight 0 may hold NaN. */
    for (int i = 0; i < count; i++) {
        if (self->roots[i] > 0) continue;
        memset(self->panel + i * ld, 0, (size_t)ld * sizeof(double));
        memset(self->low + i * ld, 0, (size_t)ld * sizeof(double));
    }
    add_products(self, count, &next);
}

static dd word_pair(gs_words words, ptrdiff_t at) {
    return dd_add(dd_of(words.hi[at]), dd_of(words.lo[at]));
}

static void write_summary(const summation *self) {
    const gs_thin_plan *thin = self->thin;
    const bool sparse = self->block->plan->sparse;
    gs_summary *summary = self->block->summary;
    for (int j = 0; j < thin->made; j++) {
        const ptrdiff_t at = j * summary->ld + j;
        gs_summary_set(summary, at, dd_add(gs_summary_at(summary, at), dd_of(self->low_part[j])));
        gs_summary_set(summary, summary->means + j, word_pair(self->sums, thin->y_at + j));
    }
    for (int j = 0, i = thin->made; j < thin->n; j++, i++) {
        const ptrdiff_t own = j * self->cross_ld + thin->crossed;
        for (int c = 0; c < thin->crossed; c++)
            gs_summary_set(summary, i * summary->ld + c,
                           word_pair(self->cross, sparse ? j * self->cross_ld + c
                                                         : (1 + c) * self->cross_ld + j));
        gs_summary_set(summary, summary->squares + i, word_pair(self->cross, sparse ? own + 1 : j));
        if (summary->centered)
            gs_summary_set(summary, summary->means + i,
                           sparse ? word_pair(self->cross, own) : word_pair(self->sums, j));
    }
}

gs_status gs_sum_thin_block(const gs_gram_block *block) {
    summation self = carve(&(gs_carver){block->worker->scratch, 0}, block->plan);
    self.block = block;
    memset(block->worker->scratch, 0, self.sums_bytes);
    const int height = block->plan->height;
    for (int64_t done = 0; done < block->count; done += height) {
        const int64_t left = block->count - done;
        add_panel(&self, block->first + done, left < height ? (int)left : height);
        if (done / height % 8 == 7 && gs_should_stop(block->worker)) return GS_INTERRUPTED;
    }
    write_summary(&self);
    gs_summary_note_sums(block->summary, GS_DOUBLE_DOUBLE, 0, 0);
    if (block->summary->centered) {
        gs_context alone = gs_alone(self.kernels, block->worker);
        gs_summary_remove_mean(&alone, block->summary, self.thin->shift - self.thin->made);
    }
    return GS_OK;
}

gs_status gs_plan_thin_pass(gs_workspace *work, gs_gram_plan *plan) {
    const gs_product *transform = plan->request.transform;
    const gs_matrix *a = &plan->rows->a;
    const int n = transform->shape.n, made = transform->shape.width;
    gs_thin_plan *thin = gs_take(work, 1, sizeof *thin);
    double *scale = gs_take(work, (size_t)n + GS_PAD, sizeof(double));
    /* As the summary sees them, Y's columns come first and have no shift. */
    double *shift = gs_take(work, (size_t)(made + n) + GS_PAD, sizeof(double));
    if (work->failed) return GS_NO_MEMORY;
    *thin = (gs_thin_plan){transform,
                           n,
                           made,
                           plan->request.crossed,
                           gs_is_sliced(transform),
                           .scale = scale,
                           .shift = shift + made};
    plan->thin = thin;
    plan->width += plan->lead = made;
    plan->sharers = 1;
    plan->sparse = gs_stays_sparse(transform, plan->rows);
    plan->height = DOUBLE_DOUBLE_RUN / (n > WIDE_PANEL_COLUMNS && !plan->sparse ? 2 : 1);
    const double sums_madds =
        (thin->sliced ? 3.0 : 1.0) * (double)gs_round_up(made, GS_PAD) + 2 * (thin->crossed + 1);
    const double entry_madds = sums_madds + GS_MOVE_MADDS;
    if (plan->sparse) {
        GS_TRY(gs_prepare_sparse_operand(work, transform, plan->rows, &thin->sparse));
        const gs_heavy *heavy = &thin->sparse.heavy;
        for (int h = 0; h < heavy->count; h++)
            thin->shift[heavy->column[h]] = transform->shift[heavy->column[h]];
        plan->row_madds =
            GS_GATHER_MADDS * entry_madds * ((double)gs_count_entries(a) / (double)a->rows + 1);
    } else {
        for (int j = 0; j < n; j++) scale[j] = gs_times_power(1, -transform->exponent[j]);
        memcpy(thin->shift, transform->shift, (size_t)n * sizeof *shift);
        thin->y_at = gs_round_up(n + 1 > made ? n + 1 : made, GS_PAD);
        thin->dense = gs_prepare_operand(work, transform, false, true);
        plan->row_madds = entry_madds * n;
        plan->lookahead =
            gs_plan_lookahead(work, a, NULL, plan->height, sums_madds * plan->height * n);
    }
    plan->row_madds += 2.0 * made * made;
    thin->ld = gs_panel_stride(thin->y_at + made, sizeof(double));
    gs_carver all = {0};
    carve(&all, plan);
    plan->scratch_bytes = all.used;
    return work->failed ? GS_NO_MEMORY : GS_OK;
}
