/* Elementary functions over padded buffers, within a few units in the last place.
 *
 * The polynomials are Chebyshev fits (mpmath.chebyfit) on the stated intervals. Subnormal numbers
 * count as zero: they are slow, and a likelihood that needs them is worked out in log space instead.
 */
#ifndef GLMCORE_ELEMENTARY_H
#define GLMCORE_ELEMENTARY_H

#include <float.h>

#include "vector.h"

#define LN2_HIGH 0x1.62e42fee00000p-1 /* short, so that its whole multiples are exact */
#define LN2_LOW 0x1.a39ef35793c76p-33
#define ROUNDER 0x1.8p52 /* adding it leaves a whole number in the low bits */

/* Even and odd terms run as two chains, which halves the latency. */
INLINE vec polynomial(vec x, const double *terms, const int count) {
    vec square = x * x, even = splat(terms[(count - 1) & ~1]), odd = splat(terms[(count & ~1) - 1]);
    UNROLL for (int j = ((count - 1) & ~1) - 2; j >= 0; j -= 2) even = even * square + terms[j];
    UNROLL for (int j = (count & ~1) - 3; j >= 1; j -= 2) odd = odd * square + terms[j];
    return odd * x + even;
}

/* exp(x) = 2 half_power exp(result). Half the power keeps 2^1024 out of the exponent field. */
INLINE vec reduce_moderate_exponent(vec x, vec *half_power) {
    vec shifted = x * 0x1.71547652b82fep0 + ROUNDER, whole = shifted - ROUNDER;
    *half_power = (vec)(((bits)shifted + 1022) << 52);
    return (x - whole * LN2_HIGH) - whole * LN2_LOW;
}

/* The same for any x, even one whose exponential is out of range. */
INLINE vec reduce_exponent(vec x, vec *half_power) {
    return reduce_moderate_exponent(larger(splat(-708.4), smaller(splat(710), x)), half_power);
}

/* For |x| <= log(2) / 2 */
INLINE vec reduced_expm1(vec x) {
    /* (exp(x) - 1 - x) / x^2 */
    static const double terms[] = {
        0.5, 0.1666666666666667, 0.04166666666666667, 0.008333333333326136, 0.0013888888888883748,
        0.00019841269874820627, 2.4801587325547743e-05, 2.7557255400206422e-06, 2.75572736431103e-07,
        2.5105217004720745e-08, 2.0914686968086876e-09};
    return x * x * polynomial(x, terms, 11) + x;
}

/* exp(x) = 2 half_power (1 + result) */
INLINE vec exp_parts(vec x, vec *half_power) { return reduced_expm1(reduce_exponent(x, half_power)); }

static inline void simd_exp(int64_t n, const double *x, double *out) {
    EACH_VECTOR(i, n) {
        vec half_power, excess = exp_parts(load(x + i), &half_power);
        store(out + i, (2 * excess + 2) * half_power);
    }
}

static inline void simd_expm1(int64_t n, const double *x, double *out) {
    EACH_VECTOR(i, n) {
        vec half_power, excess = exp_parts(load(x + i), &half_power);
        store(out + i, 2 * (excess * half_power + (half_power - 0.5)));
    }
}

/* log(u), and t - log(u) in `gap`. The caller knows both u and t = u - 1 to full precision. */
INLINE vec log_parts(vec u, vec t, vec *gap) {
    /* (2 atanh(s) / s - 2) / s^2 in s^2, for |s| <= 3 - 2 sqrt(2) */
    static const double terms[] = {
        0.6666666666666666, 0.40000000000000885, 0.28571428570799784, 0.22222222392581045,
        0.18181795547521137, 0.15386244737621665, 0.13268638369266825, 0.13088034850927555};
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    bits moved = (bits)u + (one - root_half);
    vec exponent = (vec)((moved >> 52) | (bits)splat(0x1p52)) - (0x1p52 + 1023);
    vec mantissa = (vec)((moved & 0xfffffffffffff) + root_half);
    bits near_one = (bits)(exponent == 0);
    vec f = choose(near_one, t, mantissa - 1), s = f / (2 + f), square = s * s;
    vec small_gap = s * (f - square * polynomial(square, terms, 8));
    vec result = exponent * LN2_HIGH + (f - (small_gap - exponent * LN2_LOW));
    result = choose(u < DBL_MIN, splat(-INFINITY), choose(u <= DBL_MAX, result, u));
    result = (vec)((bits)result | (bits)(u < 0)); /* all bits set is a NaN */
    *gap = choose(near_one, small_gap, t - result);
    return result;
}

static inline void simd_log(int64_t n, const double *x, double *out) {
    vec gap;
    EACH_VECTOR(i, n) store(out + i, log_parts(load(x + i), load(x + i) - 1, &gap));
}

static inline void simd_log_ratio(int64_t n, const double *ratio, const double *excess, double *out) {
    vec gap;
    EACH_VECTOR(i, n) store(out + i, log_parts(load(ratio + i), load(excess + i), &gap));
}

