/* Small matrices whose elements are lanes, stored by rows. No lane's result depends on another's. */
#ifndef SEMLGP_LANE_MATRICES_H
#define SEMLGP_LANE_MATRICES_H

#include "lanes.h"

typedef ptrdiff_t Size;

#define FOR(index, count) for (Size index = 0; index < (count); index++)

static const lanes ZERO = {0};

INLINED lanes lane_sqrt(lanes x) {
    FOR(lane, LANES) ((double *)&x)[lane] = sqrt(((double *)&x)[lane]);
    return x;
}

INLINED lanes lane_abs(lanes x) { return WHERE(x < ZERO, -x, x); }

INLINED lanes lane_dot(const lanes *a, Size a_step, const lanes *b, Size b_step, Size count) {
    lanes total = ZERO;
    FOR(k, count) total += a[k * a_step] * b[k * b_step];
    return total;
}

/* A factor of a product, with its steps down and across. */
typedef struct {
    const lanes *at;
    Size down, across;
} Operand;

#define PLAIN(matrix, width) (Operand){matrix, width, 1}
#define TURNED(matrix, width) (Operand){matrix, 1, width}

/* What a product may skip: nothing; what is below its own diagonal; or the zeros of a second factor whose column j
 * starts in its last j + 2 rows. */
typedef enum { WHOLE, UPPER, STEPPED } Skip;

INLINED void multiply_block(lanes *out, const lanes *base, Size width, double sign, Operand a, Operand b, Size i, Size j,
                            Size first, Size inner, Size rows, Size columns) {
    lanes sums[2][4] = {{{0}}};
    const lanes *left = a.at + i * a.down + first * a.across, *right = b.at + first * b.down + j * b.across;
    for (Size k = first; k < inner; k++, left += a.across, right += b.down)
        FOR(x, rows) FOR(y, columns) sums[x][y] += left[x * a.down] * right[y * b.across];
    FOR(x, rows) FOR(y, columns) {
        lanes element = sign * sums[x][y];
        if (base) element += base[(i + x) * width + j + y];
        out[(i + x) * width + j + y] = element;
    }
}

INLINED void multiply_rows(lanes *out, const lanes *base, double sign, Operand a, Operand b, Size i, Size rows,
                           Size inner, Size columns, Skip skip) {
    for (Size j = skip == UPPER ? i : 0, count; j < columns; j += count) {
        count = columns - j > 6 || columns - j == 4 ? 4 : columns - j > 3 ? 3 : columns - j;
        Size first = skip == STEPPED && inner - 1 - j - count > 0 ? inner - 1 - j - count : 0;
        if (count == 4) multiply_block(out, base, columns, sign, a, b, i, j, first, inner, rows, 4);
        else if (count == 3) multiply_block(out, base, columns, sign, a, b, i, j, first, inner, rows, 3);
        else if (count == 2) multiply_block(out, base, columns, sign, a, b, i, j, first, inner, rows, 2);
        else multiply_block(out, base, columns, sign, a, b, i, j, first, inner, rows, 1);
    }
}

/* In blocks whose sums stay in registers. */
VECTOR_LOOP void multiply_in_blocks(lanes *out, const lanes *base, double sign, const Operand *a, const Operand *b,
                                    Size rows, Size inner, Size columns, Skip skip) {
    Size i = 0;
    for (; i + 1 < rows; i += 2) multiply_rows(out, base, sign, *a, *b, i, 2, inner, columns, skip);
    if (i < rows) multiply_rows(out, base, sign, *a, *b, i, 1, inner, columns, skip);
}

#if defined(__GNUC__)
#define IS_TINY(size) (__builtin_constant_p(size) && (size) <= 2)
#else
#define IS_TINY(size) 0
#endif

/* out = base + sign a b. A null base is zero, and it may be `out`. */
INLINED void lane_product(lanes *out, const lanes *base, double sign, Operand a, Operand b, Size rows, Size inner,
                          Size columns, Skip skip) {
    if (!IS_TINY(inner)) multiply_in_blocks(out, base, sign, &a, &b, rows, inner, columns, skip);
    else FOR(i, rows) for (Size j = skip == UPPER ? i : 0; j < columns; j++)
        multiply_block(out, base, columns, sign, a, b, i, j, 0, inner, 1, 1);
}

#define lane_multiply(...) lane_product(__VA_ARGS__, WHOLE)

/* The same, for a result that is symmetric. */
INLINED void lane_symmetric(lanes *out, const lanes *base, double sign, Operand a, Operand b, Size size, Size inner) {
    lane_product(out, base, sign, a, b, size, inner, size, UPPER);
    FOR(i, size) FOR(j, i) out[i * size + j] = out[j * size + i];
}

/* From the lower triangle, to the inverse of the Cholesky factor. A pivot that is not above `least` gives NaN. */
INLINED void lane_inverse_root(lanes *matrix, Size n, const lanes *least, LaneProduct *determinant) {
    FOR(i, n) {
        lanes *row = matrix + i * n;
        for (Size j = i - 1; j >= 0; j--) row[j] = lane_dot(matrix + j * n, 1, row, 1, j + 1);
        lanes pivot = row[i] - lane_dot(row, 1, row, 1, i);
        pivot = WHERE(pivot > (least ? least[i] : ZERO), pivot, ZERO + NAN);
        lane_accumulate(determinant, pivot);
        row[i] = 1.0 / lane_sqrt(pivot);
        FOR(j, i) row[j] = -row[i] * lane_dot(row + j, 1, matrix + j * (n + 1), n, i - j);
        FOR(j, i) matrix[j * n + i] = ZERO;
    }
}

/* A root of inverse(inverse(prior) + information), for a prior that may be singular. Row i is zero before column
 * n - 1 - i. `scale` has the size of the prior's diagonal, n + 1 apart, and `work` needs 3 n^2. */
INLINED void lane_posterior_root(lanes *root, const lanes *prior, const lanes *scale, const lanes *information, Size n,
                                 LaneProduct *determinant, lanes *work) {
    lanes *factor = work, *half = work + n * n, *whole = work + 2 * n * n;
    FOR(k, n * n) factor[k] = ZERO;
    FOR(j, n) {
        lanes *row = factor + (j + 1) * n - 1, unit = scale[j * (n + 1)];
        lanes pivot = prior[j * (n + 1)] - lane_dot(row, -1, row, -1, j), least = 1e-16 * unit + 1e-200;
        row[-j] = lane_sqrt(WHERE(pivot > least, pivot, WHERE(pivot >= -1e-7 * unit, least, ZERO + NAN)));
        lanes inverse = WHERE(pivot > least, 1.0 / row[-j], ZERO);
        for (Size i = j + 1; i < n; i++)
            factor[(i + 1) * n - 1 - j] = (prior[i * n + j] - lane_dot(factor + (i + 1) * n - 1, -1, row, -1, j)) * inverse;
    }
    lane_multiply(half, NULL, 1, PLAIN(information, n), PLAIN(factor, n), n, n, n);
    lane_symmetric(whole, NULL, 1, TURNED(factor, n), PLAIN(half, n), n, n);
    FOR(k, n) whole[k * (n + 1)] += 1.0;
    lane_inverse_root(whole, n, NULL, determinant);
    lane_multiply(root, NULL, 1, PLAIN(factor, n), TURNED(whole, n), n, n, n);
}

#endif
