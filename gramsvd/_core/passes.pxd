cimport numpy as cnp

from gramsvd._core cimport c


cdef class Sparse:
    cdef c.gs_matrix matrix
    cdef readonly object data, indices, indptr
    cdef int found_form


cdef class Summary:
    cdef c.gs_summary *pointer
    cdef bint threaded  # a pass made it here, and adding it may use that pass's `threads`
    cdef object threads


cdef class Product:
    cdef c.gs_product *pointer


cdef class Request:
    cdef c.gs_request request
    cdef Product transform


cdef Product adopt_product(c.gs_product *pointer)
cdef Request copy_request(const c.gs_request *request)
cdef int view_block(object block, c.gs_matrix *matrix, object threads) except -1
cdef object view_rows(c.gs_rows *rows, object a, cnp.ndarray b, object weights, object threads,
                      cnp.ndarray column_weights=*)
