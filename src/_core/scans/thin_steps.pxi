# Newton's method at O(p) a row, for common candidates and to finish rare ones.
#
# A thin pass sums the exact score, but only one row of the information: that of the candidate's residual from
# its regression on the covariates. The covariates' own information is taken from an earlier Cholesky factor.
# The residual is nearly orthogonal to them, so that factor's error reaches the candidate's coefficient only
# as a product of three small terms, each of which is known or bounded.
from libc.math cimport NAN, exp, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, clear_vector, copy_vector, dot
from glmcore._core.kernel cimport (
    GRAM, LIKELIHOOD, THIN_CROSS, THIN_SCORE, THIN_SLOPE, Products, Request, Summary, ThinPass, plain_request)
from glmcore._core.passes cimport clear_summary
from glmcore._core.solver cimport Triangle, solve_lower, solve_upper


# The start's terms of second order are used only if its first step moves no eta by more than the first of
# these, and beyond the second the general loop does better.
cdef double LONGEST_CORRECTED_MOVE = 1.5
cdef double LONGEST_FIRST_MOVE = 4
# Steps that shrink more slowly than this cost more than the general loop's.
cdef double SLOWEST_CONTRACTION = 0.25
# The inverse of the earlier factor may be wrong by this share at the end.
cdef double MOST_STALE = 4
# Thin passes bring a penalized fit this near, in standard errors, before its leverages are worked out.
cdef double NEAR_PENALIZED = 3e-3

cdef enum:
    MOST_THIN_PASSES = 8
    UNJUDGED_PASSES = 2  # the first steps also mend the start's regression


cdef double score_given_covariates(const Reference* reference, int64_t width,
                                   const Products* products) noexcept nogil:
    return products.cross[width] - dot(width, products.cross, reference.whole.score)


cdef int sum_at_reference(Work* work, const Solution* solution, const Products* products) noexcept nogil:
    cdef const Summary* whole = solution.reference.whole
    cdef Request request = plain_request(LIKELIHOOD, work.width + 1)
    cdef int64_t i, width = work.width
    cdef double* last_row
    request.gather = GRAM
    clear_summary(work.total, &request)
    for i in range(width):
        copy_vector(i + 1, whole.matrix + i * (width + 1), work.total.matrix + i * (width + 2))
    last_row = work.total.matrix + width * (width + 2)
    copy_vector(width, products.cross, last_row)
    last_row[width] = products.squares
    work.total.score[width] = score_given_covariates(work.shortcuts.first, width, products)
    if solution.candidate.absent == 0:
        return 0
    visit_absent_rows(work.shortcuts, solution.reference, solution.candidate, &work.visited)
    if sweep_rows(work.worker, &work.visited.removed, LIKELIHOOD, GRAM, solution.coef, NULL, work.part):
        return ABORTED
    add_sums(work.part, -1, work.total)
    return 0


cdef void correct_start(const Work* work, Solution* solution, const Products* products) noexcept nogil:
    """The terms of second order in the effect, as if the candidate were independent of the covariates. They
    usually save a pass."""
    cdef const Reference* reference = solution.reference
    cdef double weight = reference.whole.information, effect = solution.coef[work.width]
    cdef double mean = products.cross[0] / sqrt(weight), variance = solution.information / weight
    cdef double cubes = products.cubes - 3 * mean * products.squares + 2 * mean ** 3 * weight
    cdef double change = effect * effect * reference.drift[0] / sqrt(weight) * cubes / solution.information
    if not fabs(change) < 0.5 * fabs(effect):
        return
    add_multiple(work.width + 1, change, solution.negated_regression, solution.coef)
    effect += change
    add_multiple(work.width, effect * effect * variance, reference.drift, solution.coef)
    add_multiple(work.width, 2 * effect * variance, reference.drift, solution.negated_regression)


cdef int start_common(Work* work, Solution* solution, const Products* products) noexcept nogil:
    """One step from coefficients of 0, which needs no pass."""
    cdef double move
    if sum_at_reference(work, solution, products):
        return ABORTED
    if not factor_total(work, solution):
        return HANDED_OVER
    if solution.candidate.absent:
        invert_total(work, solution)
        if not inverse_change(work, solution.reference) <= MOST_INVERSE_CHANGE:
            return HANDED_OVER
    clear_vector(work.width + 1, solution.anchor)
    solution.factor_error = 0
    solution.information = 1 / solution.factor.reciprocal[work.width] ** 2
    copy_vector(work.width + 1, work.total.score, work.step)
    solve_step(solution, work.step)
    move = fabs(work.step[work.width]) * solution.candidate.reach
    if not move < LONGEST_FIRST_MOVE:
        return HANDED_OVER
    copy_vector(work.width + 1, work.step, solution.coef)
    find_regression(solution)
    if work.intercept and move < LONGEST_CORRECTED_MOVE:
        correct_start(work, solution, products)
    return NEEDS_THIN_PASS


cdef void ask_thin_pass(const Solution* solution, ThinPass* thin) noexcept nogil:
    thin.candidate = solution.candidate
    thin.eta = solution.reference.eta
    thin.coef = solution.coef
    thin.negated_regression = solution.negated_regression
    thin.has_candidate = solution.has_candidate
    thin.eta_variances = solution.reference.eta_variances if solution.reference.is_penalized else NULL


