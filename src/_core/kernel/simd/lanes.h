/* Linear algebra for eight small fits at once, one to a lane.
 *
 * Every entry of a vector or a matrix is FITS doubles, one for each fit. A design is row-major, and a
 * triangle is packed by rows. Nothing sums across lanes, and each lane's sums run over its rows in order, so
 * that neither the other fits nor rows of padding can change a bit of its result.
 */
#ifndef GLMCORE_LANES_H
#define GLMCORE_LANES_H

#include "design/kinds.h"
#include "vector.h"

#define FITS PADDING
#define WIDEST_LANES 16
#define EACH_PART(part) for (int part = 0; part < FITS; part += LANES)
#define ENTRY(array, index) ((array) + (index) * FITS + part)
#define CORNER(i, j) ((i) * ((i) + 1) / 2 + (j))

#define GATHER_ROW(type, place)                                      \
    UNROLL EACH_PART(part) {                                         \
        vec row;                                                     \
        UNROLL for (int own = 0; own < LANES; own++) {               \
            const int lane = part + own;                             \
            type value;                                              \
            memcpy(&value, sources[lane] + (place), sizeof value);   \
            row[own] = (double)value;                                \
        }                                                            \
        store(ENTRY(out, i * step), row);                            \
    }

#define GATHER_AS(type)                                                                     \
    if (rows)                                                                               \
        for (int64_t i = 0; i < n; i++) GATHER_ROW(type, rows[i * FITS + lane] * stride)    \
    else                                                                                    \
        for (int64_t i = 0; i < n; i++) GATHER_ROW(type, i * stride)                        \
    break

/* Each fit's values, which start `shift` bytes past its `from`, into every `step`-th entry. They are those of
 * its listed rows, or without a list its first n. */
static void lanes_gather(int64_t n, const int64_t *restrict rows, const char *const *from, int64_t shift,
                         int kind, int64_t stride, double *restrict out, int64_t step) {
    const char *sources[FITS];
    UNROLL for (int lane = 0; lane < FITS; lane++) sources[lane] = from[lane] + shift;
    switch (kind) {
    case KIND_FLOAT64: GATHER_AS(double);
    case KIND_FLOAT32: GATHER_AS(float);
    case KIND_INT8: GATHER_AS(int8_t);
    case KIND_UINT8: GATHER_AS(uint8_t);
    case KIND_INT16: GATHER_AS(int16_t);
    case KIND_INT32: GATHER_AS(int32_t);
    case KIND_INT64: GATHER_AS(int64_t);
    }
}

/* out += the sum of x */
static inline void lanes_sum(int64_t n, const double *x, double *out) {
    vec sums[FITS / LANES];
    UNROLL EACH_PART(part) sums[part / LANES] = load(out + part);
    for (int64_t i = 0; i < n; i++) UNROLL EACH_PART(part) sums[part / LANES] += load(ENTRY(x, i));
    UNROLL EACH_PART(part) store(out + part, sums[part / LANES]);
}

/* out += the sum of x times y, where x is every `step`-th entry. */
static inline void lanes_dot(int64_t n, const double *x, int64_t step, const double *y, double *out) {
    vec sums[FITS / LANES];
    UNROLL EACH_PART(part) sums[part / LANES] = load(out + part);
    for (int64_t i = 0; i < n; i++)
        UNROLL EACH_PART(part) sums[part / LANES] += load(ENTRY(x, i * step)) * load(ENTRY(y, i));
    UNROLL EACH_PART(part) store(out + part, sums[part / LANES]);
}

/* Widen [low, high] to hold every `step`-th entry of x. A NaN is passed over. */
static inline void lanes_extent(int64_t n, const double *x, int64_t step, double *low, double *high) {
    vec least[FITS / LANES], most[FITS / LANES];
    UNROLL EACH_PART(part) {
        least[part / LANES] = load(low + part);
        most[part / LANES] = load(high + part);
    }
    for (int64_t i = 0; i < n; i++)
        UNROLL EACH_PART(part) {
            vec value = load(ENTRY(x, i * step));
            least[part / LANES] = smaller(value, least[part / LANES]);
            most[part / LANES] = larger(value, most[part / LANES]);
        }
    UNROLL EACH_PART(part) {
        store(low + part, least[part / LANES]);
        store(high + part, most[part / LANES]);
    }
}

/* Take `centre` from every `step`-th entry of x. */
static inline void lanes_shift(int64_t n, double *x, int64_t step, const double *centre) {
    EACH_PART(part) {
        vec shift = load(centre + part);
        for (int64_t i = 0; i < n; i++) store(ENTRY(x, i * step), load(ENTRY(x, i * step)) - shift);
    }
}

INLINE void predictor_of_width(const int width, int64_t n, const double *x, const double *coef,
                               const double *start, double *out) {
    EACH_PART(part) {
        vec held[WIDEST_LANES];
        UNROLL for (int j = 0; j < width; j++) held[j] = load(ENTRY(coef, j));
        for (int64_t i = 0; i < n; i++) {
            vec sum = start ? load(ENTRY(start, i)) : splat(0);
            UNROLL for (int j = 0; j < width; j++) sum += held[j] * load(ENTRY(x, i * width + j));
            store(ENTRY(out, i), sum);
        }
    }
}

