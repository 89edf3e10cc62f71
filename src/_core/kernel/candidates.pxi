# Read a scan's candidate, however it is stored: its usual value, and the rows that have another or none.
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport llabs
from libc.string cimport memcpy

from glmcore._core.simd cimport Tally


cdef inline bint is_missing(double value, double missing) noexcept nogil:
    return isnan(value) | (value == missing)


cdef inline void count_carrier(double value, double base, Tally* tally) noexcept nogil:
    tally.sum += value - base
    tally.lowest = min(tally.lowest, value)
    tally.highest = max(tally.highest, value)


cdef inline void count_usual(const Candidates* candidates, double base, Tally* tally) noexcept nogil:
    """Once all the other rows are counted."""
    if tally.carriers + tally.absent < candidates.live_rows:
        count_carrier(base, base, tally)


cdef void settle_tally(const Candidates* candidates, const Tally* tally, Candidate* candidate) noexcept nogil:
    cdef int64_t present = candidates.live_rows - tally.absent, room = list_room(candidates.values.columns)
    candidate.carriers = tally.carriers
    candidate.absent = tally.absent
    candidate.lists_carriers = tally.carriers <= room
    candidate.lists_absent = tally.absent <= room
    candidate.reach = 0
    candidate.mean = candidate.lowest = NAN
    if present:
        candidate.reach = max(tally.highest - candidate.base, candidate.base - tally.lowest)
        candidate.lowest = tally.lowest
        # Whole numbers are rounded only once.
        candidate.mean = (candidate.base * present + tally.sum) / present
    candidate.is_complete = tally.absent == 0 and isfinite(candidate.reach) and (
        candidates.live_rows == candidates.values.columns
        or candidates.values.kind not in (KIND_FLOAT64, KIND_FLOAT32))
    candidate.has_every_row = candidate.is_complete and present == candidates.values.columns


# ---- Dense

cdef void place_values(const Candidates* candidates, Reader* reader, Candidate* candidate) noexcept nogil:
    """Point at its values, or at a contiguous copy."""
    cdef const Design* block = &candidates.values
    cdef int64_t size = simd.kind_size(block.kind), index = candidate.index, together = 1
    cdef int64_t spacing = panel_spacing(block.columns * size)
    candidate.stored = Vector(block.values + index * block.row_stride, size, block.kind)
    candidate.is_held = block.column_stride == size
    if candidate.is_held:
        return
    if reader.opened != candidates.opened or not reader.first <= index < reader.first + reader.count:
        if llabs(block.row_stride) < min(llabs(block.column_stride), <int64_t>CACHE_LINE):
            together = PANEL_BYTES // size
        reader.opened = candidates.opened
        reader.first = index - index % together
        reader.count = min(together, block.rows - reader.first)
        simd.gather_candidates(
            size, block.columns, reader.count, block.values + reader.first * block.row_stride,
            block.row_stride, block.column_stride, reader.panel, spacing)
    candidate.stored.data = reader.panel + (index - reader.first) * spacing


cdef double choose_base(const Candidates* candidates, const Vector* stored) noexcept nogil:
    """As for any column, a median of a few spread rows, so that an outlier cannot cost the others their
    digits. A row that is not in the fit gives way to the next that is."""
    cdef double sample[FRAME_ROWS]
    cdef int64_t rows[FRAME_ROWS]
    cdef int64_t i, tried, count = candidates.values.columns
    cdef double base
    if candidates.live_rows == 0:
        return 0
    for i in range(FRAME_ROWS):
        rows[i] = frame_row(count, i)
    simd.pick_values(FRAME_ROWS, rows, stored.data, stored.kind, sample)
    for i in range(FRAME_ROWS):
        tried = 0
        while not candidates.live[rows[i]] or is_missing(sample[i], candidates.missing):
            tried += 1
            if tried == count:
                return 0
            rows[i] = rows[i] + 1 if rows[i] + 1 < count else 0
            simd.pick_values(1, rows + i, stored.data, stored.kind, sample + i)
    base = median_of_medians(sample, 1)
    return base if isfinite(base) else 0


