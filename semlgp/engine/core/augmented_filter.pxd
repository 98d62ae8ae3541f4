from .arena cimport Arena
from .job cimport Job


cdef bint filter_persons(Job job, Arena arena, Py_ssize_t position, int count) except -1 nogil
