from .gaussian cimport Gaussian


cdef double weigh_draws(Gaussian model) except? -1 nogil
