/* Products with the coded groups of a tile. In each of n padded rows a group has one entry: the column that it
 * is in, and its value. Groups lie `spacing` apart in both arrays, and in any row their columns ascend.
 *
 * A sum into one place waits for the last one, and sorted rows give long runs of one level. So the loops take
 * several groups at once, whose waits overlap.
 */
#ifndef GLMCORE_CODED_H
#define GLMCORE_CODED_H

#include "design/kinds.h"
#include "vector.h"

#define GROUPS_AT_ONCE 5

typedef struct {
    int64_t count, spacing;
    const int *columns;
    const double *values;
} CodedTile;

/* Calls `block(size, first group, ...)` for even shares of the groups, with a size that is a constant. */
#define EACH_BLOCK(count, block, ...)                                         \
    for (int64_t first = 0, size; first < (count); first += size) {           \
        int64_t left = (count) - first;                                       \
        size = left <= GROUPS_AT_ONCE ? left : left < 8 ? 3 : 4;              \
        switch (size) {                                                       \
        case 1: block(1, first, __VA_ARGS__); break;                          \
        case 2: block(2, first, __VA_ARGS__); break;                          \
        case 3: block(3, first, __VA_ARGS__); break;                          \
        case 4: block(4, first, __VA_ARGS__); break;                          \
        default: block(GROUPS_AT_ONCE, first, __VA_ARGS__);                   \
        }                                                                     \
    }

#define DECODE_AS(type)                                         \
    for (int64_t i = 0; i < n; i++) {                           \
        uint32_t code = (uint32_t)((const type *)codes)[i];     \
        largest = code > largest ? code : largest;              \
        columns[i] = (int)(first + code - (code != 0));         \
        present[i] = (double)(int)(code != 0);                  \
    }

/* Code c is column first + c - 1. Code 0 has none, and gets `first` with 0 for `present`, so that no product
 * needs a branch. Returns the largest code, among which a negative one is huge. */
static inline uint32_t simd_decode(int64_t n, const char *restrict codes, int kind, uint32_t first,
                                   int *restrict columns, double *restrict present) {
    uint32_t largest = 0;
    if (kind == KIND_UINT8) DECODE_AS(uint8_t)
    else if (kind == KIND_INT16) DECODE_AS(int16_t)
    else DECODE_AS(int32_t)
    return largest;
}

/* Whether every one of the values has the same bits as `wanted`. */
static inline int simd_all_are(int64_t n, const double *values, double wanted) {
    uint64_t word, pattern, differences = 0;
    memcpy(&pattern, &wanted, sizeof pattern);
    for (int64_t i = 0; i < n; i++) {
        memcpy(&word, values + i, sizeof word);
        differences |= word ^ pattern;
    }
    return differences == 0;
}

INLINE void coded_predictor_block(const int size, int64_t first, int64_t n, CodedTile tile,
                                  const double *restrict coef, double *restrict out) {
    const int *columns = tile.columns + first * tile.spacing;
    const double *values = tile.values + first * tile.spacing;
    EACH_VECTOR(i, n) {
        vec sum = load(out + i);
        UNROLL for (int g = 0; g < size; g++) {
            vec picked;
            UNROLL for (int lane = 0; lane < LANES; lane++)
                picked[lane] = coef[columns[g * tile.spacing + i + lane]];
            sum += picked * load(values + g * tile.spacing + i);
        }
        store(out + i, sum);
    }
}

/* out += X coef */
INLINE void simd_coded_predictor(int64_t n, CodedTile tile, const double *coef, double *out) {
    EACH_BLOCK(tile.count, coded_predictor_block, n, tile, coef, out)
}

INLINE void coded_score_block(const int size, int64_t first, int64_t n, CodedTile tile,
                              const double *restrict by, double *restrict out) {
    const int *columns = tile.columns + first * tile.spacing;
    const double *values = tile.values + first * tile.spacing;
    for (int64_t i = 0; i < n; i++) {
        double factor = by[i];
        UNROLL for (int g = 0; g < size; g++)
            out[columns[g * tile.spacing + i]] += factor * values[g * tile.spacing + i];
    }
}

/* out += X' by */
INLINE void simd_coded_score(int64_t n, CodedTile tile, const double *by, double *out) {
    EACH_BLOCK(tile.count, coded_score_block, n, tile, by, out)
}

