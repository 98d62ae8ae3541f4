"""The Kalman filter and smoother, for kernels with a finite state. Cost: linear in the rows.

Below the diagonal A[i, j] = design_i' F_i ... F_(j+1) cross_j, where F is the transition matrix, design_i reads row i
off the state, and cross_j is the covariance of the state with row j. The filter factors A = L diag(pivot) L', with the
innovations' variances as pivots. The smoother is the filter differentiated backwards.

A kernel exp(-x) poly(x), with x = rate * lag, has the state exp(-x) (1, x, x^2 / 2), so each F is lower triangular with
constant diagonals. `transition` holds those diagonals, and depth[s] is how far down its kernel's block state s lies.
"""
from libc.math cimport sqrt
from libc.string cimport memset

from .kernels cimport BROWNIAN, LANES, MATERN52, Term, decay, markov_order, markov_rate
from .matrix cimport add_scaled, dot
from .solver cimport Series, prior_noise

# A dummy argument of this type compiles each loop twice: for a state of one number, and for any state.
ctypedef fused Size:
    char
    int

cdef char ONE = 0
cdef int ANY = 0


cdef inline void predict(Size kind, Kalman self, const double* transition, double* x, int gap) noexcept nogil:
    """x = F x, for a vector whose elements lie `gap` apart."""
    cdef int s, c
    cdef double total
    if Size is char:
        x[0] *= transition[0]
    else:
        for s in range(self.size - 1, -1, -1):
            total = 0.0
            for c in range(self.depth[s] + 1):
                total += transition[s - self.depth[s] + c] * x[(s - c) * gap]
            x[s * gap] = total


cdef inline void predict_transposed(
    Size kind, Kalman self, const double* transition, double* x, int gap,
) noexcept nogil:
    """x = F' x."""
    cdef int s, c
    cdef double value
    if Size is char:
        x[0] *= transition[0]
    else:
        for s in range(self.size):
            value = x[s * gap]
            x[s * gap] = transition[s - self.depth[s]] * value
            for c in range(1, self.depth[s] + 1):
                x[(s - c) * gap] += transition[s - self.depth[s] + c] * value


cdef int kalman_filter(Size kind, Kalman self, bint prior) noexcept nogil:
    """`explained` is the covariance of the state's prediction from the rows before."""
    cdef int m = 1 if Size is char else self.size, s, u
    cdef Py_ssize_t i
    cdef double variance, signal, pivot
    cdef double* now
    cdef double* gain
    cdef const double* design
    memset(self.explained, 0, m * m * sizeof(double))
    for i in range(self.series.n):
        now, gain, design = self.explained + i * m * m, self.gain + i * m, self.design + i * m
        if Size is char or self.series.head[i] == i:
            for s in range(m):
                predict(kind, self, self.transition + i * m, now + s * m, 1)
            for s in range(m):
                predict(kind, self, self.transition + i * m, now + s, m)
        for s in range(m):
            gain[s] = self.cross[i * m + s] - dot(now + s * m, design, m)
        variance = dot(design, self.cross + i * m, m)
        signal = dot(design, gain, m)
        pivot = signal + (prior_noise(variance) if prior else self.series.noise[i])
        if not pivot > 1e-15 * variance:
            return 0
        self.signal[i], self.pivot[i] = signal, pivot
        for s in range(m):
            for u in range(m):
                now[m * m + s * m + u] = now[s * m + u] + gain[s] * gain[u] / pivot
        for s in range(m):
            gain[s] /= pivot
    return 1


cdef void forward_pass(Size kind, Kalman self, double* x, bint inverse) noexcept nogil:
    """x = inverse(L) x, or L x."""
    cdef int m = 1 if Size is char else self.size
    cdef double single = 0.0, value, predicted
    cdef double* state = &single if Size is char else self.work
    cdef Py_ssize_t i
    memset(state, 0, m * sizeof(double))
    for i in range(self.series.n):
        predict(kind, self, self.transition + i * m, state, 1)
        predicted = dot(self.design + i * m, state, m)
        value = x[i] - predicted if inverse else x[i]
        x[i] = value if inverse else value + predicted
        add_scaled(state, value, self.gain + i * m, m)


cdef void backward_pass(Size kind, Kalman self, double* x) noexcept nogil:
    """x = inverse(L') x."""
    cdef int m = 1 if Size is char else self.size
    cdef double single = 0.0
    cdef double* state = &single if Size is char else self.work
    cdef Py_ssize_t i
    memset(state, 0, m * sizeof(double))
    for i in range(self.series.n - 1, -1, -1):
        x[i] -= dot(self.gain + i * m, state, m)
        add_scaled(state, x[i], self.design + i * m, m)
        predict_transposed(kind, self, self.transition + i * m, state, 1)


