/* One row's answers in the augmented Kalman filter: the update by them, and the way back to them.
 *
 * There are p items, m processes and r random() coefficients. The filter runs on c = r + 1 columns of data at once: what
 * each coefficient adds to the items, and their residuals. Processes and coefficients are an item's *components*, and it
 * has an *entry* for each one that reaches it.
 *
 * With independent noise, the update is in information form, whose cost is linear in the items. Any other noise, which
 * may be singular, takes the covariance form. */
#ifndef SEMLGP_AUGMENTED_ITEMS_H
#define SEMLGP_AUGMENTED_ITEMS_H

#include "lane_matrices.h"

/* Each person's inputs, or the gradients by them. */
typedef struct {
    lanes *lengthscale, *drift, *stationary; /* m; m x m; m x m */
    lanes *random, *noise;                   /* r x r; p x p */
    lanes *mean, *loading;                   /* p x the basis's columns; entries */
} Inputs;

typedef struct {
    int items, columns, processes, coefficients, entries;
    int drifts, independent;
    const int *first_entry;          /* items + 1. An item's entries are in the order of their components */
    const int *component, *column;   /* entries. The column of the basis that multiplies a coefficient, or -1 */
    const int *has_lengthscale;      /* processes. The others have theirs in the drift */
    ptrdiff_t rows;                  /* of the longest person. The others' last rows have no answers */
    double *inputs, *slopes;         /* as Inputs */
    double *gap, *basis;             /* rows; rows x columns */
    double *seen, *value, *extra;    /* rows x items: 1 or 0; 0 if missing; added to the noise variance */
    double *weight, *precision;      /* rows x items, as in gaussian.pyx */
    double *loglik, *memory;
} Augmented;

/* What the backward pass needs of a row. With the prediction's covariance P, that of the answers S, the loadings L and
 * the columns' prediction errors E: */
typedef struct {
    lanes *mean, *covariance; /* of the processes after the row: m x c; m x m */
    lanes *pull, *sharpness;  /* L' inverse(S) E; L' inverse(S) L */
    lanes *kept;              /* I - P sharpness */
    lanes *transition;        /* to this row: m, or with drifts m x m, and then the gradient by it */
    lanes *residual;          /* p */
    lanes *own;               /* the noises' precisions; or the inverse of a root of S, that times L P, and times E */
} Row;

INLINED lanes entry_value(const Augmented *system, const Inputs *in, Size i, Size e) {
    if (system->column[e] < 0) return in->loading[e];
    return in->loading[e] * ((const lanes *)system->basis)[i * system->columns + system->column[e]];
}

#define ENTRIES(e, j) for (Size e = system->first_entry[j]; e < system->first_entry[j + 1]; e++)
#define PROCESS_ENTRIES(e, j) for (Size e = system->first_entry[j]; e < system->first_entry[j + 1] && system->component[e] < m; e++)

/* `gram` gains the upper triangle of E' inverse(S) E. */
INLINED void update_by_information(const Augmented *system, const Inputs *in, Size m, Size c, Size i, Row row,
                                   const lanes *mean, const lanes *covariance, lanes *gram, LaneProduct *determinant,
                                   lanes *work) {
    const Size p = system->items;
    const lanes *seen = (const lanes *)system->seen + i * p, *extra = (const lanes *)system->extra + i * p;
    lanes *information = work, *crossed = work + m * m, *surprise = crossed + m * c, *root = surprise + m * c;
    lanes *value = root + 4 * m * m;
    FOR(k, m * (m + c)) work[k] = ZERO;
    FOR(j, p) {
        lanes variance = WHERE(seen[j] > ZERO, in->noise[j * (p + 1)] + extra[j], ZERO + 1.0);
        lanes precision = row.own[j] = seen[j] / variance;
        lane_accumulate(determinant, variance);
        gram[c * c - 1] += precision * row.residual[j] * row.residual[j];
        ENTRIES(e, j) value[e] = entry_value(system, in, i, e);
        ENTRIES(e, j) {
            Size s = system->component[e];
            lanes weighed = precision * value[e], *target = s < m ? crossed + s * c : gram + (s - m) * c;
            target[c - 1] += weighed * row.residual[j];
            for (Size other = e; other < system->first_entry[j + 1]; other++) {
                Size u = system->component[other];
                *(u < m ? information + s * m + u : target + u - m) += weighed * value[other];
            }
        }
    }
    FOR(s, m) FOR(u, s) information[s * m + u] = information[u * m + s];
    if (m == 1) {
        lanes growth = 1.0 + covariance[0] * information[0];
        lane_accumulate(determinant, growth);
        row.kept[0] = 1.0 / growth;
        row.covariance[0] = covariance[0] * row.kept[0];
    } else {
        lane_posterior_root(root, covariance, in->stationary, information, m, determinant, root + m * m);
        lane_symmetric(row.covariance, NULL, 1, PLAIN(root, m), TURNED(root, m), m, m);
        lane_multiply(row.kept, NULL, -1, PLAIN(row.covariance, m), PLAIN(information, m), m, m, m);
        FOR(s, m) row.kept[s * (m + 1)] += 1.0;
    }
    lane_multiply(surprise, crossed, -1, PLAIN(information, m), PLAIN(mean, c), m, m, c);
    lane_multiply(row.mean, mean, 1, PLAIN(row.covariance, m), PLAIN(surprise, c), m, m, c);
    lane_multiply(row.pull, NULL, 1, TURNED(row.kept, m), PLAIN(surprise, c), m, m, c);
    lane_symmetric(row.sharpness, NULL, 1, PLAIN(information, m), PLAIN(row.kept, m), m, m);
    lane_product(gram, gram, -1, TURNED(mean, c), PLAIN(crossed, c), c, m, c, UPPER);
    lane_product(gram, gram, -1, TURNED(surprise, c), PLAIN(row.mean, c), c, m, c, UPPER);
}

