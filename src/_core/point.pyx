"""Score a set of coefficients, and make it the current point: with a factor that can be trusted, and with
Jeffreys' penalty in a bias-reduced fit."""
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.rank cimport find_rank, find_singular_rank, hides_constant
from glmcore._core.records cimport (
    LIKELIHOOD, NOT_CONVERGED, PENALTY, QR, SCORE_ONLY, TRIANGLE, Request, Summary)
from glmcore._core.solve cimport Factor, add_multiple, factorize, invert_factor
from glmcore._core.state cimport FREE, HELD, Point, Progress, Solver, full_gather, sweep


# Squared sines between a weighted column and the earlier ones. Below the first, the rank is in doubt.
cdef double RANK_DOUBT = 1e-7
# Steps solve for an increment, so a factor with a few good digits only slows them.
cdef double CHOLESKY_LIMIT = 1e-10
cdef double QR_LIMIT = 1e-29


cdef void factor_kinds(Solver* solver, int wanted) noexcept nogil:
    cdef bint triangle = solver.request.gather == TRIANGLE
    factorize(&solver.factor, solver.summary, triangle, solver.kinds, wanted,
              QR_LIMIT if triangle else CHOLESKY_LIMIT, NULL)


cdef int refactor(Solver* solver) noexcept nogil:
    """Factor the latest pass, and repeat the pass more safely for as long as the factor shows the need."""
    cdef Request* request = &solver.request
    cdef Factor* factor = &solver.factor
    cdef int status = 0
    if solver.policy.plain:
        return find_singular_rank(solver)
    while status == 0:
        factor_kinds(solver, FREE | HELD if solver.firth else FREE)
        if request.stride > 1:
            return NOT_CONVERGED if factor.dropped or factor.weakest < RANK_DOUBT else 0
        # Beside an edge the expected information is useless, and it is the barrier that strains Cholesky.
        if request.observed and factor.dropped and (request.barrier == 0 or factor.from_triangle):
            request.observed = False
            solver.progress.fisher_steps = 2
        elif not solver.rank_known and (
                factor.dropped or factor.weakest < RANK_DOUBT or hides_constant(solver)):
            status = find_rank(solver)
        elif factor.dropped and not factor.from_triangle:
            solver.uses_qr = True
        else:
            if factor.from_triangle and factor.weakest > 1e-4 and not factor.dropped:
                solver.uses_qr = solver.insists_on_qr or solver.policy.method == QR
            return 0
        status = status or sweep(solver, request.task, full_gather(solver), request.coef)
        if status == 0 and solver.summary.out_of_range:
            return NOT_CONVERGED
    return status


cdef int try_point(Solver* solver, double* coef, int gather, bint observed) noexcept nogil:
    """Set `found` to the objective there."""
    cdef Summary* summary = solver.summary
    cdef int64_t j
    cdef int status
    solver.request.observed = observed
    status = sweep(solver, LIKELIHOOD, full_gather(solver) if solver.firth else gather, coef)
    solver.found = INFINITY
    if status or summary.out_of_range:
        return status
    if solver.firth:
        status = refactor(solver)
        if status or solver.factor.dropped:
            return status
    solver.found = summary.deviance + solver.request.barrier * summary.barrier
    for j in range(solver.width if solver.firth else 0):
        if solver.factor.reciprocal[j] != 0:
            solver.found += 2 * log(fabs(solver.factor.reciprocal[j]))
    return 0


cdef int add_penalty(Solver* solver) noexcept nogil:
    """Held coefficients stay in the penalty, so that profiles compare like with like."""
    cdef int status
    invert_factor(&solver.factor, solver.root)
    if solver.policy.held != NULL:
        factor_kinds(solver, FREE)
    solver.request.root = solver.root
    status = sweep(solver, PENALTY, SCORE_ONLY, solver.coef)
    add_multiple(solver.width, 1, solver.summary.score, solver.score)
    return status


cdef int adopt_point(Solver* solver) noexcept nogil:
    """Make the latest trial, which was in range, the current point."""
    cdef Summary* summary = solver.summary
    cdef Request* request = &solver.request
    cdef int status = 0
    if request.coef != solver.coef:
        memcpy(solver.coef, request.coef, solver.width * sizeof(double))
        request.coef = solver.coef
    solver.age += not solver.model.linear
    if request.gather != SCORE_ONLY:
        status = 0 if solver.firth else refactor(solver)
        solver.age = 0
        solver.information = fabs(summary.information)
        solver.observed = request.observed
        solver.exact = not solver.firth and (
            solver.model.canonical or (request.observed and (request.barrier > 0 or not summary.lifted)))
    solver.point = Point(
        solver.found, summary.deviance, summary.pearson, summary.low, summary.high, summary.rows)
    memcpy(solver.score, summary.score, solver.width * sizeof(double))
    return status or (add_penalty(solver) if solver.firth else 0)


cdef void forget_progress(Solver* solver) noexcept nogil:
    memset(&solver.progress, 0, sizeof(Progress))
    solver.progress.previous_size = solver.progress.previous_decrement = INFINITY
    solver.progress.next_look = 4


cdef int settle_point(Solver* solver) noexcept nogil:
    """Take the current coefficients afresh, with the expected information, after the problem has changed."""
    cdef int status = try_point(solver, solver.coef, full_gather(solver), False)
    forget_progress(solver)
    return status or (NOT_CONVERGED if solver.found == INFINITY else adopt_point(solver))
