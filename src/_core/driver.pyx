"""One whole fit: survey, start, optimize, conclude. It takes no lock and allocates nothing."""
from libc.math cimport INFINITY, fabs, isinf, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.estimates cimport write_estimates, write_nothing
from glmcore._core.irls cimport optimize
from glmcore._core.point cimport settle_point
from glmcore._core.rank cimport find_rank
from glmcore._core.records cimport (
    AGAIN, BOUNDARY, CHOLESKY, CONVERGED, FIRTH, INACCURATE, INVALID, NOT_CONVERGED, PRECISE, QR,
    SCORE_ONLY, SEPARATED, SVD_FAILED, Model, Policy, Result, Source)
from glmcore._core.separation cimport push_to_limit
from glmcore._core.solve cimport add_multiple, dot, invert_factor, solve_lower, solve_upper
from glmcore._core.start cimport find_start
from glmcore._core.state cimport FREE, FROZEN, HELD, Solver, survey, sweep
from glmcore._core.steps cimport count_iteration
from glmcore._core.theta cimport estimate_theta


cdef double DEFAULT_TOLERANCE = 2e-7
# On separated data steps stay longer than this until the test for separation has been made.
cdef double LOOSEST_TOLERANCE = 0.01
# Cholesky leaves the standard errors eight digits while the variance inflation factors sum to less.
cdef double MOST_INFLATION = 4e6


cdef void prepare(Solver* solver, const Model* model, const Policy* policy, Source source,
                  Result* result) noexcept nogil:
    cdef int64_t j
    solver.model = model
    solver.policy = policy
    solver.source = source
    solver.width = source.width
    solver.tolerance = policy.tolerance if policy.tolerance > 0 else DEFAULT_TOLERANCE
    if not policy.plain and (model.escape_low != 0 or model.escape_high != 0):
        solver.tolerance = min(solver.tolerance, LOOSEST_TOLERANCE)
    # Pearson's statistic, unlike the deviance, feels the last step to first order.
    if policy.tolerance <= 0 and (policy.dispersion < 0 or not model.family.fixed_dispersion):
        solver.tolerance /= 5
    solver.limit = policy.most_iterations if policy.most_iterations > 0 else DEFAULT_ITERATIONS
    solver.iterations = solver.age = solver.totals.rows = solver.checksum = 0
    solver.singular_rank = -1
    solver.firth = policy.firth == FIRTH
    solver.uses_qr = policy.method == QR or policy.plain
    solver.rank_known = solver.insists_on_qr = solver.barrier_tried = solver.rank_changed = False
    solver.factor.from_triangle = False
    solver.start_eta = 1
    solver.history = result.history
    solver.history_size = result.history_size
    for j in range(source.width):
        solver.kinds[j] = FREE if policy.held == NULL or isnan(policy.held[j]) else HELD
        solver.infinite[j] = False


cdef inline void clear_step(Solver* solver) noexcept nogil:
    memset(solver.step, 0, solver.width * sizeof(double))


cdef bint needs_refinement(const Solver* solver) noexcept nogil:
    """Whether a linear model lost digits to collinearity, or to residuals far below its terms."""
    cdef int64_t j
    cdef double terms = max(-solver.totals.offset_low, solver.totals.offset_high)
    for j in range(solver.width):
        terms += fabs(solver.coef[j]) * (solver.reach[j] + fabs(solver.centre[j] * solver.scale[j]))
    return solver.model.linear and (
        solver.inflation > 50 * solver.width
        or terms * terms * solver.totals.weight > 2e4 * solver.width * solver.point.deviance)


cdef int refine(Solver* solver) noexcept nogil:
    """Iterative refinement, with the residuals and X'r in twice the precision."""
    cdef int64_t j, _round
    cdef double decrement, previous = INFINITY
    cdef int status
    for _round in range(8):
        add_multiple(solver.width, 1, solver.step, solver.coef)
        status = sweep(solver, PRECISE, SCORE_ONLY, solver.coef)
        if status:
            return status
        for j in range(solver.width):
            solver.step[j] = solver.summary.score[j] + solver.summary.score_low[j]
        solve_lower(&solver.factor, solver.step)
        decrement = dot(solver.width, solver.step, solver.step)
        solve_upper(&solver.factor, solver.step)
        solver.point.deviance = solver.point.pearson = max(solver.summary.deviance - decrement, 0.0)
        if solver.inflation < 1e4 or not decrement < 0.01 * previous:
            break
        previous = decrement
    return 0


