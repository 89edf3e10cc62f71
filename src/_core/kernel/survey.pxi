# The first look at the data: check and total the row vectors, and choose each column's centre and scale.
from libc.float cimport DBL_MAX
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef enum:
    # A sparse column is centred only if it has an entry in this many rows out of as many.
    FULLNESS_ROWS = 243


cdef inline int row_fault(const Family* family, double y, double trials, double weight,
                          double offset) noexcept nogil:
    # Bitwise logic keeps the loop over rows free of branches.
    cdef bint y_fits = (
        (fabs(y) <= DBL_MAX) & (y <= family.high * trials)
        & ((y > family.low) | (family.low_allowed & (y == family.low))))
    cdef int fault = NO_FAULT if fabs(offset) <= DBL_MAX else FAULT_OFFSET
    fault = fault if y_fits else FAULT_RESPONSE
    fault = fault if (trials > 0) & (trials <= DBL_MAX) else FAULT_TRIALS
    fault = fault if (weight > 0) & (weight <= DBL_MAX) else FAULT_WEIGHT
    return fault if (weight != 0) & (trials != 0) else NO_FAULT


cdef inline bint lies_within(int64_t n, const double* values, double least, double most,
                             bint least_allowed) noexcept nogil:
    cdef double low = INFINITY, high = -INFINITY
    return (simd.extent(n, values, &low, &high) and high <= most
            and (low >= least if least_allowed else low > least))


cdef bint find_row_fault(const Family* shared, const Data* data, const Span* span, Tile* tile,
                         Summary* summary) noexcept nogil:
    cdef Family family = shared[0]
    cdef int64_t i, n = tile.size
    cdef int faults = 0
    # The vectors' extents clear most tiles, for much less than a look at each row.
    if (data.trials.data == NULL and lies_within(n, tile.y, family.low, family.high, family.low_allowed)
            and (data.weights.data == NULL or lies_within(n, tile.weight, 0, INFINITY, True))
            and (data.offset.data == NULL or lies_within(n, tile.offset, -INFINITY, INFINITY, True))):
        return False
    if data.trials.data == NULL:
        fill(tile.trials, 0, n, 1)
    if data.offset.data == NULL:
        fill(tile.offset, 0, n, 0)
    for i in range(n):
        faults |= row_fault(&family, tile.y[i], tile.trials[i], tile.weight[i], tile.offset[i])
    if not faults:
        return False
    for i in range(n):
        faults = row_fault(&family, tile.y[i], tile.trials[i], tile.weight[i], tile.offset[i])
        if faults:
            note_fault(summary, faults, span.first + i)
            return True
    return False


cdef void survey_tile(const Model* model, const Data* data, Span* span, Tile* tile,
                      Summary* summary) noexcept nogil:
    cdef int64_t i, n = tile.size
    cdef uint64_t checksum = span.first
    cdef double weight, response
    if find_row_fault(&model.family, data, span, tile, summary):
        return
    checksum = simd.checksum(n, tile.y, checksum)
    if data.weights.data != NULL:
        checksum = simd.checksum(n, tile.weight, checksum)
    if data.trials.data != NULL:
        checksum = simd.checksum(n, tile.trials, checksum)
    if data.offset.data != NULL:
        checksum = simd.checksum(n, tile.offset, checksum)
    apply_trials(data, span, tile)
    if data.frequencies.data != NULL:
        load_frequencies(data, span, tile.weight, tile.spare[0])
        checksum = simd.checksum(n, tile.spare[0], checksum)
        summary.repeats += <int64_t>simd.sum(n, tile.spare[0]) - n
    summary.checksum += checksum
    if span.live == 0:
        return
    neutralise(span, tile, tile.y)
    weight = span.live if data.weights.data == data.trials.data == NULL else simd.sum(n, tile.weight)
    response = simd.dot(n, tile.weight, tile.y)
    summary.rows += span.live
    summary.thin_rows += span.live * is_thin(&data.design)
    summary.weight += weight
    summary.response += response
    if model.family.low < 0:
        for i in range(n):
            tile.spare[0][i] = fabs(tile.y[i])
        response = simd.dot(n, tile.weight, tile.spare[0])
    summary.magnitude += response
    if data.offset.data == NULL:
        summary.low = summary.high = 0
        summary.exposure += weight
    else:
        neutralise(span, tile, tile.offset)
        simd.extent(n, tile.offset, &summary.low, &summary.high)
        simd.exp(n, tile.offset, tile.spare[0])
        summary.offset += simd.dot(n, tile.weight, tile.offset)
        summary.exposure += simd.dot(n, tile.weight, tile.spare[0])


