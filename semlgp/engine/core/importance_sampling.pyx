"""Importance weights for one person's marginal likelihood."""
from libc.math cimport INFINITY, M_PI, exp, fabs, log, log1p

from .gibbs cimport Sampler, draw_deviation, start_sampler
from .matrix cimport LogProduct, accumulate, logarithm
from .normal cimport interval_mass
from .ordinal cimport Cell, residual_sds


cdef double weigh_draws(Gaussian model) except? -1 nogil:
    """Log importance weights of mirrored pairs of draws from the EP posterior. Their mean weight is the likelihood."""
    cdef Sampler sampler
    cdef double* values = &model.job.site_mean[model.first, 0]
    cdef double* inverse_sds = residual_sds(model)
    cdef double* half_precision
    cdef double logs[2]
    cdef double base, x, gap, inverse_sd
    cdef Py_ssize_t k, pair
    cdef int side
    cdef Cell* cell
    cdef LogProduct masses
    if not start_sampler(model, &sampler):
        return -INFINITY
    base, half_precision = sampler.loglik, model.arena.take(sampler.count)
    for k in range(model.job.items):
        inverse_sds[k] = 1.0 / inverse_sds[k]
    for k in range(sampler.count):
        base += 0.5 * log(2.0 * M_PI * sampler.variance[k])
        half_precision[k] = 0.5 / sampler.variance[k]
    for pair in range(model.job.log_weights.shape[1]):
        draw_deviation(model, &sampler)
        for side in range(2):
            masses = LogProduct(1.0, 0.0)
            for k in range(sampler.count):
                cell = sampler.cells + k
                x = sampler.centre[k] + (2 * side - 1) * sampler.deviation[k]
                gap, inverse_sd = values[cell.at] - x, inverse_sds[cell.item]
                masses.logs += gap * gap * half_precision[k]
                x = interval_mass((cell.lower - x) * inverse_sd, (cell.upper - x) * inverse_sd, &masses.logs)
                accumulate(&masses, x)
            logs[side] = logarithm(&masses)
        model.job.log_weights[model.person, pair] = (
            base + max(logs[0], logs[1]) + log1p(exp(-fabs(logs[0] - logs[1]))) - log(2.0))
    return sampler.loglik
