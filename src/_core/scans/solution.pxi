# One maximization by a shortcut, the accuracy that it must prove, and a thread's buffers for it.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Data, padded
from glmcore._core.kernel cimport Candidate, Summary
from glmcore._core.passes cimport take_summary
from glmcore._core.solver cimport FREE, Triangle, factorize, invert_factor, root_to_covariance, take_triangle


# A scan promises twice this: the effect in standard errors, and its standard error as a share of itself.
cdef double MOST_ERROR = 5e-7
cdef double MOST_DEVIANCE_ERROR = 3e-9  # as a share of itself
# A likelihood ratio's root is held to MOST_ERROR down to this size, below which its p-value is above 0.96.
cdef double LEAST_TESTED_ROOT = 0.05
# Missing calls may leave a direction so little information that the inverse changes by this share.
cdef double MOST_INVERSE_CHANGE = 4

# How a step of a shortcut ends, besides 0 and ABORTED.
cdef enum:
    HANDED_OVER = -1
    NEEDS_PRODUCTS = -2
    NEEDS_THIN_PASS = -3

cdef struct Solution:
    # The problem.
    const Reference* reference
    const Candidate* candidate
    bint has_candidate  # if not, its carriers are left out
    bint holds_effect  # at 0. It stays in Jeffreys' penalty.
    bint is_for_ratio  # its objective goes into a likelihood ratio
    double ratio_root  # about that ratio's root, unless the effect is free and so tells it
    # The way there.
    double* coef
    double* negated_regression  # of the candidate on the basis
    Triangle factor  # of the information at `anchor`
    double* anchor
    double factor_error  # a bound on that information's, as a share of it
    double penalty_ratio  # the effect's curvature with the penalty, over that without
    double last_size  # of a thin step
    int iterations, thin_passes, way
    # The optimum. The effect's information and score are given the covariates.
    double information, score, deviance, log_determinant

cdef struct Errors:
    # Bounds.
    double effect  # in standard errors at a dispersion of 1
    double share  # of its standard error
    double deviance, objective

cdef struct Defect:
    # What the expansion lacked at `coef`, by a pass over all the rows.
    bint is_known
    double* coef
    Summary* sums
    double* penalty_score
    double log_determinant

cdef struct Work:
    const Shortcuts* shortcuts
    Worker* worker
    int64_t width  # of the basis; the candidate makes one more
    bint intercept
    double error_unit  # the smallest standard error, in those of a dispersion of 1
    int64_t finished[<int>WAYS]  # how many candidates in each way
    Visited visited
    Defect defect
    Summary* total
    Summary* part
    int64_t pivotal  # rows, in the latest penalty score
    double carriers_information  # their total, at a penalized fit
    double* root  # with its square, of the information; or of that part which sets the effect's error
    double* inverse
    double* penalty_score
    double* step
    double* slope  # of the logarithm of the effect's standard error, negated
    double* spare
    double* triangle
    # For passes over all the rows.
    Data all_rows
    const double** columns
    double* values
    double* weights
    double* eta


cdef void take_solution(Arena* arena, int64_t width, Solution* solution) noexcept nogil:
    solution.coef = take_doubles(arena, width + 1)
    solution.negated_regression = take_doubles(arena, width + 1)
    solution.anchor = take_doubles(arena, width + 1)
    take_triangle(arena, width + 1, &solution.factor)


cdef void take_work(Arena* arena, int64_t rows, int64_t width, Work* work) noexcept nogil:
    work.width = width
    take_visited(arena, rows, width, &work.visited)
    work.defect.coef = take_doubles(arena, width + 1)
    work.defect.sums = take_summary(arena, width + 1)
    work.defect.penalty_score = take_doubles(arena, width + 1)
    work.total = take_summary(arena, width + 1)
    work.part = take_summary(arena, width + 1)
    work.root = take_doubles(arena, (width + 1) * (width + 1))
    work.inverse = take_doubles(arena, (width + 1) * (width + 1))
    work.penalty_score = take_doubles(arena, width + 1)
    work.step = take_doubles(arena, width + 1)
    work.slope = take_doubles(arena, width + 1)
    work.spare = take_doubles(arena, width + 1)
    work.triangle = take_doubles(arena, triangle_size(width))
    work.columns = <const double**>take(arena, (width + 1) * sizeof(double*))
    work.values = take_doubles(arena, padded(rows))
    work.weights = take_doubles(arena, padded(rows))
    work.eta = take_doubles(arena, padded(rows))


cdef inline Length measure(const Work* work, const Solution* solution, const double* shift) noexcept nogil:
    return measure_shift(solution.reference, work.intercept, shift, work.spare)


cdef double move_of(const Work* work, const Solution* solution, const double* step,
                    double reach) noexcept nogil:
    """A bound on how far the step moves any eta. `reach` is the largest magnitude in its last column."""
    return (largest_move(measure(work, solution, step), solution.reference.largest_variance)
            + fabs(step[work.width]) * reach)


cdef void add_sums(const Summary* part, double sign, Summary* total) noexcept nogil:
    cdef int64_t i, j, lead = total.width + 1
    total.deviance += sign * part.deviance
    total.out_of_range |= part.out_of_range
    for i in range(total.width):
        total.score[i] += sign * part.score[i]
        for j in range(i + 1):
            total.matrix[i * lead + j] += sign * part.matrix[i * lead + j]


cdef bint factor_total(const Work* work, Solution* solution) noexcept nogil:
    """Without a candidate its column is zeros, and is given an information that changes nothing."""
    if not solution.has_candidate:
        work.total.matrix[work.width * (work.width + 3)] = 1
    factorize(&solution.factor, work.total, False, work.shortcuts.kinds, FREE, LEAST_SQUARED_SINE, NULL)
    return not (work.total.out_of_range or solution.factor.dropped)


cdef void invert_total(const Work* work, const Solution* solution) noexcept nogil:
    invert_factor(&solution.factor, work.root)
    root_to_covariance(work.width + 1, work.root, 1, work.inverse)


cdef double inverse_change(const Work* work, const Reference* reference) noexcept nogil:
    """A bound on how far the basis's part of `inverse` is from the reference's, as a share of that."""
    cdef int64_t i, j, width = work.width
    cdef double squares = 0
    for i in range(width):
        for j in range(width):
            squares += (work.inverse[i * (width + 1) + j] - reference.inverse[i * width + j]) ** 2
    return sqrt(squares) * reference.stretch


cdef inline bint is_free(const Solution* solution) noexcept nogil:
    return solution.has_candidate and not solution.holds_effect


cdef inline bint is_score_test(const Solution* solution) noexcept nogil:
    """Its statistic carries the information's error, in proportion to its size."""
    return solution.holds_effect and not solution.is_for_ratio


cdef inline double expected_root(const Work* work, const Solution* solution) noexcept nogil:
    """Of the likelihood ratio. Wald's statistic is near enough."""
    return fabs(solution.coef[work.width]) * sqrt(solution.information) if is_free(solution) else (
        solution.ratio_root)


cdef bint is_accurate(const Work* work, const Solution* solution, Errors errors) noexcept nogil:
    cdef double unit = work.error_unit, root = max(expected_root(work, solution), LEAST_TESTED_ROOT * unit)
    if is_score_test(solution):
        errors.effect += errors.share * fabs(solution.score) / sqrt(solution.information)
    return (errors.effect <= MOST_ERROR * unit and errors.share <= MOST_ERROR
            and errors.deviance <= MOST_DEVIANCE_ERROR * solution.deviance
            and (not solution.is_for_ratio or errors.objective <= MOST_ERROR * unit * root))