cdef int64_t live_row(const Data* data, int64_t row) noexcept nogil:
    """The first live row from this one on, going round; the data must have one."""
    while element(&data.weights, row) == 0 or element(&data.trials, row) == 0:
        row = row + 1 if row + 1 < data.design.rows else 0
    return row


cdef inline double middle(double a, double b, double c) noexcept nogil:
    return max(min(a, b), min(max(a, b), c))


cdef inline int64_t frame_row(int64_t rows, int64_t i) noexcept nogil:
    return (2 * i + 1) * rows // (2 * FRAME_ROWS)


cdef inline double median_of_medians(const double* x, int64_t step) noexcept nogil:
    """Of a value from each of the frame's rows."""
    return middle(middle(x[0], x[3 * step], x[6 * step]), middle(x[step], x[4 * step], x[7 * step]),
                  middle(x[2 * step], x[5 * step], x[8 * step]))


cdef inline double unit_scale(double size) noexcept nogil:
    """A power of two near 1 / size, so that scaling is exact."""
    cdef uint64_t word
    if not 1e-300 < size < 1e300:
        return 1
    memcpy(&word, &size, sizeof(double))
    word = (<uint64_t>2046 - (word >> 52)) << 52
    memcpy(&size, &word, sizeof(double))
    return size


cdef void choose_frame(const Data* data, const Request* request, Scratch* scratch,
                       Summary* summary) noexcept nogil:
    """Centre each column on a median of a few spread rows, which costs no pass and ignores outliers."""
    cdef const Design* design = &data.design
    cdef int64_t i, j, p = design.columns, lead = design.intercept
    cdef double* rows = scratch.frame_rows
    cdef double* x
    cdef double centre, spread
    cdef uint64_t word
    cdef bint sparse = skips_zeros(design), shifts = lead and not request.keep_origin, any_centred = False
    fill(summary.centre, 0, summary.width, 0)
    fill(summary.scale, 0, summary.width, 1)
    if not request.centred or summary.rows == 0 or p == 0:
        return
    for i in range(FRAME_ROWS):
        read_row(design, live_row(data, frame_row(design.rows, i)), rows + i * p)
    for j in range(p):
        x = rows + j
        centre = median_of_medians(x, p)
        if not (shifts and isfinite(centre)):
            centre = 0
        spread = 0
        for i in range(FRAME_ROWS):
            spread = max(spread, fabs(x[i * p] - centre))
        summary.scale[lead + j] = unit_scale(spread if spread > 0 else fabs(centre))
        summary.centre[lead + j] = centre if not sparse or 0 < 2 * spread < fabs(centre) else 0
        any_centred |= summary.centre[lead + j] != 0
    if sparse and any_centred:
        for i in range(FULLNESS_ROWS):
            read_row(design, live_row(data, i * design.rows // FULLNESS_ROWS), rows)
            for j in range(p):
                if rows[j] == 0:
                    summary.centre[lead + j] = 0
    # The checksum of X is taken in this frame, so the frame must be part of it.
    for j in range(lead, lead + p):
        memcpy(&word, summary.centre + j, sizeof(double))
        summary.checksum = (summary.checksum + (word ^ (word >> 31))) * 0x5851f42d
        memcpy(&word, summary.scale + j, sizeof(double))
        summary.checksum = (summary.checksum + (word >> 52)) * 0x5851f42d