cdef void two_sided_sums(
    Size kind, Kalman self, const double* x, double* before, double* after, double* by_rate,
) noexcept nogil:
    """Sum x over the rows before and after each row, each moved to it by F. A row's own share is in `before`.

    Also adds the derivative of x' A x / 2 by the rates.
    """
    cdef int m = 1 if Size is char else self.size, s
    cdef Py_ssize_t i
    cdef double single = 0.0, gap, earlier
    cdef double* state = &single if Size is char else self.work
    memset(state, 0, m * sizeof(double))
    for i in range(self.series.n):
        predict(kind, self, self.transition + i * m, state, 1)
        for s in range(m):
            state[s] += x[i] * self.cross[i * m + s]
            before[i * m + s] = state[s]
    memset(state, 0, m * sizeof(double))
    for i in range(self.series.n - 1, -1, -1):
        for s in range(m):
            after[i * m + s] = state[s]
            state[s] += x[i] * self.design[i * m + s]
        if i > 0:
            gap = self.series.time[i] - self.series.time[i - 1]
            for s in range(m):
                earlier = before[i * m + s] - x[i] * self.cross[i * m + s]
                by_rate[s] -= gap * state[s] * earlier
                if Size is int and s + 1 < m and self.depth[s + 1]:
                    by_rate[s] += gap * state[s + 1] * earlier
        predict_transposed(kind, self, self.transition + i * m, state, 1)


cdef void kalman_smoother(Size kind, Kalman self, double* before, double* after, double* by_rate) noexcept nogil:
    """As `two_sided_sums`, with row i of inverse(A) in place of x at row i. Also fills the blocks of inverse(A)."""
    cdef Series* series = self.series
    cdef int m = 1 if Size is char else self.size, s, u
    cdef Py_ssize_t i, j
    cdef double local[3]
    cdef double* information = &local[0] if Size is char else self.work
    cdef double* pulled = information + m * m
    cdef double* row = pulled + m
    cdef const double* design
    cdef const double* gain
    cdef const double* now
    cdef double diagonal, element, gap
    memset(information, 0, m * m * sizeof(double))
    for i in range(series.n - 1, -1, -1):
        design, gain, now = self.design + i * m, self.gain + i * m, self.explained + i * m * m
        for s in range(m):
            pulled[s] = dot(information + s * m, gain, m)
        diagonal = 1.0 / self.pivot[i] + dot(gain, pulled, m)
        series.block[i * series.block_width + i - series.head[i]] = diagonal
        for s in range(m):
            row[s] = diagonal * design[s] - pulled[s]
            after[i * m + s] = -pulled[s]
        for s in range(m):
            before[i * m + s] = diagonal * self.cross[i * m + s] - dot(now + s * m, row, m)
            for u in range(m):
                information[s * m + u] += row[s] * design[u] - design[s] * pulled[u]
        for j in range(i - 1, series.head[i] - 1, -1):
            element = -dot(row, self.gain + j * m, m)
            series.block[i * series.block_width + j - series.head[i]] = element
            add_scaled(row, element, self.design + j * m, m)
        if i > 0 and series.head[i] == i:
            gap = series.time[i] - series.time[i - 1]
            for s in range(m):
                by_rate[s] -= gap * dot(information + s * m, now + s * m, m)
                if Size is int and s + 1 < m and self.depth[s + 1]:
                    by_rate[s] += gap * dot(information + (s + 1) * m, now + s * m, m)
            for s in range(m):
                predict_transposed(kind, self, self.transition + i * m, information + s * m, 1)
            for s in range(m):
                predict_transposed(kind, self, self.transition + i * m, information + s, m)


cdef inline double coefficient(Term* term, int depth) noexcept nogil:
    """The Matern polynomials are 1, 1 + x and 1 + x + x^2 / 3."""
    return 2.0 / 3.0 if depth == 2 and term.first.shape == MATERN52 else 1.0


