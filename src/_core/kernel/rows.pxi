# Strided or typed rows into a tile.

cdef struct Block:
    int64_t first, count  # among the rows visited, which are a sample if stride > 1
    int64_t stride
    int64_t width
    int64_t live, first_live
    bint sparse
    bint direct  # the columns were not loaded: see direct.pxi
    bint logistic  # the fused loop is worth trying
    int64_t starts[TILE + 1]
    Lookahead ahead


cdef inline int64_t data_row(const Block* block, int64_t i) noexcept nogil:
    cdef int64_t row = block.first + i
    return row if block.stride == 1 else (row // RUN) * RUN * block.stride + row % RUN


cdef inline int64_t run_length(const Block* block, int64_t i) noexcept nogil:
    return block.count if block.stride == 1 else min(<int64_t>RUN, block.count - i)


cdef inline double element(const Vector* vector, int64_t row) noexcept nogil:
    cdef double value = 1
    if vector.data != NULL:
        simd.pack_column(1, vector.data + row * vector.stride, vector.kind, 0, 0, 1, &value)
    return value


cdef inline void fill(double* out, int64_t first, int64_t last, double value) noexcept nogil:
    cdef int64_t i
    for i in range(first, last):
        out[i] = value


cdef inline void zero_padding(double* out, int64_t count) noexcept nogil:
    while count & 7:
        out[count] = 0
        count += 1


cdef void load_vector(const Vector* vector, const Block* block, double absent, double* out) noexcept nogil:
    cdef int64_t i = 0, count
    if vector.data == NULL:
        fill(out, 0, block.count, absent)
    else:
        while i < block.count:
            count = run_length(block, i)
            simd.pack_column(count, vector.data + data_row(block, i) * vector.stride, vector.kind,
                             vector.stride, 0, 1, out + i)
            i += count
    zero_padding(out, block.count)


cdef void load_vectors(const Data* data, Block* block, Tile* tile) noexcept nogil:
    """Read the row vectors as the caller gave them."""
    tile.size = padded(block.count)
    load_vector(&data.y, block, 0, tile.y)
    load_vector(&data.weights, block, 1, tile.weight)
    if data.offset.data != NULL:
        load_vector(&data.offset, block, 0, tile.offset)
    if data.trials.data != NULL:
        load_vector(&data.trials, block, 1, tile.trials)


cdef void count_live(Block* block, const Tile* tile) noexcept nogil:
    cdef int64_t i, live = 0
    for i in range(tile.size):
        live += tile.weight[i] != 0
    block.live = live
    block.first_live = 0
    while live and tile.weight[block.first_live] == 0:
        block.first_live += 1


cdef void apply_trials(const Data* data, Block* block, Tile* tile) noexcept nogil:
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
        block.live = block.count
        block.first_live = 0
    else:
        count_live(block, tile)


cdef inline void neutralise(const Block* block, const Tile* tile, double* values) noexcept nogil:
    """Give rows without weight a live row's value, so that nothing they hold can turn a sum into NaN."""
    cdef int64_t i
    cdef double value, stand_in = values[block.first_live]
    if block.live == block.count:
        i = block.count
        while i & 7:
            values[i] = stand_in
            i += 1
    else:
        for i in range(tile.size):
            value = values[i]
            values[i] = value if tile.weight[i] != 0 else stand_in


cdef void settle_response(const Data* data, const Block* block, Tile* tile) noexcept nogil:
    cdef int64_t i, mixed = 0
    neutralise(block, tile, tile.y)
    if tile.two_sided:
        if data.trials.data != NULL:
            neutralise(block, tile, tile.failures)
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


cdef void measure_column(const Block* block, int64_t j, const double* column,
                         Summary* summary) noexcept nogil:
    cdef int64_t i = 0
    cdef double low = 0, high = summary.reach[j]
    if not simd.extent(padded(block.count), column, &low, &high):
        while isfinite(column[i]):
            i += 1
        note_fault(summary, FAULT_DESIGN, data_row(block, i))
    summary.reach[j] = max(high, -low)


cdef inline void fetch_run(const Data* data, int64_t row) noexcept nogil:
    """A sample of column-major data is too scattered for the processor to foresee."""
    cdef int64_t j, line
    for j in range(data.columns if row + RUN < data.rows else 0):
        for line in range(3):
            simd.prefetch(data.x + (row + line * (RUN // 2)) * data.row_stride + j * data.column_stride)


cdef void load_dense(const Data* data, const double* centre, const double* scale, Block* block,
                     const Tile* tile, double* out, int64_t spacing, Summary* measured) noexcept nogil:
    cdef int64_t i = 0, j, count, lead = data.intercept
    cdef uint64_t checksum = block.first + 1
    cdef double value
    cdef double* column
    while i < block.count and data.columns:
        count = run_length(block, i)
        if block.stride > 1 and 0 < data.row_stride <= 8:
            fetch_run(data, data_row(block, i + RUN))
        simd.pack(count, data.columns, data.x + data_row(block, i) * data.row_stride, data.kind,
                  data.row_stride, data.column_stride, centre + lead, scale + lead, out + i, spacing)
        i += count
    if measured == NULL and block.live == tile.size:
        return
    for j in range(data.columns):
        column = out + j * spacing
        zero_padding(column, block.count)
        if measured != NULL:
            checksum = simd.checksum(tile.size, column, checksum)
        if block.live < block.count:
            for i in range(tile.size):
                value = column[i]
                column[i] = value if tile.weight[i] != 0 else 0
        if measured != NULL:
            measure_column(block, j + lead, column, measured)
    if measured != NULL:
        measured.checksum += checksum


cdef inline void look_ahead(const Data* data, Block* block) noexcept nogil:
    """Have the next block fetched while this one is worked on: its rows, its runs, or its columns."""
    cdef Lookahead* ahead = &block.ahead
    cdef int64_t first = data_row(block, block.count), rows = block.count
    ahead[0] = Lookahead(NULL, NULL, 0, 0, 0)
    if data.columns == 0 or data_row(block, 2 * block.count) > data.rows:
        return
    if 0 < data.column_stride < data.row_stride <= 2 * data.columns * data.column_stride:
        if block.stride > 1:
            rows = RUN
            ahead.stride = RUN * block.stride * data.row_stride
            ahead.remaining = block.count // RUN - 1
    elif 0 < data.row_stride <= 8 and block.stride == 1:
        ahead.stride = data.column_stride
        ahead.remaining = data.columns - 1
    else:
        return
    ahead.length = rows * data.row_stride
    ahead.next = data.x + first * data.row_stride
    ahead.end = ahead.next + ahead.length


cdef void load_columns(const Data* data, const double* centre, const double* scale, Block* block,
                       Scratch* scratch, Summary* summary, bint measure, bint dense) noexcept nogil:
    """Point scratch.columns at the block's columns, or leave it sparse if it may be."""
    cdef int64_t j, lead = data.intercept
    cdef Summary* measured = summary if measure else NULL
    block.sparse = False
    block.ahead = Lookahead(NULL, NULL, 0, 0, 0)
    if lead:
        scratch.columns[0] = scratch.ones
        if measure:
            summary.reach[0] = 1
    if data.packed != NULL:
        for j in range(data.columns):
            scratch.columns[lead + j] = data.packed[j] + block.first
            if measure and data.reach != NULL:
                summary.reach[lead + j] = data.reach[j]
            elif measure:
                measure_column(block, lead + j, scratch.columns[lead + j], summary)
        return
    for j in range(data.columns):
        scratch.columns[lead + j] = scratch.block + j * SPACING
    if data.starts != NULL:
        block.sparse = load_sparse(data, centre, scale, block, scratch, summary, measure) and not dense
        if not block.sparse:
            densify(data, centre, scale, block, scratch, measured)
        return
    load_dense(data, centre, scale, block, scratch.tile, scratch.block, SPACING, measured)
    look_ahead(data, block)


cdef void pack_all(const Data* data, Scratch* scratch, Summary* summary, double* out,
                   int64_t spacing) noexcept nogil:
    """Centre, scale and measure a whole dense design once, for a fit small enough to stay in cache."""
    cdef Block block
    block.first = 0
    block.stride = 1
    scratch.tile.two_sided = False
    while block.first < data.rows:
        block.count = block.live = min(<int64_t>TILE, data.rows - block.first)
        scratch.tile.size = padded(block.count)
        if data.weights.data != NULL or data.trials.data != NULL:
            load_vectors(data, &block, scratch.tile)
            apply_trials(data, &block, scratch.tile)
        load_dense(data, summary.centre, summary.scale, &block, scratch.tile, out + block.first, spacing,
                   summary)
        block.first += TILE
    if data.intercept:
        summary.reach[0] = 1
    summary.measured = True
