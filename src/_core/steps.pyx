"""The phases of one iteration: propose a step, judge whether it is the last, and take it."""
from libc.math cimport INFINITY, fabs, isfinite, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from glmcore._core.point cimport adopt_point, try_point
from glmcore._core.rank cimport singular_step
from glmcore._core.records cimport ABORTED, BOUNDARY, NOT_CONVERGED, SCORE_ONLY
from glmcore._core.solve cimport (
    add_multiple, dot, factor_norm, least_squares, solve_lower, solve_upper)
from glmcore._core.state cimport FREE, SECANT_PAIRS, Progress, Solver, Totals, eta_bound, full_gather


cdef double UNIT_ROUNDOFF = 2.0 ** -53
# Over a step this short, in eta's units, the quadratic model is surer than a difference of deviances.
cdef double SHORT = 1e-5


cdef void secant_step(Solver* solver) noexcept nogil:
    """L-BFGS on top of the factor, for when that is old or is not the objective's own curvature."""
    cdef int64_t j, index, slot, width = solver.width, pairs = solver.progress.pairs
    cdef int64_t oldest = max(pairs - <int64_t>SECANT_PAIRS, 0)
    cdef double amounts[SECANT_PAIRS]
    cdef double curvatures[SECANT_PAIRS]
    cdef double stretch = 1
    cdef double* step = solver.step
    for j in range(width):
        step[j] = solver.score[j] if solver.kinds[j] == FREE else 0
    for index in range(pairs - 1, oldest - 1, -1):
        slot = index % SECANT_PAIRS
        curvatures[slot] = dot(width, solver.moves + slot * width, solver.changes + slot * width)
        amounts[slot] = dot(width, solver.moves + slot * width, step) / curvatures[slot]
        add_multiple(width, -amounts[slot], solver.changes + slot * width, step)
    if pairs and solver.age:
        slot = (pairs - 1) % SECANT_PAIRS
        memcpy(solver.spare, solver.changes + slot * width, width * sizeof(double))
        solve_lower(&solver.factor, solver.spare)
        stretch = curvatures[slot] / dot(width, solver.spare, solver.spare)
    solve_lower(&solver.factor, step)
    for j in range(width):
        step[j] *= stretch
    solve_upper(&solver.factor, step)
    for index in range(oldest, pairs):
        slot = index % SECANT_PAIRS
        add_multiple(width, amounts[slot] - dot(width, solver.changes + slot * width,
                                                step) / curvatures[slot],
                     solver.moves + slot * width, step)


cdef void measure_step(Solver* solver) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef double ratio, move, size = 0, squares = 0
    cdef int64_t j
    for j in range(solver.width):
        move = solver.step[j] * solver.reach[j]
        size += fabs(move)
        squares += move * move
    progress.size = size
    if solver.rank_known:
        # Nearly dependent columns take large steps that cancel.
        progress.size = min(progress.size, factor_norm(&solver.design, solver.step, solver.spare))
    # A tolerance that the caller gave is a bound, and squares can underflow.
    progress.likely_size = progress.size
    if solver.policy.tolerance == 0 and squares > 1e-290:
        progress.likely_size = min(progress.size, sqrt(squares))
    progress.decrement = fabs(dot(solver.width, solver.step, solver.score))
    progress.typical = sqrt(progress.decrement / solver.information) if progress.decrement else 0
    progress.broad_unit = 1
    if solver.model.link.far == 0:
        progress.broad_unit = max(-solver.point.low, solver.point.high, fabs(solver.start_eta))
    progress.edge_distance = min(solver.point.low - solver.model.low, solver.model.high - solver.point.high)
    progress.unit = min(progress.broad_unit, progress.edge_distance)
    ratio = sqrt(progress.decrement / progress.previous_decrement)
    if solver.age == 0:
        progress.contraction = 0.7 * progress.typical / progress.unit
        if not solver.exact:
            progress.contraction = max(progress.contraction, ratio, 0.02)
    elif progress.steps:
        # The last step had a factor of the right point, the next has not.
        progress.contraction = 2 * ratio if solver.age == 1 else ratio
    progress.contraction = min(progress.contraction, 0.3 if solver.age == 0 else 1.0)


cdef void propose_step(Solver* solver) noexcept nogil:
    if solver.policy.plain and solver.singular_rank < solver.width:
        singular_step(solver)
    elif solver.progress.pairs or solver.age or solver.request.gather == SCORE_ONLY:
        secant_step(solver)
    else:
        least_squares(&solver.factor, solver.score, solver.step)
    measure_step(solver)


