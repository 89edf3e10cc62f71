/* Products with the caller's own rows, read where they lie. A pass for the score alone does too little
 * with each value to repay packing it. n is a multiple of PADDING.
 */
#ifndef GLMCORE_DIRECT_H
#define GLMCORE_DIRECT_H

#include "design/kinds.h"
#include "products.h"

INLINE vec load_kind(const int kind, const char *from, int64_t index) {
    vec wide;
    floats narrow;
    if (kind == KIND_FLOAT64) {
        memcpy(&wide, from + 8 * index, sizeof wide);
        return wide;
    }
    memcpy(&narrow, from + 4 * index, sizeof narrow);
    return __builtin_convertvector(narrow, vec);
}

INLINE void rows_predictor(const int kind, int64_t n, int64_t width, const char *x, int64_t stride,
                           const double *coef, double *out, Lookahead *ahead) {
    /* The last vector of a row overlaps the one before, so the lanes that they share count once. */
    int64_t last = width - LANES, whole = (width - 1) / LANES * LANES;
    vec tail = {0};
    for (int64_t j = whole; j < width; j++) tail[j - last] = coef[j];
    for (int64_t i = 0; i < n; i += 8, x += 8 * stride) {
        vec sums[8];
        UNROLL for (int r = 0; r < 8; r++) sums[r] = tail * load_kind(kind, x + r * stride, last);
        fetch_ahead(ahead, LANES / 2);
        for (int64_t j = 0; j < whole; j += LANES) {
            vec factor = load(coef + j);
            UNROLL for (int r = 0; r < 8; r++) sums[r] += factor * load_kind(kind, x + r * stride, j);
            fetch_ahead(ahead, LANES / 2);
        }
        add_totals(4, sums, out + i);
        add_totals(4, sums + 4, out + i + 4);
    }
}

INLINE vec add_eight_rows(const int kind, const char *x, int64_t stride, int64_t j, const vec *factors,
                          vec sum, Lookahead *ahead) {
    vec other = factors[7] * load_kind(kind, x + 7 * stride, j);
    UNROLL for (int r = 0; r < 4; r++) sum += factors[r] * load_kind(kind, x + r * stride, j);
    UNROLL for (int r = 4; r < 7; r++) other += factors[r] * load_kind(kind, x + r * stride, j);
    fetch_ahead(ahead, LANES / 2);
    return sum + other;
}

INLINE void rows_score(const int kind, int64_t n, int64_t width, const char *x, int64_t stride,
                       const double *values, double *out, Lookahead *ahead) {
    int64_t last = width - LANES, whole = (width - 1) / LANES * LANES;
    vec tail = {0};
    for (int64_t i = 0; i < n; i += 8, x += 8 * stride) {
        vec factors[8];
        UNROLL for (int r = 0; r < 8; r++) factors[r] = splat(values[i + r]);
        for (int64_t j = 0; j < whole; j += LANES)
            store(out + j, add_eight_rows(kind, x, stride, j, factors, load(out + j), ahead));
        tail += add_eight_rows(kind, x, stride, last, factors, splat(0), ahead);
    }
    double lanes[LANES];
    store(lanes, tail);
    for (int64_t j = whole; j < width; j++) out[j] += lanes[j - last];
}

INLINE void columns_predictor(const int kind, const int count, int64_t n, const char *x, int64_t stride,
                              const double *coef, double *out) {
    vec factors[4];
    UNROLL for (int c = 0; c < count; c++) factors[c] = splat(coef[c]);
    EACH_VECTOR(i, n) {
        vec sum = load(out + i);
        UNROLL for (int c = 0; c < count; c++) sum += factors[c] * load_kind(kind, x + c * stride, i);
        store(out + i, sum);
    }
}

