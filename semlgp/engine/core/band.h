/* The inner loops of the envelope solver.
 *
 * Column j of a symmetric matrix holds rows j..last[j], and last[] never falls.
 * There are three layouts:
 *   packed     column j starts at start[j], padded to a multiple of LANES;
 *   factor     the same with TAIL zeros after each column, so loads may overrun;
 *   two-sided  element (i, j) is at centre[j] + i, for first[j] <= i <= last[j].
 * Vectors of length n must be followed by TAIL finite values. */
#ifndef SEMLGP_BAND_H
#define SEMLGP_BAND_H

#include "lanes.h"

#define TAIL 8

typedef struct {
    ptrdiff_t n;
    ptrdiff_t *first, *last, *start, *centre;
} Band;

static const double RAMP[8] = {1, 1, 1, 1, 0, 0, 0, 0};
static const double HALF_FIRST[4] = {0.5, 1, 1, 1};

#define WIDTH(band, j) ((band)->start[(j) + 1] - (band)->start[j])
#define FACTOR_COLUMN(band, factor, j) ((factor) + (band)->start[j] + (j) * TAIL)
/* Ones for the first `count` lanes. */
#define KEEP(count) AT(RAMP + ((count) < 4 ? 4 - (count) : 0))

/* low, high = sum over k in [from, to) of weight[k] * base[offset[k] + (0 .. 2 LANES)]. */
#define COMBINE(low, high, base, offset, weight, from, to)               \
    lanes low = {0}, high = {0};                                         \
    {                                                                    \
        lanes low_odd = {0}, high_odd = {0};                             \
        ptrdiff_t c = (from);                                            \
        for (; c + 1 < (to); c += 2) {                                   \
            low += (weight)[c] * AT((base) + (offset)[c]);               \
            high += (weight)[c] * AT((base) + (offset)[c] + LANES);      \
            low_odd += (weight)[c + 1] * AT((base) + (offset)[c + 1]);   \
            high_odd += (weight)[c + 1] * AT((base) + (offset)[c + 1] + LANES); \
        }                                                                \
        if (c < (to)) {                                                  \
            low += (weight)[c] * AT((base) + (offset)[c]);               \
            high += (weight)[c] * AT((base) + (offset)[c] + LANES);      \
        }                                                                \
        low += low_odd;                                                  \
        high += high_odd;                                                \
    }

VECTOR_LOOP void band_lags(const Band *band, const double *time, double *lags) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        double *column = lags + band->start[j];
        const double now = time[j];
        for (ptrdiff_t c = 0, width = WIDTH(band, j); c < width; c += LANES) AT(column + c) = AT(time + j + c) - now;
    }
}

/* matrix(i, j) += amplitude * later[i] * earlier[j] * kernel(i, j). */
VECTOR_LOOP void band_add(const Band *band, double *matrix, const double *kernel, double amplitude,
                          const double *later, const double *earlier) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        double *column = FACTOR_COLUMN(band, matrix, j);
        const double *values = kernel + band->start[j], scale = amplitude * earlier[j];
        for (ptrdiff_t c = 0, length = band->last[j] - j + 1; c < length; c += LANES)
            AT(column + c) += scale * AT(later + j + c) * AT(values + c) * KEEP(length - c);
    }
}

/* matrix + diag(noise) = L diag(pivot) L', in place, with zeros stored for L's unit diagonal.
 * signal is pivot - noise without the cancellation. Returns 0 unless positive definite. */
VECTOR_LOOP int band_factor(const Band *band, double *matrix, const double *noise, double *pivot, double *signal,
                            double *weight, ptrdiff_t *origin) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        double *column = FACTOR_COLUMN(band, matrix, j);
        const ptrdiff_t length = band->last[j] - j + 1;
        const double least = 1e-15 * column[0];
        origin[j] = column - matrix - j;
        for (ptrdiff_t k = band->first[j]; k < j; k++) weight[k] = matrix[origin[k] + j] * pivot[k];
        for (ptrdiff_t row = 0; row < length; row += 2 * LANES) {
            COMBINE(low, high, matrix + j + row, origin, weight, band->first[j + row], j)
            AT(column + row) -= low;
            AT(column + row + LANES) -= high;
        }
        signal[j] = column[0];
        pivot[j] = column[0] + noise[j];
        if (!(pivot[j] > least)) return 0;
        const double inverse = 1 / pivot[j];
        for (ptrdiff_t c = 0; c < length; c += LANES) AT(column + c) *= inverse;
        column[0] = 0;
    }
    return 1;
}

