# The passes of the test for separation, in lanes. A direction separates the rows that it moves by more than
# `least_move` the way that their likelihood rises without end. The other rows are its ties.
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef int64_t judge_rows(const Model* model, Lanes* lanes, int64_t first, const double* direction,
                        const double* least_move) noexcept nogil:
    """Leave the rows' moves in `eta`, their sides in `spare[0]`, 1 for a tie in `fisher`, and 1 for a
    separated row in `observed`. Returns the number of rows."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, at, count = open_lane_tile(model, lanes, first)
    cdef int lane
    cdef double live, strict
    cdef double least[LANES]
    copy_rows(LANES, least_move, least)
    escape_sides(model, tile, tile.spare[0])
    simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), direction, NULL, tile.eta)
    for i in range(count):
        for lane in range(LANES):
            at = i * LANES + lane
            live = 1 if tile.weight[at] != 0 else 0
            strict = live if tile.spare[0][at] * tile.eta[at] > least[lane] else 0
            tile.observed[at] = strict
            tile.fisher[at] = live - strict
    return count


cdef void find_ties(const Model* model, Lanes* lanes, const double* direction, const double* least_move,
                    double least_sine) noexcept nogil:
    """Count the separated rows, and solve for the correction that leaves the ties still."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count, first = 0
    clear_system(&lanes.ties, lanes.width, True)
    fill(lanes.strict, 0, LANES, 0)
    fill(lanes.tie_move, 0, LANES, 0)
    while first < lanes.rows:
        count = judge_rows(model, lanes, first, direction, least_move)
        for i in range(tile.size):
            tile.score[i] = -tile.fisher[i] * tile.eta[i]
        simd.lanes_sum(count, tile.observed, lanes.strict)
        simd.lanes_dot(count, tile.score, 1, tile.score, lanes.tie_move)
        simd.lanes_gram(count, lanes.width, lane_design(lanes, first), tile.fisher, tile.score,
                        lanes.ties.gram[0], lanes.ties.score[0])
        first += count
    factor_system(&lanes.ties, lanes, least_sine)
    solve_system(&lanes.ties, lanes)


cdef void find_null_vector(const Model* model, Lanes* lanes, int64_t column, const double* direction,
                           const double* least_move, double* out) noexcept nogil:
    """The column less its regression on the earlier ones over the ties, as coefficients; and in `tie_move`,
    how far that moves them."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count, first = 0
    memset(out, 0, lanes.width * LANES * sizeof(double))
    fill(out + column * LANES, 0, LANES, 1)
    simd.lanes_solve_upper(column + 1, lanes.ties.lower[0], out)
    fill(lanes.tie_move, 0, LANES, 0)
    while first < lanes.rows:
        count = judge_rows(model, lanes, first, direction, least_move)
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), out, NULL, tile.eta)
        for i in range(tile.size):
            tile.eta[i] *= tile.fisher[i]
        simd.lanes_dot(count, tile.eta, 1, tile.eta, lanes.tie_move)
        first += count


cdef void set_aside(const Model* model, Lanes* lanes, const double* direction,
                    const double* least_move) noexcept nogil:
    """Take the separated rows' weight away, and note their sides."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count, first = 0
    cdef double* weight
    cdef double* separated
    while first < lanes.rows:
        count = judge_rows(model, lanes, first, direction, least_move)
        weight = lanes.weight + first * LANES
        separated = lanes.separated + first * LANES
        for i in range(tile.size):
            weight[i] = tile.weight[i] * tile.fisher[i]
        for i in range(tile.size):
            separated[i] += tile.observed[i] * tile.spare[0][i]
        first += count
    lanes.tile_holds_rows = False


cdef void find_push(Lanes* lanes, const double* direction, double target, double* out) noexcept nogil:
    """How far along the direction every separated row's eta is at least `target` from 0."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count, first = 0
    cdef double push
    cdef double least[LANES]
    cdef const double* side
    fill(least, 0, LANES, 0)
    fill(out, 0, LANES, 0)
    while first < lanes.rows:
        count = count_lane_rows(lanes, first)
        side = lanes.separated + first * LANES
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), direction, NULL, tile.score)
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), lanes.coef[0],
                             lane_offsets(lanes, first), tile.eta)
        for i in range(count * LANES):
            push = (target - side[i] * tile.eta[i]) / fabs(tile.score[i])
            tile.eta[i] = push if side[i] != 0 else 0
        simd.lanes_extent(count, tile.eta, 1, least, out)
        first += count
