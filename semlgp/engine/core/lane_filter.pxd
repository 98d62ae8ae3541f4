from .arena cimport Arena
from .job cimport Job


cdef bint suits_lanes(Job job) noexcept nogil
cdef Py_ssize_t filter_in_lanes(Job job, Arena arena, Py_ssize_t node, Py_ssize_t end) except -1 nogil
