/* The products of a scan's thin pass, which use each value of a column several times once it is loaded. */
#ifndef GLMCORE_THIN_H
#define GLMCORE_THIN_H

#include "products.h"

INLINE void shift_block(const int vectors, int64_t i, int64_t width, const double *const *columns,
                        const double *coef, const double *negated_regression, const double *start,
                        double *eta, double *values, Lookahead *ahead) {
    vec etas[4], residuals[4];
    UNROLL for (int v = 0; v < vectors; v++) {
        residuals[v] = load(values + i + v * LANES);
        etas[v] = load(start + i + v * LANES) + coef[width] * residuals[v];
    }
    for (int64_t j = 0; j < width; j++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            vec value = load(columns[j] + i + v * LANES);
            KEEP_IN_REGISTER(value);
            etas[v] += coef[j] * value;
            residuals[v] += negated_regression[j] * value;
        }
    }
    fetch_ahead(ahead, 2);
    UNROLL for (int v = 0; v < vectors; v++) {
        store(eta + i + v * LANES, etas[v]);
        store(values + i + v * LANES, residuals[v]);
    }
}

/* eta = start + [X values] coef, and then values += X negated_regression */
static inline void simd_shift_and_regress(int64_t n, int64_t width, const double *const *columns,
                                          const double *coef, const double *negated_regression,
                                          const double *start, double *eta, double *values,
                                          Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int64_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        shift_block(4, i, width, columns, coef, negated_regression, start, eta, values, &ahead);
    for (; i < n; i += PADDING)
        shift_block(PADDING / LANES, i, width, columns, coef, negated_regression, start, eta, values, &ahead);
    *lookahead = ahead;
}

/* Row r of `out`, which is `width` long, += X' times vector r of `values`; those are `spacing` apart. */
static inline void simd_three_transposed_products(int64_t n, int64_t width, const double *const *columns,
                                                  const double *values, int64_t spacing, double *out,
                                                  Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    cross(3, width, n, values, spacing, columns, out, width, &ahead);
    *lookahead = ahead;
}

#endif
