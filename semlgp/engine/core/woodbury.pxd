cimport cython
from numpy.random cimport bitgen_t

from .arena cimport Arena
from .kernels cimport Term
from .solver cimport Series, Solver


cdef struct Coefficients:
    # The random() terms of one person.
    int count
    const int* variable
    const double* covariance
    double* basis  # count columns, a Series stride apart
    double* covariance_gradient
    double* basis_gradient  # set by LowRank.adjoint


@cython.final
cdef class LowRank:
    cdef Arena arena
    cdef void* base  # a Solver, held by the SolverChoice: assigning a reference would need the GIL
    cdef Series* series
    cdef Coefficients* coefficients
    cdef Term** terms
    cdef int term_count
    cdef int rank
    cdef double logdet
    cdef int* variable
    cdef double* basis
    cdef double* weights
    cdef double* slopes
    cdef double* root
    cdef double* design
    cdef double* solved
    cdef double* gram
    cdef double* posterior_root
    cdef double* columns
    cdef double* work

    cdef int expand(self) except -1 nogil
    cdef int factor(self, bint prior) except -1 nogil
    cdef void solve(self, double* x) noexcept nogil
    cdef void draw(self, bitgen_t* random, double* x) noexcept nogil
    cdef int adjoint(self, const double* alpha) except -1 nogil
    cdef void differentiate_series(self, const double* pull, const double* shrunk, const double* slope) noexcept nogil
    cdef int predict_ahead(self, double* x, double* variance) except -1 nogil
