# The C library, as csrc/gramsvd.h declares and documents it.
from libc.stdint cimport int64_t

cdef extern from "gramsvd.h" nogil:
    ctypedef bint flag "bool"

    enum: GS_MAX_COLUMNS

    ctypedef enum gs_status:
        GS_OK, GS_NOT_FINITE, GS_OVERFLOW, GS_NO_MEMORY, GS_BAD_ARGUMENT, GS_NEEDS_PRECISION
        GS_NO_CONVERGENCE, GS_BAD_KERNELS, GS_BAD_THREADS, GS_RANK_DEFICIENT, GS_INTERRUPTED

    ctypedef enum gs_element:
        GS_FLOAT32, GS_FLOAT64, GS_FLOAT16, GS_BOOL, GS_INT8, GS_UINT8

    ctypedef enum gs_precision:
        GS_DOUBLE, GS_DOUBLE_DOUBLE

    ctypedef enum gs_arithmetic:
        GS_WORKING, GS_WIDE

    ctypedef enum gs_method:
        GS_JACOBI, GS_GEJSV, GS_CHOLESKY, GS_EIGH

    ctypedef struct gs_matrix:
        char *data
        int64_t rows, cols
        ptrdiff_t row_stride, col_stride
        gs_element element
        int parts
        flag swapped

    ctypedef struct gs_type:
        flag single
        int parts

    ctypedef struct gs_kernels

    ctypedef struct gs_context:
        const gs_kernels *kernels
        flag (*interrupted)() noexcept nogil

    ctypedef struct gs_blas:
        void (*syrk)(int, int, const double *, int, double *, int) noexcept nogil
        void (*gemm)(flag, int, int, int, const void *, int, flag, const void *, int, void *, int,
                     flag) noexcept nogil
        void (*trsm)(flag, int, int, const void *, int, void *, int) noexcept nogil

    ctypedef struct gs_summary:
        int64_t rows
        int lead, width
        gs_type type
        flag centered
        double noise
        ptrdiff_t ld, squares, means, size
        int *exponent
        double *hi

    ctypedef struct gs_rows:
        gs_matrix a, b
        gs_type type
        flag centered

    ctypedef struct gs_product:
        int n, k, head_rows
        gs_type type
        gs_arithmetic arithmetic
        flag polish
        int *exponent
        double *shift
        double *hi

    ctypedef struct gs_info:
        int rank
        double cond, error_bound
        gs_precision precision
        int passes
        double gram_seconds, factor_seconds, multiply_seconds

    const char *gs_status_message(gs_status)
    void gs_lend_blas(const gs_blas *)
    gs_status gs_context_init(gs_context *, int)
    const char *gs_kernels_name(const gs_kernels *)
    const gs_kernels *gs_available_kernels(int)
    double gs_spin_fma(const gs_kernels *, int64_t)
    int gs_get_num_threads()
    flag gs_threads_are_configured()

    gs_summary *gs_summary_new(int, int, gs_type, flag)
    gs_summary *gs_summary_copy(const gs_summary *)
    void gs_summary_free(gs_summary *)
    gs_status gs_summary_add(const gs_context *, gs_summary *, const gs_summary *)
    gs_precision gs_first_precision(gs_context *, const gs_rows *, flag)
    gs_status gs_gram(gs_context *, const gs_rows *, gs_precision, gs_summary **)

    gs_product *gs_product_new(int, int, int, gs_type)
    void gs_product_free(gs_product *)
    gs_status gs_multiply(gs_context *, const gs_product *, const gs_matrix *, int64_t,
                          const gs_matrix *)

    gs_status gs_factor_svd(gs_context *, const gs_summary *, flag, const gs_matrix *,
                            const gs_matrix *, const gs_matrix *, gs_product **, gs_info *)
    gs_status gs_factor_qr(gs_context *, const gs_summary *, const gs_matrix *, const gs_matrix *,
                           gs_product **, gs_info *)
    gs_status gs_factor_lstsq(gs_context *, const gs_summary *, double, const gs_matrix *,
                              const gs_matrix *, const gs_matrix *, int *, gs_info *)
    gs_status gs_factor_polish(gs_context *, const gs_summary *, gs_product **)

    gs_precision gs_paper_precision(gs_method, gs_type)
    gs_status gs_paper_gram(gs_context *, const gs_summary *, double *, double *, int *, gs_info *)
    gs_status gs_paper_svd(gs_context *, const gs_summary *, gs_method, int, const double *,
                           const double *, const gs_matrix *, const gs_matrix *, gs_product **,
                           gs_info *)
    gs_status gs_paper_qr(gs_context *, const gs_summary *, const gs_matrix *, gs_product **,
                          gs_info *)
    gs_status gs_two_sided_jacobi(gs_context *, int, double *, double *, double *)

    gs_status gs_svd(gs_context *, const gs_matrix *, gs_type, const gs_matrix *, flag,
                     const gs_matrix *, const gs_matrix *, gs_info *)
    void gs_fix_signs(const gs_matrix *, const gs_matrix *)
