# Passes over eight small fits at once. A tile holds some rows of each, so the link and the family work on
# it with their ordinary formulas.
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef enum:
    LANE_TILE_ROWS = TILE // LANES  # of each fit

# Stands in for a mean response of 0, in a start.
cdef double LEAST_START = 0.1


cdef inline const double* lane_design(const Lanes* lanes, int64_t first) noexcept nogil:
    return lanes.x + first * lanes.width * LANES


cdef inline const double* lane_offsets(const Lanes* lanes, int64_t first) noexcept nogil:
    return lanes.offset + first * LANES if lanes.has_offset else NULL


cdef inline void copy_rows(int64_t size, const double* source, double* out) noexcept nogil:
    memcpy(out, source, size * sizeof(double))


cdef inline int64_t count_lane_rows(const Lanes* lanes, int64_t first) noexcept nogil:
    """In the tile that starts at this row."""
    return min(<int64_t>LANE_TILE_ROWS, lanes.rows - first)


cdef inline int64_t open_lane_tile(const Model* model, Lanes* lanes, int64_t first) noexcept nogil:
    """Fill the tile with the responses and weights from this row on. Returns the number of rows."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count = count_lane_rows(lanes, first)
    tile.size = count * LANES
    if model.family.has_theta:
        for i in range(count):
            copy_rows(LANES, lanes.spread, tile.spread + i * LANES)
    if lanes.tile_holds_rows:
        return count
    tile.parameter = model.parameter
    tile.two_sided = model.family.has_trials
    tile.curved = True
    copy_rows(tile.size, lanes.y + first * LANES, tile.y)
    copy_rows(tile.size, lanes.weight + first * LANES, tile.weight)
    if tile.two_sided:
        copy_rows(tile.size, lanes.failures + first * LANES, tile.failures)
    lanes.tile_holds_rows = count == lanes.rows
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


cdef void add_lane_totals(const Model* model, Lanes* lanes, int64_t count, bint binary,
                          double* deviance) noexcept nogil:
    cdef Tile* tile = lanes.tile
    tile.binary = binary
    model.family.deviance(model.family_context, tile)
    simd.lanes_dot(count, tile.deviance, 1, tile.weight, deviance)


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


cdef void evaluate_logistic_lanes(Lanes* lanes, int64_t first, bint is_mixed,
                                  double* deviance) noexcept nogil:
    """By the fused loop, for the lanes whose responses are 0 or 1. If there are others, their scores and
    weights are in the tile already. The deviance is added unless it is null."""
    cdef Tile* tile = lanes.tile
    cdef int64_t i, count = count_lane_rows(lanes, first), size = count * LANES
    cdef const double* y = lanes.y + first * LANES
    cdef const double* weight = lanes.weight + first * LANES
    if is_mixed:
        simd.logistic_terms(size, tile.eta, y, weight, tile.spare[1], tile.spare[2], tile.spare[0])
        for i in range(size):
            if lanes.fractions[i % LANES] == 0:
                tile.score[i] = tile.spare[1][i]
                tile.fisher[i] = tile.spare[2][i]
    else:
        simd.lanes_predictor(count, lanes.width, lane_design(lanes, first), lanes.coef[0],
                             lane_offsets(lanes, first), tile.eta)
        simd.logistic_terms(size, tile.eta, y, weight, tile.score, tile.fisher, tile.spare[0])
    if deviance != NULL:
        simd.logistic_deviances(size, tile.eta, y, tile.spare[0], tile.deviance)
        simd.lanes_dot(count, tile.deviance, 1, weight, deviance)


cdef void evaluate_lanes(const Model* model, Lanes* lanes, int64_t first, int parts, int binary_lanes,
                         double* binary_deviance) noexcept nogil:
    """Leave one tile's scores and information, and add its totals. Responses of 0 and 1 have cheaper
    formulas, and each lane gets those that its own responses allow."""
    cdef Tile* tile = lanes.tile
    cdef int64_t count = count_lane_rows(lanes, first)
    cdef bint is_fused = binary_lanes and is_logistic(model) and not lanes.needs_pearson
    if not (is_fused and binary_lanes == LANES):
        evaluate_lane_tile(model, lanes, first, parts & FROM_DATA)
    if lanes.needs_range:
        simd.lanes_extent(count, tile.eta, 1, lanes.low, lanes.high)
    if is_fused:
        evaluate_logistic_lanes(lanes, first, binary_lanes < LANES,
                                binary_deviance if parts & WITH_TOTALS else NULL)
    if parts & FROM_DATA:
        aim_at_eta(lanes, first)
    elif not model.canonical:
        observe_in_lanes(lanes, count)
    if not parts & WITH_TOTALS:
        return
    if binary_lanes and not is_fused:
        add_lane_totals(model, lanes, count, True, binary_deviance)
    if binary_lanes < LANES:
        add_lane_totals(model, lanes, count, False, lanes.deviance)
    if lanes.needs_pearson:
        model.family.pearson(model.family_context, tile)
        simd.lanes_dot(count, tile.pearson, 1, tile.weight, lanes.pearson)


cdef void sweep_lanes(const Model* model, Lanes* lanes, int parts, double least_sine) noexcept nogil:
    """Gather the likelihood's sums at the coefficients, and solve for the step."""
    cdef LaneSystem* system = &lanes.information
    cdef int64_t count, first = 0
    cdef int lane, binary_lanes = 0
    cdef double binary_deviance[LANES]
    cdef const double* weights = lanes.tile.observed
    if model.canonical or parts & FROM_DATA:
        weights = lanes.tile.fisher
    if model.family.has_trials:
        for lane in range(LANES):
            binary_lanes += lanes.fractions[lane] == 0
    clear_system(system, lanes.width, True)
    fill(lanes.low, 0, LANES, INFINITY)
    fill(lanes.high, 0, LANES, -INFINITY)
    fill(lanes.information_weight, 0, LANES, 0)
    if parts & WITH_TOTALS:
        fill(binary_deviance, 0, LANES, 0)
        fill(lanes.deviance, 0, LANES, 0)
        fill(lanes.pearson, 0, LANES, 0)
    while first < lanes.rows:
        count = count_lane_rows(lanes, first)
        evaluate_lanes(model, lanes, first, parts, binary_lanes, binary_deviance)
        simd.lanes_gram(count, lanes.width, lane_design(lanes, first), weights, lanes.tile.score,
                        system.gram[0], system.score[0])
        if not lanes.intercept:
            simd.lanes_sum(count, weights, lanes.information_weight)
        first += count
    if parts & WITH_TOTALS and binary_lanes:
        for lane in range(LANES):
            if lanes.fractions[lane] == 0:
                lanes.deviance[lane] = binary_deviance[lane]
    if lanes.intercept:
        copy_rows(LANES, system.gram[0], lanes.information_weight)
    factor_system(system, lanes, least_sine)
    solve_system(system, lanes)