cdef bint passes_deviance_test(const Solver* solver) noexcept nogil:
    """NAG's test, and the same without cancellation: at tight tolerances the first drowns in rounding.
    Both do when the residuals are far below a large response, so a step within eta's rounding ends it too."""
    cdef double size = 1 + fabs(solver.point.deviance)
    # Any step looks small beside a deviance that it has blown up.
    cdef double lesser = min(size, 1 + fabs(solver.progress.previous_deviance))
    cdef double terms = eta_bound(solver, solver.coef) + max(
        -solver.totals.offset_low, solver.totals.offset_high)
    return solver.iterations >= 2 and (
        fabs(solver.point.deviance - solver.progress.previous_deviance) < solver.tolerance * size
        or solver.progress.previous_decrement < 10 * UNIT_ROUNDOFF * lesser
        or solver.progress.typical <= 4 * UNIT_ROUNDOFF * terms)


cdef bint is_finished(const Solver* solver) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double deviance = solver.point.deviance, noise, unit
    cdef bint stuck = progress.decrement >= progress.previous_decrement
    if solver.policy.plain:
        return passes_deviance_test(solver)
    if solver.request.stride > 1:
        # A sample's optimum is itself this far from that of all the rows, so one step short of it will do.
        return (progress.decrement * min(100 * progress.contraction ** 2, 1.0) * solver.point.rows
                <= solver.width * deviance)
    if solver.age:
        return False
    noise = 32 * UNIT_ROUNDOFF * (
        eta_bound(solver, solver.coef) + max(-solver.totals.offset_low, solver.totals.offset_high))
    if solver.request.barrier > 0:
        return progress.decrement <= 1e-2 * solver.request.barrier or progress.size <= noise
    if progress.likely_size <= solver.tolerance * progress.unit + noise:
        # A nearly exact fit goes on until its deviance, and so its dispersion, is accurate too.
        return (progress.decrement <= 100 * solver.tolerance ** 2 * deviance
                or progress.typical <= 1e-15 * progress.broad_unit
                or (stuck and progress.typical <= SHORT * progress.broad_unit))
    # Rounding keeps an outlier's huge eta moving, though by far less than a step that still means something.
    noise = min(1e-9 * max(-solver.point.low, solver.point.high), 0.01) if solver.model.link.far > 0 else 0
    # Where the deviance is infinite at an edge, the decrement already speaks for the rows beside it.
    unit = progress.unit if solver.model.has_boundary else progress.broad_unit
    return stuck and progress.size <= max(SHORT, noise) * unit and progress.decrement <= 1e-12 * deviance


cdef int next_gather(const Solver* solver, double size, double contraction) noexcept nogil:
    """Whether the next pass should renew the factor, for a step of this relative size."""
    cdef double cost = solver.source.triangle_cost if solver.uses_qr else solver.source.gram_cost
    cdef double remaining = size * contraction, renewed, passes_kept, passes_renewed
    # The dearer the last pass, the surer we must be that it is the last.
    cdef double caution = max(2.0, cost / 2) if cost > 2 else 0.5
    if solver.model.linear and not solver.policy.plain:
        return SCORE_ONLY
    if (cost < 1.3 or solver.policy.plain or solver.request.barrier > 0 or solver.request.stride > 1
            or solver.progress.damped or solver.progress.slow_steps or solver.factor.weakest < 1e-6
            or contraction > 0.6 or remaining * caution <= solver.tolerance):
        return full_gather(solver)
    # Far from the optimum a factor is soon out of date, and only a dear one is worth keeping.
    if solver.age == 0 and contraction >= 0.3 and cost < 3:
        return full_gather(solver)
    # A factor's error, and so the rate that it gives, is about its distance from the optimum.
    renewed = min(0.3, contraction * solver.progress.typical / solver.progress.unit + 1e-9)
    if solver.age == 0:
        contraction = min(1.5 * contraction, 0.3)
    passes_kept = log(solver.tolerance / remaining) / log(contraction)
    passes_renewed = max(log(solver.tolerance / remaining) / log(renewed), 1.0) + cost - 1
    return SCORE_ONLY if passes_kept <= passes_renewed else full_gather(solver)


cdef bint wants_observed(Solver* solver, bint maybe_last) noexcept nogil:
    """The last pass is to give the expected information, which is the one reported."""
    cdef Progress* progress = &solver.progress
    if solver.model.canonical or solver.firth or solver.policy.plain:
        return False
    if progress.fisher_steps:
        progress.fisher_steps -= 1
        return False
    progress.early_finals += maybe_last
    return not maybe_last or progress.early_finals > 2 or solver.request.barrier > 0


cdef double shorten(const Solver* solver, double fraction) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double promised = 2 * fraction * progress.decrement, shrink = 0.5
    cdef double span = 10 * max(progress.broad_unit, -solver.point.low, solver.point.high)
    if isfinite(solver.found):
        shrink = min(max(0.5 * promised / (solver.found - solver.point.objective + promised), 0.1), 0.5)
    # Where the weights have vanished, Newton's step can be astronomical. But its size is only a bound, which
    # an outlier or collinear columns inflate, and a cut to it at once would leave the fit crawling.
    return min(fraction * shrink, max(span / progress.size, 0.1 * fraction * fraction))


