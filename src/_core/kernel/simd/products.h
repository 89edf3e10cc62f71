/* Sums and products over a tile: n padded rows, with one pointer for each column. */
#ifndef GLMCORE_PRODUCTS_H
#define GLMCORE_PRODUCTS_H

#include "vector.h"

/* A block of X'WX lives in registers: 12 of x86's 16, or 16 of 32. */
#if LANES == 8 || defined(__aarch64__)
#define GRAM_ROWS 4
#else
#define GRAM_ROWS 3
#endif

/* The next tile's memory, fetched a little at a time so that the wait hides behind arithmetic.
 * After the stretch that ends at `end` come `remaining` more of `length` bytes, each `stride` further on. */
typedef struct {
    const char *next, *end;
    int64_t length, stride, remaining;
} Lookahead;

INLINE void begin_stretch(Lookahead *ahead) {
    ahead->remaining--;
    ahead->end += ahead->stride;
    ahead->next = ahead->end - ahead->length;
}

INLINE int has_more_ahead(Lookahead *ahead) {
    if (ahead->next >= ahead->end && ahead->remaining > 0) begin_stretch(ahead);
    return ahead->next < ahead->end;
}

INLINE void fetch_ahead(Lookahead *ahead, const int lines) {
    if (ahead->next < ahead->end) {
        UNROLL for (int line = 0; line < lines; line++) __builtin_prefetch(ahead->next + 64 * line, 0, 2);
        ahead->next += 64 * lines;
    } else if (__builtin_expect(ahead->remaining > 0, 0)) {
        begin_stretch(ahead);
    }
}

static inline double simd_sum(int64_t n, const double *x) {
    vec sums[PADDING / LANES] = {{0}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++) sums[v] += load(x + i + v * LANES);
    UNROLL for (int v = 1; v < PADDING / LANES; v++) sums[0] += sums[v];
    return total(sums[0]);
}

static inline double simd_dot(int64_t n, const double *x, const double *y) {
    vec sums[PADDING / LANES] = {{0}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++)
            sums[v] += load(x + i + v * LANES) * load(y + i + v * LANES);
    UNROLL for (int v = 1; v < PADDING / LANES; v++) sums[0] += sums[v];
    return total(sums[0]);
}

/* Widen [low, high] to hold x. Returns whether every value is finite. */
static inline int simd_extent(int64_t n, const double *x, double *low, double *high) {
    vec least = splat(*low), most = splat(*high);
    bits poison = {0};
    for (int64_t i = 0; i < n; i += PADDING) {
        vec below = load(x + i), above = below;
        poison |= (bits)(below - below);
        UNROLL for (int v = LANES; v < PADDING; v += LANES) {
            vec value = load(x + i + v);
            below = smaller(below, value);
            above = larger(above, value);
            poison |= (bits)(value - value);
        }
        least = smaller(below, least);
        most = larger(above, most);
    }
    uint64_t any = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) {
        *low = least[lane] < *low ? least[lane] : *low;
        *high = most[lane] > *high ? most[lane] : *high;
        any |= poison[lane];
    }
    return !any;
}

/* Fletcher's sums on eight lanes, so that a moved value shows and every kernel agrees. */
typedef struct {
    bits plain[PADDING / LANES], running[PADDING / LANES];
} Fletcher;

INLINE void add_word(Fletcher *sums, int v, bits word) {
    sums->plain[v] += word ^ (word >> 31); /* or two changed signs would cancel */
    sums->running[v] += sums->plain[v];
}

INLINE uint64_t mix_sums(const Fletcher *sums, uint64_t state) {
    uint64_t mixed = 0;
    UNROLL for (int lane = 0; lane < PADDING; lane++) {
        uint64_t both = sums->plain[lane / LANES][lane % LANES] * 0xff51afd7ed558ccd;
        both += sums->running[lane / LANES][lane % LANES];
        mixed += (both ^ (both >> 29)) * (0xc4ceb9fe1a85ec53 + 0x3c6ef372fe94f82a * (uint64_t)lane);
    }
    state = (state ^ (state >> 32) ^ mixed) * 0x9e3779b97f4a7c15;
    return state ^ (state >> 32);
}

static inline uint64_t simd_checksum(int64_t n, const void *words, uint64_t state) {
    Fletcher sums = {{{0}}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++)
            add_word(&sums, v, (bits)load((const double *)words + i + v * LANES));
    return mix_sums(&sums, state);
}

/* The checksum, and in the same reading the largest magnitude. That is NaN if some value is not finite. */
static inline double simd_measure(int64_t n, const double *x, uint64_t *checksum) {
    Fletcher sums = {{{0}}};
    vec largest[PADDING / LANES] = {{0}}, poison[PADDING / LANES] = {{0}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++) {
            vec value = load(x + i + v * LANES);
            KEEP_IN_REGISTER(value);
            add_word(&sums, v, (bits)value);
            largest[v] = larger(largest[v], magnitude(value));
            poison[v] += value * 0.0;
        }
    UNROLL for (int v = 1; v < PADDING / LANES; v++) {
        largest[0] = larger(largest[0], largest[v]);
        poison[0] += poison[v];
    }
    *checksum = mix_sums(&sums, *checksum);
    return total(poison[0]) - least_of(-largest[0]);
}

INLINE void predictor_block(const int vectors, int64_t i, int64_t width, const double *const *columns,
                            const double *coef, const double *start, double *out, Lookahead *ahead) {
    vec sums[8];
    UNROLL for (int v = 0; v < vectors; v++) sums[v] = start ? load(start + i + v * LANES) : splat(0);
    for (int64_t j = 0; j < width; j++) {
        UNROLL for (int v = 0; v < vectors; v++) sums[v] += coef[j] * load(columns[j] + i + v * LANES);
        fetch_ahead(ahead, 1);
    }
    UNROLL for (int v = 0; v < vectors; v++) store(out + i + v * LANES, sums[v]);
}

