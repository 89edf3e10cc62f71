# The products with a tile that is loaded as groups. X'WX is summed by pairs of them:
#
#     whole by whole    as for a dense design
#     coded by coded    one addition a row, where the two levels cross
#     coded by whole    a row's weighted numbers are added, as vectors, to the sums of its level
#
# The levels' sums also take X'WX's diagonal and the score, and join the summary when the walk ends.
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from glmcore._core.simd cimport CodedTile


cdef inline CodedTile coded_tile(const Span* span, const Scratch* scratch) noexcept nogil:
    return CodedTile(span.coded_groups, SPACING, scratch.coded_columns, span.coded_values)


cdef void multiply_groups(Span* span, const Scratch* scratch, const double* coef, const double* start,
                          double* out) noexcept nogil:
    cdef int64_t j, n = scratch.tile.size
    for j in range(span.whole_columns):
        scratch.whole_coef[j] = coef[scratch.whole_places[j]]
    simd.predictor(n, span.whole_columns, scratch.columns, scratch.whole_coef, start, out, &span.ahead)
    simd.coded_predictor(n, coded_tile(span, scratch), coef, out)


cdef void add_score_of_groups(Span* span, const Scratch* scratch, const double* values,
                              double* out) noexcept nogil:
    cdef int64_t j
    fill(scratch.whole_score, 0, span.whole_columns, 0)
    simd.transposed_product(scratch.tile.size, span.whole_columns, scratch.columns, values,
                            scratch.whole_score, &span.ahead)
    for j in range(span.whole_columns):
        out[scratch.whole_places[j]] += scratch.whole_score[j]
    simd.coded_score(span.count, coded_tile(span, scratch), values, out)


cdef void add_whole_gram(Span* span, const Scratch* scratch, const double* weights, const double* score,
                         Summary* summary) noexcept nogil:
    cdef int64_t i, j, whole = span.whole_columns, lead = span.width + 1
    cdef const int64_t* places = scratch.whole_places
    fill(scratch.whole_score, 0, whole, 0)
    fill(scratch.whole_gram, 0, whole * whole, 0)
    simd.gram(scratch.tile.size, whole, scratch.columns, weights, score, scratch.whole_score,
              scratch.whole_gram, whole, scratch.weighted, SPACING, &span.ahead)
    for i in range(whole):
        summary.score[places[i]] += scratch.whole_score[i]
        for j in range(i + 1):
            summary.matrix[places[i] * lead + places[j]] += scratch.whole_gram[i * whole + j]


cdef void add_level_sums(const Span* span, const Scratch* scratch, const double* weights,
                         const double* score) noexcept nogil:
    """They are taken a vector at a time. The rows' terms are made as columns, and then turned."""
    cdef int64_t i, term, count, first = 0, n = scratch.tile.size, terms = OWN_SUMS + span.whole_columns
    cdef double* rows = scratch.level_terms + LANES * SPACING
    cdef double* column
    cdef const double* source
    while first < terms:
        count = min(<int64_t>LANES, terms - first)
        for term in range(first, first + count):
            column = scratch.level_terms + (term - first) * SPACING
            if term < OWN_SUMS:
                memcpy(column, weights if term == SQUARES_SUM else score, n * sizeof(double))
            else:
                source = scratch.columns[term - OWN_SUMS]
                for i in range(n):
                    column[i] = weights[i] * source[i]
        simd.as_rows(n, count, scratch.level_terms, SPACING, rows)
        simd.level_sums(span.count, coded_tile(span, scratch), first == 0, rows,
                        scratch.level_sums + first * span.width)
        first += LANES


cdef void add_gram_of_groups(Span* span, const Scratch* scratch, const double* weights, const double* score,
                             Summary* summary) noexcept nogil:
    if not span.has_level_sums:
        fill(scratch.level_sums, 0, padded(OWN_SUMS + span.whole_columns) * span.width, 0)
        span.has_level_sums = True
    add_whole_gram(span, scratch, weights, score, summary)
    add_level_sums(span, scratch, weights, score)
    simd.coded_pairs(span.count, coded_tile(span, scratch), weights, summary.matrix, span.width + 1)


cdef void end_level_sums(const Span* span, const Scratch* scratch, Summary* summary) noexcept nogil:
    """Those of a whole column are all 0."""
    cdef int64_t j, term, place, lead = span.width + 1
    cdef const double* sums
    for j in range(span.width):
        sums = scratch.level_sums + j * LANES
        summary.matrix[j * lead + j] += sums[<int>SQUARES_SUM]
        summary.score[j] += sums[<int>SCORE_SUM]
        for term in range(OWN_SUMS, OWN_SUMS + span.whole_columns):
            place = scratch.whole_places[term - OWN_SUMS]
            summary.matrix[max(j, place) * lead + min(j, place)] += (
                sums[term // LANES * LANES * span.width + term % LANES])
