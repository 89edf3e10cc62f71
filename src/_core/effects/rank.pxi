# The rank of the effects' dummies. Two effects lose one for each connected component of the graph that their
# cells make of their levels. With more, each is charged only its largest loss to any one earlier effect,
# which gives an upper bound.
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from glmcore._core.kernel cimport MOST_EFFECTS, Codes


cdef inline int32_t find_root(int32_t* parents, int32_t level) noexcept nogil:
    while parents[level] != level:
        parents[level] = parents[parents[level]]
        level = parents[level]
    return level


cdef inline bint join(int32_t* parents, int32_t one, int32_t another) noexcept nogil:
    """Returns whether they were apart."""
    one = find_root(parents, one)
    another = find_root(parents, another)
    parents[max(one, another)] = min(one, another)
    return one != another


cdef void part_levels(Cells* cells) noexcept nogil:
    cdef int64_t level
    for level in range(cells.levels):
        cells.parents[level] = <int32_t>level


cdef int64_t components_by_groups(Cells* cells, int other, int64_t used) noexcept nogil:
    cdef int64_t index, cell, start, components = used
    part_levels(cells)
    for index in range(cells.linking_count):
        if components == 1:
            break
        start = cells.starts[cells.linking[index]]
        for cell in range(start + 1, cells.starts[cells.linking[index] + 1]):
            components -= join(cells.parents, cells.codes[start * cells.others + other],
                               cells.codes[cell * cells.others + other])
    return components


cdef int64_t components_of_pair(Cells* cells, int one, int another, int64_t used) noexcept nogil:
    cdef int64_t cell, components = used
    part_levels(cells)
    for cell in range(cells.count):
        if components == 1:
            break
        components -= join(cells.parents, cells.codes[cell * cells.others + one],
                           cells.codes[cell * cells.others + another])
    return components


cdef int64_t effects_rank(const Codes* codes, Cells* cells) noexcept nogil:
    cdef int64_t used[MOST_EFFECTS]
    cdef int64_t index, lost, rank = 0
    cdef int other, earlier
    for index in range(cells.groups):
        rank += cells.starts[index + 1] > cells.starts[index]
    memset(cells.latest, 0, cells.levels * sizeof(int32_t))
    for index in range(cells.count * cells.others):
        cells.latest[cells.codes[index]] = 1
    for other in range(cells.others):
        used[other] = 0
        for index in range(codes.first[other + 1], codes.first[other + 2]):
            used[other] += cells.latest[index - cells.groups]
        lost = components_by_groups(cells, other, used[other])
        for earlier in range(other):
            lost = max(lost, components_of_pair(cells, earlier, other, used[earlier] + used[other]))
        rank += used[other] - lost
    return rank
