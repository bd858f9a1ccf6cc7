/* A product's W, in the type and the slices that its arithmetic multiplies by. */
#ifndef GS_OPERAND_H
#define GS_OPERAND_H

#include "gramsvd.h"
#include "runtime/memory.h"

typedef struct {
    gs_element element; /* of the arithmetic */
    int stages;         /* stage s multiplies the first s + 1 slices of A by w[s] */
    void *w[3];
    ptrdiff_t ld;
    double *scale,
        *shift; /* for gs_pack; NULL if W has absorbed the scales and there is no shift */
} gs_operand;

/* Test arena->failed afterwards. */
gs_operand gs_prepare_operand(gs_arena *arena, const gs_product *product);

#endif
