/* Copy candidates that lie side by side, so that each one's rows are contiguous. */
#ifndef GLMCORE_TRANSPOSE_H
#define GLMCORE_TRANSPOSE_H

#include "vector.h"

/* Every instruction set can interleave vectors this long. */
#define SQUARE_BYTES 16
/* Rows that are copied together, while as many more are fetched. */
#define BAND_ROWS 64

typedef uint8_t square_row __attribute__((vector_size(SQUARE_BYTES)));

/* The elements of the first or the second halves of a and b, in turn. */
INLINE square_row interleave(square_row a, square_row b, const int size, const int half) {
#ifdef __SSE2__
    const __m128i x = (__m128i)a, y = (__m128i)b;
#define UNPACK(width) (half ? _mm_unpackhi_epi##width(x, y) : _mm_unpacklo_epi##width(x, y))
    return (square_row)(size == 1 ? UNPACK(8) : size == 2 ? UNPACK(16) : size == 4 ? UNPACK(32) : UNPACK(64));
#else
#define SOURCE(i) (i / size % 2 ? b : a)[half * SQUARE_BYTES / 2 + i / size / 2 * size + i % size]
#define FOUR(i) SOURCE(i), SOURCE((i + 1)), SOURCE((i + 2)), SOURCE((i + 3))
    return (square_row){FOUR(0), FOUR(4), FOUR(8), FOUR(12)};
#endif
}

/* A perfect shuffle, repeated once for each bit of a row's number, is a transposition. */
INLINE void transpose_square(const int size, const char *from, int64_t stride, char *out, int64_t spacing) {
    const int side = SQUARE_BYTES / size;
    square_row rows[SQUARE_BYTES], next[SQUARE_BYTES];
    UNROLL for (int i = 0; i < side; i++) memcpy(rows + i, from + i * stride, SQUARE_BYTES);
    UNROLL for (int bit = 0; bit < __builtin_ctz(side); bit++) {
        UNROLL for (int i = 0; i < side; i++)
            next[i] = interleave(rows[i / 2], rows[(i + side) / 2], size, i % 2);
        UNROLL for (int i = 0; i < side; i++) rows[i] = next[i];
    }
    UNROLL for (int i = 0; i < side; i++) memcpy(out + i * spacing, rows + i, SQUARE_BYTES);
}

INLINE void gather_candidates(const int size, int64_t n, int64_t count, const char *from, int64_t apart,
                              int64_t stride, char *out, int64_t spacing) {
    const int side = SQUARE_BYTES / size;
    for (int64_t first = 0; first < n; first += BAND_ROWS) {
        const int64_t last = first + BAND_ROWS < n ? first + BAND_ROWS : n;
        int64_t done = first;
        for (; apart == size && count >= side && done + side <= last; done += side) {
            const char *row = from + done * stride;
            for (int i = BAND_ROWS; i < BAND_ROWS + side; i++) {
                __builtin_prefetch(row + i * stride, 0, 2);
                __builtin_prefetch(row + i * stride + count * size - 1, 0, 2);
            }
            for (int64_t next = 0; next < count; next += side) {
                int64_t j = next + side <= count ? next : count - side; /* the last square overlaps */
                transpose_square(size, row + j * size, stride, out + j * spacing + done * size, spacing);
            }
        }
        for (int64_t j = 0; j < count && done < last; j++)
            for (int64_t i = done; i < last; i++)
                memcpy(out + j * spacing + i * size, from + j * apart + i * stride, size);
    }
}

/* Of `count` candidates, `apart` bytes from one another, whose n values each have this size and stride. */
static inline void simd_gather_candidates(int size, int64_t n, int64_t count, const char *from, int64_t apart,
                                          int64_t stride, char *out, int64_t spacing) {
    if (size == 1) gather_candidates(1, n, count, from, apart, stride, out, spacing);
    if (size == 2) gather_candidates(2, n, count, from, apart, stride, out, spacing);
    if (size == 4) gather_candidates(4, n, count, from, apart, stride, out, spacing);
    if (size == 8) gather_candidates(8, n, count, from, apart, stride, out, spacing);
}

#endif
