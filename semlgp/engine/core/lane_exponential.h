/* exp(A gap) in lanes, and the gradient back to A: a Taylor series, then squarings. It needs no eigenvectors. */
#ifndef SEMLGP_LANE_EXPONENTIAL_H
#define SEMLGP_LANE_EXPONENTIAL_H

#include "lane_matrices.h"

/* So many terms are exact to rounding while norm * gap is at most the radius. */
#define SERIES_TERMS 21
#define SERIES_RADIUS 1.5
#define LANE_SQUARINGS 60
#define EXPONENTIAL_MATRICES (2 * SERIES_TERMS + LANE_SQUARINGS + 3)

typedef struct {
    lanes norm;
    lanes *powers;  /* (A / norm)^j / j! */
    lanes *moments; /* the gradient by each of those */
    lanes *squares;
} LaneExponential;

/* The norm is that of A in units of each process's sd, which `stationary` gives. */
INLINED LaneExponential lane_exponential(const lanes *matrix, const lanes *stationary, Size m, lanes *memory) {
    const Size area = m * m;
    LaneExponential self = {ZERO + 1e-300, memory, memory + SERIES_TERMS * area, memory + 2 * SERIES_TERMS * area};
    lanes *sd = self.squares;
    FOR(s, m) sd[s] = lane_sqrt(stationary[s * (m + 1)]) + 1e-100;
    FOR(s, m) {
        lanes row = ZERO;
        FOR(u, m) row += lane_abs(matrix[s * m + u]) * sd[u] / sd[s];
        self.norm = WHERE(row < self.norm, self.norm, row);
    }
    FOR(k, 2 * SERIES_TERMS * area) memory[k] = ZERO;
    FOR(s, m) self.powers[s * (m + 1)] = ZERO + 1.0;
    FOR(k, area) self.powers[area + k] = matrix[k] / self.norm;
    for (Size j = 2; j < SERIES_TERMS; j++)
        lane_multiply(self.powers + j * area, NULL, 1.0 / j, PLAIN(self.powers + (j - 1) * area, m),
                      PLAIN(self.powers + area, m), m, m, m);
    return self;
}

/* Halves x until the series is exact there. Returns the most halvings of any lane. */
INLINED Size lane_halve(lanes *x, lanes *halvings) {
    Size most = 0;
    FOR(lane, LANES) {
        double own = ((double *)x)[lane];
        Size count = 0;
        for (; own > SERIES_RADIUS && count < LANE_SQUARINGS; count++) own *= 0.5;
        ((double *)x)[lane] = own > SERIES_RADIUS ? NAN : own;
        ((double *)halvings)[lane] = count;
        most = count > most ? count : most;
    }
    return most;
}

/* Fills `squares` with the series at x, and then with that many squares. */
INLINED lanes *lane_squares(const LaneExponential *self, lanes x, lanes halvings, Size count, Size m) {
    const Size area = m * m;
    lanes *now = self->squares, power = x;
    FOR(k, area) now[k] = self->powers[k];
    for (Size j = 1; j < SERIES_TERMS; j += 4, power *= x * x * x * x) {
        const lanes *own = self->powers + j * area;
        FOR(k, area) now[k] += power * (own[k] + x * (own[area + k] + x * (own[2 * area + k] + x * own[3 * area + k])));
    }
    for (Size level = 0; level < count; level++, now += area) {
        lane_multiply(now + area, NULL, 1, PLAIN(now, m), PLAIN(now, m), m, m, m);
        /* Products of what is smaller still would be denormal, and slow. */
        FOR(k, area) {
            lanes square = WHERE(now[area + k] * now[area + k] < 1e-140, ZERO, now[area + k]);
            now[area + k] = WHERE(halvings > ZERO + (double)level, square, now[k]);
        }
    }
    return now;
}

INLINED void lane_exponential_at(const LaneExponential *self, lanes gap, Size m, lanes *out) {
    lanes x = self->norm * gap, halvings;
    Size count = lane_halve(&x, &halvings);
    const lanes *last = lane_squares(self, x, halvings, count, m);
    FOR(k, m * m) out[k] = last[k];
}

/* Notes a gradient by exp(A gap), which is overwritten. */
INLINED void lane_exponential_pull(const LaneExponential *self, lanes gap, Size m, lanes *slopes) {
    const Size area = m * m;
    lanes x = self->norm * gap, halvings, *earlier = self->squares + (LANE_SQUARINGS + 1) * area, power = ZERO + 1.0;
    Size count = lane_halve(&x, &halvings);
    if (count) lane_squares(self, x, halvings, count - 1, m);
    for (Size level = count - 1; level >= 0; level--) {
        const lanes *root = self->squares + level * area;
        lane_multiply(earlier, NULL, 1, PLAIN(slopes, m), TURNED(root, m), m, m, m);
        lane_multiply(earlier, earlier, 1, TURNED(root, m), PLAIN(slopes, m), m, m, m);
        FOR(k, area) slopes[k] = WHERE(halvings > ZERO + (double)level, earlier[k], slopes[k]);
    }
    for (Size j = 1; j < SERIES_TERMS; j++) {
        power *= x;
        FOR(k, area) self->moments[j * area + k] += power * slopes[k];
    }
}

/* By A, of all that was noted. */
INLINED void lane_exponential_gradient(const LaneExponential *self, Size m, lanes *out) {
    const Size area = m * m;
    FOR(k, area) out[k] = ZERO;
    for (Size j = SERIES_TERMS - 1; j > 0; j--) {
        lanes *moment = self->moments + j * area;
        lane_multiply(out, out, 1.0 / j, TURNED(self->powers + (j - 1) * area, m), PLAIN(moment, m), m, m, m);
        lane_multiply(moment - area, moment - area, 1.0 / j, PLAIN(moment, m), TURNED(self->powers + area, m), m, m, m);
    }
    FOR(k, area) out[k] /= self->norm;
}

#endif
