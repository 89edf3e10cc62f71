# A dense design, with any type and strides, or as packed columns.
from libc.math cimport isfinite
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.simd cimport Lookahead


cdef enum:
    # Values of a row-major design that stay in the first cache between its two products.
    VALUES_IN_PLACE = 2048
    # A packed design with fewer stays in cache from one pass to the next.
    VALUES_IN_CACHE = 1 << 15


cdef void measure_column(const Span* span, int64_t j, const double* column,
                         Summary* summary) noexcept nogil:
    cdef int64_t i = 0
    cdef double low = 0, high = summary.reach[j]
    if not simd.extent(padded(span.count), column, &low, &high):
        while isfinite(column[i]):
            i += 1
        note_fault(summary, FAULT_DESIGN, data_row(span, i))
    summary.reach[j] = max(high, -low)


cdef inline void fetch_run(const Design* design, int64_t row) noexcept nogil:
    """A sample of column-major data is too scattered for the processor to foresee."""
    cdef int64_t j, line
    if row + RUN >= design.rows:
        return
    for j in range(design.columns):
        for line in range(3):
            prefetch(design.values + (row + line * (RUN // 2)) * design.row_stride
                     + j * design.column_stride)


cdef void pack_dense(const Design* design, const double* centre, const double* scale, Span* span,
                     const Tile* tile, double* out, int64_t spacing, Summary* measured) noexcept nogil:
    cdef int64_t i = 0, j, count, lead = design.intercept
    cdef uint64_t checksum = span.first + 1
    cdef double value, reach = 0
    cdef double* column
    while i < span.count and design.columns:
        count = run_length(span, i)
        if span.stride > 1 and 0 < design.row_stride <= 8:
            fetch_run(design, data_row(span, i + RUN))
        simd.pack(count, design.columns, design.values + data_row(span, i) * design.row_stride, design.kind,
                  design.row_stride, design.column_stride, centre + lead, scale + lead, out + i, spacing)
        i += count
    if measured == NULL and span.live == tile.size:
        return
    for j in range(design.columns):
        column = out + j * spacing
        zero_padding(column, span.count)
        if measured != NULL:
            reach = simd.measure(tile.size, column, &checksum)
        if span.live < span.count:
            for i in range(tile.size):
                value = column[i]
                column[i] = value if tile.weight[i] != 0 else 0
        if measured == NULL:
            continue
        if span.live == span.count and isfinite(reach):
            measured.reach[j + lead] = max(measured.reach[j + lead], reach)
        else:
            measure_column(span, j + lead, column, measured)
    if measured != NULL:
        measured.checksum += checksum


cdef inline void look_ahead(const Design* design, Span* span) noexcept nogil:
    """Have the next tile fetched while this one is worked on: its rows, its runs, or its columns."""
    cdef Lookahead* ahead = &span.ahead
    cdef int64_t first = data_row(span, span.count), rows = span.count
    ahead[0] = Lookahead(NULL, NULL, 0, 0, 0)
    if design.columns == 0 or data_row(span, 2 * span.count) > design.rows:
        return
    if 0 < design.column_stride < design.row_stride <= 2 * design.columns * design.column_stride:
        if span.stride > 1:
            rows = RUN
            ahead.stride = RUN * span.stride * design.row_stride
            ahead.remaining = span.count // RUN - 1
    elif 0 < design.row_stride <= 8 and span.stride == 1:
        ahead.stride = design.column_stride
        ahead.remaining = design.columns - 1
    else:
        return
    ahead.length = rows * design.row_stride
    ahead.next = design.values + first * design.row_stride
    ahead.end = ahead.next + ahead.length


cdef void load_dense(const Design* design, const double* centre, const double* scale, Span* span,
                     Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    cdef int64_t j
    for j in range(design.columns):
        scratch.columns[design.intercept + j] = scratch.packed + j * SPACING
    pack_dense(design, centre, scale, span, scratch.tile, scratch.packed, SPACING,
               summary if measure else NULL)
    look_ahead(design, span)


cdef void read_dense_row(const Design* design, int64_t row, double* out) noexcept nogil:
    simd.pack_column(design.columns, design.values + row * design.row_stride, design.kind,
                     design.column_stride, 0, 1, out)


cdef int64_t dense_rows_in_place(const Design* design) noexcept nogil:
    if design.row_stride <= 8:
        return TILE
    return min(<int64_t>TILE, padded(VALUES_IN_PLACE // design.columns + 1))


cdef void dense_product_in_place(bint transposed, const Design* design, Span* span, const Scratch* scratch,
                                 const double* by, double* out) noexcept nogil:
    if not transposed:
        look_ahead(design, span)
    simd.direct_product(transposed, span.count, design.columns,
                        design.values + span.first * design.row_stride, design.kind, design.row_stride,
                        design.column_stride, by, out, &span.ahead)


cdef void pack_all(const Data* data, Scratch* scratch, Summary* summary, double* out,
                   int64_t spacing) noexcept nogil:
    """Centre, scale and measure a whole dense design once, in the summary's frame."""
    cdef const Design* design = &data.design
    cdef Span span
    span.first = 0
    span.stride = 1
    scratch.tile.two_sided = False
    while span.first < design.rows:
        span.count = span.live = min(<int64_t>TILE, design.rows - span.first)
        scratch.tile.size = padded(span.count)
        if data.weights.data != NULL or data.trials.data != NULL:
            load_vectors(data, &span, scratch.tile)
            apply_trials(data, &span, scratch.tile)
        pack_dense(design, summary.centre, summary.scale, &span, scratch.tile, out + span.first, spacing,
                   summary)
        span.first += TILE
    if design.intercept:
        summary.reach[0] = 1
    summary.measured = True


cdef inline Lookahead next_packed_tile(const Design* design, int64_t first, int64_t count) noexcept nogil:
    """Packed columns are evenly spaced, but for a scan's last, which is not worth a second stretch."""
    cdef const char* start
    if (design.rows * design.columns < VALUES_IN_CACHE or design.columns < 3
            or first + 2 * count > design.rows):
        return Lookahead(NULL, NULL, 0, 0, 0)
    start = <const char*>(design.packed[0] + first + count)
    return Lookahead(start, start + count * sizeof(double), count * sizeof(double),
                     (design.packed[1] - design.packed[0]) * sizeof(double), design.columns - 1)


cdef void load_packed(const Design* design, const double* centre, const double* scale, Span* span,
                      Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    cdef int64_t j, lead = design.intercept
    span.ahead = next_packed_tile(design, span.first, span.count)
    for j in range(design.columns):
        scratch.columns[lead + j] = design.packed[j] + span.first
        if measure and design.reach != NULL:
            summary.reach[lead + j] = design.reach[j]
        elif measure:
            measure_column(span, lead + j, scratch.columns[lead + j], summary)


cdef void read_packed_row(const Design* design, int64_t row, double* out) noexcept nogil:
    cdef int64_t j
    for j in range(design.columns):
        out[j] = design.packed[j][row]
