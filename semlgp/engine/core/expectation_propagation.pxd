from .gaussian cimport Gaussian


cdef double propagate(Gaussian model) except? -1 nogil
