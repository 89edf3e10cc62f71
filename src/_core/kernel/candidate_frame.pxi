# The row-level work on a scan's candidate, before its fit.
from libc.math cimport INFINITY, fabs, isfinite, isnan
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef double candidate_centre(int64_t count, double missing, const double* shared,
                             const double* values) noexcept nogil:
    """As for any column, a median of a few spread rows, so that an outlier cannot cost the others their
    digits. A row that is not in the fit gives way to the next that is."""
    cdef double sample[FRAME_ROWS]
    cdef int64_t i, row, tried
    cdef double centre
    for i in range(FRAME_ROWS):
        row = frame_row(count, i)
        tried = 0
        while tried < count and (shared[row] == 0 or isnan(values[row]) or values[row] == missing):
            row = row + 1 if row + 1 < count else 0
            tried += 1
        if tried == count:
            return 0
        sample[i] = values[row]
    centre = median_of_medians(sample, 1)
    return centre if isfinite(centre) else 0


cdef bint frame_candidate(int64_t count, double missing, bint centred, const double* shared, double* values,
                          double* weights, CandidateFrame* frame) noexcept nogil:
    """Centre and scale the candidate in place. Returns whether it lacks a row that has weight in
    `shared`; `weights` is the same with 0 for such rows."""
    cdef int64_t i, lacking = 0
    cdef double value, weight, centre = 0, low = 0, high = 0, size, factor
    cdef bint absent
    if centred:
        centre = candidate_centre(count, missing, shared, values)
    for i in range(count):
        value = values[i]
        weight = shared[i]
        absent = (value != value) | (value == missing)
        lacking += absent & (weight != 0)
        weight = 0 if absent else weight
        weights[i] = weight
        value -= centre
        values[i] = value if weight != 0 else 0
    zero_padding(values, count)
    zero_padding(weights, count)
    size = max(high, -low) if simd.extent(padded(count), values, &low, &high) else INFINITY
    # A constant with rounding errors is a constant.
    factor = 0 if size <= 1e-12 * fabs(centre) else unit_scale(size)
    frame[0] = CandidateFrame(centre, factor, size * factor)
    if factor != 1:
        for i in range(count):
            values[i] *= factor
    return lacking > 0


cdef void cross_rows(const Design* design, const double* values, const double* factors, bint as_mask,
                     Scratch* scratch, double* out) noexcept nogil:
    """out = X' (values * factors) for a packed design; `as_mask` counts every factor but 0 as 1."""
    cdef int64_t i, j, count, first = 0, lead = design.intercept, rows = padded(design.rows)
    cdef double* products = scratch.tile.score
    cdef double value
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    fill(out, 0, lead + design.columns, 0)
    scratch.columns[0] = scratch.ones
    while first < rows:
        count = min(<int64_t>TILE, rows - first)
        for i in range(count):
            value = values[first + i]
            products[i] = (value if factors[first + i] != 0 else 0) if as_mask else value * factors[first + i]
        for j in range(design.columns):
            scratch.columns[lead + j] = design.packed[j] + first
        simd.transposed_product(count, lead + design.columns, scratch.columns, products, out, &nowhere)
        first += TILE
