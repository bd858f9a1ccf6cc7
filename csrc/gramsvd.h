/* The C core's interface. Three stages, each written once:
 *
 *   rows --gs_gram--> summary --gs_factor_*--> small results and a product --gs_multiply--> U or Q
 *
 * Summaries add (gs_summary_add), so threads, batches, ranks and chunks are one operation.
 * A complex matrix is handled as a real one with interleaved columns; `parts` is then 2. */
#ifndef GRAMSVD_H
#define GRAMSVD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(default)

/* The n x n stage needs about 200 n^2 bytes and n^3 time: 50 GB and hours at this size. */
#define GS_MAX_COLUMNS 16384

typedef enum {
    GS_OK,
    GS_NOT_FINITE,
    GS_OVERFLOW,
    GS_NO_MEMORY,
    GS_BAD_ARGUMENT,
    GS_NEEDS_PRECISION, /* repeat the Gram pass in double-double */
    GS_NO_CONVERGENCE,
    GS_BAD_KERNELS, /* GRAMSVD_KERNELS names nothing that this CPU runs */
    GS_BAD_THREADS, /* GRAMSVD_NUM_THREADS is not a positive integer */
    GS_RANK_DEFICIENT,
    GS_INTERRUPTED,
} gs_status;

const char *gs_status_message(gs_status status);

typedef enum {
    GS_FLOAT32,
    GS_FLOAT64,
    GS_FLOAT16,
    GS_BOOL,
    GS_INT8,
    GS_INT16,
    GS_INT32,
    GS_INT64,
    GS_UINT8,
    GS_UINT16,
    GS_UINT32,
    GS_UINT64,
} gs_element;

/* A view of someone else's memory. Strides are in bytes, of any sign and alignment. */
typedef struct {
    char *data;
    int64_t rows, cols;
    ptrdiff_t row_stride, col_stride;
    gs_element element;
    int parts;
    bool swapped; /* the other byte order */
} gs_matrix;

/* The working type: float32, float64, complex64 or complex128. */
typedef struct {
    bool single;
    int parts;
} gs_type;

/* ---- Settings ---- */

typedef struct gs_kernels gs_kernels;

/* One per call. `interrupted` is polled on the calling thread about ten times a second. */
typedef struct {
    const gs_kernels *kernels;
    int threads; /* 0: the default */
    bool (*interrupted)(void);
    double next_poll;
} gs_context;

/* Row-major BLAS, lent by the host because the core links none. */
typedef struct {
    /* lower triangle of c += a^T a */
    void (*syrk)(int rows, int cols, const double *a, int lda, double *c, int ldc);
    /* c = a w, or c += a w; `transposed` says that a is stored by columns */
    void (*gemm)(bool single, int rows, int depth, int cols, const void *a, int lda,
                 bool transposed, const void *w, int ldw, void *c, int ldc, bool accumulate);
    /* a = a r^-1 for upper triangular r */
    void (*trsm)(bool single, int rows, int cols, const void *r, int ldr, void *a, int lda);
} gs_blas;

void gs_lend_blas(const gs_blas *blas);
gs_status gs_context_init(gs_context *context, int threads);
const char *gs_kernels_name(const gs_kernels *kernels);
/* The sets that run here, best first; NULL past the last. */
const gs_kernels *gs_available_kernels(int index);
/* Runs a register-only loop of multiply-adds, and returns its float64 operation count. */
double gs_spin_fma(const gs_kernels *kernels, int64_t rounds);
int gs_get_num_threads(void);
void gs_set_num_threads(int threads);
/* Whether the environment or gs_set_num_threads chose the default, and not the core count. */
bool gs_threads_are_configured(void);

/* ---- Stage 1 ---- */

typedef enum { GS_DOUBLE, GS_DOUBLE_DOUBLE } gs_precision;

/* The Gram matrix of [A b], whose column j is scaled by 2^-exponent[j], as hi + lo.
 * All counts are of real columns. Both arrays are laid out as
 *
 *     width rows of ld   the lower triangle of A^T A, then b^T A
 *     at `squares`       the sums of squares of b's columns, from index `lead`
 *     at `means`         the column means, which a centred summary has had removed */
typedef struct {
    int64_t rows;
    int lead, width;
    gs_type type;
    bool centered;
    double noise; /* the size of the rounding errors, for unit-norm columns */
    ptrdiff_t ld, squares, means, size;
    int *exponent;
    double *hi, *lo;
} gs_summary;

/* What a Gram pass reads: a, with b (which may have no columns) beside it. */
typedef struct {
    gs_matrix a, b;
    gs_type type;
    bool centered;
} gs_rows;

gs_summary *gs_summary_new(int lead, int width, gs_type type, bool centered);
gs_summary *gs_summary_copy(const gs_summary *summary);
void gs_summary_free(gs_summary *summary);
gs_precision gs_summary_precision(const gs_summary *summary);
/* Leaves `total` as it was on failure. */
gs_status gs_summary_add(const gs_context *context, gs_summary *total, const gs_summary *more);