/* t - log(1 + t) without cancellation: the heart of every unit deviance. */
static inline void simd_log_gap(int64_t n, const double *ratio, const double *excess, double *out) {
    EACH_VECTOR(i, n) {
        vec gap;
        log_parts(load(ratio + i), load(excess + i), &gap);
        store(out + i, gap);
    }
}

/* log(x) - 1 / (2 x) - digamma(x) and its derivative, for x > 0. The error is about 1e-14 of the result, or
 * for x below 10 about 1e-15 of the largest of those three terms. */
static inline void simd_digamma_rest(int64_t n, const double *x, double *first, double *second) {
    /* The asymptotic series in 1 / x^2, whose terms are Bernoulli's numbers B(2k) / 2k and B(2k) */
    static const double first_terms[] = {
        1. / 12, -1. / 120, 1. / 252, -1. / 240, 1. / 132, -691. / 32760, 1. / 12, -3617. / 8160};
    static const double second_terms[] = {
        1. / 6, -1. / 30, 1. / 42, -1. / 30, 5. / 66, -691. / 2730, 7. / 6, -3617. / 510};
    EACH_VECTOR(i, n) {
        /* A small x is raised by 10, which leaves the sums of 1 / (x + k) and of its square. The terms k and
         * 9 - k together are (2 x + 9) / (z + k (9 - k)), so both come from one product in z. */
        vec value = load(x + i), small = smaller(value, splat(10)), z = small * (small + 9);
        vec product = z + 8, slope = splat(1), half_bend = splat(0), gap;
        bits is_small = (bits)(value < 10);
        UNROLL for (int k = 2; k < 5; k++) {
            vec factor = z + k * (9. - k);
            half_bend = half_bend * factor + slope;
            slope = slope * factor + product;
            product *= factor;
        }
        vec shared = 1 / (z * product), over_z = shared * product, over_product = shared * z;
        vec others = slope * over_product, sum = others + over_z, pair = 2 * small + 9;
        vec squares = others * others - 2 * half_bend * over_product + over_z * over_z;
        vec over_x = (small + 9) * over_z, r = 1 / choose(is_small, value + 10, value), square = r * r;
        vec first_shift = pair * sum + log_parts(small * r, -10 * r, &gap) + 0.5 * (r - over_x);
        vec second_shift = over_x - r + 2 * sum - pair * pair * squares + 0.5 * (over_x * over_x - square);
        store(first + i, square * polynomial(square, first_terms, 8) + choose(is_small, first_shift, splat(0)));
        store(second + i,
              choose(is_small, second_shift, splat(0)) - r * square * polynomial(square, second_terms, 8));
    }
}

/* Mills' ratio at |x|: the normal tail over the normal density. */
static inline void simd_mills(int64_t n, const double *x, double *out) {
    /* (x + 4) times the ratio, in (x - 4) / (x + 4), for x >= 0 */
    static const double terms[] = {
        1.8932190633084853, -1.523770910819983, 0.9704095548676185, -0.46754096299837045,
        0.15139176231101523, -0.01890045086073445, -0.008722295247696894, 0.004087855669592027,
        0.00033424436090694754, -0.000579269227909388, -4.781815834111735e-06, 8.809542096224811e-05,
        1.7911870822522725e-06, -1.4842471487746988e-05, -1.5664275229520689e-06, 2.567381170594176e-06,
        6.634658051244073e-07, -3.9896597010923747e-07, -1.9738931713497465e-07, 4.366327169416851e-08,
        4.023625296905201e-08, -1.0471399141324068e-09, -4.225794749133924e-09, -3.744020186309987e-10};
    EACH_VECTOR(i, n) {
        vec reciprocal = 1 / (magnitude(load(x + i)) + 4);
        store(out + i, reciprocal * polynomial(1 - 8 * reciprocal, terms, 24));
    }
}

/* atan(1 / |x|), which keeps its precision in the tail. */
static inline void simd_arccot(int64_t n, const double *x, double *out) {
    /* atan(z) / z in z^2, for |z| <= tan(pi / 8) */
    static const double terms[] = {
        1.0, -0.3333333333333312, 0.1999999999994035, -0.14285714279197312, 0.11111110742286896,
        -0.0909089673297879, 0.0769204396500265, -0.06662936116136517, 0.058467627400560856,
        -0.05034575594522044, 0.03795171422296338, -0.017790395523288063};
    const double quarter_pi = 0.7853981633974483;
    EACH_VECTOR(i, n) {
        vec size = magnitude(load(x + i));
        bits low = (bits)(size < 0.41421356237309503), high = (bits)(size > 2.414213562373095);
        vec z = choose(low, -size, choose(high, splat(1), 1 - size))
              / choose(low, splat(1), choose(high, size, 1 + size));
        vec base = choose(low, splat(2 * quarter_pi), choose(high, splat(0), splat(quarter_pi)));
        store(out + i, base + z * polynomial(z * z, terms, 12));
    }
}

#endif
