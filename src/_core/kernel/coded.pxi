# A design of column groups: factors as codes, with numbers beside them or multiplying them.
#
# A tile is loaded a group at a time. A group of numbers alone becomes a whole column, as in a dense design.
# A coded group becomes a column's number and a value for each row. The products in coded_products.pxi work on
# that. For a pass that cannot, it is turned into entries or columns, as compressed rows are.
from libc.math cimport fabs, isfinite
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t


cdef inline uint32_t code_at(const Design* design, const ColumnGroup* group, int64_t row) noexcept nogil:
    """A negative code comes out larger than any count."""
    row += design.first_row
    if group.codes == NULL:
        return 1
    if group.kind == KIND_UINT8:
        return (<const uint8_t*>group.codes)[row]
    if group.kind == KIND_INT16:
        return (<const int16_t*>group.codes)[row]
    return (<const int32_t*>group.codes)[row]


cdef void list_upcoming(const Design* design, Span* span, const Scratch* scratch) noexcept nogil:
    """The next tile's numbers, for the products to fetch as they work."""
    cdef int64_t index, row = span.first + span.count
    span.upcoming_count = 0
    if span.stride > 1 or row + TILE > design.rows:
        return
    for index in range(design.group_count):
        if design.groups[index].numbers != NULL:
            scratch.upcoming[span.upcoming_count] = design.groups[index].numbers + design.first_row + row
            span.upcoming_count += 1


