/* The C core's interface.
 *
 *     rows --gs_serve--> summary --gs_plan_advance--> small results, and the next step
 *     rows --gs_multiply--> U or Q
 *
 * A plan decides what pass comes next, and whoever holds the rows makes it. Summaries add, so
 * threads, batches, ranks and chunks are one operation. A complex matrix is handled as a real one
 * with interleaved columns; `parts` is then 2. */
#ifndef GRAMSVD_H
#define GRAMSVD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(default)

/* The n x n stage needs about 64 n^2 bytes and n^3 time: 17 GB and half an hour at this size. */
#define GS_MAX_COLUMNS 16384
/* Lanczos's method works with twice as many vectors as it is asked for, and those must fit too. */
#define GS_MAX_ITERATED 8000

typedef enum {
    GS_OK,
    GS_NOT_FINITE,
    GS_OVERFLOW,
    GS_NO_MEMORY,
    GS_BAD_ARGUMENT,
    GS_NEEDS_PRECISION, /* within a plan: this summary will not do, so take the next route */
    GS_NO_CONVERGENCE,
    GS_BAD_KERNELS, /* GRAMSVD_KERNELS names nothing that this CPU runs */
    GS_BAD_THREADS, /* GRAMSVD_NUM_THREADS is not a positive integer */
    GS_RANK_DEFICIENT,
    GS_INTERRUPTED,
    GS_DECLINED,     /* within a plan: this method cannot vouch for its answer, so take the next */
    GS_STALLED,      /* Lanczos's method has made all the products that it may */
    GS_INCONSISTENT, /* its products are not those of one matrix, to working precision */
    GS_TOO_FEW_BYTES,
    GS_DAMAGED_BYTES,
    GS_NEWER_FORMAT,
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

/* A view of someone else's memory. Strides are in bytes, of any sign and alignment.

   A sparse matrix has `starts`, and is in compressed rows: the entries of row i lie between the two
   positions that are stored from starts + i row_stride on, and are col_stride apart in `data`. */
typedef struct {
    char *data;
    int64_t rows, cols;
    ptrdiff_t row_stride, col_stride;
    gs_element element;
    int parts;
    bool swapped; /* the other byte order */
    const char *starts, *indices;
    bool wide_starts, wide_indices;        /* 64 bits, and not 32 */
    const struct gs_preparation *prepared; /* set only within a pass: see passes/prepare.h */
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
    struct gs_worker *worker; /* inside a task, the one that runs it */
    double madds; /* the call's work so far, which decides how many threads are worth waking */
} gs_context;

/* Row-major BLAS, lent by the host because the core links none. */
typedef struct {
    /* lower triangle of c += a^T a */
    void (*syrk)(int rows, int cols, const double *a, int lda, double *c, int ldc);
    /* c = a w; `transposed` says that a is stored by columns */
    void (*gemm)(bool single, int rows, int depth, int cols, const void *a, int lda,
                 bool transposed, const void *w, int ldw, void *c, int ldc);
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

/* memcpy on the context's threads, if there is one. */
void gs_copy_bytes(gs_context *context, void *to, const void *from, size_t bytes);

/* ---- Summaries ---- */

/* How a Gram matrix is summed. Each costs two to four times as much as the one before. */
typedef enum {
    GS_DOUBLE,
    GS_DOUBLE_DOUBLE, /* quickly; its worst case could hide a missing rank */
    GS_COMPENSATED,   /* in double-double, with a worst case that cannot; or exactly */
} gs_precision;

/* The Gram matrix of [A b], whose column j is scaled by 2^-exponent[j], as hi + lo.
 * All counts are of real columns. Both arrays are laid out as
 *
 *     width rows of ld   the lower triangle of A^T A, then b^T A
 *     at `squares`       the sums of squares of b's columns, from index `lead`
 *     at `means`         the column means, which a centred summary has had removed */
typedef struct {
    int64_t rows;     /* of nonzero weight */
    double weight[2]; /* of all the rows, as hi + lo */
    int lead, width;
    gs_type type;
    bool centered;
    bool weighted;       /* the rows were rounded, by weights or by a row change */
    bool has_weightless; /* some row had the weight 0 */
    /* The rounding errors, for unit-norm columns: their likely size and their worst case. These are
       epsilon and beta of (3) in docs/analysis.md. */
    double noise, worst_noise;
    ptrdiff_t ld, squares, means, size;
    int *exponent;
    double *hi, *lo;
} gs_summary;

/* The next two functions and gs_product_new use the context only for its threads. It may be NULL.
 */
gs_summary *gs_summary_new(gs_context *context, int lead, int width, gs_type type, bool centered);
gs_summary *gs_summary_copy(gs_context *context, const gs_summary *summary);
void gs_summary_free(gs_summary *summary);
/* Sets the noise, and a worst case to match. A stored summary holds only the former. */
void gs_summary_set_noise(gs_summary *summary, double noise);
gs_precision gs_summary_precision(const gs_summary *summary);
/* Leaves `total` as it was on failure. */
gs_status gs_summary_add(gs_context *context, gs_summary *total, const gs_summary *more);
/* The unscaled means of a centred summary's real columns. */
void gs_summary_means(const gs_summary *summary, double *means);

/* ---- Products ---- */

/* What both passes do to each row before all else. The values are flags. */
typedef enum {
    GS_KEEP_ROWS = 0,
    GS_CENTER_ROWS = 1, /* subtract the row's own mean */
    GS_SCALE_ROWS = 2,  /* then divide it by its own root mean square */
    /* With centring alone: subtract only a large mean, which rounds no entry near it, and leave any
       other for the plan to remove in double-double. */
    GS_ONLY_LARGE_MEANS = 4,
    /* For gs_row_moments: a row that becomes zero gets the scale 0, and not 1. */
    GS_TRUE_SPREADS = 8,
    /* With centring and scaling: a row that is constant but for rounding becomes zero. */
    GS_DROP_ROUNDING = 16,
} gs_row_change;

typedef enum {
    GS_WORKING,      /* the working type's own arithmetic */
    GS_WIDE,         /* float64, rounded once */
    GS_TWO_SLICES,   /* about 75 bits, from three float64 products */
    GS_THREE_SLICES, /* about 100 bits, from six */
    GS_SOLVE,        /* W is upper triangular, and is solved with in the working type */
} gs_arithmetic;

/* So many real columns of a product share an arithmetic. */
#define GS_STRIP 48

/* All counts are of real columns. */
typedef struct {
    int n, k;         /* of A, and of U */
    int depth, width; /* W has a row for `depth` of A's columns, and makes U's first `width` */
    int head_rows;
    gs_type type;
} gs_product_shape;

/* U = (A 2^-exponent - shift) W, where W = hi + lo is row-major. W has one more row, which
 * multiplies `constant`. The later columns of U are zero, or with `keeps_rest` are those of A.
 * Columns of U outside A's range are zero so far, and have their first rows in `head`.
 *
 * Where A lacks rank, W is right only for rows within the span of those that have weight. Rows of
 * weight 0 may lie outside that span, and are multiplied by the product `outside` instead. */
typedef struct gs_product {
    gs_product_shape shape;
    struct gs_product *outside; /* may be NULL; it is copied and freed with this product */
    gs_row_change row_change;
    bool keeps_rest;
    bool reads_every_column; /* even where W is zero, so that a NaN in A shows in the result */
    bool polish;             /* U must still go through gs_polish */
    double constant;
    size_t bytes; /* from `shift` on, all the arrays lie in one block of this size */
    double *shift, *hi, *lo, *head;
    int *exponent;
    int *column;               /* for each row of W, ascending */
    gs_arithmetic *arithmetic; /* for each strip */
} gs_product;

/* A new product of zeros. It reads A's first `depth` columns, until `column` is changed. */
gs_product *gs_product_new(gs_context *context, gs_product_shape shape);
gs_product *gs_product_copy(const gs_product *product);
void gs_product_free(gs_product *product);
/* (A - mean) / scale times the adjoint of vh, and over s, in float64. A zero in s gives a column of
   zeros. Each of the three arrays may be NULL. */
gs_product *gs_projection(const gs_matrix *vh, gs_type type, const double *s, const double *mean,
                          const double *scale);
/* A times the adjoint of vh, plus the row `offset`, in three slices and rounded once. No entry of A
   is shifted, so none is rounded. */
gs_product *gs_precise_projection(const gs_matrix *vh, gs_type type, const double *offset);

/* ---- The passes ---- */

typedef enum { GS_CANONICAL, GS_DISORDERED, GS_BROKEN } gs_form;
/* The passes take only sparse rows whose indices are in range and ascend. `stored` is the length of
   the arrays. The context may be NULL. */
gs_form gs_sparse_form(gs_context *context, const gs_matrix *a, int64_t stored);
/* Copies the indices and the values of rows that are not broken, with each row's in ascending
   order. Duplicates stay. */
gs_status gs_order_rows(gs_context *context, const gs_matrix *a, char *indices, char *data);

/* What a pass reads: a, with b (which may have no columns) beside it. In a row of weight 0, a NaN
   is no error, and makes that whole row of a product NaN.

   The transpose of a wide matrix has its weights along the other side. A pass then skips the
   columns of weight 0, and weights each row's own mean and scale. The plan applies the weights
   themselves. */
typedef struct {
    gs_matrix a, b;
    gs_type type;
    bool centered;
    const double *weights; /* may be NULL */
    ptrdiff_t weight_step;
    const double *column_weights; /* adjacent; may be NULL */
} gs_rows;

/* What a Gram pass must compute. */
typedef struct {
    gs_precision precision;
    /* With `predict`, a sample of the rows chooses the precision, for a job that wants `leading`
       triplets: all with 0, and only the rank with -1. */
    bool predict;
    int leading;
    /* The plan will judge a quick double-double summary, and ask again if need be. Otherwise the
       pass has to do that itself, and its answer is as good as a compensated one. */
    bool on_trial;
    /* A further pass would cost an exchange between processes. So the pass itself judges its
       summary as the plan will judge the whole, and sums the rows again if that fails. */
    bool self_checked;
    /* A float64 sum need not test its terms, since its worst case is expected to be enough. */
    bool untested;
    bool deflated;    /* the plan will remove one direction, so the rows may lack it */
    bool for_product; /* a product will follow, and must see the very same rows */
    int columns;      /* only this many of a's first columns, or with 0 all */
    /* If set, its shift centres the rows. If it makes any columns Y, this is a thin pass. The
       summary is then that of Y in double-double, with the scaled A as its b. It has the products
       of A with only the first `crossed` real columns of Y. */
    const gs_product *transform;
    int crossed;
    gs_row_change row_change;
    /* The summary is to have only each column's mean and sum of squares, as if A were its b. A may
       then have any number of columns. With a row change it is instead that of one real column,
       which holds the root mean square of each changed row. */
    bool only_moments;
} gs_request;

/* Makes the Gram pass. `costly` rows are expensive to read again, so in case of doubt they are
   summed in double-double at once. */
gs_status gs_serve(gs_context *context, const gs_rows *rows, const gs_request *request, bool costly,
                   gs_summary **summary);
/* `first_row` counts the rows of nonzero weight that come before these. `out` may be a itself. */
gs_status gs_multiply(gs_context *context, const gs_product *product, const gs_rows *rows,
                      int64_t first_row, const gs_matrix *out);

/* Multiplies by gs_projection's product, and is quick even for a single row. `out` must be apart
   from a. */
gs_status gs_project(gs_context *context, const gs_matrix *a, const gs_matrix *vh, const double *s,
                     const double *mean, const double *scale, const gs_matrix *out);

/* The mean that `change` subtracts from each row, and the scale that it divides the row by. Each
   array is written only if `change` needs it. A row that is not finite gets NaN. */
gs_status gs_row_moments(gs_context *context, const gs_rows *rows, gs_row_change change,
                         double *mean, double *scale);
/* The same for a matrix whose columns have these weights, where `scale` may be NULL. `out` receives
   the rows in float64 as the passes read them. It is sparse if they are, with 64-bit starts and
   32-bit indices, and if it has no data then only its starts are set. */
gs_status gs_standardize(gs_context *context, const gs_matrix *a, const double *weights,
                         bool center, const gs_matrix *out, double *mean, double *scale);

/* ---- The plan ---- */

typedef enum { GS_SVD, GS_QR, GS_LSTSQ } gs_goal;
/* The named methods are the paper as written. GS_LANCZOS is not among them, and is for gs_solve. */
typedef enum { GS_AUTO, GS_JACOBI, GS_GEJSV, GS_CHOLESKY, GS_EIGH, GS_LANCZOS } gs_method;

/* A named method's small factorisation, of the row-major Gram matrix or of its Cholesky factor.
   Values descend, and vectors are rows. */
typedef gs_status gs_solver(void *host, int n, double *gram, double *r, double *values,
                            double *vectors);
/* Destroys the positive definite g. Values come in no order, with vectors as rows. */
gs_status gs_two_sided_jacobi(gs_context *context, int n, double *g, double *values,
                              double *vectors);

typedef struct {
    gs_goal goal;
    gs_method method;
    gs_type type;
    bool tall; /* the tall factor, U or Q, is wanted */
    bool center, scale, weighted;
    bool drops_rounding; /* scaling takes a column that is constant but for rounding as constant */
    /* SVD */
    int k;           /* 0: all; negative: none */
    double fraction; /* if positive, keep the fewest values whose squares exceed this share */
    /* With `truncates`, keep the values above rtol times the first and above atol, and no more than
       leave out max_error of the norm. Zero asks only that they be positive. */
    bool truncates;
    double rtol, atol, max_error;
    bool rest; /* the norm of the other values in full precision, and a summary that is whole */
    bool values_only; /* for a wide matrix: Vh is not wanted */
    gs_row_change row_change;
    bool tall_if_free; /* for gs_solve: U is wanted only if a thin pass makes it anyway */
    /* If set, gs_solve calls it for the memory of U, once it knows how many columns that has. */
    gs_status (*make_tall)(void *host, int columns, gs_matrix *tall);
    gs_solver *solver;
    /* With GS_LANCZOS: the call is to end with GS_DECLINED unless that route is the quicker one,
       and its result meets the whole contract but for the rank and the condition. */
    bool on_trial;
    /* If set, Lanczos's method calls it after each product, with the triplets that have converged.
     */
    gs_status (*report)(void *host, int converged);
    void *host;
    /* Least squares */
    double rcond;           /* if negative, the rank is judged on unit-norm columns */
    const double *ridge;    /* if set, one for each right-hand side, and not all zero */
    int ridge_step;         /* or with 0, one for them all */
    bool ridge_is_positive; /* for them all */
    int targets;            /* if not 0, b is so many of the summary's last columns */
    /* The source */
    bool final;         /* no further summary of A can be had */
    bool no_thin_pass;  /* it cannot serve one */
    bool distributed;   /* each step costs an exchange between processes: see plan/distributed.c */
    bool may_transpose; /* for gs_solve: a wide dense matrix is to go by its transpose */
    /* The plan sets these two itself. */
    const double *deflate;        /* if set, each row loses its mean under these weights */
    const double *column_factors; /* if set, these positive numbers multiply A's columns, last */
} gs_job;

static inline double gs_ridge_of(const gs_job *job, int side) {
    return job->ridge ? job->ridge[side * job->ridge_step] : 0;
}

typedef struct {
    int rank; /* Lanczos's method leaves -1 here, and NaN in `cond` */
    double cond, error_bound;
    gs_precision precision;
    int passes;
    double gram_seconds, factor_seconds, multiply_seconds;
    double norm, rest; /* of all the singular values, and of those that were not written */
    int solution_rank; /* of least squares */
} gs_info;

/* The rows of a fit's figures, which have a column for each right-hand side. The spread is the
   residuals' standard deviation, and a residual of norm GS_ROUNDING may be only that. Each part of
   the mean of b has a high and a low word. */
enum {
    GS_SPREAD,
    GS_INTERCEPT_ERROR,
    GS_R_SQUARED,
    GS_ROUNDING,
    GS_REAL_MEAN,
    GS_IMAGINARY_MEAN = GS_REAL_MEAN + 2,
    GS_FIT_FIGURES = GS_IMAGINARY_MEAN + 2,
};

/* All in float64. Q = (A - mean) F^H is an orthonormal basis for the fit, which is Q c before any
   ridge, and with a ridge Q is U. F's last column is for the intercept. The host zeroes F. */
typedef struct {
    gs_matrix figures, factor, c; /* GS_FIT_FIGURES x p, c x (n + 1) and c x p */
    int directions;               /* the rows of F and of c that were written */
    gs_product *basis;            /* it makes Q, comes with c, and is the host's to free */
} gs_inference;

/* The host provides the arrays that its job fills; one with no data is not wanted. With c the
   lesser of the rows and the columns, and k = c unless the job says less: */
typedef struct {
    gs_matrix s, vh;                           /* 1 x k and k x n; for least squares, s is 1 x c */
    gs_matrix r;                               /* c x n */
    gs_matrix x, errors, residuals, intercept; /* n x p, twice, and 1 x p, twice */
    double *mean, *scale; /* of the columns, or with a row change of the rows */
    bool *weak; /* the columns in a direction that least squares kept, but rounding may have made */
    int count;  /* the triplets that were written */
    bool has_free_tall; /* a thin pass has made U: see `tall_if_free` */
    double weak_rcond;
    gs_inference inference;
    gs_info info; /* on GS_RANK_DEFICIENT, its rank is the first dependent column */
} gs_results;

/* First apply the product, if any. Then, if there is a request, make that pass and advance. A
   product turns the current rows into U's, and those are the current rows from then on. */
typedef struct {
    const gs_product *product;
    const gs_request *request;
    bool centered;
    bool with_head;
    bool with_moments; /* the host is to call gs_row_moments too, with the request's row change */
    /* Only a distributed job has these two. With the first, the host makes no pass, and advances
       with the head and any summary. With the second, each process centres its rows by a shift of
       its own: for the product if there is one, and otherwise for the request. */
    bool only_head, own_shift;
} gs_step;

typedef struct gs_plan gs_plan;

/* The job is copied, but not what it points to. */
gs_plan *gs_plan_new(const gs_job *job);
void gs_plan_free(gs_plan *plan);
/* The step to take next, which is valid until the plan advances. */
const gs_step *gs_plan_step(const gs_plan *plan);
/* The plan may use every summary until it is freed. If the step asked for a head, that starts with
   A's first rows, and reaches the min(m, n)-th of nonzero weight. `results` must be the same each
   time. A bad matrix is reported before any product is handed out. */
gs_status gs_plan_advance(gs_context *context, gs_plan *plan, const gs_summary *summary,
                          const gs_rows *head, gs_results *results);
/* The most precise summary of A that the plan has been given. */
const gs_summary *gs_plan_summary(const gs_plan *plan);
/* From the double-double summary of a nearly orthonormal U's first columns, of k real ones in all,
   the product that makes them so. */
gs_status gs_polish(gs_context *context, const gs_summary *summary, int k, gs_product **product);

/* ---- A shift for each process: see plan/own_shift.c. It has an entry for each real column. ----
 */

/* Writes a shift near the mean of a centred summary, which may have only the moments. */
void gs_choose_own_shift(const gs_summary *summary, double *shift);
/* Whether the summary that was made with this shift may be used. */
bool gs_own_shift_suits(const gs_summary *summary, const double *shift);
/* Gives the least and the greatest of all the processes' shifts, for the next advance only. */
void gs_plan_note_shifts(gs_plan *plan, const double *least, const double *greatest);
/* Makes a centring product subtract this shift from the rows, and give the same result. */
void gs_adopt_own_shift(gs_product *product, const double *shift);

/* ---- Matrices in memory ---- */

/* Serves a whole plan, or Lanczos's method if the job names it or has a k and too many columns for
   a summary. A new `tall` holds nothing of the user's, so it may be written before the rows are
   known to be good. `summary`, unless NULL, receives gs_plan_summary. */
gs_status gs_solve(gs_context *context, const gs_job *job, const gs_rows *rows,
                   const gs_matrix *tall, bool tall_is_new, gs_results *results,
                   gs_summary **summary);

/* Matrix i lies at these byte offsets from the first. Its small results follow the one before. */
typedef struct {
    int64_t count;
    const int64_t *a, *b, *tall, *weights;
    gs_info *infos;
} gs_stack;

gs_status gs_solve_stack(gs_context *context, const gs_job *job, const gs_rows *rows,
                         const gs_matrix *tall, bool tall_is_new, gs_results *results,
                         const gs_stack *stack);

/* ---- Wide matrices ---- */

/* A plan for a wide m x n matrix A, of which `rows` need hold only the shape, b and the weights.
   Its steps are passes over the transpose of A, with A's weights as the column weights. Their last
   product makes the *long factor*, which has n rows: the transpose of Vh or of R, or what least
   squares needs. A step fails with GS_DECLINED if the matrix must go by its own rows instead.

   The host then calls the next three functions in their order. It frees the plan whatever the
   status. */
gs_status gs_plan_new_wide(const gs_job *job, const gs_rows *rows, gs_plan **plan);
/* Completes the long factor where it lies, and the results. Least squares with an intercept needs
   the moments that a step asked for in results->mean. */
gs_status gs_finish_wide(gs_context *context, gs_plan *plan, const gs_matrix *long_factor,
                         gs_results *results);
/* Checks the rows of weight 0, which the passes skipped, and finds their part of the results. Row i
   of `some` is row places[i] of A, or with no `places` row i. Rows that have weight are ignored. */
gs_status gs_finish_weightless(gs_context *context, gs_plan *plan, const gs_matrix *some,
                               const int64_t *places, const gs_matrix *long_factor,
                               gs_results *results);
/* Writes U or Q. */
gs_status gs_write_short_factor(const gs_plan *plan, const gs_matrix *out);

/* Applies the sign convention to the rows of vh, which must be native and aligned, and the
   inverse to the columns of u, if any. The context may be NULL. */
void gs_fix_signs(gs_context *context, const gs_matrix *vh, const gs_matrix *u);

/* ---- Lanczos's method, for the leading k triplets at any size ---- */

/* Long vectors in float64: `count` bundles, one after the other, each of `length` rows of eight
   real numbers. A complex vector takes two adjacent columns. */
typedef struct {
    double *data;
    int64_t length;
    int count, parts;
} gs_bundles;

/* What the route and every holder of rows must know of the whole matrix. */
typedef struct {
    const gs_summary *summary; /* of all the rows, from a request for only the moments */
    int64_t columns;
    gs_type type;
    bool scale; /* these two are the job's */
    gs_row_change row_change;
    int width;      /* the bundles in a block: see gs_lanczos_width */
    bool implicit;  /* the host makes the products, which round relative to the uncentred matrix */
    bool estimated; /* the sums of squares are only rough, so the results get no norms */
    bool coarse;    /* the host's products are in float32 */
    bool drops_rounding; /* as in the job */
} gs_moments;

/* Speed only: the bundles in a block, for rows that are sparse or not, and costly to read or not.
 */
int gs_lanczos_width(bool sparse, bool costly);
/* Speed only: how many products a trial on a sparse matrix may make, or 0 if a summary is quicker.
 */
int gs_count_trial_products(gs_type type, int k, double m, double n, double entries);
/* The most products that any other call makes. */
int gs_most_lanczos_products(int k);

/* Some rows, once they are weighted, centred and scaled. Sparse ones are copied twice. */
typedef struct gs_operator gs_operator;
/* y = A x or A^H x. On the side of the columns, a complex matrix's bundles have two rows for each.
   Only the first of those is read, and the second is to be written as zero. */
typedef gs_status gs_host_product(void *host, bool adjoint, const gs_bundles *x,
                                  const gs_bundles *y);

/* With a `product`, `rows` need hold only the shape and the weights, and the host does any scaling
   of the rows itself. The host frees the operator whatever the status, and before the rows. */
gs_status gs_operator_new(gs_context *context, const gs_rows *rows, const gs_moments *moments,
                          gs_host_product *product, void *host, gs_operator **made);
void gs_operator_free(gs_operator *a);
/* z = A^H A x, which adds up over the rows. `kept`, unless it is NULL, receives the first columns
   of A x without the weights. It is in float64, with contiguous rows. */
gs_status gs_normal_product(gs_context *context, gs_operator *a, const gs_bundles *x,
                            const gs_bundles *z, const gs_matrix *kept);

/* The route, which like a plan never reads the rows itself. */
typedef struct gs_krylov gs_krylov;

/* The host sums gs_normal_product of the block into the image, and advances. The last step has
   `kept` columns instead. The host then keeps that Y, finds its k leading triplets in float64, with
   the weights and with `rest`, and finishes. */
typedef struct {
    gs_bundles block, image;
    int kept, converged;
} gs_krylov_step;

/* The host frees the route whatever the status, and before the summary. */
gs_status gs_krylov_new(gs_context *context, const gs_job *job, const gs_moments *moments,
                        gs_krylov **made);
void gs_krylov_free(gs_krylov *route);
const gs_krylov_step *gs_krylov_next(const gs_krylov *route);
gs_status gs_krylov_advance(gs_context *context, gs_krylov *route);
/* A's U is that of Y, with each column times its entry of `phases`, which is 1 x k in float64. */
gs_status gs_krylov_finish(gs_context *context, gs_krylov *route, const gs_results *of_y,
                           gs_results *results, const gs_matrix *phases);

/* ---- Decisions for the host's own drivers: see policy.c ---- */

typedef struct {
    /* An inner product counts as definite only if no <x, M x> is below this share of the largest.
     */
    double least_definite;
    /* A Gram matrix in that product may be this many times gs_hermitian_slack from Hermitian. */
    double most_skew;
    /* (25): if a row's leverage is this near 1, the difference is measured on the other rows. */
    double near_exact_fit;
    /* That difference cannot be told from 0 if it is below this share of the squares that gave it.
     */
    double least_unfitted_share;
    /* It is measured again while its correction is more than this many times as large. */
    double settled_correction;
    /* With a ridge, it rests on entries of U near their rounding errors if it is below this part of
       the largest share that the ridge takes of any direction. */
    double least_divisor_share;
    /* A coefficient rests on a row that has more than this share of its classical variance. */
    double least_influence;
    /* A robust variance below this share of the usual one has lost digits to cancellation. */
    double least_variance_share;
} gs_driver_limits;

gs_driver_limits gs_limits_for_drivers(void);
/* A row has a leverage of 1 if the other rows cancel to this share of their terms: see (25). */
double gs_exact_fit_tolerance(gs_type type);
/* How far the entries of an inner product's matrix of this type may be from Hermitian, relatively.
 */
double gs_hermitian_slack(gs_type type);
/* The error bounds of factors in an inner product whose Gram matrix has the condition `of_product`.
   The first factorisation, of n columns in the product's diagonal, had the condition `cond` and the
   error bound `first`. For the SVD, the second had the bound `second`, and values `range` apart. */
double gs_inner_qr_bound(gs_type type, int64_t n, double of_product, double cond, double first);
double gs_inner_svd_bound(gs_type type, int64_t n, double of_product, double cond, double first,
                          double second, double range);
/* How much one merge of snapshots may discard, when earlier merges have discarded `spent`. These
   two and `max_error` are shares of the Frobenius norm of all the snapshots so far. `fresh` is the
   share of those snapshots that are new in this merge. The `last` merge is the one that gives a
   result. */
double gs_merge_allowance(double max_error, double spent, double fresh, bool last);
/* How many modes a merge may keep, if the result is to have at most k. */
int64_t gs_merge_modes(int64_t k);
/* A bound on the relative error of a singular value of snapshots, after so many merges. `value` is
   the value that was found, and it and `spent` are shares of the norm. */
double gs_merged_value_bound(gs_type type, int64_t merges, double value, double spent);

/* ---- Summaries and products as bytes: see packing/bytes.h ---- */

/* A summary, with what its pass did to the rows. Only the summary need be set. */
typedef struct {
    gs_summary *summary;
    gs_product *shift; /* the request's transform, if that makes no columns */
    gs_row_change row_change;
} gs_parcel;

/* These two return the size of the packed form, and write it only if `capacity` is enough. With a
   capacity of 0, `bytes` may be NULL. */
size_t gs_summary_pack(const gs_parcel *parcel, void *bytes, size_t capacity);
size_t gs_product_pack(const gs_product *product, void *bytes, size_t capacity);
/* These two ignore any bytes after the packed form. On failure they leave nothing to free. */
gs_status gs_summary_unpack(const void *bytes, size_t size, gs_parcel *parcel);
gs_status gs_product_unpack(const void *bytes, size_t size, gs_product **product);

#pragma GCC visibility pop

#endif
