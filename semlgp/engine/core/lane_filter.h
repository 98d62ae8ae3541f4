/* The Kalman filter and its gradient for one person's series, at LANES sets of parameters at once.
 *
 * The state is the exp processes, then constants, then parts that are new at each row. Element s decays by f_s from row
 * to row, so the state's covariance P becomes f f' * P + (1 - f f') * prior. The items are taken one at a time, and the
 * backward pass has r and N as in Durbin and Koopman (2012, section 6.4). All arrays but the data hold lanes. */
#ifndef SEMLGP_LANE_FILTER_H
#define SEMLGP_LANE_FILTER_H

#include "lane_drift.h"

#define MOST_STATES 24

typedef struct {
    ptrdiff_t rows;
    int items, columns, processes, lasting, size; /* the first `lasting` of the state's elements outlive their row */
    const double *time, *basis, *values;
    const int *column; /* size: the column of the basis that multiplies each element, or -1 */
    /* processes; size x size; items x size; items; items x columns */
    double *rate, *prior, *design, *noise, *coefficients;
    /* The gradients by those, which start at zero. */
    double *by_rate, *by_prior, *by_design, *by_noise, *by_coefficients;
    double *drift, *by_drift; /* 2 x 2, or null. Those two processes have the rate 0, and a step of their own */
    double *loglik;
    double *tape; /* lane_tape_size() */
} LaneSystem;

static inline ptrdiff_t lane_tape_size(ptrdiff_t rows, int items, int size) {
    return rows * LANES * (3 + size * (size + 2) + items * (size + 2));
}

INLINED void lane_design(const LaneSystem *system, int n, ptrdiff_t row, int item, lanes *z) {
    EACH(s) {
        z[s] = ((const lanes *)system->design)[item * n + s];
        if (system->column[s] >= 0) z[s] *= system->basis[row * system->columns + system->column[s]];
    }
}

/* The tape holds every row's decays and steps; then for each row its answers' gains and innovations, and the state after it. */
INLINED lanes *lane_forward(const LaneSystem *system, int n, int drifts) {
    const lanes zero = {0}, *prior = (const lanes *)system->prior;
    const int items = system->items, columns = system->columns;
    lanes a[MOST_STATES], z[MOST_STATES], cross[MOST_STATES], P[MOST_STATES * MOST_STATES];
    lanes *decays = (lanes *)system->tape, *tape = decays + system->rows * (n + 3), squares = zero;
    LaneStep *steps = (LaneStep *)(decays + system->rows * n);
    const LaneDrift drift = drifts ? lane_drift((const lanes *)system->drift) : (LaneDrift){zero};
    LaneProduct determinant = {zero + 1.0};
    ptrdiff_t answers = 0;
    EACH(s) {
        decays[s] = a[s] = zero;
        UP_TO(t, s) P[s * n + t] = zero;
        for (ptrdiff_t i = 1; i < system->rows; i++) {
            if (s >= system->processes) decays[i * n + s] = zero + (s < system->lasting ? 1.0 : 0.0);
            else decays[i * n + s] = lane_exp(((const lanes *)system->rate)[s] * (system->time[i - 1] - system->time[i]));
        }
    }
    for (ptrdiff_t i = 1; drifts && i < system->rows; i++)
        lane_step(&drift, system->time[i] - system->time[i - 1], steps + i);
    for (ptrdiff_t i = 0; i < system->rows; i++, decays += n) {
        if (drifts && i) lane_drift_forward(&drift, steps + i, prior, n, a, P);
        EACH(s) {
            a[s] *= decays[s];
            UP_TO(t, s) {
                lanes kept = decays[s] * decays[t];
                P[s * n + t] = kept * P[s * n + t] + (1.0 - kept) * prior[s * n + t];
            }
        }
        for (int j = 0; j < items; j++) {
            if (isnan(system->values[i * items + j])) continue;
            lanes innovation = zero + system->values[i * items + j], variance = ((const lanes *)system->noise)[j];
            for (int c = 0; c < columns; c++)
                innovation -= ((const lanes *)system->coefficients)[j * columns + c] * system->basis[i * columns + c];
            lane_design(system, n, i, j, z);
            EACH(s) {
                cross[s] = LOWER(P, s, 0) * z[0];
                for (int t = 1; t < n; t++) cross[s] += LOWER(P, s, t) * z[t];
                variance += z[s] * cross[s];
                innovation -= z[s] * a[s];
            }
            lanes precision = 1.0 / variance;
            EACH(s) {
                tape[s] = cross[s] * precision;
                a[s] += tape[s] * innovation;
                UP_TO(t, s) P[s * n + t] -= tape[s] * cross[t];
            }
            tape[n] = innovation;
            tape[n + 1] = precision;
            tape += n + 2;
            squares += innovation * innovation * precision;
            lane_accumulate(&determinant, variance);
            answers++;
        }
        EACH(s) {
            *tape++ = a[s];
            UP_TO(t, s) *tape++ = P[s * n + t];
        }
    }
    AT(system->loglik) = -0.5 * (lane_logarithm(determinant, answers) + squares + (double)answers * 1.8378770664093453);
    return tape;
}

