# The row-level work on a scan's candidate, before its fit.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef void scale_column(int64_t count, double centre, double* values, CandidateFrame* frame) noexcept nogil:
    """In place. It is padded, and `centre` has been taken from it."""
    cdef int64_t i
    cdef double low = 0, high = 0
    cdef double size = max(high, -low) if simd.extent(padded(count), values, &low, &high) else INFINITY
    # A constant with rounding errors is a constant.
    cdef double factor = 0 if size <= 1e-12 * fabs(centre) else unit_scale(size)
    frame[0] = CandidateFrame(centre, factor, size * factor)
    if factor != 1:
        for i in range(count):
            values[i] *= factor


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