cdef void list_unusual(const Candidates* candidates, const uint64_t* marks, int64_t count,
                       Candidate* candidate) noexcept nogil:
    """The marked rows, which fit in a list, are all that do not hold the base."""
    cdef int64_t* rows = candidate.carrier_rows
    cdef int64_t* absent_rows = candidate.absent_rows
    cdef double* values = candidate.carrier_values
    cdef double value, base = candidate.base, missing = candidates.missing
    cdef Tally tally = Tally(0, 0, 0, INFINITY, -INFINITY)
    cdef int64_t i
    cdef bint absent
    if count:
        simd.list_marks(candidates.values.columns, marks, rows)
        simd.pick_values(count, rows, candidate.stored.data, candidate.stored.kind, values)
    # Which are missing cannot be predicted, so each goes to both lists and is kept by one.
    for i in range(count):
        absent = is_missing(values[i], missing)
        rows[tally.carriers] = absent_rows[i - tally.carriers] = rows[i]
        values[tally.carriers] = values[i]
        tally.carriers += not absent
    tally.absent = count - tally.carriers
    for i in range(tally.carriers):
        value = values[i]
        values[i] = value - base
        count_carrier(value, base, &tally)
    count_usual(candidates, base, &tally)
    settle_tally(candidates, &tally, candidate)


cdef void list_stored(const Candidates* candidates, Reader* reader, Candidate* candidate) noexcept nogil:
    cdef const Vector* stored = &candidate.stored
    cdef int64_t i, unusual, rows = candidates.values.columns
    cdef Tally tally
    if candidate.base != candidates.missing:
        unusual = simd.mark_unusual(rows, stored.data, stored.kind, candidate.base, candidates.live,
                                    list_room(rows), reader.carrier_marks)
        if unusual <= list_room(rows):
            list_unusual(candidates, reader.carrier_marks, unusual, candidate)
            return
    simd.tally(rows, stored.data, stored.kind, candidate.base, candidates.missing, candidates.live,
               candidates.weights, reader.carrier_marks, reader.absent_marks, &tally)
    settle_tally(candidates, &tally, candidate)
    if candidate.lists_absent and candidate.absent:
        simd.list_marks(rows, reader.absent_marks, candidate.absent_rows)
    if candidate.lists_carriers and candidate.carriers:
        simd.list_marks(rows, reader.carrier_marks, candidate.carrier_rows)
        simd.pick_values(candidate.carriers, candidate.carrier_rows, stored.data, stored.kind,
                         candidate.carrier_values)
        for i in range(candidate.carriers):
            candidate.carrier_values[i] -= candidate.base


# ---- Sparse

cdef bint list_entries(const Candidates* candidates, Candidate* candidate) noexcept nogil:
    """False if its indices do not ascend within the rows."""
    cdef Design copy = candidates.values  # a local copy cannot be changed by the stores below
    cdef const Design* block = &copy
    cdef int64_t entry, first, last, row, previous = -1, room = list_room(block.columns)
    cdef bint all_live = candidates.live_rows == block.columns
    cdef double value, missing = candidates.missing
    cdef Tally tally = Tally(0, 0, 0, INFINITY, -INFINITY)
    if not sparse_row(block, candidate.index, &first, &last):
        return False
    for entry in range(first, last):
        row = sparse_index(block, block.indices, entry)
        if not previous < row < block.columns:
            return False
        previous = row
        value = sparse_value(block, entry)
        if value == 0 or not (all_live or candidates.live[row]):
            continue
        if is_missing(value, missing):
            if tally.absent < room:
                candidate.absent_rows[tally.absent] = row
            tally.absent += 1
            continue
        if tally.carriers < room:
            candidate.carrier_rows[tally.carriers] = row
            candidate.carrier_values[tally.carriers] = value
        tally.carriers += 1
        count_carrier(value, 0, &tally)
    count_usual(candidates, 0, &tally)
    settle_tally(candidates, &tally, candidate)
    return True


