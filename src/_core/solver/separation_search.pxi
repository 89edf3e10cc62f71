# When to test for separation, and along which directions.
from glmcore._core.base cimport SEPARATED
from glmcore._core.kernel cimport MOST_DIRECTIONS


cdef enum:
    # Three steps with a new factor count as one that failed to shrink: a few rows may be running off while
    # the others still set the step's size.
    FULL_STEPS_A_SLOW_ONE = 3


cdef int find_separation(Solver* solver, bint is_stuck) noexcept nogil:
    """Returns SEPARATED if it sets more rows aside."""
    cdef int status
    if not can_separate(solver.model) or solver.objective.traits & KEEPS_FINITE:
        return 0
    if solver.effects != NULL:
        return find_absorbed_separation(solver, is_stuck)
    if is_sampling(solver) or solver.request.direction_count == MOST_DIRECTIONS:
        return 0
    status = try_direction(solver, solver.step)
    if status == 0:
        status = try_direction(solver, solver.coef)
    # The rows left may tempt a later rank test to call a frozen column aliased, so the design's comes now.
    if status == SEPARATED and not solver.rank.applied:
        return find_rank(solver) or SEPARATED
    return status


cdef int look_for_separation(Solver* solver) noexcept nogil:
    """Steps that refuse to shrink are the sign of it, so an ordinary fit never pays for the test."""
    cdef Progress* progress = &solver.progress
    if max(progress.slow_steps, progress.full_steps // FULL_STEPS_A_SLOW_ONE) < progress.next_look:
        return 0
    progress.next_look += progress.next_look // 2
    return find_separation(solver, False)
