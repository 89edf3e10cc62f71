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

INLINE void weigh_values(const int checks, const int wants_cubes, int64_t n, const double *weights,
                         double base, double missing, double *values, double *powers) {
    vec squares[PADDING / LANES] = {{0}}, cubes[PADDING / LANES] = {{0}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++) {
            vec stored = load(values + i + v * LANES), weight = load(weights + i + v * LANES);
            vec value = stored - base;
            bits held = (bits)(stored == stored) & (bits)(stored != missing) & (bits)(weight != 0);
            if (checks) value = (vec)((bits)value & held);
            vec weighted = weight * value;
            store(values + i + v * LANES, weighted);
            squares[v] += weighted * value;
            if (wants_cubes) cubes[v] += weighted * value * value;
        }
    UNROLL for (int v = 0; v < PADDING / LANES; v++) {
        powers[0] += total(squares[v]);
        powers[1] += total(cubes[v]);
    }
}

/* Turn stored values into weighted ones, less their base, and add their weighted squares and cubes to
 * `powers`. Unless it `checks`, all must be finite, and none that has weight may be missing. */
static inline void simd_weigh_values(int checks, int wants_cubes, int64_t n, const double *weights,
                                     double base, double missing, double *values, double *powers) {
    if (checks && wants_cubes) weigh_values(1, 1, n, weights, base, missing, values, powers);
    else if (checks) weigh_values(1, 0, n, weights, base, missing, values, powers);
    else if (wants_cubes) weigh_values(0, 1, n, weights, base, missing, values, powers);
    else weigh_values(0, 0, n, weights, base, missing, values, powers);
}

/* Scattered rows are fetched this many ahead, which covers the wait for memory. */
#define ROWS_AHEAD 16
/* They are taken so many at a time, which stay in the nearest cache for a sweep over their columns. */
#define ROWS_AT_ONCE 64
/* The vectors in a cache line; and the lines of sums that fit in registers. */
#define LINE_VECTORS (PADDING / LANES)
#define MOST_LINES (LANES == 2 ? 3 : 6)

INLINE void fetch_row(const double *row, const int64_t lines) {
    for (int64_t line = 0; line < lines; line++) __builtin_prefetch(row + line * PADDING);
}

/* `listed` counts the rows beyond `count` too, which may be fetched. */
INLINE void sum_lines(const int lines, int64_t count, int64_t listed, const int64_t *rows,
                      const double *factors, const double *matrix, int64_t lead, double *out) {
    vec sums[MOST_LINES * LINE_VECTORS];
    UNROLL for (int v = 0; v < lines * LINE_VECTORS; v++) sums[v] = load(out + v * LANES);
    for (int64_t i = 0; i < count; i++) {
        const double *row = matrix + rows[i] * lead;
        fetch_row(matrix + rows[i + ROWS_AHEAD < listed ? i + ROWS_AHEAD : i] * lead, lines);
        UNROLL for (int v = 0; v < lines * LINE_VECTORS; v++) sums[v] += factors[i] * load(row + v * LANES);
    }
    UNROLL for (int v = 0; v < lines * LINE_VECTORS; v++) store(out + v * LANES, sums[v]);
}

/* out = the sum of the listed rows of a row-major matrix, each times its weight and its value. `lead` is
 * padded. `powers` gets the weighted sums of the values' squares and cubes. */
static inline void simd_sum_rows(int64_t count, const int64_t *rows, const double *values,
                                 const double *weights, const double *matrix, int64_t lead, double *out,
                                 double *powers) {
    const int64_t lines = lead / PADDING;
    double factors[ROWS_AT_ONCE], squares = 0, cubes = 0;
    EACH_VECTOR(j, lead) store(out + j, splat(0));
    for (int64_t i = 0; i < count && i < ROWS_AHEAD; i++)
        fetch_row(matrix + rows[i] * lead, lines < MOST_LINES ? lines : MOST_LINES);
    for (; count > 0; count -= ROWS_AT_ONCE, rows += ROWS_AT_ONCE, values += ROWS_AT_ONCE) {
        int64_t some = count < ROWS_AT_ONCE ? count : ROWS_AT_ONCE, j = 0;
        for (int64_t i = 0; i < some; i++) {
            factors[i] = weights[rows[i]] * values[i];
            squares += factors[i] * values[i];
            cubes += factors[i] * values[i] * values[i];
        }
        for (; j + MOST_LINES * PADDING <= lead; j += MOST_LINES * PADDING)
            sum_lines(MOST_LINES, some, count, rows, factors, matrix + j, lead, out + j);
        UNROLL for (int rest = 1; rest < MOST_LINES; rest++)
            if (j + rest * PADDING == lead)
                sum_lines(rest, some, count, rows, factors, matrix + j, lead, out + j);
    }
    powers[0] = squares;
    powers[1] = cubes;
}

