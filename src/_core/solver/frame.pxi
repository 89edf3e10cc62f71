# The solver's one way to the rows, and its frame: the centre and the scale that each column is given.
from libc.math cimport fabs, frexp, isnan, ldexp
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.base cimport ABORTED, INVALID, NO_DATA, UNIT_ROUNDOFF, clear_vector, copy_vector, dot
from glmcore._core.effects cimport effects_bound, forget_projection
from glmcore._core.kernel cimport (
    CHOSEN_WITH_OTHERS, EXACT, GRAM, LIKELIHOOD, MEASURE, MOMENTS, ROUGH, SAMPLE, SCORE_ONLY, SURVEY, Request,
    Selection, Summary, plain_request)
from glmcore._core.passes cimport complete_summary


# Between these, the squares of a column's values can be summed without overflow or underflow.
cdef double LARGEST_REACH = 1e100
cdef double SMALLEST_REACH = 1e-50
# A column's largest value, in units of its usual spread, beyond which one row can hide all the others.
cdef double OUTLYING_REACH = 1e6
# The relative error of a regression on absorbed effects that only steers. Below the least, the fit may be
# about to end.
cdef double MOST_SLACK = 1e-2
cdef double LEAST_STEERING_SLACK = 1e-6

cdef enum:
    # In place of a request's `gather`: X'WX in single precision, to steer by.
    ROUGH_GRAM = -1
    # 2^330 is just under the largest reach. An outlier goes there, and not to 1, so that the squares of the
    # column's other values do not underflow.
    OUTLIER_EXPONENT = 330
    LARGEST_EXPONENT = 1000  # of a scale, which must itself be finite


cdef inline double eta_bound(const Solver* solver, const double* coef) noexcept nogil:
    """No row's x'coef is larger."""
    cdef int64_t j
    cdef double bound = 0
    for j in range(solver.width):
        bound += fabs(coef[j]) * solver.reach[j]
    return bound


cdef inline double offset_bound(const Solver* solver) noexcept nogil:
    return max(-solver.totals.offset_low, solver.totals.offset_high)


cdef inline double eta_rounding(const Solver* solver) noexcept nogil:
    """A bound on the error in any row's eta, with a wide margin for the many terms of its sum."""
    cdef double terms = eta_bound(solver, solver.coef) + offset_bound(solver)
    if solver.effects != NULL:
        terms += effects_bound(solver.effects, solver.coef)
    return 32 * UNIT_ROUNDOFF * terms


cdef bint has_outlier(const Solver* solver) noexcept nogil:
    cdef int64_t j
    for j in range(solver.width):
        if solver.reach[j] > OUTLYING_REACH:
            return True
    return False


cdef inline bint is_sampling(const Solver* solver) noexcept nogil:
    return solver.request.stride > 1


cdef void count_pass(Solver* solver) noexcept nogil:
    cdef PassCounts* passes = &solver.passes
    if solver.request.task != LIKELIHOOD:
        passes.other += 1
    elif solver.request.quality == SAMPLE:
        passes.sample += 1
    elif solver.request.quality == ROUGH:
        passes.rough += 1
    else:
        passes.exact += 1
    passes.in_place += solver.summary.in_place
    passes.fused += solver.summary.fused


cdef int run_request(Solver* solver) noexcept nogil:
    if solver.source.sweep(solver.source.context, &solver.request, solver.summary):
        return ABORTED
    complete_summary(solver.summary, &solver.request)
    count_pass(solver)
    solver.fault = solver.summary.fault
    solver.fault_row = solver.summary.fault_row
    return INVALID if solver.fault else 0


cdef void rescale_column(Solver* solver, int64_t j, int exponent) noexcept nogil:
    solver.scale[j] = ldexp(solver.scale[j], exponent)
    solver.reach[j] = ldexp(solver.reach[j], exponent)
    solver.coef[j] = ldexp(solver.coef[j], -exponent)
    solver.trial[j] = ldexp(solver.trial[j], -exponent)
    solver.start[j] = ldexp(solver.start[j], -exponent)
    solver.guess[j] = ldexp(solver.guess[j], -exponent)
    solver.step[j] = ldexp(solver.step[j], -exponent)
    solver.score[j] = ldexp(solver.score[j], exponent)
    solver.secant.pairs = 0
    solver.request.reframed = True


cdef bint note_measures(Solver* solver) noexcept nogil:
    """Returns whether a column had to be rescaled, because the few rows that chose its scale missed
    values whose squares would overflow or underflow."""
    cdef int64_t j
    cdef int exponent
    copy_vector(solver.width, solver.summary.reach, solver.reach)
    if is_sampling(solver):
        solver.measured = SAMPLED_ROWS
        return False
    solver.measured = ALL_ROWS
    solver.checksum += solver.summary.checksum
    if not solver.request.centred:
        return False
    for j in range(solver.width):
        if solver.reach[j] > LARGEST_REACH or 0 < solver.reach[j] < SMALLEST_REACH:
            frexp(solver.reach[j], &exponent)
            rescale_column(solver, j, OUTLIER_EXPONENT - exponent if exponent > 0
                           else min(-exponent, <int>LARGEST_EXPONENT))
    return solver.request.reframed


