# Jeffreys' penalty, -log det(X'WX), as a term of the objective: Firth's bias reduction. Held coefficients
# stay in the penalty, so that a profile compares like with like.
from libc.math cimport log
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple
from glmcore._core.kernel cimport JEFFREYS, SCORE_ONLY


cdef double jeffreys_value(const Solver* solver) noexcept nogil:
    return -log_determinant(solver)


cdef int add_jeffreys_score(Solver* solver) noexcept nogil:
    """It needs the leverages, and so a second pass."""
    cdef int status
    invert_information(solver)
    if solver.policy.held != NULL:
        factor_columns(solver, FREE)
    solver.request.root = solver.root
    status = sweep(solver, JEFFREYS, SCORE_ONLY, solver.coef)
    add_multiple(solver.width, 1, solver.summary.score, solver.score)
    solver.pivotal_rows = solver.summary.pivotal
    solver.clearly_pivotal_rows = solver.summary.clearly_pivotal
    return status


cdef int jeffreys_step(Solver* solver) noexcept nogil:
    """The penalty's own curvature would cost p^3 a row, so secant pairs stand in for it."""
    secant_step(solver)
    return 0


cdef Term JEFFREYS_PENALTY = Term(
    value=jeffreys_value, add_score=add_jeffreys_score, propose_step=jeffreys_step, is_stationary=NULL,
    decrement=NULL, plan_pass=NULL, traits=NEEDS_INFORMATION | KEEPS_FINITE)


cdef inline bint is_bias_reduced(const Solver* solver) noexcept nogil:
    return has_term(solver, &JEFFREYS_PENALTY)


cdef inline bint has_pivotal_rows(const Solver* solver) noexcept nogil:
    """At the current point. Near an edge the weights grow without bound, and the rows' tests do not hold."""
    return is_bias_reduced(solver) and solver.pivotal_rows > 0 and not solver.model.has_boundary


cdef double raw_objective(const Solver* solver) noexcept nogil:
    """The current point's, with the determinant taken in the raw columns' units."""
    cdef int64_t j
    cdef double objective = solver.point.objective
    if not is_bias_reduced(solver):
        return solver.point.deviance
    for j in range(solver.width):
        if solver.kinds[j] & (FREE | HELD):
            objective += 2 * log(solver.scale[j])
    return objective
