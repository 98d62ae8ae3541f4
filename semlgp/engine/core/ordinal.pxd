from .gaussian cimport Gaussian

# The far end of an open interval.
cdef double OPEN


cdef struct Cell:
    Py_ssize_t at  # among the person's cells
    int item
    int below  # index of the threshold under the response, or -1
    int above
    double lower
    double upper


cdef Cell* find_cells(Gaussian model, Py_ssize_t* count) except NULL nogil
cdef double* residual_sds(Gaussian model) except NULL nogil
