"""Lends SciPy's BLAS to the C library, which links none.

A row-major array is its own transpose to BLAS, so operands are swapped and nothing is copied.
"""
from scipy.linalg cimport cython_blas as blas

from gramsvd._core cimport c


cdef void syrk(int rows, int cols, const double *a, int lda, double *g, int ldg) noexcept nogil:
    cdef double one = 1
    blas.dsyrk("U", "N", &cols, &rows, &one, <double *>a, &lda, &one, g, &ldg)


cdef void gemm(c.flag single, int rows, int depth, int cols, const void *a, int lda,
               c.flag transposed, const void *w, int ldw, void *out, int ldo,
               c.flag accumulate) noexcept nogil:
    cdef char order = b"T" if transposed else b"N"
    cdef double one = 1, keep = accumulate
    cdef float single_one = 1, single_keep = accumulate
    if single:
        blas.sgemm("N", &order, &cols, &rows, &depth, &single_one, <float *>w, &ldw, <float *>a,
                   &lda, &single_keep, <float *>out, &ldo)
    else:
        blas.dgemm("N", &order, &cols, &rows, &depth, &one, <double *>w, &ldw, <double *>a, &lda,
                   &keep, <double *>out, &ldo)


cdef void trsm(c.flag single, int rows, int cols, const void *r, int ldr, void *a,
               int lda) noexcept nogil:
    cdef double one = 1
    cdef float single_one = 1
    if single:
        blas.strsm("L", "L", "N", "N", &cols, &rows, &single_one, <float *>r, &ldr, <float *>a,
                   &lda)
    else:
        blas.dtrsm("L", "L", "N", "N", &cols, &rows, &one, <double *>r, &ldr, <double *>a, &lda)


cdef c.gs_blas table
table.syrk = syrk
table.gemm = gemm
table.trsm = trsm
c.gs_lend_blas(&table)
