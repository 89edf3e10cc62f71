# Compressed sparse rows into a tile.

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
        if not sparse_row(data, data_row(block, i), &first, &last):
            note_fault(summary, FAULT_INDEX, data_row(block, i))
            continue
        if lead and live:
            indices[used] = 0
            values[used] = 1
            used += 1
        previous = lead - 1
        for entry in range(first, last):
            j = sparse_index(data, data.indices, entry)
            if not previous - lead < j < data.columns:
                note_fault(summary, FAULT_INDEX, data_row(block, i))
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
                        note_fault(summary, FAULT_DESIGN, data_row(block, i))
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


cdef inline void sparse_direct_product(bint transposed, const Data* data, const Block* block,
                                       const double* by, double* out) noexcept nogil:
    simd.sparse_product(transposed, block.count, data.columns, data.stored,
                        data.starts + block.first * (8 if data.wide_indices else 4), data.indices,
                        data.wide_indices, data.x, data.kind, by, out)
