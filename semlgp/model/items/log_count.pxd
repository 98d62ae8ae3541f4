from .chance cimport Chance


cdef struct Count:
    double value
    double inverse_size  # 0 for a Poisson count
    double constant  # the part of the log-probability that the mean is not in
    double by_size  # its derivative


cdef Count make_count(double value, double size) noexcept nogil
cdef void count_chance(const Count* count, double centre, double variance, Chance* out) noexcept nogil
