# A shortcut for batches: eight small fits take Newton's steps together, one to a vector lane.
#
# It is only for concave models, where a point at which the step vanishes is the one optimum however it was
# reached. So there is no line search, and the deviance is found once, at the end. The formulas and the
# stopping rule are the general loop's. A lane that is slow, weak or out of range is handed over to that loop.
#
# What a lane does depends on its own rows alone. One that has ended keeps its coefficients, so the passes
# that the others still need give it the same sums again.
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport copy_vector
from glmcore._core.design cimport LANES
from glmcore._core.kernel cimport FROM_DATA, WIDEST_LANES, WITH_TOTALS, LaneSystem, Lanes
from glmcore._core.model cimport Model, link_context


# Columns, responses and weights between these need no scaling, and none of their products can underflow.
cdef double LEAST_LANE_SIZE = 1e-40
cdef double MOST_LANE_SIZE = 1e40
# A lane with a smaller squared sine between its weighted columns is handed over.
cdef double LEAST_LANE_SINE = 1e-9
# A shortcut's fit keeps ten digits while the variance inflation factors sum to less than the first, and
# eta's terms are less than the second times its residuals. The general loop can do better.
cdef double MOST_SHORTCUT_INFLATION = 1e5
cdef double MOST_SHORTCUT_CANCELLATION = 1e5
# The most that a step moves a typical eta. Without a line search it must not overshoot far.
cdef double LONGEST_LANE_MOVE = 2

cdef enum:
    # One slow lane holds up seven others, so after about this many steps the general loop is cheaper.
    MOST_LANE_STEPS = 13
    # With a lower limit from the caller, it is for the general loop to say whether a fit ends within it.
    LEAST_LANE_LIMIT = 25


cdef bint allows_shortcuts(const Model* model, const Policy* policy) noexcept nogil:
    """Whether the caller has asked for nothing that only the general loop does."""
    cdef bint is_built_in = model.family_context == NULL and model.link_context == NULL
    return (is_built_in and not model.checks_means and policy.rules == NULL and policy.method == AUTO
            and policy.held == NULL and policy.rank_tolerance == 0 and policy.penalty.alpha == 0
            and not 0 < policy.most_iterations < LEAST_LANE_LIMIT)


cdef bint suits_lanes(const Model* model, const Policy* policy, int64_t width) noexcept nogil:
    return (allows_shortcuts(model, policy) and model.concave and 0 < width <= WIDEST_LANES
            and policy.firth != FIRTH)


cdef bint is_moderate(double size) noexcept nogil:
    return LEAST_LANE_SIZE < size < MOST_LANE_SIZE


cdef inline bint any_lane(const LaneSolver* solver, int state) noexcept nogil:
    cdef int lane
    for lane in range(LANES):
        if solver.each[lane].state == state:
            return True
    return False


# ---- The start

cdef inline bint takes_shared_rank(const LaneSolver* solver, int lane) noexcept nogil:
    """It was decided on all the rows, and so holds only for a fit that has them all."""
    return solver.shared_rank != NULL and solver.lanes.counts[lane] == solver.shared_rank.rows


cdef bint choose_lane_columns(LaneSolver* solver, int lane) noexcept nogil:
    """A column that centring leaves empty is aliased beyond doubt. False if another is not easy."""
    cdef Lanes* lanes = &solver.lanes
    cdef int64_t j
    cdef double reach
    cdef bint is_shared = takes_shared_rank(solver, lane), is_easy = True, is_aliased
    for j in range(lanes.width):
        reach = lanes.reach[j][lane]
        is_aliased = solver.shared_rank.flags[j] & ALIASED if is_shared else reach == 0
        lanes.wanted[j][lane] = not is_aliased
        if is_aliased:
            is_easy &= not solver.policy.min_norm
        else:
            is_easy &= is_moderate(reach) and fabs(lanes.centre[j][lane]) < SUSPECT_SHIFT * reach
    return is_easy


cdef void open_lane(LaneSolver* solver, int lane, double tolerance) noexcept nogil:
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own = &solver.each[lane]
    lanes.spread[lane] = solver.models[lane].parameter
    cdef bint is_easy = (
        own.has_easy_columns and lanes.is_valid[lane] and is_moderate(lanes.total_weight[lane])
        and (lanes.largest_y[lane] == 0 or is_moderate(lanes.largest_y[lane]))
        and 0 <= lanes.spread[lane] < INFINITY)
    own.state = STEPPING if is_easy else HANDED_OVER
    own.iterations = 0
    own.limit = MOST_LANE_STEPS
    own.tolerance = tolerance
    own.expects_last = own.is_separated = own.is_climbing = False
    own.progress.previous_size = own.progress.previous_decrement = INFINITY


