"""The compiled half of ordinal and censored items: a normal y* on an interval, accurate far into the tails."""
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, sqrt
from numpy.random.c_distributions cimport random_standard_exponential, random_standard_normal, random_standard_uniform

from .chance cimport write_column

import numpy as np

cdef enum:
    EDGE = 8
    PER_UNIT = 32
    NODES = 2 * EDGE * PER_UNIT + 1


cdef struct Interval:
    # For a standard normal on (a, b): its mass and its densities at a and b, each to be multiplied by exp(log_scale).
    double mass
    double log_scale
    double lower
    double upper


OPEN = 1e100
cdef double PEAK = 1.0 / sqrt(2.0 * M_PI)
# Beyond this the mass is scaled, because it would soon underflow.
cdef double FAR = 20.0
# Taylor coefficients of the upper tail at each node. They give the tail and the density several
# times faster than erfc and exp, to a relative 1e-10 or better.
cdef double TAYLOR[NODES][8]


cdef void tabulate() noexcept:
    cdef int node, k
    cdef double x, previous, hermite, factor
    for node in range(NODES):
        x = <double> node / PER_UNIT - EDGE
        TAYLOR[node][0] = 0.5 * erfc(x * M_SQRT1_2)
        previous, hermite, factor = 0.0, 1.0, PEAK * exp(-0.5 * x * x)
        for k in range(1, 8):
            factor /= -k
            TAYLOR[node][k] = factor * hermite
            previous, hermite = hermite, x * hermite - (k - 1) * previous


tabulate()


cdef inline double tail(double x, double* density) noexcept nogil:
    cdef int node
    cdef double d, d2
    cdef const double* c
    if not -EDGE < x < EDGE:
        if x > 40.0:
            density[0] = 0.0
            return 0.0
        density[0] = PEAK * exp(-0.5 * x * x)
        return 0.5 * erfc(x * M_SQRT1_2)
    node = <int> ((x + EDGE) * PER_UNIT + 0.5)
    c, d = TAYLOR[node], x - (<double> node / PER_UNIT - EDGE)
    d2 = d * d
    density[0] = -(
        c[1] + 2.0 * d * c[2] + d2 * (3.0 * c[3] + 4.0 * d * c[4])
        + d2 * d2 * (5.0 * c[5] + 6.0 * d * c[6] + 7.0 * d2 * c[7]))
    return c[0] + d * c[1] + d2 * (c[2] + d * c[3]) + d2 * d2 * (c[4] + d * c[5] + d2 * (c[6] + d * c[7]))


cdef inline double mills(double x) noexcept nogil:
    """Tail over density, by its continued fraction, for x >= FAR."""
    cdef double fraction = x
    cdef int k
    for k in range(8, 0, -1):
        fraction = x + k / fraction
    return 1.0 / fraction


cdef inline Interval upper_interval(double a, double b) noexcept nogil:
    """For a + b >= 0."""
    cdef Interval out
    if a < FAR:
        out.mass, out.log_scale = tail(a, &out.lower) - tail(b, &out.upper), 0.0
    else:
        out.lower, out.upper = PEAK, PEAK * exp(-0.5 * (b - a) * (b + a))
        out.mass, out.log_scale = out.lower * mills(a) - out.upper * mills(b), -0.5 * a * a
    return out


cdef void interval_chance(double lower, double upper, double centre, double inverse_sd, Chance* out) noexcept nogil:
    """Its parameters are the two ends."""
    cdef double a = (lower - centre) * inverse_sd, b = (upper - centre) * inverse_sd
    cdef bint flip = a + b < 0.0
    cdef Interval found = upper_interval(-b, -a) if flip else upper_interval(a, b)
    cdef double scale = inverse_sd / found.mass
    out.mass, out.log_scale = found.mass, found.log_scale
    out.by[0] = -scale * (found.upper if flip else found.lower)
    out.by[1] = scale * (found.lower if flip else found.upper)
    out.slope = -out.by[0] - out.by[1]
    out.cross[0], out.cross[1] = out.by[0] * (a * inverse_sd - out.slope), out.by[1] * (b * inverse_sd - out.slope)
    out.curvature = out.cross[0] + out.cross[1]


cdef double interval_mass(double a, double b, double* log_scale) noexcept nogil:
    """That of a standard normal on (a, b). Its scale is added to `log_scale`."""
    cdef Interval out = upper_interval(max(a, -b), max(b, -a))
    log_scale[0] += out.log_scale
    return out.mass


cdef double truncated_normal(bitgen_t* random, double a, double b) noexcept nogil:
    """Exact rejection sampling from a normal, uniform or exponential proposal, whichever suits the interval."""
    cdef double sign = -1.0 if a + b < 0.0 else 1.0, x, rate, nearest
    a, b = max(a, -b), max(b, -a)
    if not a < b:
        return sign * a
    nearest = max(a, 0.0)
    if b * b - nearest * nearest < 2.5:
        while True:
            x = a + (b - a) * random_standard_uniform(random)
            if 2.0 * random_standard_exponential(random) >= x * x - nearest * nearest:
                return sign * x
    if a < 0.4:
        while True:
            x = random_standard_normal(random)
            if a >= 0.0 and x < 0.0:
                x = -x
            if a <= x <= b:
                return sign * x
    rate = 0.5 * (a + sqrt(a * a + 4.0))
    while True:
        x = a + random_standard_exponential(random) / rate
        if x <= b and 2.0 * random_standard_exponential(random) >= (x - rate) * (x - rate):
            return sign * x


def interval_chances(const double[:] lower, const double[:] upper, const double[:] centre, const double[:] sd):
    """A column for each answer: the log of its Chance, and then the derivatives in their order."""
    cdef double[:, ::1] table = np.empty((7, centre.shape[0]))
    cdef Chance found
    cdef Py_ssize_t i
    for i in range(centre.shape[0]):
        interval_chance(max(lower[i], -OPEN), min(upper[i], OPEN), centre[i], 1.0 / sd[i], &found)
        write_column(&found, &table[0, i], centre.shape[0])
    return np.asarray(table)


def sample_interval(generator, double a, double b, Py_ssize_t count):
    cdef bitgen_t* random = <bitgen_t*> PyCapsule_GetPointer(generator.capsule, "BitGenerator")
    return np.array([truncated_normal(random, a, b) for _ in range(count)])
