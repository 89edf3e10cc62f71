# A fit in three parts.
#
# Opening surveys the rows and chooses the frame. Solving finds the optimum, and can be repeated: in between,
# the caller may change the model's parameter and any of the policy but its rules, `framed`, `rank_tolerance`
# and whether the first coefficient is held. The frame, the checks of X and the rank serve every solve.
# Reporting, which is optional, writes the result of the latest solve.
from libc.math cimport INFINITY, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport (
    BOUNDARY, CONVERGED, INVALID, NOT_CONVERGED, SEPARATED, UNFINISHED, Arena, clear_vector, copy_vector,
    lapack_work_size, take, take_doubles)
from glmcore._core.kernel cimport MOST_DIRECTIONS, Request
from glmcore._core.model cimport Model
from glmcore._core.passes cimport Source, take_summary


# The standard errors come from the weights before the last step, so this leaves them about seven digits.
cdef double DEFAULT_TOLERANCE = 2e-7
# Pearson's statistic, unlike the deviance, feels the last step to first order.
cdef double DISPERSION_TOLERANCE = DEFAULT_TOLERANCE / 5
# On separated data steps stay longer than this. The shortest are cloglog's, at 1 / -log(1 - mean), which is
# 1 / 745 where the weight underflows.
cdef double LOOSEST_TOLERANCE = 1e-3

cdef enum:
    DEFAULT_ITERATIONS = 200


cdef void take_points(Arena* arena, int64_t width, int64_t length, Solver* solver) noexcept nogil:
    """The buffers that the loop needs even without a factor."""
    solver.net = NULL
    solver.kinds = <unsigned char*>take(arena, width)
    solver.centre = take_doubles(arena, width)
    solver.scale = take_doubles(arena, width)
    solver.reach = take_doubles(arena, width)
    solver.coef = take_doubles(arena, length)
    solver.score = take_doubles(arena, width)
    solver.step = take_doubles(arena, length)
    solver.trial = take_doubles(arena, length)
    solver.start = take_doubles(arena, length)
    solver.guess = take_doubles(arena, length)
    solver.best_coef = take_doubles(arena, length)
    solver.spread_response = take_doubles(arena, length)
    solver.separation.infinite = <unsigned char*>take(arena, width)
    solver.separation.diverging = NULL
    solver.request.directions = take_doubles(arena, MOST_DIRECTIONS * width)


cdef void take_solver_of_length(Arena* arena, int64_t width, int64_t length, Solver* solver) noexcept nogil:
    solver.summary = take_summary(arena, width)
    take_triangle(arena, width, &solver.curvature.factor)
    take_triangle(arena, width, &solver.rank.design)
    take_triangle(arena, width, &solver.separation.rest)
    solver.root = solver.separation.rest.lower
    take_points(arena, width, length, solver)
    solver.line = take_doubles(arena, width)
    solver.null_vector = take_doubles(arena, length)
    solver.whitened = take_doubles(arena, width)
    solver.raw = take_doubles(arena, width)
    solver.curvature.earlier_reciprocal = take_doubles(arena, width)
    solver.rank.tested = <unsigned char*>take(arena, width)
    solver.rank.lengths = take_doubles(arena, width)
    solver.rank.floors = take_doubles(arena, width)
    solver.rank.probe = take_doubles(arena, width)
    solver.secant.moves = take_doubles(arena, SECANT_PAIRS * width)
    solver.secant.changes = take_doubles(arena, SECANT_PAIRS * width)
    solver.separation.correction = take_doubles(arena, length)
    solver.singular.values = take_doubles(arena, width)
    solver.lapack = take_doubles(arena, lapack_work_size(width))


cdef void take_solver(Arena* arena, int64_t width, Solver* solver) noexcept nogil:
    take_solver_of_length(arena, width, width, solver)


cdef double choose_tolerance(const Model* model, const Policy* policy) noexcept nogil:
    if policy.tolerance > 0:
        return min(policy.tolerance, LOOSEST_TOLERANCE) if can_separate(model) else policy.tolerance
    if policy.dispersion < 0 or not model.family.fixed_dispersion:
        return DISPERSION_TOLERANCE
    return DEFAULT_TOLERANCE


cdef int restart_with_penalty(Solver* solver) noexcept nogil:
    cdef int status
    forget_separation(solver)
    forget_barrier(solver)
    add_term(solver, &JEFFREYS_PENALTY)
    solver.iterations = 0
    copy_vector(solver.width, solver.start, solver.coef)
    status = find_rank(solver)
    if status == 0:
        status = settle_point(solver)
    return status if status else UNFINISHED


