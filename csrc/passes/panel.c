#include "passes/panel.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "passes/sparse.h"

bool gs_is_plain(const gs_matrix *a, int parts) {
    const gs_element element = a->element == GS_FLOAT32 ? GS_FLOAT32 : GS_FLOAT64;
    return parts == a->parts && (gs_is_by_rows(a, element) || gs_is_by_columns(a, element));
}

ptrdiff_t gs_panel_stride(ptrdiff_t cols, int size) {
    const ptrdiff_t lines = gs_round_up((cols + GS_PAD - 1) * size, GS_LINE) / GS_LINE;
    return (lines | 1) * GS_LINE / size;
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

static inline __attribute__((always_inline)) void
unpack_columns(const gs_matrix panel, gs_element from, gs_matrix out, gs_element to) {
    out.element = to;
    for (int64_t j = 0; gs_is_by_columns(&out, to) && j < out.cols; j++) {
        char *restrict column = out.data + j * out.col_stride;
        const char *at = gs_locate(&panel, 0, j, 0);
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
                const char *at = gs_locate(&panel, i, j * out.parts + part, 0);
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
