/* The products of a scan's thin pass, which use each value of a column several times once it is loaded. */
#ifndef GLMCORE_THIN_H
#define GLMCORE_THIN_H

#include "products.h"

INLINE void two_predictors_block(const int vectors, int64_t i, int64_t width, const double *const *columns,
                                 const double *coef, const double *other_coef, double *out,
                                 double *other_out, Lookahead *ahead) {
    vec sums[4], others[4];
    UNROLL for (int v = 0; v < vectors; v++) {
        sums[v] = load(out + i + v * LANES);
        others[v] = load(other_out + i + v * LANES);
    }
    for (int64_t j = 0; j < width; j++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            vec value = load(columns[j] + i + v * LANES);
#if LANES == 4
            __asm__("" : "+x"(value)); /* or GCC loads it again for each product */
#endif
            sums[v] += coef[j] * value;
            others[v] += other_coef[j] * value;
        }
    }
    fetch_ahead(ahead, 2);
    UNROLL for (int v = 0; v < vectors; v++) {
        store(out + i + v * LANES, sums[v]);
        store(other_out + i + v * LANES, others[v]);
    }
}

/* out += X coef, and other_out += X other_coef */
static inline void simd_add_two_predictors(int64_t n, int64_t width, const double *const *columns,
                                           const double *coef, const double *other_coef, double *out,
                                           double *other_out, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int64_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        two_predictors_block(4, i, width, columns, coef, other_coef, out, other_out, &ahead);
    for (; i < n; i += PADDING)
        two_predictors_block(PADDING / LANES, i, width, columns, coef, other_coef, out, other_out, &ahead);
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
