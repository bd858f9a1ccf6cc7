/* Moving blocks of the user's matrices, of any type and layout, to and from float64 panels. */
#ifndef GS_PANEL_H
#define GS_PANEL_H

#include "kernels/kernels.h"
#include "passes/matrix.h"

/* Whether a kernel can read the matrix where it lies, as `parts` columns for each of its own. */
bool gs_is_plain(const gs_matrix *a, int parts);

/* A panel's row stride: room for a vector to overrun, and an odd number of cache lines, so that
   a column does not fall into a few cache sets. */
ptrdiff_t gs_panel_stride(ptrdiff_t cols, int size);

/* panel = a * scale - shift, with `parts` columns for each of a's. scale may be NULL.
   Up to GS_PAD - 1 entries past each row's end may be set to -shift, or to zero. */
void gs_pack(const gs_kernels *kernels, const gs_matrix *a, int parts, const double *scale,
             const double *shift, double *panel, ptrdiff_t ld);
/* Copies a real float32 or float64 panel into `out`, of either type, rounding if need be. */
void gs_unpack(const gs_kernels *kernels, const gs_matrix *panel, const gs_matrix *out);

#endif
