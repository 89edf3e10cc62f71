# Optima on or near an edge of the mean's range. Shortened steps would jam against the edge short of the
# optimum, so a logarithmic barrier keeps the fit inside and is lowered stage by stage. The optimum is on the
# edge if the fit follows the barrier all the way down. The pass itself adds its score and curvature.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.base cimport BOUNDARY, NOT_CONVERGED
from glmcore._core.kernel cimport SCORE_ONLY


# The first weight is this share of a row's deviance: enough to hold off the edge, too little to go far.
cdef double FIRST_WEIGHT = 0.01
cdef double STAGE = 0.1  # each stage's weight, over that of the one before
cdef double LAST_WEIGHT = 1e-15  # of the first, by when it is lost in the deviance's rounding
# A stage only has to start the next one, so it ends when a step promises this share of the weight.
cdef double STAGE_TOLERANCE = 0.01
# A row that the barrier holds comes STAGE times as near the edge in each stage; any other soon stays put.
cdef double FOLLOWING = 0.9
# In eta's units: near enough to an edge to try the barrier, and near enough to be on it.
cdef double NEAR_EDGE = 1e-6
cdef double ON_EDGE = 1e-10
# The barrier begins this share of the way back to the start, which is well inside the range.
cdef double RETREAT = 0.1

cdef enum:
    # A fit with an optimum inside the range seldom has so many steps that leave it, or so many in all.
    MOST_BLOCKED_STEPS = 4
    MOST_FREE_STEPS = 25


cdef double barrier_value(const Solver* solver) noexcept nogil:
    return solver.request.barrier * solver.summary.barrier


cdef bint stage_is_over(const Solver* solver) noexcept nogil:
    return (solver.progress.decrement <= STAGE_TOLERANCE * solver.request.barrier
            or solver.progress.size <= eta_rounding(solver) or promises_nothing(solver))


cdef Term BARRIER = Term(value=barrier_value, add_score=NULL, propose_step=NULL, is_stationary=stage_is_over,
                         decrement=NULL, plan_pass=NULL, traits=STIFF)


cdef inline bint barrier_is_up(const Solver* solver) noexcept nogil:
    return has_term(solver, &BARRIER)


cdef inline void remove_barrier(Solver* solver) noexcept nogil:
    remove_term(solver, &BARRIER)
    solver.request.barrier = 0


cdef inline void forget_barrier(Solver* solver) noexcept nogil:
    """For a new objective, which may need it again."""
    remove_barrier(solver)
    solver.barrier.tried = False


cdef bint can_raise_barrier(const Solver* solver) noexcept nogil:
    return (solver.model.has_boundary and not solver.barrier.tried and not is_sampling(solver)
            and solver.iterations < solver.limit)


cdef bint presses_edge(const Solver* solver) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    return can_raise_barrier(solver) and (
        progress.blocked_steps >= MOST_BLOCKED_STEPS or progress.steps >= MOST_FREE_STEPS
        or progress.edge_distance <= NEAR_EDGE * progress.broad_unit)


cdef void retreat_from_edge(Solver* solver) noexcept nogil:
    cdef int64_t j
    for j in range(solver.length):
        solver.coef[j] += RETREAT * (solver.start[j] - solver.coef[j])


cdef int raise_barrier(Solver* solver) noexcept nogil:
    cdef int status
    solver.barrier.tried = True
    retreat_from_edge(solver)
    status = try_point(solver, solver.coef, SCORE_ONLY, False)
    if status:
        return status
    if not trial_is_in_range(solver):
        return NOT_CONVERGED
    solver.request.barrier = FIRST_WEIGHT * solver.summary.deviance / solver.summary.rows
    solver.request.barrier_curvature = solver.request.barrier
    solver.barrier.floor = LAST_WEIGHT * solver.request.barrier
    solver.barrier.distance = INFINITY
    if solver.request.barrier > 0:
        add_term(solver, &BARRIER)
    return settle_point(solver)


cdef int lower_barrier(Solver* solver) noexcept nogil:
    """Call at a stage's optimum. Returns BOUNDARY, or 0 to go on: without the barrier if it is spent."""
    cdef double distance = solver.progress.edge_distance
    cdef bint follows = distance < FOLLOWING * solver.barrier.distance < INFINITY
    cdef bint spent = solver.request.barrier <= solver.barrier.floor
    # One more stage would take the row within eta's rounding of the edge.
    cdef bint is_on_edge = distance <= max(ON_EDGE * solver.progress.broad_unit, eta_rounding(solver))
    cdef int status
    if follows and not solver.model.edge_repels and (spent or is_on_edge):
        return BOUNDARY
    if spent:
        remove_barrier(solver)
        return settle_point(solver)
    solver.barrier.distance = distance
    # With the old weight's curvature, the first step follows the path instead of overshooting the edge.
    solver.request.barrier *= STAGE
    status = restart_at_point(solver, can_use_observed(solver))
    solver.request.barrier_curvature = solver.request.barrier
    return status
