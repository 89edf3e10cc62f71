# A dense design in a pass that chooses columns. It may be far too wide to load a whole tile, so only the
# chosen columns are loaded, and any others a block at a time.
from libc.stdint cimport int64_t


cdef inline void pack_run(Span* span, const Scratch* scratch, int64_t first, int64_t count, double* out,
                          Summary* measured) noexcept nogil:
    """Neighbouring columns, which are counted with the intercept."""
    cdef Design run = span.design[0]
    keep_columns(&run, first - run.intercept, count)
    if measured != NULL:
        measured.reach += first
    pack_dense(&run, span.request.centre + first, span.request.scale + first, span, scratch.tile, out,
               SPACING, measured)
    if measured != NULL:
        measured.reach -= first


cdef void load_chosen(const Design* design, const Request* request, Span* span,
                      Scratch* scratch) noexcept nogil:
    cdef const int64_t* chosen = request.selection.chosen
    cdef int64_t place, first = design.intercept, count = request.selection.count
    span.in_blocks = True
    for place in range(first, count):
        if scratch.cached_chosen != NULL:
            scratch.columns[place] = scratch.cached_chosen[place] + span.first
            continue
        scratch.columns[place] = scratch.packed + place * SPACING
        if place + 1 == count or chosen[place + 1] != chosen[place] + 1:
            pack_run(span, scratch, chosen[first], place + 1 - first, scratch.packed + first * SPACING, NULL)
            first = place + 1


cdef inline int64_t count_blocks(const Span* span) noexcept nogil:
    return (span.design.columns + BLOCK_COLUMNS - 1) // BLOCK_COLUMNS


cdef int64_t load_block(Span* span, const Scratch* scratch, int64_t block, int64_t* first,
                        Summary* measured) noexcept nogil:
    """Returns the number of its columns, and sets the first of them."""
    first[0] = span.design.intercept + block * BLOCK_COLUMNS
    cdef int64_t count = min(<int64_t>BLOCK_COLUMNS, span.width - first[0])
    pack_run(span, scratch, first[0], count, scratch.block, measured)
    return count


cdef void multiply_blocks(Span* span, const Scratch* scratch, const double* coef, const double* start,
                          double* out) noexcept nogil:
    cdef const Selection* selection = &span.request.selection
    cdef bint has_others = selection.scope == CHOSEN_WITH_OTHERS
    cdef int64_t block, place, first, n = scratch.tile.size
    cdef int64_t count = span.design.intercept if has_others else selection.count
    for place in range(count):
        scratch.chosen_coef[place] = coef[selection.chosen[place]]
    simd.predictor(n, count, scratch.columns, scratch.chosen_coef, start, out, &span.ahead)
    if has_others:
        for block in range(count_blocks(span)):
            count = load_block(span, scratch, block, &first, NULL)
            simd.predictor(n, count, scratch.block_columns, coef + first, out, out, &span.ahead)


cdef void add_score_of_blocks(Span* span, const Scratch* scratch, const double* values,
                              double* out) noexcept nogil:
    cdef const Selection* selection = &span.request.selection
    cdef bint has_others = selection.scope != CHOSEN_ONLY
    cdef int64_t block, place, first, n = scratch.tile.size
    cdef int64_t count = span.design.intercept if has_others else selection.count
    fill(scratch.chosen_score, 0, count, 0)
    simd.transposed_product(n, count, scratch.columns, values, scratch.chosen_score, &span.ahead)
    for place in range(count):
        out[selection.chosen[place]] += scratch.chosen_score[place]
    if has_others:
        for block in range(count_blocks(span)):
            count = load_block(span, scratch, block, &first, NULL)
            simd.transposed_product(n, count, scratch.block_columns, values, out + first, &span.ahead)


cdef inline double weighted_squares(int64_t n, const double* weights, const double* column,
                                    double* spare) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        spare[i] = weights[i] * column[i]
    return simd.dot(n, spare, column)


cdef void add_block_moments(Span* span, const Scratch* scratch, const double* weights, double* sums,
                            double* squares, Summary* measured) noexcept nogil:
    """The weighted sums of the columns but the intercept, unless `sums` is null, and of their squares."""
    cdef int64_t block, j, first, count, n = scratch.tile.size
    for block in range(count_blocks(span)):
        count = load_block(span, scratch, block, &first, measured)
        if sums != NULL:
            simd.transposed_product(n, count, scratch.block_columns, weights, sums + first, &span.ahead)
        for j in range(count):
            squares[first + j] += weighted_squares(n, weights, scratch.block_columns[j], scratch.weighted)
