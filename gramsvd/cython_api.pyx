"""The thin SVD and its stages, for other Cython code. cython_api.pxd documents each function."""
from cython cimport floating
from libc.math cimport isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from gramsvd._core cimport c


cdef c.gs_matrix matrix(const floating *data, int64_t rows, int64_t cols, int64_t row,
                        int64_t col) noexcept nogil:
    cdef c.gs_matrix view
    memset(&view, 0, sizeof(view))
    view.data, view.rows, view.cols, view.parts = <char *>data, rows, cols, 1
    view.row_stride, view.col_stride = row * sizeof(floating), col * sizeof(floating)
    view.element = c.GS_FLOAT32 if floating is float else c.GS_FLOAT64
    return view


cdef c.gs_matrix *optional(c.gs_matrix *given) noexcept nogil:
    return given if given.data else NULL


cdef bint missing(const c.gs_matrix *needed) noexcept nogil:
    return not needed.data and needed.rows != 0 and needed.cols != 0


cdef c.gs_rows rows_of(c.gs_matrix a, const double *weights) noexcept nogil:
    cdef c.gs_rows rows
    memset(&rows, 0, sizeof(rows))
    rows.a = a
    rows.type = c.gs_type(a.element == c.GS_FLOAT32, 1)
    rows.weights = weights
    rows.weight_step = 1
    return rows


cdef int64_t count_weighted(const c.gs_rows *rows) noexcept nogil:
    """The rows of nonzero weight, or -1 if a weight is bad."""
    cdef int64_t i, count = 0
    if not rows.weights:
        return rows.a.rows
    for i in range(rows.a.rows):
        if not (isfinite(rows.weights[i]) and rows.weights[i] >= 0):
            return -1
        count += rows.weights[i] > 0
    return count


cdef void describe(c.gs_job *job, c.gs_results *results, c.gs_type kind, c.gs_matrix s,
                   c.gs_matrix vh) noexcept nogil:
    memset(job, 0, sizeof(c.gs_job))
    memset(results, 0, sizeof(c.gs_results))
    job.type = kind
    job.k = s.cols if 0 < s.cols <= c.GS_MAX_COLUMNS else -1
    results.s = s
    results.vh = vh


cdef int report(c.gs_status status, const c.gs_info *found, Info *info) noexcept nogil:
    if info and status == c.GS_OK:
        info[0] = Info(found.rank, found.cond, found.error_bound, found.precision, found.passes)
    return status


cdef int svd(c.gs_rows rows, c.gs_matrix u, c.gs_matrix s, c.gs_matrix vh, double *mean,
             double *scale, int threads, Info *info) noexcept nogil:
    cdef c.gs_context context
    cdef c.gs_job job
    cdef c.gs_results results
    cdef int64_t count = count_weighted(&rows)
    if missing(&rows.a) or missing(&s) or count < 0 or (rows.weights and not count):
        return BAD_ARGUMENT
    describe(&job, &results, rows.type, s, vh)
    job.tall, job.center, job.scale = u.data != NULL, mean != NULL, scale != NULL
    results.mean, results.scale = mean, scale
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    if status == c.GS_OK:
        status = c.gs_solve(&context, &job, &rows, optional(&u), False, &results, NULL)
    return report(status, &results.info, info)


cdef int gram(c.gs_rows rows, bint center, int precision, int threads,
              Summary **summary) noexcept nogil:
    cdef c.gs_context context
    cdef c.gs_request request
    if not summary:
        return BAD_ARGUMENT
    summary[0] = NULL
    if missing(&rows.a) or not DOUBLE <= precision <= PREDICT or count_weighted(&rows) < 0:
        return BAD_ARGUMENT
    memset(&request, 0, sizeof(request))
    request.precision = c.GS_DOUBLE if precision == DOUBLE else c.GS_DOUBLE_DOUBLE
    request.predict = precision == PREDICT
    rows.centered = center
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    return status or c.gs_serve(&context, &rows, &request, False, <c.gs_summary **>summary)


