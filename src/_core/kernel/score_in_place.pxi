# A rough pass, straight from the caller's floats. It only steers the iterations: the pass that ends them is
# made on centred columns, so a few digits lost here cannot reach a result. A penalized fit, which has no
# standard errors, can afford to lose them, and so may end on such a pass.
from libc.math cimport fabs
from libc.stdint cimport int64_t


# Without centring, eta's terms may be this many times its size: three digits are lost.
cdef double MOST_CANCELLATION = 1e3
# Raw columns within this factor of 1 cannot overflow or underflow in a product.
cdef double WIDEST_SCALE = 1e100


cdef bint allows_in_place(const Design* design, const Request* request) noexcept nogil:
    if request.measure or request.direction_count or not can_read_in_place(design):
        return False
    if not request.may_read_raw:
        return request.quality == ROUGH and request.gather == SCORE_ONLY
    return (request.task in (LIKELIHOOD, PRODUCT) and request.gather == SCORE_ONLY
            and request.selection.scope != CHOSEN_ONLY)


cdef double set_raw(const Design* design, const Request* request, const double* coef,
                    double* out) noexcept nogil:
    """Returns the size of the terms that the intercept has taken in."""
    cdef int64_t j
    cdef double shift = 0, terms = 0
    for j in range(request.width):
        out[j] = coef[j] * request.scale[j]
        shift += out[j] * request.centre[j]
        terms += fabs(out[j] * request.centre[j])
    fill(out, request.width, request.width + spare_places(design), 0)
    if design.intercept:
        out[0] -= shift
    return terms


cdef bint begin_in_place(const Model* model, const Design* design, const Request* request,
                         Scratch* scratch) noexcept nogil:
    """Whether the pass may read in place. If so, the raw coefficients are set, and the raw score cleared."""
    cdef int64_t j
    if not allows_in_place(design, request):
        return False
    for j in range(request.width):
        if not (1 / WIDEST_SCALE < request.scale[j] < WIDEST_SCALE
                and fabs(request.centre[j]) * request.scale[j] < MOST_CANCELLATION):
            return False
    fill(scratch.raw_score, 0, request.width + spare_places(design), 0)
    cdef double terms = set_raw(design, request, request.coef, scratch.raw_coef)
    if request.task == PRODUCT:
        set_raw(design, request, request.anchor, scratch.raw_anchor)
    if request.may_read_raw:
        return True
    if model.link.saturation_eta > 0 or terms == 0:
        return terms <= MOST_CANCELLATION
    return terms <= MOST_CANCELLATION * fabs(request.coef[0])


cdef inline void multiply_in_place(const Design* design, Span* span, const Scratch* scratch,
                                   const double* raw, const double* start, double* out) noexcept nogil:
    """out = start + X raw"""
    cdef int64_t i
    cdef double intercept = raw[0] if design.intercept else 0
    if start == NULL:
        fill(out, 0, span.count, intercept)
    else:
        for i in range(span.count):
            out[i] = intercept + start[i]
    STORAGE[design.storage].product_in_place(False, design, span, scratch, raw + design.intercept, out)


cdef void add_score_in_place(const Design* design, Span* span, const Scratch* scratch) noexcept nogil:
    if design.intercept:
        scratch.raw_score[0] += simd.sum(span.count, scratch.tile.score)
    STORAGE[design.storage].product_in_place(
        True, design, span, scratch, scratch.tile.score, scratch.raw_score + design.intercept)


cdef void end_in_place(const Request* request, const Scratch* scratch, Summary* summary) noexcept nogil:
    cdef const double* score = scratch.raw_score
    cdef int64_t j
    for j in range(request.width):
        summary.score[j] += (score[j] - request.centre[j] * score[0]) * request.scale[j]
