# Where the objective can have several minima, descend again from other starts and keep the best.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, CONVERGED, INVALID, NOT_CONVERGED, add_multiple, clear_vector, copy_vector)
from glmcore._core.kernel cimport ANCHOR, LINEAR_START, PIVOTAL_ROW, RESPONSES, SCORE_ONLY


# Two descents to one minimum differ by less than this share of the deviance, and this much penalty.
cdef double SAME_MINIMUM = 1e-9
# Most descents only find the best again, which this tolerance shows in half the steps.
cdef double ROUGH_TOLERANCE = 0.03
# Responses of the rarer sign must hold this share of the total size to be more than noise.
cdef double OTHER_SIGN = 0.02
# A row is tried unless its rough promise is to raise the objective by more than this.
cdef double LEAST_PROMISE = -2

cdef enum:
    # The unpenalized fit is followed for 3, 10 and 31 steps, by when separated rows have lost all weight.
    FEWEST_PLAIN_STEPS = 3
    MOST_PLAIN_STEPS = 31
    MOST_PIVOTAL_ROWS = 5  # to try from one minimum
    MOST_IMPROVEMENTS = 20

cdef struct Best:
    # The rest of what there is to know about `solver.best_coef`.
    int ending
    double objective, margin
    int64_t iterations, allowance
    bint uses_qr, precise_gram
    bint is_new  # the latest descent found it


cdef void note_best(Solver* solver, int ending, Best* best) noexcept nogil:
    copy_vector(solver.length, solver.coef, solver.best_coef)
    best.ending = ending
    best.objective = solver.point.objective
    best.margin = SAME_MINIMUM * (solver.point.deviance + is_bias_reduced(solver))
    best.iterations = solver.iterations
    best.uses_qr = solver.curvature.uses_qr
    best.precise_gram = solver.request.precise_gram


cdef int return_to_best(Solver* solver, const Best* best) noexcept nogil:
    forget_separation(solver)
    forget_barrier(solver)
    copy_vector(solver.length, solver.best_coef, solver.coef)
    solver.iterations = best.iterations
    solver.limit = solver.iterations + best.allowance
    solver.curvature.uses_qr = best.uses_qr
    solver.request.precise_gram = best.precise_gram
    return settle_point(solver)


cdef int descend(Solver* solver, Best* best) noexcept nogil:
    """From the coefficients. Afterwards the solver is at the best point so far."""
    cdef double tolerance = solver.tolerance
    cdef double bar = best.objective + (-best.margin if best.ending == CONVERGED else best.margin)
    cdef int status = settle_point(solver)
    solver.limit = solver.iterations + best.allowance
    best.is_new = False
    if status == 0 and is_bias_reduced(solver):
        solver.tolerance = max(tolerance, ROUGH_TOLERANCE)
        status = optimize(solver)
        solver.tolerance = tolerance
        if status == CONVERGED and not solver.point.objective < bar:
            return return_to_best(solver, best)
    if status == 0:
        status = optimize(solver)
    if status in (ABORTED, INVALID):
        return status
    if status == CONVERGED and solver.request.direction_count == 0 and solver.point.objective < bar:
        note_best(solver, status, best)
        best.is_new = True
        return 0
    return return_to_best(solver, best)


cdef int end_at_best(Solver* solver, const Best* best) noexcept nogil:
    return optimize(solver) if best.ending == CONVERGED else best.ending


# ---- A likelihood that is not concave

cdef bint may_have_missed(const Solver* solver, int ending) noexcept nogil:
    """The first descent crosses no pole, and so cannot reach means of both signs."""
    cdef const Totals* totals = &solver.totals
    if solver.model.concave or solver.objective.count or solver.request.direction_count:
        return False
    if ending == NOT_CONVERGED:
        return solver.policy.most_iterations == 0 or solver.iterations < solver.limit
    return ending == CONVERGED and is_beside_pole(solver) and (
        solver.better_beyond_pole
        or totals.magnitude - fabs(totals.response) > 2 * OTHER_SIGN * totals.magnitude)


cdef int start_from_line(Solver* solver, Best* best) noexcept nogil:
    """From the linear model's means, which have the right sign where single responses may not."""
    cdef int status
    clear_vector(solver.width, solver.coef)
    status = regress(solver, LINEAR_START)
    copy_vector(solver.width, solver.coef, solver.line)
    solver.request.anchor = solver.line
    reset_coefficients(solver)
    if status == 0:
        status = regress_on_means(solver, ANCHOR)
    return status if status else descend(solver, best)