cdef c.gs_status take_product(const c.gs_step *step, Product **product) noexcept nogil:
    if not step.product:
        return c.GS_NEEDS_PRECISION if step.request else c.GS_OK
    product[0] = <Product *>c.gs_product_copy(step.product)
    return c.GS_OK if product[0] else c.GS_NO_MEMORY


cdef int factor(const Summary *opaque, c.gs_matrix head, c.gs_matrix s, c.gs_matrix vh,
                int threads, Product **product, Info *info) noexcept nogil:
    cdef const c.gs_summary *summary = <const c.gs_summary *>opaque
    cdef c.gs_context context
    cdef c.gs_job job
    cdef c.gs_results results
    if product:
        product[0] = NULL
    if not summary or missing(&s) or (head.data and not product):
        return BAD_ARGUMENT
    if head.data and (summary.centered or summary.weight[0] != <double>summary.rows):
        return BAD_ARGUMENT
    head.rows = min(summary.rows, summary.lead)
    head.cols = vh.cols = summary.lead
    cdef c.gs_rows first = rows_of(head, NULL)
    describe(&job, &results, summary.type, s, vh)
    job.tall, job.center, job.no_thin_pass = head.data != NULL, summary.centered, True
    cdef c.gs_plan *plan = c.gs_plan_new(&job)
    cdef c.gs_status status = c.gs_context_init(&context, threads) if plan else c.GS_NO_MEMORY
    if status == c.GS_OK:
        status = c.gs_plan_advance(&context, plan, summary, &first, &results)
    if status == c.GS_OK:
        status = take_product(c.gs_plan_step(plan), product)
    c.gs_plan_free(plan)
    results.info.passes = 0
    return report(status, &results.info, info)


cdef int multiply(const Product *opaque, c.gs_matrix a, int64_t first_row, c.gs_matrix u,
                  int threads) noexcept nogil:
    cdef const c.gs_product *product = <const c.gs_product *>opaque
    cdef c.gs_context context
    if not product:
        return BAD_ARGUMENT
    a.cols, u.cols = product.shape.n, product.shape.k
    if missing(&a) or missing(&u):
        return BAD_ARGUMENT
    cdef c.gs_rows rows = rows_of(a, NULL)
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    return status or c.gs_multiply(&context, product, &rows, first_row, &u)


cdef const char *status_message(int status) noexcept nogil:
    return c.gs_status_message(<c.gs_status>status)


cdef int svd_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col, int64_t k,
                 float *u, int64_t u_row, int64_t u_col, float *s,
                 float *vh, int64_t vh_row, int64_t vh_col, int threads, Info *info) noexcept nogil:
    return weighted_svd_f32(a, m, n, a_row, a_col, NULL, k, u, u_row, u_col, s, vh, vh_row, vh_col,
                            NULL, NULL, threads, info)


cdef int svd_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col, int64_t k,
                 double *u, int64_t u_row, int64_t u_col, double *s,
                 double *vh, int64_t vh_row, int64_t vh_col, int threads,
                 Info *info) noexcept nogil:
    return weighted_svd_f64(a, m, n, a_row, a_col, NULL, k, u, u_row, u_col, s, vh, vh_row, vh_col,
                            NULL, NULL, threads, info)


cdef int gram_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                  int precision, int threads, Summary **summary) noexcept nogil:
    return weighted_gram_f32(a, m, n, a_row, a_col, NULL, False, precision, threads, summary)


cdef int gram_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                  int precision, int threads, Summary **summary) noexcept nogil:
    return weighted_gram_f64(a, m, n, a_row, a_col, NULL, False, precision, threads, summary)


cdef int summary_add(Summary *total, const Summary *more) noexcept nogil:
    cdef c.gs_context context
    if not total or not more:
        return BAD_ARGUMENT
    cdef c.gs_status status = c.gs_context_init(&context, 1)
    return status or c.gs_summary_add(&context, <c.gs_summary *>total, <const c.gs_summary *>more)


cdef void summary_free(Summary *summary) noexcept nogil:
    c.gs_summary_free(<c.gs_summary *>summary)


