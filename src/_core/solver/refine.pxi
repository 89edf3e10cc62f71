# Iterative refinement of a linear model, with the residuals and X'r in twice the precision.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple, dot
from glmcore._core.kernel cimport PRECISE, SCORE_ONLY


# Beyond either of these about two digits are lost: a column's mean variance inflation, and the squared ratio
# of a term of eta to a residual.
cdef double REFINED_INFLATION = 50
cdef double REFINED_CANCELLATION = 2e4
# Below this total inflation, one round restores every digit.
cdef double ONE_ROUND_INFLATION = 1e4
# A round that shrinks the decrement by less has reached rounding.
cdef double LEAST_ROUND_GAIN = 0.01

cdef enum:
    MOST_ROUNDS = 8


cdef bint needs_refinement(const Solver* solver) noexcept nogil:
    """Whether a linear model lost digits to collinearity, or to residuals far below its terms."""
    cdef int64_t j
    cdef double terms = offset_bound(solver)
    if not solver.model.linear or solver.effects != NULL:
        return False
    for j in range(solver.width):
        terms += fabs(solver.coef[j]) * (solver.reach[j] + fabs(solver.centre[j] * solver.scale[j]))
    if solver.curvature.inflation > REFINED_INFLATION * solver.width:
        return True
    return terms * terms * solver.totals.weight > REFINED_CANCELLATION * solver.width * solver.point.deviance


cdef int refine(Solver* solver) noexcept nogil:
    cdef int64_t j, _round
    cdef double decrement, previous = INFINITY
    cdef int status
    for _round in range(MOST_ROUNDS):
        add_multiple(solver.width, 1, solver.step, solver.coef)
        status = sweep(solver, PRECISE, SCORE_ONLY, solver.coef)
        if status:
            return status
        for j in range(solver.width):
            solver.step[j] = solver.summary.score[j] + solver.summary.score_low[j]
        whiten(solver, solver.step)
        decrement = dot(solver.width, solver.step, solver.step)
        unwhiten(solver, solver.step)
        solver.point.deviance = solver.point.pearson = max(solver.summary.deviance - decrement, 0.0)
        if solver.curvature.inflation < ONE_ROUND_INFLATION or not decrement < LEAST_ROUND_GAIN * previous:
            break
        previous = decrement
    return 0
