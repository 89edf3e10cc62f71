# Estimate the negative binomial's theta: the fits and passes of the search that spread.pxi steers.
#
# It maximizes the profile log-likelihood l, or Cox and Reid's l - log det(X'WX) / 2 with any prior. In
# u = log(spread), the coefficients respond by b = H^-1 c, where H is the observed information and c the
# derivative of their score in u. That does not change l to first order, but it does change X'WX: with j the
# score of log det(X'WX) / 2, the adjustment's slope is its slope at fixed coefficients less j'b.
from libc.math cimport INFINITY, exp, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    BOUNDARY, CONVERGED, NOT_CONVERGED, UNFINISHED, add_multiple, clear_vector, copy_vector, dot)
from glmcore._core.effects cimport complete_vector, effects_slope
from glmcore._core.kernel cimport (
    ADJUSTED_THETA, GRAM, LIKELIHOOD, SATURATED, SCORE_ONLY, THETA, TRIANGLE, Summary)


# The coefficients' response is a straight line, which is not followed if it moves an eta farther than this.
cdef double LONGEST_RESPONSE = 1

cdef struct Search:
    int ending  # of the latest fit
    int64_t allowance  # of iterations, for each fit
    Limit limit
    double slope, curvature, adjustment  # at the latest fit that was measured
    double best_spread, best_value  # among the maxima noted


cdef inline bint failed(int status) noexcept nogil:
    return status != CONVERGED and status != BOUNDARY


cdef int refit(Solver* solver, double spread, int64_t allowance) noexcept nogil:
    """Optimize at another spread, from the current coefficients, in at most so many more iterations."""
    cdef int status
    if barrier_is_up(solver):
        retreat_from_edge(solver)
    forget_barrier(solver)
    solver.request.parameter = spread
    solver.limit = solver.iterations + allowance
    status = settle_point(solver)
    return status if status else optimize(solver)


# ---- The derivatives at one fit

cdef void take_derivatives(Solver* solver, const Triangle* information, Search* search) noexcept nogil:
    """From a pass for theta, whose score is c. Leaves b in `spread_response`."""
    cdef const Summary* summary = solver.summary
    cdef double* response = solver.spread_response
    cdef int64_t width = solver.width
    search.curvature = summary.spread_curvature
    # Without a factor b is taken as 0, which only slows the search a little.
    clear_vector(width, response)
    if not has_own_curvature(solver):
        copy_vector(width, summary.score, response)
        solve_lower(information, response)
        if solver.request.parameter > 0:
            search.curvature -= dot(width, response, response)
        solve_upper(information, response)
    # The second term is for the step that the fit has not taken.
    search.slope = (summary.spread_slope + dot(width, summary.score, solver.step)
                    - dot(width, summary.jeffreys_score, response))
    if solver.effects != NULL:
        complete_vector(solver.effects, &solver.effects.fitted, 1, response)
        search.slope += effects_slope(solver.effects, solver.step)
        if solver.request.parameter > 0:
            search.curvature -= solver.effects.fitted.decrement


cdef int factor_expected(Solver* solver) noexcept nogil:
    """At the current point, without any barrier. The fit's conclusion will still make a pass of its own."""
    cdef double barrier = solver.request.barrier
    cdef int status
    if not solver.curvature.observed and barrier == 0:
        return 0
    solver.request.observed = False
    solver.request.barrier = 0
    status = sweep(solver, LIKELIHOOD, full_gather(solver), solver.coef)
    solver.point.pearson = solver.summary.pearson
    if status == 0:
        status = factor_information(solver)
    solver.request.barrier = barrier
    return status


