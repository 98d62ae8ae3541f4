from .gaussian cimport Gaussian


cdef double sample(Gaussian model) except? -1 nogil
