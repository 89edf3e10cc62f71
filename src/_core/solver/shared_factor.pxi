# A shortcut for batches: linear models that share their design and weights also share one factor.
#
# The general loop fits the design to a response of zeros, which finds the frame, the rank, the factor and the
# errors at a dispersion of 1. One pass without X'WX then gives each response's coefficients, and its deviance
# as a difference of sums of squares. Where that difference would lose digits, a second pass takes the
# residuals themselves, and their score corrects the coefficients.
from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, CONVERGED, copy_vector, dot
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport Responses, Scratch, current_kernel
from glmcore._core.model cimport Model


# One pass loses about this many roundings: the variance inflation times the sum of squares, over the
# deviance.
MOST_ONE_PASS_LOSS = 1e4


cdef bint can_share_factor(const Solver* design, const Result* result) noexcept nogil:
    """Of the fit to zeros."""
    return (result.status == CONVERGED and design.curvature.inflation <= MOST_SHORTCUT_INFLATION
            and is_moderate(design.totals.weight) and not (result.nullity and design.policy.min_norm))


cdef int step_responses(const Solver* design, const Data* data, bint is_first, Responses* responses,
                        Scratch* scratch) noexcept nogil:
    """Leave each unfinished one's step in the place of its score."""
    cdef double* step
    cdef int index
    if current_kernel().sweep_responses(data, design.centre, design.scale, is_first, responses, scratch):
        return ABORTED
    for index in range(responses.count):
        if responses.is_unfinished[index]:
            step = responses.score + index * design.width
            whiten(design, step)
            responses.decrement[index] = dot(design.width, step, step)
            unwhiten(design, step)
    return 0


cdef int regress_responses(const Solver* design, const Data* data, Responses* responses,
                           Scratch* scratch) noexcept nogil:
    cdef int64_t j, width = design.width
    cdef int index, unfinished = 0
    cdef double squares, deviance
    for index in range(responses.count):
        responses.is_unfinished[index] = True
    if step_responses(design, data, True, responses, scratch):
        return ABORTED
    for index in range(responses.count):
        squares = responses.squares[index]
        deviance = squares - responses.decrement[index]
        responses.is_unfinished[index] = design.curvature.inflation * squares > MOST_ONE_PASS_LOSS * deviance
        unfinished += responses.is_unfinished[index]
        for j in range(index * width, (index + 1) * width):
            responses.negated_coef[j] = -responses.score[j] if responses.is_unfinished[index] else 0
    return step_responses(design, data, False, responses, scratch) if unfinished else 0


cdef bint report_response(const Solver* design, const Result* shared, const Responses* responses, int index,
                          const Model* model, const Policy* policy, Result* result) noexcept nogil:
    """False if the fit is left to the general loop."""
    cdef int64_t j, width = design.width
    cdef double decrement = responses.decrement[index], deviance = responses.squares[index] - decrement
    cdef double terms = fabs(responses.origin[index])
    for j in range(width):
        result.coef[j] = responses.score[index * width + j] - responses.negated_coef[index * width + j]
        terms += fabs(result.coef[j]) * (design.reach[j] + fabs(design.centre[j] * design.scale[j]))
    if not (is_moderate(sqrt(deviance / shared.weight))
            and keeps_its_digits(design.curvature.inflation, terms, shared.weight, deviance)):
        return False
    if responses.is_unfinished[index] and not promises_no_digits(decrement, choose_tolerance(model, policy),
                                                                 deviance):
        return False
    result.coef[0] += responses.origin[index]
    to_raw(design, result.coef)
    result.status = CONVERGED
    result.has_estimates = True
    result.used_qr = shared.used_qr
    result.used_firth = False
    result.rows = shared.rows
    result.weight = shared.weight
    result.rank = shared.rank
    result.nullity = shared.nullity
    result.iterations = 2
    result.parameter = model.parameter
    result.deviance = result.pearson = deviance
    write_dispersion(model, policy, result)
    for j in range(width):
        result.flags[j] = shared.flags[j]
        result.se[j] = shared.se[j] * sqrt(result.dispersion)
        if shared.flags[j]:
            result.coef[j] = NAN
    if result.root != NULL:
        copy_vector(width * width, shared.root, result.root)
    copy_vector(shared.nullity * width, shared.null, result.null)
    return True
