# The row vectors, strided or typed, into a tile.
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef struct Span:
    # The rows that are in the tile. A live one has weight, and so is in the fit.
    int64_t first, count  # among the rows visited, which are a sample if stride > 1
    int64_t repeated  # so many of the first were in the last tile too
    int64_t stride
    int64_t width
    int64_t live, first_live
    bint needs_columns  # the pass cannot work on entries
    bint stays_sparse  # or it has no room for columns
    bint as_entries  # its columns were loaded without their zeros
    bint as_groups  # or as whole columns and coded groups, which only `load_for_products` allows
    bint in_blocks  # or only the chosen were, and the others are as they are needed: see blocks.pxi
    const Design* design  # these two are set only by `summarize`
    const Request* request
    int64_t whole_columns, coded_groups
    int64_t upcoming_count
    bint has_level_sums  # which `end_level_sums` has yet to add to the summary
    bint in_place  # they were not loaded at all: see score_in_place.pxi
    bint logistic  # the fused loop is worth trying
    int64_t starts[TILE + 1]  # of each row's entries
    Lookahead ahead


cdef inline int64_t data_row(const Span* span, int64_t i) noexcept nogil:
    cdef int64_t row = span.first + i
    return row if span.stride == 1 else (row // RUN) * RUN * span.stride + row % RUN


cdef inline int64_t run_length(const Span* span, int64_t i) noexcept nogil:
    return span.count if span.stride == 1 else min(<int64_t>RUN, span.count - i)


cdef inline double element(const Vector* vector, int64_t row) noexcept nogil:
    cdef double value = 1
    if vector.data != NULL:
        simd.pack_column(1, vector.data + row * vector.stride, vector.kind, 0, 0, 1, &value)
    return value


cdef inline void fill(double* out, int64_t first, int64_t last, double value) noexcept nogil:
    cdef int64_t i
    for i in range(first, last):
        out[i] = value


cdef inline void set_parameter(const Model* model, double parameter, int64_t rows, Tile* tile) noexcept nogil:
    """For every tile of a walk over so many rows."""
    tile.parameter = parameter
    if model.family.has_theta:
        fill(tile.spread, 0, padded(min(rows, <int64_t>TILE)), parameter)


cdef inline void zero_padding(double* out, int64_t count) noexcept nogil:
    while count & (LANES - 1):
        out[count] = 0
        count += 1


cdef void load_vector(const Vector* vector, const Span* span, double absent, double* out) noexcept nogil:
    cdef int64_t i = 0, count
    if vector.data == NULL:
        fill(out, 0, span.count, absent)
    else:
        while i < span.count:
            count = run_length(span, i)
            simd.pack_column(count, vector.data + data_row(span, i) * vector.stride, vector.kind,
                             vector.stride, 0, 1, out + i)
            i += count
    zero_padding(out, span.count)


cdef void load_vectors(const Data* data, Span* span, Tile* tile) noexcept nogil:
    """Read the row vectors as the caller gave them."""
    tile.size = padded(span.count)
    load_vector(&data.y, span, 0, tile.y)
    load_vector(&data.weights, span, 1, tile.weight)
    if data.offset.data != NULL:
        load_vector(&data.offset, span, 0, tile.offset)
    if data.trials.data != NULL:
        load_vector(&data.trials, span, 1, tile.trials)


cdef void count_live(Span* span, const Tile* tile) noexcept nogil:
    cdef int64_t i, live = 0
    for i in range(tile.size):
        live += tile.weight[i] != 0
    span.live = live
    span.first_live = 0
    while live and tile.weight[span.first_live] == 0:
        span.first_live += 1


cdef void apply_trials(const Data* data, Span* span, Tile* tile) noexcept nogil:
    """Turn counts into weighted proportions, and find the live rows."""
    cdef int64_t i
    cdef double trials, weight, product
    if data.trials.data != NULL:
        for i in range(tile.size):
            trials = tile.trials[i]
            weight = tile.weight[i]
            product = weight * trials
            tile.weight[i] = product if (weight != 0) & (trials != 0) else 0
            tile.failures[i] = (trials - tile.y[i]) / trials
            tile.y[i] /= trials
    if data.trials.data == NULL and data.weights.data == NULL:
        span.live = span.count
        span.first_live = 0
    else:
        count_live(span, tile)


cdef void load_frequencies(const Data* data, const Span* span, const double* weights,
                           double* out) noexcept nogil:
    """1 for a row without weight, which may hold anything."""
    cdef int64_t i
    load_vector(&data.frequencies, span, 1, out)
    for i in range(padded(span.count)):
        out[i] = out[i] if weights[i] != 0 else 1


cdef inline void neutralise(const Span* span, const Tile* tile, double* values) noexcept nogil:
    """Give rows without weight a live row's value, so that nothing they hold can turn a sum into NaN."""
    cdef int64_t i
    cdef double value, stand_in = values[span.first_live]
    if span.live == span.count:
        i = span.count
        while i & (LANES - 1):
            values[i] = stand_in
            i += 1
    else:
        for i in range(tile.size):
            value = values[i]
            values[i] = value if tile.weight[i] != 0 else stand_in


cdef void settle_response(const Data* data, const Span* span, Tile* tile) noexcept nogil:
    cdef int64_t i, mixed = 0
    neutralise(span, tile, tile.y)
    if tile.two_sided:
        if data.trials.data != NULL:
            neutralise(span, tile, tile.failures)
        else:
            for i in range(tile.size):
                tile.failures[i] = 1 - tile.y[i]
        for i in range(tile.size):
            mixed += (tile.y[i] != 0) & (tile.failures[i] != 0)
        tile.binary = mixed == 0


cdef inline void note_fault(Summary* summary, int fault, int64_t row) noexcept nogil:
    if summary.fault == NO_FAULT or row < summary.fault_row:
        summary.fault = fault
        summary.fault_row = row
