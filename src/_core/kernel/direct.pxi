# A pass for the score alone, straight from the caller's floats. Such a pass only steers the iterations: the
# one that ends them is always made in the centred frame, so a few digits lost here cannot reach a result.

cdef bint begin_direct(const Model* model, const Data* data, const Request* request,
                       Scratch* scratch) noexcept nogil:
    """Whether the pass may be direct. If so, scratch.lapack gets the raw coefficients and a zero score:
    it is the one room that the pass's packed tiles, dense or sparse, leave alone."""
    cdef int64_t j, width = request.width
    cdef double* coef = scratch.lapack
    cdef double shift = 0, terms = 0
    if (request.task != LIKELIHOOD or request.gather != SCORE_ONLY or request.measure or request.from_data
            or request.stride > 1 or request.direction_count or model.linear
            or not (data.starts != NULL or reads_directly(data))):
        return False
    for j in range(width):
        if not (1e-100 < request.scale[j] < 1e100 and fabs(request.centre[j]) * request.scale[j] < 1e3):
            return False
        coef[j] = request.coef[j] * request.scale[j]
        coef[width + j] = 0
        shift += coef[j] * request.centre[j]
        terms += fabs(coef[j] * request.centre[j])
    coef[0] -= shift
    return terms <= 1e3 * (1 if model.link.far > 0 else fabs(request.coef[0]))


cdef inline int64_t direct_rows(const Data* data) noexcept nogil:
    """Few enough that they, and the next ones, stay in cache between the two products."""
    if data.starts != NULL or data.row_stride <= 8:
        return TILE
    return min(<int64_t>TILE, padded(8192 // data.columns + 1))


cdef inline void direct_product(bint transposed, const Data* data, Block* block, const double* by,
                                double* out) noexcept nogil:
    if data.starts != NULL:
        sparse_direct_product(transposed, data, block, by, out)
    else:
        simd.direct_product(transposed, block.count, data.columns, data.x + block.first * data.row_stride,
                            data.kind, data.row_stride, data.column_stride, by, out, &block.ahead)


cdef void direct_predictor(const Data* data, Block* block, const Scratch* scratch) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i
    cdef double intercept = scratch.lapack[0] if data.intercept else 0
    look_ahead(data, block)
    if data.offset.data == NULL:
        fill(tile.eta, 0, block.count, intercept)
    else:
        for i in range(block.count):
            tile.eta[i] = intercept + tile.offset[i]
    direct_product(False, data, block, scratch.lapack + data.intercept, tile.eta)


cdef void direct_score(const Data* data, Block* block, const Scratch* scratch) noexcept nogil:
    cdef double* score = scratch.lapack + block.width
    if data.intercept:
        score[0] += simd.sum(block.count, scratch.tile.score)
    direct_product(True, data, block, scratch.tile.score, score + data.intercept)


cdef void end_direct(const Request* request, const Scratch* scratch, Summary* summary) noexcept nogil:
    cdef const double* score = scratch.lapack + request.width
    cdef int64_t j
    for j in range(request.width):
        summary.score[j] += (score[j] - request.centre[j] * score[0]) * request.scale[j]