/* The answers count as impossible where a variance given all before is not above `least`. */
INLINED void update_by_covariance(const Augmented *system, const Inputs *in, Size m, Size c, Size i, Row row,
                                  const lanes *mean, const lanes *covariance, const lanes *least, lanes *gram,
                                  LaneProduct *determinant, lanes *work) {
    const Size p = system->items;
    const lanes *seen = (const lanes *)system->seen + i * p, *extra = (const lanes *)system->extra + i * p;
    lanes *loadings = work, *cross = work + p * m, *errors = cross + p * m, *white = errors + p * c, *bound = white + p * m;
    lanes *root = row.own, *gain = root + p * p, *innovations = gain + p * m;
    FOR(k, p * (2 * m + c)) work[k] = ZERO;
    FOR(j, p) {
        errors[j * c + c - 1] = row.residual[j];
        ENTRIES(e, j) {
            Size s = system->component[e];
            lanes value = seen[j] * entry_value(system, in, i, e);
            if (s >= m) {
                errors[j * c + s - m] += value;
                continue;
            }
            loadings[j * m + s] = value;
            FOR(u, m) cross[j * m + u] += value * covariance[s * m + u];
            FOR(k, c) errors[j * c + k] -= value * mean[s * c + k];
        }
        FOR(k, j + 1) {
            lanes element = seen[j] * seen[k] * in->noise[j * p + k];
            PROCESS_ENTRIES(e, j) element += loadings[j * m + system->component[e]] * cross[k * m + system->component[e]];
            root[j * p + k] = element;
        }
        root[j * (p + 1)] = WHERE(seen[j] > ZERO, root[j * (p + 1)] + extra[j], ZERO + 1.0);
        bound[j] = seen[j] * least[j];
    }
    lane_inverse_root(root, p, bound, determinant);
    FOR(j, p) root[j * (p + 1)] *= seen[j];
    lane_multiply(gain, NULL, 1, PLAIN(root, p), PLAIN(cross, m), p, p, m);
    lane_multiply(white, NULL, 1, PLAIN(root, p), PLAIN(loadings, m), p, p, m);
    lane_multiply(innovations, NULL, 1, PLAIN(root, p), PLAIN(errors, c), p, p, c);
    lane_multiply(row.mean, mean, 1, TURNED(gain, m), PLAIN(innovations, c), m, p, c);
    lane_symmetric(row.covariance, covariance, -1, TURNED(gain, m), PLAIN(gain, m), m, p);
    lane_multiply(row.pull, NULL, 1, TURNED(white, m), PLAIN(innovations, c), m, p, c);
    lane_symmetric(row.sharpness, NULL, 1, TURNED(white, m), PLAIN(white, m), m, p);
    lane_multiply(row.kept, NULL, -1, TURNED(gain, m), PLAIN(white, m), m, p, m);
    FOR(s, m) row.kept[s * (m + 1)] += 1.0;
    lane_product(gram, gram, 1, TURNED(innovations, c), PLAIN(innovations, c), c, p, c, UPPER);
}

/* On the way back the columns are mixed by `mixing` (c x c): the first r by a root of the coefficients' posterior
 * covariance, and the last becomes the residuals less the coefficients' posterior mean. Every gradient is then a plain
 * sum over the columns. */
