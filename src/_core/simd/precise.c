/* Knuth's two-sum and the fused two-product. Compiled without contraction, which would undo them. */
#include "precise.h"

#include <math.h>

static inline double two_sum(double a, double b, double *error) {
    double sum = a + b, part = sum - a;
    *error = (a - (sum - part)) + (b - part);
    return sum;
}

static inline void add_product(double *high, double *low, double a, double b, double small) {
    double error, product = a * b;
    *high = two_sum(*high, product, &error);
    *low += error + (fma(a, b, -product) + small);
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
