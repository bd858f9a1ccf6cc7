/* A product's W, laid out so that a sparse row's entries can pick its rows. */
#ifndef GS_SPARSE_OPERAND_H
#define GS_SPARSE_OPERAND_H

#include "passes/sparse.h"
#include "passes/summary.h"
#include "runtime/memory.h"

typedef struct {
    const gs_kernels *kernels;
    const gs_product *product;
    gs_heavy heavy;
    ptrdiff_t ld, padded; /* the length of a row of W, and of a list of a row's entries */
    /* A row for each of A's columns. The next has what the constant and the shift of all but the
       heavy columns add to every row of the result. */
    gs_words w;
    bool precise; /* the arithmetic is double-double, and not float64 */
} gs_sparse_operand;

/* Whether these rows are better multiplied as they are than in dense panels. */
bool gs_stays_sparse(const gs_product *product, const gs_rows *rows);
gs_status gs_prepare_sparse_operand(gs_workspace *work, const gs_product *product,
                                    const gs_rows *rows, gs_sparse_operand *out);

/* Room for one row's entries: as they are stored, and then scaled, shifted and weighted. */
typedef struct {
    gs_entries stored, adjusted;
} gs_row_lists;

size_t gs_row_lists_bytes(const gs_sparse_operand *operand);
gs_row_lists gs_open_row_lists(const gs_sparse_operand *operand, void *memory);
/* Sets `result` to row i of the product, times `factor`. Returns how many adjusted entries the row
   has. The low words are used only if the operand is precise. */
int gs_multiply_sparse_row(const gs_sparse_operand *operand, const gs_matrix *a, int64_t i,
                           double factor, const gs_row_lists *lists, gs_words result);

#endif