cdef bint is_mostly_stored(const Design* block, int64_t index) noexcept nogil:
    cdef int64_t first, last
    return sparse_row(block, index, &first, &last) and 2 * (last - first) > block.columns


cdef bint spread_candidate(const Candidates* candidates, Candidate* candidate) noexcept nogil:
    """Hold it. False if its indices do not ascend within the rows."""
    cdef Design copy = candidates.values  # a local copy cannot be changed by the stores below
    cdef const Design* block = &copy
    cdef int64_t entry, first, last, row, previous = -1
    cdef double* values = candidate.own
    candidate.stored = doubles_vector(values)
    candidate.is_held = True
    fill(values, 0, block.columns, 0)
    if not sparse_row(block, candidate.index, &first, &last):
        return False
    for entry in range(first, last):
        row = sparse_index(block, block.indices, entry)
        if not previous < row < block.columns:
            return False
        previous = row
        values[row] = sparse_value(block, entry)
    return True


cdef void hold_candidate(const Candidates* candidates, Candidate* candidate) noexcept nogil:
    if candidate.is_held:
        return
    if candidate.stored.data == NULL:
        spread_candidate(candidates, candidate)
    else:
        memcpy(candidate.own, candidate.stored.data, candidates.values.columns * candidate.stored.stride)
        candidate.stored.data = <const char*>candidate.own
    candidate.is_held = True


cdef void read_sparse_candidate(const Candidates* candidates, Reader* reader,
                                Candidate* candidate) noexcept nogil:
    """It is read as a dense one if the rows without an entry are missing, or may not be the usual ones."""
    cdef bint is_spread = candidates.missing == 0 or (
        candidates.is_centred and is_mostly_stored(&candidates.values, candidate.index))
    candidate.stored.data = NULL
    candidate.is_held = False
    if not is_spread and list_entries(candidates, candidate):
        return
    if not spread_candidate(candidates, candidate):
        # No fit accepts this.
        fill(candidate.own, 0, candidates.values.columns, INFINITY if candidates.missing < 0 else -INFINITY)
    elif candidates.is_centred:
        candidate.base = choose_base(candidates, &candidate.stored)
    list_stored(candidates, reader, candidate)


# ---- Either

cdef void list_candidate(const Candidates* candidates, Reader* reader, int64_t index,
                         Candidate* candidate) noexcept nogil:
    candidate.index = index
    candidate.missing = candidates.missing
    candidate.base = 0
    if skips_zeros(&candidates.values):
        read_sparse_candidate(candidates, reader, candidate)
        return
    place_values(candidates, reader, candidate)
    if candidates.is_centred:
        candidate.base = choose_base(candidates, &candidate.stored)
    list_stored(candidates, reader, candidate)


cdef void load_candidate(const Candidate* candidate, int64_t first, int64_t count, const double* weights,
                         double* values_out, double* weights_out) noexcept nogil:
    """Some rows of a held candidate, padded with zeros. A missing row has 0 in both outputs, and so does one
    without weight. `weights` is indexed by row."""
    cdef const Vector* stored = &candidate.stored
    cdef double value, weight, base = candidate.base, missing = candidate.missing
    cdef int64_t i
    cdef const char* source = stored.data + first * stored.stride
    if candidate.has_every_row:
        simd.pack_column(count, source, stored.kind, stored.stride, base, 1, values_out)
        memcpy(weights_out, weights + first, count * sizeof(double))
    else:
        simd.pack_column(count, source, stored.kind, stored.stride, 0, 1, values_out)
        for i in range(count):
            value = values_out[i]
            weight = weights[first + i]
            weight = 0 if (value != value) | (value == missing) else weight
            value -= base
            weights_out[i] = weight
            values_out[i] = value if weight != 0 else 0
    zero_padding(values_out, count)
    zero_padding(weights_out, count)
