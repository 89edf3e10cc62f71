# A penalized fit, and a path of them. The loop is the usual one, but nothing here is as large as the square
# of the number of columns. A path measures the columns and fits the free ones once. Each fit then goes on
# from the last one's point, score and information, so a new alpha costs no pass of its own.
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    BOUNDARY, BROKE_DOWN, CONVERGED, NOT_CONVERGED, SEPARATED, Arena, add_multiple, clear_vector,
    copy_vector, take, take_doubles)
from glmcore._core.design cimport Design, skips_zeros
from glmcore._core.kernel cimport (
    CHOSEN_ONLY, CHOSEN_WITH_OTHERS, LIKELIHOOD, MOMENT_VECTORS, SCORE_ONLY, Request, Summary)
from glmcore._core.passes cimport Room, summary_bytes
from glmcore._core.quadratic cimport expected_fall, take_quadratic


# No alpha removes a coefficient under ridge alone, so its path starts where it would with this much lasso.
cdef double LEAST_PATH_LASSO = 1e-3
# The strong rule expects no score to change faster than alpha. Over a long step that would let in everything.
cdef double LEAST_STRONG_RATIO = 0.8

# On the way to a far smaller alpha, each is this share of the last, and is fitted to this tolerance.
cdef double STAGE_ALPHA = 0.5
cdef double STAGE_ACCURACY = 0.1

cdef enum:
    STAGE_ITERATIONS = 20
    # Without an intercept, up to so many penalized columns may help to find a start.
    BORROWED_COLUMNS = 200


cdef int64_t most_aliased(int64_t width, bint intercept, const Policy* policy) noexcept nogil:
    """The most columns that can be aliased or frozen."""
    cdef int64_t j, count = 1 if intercept else BORROWED_COLUMNS
    if policy.penalty.alpha == 0:
        return width
    if policy.penalty.weights != NULL:
        for j in range(width - intercept):
            count += policy.penalty.weights[j] == 0
    return min(count, width)


cdef void take_net(Arena* arena, int64_t width, int64_t free, const Room* room,
                   ElasticNet* net) noexcept nogil:
    take_free_columns(arena, width, free, &net.free)
    take_quadratic(arena, width, room, &net.quadratic)
    net.means = take_doubles(arena, width)
    net.second_centre = take_doubles(arena, width)
    net.deviations = take_doubles(arena, width)
    net.squares = take_doubles(arena, width)
    net.is_constant = <unsigned char*>take(arena, width)
    net.entries = take_doubles(arena, width)
    net.lasso_units = take_doubles(arena, width)
    net.ridge_units = take_doubles(arena, width)
    net.lasso = take_doubles(arena, width)
    net.ridge = take_doubles(arena, width)
    net.merits = take_doubles(arena, width)
    net.picked = <unsigned char*>take(arena, width)
    net.is_chosen = <unsigned char*>take(arena, width)
    net.chosen = <int64_t*>take(arena, (room.columns + 1) * sizeof(int64_t))