cdef int search_plain(Solver* solver, Best* best) noexcept nogil:
    """Start at the responses; and at the start again, now free to cross a pole."""
    cdef int status
    reset_coefficients(solver)
    status = regress_on_means(solver, RESPONSES)
    if status == 0:
        status = descend(solver, best)
    if status == 0 and best.ending != CONVERGED and solver.model.link.has_pole and solver.effects == NULL:
        status = start_from_line(solver, best)
    if status or not solver.better_beyond_pole:
        return status
    solver.may_cross_pole = True
    copy_vector(solver.length, solver.start, solver.coef)
    return descend(solver, best)


# ---- Jeffreys' penalty
#
# The determinant is a sum of terms, one for each set of as many rows as there are coefficients. Where a few
# outlying rows carry most of it, each such set can make a maximum of its own.

cdef int start_without_penalty(Solver* solver, int64_t most_steps, Best* best) noexcept nogil:
    """From points on the way to the unpenalized fit, which lets outlying rows lose their weight."""
    cdef int64_t steps = FEWEST_PLAIN_STEPS
    cdef int status = 0, plain = NOT_CONVERGED
    while status == 0 and plain == NOT_CONVERGED and steps <= most_steps and not best.is_new:
        remove_term(solver, &JEFFREYS_PENALTY)
        plain = settle_point(solver)
        solver.limit = solver.iterations + steps
        solver.progress.next_look = steps + 1
        if plain == 0:
            plain = iterate(solver)
        add_term(solver, &JEFFREYS_PENALTY)
        status = plain if plain in (ABORTED, INVALID) else descend(solver, best)
        steps = 3 * steps + 1
    return status


cdef int start_from_pivotal_rows(Solver* solver, int most_rows, Best* best) noexcept nogil:
    """Give an outlying row weight, or take its weight away: the most promising row first."""
    cdef int _row, status
    cdef double promise = INFINITY
    for _row in range(most_rows):
        solver.request.target = promise
        status = sweep(solver, PIVOTAL_ROW, SCORE_ONLY, solver.coef)
        promise = solver.summary.promise
        if status or promise < LEAST_PROMISE:
            return status
        whiten(solver, solver.summary.score)
        unwhiten(solver, solver.summary.score)
        add_multiple(solver.width, 1, solver.summary.score, solver.coef)
        status = descend(solver, best)
        if status or best.is_new:
            return status
    return 0


cdef int start_as_usual(Solver* solver, Best* best) noexcept nogil:
    """A start that only saves time, as in a scan, must not change the answer. A user's may improve it."""
    cdef int status = default_coefficients(solver)
    if solver.policy.start_is_close:
        best.objective = INFINITY
    if status == 0:
        status = descend(solver, best)
    best.objective = solver.point.objective
    return status


cdef int search_penalized(Solver* solver, Best* best) noexcept nogil:
    """On a faint sign, only the first start of each kind is tried, unless that does better. Both are needed:
    a cell of one success and one failure is stationary midway with or without the penalty, even where the
    penalty makes that a saddle."""
    cdef int _improvement, status = 0
    cdef bint is_clear = solver.clearly_pivotal_rows > 0
    if solver.policy.start != NULL:
        status = start_as_usual(solver, best)
    for _improvement in range(MOST_IMPROVEMENTS):
        best.is_new = False
        if status == 0:
            status = start_without_penalty(solver, MOST_PLAIN_STEPS if is_clear else FEWEST_PLAIN_STEPS, best)
        if status == 0 and not best.is_new:
            status = start_from_pivotal_rows(solver, MOST_PIVOTAL_ROWS if is_clear else 1, best)
        if status or not best.is_new:
            break
        is_clear = True
    return status


cdef int find_best_optimum(Solver* solver) noexcept nogil:
    """`optimize`, and again from other starts if there is a sign that they could do better."""
    cdef Best best
    cdef int status, ending
    best.allowance = solver.limit - solver.iterations
    ending = optimize(solver)
    if ending == CONVERGED and has_pivotal_rows(solver) and not solver.has_searched:
        solver.has_searched = True
        note_best(solver, ending, &best)
        status = search_penalized(solver, &best)
    elif may_have_missed(solver, ending):
        note_best(solver, ending, &best)
        status = search_plain(solver, &best)
    else:
        return ending
    return status if status else end_at_best(solver, &best)
