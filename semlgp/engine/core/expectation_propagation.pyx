"""Expectation propagation (EP) for one person.

It runs on the Gaussian model of y*. A site is a value of y*, in `site_mean`, seen with the extra noise `site_variance`.
Each is set so that the posterior has the mean and variance that the response's own interval would give it.
"""
from libc.math cimport INFINITY, M_PI, fabs, log, sqrt

from .gaussian cimport NO_PROBES
from .matrix cimport LogProduct, accumulate, logarithm
from .normal cimport Interval, interval
from .ordinal cimport Cell, find_cells

cdef int MOST_SWEEPS = 400
# A site removes at least this share of its cavity's variance, which keeps its own variance finite.
cdef double LEAST_SHARE = 1e-7


cdef double propagate(Gaussian model) except? -1 nogil:
    """Update all sites at once until they settle; then the EP log-likelihood, with its gradient in the scores."""
    cdef double* mean = &model.job.site_mean[model.job.offsets[model.person], 0]
    cdef double* extra = &model.job.site_variance[model.job.offsets[model.person], 0]
    cdef Py_ssize_t count, k, at
    cdef Cell* cells = find_cells(model, &count)
    cdef double* proposed = model.arena.take(2 * count)
    cdef double* by_threshold
    cdef int mark = model.arena.used, _
    cdef double loglik, change, previous = INFINITY, damping = 1.0
    cdef double total, variance, sd, inverse_sd, centre, a, b, shift, share, precision, old
    cdef Interval found
    cdef LogProduct masses
    for _ in range(MOST_SWEEPS):
        model.arena.used = mark
        if not model.factor(mean, extra, NO_PROBES):
            break
        loglik = model.solve(mean, model.mean, NULL)
        model.invert()
        by_threshold = model.scores + model.job.at.thresholds
        masses, change = LogProduct(1.0, 0.0), 0.0
        for k in range(count):
            at = cells[k].at
            total = 1.0 / model.precision[at]
            variance, centre = total - extra[at], mean[at] - model.weight[at] * total
            sd = sqrt(variance)
            inverse_sd = 1.0 / sd
            a, b = (cells[k].lower - centre) * inverse_sd, (cells[k].upper - centre) * inverse_sd
            found = interval(a, b)
            shift = found.lower - found.upper
            share = min(max(shift * shift + b * found.upper - a * found.lower, LEAST_SHARE), 1.0 - 1e-9)
            change = max(change, fabs(shift - sd * model.weight[at]), fabs(share - variance * model.precision[at]))
            proposed[2 * k], proposed[2 * k + 1] = centre + sd * shift / share, variance * (1.0 - share) / share
            accumulate(&masses, found.mass * found.mass * total)
            loglik += found.log_scale + 0.5 * model.weight[at] * model.weight[at] * total
            if cells[k].below >= 0:
                by_threshold[cells[k].below] -= found.lower * inverse_sd
            if cells[k].above >= 0:
                by_threshold[cells[k].above] += found.upper * inverse_sd
        loglik += 0.5 * (logarithm(&masses) + count * log(2.0 * M_PI))
        if not fabs(loglik) < INFINITY:
            break
        if change <= model.job.tolerance:
            model.differentiate()
            if model.job.wants_cells:
                model.report_cells(mean, extra)
            return loglik
        # Many sites that say the same thing overshoot together.
        if change > previous * (0.8 if damping > 0.5 else 1.0):
            damping = max(0.6 * damping, 0.05)
        previous = change
        for k in range(count):
            at = cells[k].at
            if damping == 1.0:
                mean[at], extra[at] = proposed[2 * k], proposed[2 * k + 1]
                continue
            # Mixed as sites on the predictor, whose precisions are bounded.
            variance = model.inputs[model.job.at.residuals + cells[k].item]
            old, precision = (1.0 - damping) / (extra[at] + variance), damping / (proposed[2 * k + 1] + variance)
            mean[at] = (old * mean[at] + precision * proposed[2 * k]) / (old + precision)
            extra[at] = max(1.0 / (old + precision) - variance, 0.0)
    return -INFINITY
