# The C library, as csrc/gramsvd.h declares and documents it.
from libc.stdint cimport int64_t

cdef extern from "gramsvd.h" nogil:
    ctypedef bint flag "bool"

    enum: GS_MAX_COLUMNS, GS_MAX_ITERATED, GS_FIT_FIGURES

    ctypedef enum gs_status:
        GS_OK, GS_NOT_FINITE, GS_OVERFLOW, GS_NO_MEMORY, GS_BAD_ARGUMENT, GS_NEEDS_PRECISION
        GS_NO_CONVERGENCE, GS_BAD_KERNELS, GS_BAD_THREADS, GS_RANK_DEFICIENT, GS_INTERRUPTED
        GS_DECLINED, GS_STALLED, GS_INCONSISTENT

    ctypedef enum gs_element:
        GS_FLOAT32, GS_FLOAT64, GS_FLOAT16, GS_BOOL, GS_INT8, GS_UINT8

    ctypedef enum gs_precision:
        GS_DOUBLE, GS_DOUBLE_DOUBLE, GS_COMPENSATED

    ctypedef enum gs_form:
        GS_CANONICAL

    ctypedef enum gs_row_change:
        GS_KEEP_ROWS, GS_CENTER_ROWS, GS_SCALE_ROWS

    ctypedef enum gs_goal:
        GS_SVD, GS_QR, GS_LSTSQ

    ctypedef enum gs_method:
        GS_AUTO, GS_LANCZOS

    ctypedef struct gs_matrix:
        char *data
        int64_t rows, cols
        ptrdiff_t row_stride, col_stride
        gs_element element
        int parts
        flag swapped
        const char *starts
        const char *indices
        flag wide_starts, wide_indices

    ctypedef struct gs_type:
        flag single
        int parts

    ctypedef struct gs_kernels

    ctypedef struct gs_context:
        const gs_kernels *kernels
        flag (*interrupted)() noexcept nogil

    ctypedef struct gs_blas:
        void (*syrk)(int, int, const double *, int, double *, int) noexcept nogil
        void (*gemm)(flag, int, int, int, const void *, int, flag, const void *, int, void *,
                     int) noexcept nogil
        void (*trsm)(flag, int, int, const void *, int, void *, int) noexcept nogil

    ctypedef struct gs_summary:
        int64_t rows
        double weight[2]
        int lead, width
        gs_type type
        flag centered, weighted, has_weightless
        double noise, worst_noise
        ptrdiff_t ld, squares, means, size
        int *exponent
        double *hi

    ctypedef struct gs_rows:
        gs_matrix a, b
        gs_type type
        flag centered
        const double *weights
        ptrdiff_t weight_step
        const double *column_weights

    ctypedef struct gs_product_shape:
        int n, k, depth, width, head_rows
        gs_type type

    ctypedef struct gs_product:
        gs_product_shape shape
        gs_product *outside
        gs_row_change row_change
        flag keeps_rest, polish
        double constant
        size_t bytes
        double *shift

    ctypedef struct gs_parcel:
        gs_summary *summary
        gs_product *shift
        gs_row_change row_change

    ctypedef struct gs_request:
        gs_precision precision
        flag predict
        int leading
        flag on_trial, self_checked, untested, deflated, for_product
        int columns
        const gs_product *transform
        int crossed
        gs_row_change row_change
        flag only_moments

    ctypedef gs_status gs_solver(void *, int, double *, double *, double *, double *) noexcept

    ctypedef struct gs_job:
        gs_goal goal
        gs_method method
        gs_type type
        flag tall, tall_if_free, center, scale, drops_rounding
        int k
        double fraction
        flag truncates
        double rtol, atol, max_error
        flag rest, values_only
        gs_row_change row_change
        gs_status (*make_tall)(void *, int, gs_matrix *) noexcept
        gs_solver *solver
        flag on_trial
        gs_status (*report)(void *, int) noexcept
        void *host
        double rcond
        const double *ridge
        int ridge_step
        flag ridge_is_positive
        int targets
        flag final, no_thin_pass, distributed, may_transpose

    ctypedef struct gs_info:
        int rank
        double cond, error_bound
        gs_precision precision
        int passes
        double gram_seconds, factor_seconds, multiply_seconds
        double norm, rest
        int solution_rank

    ctypedef struct gs_inference:
        gs_matrix figures, factor, c
        int directions
        gs_product *basis

    ctypedef struct gs_results:
        gs_matrix s, vh, r, x, errors, residuals, intercept
        double *mean
        double *scale
        flag *weak
        int count
        flag has_free_tall
        double weak_rcond
        gs_inference inference
        gs_info info

    ctypedef struct gs_step:
        const gs_product *product
        const gs_request *request
        flag centered, with_head, with_moments, only_head, own_shift

    ctypedef struct gs_plan

    ctypedef struct gs_stack:
        int64_t count
        const int64_t *a
        const int64_t *b
        const int64_t *tall
        const int64_t *weights
        gs_info *infos

    const char *gs_status_message(gs_status)
    void gs_lend_blas(const gs_blas *)
    gs_status gs_context_init(gs_context *, int)
    const char *gs_kernels_name(const gs_kernels *)
    const gs_kernels *gs_available_kernels(int)
    double gs_spin_fma(const gs_kernels *, int64_t)
    int gs_get_num_threads()
    flag gs_threads_are_configured()
    void gs_copy_bytes(gs_context *, void *, const void *, size_t)

    gs_summary *gs_summary_new(gs_context *, int, int, gs_type, flag)
    gs_summary *gs_summary_copy(gs_context *, const gs_summary *)
    void gs_summary_free(gs_summary *)
    gs_status gs_summary_add(gs_context *, gs_summary *, const gs_summary *)
    void gs_summary_set_noise(gs_summary *, double)
    void gs_summary_means(const gs_summary *, double *)

    gs_product *gs_product_new(gs_context *, gs_product_shape)
    gs_product *gs_product_copy(const gs_product *)
    void gs_product_free(gs_product *)
    gs_product *gs_precise_projection(const gs_matrix *, gs_type, const double *)
    gs_product *gs_projection(const gs_matrix *, gs_type, const double *, const double *,
                              const double *)

    size_t gs_summary_pack(const gs_parcel *, void *, size_t)
    size_t gs_product_pack(const gs_product *, void *, size_t)
    gs_status gs_summary_unpack(const void *, size_t, gs_parcel *)
    gs_status gs_product_unpack(const void *, size_t, gs_product **)

    void gs_choose_own_shift(const gs_summary *, double *)
    flag gs_own_shift_suits(const gs_summary *, const double *)
    void gs_adopt_own_shift(gs_product *, const double *)

    gs_form gs_sparse_form(gs_context *, const gs_matrix *, int64_t)
    gs_status gs_order_rows(gs_context *, const gs_matrix *, char *, char *)
    gs_status gs_serve(gs_context *, const gs_rows *, const gs_request *, flag, gs_summary **)
    gs_status gs_multiply(gs_context *, const gs_product *, const gs_rows *, int64_t,
                          const gs_matrix *)

    gs_status gs_project(gs_context *, const gs_matrix *, const gs_matrix *, const double *,
                         const double *, const double *, const gs_matrix *)

    gs_status gs_row_moments(gs_context *, const gs_rows *, gs_row_change, double *, double *)

    gs_plan *gs_plan_new(const gs_job *)
    void gs_plan_free(gs_plan *)
    const gs_step *gs_plan_step(const gs_plan *)
    gs_status gs_plan_advance(gs_context *, gs_plan *, const gs_summary *, const gs_rows *,
                              gs_results *)
    void gs_plan_note_shifts(gs_plan *, const double *, const double *)
    const gs_summary *gs_plan_summary(const gs_plan *)
    gs_status gs_two_sided_jacobi(gs_context *, int, double *, double *, double *)

    gs_status gs_solve(gs_context *, const gs_job *, const gs_rows *, const gs_matrix *, flag,
                       gs_results *, gs_summary **)
    gs_status gs_solve_stack(gs_context *, const gs_job *, const gs_rows *, const gs_matrix *, flag,
                             gs_results *, const gs_stack *)

    void gs_fix_signs(gs_context *, const gs_matrix *, const gs_matrix *)
    gs_status gs_plan_new_wide(const gs_job *, const gs_rows *, gs_plan **)
    gs_status gs_finish_wide(gs_context *, gs_plan *, const gs_matrix *, gs_results *)
    gs_status gs_finish_weightless(gs_context *, gs_plan *, const gs_matrix *, const int64_t *,
                                   const gs_matrix *, gs_results *)
    gs_status gs_write_short_factor(const gs_plan *, const gs_matrix *)

    ctypedef struct gs_bundles:
        double *data
        int64_t length
        int count, parts

    ctypedef struct gs_moments:
        const gs_summary *summary
        int64_t columns
        gs_type type
        flag scale
        gs_row_change row_change
        int width
        flag implicit, estimated, coarse, drops_rounding

    ctypedef struct gs_operator
    ctypedef struct gs_krylov

    ctypedef struct gs_krylov_step:
        gs_bundles block, image
        int kept, converged

    ctypedef gs_status gs_host_product(void *, flag, const gs_bundles *,
                                       const gs_bundles *) noexcept

    int gs_lanczos_width(flag, flag)
    int gs_count_trial_products(gs_type, int, double, double, double)
    int gs_most_lanczos_products(int)
    gs_status gs_operator_new(gs_context *, const gs_rows *, const gs_moments *, gs_host_product *,
                              void *, gs_operator **)
    void gs_operator_free(gs_operator *)
    gs_status gs_normal_product(gs_context *, gs_operator *, const gs_bundles *, const gs_bundles *,
                                const gs_matrix *)
    gs_status gs_krylov_new(gs_context *, const gs_job *, const gs_moments *, gs_krylov **)
    void gs_krylov_free(gs_krylov *)
    const gs_krylov_step *gs_krylov_next(const gs_krylov *)
    gs_status gs_krylov_advance(gs_context *, gs_krylov *)
    gs_status gs_krylov_finish(gs_context *, gs_krylov *, const gs_results *, gs_results *,
                               const gs_matrix *)

    ctypedef struct gs_driver_limits:
        double least_definite, most_skew, near_exact_fit, least_unfitted_share
        double settled_correction, least_divisor_share, least_influence, least_variance_share

    gs_driver_limits gs_limits_for_drivers()
    double gs_exact_fit_tolerance(gs_type)
    double gs_hermitian_slack(gs_type)
    double gs_inner_qr_bound(gs_type, int64_t, double, double, double)
    double gs_inner_svd_bound(gs_type, int64_t, double, double, double, double, double)
    double gs_merge_allowance(double, double, double, bint)
    int64_t gs_merge_modes(int64_t)
    double gs_merged_value_bound(gs_type, int64_t, double, double)
