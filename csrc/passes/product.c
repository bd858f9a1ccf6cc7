/* Making and copying products. */
#include <string.h>

#include "dd.h"
#include "passes/product.h"
#include "runtime/memory.h"

gs_product *gs_product_new(gs_context *context, gs_product_shape shape) {
    const size_t n = (size_t)shape.n, depth = (size_t)shape.depth;
    const size_t entries = (depth + 1) * (size_t)shape.width;
    const size_t head = (size_t)shape.head_rows * (size_t)shape.k;
    const size_t bytes = (n + 2 * entries + head) * sizeof(double) + (n + depth) * sizeof(int) +
                         (size_t)gs_count_strips(shape.width) * sizeof(gs_arithmetic);
    gs_product *product = gs_allocate(context, sizeof *product + bytes);
    if (!product) return NULL;
    *product = (gs_product){.shape = shape, .bytes = bytes, .shift = (double *)(product + 1)};
    product->hi = product->shift + n;
    product->lo = product->hi + entries;
    product->head = product->lo + entries;
    product->exponent = (int *)(product->head + head);
    product->column = product->exponent + n;
    product->arithmetic = (gs_arithmetic *)(product->column + depth);
    for (int i = 0; i < shape.depth; i++) product->column[i] = i;
    return product;
}

gs_product *gs_product_copy(const gs_product *product) {
    gs_product *copy = gs_product_new(NULL, product->shape);
    if (!copy) return NULL;
    copy->row_change = product->row_change;
    copy->keeps_rest = product->keeps_rest;
    copy->polish = product->polish;
    copy->constant = product->constant;
    memcpy(copy->shift, product->shift, product->bytes);
    if (!product->outside || (copy->outside = gs_product_copy(product->outside))) return copy;
    gs_product_free(copy);
    return NULL;
}

gs_product *gs_widen_product(const gs_product *product, int columns) {
    gs_product_shape shape = product->shape;
    shape.n = shape.k = columns;
    gs_product *wide = gs_product_new(NULL, shape);
    if (!wide) return NULL;
    wide->keeps_rest = true;
    memcpy(wide->hi, product->hi, (size_t)(product->head - product->hi) * sizeof(double));
    memcpy(wide->exponent, product->exponent, (size_t)product->shape.n * sizeof(int));
    for (int s = 0; s < gs_count_strips(shape.width); s++)
        wide->arithmetic[s] = product->arithmetic[s];
    return wide;
}

void gs_product_free(gs_product *product) {
    if (product) gs_product_free(product->outside);
    gs_free(product);
}

void gs_set_arithmetic(gs_product *product, gs_arithmetic arithmetic) {
    for (int s = 0; s < gs_count_strips(product->shape.width); s++)
        product->arithmetic[s] = arithmetic;
}

bool gs_is_shifted(const gs_product *product) {
    bool shifted = product->constant != 0;
    for (int i = 0; i < product->shape.n; i++) shifted |= product->shift[i] != 0;
    return shifted;
}

bool gs_is_sliced(const gs_product *product) {
    bool sliced = false;
    for (int s = 0; s < gs_count_strips(product->shape.width); s++)
        sliced |= gs_count_slices(product->arithmetic[s]) > 1;
    return sliced;
}
