"""Lends SciPy's BLAS to the C library, which links none.

The routines are those of `scipy.linalg.cython_blas`. They are looked up on import, because a
`cimport` would fix the width of their integers, and fail on a SciPy built with the other.

A row-major array is its own transpose to BLAS, so operands are swapped and nothing is copied.
"""
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

from gramsvd._core cimport c

import scipy
from scipy.linalg import cython_blas

ctypedef void (*Syrk)(const char *, const char *, Integer *, Integer *, const void *, const void *,
                      Integer *, const void *, void *, Integer *) noexcept nogil
ctypedef void (*Gemm)(const char *, const char *, Integer *, Integer *, Integer *, const void *,
                      const void *, Integer *, const void *, Integer *, const void *, void *,
                      Integer *) noexcept nogil
ctypedef void (*Trsm)(const char *, const char *, const char *, const char *, Integer *, Integer *,
                      const void *, const void *, Integer *, void *, Integer *) noexcept nogil

built_with = scipy.show_config(mode="dicts").get("Build Dependencies", {})
cdef bint is_wide = built_with.get("blas", {}).get("cython blas ilp64") is True


cdef Integer integer(int value) noexcept nogil:
    cdef Integer made
    made.wide = value
    if not is_wide:
        made.narrow = value
    return made


cdef int value_of(Integer given) noexcept nogil:
    return <int>given.wide if is_wide else given.narrow


cdef void *routine(object module, str name) except NULL:
    capsule = module.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Syrk dsyrk = <Syrk>routine(cython_blas, "dsyrk")
cdef Gemm sgemm = <Gemm>routine(cython_blas, "sgemm")
cdef Gemm dgemm = <Gemm>routine(cython_blas, "dgemm")
cdef Trsm strsm = <Trsm>routine(cython_blas, "strsm")
cdef Trsm dtrsm = <Trsm>routine(cython_blas, "dtrsm")


cdef void syrk(int rows, int cols, const double *a, int lda, double *g, int ldg) noexcept nogil:
    cdef Integer n = integer(cols), k = integer(rows), of_a = integer(lda), of_g = integer(ldg)
    cdef double one = 1
    dsyrk("U", "N", &n, &k, &one, a, &of_a, &one, g, &of_g)


cdef void gemm(c.flag single, int rows, int depth, int cols, const void *a, int lda,
               c.flag transposed, const void *w, int ldw, void *out, int ldo) noexcept nogil:
    cdef Integer m = integer(cols), n = integer(rows), k = integer(depth)
    cdef Integer of_w = integer(ldw), of_a = integer(lda), of_out = integer(ldo)
    cdef char order = b"T" if transposed else b"N"
    cdef double one = 1, zero = 0
    cdef float single_one = 1, single_zero = 0
    if single:
        sgemm("N", &order, &m, &n, &k, &single_one, w, &of_w, a, &of_a, &single_zero, out, &of_out)
    else:
        dgemm("N", &order, &m, &n, &k, &one, w, &of_w, a, &of_a, &zero, out, &of_out)


cdef void trsm(c.flag single, int rows, int cols, const void *r, int ldr, void *a,
               int lda) noexcept nogil:
    cdef Integer m = integer(cols), n = integer(rows), of_r = integer(ldr), of_a = integer(lda)
    cdef double one = 1
    cdef float single_one = 1
    if single:
        strsm("L", "L", "N", "N", &m, &n, &single_one, r, &of_r, a, &of_a)
    else:
        dtrsm("L", "L", "N", "N", &m, &n, &one, r, &of_r, a, &of_a)


cdef c.gs_blas table
table.syrk = syrk
table.gemm = gemm
table.trsm = trsm
c.gs_lend_blas(&table)