INLINE void columns_score(const int kind, const int count, int64_t n, const char *x, int64_t stride,
                          const double *values, double *out) {
    vec sums[4] = {{0}};
    EACH_VECTOR(i, n)
        UNROLL for (int c = 0; c < count; c++) {
            const char *column = x + c * stride;
            sums[c] += load(values + i) * load_kind(kind, column, i);
            /* The processor cannot follow as many streams as there are columns. */
            uintptr_t next = (uintptr_t)column + (n + i) * (kind == KIND_FLOAT64 ? 8 : 4);
            __builtin_prefetch((const char *)next, 0, 2);
        }
    add_totals(count, sums, out);
}

/* Either the rows or the columns are contiguous; if the rows, they hold at least PADDING values. */
INLINE void direct_product(const int kind, const int transposed, int64_t n, int64_t width, const char *x,
                           int64_t row_stride, int64_t column_stride, const double *by, double *out,
                           Lookahead *lookahead) {
    Lookahead ahead = *lookahead;
    int64_t j = 0;
    if (row_stride != (kind == KIND_FLOAT64 ? 8 : 4)) {
        if (transposed) rows_score(kind, n, width, x, row_stride, by, out, &ahead);
        else rows_predictor(kind, n, width, x, row_stride, by, out, &ahead);
    } else if (transposed) {
        for (; j + 4 <= width; j += 4)
            columns_score(kind, 4, n, x + j * column_stride, column_stride, by, out + j);
        for (; j < width; j++) columns_score(kind, 1, n, x + j * column_stride, 0, by, out + j);
    } else {
        for (; j + 4 <= width; j += 4)
            columns_predictor(kind, 4, n, x + j * column_stride, column_stride, by + j, out);
        for (; j < width; j++) columns_predictor(kind, 1, n, x + j * column_stride, 0, by + j, out);
    }
    *lookahead = ahead;
}

/* out += X by, or out += X' by */
static void simd_direct_product(int transposed, int64_t n, int64_t width, const char *x, int kind,
                                int64_t row_stride, int64_t column_stride, const double *by, double *out,
                                Lookahead *ahead) {
    if (kind == KIND_FLOAT64)
        direct_product(KIND_FLOAT64, transposed, n, width, x, row_stride, column_stride, by, out, ahead);
    else direct_product(KIND_FLOAT32, transposed, n, width, x, row_stride, column_stride, by, out, ahead);
}

INLINE uint64_t index_at(const int wide, const char *indices, uint64_t i) {
    return (uint64_t)(wide ? ((const int64_t *)indices)[i] : ((const int32_t *)indices)[i]);
}

/* A bad index makes the predictor NaN, which sends the fit to a pass that reports it. */
INLINE void sparse_product(const int transposed, const int wide, const int kind, int64_t n, uint64_t width,
                           uint64_t stored, const char *starts, const char *indices, const char *x,
                           const double *restrict by, double *restrict out) {
    for (int64_t i = 0; i < n; i++) {
        uint64_t entry = index_at(wide, starts, i), last = index_at(wide, starts, i + 1);
        double factor = transposed ? by[i] : 0, sum = 0;
        for (; entry < (last < stored ? last : stored); entry++) {
            uint64_t j = index_at(wide, indices, entry);
            double value = kind == KIND_FLOAT64 ? ((const double *)x)[entry] : ((const float *)x)[entry];
            if (j >= width) break;
            if (transposed) out[j] += factor * value;
            else sum += by[j] * value;
        }
        if (!transposed) out[i] += entry == last ? sum : NAN;
    }
}

/* The same products with compressed sparse rows. */
static void simd_sparse_product(int transposed, int64_t n, int64_t width, int64_t stored, const char *starts,
                                const char *indices, int wide, const char *x, int kind, const double *by,
                                double *out) {
    if (wide || kind != KIND_FLOAT64)
        sparse_product(transposed, wide, kind, n, width, stored, starts, indices, x, by, out);
    else if (transposed) sparse_product(1, 0, KIND_FLOAT64, n, width, stored, starts, indices, x, by, out);
    else sparse_product(0, 0, KIND_FLOAT64, n, width, stored, starts, indices, x, by, out);
}

#endif
