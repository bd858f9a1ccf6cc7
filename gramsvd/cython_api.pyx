"""The thin SVD and its stages, for other Cython code. cython_api.pxd documents each function."""
from cython cimport floating
from libc.stdint cimport int64_t
from libc.string cimport memset

from gramsvd._core cimport c


cdef c.gs_matrix matrix(const floating *data, int64_t rows, int64_t cols, int64_t row,
                        int64_t col) noexcept nogil:
    cdef int64_t size = sizeof(floating)
    return c.gs_matrix(<char *>data, rows, cols, row * size, col * size,
                       c.GS_FLOAT32 if floating is float else c.GS_FLOAT64, 1, False)


cdef c.gs_matrix *optional(c.gs_matrix *given) noexcept nogil:
    return given if given.data else NULL


cdef bint missing(const c.gs_matrix *needed) noexcept nogil:
    return not needed.data and needed.rows != 0 and needed.cols != 0


cdef c.gs_type type_of(const c.gs_matrix *a) noexcept nogil:
    return c.gs_type(a.element == c.GS_FLOAT32, 1)


cdef int report(c.gs_status status, const c.gs_info *found, Info *info) noexcept nogil:
    if info and status == c.GS_OK:
        info[0] = Info(found.rank, found.cond, found.error_bound, found.precision, found.passes)
    return status


cdef int svd(c.gs_matrix a, c.gs_matrix u, c.gs_matrix s, c.gs_matrix vh, int threads,
             Info *info) noexcept nogil:
    cdef c.gs_context context
    cdef c.gs_info found
    if missing(&a) or missing(&s):
        return BAD_ARGUMENT
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    if status == c.GS_OK:
        status = c.gs_svd(&context, &a, type_of(&a), optional(&u), False, &s, optional(&vh), &found)
    return report(status, &found, info)


cdef int gram(c.gs_matrix a, int precision, int threads, Summary **summary) noexcept nogil:
    cdef c.gs_context context
    cdef c.gs_rows rows
    if not summary:
        return BAD_ARGUMENT
    summary[0] = NULL
    if missing(&a) or not DOUBLE <= precision <= PREDICT:
        return BAD_ARGUMENT
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    if status != c.GS_OK:
        return status
    memset(&rows, 0, sizeof(rows))
    rows.a = a
    rows.type = type_of(&a)
    if precision == PREDICT:
        precision = c.gs_first_precision(&context, &rows, False)
    return c.gs_gram(&context, &rows, <c.gs_precision>precision, <c.gs_summary **>summary)


cdef int factor(const Summary *opaque, c.gs_matrix head, c.gs_matrix s, c.gs_matrix vh,
                int threads, Product **product, Info *info) noexcept nogil:
    cdef const c.gs_summary *summary = <const c.gs_summary *>opaque
    cdef c.gs_context context
    cdef c.gs_info found
    if product:
        product[0] = NULL
    if not summary or missing(&s) or (head.data and not product):
        return BAD_ARGUMENT
    head.rows = min(summary.rows, summary.lead)
    head.cols = vh.cols = summary.lead
    found.passes = 0
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    if status == c.GS_OK:
        status = c.gs_factor_svd(&context, summary, False, optional(&head), &s, optional(&vh),
                                 <c.gs_product **>product, &found)
    if status != c.GS_OK and product:
        product_free(product[0])
        product[0] = NULL
    return report(status, &found, info)


cdef int multiply(const Product *opaque, c.gs_matrix a, int64_t first_row, c.gs_matrix u,
                  int threads) noexcept nogil:
    cdef const c.gs_product *product = <const c.gs_product *>opaque
    cdef c.gs_context context
    if not product:
        return BAD_ARGUMENT
    a.cols, u.cols = product.n, product.k
    if missing(&a) or missing(&u):
        return BAD_ARGUMENT
    cdef c.gs_status status = c.gs_context_init(&context, threads)
    return status or c.gs_multiply(&context, product, &a, first_row, &u)


cdef const char *status_message(int status) noexcept nogil:
    return c.gs_status_message(<c.gs_status>status)


cdef int svd_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col, int64_t k,
                 float *u, int64_t u_row, int64_t u_col, float *s,
                 float *vh, int64_t vh_row, int64_t vh_col, int threads, Info *info) noexcept nogil:
    return svd(matrix(a, m, n, a_row, a_col), matrix(u, m, k, u_row, u_col), matrix(s, 1, k, 0, 1),
               matrix(vh, k, n, vh_row, vh_col), threads, info)


cdef int svd_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col, int64_t k,
                 double *u, int64_t u_row, int64_t u_col, double *s,
                 double *vh, int64_t vh_row, int64_t vh_col, int threads,
                 Info *info) noexcept nogil:
    return svd(matrix(a, m, n, a_row, a_col), matrix(u, m, k, u_row, u_col), matrix(s, 1, k, 0, 1),
               matrix(vh, k, n, vh_row, vh_col), threads, info)


cdef int gram_f32(const float *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                  int precision, int threads, Summary **summary) noexcept nogil:
    return gram(matrix(a, m, n, a_row, a_col), precision, threads, summary)


cdef int gram_f64(const double *a, int64_t m, int64_t n, int64_t a_row, int64_t a_col,
                  int precision, int threads, Summary **summary) noexcept nogil:
    return gram(matrix(a, m, n, a_row, a_col), precision, threads, summary)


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
    return status or c.gs_factor_polish(&context, <const c.gs_summary *>summary,
                                        <c.gs_product **>product)
