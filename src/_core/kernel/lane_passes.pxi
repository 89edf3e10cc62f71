# Passes over eight small fits at once. A tile holds some rows of each, so the link and the family work on
# it with their ordinary formulas.
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef enum:
    # Of each fit in a tile. More would crowd the design out of the first cache.
    LANE_TILE_ROWS = 24

# Stands in for a mean response of 0, in a start.
cdef double LEAST_START = 0.1


cdef inline const double* lane_design(const Lanes* lanes, int64_t first) noexcept nogil:
    return lanes.x + first * lanes.width * LANES


cdef inline const double* lane_offsets(const Lanes* lanes, int64_t first) noexcept nogil:
    return lanes.offset + first * LANES if lanes.has_offset else NULL


cdef inline void copy_rows(int64_t size, const double* source, double* out) noexcept nogil:
    memcpy(out, source, size * sizeof(double))


cdef inline int64_t open_lane_tile(const Model* model, const Lanes* lanes, int64_t first) noexcept nogil:
    """Fill the tile with the responses and weights from this row on. Returns the number of rows."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count = min(<int64_t>LANE_TILE_ROWS, lanes.rows - first)
    tile.size = count * LANES
    tile.parameter = model.parameter
    tile.two_sided = model.family.has_trials
    tile.curved = True
    copy_rows(tile.size, lanes.y + first * LANES, tile.y)
    copy_rows(tile.size, lanes.weight + first * LANES, tile.weight)
    if tile.two_sided:
        copy_rows(tile.size, lanes.failures + first * LANES, tile.failures)
    if model.family.has_theta:
        for i in range(count):
            copy_rows(LANES, lanes.spread, tile.spread + i * LANES)
    return count


cdef inline void clear_system(LaneSystem* system, int64_t width, bint with_gram) noexcept nogil:
    memset(system.score, 0, width * LANES * sizeof(double))
    if with_gram:
        memset(system.gram, 0, width * (width + 1) // 2 * LANES * sizeof(double))


cdef inline void factor_system(LaneSystem* system, const Lanes* lanes, double least_sine) noexcept nogil:
    simd.lanes_factor(lanes.width, system.gram[0], lanes.wanted[0], least_sine, system.lower[0],
                      system.reciprocal[0], system.weakest, system.dropped)


cdef inline void solve_system(LaneSystem* system, const Lanes* lanes) noexcept nogil:
    simd.lanes_solve(lanes.width, system.lower[0], system.reciprocal[0], system.score[0], system.step[0],
                     system.decrement)
    simd.lanes_measure(lanes.width, system.step[0], lanes.reach[0], system.size, system.likely_size,
                       system.longest_term)


cdef void eta_near_responses(const Model* model, const Lanes* lanes, int64_t count) noexcept nogil:
    """At each count's posterior mean under an exponential prior with the fit's own mean: large counts stay
    nearly as they are, and sparse ones shrink to their mean."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i
    cdef int lane
    cdef double typical
    cdef double shares[LANES]
    for lane in range(LANES):
        typical = lanes.mean_y[lane] if lanes.mean_y[lane] > 0 else LEAST_START
        shares[lane] = typical / (1 + typical)
    for i in range(count):
        for lane in range(LANES):
            tile.mean[i * LANES + lane] = shares[lane] * (1 + tile.y[i * LANES + lane])
    if model.link.power == 0:
        simd.log(tile.size, tile.mean, tile.eta)
    else:
        model.link.forward(link_context(model), tile.size, tile.mean, tile.eta)


cdef void aim_at_eta(const Lanes* lanes, int64_t first) noexcept nogil:
    """Make the score that of a step from coefficients of 0."""
    cdef Tile* tile = lanes.tile
    cdef const double* offset = lane_offsets(lanes, first)
    cdef int64_t i
    if offset != NULL:
        for i in range(tile.size):
            tile.eta[i] -= offset[i]
    for i in range(tile.size):
        tile.score[i] += tile.fisher[i] * tile.eta[i]


