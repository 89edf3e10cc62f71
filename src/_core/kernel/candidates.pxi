# The row-level work on a scan's candidate, before its fit.

cdef bint frame_candidate(int64_t count, double missing, bint centred, const double* shared, double* values,
                          double* weights, double* scale, double* reach) noexcept nogil:
    """Centre and scale the candidate in place. Returns whether it lacks a row that has weight in
    `shared`; `weights` is the same with 0 for such rows."""
    cdef int64_t i, lacking = 0, first = 0
    cdef double value, weight, centre = 0, low = 0, high = 0, size, factor
    cdef bint absent
    while first < count and (shared[first] == 0 or isnan(values[first]) or values[first] == missing):
        first += 1
    if centred and first < count and isfinite(values[first]):
        centre = values[first]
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
    factor = scale[0] = 0 if size <= 1e-12 * fabs(centre) else unit_scale(size)
    reach[0] = size * factor
    if factor != 1:
        for i in range(count):
            values[i] *= factor
    return lacking > 0


cdef void cross_rows(const Data* data, const double* values, const double* factors, bint as_mask,
                     Scratch* scratch, double* out) noexcept nogil:
    """out = X' (values * factors) for a packed design; `as_mask` counts every factor but 0 as 1."""
    cdef int64_t i, j, count, first = 0, lead = data.intercept, rows = padded(data.rows)
    cdef double* products = scratch.tile.score
    cdef double value
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    fill(out, 0, lead + data.columns, 0)
    scratch.columns[0] = scratch.ones
    while first < rows:
        count = min(<int64_t>TILE, rows - first)
        for i in range(count):
            value = values[first + i]
            products[i] = (value if factors[first + i] != 0 else 0) if as_mask else value * factors[first + i]
        for j in range(data.columns):
            scratch.columns[lead + j] = data.packed[j] + first
        simd.transposed_product(count, lead + data.columns, scratch.columns, products, out, &nowhere)
        first += TILE
