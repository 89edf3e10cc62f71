# Find coefficients that keep every mean in range, as near the optimum as can be had cheaply.
from libc.math cimport INFINITY, fabs, isfinite, isnan, log
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, NO_START, NOT_CONVERGED, add_multiple, clear_vector, copy_vector
from glmcore._core.effects cimport complete_vector
from glmcore._core.kernel cimport FEASIBLE_START, LIKELIHOOD, RESPONSES, SCORE_ONLY
from glmcore._core.model cimport Model, link_context


# A link with the response's units would make a mean this near 0, beside |y|, a poor measure of eta.
cdef double NEGLIGIBLE_MEAN = 1e-3
# Rows are first drawn this share of the way from an edge to a typical eta, and then less and less far.
cdef double FIRST_MARGIN = 0.1
cdef double MARGIN_DECAY = 0.7

cdef enum:
    MOST_DRAWS = 40  # by when the margin is a millionth of the first
    DRAWS_WITHOUT_EDGES = 3  # to a typical eta, to the responses, and to 0


cdef int choose_start_eta(Solver* solver) noexcept nogil:
    """The link of the mean response, or of the first stand-in that the link accepts."""
    cdef const Model* model = solver.model
    cdef double typical = solver.request.typical, mean = solver.totals.response / solver.totals.weight
    cdef double means[4]
    cdef int index
    means[0] = mean if model.link.saturation_eta > 0 or fabs(mean) > NEGLIGIBLE_MEAN * typical else typical
    means[1] = model.family.start(mean, solver.totals.rows, typical)
    means[2] = typical
    means[3] = 0.5
    for index in range(4):
        if model.link.forward(link_context(model), 1, means + index, &solver.start_eta):
            return ABORTED
        if model.low < solver.start_eta < model.high and model.link.low < means[index] < model.link.high:
            return 0
    return NO_START


cdef double start_intercept(const Solver* solver) noexcept nogil:
    cdef const Totals* totals = &solver.totals
    cdef double low = solver.model.low, high = solver.model.high, eta = solver.start_eta
    cdef double intercept = eta - totals.offset / totals.weight
    if totals.offset_low == totals.offset_high:
        return intercept
    if solver.model.link.power == 0:
        intercept = eta - log(totals.exposure / totals.weight)
        if not isfinite(intercept):
            intercept = eta - totals.offset_high
    if intercept + totals.offset_low <= low:
        intercept = eta - totals.offset_low
    if intercept + totals.offset_high >= high:
        intercept = eta - totals.offset_high
    if intercept + totals.offset_low <= low:
        intercept = 0.5 * (low + high - totals.offset_low - totals.offset_high)
    return intercept


cdef int regress(Solver* solver, int task) noexcept nogil:
    """Move the coefficients by one least-squares step of the given task."""
    cdef int status
    solver.request.observed = False
    status = sweep(solver, task, full_gather(solver), solver.coef)
    if status or solver.summary.out_of_range:
        return status
    status = factor_information(solver)
    if status == 0:
        # Under Jeffreys' penalty the factor takes in the held columns, which the step must not move.
        if solver.policy.held != NULL and factored_kinds(solver) != FREE:
            factor_columns(solver, FREE)
        solve_pass(solver, solver.summary.score, solver.step)
        add_multiple(solver.length, 1, solver.step, solver.coef)
    return 0 if status == NOT_CONVERGED else status


cdef int regress_on_means(Solver* solver, int means) noexcept nogil:
    cdef int status
    solver.request.from_data = means
    status = regress(solver, LIKELIHOOD)
    solver.request.from_data = 0
    return status


cdef int draw_inside(Solver* solver, double margin) noexcept nogil:
    solver.request.target = solver.start_eta
    solver.request.margin = margin
    return regress(solver, FEASIBLE_START)


cdef bint reset_coefficients(Solver* solver) noexcept nogil:
    """Set the free ones to 0. Returns whether a held one is not 0."""
    cdef int64_t j
    cdef bint any_held = False
    clear_vector(solver.length, solver.coef)
    for j in range(solver.width):
        if solver.policy.held != NULL and not isnan(solver.policy.held[j]):
            solver.coef[j] = solver.policy.held[j] / solver.scale[j]
            any_held |= solver.coef[j] != 0
    return any_held


cdef void spread_intercept(Solver* solver) noexcept nogil:
    """Over the levels of the largest effect."""
    cdef double intercept = start_intercept(solver)
    cdef int64_t level
    for level in range(solver.effects.cells.groups):
        solver.coef[solver.width + level] = intercept


cdef int default_coefficients(Solver* solver) noexcept nogil:
    cdef const Model* model = solver.model
    if not reset_coefficients(solver):
        if solver.effects != NULL:
            spread_intercept(solver)
            return 0
        if solver.source.intercept and solver.kinds[0] == FREE:
            solver.coef[0] = start_intercept(solver)
            solver.at_null = solver.policy.start == NULL and not solver.policy.start_from_means
            return 0
        if model.linear or (model.link.high == 1 and model.low < 0 < model.high
                            and solver.totals.offset_low == solver.totals.offset_high == 0):
            return 0
    return draw_inside(solver, 0)


