#include "dense/definite.h"

#include "dense/loops.h"
#include "dense/product.h"

enum { BLOCK = 48 };

/* Factors the block at the top of `panel`. That becomes the factor, and `inverse` its inverse,
   which starts as zeros. So does `adjoint`, which keeps the inverse's adjoint so that each row of
   the factor is a sum of rows. Its last row is scratch. */
static bool factor_block(const gs_workspace *work, const gs_small *panel, double least,
                         const gs_small *inverse, const gs_small *adjoint) {
    for (int i = 0; i < panel->cols; i++) {
        const gs_small row = gs_block(adjoint, BLOCK, 0, 1, i),
                       known = gs_block(adjoint, 0, 0, i, i),
                       earlier = gs_block(inverse, 0, 0, i, i + 1);
        gs_clear_row(adjoint, BLOCK);
        gs_add_rows(work, &row, 0, 1, gs_row_weights(panel, i), &known);
        const double norm = gs_row_norm(work, &row, 0, NULL);
        const double square = panel->hi[i * panel->ld + i] - norm * norm;
        if (!(square > least)) return false;
        gs_set(inverse, i, i, gs_complex(1, 0));
        gs_add_rows(work, inverse, i, -1, gs_row_weights(&row, 0), &earlier);
        gs_scale_row(work, inverse, i, gs_complex(1 / sqrt(square), 0));
        for (int j = 0; j <= i; j++) gs_set(adjoint, j, i, gs_conj(gs_at(inverse, i, j)));
        gs_set(&row, 0, i, gs_complex(sqrt(square), 0));
        gs_copy_row(panel, i, &row, 0);
    }
    return true;
}

gs_status gs_factor_definite(gs_workspace *work, const gs_small *s, double least) {
    const int n = s->rows;
    const gs_small spare = gs_small_new(work, n, BLOCK, s->parts, GS_PLAIN);
    const gs_small inverse = gs_small_new(work, BLOCK, BLOCK, s->parts, GS_PLAIN);
    const gs_small adjoint = gs_small_new(work, BLOCK + 1, BLOCK, s->parts, GS_PLAIN);
    GS_CHECK_MEMORY(work);
    for (int first = 0; first < n; first += BLOCK) {
        const int count = n - first < BLOCK ? n - first : BLOCK, rest = n - first - count;
        const gs_small panel = gs_block(s, first, first, n - first, count);
        const gs_small left = gs_block(s, first, 0, n - first, first),
                       top = gs_small_rows(&left, 0, count);
        GS_TRY(gs_product_of(work, &panel, &left, &top,
                             (gs_how){.adjoint_b = true, .subtract = true}));
        gs_clear(work, &inverse);
        gs_clear(work, &adjoint);
        if (!factor_block(work, &panel, least, &inverse, &adjoint)) return GS_RANK_DEFICIENT;
        const gs_small below = gs_small_rows(&panel, count, rest),
                       copy = gs_small_rows(&spare, 0, rest);
        gs_copy(work, &copy, &below);
        GS_TRY(gs_product_of(work, &below, &copy, &inverse,
                             (gs_how){.adjoint_b = true, .overwrite = true}));
    }
    gs_small_free(work, &spare);
    gs_small_free(work, &inverse);
    gs_small_free(work, &adjoint);
    return GS_OK;
}
