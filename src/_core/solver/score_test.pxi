# Rao's score test of a held coefficient.
from libc.math cimport NAN
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, copy_vector


# A column with a smaller squared sine to the others has no information of its own that X'WX can show.
cdef double LEAST_TESTED = 1e-13


cdef int score_held(Solver* solver, HeldScore* held) noexcept nogil:
    """After a solve that held the last column. The solve can no longer be reported."""
    cdef Triangle* factor = &solver.curvature.factor
    cdef int64_t column = solver.width - 1
    held[0] = HeldScore(NAN, NAN, solver.width, solver.coef, solver.null_vector, solver.request.directions,
                        solver.request.direction_count)
    add_multiple(solver.width, 1, solver.step, solver.coef)
    if try_point(solver, solver.coef, full_gather(solver), False) == ABORTED:
        return ABORTED
    if not trial_is_in_range(solver):
        return 0
    factorize(factor, solver.summary, solver.curvature.uses_qr, solver.kinds, FREE | HELD, LEAST_TESTED, NULL)
    copy_vector(solver.width, solver.summary.score, solver.whitened)
    whiten(solver, solver.whitened)
    if factor.reciprocal[column] != 0:
        held.score = solver.whitened[column] / factor.reciprocal[column]
        held.information = 1 / factor.reciprocal[column] ** 2
        dependence(factor, column, solver.null_vector)
    return 0
