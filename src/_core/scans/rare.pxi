# A rare candidate's fit from the expansion and the rows that it changes, with a bound on the error.
#
# If no eta of the bulk moves by more than U, the expansion has each row's information to a share
# E = exp(U) U^2 / 2, because no derivative of a steady weight exceeds the weight. Its score is then within
# E |d| / 3 standard errors for a shift d, and that reaches the effect through the candidate's regression on
# the covariates, which is small for a rare one.
from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, clear_vector, copy_vector, dot
from glmcore._core.solver cimport factor_norm


# The penalty's curvature between the effect and the covariates is left out of the bound, and allowed for so.
cdef double PENALTY_MARGIN = 2
# Every term of the bound is of at most this degree in the shift.
cdef double REMAINDER_DEGREE = 4
# A factor with a larger error could not prove a thin pass's step.
cdef double MOST_FACTOR_ERROR = 0.5

cdef enum:
    MOST_DEFECTS = 3


cdef double remainder_share(const Work* work, const Solution* solution, Length shift,
                            double move) noexcept nogil:
    """Once the defect is known, only its change since then is still an error."""
    cdef int64_t j
    if not work.defect.is_known:
        return 1
    for j in range(work.width + 1):
        work.step[j] = solution.coef[j] - work.defect.coef[j]
    return REMAINDER_DEGREE * max(
        measure(work, solution, work.step).size / shift.size,
        (largest_move(measure(work, solution, work.step), solution.reference.expansion.largest_variance)
         + fabs(work.step[work.width]) * solution.candidate.reach) / move)


cdef bint expansion_suffices(const Work* work, Solution* solution, double change) noexcept nogil:
    """`change` bounds the inverse information's since the reference. This also sets the factor's error."""
    cdef const Reference* reference = solution.reference
    cdef Length shift = measure(work, solution, solution.coef)
    cdef double variance = reference.expansion.largest_variance, move = largest_move(shift, variance)
    cdef double weight_error = exp(move) * move * move / 2, score_error = weight_error * shift.size / 3
    cdef double root_information = sqrt(solution.information), effect_error, share_error, deviance_error
    cdef double coupling = measure(work, solution, solution.negated_regression).size / root_information
    cdef double share = remainder_share(work, solution, shift, move)
    solution.factor_error = weight_error * (1 + change)
    if reference.is_penalized:
        # The penalty's score lacks the change in eta's variances, its own next term, and the weights' error.
        score_error += 0.5 * (variance * shift.size * exp(move) * (change + (1 + change) * move / 2)
                              + solution.factor_error * (1 + change) * sqrt(work.width * variance))
    score_error *= share
    effect_error = coupling * score_error
    deviance_error = score_error * shift.size * share
    copy_vector(work.width + 1, work.slope, work.step)
    solve_step(solution, work.step)
    share_error = (measure(work, solution, work.step).size * score_error
                   + 0.5 * share * weight_error * coupling * coupling)
    if not reference.is_penalized:
        return solution.factor_error < MOST_FACTOR_ERROR and is_accurate(
            work, solution, effect_error, share_error, deviance_error, deviance_error)
    if solution.has_candidate:
        effect_error += 0.5 * share * solution.factor_error * variance * (
            root_information / solution.candidate.reach + coupling)
    effect_error *= PENALTY_MARGIN / min(solution.penalty_ratio, 1.0)
    share_error += fabs(work.slope[work.width]) * effect_error / root_information
    # The deviance is not stationary here: its slope is that of the penalty.
    copy_vector(work.width + 1, work.penalty_score, work.step)
    solve_step(solution, work.step)
    return solution.factor_error < MOST_FACTOR_ERROR and is_accurate(
        work, solution, effect_error, share_error,
        deviance_error + 2 * measure(work, solution, work.step).size * score_error, deviance_error)


cdef int find_defect(Work* work, Solution* solution) noexcept nogil:
    """Leverages cost p^2 a row. So one pass finds what the expansion lacks at its optimum, and the steps
    that follow are the expansion's again."""
    cdef Defect* defect = &work.defect
    cdef int64_t count = work.width + 1
    defect.is_known = False
    copy_vector(count, solution.coef, defect.coef)
    if sum_likelihood(work, solution, True):
        return ABORTED
    if not factor_total(work, solution):
        return HANDED_OVER
    if sum_penalty(work, solution, True):
        return ABORTED
    copy_vector(count, work.penalty_score, defect.penalty_score)
    defect.log_determinant = solution.log_determinant
    defect.sums, work.total = work.total, defect.sums
    if sum_likelihood(work, solution, False) or sum_penalty(work, solution, False):
        return ABORTED
    add_sums(work.total, -1, defect.sums)
    add_multiple(count, -1, work.penalty_score, defect.penalty_score)
    defect.log_determinant -= solution.log_determinant
    defect.is_known = True
    solution.way = BY_FULL_PASSES
    return 0


cdef int correct_by_full_passes(Work* work, Solution* solution) noexcept nogil:
    cdef double change
    cdef int _defect, status
    open_all_rows(work, solution)
    for _defect in range(MOST_DEFECTS):
        status = find_defect(work, solution)
        if status == 0:
            status = iterate_fully(work, solution, False, &change)
        if status or expansion_suffices(work, solution, change):
            return status
    return HANDED_OVER


cdef int fit_rare(Work* work, const Candidates* candidates, Solution* solution) noexcept nogil:
    """From coefficients of 0."""
    cdef bint is_free = solution.has_candidate and not solution.holds_effect
    cdef double change
    cdef int status = 0
    work.defect.is_known = False
    solution.way = BY_CARRIERS
    visit_changed_rows(work.shortcuts, solution.reference, solution.candidate, solution.has_candidate,
                       &work.visited)
    if is_free:
        status = fit_effect_alone(work, solution)
    if status == 0:
        status = iterate_fully(work, solution, False, &change)
    if status == 0 and is_free and work.pivotal:
        status = check_one_maximum(work, solution)
    if status:
        return status
    if not change <= MOST_INVERSE_CHANGE:
        return HANDED_OVER
    expect_test(work, solution)
    if expansion_suffices(work, solution, change):
        return 0
    if not solution.factor_error < MOST_FACTOR_ERROR:
        return HANDED_OVER
    hold_values(candidates, <Candidate*>solution.candidate)
    return correct_by_full_passes(work, solution) if solution.reference.is_penalized else NEEDS_THIN_PASS
