from gramsvd._core cimport c


cdef class Summary:
    cdef c.gs_summary *pointer


cdef class Product:
    cdef c.gs_product *pointer
