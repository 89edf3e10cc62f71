# The vector primitives. Only the kernel modules, compiled once for each instruction set, may use them.
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from glmcore._core.base cimport PreciseGram


cdef extern from "kernel/simd/elementary.h" nogil:
    void exp "simd_exp"(int64_t n, const double* x, double* out)
    void expm1 "simd_expm1"(int64_t n, const double* x, double* out)
    void log "simd_log"(int64_t n, const double* x, double* out)
    void log_ratio "simd_log_ratio"(int64_t n, const double* ratio, const double* excess, double* out)
    void log_gap "simd_log_gap"(int64_t n, const double* ratio, const double* excess, double* out)
    void digamma_rest "simd_digamma_rest"(int64_t n, const double* x, double* first, double* second)
    void mills "simd_mills"(int64_t n, const double* x, double* out)
    void arccot "simd_arccot"(int64_t n, const double* x, double* out)

cdef extern from "kernel/simd/products.h" nogil:
    ctypedef struct Lookahead:
        const char* next
        const char* end
        int64_t length, stride, remaining

    double sum "simd_sum"(int64_t n, const double* x)
    double dot "simd_dot"(int64_t n, const double* x, const double* y)
    bint extent "simd_extent"(int64_t n, const double* x, double* low, double* high)
    uint64_t checksum "simd_checksum"(int64_t n, const void* words, uint64_t state)
    double measure "simd_measure"(int64_t n, const double* x, uint64_t* checksum)
    void predictor "simd_predictor"(
        int64_t n, int64_t width, const double** columns, const double* coef, const double* start,
        double* out, Lookahead* ahead)
    void add_squares "simd_add_squares"(
        int64_t n, int64_t width, const double** columns, int count, const double** rows, double* out,
        Lookahead* ahead)
    void transposed_product "simd_transposed_product"(
        int64_t n, int64_t width, const double** columns, const double* values, double* out,
        Lookahead* ahead)

cdef extern from "kernel/simd/gram.h" nogil:
    void gram "simd_gram"(
        int64_t n, int64_t width, const double** columns, const double* weights, const double* values,
        double* score, double* out, int64_t lead, double* spare, int64_t spacing, Lookahead* ahead)

cdef extern from "kernel/simd/rough_gram.h" nogil:
    bint suit_singles "simd_suit_singles"(int64_t n, const double* weights)
    void rough_gram "simd_rough_gram"(
        int64_t n, int64_t width, const double** columns, const double* weights, const double* values,
        double* score, double* out, int64_t lead, float* spare, Lookahead* ahead)

cdef extern from "kernel/simd/thin.h" nogil:
    void shift_and_regress "simd_shift_and_regress"(
        int64_t n, int64_t width, const double** columns, const double* coef,
        const double* negated_regression, const double* start, double* eta, double* values, Lookahead* ahead)
    void three_transposed_products "simd_three_transposed_products"(
        int64_t n, int64_t width, const double** columns, const double* values, int64_t spacing, double* out,
        Lookahead* ahead)

cdef extern from "kernel/simd/direct.h" nogil:
    void sparse_product "simd_sparse_product"(
        bint transposed, int64_t n, int64_t width, int64_t stored, const char* starts, const char* indices,
        bint wide, const char* x, int kind, const double* by, double* out)
    void direct_product "simd_direct_product"(
        bint transposed, int64_t n, int64_t width, const char* x, int kind, int64_t row_stride,
        int64_t column_stride, const double* by, double* out, Lookahead* ahead)

cdef extern from "kernel/simd/coded.h" nogil:
    ctypedef struct CodedTile:
        int64_t count, spacing
        const int* columns
        const double** values
        const double* ones
        int64_t upcoming_count
        const double** upcoming

    uint32_t decode "simd_decode"(
        int64_t n, const char* codes, int kind, uint32_t first, int* columns, double* present)
    void place_codes "simd_place_codes"(
        int64_t n, const char* codes, int kind, uint32_t first, uint32_t count, uint32_t spare, int* columns)
    bint all_are "simd_all_are"(int64_t n, const double* values, double wanted)
    void coded_predictor "simd_coded_predictor"(int64_t n, CodedTile tile, const double* coef, double* out)
    void coded_score "simd_coded_score"(int64_t n, CodedTile tile, const double* by, double* out)
    void coded_pairs "simd_coded_pairs"(
        int64_t n, CodedTile tile, const double* weights, double* out, int64_t lead)
    void as_rows "simd_as_rows"(int64_t n, const double** columns, const double** factors, double* rows)
    void level_sums "simd_level_sums"(
        int64_t n, CodedTile tile, bint squares, const double* rows, double* out)

cdef extern from "kernel/simd/logistic.h" nogil:
    ctypedef struct LogisticSums:
        double deviance, pearson, low, high

    bint logistic "simd_logistic"(
        int64_t n, const double* eta, const double* y, const double* weight, double* score, double* fisher,
        double* odds, double* spare, LogisticSums* sums, Lookahead* ahead)
    double logistic_thin "simd_logistic_thin"(
        int64_t n, const double* eta, const double* y, const double* weight, const double* residual,
        double* out, int64_t spacing, double* odds, double* reach)
    void logistic_terms "simd_logistic_terms"(
        int64_t n, const double* eta, const double* y, const double* weight, double* score, double* fisher,
        double* odds)
    void logistic_deviances "simd_logistic_deviances"(
        int64_t n, const double* eta, const double* y, const double* odds, double* out)

