# A linear model's pass for several responses at once, which share each tile of the design.
from libc.stdint cimport int64_t


cdef void add_response(const Responses* responses, int index, bint at_zero, Span* span,
                       Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, first = index * span.width
    cdef double* residual = tile.y
    cdef double* weighted = residual
    load_vector(&responses.y[index], span, 0, residual)
    if responses.offset[index].data != NULL:
        load_vector(&responses.offset[index], span, 0, tile.offset)
        for i in range(tile.size):
            residual[i] -= tile.offset[i]
    if not at_zero:
        multiply(span, scratch, span.width, responses.negated_coef + first, residual, residual)
    if responses.is_weighted:
        weighted = tile.score
        for i in range(tile.size):
            residual[i] = residual[i] if tile.weight[i] != 0 else 0
            weighted[i] = tile.weight[i] * residual[i]
    else:
        zero_padding(residual, span.count)
    add_score(span, scratch, weighted, responses.score + first)
    if not at_zero:
        responses.squares[index] += simd.dot(tile.size, weighted, residual)


cdef int sweep_responses(const Data* data, const double* centre, const double* scale, bint at_zero,
                         Responses* responses, Scratch* scratch) noexcept nogil:
    """Each one's score, and unless its coefficients are all 0, its residual sum of squares. The design and
    the weights must have been checked."""
    cdef Span span
    cdef Summary faults
    cdef int index
    span.first = 0
    span.stride = 1
    span.width = design_width(&data.design)
    span.needs_columns = False
    faults.fault = NO_FAULT
    responses.is_weighted = data.weights.data != NULL
    fill(responses.score, 0, responses.count * span.width, 0)
    fill(responses.squares, 0, responses.count, 0)
    while span.first < data.design.rows:
        span.count = min(<int64_t>TILE, data.design.rows - span.first)
        scratch.tile.size = padded(span.count)
        load_vector(&data.weights, &span, 1, scratch.tile.weight)
        count_live(&span, scratch.tile)
        load_columns(&data.design, centre, scale, &span, scratch, &faults, False)
        for index in range(responses.count):
            add_response(responses, index, at_zero, &span, scratch)
        if interrupted(&scratch.listener, <double>TILE * span.width * responses.count):
            return ABORTED
        span.first += TILE
    return 0
