"""The two passes over the rows, and the small objects that they make and use."""
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memset

from gramsvd._core cimport c
from gramsvd._core.runtime cimport check, start, to_dtype, to_type, view

import numpy as np

cnp.import_array()


cdef object borrow(object owner, void *data, cnp.npy_intp count, int typenum):
    """A writable vector in memory that `owner` holds."""
    array = cnp.PyArray_SimpleNewFromData(1, &count, typenum, data)
    cnp.set_array_base(array, owner)
    return array


cdef class Summary:
    """The Gram matrix of some rows. Counts and arrays are of real columns.

    The arrays are views, whose first axis runs over the high and the low words.
    """

    def __init__(self, int lead, int width, cnp.dtype dtype, bint centered, int64_t rows=0,
                 double noise=0):
        self.pointer = c.gs_summary_new(lead, width, to_type(dtype), centered)
        if not self.pointer:
            check(c.GS_NO_MEMORY)
        self.pointer.rows = rows
        self.pointer.noise = noise

    def __dealloc__(self):
        c.gs_summary_free(self.pointer)

    def __reduce__(self):
        """For travel between processes of one job. What users store has a format of its own."""
        shape = (self.pointer.lead, self.pointer.width, self.dtype, self.centered)
        return Summary, (*shape, self.rows, self.noise), (self.words, self.exponent)

    def __setstate__(self, state):
        self.words[...], self.exponent[...] = state

    def __add__(self, Summary other not None):
        cdef c.gs_context context
        cdef c.gs_status status = c.GS_NO_MEMORY
        cdef Summary total = Summary.__new__(Summary)
        start(&context, 1)
        with nogil:
            total.pointer = c.gs_summary_copy(self.pointer)
            if total.pointer:
                status = c.gs_summary_add(&context, total.pointer, other.pointer)
        check(status)
        return total

    @property
    def rows(self):
        return self.pointer.rows

    @property
    def columns(self):
        """The columns of A, where a complex one counts once."""
        return self.pointer.lead // self.pointer.type.parts

    @property
    def sides(self):
        """Likewise of b."""
        return (self.pointer.width - self.pointer.lead) // self.pointer.type.parts

    @property
    def dtype(self):
        return to_dtype(self.pointer.type)

    @property
    def centered(self):
        return self.pointer.centered

    @property
    def noise(self):
        return self.pointer.noise

    @property
    def exponent(self):
        return borrow(self, self.pointer.exponent, self.pointer.width, cnp.NPY_INT)

    @property
    def words(self):
        size = self.pointer.size
        return borrow(self, self.pointer.hi, 2 * size, cnp.NPY_DOUBLE).reshape(2, size)

    @property
    def gram(self):
        """Only the lower triangle means anything."""
        rows = self.words[:, :self.pointer.width * self.pointer.ld]
        return rows.reshape(2, self.pointer.width, self.pointer.ld)[..., :self.pointer.lead]

    @property
    def means(self):
        return self.words[:, self.pointer.means:self.pointer.means + self.pointer.width]


cdef class Product:
    """What turns rows of A into rows of U or Q. Counts are of real columns."""

    def __init__(self, int n, int k, int head_rows, cnp.dtype dtype, int arithmetic=c.GS_WORKING,
                 bint polish=False):
        self.pointer = c.gs_product_new(n, k, head_rows, to_type(dtype))
        if not self.pointer:
            check(c.GS_NO_MEMORY)
        self.pointer.arithmetic = <c.gs_arithmetic>arithmetic
        self.pointer.polish = polish

    def __dealloc__(self):
        c.gs_product_free(self.pointer)

    def __reduce__(self):
        shape = (self.pointer.n, self.pointer.k, self.pointer.head_rows, self.dtype)
        return Product, (*shape, <int>self.pointer.arithmetic, self.polish), self.arrays()

    def __setstate__(self, state):
        for array, values in zip(self.arrays(), state):
            array[...] = values

    def arrays(self):
        """Views of the exponents, the shift, and W's high words, low words and head."""
        cdef c.gs_product *p = self.pointer
        cdef cnp.npy_intp rows = 2 * p.n + p.head_rows
        return (borrow(self, p.exponent, p.n, cnp.NPY_INT),
                borrow(self, p.shift, p.n, cnp.NPY_DOUBLE),
                borrow(self, p.hi, rows * p.k, cnp.NPY_DOUBLE).reshape(rows, p.k))

    @property
    def columns(self):
        """The columns of the result, where a complex one counts once."""
        return self.pointer.k // self.pointer.type.parts

    @property
    def dtype(self):
        return to_dtype(self.pointer.type)

    @property
    def polish(self):
        return self.pointer.polish


def plain_product(w, dtype, shift=0.0):
    """The product (A - shift) w, in float64 arithmetic and rounded once to `dtype`."""
    if dtype.kind == "c":
        w = np.asarray(w, np.complex128, order="C")
        w = np.stack([w, 1j * w], axis=1).view(np.float64).reshape(2 * len(w), -1)
    product = Product(w.shape[0], w.shape[1], 0, dtype, c.GS_WIDE)
    _, shifts, words = product.arrays()
    shifts[...] = shift
    words[:len(w)] = w
    return product


def gram(cnp.ndarray a not None, cnp.ndarray b, cnp.dtype dtype not None, bint centered, precise,
         bint costly, threads):
    """The summary of [a b], in double-double if `precise`; if that is None, a sample decides.

    `costly` rows are dear to read again, so doubt is then settled for double-double.
    """
    cdef c.gs_context context
    cdef c.gs_rows rows
    cdef c.gs_status status
    cdef bint predict = precise is None
    cdef c.gs_precision precision = c.GS_DOUBLE_DOUBLE if precise else c.GS_DOUBLE
    cdef Summary summary = Summary.__new__(Summary)
    memset(&rows, 0, sizeof(rows))
    view(a, &rows.a)
    view(b, &rows.b)
    rows.type = to_type(dtype)
    rows.centered = centered
    start(&context, threads)
    with nogil:
        if predict:
            precision = c.gs_first_precision(&context, &rows, costly)
        status = c.gs_gram(&context, &rows, precision, &summary.pointer)
    check(status)
    return summary


def multiply(Product product not None, cnp.ndarray a not None, int64_t first_row,
             cnp.ndarray out not None, threads):
    """Fills `out`, which may be `a`. `first_row` is where `a` starts in the whole matrix."""
    cdef c.gs_context context
    cdef c.gs_matrix source, target
    cdef c.gs_status status
    view(a, &source)
    view(out, &target)
    start(&context, threads)
    with nogil:
        status = c.gs_multiply(&context, product.pointer, &source, first_row, &target)
    check(status)
