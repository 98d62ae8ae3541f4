"""The two steps of the Gibbs sampler for one person: y* given the predictors, and the predictors given y*.

A predictor is y* less the item's own residual, and a simulation smoother draws them. `site_mean` holds the draws of
y*, beside the continuous cells.
"""
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_normal

from .gaussian cimport NO_PROBES
from .matrix cimport add_scaled, semidefinite_root
from .normal cimport Interval, interval, truncated_normal
from .ordinal cimport OPEN, find_cells, residual_sds


cdef void impute(Gaussian model) noexcept nogil:
    """Draw y* given the responses and the predictors, which `rescale` first moves to the current parameters."""
    cdef int p = model.job.items, j, code, first, last
    cdef Py_ssize_t s, group = model.job.group[model.person]
    cdef const double* thresholds = model.inputs + model.job.at.thresholds
    cdef bitgen_t* random = model.job.streams[model.person]
    cdef double sd, inverse_sd, centre, a, b
    for j in range(p):
        first, last = model.job.first_threshold[j], model.job.first_threshold[j + 1]
        sd = sqrt(model.inputs[model.job.at.residuals + j])
        inverse_sd = 1.0 / sd
        for s in range(model.first, model.first + model.count):
            code = model.job.codes[s, j]
            if code < 0:
                continue
            centre = model.job.rescale[group, j, 0] + model.job.rescale[group, j, 1] * model.job.predictor[s, j]
            a = (thresholds[first + code - 1] - centre) * inverse_sd if code else -OPEN
            b = (thresholds[first + code] - centre) * inverse_sd if first + code < last else OPEN
            model.job.site_mean[s, j] = centre + sd * truncated_normal(random, a, b)


cdef void rescale_values(Gaussian model) noexcept nogil:
    """Move y* to the current parameters."""
    cdef Py_ssize_t s, group = model.job.group[model.person]
    cdef int j
    for s in range(model.first, model.first + model.count):
        for j in range(model.job.items):
            model.job.site_mean[s, j] = (
                model.job.rescale[group, j, 0] + model.job.rescale[group, j, 1] * model.job.site_mean[s, j])


cdef int start_sampler(Gaussian model, Sampler* sampler) except -1 nogil:
    cdef int p = model.job.items, j
    cdef double* values = &model.job.site_mean[model.first, 0]
    cdef double* extra = &model.job.site_variance[model.first, 0] if model.job.has_extra else NULL
    cdef const double* residuals = model.inputs + model.job.at.residuals
    cdef Py_ssize_t k, at
    sampler.cells = find_cells(model, &sampler.count)
    if not (model.factor(values, extra, NO_PROBES) and model.factor_prior()):
        return 0
    sampler.loglik = model.solve(values, model.mean, NULL)
    sampler.variance = model.arena.take(4 * sampler.count)
    sampler.sd = sampler.variance + sampler.count
    sampler.centre = sampler.sd + sampler.count
    sampler.deviation = sampler.centre + sampler.count
    sampler.noise = model.arena.take(model.count * p)
    sampler.signal = model.arena.take(model.series.n)
    sampler.shared = model.arena.take(p * p)
    memcpy(sampler.shared, model.inputs + model.job.at.covariance, p * p * sizeof(double))
    for j in range(p):
        sampler.shared[j * (p + 1)] -= residuals[j]
    semidefinite_root(sampler.shared, sampler.shared, p, p)
    for k in range(sampler.count):
        at = sampler.cells[k].at
        sampler.variance[k] = residuals[sampler.cells[k].item] + (extra[at] if extra != NULL else 0.0)
        sampler.sd[k] = sqrt(sampler.variance[k])
        sampler.centre[k] = values[at] - sampler.variance[k] * model.weight[at]
    return 1


cdef void draw_deviation(Gaussian model, Sampler* sampler) noexcept nogil:
    """Simulate a whole data set from the prior: its noise less the estimate of that noise is a posterior error."""
    cdef int p = model.job.items, j
    cdef Py_ssize_t s, k
    cdef bitgen_t* random = model.job.streams[model.person]
    memset(sampler.noise, 0, model.count * p * sizeof(double))
    for j in range(p):
        if sampler.shared[j * (p + 1)] > 0.0:
            for s in range(model.count):
                add_scaled(sampler.noise + s * p, random_standard_normal(random), sampler.shared + j * p, p)
    for k in range(sampler.count):
        sampler.deviation[k] = sampler.sd[k] * random_standard_normal(random)
        sampler.noise[sampler.cells[k].at] += sampler.deviation[k]
    if model.series.n:
        model.prior.top.draw(random, sampler.signal)
    model.solve(sampler.noise, NULL, sampler.signal)
    for k in range(sampler.count):
        sampler.deviation[k] -= sampler.variance[k] * model.weight[sampler.cells[k].at]


cdef double draw_predictors(Gaussian model) except? -1 nogil:
    """Draw the predictors, and sum the score and information of each item's probit regression on them.

    The regression is P(y <= c) = Phi(u_c - slope * predictor). For each threshold `item_sums` holds the score of u,
    and the information of u with itself, the threshold below and the slope; then for each item the slope's score
    and information.
    """
    cdef Sampler sampler
    cdef double* predictor = &model.job.predictor[model.first, 0]
    cdef double* sums = &model.job.item_sums[model.person, 0]
    cdef double* slopes = sums + 4 * model.job.first_threshold[model.job.items]
    cdef double* sds = residual_sds(model)
    cdef Py_ssize_t k
    cdef Cell* cell
    cdef Interval found
    cdef double x, a, b, low, high, mixed
    rescale_values(model)
    if not start_sampler(model, &sampler):
        return -INFINITY
    draw_deviation(model, &sampler)
    memset(sums, 0, model.job.item_sums.shape[1] * sizeof(double))
    for k in range(sampler.count):
        cell = sampler.cells + k
        predictor[cell.at] = x = sampler.centre[k] + sampler.deviation[k]
        a, b = (cell.lower - x) / sds[cell.item], (cell.upper - x) / sds[cell.item]
        found = interval(a, b)
        low, high = found.lower * (found.lower - a), found.upper * (found.upper + b)
        mixed = -found.lower * found.upper
        if cell.below >= 0:
            sums[4 * cell.below] -= found.lower
            sums[4 * cell.below + 1] += low
            sums[4 * cell.below + 3] -= x * (low + mixed)
        if cell.above >= 0:
            sums[4 * cell.above] += found.upper
            sums[4 * cell.above + 1] += high
            sums[4 * cell.above + 2] += mixed
            sums[4 * cell.above + 3] -= x * (high + mixed)
        slopes[2 * cell.item] += x * (found.lower - found.upper)
        slopes[2 * cell.item + 1] += x * x * (low + high + 2.0 * mixed)
    return sampler.loglik