cdef void observe_in_lanes(const Lanes* lanes, int64_t count) noexcept nogil:
    """Put in `observed` whichever information each lane asks for."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, at
    cdef int lane
    cdef double shares[LANES]
    copy_rows(LANES, lanes.observed, shares)
    for i in range(count):
        for lane in range(LANES):
            at = i * LANES + lane
            tile.observed[at] = tile.fisher[at] - shares[lane] * excess_information(tile, at)


cdef void add_lane_totals(const Model* model, Lanes* lanes, int64_t count,
                          double* binary_deviance) noexcept nogil:
    """Responses of 0 and 1 have a cheaper deviance. Each lane gets the form that its own responses allow."""
    cdef Tile* tile = lanes.tile
    cdef int lane, binary_lanes = 0
    if tile.two_sided:
        for lane in range(LANES):
            binary_lanes += lanes.fractions[lane] == 0
    if binary_lanes:
        tile.binary = True
        model.family.deviance(model.family_context, tile)
        simd.lanes_dot(count, tile.deviance, 1, tile.weight, binary_deviance)
    if binary_lanes < LANES:
        tile.binary = False
        model.family.deviance(model.family_context, tile)
        simd.lanes_dot(count, tile.deviance, 1, tile.weight, lanes.deviance)
    if lanes.needs_pearson:
        model.family.pearson(model.family_context, tile)
        simd.lanes_dot(count, tile.pearson, 1, tile.weight, lanes.pearson)


cdef inline int64_t evaluate_lane_tile(const Model* model, Lanes* lanes, int64_t first,
                                       bint from_data) noexcept nogil:
    """Run the link and the family on the rows from this one on. Returns their number."""
    cdef Tile* tile = lanes.tile
    cdef int64_t count = open_lane_tile(model, lanes, first)
    if from_data:
        eta_near_responses(model, lanes, count)
    else:
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), lanes.coef[0],
                             lane_offsets(lanes, first), tile.eta)
    model.link.inverse(link_context(model), tile)
    model.family.information(model.family_context, tile)
    return count


cdef void sweep_lanes(const Model* model, Lanes* lanes, int parts, double least_sine) noexcept nogil:
    """Gather the likelihood's sums at the coefficients, and solve for the step."""
    cdef Tile* tile = lanes.tile
    cdef LaneSystem* system = &lanes.information
    cdef int64_t count, first = 0
    cdef int lane
    cdef double binary_deviance[LANES]
    cdef const double* weights = tile.observed
    if model.canonical or parts & FROM_DATA:
        weights = tile.fisher
    clear_system(system, lanes.width, parts & WITH_GRAM)
    fill(lanes.low, 0, LANES, INFINITY)
    fill(lanes.high, 0, LANES, -INFINITY)
    if parts & WITH_GRAM:
        fill(lanes.information_weight, 0, LANES, 0)
    if parts & WITH_TOTALS:
        fill(binary_deviance, 0, LANES, 0)
        fill(lanes.deviance, 0, LANES, 0)
        fill(lanes.pearson, 0, LANES, 0)
    while first < lanes.rows:
        count = evaluate_lane_tile(model, lanes, first, parts & FROM_DATA)
        if lanes.needs_range:
            simd.lanes_extent(count, tile.eta, 1, lanes.low, lanes.high)
        if parts & FROM_DATA:
            aim_at_eta(lanes, first)
        elif not model.canonical:
            observe_in_lanes(lanes, count)
        if parts & WITH_GRAM:
            simd.lanes_gram(count, lanes.width, lane_design(lanes, first), weights, tile.score,
                            system.gram[0], system.score[0])
            if not lanes.intercept:
                simd.lanes_sum(count, weights, lanes.information_weight)
        else:
            simd.lanes_score(count, lanes.width, lane_design(lanes, first), tile.score, system.score[0])
        if parts & WITH_TOTALS:
            add_lane_totals(model, lanes, count, binary_deviance)
        first += count
    if parts & WITH_TOTALS:
        for lane in range(LANES):
            if model.family.has_trials and lanes.fractions[lane] == 0:
                lanes.deviance[lane] = binary_deviance[lane]
    if parts & WITH_GRAM:
        if lanes.intercept:
            copy_rows(LANES, system.gram[0], lanes.information_weight)
        factor_system(system, lanes, least_sine)
    solve_system(system, lanes)


cdef void conclude_lanes(Lanes* lanes) noexcept nogil:
    """Invert the information, for the columns as they were before centring."""
    cdef LaneSystem* system = &lanes.information
    cdef int64_t i, j, corner
    cdef int lane
    cdef double first[LANES]
    simd.lanes_invert(lanes.width, system.gram[0], system.lower[0], system.reciprocal[0], lanes.root[0],
                      lanes.inflation)
    memset(lanes.error, 0, lanes.width * LANES * sizeof(double))
    for i in range(lanes.width):
        corner = i * (i + 1) // 2
        copy_rows(LANES, lanes.root[corner], first)
        for j in range(1, i + 1):
            for lane in range(LANES):
                first[lane] -= lanes.root[corner + j][lane] * lanes.centre[j][lane]
                lanes.error[j][lane] += lanes.root[corner + j][lane] * lanes.root[corner + j][lane]
        for lane in range(LANES):
            lanes.root[corner][lane] = first[lane]
            lanes.error[0][lane] += first[lane] * first[lane]
    for j in range(lanes.width):
        for lane in range(LANES):
            lanes.error[j][lane] = sqrt(lanes.error[j][lane])


# ---- Separation. A direction separates the rows that it moves by more than `least_move` the way that their
# ---- likelihood rises without end. The other rows are its ties.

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
        count = min(<int64_t>LANE_TILE_ROWS, lanes.rows - first)
        side = lanes.separated + first * LANES
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), direction, NULL, tile.score)
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), lanes.coef[0],
                             lane_offsets(lanes, first), tile.eta)
        for i in range(count * LANES):
            push = (target - side[i] * tile.eta[i]) / fabs(tile.score[i])
            tile.eta[i] = push if side[i] != 0 else 0
        simd.lanes_extent(count, tile.eta, 1, least, out)
        first += count
