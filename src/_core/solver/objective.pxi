# What is minimized: the deviance, plus any terms. Coefficients are first tried, and then may be adopted as
# the current point. The pass that gives a trial's value also gathers the system for the step from there.
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from glmcore._core.base cimport NOT_CONVERGED, copy_vector
from glmcore._core.kernel cimport LIKELIHOOD, SCORE_ONLY, Request, Summary


cdef enum:
    # Steps that fail to shrink before the first look for separation. Ordinary fits seldom take as many.
    FIRST_LOOK = 4


cdef bint has_term(const Solver* solver, const Term* term) noexcept nogil:
    cdef int index
    for index in range(solver.objective.count):
        if solver.objective.terms[index] == term:
            return True
    return False


cdef void add_term(Solver* solver, const Term* term) noexcept nogil:
    cdef Objective* objective = &solver.objective
    objective.terms[objective.count] = term
    objective.count += 1
    objective.traits |= term.traits


cdef void remove_term(Solver* solver, const Term* term) noexcept nogil:
    """If it is there."""
    cdef Objective earlier = solver.objective
    cdef int index
    solver.objective.count = solver.objective.traits = 0
    for index in range(earlier.count):
        if earlier.terms[index] != term:
            add_term(solver, earlier.terms[index])


cdef inline bint has_own_curvature(const Solver* solver) noexcept nogil:
    """If so, it is the first term's."""
    return solver.objective.traits & OWN_CURVATURE


cdef inline bint can_use_observed(const Solver* solver) noexcept nogil:
    """Whether the observed information differs from the expected, and may stand in for it."""
    return not (solver.model.canonical or solver.objective.traits & NEEDS_INFORMATION)


cdef int try_point(Solver* solver, double* coef, int gather, bint observed) noexcept nogil:
    """Set the objective's `trial_value`."""
    cdef Objective* objective = &solver.objective
    cdef bint needs_information = objective.traits & NEEDS_INFORMATION
    cdef int index, status
    solver.request.observed = observed
    objective.trial_value = INFINITY
    status = sweep(solver, LIKELIHOOD, full_gather(solver) if needs_information else gather, coef)
    if status or solver.summary.out_of_range:
        return status
    if needs_information:
        status = solver.rules.factor(solver)
        if status or solver.curvature.factor.dropped:
            return status
    objective.trial_value = solver.summary.deviance
    for index in range(objective.count):
        objective.trial_value += objective.terms[index].value(solver)
    return 0


cdef inline bint trial_is_in_range(const Solver* solver) noexcept nogil:
    return solver.objective.trial_value < INFINITY


cdef int renew_curvature(Solver* solver) noexcept nogil:
    """From the latest trial, which gathered the information."""
    cdef Curvature* curvature = &solver.curvature
    cdef int status = 0, traits = solver.objective.traits
    if not traits & NEEDS_INFORMATION:
        status = solver.rules.factor(solver)
    curvature.factor_age = 0
    curvature.weight = fabs(solver.summary.information)
    curvature.observed = solver.request.observed
    # Beside a stiff term's curvature, that of the rows whose weight was raised for QR is negligible.
    curvature.is_newton = not traits & NEEDS_INFORMATION and (
        solver.model.canonical or (curvature.observed and (traits & STIFF or not solver.summary.lifted)))
    return status


cdef int adopt_point(Solver* solver) noexcept nogil:
    """Make the latest trial, which was in range, the current point."""
    cdef Summary* summary = solver.summary
    cdef Request* request = &solver.request
    cdef const Objective* objective = &solver.objective
    cdef int index, status = 0
    if request.coef != solver.coef:
        copy_vector(solver.length, request.coef, solver.coef)
        request.coef = solver.coef
    solver.curvature.is_fresh = request.gather != SCORE_ONLY
    if solver.curvature.is_fresh:
        status = renew_curvature(solver)
    elif not solver.model.linear:
        solver.curvature.factor_age += 1
    solver.point = Point(request.quality, objective.trial_value, summary.deviance, summary.pearson,
                         summary.low, summary.high, summary.rows)
    copy_vector(solver.width, summary.score, solver.score)
    for index in range(objective.count):
        if status == 0 and objective.terms[index].add_score != NULL:
            status = objective.terms[index].add_score(solver)
    return status


cdef void forget_progress(Solver* solver) noexcept nogil:
    memset(&solver.progress, 0, sizeof(Progress))
    solver.progress.previous_size = solver.progress.previous_decrement = INFINITY
    solver.progress.next_look = FIRST_LOOK
    solver.secant.pairs = 0


cdef int restart_at_point(Solver* solver, bint observed) noexcept nogil:
    """Take the current coefficients afresh, after the objective or the rows have changed."""
    cdef int gather = steering_gather(solver) if is_sampling(solver) else full_gather(solver)
    cdef int status = try_point(solver, solver.coef, gather, observed)
    forget_progress(solver)
    if status:
        return status
    return adopt_point(solver) if trial_is_in_range(solver) else NOT_CONVERGED


cdef inline int settle_point(Solver* solver) noexcept nogil:
    """The same with the expected information, which is the one that is reported."""
    return restart_at_point(solver, False)
