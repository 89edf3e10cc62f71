# Eight fits in lanes, from their loaded rows to their results.
from libc.math cimport INFINITY, NAN, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport CONVERGED, SEPARATED, Arena, clear_vector, copy_vector, take, take_doubles
from glmcore._core.design cimport LANES, Data, design_width
from glmcore._core.kernel cimport Lanes, current_kernel
from glmcore._core.model cimport Model, Tile


# A mean this near an edge, in eta's units, can be lost in the rounding of the coefficients.
cdef double LEAST_EDGE_DISTANCE = 1e-4


cdef LaneSolver* take_lanes(Arena* arena, const Model* model, const Policy* policy, const Data* data,
                            int64_t most_rows, Tile* tile) noexcept nogil:
    """For fits of data like these, with so many rows or fewer. Null while the arena is being measured."""
    cdef LaneSolver* solver = <LaneSolver*>take(arena, sizeof(LaneSolver))
    cdef int64_t width = design_width(&data.design), size = most_rows * LANES
    cdef double* x = take_doubles(arena, size * width)
    cdef double* y = take_doubles(arena, size)
    cdef double* failures = take_doubles(arena, size)
    cdef double* weight = take_doubles(arena, size)
    cdef double* offset = take_doubles(arena, size)
    cdef double* separated = take_doubles(arena, size)
    cdef int64_t* listed = <int64_t*>take(arena, size * sizeof(int64_t))
    cdef int lane
    if solver == NULL:
        return NULL
    cdef Lanes* lanes = &solver.lanes
    memset(solver, 0, sizeof(LaneSolver))
    lanes.x = x
    lanes.y = y
    lanes.failures = failures
    lanes.weight = weight
    lanes.offset = offset
    lanes.separated = separated
    lanes.listed = listed
    lanes.tile = tile
    lanes.width = width
    lanes.intercept = data.design.intercept
    lanes.has_offset = data.offset.data != NULL
    lanes.has_trials = data.trials.data != NULL
    lanes.is_weighted = lanes.has_trials or data.weights.data != NULL
    lanes.needs_range = model.link.saturation_eta == 0 or isfinite(model.low) or isfinite(model.high)
    lanes.needs_pearson = (model.estimates_theta
                           or dispersion_rule(model, policy) in (DEFAULT_DISPERSION, PEARSON))
    solver.kernel = &current_kernel().lanes
    solver.model = model
    solver.policy = policy
    for lane in range(LANES):
        solver.models[lane] = model[0]
        lanes.data[lane] = data[0]
    return solver


cdef void regress_in_lanes(LaneSolver* solver, bint with_design) noexcept nogil:
    """A linear model's two passes. The second step is only a correction."""
    cdef Lanes* lanes = &solver.lanes
    cdef Lane* own
    cdef int lane
    solver.kernel.regress(lanes, with_design, LEAST_LANE_SINE)
    for lane in range(LANES):
        own = &solver.each[lane]
        own.iterations = 1
        own.progress.decrement = lanes.information.decrement[lane]
        if (own.state == STEPPING and not lanes.information.dropped[lane]
                and promises_no_digits(own.progress.decrement, own.tolerance, lanes.deviance[lane])):
            own.state = FINISHED


cdef void solve_lanes(LaneSolver* solver, bint with_design) noexcept nogil:
    """Call once every lane has its data, its model and any start. Without `with_design` the lanes still
    hold their designs from the call before."""
    cdef Lanes* lanes = &solver.lanes
    solver.kernel.load(solver.model, lanes, with_design)
    open_lanes(solver, with_design)
    if solver.model.linear:
        regress_in_lanes(solver, with_design)
    elif solver.model.estimates_theta:
        estimate_lane_thetas(solver)
    else:
        start_lanes(solver)
        iterate_lanes(solver, True)
    # A linear model's errors depend on its design alone.
    if with_design or not solver.model.linear:
        solver.kernel.invert(lanes)
    if solver.has_separated:
        push_lanes_to_limit(solver)
    solver.kernel.conclude(lanes)


cdef bint keeps_its_digits(double inflation, double terms, double weight, double deviance) noexcept nogil:
    """`terms` bounds the sizes of eta's terms in all, and `weight` is the sum of W."""
    return (inflation <= MOST_SHORTCUT_INFLATION
            and terms * terms * weight < MOST_SHORTCUT_CANCELLATION ** 2 * deviance)