cdef int solve_safely(Solver* solver) noexcept nogil:
    cdef int ending = CONVERGED, status = find_start(solver)
    if status:
        return status
    status = UNFINISHED
    while status == UNFINISHED:
        ending = estimate_theta(solver) if solver.model.estimates_theta else find_best_optimum(solver)
        if ending == SEPARATED:
            status = restart_with_penalty(solver)
        elif ending in (CONVERGED, BOUNDARY, NOT_CONVERGED):
            status = conclude(solver, ending)
        else:
            status = ending
    if status == 0 and ending == CONVERGED and not is_sound(solver):
        ending = NOT_CONVERGED
    if status == 0 and solver.request.direction_count:
        status = push_to_limit(solver) if solver.effects == NULL else push_absorbed_to_limit(solver)
        if ending != NOT_CONVERGED:
            ending = SEPARATED
    solver.has_estimates = status == 0
    return status if status else ending


cdef Rules SAFE_RULES = Rules(
    centres_columns=True, solve=solve_safely, factor=factor_information, propose_step=propose_step,
    judge_step=judge_step, take_step=take_step, report=write_estimates)


cdef void attach(Solver* solver, const Model* model, const Policy* policy, Source source) noexcept nogil:
    solver.model = model
    solver.policy = policy
    solver.rules = policy.rules if policy.rules != NULL else &SAFE_RULES
    solver.source = source
    solver.width = solver.length = source.width
    solver.effects = NULL
    solver.rank.factored = solver.rank.inherited = False
    solver.history_size = 0
    memset(&solver.passes, 0, sizeof(PassCounts))


cdef void open_fit(Solver* solver, const Model* model, const Policy* policy, Source source) noexcept nogil:
    """The model, the policy and the rows must outlive the fit. A failure here is every solve's."""
    attach(solver, model, policy, source)
    solver.opened = survey(solver)


cdef void reopen_fit(Solver* solver, Source source) noexcept nogil:
    """For another response on the design that was last opened, with the same weights and trials."""
    cdef bint factored = solver.rank.factored
    open_fit(solver, solver.model, solver.policy, source)
    solver.rank.factored = solver.rank.inherited = factored


cdef void begin_solve(Solver* solver) noexcept nogil:
    cdef const Policy* policy = solver.policy
    cdef Request* request = &solver.request
    cdef Curvature* curvature = &solver.curvature
    cdef int64_t j
    solver.tolerance = choose_tolerance(solver.model, policy)
    solver.limit = policy.most_iterations if policy.most_iterations > 0 else DEFAULT_ITERATIONS
    solver.iterations = 0
    solver.start_eta = 1
    solver.has_estimates = solver.at_null = solver.rank.applied = solver.singular.changed = False
    solver.has_searched = solver.may_cross_pole = solver.better_beyond_pole = False
    request.parameter = solver.model.parameter
    request.direction_count = 0
    request.precise_gram = prefers_precise_gram(solver)
    curvature.factor_age = 0
    curvature.uses_qr = curvature.insists_on_qr = policy.method == QR
    curvature.factor.from_qr = curvature.needs_doubles = False
    solver.objective.count = solver.objective.traits = 0
    if policy.firth == FIRTH:
        add_term(solver, &JEFFREYS_PENALTY)
    forget_barrier(solver)
    forget_progress(solver)
    for j in range(solver.width):
        solver.kinds[j] = FREE if policy.held == NULL or isnan(policy.held[j]) else HELD
        solver.separation.infinite[j] = False
    clear_vector(solver.length, solver.coef)
    clear_vector(solver.length, solver.start)
    clear_vector(solver.length, solver.guess)


cdef int solve_fit(Solver* solver) noexcept nogil:
    """Returns the status, which only the report's check of the errors can still change."""
    begin_solve(solver)
    # A batch's thetas are data, and so are checked here.
    if not 0 <= solver.model.parameter < INFINITY:
        solver.ending = INVALID
    elif solver.opened:
        solver.ending = solver.opened
    else:
        solver.ending = solver.rules.solve(solver)
    return solver.ending


cdef int report_fit(Solver* solver, Result* result) noexcept nogil:
    """Once for each solve."""
    cdef int status
    result.status = solver.ending
    result.has_estimates = solver.has_estimates
    result.rows = solver.totals.rows + solver.totals.repeats
    if result.has_estimates:
        status = solver.rules.report(solver, result)
        if status:
            result.status = status
            result.has_estimates = False
    if not result.has_estimates:
        write_nothing(solver, result)
    result.fault = solver.fault
    result.fault_row = solver.fault_row
    result.weight = solver.totals.weight
    result.iterations = solver.iterations
    result.used_qr = solver.curvature.factor.from_qr
    result.used_firth = is_bias_reduced(solver)
    result.rank_changed = solver.singular.changed
    result.checksum = solver.checksum
    result.parameter = solver.request.parameter
    result.next_step = solver.progress.size
    result.passes = solver.passes
    if 0 < solver.iterations <= solver.history_size:
        solver.history[solver.iterations - 1] = result.deviance
    return result.status


cdef inline int solve_and_report(Solver* solver, Result* result) noexcept nogil:
    solver.history = result.history
    solver.history_size = result.history_size
    solve_fit(solver)
    return report_fit(solver, result)


cdef int fit_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                   Result* result) noexcept nogil:
    open_fit(solver, model, policy, source)
    return solve_and_report(solver, result)
