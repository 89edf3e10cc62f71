# A rare candidate's fit, from the cubic of expansion.pxi and the few rows that the candidate changes, with a
# bound on the error.
#
# In these models no derivative of a row's weight exceeds the weight. So where eta moves by u, the cubic gives
# the row's information with a relative error of at most exp(u) u^2 / 2. If the whole information then has the
# relative error E, the score at a shift d is wrong by at most E |d| / 3 standard errors. That error reaches
# the candidate's coefficient only through its regression on the covariates, which is small for a rare one.
#
# Under Jeffreys' penalty, a bound that is too large is met by measuring the cubic's error (the `defect`) with
# a pass over all the rows, and correcting the cubic by it.
from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, copy_vector
from glmcore._core.kernel cimport JEFFREYS, SCORE_ONLY, Candidate, Candidates
from glmcore._core.solver cimport invert_factor


# The penalty's curvature between the effect and the covariates is left out of the bound, and allowed for so.
cdef double PENALTY_MARGIN = 2
# Every term of the bound is of at most this degree in the shift.
cdef double REMAINDER_DEGREE = 4
# A factor with a larger error could not prove a thin pass's step.
cdef double MOST_FACTOR_ERROR = 0.5

# Carriers can give the penalized likelihood a second maximum in the covariates only if their etas, without
# the candidate, have a variance above the first of these. They can give it one in the candidate's coefficient
# only if that variance, with the candidate, is above the second.
cdef double MOST_PINNED_VARIANCE = 0.25
cdef double LEAST_DOUBTFUL_VARIANCE = 0.5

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
    """In the covariates. The penalty's score is half the sum of w' q z, where q is eta's variance."""
    cdef double variance = expansion.summed_variance, move = largest_move(shift, expansion.largest_variance)
    cdef double first_order = exp(move) * variance * shift.size, inverse = 1 + change
    # The term of first order in the shift uses the reference's q, and that of second order is left out.
    cdef double stale_variances = first_order * change, second_order = first_order * inverse * move / 2
    # And q comes from the expansion's information, in the bulk and in the outliers.
    cdef double wrong_variances = inverse * inverse * (
        first_order * shift.size * sqrt(variance) / 2 + weight_error * expansion.outlier_variance)
    return (stale_variances + second_order + wrong_variances) / 2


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
    return is_accurate(work, solution, errors)


cdef int find_defect(Work* work, Solution* solution) noexcept nogil:
    """Leverages cost p^2 a row. So one pass finds what the expansion lacks at its optimum, and the steps
    that follow are the expansion's again."""
    cdef Defect* defect = &work.defect
    cdef int64_t count = work.width + 1, pivotal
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
    pivotal = work.pivotal
    if sum_likelihood(work, solution, False) or sum_penalty(work, solution, False):
        return ABORTED
    if pivotal > work.pivotal:  # some are in the bulk
        return HANDED_OVER
    add_sums(work.total, -1, defect.sums)
    add_multiple(count, -1, work.penalty_score, defect.penalty_score)
    defect.log_determinant -= solution.log_determinant
    defect.is_known = True
    solution.way = BY_FULL_PASSES
    return 0


cdef int check_penalized(Work* work, const Solution* solution, double change) noexcept nogil:
    """Any sign of another maximum is left to the general loop, which searches for it."""
    cdef double reach = solution.candidate.reach
    if work.pivotal:
        if carriers_variance(solution) * (1 + change) > MOST_PINNED_VARIANCE:
            return HANDED_OVER
        invert_factor(&solution.factor, work.root)
        if sweep_rows(work.worker, &work.visited.outliers, JEFFREYS, SCORE_ONLY, solution.coef, work.root,
                      work.part):
            return ABORTED
        if work.part.pivotal:
            return HANDED_OVER
    if is_free(solution) and (work.pivotal or reach * reach > LEAST_DOUBTFUL_VARIANCE * solution.information):
        return check_one_maximum(work, solution)
    return 0


cdef int solve_expansion(Work* work, Solution* solution, bint* suffices) noexcept nogil:
    cdef double change
    cdef int status = iterate_fully(work, solution, False, &change)
    if status:
        return status
    if not change <= MOST_INVERSE_CHANGE:
        return HANDED_OVER
    if solution.reference.is_penalized:
        status = check_penalized(work, solution, change)
        if status == 0:
            status = sweep_carriers(work, solution.coef[work.width])
        if status:
            return status
        work.carriers_information = work.part.information
    suffices[0] = expansion_suffices(work, solution, change)
    return 0 if solution.factor_error < MOST_FACTOR_ERROR else HANDED_OVER


cdef int correct_by_full_passes(Work* work, Solution* solution) noexcept nogil:
    cdef bint suffices = False
    cdef int _defect, status
    open_all_rows(work, solution)
    for _defect in range(MOST_DEFECTS):
        status = find_defect(work, solution)
        if status == 0:
            status = solve_expansion(work, solution, &suffices)
        if status or suffices:
            return status
    return HANDED_OVER


cdef int fit_rare(Work* work, const Candidates* candidates, Solution* solution) noexcept nogil:
    """From coefficients of 0."""
    cdef bint suffices = False
    cdef int status = 0
    work.defect.is_known = False
    solution.way = BY_CARRIERS
    visit_changed_rows(work.shortcuts, solution.reference, solution.candidate, solution.has_candidate,
                       &work.visited)
    if is_free(solution):
        status = fit_effect_alone(work, solution)
    if status == 0:
        status = solve_expansion(work, solution, &suffices)
    if status or suffices:
        return status
    hold_values(candidates, <Candidate*>solution.candidate)
    return correct_by_full_passes(work, solution) if solution.reference.is_penalized else NEEDS_THIN_PASS