INLINE void pairs_block(const int size, int64_t first, int64_t n, CodedTile tile, int64_t later,
                        const double *restrict weights, double *restrict out, int64_t lead) {
    const int *columns = tile.columns + first * tile.spacing, *lines = tile.columns + later * tile.spacing;
    const double *values = tile.values + first * tile.spacing, *own = tile.values + later * tile.spacing;
    for (int64_t i = 0; i < n; i++) {
        double *line = out + lines[i] * lead, weighted = weights[i] * own[i];
        UNROLL for (int g = 0; g < size; g++)
            line[columns[g * tile.spacing + i]] += weighted * values[g * tile.spacing + i];
    }
}

/* Add the part of X'WX that belongs to two different groups to the lower triangle of row-major `out`. */
INLINE void simd_coded_pairs(int64_t n, CodedTile tile, const double *weights, double *out, int64_t lead) {
    for (int64_t later = 1; later < tile.count; later++)
        EACH_BLOCK(later, pairs_block, n, tile, later, weights, out, lead)
}

/* Turn `count` columns, `spacing` apart, into n rows of PADDING values. The other values are 0. */
static inline void simd_as_rows(int64_t n, int64_t count, const double *restrict columns, int64_t spacing,
                                double *restrict rows) {
    for (int64_t j = 0; j < PADDING; j += 4) {
#if LANES >= 4
        for (int64_t i = 0; i < n; i += 4) {
            __m256d x[4];
            UNROLL for (int c = 0; c < 4; c++)
                x[c] = j + c < count ? _mm256_loadu_pd(columns + (j + c) * spacing + i) : _mm256_setzero_pd();
            __m256d a = _mm256_unpacklo_pd(x[0], x[1]), b = _mm256_unpackhi_pd(x[0], x[1]);
            __m256d c = _mm256_unpacklo_pd(x[2], x[3]), d = _mm256_unpackhi_pd(x[2], x[3]);
            double *to = rows + i * PADDING + j;
            _mm256_storeu_pd(to, _mm256_permute2f128_pd(a, c, 0x20));
            _mm256_storeu_pd(to + PADDING, _mm256_permute2f128_pd(b, d, 0x20));
            _mm256_storeu_pd(to + 2 * PADDING, _mm256_permute2f128_pd(a, c, 0x31));
            _mm256_storeu_pd(to + 3 * PADDING, _mm256_permute2f128_pd(b, d, 0x31));
        }
#else
        for (int64_t i = 0; i < n; i++)
            UNROLL for (int c = 0; c < 4; c++)
                rows[i * PADDING + j + c] = j + c < count ? columns[(j + c) * spacing + i] : 0;
#endif
    }
}

INLINE void level_sums_block(const int size, int64_t first, int64_t n, CodedTile tile, const int squares,
                             const double *restrict rows, double *restrict out) {
    const int *columns = tile.columns + first * tile.spacing;
    const double *values = tile.values + first * tile.spacing;
    const vec is_first = {1}, is_other = splat(1) - is_first;
    for (int64_t i = 0; i < n; i++) {
        vec row[PADDING / LANES];
        UNROLL for (int v = 0; v < PADDING / LANES; v++) row[v] = load(rows + i * PADDING + v * LANES);
        vec weight = row[0] * is_first;
        if (squares) row[0] *= is_other;
        UNROLL for (int g = 0; g < size; g++) {
            double *sums = out + (int64_t)columns[g * tile.spacing + i] * PADDING;
            vec value = splat(values[g * tile.spacing + i]);
            UNROLL for (int v = 0; v < PADDING / LANES; v++) {
                vec term = squares && v == 0 ? row[0] + value * weight : row[v];
                store(sums + v * LANES, load(sums + v * LANES) + value * term);
            }
        }
    }
}

/* `out` has PADDING sums for each column, to which each entry adds its value times its row of `rows`. With
 * `squares`, the first of them takes the value's square. */
INLINE void simd_level_sums(int64_t n, CodedTile tile, int squares, const double *rows, double *out) {
    if (squares) {
        EACH_BLOCK(tile.count, level_sums_block, n, tile, 1, rows, out)
    } else {
        EACH_BLOCK(tile.count, level_sums_block, n, tile, 0, rows, out)
    }
}

#endif
