"""Picks the cheapest exact solver for one person, from the kernels and the schedule."""
cimport cython
from libc.math cimport INFINITY

from .arena cimport Arena
from .kernels cimport UNIT, harmonics, markov_order
from .solver cimport Solver, term_reach


cdef double mean_band(Series* series, double limit) noexcept nogil:
    """The average number of later rows within `limit` of a row."""
    cdef Py_ssize_t j, last = 0, total = 0
    for j in range(series.n):
        while last + 1 < series.n and series.time[last + 1] - series.time[j] <= limit:
            last += 1
        total += last - j
    return <double> total / series.n


# Rough nanoseconds per row, fitted to timings. A poor guess costs time, never accuracy.
cdef inline double band_cost(double band) noexcept nogil:
    return 60.0 + band * (5.0 + 0.13 * band)


cdef inline double series_cost(double rank, Py_ssize_t n) noexcept nogil:
    return 40.0 + rank * (9.0 + rank * (0.12 + 0.45 * rank / n))


@cython.final
cdef class SolverChoice:
    """Owns one solver of each kind; `top` is the chosen one with the low-rank terms on top."""

    def __init__(self, Arena arena, double byte_limit):
        self.top = LowRank(arena)
        self.kalman = Kalman(arena)
        self.envelope = Envelope(arena)
        self.dense = Dense(arena)
        self.envelope.byte_limit = self.dense.byte_limit = byte_limit
        self.envelope.drift = self.dense.drift = Kalman(arena)

    cdef int choose(
        self, Series* series, Coefficients* coefficients, Term* terms, int count, int method, bint sequential,
    ) except -1 nogil:
        """`sequential` asks for a solver that can predict each row from those before."""
        cdef Term** kept = <Term**> self.top.arena.take(3 * count)
        cdef Term** expanded = kept + count
        cdef Term** drifting = expanded + count
        cdef int k, kept_count = 0, expanded_count = 0, drifting_count = 0
        cdef double span = series.time[series.n - 1] - series.time[0], markov_reach = 0.0, widest = 0.0
        cdef double rank, limit, band
        cdef bint markov = True, expand
        cdef void* base
        for k in range(count):
            if markov_order(terms + k):
                markov_reach = max(markov_reach, term_reach(terms + k, series))
        for k in range(count):
            rank = 2.0 * harmonics(terms + k, series.inputs, span) + 1.0
            limit = term_reach(terms + k, series)
            if rank == INFINITY or 40.0 * rank * (series.n + rank) > self.envelope.byte_limit:
                expand = False
            elif method == CHEAPEST:
                expand = rank < series.n and (
                    series_cost(rank, series.n) < band_cost(mean_band(series, max(limit, markov_reach))))
            else:
                expand = method == LOW_RANK and rank < 1000
            if expand:
                expanded[expanded_count] = terms + k
                expanded_count += 1
            else:
                kept[kept_count] = terms + k
                kept_count += 1
                markov = markov and markov_order(terms + k) > 0 and (terms[k].first.shape != UNIT or limit < INFINITY)
                widest = max(widest, limit)
        if markov and method != ENVELOPE and method != DENSE:
            base = <void*> self.kalman
        else:
            for k in range(kept_count):
                if kept[k].member >= 0:
                    drifting[drifting_count] = kept[k]
                    drifting_count += 1
                else:
                    kept[k - drifting_count] = kept[k]
            kept_count -= drifting_count
            self.dense.drift.series, self.dense.drift.terms = series, drifting
            self.dense.drift.term_count = drifting_count
            band = mean_band(series, widest) if method == CHEAPEST and series.n > 200 else 0.0
            if not sequential and (method == DENSE or band > 0.35 * series.n):
                base = <void*> self.dense
            else:
                base = <void*> self.envelope
        self.top.base = base
        self.top.series, self.top.coefficients = series, coefficients
        self.top.terms, self.top.term_count = expanded, expanded_count
        (<Solver> base).series, (<Solver> base).terms, (<Solver> base).term_count = series, kept, kept_count
        return 0
