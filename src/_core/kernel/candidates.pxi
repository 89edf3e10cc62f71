# Read a scan's candidate, however it is stored: its usual value, and the rows that have another or none.
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport int64_t
from libc.stdlib cimport llabs
from libc.string cimport memcpy

from glmcore._core.simd cimport Tally


cdef inline bint is_missing(double value, double missing) noexcept nogil:
    return isnan(value) | (value == missing)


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
        if llabs(block.row_stride) < min(llabs(block.column_stride), <int64_t>PANEL_BYTES):
            together = PANEL_BYTES // size
        reader.opened = candidates.opened
        reader.first = index - index % together
        reader.count = min(together, block.rows - reader.first)
        simd.gather_candidates(block.columns, reader.count, block.values + reader.first * block.row_stride,
                               block.kind, block.row_stride, block.column_stride, reader.panel, spacing)
    candidate.stored.data = reader.panel + (index - reader.first) * spacing


cdef double choose_base(const Candidates* candidates, const Vector* stored) noexcept nogil:
    """As for any column, a median of a few spread rows, so that an outlier cannot cost the others their
    digits. A row that is not in the fit gives way to the next that is."""
    cdef double sample[FRAME_ROWS]
    cdef int64_t i, row, _tried, rows = candidates.values.columns
    cdef double base
    for i in range(FRAME_ROWS):
        row = frame_row(rows, i)
        for _tried in range(rows):
            sample[i] = simd.stored_value(stored.data, stored.kind, row)
            if candidates.live[row] and not is_missing(sample[i], candidates.missing):
                break
            row = row + 1 if row + 1 < rows else 0
        else:
            return 0
    base = median_of_medians(sample, 1)
    return base if isfinite(base) else 0


cdef void list_stored(const Candidates* candidates, Reader* reader, Candidate* candidate) noexcept nogil:
    cdef const Vector* stored = &candidate.stored
    cdef int64_t i, rows = candidates.values.columns
    cdef Tally tally
    simd.tally(rows, stored.data, stored.kind, candidate.base, candidates.missing, candidates.live,
               candidates.weights, reader.carrier_marks, reader.absent_marks, &tally)
    settle_tally(candidates, &tally, candidate)
    if candidate.lists_absent and candidate.absent:
        simd.list_marks(rows, reader.absent_marks, candidate.absent_rows)
    if candidate.lists_carriers and candidate.carriers:
        simd.list_marks(rows, reader.carrier_marks, candidate.carrier_rows)
        for i in range(candidate.carriers):
            candidate.carrier_values[i] = simd.stored_value(
                stored.data, stored.kind, candidate.carrier_rows[i]) - candidate.base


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
        tally.sum += value
        tally.lowest = min(tally.lowest, value)
        tally.highest = max(tally.highest, value)
    if tally.carriers + tally.absent < candidates.live_rows:
        tally.lowest = min(tally.lowest, 0.0)
        tally.highest = max(tally.highest, 0.0)
    settle_tally(candidates, &tally, candidate)
    return True


cdef void hold_candidate(const Candidates* candidates, Candidate* candidate) noexcept nogil:
    if candidate.is_held:
        return
    if candidate.stored.data == NULL:
        read_sparse_row(&candidates.values, candidate.index, candidate.own)
        candidate.stored = doubles_vector(candidate.own)
    else:
        memcpy(candidate.own, candidate.stored.data, candidates.values.columns * candidate.stored.stride)
        candidate.stored.data = <const char*>candidate.own
    candidate.is_held = True


cdef void read_sparse_candidate(const Candidates* candidates, Reader* reader,
                                Candidate* candidate) noexcept nogil:
    candidate.stored.data = NULL
    candidate.is_held = False
    if not list_entries(candidates, candidate):
        # No fit accepts this.
        hold_candidate(candidates, candidate)
        fill(candidate.own, 0, candidates.values.columns, INFINITY if candidates.missing < 0 else -INFINITY)
        list_stored(candidates, reader, candidate)
    elif candidates.missing == 0:
        # So are the rows without an entry.
        hold_candidate(candidates, candidate)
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
    simd.pack_column(count, stored.data + first * stored.stride, stored.kind, stored.stride, 0, 1, values_out)
    for i in range(count):
        value = values_out[i]
        weight = weights[first + i]
        weight = 0 if (value != value) | (value == missing) else weight
        value -= base
        weights_out[i] = weight
        values_out[i] = value if weight != 0 else 0
    zero_padding(values_out, count)
    zero_padding(weights_out, count)
