cimport cython

from .arena cimport Arena
from .exponential cimport Exponential
from .job cimport Job


@cython.final
cdef class MovingColumns:
    cdef Job job
    cdef Exponential exponential
    cdef Py_ssize_t first, count
    cdef double* basis
    cdef double* by_rate
    cdef double* square

    cdef int fill(
        self, Arena arena, Py_ssize_t first, Py_ssize_t count, const double* rates, const double* kernels,
    ) except -1 nogil
    cdef void sum_events(self, int column, int event, double lengthscale) noexcept nogil
    cdef void pull(self, const double* slopes, double* scores) noexcept nogil
