# The search of theta.pxi in lanes: each lane makes its own climb, steered by spread.pxi. Any sign of a second
# maximum hands the fit over.
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t

from glmcore._core.base cimport CONVERGED, UNFINISHED
from glmcore._core.design cimport LANES
from glmcore._core.kernel cimport Lanes, LaneTheta
from glmcore._core.model cimport Model


cdef enum:
    MOST_LANE_SPREADS = 12
    # At a new spread, from the fit at the last.
    MOST_STEPS_AT_A_SPREAD = 8


cdef double lane_slope(const Lanes* lanes, int lane) noexcept nogil:
    """With the step that the fit has not taken, and the adjustment's share of the response."""
    cdef const LaneTheta* sums = &lanes.theta
    cdef double slope = sums.slope[lane]
    cdef int64_t j
    for j in range(lanes.width):
        slope += (sums.cross[j][lane] * lanes.information.step[j][lane]
                  - sums.jeffreys_score[j][lane] * sums.response[j][lane])
    return slope


cdef void resume_lane(LaneSolver* solver, int lane, double move, double tolerance) noexcept nogil:
    """From where the untaken step, and a move in log(spread), should put the coefficients."""
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own = &solver.each[lane]
    cdef int64_t j
    cdef double size = 0
    for j in range(lanes.width):
        solver.move[j][lane] = lanes.information.step[j][lane] + move * lanes.theta.response[j][lane]
        size += fabs(solver.move[j][lane]) * lanes.reach[j][lane]
    if size <= LONGEST_RESPONSE:
        for j in range(lanes.width):
            lanes.coef[j][lane] += solver.move[j][lane]
    own.state = STEPPING
    own.tolerance = tolerance
    own.iterations += 1
    own.limit = own.iterations + MOST_STEPS_AT_A_SPREAD
    own.progress.previous_size = own.progress.previous_decrement = INFINITY


cdef inline void follow_climb(LaneSolver* solver, int lane, double tolerance) noexcept nogil:
    cdef const Climb* climb = &solver.each[lane].climb
    solver.lanes.spread[lane] = climb.spread
    if climb.is_rough:
        tolerance = max(tolerance, ROUGH_SPREAD_TOLERANCE)
    resume_lane(solver, lane, climb.move, tolerance)


cdef void leave_limit(LaneSolver* solver, int lane, double tolerance) noexcept nogil:
    cdef const Lanes* lanes = &solver.lanes
    cdef const LaneTheta* sums = &lanes.theta
    cdef Lane* own = &solver.each[lane]
    cdef const Model* model = &solver.models[lane]
    cdef int64_t j, rank = 0
    cdef double spread
    for j in range(lanes.width):
        rank += lanes.wanted[j][lane] != 0
    own.limit_fit = Limit(
        lane_slope(lanes, lane), sums.curvature[lane], sums.moment[lane], sums.least_mean[lane],
        sums.largest_mean[lane], lanes.total_weight[lane], sums.positive_weight[lane], lanes.mean_y[lane],
        rank)
    spread = first_spread(model, &own.limit_fit)
    if lacks_maximum(model, &own.limit_fit) or not isfinite(own.limit_fit.slope):
        own.state = HANDED_OVER
    elif spread > 0:
        own.climb = begin_climb(model, &own.limit_fit, spread, tolerance)
        own.is_climbing = True
        follow_climb(solver, lane, tolerance)


cdef void climb_in_lane(LaneSolver* solver, int lane, double tolerance) noexcept nogil:
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own = &solver.each[lane]
    cdef int status = step_climb(&own.climb, lane_slope(lanes, lane),
                                 lanes.theta.curvature[lane] - lanes.theta.response_gain[lane])
    if status == UNFINISHED and own.climb.attempts < MOST_LANE_SPREADS:
        follow_climb(solver, lane, tolerance)
        return
    own.is_climbing = False
    lanes.spread[lane] = own.climb.spread
    # Two maxima would have to be compared.
    if status != CONVERGED or (own.climb.spread > 0 and limit_is_maximum(own.climb.model, &own.limit_fit)):
        own.state = HANDED_OVER


cdef bint steer_lanes(LaneSolver* solver, bint at_limit, double tolerance) noexcept nogil:
    """Measure the lanes' latest fits, and choose their next spreads. Returns whether any goes on."""
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own
    cdef int lane
    solver.kernel.sweep_theta(solver.model, lanes, at_limit, LEAST_LANE_SINE)
    for lane in range(LANES):
        own = &solver.each[lane]
        if own.state != FINISHED or not (at_limit or own.is_climbing):
            continue
        if solver.model.adjusts_theta and (
                lanes.expected.dropped[lane] or not lanes.inflation[lane] <= MOST_SHORTCUT_INFLATION):
            own.state = HANDED_OVER
        elif at_limit:
            leave_limit(solver, lane, tolerance)
        else:
            climb_in_lane(solver, lane, tolerance)
        # A lane that has ended takes its last step now, and then waits for the others.
        if own.state == FINISHED:
            resume_lane(solver, lane, 0, tolerance)
            own.state = FINISHED
    return any_lane(solver, STEPPING)


cdef void estimate_lane_thetas(LaneSolver* solver) noexcept nogil:
    cdef double tolerance = choose_tolerance(solver.model, solver.policy)
    cdef bint at_limit = True
    cdef Lane* own
    cdef int lane
    start_lanes(solver)
    iterate_lanes(solver, False)
    while any_lane(solver, FINISHED) and steer_lanes(solver, at_limit, tolerance):
        at_limit = False
        iterate_lanes(solver, False)
    for lane in range(LANES):
        own = &solver.each[lane]
        if own.state == FINISHED:
            own.state = STEPPING
            own.expects_last = True
            solver.lanes.observed[lane] = 0
    iterate_lanes(solver, True)
    for lane in range(LANES):
        own = &solver.each[lane]
        if own.state == FINISHED and least_rival(&solver.models[lane], &own.limit_fit,
                                                 solver.lanes.spread[lane], solver.lanes.pearson[lane]):
            own.state = HANDED_OVER
