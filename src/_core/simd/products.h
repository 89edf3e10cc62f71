/* Sums and products over a tile: n padded rows, with one pointer for each column. */
#ifndef GLMCORE_PRODUCTS_H
#define GLMCORE_PRODUCTS_H

#include "vector.h"

/* A block of X'WX lives in registers: 12 of x86's 16, or 16 of 32. */
#define GRAM_COLUMNS 4
#if LANES == 8 || defined(__aarch64__)
#define GRAM_ROWS 4
#else
#define GRAM_ROWS 3
#endif

/* The next tile's memory, fetched a little at a time so that the wait hides behind arithmetic. */
typedef struct {
    const char *next, *end;
} Lookahead;

INLINE void fetch_ahead(Lookahead *ahead, const int lines) {
    if (ahead->next < ahead->end) {
        UNROLL for (int line = 0; line < lines; line++) __builtin_prefetch(ahead->next + 64 * line, 0, 2);
        ahead->next += 64 * lines;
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
static inline uint64_t simd_checksum(int64_t n, const void *words, uint64_t state) {
    bits plain[PADDING / LANES] = {{0}}, running[PADDING / LANES] = {{0}};
    for (int64_t i = 0; i < n; i += PADDING)
        UNROLL for (int v = 0; v < PADDING / LANES; v++) {
            bits word = (bits)load((const double *)words + i + v * LANES);
            plain[v] += word ^ (word >> 31); /* or two changed signs would cancel */
            running[v] += plain[v];
        }
    uint64_t mixed = 0;
    UNROLL for (int lane = 0; lane < PADDING; lane++) {
        uint64_t both = plain[lane / LANES][lane % LANES] * 0xff51afd7ed558ccd;
        both += running[lane / LANES][lane % LANES];
        mixed += (both ^ (both >> 29)) * (0xc4ceb9fe1a85ec53 + 0x3c6ef372fe94f82a * (uint64_t)lane);
    }
    state = (state ^ (state >> 32) ^ mixed) * 0x9e3779b97f4a7c15;
    return state ^ (state >> 32);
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
    for (; i + 8 * LANES <= n; i += 8 * LANES) predictor_block(8, i, width, columns, coef, start, out, &ahead);
    for (; i < n; i += PADDING) predictor_block(PADDING / LANES, i, width, columns, coef, start, out, &ahead);
    *lookahead = ahead;
}

INLINE void cross_block(const int rows, const int count, int64_t n, const double *left, int64_t spacing,
                        const double *const *columns, double *out, int64_t lead, Lookahead *ahead) {
    vec sums[GRAM_ROWS][8];
    UNROLL for (int r = 0; r < rows; r++) UNROLL for (int c = 0; c < count; c++) sums[r][c] = splat(0);
    for (int64_t first = 0; first < n; first += PADDING) {
        UNROLL for (int v = 0; v < PADDING; v += LANES) {
            vec factors[GRAM_ROWS];
            UNROLL for (int r = 0; r < rows; r++) factors[r] = load(left + r * spacing + first + v);
            UNROLL for (int c = 0; c < count; c++) {
                vec value = load(columns[c] + first + v);
#if LANES == 4
                __asm__("" : "+x"(value)); /* or GCC loads it again for each product */
#endif
                UNROLL for (int r = 0; r < rows; r++) sums[r][c] += factors[r] * value;
            }
        }
        fetch_ahead(ahead, 1);
    }
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int c = 0; c < count; c++) out[r * lead + c] += total(sums[r][c]);
}

INLINE void cross(const int rows, int64_t width, int64_t n, const double *left, int64_t spacing,
                  const double *const *columns, double *out, int64_t lead, Lookahead *ahead) {
    int64_t j = 0;
    if (rows == 1)
        for (; j + 8 <= width; j += 8) cross_block(1, 8, n, left, spacing, columns + j, out + j, lead, ahead);
    for (; j + GRAM_COLUMNS <= width; j += GRAM_COLUMNS)
        cross_block(rows, GRAM_COLUMNS, n, left, spacing, columns + j, out + j, lead, ahead);
    if (width - j == 3) cross_block(rows, 3, n, left, spacing, columns + j, out + j, lead, ahead);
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

/* Add X'WX to the lower triangle of row-major `out`; entries just above the diagonal are spoiled.
 * `spare` has room for four columns, `spacing` apart. */
static inline void simd_gram(int64_t n, int64_t width, const double *const *columns, const double *weights,
                             double *out, int64_t lead, double *spare, int64_t spacing, Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    /* The short block goes first, where the rows are shortest. */
    int rows = (int)((width + GRAM_ROWS - 1) % GRAM_ROWS) + 1;
    for (int64_t j = 0; j < width; j += rows, rows = GRAM_ROWS) {
        for (int r = 0; r < rows; r++) {
            const double *column = columns[j + r];
            EACH_VECTOR(i, n) store(spare + r * spacing + i, load(weights + i) * load(column + i));
        }
        double *corner = out + j * lead;
        if (rows == GRAM_ROWS) cross(GRAM_ROWS, j + rows, n, spare, spacing, columns, corner, lead, &ahead);
        else if (rows == 3) cross_block(3, 3, n, spare, spacing, columns, corner, lead, &ahead);
        else if (rows == 2) cross_block(2, 2, n, spare, spacing, columns, corner, lead, &ahead);
        else cross_block(1, 1, n, spare, spacing, columns, corner, lead, &ahead);
    }
    *lookahead = ahead;
}

#endif