cdef int close_step(Solver* solver) noexcept nogil:
    """Take the last, negligible step. It costs a pass only if the factor is not the one to report."""
    if not solver.progress.size < 0.5 * solver.progress.edge_distance:
        clear_step(solver)
    elif not solver.observed and not solver.firth:
        solver.point.deviance = max(solver.point.deviance - solver.progress.decrement, 0.0)
        if solver.model.linear:
            solver.point.pearson = solver.point.deviance
        return 0
    add_multiple(solver.width, 1, solver.step, solver.coef)
    clear_step(solver)
    return settle_point(solver)


cdef int conclude(Solver* solver, int ending) noexcept nogil:
    """Leave the expected information's inverse root in `root`, or return AGAIN to have it from QR."""
    cdef int status = 0
    if ending == CONVERGED and not solver.policy.plain:
        status = close_step(solver)
    else:
        clear_step(solver)
        solver.request.barrier = 0
        status = 0 if solver.policy.plain else settle_point(solver)
    if status or (solver.policy.plain and solver.singular_rank < solver.width):
        return status
    solver.inflation = invert_factor(&solver.factor, solver.root)
    if not solver.factor.from_triangle and not solver.inflation <= MOST_INFLATION + solver.width:
        solver.uses_qr = solver.insists_on_qr = True
        status = (0 if solver.rank_known else find_rank(solver)) or settle_point(solver)
        if status or ending == CONVERGED:
            return status or AGAIN
        solver.inflation = invert_factor(&solver.factor, solver.root)
    if solver.factor.from_triangle and solver.policy.method == CHOLESKY:
        return INACCURATE
    if ending != CONVERGED or solver.policy.plain:
        return 0
    return (refine(solver) if needs_refinement(solver) else 0) or count_iteration(solver)


cdef int restart_with_penalty(Solver* solver) noexcept nogil:
    cdef int64_t j
    for j in range(solver.width):
        solver.infinite[j] = False
        if solver.kinds[j] == FROZEN:
            solver.kinds[j] = FREE
    solver.firth = True
    solver.request.direction_count = solver.iterations = 0
    solver.request.barrier = 0
    solver.barrier_tried = False
    memcpy(solver.coef, solver.start, solver.width * sizeof(double))
    return find_rank(solver) or settle_point(solver) or AGAIN


cdef bint left_range(const Solver* solver, const Result* result) noexcept nogil:
    """Whether the response's units made squares overflow or underflow, and so spoiled the errors."""
    cdef int64_t j
    cdef double typical = solver.request.typical
    for j in range(solver.width):
        if isinf(result.se[j]):
            return True
    return solver.model.linear and 0 < typical and typical * typical * solver.totals.weight < 1e-280


cdef int run(Solver* solver, Result* result) noexcept nogil:
    cdef int ending = CONVERGED, status = survey(solver) or find_start(solver)
    if status:
        return status
    status = AGAIN
    while status == AGAIN:
        ending = estimate_theta(solver) if solver.model.estimates_theta else optimize(solver)
        if ending == SEPARATED:
            status = restart_with_penalty(solver)
        elif ending in (CONVERGED, BOUNDARY, NOT_CONVERGED):
            status = conclude(solver, ending)
        else:
            status = ending
    if status == 0 and solver.request.direction_count:
        status = push_to_limit(solver)
        ending = ending if ending == NOT_CONVERGED else SEPARATED
    result.rows = solver.totals.rows
    status = status or write_estimates(solver, result)
    if status == 0 and ending == CONVERGED and not solver.policy.plain and left_range(solver, result):
        status = SVD_FAILED
    result.has_estimates = status == 0
    return status or ending


cdef int fit_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                   Result* result) noexcept nogil:
    prepare(solver, model, policy, source, result)
    result.has_estimates = result.dispersion_estimated = False
    result.nullity = 0
    # A batch's thetas are data, and so are checked here.
    result.status = run(solver, result) if 0 <= model.parameter < INFINITY else INVALID
    if not result.has_estimates:
        write_nothing(solver, result)
    result.fault = solver.fault
    result.fault_row = solver.fault_row
    result.rows = solver.totals.rows
    result.weight = solver.totals.weight
    result.iterations = solver.iterations
    result.used_qr = solver.factor.from_triangle
    result.used_firth = solver.firth
    result.rank_changed = solver.rank_changed
    result.checksum = solver.checksum
    result.parameter = solver.request.parameter
    if 0 < solver.iterations <= result.history_size:
        result.history[solver.iterations - 1] = result.deviance
    return result.status