cdef int survey(Solver* solver) noexcept nogil:
    """Make the first pass, which checks the row vectors and chooses the frame."""
    cdef Request* request = &solver.request
    cdef Summary* summary = solver.summary
    cdef const Policy* policy = solver.policy
    cdef double* directions = request.directions
    cdef int status
    request[0] = plain_request(SURVEY, solver.width)
    request.directions = directions
    request.measure = True
    request.parameter = solver.model.parameter
    request.centred = solver.rules.centres_columns and not policy.framed
    # Centring would mix the other coefficients into an intercept that is to be held.
    request.keep_origin = solver.width and policy.held != NULL and not isnan(policy.held[0])
    request.centre = solver.centre
    request.scale = solver.scale
    clear_vector(solver.width, solver.coef)
    solver.measured = NO_ROWS
    solver.totals.rows = solver.totals.thin_rows = solver.totals.repeats = solver.checksum = 0
    status = run_request(solver)
    if status:
        return status
    solver.totals = Totals(summary.rows, summary.thin_rows, summary.repeats, summary.weight, summary.response,
                           summary.magnitude, summary.offset, summary.exposure, summary.low, summary.high)
    if summary.rows == 0:
        return NO_DATA
    request.typical = summary.magnitude / summary.weight
    copy_vector(solver.width, summary.centre, solver.centre)
    copy_vector(solver.width, summary.scale, solver.scale)
    if summary.measured:
        note_measures(solver)
    else:
        solver.checksum = summary.checksum
    return 0


cdef int quality_of(const Solver* solver, int task, int gather) noexcept nogil:
    if is_sampling(solver):
        return SAMPLE
    if solver.net != NULL and solver.net.is_concluding:
        return EXACT
    # A linear model's information never changes, so it loses nothing by not gathering it.
    if task != LIKELIHOOD or solver.model.linear:
        return EXACT
    return ROUGH if gather in (SCORE_ONLY, ROUGH_GRAM) else EXACT


cdef double slack_for(const Solver* solver, int task, const double* coef) noexcept nogil:
    """Newton's next step is about the square of this one, and its regressions need be no better."""
    cdef double slack = MOST_SLACK
    if task != LIKELIHOOD or solver.model.linear or (coef != solver.trial and solver.iterations):
        return 0
    if coef == solver.trial:
        slack = min((solver.progress.typical / solver.progress.broad_unit) ** 2, MOST_SLACK)
    return slack if slack > LEAST_STEERING_SLACK else 0


cdef inline bint lacks_score(const Solver* solver) noexcept nogil:
    return isnan(dot(solver.width, solver.summary.score, solver.scale)) and not solver.summary.out_of_range


cdef int sweep(Solver* solver, int task, int gather, double* coef) noexcept nogil:
    """Make one pass, and leave what it found in the summary."""
    cdef Request* request = &solver.request
    cdef int status
    request.task = task
    request.single_precision = gather == ROUGH_GRAM
    request.gather = GRAM if request.single_precision else gather
    request.coef = coef
    request.quality = quality_of(solver, task, gather)
    # X is checked and measured during the first pass that copies it. A sample's reach will do to steer by.
    request.measure = solver.measured == NO_ROWS or (
        solver.measured == SAMPLED_ROWS and request.quality == EXACT)
    if solver.effects != NULL:
        solver.effects.slack = slack_for(solver, task, coef)
        # While an outlier has weight, two effects take huge parts of its column that cancel. They would stay
        # after it has lost its weight, and cost the other rows their digits.
        if task == LIKELIHOOD and gather != SCORE_ONLY and not request.measure and has_outlier(solver):
            forget_projection(solver.effects, &solver.effects.fitted)
    status = run_request(solver)
    if status == 0 and request.measure and note_measures(solver):
        return sweep(solver, task, gather, coef)
    # A row without weight may hold NaN, and then must not be read.
    if status == 0 and request.may_read_raw and solver.summary.in_place and lacks_score(solver):
        request.may_read_raw = False
        return sweep(solver, task, gather, coef)
    if solver.effects != NULL and not solver.effects.fitted.is_exact:
        request.quality = ROUGH
    return status


cdef int sweep_moments(Solver* solver) noexcept nogil:
    """The first pass over X of a penalized fit."""
    solver.net.chosen[0] = 0
    solver.request.selection = Selection(CHOSEN_WITH_OTHERS, solver.source.intercept, 0, 0, solver.net.chosen)
    return sweep(solver, MOMENTS, SCORE_ONLY, solver.coef)


cdef int take_checksum(Solver* solver, uint64_t* checksum) noexcept nogil:
    """That of the data, as a whole fit would report it. Returns a status if the fit would refuse them."""
    cdef int status = solver.opened
    if status == 0 and solver.net != NULL:
        status = sweep_moments(solver)
    elif status == 0:
        status = sweep(solver, MEASURE, SCORE_ONLY, solver.coef)
    checksum[0] = solver.checksum
    return status


cdef void to_frame(const Solver* solver, const double* raw, double* out) noexcept nogil:
    """NaN, as of an aliased column, counts as 0."""
    cdef int64_t j
    cdef double value
    for j in range(solver.width):
        value = 0 if isnan(raw[j]) else raw[j]
        out[j] = value / solver.scale[j]
        out[0] += value * solver.centre[j]


cdef void to_raw(const Solver* solver, double* coef) noexcept nogil:
    cdef int64_t j
    cdef double shift = 0
    for j in range(solver.width):
        coef[j] *= solver.scale[j]
        shift += coef[j] * solver.centre[j]
    if shift != 0:
        coef[0] -= shift
