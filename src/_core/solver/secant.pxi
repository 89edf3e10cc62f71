# L-BFGS on top of the factor, for when that is old or is not the objective's own curvature. Each pair is a
# move of the coefficients and the change in the score that it made.
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple, copy_vector, dot


# A pair must show this share of the curvature that its step assumed, or it would make the next one wild.
cdef double LEAST_CURVATURE = 1e-3
# Over a longer step, in eta's units, the weights change so much that older pairs would mislead a new factor.
cdef double LONG_STEP = 0.3
# Pairs are forgotten if they leave less than this share of the step that a new factor gives without them.
cdef double LEAST_STEP_SHARE = 0.02


cdef inline double* pair_move(const Solver* solver, int64_t index) noexcept nogil:
    return solver.secant.moves + index % SECANT_PAIRS * solver.width


cdef inline double* pair_change(const Solver* solver, int64_t index) noexcept nogil:
    return solver.secant.changes + index % SECANT_PAIRS * solver.width


cdef void apply_pairs(Solver* solver) noexcept nogil:
    """The two-loop recursion of Nocedal (1980). With no pairs it is a solve with the factor."""
    cdef int64_t j, index, width = solver.width, pairs = solver.secant.pairs
    cdef int64_t oldest = max(pairs - <int64_t>SECANT_PAIRS, 0)
    cdef double amounts[SECANT_PAIRS]
    cdef double curvatures[SECANT_PAIRS]
    cdef double stretch = 1, amount
    cdef double* step = solver.step
    for j in range(width):
        step[j] = solver.score[j] if solver.kinds[j] == FREE else 0
    for index in range(pairs - 1, oldest - 1, -1):
        curvatures[index - oldest] = dot(width, pair_move(solver, index), pair_change(solver, index))
        amounts[index - oldest] = dot(width, pair_move(solver, index), step) / curvatures[index - oldest]
        add_multiple(width, -amounts[index - oldest], pair_change(solver, index), step)
    if pairs and solver.curvature.factor_age:
        # An old factor is first brought to the size of the latest curvature.
        copy_vector(width, pair_change(solver, pairs - 1), solver.whitened)
        whiten(solver, solver.whitened)
        stretch = curvatures[pairs - 1 - oldest] / dot(width, solver.whitened, solver.whitened)
    whiten(solver, step)
    for j in range(width):
        step[j] *= stretch
    unwhiten(solver, step)
    for index in range(oldest, pairs):
        amount = dot(width, pair_change(solver, index), step) / curvatures[index - oldest]
        add_multiple(width, amounts[index - oldest] - amount, pair_move(solver, index), step)


cdef void secant_step(Solver* solver) noexcept nogil:
    """Pairs from where the weights were far larger could make a step look negligible, so a factor of the
    current point has the last word."""
    apply_pairs(solver)
    if solver.secant.pairs == 0 or solver.curvature.factor_age:
        return
    copy_vector(solver.width, solver.score, solver.whitened)
    whiten(solver, solver.whitened)
    unwhiten(solver, solver.whitened)
    if eta_bound(solver, solver.step) < LEAST_STEP_SHARE * eta_bound(solver, solver.whitened):
        copy_vector(solver.width, solver.whitened, solver.step)
        solver.secant.pairs = 0


cdef inline void begin_pair(Solver* solver) noexcept nogil:
    """Call before the point moves."""
    copy_vector(solver.width, solver.score, pair_change(solver, solver.secant.pairs))


cdef void end_pair(Solver* solver, double fraction) noexcept nogil:
    """Call once the point has moved by this fraction of the step."""
    cdef const Progress* progress = &solver.progress
    cdef double* move = pair_move(solver, solver.secant.pairs)
    cdef double* change = pair_change(solver, solver.secant.pairs)
    cdef int64_t j
    # A factor this weak would magnify the rounding in the score, which only some terms cannot do without.
    cdef bint is_weak = (solver.curvature.factor.weakest < QR_STEP_LIMIT
                         and not solver.objective.traits & NEEDS_INFORMATION)
    if is_weak or solver.effects != NULL or solver.curvature.factor_age == 0 and (
            solver.curvature.is_newton or fraction * progress.typical > LONG_STEP * progress.unit):
        solver.secant.pairs = 0
        return
    for j in range(solver.width):
        move[j] = fraction * solver.step[j]
        change[j] = change[j] - solver.score[j] if solver.kinds[j] == FREE else 0
    if dot(solver.width, move, change) > LEAST_CURVATURE * fraction * fraction * progress.decrement:
        solver.secant.pairs += 1
    else:
        solver.secant.pairs = 0
