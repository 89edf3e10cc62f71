"""Find coefficients that keep every mean in range, as near the optimum as can be had cheaply."""
from libc.math cimport INFINITY, fabs, isfinite, isnan, log, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.irls cimport iterate
from glmcore._core.point cimport adopt_point, forget_progress, refactor, settle_point, try_point
from glmcore._core.rank cimport find_rank
from glmcore._core.records cimport (
    ABORTED, AIM, BOUNDARY, LIKELIHOOD, NO_START, NOT_CONVERGED, SCORE_ONLY, Model, link_context)
from glmcore._core.solve cimport add_multiple, least_squares
from glmcore._core.state cimport FREE, Solver, Totals, full_gather, sweep, to_frame
from glmcore._core.steps cimport next_gather


cdef inline void copy(const Solver* solver, const double* source, double* out) noexcept nogil:
    memcpy(out, source, solver.width * sizeof(double))


cdef int choose_start_eta(Solver* solver) noexcept nogil:
    """The link of the mean response, or of the first stand-in that the link accepts."""
    cdef const Model* model = solver.model
    cdef double typical = solver.request.typical, mean = solver.totals.response / solver.totals.weight
    cdef double means[4]
    cdef int index
    # A link with the response's units would make a mean near 0 a poor measure of eta.
    means[0] = mean if model.link.far > 0 or fabs(mean) > 1e-3 * typical else typical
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
    status = refactor(solver)
    if status == 0:
        least_squares(&solver.factor, solver.summary.score, solver.step)
        add_multiple(solver.width, 1, solver.step, solver.coef)
    return 0 if status == NOT_CONVERGED else status


cdef int regress_on_means(Solver* solver) noexcept nogil:
    cdef int status
    solver.request.from_data = True
    status = regress(solver, LIKELIHOOD)
    solver.request.from_data = False
    return status


cdef int aim(Solver* solver, double margin) noexcept nogil:
    solver.request.target = solver.start_eta
    solver.request.margin = margin
    return regress(solver, AIM)


cdef bint reset_coefficients(Solver* solver) noexcept nogil:
    """Set the free ones to 0. Returns whether a held one is not 0."""
    cdef int64_t j
    cdef bint any_held = False
    for j in range(solver.width):
        solver.coef[j] = 0
        if solver.policy.held != NULL and not isnan(solver.policy.held[j]):
            solver.coef[j] = solver.policy.held[j] / solver.scale[j]
            any_held |= solver.coef[j] != 0
    return any_held


cdef int default_coefficients(Solver* solver) noexcept nogil:
    cdef const Model* model = solver.model
    if not reset_coefficients(solver):
        if solver.source.intercept and solver.kinds[0] == FREE:
            solver.coef[0] = start_intercept(solver)
            solver.at_null = solver.policy.start == NULL and not solver.policy.start_from_means
            return 0
        if model.linear or (model.link.high == 1 and model.low < 0 < model.high
                            and solver.totals.offset_low == solver.totals.offset_high == 0):
            return 0
    return aim(solver, 0)


cdef int come_into_range(Solver* solver, int gather) noexcept nogil:
    """Try the coefficients, and while they are out of range draw the offending rows back inside."""
    cdef double margin = 0.1 * min(solver.start_eta - solver.model.low, solver.model.high - solver.start_eta)
    cdef int attempt, status = try_point(solver, solver.coef, gather, False)
    for attempt in range(40 if isfinite(margin) else 3):
        if status or solver.found < INFINITY:
            break
        if attempt == 0:
            status = aim(solver, 0)
        elif isfinite(margin):
            status = aim(solver, margin)
            margin *= 0.7
        else:
            reset_coefficients(solver)
            status = regress_on_means(solver) if attempt == 1 else 0
        status = status or try_point(solver, solver.coef, gather, False)
    return status


cdef int64_t prime_below(int64_t stride) noexcept nogil:
    """A prime stride cannot fall in step with a pattern in the rows. Good up to 120."""
    while stride > 7 and (stride % 2 == 0 or stride % 3 == 0 or stride % 5 == 0 or stride % 7 == 0):
        stride -= 1
    return stride - 1 if stride in (4, 6) else stride


