# A rare candidate's fit from the expansion and the rows that it changes, with a bound on the error.
#
# No derivative of a steady weight exceeds the weight, so where eta moves by u the expansion has a row's
# information to a share exp(u) u^2 / 2. If that comes to a share E of the whole information, the score is
# within E |d| / 3 standard errors for a shift d. That reaches the effect through the candidate's regression
# on the covariates, which is small for a rare one.
from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, copy_vector
from glmcore._core.kernel cimport Candidate, Candidates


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


cdef double response_to(const Work* work, Solution* solution, const double* slope) noexcept nogil:
    """How far a function with this slope can move for each unit of error in the covariates' score."""
    copy_vector(work.width + 1, slope, work.step)
    solve_step(solution, work.step)
    return measure(work, solution, work.step).size


cdef double penalty_score_error(const Expansion* expansion, Length shift, double change,
                                double weight_error) noexcept nogil:
    """The covariates' part lacks three things: the change in eta's variances, its own next term, and what the
    information's error does to the leverages."""
    cdef double variance = expansion.summed_variance, move = largest_move(shift, expansion.largest_variance)
    cdef double sum_of_rows = exp(move) * variance * shift.size, inverse = 1 + change
    return 0.5 * (sum_of_rows * change + sum_of_rows * inverse * move / 2 + inverse * inverse * (
        sum_of_rows * shift.size * sqrt(variance) / 2 + weight_error * expansion.outlier_variance))


cdef double carriers_variance(const Solution* solution) noexcept nogil:
    cdef const Candidate* candidate = solution.candidate
    cdef int64_t i
    cdef double largest = 0
    for i in range(candidate.carriers):
        largest = max(largest, solution.reference.eta_variances[candidate.carrier_rows[i]])
    return largest


cdef bint expansion_suffices(const Work* work, Solution* solution, double change) noexcept nogil:
    """`change` bounds the inverse information's since the reference. This also sets the factor's error."""
    cdef const Expansion* expansion = &solution.reference.expansion
    cdef bint is_penalized = solution.reference.is_penalized
    cdef Length shift = measure(work, solution, solution.coef)
    cdef double move = largest_move(shift, expansion.largest_variance)
    cdef double weight_error = exp(move) * largest_move(shift, expansion.summed_variance) ** 2 / 2
    cdef double root_information = sqrt(solution.information), score_error = weight_error * shift.size / 3
    cdef double coupling = measure(work, solution, solution.negated_regression).size / root_information
    cdef double share = remainder_share(work, solution, shift, move)
    cdef Errors errors
    solution.factor_error = weight_error * (1 + change)
    if is_penalized:
        score_error += penalty_score_error(expansion, shift, change, weight_error)
    score_error *= share
    errors.effect = coupling * score_error
    errors.share = (response_to(work, solution, work.slope) * score_error
                    + 0.5 * share * weight_error * coupling * coupling)
    errors.deviance = errors.objective = score_error * shift.size * share
    if is_penalized:
        errors.effect *= PENALTY_MARGIN
        # The information's error also changes the carriers' leverages.
        if solution.has_candidate:
            errors.effect += (0.5 * share * solution.factor_error * (1 + change) * carriers_variance(solution)
                              * (sqrt(work.carriers_information) + coupling))
        errors.effect /= min(solution.penalty_ratio, 1.0)
        errors.share += fabs(work.slope[work.width]) * errors.effect / root_information
        # The deviance is not stationary here: its slope is that of the penalty.
        errors.deviance += 2 * response_to(work, solution, work.penalty_score) * score_error
    return solution.factor_error < MOST_FACTOR_ERROR and is_accurate(work, solution, errors)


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
    if solution.reference.is_penalized:
        if sweep_carriers(work, solution.coef[work.width]):
            return ABORTED
        work.carriers_information = work.part.information
    if expansion_suffices(work, solution, change):
        return 0
    if not solution.factor_error < MOST_FACTOR_ERROR:
        return HANDED_OVER
    hold_values(candidates, <Candidate*>solution.candidate)
    return correct_by_full_passes(work, solution) if solution.reference.is_penalized else NEEDS_THIN_PASS
