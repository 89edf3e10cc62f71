# The groups of a coded design as the core's records.
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport INT32_MAX, int64_t

cimport cython
cimport numpy as cnp

from glmcore._core.design cimport ColumnGroup, Design, store_groups


cdef int read_codes(cnp.ndarray codes, int64_t rows, ColumnGroup* group) except -1:
    group.kind = kind_of(codes)
    if (group.kind not in (KIND_UINT8, KIND_INT16, KIND_INT32) or cnp.PyArray_NDIM(codes) != 1
            or cnp.PyArray_DIM(codes, 0) != rows or not cnp.PyArray_ISCARRAY_RO(codes)):
        raise ValueError(f"expected {rows} contiguous codes of type uint8, int16 or int32")
    group.codes = cnp.PyArray_BYTES(codes)
    return 0


cdef bint can_follow(const ColumnGroup* earlier, const ColumnGroup* group) noexcept:
    """Whether its column is the later one in every row."""
    if group.codes != NULL and group.codes == earlier.codes and group.kind == earlier.kind:
        return group.first > earlier.first and group.count == earlier.count
    return group.first >= earlier.first + earlier.count


@cython.final
cdef class ColumnGroups:
    """`groups` has the (first, count, codes, numbers) of each `ColumnGroup`, with None for an array that it
    lacks. The codes themselves are checked whenever they are read."""
    cdef ColumnGroup* records
    cdef int64_t rows, columns, count
    cdef tuple arrays

    def __cinit__(self, int64_t rows, int64_t columns, groups):
        cdef ColumnGroup* group
        cdef int64_t index
        self.arrays = tuple([tuple(one) for one in groups])
        self.rows, self.columns, self.count = rows, columns, len(self.arrays)
        if not (rows >= 0 and 0 <= columns < INT32_MAX):
            raise ValueError(f"a coded design cannot have shape {(rows, columns)}")
        self.records = <ColumnGroup*>PyMem_Calloc(self.count + 1, sizeof(ColumnGroup))
        if self.records == NULL:
            raise MemoryError()
        for index in range(self.count):
            group = self.records + index
            group.first, group.count, codes, numbers = self.arrays[index]
            group.numbers = read_doubles(numbers, rows)
            if codes is not None:
                read_codes(codes, rows, group)
            elif numbers is None or group.count != 1:
                raise ValueError("a group without codes must be one column of numbers")
            if not (0 <= group.first < columns and 0 < group.count <= columns - group.first
                    and (index == 0 or can_follow(group - 1, group))):
                raise ValueError(f"the groups must lie in order within the {columns} columns")

    def __dealloc__(self):
        PyMem_Free(self.records)


cdef int read_coded(ColumnGroups groups, Design* design) except -1:
    if groups is None:
        raise TypeError("expected ColumnGroups")
    design.rows = groups.rows
    design.columns = groups.columns
    store_groups(design, groups.records, groups.count)
    return 0
