# A linear model's pass for several responses at once, which share each tile of the design.
from libc.stdint cimport int64_t


cdef inline void fetch_response(const Responses* responses, int index, Span* span) noexcept nogil:
    """The tile that follows this response's."""
    cdef const Vector* y = &responses.y[(index + 1) % responses.count]
    cdef int64_t first = span.first + (TILE if index + 1 == responses.count else 0)
    if 0 < y.stride <= <int64_t>sizeof(double):
        span.ahead.next = y.data + first * y.stride
        span.ahead.end = span.ahead.next + span.count * y.stride
        span.ahead.remaining = 0


cdef void add_response(Responses* responses, int index, bint is_first, Span* span,
                       Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, first = index * span.width
    cdef const Vector* y = &responses.y[index]
    cdef double* residual = tile.y
    cdef double* weighted = residual
    cdef double origin = responses.origin[index]
    if responses.offset[index].data == NULL:
        simd.pack_column(span.count, y.data + span.first * y.stride, y.kind, y.stride, origin, 1, residual)
        zero_padding(residual, span.count)
    else:
        load_vector(y, span, 0, residual)
        load_vector(&responses.offset[index], span, 0, tile.offset)
        for i in range(tile.size):
            residual[i] = (residual[i] - tile.offset[i]) - origin
    if is_first:
        fetch_response(responses, index, span)
    else:
        multiply(span, scratch, span.width, responses.negated_coef + first, residual, residual)
    if responses.is_weighted:
        weighted = tile.score
        for i in range(tile.size):
            residual[i] = residual[i] if tile.weight[i] != 0 else 0
            weighted[i] = tile.weight[i] * residual[i]
    else:
        zero_padding(residual, span.count)
    add_score(span, scratch, weighted, responses.score + first)
    responses.squares[index] += simd.dot(tile.size, weighted, residual)


cdef void choose_origins(const Data* data, Responses* responses) noexcept nogil:
    """Each response's first residual from 0, so that a large mean does not swamp the sum of squares."""
    cdef int64_t row = live_row(data, 0)
    cdef int index
    for index in range(responses.count):
        responses.origin[index] = 0
        if data.design.intercept:
            responses.origin[index] = element(&responses.y[index], row)
        if data.design.intercept and responses.offset[index].data != NULL:
            responses.origin[index] -= element(&responses.offset[index], row)


cdef int sweep_responses(const Data* data, const double* centre, const double* scale, bint is_first,
                         Responses* responses, Scratch* scratch) noexcept nogil:
    """The score and the sum of squares of each that is unfinished: in the first pass at its origin, and then
    at its coefficients. The design and the weights must have been checked."""
    cdef Span span
    cdef Summary faults
    cdef int index
    span.first = 0
    span.stride = 1
    span.width = design_width(&data.design)
    span.needs_columns = False
    faults.fault = NO_FAULT
    responses.is_weighted = data.weights.data != NULL
    if is_first:
        choose_origins(data, responses)
    for index in range(responses.count):
        if responses.is_unfinished[index]:
            fill(responses.score + index * span.width, 0, span.width, 0)
            responses.squares[index] = 0
    while span.first < data.design.rows:
        span.count = min(<int64_t>TILE, data.design.rows - span.first)
        scratch.tile.size = padded(span.count)
        load_vector(&data.weights, &span, 1, scratch.tile.weight)
        count_live(&span, scratch.tile)
        load_columns(&data.design, centre, scale, &span, scratch, &faults, False)
        for index in range(responses.count):
            if responses.is_unfinished[index]:
                add_response(responses, index, is_first, &span, scratch)
        if interrupted(&scratch.listener, <double>TILE * span.width * responses.count):
            return ABORTED
        span.first += TILE
    return 0
