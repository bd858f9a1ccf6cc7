#include "passes/operand.h"

#include <float.h>

#include "passes/panel.h"
#include "passes/slices.h"
#include "policy.h"

gs_product *gs_product_new(int n, int k, int head_rows, gs_type type) {
    const size_t entries = (size_t)n * (size_t)k, head = (size_t)head_rows * (size_t)k;
    gs_product *product = gs_allocate(sizeof *product + (size_t)n * sizeof(int) +
                                      ((size_t)n + 2 * entries + head) * sizeof(double));
    if (!product) return NULL;
    *product = (gs_product){.n = n, .k = k, .head_rows = head_rows, .type = type};
    product->shift = (double *)(product + 1);
    product->hi = product->shift + n;
    product->lo = product->hi + entries;
    product->head = product->lo + entries;
    product->exponent = (int *)(product->head + head);
    return product;
}

void gs_product_free(gs_product *product) { gs_free(product); }

static bool needs_adjusted_rows(const gs_product *product, const gs_operand *operand) {
    if (operand->stages > 1 || product->arithmetic == GS_SOLVE) return true;
    for (int i = 0; i < product->n; i++)
        if (product->shift[i] != 0 ||
            !gs_scale_folds(product->exponent[i], operand->element == GS_FLOAT32))
            return true;
    return false;
}

static void round_operand(const gs_product *product, const gs_operand *operand) {
    for (int i = 0; i < product->n; i++) {
        const double scale = operand->scale ? 1 : ldexp(1, -product->exponent[i]);
        const double *row = product->hi + (ptrdiff_t)i * product->k;
        /* Subnormal entries are too small to matter, and would slow every product they enter. */
        for (int j = 0; j < product->k; j++) {
            const double w = row[j] * scale;
            if (operand->element == GS_FLOAT32)
                ((float *)operand->w[0])[i * operand->ld + j] = fabs(w) < FLT_MIN ? 0 : (float)w;
            else
                ((double *)operand->w[0])[i * operand->ld + j] = fabs(w) < DBL_MIN ? 0 : w;
        }
    }
}

static void slice_operand(const gs_product *product, const gs_operand *operand, double *rounder) {
    const ptrdiff_t n = product->n, k = product->k, block = n * operand->ld;
    const double ratio = gs_slice_ratio(product->n);
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t j = 0; j < k; j++)
            rounder[j] += product->hi[i * k + j] * product->hi[i * k + j];
    for (ptrdiff_t j = 0; j < k; j++) rounder[j] = gs_slice_rounder(rounder[j]);
    double *first = operand->w[0], *second = operand->w[1], *third = operand->w[2];
    for (ptrdiff_t i = 0; i < n; i++)
        for (ptrdiff_t j = 0; j < k; j++) {
            const double whole = product->hi[i * k + j], lo = product->lo[i * k + j];
            const double top = (whole + rounder[j]) - rounder[j], rest = whole - top;
            const ptrdiff_t at = i * operand->ld + j;
            first[at] = top;
            if (operand->stages == 2) {
                second[at] = rest + lo;
                second[block + at] = whole;
                continue;
            }
            const double fine = rounder[j] * ratio, middle = (rest + fine) - fine;
            second[at] = middle;
            second[block + at] = top;
            third[at] = (rest - middle) + lo;
            third[block + at] = rest + lo;
            third[2 * block + at] = whole;
        }
}

gs_operand gs_prepare_operand(gs_arena *arena, const gs_product *product) {
    const gs_arithmetic arithmetic = product->arithmetic;
    const bool single =
        product->type.single && (arithmetic == GS_WORKING || arithmetic == GS_SOLVE);
    gs_operand operand = {.element = single ? GS_FLOAT32 : GS_FLOAT64,
                          .stages = arithmetic == GS_THREE_SLICES ? 3
                                    : arithmetic == GS_TWO_SLICES ? 2
                                                                  : 1};
    const size_t n = (size_t)product->n, size = single ? sizeof(float) : sizeof(double);
    operand.ld = gs_panel_stride(product->k, (int)size);
    for (int s = 0; s < operand.stages; s++)
        operand.w[s] = gs_take(arena, (size_t)(s + 1) * n * (size_t)operand.ld, size);
    if (needs_adjusted_rows(product, &operand)) {
        operand.scale = gs_take(arena, n + GS_PAD, sizeof(double));
        operand.shift = gs_take(arena, n + GS_PAD, sizeof(double));
    }
    double *rounder = gs_take(arena, (size_t)product->k, sizeof(double));
    if (arena->failed) return operand;

    for (size_t i = 0; operand.scale && i < n; i++) {
        operand.scale[i] = ldexp(1, -product->exponent[i]);
        operand.shift[i] = product->shift[i];
    }
    if (operand.stages == 1)
        round_operand(product, &operand);
    else
        slice_operand(product, &operand, rounder);
    return operand;
}