/* The precision to try first, from a sample. `costly` rows are dear to read a second time. */
gs_precision gs_first_precision(gs_context *context, const gs_rows *rows, bool costly);
gs_status gs_gram(gs_context *context, const gs_rows *rows, gs_precision precision,
                  gs_summary **summary);

/* ---- Stage 3 ---- */

typedef enum {
    GS_WORKING,      /* the working type's own arithmetic */
    GS_WIDE,         /* float64, rounded once */
    GS_TWO_SLICES,   /* about 75 bits, from three float64 products */
    GS_THREE_SLICES, /* about 100 bits, from six */
    GS_SOLVE,        /* W is upper triangular, and is solved with in the working type */
} gs_arithmetic;

/* U = (A 2^-exponent - shift) W, where W = hi + lo is n x k real columns, row-major.
 * Columns of U outside A's range have a zero in W, and their first rows in `head`. */
typedef struct {
    int n, k, head_rows;
    gs_type type;
    gs_arithmetic arithmetic;
    bool polish; /* U must still go through gs_factor_polish */
    int *exponent;
    double *shift, *hi, *lo, *head;
} gs_product;

gs_product *gs_product_new(int n, int k, int head_rows, gs_type type);
void gs_product_free(gs_product *product);
/* `first_row` is the position of a's first row in the whole matrix. `out` may be `a` itself. */
gs_status gs_multiply(gs_context *context, const gs_product *product, const gs_matrix *a,
                      int64_t first_row, const gs_matrix *out);

/* ---- Stage 2 ---- */

typedef struct {
    int rank;
    double cond, error_bound;
    gs_precision precision;
    int passes;
    double gram_seconds, factor_seconds, multiply_seconds;
} gs_info;

/* Common to the factorisations below:
 * - `final` says that no more precise summary can be had, so GS_NEEDS_PRECISION is not returned.
 * - `head` is the first min(m, n) rows of A. With NULL, no product is made.
 * - A bad matrix or argument is reported before any output is written. */

/* `s` is 1 x k. `vh` is k x n, or NULL. */
gs_status gs_factor_svd(gs_context *context, const gs_summary *summary, bool final,
                        const gs_matrix *head, const gs_matrix *s, const gs_matrix *vh,
                        gs_product **product, gs_info *info);
/* `r` is min(m, n) x n. */
gs_status gs_factor_qr(gs_context *context, const gs_summary *summary, const gs_matrix *head,
                       const gs_matrix *r, gs_product **product, gs_info *info);
/* `x` is n x p, `residuals` 1 x p and `s` 1 x min(m, n). A negative `rcond` judges the rank on
   unit-norm columns. */
gs_status gs_factor_lstsq(gs_context *context, const gs_summary *summary, double rcond,
                          const gs_matrix *x, const gs_matrix *residuals, const gs_matrix *s,
                          int *rank, gs_info *info);
/* From the double-double summary of a nearly orthonormal U, the product that makes it so. */
gs_status gs_factor_polish(gs_context *context, const gs_summary *summary, gs_product **product);

/* ---- The paper's methods as written ---- */

typedef enum { GS_JACOBI, GS_GEJSV, GS_CHOLESKY, GS_EIGH } gs_method;

gs_precision gs_paper_precision(gs_method method, gs_type type);
/* For a real A of full rank, the row-major n x n Gram matrix and its Cholesky factor, both of
   A 2^-exponent. On GS_RANK_DEFICIENT, info->rank is the first dependent column. */
gs_status gs_paper_gram(gs_context *context, const gs_summary *summary, double *gram, double *r,
                        int *exponent, gs_info *info);
/* `values` descend and belong to A 2^-exponent, and `vectors` are rows. info is gs_paper_gram's. */
gs_status gs_paper_svd(gs_context *context, const gs_summary *summary, gs_method method,
                       int exponent, const double *values, const double *vectors,
                       const gs_matrix *s, const gs_matrix *vh, gs_product **product,
                       gs_info *info);
gs_status gs_paper_qr(gs_context *context, const gs_summary *summary, const gs_matrix *r,
                      gs_product **product, gs_info *info);
/* Destroys the positive definite g. Values come in no order, with vectors as rows. */
gs_status gs_two_sided_jacobi(gs_context *context, int n, double *g, double *values,
                              double *vectors);

/* ---- Whole jobs ---- */

/* All stages for a matrix in memory. `s` is 1 x k; `u` and `vh` may be NULL. A new `u` holds
   nothing of the user's, so it may be written before `a` is known to be good. */
gs_status gs_svd(gs_context *context, const gs_matrix *a, gs_type type, const gs_matrix *u,
                 bool u_is_new, const gs_matrix *s, const gs_matrix *vh, gs_info *info);
/* Stage 3 for a whole matrix in memory, with the polish if the product asks for one. */
gs_status gs_form_tall_factor(gs_context *context, const gs_product *product, const gs_matrix *a,
                              const gs_matrix *u, gs_info *info);
/* Applies the sign convention to the rows of vh, which must be native and aligned, and the
   inverse to the columns of u, if any. */
void gs_fix_signs(const gs_matrix *vh, const gs_matrix *u);

#pragma GCC visibility pop

#endif