INLINED void mix_columns(lanes *out, const lanes *columns, const lanes *mixing, Size rows, Size c) {
    lane_product(out, NULL, 1, PLAIN(columns, c), PLAIN(mixing, c), rows, c, c, STEPPED);
}

/* An item's columns, times the inverse covariance of all answers, are `weights`. `effects` (m + r rows) has what each
 * component adds to the columns, and `shrink` is the part of each process's gradient that no column is in. */
INLINED void item_gradients(const Augmented *system, const Inputs *by, Size m, Size c, Size i, Size j,
                            const lanes *weights, const lanes *effects, const lanes *shrink) {
    const lanes *basis = (const lanes *)system->basis + i * system->columns;
    ((lanes *)system->weight)[i * system->items + j] = weights[c - 1];
    FOR(k, system->columns) by->mean[j * system->columns + k] += weights[c - 1] * basis[k];
    ENTRIES(e, j) {
        Size s = system->component[e];
        lanes slope = lane_dot(weights, 1, effects + s * c, 1, c);
        by->loading[e] -= s < m ? slope + shrink[s] : slope * basis[system->column[e]];
    }
}

/* `learnt` is the share of the processes' covariance after the row that the later rows leave. */
INLINED void smooth_by_information(const Augmented *system, const Inputs *in, const Inputs *by, Size m, Size c, Size i,
                                   Row row, const lanes *effects, const lanes *learnt, lanes *work) {
    const Size p = system->items;
    lanes *smoothed = work, *weights = work + m * m, *shrink = weights + c;
    lane_symmetric(smoothed, NULL, 1, PLAIN(row.covariance, m), PLAIN(learnt, m), m, m);
    FOR(j, p) {
        lanes precision = row.own[j];
        FOR(k, c - 1) weights[k] = ZERO;
        FOR(s, m) shrink[s] = ZERO;
        weights[c - 1] = precision * row.residual[j];
        ENTRIES(e, j) {
            Size s = system->component[e];
            lanes value = row.own[j] * entry_value(system, in, i, e);
            FOR(k, c) weights[k] += value * effects[s * c + k];
            if (s < m) FOR(u, m) shrink[u] += value * smoothed[s * m + u];
        }
        PROCESS_ENTRIES(e, j) precision -= row.own[j] * in->loading[e] * shrink[system->component[e]];
        precision -= lane_dot(weights, 1, weights, 1, c - 1);
        ((lanes *)system->precision)[i * p + j] = precision;
        by->noise[j * (p + 1)] += 0.5 * (weights[c - 1] * weights[c - 1] - precision);
        item_gradients(system, by, m, c, i, j, weights, effects, shrink);
    }
}

/* `pull` and `sharpness` are those of all later rows. */
INLINED void smooth_by_covariance(const Augmented *system, const Inputs *by, Size m, Size c, Size i, Row row,
                                  const lanes *effects, const lanes *learnt, const lanes *pull, const lanes *sharpness,
                                  lanes *work) {
    const Size p = system->items;
    const lanes *root = row.own, *gain = root + p * p, *innovations = gain + p * m;
    lanes *left = work, *weights = work + p * c, *whole = weights + p * c, *shrink = whole + p * m, *later = shrink + p * m;
    lanes *precision = later + p * m;
    mix_columns(left, innovations, effects + m * c, p, c);
    lane_multiply(left, left, -1, PLAIN(gain, m), PLAIN(pull, c), p, m, c);
    lane_multiply(weights, NULL, 1, TURNED(root, p), PLAIN(left, c), p, p, c);
    lane_multiply(whole, NULL, 1, TURNED(root, p), PLAIN(gain, m), p, p, m);
    lane_multiply(shrink, NULL, 1, PLAIN(whole, m), PLAIN(learnt, m), p, m, m);
    lane_multiply(later, NULL, 1, PLAIN(whole, m), PLAIN(sharpness, m), p, m, m);
    lane_product(precision, NULL, 1, TURNED(root, p), PLAIN(root, p), p, p, p, UPPER);
    lane_product(precision, precision, 1, PLAIN(later, m), TURNED(whole, m), p, m, p, UPPER);
    lane_product(precision, precision, -1, PLAIN(weights, c), TURNED(weights, c), p, c - 1, p, UPPER);
    FOR(j, p) {
        FOR(k, j + 1) by->noise[j * p + k] = by->noise[k * p + j] += 0.5 * (weights[j * c + c - 1] * weights[k * c + c - 1] - precision[k * p + j]);
        ((lanes *)system->precision)[i * p + j] = precision[j * (p + 1)];
        item_gradients(system, by, m, c, i, j, weights + j * c, effects, shrink + j * m);
    }
}

#endif
