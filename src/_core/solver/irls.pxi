# The one iteration loop: single fits, chunks, Dask, NAG's routines and C clients all run it, and so do the
# fits of a batch that no shortcut takes.
#
# With eta = X b + offset, mean mu, slope mu' = dmu/deta, prior weight w and variance function V, one pass
# over the rows at b gathers
#
#     the weights    W = w mu'^2 / V(mu)          as a factor of X'WX, in `curvature`
#     the score      s = X' w (y - mu) mu' / V(mu)    in `score`
#
# The step d solves (X'WX) d = s. This is IRLS, solved for the increment so that rounding in the factor can
# slow the fit but cannot move its answer. The fit ends when X d would move no eta by more than the tolerance.
from glmcore._core.base cimport BOUNDARY, CONVERGED, NOT_CONVERGED, SEPARATED, UNFINISHED
from glmcore._core.kernel cimport ROUGH, SAMPLE


cdef enum:
    # Of passes to regress on absorbed effects. Each has had thousands of iterations.
    MOST_FAILURES = 8


cdef int iterate(Solver* solver) noexcept nogil:
    """Step from the current point until the next step is negligible, or something stands in the way."""
    cdef const Rules* rules = solver.rules
    cdef int status
    while True:
        status = rules.propose_step(solver)
        if status:
            return status
        measure_step(solver)
        status = rules.judge_step(solver)
        if status != UNFINISHED:
            return status
        if solver.iterations >= solver.limit:
            return NOT_CONVERGED
        # The pass that accepts the step gathers the next weights and score.
        status = rules.take_step(solver)
        if status:
            return status


cdef void newton_step(Solver* solver) noexcept nogil:
    if solver.curvature.is_fresh and solver.secant.pairs == 0:
        solve_pass(solver, solver.score, solver.step)
    else:
        secant_step(solver)


cdef bint step_is_negligible(const Solver* solver) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    if progress.likely_size <= solver.tolerance * progress.unit + eta_rounding(solver):
        return deviance_is_accurate(progress, solver.tolerance, solver.point.deviance, typical_unit(solver))
    return step_is_rounding(solver) or outruns_cholesky(solver)


# ---- The rules that the loop follows, unless it is given NAG's

cdef int propose_step(Solver* solver) noexcept nogil:
    cdef int index
    for index in range(solver.objective.count):
        if solver.objective.terms[index].propose_step != NULL:
            return solver.objective.terms[index].propose_step(solver)
    newton_step(solver)
    return 0


cdef bint is_stationary(const Solver* solver) noexcept nogil:
    cdef int index
    if solver.point.quality == SAMPLE:
        return suits_sample(solver)
    if solver.point.quality == ROUGH and not has_own_curvature(solver):
        return False
    # A barrier is the last term to be added, and a stage of it needs less than the whole fit.
    for index in range(solver.objective.count - 1, -1, -1):
        if solver.objective.terms[index].is_stationary != NULL:
            return solver.objective.terms[index].is_stationary(solver)
    return step_is_negligible(solver)


cdef inline bint effects_keep_failing(const Solver* solver) noexcept nogil:
    return solver.effects != NULL and solver.effects.failures > MOST_FAILURES


cdef int judge_step(const Solver* solver) noexcept nogil:
    if presses_edge(solver):
        return BOUNDARY
    if not is_stationary(solver):
        return NOT_CONVERGED if effects_keep_failing(solver) else UNFINISHED
    # A column whose weights have vanished takes no step, which is not the same as needing none.
    return NOT_CONVERGED if solver.curvature.factor.dropped else CONVERGED


cdef int take_step(Solver* solver) noexcept nogil:
    cdef int status = look_for_separation(solver)
    return status if status else search_line(solver)


cdef int optimize(Solver* solver) noexcept nogil:
    """Iterate, and deal with what stands in the way. Separated rows are set aside, unless the policy is to
    turn to Firth's penalty, for which this returns SEPARATED."""
    cdef int status = 0
    while status == 0:
        status = iterate(solver)
        if status == NOT_CONVERGED:
            status = find_separation(solver, True) or NOT_CONVERGED
        elif status == CONVERGED and solver.effects != NULL:
            status = confirm_absorbed_optimum(solver)
        if status == UNFINISHED or (status == SEPARATED and solver.policy.firth != FIRTH_FALLBACK):
            status = settle_point(solver)
        elif status == CONVERGED and barrier_is_up(solver):
            status = lower_barrier(solver)
        elif status in (BOUNDARY, NOT_CONVERGED) and can_raise_barrier(solver):
            status = raise_barrier(solver)
        else:
            break
    return status
