# A shortcut for batches: linear models that share their design and weights also share one factor.
#
# The general loop fits the design to a response of zeros, which finds the frame, the rank, the factor and the
# errors at a dispersion of 1. Each response then takes that loop's two passes, without X'WX: one for its
# coefficients, and one for its residuals, whose score corrects them.
from libc.math cimport NAN, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport CONVERGED, copy_vector, dot
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport Responses, Scratch, current_kernel
from glmcore._core.model cimport Model


cdef bint can_share_factor(const Solver* design, const Result* result) noexcept nogil:
    """Of the fit to zeros."""
    return (result.status == CONVERGED and design.curvature.inflation <= MOST_SHORTCUT_INFLATION
            and is_moderate(design.totals.weight) and not (result.nullity and design.policy.min_norm))


cdef double solve_in_place(const Solver* design, double* score) noexcept nogil:
    """Turn a score into its step. Returns the decrement."""
    whiten(design, score)
    cdef double decrement = dot(design.width, score, score)
    unwhiten(design, score)
    return decrement


cdef int regress_responses(const Solver* design, const Data* data, Responses* responses,
                           Scratch* scratch) noexcept nogil:
    cdef int64_t j, width = design.width
    cdef int index
    if current_kernel().sweep_responses(data, design.centre, design.scale, True, responses, scratch):
        return ABORTED
    for index in range(responses.count):
        solve_in_place(design, responses.score + index * width)
    for j in range(responses.count * width):
        responses.negated_coef[j] = -responses.score[j]
    return current_kernel().sweep_responses(data, design.centre, design.scale, False, responses, scratch)


cdef bint report_response(const Solver* design, const Result* shared, Responses* responses, int index,
                          const Model* model, const Policy* policy, Result* result) noexcept nogil:
    """False if the fit is left to the general loop. Once for each response."""
    cdef int64_t j, width = design.width
    cdef double* step = responses.score + index * width
    cdef double terms = 0, decrement = solve_in_place(design, step), squares = responses.squares[index]
    cdef double tolerance = choose_tolerance(model, policy)
    for j in range(width):
        result.coef[j] = step[j] - responses.negated_coef[index * width + j]
        terms += fabs(result.coef[j]) * (design.reach[j] + fabs(design.centre[j] * design.scale[j]))
    if not (is_moderate(sqrt(squares / shared.weight)) and promises_no_digits(decrement, tolerance, squares)
            and keeps_its_digits(design.curvature.inflation, terms, shared.weight, squares)):
        return False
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
    result.deviance = result.pearson = squares - decrement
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
