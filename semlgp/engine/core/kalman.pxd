from .solver cimport Solver


cdef class Kalman(Solver):
    cdef int size
    cdef int* place
    cdef int* depth
    cdef double* rate
    cdef double* transition
    cdef double* design
    cdef double* cross
    cdef double* gain
    cdef double* explained
    cdef double* work

    cdef int build_system(self) except -1 nogil
    cdef void add_derivatives(
        self, const double* before, const double* after, const double* weight, const double* scale, double sign,
        double* target,
    ) noexcept nogil
