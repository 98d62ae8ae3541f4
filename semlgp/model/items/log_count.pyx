"""The compiled half of Poisson and negative binomial items: a count whose log mean is normal."""
from libc.math cimport M_PI, exp, fabs, log, log1p, sqrt

from .chance cimport write_column

import numpy as np

# From here on, Stirling's series is exact to rounding.
cdef double LARGE = 15.0
# The trapezoid rule's step is under both: in sds of the integrand, and in the log mean, on which exp(-mean) bends.
cdef double STEP_IN_SDS = 0.75, STEP_IN_LOGS = 0.4
cdef int MOST_NODES = 2000


cdef inline double stirling(double x) noexcept nogil:
    cdef double s = 1.0 / (x * x)
    return (1.0 / 12 - s * (1.0 / 360 - s * (1.0 / 1260 - s / 1680))) / x


cdef inline double digamma_less_log(double x) noexcept nogil:
    cdef double s = 1.0 / (x * x)
    return -0.5 / x - s * (1.0 / 12 - s * (1.0 / 120 - s * (1.0 / 252 - s / 240)))


cdef double log_rising(double count, double size, double* by_size) noexcept nogil:
    """The sum of log(1 + k / size) over k below the count. A difference of lgamma would cancel for a large size."""
    cdef double k = 0.0, product = 1.0, start, rest, ratio
    by_size[0] = 0.0
    while k < count and size + k < LARGE:
        product *= 1.0 + k / size
        by_size[0] -= k / (size * (size + k))
        k += 1.0
    if k >= count:
        return log(product)
    start, rest = size + k, count - k
    ratio = log1p(rest / start)
    by_size[0] += ratio - rest / size + digamma_less_log(start + rest) - digamma_less_log(start)
    return (log(product) + (start + rest - 0.5) * ratio + rest * (log1p(k / size) - 1.0)
            + stirling(start + rest) - stirling(start))


cdef Count make_count(double value, double size) noexcept nogil:
    """A size of 0 stands for none, which is Poisson's."""
    cdef Count count = Count(value, 0.0, 0.0, 0.0)
    cdef double unused
    count.constant = -log_rising(value, 1.0, &unused)
    if size > 0.0:
        count.inverse_size = 1.0 / size
        count.constant += log_rising(value, size, &count.by_size)
    return count


cdef inline void at_mean(const Count* count, double log_mean, double mean, Chance* out) noexcept nogil:
    """If the mean is known."""
    cdef double y = count.value, inverse = count.inverse_size, excess = mean * inverse, kept, logs
    out.mass, out.by[1], out.cross[1] = 1.0, 0.0, 0.0
    if inverse == 0.0:
        out.log_scale, out.slope, out.curvature = count.constant + y * log_mean - mean, y - mean, mean
        out.by[0] = out.cross[0] = 0.0
        return
    kept, logs = 1.0 / (1.0 + excess), log1p(excess)
    out.log_scale = count.constant + y * log_mean - (y + 1.0 / inverse) * logs
    out.slope, out.curvature = (y - mean) * kept, mean * kept * kept * (1.0 + y * inverse)
    out.by[0] = count.by_size - logs + (1.0 + y * inverse) * excess * kept
    out.cross[0] = out.slope * excess * kept * inverse


cdef double find_mode(const Count* count, double centre, double precision, Chance* there) noexcept nogil:
    """By Newton's method, whose longest step halves whenever it turns round."""
    cdef double weight = count.value + 0.5, step = 0.0, previous, reach = 2.0
    cdef double x = (precision * centre + weight * log(weight)) / (precision + weight)
    cdef int _
    for _ in range(200):
        at_mean(count, x, exp(x), there)
        previous, step = step, (there.slope - precision * (x - centre)) / (there.curvature + precision)
        if not step * step * (there.curvature + precision) > 1e-14:
            break
        reach = 0.5 * reach if step * previous < 0.0 else 1.5 * reach if fabs(previous) >= reach else reach
        step = min(max(step, -reach), reach)
        x += step
    return x


cdef void count_chance(const Count* count, double centre, double variance, Chance* out) noexcept nogil:
    """Its parameter is the size. The integrand is smooth, so the trapezoid rule from its mode is all but exact."""
    cdef Chance top, node
    cdef double precision, mode, step, growth, mean, offset, weight, level
    cdef double total = 0.0, first = 0.0, second = 0.0, curvature = 0.0, by = 0.0, product = 0.0, cross = 0.0
    cdef bint is_sharp
    cdef int side, k
    if not variance > 1e-13:
        at_mean(count, centre, exp(centre), out)
        return
    precision = 1.0 / variance
    mode = find_mode(count, centre, precision, &top)
    step = 1.0 / sqrt((top.curvature + precision) / (STEP_IN_SDS * STEP_IN_SDS) + 1.0 / (STEP_IN_LOGS * STEP_IN_LOGS))
    step = max(step, 9.0 / (MOST_NODES * sqrt(top.curvature + precision)))
    # The derivatives follow from the moments of the log mean, or of the slope. Each cancels where the other does not.
    is_sharp = top.curvature > precision
    for side in range(2):
        growth, mean = exp(step), exp(mode)
        for k in range(side, 4 * MOST_NODES):
            offset, mean = k * step, mean * growth if k else mean
            at_mean(count, mode + offset, mean, &node)
            weight = exp(node.log_scale - top.log_scale - precision * offset * (mode - centre + 0.5 * offset))
            if not weight > 1e-16:
                break
            level = offset * precision if is_sharp else node.slope - top.slope
            total, first, second = total + weight, first + weight * level, second + weight * level * level
            by, product = by + weight * node.by[0], product + weight * node.by[0] * level
            curvature, cross = curvature + weight * node.curvature, cross + weight * node.cross[0]
        step = -step
    first, out.by[0], out.by[1], out.cross[1] = first / total, by / total, 0.0, 0.0
    out.mass = total * step * sqrt(0.5 * precision / M_PI)
    out.log_scale = top.log_scale - 0.5 * precision * (mode - centre) * (mode - centre)
    out.slope = first + (precision * (mode - centre) if is_sharp else top.slope)
    out.curvature = (precision if is_sharp else curvature / total) - (second / total - first * first)
    out.cross[0] = (0.0 if is_sharp else cross / total) + product / total - out.by[0] * first


def count_chances(const double[:] value, const double[:] size, const double[:] centre, const double[:] variance):
    """A column for each answer: the log of its Chance, and then the derivatives in their order."""
    cdef double[:, ::1] table = np.empty((7, centre.shape[0]))
    cdef Count count
    cdef Chance found
    cdef Py_ssize_t i
    for i in range(centre.shape[0]):
        count = make_count(value[i], size[i])
        count_chance(&count, centre[i], variance[i], &found)
        write_column(&found, &table[0, i], centre.shape[0])
    return np.asarray(table)
