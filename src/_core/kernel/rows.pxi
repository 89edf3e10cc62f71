# Strided, typed or sparse rows into a tile, and the products with it that depend on its form.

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


cdef void load_dense(const Data* data, const double* centre, const double* scale, Block* block,
                     const Tile* tile, double* out, int64_t spacing, Summary* measured) noexcept nogil:
    cdef int64_t i = 0, j, count, lead = data.intercept
    cdef uint64_t checksum = block.first + 1
    cdef double value
    cdef double* column
    while i < block.count and data.columns:
        count = run_length(block, i)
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


cdef inline int64_t sparse_index(const Data* data, const char* array, int64_t i) noexcept nogil:
    return (<const int64_t*>array)[i] if data.wide_indices else (<const int32_t*>array)[i]


cdef inline double sparse_value(const Data* data, int64_t i) noexcept nogil:
    return (<const double*>data.x)[i] if data.kind == KIND_FLOAT64 else (<const float*>data.x)[i]


cdef inline bint sparse_row(const Data* data, int64_t row, int64_t* first, int64_t* last) noexcept nogil:
    first[0] = sparse_index(data, data.starts, row)
    last[0] = sparse_index(data, data.starts, row + 1)
    return 0 <= first[0] <= last[0] <= data.stored


cdef bint load_sparse(const Data* shared, const double* centre, const double* scale, Block* block,
                      Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    """Copy the rows' entries, scaled. Returns whether they hold every centred column in full."""
    cdef Data copy = shared[0]  # a local copy cannot be changed by the stores below
    cdef const Data* data = &copy
    cdef int64_t i, j, entry, first, last, previous, used = 0, centred = 0, lead = data.intercept
    cdef uint64_t word, checksum = block.first + 1
    cdef double value
    cdef double* values = scratch.weighted
    cdef int* indices = scratch.indices
    cdef bint live
    for i in range(block.count):
        block.starts[i] = used
        live = block.live == block.count or scratch.tile.weight[i] != 0
        if not sparse_row(data, block.first + i, &first, &last):
            note_fault(summary, FAULT_INDEX, block.first + i)
            continue
        if lead and live:
            indices[used] = 0
            values[used] = 1
            used += 1
        previous = lead - 1
        for entry in range(first, last):
            j = sparse_index(data, data.indices, entry)
            if not previous - lead < j < data.columns:
                note_fault(summary, FAULT_INDEX, block.first + i)
                break
            j += lead
            previous = j
            value = (sparse_value(data, entry) - centre[j]) * scale[j]
            if measure:
                memcpy(&word, &value, sizeof(double))
                checksum = (checksum + (word ^ (word >> 31)) + (<uint64_t>(j * TILE + i) << 12)) * 0x5851f42d
                if live and not fabs(value) <= summary.reach[j]:
                    summary.reach[j] = fabs(value)
                    if not isfinite(value):
                        note_fault(summary, FAULT_DESIGN, block.first + i)
            if live:
                centred += centre[j] != 0
                indices[used] = <int>j
                values[used] = value
                used += 1
    for i in range(block.count, padded(block.count) + 1):
        block.starts[i] = used
    if measure:
        summary.checksum += checksum
    for j in range(block.width):
        centred -= block.live * (centre[j] != 0)
    return centred == 0


cdef void densify(const Data* data, const double* centre, const double* scale, Block* block, Scratch* scratch,
                  Summary* measured) noexcept nogil:
    cdef int64_t i, j, entry, lead = data.intercept
    for j in range(lead, block.width):
        fill(scratch.block + (j - lead) * SPACING, 0, scratch.tile.size, -centre[j] * scale[j])
        if measured != NULL:
            measured.reach[j] = fmax(measured.reach[j], fabs(centre[j] * scale[j]))
    for i in range(block.count):
        for entry in range(block.starts[i], block.starts[i + 1]):
            if scratch.indices[entry] >= lead:
                scratch.block[(scratch.indices[entry] - lead) * SPACING + i] = scratch.weighted[entry]


cdef inline void look_ahead(const Data* data, Block* block) noexcept nogil:
    """Have the next block of row-major data fetched while this one is worked on."""
    cdef int64_t after = block.first + block.count
    block.ahead.next = block.ahead.end = NULL
    if block.stride == 1 and data.columns and 0 < data.column_stride < data.row_stride <= (
            2 * data.columns * data.column_stride):
        block.ahead.next = data.x + after * data.row_stride
        block.ahead.end = data.x + min(after + block.count, data.rows) * data.row_stride


cdef void load_columns(const Data* data, const double* centre, const double* scale, Block* block,
                       Scratch* scratch, Summary* summary, bint measure, bint dense) noexcept nogil:
    """Point scratch.columns at the block's columns, or leave it sparse if it may be."""
    cdef int64_t j, lead = data.intercept
    cdef Summary* measured = summary if measure else NULL
    block.sparse = False
    block.ahead.next = block.ahead.end = NULL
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


cdef void multiply(Block* block, const Scratch* scratch, int64_t width, const double* coef,
                   const double* start, double* out) noexcept nogil:
    """out = start + X coef, where coef is zero past `width`."""
    cdef int64_t i, entry
    cdef double total
    if not block.sparse:
        simd.predictor(scratch.tile.size, width, scratch.columns, coef, start, out, &block.ahead)
        return
    for i in range(scratch.tile.size):
        total = start[i] if start != NULL else 0
        for entry in range(block.starts[i], block.starts[i + 1]):
            total += scratch.weighted[entry] * coef[scratch.indices[entry]]
        out[i] = total


cdef void add_score(Block* block, const Scratch* scratch, const double* values, double* out) noexcept nogil:
    cdef int64_t i, entry
    cdef double value
    if not block.sparse:
        simd.transposed_product(scratch.tile.size, block.width, scratch.columns, values, out, &block.ahead)
        return
    for i in range(block.count):
        value = values[i]
        for entry in range(block.starts[i], block.starts[i + 1]):
            out[scratch.indices[entry]] += scratch.weighted[entry] * value


cdef void add_gram(Block* block, const Scratch* scratch, const double* weights, const double* score,
                   Summary* summary) noexcept nogil:
    """Adds the score too."""
    cdef double* out = summary.matrix
    cdef int64_t i, entry, other, lead = block.width + 1
    cdef double weighted
    cdef double* line
    cdef const double* values = scratch.weighted
    cdef const int* indices = scratch.indices
    if not block.sparse:
        simd.gram(scratch.tile.size, block.width, scratch.columns, weights, score, summary.score, out, lead,
                  scratch.weighted, SPACING, &block.ahead)
        return
    add_score(block, scratch, score, summary.score)
    for i in range(block.count):
        for entry in range(block.starts[i], block.starts[i + 1]):
            weighted = weights[i] * values[entry]
            line = out + indices[entry] * lead
            for other in range(block.starts[i], entry + 1):
                line[indices[other]] += weighted * values[other]


cdef void add_triangle(const Block* block, const Scratch* scratch, const double* weights, const double* score,
                       double* out) noexcept nogil:
    """Fold the weighted rows, with the working response appended, into the triangle."""
    cdef int64_t i, j, n = scratch.tile.size
    cdef double* root = scratch.weighted + block.width * SPACING
    cdef double* column
    cdef const double* source
    cdef double weight, floor
    for i in range(n):
        # A row so far out that its information underflows may still pull on the fit.
        weight = weights[i]
        floor = 1e-200 * fabs(score[i])
        root[i] = sqrt(weight if weight > floor else floor)
    for j in range(block.width):
        column = scratch.weighted + j * SPACING
        source = scratch.columns[j]
        for i in range(n):
            column[i] = source[i] * root[i]
    for i in range(n):
        weight = score[i] / root[i]
        root[i] = weight if root[i] > 0 else 0
    stack_rows(block.width + 1, out, n, scratch.weighted, SPACING, False, scratch.lapack)


cdef void eta_variances(Block* block, const Scratch* scratch, const double* root, double* spare,
                        double* out) noexcept nogil:
    """Each row's |root x|^2."""
    cdef int64_t i, r, used
    fill(out, 0, scratch.tile.size, 0)
    for r in range(block.width):
        used = block.width
        while used and root[r * block.width + used - 1] == 0:
            used -= 1
        if used:
            multiply(block, scratch, used, root + r * block.width, NULL, spare)
            for i in range(scratch.tile.size):
                out[i] += spare[i] * spare[i]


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