/* LANES rows of sums, each a cache line long. */
INLINE void square_block(int64_t count, const double *const *rows, int64_t column, const double *left,
                         int64_t spacing, double *out, int64_t lead) {
    vec sums[LANES][LINE_VECTORS];
    UNROLL for (int r = 0; r < LANES; r++)
        UNROLL for (int v = 0; v < LINE_VECTORS; v++) sums[r][v] = splat(0);
    for (int64_t i = 0; i < count; i++) {
        vec line[LINE_VECTORS];
        UNROLL for (int v = 0; v < LINE_VECTORS; v++) line[v] = load(rows[i] + column + v * LANES);
        UNROLL for (int r = 0; r < LANES; r++)
            UNROLL for (int v = 0; v < LINE_VECTORS; v++) sums[r][v] += left[i * spacing + r] * line[v];
    }
    UNROLL for (int r = 0; r < LANES; r++)
        UNROLL for (int v = 0; v < LINE_VECTORS; v++) {
            double *to = out + r * lead + column + v * LANES;
            store(to, load(to) + sums[r][v]);
        }
}

/* Add weighted products over the listed rows of a row-major matrix. Row j of `out`, for j < width, gets those
 * of column j with itself and all later ones; the row after the padded width gets the squares of the columns
 * from `width` on. `spare` has room for ROWS_AT_ONCE rows of the padded width. Inlined, it runs out of
 * registers. */
static __attribute__((noinline)) void simd_square_rows(
    int64_t count, const int64_t *rows, const double *weights, const double *matrix, int64_t width,
    int64_t lead, double *spare, double *out) {
    const int64_t spacing = (width + PADDING - 1) & -PADDING;
    const double *row[ROWS_AT_ONCE];
    const int64_t lines = lead < spacing + MOST_LINES * PADDING ? lead / PADDING : spacing / PADDING;
    double weight[ROWS_AT_ONCE], *squares = out + spacing * lead;
    int64_t fetched = 0;
    for (; count > 0; count -= ROWS_AT_ONCE, rows += ROWS_AT_ONCE, fetched -= ROWS_AT_ONCE) {
        int64_t some = count < ROWS_AT_ONCE ? count : ROWS_AT_ONCE;
        for (int64_t i = 0; i < some; i++) {
            for (; fetched < count && fetched < i + ROWS_AHEAD; fetched++)
                fetch_row(matrix + rows[fetched] * lead, lines);
            row[i] = matrix + rows[i] * lead;
            weight[i] = weights[rows[i]];
            EACH_VECTOR(j, spacing) store(spare + i * spacing + j, weight[i] * load(row[i] + j));
        }
        for (int64_t column = 0; column < lead; column += PADDING) {
            for (int64_t j = 0; j < width && j < column + PADDING; j += LANES) {
                square_block(some, row, column, spare + j, spacing, out + j * lead, lead);
                /* The next rows arrive, a few after each block, while these are multiplied. */
                for (int i = 0; i < LANES && fetched < count && fetched < 2 * ROWS_AT_ONCE; i++, fetched++) {
                    fetch_row(matrix + rows[fetched] * lead, lines);
                    __builtin_prefetch(weights + rows[fetched]);
                }
            }
            if (column + PADDING <= width) continue;
            vec sums[LINE_VECTORS] = {{0}};
            for (int64_t i = 0; i < some; i++)
                UNROLL for (int v = 0; v < LINE_VECTORS; v++) {
                    vec value = load(row[i] + column + v * LANES);
                    sums[v] += weight[i] * value * value;
                }
            UNROLL for (int v = 0; v < LINE_VECTORS; v++)
                store(squares + column + v * LANES, load(squares + column + v * LANES) + sums[v]);
        }
    }
}

#endif
