# The test for separation, with absorbed effects.
#
# The certificate is that of separation.pxi: a direction that takes some rows forward and moves no other. But
# there may be millions of dimensions to remove, and each projection is iterative. So a row that fails once
# stays a tie, and the search begins from few open rows. Each row's state is kept, in place of the directions.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    CONVERGED, NOT_CONVERGED, SEPARATED, UNIT_ROUNDOFF, add_multiple, clear_vector, copy_vector)
from glmcore._core.effects cimport (
    Effects, Moves, complete_vector, effects_bound, forget_projection, least_move_aside, measure_moves,
    open_all_rows, open_faint_rows, set_aside_open_rows, tie_rows)
from glmcore._core.kernel cimport SCORE_ONLY, SEPARATION, TIE, TRIANGLE


# Early in a fit, a step is worth testing only if no row goes wrong by this share of the farthest move
# forward.
cdef double LIKELY_SHARE = 0.05
# A row is separated only if it moves this many times as far as a tie may.
cdef double CLEAR_OF_TIES = 1e4
# Pushing the separated rows to their limits may move another row's eta this far.
cdef double MOST_DISTURBANCE = 1e-7

cdef enum:
    MOST_TIE_ROUNDS = 60  # of one direction. Each typically ties half the rows that are still open.
    LATE_STEPS = 35  # a level on its way to a probability of 0 or 1 takes about 30


cdef int sweep_direction(Solver* solver, int gather) noexcept nogil:
    solver.request.anchor = NULL
    return sweep(solver, SEPARATION, gather, solver.separation.direction)


cdef int begin_direction(Solver* solver, const double* candidate, double sign, Moves* moves) noexcept nogil:
    cdef double* direction = solver.separation.direction
    cdef int64_t j
    for j in range(solver.length):
        direction[j] = sign * candidate[j] if j >= solver.width or solver.kinds[j] & (FREE | FROZEN) else 0
    cdef int status = sweep_direction(solver, SCORE_ONLY)
    moves[0] = measure_moves(solver.effects)
    return status


cdef int hold_ties(Solver* solver, Moves* moves) noexcept nogil:
    """Project the direction on the ties' null space."""
    cdef Effects* effects = solver.effects
    cdef Separation* separation = &solver.separation
    cdef int64_t j
    cdef int status = sweep_direction(solver, TRIANGLE)
    if status:
        return status
    if not effects.probe.is_exact:
        return NOT_CONVERGED
    for j in range(solver.width):
        separation.floors[j] = (ABSORBED_EPS * effects.probe.lengths[j]) ** 2
    factorize(&separation.rest, solver.summary, True, solver.kinds, FREE | FROZEN, TIED_BY_QR,
              separation.floors)
    least_squares(&separation.rest, solver.summary.score, separation.correction)
    complete_vector(effects, &effects.probe, 1, separation.correction)
    add_multiple(solver.length, 1, separation.correction, separation.direction)
    status = sweep_direction(solver, SCORE_ONLY)
    moves[0] = measure_moves(effects)
    return status


cdef double tie_size(const Solver* solver, const Moves* moves) noexcept nogil:
    """How far a row may move along the direction, as it was first tried, and still be a tie."""
    cdef const double* direction = solver.separation.direction
    return max(TIE * max(moves.largest, moves.worst),
               8 * UNIT_ROUNDOFF * (eta_bound(solver, direction) + effects_bound(solver.effects, direction)))


cdef void accept_absorbed_direction(Solver* solver, const Moves* moves) noexcept nogil:
    """The earlier escape moves none of the new rows, so enough of it keeps its own rows going forward."""
    cdef Separation* separation = &solver.separation
    cdef double earlier = 0
    cdef int64_t j
    if solver.request.direction_count:
        earlier = max(1 - least_move_aside(solver.effects) / moves.nearest, 0.0)
    else:
        clear_vector(solver.length, separation.escape)
        separation.escape_error = 0
    for j in range(solver.length):
        separation.escape[j] = separation.direction[j] / moves.nearest + earlier * separation.escape[j]
    separation.escape_error = moves.worst / moves.nearest + earlier * separation.escape_error
    solver.request.direction_count = 1
    set_aside_open_rows(solver.effects)
    freeze_untold_columns(solver)