#define FOR_WIDTH(width, call)                                                                           \
    switch (width) {                                                                                     \
    case 1: call(1); break; case 2: call(2); break; case 3: call(3); break; case 4: call(4); break;      \
    case 5: call(5); break; case 6: call(6); break; case 7: call(7); break; case 8: call(8); break;      \
    case 9: call(9); break; case 10: call(10); break; case 11: call(11); break; case 12: call(12); break; \
    case 13: call(13); break; case 14: call(14); break; case 15: call(15); break; default: call(16);     \
    }

/* out = start + X coef; start may be null. */
static void lanes_predictor(int64_t n, int64_t width, const double *x, const double *coef,
                            const double *start, double *out) {
#define PREDICTOR(width) predictor_of_width(width, n, x, coef, start, out)
    FOR_WIDTH(width, PREDICTOR)
}

INLINE void score_of_width(const int width, int64_t n, const double *x, const double *values, double *score) {
    EACH_PART(part) {
        vec sums[WIDEST_LANES];
        UNROLL for (int j = 0; j < width; j++) sums[j] = load(ENTRY(score, j));
        for (int64_t i = 0; i < n; i++) {
            vec value = load(ENTRY(values, i));
            UNROLL for (int j = 0; j < width; j++) sums[j] += value * load(ENTRY(x, i * width + j));
        }
        UNROLL for (int j = 0; j < width; j++) store(ENTRY(score, j), sums[j]);
    }
}

/* score += X' values */
static void lanes_score(int64_t n, int64_t width, const double *x, const double *values, double *score) {
#define SCORE(width) score_of_width(width, n, x, values, score)
    FOR_WIDTH(width, SCORE)
}

/* The rows of X'WX from `first` to `last`, with their scores: about as many sums as there are registers. */
INLINE void gram_rows(const int first, const int last, int64_t n, int64_t width, const double *x,
                      const double *weights, const double *values, double *gram, double *score) {
    EACH_PART(part) {
        vec sums[4][WIDEST_LANES], scores[4];
        UNROLL for (int j = first; j < last; j++) {
            scores[j - first] = load(ENTRY(score, j));
            UNROLL for (int k = 0; k <= j; k++) sums[j - first][k] = load(ENTRY(gram, CORNER(j, k)));
        }
        const double *row = x;
        for (int64_t i = 0; i < n; i++, row += width * FITS)
            UNROLL for (int j = first; j < last; j++) {
                vec own = load(ENTRY(row, j)), weighted = own * load(ENTRY(weights, i));
                scores[j - first] += own * load(ENTRY(values, i));
                UNROLL for (int k = 0; k <= j; k++) sums[j - first][k] += weighted * load(ENTRY(row, k));
            }
        UNROLL for (int j = first; j < last; j++) {
            store(ENTRY(score, j), scores[j - first]);
            UNROLL for (int k = 0; k <= j; k++) store(ENTRY(gram, CORNER(j, k)), sums[j - first][k]);
        }
    }
}

/* gram += X'WX, and score += X' values */
static void lanes_gram(int64_t n, int64_t width, const double *x, const double *weights, const double *values,
                       double *gram, double *score) {
#define GRAM(first, last) gram_rows(first, last, n, width, x, weights, values, gram, score)
#define GRAM_ROW(last) GRAM(last - 1, last)
    if (width == 1) GRAM(0, 1);
    else if (width == 2) GRAM(0, 2);
    else GRAM(0, 3);
    if (width == 4) GRAM(3, 4);
    else if (width > 4) GRAM(3, 5);
    for (int64_t last = 6; last <= width; last++) FOR_WIDTH(last, GRAM_ROW)
}

/* X'WX = L D L', where L has a unit diagonal, which is not stored. `reciprocal` is 1 / D, or 0 for a column
 * that is left out: one that is not `wanted`, or whose squared sine with the earlier ones is at most
 * `least`. `weakest` is the least squared sine of a column kept, and `dropped` counts the wanted that were
 * not. */
