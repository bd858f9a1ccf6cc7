#include "dense/definite.h"

#include "dense/product.h"

enum { BLOCK = 48 };

/* Factors the block at the top of `panel`. That becomes the factor, and `inverse` its inverse. */
static bool factor_block(const gs_workspace *work, const gs_small *panel, double least,
                         const gs_small *inverse) {
    for (int i = 0; i < panel->cols; i++) {
        const gs_small row = gs_block(panel, i, 0, 1, i),
                       earlier = gs_block(inverse, 0, 0, i, i + 1);
        const double diagonal = panel->hi[i * panel->ld + i];
        /* From the last entry back, as each depends only on those before it. */
        for (int j = i - 1; j >= 0; j--) {
            const gs_small some = gs_block(inverse, j, 0, 1, j + 1);
            gs_set(panel, i, j, gs_conj(gs_inner(work, &some, 0, panel, i)));
        }
        const double norm = gs_row_norm(work, &row, 0, NULL), square = diagonal - norm * norm;
        if (!(square > least)) return false;
        for (int j = i; j < panel->cols; j++)
            gs_set(panel, i, j, gs_complex(j == i ? sqrt(square) : 0, 0));
        gs_set(inverse, i, i, gs_complex(1, 0));
        gs_add_rows(work, inverse, i, -1, gs_row_weights(panel, i), &earlier);
        gs_scale_row(work, inverse, i, gs_complex(1 / sqrt(square), 0));
    }
    return true;
}

gs_status gs_factor_definite(gs_workspace *work, const gs_small *s, double least) {
    const int n = s->rows;
    const gs_small spare = gs_small_new(work, n, BLOCK, s->parts, GS_PLAIN);
    const gs_small inverse = gs_small_new(work, BLOCK, BLOCK, s->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int first = 0; first < n; first += BLOCK) {
        const int count = n - first < BLOCK ? n - first : BLOCK, rest = n - first - count;
        const gs_small panel = gs_block(s, first, first, n - first, count);
        const gs_small left = gs_block(s, first, 0, n - first, first),
                       top = gs_small_rows(&left, 0, count);
        GS_TRY(gs_product_of(work, &panel, &left, &top,
                             (gs_how){.adjoint_b = true, .subtract = true}));
        gs_clear(work, &inverse);
        if (!factor_block(work, &panel, least, &inverse)) return GS_RANK_DEFICIENT;
        const gs_small below = gs_small_rows(&panel, count, rest),
                       copy = gs_small_rows(&spare, 0, rest);
        gs_copy(work, &copy, &below);
        GS_TRY(gs_product_of(work, &below, &copy, &inverse,
                             (gs_how){.adjoint_b = true, .overwrite = true}));
    }
    gs_small_free(work, &spare);
    gs_small_free(work, &inverse);
    return GS_OK;
}