cdef int64_t sample_stride(const Solver* solver) noexcept nogil:
    """1 for no sample."""
    cdef int64_t stride = min(solver.totals.rows // max(150 * solver.width, 2000), 113)
    if not solver.source.can_sample or solver.model.linear or solver.firth or solver.measured or stride < 3:
        return 1
    return prime_below(stride)


cdef int fit_sample(Solver* solver, int64_t stride, double* first_deviance) noexcept nogil:
    """Fit the sample roughly, and take its last step. `first_deviance` is a row's at the start."""
    cdef int status
    solver.request.stride = stride
    solver.measured = False
    solver.iterations = 0
    status = try_point(solver, solver.coef, full_gather(solver),
                       not (solver.at_null or solver.model.canonical))
    forget_progress(solver)
    status = status or (NOT_CONVERGED if solver.found == INFINITY else adopt_point(solver))
    if status:
        return status
    first_deviance[0] = max(first_deviance[0], solver.point.deviance / solver.point.rows)
    status = iterate(solver)
    if status == 0:
        add_multiple(solver.width, 1, solver.step, solver.coef)
    return status or (NOT_CONVERGED if solver.point.rows < 20 * solver.width else 0)


cdef int warm_up(Solver* solver, int64_t stride) noexcept nogil:
    """Fit a spread sample, and go on from its coefficients and factor. Nonzero if that did not work out."""
    cdef int64_t j, limit = solver.limit
    cdef double first_deviance = 0, share, contraction
    cdef double cost = solver.source.triangle_cost if solver.uses_qr else solver.source.gram_cost
    # A larger sample's factor, for half the cost of a pass, saves a pass or two. It may also succeed where
    # the small one missed a rare level.
    cdef int64_t finer = prime_below(<int64_t>min(max(2.2 * cost, 7.0), 113.0))
    cdef int status
    solver.limit = 8
    status = fit_sample(solver, stride, &first_deviance)
    if stride >= 3 * finer and status in (0, NOT_CONVERGED):
        if status:
            copy(solver, solver.start, solver.coef)
        status = fit_sample(solver, finer, &first_deviance)
    solver.request.stride = 1
    solver.measured = False
    solver.limit = limit
    solver.iterations = 0
    solver.at_null = False
    if status:
        return status
    solver.sampled = True
    share = <double>solver.totals.rows / solver.point.rows
    solver.information *= share
    for j in range((solver.width + 1) * solver.width):
        solver.factor.lower[j] *= sqrt(share)
    for j in range(solver.width):
        solver.factor.reciprocal[j] /= sqrt(share)
    contraction = 1.2 * sqrt(<double>solver.width / solver.point.rows)
    solver.age = 1
    solver.progress.typical = solver.progress.unit
    solver.progress.damped = solver.progress.slow_steps = 0
    status = try_point(solver, solver.coef, next_gather(solver, 1, contraction), not solver.model.canonical)
    if status or solver.request.reframed or not solver.found < 1.1 * solver.totals.rows * first_deviance:
        solver.sampled = False
        return status or NOT_CONVERGED
    forget_progress(solver)
    solver.progress.contraction = contraction
    return adopt_point(solver)


cdef int load_guess(Solver* solver) noexcept nogil:
    """Put the caller's start in `guess`."""
    cdef int64_t j
    cdef int status = 0
    reset_coefficients(solver)
    if solver.policy.start == NULL:
        status = regress_on_means(solver)
        copy(solver, solver.coef, solver.guess)
        return status
    for j in range(solver.width):
        solver.spare[j] = solver.policy.start[j] if solver.kinds[j] == FREE else solver.policy.held[j]
    to_frame(solver, solver.spare, solver.guess)
    return 0


cdef int find_start(Solver* solver) noexcept nogil:
    """Leave the solver at a point in range, with a factor."""
    cdef bint guessed = solver.policy.start != NULL or solver.policy.start_from_means
    cdef double default_objective
    cdef int64_t stride
    cdef int status
    forget_progress(solver)
    memset(solver.start, 0, solver.width * sizeof(double))
    memset(solver.guess, 0, solver.width * sizeof(double))
    if solver.policy.plain:
        solver.request.from_data = True
        status = settle_point(solver)
        solver.request.from_data = False
        return BOUNDARY if status == NOT_CONVERGED else status
    status = choose_start_eta(solver) or (load_guess(solver) if guessed else 0)
    if status == 0 and not solver.rank_known and (solver.firth or solver.policy.rank_tolerance > 0):
        status = find_rank(solver)
    if status == 0 and solver.policy.start_is_close:
        copy(solver, solver.guess, solver.start)
        status = try_point(solver, solver.guess, full_gather(solver), False)
        if solver.found < INFINITY:
            return adopt_point(solver)
    status = status or default_coefficients(solver)
    if status:
        return status
    copy(solver, solver.coef, solver.start)
    stride = 1 if guessed else sample_stride(solver)
    if stride > 1:
        status = warm_up(solver, stride)
        if status in (0, ABORTED):
            return status
        forget_progress(solver)
        copy(solver, solver.start, solver.coef)
    status = come_into_range(solver, SCORE_ONLY if guessed else full_gather(solver))
    default_objective = solver.found
    copy(solver, solver.coef if default_objective < INFINITY else solver.guess, solver.start)
    if status == 0 and guessed:
        # A start worse than none may lie where the weights have vanished.
        status = try_point(solver, solver.guess, full_gather(solver), False)
        if status == 0 and not solver.found <= default_objective:
            status = try_point(solver, solver.coef, full_gather(solver), False)
    return status or (NO_START if solver.found == INFINITY else adopt_point(solver))
