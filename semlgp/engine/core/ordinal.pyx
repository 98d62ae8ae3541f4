"""One person's ordinal responses, each as an interval of the underlying response y*."""
from libc.math cimport sqrt

OPEN = 1e100


cdef Cell* find_cells(Gaussian model, Py_ssize_t* count) except NULL nogil:
    """The person's ordinal responses, each with its interval of y*."""
    cdef int p = model.job.items, j, code, first
    cdef Py_ssize_t s, n = 0
    cdef const double* thresholds = model.inputs + model.job.at.thresholds
    cdef Cell* cells = <Cell*> model.arena.take(model.count * p * (sizeof(Cell) // sizeof(double) + 1))
    for s in range(model.count):
        for j in range(p):
            code, first = model.job.codes[model.first + s, j], model.job.first_threshold[j]
            if code < 0:
                continue
            cells[n].at, cells[n].item = s * p + j, j
            cells[n].below = first + code - 1 if code else -1
            cells[n].above = first + code if first + code < model.job.first_threshold[j + 1] else -1
            cells[n].lower = thresholds[cells[n].below] if code else -OPEN
            cells[n].upper = thresholds[cells[n].above] if cells[n].above >= 0 else OPEN
            n += 1
    count[0] = n
    return cells


cdef double* residual_sds(Gaussian model) except NULL nogil:
    cdef double* sds = model.arena.take(model.job.items)
    cdef int j
    for j in range(model.job.items):
        sds[j] = sqrt(model.inputs[model.job.at.residuals + j])
    return sds
