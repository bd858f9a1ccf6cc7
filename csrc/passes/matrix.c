#include "passes/matrix.h"

#include <string.h>

int gs_element_size(gs_element element) {
    static const int sizes[] = {
        [GS_FLOAT32] = 4, [GS_FLOAT64] = 8, [GS_FLOAT16] = 2, [GS_BOOL] = 1,
        [GS_INT8] = 1,    [GS_INT16] = 2,   [GS_INT32] = 4,   [GS_INT64] = 8,
        [GS_UINT8] = 1,   [GS_UINT16] = 2,  [GS_UINT32] = 4,  [GS_UINT64] = 8};
    return sizes[element];
}

int64_t gs_count_weighted_rows(const gs_rows *rows) {
    int64_t count = rows->a.rows;
    for (int64_t i = 0; rows->weights && i < rows->a.rows; i++) count -= gs_weight(rows, i) == 0;
    return count;
}

int64_t gs_count_weighted_columns(const gs_rows *rows) {
    int64_t count = rows->a.cols;
    for (int64_t j = 0; rows->column_weights && j < rows->a.cols; j++)
        count -= rows->column_weights[j] == 0;
    return count;
}

int64_t gs_heaviest_row(const gs_rows *rows) {
    int64_t heaviest = 0;
    for (int64_t i = 1; rows->weights && i < rows->a.rows; i++)
        if (gs_weight(rows, i) > gs_weight(rows, heaviest)) heaviest = i;
    return heaviest;
}

void gs_root_weights(const gs_rows *rows, double *roots) {
    for (int64_t i = 0; i < rows->a.rows; i++) roots[i] = sqrt(gs_weight(rows, i));
}

gs_matrix gs_view(void *data, gs_element element, int64_t rows, int64_t cols, ptrdiff_t ld) {
    const int size = gs_element_size(element);
    return (gs_matrix){data, rows, cols, ld * size, size, .element = element, .parts = 1};
}

gs_matrix gs_typed_view(void *data, gs_type type, int64_t rows, int64_t cols) {
    gs_matrix view =
        gs_view(data, type.single ? GS_FLOAT32 : GS_FLOAT64, rows, cols, cols * type.parts);
    view.col_stride *= view.parts = type.parts;
    return view;
}

static bool is_native(const gs_matrix *a, gs_element element) {
    const uintptr_t bits = (uintptr_t)a->data | (uintptr_t)a->row_stride | (uintptr_t)a->col_stride;
    return a->element == element && !a->swapped && !a->starts &&
           !(bits & (uintptr_t)(gs_element_size(element) - 1));
}

bool gs_is_by_rows(const gs_matrix *a, gs_element element) {
    return is_native(a, element) &&
           (a->cols == 1 || a->col_stride == a->parts * gs_element_size(element));
}

bool gs_is_by_columns(const gs_matrix *a, gs_element element) {
    return is_native(a, element) && a->parts == 1 && a->row_stride == gs_element_size(element);
}

static inline double half_to_double(uint16_t bits) {
    /* A normal number needs only its exponent rebased; a subnormal one counts units of 2^-24. */
    const unsigned magnitude = bits & 0x7fffu;
    const uint64_t rebased = ((uint64_t)magnitude << 42) + ((uint64_t)(1023 - 15) << 52);
    double value;
    memcpy(&value, &rebased, sizeof value);
    if (magnitude < 0x400) value = magnitude * 0x1p-24;
    if (magnitude >= 0x7c00) value = NAN;
    return bits & 0x8000 ? -value : value;
}

static inline void copy_bytes(void *to, const void *from, int size, bool swapped) {
    if (!swapped)
        memcpy(to, from, (size_t)size);
    else
        for (int i = 0; i < size; i++) ((char *)to)[i] = ((const char *)from)[size - 1 - i];
}

/* The first loop is the same as the second, in a form that vectorises. */
void gs_convert(gs_element element, bool swapped, int64_t count, const char *from,
                ptrdiff_t from_step, double *to, ptrdiff_t to_step) {
#define CONVERT(name, type, value) \
    case name: \
        if (!swapped && from_step == sizeof(type) && to_step == 1) \
            for (int64_t i = 0; i < count; i++) { \
                type x; \
                memcpy(&x, from + i * (int)sizeof x, sizeof x); \
                to[i] = (double)(value); \
            } \
        else \
            for (int64_t i = 0; i < count; i++) { \
                type x; \
                copy_bytes(&x, from + i * from_step, sizeof x, swapped); \
                to[i * to_step] = (double)(value); \
            } \
        break
    switch (element) {
        CONVERT(GS_FLOAT32, float, x);
        CONVERT(GS_FLOAT64, double, x);
        CONVERT(GS_FLOAT16, uint16_t, half_to_double(x));
        CONVERT(GS_BOOL, uint8_t, x != 0);
        CONVERT(GS_INT8, int8_t, x);
        CONVERT(GS_INT16, int16_t, x);
        CONVERT(GS_INT32, int32_t, x);
        CONVERT(GS_INT64, int64_t, x);
        CONVERT(GS_UINT8, uint8_t, x);
        CONVERT(GS_UINT16, uint16_t, x);
        CONVERT(GS_UINT32, uint32_t, x);
        CONVERT(GS_UINT64, uint64_t, x);
    }
}

double gs_get(const gs_matrix *a, int64_t i, int64_t j, int part) {
    double value = 0;
    gs_convert(a->element, a->swapped, 1, gs_locate(a, i, j, part), 0, &value, 1);
    return value;
}

void gs_put(const gs_matrix *a, int64_t i, int64_t j, int part, double value) {
    const float rounded = (float)value;
    if (a->element == GS_FLOAT32)
        copy_bytes(gs_locate(a, i, j, part), &rounded, sizeof rounded, a->swapped);
    else
        copy_bytes(gs_locate(a, i, j, part), &value, sizeof value, a->swapped);
}

void gs_move_row(const gs_matrix *to, int64_t to_row, const gs_matrix *from, int64_t i) {
    if (to->cols && gs_is_by_rows(to, from->element) && gs_is_by_rows(from, to->element)) {
        memcpy(gs_locate(to, to_row, 0, 0), gs_locate(from, i, 0, 0),
               (size_t)(to->cols * to->parts * gs_element_size(to->element)));
        return;
    }
    for (int64_t j = 0; j < to->cols; j++)
        for (int part = 0; part < to->parts; part++)
            gs_put(to, to_row, j, part, gs_get(from, i, j, part));
}

void gs_fill_row(const gs_matrix *a, int64_t i, double value) {
    for (int64_t j = 0; j < a->cols; j++)
        for (int part = 0; part < a->parts; part++) gs_put(a, i, j, part, value);
}
