#include "passes/panel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "passes/sparse.h"

int gs_element_size(gs_element element) {
    static const int sizes[] = {
        [GS_FLOAT32] = 4, [GS_FLOAT64] = 8, [GS_FLOAT16] = 2, [GS_BOOL] = 1,
        [GS_INT8] = 1,    [GS_INT16] = 2,   [GS_INT32] = 4,   [GS_INT64] = 8,
        [GS_UINT8] = 1,   [GS_UINT16] = 2,  [GS_UINT32] = 4,  [GS_UINT64] = 8};
    return sizes[element];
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

bool gs_is_plain(const gs_matrix *a, int parts) {
    const gs_element element = a->element == GS_FLOAT32 ? GS_FLOAT32 : GS_FLOAT64;
    return parts == a->parts && (gs_is_by_rows(a, element) || gs_is_by_columns(a, element));
}

ptrdiff_t gs_panel_stride(ptrdiff_t cols, int size) {
    const ptrdiff_t lines = gs_round_up((cols + GS_PAD - 1) * size, GS_LINE) / GS_LINE;
    return (lines | 1) * GS_LINE / size;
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

/* Scalar loops run along rows only where those are both long and the closer-packed direction. */
static bool walk_by_rows(const gs_matrix *a) {
    return a->cols >= GS_PAD && llabs(a->col_stride) <= llabs(a->row_stride);
}

static void pack_scalars(const gs_matrix *a, int parts, double *panel, ptrdiff_t ld) {
    if (parts > a->parts)
        for (int64_t i = 0; i < a->rows; i++)
            memset(panel + i * ld, 0, (size_t)(a->cols * parts) * sizeof *panel);
    for (int part = 0; part < a->parts; part++) {
        const char *corner = a->data + part * gs_element_size(a->element);
        if (walk_by_rows(a))
            for (int64_t i = 0; i < a->rows; i++)
                gs_convert(a->element, a->swapped, a->cols, corner + i * a->row_stride,
                           a->col_stride, panel + i * ld + part, parts);
        else
            for (int64_t j = 0; j < a->cols; j++)
                gs_convert(a->element, a->swapped, a->rows, corner + j * a->col_stride,
                           a->row_stride, panel + j * parts + part, ld);
    }
}

void gs_pack(const gs_kernels *kernels, const gs_matrix *a, int parts, const double *scale,
             const double *shift, double *panel, ptrdiff_t ld) {
    if (!a->cols) return;
    gs_matrix source = *a;
    if (!gs_is_plain(a, parts)) {
        (a->starts ? gs_expand_rows : pack_scalars)(a, parts, panel, ld);
        /* What an earlier use left there must not be taken for part of a row. */
        for (int64_t i = 0, cols = a->cols * parts; i < a->rows; i++)
            for (int64_t j = cols; j % GS_PAD; j++) panel[i * ld + j] = 0;
        if (!scale) return;
        source = gs_view(panel, GS_FLOAT64, a->rows, a->cols * parts, ld);
    } else if (gs_is_by_rows(a, a->element)) {
        source.cols *= parts;
        source.col_stride = gs_element_size(a->element);
    }
    kernels->pack(&source, scale, shift, panel, ld);
}

static inline char *locate(const gs_matrix *a, int64_t i, int64_t j, int part) {
    return a->data + i * a->row_stride + j * a->col_stride +
           part * (a->element == GS_FLOAT32 ? 4 : 8);
}

double gs_get(const gs_matrix *a, int64_t i, int64_t j, int part) {
    double value = 0;
    gs_convert(a->element, a->swapped, 1, locate(a, i, j, part), 0, &value, 1);
    return value;
}

void gs_put(const gs_matrix *a, int64_t i, int64_t j, int part, double value) {
    const float rounded = (float)value;
    if (a->element == GS_FLOAT32)
        copy_bytes(locate(a, i, j, part), &rounded, sizeof rounded, a->swapped);
    else
        copy_bytes(locate(a, i, j, part), &value, sizeof value, a->swapped);
}

static inline __attribute__((always_inline)) void
unpack_columns(const gs_matrix panel, gs_element from, gs_matrix out, gs_element to) {
    out.element = to;
    for (int64_t j = 0; gs_is_by_columns(&out, to) && j < out.cols; j++) {
        char *restrict column = out.data + j * out.col_stride;
        const char *at = locate(&panel, 0, j, 0);
        for (int64_t i = 0; i < out.rows; i++, at += panel.row_stride) {
            const double value = from == GS_FLOAT32 ? *(const float *)at : *(const double *)at;
            if (to == GS_FLOAT32)
                ((float *)column)[i] = (float)value;
            else
                ((double *)column)[i] = value;
        }
    }
    if (gs_is_by_columns(&out, to)) return;
    for (int64_t j = 0; j < out.cols; j++)
        for (int part = 0; part < out.parts; part++)
            for (int64_t i = 0; i < out.rows; i++) {
                const char *at = locate(&panel, i, j * out.parts + part, 0);
                gs_put(&out, i, j, part,
                       from == GS_FLOAT32 ? *(const float *)at : *(const double *)at);
            }
}

void gs_unpack(const gs_kernels *kernels, const gs_matrix *panel, const gs_matrix *out) {
    const int64_t cols = out->cols * out->parts;
    if (gs_is_by_rows(out, panel->element))
        for (int64_t i = 0; i < out->rows; i++)
            memcpy(out->data + i * out->row_stride, panel->data + i * panel->row_stride,
                   (size_t)(cols * panel->col_stride));
    else if (gs_is_by_rows(out, GS_FLOAT32))
        kernels->narrow((int)out->rows, (int)cols, (const double *)panel->data,
                        panel->row_stride / 8, (float *)out->data, out->row_stride / 4);
    else if (panel->element == GS_FLOAT32)
        unpack_columns(*panel, GS_FLOAT32, *out, GS_FLOAT32);
    else if (out->element == GS_FLOAT32)
        unpack_columns(*panel, GS_FLOAT64, *out, GS_FLOAT32);
    else
        unpack_columns(*panel, GS_FLOAT64, *out, GS_FLOAT64);
}
