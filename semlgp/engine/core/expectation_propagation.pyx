"""Expectation propagation (EP) for one person.

It runs on the Gaussian model of y*. A site is a value of y*, in `site_mean`, seen with the extra noise `site_variance`.
Each is set so that the posterior has the mean and variance that the answer itself would give it.
"""
from libc.math cimport INFINITY, M_PI, fabs, log, sqrt

from ...model.items.chance cimport Chance

from .answers cimport chance_of, find_cells
from .gaussian cimport NO_PROBES
from .matrix cimport LogProduct, accumulate, logarithm

cdef int MOST_SWEEPS = 400
# A site removes at least this share of its cavity's variance, which keeps its own variance finite.
cdef double LEAST_SHARE = 1e-7
# A change this small that no longer shrinks is rounding.
cdef double ROUNDING = 1e-8


cdef double settle_sites(Gaussian model, Cell* cells, Py_ssize_t count, double* mean, double* extra) except? -1 nogil:
    """Update all sites at once until they settle. Returns EP's log-likelihood, with its gradient in the scores."""
    cdef Py_ssize_t k, at
    cdef double* proposed = model.arena.take(2 * count)
    cdef int mark = model.arena.used, side, _
    cdef double loglik, change, previous = INFINITY, damping = 1.0
    cdef double total, variance, centre, unit, spread, precision, old
    cdef Cell* cell
    cdef Chance found
    cdef LogProduct masses
    for _ in range(MOST_SWEEPS):
        model.arena.used = mark
        if not model.factor(mean, extra, NO_PROBES):
            break
        loglik = model.solve(mean, model.mean, NULL)
        model.invert()
        masses, change = LogProduct(1.0, 0.0), 0.0
        for k in range(count):
            cell, at = cells + k, cells[k].at
            total = 1.0 / model.precision[at]
            variance, centre = total - extra[at], mean[at] - model.weight[at] * total
            chance_of(cell, centre, variance, &found)
            # A log mean can be known exactly, so its own variance cannot set its scale.
            unit = variance + cell.blur + cell.is_count
            spread = max(unit / max(found.curvature * unit, LEAST_SHARE), variance * (1.0 + 1e-9))
            proposed[2 * k], proposed[2 * k + 1] = centre + spread * found.slope, spread - variance
            old, precision = found.slope - model.weight[at], 1.0 - spread * model.precision[at]
            unit = min(unit, spread)
            change = max(change, old * old * unit, precision * precision * unit * unit / (spread * spread))
            accumulate(&masses, found.mass * found.mass * total)
            loglik += found.log_scale + 0.5 * model.weight[at] * model.weight[at] * total
            for side in range(2):
                cell.cross[side] = found.cross[side]
                if cell.parameter[side] >= 0:
                    model.scores[cell.parameter[side]] += found.by[side]
        loglik, change = loglik + 0.5 * (logarithm(&masses) + count * log(2.0 * M_PI)), sqrt(change)
        if not fabs(loglik) < INFINITY:
            break
        if change <= model.job.tolerance or previous <= change <= ROUNDING:
            model.differentiate()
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


cdef double propagate(Gaussian model) except? -1 nogil:
    cdef double* mean = &model.job.site_mean[model.job.offsets[model.person], 0]
    cdef double* extra = &model.job.site_variance[model.job.offsets[model.person], 0]
    cdef Py_ssize_t count
    cdef Cell* cells = find_cells(model, &count)
    cdef double loglik = settle_sites(model, cells, count, mean, extra)
    if model.job.wants_cells and loglik > -INFINITY:
        model.report_cells(mean, extra)
    return loglik
