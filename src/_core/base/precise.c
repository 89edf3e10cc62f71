/* Knuth's two-sum and the fused two-product. Compiled without contraction, which would undo them. */
#include "precise.h"

#include <math.h>
#include <string.h>

/* `cancel(a, b, c)` is a * b + c with one rounding, for a c that nearly cancels the product. */
#if defined(__MINGW32__) && !defined(__FMA__)
/* MinGW's own `fma` is good to only 23 digits. So use Dekker's product, whose halves multiply exactly. */
static inline double upper_half(double x) {
    const uint64_t last_place = (uint64_t)1 << 27;
    uint64_t word;
    memcpy(&word, &x, sizeof word);
    word = (word + last_place / 2) & -last_place;
    memcpy(&x, &word, sizeof word);
    return x;
}

static inline double cancel(double a, double b, double c) {
    double product = a * b, a_high = upper_half(a), b_high = upper_half(b);
    double a_low = a - a_high, b_low = b - b_high;
    return (product + c) + (a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low);
}
#else
#define cancel fma
#endif

static inline double two_sum(double a, double b, double *error) {
    double sum = a + b, part = sum - a;
    *error = (a - (sum - part)) + (b - part);
    return sum;
}

static inline void add_product(double *high, double *low, double a, double b, double small) {
    double error, product = a * b;
    *high = two_sum(*high, product, &error);
    *low += error + (cancel(a, b, -product) + small);
}

void precise_add_product(double *high, double *low, double a, double b) { add_product(high, low, a, b, 0); }

void precise_add_column(int64_t n, const double *restrict x, double centre, double factor,
                        double *restrict high, double *restrict low) {
    for (int64_t i = 0; i < n; i++) {
        double error, value = two_sum(x[i], -centre, &error);
        add_product(high + i, low + i, value, factor, error * factor);
    }
}

double precise_residuals(int64_t n, const double *restrict y, const double *restrict weight,
                         double *restrict high, double *restrict low) {
    double squares = 0;
    for (int64_t i = 0; i < n; i++) {
        double error, residual = two_sum(y[i], -high[i], &error);
        residual = two_sum(residual, error - low[i], &error);
        high[i] = low[i] = 0;
        add_product(high + i, low + i, weight[i], residual, weight[i] * error);
        squares += high[i] * residual;
    }
    return squares;
}

void precise_add_dot(int64_t n, const double *x, double centre, double scale, const double *high,
                     const double *low, double *sum_high, double *sum_low) {
    double highs[8] = {0}, lows[8] = {0};
    for (int64_t i = 0; i < n; i += 8)
#pragma GCC unroll 1
        for (int lane = 0; lane < 8; lane++) {
            double error, value = two_sum(x[i + lane], -centre, &error);
            add_product(highs + lane, lows + lane, value, high[i + lane],
                        error * high[i + lane] + value * low[i + lane]);
        }
    for (int lane = 0; lane < 8; lane++)
        add_product(sum_high, sum_low, highs[lane], scale, lows[lane] * scale);
}

/* A smaller share of a column's squared length is the rounding of these sums. */
static const double LEAST_PIVOT = 1e-30;

/* Bring the low part back within the high one's rounding, so that its own errors cannot pile up. */
static inline void normalize(double *high, double *low) {
    double sum = *high + *low;
    *low -= sum - *high;
    *high = sum;
}

static inline double *high_row(PreciseGram gram, int64_t i) { return gram.square + i * gram.size; }

static inline double *low_row(PreciseGram gram, int64_t i) {
    return i == gram.size - 1 ? gram.last_low : high_row(gram, gram.size - 2 - i) + gram.size - 1 - i;
}

static inline int64_t row_length(PreciseGram gram, int64_t i) { return i == gram.size - 1 ? i : i + 1; }

static inline void add_lanes(double *highs, double *lows, double *high, double *low) {
    for (int half = 4; half; half /= 2)
        for (int lane = 0; lane < half; lane++) {
            double error;
            highs[lane] = two_sum(highs[lane], highs[lane + half], &error);
            lows[lane] += lows[lane + half] + error;
        }
    add_product(high, low, highs[0], 1, lows[0]);
}