cdef inline const double* weigh_lane_rows(Lanes* lanes, int64_t first, int64_t count,
                                          const double* values) noexcept nogil:
    cdef const double* weight = lanes.weight + first * LANES
    cdef int64_t i
    if not lanes.has_uneven_weights:
        return values
    for i in range(count * LANES):
        lanes.tile.score[i] = weight[i] * values[i]
    return lanes.tile.score


cdef void regress_lanes(Lanes* lanes, bint with_design, double least_sine) noexcept nogil:
    """A linear model's coefficients, its deviance, and the step that corrects them. Without `with_design`,
    the factor is that of the call before."""
    cdef LaneSystem* system = &lanes.information
    cdef double* residual = lanes.tile.eta
    cdef const double* weighted
    cdef int64_t i, count, first = 0, width = lanes.width
    if lanes.has_offset:
        for i in range(lanes.rows * LANES):
            lanes.y[i] -= lanes.offset[i]
    clear_system(system, width, with_design)
    while first < lanes.rows:
        count = count_lane_rows(lanes, first)
        weighted = weigh_lane_rows(lanes, first, count, lanes.y + first * LANES)
        if with_design:
            simd.lanes_gram(count, width, lane_design(lanes, first), lanes.weight + first * LANES, weighted,
                            system.gram[0], system.score[0])
        else:
            simd.lanes_score(count, width, lane_design(lanes, first), weighted, system.score[0])
        first += count
    if with_design:
        factor_system(system, lanes, least_sine)
    simd.lanes_solve(width, system.lower[0], system.reciprocal[0], system.score[0], lanes.coef[0],
                     system.decrement)
    for i in range(width * LANES):
        (<double*>system.step)[i] = -(<double*>lanes.coef)[i]
    clear_system(system, width, False)
    fill(lanes.deviance, 0, LANES, 0)
    first = 0
    while first < lanes.rows:
        count = count_lane_rows(lanes, first)
        simd.lanes_predictor(count, width, lane_design(lanes, first), system.step[0], lanes.y + first * LANES,
                             residual)
        weighted = weigh_lane_rows(lanes, first, count, residual)
        simd.lanes_score(count, width, lane_design(lanes, first), weighted, system.score[0])
        simd.lanes_dot(count, weighted, 1, residual, lanes.deviance)
        first += count
    simd.lanes_solve(width, system.lower[0], system.reciprocal[0], system.score[0], system.step[0],
                     system.decrement)


cdef void invert_lanes(Lanes* lanes) noexcept nogil:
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


cdef void conclude_lanes(Lanes* lanes) noexcept nogil:
    """Take the last step, and undo the centring."""
    cdef int64_t j
    cdef int lane
    cdef double value
    cdef double shift[LANES]
    cdef double terms[LANES]
    fill(shift, 0, LANES, 0)
    copy_rows(LANES, lanes.largest_offset, terms)
    for j in range(lanes.width):
        for lane in range(LANES):
            value = lanes.coef[j][lane] + lanes.information.step[j][lane]
            lanes.raw_coef[j][lane] = value
            shift[lane] += value * lanes.centre[j][lane]
            terms[lane] += fabs(value) * (lanes.reach[j][lane] + fabs(lanes.centre[j][lane]))
    for lane in range(LANES):
        lanes.raw_coef[0][lane] -= shift[lane]
        lanes.terms[lane] = terms[lane]
