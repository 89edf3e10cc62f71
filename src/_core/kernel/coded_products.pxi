# The products with a tile that is loaded as groups. X'WX is summed by pairs of them:
#
#     whole by whole    as for a dense design
#     coded by coded    one addition a row, where the two levels cross
#     coded by whole    a row's weighted numbers are added, as vectors, to the sums of its level
#
# The levels' sums also take X'WX's diagonal and the score, and join the summary when the walk ends.
from libc.stdint cimport int64_t, uint32_t

from glmcore._core.simd cimport CodedTile, Lookahead


cdef inline CodedTile coded_tile(const Span* span, const Scratch* scratch) noexcept nogil:
    return CodedTile(span.coded_groups, SPACING, scratch.coded_columns, scratch.coded_values, scratch.ones,
                     span.upcoming_count, scratch.upcoming)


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
    simd.coded_score(scratch.tile.size, coded_tile(span, scratch), values, out)


cdef inline double* product_cell(const Span* span, const Scratch* scratch, const Summary* summary, int64_t a,
                                 int64_t b) noexcept nogil:
    """Where the product of two columns goes."""
    cdef const Request* request = span.request
    cdef int64_t spare = request.selection.count
    if not is_partial(request):
        return summary.matrix + max(a, b) * (span.width + 1) + min(a, b)
    if a == b and scratch.chosen_places[a] >= spare and request.selection.scope == CHOSEN_WITH_OTHERS:
        return other_sums(summary, request).diagonal + a
    a = scratch.chosen_places[a]
    b = scratch.chosen_places[b]
    return summary.matrix + max(a, b) * (spare + 1) + min(a, b, spare)


cdef void add_chosen_pairs(const Span* span, const Scratch* scratch, const double* weights,
                           double* matrix) noexcept nogil:
    """As `product_cell` would place them. The tile is left with places for columns."""
    cdef int64_t i, later, earlier
    cdef int spare = <int>span.request.selection.count
    cdef int* own
    cdef const int* other
    cdef const double* values
    cdef double* weighted = scratch.multipliers
    for later in range(span.coded_groups):
        own = scratch.coded_columns + later * SPACING
        for i in range(span.count):
            own[i] = scratch.chosen_places[own[i]]
            weighted[i] = weights[i] * scratch.coded_values[later][i]
        for earlier in range(later):
            other = scratch.coded_columns + earlier * SPACING
            values = scratch.coded_values[earlier]
            for i in range(span.count):
                matrix[max(own[i], other[i]) * (spare + <int64_t>1) + min(own[i], other[i], spare)] += (
                    weighted[i] * values[i])


cdef void add_whole_gram(Span* span, const Scratch* scratch, const double* weights, const double* score,
                         Summary* summary) noexcept nogil:
    cdef int64_t i, j, whole = span.whole_columns
    cdef const int64_t* places = scratch.whole_places
    fill(scratch.whole_score, 0, whole, 0)
    fill(scratch.whole_gram, 0, whole * whole, 0)
    simd.gram(scratch.tile.size, whole, scratch.columns, weights, score, scratch.whole_score,
              scratch.whole_gram, whole, scratch.weighted, SPACING, &span.ahead)
    for i in range(whole):
        summary.score[places[i]] += scratch.whole_score[i]
        for j in range(i + 1):
            product_cell(span, scratch, summary, places[i], places[j])[0] += scratch.whole_gram[i * whole + j]


cdef void add_level_sums(const Span* span, const Scratch* scratch, const double* weights,
                         const double* score) noexcept nogil:
    """They are taken a vector at a time. Each term is the product of two columns."""
    cdef const double* columns[LANES]
    cdef const double* factors[LANES]
    cdef int64_t lane, whole, first = 0
    while first < OWN_SUMS + span.whole_columns:
        for lane in range(LANES):
            whole = first + lane - OWN_SUMS
            columns[lane] = scratch.columns[whole] if 0 <= whole < span.whole_columns else scratch.ones
            factors[lane] = score if first + lane == SCORE_SUM else weights
        simd.as_rows(scratch.tile.size, columns, factors, scratch.level_terms)
        simd.level_sums(span.count, coded_tile(span, scratch), first == 0, scratch.level_terms,
                        scratch.level_sums + first * span.width)
        first += LANES


cdef void add_gram_of_groups(Span* span, const Scratch* scratch, const double* weights, const double* score,
                             Summary* summary) noexcept nogil:
    if not span.has_level_sums:
        fill(scratch.level_sums, 0, padded(OWN_SUMS + span.whole_columns) * span.width, 0)
        span.has_level_sums = True
    add_whole_gram(span, scratch, weights, score, summary)
    add_level_sums(span, scratch, weights, score)
    if is_partial(span.request):
        add_chosen_pairs(span, scratch, weights, summary.matrix)
    else:
        simd.coded_pairs(span.count, coded_tile(span, scratch), weights, summary.matrix, span.width + 1)


cdef void end_level_sums(const Span* span, const Scratch* scratch, Summary* summary) noexcept nogil:
    """Those of a whole column are all 0."""
    cdef int64_t j, term
    cdef const double* sums
    for j in range(span.width):
        sums = scratch.level_sums + j * LANES
        product_cell(span, scratch, summary, j, j)[0] += sums[<int>SQUARES_SUM]
        summary.score[j] += sums[<int>SCORE_SUM]
        for term in range(OWN_SUMS, OWN_SUMS + span.whole_columns):
            product_cell(span, scratch, summary, j, scratch.whole_places[term - OWN_SUMS])[0] += (
                sums[term // LANES * LANES * span.width + term % LANES])


cdef void point_at_groups(const Design* design, Span* span, const Scratch* scratch) noexcept nogil:
    """Load a tile without the intercept, and without a copy of its numbers. A bad code is passed over: the
    pass that ends a fit refuses it."""
    cdef const ColumnGroup* group
    cdef int64_t index, size, whole = 0, coded = 0, row = design.first_row + span.first
    for index in range(design.group_count):
        group = design.groups + index
        if group.codes == NULL:
            scratch.columns[whole] = group.numbers + row
            scratch.whole_places[whole] = group.first
            whole += 1
        else:
            size = code_size(group.kind)
            simd.place_codes(span.count, group.codes + row * size, group.kind, <uint32_t>group.first,
                             <uint32_t>group.count, <uint32_t>(design.columns + coded),
                             scratch.coded_columns + coded * SPACING)
            fetch_next_run(design, span, 0, group.codes, size)
            scratch.coded_values[coded] = group.numbers + row if group.numbers else scratch.ones
            coded += 1
    span.whole_columns = whole
    span.coded_groups = coded
    span.ahead = Lookahead(NULL, NULL, 0, 0, 0)
    list_upcoming(design, span, scratch)


cdef void coded_product_in_place(bint transposed, const Design* design, Span* span, const Scratch* scratch,
                                 const double* by, double* out) noexcept nogil:
    """The transposed product follows the other, on the same rows."""
    if transposed:
        add_score_of_groups(span, scratch, by, out)
    else:
        point_at_groups(design, span, scratch)
        multiply_groups(span, scratch, by, out, out)
