/* The vector type of the instruction set that this file is compiled for.
 *
 * GCC's and Clang's vector extensions carry every kernel, so the baseline build is also the Arm one.
 * Tile buffers hold a multiple of PADDING values, so no kernel needs a scalar tail.
 */
#ifndef GLMCORE_VECTOR_H
#define GLMCORE_VECTOR_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#define PADDING 8
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 32")
#define EACH_VECTOR(i, n) for (int64_t i = 0; i < (n); i += LANES)

/* Or GCC loads the value again for each product that it is in, and the loads become the limit. */
#if LANES == 4
#define KEEP_IN_REGISTER(value) __asm__("" : "+x"(value))
#else
#define KEEP_IN_REGISTER(value) (void)0
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef float floats __attribute__((vector_size(4 * LANES)));

INLINE vec load(const double *from) {
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(double *to, vec value) { memcpy(to, &value, sizeof value); }

INLINE vec splat(double value) { return value - (vec){0}; }

INLINE vec magnitude(vec x) { return (vec)((bits)x & (UINT64_MAX >> 1)); }

#define choose(condition, yes, no) choose_bits((bits)(condition), yes, no)
INLINE vec choose_bits(bits mask, vec yes, vec no) {
#if LANES == 4
    return _mm256_blendv_pd(no, yes, (vec)mask);
#else
    return (vec)((mask & (bits)yes) | (~mask & (bits)no));
#endif
}

/* `larger` and `smaller` return b when either is NaN. */
#if LANES == 8
#define larger _mm512_max_pd
#define smaller _mm512_min_pd
#elif LANES == 4
#define larger _mm256_max_pd
#define smaller _mm256_min_pd
#elif defined(__SSE2__)
#define larger _mm_max_pd
#define smaller _mm_min_pd
#else
INLINE vec larger(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return choose(a < b, a, b); }
#endif

INLINE double total(vec x) {
#if LANES == 8
    return _mm512_reduce_add_pd(x);
#elif LANES == 4
    __m128d half = _mm256_castpd256_pd128(x) + _mm256_extractf128_pd(x, 1);
    return half[0] + half[1];
#else
    return x[0] + x[1];
#endif
}

INLINE double least_of(vec x) {
    double least = x[0];
    UNROLL for (int lane = 1; lane < LANES; lane++) least = x[lane] < least ? x[lane] : least;
    return least;
}

INLINE int any_bit(bits x) {
#if LANES == 4
    return !_mm256_testz_si256((__m256i)x, (__m256i)x);
#else
    uint64_t any = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) any |= x[lane];
    return any != 0;
#endif
}

#if LANES >= 4
INLINE void add_first(const int count, __m256d sums, double *out) {
    if (count >= 4) _mm256_storeu_pd(out, _mm256_loadu_pd(out) + sums);
    else UNROLL for (int v = 0; v < count; v++) out[v] += sums[v];
}
#endif

/* Add the totals of the first `count` of four vectors to `out`. Together they share their shuffles. */
INLINE void add_totals(const int count, const vec *x, double *out) {
#if LANES >= 4
    __m256d part[4];
    UNROLL for (int v = 0; v < 4; v++) {
        vec whole = x[v < count ? v : 0];
#if LANES == 8
        part[v] = _mm512_castpd512_pd256(whole) + _mm512_extractf64x4_pd(whole, 1);
#else
        part[v] = whole;
#endif
    }
    __m256d first = _mm256_unpacklo_pd(part[0], part[1]) + _mm256_unpackhi_pd(part[0], part[1]);
    __m256d second = _mm256_unpacklo_pd(part[2], part[3]) + _mm256_unpackhi_pd(part[2], part[3]);
    add_first(count, _mm256_permute2f128_pd(first, second, 0x21) + _mm256_blend_pd(first, second, 12), out);
#else
    UNROLL for (int v = 0; v < count && v < 4; v++) out[v] += total(x[v]);
#endif
}

#endif
