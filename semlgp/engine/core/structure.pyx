"""From theta to a group's inputs, and from the gradient by those back to theta. likelihood/layout.py has the algebra.

It runs at every evaluation, where NumPy's cost for each call would outweigh the whole likelihood of a small model.
"""
cimport cython
from libc.math cimport NAN

import numpy as np

ctypedef fused Number:
    double
    double complex


cdef inline double size(Number x) noexcept nogil:
    if Number is double:
        return abs(x)
    else:
        return abs(x.real)


cdef inline void add_row(Number* target, Number scale, const Number* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        target[k] += scale * source[k]


cdef void total_effects(Structure self, const Number* theta, Number* total, Number* work) noexcept nogil:
    """inverse(I - B), or NaN. Without feedback the edges come in causal order."""
    cdef Py_ssize_t n = self.variables, e, i, j, best
    cdef Number factor
    for i in range(n * n):
        total[i] = work[i] = 1.0 if i % (n + 1) == 0 else 0.0
    for e in range(self.edges.shape[0]):
        if self.has_feedback:
            work[self.edges[e, 0] * n + self.edges[e, 1]] = -theta[self.edges[e, 2]]
        else:
            add_row(total + self.edges[e, 0] * n, theta[self.edges[e, 2]], total + self.edges[e, 1] * n, n)
    for j in range(n if self.has_feedback else 0):
        best = j
        for i in range(j, n):
            best = i if size(work[i * n + j]) > size(work[best * n + j]) else best
        if size(work[best * n + j]) == 0.0:
            work[best * n + j] = NAN
        factor = 1.0 / work[best * n + j]
        for i in range(n):
            work[best * n + i], work[j * n + i] = work[j * n + i], factor * work[best * n + i]
            total[best * n + i], total[j * n + i] = total[j * n + i], factor * total[best * n + i]
        for i in range(n):
            if i != j and work[i * n + j] != 0.0:
                factor = -work[i * n + j]
                add_row(total + i * n, factor, total + j * n, n)
                add_row(work + i * n, factor, work + j * n, n)


cdef void fill_inputs(Structure self, const Number[:, :] thetas, Number[:, ::1] out, Number[::1] work) noexcept nogil:
    cdef Py_ssize_t n = self.variables, p = self.observed.shape[0], q = self.carriers.shape[0], line, e, j, k
    cdef Number* total = &work[0]
    cdef Number* theta = total + 2 * n * n
    cdef Number* inputs
    cdef const Number* row
    cdef Number value
    for line in range(thetas.shape[0]):
        inputs = &out[line, 0]
        for k in range(thetas.shape[1]):
            theta[k] = thetas[line, k]
        if line == 0 or self.edges.shape[0]:
            total_effects(self, theta, total, total + n * n)
        for j in range(p):
            row = total + self.observed[j] * n
            for k in range(q):
                inputs[j * q + k] = row[self.carriers[k]]
            for e in range(self.white.shape[0]):
                value = row[self.white[e, 0]] * theta[self.white[e, 2]]
                for k in range(p if value != 0.0 else 0):
                    inputs[self.covariance_at + j * p + k] += value * total[self.observed[k] * n + self.white[e, 1]]
            for e in range(self.means.shape[0]):
                inputs[self.means_at + j * self.columns + self.means[e, 1]] += (
                    row[self.means[e, 0]] * theta[self.means[e, 2]])
        for k in range(self.copies.shape[0]):
            inputs[self.copies[k, 0]] = theta[self.copies[k, 1]]


@cython.final
cdef class Structure:
    """`edges`, `white` and `means` list the row, the column and the place of what is not zero in B, P and C."""

    cdef Py_ssize_t variables, columns, covariance_at, means_at, width, places, pulled
    cdef bint has_feedback
    cdef const Py_ssize_t[::1] observed, carriers
    cdef const Py_ssize_t[:, ::1] edges, white, means
    cdef const Py_ssize_t[:, ::1] copies  # an input, and the place that it repeats. The first `pulled` have a gradient
    cdef tuple arguments

    def __init__(self, sizes, has_feedback, observed, carriers, edges, white, means, copies):
        self.arguments = sizes, has_feedback, observed, carriers, edges, white, means, copies
        self.variables, self.columns, self.covariance_at, self.means_at, self.width, self.places, self.pulled = sizes
        self.has_feedback, self.observed, self.carriers = has_feedback, observed, carriers
        self.edges, self.white, self.means, self.copies = edges, white, means, copies

    def __reduce__(self):
        return Structure, self.arguments

    def inputs(self, theta):
        """For a stack of thetas, which may be complex."""
        out = np.zeros((len(theta), self.width), theta.dtype)
        work = np.empty(2 * self.variables**2 + self.places, theta.dtype)
        if theta.dtype.kind == "c":
            fill_inputs[cython.doublecomplex](self, theta, out, work)
        else:
            fill_inputs[double](self, theta, out, work)
        return out

    def pull(self, const double[:, :] thetas, const double[:, ::1] slopes):
        """One theta may serve for all the slopes."""
        cdef Py_ssize_t n = self.variables, p = self.observed.shape[0], q = self.carriers.shape[0], line, e, j, k
        result = np.zeros((slopes.shape[0], self.places))
        cdef double[:, ::1] out = result
        cdef double[::1] work = np.empty(4 * n * n + self.places)
        cdef double* total = &work[0]
        cdef double* by_total = total + n * n
        cdef double* half = by_total + n * n
        cdef double* theta = total + 4 * n * n
        cdef const double* slope
        cdef const double* row
        cdef double* own
        cdef double value
        for line in range(slopes.shape[0]):
            slope = &slopes[line, 0]
            if line < thetas.shape[0]:
                for k in range(self.places):
                    theta[k] = thetas[line, k]
                total_effects(self, theta, total, by_total)
            for j in range(p):
                row, own = total + self.observed[j] * n, by_total + j * n
                for k in range(n):
                    own[k] = half[k] = 0.0
                for k in range(p):
                    if slope[self.covariance_at + j * p + k] != 0.0:
                        add_row(half, slope[self.covariance_at + j * p + k], total + self.observed[k] * n, n)
                for e in range(self.white.shape[0]):
                    out[line, self.white[e, 2]] += row[self.white[e, 0]] * half[self.white[e, 1]]
                    own[self.white[e, 0]] += 2.0 * theta[self.white[e, 2]] * half[self.white[e, 1]]
                for e in range(self.means.shape[0]):
                    value = slope[self.means_at + j * self.columns + self.means[e, 1]]
                    out[line, self.means[e, 2]] += row[self.means[e, 0]] * value
                    own[self.means[e, 0]] += theta[self.means[e, 2]] * value
                for k in range(q):
                    own[self.carriers[k]] += slope[j * q + k]
                for e in range(self.edges.shape[0]):
                    value = 0.0
                    for k in range(n if row[self.edges[e, 0]] != 0.0 else 0):
                        value += own[k] * total[self.edges[e, 1] * n + k]
                    out[line, self.edges[e, 2]] += row[self.edges[e, 0]] * value
            for k in range(self.pulled):
                out[line, self.copies[k, 1]] += slope[self.copies[k, 0]]
        return result