cdef int factor_f32(const Summary *summary, const float *head, int64_t head_row, int64_t head_col,
                    int64_t k, float *s, float *vh, int64_t vh_row, int64_t vh_col, int threads,
                    Product **product, Info *info) noexcept nogil:
    return factor(summary, matrix(head, 0, 0, head_row, head_col), matrix(s, 1, k, 0, 1),
                  matrix(vh, k, 0, vh_row, vh_col), threads, product, info)


cdef int factor_f64(const Summary *summary, const double *head, int64_t head_row, int64_t head_col,
                    int64_t k, double *s, double *vh, int64_t vh_row, int64_t vh_col, int threads,
                    Product **product, Info *info) noexcept nogil:
    return factor(summary, matrix(head, 0, 0, head_row, head_col), matrix(s, 1, k, 0, 1),
                  matrix(vh, k, 0, vh_row, vh_col), threads, product, info)


cdef int multiply_f32(const Product *product, const float *a, int64_t m, int64_t a_row,
                      int64_t a_col, int64_t first_row, float *u, int64_t u_row, int64_t u_col,
                      int threads) noexcept nogil:
    return multiply(product, matrix(a, m, 0, a_row, a_col), first_row,
                    matrix(u, m, 0, u_row, u_col), threads)


cdef int multiply_f64(const Product *product, const double *a, int64_t m, int64_t a_row,
                      int64_t a_col, int64_t first_row, double *u, int64_t u_row, int64_t u_col,
                      int threads) noexcept nogil:
    return multiply(product, matrix(a, m, 0, a_row, a_col), first_row,
                    matrix(u, m, 0, u_row, u_col), threads)


cdef void product_free(Product *product) noexcept nogil:
    c.gs_product_free(<c.gs_product *>product)


cdef bint needs_polish(const Product *product) noexcept nogil:
    return product and (<const c.gs_product *>product).polish


cdef int polish(const Summary *summary, int threads, Product **product) noexcept nogil:
    cdef c.gs_context context
    if not summary or not product:
        return BAD_ARGUMENT
    product[0] = NULL
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    return status or c.gs_polish(&context, <const c.gs_summary *>summary,
                                 (<const c.gs_summary *>summary).lead, <c.gs_product **>product)


cdef int weighted_svd_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                          const double *weights, int64_t k, float *u, int64_t u_row, int64_t u_col,
                          float *s, float *vh, int64_t vh_row, int64_t vh_col, double *mean,
                          double *scale, int threads, Info *info) noexcept nogil:
    return svd(rows_of(matrix(a, m, n, a_row, a_col), weights), matrix(u, m, k, u_row, u_col),
               matrix(s, 1, k, 0, 1), matrix(vh, k, n, vh_row, vh_col), mean, scale, threads, info)


cdef int weighted_svd_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                          const double *weights, int64_t k, double *u, int64_t u_row, int64_t u_col,
                          double *s, double *vh, int64_t vh_row, int64_t vh_col, double *mean,
                          double *scale, int threads, Info *info) noexcept nogil:
    return svd(rows_of(matrix(a, m, n, a_row, a_col), weights), matrix(u, m, k, u_row, u_col),
               matrix(s, 1, k, 0, 1), matrix(vh, k, n, vh_row, vh_col), mean, scale, threads, info)


cdef int weighted_gram_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                           const double *weights, bint center, int precision, int threads,
                           Summary **summary) noexcept nogil:
    return gram(rows_of(matrix(a, m, n, a_row, a_col), weights), center, precision, threads,
                summary)


cdef int weighted_gram_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                           const double *weights, bint center, int precision, int threads,
                           Summary **summary) noexcept nogil:
    return gram(rows_of(matrix(a, m, n, a_row, a_col), weights), center, precision, threads,
                summary)


cdef int summary_mean(const Summary *summary, double *mean) noexcept nogil:
    if not summary or not mean or not (<const c.gs_summary *>summary).centered:
        return BAD_ARGUMENT
    c.gs_summary_means(<const c.gs_summary *>summary, mean)
    return OK
