/* Each panel of rows goes
 *
 *     a --pack--> wide --narrow or slice--> left --product--> result --unpack--> out
 *
 * and skips every step that the types and layouts let it. There is one `left` for each arithmetic
 * in use. */
#include <string.h>

#include "passes/multiply.h"
#include "passes/operand.h"
#include "passes/panel.h"
#include "passes/prefetch.h"
#include "passes/prepare.h"
#include "policy.h"
#include "runtime/context.h"
#include "runtime/tasks.h"

enum {
    PANEL_BYTES = 12 * 1024,
    MIN_PANEL_ROWS = 96,   /* repays each visit to W; more would crowd the second-level cache */
    PANELS_PER_THREAD = 4, /* but they are made lower if the threads would have fewer */
    /* More columns than this, a power of two apart, would push each other out of the caches. */
    MAX_COLUMNS_IN_PLACE = 24,
    /* About 20 microseconds: threads then finish together, and seldom meet at the queue. */
    TASK_MADDS = 400000,
    FORMS = GS_SOLVE + 1,
};

typedef enum { IN_PLACE, COPIED_BY_ROWS, COPIED_BY_COLUMNS, PACKED } route;

/* A panel in a thread's scratch. */
typedef struct {
    ptrdiff_t at, ld; /* in bytes, and in elements */
} place;

typedef struct {
    const gs_kernels *kernels;
    const gs_product *product;
    const gs_rows *rows;
    const gs_matrix *out;
    gs_operand operand;
    gs_lookahead lookahead;
    double *scale, *shift; /* for gs_pack; NULL if W has absorbed the scales */
    bool weighted;         /* rows are weighted as in the Gram pass, and the result unweighted */
    route input;
    gs_element element; /* of the first segment */
    int height;
    int64_t task_rows;
    place wide, left[FORMS], result, roots;
    size_t scratch_bytes;
} pass;

/* Leaves the columns that W uses at the start of each row of `wide`. */
static void pack(const pass *self, int64_t first, int count, double *wide, double *roots) {
    const gs_product *product = self->product;
    const gs_rows rows = gs_take_all_rows(self->rows, first, count, 1);
    const int depth = product->shape.depth;
    gs_pack_prepared(self->kernels, &rows.a, rows.type.parts, self->scale, self->shift, wide,
                     self->wide.ld);
    if (depth != product->shape.n || product->constant != 0)
        for (double *row = wide; row < wide + count * self->wide.ld; row += self->wide.ld) {
            for (int j = 0; product->column[depth - 1] != depth - 1 && j < depth; j++)
                row[j] = row[product->column[j]];
            memset(row + depth, 0, GS_PAD * sizeof *row);
            row[depth] = product->constant;
        }
    if (!self->weighted) return;
    gs_root_weights(&rows, roots);
    for (int i = 0; i < count; i++) roots[i] += roots[i] == 0;
    self->kernels->scale_rows(count, self->operand.depth, roots, wide, self->wide.ld);
    for (int i = 0; i < count; i++) roots[i] = 1 / roots[i];
}

/* Brings rows that need no packing to where the kernel can multiply them, and tells `job` where. */
static void fetch(const pass *self, const gs_matrix *rows, char *scratch, gs_gemm *job) {
    const int n = self->product->shape.n, size = gs_element_size(self->element);
    job->a = scratch;
    if (self->input == IN_PLACE) {
        job->a = rows->data;
        job->a_row = rows->row_stride / size;
        job->a_col = gs_is_by_rows(rows, self->element) ? 1 : rows->col_stride / size;
    } else if (self->input == COPIED_BY_ROWS) {
        const size_t bytes = (size_t)(n * size);
        if (rows->row_stride == (ptrdiff_t)bytes)
            memcpy(scratch, rows->data, (size_t)job->rows * bytes);
        else
            for (size_t i = 0; i < (size_t)job->rows; i++)
                memcpy(scratch + i * bytes, rows->data + (ptrdiff_t)i * rows->row_stride, bytes);
        job->a_row = n;
    } else {
        job->a_row = 1;
        job->a_col = self->wide.ld;
        for (int j = 0; j < n; j++)
            memcpy(scratch + j * self->wide.ld * size, rows->data + j * rows->col_stride,
                   (size_t)(job->rows * size));
    }
}

/* Returns whether the rows have more than a first slice. */
static bool make_left(const pass *self, const gs_segment *segment, int count, char *scratch) {
    const place left = self->left[segment->arithmetic];
    const int slices = gs_count_slices(segment->arithmetic), depth = self->operand.depth;
    const double *wide = (double *)scratch;
    if (segment->element == GS_FLOAT32)
        self->kernels->narrow(count, depth, wide, self->wide.ld, (float *)(scratch + left.at),
                              left.ld);
    return slices > 1 && self->kernels->slice(count, depth, slices, wide, self->wide.ld,
                                              (double *)(scratch + left.at), left.ld);
}

