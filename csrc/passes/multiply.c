/* The multiply pass. Rows do not interact, so the bits do not depend on the threads. */
#include "passes/multiply.h"

#include <string.h>

#include "passes/panel.h"
#include "passes/prepare.h"
#include "passes/sparse_operand.h"
#include "passes/weightless.h"
#include "runtime/context.h"
#include "runtime/tasks.h"

/* Speed only: where rows of weight 0 have a product of their own, a stretch of rows is multiplied
   at a time. Its result takes about so many bytes, and it has at least so many rows. */
enum { STRETCH_BYTES = 8 << 20, LEAST_STRETCH_ROWS = 512 };

void gs_fill_rest(const gs_product *product, const gs_matrix *a, const gs_matrix *out) {
    const int64_t first = product->shape.width / out->parts;
    if (first == out->cols || (product->keeps_rest && a->data == out->data)) return;
    const bool adjacent = out->col_stride == out->parts * gs_element_size(out->element);
    for (int64_t i = 0; i < out->rows; i++)
        if (adjacent && !product->keeps_rest)
            memset(out->data + i * out->row_stride + first * out->col_stride, 0,
                   (size_t)((out->cols - first) * out->col_stride));
        else
            for (int64_t j = first; j < out->cols; j++)
                for (int part = 0; part < out->parts; part++)
                    gs_put(out, i, j, part, product->keeps_rest ? gs_get(a, i, j, part) : 0);
}

typedef struct {
    const gs_product *product;
    const gs_rows *rows;
    int64_t first_row;
    const gs_matrix *out;
} head;

/* Rows are counted from the first of `out` that has weight. */
static void write_head(void *job, int first, int end) {
    const head *self = job;
    const gs_matrix *out = self->out;
    const int k = self->product->shape.k;
    for (int64_t i = 0, row = 0; i < out->rows && row < end; i++) {
        if (gs_weight(self->rows, i) == 0 || row++ < first) continue;
        const double *values = self->product->head + (self->first_row + row - 1) * k;
        for (int j = 0; j < k; j++)
            if (values[j] != 0) gs_put(out, i, j / out->parts, j % out->parts, values[j]);
    }
}

static gs_status multiply_all(gs_context *context, const gs_product *product, const gs_rows *rows,
                              const gs_matrix *out) {
    if (product->shape.n && product->shape.width)
        return (gs_stays_sparse(product, rows) ? gs_multiply_sparse
                                               : gs_multiply_panels)(context, product, rows, out);
    /* Every sum is empty. */
    for (int64_t i = 0; !product->shape.n && i < out->rows; i++) gs_fill_row(out, i, 0);
    if (product->shape.n) gs_fill_rest(product, &rows->a, out);
    return GS_OK;
}

/* `out` may be the rows themselves, so the product for those of weight 0 is made first, elsewhere.
 */
static gs_status multiply_apart(gs_workspace *work, const gs_product *product, const gs_rows *rows,
                                const gs_matrix *out) {
    const int64_t fitting = STRETCH_BYTES / (product->shape.k * (int)sizeof(double)),
                  most = fitting < LEAST_STRETCH_ROWS ? LEAST_STRETCH_ROWS : fitting,
                  height = most < out->rows ? most : out->rows;
    void *room = gs_take(work, (size_t)(height * product->shape.k), sizeof(double));
    if (work->failed) return GS_NO_MEMORY;
    for (int64_t first = 0; first < out->rows; first += height) {
        const int64_t count = out->rows - first < height ? out->rows - first : height;
        const gs_rows some = gs_take_all_rows(rows, first, count, 1);
        const gs_matrix target = gs_take_rows(out, first, count, 1),
                        outside = gs_typed_view(room, product->shape.type, count, out->cols);
        if (gs_count_weighted_rows(&some) < count)
            GS_TRY(multiply_all(work->context, product->outside, &some, &outside));
        GS_TRY(multiply_all(work->context, product, &some, &target));
        for (int64_t i = 0; i < count; i++)
            if (gs_weight(&some, i) == 0) gs_move_row(&target, i, &outside, i);
    }
    return GS_OK;
}

/* A product may skip the very column that holds a NaN, so such rows are looked for beforehand. */
static gs_status multiply_with_weightless(gs_workspace *work, const gs_product *product,
                                          const gs_rows *rows, const gs_matrix *out) {
    bool *holds_nan = gs_take(work, (size_t)out->rows, sizeof *holds_nan);
    if (work->failed) return GS_NO_MEMORY;
    GS_TRY(gs_find_nan_rows(work->context, rows, holds_nan));
    GS_TRY(product->outside ? multiply_apart(work, product, rows, out)
                            : multiply_all(work->context, product, rows, out));
    for (int64_t i = 0; i < out->rows; i++)
        if (holds_nan[i]) gs_fill_row(out, i, NAN);
    return GS_OK;
}

static gs_status multiply(gs_workspace *work, const gs_product *product, gs_rows rows,
                          int64_t first_row, const gs_matrix *out) {
    const gs_product_shape shape = product->shape;
    const gs_type type = rows.type = shape.type;
    const gs_matrix *a = &rows.a;
    GS_TRY(gs_prepare(work, &rows, product->row_change));
    if (a->cols * type.parts != shape.n || out->cols * type.parts != shape.k ||
        a->rows != out->rows || a->parts > type.parts || out->parts != type.parts ||
        out->element != (type.single ? GS_FLOAT32 : GS_FLOAT64) || first_row < 0 || a->rows < 0 ||
        (a->starts && product->keeps_rest) ||
        (shape.width && product->arithmetic[0] == GS_SOLVE && !gs_lent_blas()))
        return GS_BAD_ARGUMENT;
    if (!a->rows || !shape.k) return GS_OK;
    GS_TRY(gs_count_weighted_rows(&rows) < a->rows
               ? multiply_with_weightless(work, product, &rows, out)
               : multiply_all(work->context, product, &rows, out));
    const int left = first_row < shape.head_rows ? shape.head_rows - (int)first_row : 0;
    gs_for(work->context, left, 1, (double)GS_SCALAR_MADDS * left * shape.k, write_head,
           &(head){product, &rows, first_row, out});
    return GS_OK;
}

gs_status gs_multiply(gs_context *context, const gs_product *product, const gs_rows *rows,
                      int64_t first_row, const gs_matrix *out) {
    GS_IN_OWN_FP_MODE;
    gs_workspace work = {.context = context};
    return gs_finish(&work, multiply(&work, product, *rows, first_row, out));
}
