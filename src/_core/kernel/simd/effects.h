/* The loops over the rows and the cells of absorbed effects.
 *
 * A table has four numbers for each level, so that one load or store serves four columns.
 */
#ifndef GLMCORE_EFFECTS_H
#define GLMCORE_EFFECTS_H

#include "kernel/effect_limits.h"
#include "vector.h"

typedef double quad __attribute__((vector_size(32), may_alias));

/* Call `body` with a count that is a constant if it is small, so that the loops over the effects unroll. */
#define WITH_COUNT(count, body, ...)            \
    switch (count) {                            \
    case 1: body(1, __VA_ARGS__); break;        \
    case 2: body(2, __VA_ARGS__); break;        \
    case 3: body(3, __VA_ARGS__); break;        \
    default: body(count, __VA_ARGS__);          \
    }

static void simd_add_effect(int64_t n, const int32_t *codes, const double *values, double *restrict out) {
    for (int64_t i = 0; i < n; i++) out[i] += values[codes[i]];
}

static void simd_add_to_cells(int64_t n, const int32_t *cells, const double *values, double *restrict out) {
    for (int64_t i = 0; i < n; i++) out[cells[i]] += values[i];
}

/* The tables of more levels than this outgrow the nearer caches, so their entries are fetched some rows
 * ahead. Only the largest effect's are. */
enum { CACHED_LEVELS = 8192, LEVELS_AHEAD = 32 };

INLINE void fetch_level(const quad *projection, const quad *sums, int32_t level) {
    if (projection) __builtin_prefetch(projection + level);
    __builtin_prefetch(sums + level, 1);
}

/* Four columns of a tile. What a row adds to its levels is column * weight * by_weight + score * by_score. */
typedef struct {
    const double *source[4];
    double *projected[4];
    double by_weight[4], by_score[4];
} QuadColumns;

INLINE void absorb(const int count, int64_t n, const int32_t *const *all_codes, int64_t row,
                   const int64_t *all_first, const QuadColumns *shared, const double *weights,
                   const double *score, const quad *projection, quad *sums) {
    /* Local copies cannot be changed by the stores below. */
    const QuadColumns columns = *shared;
    const int32_t *codes[MOST_EFFECTS];
    int64_t first[MOST_EFFECTS];
    quad by_weight, by_score;
    for (int k = 0; k < count; k++) codes[k] = all_codes[k] + row, first[k] = all_first[k];
    memcpy(&by_weight, columns.by_weight, sizeof(quad));
    memcpy(&by_score, columns.by_score, sizeof(quad));
    const int64_t fetched = all_first[1] > CACHED_LEVELS ? n : 0;
    for (int64_t i = 0; i < LEVELS_AHEAD && i < fetched; i++) fetch_level(projection, sums, codes[0][i]);
    for (int64_t i = 0; i < n; i++) {
        int64_t levels[MOST_EFFECTS];
        if (i + LEVELS_AHEAD < fetched) fetch_level(projection, sums, codes[0][i + LEVELS_AHEAD]);
        quad x = {columns.source[0][i], columns.source[1][i], columns.source[2][i], columns.source[3][i]};
        for (int k = 0; k < count; k++) {
            levels[k] = first[k] + codes[k][i];
            if (projection) x -= projection[levels[k]];
        }
        if (projection) UNROLL for (int j = 0; j < 4; j++) columns.projected[j][i] = x[j];
        x = x * (weights[i] * by_weight) + score[i] * by_score;
        for (int k = 0; k < count; k++) sums[levels[k]] += x;
    }
}

/* `projection` is null for a table that has no slope's lane. */
static void simd_absorb(int count, int64_t n, const int32_t *const *codes, int64_t row, const int64_t *first,
                        const QuadColumns *columns, const double *weights, const double *score,
                        const double *projection, double *sums) {
    if (projection) {
        WITH_COUNT(count, absorb, n, codes, row, first, columns, weights, score, (const quad *)projection,
                   (quad *)sums)
    } else {
        WITH_COUNT(count, absorb, n, codes, row, first, columns, weights, score, NULL, (quad *)sums)
    }
}