cdef const Room* take_solver_for(Arena* arena, int64_t width, bint intercept, const Design* largest,
                                 const Policy* policy, Solver* solver, Room* room) noexcept nogil:
    cdef ElasticNet net
    cdef int64_t free = most_aliased(width, intercept, policy)
    if policy.penalty.alpha == 0:
        take_solver(arena, width, solver)
        return NULL
    room.columns = most_chosen(width, free, MOST_CHOSEN if largest == NULL else largest.rows)
    net.is_concluding = False
    net.cross_room = 0
    if width > FEWEST_LEVELS and (largest == NULL or skips_zeros(largest)):
        net.cross_room = min(<int64_t>MOST_CROSS, width * width // 4 + FEWEST_LEVELS * free)
    room.matrix = max((room.columns + 1) * (room.columns + 1) + 2 * width + net.cross_room,
                      MOMENT_VECTORS * width)
    solver.summary = <Summary*>take(arena, summary_bytes(width, room.matrix))
    take_points(arena, width, width, solver)
    take_net(arena, width, free, room, &net)
    solver.net = <ElasticNet*>take(arena, sizeof(ElasticNet))
    if solver.net != NULL:
        solver.net[0] = net
    return room


# ---- Solving

cdef int open_net(Solver* solver, bint is_path) noexcept nogil:
    """All that does not depend on alpha."""
    cdef ElasticNet* net = solver.net
    cdef int status = measure_columns(solver)
    if status == 0:
        status = fit_free_columns(solver)
    if solver.policy.tolerance == 0:
        solver.tolerance = PENALIZED_TOLERANCE
    solver.request.may_read_raw = True
    # Only a whole factor could show that the information is not positive definite.
    solver.request.clips_observed = True
    # The loop asks these of the factor that it would otherwise have.
    solver.curvature.factor.weakest = 1
    solver.curvature.factor.dropped = 0
    net.quadratic.product = multiply_information
    net.quadratic.context = solver
    net.quadratic.listener = solver.source.listener
    net.quadratic.caution = 0
    net.is_path = is_path
    clear_vector(solver.width, solver.step)
    add_term(solver, &ELASTIC_NET)
    return status


cdef int try_given_start(Solver* solver) noexcept nogil:
    """Take it if it is better than the free columns' fit."""
    cdef int64_t j
    cdef int status
    for j in range(solver.width):
        if solver.kinds[j] != FREE:
            return 0
        solver.trial[j] = solver.policy.start[j] if solver.net.squares[j] > 0 else 0
    to_frame(solver, solver.trial, solver.guess)
    solver.request.selection.scope = solver.net.scope = CHOSEN_WITH_OTHERS
    status = try_point(solver, solver.coef, SCORE_ONLY, False)
    cdef double objective = solver.objective.trial_value
    if status == 0:
        status = try_point(solver, solver.guess, SCORE_ONLY, False)
    if solver.objective.trial_value < objective:
        copy_vector(solver.width, solver.guess, solver.coef)
    return status


cdef double find_largest_alpha(const Solver* solver) noexcept nogil:
    """The least that keeps every penalized coefficient at 0."""
    cdef const ElasticNet* net = solver.net
    cdef int64_t j
    cdef double largest = 0
    for j in range(solver.width):
        if net.squares[j] > 0 and net.lasso_units[j] > 0:
            largest = max(largest, fabs(solver.score[j]) / net.lasso_units[j])
    return largest / (solver.totals.weight * max(solver.policy.penalty.l1_ratio, LEAST_PATH_LASSO))


cdef int move_to_alpha(Solver* solver, double alpha) noexcept nogil:
    cdef double ratio = min(max(2 - solver.net.alpha / alpha, LEAST_STRONG_RATIO), 1.0)
    cdef bint is_at_edge = barrier_is_up(solver)
    set_alpha(solver, alpha)
    solver.iterations = 0
    if is_at_edge:
        retreat_from_edge(solver)
    forget_barrier(solver)
    if is_at_edge or solver.ending == NOT_CONVERGED:
        return settle_point(solver)
    solver.point.objective = solver.point.deviance + penalty_at(solver, solver.coef)
    forget_progress(solver)
    return screen(solver, ratio)


cdef int approach_alpha(Solver* solver, double alpha) noexcept nogil:
    """Go there by rough fits on the way, if a lasso has enough columns to fit the rows exactly. A leap would
    let in more than the rows can tell apart, and they would then have to leave one at a time."""
    cdef double tolerance = solver.tolerance
    cdef int64_t limit = solver.limit
    cdef int ending = solver.ending
    if has_lasso(solver) and solver.width > max(solver.totals.rows // 2, <int64_t>FEWEST_NEWCOMERS):
        solver.tolerance = max(tolerance, STAGE_ACCURACY)
        solver.limit = STAGE_ITERATIONS
        while STAGE_ALPHA * solver.net.alpha > alpha and ending in (CONVERGED, SEPARATED):
            ending = solver.ending = move_to_alpha(solver, STAGE_ALPHA * solver.net.alpha) or optimize(solver)
        solver.tolerance = tolerance
        solver.limit = limit
    return move_to_alpha(solver, alpha) if ending <= NOT_CONVERGED else ending


cdef int check_ending(Solver* solver, int ending) noexcept nogil:
    """Leave in `step` only what is safe to add to the coefficients without a pass."""
    cdef bint is_sure
    if ending == CONVERGED:
        is_sure = not solver.net.free.is_in_doubt and ridge_is_felt(solver)
        ending = confirm_free_columns(solver) if is_sure else NOT_CONVERGED
    if ending == CONVERGED and solver.progress.size < 0.5 * solver.progress.edge_distance:
        solver.iterations += 1
        solver.net.last_fall = expected_fall(&solver.net.quadratic)
    else:
        clear_vector(solver.width, solver.step)
        solver.net.last_fall = 0
    solver.has_estimates = ending in (CONVERGED, BOUNDARY, NOT_CONVERGED)
    return SEPARATED if solver.request.direction_count and ending in (CONVERGED, BOUNDARY) else ending


cdef int measure_last_point(Solver* solver) noexcept nogil:
    """Take the last step, and find the deviance and Pearson's statistic there."""
    cdef Request* request = &solver.request
    add_multiple(solver.width, 1, solver.step, solver.coef)
    clear_vector(solver.width, solver.step)
    remove_barrier(solver)
    request.observed = False
    solver.net.is_concluding = True
    if is_screening(solver):
        request.selection.scope = CHOSEN_ONLY
    cdef int status = sweep(solver, LIKELIHOOD, SCORE_ONLY, solver.coef)
    solver.net.is_concluding = False
    solver.point.deviance = solver.summary.deviance
    solver.point.pearson = solver.summary.pearson
    solver.net.last_fall = 0
    return BROKE_DOWN if status == 0 and solver.summary.out_of_range else status


cdef int start_for(Solver* solver, double alpha, bint heeds_start) noexcept nogil:
    """From the free columns' fit. Leaves as the last alpha one that the point is near the optimum for."""
    cdef int status = 0
    set_alpha(solver, alpha)
    if heeds_start and solver.policy.start != NULL:
        status = try_given_start(solver)
    if status == 0:
        status = choose_first_columns(solver)
    if status == 0 and (not heeds_start or penalty_at(solver, solver.coef) == 0):
        solver.net.alpha = find_largest_alpha(solver)
    solver.ending = status
    return status


cdef int solve_penalized(Solver* solver) noexcept nogil:
    cdef double alpha = solver.policy.penalty.alpha
    cdef int ending, status = open_net(solver, False)
    if status == 0:
        status = start_for(solver, alpha, True)
    if status == 0:
        status = approach_alpha(solver, alpha)
    if status:
        return status
    ending = estimate_theta(solver) if solver.model.estimates_theta else optimize(solver)
    ending = check_ending(solver, ending)
    status = measure_last_point(solver) if solver.has_estimates else 0
    solver.has_estimates &= status == 0
    return status if status else ending


# ---- Reporting

cdef int write_penalized_coefficients(Solver* solver, Result* result) noexcept nogil:
    """The separated rows are taken to their limits, but a path must go on from where they were."""
    cdef int64_t j
    cdef int status = 0
    copy_vector(solver.width, solver.coef, solver.best_coef)
    if solver.request.direction_count:
        status = push_to_limit(solver)
    write_coefficients(solver, result.coef)
    copy_vector(solver.width, solver.best_coef, solver.coef)
    result.rank = 0
    for j in range(solver.width):
        result.se[j] = NAN
        result.flags[j] = INFINITE if solver.separation.infinite[j] else 0
        if solver.kinds[j] == DEPENDENT:
            result.flags[j] |= ALIASED
            result.coef[j] = NAN
        else:
            result.rank += result.coef[j] != 0 or is_free_column(solver, j)
    return status


cdef int write_penalized(Solver* solver, Result* result) noexcept nogil:
    """The rank counts the coefficients that were not removed. It is not the degrees of freedom, without which
    no dispersion can be estimated."""
    cdef double dispersion = dispersion_rule(solver.model, solver.policy)
    cdef int status = write_penalized_coefficients(solver, result)
    result.nullity = write_null_space(solver, result.null)
    result.deviance = max(solver.point.deviance - solver.net.last_fall, 0.0)
    result.pearson = solver.point.pearson
    result.objective = result.deviance + penalty_at(solver, solver.coef)
    result.dispersion_estimated = dispersion <= 0
    result.dispersion = dispersion if dispersion > 0 else NAN
    return status


cdef Rules PENALIZED_RULES = Rules(
    centres_columns=True, solve=solve_penalized, factor=load_net_information, propose_step=propose_step,
    judge_step=judge_step, take_step=take_step, report=write_penalized)


cdef const Rules* penalized_rules() noexcept nogil:
    return &PENALIZED_RULES


# ---- A path

cdef int begin_path(Solver* solver, double* largest_alpha) noexcept nogil:
    """For a model whose parameter is given. A failure here is that of every fit of the path."""
    begin_solve(solver)
    cdef int status = solver.opened or open_net(solver, True)
    if status == 0:
        status = start_for(solver, 1, False)
    largest_alpha[0] = NAN if status else solver.net.alpha
    solver.ending = solver.opened = status
    return status


cdef int follow_path(Solver* solver, double alpha, Result* result) noexcept nogil:
    """Fit and report the next. Its Pearson's statistic is not worked out. A given start is the first's."""
    cdef int status = solver.opened
    if status == 0 and not solver.has_estimates and solver.policy.start != NULL:
        status = start_for(solver, alpha, True)
    if status == 0:
        status = approach_alpha(solver, alpha)
    if not solver.opened:
        solver.ending = check_ending(solver, status if status else optimize(solver))
    if not solver.has_estimates:
        solver.opened = solver.ending
    return report_fit(solver, result)