cdef void open_lanes(LaneSolver* solver, bint with_design) noexcept nogil:
    cdef double tolerance = choose_tolerance(solver.model, solver.policy)
    cdef int lane
    for lane in range(LANES):
        # Separation has frozen some columns.
        if with_design or solver.has_separated:
            solver.each[lane].has_easy_columns = choose_lane_columns(solver, lane)
        open_lane(solver, lane, tolerance)
    solver.has_separated = False


cdef inline bint starts_from_data(const LaneSolver* solver) noexcept nogil:
    """Under the log link, groups' means can differ by orders of magnitude, and a step covers one at most.
    Without an intercept, 0 may be out of range."""
    cdef const Model* model = solver.model
    if solver.has_start or model.family.has_trials:
        return False
    return model.link.power == 0 or not solver.lanes.intercept


cdef void choose_lane_etas(LaneSolver* solver) noexcept nogil:
    """The link of each mean response, moved inside the range if it is at an end."""
    cdef const Model* model = solver.model
    cdef const Lanes* lanes = &solver.lanes
    cdef double means[LANES]
    cdef double etas[LANES]
    cdef int lane
    for lane in range(LANES):
        means[lane] = lanes.mean_y[lane]
        if not model.family.low < means[lane] < model.family.high:
            means[lane] = model.family.start(means[lane], lanes.counts[lane], 1)
    model.link.forward(link_context(model), LANES, means, etas)
    for lane in range(LANES):
        solver.each[lane].start_eta = etas[lane]


cdef void start_lanes(LaneSolver* solver) noexcept nogil:
    cdef Lanes* lanes = &solver.lanes
    cdef int64_t j
    cdef int lane
    cdef double value
    memset(lanes.coef, 0, lanes.width * LANES * sizeof(double))
    memset(solver.move, 0, lanes.width * LANES * sizeof(double))
    if solver.model.link.saturation_eta == 0 or not (solver.has_start or starts_from_data(solver)):
        choose_lane_etas(solver)
    for lane in range(LANES):
        lanes.observed[lane] = 1
        if solver.has_start:
            for j in range(lanes.width):
                value = solver.start[lane][j]
                value = 0 if isnan(value) else value
                lanes.coef[j][lane] += value * lanes.wanted[j][lane]
                lanes.coef[0][lane] += value * lanes.centre[j][lane]
        elif lanes.intercept and not starts_from_data(solver):
            lanes.coef[0][lane] = solver.each[lane].start_eta - lanes.mean_offset[lane]
    if starts_from_data(solver):
        solver.kernel.sweep(solver.model, lanes, FROM_DATA, LEAST_LANE_SINE)
        copy_vector(lanes.width * LANES, lanes.information.step[0], lanes.coef[0])


# ---- The steps

cdef inline double lane_edge_distance(const LaneSolver* solver, int lane) noexcept nogil:
    if not solver.lanes.needs_range:
        return INFINITY
    return min(solver.lanes.low[lane] - solver.model.low, solver.model.high - solver.lanes.high[lane])


cdef inline double lane_broad_unit(const LaneSolver* solver, int lane) noexcept nogil:
    cdef const Lanes* lanes = &solver.lanes
    return 1 if solver.model.link.saturation_eta > 0 else max(lanes.high[lane], -lanes.low[lane])


cdef inline void measure_lane(LaneSolver* solver, int lane) noexcept nogil:
    cdef const LaneSystem* system = &solver.lanes.information
    cdef Progress* progress = &solver.each[lane].progress
    cdef double weight = solver.lanes.information_weight[lane]
    progress.size = system.size[lane]
    # A tolerance that the caller gave is a bound.
    progress.likely_size = system.likely_size[lane] if solver.policy.tolerance == 0 else progress.size
    progress.decrement = system.decrement[lane]
    progress.typical = sqrt(progress.decrement / weight) if progress.size else 0
    progress.unit = min(lane_broad_unit(solver, lane), progress.edge_distance)


cdef inline double lane_fraction(const LaneSolver* solver, int lane) noexcept nogil:
    cdef const Model* model = solver.model
    cdef const Lanes* lanes = &solver.lanes
    cdef const Lane* own = &solver.each[lane]
    cdef double fraction = 1
    if model.link.saturation_eta == 0:
        return 1
    if own.iterations == 0 and lanes.intercept and not solver.has_start and model.link.high == 1:
        fraction = sigmoid_stretch(lanes.mean_y[lane], own.progress.decrement / lanes.total_weight[lane])
    if own.progress.typical * fraction > LONGEST_LANE_MOVE:
        fraction = LONGEST_LANE_MOVE / own.progress.typical
    if model.link.power == 0 and lanes.information.longest_term[lane] * fraction > SAFE_MOVE:
        fraction = SAFE_MOVE / lanes.information.longest_term[lane]
    return fraction


