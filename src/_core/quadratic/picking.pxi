# The largest few of many values, without sorting them.
from libc.stdint cimport int64_t


cdef enum:
    # Values that so many halvings cannot part count as ties.
    MOST_HALVINGS = 30


cdef int64_t count_above(int64_t size, const double* values, double floor) noexcept nogil:
    cdef int64_t j, count = 0
    for j in range(size):
        count += values[j] > floor
    return count


cdef int64_t pick_largest(int64_t size, const double* values, double floor, int64_t most,
                          unsigned char* picked) noexcept nogil:
    """Mark no more than `most` of those above the floor, and return their number. Of ties, the first win."""
    cdef int64_t j, _halving, above = count_above(size, values, floor), sure = above, count = 0
    cdef double middle, ceiling = floor
    if above > most:
        sure = 0
        for j in range(size):
            ceiling = max(ceiling, values[j])
        for _halving in range(MOST_HALVINGS):
            middle = 0.5 * (floor + ceiling)
            above = count_above(size, values, middle)
            if above > most:
                floor = middle
            else:
                ceiling = middle
                sure = above
            if above == most:
                break
    for j in range(size):
        picked[j] = values[j] > ceiling
        if not picked[j] and values[j] > floor and sure < most:
            picked[j] = True
            sure += 1
        count += picked[j]
    return count
