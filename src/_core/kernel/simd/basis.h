/* Products of a scan's candidates with the columns that they share. */
#ifndef GLMCORE_BASIS_H
#define GLMCORE_BASIS_H

#include "products.h"

/* out += left' X, for at most GRAM_ROWS columns on the left. Each sum has the same bits whatever their
 * number. */
static inline void simd_cross(int count, int64_t width, int64_t n, const double *left, int64_t spacing,
                              const double *const *columns, double *out, int64_t lead, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    if (count == GRAM_ROWS) cross(GRAM_ROWS, width, n, left, spacing, columns, out, lead, &ahead);
    else if (count == 3) cross(3, width, n, left, spacing, columns, out, lead, &ahead);
    else if (count == 2) cross(2, width, n, left, spacing, columns, out, lead, &ahead);
    else cross(1, width, n, left, spacing, columns, out, lead, &ahead);
    *lookahead = ahead;
}

/* out = the sum of the listed rows of a row-major matrix, each times its weight and its value. `lead` is
 * padded. `powers` gets the weighted sums of the values' squares and cubes. */
static inline void simd_sum_rows(int64_t count, const int64_t *rows, const double *values,
                                 const double *weights, const double *matrix, int64_t lead, double *out,
                                 double *powers) {
    memset(out, 0, lead * sizeof(double));
    powers[0] = powers[1] = 0;
    for (int64_t i = 0; i < count; i++) {
        double factor = weights[rows[i]] * values[i];
        powers[0] += factor * values[i];
        powers[1] += factor * values[i] * values[i];
        EACH_VECTOR(j, lead) store(out + j, load(out + j) + factor * load(matrix + rows[i] * lead + j));
    }
}

#endif
