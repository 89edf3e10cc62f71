/* Sums in twice the working precision, each held as a high and a low double. */
#ifndef GLMCORE_PRECISE_H
#define GLMCORE_PRECISE_H

#include <stdint.h>

/* (high, low) += a * b */
void precise_add_product(double *high, double *low, double a, double b);

/* (high[i], low[i]) += (x[i] - centre) * factor */
void precise_add_column(int64_t n, const double *x, double centre, double factor, double *high, double *low);

/* (high[i], low[i]) = weight[i] * (y[i] - (high[i], low[i])); returns the weighted sum of squares. */
double precise_residuals(int64_t n, const double *y, const double *weight, double *high, double *low);

/* (sum_high, sum_low) += scale * sum of (x[i] - centre) * (high[i], low[i]); n is a multiple of 8. */
void precise_add_dot(int64_t n, const double *x, double centre, double scale, const double *high,
                     const double *low, double *sum_high, double *sum_low);

#endif
