"""The optimiser's plain coordinates, with their derivatives: linear ones, logs, roots, and whole Cholesky factors.

optimiser/coordinates.py defines them, and serves every model by complex steps. This is its quick way for the commonest.
"""
cimport cython
from libc.math cimport exp

import numpy as np


@cython.final
cdef class PlainCoordinates:
    cdef const double[::1] centre
    cdef const double[:, ::1] steps
    cdef const Py_ssize_t[::1] logs, squares
    cdef list blocks
    cdef tuple arguments

    def __init__(self, centre, steps, logs, squares, blocks):
        """Each block is the coordinates of its lower triangle, and the factor that multiplies them."""
        self.arguments = centre, steps, logs, squares, blocks
        self.centre, self.steps, self.logs, self.squares, self.blocks = self.arguments

    def __reduce__(self):
        return PlainCoordinates, self.arguments

    def linearise(self, const double[:] x):
        cdef Py_ssize_t size = x.shape[0], i, j, k
        values, slopes = np.empty(size), np.empty((size, size))
        cdef double[::1] free = values
        cdef double[:, ::1] jacobian = slopes
        free[:], jacobian[:, :] = self.centre, self.steps
        for i in range(size):
            for j in range(size):
                free[j] += x[i] * self.steps[i, j]
        for i in range(self.logs.shape[0]):
            k = self.logs[i]
            jacobian[:, k] = 0.0
            jacobian[k, k] = free[k] = self.centre[k] * exp(x[k])
        for i in range(self.squares.shape[0]):
            k = self.squares[i]
            jacobian[:, k] = 0.0
            free[k], jacobian[k, k] = self.centre[k] * x[k] * x[k], 2.0 * self.centre[k] * x[k]
        for owned, factor in self.blocks:
            linearise_block(owned, factor, x, free, jacobian)
        return values, slopes


cdef void linearise_block(
    const Py_ssize_t[:, ::1] owned, const double[:, :] factor, const double[:] x, double[::1] free,
    double[:, ::1] jacobian,
):
    cdef Py_ssize_t size = owned.shape[0], i, j, a, b
    cdef double[:, ::1] root = np.zeros((size, size))
    for i in range(size):
        for a in range(i + 1):
            for b in range(a + 1):
                root[i, b] += factor[i, a] * x[owned[a, b]]
        for j in range(i + 1):
            free[owned[i, j]], jacobian[:, owned[i, j]] = 0.0, 0.0
            for b in range(j + 1):
                free[owned[i, j]] += root[i, b] * root[j, b]
            for a in range(i + 1):
                for b in range(a + 1):
                    jacobian[owned[a, b], owned[i, j]] = factor[i, a] * root[j, b] + root[i, b] * factor[j, a]
