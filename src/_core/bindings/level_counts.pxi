# How often each level occurs, from codes of any integer type. NumPy would first widen them all.
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t

cimport numpy as cnp

import numpy as np


ctypedef fused Position:
    int8_t
    uint8_t
    int16_t
    int32_t
    int64_t


cdef int64_t count_typed(const Position* codes, int64_t rows, int64_t levels, int64_t* counts,
                         int64_t* firsts) noexcept nogil:
    """Returns the number of rows before the first bad code."""
    cdef int64_t row, code
    for row in range(rows):
        code = codes[row]
        if not 0 <= code < levels:
            return row
        if counts[code] == 0:
            firsts[code] = row
        counts[code] += 1
    return rows


def tally_levels(codes, int64_t levels):
    """The number of rows that have each code, and the first of them, or 0 if there is none."""
    cdef cnp.ndarray given = np.require(codes, requirements=["C", "A"])
    cdef cnp.ndarray counts = np.zeros(levels, np.int64), firsts = np.zeros(levels, np.int64)
    cdef int64_t done, rows = cnp.PyArray_SIZE(given)
    cdef const void* data = cnp.PyArray_DATA(given)
    cdef int64_t* counted = <int64_t*>cnp.PyArray_DATA(counts)
    cdef int64_t* first = <int64_t*>cnp.PyArray_DATA(firsts)
    cdef int kind = kind_of(given)
    if kind == KIND_INT8:
        done = count_typed(<const int8_t*>data, rows, levels, counted, first)
    elif kind == KIND_UINT8:
        done = count_typed(<const uint8_t*>data, rows, levels, counted, first)
    elif kind == KIND_INT16:
        done = count_typed(<const int16_t*>data, rows, levels, counted, first)
    elif kind == KIND_INT32:
        done = count_typed(<const int32_t*>data, rows, levels, counted, first)
    elif kind == KIND_INT64:
        done = count_typed(<const int64_t*>data, rows, levels, counted, first)
    else:
        raise TypeError(f"codes must be integers, not {given.dtype}")
    if done < rows:
        raise ValueError(f"row {done} has a code outside the {levels} levels")
    return counts, firsts
