/* A scan's candidate, whose values are contiguous and of any kind: what it holds, and in which rows. */
#ifndef GLMCORE_CANDIDATES_H
#define GLMCORE_CANDIDATES_H

#include "pack.h"
#include "vector.h"

/* Rows are marked by the bits of a word, the first row by the lowest. */
#define WORD_ROWS 64
#define VECTOR_BYTES (8 * LANES)
/* The processor's own fetching stops at the end of each page. */
#define BYTES_AHEAD 2048

typedef uint8_t bytes __attribute__((vector_size(VECTOR_BYTES)));
typedef float singles __attribute__((vector_size(VECTOR_BYTES)));

/* Of the rows with weight. All but `absent` leave out the missing ones. */
typedef struct {
    int64_t carriers, absent;
    double sum; /* of the values less the base */
    double lowest, highest;
} Tally;

INLINE int64_t kind_size(int kind) {
    return kind == KIND_INT8 || kind == KIND_UINT8       ? 1
           : kind == KIND_INT16                          ? 2
           : kind == KIND_FLOAT32 || kind == KIND_INT32 ? 4
                                                         : 8;
}

#define PICK_AS(type)                                                   \
    for (int64_t i = 0; i < count; i++) {                               \
        type value;                                                     \
        memcpy(&value, from + rows[i] * sizeof value, sizeof value);    \
        out[i] = (double)value;                                         \
    }                                                                   \
    break

static inline void simd_pick_values(int64_t count, const int64_t *rows, const char *from, int kind,
                                    double *out) {
    switch (kind) {
    case KIND_FLOAT64: PICK_AS(double);
    case KIND_FLOAT32: PICK_AS(float);
    case KIND_INT8: PICK_AS(int8_t);
    case KIND_UINT8: PICK_AS(uint8_t);
    case KIND_INT16: PICK_AS(int16_t);
    case KIND_INT32: PICK_AS(int32_t);
    case KIND_INT64: PICK_AS(int64_t);
    }
}

/* ---- Bytes */

INLINE bytes load_bytes(const void *from) {
    bytes value;
    memcpy(&value, from, sizeof value);
    return value;
}

#if LANES == 8
#define ON_BYTES(operation, a, b) _mm512_##operation((__m512i)(a), (__m512i)(b))
#define byte_marks(mask) ((uint64_t)_mm512_movepi8_mask((__m512i)(mask)))
#define float_marks(mask) ((uint64_t)_mm512_movepi32_mask((__m512i)(mask)))
#define lane_marks(mask) ((uint64_t)_mm512_movepi64_mask((__m512i)(mask)))
#elif LANES == 4
#define ON_BYTES(operation, a, b) _mm256_##operation((__m256i)(a), (__m256i)(b))
#define byte_marks(mask) ((uint64_t)(uint32_t)_mm256_movemask_epi8((__m256i)(mask)))
#define float_marks(mask) ((uint64_t)_mm256_movemask_ps((__m256)(mask)))
#define lane_marks(mask) ((uint64_t)_mm256_movemask_pd((vec)(mask)))
#elif defined(__SSE2__)
#define ON_BYTES(operation, a, b) _mm_##operation((__m128i)(a), (__m128i)(b))
#define byte_marks(mask) ((uint64_t)_mm_movemask_epi8((__m128i)(mask)))
#define float_marks(mask) ((uint64_t)_mm_movemask_ps((__m128)(mask)))
#define lane_marks(mask) ((uint64_t)_mm_movemask_pd((vec)(mask)))
#endif

#ifdef ON_BYTES
#define smaller_bytes(a, b) ((bytes)ON_BYTES(min_epu8, a, b))
#define larger_bytes(a, b) ((bytes)ON_BYTES(max_epu8, a, b))
#define byte_sums(x) ((bits)ON_BYTES(sad_epu8, x, (bytes){0}))
#else
INLINE bytes smaller_bytes(bytes a, bytes b) { return b ^ ((a ^ b) & (bytes)(a < b)); }
INLINE bytes larger_bytes(bytes a, bytes b) { return b ^ ((a ^ b) & (bytes)(a > b)); }

/* Of each lane's eight. */
INLINE bits byte_sums(bytes x) {
    bits sums = ((bits)x & 0x00ff00ff00ff00ff) + (((bits)x >> 8) & 0x00ff00ff00ff00ff);
    sums += sums >> 16;
    return (sums + (sums >> 32)) & 0xffff;
}

INLINE uint64_t byte_marks(bytes mask) {
    bits marks = byte_sums(mask & (bytes){1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128});
    return marks[0] | marks[1] << 8;
}