cdef extern from "kernel/simd/lanes.h" nogil:
    void lanes_gather(int64_t n, const int64_t* rows, const char** sources, int64_t shift, int kind,
                      int64_t stride, double* out, int64_t step)
    void lanes_sum(int64_t n, const double* x, double* out)
    void lanes_dot(int64_t n, const double* x, int64_t step, const double* y, double* out)
    void lanes_extent(int64_t n, const double* x, int64_t step, double* low, double* high)
    void lanes_shift(int64_t n, double* x, int64_t step, const double* centre)
    void lanes_predictor(int64_t n, int64_t width, const double* x, const double* coef, const double* start,
                         double* out)
    void lanes_score(int64_t n, int64_t width, const double* x, const double* values, double* score)
    void lanes_gram(int64_t n, int64_t width, const double* x, const double* weights, const double* values,
                    double* gram, double* score)
    void lanes_factor(int64_t width, const double* gram, const double* wanted, double least, double* lower,
                      double* reciprocal, double* weakest, double* dropped)
    void lanes_solve_upper(int64_t width, const double* lower, double* x)
    void lanes_solve(int64_t width, const double* lower, const double* reciprocal, const double* x,
                     double* out, double* square)
    void lanes_invert(int64_t width, const double* gram, const double* lower, const double* reciprocal,
                      double* root, double* inflation)
    void lanes_eta_variances(int64_t n, int64_t width, const double* x, const double* root, double* out)
    void lanes_measure(int64_t width, const double* step, const double* reach, double* size,
                       double* likely_size, double* longest)

cdef extern from "kernel/simd/pack.h" nogil:
    void pack_column "simd_pack_column"(
        int64_t n, const char* source, int kind, int64_t stride, double centre, double scale, double* out)
    void pack "simd_pack"(
        int64_t n, int64_t width, const char* source, int kind, int64_t row_stride, int64_t column_stride,
        const double* centre, const double* scale, double* out, int64_t spacing)

cdef extern from "kernel/simd/candidates.h" nogil:
    ctypedef struct Tally:
        int64_t carriers, absent
        double sum, lowest, highest

    int64_t kind_size(int kind)
    void pick_values "simd_pick_values"(
        int64_t count, const int64_t* rows, const char* source, int kind, double* out)
    int64_t mark_unusual "simd_mark_unusual"(
        int64_t n, const char* source, int kind, double base, const unsigned char* live, int64_t most,
        uint64_t* marks)
    void tally "simd_tally"(
        int64_t n, const char* source, int kind, double base, double missing, const unsigned char* live,
        const double* weights, uint64_t* carrier_marks, uint64_t* absent_marks, Tally* tally)
    void list_marks "simd_list_marks"(int64_t n, const uint64_t* marks, int64_t* rows)

cdef extern from "kernel/simd/transpose.h" nogil:
    void gather_candidates "simd_gather_candidates"(
        int size, int64_t n, int64_t count, const char* source, int64_t apart, int64_t stride, char* out,
        int64_t spacing)

cdef extern from "kernel/simd/basis.h" nogil:
    const int GRAM_ROWS
    void cross "simd_cross"(
        int count, int64_t width, int64_t n, const double* left, int64_t spacing, const double** columns,
        double* out, int64_t lead, Lookahead* ahead)
    void weigh_values "simd_weigh_values"(
        bint checks, bint wants_cubes, int64_t n, const double* weights, double base, double missing,
        double* values, double* powers)
    void sum_rows "simd_sum_rows"(
        int64_t count, const int64_t* rows, const double* values, const double* weights, const double* matrix,
        int64_t lead, double* out, double* powers)
    void square_rows "simd_square_rows"(
        int64_t count, const int64_t* rows, const double* weights, const double* matrix, int64_t width,
        int64_t lead, double* spare, double* out)

cdef extern from "base/precise.h" nogil:
    void precise_add_column(
        int64_t n, const double* x, double centre, double factor, double* high, double* low)
    double precise_residuals(int64_t n, const double* y, const double* weight, double* high, double* low)
    void precise_add_dot(
        int64_t n, const double* x, double centre, double scale, const double* high, const double* low,
        double* sum_high, double* sum_low)
    void precise_add_row(
        PreciseGram gram, int64_t count, const int* columns, const double* values, double last, double sign)
    void precise_add_rows(PreciseGram gram, int64_t n, const double* z, int64_t spacing, const double* signs)
    void precise_cholesky(PreciseGram gram)

cdef extern from "kernel/simd/effects.h" nogil:
    ctypedef struct QuadColumns:
        const double* source[4]
        double* projected[4]
        double by_weight[4]
        double by_score[4]

    void add_effect "simd_add_effect"(int64_t n, const int32_t* codes, const double* values, double* out)
    void add_to_cells "simd_add_to_cells"(int64_t n, const int32_t* cells, const double* values, double* out)
    void absorb "simd_absorb"(
        int count, int64_t n, const int32_t** codes, int64_t row, const int64_t* first,
        const QuadColumns* columns, const double* weights, const double* score, const double* projection,
        double* sums)
    void take_groups "simd_take_groups"(
        int count, int64_t groups, const int32_t* starts, const int32_t* codes, const double* weights,
        const double* values, double* out)
    void schur_product "simd_schur_product"(
        int count, int64_t listed, const int32_t* groups, const int32_t* starts, const int32_t* codes,
        const double* weights, const double* reciprocals, const double* values, double* out)
    double centre_groups "simd_centre_groups"(
        int count, int64_t groups, const int32_t* starts, const int32_t* codes, const double* weights,
        const double* reciprocals, const double* values, int lane, double* out)
