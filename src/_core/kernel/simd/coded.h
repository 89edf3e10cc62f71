/* Products with the coded groups of a tile. In each of n padded rows a group has one entry: the column that it
 * is in, and its value. In any row the groups' columns ascend.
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
    const int *columns;          /* each group's, `spacing` apart */
    const double *const *values; /* each group's */
    const double *ones;          /* values that need not be read */
    int64_t upcoming_count;
    const double *const *upcoming; /* the next tile's numbers, which the loops that scatter fetch as they go */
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

#define PLACE_AS(type)                                                   \
    for (int64_t i = 0; i < n; i++) {                                    \
        uint32_t place = (uint32_t)((const type *)codes)[i] - 1;         \
        columns[i] = (int)(place < count ? first + place : spare);       \
    }

/* As `simd_decode`, but a row without a column, or with a bad code, gets the place `spare`. */
static inline void simd_place_codes(int64_t n, const char *restrict codes, int kind, uint32_t first,
                                    uint32_t count, uint32_t spare, int *restrict columns) {
    if (kind == KIND_UINT8) PLACE_AS(uint8_t)
    else if (kind == KIND_INT16) PLACE_AS(int16_t)
    else PLACE_AS(int32_t)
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

/* Copies some groups' pointers to where no store can change them. Returns whether all their values are 1. */
INLINE int take_values(const int size, int64_t first, CodedTile tile, const double **values) {
    int are_ones = 1;
    UNROLL for (int g = 0; g < size; g++) {
        values[g] = tile.values[first + g];
        are_ones &= values[g] == tile.ones;
    }
    return are_ones;
}

INLINE void fetch_upcoming(CodedTile tile, int64_t first, int64_t i) {
    if (first == 0)
        for (int64_t j = 0; j < tile.upcoming_count; j++) __builtin_prefetch(tile.upcoming[j] + i, 0, 2);
}

INLINE void pick_and_add(const int size, const int are_ones, int64_t n, const int *columns, int64_t spacing,
                         const double **values, const double *restrict coef, double *restrict out) {
    for (int64_t i = 0; i < n; i += 2) {
        typedef double pair __attribute__((vector_size(16)));
        pair sum, value;
        memcpy(&sum, out + i, sizeof sum);
        UNROLL for (int g = 0; g < size; g++) {
            pair picked = {coef[columns[g * spacing + i]], coef[columns[g * spacing + i + 1]]};
            memcpy(&value, values[g] + i, sizeof value);
            sum += are_ones ? picked : picked * value;
        }
        memcpy(out + i, &sum, sizeof sum);
    }
}

INLINE void coded_predictor_block(const int size, int64_t first, int64_t n, CodedTile tile,
                                  const double *coef, double *out) {
    const int *columns = tile.columns + first * tile.spacing;
    const double *values[GROUPS_AT_ONCE];
    if (take_values(size, first, tile, values))
        pick_and_add(size, 1, n, columns, tile.spacing, values, coef, out);
    else pick_and_add(size, 0, n, columns, tile.spacing, values, coef, out);
}

/* out += X coef */
INLINE void simd_coded_predictor(int64_t n, CodedTile tile, const double *coef, double *out) {
    EACH_BLOCK(tile.count, coded_predictor_block, n, tile, coef, out)
}

INLINE void scatter(const int size, const int are_ones, int64_t first, int64_t n, CodedTile tile,
                    const double **values, const double *restrict by, double *restrict out) {
    const int *columns = tile.columns + first * tile.spacing;
    for (int64_t line = 0; line < n; line += PADDING) {
        fetch_upcoming(tile, first, line);
        _Pragma("GCC unroll 1") for (int64_t i = line; i < line + PADDING; i++) {
            double factor = by[i];
            UNROLL for (int g = 0; g < size; g++)
                out[columns[g * tile.spacing + i]] += are_ones ? factor : factor * values[g][i];
        }
    }
}

INLINE void coded_score_block(const int size, int64_t first, int64_t n, CodedTile tile, const double *by,
                              double *out) {
    const double *values[GROUPS_AT_ONCE];
    if (take_values(size, first, tile, values)) scatter(size, 1, first, n, tile, values, by, out);
    else scatter(size, 0, first, n, tile, values, by, out);
}

/* out += X' by */
INLINE void simd_coded_score(int64_t n, CodedTile tile, const double *by, double *out) {
    EACH_BLOCK(tile.count, coded_score_block, n, tile, by, out)
}

INLINE void pairs_block(const int size, int64_t first, int64_t n, CodedTile tile, int64_t later,
                        const double *restrict weights, double *restrict out, int64_t lead) {
    const int *columns = tile.columns + first * tile.spacing, *lines = tile.columns + later * tile.spacing;
    const double *values[GROUPS_AT_ONCE], *own = tile.values[later];
    take_values(size, first, tile, values);
    for (int64_t i = 0; i < n; i++) {
        double *line = out + lines[i] * lead, weighted = weights[i] * own[i];
        UNROLL for (int g = 0; g < size; g++) line[columns[g * tile.spacing + i]] += weighted * values[g][i];
    }
}

/* All the pairs among the first groups, which share their loads. */
INLINE void first_pairs(const int size, int64_t n, CodedTile tile, const double *restrict weights,
                        double *restrict out, int64_t lead) {
    const double *values[GROUPS_AT_ONCE];
    take_values(size, 0, tile, values);
    for (int64_t i = 0; i < n; i++) {
        int64_t column[GROUPS_AT_ONCE];
        double value[GROUPS_AT_ONCE];
        UNROLL for (int g = 0; g < size; g++) column[g] = tile.columns[g * tile.spacing + i];
        UNROLL for (int g = 0; g < size; g++) value[g] = values[g][i];
        UNROLL for (int later = 1; later < size; later++) {
            double *line = out + column[later] * lead, weighted = weights[i] * value[later];
            UNROLL for (int g = 0; g < later; g++) line[column[g]] += weighted * value[g];
        }
    }
}

/* Add the part of X'WX that belongs to two different groups to the lower triangle of row-major `out`. */
INLINE void simd_coded_pairs(int64_t n, CodedTile tile, const double *weights, double *out, int64_t lead) {
    if (tile.count == 2) first_pairs(2, n, tile, weights, out, lead);
    if (tile.count == 3) first_pairs(3, n, tile, weights, out, lead);
    if (tile.count == 4) first_pairs(4, n, tile, weights, out, lead);
    if (tile.count >= GROUPS_AT_ONCE) first_pairs(GROUPS_AT_ONCE, n, tile, weights, out, lead);
    for (int64_t later = GROUPS_AT_ONCE; later < tile.count; later++)
        EACH_BLOCK(later, pairs_block, n, tile, later, weights, out, lead)
}

/* Turn PADDING columns, each times its own column of factors, into n rows. */
static inline void simd_as_rows(int64_t n, const double *const *columns, const double *const *factors,
                                double *restrict rows) {
    for (int64_t j = 0; j < PADDING; j += 4) {
        const double *column[4], *factor[4];
        UNROLL for (int c = 0; c < 4; c++) column[c] = columns[j + c], factor[c] = factors[j + c];
#if LANES >= 4
        for (int64_t i = 0; i < n; i += 4) {
            __m256d x[4];
            UNROLL for (int c = 0; c < 4; c++)
                x[c] = _mm256_loadu_pd(column[c] + i) * _mm256_loadu_pd(factor[c] + i);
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
            UNROLL for (int c = 0; c < 4; c++) rows[i * PADDING + j + c] = column[c][i] * factor[c][i];
#endif
    }
}

INLINE void level_sums_block(const int size, int64_t first, int64_t n, CodedTile tile, const int squares,
                             const double *restrict rows, double *restrict out) {
    const int *columns = tile.columns + first * tile.spacing;
    const double *values[GROUPS_AT_ONCE];
    const vec is_first = {1}, is_other = splat(1) - is_first;
    take_values(size, first, tile, values);
    for (int64_t i = 0; i < n; i++) {
        vec row[PADDING / LANES];
        if (squares && i % PADDING == 0) fetch_upcoming(tile, first, i);
        UNROLL for (int v = 0; v < PADDING / LANES; v++) row[v] = load(rows + i * PADDING + v * LANES);
        vec weight = row[0] * is_first;
        if (squares) row[0] *= is_other;
        UNROLL for (int g = 0; g < size; g++) {
            double *sums = out + (int64_t)columns[g * tile.spacing + i] * PADDING;
            vec value = splat(values[g][i]);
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
