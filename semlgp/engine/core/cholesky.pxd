from libc.stddef cimport ptrdiff_t

from .kalman cimport Kalman
from .solver cimport Solver


cdef extern from "band.h" nogil:
    enum:
        TAIL

    ctypedef struct Band:
        ptrdiff_t n
        ptrdiff_t* first
        ptrdiff_t* last
        ptrdiff_t* start
        ptrdiff_t* centre


cdef class Envelope(Solver):
    cdef Kalman drift
    cdef Band band
    cdef double byte_limit
    cdef double* lags
    cdef double* values
    cdef double* matrix

    cdef double lag_limit(self) noexcept nogil
    cdef int lay_out(self) except -1 nogil
    cdef int assemble(self) except -1 nogil
    cdef int adjoint_of_drift(self, const double* alpha, const double* columns, int rank) except -1 nogil
    cdef int decompose(self, const double* noise) except -1 nogil
    cdef int invert(self, double* inverse) except -1 nogil


cdef class Dense(Envelope):
    cdef double* square
    cdef bint is_inverted