cdef int sweep_adjusted(Solver* solver, bint precise, Triangle* observed) noexcept nogil:
    """Make the pass, and factor its H. QR cannot take the negative weights that H may have."""
    cdef bint was_precise = solver.request.precise_gram
    cdef int status
    invert_information(solver)
    solver.request.root = solver.root
    solver.request.precise_gram = precise
    status = sweep(solver, ADJUSTED_THETA, TRIANGLE if precise else GRAM, solver.coef)
    solver.request.precise_gram = was_precise
    if status == 0:
        factorize(observed, solver.summary, precise, solver.kinds, FREE, QR_LIMIT if precise else RANK_DOUBT,
                  NULL)
    return status


cdef int measure_adjusted(Solver* solver, Search* search) noexcept nogil:
    # This takes the place of `root`, which the pass has done with by then.
    cdef Triangle* observed = &solver.separation.rest
    cdef int status = factor_expected(solver)
    if status == 0:
        status = sweep_adjusted(solver, solver.curvature.factor.from_qr, observed)
    if status == 0 and observed.dropped and not observed.from_qr:
        status = sweep_adjusted(solver, True, observed)
    if status:
        return status
    if observed.dropped and search.ending == CONVERGED:
        return NOT_CONVERGED
    search.adjustment = -0.5 * log_determinant(solver)
    take_derivatives(solver, observed, search)
    return 0


cdef int measure(Solver* solver, Search* search) noexcept nogil:
    """At the fit that has just ended."""
    cdef int status
    if failed(search.ending):
        return search.ending
    if solver.model.adjusts_theta:
        return measure_adjusted(solver, search)
    # Here b only shapes the steps, so either information will do.
    status = sweep(solver, THETA, SCORE_ONLY if solver.effects == NULL else GRAM, solver.coef)
    if status == 0:
        take_derivatives(solver, &solver.curvature.factor, search)
    return status


cdef int measure_at(Solver* solver, double spread, bint is_rough, Search* search) noexcept nogil:
    cdef double tolerance = solver.tolerance
    if is_rough:
        solver.tolerance = max(tolerance, ROUGH_SPREAD_TOLERANCE)
    search.ending = refit(solver, spread, search.allowance)
    solver.tolerance = tolerance
    return measure(solver, search)


cdef int measure_limit(Solver* solver, Search* search) noexcept nogil:
    cdef const Summary* summary = solver.summary
    cdef int64_t j, rank = 0 if solver.effects == NULL else solver.effects.rank
    cdef int status
    search.ending = optimize(solver) if solver.request.parameter == 0 else refit(solver, 0, search.allowance)
    status = measure(solver, search)
    for j in range(solver.width):
        rank += solver.kinds[j] == FREE
    search.limit = Limit(
        search.slope, search.curvature, summary.moment, summary.least_mean, summary.largest_mean,
        solver.totals.weight, summary.positive_weight, solver.request.typical, rank)
    return status


# ---- The search

cdef void follow_spread(Solver* solver, double move) noexcept nogil:
    """Take the coefficients to where a move in log(spread) should put them, unless an edge is in the way."""
    if solver.model.low > -INFINITY or solver.model.high < INFINITY:
        return
    add_multiple(solver.length, move, solver.spread_response, solver.step)
    cdef double size = eta_bound(solver, solver.step)
    if solver.effects != NULL:
        size += fabs(move) * solver.effects.fitted.move
    if size <= LONGEST_RESPONSE:
        add_multiple(solver.length, 1, solver.step, solver.coef)


cdef int climb_from(Solver* solver, double spread, double low, double high, Search* search) noexcept nogil:
    """To a maximum between the bounds."""
    cdef Climb climb = begin_climb(solver.model, &search.limit, spread, solver.tolerance)
    cdef int status
    climb.low = low
    climb.high = high
    while True:
        status = measure_at(solver, climb.spread, climb.is_rough, search)
        if status:
            return status
        status = step_climb(&climb, search.slope, search.curvature)
        if status != UNFINISHED:
            return measure_at(solver, 0, False, search) if climb.spread == 0 else status
        follow_spread(solver, climb.move)


