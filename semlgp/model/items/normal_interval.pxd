from numpy.random cimport bitgen_t

from .chance cimport Chance

# The far end of an open interval.
cdef double OPEN


cdef void interval_chance(double lower, double upper, double centre, double inverse_sd, Chance* out) noexcept nogil
cdef double interval_mass(double a, double b, double* log_scale) noexcept nogil
cdef double truncated_normal(bitgen_t* random, double a, double b) noexcept nogil
