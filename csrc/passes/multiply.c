/* The multiply pass. Rows do not interact, so the bits do not depend on the threads. */
#include "passes/multiply.h"

#include <string.h>

#include "passes/panel.h"
#include "passes/sparse_operand.h"
#include "runtime/context.h"
#include "runtime/tasks.h"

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

gs_status gs_multiply(gs_context *context, const gs_product *product, const gs_rows *rows,
                      int64_t first_row, const gs_matrix *out) {
    GS_IN_OWN_FP_MODE;
    const gs_product_shape shape = product->shape;
    const gs_type type = shape.type;
    const gs_matrix *a = &rows->a;
    if (a->cols * type.parts != shape.n || out->cols * type.parts != shape.k ||
        a->rows != out->rows || a->parts > type.parts || out->parts != type.parts ||
        out->element != (type.single ? GS_FLOAT32 : GS_FLOAT64) || first_row < 0 || a->rows < 0 ||
        (a->starts && product->keeps_rest) ||
        (shape.width && product->arithmetic[0] == GS_SOLVE && !gs_lent_blas()))
        return GS_BAD_ARGUMENT;
    if (!a->rows || !shape.k) return GS_OK;
    if (!shape.n) /* every sum is empty */
        for (int64_t at = 0; at < a->rows * shape.k; at++)
            gs_put(out, at / shape.k, at % shape.k / type.parts, (int)(at % type.parts), 0);
    else if (!shape.width)
        gs_fill_rest(product, a, out);
    else
        GS_TRY((gs_stays_sparse(product, rows) ? gs_multiply_sparse
                                               : gs_multiply_panels)(context, product, rows, out));
    const int left = first_row < shape.head_rows ? shape.head_rows - (int)first_row : 0;
    gs_for(context, left, 1, (double)GS_SCALAR_MADDS * left * shape.k, write_head,
           &(head){product, rows, first_row, out});
    return GS_OK;
}