cdef int perfect_value(Solver* solver, const Search* search, double* value) noexcept nogil:
    """What the objective, without the prior, would be at the latest fit if its deviance were 0."""
    cdef int status = sweep(solver, SATURATED, SCORE_ONLY, solver.coef)
    value[0] = solver.summary.loglik + search.adjustment
    return status


cdef int note_maximum(Solver* solver, Search* search) noexcept nogil:
    cdef double value, spread = solver.request.parameter
    cdef int status = perfect_value(solver, search, &value)
    cdef double loss = solver.point.objective if has_own_curvature(solver) else solver.point.deviance
    value += log_prior(solver.model, max(spread, LEAST_PRIOR_SPREAD)) - 0.5 * loss
    if status == 0 and value > search.best_value:
        search.best_value = value
        search.best_spread = spread
    return status


cdef int search_grid(Solver* solver, double spread, Search* search) noexcept nogil:
    """Climb every hill that a grid from this spread upward shows. It ends where even a perfect fit, whose
    likelihood only falls with the spread, would be no better than the best so far."""
    cdef const Model* model = solver.model
    cdef int _attempt, status
    cdef double slope, bound, below = 0
    # A prior makes the objective rise from the limit.
    cdef bint was_rising = has_prior(model)
    for _attempt in range(MOST_SPREADS):
        status = measure_at(solver, spread, True, search)
        slope = search.slope + prior_slope(model, spread)
        if status == 0 and was_rising and slope <= 0 and not below <= search.best_spread <= spread:
            status = climb_from(solver, sqrt(below * spread) if below else spread / GRID_RATIO, below, spread,
                                search)
            if status == 0:
                status = note_maximum(solver, search)
        elif status == 0 and slope <= 0 and spread > search.best_spread:
            status = perfect_value(solver, search, &bound)
            if bound + log_prior(model, max(spread, exp(model.prior_mean))) <= search.best_value:
                return status
        if status:
            return status
        if spread > most_spread(model, &search.limit):
            return note_maximum(solver, search)
        was_rising = slope > 0
        below = spread
        spread *= GRID_RATIO
    return 0


cdef int end_at_best_spread(Solver* solver, const Search* search, bint is_there) noexcept nogil:
    cdef int ending = search.ending if is_there else refit(solver, search.best_spread, search.allowance)
    if not failed(ending) and search.best_spread > most_spread(solver.model, &search.limit):
        return NOT_CONVERGED
    return ending


cdef int estimate_theta(Solver* solver) noexcept nogil:
    """Start at the Poisson fit, and climb from the estimate by moments."""
    cdef const Model* model = solver.model
    cdef Search search
    cdef double spread
    cdef int status
    search.allowance = solver.limit - solver.iterations
    search.adjustment = search.best_spread = 0
    search.best_value = -INFINITY
    status = measure_limit(solver, &search)
    if status:
        return status
    if lacks_maximum(model, &search.limit):
        # The Poisson fit's errors would be the most misleading ones to leave.
        status = refit(solver, MOST_FIRST_SPREAD, search.allowance)
        return status if failed(status) else NOT_CONVERGED
    spread = first_spread(model, &search.limit)
    if spread > 0 and limit_is_maximum(model, &search.limit):
        status = note_maximum(solver, &search)
    if status == 0 and spread > 0:
        status = climb_from(solver, spread, 0, INFINITY, &search)
    if status:
        return status
    spread = least_rival(model, &search.limit, solver.request.parameter, solver.point.pearson)
    if spread == 0 and search.best_value == -INFINITY:
        return search.ending
    status = note_maximum(solver, &search)
    if status == 0 and spread > 0:
        status = search_grid(solver, spread, &search)
    # Far from the maxima the means can overflow, which says nothing against the best.
    if status and status != NOT_CONVERGED:
        return status
    return end_at_best_spread(solver, &search, status == 0 and search.best_spread == solver.request.parameter)