/* x = inverse(L) x. */
VECTOR_LOOP void band_forward(const Band *band, const double *factor, double *x) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        const double *column = FACTOR_COLUMN(band, factor, j), value = x[j];
        for (ptrdiff_t c = 1, length = band->last[j] - j + 1; c < length; c += LANES)
            AT(x + j + c) -= value * AT(column + c);
    }
}

/* x = inverse(L') x. */
VECTOR_LOOP void band_backward(const Band *band, const double *factor, double *x) {
    double next = 0; /* x[j + 1], kept in a register because it was stored too recently to load as a vector */
    for (ptrdiff_t j = band->n - 1; j >= 0; j--) {
        const double *column = FACTOR_COLUMN(band, factor, j);
        lanes sum = {0};
        for (ptrdiff_t c = 2, length = band->last[j] - j + 1; c < length; c += LANES)
            sum += AT(column + c) * AT(x + j + c);
        x[j] = next = x[j] - LANE_SUM(sum) - column[1] * next;
    }
}

/* x = L x. */
VECTOR_LOOP void band_multiply(const Band *band, const double *factor, double *x) {
    for (ptrdiff_t j = band->n - 1; j >= 0; j--) {
        const double *column = FACTOR_COLUMN(band, factor, j), value = x[j];
        for (ptrdiff_t c = 1, length = band->last[j] - j + 1; c < length; c += LANES)
            AT(x + j + c) += value * AT(column + c);
    }
}

/* The elements of the inverse inside the envelope (Takahashi's recursion), two-sided. */
VECTOR_LOOP void band_invert(const Band *band, const double *factor, const double *pivot, double *inverse) {
    for (ptrdiff_t j = band->n - 1; j >= 0; j--) {
        const double *below = FACTOR_COLUMN(band, factor, j) - j;
        double *column = inverse + band->centre[j];
        const ptrdiff_t end = band->last[j] + 1;
        lanes sum = {0};
        for (ptrdiff_t row = j + 1; row < end; row += 2 * LANES) {
            COMBINE(low, high, inverse + row, band->centre, below, j + 1, end)
            AT(column + row) = -low;
            AT(column + row + LANES) = -high;
            sum += low * AT(below + row) + high * AT(below + row + LANES);
        }
        column[j] = 1 / pivot[j] + LANE_SUM(sum);
        for (ptrdiff_t i = j + 1; i < end; i++) inverse[band->centre[i] + j] = column[i];
    }
}

/* The lower triangle of inverse -= y y'. */
VECTOR_LOOP void band_downdate(const Band *band, double *inverse, const double *y) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        double *column = inverse + band->centre[j];
        const double value = y[j];
        for (ptrdiff_t i = j, end = band->last[j] + 1; i < end; i += LANES) AT(column + i) -= value * AT(y + i);
    }
}

typedef struct {
    const double *loading;
    double *mean, *gain;
} Side;

/* One term's share of the posterior means and gains, and the derivative of the
 * log-likelihood with respect to each of its covariances (packed, in `slope`). */
VECTOR_LOOP void band_contract(const Band *band, const double *inverse, const double *alpha, const double *kernel,
                               double amplitude, Side later, Side earlier, double *slope) {
    for (ptrdiff_t j = 0; j < band->n; j++) {
        const double *values = kernel + band->start[j], *column = inverse + band->centre[j] + j;
        const double own = earlier.loading[j], own_alpha = alpha[j];
        double *slopes = slope + band->start[j];
        lanes mean = {0}, gain = {0};
        for (ptrdiff_t c = 0, length = band->last[j] - j + 1; c < length; c += LANES) {
            lanes share = KEEP(length - c);
            if (c == 0) share *= AT(HALF_FIRST);
            const lanes k = amplitude * share * AT(values + c), z = AT(column + c);
            const lanes h = AT(later.loading + j + c), a = AT(alpha + j + c);
            mean += k * h * a;
            gain += k * h * z;
            AT(later.mean + j + c) += k * (own * own_alpha);
            AT(later.gain + j + c) += k * own * z;
            AT(slopes + c) = (a * own_alpha - z) * h * own * share;
        }
        earlier.mean[j] += LANE_SUM(mean);
        earlier.gain[j] += LANE_SUM(gain);
    }
}

#endif