cdef bint is_acceptable(const Solver* solver, double fraction) noexcept nogil:
    cdef const Progress* progress = &solver.progress
    cdef double objective = solver.point.objective
    return solver.found < INFINITY and (
        solver.policy.plain or fraction * progress.size <= SHORT * progress.unit
        or solver.found <= objective - 2e-4 * fraction * progress.decrement + 1e-14 * fabs(objective))


cdef int count_iteration(Solver* solver) noexcept nogil:
    if solver.request.stride == 1 and solver.iterations < solver.history_size:
        solver.history[solver.iterations] = solver.point.deviance
    solver.iterations += 1
    if solver.policy.monitor != NULL and solver.policy.monitor(
            solver.policy.monitor_context, solver.iterations, solver.point.deviance, solver.coef,
            solver.singular_rank):
        return ABORTED
    return 0


cdef int move_to_trial(Solver* solver, double fraction) noexcept nogil:
    cdef Progress* progress = &solver.progress
    cdef int64_t j, width = solver.width, slot = progress.pairs % SECANT_PAIRS
    cdef double* move = solver.moves + slot * width
    cdef double* change = solver.changes + slot * width
    cdef bint rank_was_known = solver.rank_known
    cdef int status
    progress.slow_steps = progress.slow_steps + 1 if progress.size > 0.6 * progress.previous_size else 0
    progress.damped = fraction < 1
    progress.previous_size = progress.size
    progress.previous_decrement = progress.decrement
    progress.previous_deviance = solver.point.deviance
    progress.steps += 1
    progress.full_steps += solver.age == 0
    memcpy(change, solver.score, width * sizeof(double))
    status = adopt_point(solver)
    for j in range(width):
        move[j] = fraction * solver.step[j]
        change[j] = change[j] - solver.score[j] if solver.kinds[j] == FREE else 0
    progress.pairs += 1
    # A new factor of the right curvature needs no help, and after a long step old pairs would mislead it.
    if (solver.policy.plain or solver.rank_known != rank_was_known
            or not dot(width, move, change) > 1e-3 * fraction * fraction * progress.decrement
            or (solver.age == 0 and (solver.exact or fraction * progress.typical > 0.3 * progress.unit))):
        progress.pairs = 0
    return status or count_iteration(solver)


cdef double first_stretch(const Solver* solver) noexcept nogil:
    """From the intercept alone, Newton's step for a sigmoid link is least squares, which falls short.
    Discriminant analysis says by how much: 1 - R^2 for normal covariates and balanced classes."""
    cdef const Totals* totals = &solver.totals
    cdef double mean = totals.response / totals.weight, explained
    if solver.firth or not (solver.model.family.has_trials and solver.model.link.high == 1):
        return 1
    explained = solver.progress.decrement * totals.rows / (totals.weight * solver.point.rows)
    return 1 / (1 - min(3.6 * mean * (1 - mean) * explained, 0.5))


cdef int take_step(Solver* solver) noexcept nogil:
    """Shorten the step until it stays in range and lowers the objective. The pass that accepts it also
    gathers the next system."""
    cdef Progress* progress = &solver.progress
    cdef double size = progress.likely_size / progress.unit, fraction = 1
    cdef int status, gather = next_gather(solver, size, progress.contraction)
    cdef bint observed = gather != SCORE_ONLY and wants_observed(
        solver, size * progress.contraction <= solver.tolerance)
    cdef int64_t j, attempt
    if not isfinite(progress.size):
        return BOUNDARY if solver.policy.plain else NOT_CONVERGED
    if solver.model.link.far > 0 and not solver.policy.plain:
        fraction = min(first_stretch(solver) if solver.at_null else 1.0,
                       max(5.0, -solver.point.low, solver.point.high) / progress.typical)
    solver.at_null = False
    for attempt in range(60):
        for j in range(solver.width):
            solver.trial[j] = solver.coef[j] + fraction * solver.step[j]
        status = try_point(solver, solver.trial, gather, observed)
        if status:
            return status
        if is_acceptable(solver, fraction):
            progress.idle_steps += attempt > 0 and solver.found >= solver.point.objective
            return move_to_trial(solver, fraction) or (NOT_CONVERGED if progress.idle_steps > 5 else 0)
        if solver.policy.plain:
            return BOUNDARY
        progress.blocked_steps += attempt == 0 and solver.found == INFINITY
        fraction = shorten(solver, fraction)
        gather = full_gather(solver)
    return NOT_CONVERGED
