/* Short vectors of doubles, and the flat loops built on them.
 *
 * GCC and Clang get four lanes; any other compiler runs the same code with one.
 * With GCC on x86-64 Linux each loop is also built for AVX2 and picked at load
 * time, so one binary is both portable and fast. */
#ifndef SEMLGP_LANES_H
#define SEMLGP_LANES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* exp() of anything lower is taken as zero: its products would be denormal, and slow. */
#define EXP_FLOOR (-80.0)

#if defined(__GNUC__) && !defined(SEMLGP_ONE_LANE)
#define LANES 4
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t lane_bits __attribute__((vector_size(32), aligned(8), may_alias));
#define LANE_SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#define WHERE(test, yes, no) ((lanes)(((lane_bits)(test) & (lane_bits)(yes)) | (~(lane_bits)(test) & (lane_bits)(no))))
#else
#define LANES 1
typedef double lanes;
#define LANE_SUM(v) (v)
#define WHERE(test, yes, no) ((test) ? (yes) : (no))
#endif

#if LANES > 1 && !defined(__clang__) && __GNUC__ >= 12 && defined(__x86_64__) && defined(__GLIBC__)
#define VECTOR_LOOP static __attribute__((unused, target_clones("arch=x86-64-v3", "default")))
#else
#define VECTOR_LOOP static inline
#endif

#define AT(pointer) (*(lanes *)(pointer))

#if defined(__GNUC__)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif

/* For exponents <= 0. */
INLINED lanes lane_exp(lanes e) {
#if LANES > 1
    /* e = k ln 2 + r. Adding 1.5 * 2^52 leaves k in the low bits. */
    lanes shifted = e * 1.4426950408889634 + 6755399441055744.0;
    lanes k = shifted - 6755399441055744.0;
    lanes r = (e - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
    lanes r2 = r * r, r4 = r2 * r2;
    lanes low = (1.0 + r) + r2 * (1.0 / 2 + r * (1.0 / 6));
    lanes middle = (1.0 / 24 + r * (1.0 / 120)) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    lanes high = (1.0 / 40320 + r * (1.0 / 362880)) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    lanes series = low + r4 * (middle + r4 * (high + r4 * (1.0 / 479001600)));
    lane_bits keep = ((lane_bits)(e - EXP_FLOOR) >> 63) - 1;
    return (lanes)(((lane_bits)series + ((lane_bits)shifted << 52)) & keep);
#else
    return e < EXP_FLOOR ? 0.0 : exp(e);
#endif
}

/* A long product, whose logarithm is taken once. That is NaN if any factor was negative. */
#if LANES > 1
typedef struct {
    lanes mantissa;
    lane_bits exponents, signs;
} LaneProduct;

INLINED void lane_accumulate(LaneProduct *product, lanes factor) {
    lane_bits bits = (lane_bits)(product->mantissa * factor);
    product->signs |= bits;
    product->exponents += bits >> 52;
    product->mantissa = (lanes)((bits & 0x000fffffffffffffULL) | 0x3ff0000000000000ULL);
}

INLINED lanes lane_logarithm(LaneProduct product, ptrdiff_t factors) {
    for (int lane = 0; lane < LANES; lane++) {
        double twos = (double)product.exponents[lane] - 1023.0 * factors;
        product.mantissa[lane] = product.signs[lane] >> 63 ? NAN : log(product.mantissa[lane]) + twos * M_LN2;
    }
    return product.mantissa;
}
#else
typedef struct {
    double mantissa, logs;
} LaneProduct;

INLINED void lane_accumulate(LaneProduct *product, lanes factor) { product->logs += log(factor); }
INLINED lanes lane_logarithm(LaneProduct product, ptrdiff_t factors) { return product.logs; }
#endif

/* out = exp(scale * x) or exp(scale * x^2), for exponents <= 0. n is a multiple of LANES. */
VECTOR_LOOP void decay(double *out, const double *x, double scale, int squared, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        lanes e = AT(x + i) * scale;
        if (squared) e *= AT(x + i);
        AT(out + i) = lane_exp(e);
    }
}

/* The sums of w k, w k x and w k x^2. n is a multiple of LANES. */
VECTOR_LOOP void moments(double *sums, const double *w, const double *k, const double *x, ptrdiff_t n) {
    lanes s0 = {0}, s1 = {0}, s2 = {0};
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        lanes term = AT(w + i) * AT(k + i);
        s0 += term;
        term *= AT(x + i);
        s1 += term;
        s2 += term * AT(x + i);
    }
    sums[0] = LANE_SUM(s0);
    sums[1] = LANE_SUM(s1);
    sums[2] = LANE_SUM(s2);
}

#endif
