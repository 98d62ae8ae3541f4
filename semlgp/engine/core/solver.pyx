"""The interface that every solver fills."""
from .matrix cimport LogProduct, accumulate, logarithm


cdef class Solver:
    """Algebra on A = H K H' + diag(noise), for the Series and terms that it points at.

    K is the covariance of the processes g, and row i of H is loading_i at time_i.
    """

    def __init__(self, Arena arena):
        self.arena = arena

    cdef int factor(self, bint prior) except -1 nogil:
        """A = L diag(pivot) L', with `logdet` and `signal` = pivot - noise. Returns 0 unless A is positive definite.

        With `prior`, H K H' is factored instead, and only `multiply_root` may follow.
        """
        return 0

    cdef void innovations(self, double* x) noexcept nogil:
        """x = inverse(L) x: each row less its prediction from the rows before."""

    cdef void solve(self, double* x) noexcept nogil:
        """x = inverse(A) x."""

    cdef void multiply_root(self, double* x) noexcept nogil:
        """x = L sqrt(pivot) x, which turns white noise into a draw."""

    cdef int adjoint(self, const double* alpha, const double* columns, int rank) except -1 nogil:
        """Posterior and gradient. With Z = inverse(A) - columns columns' and alpha = Z z, this

        sets  block[i * block_width + j - head_i] = inverse(A)[i, j], for head_i <= j <= i;
        adds  (K H' alpha) at time_i to mean[:, i], the posterior mean;
        adds  (K H' Z)[:, i] at time_i to gain[:, i], which is posterior covariance . loading_i / noise_i;
        adds  trace((alpha alpha' - Z) dA) / 2 to gradient, for each kernel input.
        """
        return 0

    cdef void sum_pivots(self) noexcept nogil:
        cdef LogProduct total = LogProduct(1.0, 0.0)
        cdef Py_ssize_t i
        for i in range(self.series.n):
            accumulate(&total, self.pivot[i])
        self.logdet = logarithm(&total)