static void lanes_factor(int64_t width, const double *gram, const double *wanted, double least, double *lower,
                         double *reciprocal, double *weakest, double *dropped) {
    vec scaled[WIDEST_LANES][FITS / LANES], strongest[FITS / LANES], lost[FITS / LANES];
    UNROLL EACH_PART(part) strongest[part / LANES] = splat(1), lost[part / LANES] = splat(0);
    for (int64_t j = 0; j < width; j++) {
        vec pivot[FITS / LANES];
        UNROLL EACH_PART(part) pivot[part / LANES] = load(ENTRY(gram, CORNER(j, j)));
        for (int64_t k = 0; k < j; k++) {
            vec sum[FITS / LANES];
            UNROLL EACH_PART(part) sum[part / LANES] = load(ENTRY(gram, CORNER(j, k)));
            for (int64_t m = 0; m < k; m++)
                UNROLL EACH_PART(part)
                    sum[part / LANES] -= scaled[m][part / LANES] * load(ENTRY(lower, CORNER(k, m)));
            UNROLL EACH_PART(part) {
                vec multiple = sum[part / LANES] * load(ENTRY(reciprocal, k));
                scaled[k][part / LANES] = sum[part / LANES];
                store(ENTRY(lower, CORNER(j, k)), multiple);
                pivot[part / LANES] -= multiple * sum[part / LANES];
            }
        }
        UNROLL EACH_PART(part) {
            vec length = load(ENTRY(gram, CORNER(j, j))), want = load(ENTRY(wanted, j));
            bits clear = (bits)(pivot[part / LANES] > least * length);
            vec inverse = (vec)((bits)(1 / pivot[part / LANES]) & clear & (bits)(want != 0));
            store(ENTRY(reciprocal, j), inverse);
            strongest[part / LANES] = larger(length * inverse, strongest[part / LANES]);
            lost[part / LANES] += (vec)((bits)want & ~clear);
        }
    }
    UNROLL EACH_PART(part) {
        store(weakest + part, 1 / strongest[part / LANES]);
        store(dropped + part, lost[part / LANES]);
    }
}

/* x = L'^-1 x */
static inline void lanes_solve_upper(int64_t width, const double *lower, double *x) {
    for (int64_t j = width - 1; j > 0; j--)
        for (int64_t k = 0; k < j; k++)
            UNROLL EACH_PART(part)
                store(ENTRY(x, k), load(ENTRY(x, k)) - load(ENTRY(lower, CORNER(j, k))) * load(ENTRY(x, j)));
}

/* out = (L D L')^-1 x, with 0 for the columns left out. `square` is x' out. */
static void lanes_solve(int64_t width, const double *lower, const double *reciprocal, const double *x,
                        double *out, double *square) {
    vec whitened[WIDEST_LANES][FITS / LANES], total[FITS / LANES] = {{0}};
    for (int64_t j = 0; j < width; j++) {
        vec sum[FITS / LANES];
        UNROLL EACH_PART(part) sum[part / LANES] = load(ENTRY(x, j));
        for (int64_t k = 0; k < j; k++)
            UNROLL EACH_PART(part)
                sum[part / LANES] -= load(ENTRY(lower, CORNER(j, k))) * whitened[k][part / LANES];
        UNROLL EACH_PART(part) {
            vec scaled = sum[part / LANES] * load(ENTRY(reciprocal, j));
            whitened[j][part / LANES] = sum[part / LANES];
            total[part / LANES] += scaled * sum[part / LANES];
            store(ENTRY(out, j), scaled);
        }
    }
    UNROLL EACH_PART(part) store(square + part, total[part / LANES]);
    lanes_solve_upper(width, lower, out);
}

INLINE vec square_root(vec x) {
    UNROLL for (int lane = 0; lane < LANES; lane++) x[lane] = sqrt(x[lane]);
    return x;
}

/* The triangle `root`, with root' root the inverse of X'WX, and the sum of the variance inflation factors. */
static void lanes_invert(int64_t width, const double *gram, const double *lower, const double *reciprocal,
                         double *root, double *inflation) {
    EACH_PART(part) {
        vec sum = {0};
        for (int64_t i = 0; i < width; i++) {
            vec row[WIDEST_LANES];
            row[i] = square_root(load(ENTRY(reciprocal, i)));
            for (int64_t j = i; j >= 0; j--) {
                vec value = j == i ? row[i] : splat(0);
                for (int64_t k = j + 1; k <= i; k++) value -= row[k] * load(ENTRY(lower, CORNER(k, j)));
                row[j] = value;
                store(ENTRY(root, CORNER(i, j)), value);
                sum += value * value * load(ENTRY(gram, CORNER(j, j)));
            }
        }
        store(inflation + part, sum);
    }
}

/* Each row's |root x|^2. */
static inline void lanes_eta_variances(int64_t n, int64_t width, const double *x, const double *root, double *out) {
    memset(out, 0, n * FITS * sizeof(double));
    for (int64_t j = 0; j < width; j++)
        for (int64_t i = 0; i < n; i++)
            UNROLL EACH_PART(part) {
                vec sum = {0};
                for (int64_t k = 0; k <= j; k++)
                    sum += load(ENTRY(root, CORNER(j, k))) * load(ENTRY(x, i * width + k));
                store(ENTRY(out, i), load(ENTRY(out, i)) + sum * sum);
            }
}

/* From each column's move, its term times its reach: their sum, their root sum of squares, and the longest. */
static inline void lanes_measure(int64_t width, const double *step, const double *reach, double *size,
                                 double *likely_size, double *longest) {
    EACH_PART(part) {
        vec sum = {0}, squares = {0}, most = {0};
        for (int64_t j = 0; j < width; j++) {
            vec move = magnitude(load(ENTRY(step, j)) * load(ENTRY(reach, j)));
            sum += move;
            squares += move * move;
            most = larger(move, most);
        }
        store(size + part, sum);
        store(likely_size + part, square_root(squares));
        store(longest + part, most);
    }
}

#endif
