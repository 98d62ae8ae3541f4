from .gaussian cimport Gaussian
from .ordinal cimport Cell


cdef struct Sampler:
    Cell* cells
    Py_ssize_t count
    double* variance  # of each cell's own noise: residual plus site
    double* sd
    double* shared  # a root of the noise that is not an ordinal item's own
    double* noise
    double* signal
    double* centre  # the posterior mean of each cell's predictor
    double* deviation  # the latest draw less that mean
    double loglik


cdef void impute(Gaussian model) noexcept nogil
cdef int start_sampler(Gaussian model, Sampler* sampler) except -1 nogil
cdef void draw_deviation(Gaussian model, Sampler* sampler) noexcept nogil
cdef double draw_predictors(Gaussian model) except? -1 nogil