void precise_add_row(PreciseGram gram, int64_t count, const int *columns, const double *values, double last,
                     double sign) {
    for (int64_t entry = 0; entry <= count; entry++) {
        int64_t i = entry < count ? columns[entry] : gram.size - 1;
        double value = sign * (entry < count ? values[entry] : last);
        double *high = high_row(gram, i), *low = low_row(gram, i);
        for (int64_t other = 0; other <= entry && other < count; other++) {
            add_product(high + columns[other], low + columns[other], value, values[other], 0);
            normalize(high + columns[other], low + columns[other]);
        }
    }
}

void precise_add_rows(PreciseGram gram, int64_t n, const double *z, int64_t spacing, const double *signs) {
    for (int64_t i = 0; i < gram.size; i++)
        for (int64_t j = 0; j < row_length(gram, i); j++) {
            const double *a = z + i * spacing, *b = z + j * spacing;
            double highs[8] = {0}, lows[8] = {0};
            for (int64_t k = 0; k < n; k += 8)
#pragma GCC unroll 1
                for (int lane = 0; lane < 8; lane++)
                    add_product(highs + lane, lows + lane, signs[k + lane] * a[k + lane], b[k + lane], 0);
            add_lanes(highs, lows, high_row(gram, i) + j, low_row(gram, i) + j);
            normalize(high_row(gram, i) + j, low_row(gram, i) + j);
        }
}

void precise_add_gram(PreciseGram total, PreciseGram part) {
    for (int64_t i = 0; i < total.size; i++) {
        double *high = high_row(total, i), *low = low_row(total, i);
        for (int64_t j = 0; j < row_length(total, i); j++) {
            double error;
            high[j] = two_sum(high[j], high_row(part, i)[j], &error);
            low[j] += low_row(part, i)[j] + error;
            normalize(high + j, low + j);
        }
    }
}

/* Element (i, j), less the product of the factor's rows i and j as far as column j. */
static inline void eliminate(PreciseGram gram, int64_t i, int64_t j, double *high, double *low) {
    const double *a = high_row(gram, i), *a_low = low_row(gram, i);
    const double *b = high_row(gram, j), *b_low = low_row(gram, j);
    double highs[8] = {0}, lows[8] = {0};
    int64_t k = 0;
    *high = a[j];
    *low = a_low[j];
    for (; k + 8 <= j; k += 8)
#pragma GCC unroll 1
        for (int lane = 0; lane < 8; lane++)
            add_product(highs + lane, lows + lane, -a[k + lane], b[k + lane],
                        -(a[k + lane] * b_low[k + lane] + a_low[k + lane] * b[k + lane]));
    for (; k < j; k++)
        add_product(high, low, -a[k], b[k], -(a[k] * b_low[k] + a_low[k] * b[k]));
    add_lanes(highs, lows, high, low);
    *high = two_sum(*high, *low, low);
}

void precise_cholesky(PreciseGram gram) {
    for (int64_t i = 0; i < gram.size; i++) {
        double *high = high_row(gram, i), *low = low_row(gram, i);
        for (int64_t j = 0; j < row_length(gram, i); j++) {
            double rest, rest_low, pivot = high_row(gram, j)[j];
            eliminate(gram, i, j, &rest, &rest_low);
            if (j < i ? pivot == 0 : rest <= LEAST_PIVOT * fabs(pivot)) {
                high[j] = low[j] = 0;
            } else if (j < i) {
                high[j] = rest / pivot;
                low[j] = (cancel(-high[j], pivot, rest) + rest_low - high[j] * low_row(gram, j)[j]) / pivot;
            } else {
                high[j] = sqrt(rest);
                low[j] = (cancel(-high[j], high[j], rest) + rest_low) / (2 * high[j]);
            }
        }
    }
    for (int64_t i = 0; i < gram.size; i++)
        for (int64_t j = i + 1; j < gram.size; j++)
            high_row(gram, i)[j] = 0;
}