cdef int come_into_range(Solver* solver, int gather) noexcept nogil:
    """Try the coefficients, and while they are out of range draw the offending rows back inside."""
    cdef const Model* model = solver.model
    cdef double margin = FIRST_MARGIN * min(solver.start_eta - model.low, model.high - solver.start_eta)
    cdef int draw, status = try_point(solver, solver.coef, gather, False)
    for draw in range(MOST_DRAWS if isfinite(margin) else DRAWS_WITHOUT_EDGES):
        if status or trial_is_in_range(solver):
            break
        if draw == 0:
            status = draw_inside(solver, 0)
        elif isfinite(margin):
            status = draw_inside(solver, margin)
            margin *= MARGIN_DECAY
        else:
            reset_coefficients(solver)
            if draw == 1:
                status = regress_on_means(solver, RESPONSES)
        if status == 0:
            status = try_point(solver, solver.coef, gather, False)
    return status


cdef void move_to_given_slopes(Solver* solver) noexcept nogil:
    """From the regression in `guess`, with the effects making up for it as well as they can."""
    cdef int64_t j
    to_frame(solver, solver.policy.start, solver.step)
    for j in range(solver.width):
        solver.step[j] = solver.step[j] - solver.guess[j] if solver.kinds[j] == FREE else 0
    complete_vector(solver.effects, &solver.effects.fitted, 0, solver.step)
    add_multiple(solver.length, 1, solver.step, solver.guess)


cdef int load_guess(Solver* solver) noexcept nogil:
    """Put the caller's start in `guess`."""
    cdef int64_t j
    cdef int status
    reset_coefficients(solver)
    if solver.policy.start == NULL or solver.effects != NULL:
        status = regress_on_means(solver, RESPONSES)
        copy_vector(solver.length, solver.coef, solver.guess)
        if status == 0 and solver.policy.start != NULL:
            move_to_given_slopes(solver)
        return status
    for j in range(solver.width):
        solver.raw[j] = solver.policy.start[j] if solver.kinds[j] == FREE else solver.policy.held[j]
    to_frame(solver, solver.raw, solver.guess)
    return 0


cdef int try_better_start(Solver* solver) noexcept nogil:
    """Of the default, in `coef`, and the guess, since a poor guess may lie where weights have vanished."""
    cdef int status = come_into_range(solver, SCORE_ONLY)
    cdef double default_objective = solver.objective.trial_value
    if status:
        return status
    copy_vector(solver.length, solver.coef if default_objective < INFINITY else solver.guess, solver.start)
    status = try_point(solver, solver.guess, full_gather(solver), False)
    if status == 0 and not solver.objective.trial_value <= default_objective:
        status = try_point(solver, solver.coef, full_gather(solver), False)
    return status


cdef int prepare_start(Solver* solver, bint guessed) noexcept nogil:
    cdef int status = choose_start_eta(solver)
    if status == 0 and guessed:
        status = load_guess(solver)
    if status or solver.rank.applied:
        return status
    # A term that needs the information cannot wait for a doubt, nor can a tolerance that may raise none.
    if solver.objective.traits & NEEDS_INFORMATION or solver.policy.rank_tolerance > 0:
        return find_rank(solver)
    return 0


cdef inline bint has_unequal_levels(const Solver* solver) noexcept nogil:
    """Whether the means of absorbed levels may differ by many orders, so that no intercept is near them."""
    return solver.effects != NULL and not solver.model.linear and not solver.model.family.has_trials


cdef int find_start(Solver* solver) noexcept nogil:
    """Leave the solver at a point in range, with a factor."""
    cdef bint guessed = (solver.policy.start != NULL or solver.policy.start_from_means
                         or has_unequal_levels(solver))
    cdef int status = prepare_start(solver, guessed)
    if status == 0 and solver.policy.start_is_close:
        copy_vector(solver.length, solver.guess, solver.start)
        status = try_point(solver, solver.guess, full_gather(solver), False)
        if trial_is_in_range(solver):
            return adopt_point(solver)
    if status == 0:
        status = default_coefficients(solver)
    if status:
        return status
    copy_vector(solver.length, solver.coef, solver.start)
    if guessed:
        status = try_better_start(solver)
    else:
        if sample_stride(solver) > 1:
            status = warm_up(solver, sample_stride(solver))
            if status in (0, ABORTED):
                return status
        status = come_into_range(solver, steering_gather(solver))
        copy_vector(solver.length, solver.coef, solver.start)
    if status:
        return status
    return adopt_point(solver) if trial_is_in_range(solver) else NO_START
