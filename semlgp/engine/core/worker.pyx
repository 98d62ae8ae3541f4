"""One thread's share of a job."""
cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY

from .augmented_filter cimport filter_persons
from .expectation_propagation cimport propagate
from .gaussian cimport ITEM_PROBES, NO_PROBES, PROCESS_PROBES, Gaussian
from .job cimport FORECAST, GRADIENT, POSTERIOR, PRIOR_DRAW, PROPAGATE, SAMPLE, Job
from .kernels cimport LANES
from .lane_filter cimport filter_in_lanes, suits_lanes
from .posterior_draws cimport sample
from .solver_choice cimport CHEAPEST

# Rows between checks for Ctrl-C, which need the GIL.
cdef Py_ssize_t PATIENCE = 20000


@cython.final
cdef class Worker:
    cdef Gaussian model

    def __init__(self, Job job):
        self.model = Gaussian(job)

    def run(self):
        """Take batches of persons from the job until none is left."""
        cdef Gaussian model = self.model
        cdef Job job = model.job
        cdef Py_ssize_t total = job.persons.shape[0], rows = 0, position, end, person
        cdef bint may_share = job.method == CHEAPEST and not job.wants_cells
        cdef bint by_nodes = may_share and job.at_nodes and job.task == GRADIENT and suits_lanes(job)
        cdef bint by_persons = may_share and job.augmented and (
            job.task == PROPAGATE or (job.task == GRADIENT and not job.has_extra))
        cdef int count
        with nogil:
            model.begin()
            position = job.claim()
            while position < total:
                end = min(position + job.batch, total)
                while position < end:
                    count = <int> min(end - position, LANES)
                    if by_nodes:
                        count = <int> filter_in_lanes(job, model.arena, position, end)
                    elif not (by_persons and filter_persons(job, model.arena, position, count)):
                        for person in range(position, position + count):
                            model.load(job.persons[person])
                            job.loglik[model.person] = perform(model)
                    person, position = job.persons[position], position + count
                    rows += count * (job.offsets[person + 1] - job.offsets[person])
                if rows > PATIENCE:
                    rows = 0
                    with gil:
                        PyErr_CheckSignals()
                position = job.claim()


cdef double perform(Gaussian model) except? -1 nogil:
    """Do the job's task for the loaded person. Returns a log-likelihood, which is -inf on failure."""
    cdef int task = model.job.task
    cdef const double* values = &model.job.values[model.first, 0]
    cdef const double* extra = &model.job.site_variance[model.first, 0] if model.job.has_extra else NULL
    cdef double loglik
    if task == PROPAGATE:
        return propagate(model)
    if task == SAMPLE:
        return sample(model)
    if task == PRIOR_DRAW:
        if model.reduce(values, NULL, PROCESS_PROBES) and model.draw_processes(model.job.streams[model.person]):
            return 0.0
        return -INFINITY
    if not model.factor(
        values, extra, PROCESS_PROBES if task == POSTERIOR else ITEM_PROBES if task == FORECAST else NO_PROBES
    ):
        return -INFINITY
    if task == FORECAST:
        model.forecast(values)
        return 0.0
    loglik = model.solve(values, model.mean, NULL)
    model.invert()
    if task == POSTERIOR:
        model.report_processes()
    else:
        model.differentiate()
    if model.job.wants_cells:
        model.report_cells(values, extra)
    return loglik