/* Where a segment's results go, from row `first` on. */
static gs_matrix target_of(const pass *self, const gs_segment *segment, int64_t first, int count) {
    gs_matrix out = gs_take_rows(self->out, first, count, 1);
    out.data += segment->first / out.parts * out.col_stride;
    out.cols = segment->cols / out.parts;
    return out;
}

static void multiply_segment(const pass *self, int index, gs_gemm job, bool leftover, int64_t first,
                             char *scratch, gs_prefetch *next) {
    const gs_segment *segment = &self->operand.segments[index];
    const bool solved = segment->arithmetic == GS_SOLVE, as_it_is = !solved && !self->weighted;
    const gs_matrix out = target_of(self, segment, first, job.rows);
    const bool direct = as_it_is && gs_is_by_rows(&out, segment->element);
    job.c = direct ? out.data : scratch + self->result.at;
    job.c_row = direct ? out.row_stride / gs_element_size(segment->element) : segment->ld;
    if (as_it_is && !direct && gs_is_by_rows(&out, GS_FLOAT32)) {
        job.narrow = (float *)out.data;
        job.narrow_row = out.row_stride / 4;
    }
    if (solved) {
        job.c = (void *)job.a; /* a packed panel, and so our own */
        job.c_row = job.a_row;
        gs_lent_blas()->trsm(segment->element == GS_FLOAT32, job.rows, segment->cols, segment->w,
                             (int)segment->ld, job.c, (int)job.c_row);
    } else {
        gs_apply_segment(self->kernels, &self->operand, index, job, leftover, NULL, next);
    }
    if (direct || job.narrow) return;
    if (self->weighted)
        self->kernels->scale_rows(job.rows, segment->cols, (double *)(scratch + self->roots.at),
                                  job.c, job.c_row);
    const gs_matrix result = gs_view(job.c, segment->element, job.rows, segment->cols, job.c_row);
    gs_unpack(self->kernels, &result, &out);
}

static void multiply_panel(const pass *self, int64_t first, int count, char *scratch) {
    const gs_matrix a = gs_take_rows(&self->rows->a, first, count, 1);
    gs_gemm job = {.rows = count, .a_col = 1};
    if (self->input == PACKED)
        pack(self, first, count, (double *)scratch, (double *)(scratch + self->roots.at));
    else
        fetch(self, &a, scratch, &job);
    gs_prefetch next = gs_look_ahead(&self->lookahead, first + count);
    bool made[FORMS] = {false}, leftover[FORMS] = {false};
    for (int index = 0; index < self->operand.count; index++) {
        const gs_segment *segment = &self->operand.segments[index];
        const gs_arithmetic form = segment->arithmetic;
        if (self->input == PACKED) {
            if (!made[form]) leftover[form] = make_left(self, segment, count, scratch);
            made[form] = true;
            job.a = scratch + self->left[form].at;
            job.a_row = self->left[form].ld;
        }
        multiply_segment(self, index, job, leftover[form], first, scratch, &next);
    }
    if (self->product->shape.width == self->product->shape.k) return;
    const gs_matrix out = gs_take_rows(self->out, first, count, 1);
    gs_fill_rest(self->product, &a, &out);
}

static gs_status multiply_task(void *job, int64_t index, gs_worker *worker) {
    const pass *self = job;
    const int64_t limit = (index + 1) * self->task_rows;
    const int64_t end = limit < self->out->rows ? limit : self->out->rows;
    for (int64_t first = index * self->task_rows; first < end; first += self->height)
        multiply_panel(self, first, end - first < self->height ? (int)(end - first) : self->height,
                       worker->scratch);
    return GS_OK;
}

/* Whether W can absorb the scales, and has one plain arithmetic. */
static bool folds(const gs_product *product) {
    const gs_arithmetic arithmetic = product->arithmetic[0];
    bool plain = arithmetic <= GS_WIDE && !gs_is_shifted(product);
    for (int s = 0; s < gs_count_strips(product->shape.width); s++)
        plain &= product->arithmetic[s] == arithmetic;
    for (int i = 0; i < product->shape.n; i++)
        plain &= gs_scale_folds(product->exponent[i],
                                product->shape.type.single && arithmetic == GS_WORKING);
    return plain;
}

