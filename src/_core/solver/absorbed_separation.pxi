# The test for separation, with absorbed effects.
#
# The certificate is that of separation.pxi: a direction that takes some rows forward and moves no other. But
# there may be millions of dimensions to remove, so it is found in another way. The rows that might be
# separated are open, and the others are ties. With m a row's move forward, Newton's method minimizes
#
#     the sum of m^2 over the ties  +  the sum of max(1 - m, 0)^2 over the open rows.
#
# A separating direction would lower that if it moved an open row that falls short of 1, so such rows are
# proved to be ties. Once none falls short, no tie moves either, and the direction separates the rest. This is
# the problem that the iterative rectifier of Correia, Guimaraes and Zylkin (2019) approaches by projections.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    CONVERGED, NOT_CONVERGED, SEPARATED, UNIT_ROUNDOFF, add_multiple, clear_vector)
from glmcore._core.effects cimport (
    Effects, Moves, best_fraction, check_links, complete_vector, effects_bound, forget_projection, keep_moves,
    least_move_aside, measure_moves, open_all_rows, open_faint_rows, set_aside_open_rows, tie_rows)
from glmcore._core.kernel cimport SCORE_ONLY, SEPARATION, TIE, TRIANGLE


# A step is worth testing if no row goes wrong by this share of the farthest move forward.
cdef double LIKELY_SHARE = 0.05
# A tie may move by this share of the farthest move, which can be many orders beyond the nearest.
cdef double TIE_SHARE = 1e-13
# The shift of the effects' diagonal can leave a correction short by this share, where they are badly
# connected.
cdef double CORRECTION_ERROR = 1e-2
# A move counts only if it is this many times as long as a tie's may be.
cdef double CLEAR_OF_TIES = 100
# Pushing the separated rows to their limits may move another row's eta this far.
cdef double MOST_DISTURBANCE = 1e-7

cdef enum:
    MOST_DIRECTION_STEPS = 200  # in one test, which seldom takes 20
    LATE_STEPS = 35  # a level on its way to a probability of 0 or 1 takes about 30


cdef int sweep_direction(Solver* solver, int gather, double* direction, double target) noexcept nogil:
    """Open rows that fall short of the target are drawn to it."""
    solver.request.anchor = NULL
    solver.request.target = target
    return sweep(solver, SEPARATION, gather, direction)


cdef int correct_direction(Solver* solver, double target) noexcept nogil:
    """Leave Newton's step in `correction`. With a target of minus infinity, `rest` is of the ties alone."""
    cdef Effects* effects = solver.effects
    cdef Separation* separation = &solver.separation
    cdef int64_t j
    cdef int status = sweep_direction(solver, TRIANGLE, separation.direction, target)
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
    return 0


cdef int hold_ties(Solver* solver, Moves* moves) noexcept nogil:
    """Project the direction on the ties' null space. An outlier among the open rows must leave no trace."""
    forget_projection(solver.effects, &solver.effects.probe)
    cdef int status = correct_direction(solver, -INFINITY)
    if status:
        return status
    add_multiple(solver.length, 1, solver.separation.correction, solver.separation.direction)
    # What is left of slopes that the ties determine is rounding, which an outlier would magnify.
    if solver.separation.rest.dropped == 0:
        clear_vector(solver.width, solver.separation.direction)
    status = sweep_direction(solver, SCORE_ONLY, solver.separation.direction, 0)
    moves[0] = measure_moves(solver.effects)
    return status


cdef double tie_size(const Solver* solver, const double* direction, double largest) noexcept nogil:
    """How far a row may move along a direction with this largest move, and still be a tie."""
    cdef double terms = eta_bound(solver, direction) + effects_bound(solver.effects, direction)
    return max(TIE, TIE_SHARE * largest, 8 * UNIT_ROUNDOFF * terms)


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


cdef int begin_direction(Solver* solver) noexcept nogil:
    """The rank comes first, or an aliased column would be taken for one that diverges."""
    cdef int status = 0 if solver.rank.applied else find_rank(solver)
    forget_projection(solver.effects, &solver.effects.probe)
    clear_vector(solver.length, solver.separation.direction)
    return status


