"""Woodbury's identity on top of any solver: A = base + U S U'. Cost: rows x rank^2.

The columns of U are the random() terms, then the Fourier series of periodic and slow kernels.
"""
cimport cython
from libc.math cimport M_PI, cos, isnan, sin, sqrt
from libc.string cimport memcpy
from numpy.random.c_distributions cimport random_standard_normal

from .kernels cimport PERIODIC, harmonics, series_period, spectrum
from .matrix cimport add_scaled, dot, invert_root, multiply, semidefinite_root


cdef inline double span(Series* series) noexcept nogil:
    return series.time[series.n - 1] - series.time[0]


@cython.final
cdef class LowRank:
    """The methods mean what Solver's do, for the whole of A. With rank 0 they pass straight to the base."""

    def __init__(self, Arena arena):
        self.arena = arena

    cdef int expand(self) except -1 nogil:
        """Fill the basis functions, U (`design`) and a root of S. A series is: 1, cos, sin, cos 2, sin 2, ..."""
        cdef Series* series = self.series
        cdef Py_ssize_t n = series.n, stride = series.stride, i
        cdef int first = self.coefficients.count, rank = first, k, c, count
        cdef Term* term
        cdef double angle
        cdef double* column
        cdef double* turn
        for k in range(self.term_count):
            rank += 2 * <int> harmonics(self.terms[k], series.inputs, span(series)) + 1
        self.rank = rank
        if rank == 0:
            return 0
        self.variable = <int*> self.arena.take(rank)
        self.basis = self.arena.take(rank * stride)
        self.design = self.arena.zeros(rank * stride)
        self.weights = self.arena.take(rank + 1)
        self.slopes = self.arena.take(rank)
        self.root = self.arena.zeros(rank * rank)
        self.work = self.arena.take(2 * rank)
        memcpy(self.variable, self.coefficients.variable, first * sizeof(int))
        memcpy(self.basis, self.coefficients.basis, first * stride * sizeof(double))
        semidefinite_root(self.root, self.coefficients.covariance, first, rank)
        for k in range(self.term_count):
            term = self.terms[k]
            count = <int> harmonics(term, series.inputs, span(series))
            spectrum(term, series.inputs, span(series), count, self.weights + first, self.slopes + first)
            angle = 2.0 * M_PI / series_period(term, series.inputs, span(series))
            turn = self.basis + (first + 1) * stride
            for i in range(n):
                turn[i - stride] = 1.0
                turn[i] = cos(angle * (series.time[i] - series.time[0]))
                turn[i + stride] = sin(angle * (series.time[i] - series.time[0]))
            for c in range(1, count):
                column = turn + 2 * c * stride
                for i in range(n):
                    column[i] = column[i - 2 * stride] * turn[i] - column[i - stride] * turn[i + stride]
                for i in range(n):
                    column[i + stride] = column[i - stride] * turn[i] + column[i - 2 * stride] * turn[i + stride]
            for c in range(2 * count + 1):
                self.variable[first + c] = term.later
                self.root[(first + c) * (rank + 1)] = sqrt(
                    series.inputs[term.amplitude] * self.weights[first + (c + 1) // 2])
            first += 2 * count + 1
        for c in range(rank):
            column = series.loading + self.variable[c] * stride
            for i in range(n):
                self.design[c * stride + i] = self.basis[c * stride + i] * column[i]
        return 0

    cdef int factor(self, bint prior) except -1 nogil:
        cdef int n = <int> self.series.n, stride = <int> self.series.stride, rank, c
        cdef double* capacitance
        if not (<Solver> self.base).factor(prior):
            return 0
        self.expand()
        self.logdet, rank = (<Solver> self.base).logdet, self.rank
        if prior or rank == 0:
            return 1
        self.solved = self.arena.take(rank * self.series.stride)
        self.columns = self.arena.zeros(rank * self.series.stride)
        self.gram = self.arena.take(3 * rank * rank)
        self.posterior_root = self.gram + rank * rank
        capacitance = self.posterior_root + rank * rank
        memcpy(self.solved, self.design, rank * self.series.stride * sizeof(double))
        for c in range(rank):
            (<Solver> self.base).solve(self.solved + c * self.series.stride)
        multiply(self.gram, rank, rank, n, rank, self.design, stride, True, self.solved, stride, False)
        multiply(self.posterior_root, rank, rank, rank, rank, self.gram, rank, False, self.root, rank, False)
        multiply(capacitance, rank, rank, rank, rank, self.root, rank, True, self.posterior_root, rank, False)
        for c in range(rank):
            capacitance[c * (rank + 1)] += 1.0
        self.logdet += invert_root(capacitance, rank)
        multiply(self.posterior_root, rank, rank, rank, rank, self.root, rank, False, capacitance, rank, True)
        # inverse(A) = inverse(base) - columns columns'
        multiply(self.columns, n, rank, rank, stride, self.solved, stride, False, self.posterior_root, rank, False)
        return not isnan(self.logdet)

    cdef void solve(self, double* x) noexcept nogil:
        cdef int c, n = <int> self.series.n, stride = <int> self.series.stride
        if self.rank:
            multiply(self.work, self.rank, 1, n, self.rank, self.columns, stride, True, x, n, False)
        (<Solver> self.base).solve(x)
        for c in range(self.rank):
            add_scaled(x, -self.work[c], self.columns + c * self.series.stride, n)

    cdef void draw(self, bitgen_t* random, double* x) noexcept nogil:
        """A draw of H g from the prior."""
        cdef Py_ssize_t i
        cdef int c, k, rank = self.rank
        cdef double coefficient
        for i in range(self.series.n):
            x[i] = random_standard_normal(random)
        (<Solver> self.base).multiply_root(x)
        for c in range(rank):
            self.work[c] = random_standard_normal(random)
            coefficient = 0.0
            for k in range(c + 1):
                coefficient += self.root[c + k * rank] * self.work[k]
            add_scaled(x, coefficient, self.design + c * self.series.stride, self.series.n)

    cdef int adjoint(self, const double* alpha) except -1 nogil:
        cdef Series* series = self.series
        cdef Py_ssize_t stride = series.stride, i, j, offset
        cdef int n = <int> series.n, rank = self.rank, count = self.coefficients.count, c, k
        cdef double* pull
        cdef double* effect
        cdef double* shrunk
        cdef double* slope
        cdef double total
        (<Solver> self.base).adjoint(alpha, self.columns, rank)
        if rank == 0:
            return 0
        pull = self.arena.take(rank * (rank + 2))
        effect, shrunk = pull + rank, pull + 2 * rank
        multiply(pull, rank, 1, n, rank, self.design, <int> stride, True, alpha, n, False)
        multiply(self.work, rank, 1, rank, rank, self.root, rank, True, pull, rank, False)
        multiply(effect, rank, 1, rank, rank, self.root, rank, False, self.work, rank, False)
        # U' inverse(A) U = gram - shrunk' shrunk
        multiply(shrunk, rank, rank, rank, rank, self.posterior_root, rank, True, self.gram, rank, False)
        # inverse(A) U S, which then becomes the derivative by each basis value
        slope = self.solved
        multiply(slope, n, rank, rank, <int> stride, self.columns, <int> stride, False, self.posterior_root, rank, True)
        for i in range(n):
            for j in range(series.head[i], i + 1):
                total = 0.0
                for c in range(rank):
                    total += self.columns[c * stride + i] * self.columns[c * stride + j]
                series.block[i * series.block_width + j - series.head[i]] -= total
        for c in range(rank):
            offset = self.variable[c] * stride
            add_scaled(series.mean + offset, effect[c], self.basis + c * stride, n)
            for i in range(n):
                series.gain[offset + i] += self.basis[c * stride + i] * slope[c * stride + i]
            for i in range(n):
                slope[c * stride + i] = (alpha[i] * effect[c] - slope[c * stride + i]) * series.loading[offset + i]
        for c in range(count):
            for k in range(count):
                self.coefficients.covariance_gradient[c * count + k] += 0.5 * (
                    pull[c] * pull[k] - self.gram[c + k * rank] + dot(shrunk + c * rank, shrunk + k * rank, rank))
        self.coefficients.basis_gradient = slope
        self.differentiate_series(pull, shrunk, slope)
        return 0

    cdef void differentiate_series(self, const double* pull, const double* shrunk, const double* slope) noexcept nogil:
        """The gradient for the kernels that are expanded as Fourier series."""
        cdef Series* series = self.series
        cdef Py_ssize_t stride = series.stride, i, at
        cdef int first = self.coefficients.count, rank = self.rank, k, c, count
        cdef double by_variance, by_angle, period
        cdef Term* term
        for k in range(self.term_count):
            term = self.terms[k]
            count = <int> harmonics(term, series.inputs, span(series))
            for c in range(first, first + 2 * count + 1):
                by_variance = 0.5 * (
                    pull[c] * pull[c] - self.gram[c * (rank + 1)] + dot(shrunk + c * rank, shrunk + c * rank, rank))
                at = first + (c - first + 1) // 2
                series.gradient[term.amplitude] += by_variance * self.weights[at]
                series.gradient[term.first.offset] += by_variance * self.slopes[at] * series.inputs[term.amplitude]
            if term.first.shape == PERIODIC:
                by_angle, period = 0.0, series.inputs[term.first.offset + 1]
                for c in range(1, count + 1):
                    at = (first + 2 * c - 1) * stride
                    for i in range(series.n):
                        by_angle += c * (series.time[i] - series.time[0]) * (
                            slope[at + stride + i] * self.basis[at + i] - slope[at + i] * self.basis[at + stride + i])
                series.gradient[term.first.offset + 1] -= by_angle * 2.0 * M_PI / (period * period)
            first += 2 * count + 1

    cdef int predict_ahead(self, double* x, double* variance) except -1 nogil:
        """x less its prediction from the rows before, and the variance of that prediction's error without the noise.

        The base decorrelates the rows; the coefficients are then learnt by recursive least squares.
        """
        cdef Py_ssize_t stride = self.series.stride, i
        cdef int rank = self.rank, c
        cdef double* covariance = self.arena.zeros(rank * (rank + 3))
        cdef double* effect = covariance + rank * rank
        cdef double* row = effect + rank
        cdef double* gain = row + rank
        cdef double extra
        (<Solver> self.base).innovations(x)
        for c in range(rank):
            (<Solver> self.base).innovations(self.design + c * stride)
        multiply(covariance, rank, rank, rank, rank, self.root, rank, False, self.root, rank, True)
        for i in range(self.series.n):
            for c in range(rank):
                row[c] = self.design[c * stride + i]
            for c in range(rank):
                gain[c] = dot(covariance + c * rank, row, rank)
            extra = dot(row, gain, rank)
            x[i] -= dot(row, effect, rank)
            variance[i] = (<Solver> self.base).signal[i] + extra
            add_scaled(effect, x[i] / ((<Solver> self.base).pivot[i] + extra), gain, rank)
            for c in range(rank):
                add_scaled(covariance + c * rank, -gain[c] / ((<Solver> self.base).pivot[i] + extra), gain, rank)
        return 0
