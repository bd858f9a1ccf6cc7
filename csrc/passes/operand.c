#include "passes/operand.h"

#include <float.h>

#include "kernels/slices.h"
#include "passes/panel.h"
#include "runtime/tasks.h"

/* A W that is no deeper stays in the cache, and its segments are then as wide as they can be. */
enum { SHALLOW = 192 };
/* Fewer steps of a triangle are not worth skipping. */
enum { LEAST_STAIRS = 32 };

static int count_terms(gs_arithmetic arithmetic) {
    return gs_count_slices(arithmetic) * (gs_count_slices(arithmetic) + 1) / 2;
}

/* The rows of one segment, as they are rounded or sliced. */
typedef struct {
    const gs_product *product;
    const gs_segment *segment;
    bool folded;
    double ratio;    /* of the second grid to the first */
    double *rounder; /* for each of the segment's columns */
} filling;

static void round_rows(void *job, int first, int end) {
    const filling *self = job;
    const gs_product *product = self->product;
    const gs_segment *segment = self->segment;
    for (int i = first; i < end; i++) {
        const double scale =
            self->folded ? gs_times_power(1, -product->exponent[product->column[i]]) : 1;
        const double *row = product->hi + (ptrdiff_t)i * product->shape.width + segment->first;
        /* Subnormal entries are too small to matter, and would slow every product they enter. */
        for (int j = 0; j < segment->cols; j++) {
            const double w = row[j] * scale;
            if (segment->element == GS_FLOAT32)
                ((float *)segment->w)[i * segment->ld + j] = fabs(w) < FLT_MIN ? 0 : (float)w;
            else
                ((double *)segment->w)[i * segment->ld + j] = fabs(w) < DBL_MIN ? 0 : w;
        }
    }
}

static void find_rounders(void *job, int first, int end) {
    const filling *self = job;
    const ptrdiff_t width = self->product->shape.width;
    const double *hi = self->product->hi + self->segment->first;
    double *restrict rounder = self->rounder;
    for (ptrdiff_t i = 0; i < self->segment->depth; i++)
        for (int j = first; j < end; j++) rounder[j] += hi[i * width + j] * hi[i * width + j];
    for (int j = first; j < end; j++) rounder[j] = gs_slice_rounder(rounder[j]);
}

static void slice_rows(void *job, int first, int end) {
    const filling *self = job;
    const gs_segment *segment = self->segment;
    const ptrdiff_t width = self->product->shape.width, block = segment->depth * segment->ld;
    const double *hi = self->product->hi + segment->first, *lo = self->product->lo + segment->first;
    const double *rounder = self->rounder;
    for (ptrdiff_t i = first; i < end; i++)
        for (int j = 0; j < segment->cols; j++) {
            const double whole = hi[i * width + j], low = lo[i * width + j];
            const double top = (whole + rounder[j]) - rounder[j], rest = whole - top;
            double *term = (double *)segment->w + i * segment->ld + j;
            term[0] = top;
            if (segment->arithmetic == GS_TWO_SLICES) {
                term[block] = rest + low;
                term[2 * block] = whole;
                continue;
            }
            const double fine = rounder[j] * self->ratio, middle = (rest + fine) - fine;
            term[block] = middle;
            term[2 * block] = top;
            term[3 * block] = (rest - middle) + low;
            term[4 * block] = rest + low;
            term[5 * block] = whole;
        }
}

static void fill_segment(gs_context *context, filling self) {
    const gs_segment *segment = self.segment;
    const double madds = (double)GS_SCALAR_MADDS * segment->depth * segment->cols;
    if (gs_count_slices(segment->arithmetic) == 1) {
        gs_for(context, segment->depth, 1, madds, round_rows, &self);
        return;
    }
    gs_for(context, segment->cols, GS_PAD, madds / 2, find_rounders, &self);
    gs_for(context, segment->depth, 1, 2 * madds, slice_rows, &self);
}