cdef inline void plan_lane_step(LaneSolver* solver, int lane, bint is_final) noexcept nogil:
    """The last pass is to give the expected information, and the others the observed."""
    cdef Lane* own = &solver.each[lane]
    cdef Progress* progress = &own.progress
    cdef double contraction = NEWTON_CONTRACTION * progress.typical / progress.unit
    if not solver.lanes.observed[lane]:
        contraction = WORST_NEW_CONTRACTION
    own.expects_last = is_final and progress.likely_size * contraction <= own.tolerance * progress.unit
    solver.lanes.observed[lane] = solver.model.canonical or not own.expects_last
    solver.fraction[lane] = lane_fraction(solver, lane)


cdef void retreat_lane(LaneSolver* solver, int lane) noexcept nogil:
    """Halfway back to the last point that was in range."""
    cdef int64_t j
    for j in range(solver.lanes.width):
        solver.move[j][lane] *= 0.5
        solver.lanes.coef[j][lane] -= solver.move[j][lane]
    solver.each[lane].expects_last = False
    solver.lanes.observed[lane] = 1


cdef inline bint lane_is_accurate(const LaneSolver* solver, int lane) noexcept nogil:
    cdef const Lane* own = &solver.each[lane]
    cdef double unit = 1 if solver.model.link.saturation_eta > 0 else fabs(own.start_eta)
    return deviance_is_accurate(&own.progress, own.tolerance, solver.lanes.deviance[lane], unit)


cdef void judge_lane(LaneSolver* solver, int lane, int parts, bint is_final) noexcept nogil:
    """After a pass: end the lane, or set the fraction of its step to take."""
    cdef const LaneSystem* system = &solver.lanes.information
    cdef Lane* own = &solver.each[lane]
    cdef Progress* progress = &own.progress
    progress.edge_distance = lane_edge_distance(solver, lane)
    if not progress.edge_distance > 0:
        retreat_lane(solver, lane)
        own.iterations += 1
        if own.iterations == 1 or own.iterations > own.limit:
            own.state = HANDED_OVER
        return
    if system.dropped[lane] or not system.size[lane] < INFINITY:
        own.state = HANDED_OVER
        return
    measure_lane(solver, lane)
    if progress.likely_size <= own.tolerance * progress.unit:
        if not is_final:
            own.state = FINISHED
            return
        if solver.model.canonical or not solver.lanes.observed[lane]:
            own.state = SETTLED
            if not parts & WITH_TOTALS:
                return
            own.state = FINISHED if lane_is_accurate(solver, lane) else STEPPING
            if own.state == FINISHED:
                return
    # A step whose measure overflows would be cut to nothing, and be tried again for ever.
    if own.iterations >= own.limit or not progress.typical < INFINITY:
        own.state = HANDED_OVER
    else:
        plan_lane_step(solver, lane, is_final)


cdef void move_lanes(LaneSolver* solver) noexcept nogil:
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own
    cdef int64_t j
    cdef int lane
    for lane in range(LANES):
        own = &solver.each[lane]
        if solver.fraction[lane] != 0:
            for j in range(lanes.width):
                solver.move[j][lane] = solver.fraction[lane] * lanes.information.step[j][lane]
                lanes.coef[j][lane] += solver.move[j][lane]
            own.progress.previous_size = own.progress.size
            own.progress.previous_decrement = own.progress.decrement
            own.iterations += 1


cdef void iterate_lanes(LaneSolver* solver, bint is_final) noexcept nogil:
    """Until every lane is finished or handed over. Only a final descent gives the deviance and the expected
    information; any other leaves the observed."""
    cdef Lane* own
    cdef int lane, parts, going_on = 0
    for lane in range(LANES):
        going_on += solver.each[lane].state == STEPPING
    while going_on:
        parts = WITH_TOTALS if is_final else 0
        for lane in range(LANES):
            if solver.each[lane].state == STEPPING and not solver.each[lane].expects_last:
                parts = 0
        solver.kernel.sweep(solver.model, &solver.lanes, parts, LEAST_LANE_SINE)
        for lane in range(LANES):
            solver.fraction[lane] = 0
            if solver.each[lane].state in (STEPPING, SETTLED):
                judge_lane(solver, lane, parts, is_final)
        if can_separate(solver.model):
            look_for_separated_lanes(solver)
        move_lanes(solver)
        going_on = 0
        for lane in range(LANES):
            going_on += solver.each[lane].state in (STEPPING, SETTLED)