INLINED void lane_backward(const LaneSystem *system, int n, int drifts, const lanes *tape) {
    const lanes zero = {0}, *prior = (const lanes *)system->prior;
    const int items = system->items, columns = system->columns;
    lanes a[MOST_STATES], z[MOST_STATES], r[MOST_STATES], pulled[MOST_STATES], row[MOST_STATES], by_decay[MOST_STATES];
    lanes P[MOST_STATES * MOST_STATES], N[MOST_STATES * MOST_STATES];
    const LaneStep *steps = (const LaneStep *)((const lanes *)system->tape + system->rows * n);
    const LaneDrift drift = drifts ? lane_drift((const lanes *)system->drift) : (LaneDrift){zero};
    LaneDrift by_drift = {zero};
    EACH(s) {
        r[s] = zero;
        UP_TO(t, s) N[s * n + t] = zero;
    }
    for (ptrdiff_t i = system->rows - 1; i >= 0; i--) {
        const lanes *decays = (const lanes *)system->tape + i * n, *after = tape -= n * (n + 3) / 2;
        EACH(s) {
            a[s] = *after++;
            UP_TO(t, s) P[s * n + t] = *after++;
        }
        for (int j = items - 1; j >= 0; j--) {
            if (isnan(system->values[i * items + j])) continue;
            const lanes *gain = tape -= n + 2;
            lanes weight = gain[n] * gain[n + 1], precision = gain[n + 1], variance = 1.0 / gain[n + 1];
            lane_design(system, n, i, j, z);
            EACH(s) {
                a[s] -= gain[s] * gain[n];
                UP_TO(t, s) P[s * n + t] += gain[s] * variance * gain[t];
                pulled[s] = LOWER(N, s, 0) * gain[0];
                for (int t = 1; t < n; t++) pulled[s] += LOWER(N, s, t) * gain[t];
                weight -= gain[s] * r[s];
                precision += gain[s] * pulled[s];
            }
            EACH(s) {
                r[s] += z[s] * weight;
                row[s] = precision * z[s] - pulled[s];
                UP_TO(t, s) N[s * n + t] += row[s] * z[t] - z[s] * pulled[t];
                row[s] = weight * r[s] - row[s];
            }
            EACH(s) {
                lanes slope = weight * a[s];
                EACH(t) slope += LOWER(P, s, t) * row[t];
                if (system->column[s] >= 0) slope *= system->basis[i * columns + system->column[s]];
                ((lanes *)system->by_design)[j * n + s] += slope;
            }
            ((lanes *)system->by_noise)[j] += 0.5 * (weight * weight - precision);
            for (int c = 0; c < columns; c++)
                ((lanes *)system->by_coefficients)[j * columns + c] += weight * system->basis[i * columns + c];
        }
        EACH(s) by_decay[s] = r[s] * a[s];
        EACH(s) UP_TO(t, s) {
            lanes twice = r[s] * r[t] - N[s * n + t], kept = decays[s] * decays[t];
            lanes share = twice * (P[s * n + t] - prior[s * n + t]);
            ((lanes *)system->by_prior)[s * n + t] += 0.5 * twice * (1.0 - kept);
            by_decay[s] += share;
            if (t < s) by_decay[t] += share;
            N[s * n + t] *= kept;
        }
        EACH(s) {
            r[s] *= decays[s];
            if (i && s < system->processes)
                ((lanes *)system->by_rate)[s] -= by_decay[s] * (system->time[i] - system->time[i - 1]);
        }
        if (drifts && i)
            lane_drift_backward(&drift, steps + i, system->time[i] - system->time[i - 1], prior, tape - n * (n + 3) / 2,
                                n, r, N, (lanes *)system->by_prior, &by_drift);
    }
    if (drifts) lane_drift_gradient(&drift, &by_drift, (lanes *)system->by_drift);
}

INLINED void lane_passes(const LaneSystem *system, int n, int drifts) {
    lane_backward(system, n, drifts, lane_forward(system, n, drifts));
}

/* Only the lower triangle of by_prior is filled. Small states get loops of their own, which the compiler unrolls. */
VECTOR_LOOP void lane_filter(const LaneSystem *given) {
    const LaneSystem copy = *given, *system = &copy;
    switch (system->drift ? -system->size : system->size) {
    case 1: lane_passes(system, 1, 0); break;
    case 2: lane_passes(system, 2, 0); break;
    case 3: lane_passes(system, 3, 0); break;
    case 4: lane_passes(system, 4, 0); break;
    case -4: lane_passes(system, 4, 1); break;
    case -6: lane_passes(system, 6, 1); break;
    default: lane_passes(system, system->size, system->drift != NULL);
    }
}

#endif