/* Finds the zeros below a staircase, as a triangular W has them. */
static void find_depths(const gs_product *product, gs_segment *segment, int depth) {
    if (product->reads_every_column) {
        segment->depth = depth;
        return;
    }
    segment->depth = segment->first_depth = 1;
    for (int rows = depth; rows > segment->first_depth; rows--)
        for (int j = 0; j < segment->cols; j++)
            if (gs_product_at(product, rows - 1, segment->first + j).hi != 0) {
                if (rows > segment->depth) segment->depth = rows;
                if (rows - j > segment->first_depth) segment->first_depth = rows - j;
                break;
            }
    if (segment->depth - segment->first_depth < LEAST_STAIRS) segment->first_depth = 0;
}

gs_operand gs_prepare_operand(gs_workspace *work, const gs_product *product, bool folded,
                              bool wide) {
    const gs_product_shape shape = product->shape;
    const int strips = gs_count_strips(shape.width);
    gs_operand operand = {shape.depth + (product->constant != 0), 0,
                          gs_take(work, (size_t)strips, sizeof(gs_segment))};
    double *rounder = gs_take(work, (size_t)shape.width, sizeof(double));
    for (int strip = 0; strip < strips && !work->failed;) {
        const gs_arithmetic arithmetic = product->arithmetic[strip];
        const bool single =
            shape.type.single && !wide && (arithmetic == GS_WORKING || arithmetic == GS_SOLVE);
        const int most = shape.depth <= SHALLOW || arithmetic == GS_SOLVE ? strips : 2;
        gs_segment *segment = &operand.segments[operand.count++];
        *segment =
            (gs_segment){arithmetic, single ? GS_FLOAT32 : GS_FLOAT64, .first = strip * GS_STRIP};
        for (const int first = strip;
             strip < strips && strip - first < most && product->arithmetic[strip] == arithmetic;)
            strip++;
        segment->cols = (strip < strips ? strip * GS_STRIP : shape.width) - segment->first;
        find_depths(product, segment, operand.depth);
        const int size = gs_element_size(segment->element);
        segment->ld = gs_panel_stride(segment->cols, size);
        segment->w = gs_take(work, (size_t)(count_terms(arithmetic) * segment->depth * segment->ld),
                             (size_t)size);
        if (!segment->w) break;
        fill_segment(work->context,
                     (filling){product, segment, folded, gs_slice_ratio(operand.depth),
                               rounder + segment->first});
    }
    return operand;
}

void gs_apply_segment(const gs_kernels *kernels, const gs_operand *operand, int index, gs_gemm job,
                      bool leftover, double *rest, gs_prefetch *next) {
    const gs_segment *segment = &operand->segments[index];
    const int slices = gs_count_slices(segment->arithmetic);
    job.cols = segment->cols;
    job.depth = segment->depth;
    job.first_depth = segment->first_depth;
    job.w = segment->w;
    job.w_row = segment->ld;
    if (slices == 1) {
        (segment->element == GS_FLOAT32 ? kernels->product_f32 : kernels->product_f64)(&job, next);
        return;
    }
    const double *left = job.a;
    float *narrow = job.narrow;
    /* Stage s has a term for each of the first s + 1 slices, and is one product if they adjoin. */
    const bool joined = leftover && segment->depth == operand->depth && !segment->first_depth;
    for (int stage = 0; stage < slices; stage++)
        for (int slice = 0, last = leftover && !joined ? stage : 0; slice <= last; slice++) {
            job.a = left + slice * operand->depth;
            job.w = (double *)segment->w +
                    (stage * (stage + 1) / 2 + slice) * segment->depth * segment->ld;
            job.depth = joined ? (stage + 1) * segment->depth : segment->depth;
            job.accumulate = rest ? stage + slice > 1 : stage > 0;
            if (rest && stage) job.c = rest;
            job.narrow = stage == slices - 1 && slice == last ? narrow : NULL;
            kernels->product_f64(&job, next);
        }
}
