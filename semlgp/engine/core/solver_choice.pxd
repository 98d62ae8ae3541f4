cimport cython

from .cholesky cimport Dense, Envelope
from .kernels cimport Term
from .woodbury cimport Coefficients, LowRank
from .solver cimport Series
from .kalman cimport Kalman

cpdef enum Method:
    CHEAPEST = 0
    ENVELOPE = 1
    DENSE = 2
    STATE_SPACE = 3
    LOW_RANK = 4


@cython.final
cdef class SolverChoice:
    cdef LowRank top
    cdef Envelope envelope
    cdef Dense dense
    cdef Kalman kalman

    cdef int choose(
        self, Series* series, Coefficients* coefficients, Term* terms, int count, int method, bint sequential,
    ) except -1 nogil
