from .answers cimport Cell
from .gaussian cimport Gaussian


cdef double settle_sites(Gaussian model, Cell* cells, Py_ssize_t count, double* mean, double* extra) except? -1 nogil
cdef double propagate(Gaussian model) except? -1 nogil