cdef int test_open_rows(Solver* solver) noexcept nogil:
    """Returns SEPARATED, or 0 if none of them is, or NOT_CONVERGED if rounding hides the answer."""
    cdef Separation* separation = &solver.separation
    cdef Moves moves
    cdef double error, fraction, margin, tie = TIE
    cdef bint is_minimum = False
    cdef int _step, status = begin_direction(solver)
    for _step in range(MOST_DIRECTION_STEPS):
        status = status or correct_direction(solver, 1 + tie)
        if status:
            return status
        keep_moves(solver.effects)
        status = sweep_direction(solver, SCORE_ONLY, separation.correction, 0)
        moves = measure_moves(solver.effects)
        error = CORRECTION_ERROR * max(moves.farthest, moves.worst)
        fraction = best_fraction(solver.effects, tie, &is_minimum)
        add_multiple(solver.length, fraction, separation.correction, separation.direction)
        moves = measure_moves(solver.effects)
        tie = tie_size(solver, separation.direction, moves.farthest)
        if status or not is_minimum:
            continue
        margin = 1 - max(CLEAR_OF_TIES * tie, error)
        if moves.nearest > margin and error <= CLEAR_OF_TIES * tie:
            # An outlier goes forward while the ties hardly move, so it must still do so once they are exact.
            margin = CLEAR_OF_TIES * tie
            status = hold_ties(solver, &moves)
            if status == 0 and moves.nearest > margin:
                if moves.worst > tie:
                    break
                accept_absorbed_direction(solver, &moves)
                return SEPARATED
        if status == 0 and tie_rows(solver.effects, margin) == 0:
            return 0 if CLEAR_OF_TIES * tie < 1 else NOT_CONVERGED
    return status or NOT_CONVERGED


cdef int test_step(Solver* solver) noexcept nogil:
    """Open the rows that the step takes forward, if it does little else."""
    open_all_rows(solver.effects)
    cdef int status = sweep_direction(solver, SCORE_ONLY, solver.step, 0)
    cdef Moves moves = measure_moves(solver.effects)
    if status or not moves.worst < LIKELY_SHARE * moves.farthest < INFINITY:
        return status
    tie_rows(solver.effects, max(2 * moves.worst, CLEAR_OF_TIES * TIE * moves.farthest))
    return test_open_rows(solver)


cdef int find_absorbed_separation(Solver* solver, bint is_stuck) noexcept nogil:
    """The test of all the rows is dear, and is made once. One that cannot be decided ends no fit."""
    cdef int status
    if solver.separation.is_complete:
        return 0
    if is_stuck or solver.progress.steps >= LATE_STEPS:
        open_all_rows(solver.effects)
        status = test_open_rows(solver)
        solver.separation.is_complete = status in (0, SEPARATED)
    else:
        status = test_step(solver)
    return 0 if status == NOT_CONVERGED else status


cdef int confirm_absorbed_optimum(Solver* solver) noexcept nogil:
    """A negligible step shows the optimum, and that no row is separated, except where rows have too little
    weight for a step to show anything. Returns UNFINISHED if the point is to be taken afresh."""
    if solver.objective.count:
        return CONVERGED
    cdef int status = 0, links = check_links(solver.effects)
    if can_separate(solver.model) and not solver.separation.is_complete and open_faint_rows(solver.effects):
        status = test_open_rows(solver)
    return status or links


cdef int push_absorbed_to_limit(Solver* solver) noexcept nogil:
    solver.request.anchor = solver.coef
    cdef int status = sweep(solver, SEPARATION, SCORE_ONLY, solver.coef)
    if status:
        return status
    cdef double push = max(limit_eta(solver) - least_move_aside(solver.effects), 0.0)
    if solver.point.rows and solver.separation.escape_error > 0:
        push = min(push, MOST_DISTURBANCE * typical_unit(solver) / solver.separation.escape_error)
    add_multiple(solver.length, push, solver.separation.escape, solver.coef)
    return 0
