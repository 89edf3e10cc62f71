/* X'WX of a tile, with the score beside it. */
#ifndef GLMCORE_GRAM_H
#define GLMCORE_GRAM_H

#include "products.h"

/* In a tile this wide, a panel of weighted columns stays in the first cache while the other columns pass by.
 * Those are then fetched once for the panel, and not for each of its blocks. */
#define PANEL_WIDTH 96
#define PANEL (GRAM_ROWS == 3 ? 9 : 8)

/* A block on the diagonal, with its share of the score. Leaves the weighted columns in `spare`. */
INLINE void diagonal_block(const int rows, int64_t n, const double *const *columns, const double *weights,
                           const double *values, double *score, double *out, int64_t lead, double *spare,
                           int64_t spacing) {
    vec sums[GRAM_ROWS][GRAM_ROWS] = {{{0}}}, scores[GRAM_ROWS] = {{0}};
    const double *column[GRAM_ROWS];
    UNROLL for (int r = 0; r < rows; r++) column[r] = columns[r];
    EACH_VECTOR(i, n) {
        vec x[GRAM_ROWS], weight = load(weights + i), value = load(values + i);
        UNROLL for (int r = 0; r < rows; r++) {
            x[r] = load(column[r] + i);
            scores[r] += x[r] * value;
            vec weighted = x[r] * weight;
            store(spare + r * spacing + i, weighted);
            UNROLL for (int c = 0; c <= r; c++) sums[r][c] += weighted * x[c];
        }
    }
    add_totals(rows, scores, score);
    UNROLL for (int r = 0; r < rows; r++) add_totals(r + 1, sums[r], out + r * lead);
}

/* The panel's rows of the triangle, from row j on. */
INLINE void gram_panel(int64_t j, int64_t n, const double *const *columns, const double *weights,
                       const double *values, double *score, double *out, int64_t lead, double *spare,
                       int64_t spacing, Lookahead *ahead) {
    int64_t shared = j & -4;
    for (int64_t r = j; r < j + PANEL; r += GRAM_ROWS) {
        double *line = out + r * lead, *left = spare + (r - j) * spacing;
        diagonal_block(GRAM_ROWS, n, columns + r, weights, values, score + r, line + r, lead, left, spacing);
        cross(GRAM_ROWS, r - shared, n, left, spacing, columns + shared, line + shared, lead, ahead);
    }
    for (int64_t c = 0; c < shared; c += 4)
        for (int64_t r = 0; r < PANEL; r += GRAM_ROWS)
            cross_block(GRAM_ROWS, 4, n, spare + r * spacing, spacing, columns + c, out + (j + r) * lead + c,
                        lead, ahead);
}

/* Add X'WX to the lower triangle of row-major `out`, and X' values to `score`.
 * `spare` holds four columns, `spacing` apart, or `width` of them if that is more. */
static inline void simd_gram(int64_t n, int64_t width, const double *const *columns, const double *weights,
                             const double *values, double *score, double *out, int64_t lead, double *spare,
                             int64_t spacing, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    /* The short block goes first, where the rows are shortest. */
    int64_t j = width % GRAM_ROWS;
    if (j == 3) diagonal_block(3, n, columns, weights, values, score, out, lead, spare, spacing);
    if (j == 2) diagonal_block(2, n, columns, weights, values, score, out, lead, spare, spacing);
    if (j == 1) diagonal_block(1, n, columns, weights, values, score, out, lead, spare, spacing);
    for (; j < width && (j < PANEL_WIDTH || (width - j) % PANEL); j += GRAM_ROWS) {
        double *line = out + j * lead;
        diagonal_block(GRAM_ROWS, n, columns + j, weights, values, score + j, line + j, lead, spare, spacing);
        cross(GRAM_ROWS, j, n, spare, spacing, columns, line, lead, &ahead);
    }
    for (; j < width; j += PANEL)
        gram_panel(j, n, columns, weights, values, score, out, lead, spare, spacing, &ahead);
    *lookahead = ahead;
}

#endif
