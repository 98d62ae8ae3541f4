from libc.math cimport log


cdef struct Chance:
    # The probability of an answer, if its y* is normal around some centre, is mass * exp(log_scale).
    double mass
    double log_scale
    # The derivatives of its log: by the centre, and minus the second;
    double slope
    double curvature
    # by the answer's two parameters; and by each of those and the centre.
    double by[2]
    double cross[2]


cdef inline void write_column(const Chance* chance, double* column, Py_ssize_t step) noexcept nogil:
    column[0] = log(chance.mass) + chance.log_scale
    column[step], column[2 * step] = chance.slope, chance.curvature
    column[3 * step], column[4 * step] = chance.by[0], chance.by[1]
    column[5 * step], column[6 * step] = chance.cross[0], chance.cross[1]
