# The pass for the negative binomial's theta, in lanes. It follows one that gave the observed information.
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef inline int64_t evaluate_again(const Model* model, Lanes* lanes, int64_t first) noexcept nogil:
    """Fits that fill no more than one tile are still in it."""
    return lanes.rows if lanes.rows <= LANE_TILE_ROWS else evaluate_lane_tile(model, lanes, first, False)


cdef void invert_expected(const Model* model, Lanes* lanes, double least_sine) noexcept nogil:
    cdef LaneSystem* system = &lanes.expected
    cdef int64_t count, first = 0
    clear_system(system, lanes.width, True)
    while first < lanes.rows:
        count = evaluate_again(model, lanes, first)
        simd.lanes_gram(count, lanes.width, lane_design(lanes, first), lanes.tile.fisher, lanes.tile.score,
                        system.gram[0], system.score[0])
        first += count
    factor_system(system, lanes, least_sine)
    simd.lanes_invert(lanes.width, system.gram[0], system.lower[0], system.reciprocal[0], lanes.root[0],
                      lanes.inflation)


cdef void add_lane_limit(Tile* tile, int64_t count, LaneTheta* sums) noexcept nogil:
    cdef int64_t i
    for i in range(tile.size):
        tile.spare[0][i] = tile.y[i] > 0
        tile.spare[1][i] = tile.mean[i] if tile.weight[i] != 0 else NAN
    simd.lanes_dot(count, tile.spare[0], 1, tile.weight, sums.positive_weight)
    simd.lanes_sum(count, tile.moment, sums.moment)
    simd.lanes_extent(count, tile.spare[1], 1, sums.least_mean, sums.largest_mean)


cdef void sweep_lane_theta(const Model* model, Lanes* lanes, bint at_limit, double least_sine) noexcept nogil:
    """As `gather_theta` for one fit; and the coefficients' response to the spread."""
    cdef Tile* tile = lanes.tile
    cdef LaneTheta* sums = &lanes.theta
    cdef const double* design
    cdef int64_t count, first = 0, width = lanes.width
    if model.adjusts_theta:
        invert_expected(model, lanes, least_sine)
    memset(sums, 0, sizeof(LaneTheta))
    fill(sums.least_mean, 0, LANES, INFINITY)
    while first < lanes.rows:
        count = evaluate_again(model, lanes, first)
        design = lane_design(lanes, first)
        if model.adjusts_theta:
            simd.lanes_eta_variances(count, width, design, lanes.root[0], tile.eta_variance)
        theta_terms(tile, at_limit, model.adjusts_theta)
        if model.adjusts_theta:
            simd.lanes_score(count, width, design, tile.jeffreys_score, sums.jeffreys_score[0])
        if at_limit:
            add_lane_limit(tile, count, sums)
        simd.lanes_sum(count, tile.spread_slope, sums.slope)
        simd.lanes_sum(count, tile.spread_curvature, sums.curvature)
        simd.lanes_score(count, width, design, tile.spread_cross, sums.cross[0])
        first += count
    simd.lanes_solve(width, lanes.information.lower[0], lanes.information.reciprocal[0], sums.cross[0],
                     sums.response[0], sums.response_gain)