INLINE uint64_t float_marks(bytes mask) {
    return (mask[0] & 1) | (mask[4] & 2) | (mask[8] & 4) | (mask[12] & 8);
}

INLINE uint64_t lane_marks(bits mask) { return (mask[0] & 1) | (mask[1] & 2); }
#endif

/* `live` is 255 for a row with weight, and is padded with zeros to whole words. */
static inline void tally_bytes(int64_t n, const char *from, int kind, double base, double missing,
                               const uint8_t *live, uint64_t *carrier_marks, uint64_t *absent_marks,
                               Tally *tally) {
    /* With the sign's bit flipped, signed bytes are in the order of unsigned ones. */
    const int shift = kind == KIND_INT8 ? 128 : 0;
    const int can_miss = missing >= -shift && missing <= 255 - shift && missing == (int)missing;
    const bytes none = {0}, flip = none + (uint8_t)shift, usual = none + (uint8_t)((int)base + shift);
    const bytes code = none + (uint8_t)(can_miss ? (int)missing + shift : 0);
    const bytes coded = none - (uint8_t)can_miss;
    bytes least = ~none, most = none;
    bits sums = {0}, held_sums = {0};
    int64_t carriers = 0, absent = 0;
    char last[WORD_ROWS] = {0};
    memcpy(last, from + n / WORD_ROWS * WORD_ROWS, n % WORD_ROWS);
    for (int64_t first = 0; first < n; first += WORD_ROWS) {
        const char *part = first + WORD_ROWS <= n ? from + first : last;
        uint64_t carrier_word = 0, absent_word = 0;
        __builtin_prefetch(part + BYTES_AHEAD);
        UNROLL for (int i = 0; i < WORD_ROWS; i += VECTOR_BYTES) {
            bytes value = load_bytes(part + i) ^ flip, has_weight = load_bytes(live + first + i);
            bytes lacking = (bytes)(value == code) & coded & has_weight, held = has_weight ^ lacking;
            carrier_word |= byte_marks(held & ~(bytes)(value == usual)) << i;
            absent_word |= byte_marks(lacking) << i;
            least = smaller_bytes(least, value | ~held);
            most = larger_bytes(most, value & held);
            sums += byte_sums(value & held);
            held_sums += byte_sums(held);
        }
        carriers += __builtin_popcountll(carrier_marks[first / WORD_ROWS] = carrier_word);
        absent += __builtin_popcountll(absent_marks[first / WORD_ROWS] = absent_word);
    }
    int64_t sum = 0, low = 255, high = 0;
    for (int lane = 0; lane < LANES; lane++) sum += (int64_t)sums[lane] - held_sums[lane] / 255 * usual[0];
    for (int i = 0; i < VECTOR_BYTES; i++) {
        low = least[i] < low ? least[i] : low;
        high = most[i] > high ? most[i] : high;
    }
    *tally = (Tally){carriers, absent, (double)sum, (double)(low - shift), (double)(high - shift)};
}

/* ---- Any kind, as doubles */

static inline void tally_doubles(int64_t n, const char *from, int kind, double base, double missing,
                                 const double *weights, uint64_t *carrier_marks, uint64_t *absent_marks,
                                 Tally *tally) {
    vec least = splat(INFINITY), most = splat(-INFINITY), sums = {0};
    int64_t carriers = 0, absent = 0, size = kind_size(kind);
    double values[WORD_ROWS] = {0};
    for (int64_t first = 0; first < n; first += WORD_ROWS) {
        int64_t count = n - first < WORD_ROWS ? n - first : WORD_ROWS;
        uint64_t carrier_word = 0, absent_word = 0;
        simd_pack_column(count, from + first * size, kind, size, 0, 1, values);
        EACH_VECTOR(i, count) {
            vec value = load(values + i);
            bits has_weight = (bits)(load(weights + first + i) != 0);
            bits held = has_weight & (bits)(value == value) & (bits)(value != missing);
            carrier_word |= lane_marks(held & (bits)(value != base)) << i;
            absent_word |= lane_marks(has_weight ^ held) << i;
            sums += (vec)((bits)(value - base) & held);
            value = (vec)((bits)value | ~held); /* NaN, which the next two pass over */
            least = smaller(value, least);
            most = larger(value, most);
        }
        carriers += __builtin_popcountll(carrier_marks[first / WORD_ROWS] = carrier_word);
        absent += __builtin_popcountll(absent_marks[first / WORD_ROWS] = absent_word);
    }
    *tally = (Tally){carriers, absent, total(sums), INFINITY, -INFINITY};
    for (int lane = 0; lane < LANES; lane++) {
        tally->lowest = least[lane] < tally->lowest ? least[lane] : tally->lowest;
        tally->highest = most[lane] > tally->highest ? most[lane] : tally->highest;
    }
}