cdef int settle_direction(Solver* solver, double tie, Moves* moves) noexcept nogil:
    """After a projection: tie the rows that fail, and project again, until none fails or none is left."""
    cdef int64_t _round, still_open, refinements = 0
    cdef int status
    for _round in range(MOST_TIE_ROUNDS):
        still_open = tie_rows(solver.effects, CLEAR_OF_TIES * tie)
        if still_open == 0:
            return 0
        if still_open == moves.open and moves.worst <= tie:
            accept_absorbed_direction(solver, moves)
            return SEPARATED
        refinements += still_open == moves.open
        if refinements > MOST_REFINEMENTS:
            break
        status = hold_ties(solver, moves)
        if status:
            return status
    return NOT_CONVERGED


cdef int begin_projections(Solver* solver) noexcept nogil:
    """The rank comes first, or an aliased column would be taken for one that diverges."""
    cdef int status = 0 if solver.rank.applied else find_rank(solver)
    forget_projection(solver.effects, &solver.effects.probe)
    return status


cdef int try_absorbed_direction(Solver* solver, const double* candidate, bint is_late) noexcept nogil:
    cdef Moves moves
    cdef bint had_rank = solver.rank.applied
    open_all_rows(solver.effects)
    cdef int status = begin_direction(solver, candidate, 1, &moves)
    if status or not 0 < moves.farthest < INFINITY:
        return status
    if not is_late and moves.worst > LIKELY_SHARE * moves.farthest:
        return 0
    status = begin_projections(solver)
    if status == 0 and not had_rank:
        status = begin_direction(solver, candidate, 1, &moves)
    if status:
        return status
    cdef double tie = tie_size(solver, &moves)
    # Rows that go forward by no more than others go wrong are likely to be noise too.
    tie_rows(solver.effects, max(min(2 * moves.worst, LIKELY_SHARE * moves.farthest), CLEAR_OF_TIES * tie))
    return hold_ties(solver, &moves) or settle_direction(solver, tie, &moves)


cdef int try_faint_rows(Solver* solver, bint* are_free) noexcept nogil:
    """Rows that have run off so far that no step shows it. The coefficients have run off with them, unless
    the rows were that far out from the start. `are_free` says whether the other rows leave them any way to
    move."""
    cdef Moves moves
    cdef double tie, sign = 1
    cdef int status = 0
    are_free[0] = False
    while status == 0 and open_faint_rows(solver.effects):
        status = begin_projections(solver) or begin_direction(solver, solver.coef, sign, &moves)
        if status:
            break
        tie = tie_size(solver, &moves)
        status = hold_ties(solver, &moves)
        if status or moves.largest <= CLEAR_OF_TIES * tie:
            break
        are_free[0] = True
        status = settle_direction(solver, tie, &moves)
        if sign < 0:
            break
        sign = -1
    return status


cdef int find_absorbed_separation(Solver* solver, bint is_stuck) noexcept nogil:
    """A test that cannot be decided is no reason to end the iterations."""
    cdef bint are_free, is_late = is_stuck or solver.progress.steps >= LATE_STEPS
    cdef int status = try_absorbed_direction(solver, solver.step, is_late)
    if is_late and status in (0, NOT_CONVERGED):
        status = try_faint_rows(solver, &are_free)
    if is_late and status in (0, NOT_CONVERGED):
        status = try_absorbed_direction(solver, solver.coef, True)
    return 0 if status == NOT_CONVERGED else status


cdef int examine_faint_rows(Solver* solver) noexcept nogil:
    """Before a fit is called converged. Where the likelihood is not concave, rows can run off without being
    separated, and then nothing shows that they have not."""
    cdef bint are_free
    if solver.objective.count or (solver.model.concave and not can_separate(solver.model)):
        return CONVERGED
    cdef int status = try_faint_rows(solver, &are_free)
    return NOT_CONVERGED if status == 0 and are_free and not solver.model.concave else status


cdef int push_absorbed_to_limit(Solver* solver) noexcept nogil:
    solver.request.anchor = solver.coef
    cdef int status = sweep(solver, SEPARATION, SCORE_ONLY, solver.coef)
    if status:
        return status
    cdef double push = max(limit_eta(solver) - least_move_aside(solver.effects), 0.0)
    if solver.separation.escape_error > 0:
        push = min(push, MOST_DISTURBANCE * typical_unit(solver) / solver.separation.escape_error)
    add_multiple(solver.length, push, solver.separation.escape, solver.coef)
    return 0
