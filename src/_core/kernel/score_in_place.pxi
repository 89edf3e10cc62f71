# A rough pass, straight from the caller's floats. It only steers the iterations: the pass that ends them is
# always made on centred columns, so a few digits lost here cannot reach a result.
from libc.math cimport fabs
from libc.stdint cimport int64_t


# Without centring, eta's terms may be this many times its size: three digits are lost.
cdef double MOST_CANCELLATION = 1e3
# Raw columns within this factor of 1 cannot overflow or underflow in a product.
cdef double WIDEST_SCALE = 1e100


cdef bint begin_in_place(const Model* model, const Design* design, const Request* request,
                         Scratch* scratch) noexcept nogil:
    """Whether the pass may read in place. If so, the raw coefficients are set, and the raw score cleared."""
    cdef int64_t j
    cdef double* coef = scratch.raw_coef
    cdef double shift = 0, terms = 0
    if (request.quality != ROUGH or request.measure or request.direction_count
            or not can_read_in_place(design)):
        return False
    for j in range(request.width):
        if not (1 / WIDEST_SCALE < request.scale[j] < WIDEST_SCALE
                and fabs(request.centre[j]) * request.scale[j] < MOST_CANCELLATION):
            return False
        coef[j] = request.coef[j] * request.scale[j]
        scratch.raw_score[j] = 0
        shift += coef[j] * request.centre[j]
        terms += fabs(coef[j] * request.centre[j])
    for j in range(request.width, request.width + spare_places(design)):
        coef[j] = scratch.raw_score[j] = 0
    if design.intercept:
        coef[0] -= shift
    if model.link.saturation_eta > 0 or terms == 0:
        return terms <= MOST_CANCELLATION
    return terms <= MOST_CANCELLATION * fabs(request.coef[0])


cdef void predictor_in_place(const Data* data, Span* span, const Scratch* scratch) noexcept nogil:
    cdef const Design* design = &data.design
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double intercept = scratch.raw_coef[0] if design.intercept else 0
    if data.offset.data == NULL:
        fill(tile.eta, 0, span.count, intercept)
    else:
        for i in range(span.count):
            tile.eta[i] = intercept + tile.offset[i]
    STORAGE[design.storage].product_in_place(
        False, design, span, scratch, scratch.raw_coef + design.intercept, tile.eta)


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