cdef class Kalman(Solver):
    """With no terms the state is empty, and A is diagonal."""

    cdef int build_system(self) except -1 nogil:
        """Give each process its place in the state, and fill transition, design and cross."""
        cdef Series* series = self.series
        cdef Py_ssize_t n = series.n, i
        cdef int k, j, c, s, m = 0
        cdef Term* term
        cdef const double* loading
        cdef double* gaps = self.arena.take(n)
        cdef double* decays = self.arena.take(n)
        cdef double scale
        self.place = <int*> self.arena.take(2 * self.term_count)
        self.depth = self.place + self.term_count
        self.rate = self.arena.take(self.term_count)
        for k in range(self.term_count):
            term = self.terms[k]
            self.rate[k] = markov_rate(&term.first, series.inputs)
            if term.later == term.earlier:
                self.place[k] = m
                for c in range(markov_order(term)):
                    self.depth[m] = c
                    m += 1
            else:
                for j in range(k):
                    if self.terms[j].owner == term.owner:
                        self.place[k] = self.place[j]
        self.size = m
        self.transition = self.arena.take(n * m)
        self.design = self.arena.take(n * m)
        self.cross = self.arena.zeros(n * m)
        gaps[0] = 0.0
        for i in range(1, n):
            gaps[i] = series.time[i] - series.time[i - 1]
        for k in range(self.term_count):
            term, s = self.terms[k], self.place[k]
            loading, scale = series.loading + term.earlier * series.stride, series.inputs[term.amplitude]
            for i in range(n):
                self.cross[i * m + s] += scale * loading[i] * (series.time[i] if term.first.shape == BROWNIAN else 1.0)
            if term.later != term.earlier:
                continue
            decay(decays, gaps, -self.rate[k], False, (n + LANES - 1) // LANES * LANES)
            for c in range(markov_order(term)):
                scale = coefficient(term, c)
                for i in range(n):
                    self.transition[i * m + s + c] = decays[i]
                    self.design[i * m + s + c] = scale * loading[i]
                    decays[i] *= self.rate[k] * gaps[i] * (0.5 if c else 1.0)
        return 0

    cdef int factor(self, bint prior) except -1 nogil:
        cdef Py_ssize_t n = self.series.n
        self.build_system()
        self.gain = self.arena.take(n * self.size)
        self.explained = self.arena.take((n + 1) * self.size * self.size)
        self.work = self.arena.take(self.size * (self.size + 2))
        self.pivot = self.arena.take(2 * n)
        self.signal = self.pivot + n
        if not (kalman_filter(ONE, self, prior) if self.size == 1 else kalman_filter(ANY, self, prior)):
            return 0
        self.sum_pivots()
        return 1

    cdef void innovations(self, double* x) noexcept nogil:
        if self.size == 1:
            forward_pass(ONE, self, x, True)
        elif self.size:
            forward_pass(ANY, self, x, True)

    cdef void solve(self, double* x) noexcept nogil:
        cdef Py_ssize_t i
        self.innovations(x)
        for i in range(self.series.n):
            x[i] /= self.pivot[i]
        if self.size == 1:
            backward_pass(ONE, self, x)
        elif self.size:
            backward_pass(ANY, self, x)

    cdef void multiply_root(self, double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.series.n):
            x[i] *= sqrt(self.pivot[i])
        if self.size == 1:
            forward_pass(ONE, self, x, False)
        elif self.size:
            forward_pass(ANY, self, x, False)

    cdef void add_derivatives(
        self, const double* before, const double* after, const double* weight, const double* scale, double sign,
        double* target,
    ) noexcept nogil:
        """Add sign * scale_i * (K H' x)(time_i) to `target`, given the two-sided sums of x.

        Also adds sum(weight_i * dA[i, :] . x) / 2 to the gradient of each amplitude. A null array counts as ones,
        except that a null `weight` is minus ones.
        """
        cdef Series* series = self.series
        cdef Py_ssize_t i
        cdef int m = self.size, k, c, s
        cdef Term* term
        cdef double amplitude, total, factor, clock, share
        cdef double* later
        cdef double* earlier
        cdef const double* loading
        for k in range(self.term_count):
            term, s, total = self.terms[k], self.place[k], 0.0
            amplitude, loading = series.inputs[term.amplitude], series.loading + term.earlier * series.stride
            later, earlier = target + term.later * series.stride, target + term.earlier * series.stride
            for i in range(series.n):
                clock = series.time[i] if term.first.shape == BROWNIAN else 1.0
                factor = sign * scale[i] if scale != NULL else sign
                earlier[i] += factor * amplitude * clock * after[i * m + s]
                if weight != NULL:
                    share = weight[i] * (after[i * m + s] + 0.5 * weight[i] * self.design[i * m + s])
                else:
                    share = -after[i * m + s] - 0.5 * self.design[i * m + s] * series.block[
                        i * series.block_width + i - series.head[i]]
                total += share * clock * loading[i]
            series.gradient[term.amplitude] += total
            if term.later == term.earlier:
                for c in range(markov_order(term)):
                    factor = sign * coefficient(term, c)
                    for i in range(series.n):
                        later[i] += factor * before[i * m + s + c] * (scale[i] if scale != NULL else 1.0)

    cdef int adjoint(self, const double* alpha, const double* columns, int rank) except -1 nogil:
        cdef Series* series = self.series
        cdef int m = self.size, k, c
        cdef double* before = self.arena.take(series.n * m)
        cdef double* after = self.arena.take(series.n * m)
        cdef double* by_rate = self.arena.zeros(m)
        cdef const double* x
        cdef Term* term
        if m == 1:
            kalman_smoother(ONE, self, before, after, by_rate)
        else:
            kalman_smoother(ANY, self, before, after, by_rate)
        if m == 0:
            return 0
        self.add_derivatives(before, after, NULL, NULL, 1.0, series.gain)
        for k in range(-1, rank):
            x = alpha if k < 0 else columns + k * series.stride
            if m == 1:
                two_sided_sums(ONE, self, x, before, after, by_rate)
            else:
                two_sided_sums(ANY, self, x, before, after, by_rate)
            if k < 0:
                self.add_derivatives(before, after, x, NULL, 1.0, series.mean)
            else:
                self.add_derivatives(before, after, x, x, -1.0, series.gain)
        for k in range(self.term_count):
            term = self.terms[k]
            if term.later == term.earlier and term.first.shape != BROWNIAN:
                for c in range(markov_order(term)):
                    series.gradient[term.first.offset] -= (
                        by_rate[self.place[k] + c] * self.rate[k] / series.inputs[term.first.offset])
        return 0