cdef double staleness(const Work* work, const Solution* solution, double reach) noexcept nogil:
    """A bound on the error of the factor's inverse, as a share of it. A steady weight changes by no more than
    the exponential of its eta's move."""
    cdef int64_t j, width = work.width
    cdef double effect = solution.coef[width] - solution.anchor[width]
    for j in range(width):
        work.step[j] = solution.coef[j] - solution.anchor[j] - effect * solution.negated_regression[j]
    work.step[width] = effect
    return exp(move_of(work, solution, work.step, reach)) / (1 - solution.factor_error) - 1


cdef struct ThinStep:
    # Sizes are in standard errors.
    double size, covariates_size
    double move  # a bound on any eta's
    double coupling  # the residual's correlation with the covariates, as a tangent
    double slope_size  # of the logarithm of its information, in the covariates


cdef ThinStep solve_thinly(const Work* work, Solution* solution, ThinPass* thin) noexcept nogil:
    """By block elimination. The score becomes the step, in the covariates and the residual; and the cross
    products become the residual's own regression on the covariates."""
    cdef int64_t width = work.width
    cdef double* score = thin.sums + THIN_SCORE * (width + 1)
    cdef double* cross = thin.sums + THIN_CROSS * (width + 1)
    cdef double* slope = thin.sums + THIN_SLOPE * (width + 1)
    cdef double information = cross[width] if solution.has_candidate else 1, effect = 0
    cdef Triangle* covariates = &solution.factor
    cdef ThinStep step
    if solution.reference.is_penalized:
        add_multiple(width + 1, 0.5 / information, slope, score)
    covariates.reciprocal[width] = 0  # so that its solves leave the candidate out
    solution.score = score[width]
    solve_lower(covariates, score)
    solve_lower(covariates, cross)
    information -= dot(width, cross, cross)
    solution.score -= dot(width, cross, score)
    if not solution.holds_effect:
        effect = solution.score / information
    step.size = sqrt(dot(width, score, score) + effect * solution.score)
    step.coupling = sqrt(dot(width, cross, cross) / information)
    add_multiple(width, -effect, cross, score)
    step.covariates_size = sqrt(dot(width, score, score))
    solve_upper(covariates, score)
    solve_upper(covariates, cross)
    score[width] = effect
    step.move = move_of(work, solution, score, thin.residual_reach) if information > 0 else NAN
    solution.information = information + dot(width + 1, slope, score)
    solve_lower(covariates, slope)
    step.slope_size = sqrt(dot(width, slope, slope)) / information
    return step


cdef Errors thin_errors(ThinStep step, double stale) noexcept nogil:
    """What is left after the step. Each has a part from the stale factor, and one from the change of the
    weights along the step."""
    cdef Errors errors
    # The factor enters the effect only between the residual's cross products and the covariates' step.
    errors.effect = (stale * step.coupling * (step.covariates_size + step.coupling * step.size)
                     + step.move * step.size / 2)
    # It enters the information between those cross products, and through the step that corrected it.
    errors.share = (stale * (step.coupling * step.coupling + step.slope_size * step.covariates_size)
                    + step.move * (1.5 * step.move + 2 * step.coupling)) / 2
    errors.deviance = errors.objective = (stale + step.move) * step.size * step.size
    return errors


cdef int step_thinly(Work* work, Solution* solution, ThinPass* thin) noexcept nogil:
    """After a thin pass."""
    cdef int64_t width = work.width
    cdef const double* change = thin.sums + THIN_SCORE * (width + 1)
    cdef double stale = staleness(work, solution, thin.residual_reach)
    cdef ThinStep step = solve_thinly(work, solution, thin)
    if thin.out_of_range or not step.move < LONGEST_MOVE:
        return HANDED_OVER
    solution.deviance = thin.deviance - step.size * step.size
    add_multiple(width, 1, change, solution.coef)
    add_multiple(width + 1, change[width], solution.negated_regression, solution.coef)
    add_multiple(width, -1, thin.sums + THIN_CROSS * (width + 1), solution.negated_regression)
    solution.iterations += 1
    solution.thin_passes += 1
    solution.way = BY_THIN_PASSES
    if solution.reference.is_penalized:
        if step.size <= NEAR_PENALIZED:
            return 0
    elif stale <= MOST_STALE and is_accurate(work, solution, thin_errors(step, stale)):
        return 0
    if solution.thin_passes == MOST_THIN_PASSES or (
            solution.thin_passes > UNJUDGED_PASSES and step.size > SLOWEST_CONTRACTION * solution.last_size):
        return HANDED_OVER
    solution.last_size = step.size
    return NEEDS_THIN_PASS


cdef int finish_penalized(Work* work, Solution* solution) noexcept nogil:
    """Thin passes hold the leverages' covariate part at the reference's, which is not exact."""
    cdef double change
    cdef int status
    open_all_rows(work, solution)
    solution.way = BY_FULL_PASSES
    status = iterate_fully(work, solution, True, &change)
    return HANDED_OVER if status == 0 and work.pivotal else status