static route choose_route(const pass *self) {
    const gs_matrix *a = &self->rows->a;
    const gs_product_shape shape = self->product->shape;
    const bool overwriting = a->data == self->out->data;
    if (self->scale || a->prepared || a->parts != shape.type.parts || shape.depth != shape.n)
        return PACKED;
    if (gs_is_by_rows(a, self->element)) return overwriting ? COPIED_BY_ROWS : IN_PLACE;
    if (!gs_is_by_columns(a, self->element)) return PACKED;
    return overwriting || shape.n > MAX_COLUMNS_IN_PLACE ? COPIED_BY_COLUMNS : IN_PLACE;
}

static place reserve(pass *self, ptrdiff_t rows, ptrdiff_t cols, int size) {
    const place taken = {(ptrdiff_t)self->scratch_bytes, gs_panel_stride(cols, size)};
    self->scratch_bytes += (size_t)(rows * taken.ld * size);
    return taken;
}

/* Returns the multiply-adds that a row takes. */
static double lay_out(gs_context *context, pass *self) {
    const int n = self->product->shape.n, size = gs_element_size(self->element);
    const ptrdiff_t fitting = PANEL_BYTES / (gs_round_up(n, GS_PAD) * size);
    self->height =
        (int)gs_round_up(fitting < MIN_PANEL_ROWS ? MIN_PANEL_ROWS : fitting, GS_ROW_MULTIPLE);
    const int threads =
        gs_threads_for(context, (double)self->out->rows * n * self->product->shape.width);
    while (threads > 1 && !self->kernels->borrows_blas && self->height > GS_ROW_MULTIPLE &&
           self->out->rows < (int64_t)PANELS_PER_THREAD * threads * self->height)
        self->height -= GS_ROW_MULTIPLE;
    if (self->height > self->out->rows) self->height = (int)self->out->rows;
    if (self->input == COPIED_BY_COLUMNS)
        self->wide = reserve(self, n, self->height, size);
    else if (self->input != IN_PLACE)
        self->wide = reserve(self, self->height, n + 1, self->input == PACKED ? 8 : size);

    double madds = 1;
    int widest = 0;
    for (const gs_segment *segment = self->operand.segments;
         segment < self->operand.segments + self->operand.count; segment++) {
        const int slices = gs_count_slices(segment->arithmetic),
                  bytes = gs_element_size(segment->element);
        place *left = &self->left[segment->arithmetic];
        if (self->input == PACKED && !left->ld)
            *left = slices == 1 && bytes == 8
                        ? self->wide
                        : reserve(self, self->height, slices * self->operand.depth, bytes);
        widest = segment->cols > widest ? segment->cols : widest;
        madds += slices * (slices + 1) / 2 * (double)segment->depth *
                 (double)gs_round_up(segment->cols, GS_LINE / bytes);
    }
    self->result = reserve(self, self->height, widest + 2 * GS_PAD, 8);
    self->roots = reserve(self, self->weighted, self->height, 8);
    return madds;
}

static gs_status run(gs_context *context, gs_workspace *work, pass *self) {
    const gs_product *product = self->product;
    const gs_matrix *a = &self->rows->a, *out = self->out;
    const bool folded = folds(product);
    self->weighted = self->rows->weights && gs_is_sliced(product);
    self->operand = gs_prepare_operand(work, product, folded, self->weighted);
    if (!folded) {
        self->scale = gs_take(work, (size_t)product->shape.n + GS_PAD, sizeof(double));
        self->shift = gs_take(work, (size_t)product->shape.n + GS_PAD, sizeof(double));
    }
    if (work->failed) return GS_NO_MEMORY;
    for (int i = 0; !folded && i < product->shape.n; i++) {
        self->scale[i] = ldexp(1, -product->exponent[i]);
        self->shift[i] = product->shift[i];
    }
    self->element = self->operand.segments[0].element;
    self->input = choose_route(self);
    const double row_madds = lay_out(context, self);
    self->lookahead = gs_plan_lookahead(work, a, a->data == out->data ? NULL : out, self->height,
                                        row_madds * self->height);
    if (work->failed) return GS_NO_MEMORY;
    self->task_rows = gs_round_up((ptrdiff_t)(TASK_MADDS / row_madds) + 1, self->height);
    return gs_run_tasks_apart(
        context, (a->rows + self->task_rows - 1) / self->task_rows,
        (double)a->rows * (row_madds * gs_element_size(self->element) / 8 + product->shape.k),
        self->scratch_bytes, multiply_task, self);
}

gs_status gs_multiply_panels(gs_context *context, const gs_product *product, const gs_rows *rows,
                             const gs_matrix *out) {
    gs_workspace work = {.context = context};
    const gs_status status =
        run(context, &work,
            &(pass){.kernels = context->kernels, .product = product, .rows = rows, .out = out});
    gs_release(&work);
    return status;
}
