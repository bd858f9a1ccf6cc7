"""The C library's help for a wide matrix, whose transpose the plan sees."""
cimport numpy as cnp

from gramsvd._core cimport c
from gramsvd._core.passes cimport Product, Sparse, adopt_product, view_block
from gramsvd._core.runtime cimport check, doubles, start, to_type, view

import numpy as np

cnp.import_array()


cdef int fill(c.gs_matrix *features, weights, out, mean, scale, threads) except -1:
    cdef c.gs_context context
    cdef c.gs_matrix target
    cdef c.gs_status status
    cdef double *shares = doubles(weights)
    cdef double *means = doubles(mean)
    cdef double *scales = doubles(scale)
    if isinstance(out, Sparse):
        target = (<Sparse>out).matrix
        if not len(out.data):
            target.data = NULL
    cdef c.gs_matrix *wanted = &target if isinstance(out, Sparse) else view(out, &target)
    start(&context, threads)
    with nogil:
        status = c.gs_standardize(&context, features, shares, means != NULL, wanted, means, scales)
    return check(status)


def standardized(features, weights, bint center, bint scale, threads, bint only_moments=False):
    """A's columns as rows, less their means, over their scales and times the weights' roots.

    Returns those in double precision, then the means and the scales. With `only_moments`, dense
    rows are not returned, and those that are not finite are no error.
    """
    cdef c.gs_matrix rows
    view_block(features, &rows, threads)
    n, m = features.shape
    dtype = np.dtype(complex if rows.parts == 2 else float)
    weights = None if weights is None else np.ascontiguousarray(weights, np.float64)
    if weights is not None and weights.shape != (m,):
        check(c.GS_BAD_ARGUMENT)
    means, scales = np.zeros(n, dtype) if center else None, np.ones(n) if scale else None
    if isinstance(features, Sparse):
        starts = np.empty(n + 1, np.int64)
        out = Sparse(np.empty(0, dtype), np.empty(0, np.int32), starts, m)
        fill(&rows, weights, out, means, scales, threads)
        out = Sparse(np.empty(starts[n], dtype), np.empty(starts[n], np.int32), starts, m)
    else:
        out = None if only_moments else np.empty((n, m), dtype)
    fill(&rows, weights, out, means, scales, threads)
    return out, means, scales


def rank(s, cnp.dtype dtype not None, columns):
    """From the singular values of a wide matrix whose columns have a root mean square of 1."""
    return c.gs_wide_rank(to_type(dtype), columns, len(s), doubles(s))


def solving(Product product not None, s, cnp.ndarray vh not None, int count, ridge,
            cnp.ndarray sides not None, threads):
    """The product that makes the conjugate of the shortest solution, for each row of `sides`.

    The first three arguments are the SVD of the transpose, of which `count` triplets take part.
    """
    cdef c.gs_context context
    cdef c.gs_matrix vectors, b
    cdef c.gs_product *solution = NULL
    cdef c.gs_status status
    cdef double *values = doubles(s)
    cdef double *ridges = doubles(ridge)
    view(vh, &vectors)
    view(sides, &b)
    start(&context, threads)
    with nogil:
        status = c.gs_shortest_solution(&context, product.pointer, values, &vectors, count, ridges,
                                        &b, &solution)
    if status:
        c.gs_product_free(solution)
    check(status)
    return adopt_product(solution)
