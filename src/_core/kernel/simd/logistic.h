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

/* Past this, the lesser odds are near to underflow. */
#define FARTHEST_ETA 700

/* As `find_lesser_odds`, with eta's extent. Returns 0, and nothing of use, unless every eta is moderate. */
INLINE int find_moderate_odds(int64_t n, const double *eta, double *odds, double *spare, LogisticSums *sums,
                              Lookahead *ahead) {
    vec low = splat(INFINITY), high = splat(-INFINITY);
    bits moderate = ~(bits){0};
    EACH_VECTOR(i, n) {
        vec half_power, value = load(eta + i), exponent = -magnitude(value);
        store(odds + i, reduce_moderate_exponent(exponent, &half_power));
        store(spare + i, half_power + half_power);
        low = smaller(low, value);
        high = larger(high, value);
        moderate &= (bits)(exponent > -FARTHEST_ETA);
        fetch_ahead(ahead, 1);
    }
    EACH_VECTOR(i, n) {
        store(odds + i, reduced_expm1(load(odds + i)) * load(spare + i) + load(spare + i));
        fetch_ahead(ahead, 1);
    }
    sums->low = least_of(low);
    sums->high = -least_of(-high);
    return !any_bit(~moderate);
}

INLINE int logistic_sums(const int informed, int64_t n, const double *eta, const double *y,
                         const double *weight, double *score, double *fisher, double *odds, double *spare,
                         LogisticSums *sums, Lookahead *ahead) {
    vec product = splat(1), linear = {0}, pearson = {0};
    bits fractional = {0}, weighted = {0};
    if (!find_moderate_odds(n, eta, odds, spare, sums, ahead)) return 0;
    EACH_VECTOR(i, n) {
        vec small = load(odds + i), w = load(weight + i), response = load(y + i);
        bits sign = (bits)(response == 0) & (bits)splat(-0.0);
        vec margin = (vec)((bits)load(eta + i) ^ sign); /* the log odds of the outcome that occurred */
        bits upset = (bits)(margin < 0);
        vec likelier = 1 / (1 + small), larger_part = w * likelier, lesser_part = larger_part * small;
        store(score + i, (vec)((bits)choose_bits(upset, larger_part, lesser_part) ^ sign));
        if (informed) {
            store(fisher + i, lesser_part * likelier);
            pearson += w * choose_bits(upset, 1 / small, small);
        }
        linear -= w * (vec)((bits)margin & upset);
        product += product * (small * w);
        /* These are 0 only for 0 and 1. */
        fractional |= (bits)(response * response - response);
        weighted |= (bits)(w * w - w);
        fetch_ahead(ahead, 1);
    }
    if (any_bit(fractional)) return 0;
    double whole = 1, logs;
    UNROLL for (int lane = 0; lane < LANES; lane++) whole *= product[lane];
    /* One logarithm serves the tile, unless it is so near 0 that the product's rounding would show. */
    if (!any_bit(weighted) && whole > 8) logs = log(whole);
    else {
        EACH_VECTOR(i, n) store(spare + i, 1 + load(odds + i));
        simd_log_ratio(n, spare, odds, spare);
        logs = simd_dot(n, weight, spare);
    }
    sums->deviance = 2 * (logs + total(linear));
    sums->pearson = total(pearson);
    return isfinite(sums->deviance);
}

/* Fill `score`, and `fisher` unless it is null; Pearson's statistic goes with that. `odds` and `spare` are
 * temporaries, and n is at most 256. Returns 0, and nothing of use, if a response is a fraction or an eta is
 * not finite or is far enough out to underflow. */
static int simd_logistic(int64_t n, const double *eta, const double *y, const double *weight, double *score,
                         double *fisher, double *odds, double *spare, LogisticSums *sums,
                         Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int suits = fisher ? logistic_sums(1, n, eta, y, weight, score, fisher, odds, spare, sums, &ahead)
                       : logistic_sums(0, n, eta, y, weight, score, fisher, odds, spare, sums, &ahead);
    *lookahead = ahead;
    return suits;
}

#endif