cdef inline void fetch_next_run(const Design* design, const Span* span, int64_t i, const char* values,
                                int64_t size) noexcept nogil:
    """The processor foresees neither a sample's runs nor so many short stretches, taken in turns."""
    cdef int64_t line, row = data_row(span, span.count + i), count = run_length(span, i)
    if row + count <= design.rows:
        for line in range((count * size + CACHE_LINE - 1) // CACHE_LINE):
            prefetch(values + (design.first_row + row) * size + line * CACHE_LINE)


cdef void load_numbers(const Design* design, const ColumnGroup* group, double centre, double scale,
                       const Span* span, double* out) noexcept nogil:
    cdef int64_t i = 0, count
    while i < span.count:
        count = run_length(span, i)
        simd.pack_column(count, <const char*>(group.numbers + design.first_row + data_row(span, i)),
                         KIND_FLOAT64, sizeof(double), centre, scale, out + i)
        if span.stride > 1:
            fetch_next_run(design, span, i, <const char*>group.numbers, sizeof(double))
        i += count


cdef void load_codes(const Design* design, const ColumnGroup* group, const Span* span, int* columns,
                     double* values, Summary* summary) noexcept nogil:
    """With 1 as each value, or 0 in a row that has no column. So has a row whose code is refused."""
    cdef int64_t i = 0, count, size = code_size(group.kind), first = design.intercept + group.first
    cdef uint32_t largest = 0
    while i < span.count:
        count = run_length(span, i)
        largest = max(largest, simd.decode(count, group.codes + (design.first_row + data_row(span, i)) * size,
                                           group.kind, <uint32_t>first, columns + i, values + i))
        fetch_next_run(design, span, i, group.codes, size)
        i += count
    for i in range(span.count, TILE):
        columns[i] = <int>first
    if largest > group.count:
        for i in range(span.count):
            if code_at(design, group, data_row(span, i)) > group.count:
                note_fault(summary, FAULT_INDEX, data_row(span, i))
                columns[i] = <int>first
                values[i] = 0


cdef bint load_coded_group(const Design* design, const ColumnGroup* group, const double* centre,
                           const double* scale, const Span* span, int* columns, double* values,
                           double* spare, Summary* summary) noexcept nogil:
    """Returns whether one of its columns is centred, and so is not 0 in the other levels' rows."""
    cdef int64_t i, first = design.intercept + group.first
    cdef bint is_centred = not simd.all_are(group.count, centre + first, 0)
    load_codes(design, group, span, columns, values, summary)
    if group.numbers != NULL:
        load_numbers(design, group, 0, 1, span, spare)
    elif is_centred:
        fill(spare, 0, span.count, 1)
    if is_centred:
        for i in range(span.count):
            values[i] *= spare[i] - centre[columns[i]]
    elif group.numbers != NULL:
        for i in range(span.count):
            values[i] *= spare[i]
    if not simd.all_are(group.count, scale + first, 1):
        for i in range(span.count):
            values[i] *= scale[columns[i]]
    return is_centred


cdef void settle_values(const Span* span, const Tile* tile, double* values,
                        uint64_t* checksum) noexcept nogil:
    """Take their checksum, if there is one, and then clear the rows without weight."""
    cdef int64_t i
    cdef double value
    zero_padding(values, span.count)
    if checksum != NULL:
        checksum[0] = simd.checksum(tile.size, values, checksum[0])
    if span.live < span.count:
        for i in range(tile.size):
            value = values[i]
            values[i] = value if tile.weight[i] != 0 else 0


cdef inline bint is_measured(const ColumnGroup* group, const double* centre, const double* scale,
                             const double* reach) noexcept nogil:
    """Whether they are plain dummies, all of which have been seen."""
    return (group.numbers == NULL and group.count <= TILE and simd.all_are(group.count, reach, 1)
            and simd.all_are(group.count, scale, 1) and simd.all_are(group.count, centre, 0))


cdef void measure_levels(const Span* span, const int* columns, const double* values,
                         Summary* summary) noexcept nogil:
    cdef double* reach = summary.reach
    cdef int64_t i
    for i in range(span.count):
        if not fabs(values[i]) <= reach[columns[i]]:
            reach[columns[i]] = fabs(values[i])
            if not isfinite(values[i]):
                note_fault(summary, FAULT_DESIGN, data_row(span, i))


cdef bint load_groups(const Design* design, const double* centre, const double* scale, Span* span,
                      Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    """Returns whether the groups hold every centred column in full."""
    cdef const ColumnGroup* group
    cdef int64_t index, j, whole = design.intercept, coded = 0
    cdef uint64_t checksum = span.first + 1
    cdef bint any_centred = False
    cdef double* values
    cdef int* columns
    scratch.whole_places[0] = 0
    for index in range(design.group_count):
        group = design.groups + index
        j = design.intercept + group.first
        if group.codes == NULL:
            values = scratch.packed + (whole - design.intercept) * SPACING
            load_numbers(design, group, centre[j], scale[j], span, values)
            settle_values(span, scratch.tile, values, &checksum if measure else NULL)
            if measure:
                measure_column(span, j, values, summary)
            scratch.columns[whole] = values
            scratch.whole_places[whole] = j
            whole += 1
        else:
            # These follow the whole columns.
            values = scratch.packed + (design.group_count - design.coded_groups + coded) * SPACING
            scratch.coded_values[coded] = values
            columns = scratch.coded_columns + coded * SPACING
            any_centred |= load_coded_group(design, group, centre, scale, span, columns, values,
                                            scratch.multipliers, summary)
            settle_values(span, scratch.tile, values, &checksum if measure else NULL)
            if measure:
                checksum = simd.checksum(TILE * sizeof(int) // sizeof(uint64_t), columns, checksum)
                if not is_measured(group, centre + j, scale + j, summary.reach + j):
                    measure_levels(span, columns, values, summary)
            coded += 1
    if measure:
        summary.checksum += checksum
    span.whole_columns = whole
    span.coded_groups = coded
    list_upcoming(design, span, scratch)
    return not any_centred


cdef void groups_to_entries(const Design* design, Span* span, Scratch* scratch) noexcept nogil:
    """Turn the loaded groups into entries."""
    cdef const ColumnGroup* group
    cdef int64_t i, index, whole, coded, used = 0
    cdef double value
    for i in range(span.count):
        span.starts[i] = used
        if span.live < span.count and scratch.tile.weight[i] == 0:
            continue
        if design.intercept:
            scratch.entry_columns[used] = 0
            scratch.entry_values[used] = 1
            used += 1
        whole = design.intercept
        coded = 0
        for index in range(design.group_count):
            group = design.groups + index
            if group.codes == NULL:
                scratch.entry_columns[used] = <int>scratch.whole_places[whole]
                scratch.entry_values[used] = scratch.columns[whole][i]
                used += 1
                whole += 1
            else:
                value = scratch.coded_values[coded][i]
                scratch.entry_columns[used] = scratch.coded_columns[coded * SPACING + i]
                scratch.entry_values[used] = value
                # Centring can make 0 of a value, which is still not the 0 of a row without the level.
                used += value != 0 or code_at(design, group, data_row(span, i)) != 0
                coded += 1
    for i in range(span.count, padded(span.count) + 1):
        span.starts[i] = used


cdef void load_coded(const Design* design, const double* centre, const double* scale, Span* span,
                     Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    cdef bint is_complete = load_groups(design, centre, scale, span, scratch, summary, measure)
    if is_complete and span.as_groups:
        return
    span.as_groups = False
    span.as_entries = True
    groups_to_entries(design, span, scratch)
    if (span.needs_columns or not is_complete) and not span.stays_sparse:
        spread_entries(design, centre, scale, span, scratch, summary if measure else NULL)


cdef void read_coded_row(const Design* design, int64_t row, double* out) noexcept nogil:
    cdef const ColumnGroup* group
    cdef int64_t index
    cdef uint32_t code
    fill(out, 0, design.columns, 0)
    for index in range(design.group_count):
        group = design.groups + index
        code = code_at(design, group, row)
        if 0 < code <= group.count:
            out[group.first + code - 1] = group.numbers[design.first_row + row] if group.numbers else 1
