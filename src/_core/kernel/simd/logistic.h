/* The logit link and the binomial family in one loop, for responses that are 0 or 1. It is the commonest
 * model, and this is three times as fast as the two tables' own functions, which the tests hold it to.
 */
#ifndef GLMCORE_LOGISTIC_H
#define GLMCORE_LOGISTIC_H

#include "elementary.h"
#include "products.h"

typedef struct {
    double deviance, pearson, low, high;
} LogisticSums;

/* Those of the less likely outcome. One loop would be a chain too long for the processor to overlap its
 * rounds. */
INLINE void find_lesser_odds(int64_t n, const double *eta, double *odds, double *spare) {
    EACH_VECTOR(i, n) {
        vec half_power;
        store(odds + i, reduce_exponent(-magnitude(load(eta + i)), &half_power));
        store(spare + i, half_power);
    }
    EACH_VECTOR(i, n) store(odds + i, (2 * reduced_expm1(load(odds + i)) + 2) * load(spare + i));
}

/* Whether the likelier outcome did not occur. */
INLINE bits is_upset(vec eta, vec y) { return (bits)(eta < 0) ^ (bits)(y == 0); }

INLINE void store_logistic_terms(vec eta, vec y, vec weight, vec odds, double *score, double *fisher) {
    vec both = 1 + odds, share = weight / (both * both), larger_part = share * both;
    vec residual = choose_bits(is_upset(eta, y), larger_part, larger_part * odds);
    store(fisher, share * odds);
    store(score, (vec)((bits)residual ^ ((bits)(y == 0) & (bits)splat(-0.0))));
}

/* For rows that are not all of one fit, and so have no sums in common. */
static inline void simd_logistic_terms(int64_t n, const double *eta, const double *y, const double *weight,
                                       double *score, double *fisher, double *odds) {
    find_lesser_odds(n, eta, odds, score);
    EACH_VECTOR(i, n) {
        vec small = load(odds + i);
        store_logistic_terms(load(eta + i), load(y + i), load(weight + i), small, score + i, fisher + i);
    }
}

static inline void simd_logistic_deviances(int64_t n, const double *eta, const double *y, const double *odds,
                                           double *out) {
    EACH_VECTOR(i, n) {
        vec gap, value = load(eta + i), linear = (vec)((bits)magnitude(value) & is_upset(value, load(y + i)));
        store(out + i, 2 * (log_parts(1 + load(odds + i), load(odds + i), &gap) + linear));
    }
}

/* For a scan's thin pass: the three vectors that it sums, `spacing` apart, and the residual's reach. Every
 * response is 0 or 1, every weight too, and n is at most 256. Returns the deviance. */
static inline double simd_logistic_thin(int64_t n, const double *eta, const double *y, const double *weight,
                                        const double *residual, double *out, int64_t spacing, double *odds,
                                        double *reach) {
    vec product = splat(1), linear = {0}, largest = splat(*reach);
    find_lesser_odds(n, eta, odds, out);
    EACH_VECTOR(i, n) {
        vec small = load(odds + i), w = load(weight + i), value = load(eta + i), rest = load(residual + i);
        vec likelier = w / (1 + small), lesser = likelier * small, weighted = likelier * lesser * rest;
        bits failure = (bits)(load(y + i) == 0), negative = (bits)(value < 0), sign = (bits)splat(-0.0);
        bits upset = negative ^ failure;
        store(out + i, (vec)((bits)choose_bits(upset, likelier, lesser) ^ (failure & sign)));
        store(out + spacing + i, weighted);
        store(out + 2 * spacing + i, weighted * rest * (vec)((bits)(lesser - likelier) ^ (negative & sign)));
        linear += w * (vec)((bits)magnitude(value) & upset);
        product += product * (small * w);
        largest = larger(magnitude(rest), largest);
    }
    double whole = 1;
    UNROLL for (int lane = 0; lane < LANES; lane++) {
        whole *= product[lane];
        *reach = largest[lane] > *reach ? largest[lane] : *reach;
    }
    return 2 * (log(whole) + total(linear));
}

/* Fill `score` and `fisher`, using `odds` and `spare` as room. n is at most 256. Returns 0, and nothing of
 * use, if a response is a fraction or an eta is not finite or is far enough out to underflow. */
static int simd_logistic(int64_t n, const double *eta, const double *y, const double *weight, double *score,
                         double *fisher, double *odds, double *spare, LogisticSums *sums) {
    vec low = splat(INFINITY), high = splat(-INFINITY), product = splat(1), linear = {0}, pearson = {0};
    bits unfit = {0}, weighted = {0};
    find_lesser_odds(n, eta, odds, spare);
    EACH_VECTOR(i, n) {
        vec value = load(eta + i), size = magnitude(value);
        low = smaller(low, value);
        high = larger(high, value);
        unfit |= ~(bits)(size < 700);
    }
    EACH_VECTOR(i, n) {
        vec small = load(odds + i), w = load(weight + i), response = load(y + i), value = load(eta + i);
        bits failure = (bits)(response == 0), live = (bits)(w != 0);
        bits wrong = is_upset(value, response);
        store_logistic_terms(value, response, w, small, score + i, fisher + i);
        linear += w * (vec)((bits)magnitude(value) & wrong);
        pearson += w * choose_bits(wrong, 1 / small, small);
        product += product * (vec)((bits)small & live);
        unfit |= ~failure & (bits)(response != 1);
        weighted |= live & (bits)(w != 1);
    }
    uint64_t any_unfit = 0, any_weighted = 0;
    double whole = 1, logs;
    sums->low = INFINITY;
    sums->high = -INFINITY;
    UNROLL for (int lane = 0; lane < LANES; lane++) {
        any_unfit |= unfit[lane];
        any_weighted |= weighted[lane];
        whole *= product[lane];
        sums->low = low[lane] < sums->low ? low[lane] : sums->low;
        sums->high = high[lane] > sums->high ? high[lane] : sums->high;
    }
    if (any_unfit) return 0;
    /* One logarithm serves the tile, unless it is so near 0 that the product's rounding would show. */
    if (!any_weighted && whole > 8) logs = log(whole);
    else {
        EACH_VECTOR(i, n) store(spare + i, 1 + load(odds + i));
        simd_log_ratio(n, spare, odds, spare);
        logs = simd_dot(n, weight, spare);
    }
    sums->deviance = 2 * (logs + total(linear));
    sums->pearson = total(pearson);
    return isfinite(sums->deviance);
}

#endif
