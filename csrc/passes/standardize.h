/* Centres and scales one dense row by its own moments. */
#ifndef GS_STANDARDIZE_H
#define GS_STANDARDIZE_H

#include "kernels/kernels.h"
#include "runtime/memory.h"

/* Its arrays are padded rows, with a number for each real entry. */
typedef struct {
    const gs_kernels *kernels;
    int count, parts, heaviest;
    bool center, scale;
    double *shares[2], *ones[2]; /* each entry's part of the weight, and 1, in one of the parts */
    double *root_shares;
} gs_standardizer;

/* For rows of `cols` entries, each of which has a weight unless that is NULL. Test work->failed. */
gs_standardizer gs_new_standardizer(gs_workspace *work, int cols, int parts, const double *weights,
                                    bool center, bool scale);

/* gs_pack, with the rows standardised first unless `rows` has no entries. */
void gs_pack_standardized(const gs_kernels *kernels, const gs_standardizer *rows,
                          const gs_matrix *a, int parts, const double *scale, const double *shift,
                          double *panel, ptrdiff_t ld);

static inline gs_standardizer gs_standardizer_for(gs_workspace *work, gs_row_change change,
                                                  const gs_matrix *a, int parts) {
    return change && !a->starts ? gs_new_standardizer(work, (int)a->cols, parts, NULL, true,
                                                      change == GS_STANDARDIZE_ROWS)
                                : (gs_standardizer){0};
}

#endif