/* out = start + X coef; start may be null. */
static inline void simd_predictor(int64_t n, int64_t width, const double *const *columns,
                                  const double *coef, const double *start, double *out,
                                  Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int64_t i = 0;
    for (; i + 8 * LANES <= n; i += 8 * LANES)
        predictor_block(8, i, width, columns, coef, start, out, &ahead);
    for (; i < n; i += PADDING) predictor_block(PADDING / LANES, i, width, columns, coef, start, out, &ahead);
    *lookahead = ahead;
}

INLINE void squares_block(const int count, const int vectors, int64_t i, int64_t width,
                          const double *const *columns, const double *const *rows, double *out,
                          Lookahead *ahead) {
    vec sums[3][4];
    UNROLL for (int r = 0; r < count; r++) UNROLL for (int v = 0; v < vectors; v++) sums[r][v] = splat(0);
    for (int64_t j = 0; j < width; j++) {
        vec factors[3];
        UNROLL for (int r = 0; r < count; r++) factors[r] = splat(rows[r][j]);
        UNROLL for (int v = 0; v < vectors; v++) {
            vec value = load(columns[j] + i + v * LANES);
            KEEP_IN_REGISTER(value);
            UNROLL for (int r = 0; r < count; r++) sums[r][v] += factors[r] * value;
        }
    }
    fetch_ahead(ahead, 4);
    UNROLL for (int v = 0; v < vectors; v++) {
        vec squares = load(out + i + v * LANES);
        UNROLL for (int r = 0; r < count; r++) squares += sums[r][v] * sums[r][v];
        store(out + i + v * LANES, squares);
    }
}

INLINE void add_some_squares(const int count, int64_t n, int64_t width, const double *const *columns,
                             const double *const *rows, double *out, Lookahead *ahead) {
    int64_t i = 0;
    for (; i + 4 * LANES <= n; i += 4 * LANES) squares_block(count, 4, i, width, columns, rows, out, ahead);
    for (; i < n; i += PADDING) squares_block(count, PADDING / LANES, i, width, columns, rows, out, ahead);
}

/* Add to `out` the squares of X times each of up to three vectors, which share the loads of X. */
static inline void simd_add_squares(int64_t n, int64_t width, const double *const *columns, int count,
                                    const double *const *rows, double *out, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    if (count == 3) add_some_squares(3, n, width, columns, rows, out, &ahead);
    if (count == 2) add_some_squares(2, n, width, columns, rows, out, &ahead);
    if (count == 1) add_some_squares(1, n, width, columns, rows, out, &ahead);
    *lookahead = ahead;
}

INLINE void cross_step(const int rows, const int count, int64_t i, const double *left, int64_t spacing,
                       const double *const *columns, vec sums[GRAM_ROWS][8]) {
    vec factors[GRAM_ROWS];
    UNROLL for (int r = 0; r < rows; r++) factors[r] = load(left + r * spacing + i);
    UNROLL for (int c = 0; c < count; c++) {
        vec value = load(columns[c] + i);
        KEEP_IN_REGISTER(value);
        UNROLL for (int r = 0; r < rows; r++) sums[r][c] += factors[r] * value;
    }
}

INLINE void cross_block(const int rows, const int count, int64_t n, const double *left, int64_t spacing,
                        const double *const *columns, double *out, int64_t lead, Lookahead *ahead) {
    vec sums[GRAM_ROWS][8];
    int64_t i = 0;
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int c = 0; c < count; c++) sums[r][c] = splat(0);
    /* A line is fetched for every eight rows. Unrolled to match, the loops would run out of registers. */
    while (i < n && has_more_ahead(ahead)) {
        const char *next = ahead->next;
        int64_t left_ahead = (ahead->end - next + 7) / 8, last = left_ahead < n - i ? i + left_ahead : n;
        for (; i < last; i += LANES, next += 8 * LANES) {
            __builtin_prefetch(next, 0, 2);
            cross_step(rows, count, i, left, spacing, columns, sums);
        }
        ahead->next = next;
    }
    for (; i < n; i += LANES) cross_step(rows, count, i, left, spacing, columns, sums);
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int c = 0; c < count; c += 4) add_totals(count - c, sums[r] + c, out + r * lead + c);
}

INLINE void cross(const int rows, int64_t width, int64_t n, const double *left, int64_t spacing,
                  const double *const *columns, double *out, int64_t lead, Lookahead *ahead) {
    int64_t j = 0;
    if (rows == 1)
        for (; j + 8 <= width; j += 8) cross_block(1, 8, n, left, spacing, columns + j, out + j, lead, ahead);
    /* Blocks of one or two columns would wait on their few sums, so the last columns go in threes. */
    int64_t threes = rows > 1 && width >= 3 * (-width & 3) ? -width & 3 : 0;
    for (; j + 4 <= width - 3 * threes; j += 4)
        cross_block(rows, 4, n, left, spacing, columns + j, out + j, lead, ahead);
    for (; j + 3 <= width; j += 3) cross_block(rows, 3, n, left, spacing, columns + j, out + j, lead, ahead);
    if (width - j == 2) cross_block(rows, 2, n, left, spacing, columns + j, out + j, lead, ahead);
    if (width - j == 1) cross_block(rows, 1, n, left, spacing, columns + j, out + j, lead, ahead);
}

/* out += X' values */
static inline void simd_transposed_product(int64_t n, int64_t width, const double *const *columns,
                                           const double *values, double *out, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    cross(1, width, n, values, 0, columns, out, 0, &ahead);
    *lookahead = ahead;
}

#endif
