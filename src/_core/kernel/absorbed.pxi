# The rows' part in absorbing effects: they join the offset, and the columns lose their projections.
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from glmcore._core.simd cimport QuadColumns


# A row so far out that its information underflows may still pull on its levels. It gets this share of its
# score as its weight, or their equations would have no solution.
cdef double LEAST_WEIGHT_SHARE = 1e-200


cdef inline bint absorbs_positive_weights(const Scratch* scratch) noexcept nogil:
    return scratch.absorbed != NULL and scratch.absorbed.lifts


cdef void add_effects(const Codes* codes, const Span* span, const double* coef, double* out) noexcept nogil:
    cdef int k
    for k in range(codes.count):
        simd.add_effect(span.count, codes.of_rows[k] + span.first, coef + span.width + codes.first[k], out)


cdef void begin_absorbed_tile(const Absorbed* absorbed, const Request* request, Span* span,
                              Tile* tile) noexcept nogil:
    """Once the row vectors are loaded. The data must have an offset."""
    cdef int64_t i
    cdef double weight
    if request.task == SEPARATION:
        return
    if request.direction_count:
        for i in range(span.count):
            weight = tile.weight[i]
            tile.weight[i] = 0 if absorbed.states[span.first + i] == SET_ASIDE else weight
        count_live(span, tile)
    if request.task in (LIKELIHOOD, THETA, FEASIBLE_START):
        add_effects(&absorbed.codes, span, request.coef, tile.offset)


cdef void project_columns(Absorbed* absorbed, const Span* span, Scratch* scratch, const double* weights,
                          const double* score) noexcept nogil:
    """Put the projected columns in place of the loaded ones, and add to the levels' sums."""
    cdef QuadColumns quad
    cdef int64_t index, lane, j, width = span.width, start
    cdef double low
    for index in range(count_quads(width + 2)):
        for lane in range(QUAD):
            j = index * QUAD + lane
            quad.source[lane] = scratch.columns[j] if j < width else scratch.ones
            quad.projected[lane] = scratch.packed + j * SPACING if j < width else &scratch.tile.spare[3][0]
            quad.by_weight[lane] = j < width or j == width + 1
            quad.by_score[lane] = j == width
        start = lane_start(&absorbed.codes, index * QUAD)
        simd.absorb(absorbed.codes.count, span.count, absorbed.codes.of_rows, span.first,
                    absorbed.codes.first, &quad, weights, score,
                    absorbed.projection + start if index * QUAD < width else NULL, absorbed.sums + start)
    for j in range(width):
        scratch.columns[j] = scratch.packed + j * SPACING
        zero_padding(scratch.packed + j * SPACING, span.count)
        low = 0
        simd.extent(scratch.tile.size, scratch.columns[j], &low, absorbed.reach + j)
        absorbed.reach[j] = max(absorbed.reach[j], -low)


cdef void absorb_tile(Absorbed* absorbed, const Span* span, Scratch* scratch, const double* weights,
                      const double* score) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double weight, floor
    for i in range(tile.size):
        tile.spare[3][i] = fabs(score[i])
    for i in range(tile.size):
        weight = weights[i]
        floor = LEAST_WEIGHT_SHARE * tile.spare[3][i]
        tile.spare[2][i] = weight if fabs(weight) > floor else floor
    absorbed.total_score += simd.sum(tile.size, tile.spare[3])
    if absorbed.cells != NULL:
        simd.add_to_cells(span.count, absorbed.cells + span.first, tile.spare[2], absorbed.cell_weights)
    if absorbed.row_weights != NULL:
        memcpy(absorbed.row_weights + span.first, tile.spare[2], span.count * sizeof(double))
    project_columns(absorbed, span, scratch, tile.spare[2], score)


cdef void move_absorbed_rows(const Request* request, Span* span, Scratch* scratch) noexcept nogil:
    """Note each row's move along the coefficients: from the offset, if the request has an anchor. The tile's
    weights and score are left as those of the regression that holds the ties still, and draws to 1 the open
    rows that are short of the target."""
    cdef Absorbed* absorbed = scratch.absorbed
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef int state, side
    multiply(span, scratch, span.width, request.coef, &tile.offset[0] if request.anchor != NULL else NULL,
             tile.eta)
    add_effects(&absorbed.codes, span, request.coef, tile.eta)
    memcpy(absorbed.moves + span.first, tile.eta, span.count * sizeof(double))
    fill(tile.fisher, 0, tile.size, 0)
    fill(tile.score, 0, tile.size, 0)
    for i in range(span.count):
        state = absorbed.states[span.first + i]
        side = absorbed.sides[span.first + i] if state == OPEN else 0
        if state == TIED or (state == OPEN and side * tile.eta[i] < request.target):
            tile.fisher[i] = 1
            tile.score[i] = side - tile.eta[i]
