"""Calls gramsvd with no GIL: once as a whole, and once stage by stage."""
from gramsvd cimport cython_api as gs

import numpy as np


cdef int check(int status) except -1:
    if status != gs.OK:
        raise ValueError(gs.status_message(status).decode())
    return 0


def leading(const float[:, :] a, int k):
    """The leading k triplets of a float32 matrix in any layout, and its rank."""
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], size = sizeof(float)
    cdef float[:, ::1] u = np.empty((m, k), np.float32), vh = np.empty((k, n), np.float32)
    cdef float[::1] s = np.empty(k, np.float32)
    cdef gs.Info info
    with nogil:
        status = gs.svd_f32(&a[0, 0], m, n, a.strides[0] // size, a.strides[1] // size, k,
                            &u[0, 0], k, 1, &s[0], &vh[0, 0], n, 1, 0, &info)
    check(status)
    return np.asarray(u), np.asarray(s), np.asarray(vh), info.rank


cdef int summarize(const double[:, ::1] a, int precision, gs.Summary **total) noexcept nogil:
    """By halves, as two owners of the rows would."""
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1], half = m // 2
    cdef gs.Summary *lower = NULL
    gs.summary_free(total[0])
    cdef int status = (gs.gram_f64(&a[0, 0], half, n, n, 1, precision, 0, total)
                       or gs.gram_f64(&a[half, 0], m - half, n, n, 1, precision, 0, &lower)
                       or gs.summary_add(total[0], lower))
    gs.summary_free(lower)
    return status


def in_stages(const double[:, ::1] a):
    """The SVD of a tall float64 matrix."""
    cdef Py_ssize_t m = a.shape[0], n = a.shape[1]
    cdef double[:, ::1] u = np.empty((m, n)), vh = np.empty((n, n))
    cdef double[::1] s = np.empty(n)
    cdef gs.Summary *summary = NULL
    cdef gs.Product *product = NULL
    cdef gs.Product *polish = NULL
    cdef int precision = gs.PREDICT, status = gs.NEEDS_PRECISION
    with nogil:
        while status == gs.NEEDS_PRECISION:
            status = (summarize(a, precision, &summary)
                      or gs.factor_f64(summary, &a[0, 0], n, 1, n, &s[0], &vh[0, 0], n, 1, 0,
                                       &product, NULL))
            precision = gs.DOUBLE_DOUBLE
        status = status or gs.multiply_f64(product, &a[0, 0], m, n, 1, 0, &u[0, 0], n, 1, 0)
        if status == gs.OK and gs.needs_polish(product):
            status = (summarize(u, gs.DOUBLE_DOUBLE, &summary)
                      or gs.polish(summary, 0, &polish)
                      or gs.multiply_f64(polish, &u[0, 0], m, n, 1, 0, &u[0, 0], n, 1, 0))
        gs.summary_free(summary)
        gs.product_free(product)
        gs.product_free(polish)
    check(status)
    return np.asarray(u), np.asarray(s), np.asarray(vh)
