# Rows counted and ordered by their codes, in time linear in the rows.
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

cimport numpy as cnp

from glmcore._core.base cimport prefetch
from glmcore._core.design cimport KIND_FLOAT64, KIND_INT64, Vector

import numpy as np


cdef enum:
    # With many groups, each write to the order misses the cache unless its place is fetched beforehand.
    PLACES_AHEAD = 16


def count_codes(cnp.ndarray codes not None, Py_ssize_t size):
    """How many rows have each code below `size`. Negative codes are passed over."""
    cdef int64_t rows = cnp.PyArray_SIZE(codes), row
    cdef const int64_t* values = read_positions(codes, rows)
    cdef cnp.ndarray result = np.zeros(size, np.int64)
    cdef int64_t* counts = int64_data(result)
    with nogil:
        for row in range(rows):
            if <uint64_t>values[row] < <uint64_t>size:
                counts[values[row]] += 1
    return result


def order_by_codes(cnp.ndarray codes not None, cnp.ndarray bounds not None):
    """A stable counting sort. The rows of code k go from `bounds[k]` up to `bounds[k + 1]`."""
    cdef int64_t rows = cnp.PyArray_SIZE(codes), size = cnp.PyArray_SIZE(bounds) - 1, row = 0
    cdef const int64_t* values = read_positions(codes, rows)
    cdef cnp.ndarray cursors = np.array(bounds, np.int64), result = empty(rows, -1, cnp.NPY_INT64)
    cdef int64_t* places = int64_data(cursors)
    cdef int64_t* order = int64_data(result)
    cdef uint64_t code, ahead
    if size < 0:
        raise ValueError("expected bounds")
    with nogil:
        while row < rows:
            code, ahead = values[row], values[min(row + PLACES_AHEAD, rows - 1)]
            if max(code, ahead) >= <uint64_t>size or <uint64_t>places[code] >= <uint64_t>rows:
                break
            prefetch(order + places[ahead])
            order[places[code]] = row
            places[code] += 1
            row += 1
    if row < rows or not np.array_equal(cursors[:size], bounds[1:]):
        raise ValueError("the bounds are not those of the codes")
    return result


def scatter(cnp.ndarray values not None, cnp.ndarray places not None, cnp.ndarray out not None):
    """out[places] = values, for float64 or int64, with each place fetched ahead."""
    cdef int64_t rows = cnp.PyArray_SIZE(places), row = 0
    cdef const int64_t* targets = read_positions(places, rows)
    cdef int64_t* result = int64_data(out)
    cdef Vector source
    read_vector(values, rows, 0, &source)
    if (source.kind not in (KIND_FLOAT64, KIND_INT64) or kind_of(out) != source.kind
            or cnp.PyArray_SIZE(out) != rows or not cnp.PyArray_ISCARRAY(out)):
        raise ValueError("expected items of 8 bytes, and room for them")
    with nogil:
        while row < rows and <uint64_t>targets[row] < <uint64_t>rows:
            prefetch(result + targets[min(row + PLACES_AHEAD, rows - 1)])
            memcpy(result + targets[row], source.data + row * source.stride, sizeof(int64_t))
            row += 1
    if row < rows:
        raise ValueError("a place is out of range")