cdef bint lane_is_sound(const LaneSolver* solver, int lane) noexcept nogil:
    cdef const Lanes* lanes = &solver.lanes
    cdef const Lane* own = &solver.each[lane]
    if own.state != FINISHED or not lanes.deviance[lane] + lanes.pearson[lane] < INFINITY:
        return False
    if solver.model.linear:
        return keeps_its_digits(lanes.inflation[lane], lanes.terms[lane], lanes.total_weight[lane],
                                lanes.deviance[lane])
    cdef double unit = lane_broad_unit(solver, lane)
    # The dispersion of a nearly exact fit would be rounding, and so would its tests.
    if dispersion_rule(solver.model, solver.policy) <= 0 and not keeps_its_digits(
            lanes.inflation[lane], max(lanes.terms[lane], unit), lanes.information_weight[lane],
            lanes.deviance[lane]):
        return False
    # Beside a huge offset, rounding can make a step vanish.
    return (lanes.inflation[lane] <= MOST_SHORTCUT_INFLATION
            and lanes.largest_offset[lane] <= MOST_SHORTCUT_CANCELLATION * unit
            and own.progress.edge_distance >= LEAST_EDGE_DISTANCE * unit)


cdef void write_lane_root(const Lanes* lanes, int lane, double* root) noexcept nogil:
    cdef int64_t i, j, width = lanes.width
    clear_vector(width * width, root)
    for i in range(width):
        for j in range(i + 1):
            root[i * width + j] = lanes.root[i * (i + 1) // 2 + j][lane]


cdef inline bint lane_column_is_aliased(const LaneSolver* solver, int64_t j, int lane) noexcept nogil:
    return solver.lanes.wanted[j][lane] == 0 and not (
        solver.each[lane].is_separated and solver.frozen[lane][j])


cdef void write_lane_aliased(const LaneSolver* solver, int lane, Result* result) noexcept nogil:
    cdef int64_t j, width = solver.lanes.width
    cdef double* vector = result.null
    for j in range(width):
        if result.flags[j] & ALIASED:
            result.coef[j] = result.se[j] = NAN
            clear_vector(width, vector)
            vector[0] = 0 - solver.lanes.centre[j][lane]
            vector[j] = 1
            vector += width
    if takes_shared_rank(solver, lane):
        copy_vector(result.nullity * width, solver.shared_rank.null, result.null)


cdef void mark_lane_infinite(const LaneSolver* solver, int lane, Solver* general,
                             Result* result) noexcept nogil:
    """By the general solver's rules, in which this leaves the diverging directions."""
    cdef const Lanes* lanes = &solver.lanes
    cdef int64_t j
    general.width = lanes.width
    general.source.intercept = lanes.intercept
    general.request.direction_count = 1
    for j in range(lanes.width):
        general.centre[j] = lanes.centre[j][lane]
        general.scale[j] = 1
        general.reach[j] = lanes.reach[j][lane]
        general.kinds[j] = FREE
        general.separation.infinite[j] = False
    for j in range(lanes.width):
        if solver.frozen[lane][j]:
            copy_vector(lanes.width, solver.null_vectors[lane][j], general.null_vector)
            freeze_column(general, j, general.null_vector)
    for j in range(lanes.width):
        if general.separation.infinite[j]:
            result.flags[j] |= INFINITE
            result.se[j] = NAN


cdef bint report_lane(const LaneSolver* solver, int lane, int64_t repeats, Solver* general,
                      Result* result) noexcept nogil:
    """False if the fit is left to the general loop. Else `general`, which must be idle, can give its
    diverging directions."""
    cdef const Lanes* lanes = &solver.lanes
    cdef const Lane* own = &solver.each[lane]
    cdef int64_t j, nullity = 0, width = lanes.width
    cdef unsigned char flag
    cdef double spread_of_errors
    if not lane_is_sound(solver, lane):
        return False
    result.status = SEPARATED if own.is_separated else CONVERGED
    result.has_estimates = True
    result.used_qr = result.used_firth = False
    result.rows = lanes.counts[lane] + repeats
    result.weight = lanes.total_weight[lane]
    result.iterations = own.iterations + 1
    result.parameter = lanes.spread[lane] if solver.model.family.has_theta else solver.model.parameter
    result.deviance = max(lanes.deviance[lane] - own.progress.decrement, 0.0)
    result.pearson = result.deviance if solver.model.linear else lanes.pearson[lane]
    for j in range(width):
        flag = ALIASED if lane_column_is_aliased(solver, j, lane) else 0
        result.flags[j] = flag
        nullity += flag != 0
    result.nullity = nullity
    result.rank = width - nullity
    write_dispersion(solver.model, solver.policy, result)
    spread_of_errors = sqrt(result.dispersion)
    for j in range(width):
        result.coef[j] = lanes.raw_coef[j][lane]
        result.se[j] = lanes.error[j][lane] * spread_of_errors
    if result.root != NULL:
        write_lane_root(lanes, lane, result.root)
    if nullity:
        write_lane_aliased(solver, lane, result)
    general.request.direction_count = 0
    if own.is_separated:
        mark_lane_infinite(solver, lane, general, result)
    return True
