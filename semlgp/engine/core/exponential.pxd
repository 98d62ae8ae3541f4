cimport cython

from .arena cimport Arena


@cython.final
cdef class Exponential:
    cdef int size
    cdef double norm
    cdef double* powers
    cdef double* moments
    cdef double* tape

    cdef int prepare(self, Arena arena, const double* matrix, int size) except -1 nogil
    cdef void at(self, double gap, double* out) noexcept nogil
    cdef void pull(self, double gap, double* slopes) noexcept nogil
    cdef void add_gradient(self, double* gradient) noexcept nogil
