# Whether the next pass should gather the information again. A rough pass, for the score alone, costs a
# fraction of that, but an old factor makes the steps shrink more slowly. Costs are in rough passes.
from libc.math cimport log

from glmcore._core.kernel cimport GRAM, SCORE_ONLY


# Below this cost, there is too little to save.
cdef double CHEAP_RENEWAL = 1.3
# Far from the optimum a factor is soon out of date, and only one as dear as this is worth keeping.
cdef double DEAR_RENEWAL = 3
# Steps that shrink more slowly than this need a new factor.
cdef double SLOW_CONTRACTION = 0.6
# A factor with a smaller squared sine between its columns is too sensitive to the weights to be kept.
cdef double FRAGILE = 1e-6
# The step after Newton's, with the same factor, shrinks so many times less than it would with a new one.
cdef double AGEING = 1.5
# The fastest contraction that is counted on.
cdef double BEST_CONTRACTION = 1e-9
# A pass is surely not the last if the step after it is expected to be this many times the tolerance.
cdef double FAR_FROM_END = 10

cdef enum:
    MOST_SLOW_ROUGH_STEPS = 2


cdef bint must_renew(const Solver* solver, double remaining, double contraction) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double cost = renewal_cost(solver)
    # The last pass has to be exact. The dearer that is, the surer we must be that it is the last.
    cdef double caution = max(2.0, cost / 2) if cost > 2 else 0.5
    if cost < CHEAP_RENEWAL or is_sampling(solver) or solver.objective.traits & STIFF:
        return True
    if progress.damped or progress.slow_steps or solver.curvature.factor.weakest < FRAGILE:
        return True
    if contraction > SLOW_CONTRACTION or remaining * caution <= solver.tolerance:
        return True
    return solver.curvature.factor_age == 0 and contraction >= WORST_NEW_CONTRACTION and cost < DEAR_RENEWAL


cdef int renewing_gather(const Solver* solver, double remaining) noexcept nogil:
    """For a pass that gathers the information, after which a step of size `remaining` is expected."""
    cdef int gather = steering_gather(solver)
    if gather != ROUGH_GRAM:
        return gather
    # Rounding may be what keeps the steps from shrinking.
    if solver.progress.slow_steps > MOST_SLOW_ROUGH_STEPS:
        return GRAM
    if solver.curvature.factor.weakest < SINGLE_PRECISION_LIMIT:
        return GRAM
    return ROUGH_GRAM if is_sampling(solver) or remaining > FAR_FROM_END * solver.tolerance else GRAM


cdef int next_gather(Solver* solver, double size, double contraction) noexcept nogil:
    """For the pass after a step of this size, in eta's units."""
    cdef double remaining = size * contraction, renewed, digits, passes_kept, passes_renewed
    if has_own_curvature(solver):
        return solver.objective.terms[0].plan_pass(solver)
    if solver.effects != NULL:
        return full_gather(solver)
    if solver.model.linear:
        return SCORE_ONLY
    if must_renew(solver, remaining, contraction):
        return renewing_gather(solver, remaining)
    # A factor's error, and so the rate that it gives, is about its distance from the optimum.
    renewed = min(WORST_NEW_CONTRACTION,
                  contraction * solver.progress.typical / solver.progress.unit + BEST_CONTRACTION)
    if solver.curvature.factor_age == 0:
        contraction = min(AGEING * contraction, WORST_NEW_CONTRACTION)
    digits = log(solver.tolerance / remaining)
    passes_kept = digits / log(contraction)
    passes_renewed = max(digits / log(renewed), 1.0) + renewal_cost(solver) - 1
    return SCORE_ONLY if passes_kept <= passes_renewed else renewing_gather(solver, remaining)