/* Tally the rows, and mark the carriers and the missing ones. */
static inline void simd_tally(int64_t n, const char *from, int kind, double base, double missing,
                              const uint8_t *live, const double *weights, uint64_t *carrier_marks,
                              uint64_t *absent_marks, Tally *tally) {
    if (kind_size(kind) == 1)
        tally_bytes(n, from, kind, base, missing, live, carrier_marks, absent_marks, tally);
    else
        tally_doubles(n, from, kind, base, missing, weights, carrier_marks, absent_marks, tally);
}

/* ---- A first look, which is all that a candidate with few carriers needs */

INLINE uint64_t unusual_word(const char *from, const int kind, double base) {
    const int size = kind_size(kind);
    uint64_t word = 0;
    double values[WORD_ROWS];
    if (size == 1) {
        UNROLL for (int i = 0; i < WORD_ROWS; i += VECTOR_BYTES)
            word |= byte_marks((bytes)(load_bytes(from + i) == (uint8_t)(int)base)) << i;
        return ~word;
    }
    if (kind == KIND_FLOAT32) {
        UNROLL for (int i = 0; i < WORD_ROWS; i += 2 * LANES)
            word |= float_marks((bytes)((singles)load_bytes(from + i * size) != (float)base)) << i;
        return word;
    }
    if (kind != KIND_FLOAT64) {
        simd_pack_column(WORD_ROWS, from, kind, size, 0, 1, values);
        from = (const char *)values;
    }
    UNROLL for (int i = 0; i < WORD_ROWS; i += LANES)
        word |= lane_marks((bits)((vec)load_bytes(from + i * sizeof(double)) != base)) << i;
    return word;
}

INLINE int64_t mark_unusual(int64_t n, const char *from, const int kind, double base, const uint8_t *live,
                            int64_t most, uint64_t *marks) {
    const int size = kind_size(kind);
    int64_t count = 0;
    char last[WORD_ROWS * sizeof(double)];
    for (int64_t first = 0; first < n && count <= most; first += WORD_ROWS) {
        const char *part = from + first * size;
        uint64_t has_weight = 0;
        for (int line = 0; line < size; line++) __builtin_prefetch(part + BYTES_AHEAD + 64 * line);
        if (__builtin_expect(first + WORD_ROWS > n, 0))
            part = memcpy(memset(last, 0, WORD_ROWS * size), part, (n - first) * size);
        UNROLL for (int i = 0; i < WORD_ROWS; i += VECTOR_BYTES)
            has_weight |= byte_marks(load_bytes(live + first + i)) << i;
        count += __builtin_popcountll(*marks++ = unusual_word(part, kind, base) & has_weight);
    }
    return count;
}

/* Mark and count the rows with weight that do not hold `base`, which is a value of this kind. It stops once
 * they are more than `most`. */
static inline int64_t simd_mark_unusual(int64_t n, const char *from, int kind, double base,
                                        const uint8_t *live, int64_t most, uint64_t *marks) {
    if (kind_size(kind) == 1) return mark_unusual(n, from, KIND_INT8, base, live, most, marks);
    if (kind == KIND_FLOAT32) return mark_unusual(n, from, KIND_FLOAT32, base, live, most, marks);
    if (kind == KIND_FLOAT64) return mark_unusual(n, from, KIND_FLOAT64, base, live, most, marks);
    return mark_unusual(n, from, kind, base, live, most, marks);
}

/* Where marks fall cannot be predicted. So the empty words are passed over without a branch, and rows are
 * written four at a time: the list needs room for three more than there are. */
static inline void simd_list_marks(int64_t n, const uint64_t *marks, int64_t *rows) {
    enum { SOME_WORDS = 256 };
    const int64_t words = (n + WORD_ROWS - 1) / WORD_ROWS;
    int64_t marked[SOME_WORDS];
    for (int64_t first = 0; first < words; first += SOME_WORDS) {
        int64_t count = 0, last = first + SOME_WORDS < words ? first + SOME_WORDS : words;
        for (int64_t at = first; at < last; at++) {
            marked[count] = at;
            count += marks[at] != 0;
        }
        for (int64_t i = 0; i < count; i++) {
            uint64_t word = marks[marked[i]];
            int64_t *to = rows, row = marked[i] * WORD_ROWS;
            rows += __builtin_popcountll(word);
            do {
                UNROLL for (int bit = 0; bit < 4; bit++) {
                    *to++ = row + __builtin_ctzll(word | (uint64_t)1 << 63);
                    word &= word - 1;
                }
            } while (to < rows);
        }
    }
}

#endif
