/* A product's W, in the types and the slices that its arithmetic multiplies by. */
#ifndef GS_OPERAND_H
#define GS_OPERAND_H

#include "passes/product.h"
#include "runtime/memory.h"

/* Some columns of W that share an arithmetic, in memory of their own. */
typedef struct {
    gs_arithmetic arithmetic;
    gs_element element;
    int first, cols;
    int depth;       /* the later rows are zero */
    int first_depth; /* as in gs_gemm */
    ptrdiff_t ld;
    void *w; /* one matrix for each term in kernels/slices.h */
} gs_segment;

typedef struct {
    int depth; /* with the constant's row, if that is in use */
    int count;
    gs_segment *segments;
} gs_operand;

/* With `folded`, W absorbs the scales of A's columns. With `wide`, no segment is in float32. Test
 * work->failed afterwards. */
gs_operand gs_prepare_operand(gs_workspace *work, const gs_product *product, bool folded,
                              bool wide);

/* Makes one segment's columns. `job` gives the rows, with their slices side by side, and where the
   result goes. Without `leftover`, the first slice is all there is. Unless `rest` is NULL, only
   the exact product of the first slices goes to the result, and the other terms go there. */
void gs_apply_segment(const gs_kernels *kernels, const gs_operand *operand, int index, gs_gemm job,
                      bool leftover, double *rest, gs_prefetch *next);

#endif