/* In the three functions below, a group is a level of the largest effect, and holds the cells from its start
 * to the next one's. Each cell has `count` codes, for its levels of the other effects. */

#define ADD_LEVELS(total, table, cell)                                    \
    quad total = table[codes[(cell) * count]];                            \
    for (int k = 1; k < count; k++) total += table[codes[(cell) * count + k]]

INLINE void take_groups(const int count, int64_t groups, const int32_t *starts, const int32_t *codes,
                        const double *weights, const quad *values, quad *out) {
    for (int64_t group = 0; group < groups; group++) {
        const quad value = values[group];
        for (int64_t cell = starts[group], end = starts[group + 1]; cell < end; cell++) {
            const quad part = weights[cell] * value;
            for (int k = 0; k < count; k++) out[codes[cell * count + k]] -= part;
        }
    }
}

/* Take the groups' values, times the weights, from the sums of the other effects' levels. */
static void simd_take_groups(int count, int64_t groups, const int32_t *starts, const int32_t *codes,
                             const double *weights, const double *values, double *out) {
    WITH_COUNT(count, take_groups, groups, starts, codes, weights, (const quad *)values, (quad *)out)
}

INLINE void schur_product(const int count, int64_t listed, const int32_t *groups, const int32_t *starts,
                          const int32_t *codes, const double *weights, const double *reciprocals,
                          const quad *values, quad *out) {
    for (int64_t index = 0; index < listed; index++) {
        const int64_t group = groups[index], start = starts[group], end = starts[group + 1];
        quad mean = {0};
        for (int64_t cell = start; cell < end; cell++) {
            ADD_LEVELS(value, values, cell);
            mean += weights[cell] * value;
        }
        mean *= reciprocals[group];
        for (int64_t cell = start; cell < end; cell++) {
            ADD_LEVELS(value, values, cell);
            value = weights[cell] * (value - mean);
            for (int k = 0; k < count; k++) out[codes[cell * count + k]] += value;
        }
    }
}

/* Add to each level the weighted sum of its cells' values, centred within the listed groups. */
static void simd_schur_product(int count, int64_t listed, const int32_t *groups, const int32_t *starts,
                               const int32_t *codes, const double *weights, const double *reciprocals,
                               const double *values, double *out) {
    WITH_COUNT(count, schur_product, listed, groups, starts, codes, weights, reciprocals,
               (const quad *)values, (quad *)out)
}

INLINE void centre_groups(const int count, int64_t groups, const int32_t *starts, const int32_t *codes,
                          const double *weights, const double *reciprocals, const quad *values, int lane,
                          quad *out, double *farthest) {
    double most = 0;
    for (int64_t group = 0; group < groups; group++) {
        double low = INFINITY, high = -INFINITY;
        quad mean = {0};
        for (int64_t cell = starts[group], end = starts[group + 1]; cell < end; cell++) {
            if (weights[cell] == 0) continue;
            ADD_LEVELS(value, values, cell);
            mean += weights[cell] * value;
            double own = 0;
            for (int k = 0; k < count; k++) own += ((const double *)(values + codes[cell * count + k]))[lane];
            low = own < low ? own : low;
            high = own > high ? own : high;
        }
        out[group] = mean * -reciprocals[group];
        high += ((const double *)(out + group))[lane];
        low += ((const double *)(out + group))[lane];
        most = high > most ? high : most;
        most = -low > most ? -low : most;
    }
    *farthest = most;
}

/* Give each group the value that centres its cells. Returns the largest centred value in one lane. */
static double simd_centre_groups(int count, int64_t groups, const int32_t *starts, const int32_t *codes,
                                 const double *weights, const double *reciprocals, const double *values,
                                 int lane, double *out) {
    double farthest;
    WITH_COUNT(count, centre_groups, groups, starts, codes, weights, reciprocals, (const quad *)values, lane,
               (quad *)out, &farthest)
    return farthest;
}

#endif
