/* X'WX of a tile in single precision, which is nearly twice as fast for a wide one. It has about seven
 * digits, and so only steers. The score beside it, and the sums over tiles, keep all their digits.
 */
#ifndef GLMCORE_ROUGH_GRAM_H
#define GLMCORE_ROUGH_GRAM_H

#include "products.h"

#define SINGLE_LANES (2 * LANES)
/* Between columns: a tile's 256 rows and a cache line, so that neighbours fall in different cache sets. */
#define SINGLE_SPACING 272
/* Weights within this factor of 1 leave the sums clear of overflow, and of subnormal numbers, which have few
 * digits and are very slow on some processors. */
#define WIDEST_SINGLE_WEIGHT 1e15

typedef float singles __attribute__((vector_size(4 * SINGLE_LANES)));

INLINE singles load_singles(const float *from) {
    singles value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store_rounded(float *to, vec value) {
    floats rounded = __builtin_convertvector(value, floats);
    memcpy(to, &rounded, sizeof rounded);
}

/* As `add_totals`. */
INLINE void add_single_totals(const int count, const singles *x, double *out) {
    floats halves[4][2];
    UNROLL for (int v = 0; v < 4; v++) memcpy(halves[v], x + (v < count ? v : 0), sizeof(singles));
#if LANES >= 4
    __m256 part[4];
    UNROLL for (int v = 0; v < 4; v++) {
#if LANES == 8
        part[v] = halves[v][0] + halves[v][1];
#else
        part[v] = x[v < count ? v : 0];
#endif
    }
    __m256 first = _mm256_unpacklo_ps(part[0], part[1]) + _mm256_unpackhi_ps(part[0], part[1]);
    __m256 second = _mm256_unpacklo_ps(part[2], part[3]) + _mm256_unpackhi_ps(part[2], part[3]);
    __m256 both = _mm256_shuffle_ps(first, second, 0x44) + _mm256_shuffle_ps(first, second, 0xee);
    add_first(count, _mm256_cvtps_pd(_mm256_castps256_ps128(both) + _mm256_extractf128_ps(both, 1)), out);
#else
    UNROLL for (int v = 0; v < count; v++)
        out[v] += total(__builtin_convertvector(halves[v][0] + halves[v][1], vec));
#endif
}

/* Round some columns, with and without the weights, and add their share of the score. */
INLINE void round_columns(const int count, int64_t n, const double *const *columns, const double *weights,
                          const double *values, double *score, float *plain, float *weighted) {
    vec scores[GRAM_ROWS] = {{0}};
    const double *column[GRAM_ROWS];
    UNROLL for (int c = 0; c < count; c++) column[c] = columns[c];
    EACH_VECTOR(i, n) {
        vec weight = load(weights + i), value = load(values + i);
        UNROLL for (int c = 0; c < count; c++) {
            vec x = load(column[c] + i);
            scores[c] += x * value;
            store_rounded(plain + c * SINGLE_SPACING + i, x);
            store_rounded(weighted + c * SINGLE_SPACING + i, x * weight);
        }
    }
    if (n % SINGLE_LANES)
        UNROLL for (int c = 0; c < count; c++) {
            store_rounded(plain + c * SINGLE_SPACING + n, splat(0));
            store_rounded(weighted + c * SINGLE_SPACING + n, splat(0));
        }
    add_totals(count, scores, score);
}

INLINE void single_block(const int rows, const int count, int64_t n, const float *left, const float *right,
                         double *out, int64_t lead, Lookahead *ahead) {
    singles sums[GRAM_ROWS][4] = {{{0}}};
    for (int64_t i = 0; i < n; i += SINGLE_LANES) {
        singles factors[GRAM_ROWS];
        UNROLL for (int r = 0; r < rows; r++) factors[r] = load_singles(left + r * SINGLE_SPACING + i);
        UNROLL for (int c = 0; c < count; c++) {
            singles value = load_singles(right + c * SINGLE_SPACING + i);
            KEEP_IN_REGISTER(value);
            UNROLL for (int r = 0; r < rows; r++) sums[r][c] += factors[r] * value;
        }
    }
    fetch_ahead(ahead, 8);
    UNROLL for (int r = 0; r < rows; r++) add_single_totals(count, sums[r], out + r * lead);
}

/* Some rows of the matrix, from row j on, as far as the end of their block on the diagonal. */
INLINE void single_rows(const int rows, int64_t j, int64_t n, const double *const *columns,
                        const double *weights, const double *values, double *score, double *out,
                        int64_t lead, float *spare, Lookahead *ahead) {
    float *right = spare + GRAM_ROWS * SINGLE_SPACING;
    int64_t left_over = j + rows;
    round_columns(rows, n, columns + j, weights, values, score + j, right + j * SINGLE_SPACING, spare);
    for (out += j * lead; left_over >= 4; left_over -= 4, right += 4 * SINGLE_SPACING, out += 4)
        single_block(rows, 4, n, spare, right, out, lead, ahead);
    if (left_over == 3) single_block(rows, 3, n, spare, right, out, lead, ahead);
    if (left_over == 2) single_block(rows, 2, n, spare, right, out, lead, ahead);
    if (left_over == 1) single_block(rows, 1, n, spare, right, out, lead, ahead);
}

static inline int simd_suit_singles(int64_t n, const double *weights) {
    bits suit = ~(bits){0};
    EACH_VECTOR(i, n) {
        vec size = magnitude(load(weights + i));
        suit &= (bits)(size < WIDEST_SINGLE_WEIGHT);
        suit &= (bits)(size > 1 / WIDEST_SINGLE_WEIGHT) | (bits)(size == 0);
    }
    return !any_bit(~suit);
}

/* As `simd_gram`, but it also adds to a few entries just above the diagonal. n is at most 256, and `spare`
 * holds width + GRAM_ROWS columns of SINGLE_SPACING floats. */
static inline void simd_rough_gram(int64_t n, int64_t width, const double *const *columns,
                                   const double *weights, const double *values, double *score, double *out,
                                   int64_t lead, float *spare, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int64_t j = 0;
    for (; j < width % GRAM_ROWS; j++)
        single_rows(1, j, n, columns, weights, values, score, out, lead, spare, &ahead);
    for (; j < width; j += GRAM_ROWS)
        single_rows(GRAM_ROWS, j, n, columns, weights, values, score, out, lead, spare, &ahead);
    *lookahead = ahead;
}

#endif
