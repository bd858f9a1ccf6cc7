"""The factor stage. Each function fills the arrays that it is given.

`head` is the first min(m, n) rows of A, or None if no product is wanted.
"""
cimport numpy as cnp

from gramsvd._core cimport c
from gramsvd._core.passes cimport Product, Summary
from gramsvd._core.runtime cimport check, start, to_type, view

import numpy as np

from gramsvd._results import Info

cnp.import_array()

METHODS = {"jacobi": c.GS_JACOBI, "gejsv": c.GS_GEJSV, "cholesky": c.GS_CHOLESKY, "eigh": c.GS_EIGH}


cdef class Call:
    """The C arguments of one call, alive for as long as it runs."""
    cdef c.gs_context context
    cdef c.gs_matrix views[4]
    cdef c.gs_matrix *arrays[4]
    cdef c.gs_info info
    cdef c.gs_status status
    cdef Product product

    def __cinit__(self, threads, *arrays):
        start(&self.context, threads)
        for i, array in enumerate(arrays):
            self.arrays[i] = view(array, &self.views[i])
        self.product = Product.__new__(Product)

    cdef tuple finish(self):
        cdef c.gs_info *info = &self.info
        if self.status == c.GS_RANK_DEFICIENT:
            raise np.linalg.LinAlgError(
                f"it needs full column rank, and column {info.rank} is zero or depends on earlier "
                "ones"
            )
        check(self.status)
        precision = "float64" if info.precision == c.GS_DOUBLE else "double-double"
        seconds = {"gram": info.gram_seconds, "factor": info.factor_seconds,
                   "multiply": info.multiply_seconds}
        return (self.product if self.product.pointer else None,
                Info(info.rank, info.cond, info.error_bound, precision, info.passes, seconds))


def whole_svd(a, cnp.dtype dtype not None, u, bint u_is_new, s, vh, threads):
    """All three stages, for a matrix in memory."""
    cdef Call call = Call(threads, a, u, s, vh)
    cdef c.gs_type kind = to_type(dtype)
    with nogil:
        call.status = c.gs_svd(&call.context, call.arrays[0], kind, call.arrays[1], u_is_new,
                               call.arrays[2], call.arrays[3], &call.info)
    return call.finish()[1]


def svd(Summary summary not None, bint final, head, s, vh, threads):
    """With `final`, no more precise summary can be had, so NeedsPrecision is not raised."""
    cdef Call call = Call(threads, head, s, vh)
    with nogil:
        call.status = c.gs_factor_svd(&call.context, summary.pointer, final, call.arrays[0],
                                      call.arrays[1], call.arrays[2], &call.product.pointer,
                                      &call.info)
    return call.finish()


def qr(Summary summary not None, head, r, threads):
    cdef Call call = Call(threads, head, r)
    with nogil:
        call.status = c.gs_factor_qr(&call.context, summary.pointer, call.arrays[0],
                                     call.arrays[1], &call.product.pointer, &call.info)
    return call.finish()


def lstsq(Summary summary not None, rcond, x, residuals, s, threads):
    """Returns the rank of the solution, and the info."""
    cdef Call call = Call(threads, x, residuals, s)
    cdef double cutoff = -1 if rcond is None else rcond
    cdef int rank = 0
    with nogil:
        call.status = c.gs_factor_lstsq(&call.context, summary.pointer, cutoff, call.arrays[0],
                                        call.arrays[1], call.arrays[2], &rank, &call.info)
    return rank, call.finish()[1]


def polish(Summary summary not None, threads):
    cdef Call call = Call(threads)
    with nogil:
        call.status = c.gs_factor_polish(&call.context, summary.pointer, &call.product.pointer)
    return call.finish()


def paper_is_precise(str method, cnp.dtype dtype not None):
    """Whether a named method forms its Gram matrix in double-double."""
    return c.gs_paper_precision(METHODS[method], to_type(dtype)) == c.GS_DOUBLE_DOUBLE


def paper_svd(Summary summary not None, str method, solve, bint with_product, s, vh, threads):
    """Algorithm 1. `solve(gram, r)` gives descending singular values, and vectors as rows."""
    cdef Call call = Call(threads, s, vh)
    cdef c.gs_method code = METHODS[method]
    cdef int exponent = 0
    cdef double[:, ::1] gram = np.empty((summary.columns,) * 2), r = np.empty_like(gram)
    with nogil:
        call.status = c.gs_paper_gram(&call.context, summary.pointer, &gram[0, 0], &r[0, 0],
                                      &exponent, &call.info)
    call.finish()
    solution = solve(np.asarray(gram), np.asarray(r))
    cdef double[::1] values = np.ascontiguousarray(solution[0], np.float64)
    cdef double[:, ::1] vectors = np.ascontiguousarray(solution[1], np.float64)
    with nogil:
        call.status = c.gs_paper_svd(&call.context, summary.pointer, code, exponent, &values[0],
                                     &vectors[0, 0], call.arrays[0], call.arrays[1],
                                     &call.product.pointer if with_product else NULL, &call.info)
    return call.finish()


def paper_qr(Summary summary not None, bint with_product, r, threads):
    cdef Call call = Call(threads, r)
    with nogil:
        call.status = c.gs_paper_qr(&call.context, summary.pointer, call.arrays[0],
                                    &call.product.pointer if with_product else NULL, &call.info)
    return call.finish()


def two_sided_jacobi(double[:, ::1] gram):
    """Descending eigenvalues, and eigenvectors as rows. Destroys the positive definite `gram`."""
    cdef Call call = Call(1)
    cdef double[::1] values = np.empty(len(gram))
    cdef double[:, ::1] vectors = np.empty_like(gram)
    with nogil:
        call.status = c.gs_two_sided_jacobi(&call.context, gram.shape[0], &gram[0, 0], &values[0],
                                            &vectors[0, 0])
    check(call.status)
    order = np.argsort(np.negative(values), kind="stable")
    return np.asarray(values)[order], np.asarray(vectors)[order]


def fix_signs(vh, u):
    """Applies the sign convention to the rows of `vh`, and its inverse to the columns of `u`."""
    cdef Call call = Call(1, vh, u)
    with nogil:
        c.gs_fix_signs(call.arrays[0], call.arrays[1])
