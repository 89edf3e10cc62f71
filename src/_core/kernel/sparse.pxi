# A design in compressed sparse rows.
from libc.math cimport fabs, fmax, isfinite
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline double sparse_value(const Design* design, int64_t i) noexcept nogil:
    if design.kind == KIND_FLOAT64:
        return (<const double*>design.values)[i]
    return (<const float*>design.values)[i]


cdef inline bint sparse_row(const Design* design, int64_t row, int64_t* first, int64_t* last) noexcept nogil:
    first[0] = sparse_index(design, design.starts, row)
    last[0] = sparse_index(design, design.starts, row + 1)
    return 0 <= first[0] <= last[0] <= design.stored


cdef bint load_entries(const Design* shared, const double* centre, const double* scale, Span* span,
                       Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    """Copy the rows' entries, scaled. Returns whether they hold every centred column in full."""
    cdef Design copy = shared[0]  # a local copy cannot be changed by the stores below
    cdef const Design* design = &copy
    cdef int64_t i, j, entry, first, last, previous, used = 0, centred = 0, lead = design.intercept
    cdef uint64_t word, checksum = span.first + 1
    cdef double value
    cdef double* values = scratch.entry_values
    cdef int* indices = scratch.entry_columns
    cdef bint live
    for i in range(span.count):
        span.starts[i] = used
        live = span.live == span.count or scratch.tile.weight[i] != 0
        if (not sparse_row(design, data_row(span, i), &first, &last)
                or used + lead + last - first > scratch.entry_room):
            note_fault(summary, FAULT_INDEX, data_row(span, i))
            continue
        if lead and live:
            indices[used] = 0
            values[used] = 1
            used += 1
        previous = lead - 1
        for entry in range(first, last):
            j = sparse_index(design, design.indices, entry)
            if not previous - lead < j < design.columns:
                note_fault(summary, FAULT_INDEX, data_row(span, i))
                break
            j += lead
            previous = j
            value = (sparse_value(design, entry) - centre[j]) * scale[j]
            if measure:
                memcpy(&word, &value, sizeof(double))
                checksum = (checksum + (word ^ (word >> 31)) + (<uint64_t>(j * TILE + i) << 12)) * 0x5851f42d
                if live and not fabs(value) <= summary.reach[j]:
                    summary.reach[j] = fabs(value)
                    if not isfinite(value):
                        note_fault(summary, FAULT_DESIGN, data_row(span, i))
            if live:
                centred += centre[j] != 0
                indices[used] = <int>j
                values[used] = value
                used += 1
    for i in range(span.count, padded(span.count) + 1):
        span.starts[i] = used
    if measure:
        summary.checksum += checksum
    for j in range(span.width):
        centred -= span.live * (centre[j] != 0)
    return centred == 0


cdef void spread_entries(const Design* design, const double* centre, const double* scale, Span* span,
                         Scratch* scratch, Summary* measured) noexcept nogil:
    """Turn the loaded entries into whole columns."""
    cdef int64_t i, j, entry, lead = design.intercept
    cdef double* columns = scratch.packed
    span.as_entries = False
    for j in range(lead, span.width):
        scratch.columns[j] = columns + (j - lead) * SPACING
        fill(columns + (j - lead) * SPACING, 0, scratch.tile.size, -centre[j] * scale[j])
        if measured != NULL:
            measured.reach[j] = fmax(measured.reach[j], fabs(centre[j] * scale[j]))
    for i in range(span.count):
        for entry in range(span.starts[i], span.starts[i + 1]):
            if scratch.entry_columns[entry] >= lead:
                columns[(scratch.entry_columns[entry] - lead) * SPACING + i] = scratch.entry_values[entry]


cdef void load_sparse(const Design* design, const double* centre, const double* scale, Span* span,
                      Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    span.as_entries = load_entries(design, centre, scale, span, scratch, summary, measure)
    if span.stays_sparse:
        span.as_entries = True
    elif span.needs_columns or not span.as_entries:
        spread_entries(design, centre, scale, span, scratch, summary if measure else NULL)


cdef void read_sparse_row(const Design* design, int64_t row, double* out) noexcept nogil:
    cdef int64_t entry, first, last, j
    fill(out, 0, design.columns, 0)
    if sparse_row(design, row, &first, &last):
        for entry in range(first, last):
            j = sparse_index(design, design.indices, entry)
            if 0 <= j < design.columns:
                out[j] = sparse_value(design, entry)


cdef int64_t sparse_rows_in_place(const Design* design) noexcept nogil:
    return TILE


cdef void sparse_product_in_place(bint transposed, const Design* design, Span* span, const Scratch* scratch,
                                  const double* by, double* out) noexcept nogil:
    simd.sparse_product(transposed, span.count, design.columns, design.stored,
                        design.starts + span.first * (8 if design.wide_indices else 4), design.indices,
                        design.wide_indices, design.values, design.kind, by, out)
