"""Maximize the negative binomial's profile likelihood in spread = 1 / theta, where the Poisson limit is an
ordinary point, 0."""
from libc.math cimport INFINITY, exp, fabs, log, sqrt
from libc.stdint cimport int64_t

from glmcore._core.irls cimport optimize
from glmcore._core.point cimport settle_point
from glmcore._core.records cimport BOUNDARY, CONVERGED, NOT_CONVERGED, SATURATED, SCORE_ONLY, THETA, Summary
from glmcore._core.solve cimport dot, solve_lower
from glmcore._core.state cimport Solver, sweep


cdef inline bint failed(int status) noexcept nogil:
    return status != CONVERGED and status != BOUNDARY


cdef int refit(Solver* solver, double spread, int64_t allowance) noexcept nogil:
    cdef int64_t j
    if solver.request.barrier > 0:
        for j in range(solver.width):
            solver.coef[j] += 0.1 * (solver.start[j] - solver.coef[j])
    solver.request.parameter = spread
    solver.request.barrier = 0
    solver.barrier_tried = False
    solver.limit = solver.iterations + allowance
    return settle_point(solver) or optimize(solver)


cdef int log_likelihood(Solver* solver, double* out) noexcept nogil:
    cdef int status = sweep(solver, SATURATED, SCORE_ONLY, solver.coef)
    out[0] = solver.summary.loglik - 0.5 * solver.point.deviance
    return status


cdef double newton_ratio(Solver* solver, double* slope) noexcept nogil:
    """The factor by which the spread should change, from a THETA pass. `slope` is in its logarithm."""
    cdef Summary* summary = solver.summary
    cdef double theta = 1 / solver.request.parameter, curvature, ratio
    # The pass's score is the cross derivative, which allows for the coefficients' response to theta.
    slope[0] = -theta * (summary.theta_score + dot(solver.width, summary.score, solver.step))
    solve_lower(&solver.factor, summary.score)
    curvature = theta * theta * (summary.theta_information - dot(solver.width, summary.score, summary.score))
    curvature += slope[0]
    # Near the limit the likelihood is quadratic in the spread itself, and far from it in the logarithm.
    if slope[0] < 0 < curvature + slope[0]:
        ratio = 1 + slope[0] / (curvature + slope[0])
        if ratio > 0.1:
            return ratio
    if curvature > 0:
        return min(max(exp(slope[0] / curvature), 0.1), 5.0)
    return 5 if slope[0] > 0 else 0.1


cdef int estimate_theta(Solver* solver) noexcept nogil:
    """Start at the Poisson fit, and keep Newton's method inside a bracket."""
    cdef int64_t allowance = solver.limit - solver.iterations, _attempt
    cdef double spread, ratio, slope, limit_loglik = -INFINITY, loglik, low = 0, high = INFINITY
    cdef double least = 1e-13 / (1 + solver.request.typical)
    cdef int fitted = optimize(solver) if solver.request.parameter == 0 else refit(solver, 0, allowance)
    cdef int status = fitted if failed(fitted) else sweep(solver, THETA, SCORE_ONLY, solver.coef)
    if status:
        return status
    spread = solver.summary.moment / solver.totals.weight
    if solver.summary.limit_score <= 0:
        # The limit is a maximum, but large counts can hide another that the small ones ask for.
        if spread <= least:
            return fitted
        status = log_likelihood(solver, &limit_loglik)
        if status:
            return status
    elif spread <= least:
        spread = 0.01 / (1 + solver.request.typical)
    spread = min(spread, 10.0)
    for _attempt in range(100):
        fitted = refit(solver, spread, allowance)
        status = fitted if failed(fitted) else sweep(solver, THETA, SCORE_ONLY, solver.coef)
        if status:
            return status
        ratio = newton_ratio(solver, &slope)
        if slope > 0:
            low = spread
        else:
            high = spread
        if fabs(log(ratio)) <= 0.1 * solver.tolerance + 1e-12 or high <= low * (1 + 1e-10):
            status = log_likelihood(solver, &loglik) if limit_loglik > -INFINITY else 0
            return status or (refit(solver, 0, allowance) if limit_loglik > -INFINITY
                              and loglik <= limit_loglik else fitted)
        spread *= ratio
        if not low < spread < high:
            spread = sqrt(low * high)
        if spread < least:
            return refit(solver, 0, allowance)
    return NOT_CONVERGED
