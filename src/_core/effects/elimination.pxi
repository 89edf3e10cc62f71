# A preconditioner for effects that are badly connected, such as firms with few workers who move.
#
# Once the groups are eliminated, the equations of one other effect are the Laplacian of a graph on its
# levels. Eliminating a level joins all its neighbours to each other. Here a random tree of the same expected
# weights stands for those edges, so that the graph never grows: the approximate Cholesky factorization of
# Kyng and Sachdeva (2016), with the sampling of Gao, Kyng and Spielman (2023). It is exact along chains,
# where the diagonal does worst. The draws are the same in every run.
from libc.math cimport fabs
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.string cimport memset

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.kernel cimport QUAD, Codes


cdef enum:
    # The factor has room for this many entries for each code of a cell. Any more are left out, which only
    # weakens it.
    ENTRIES_EACH = 3
    # Levels are eliminated by rising degree, and those with this many edges or more in any order.
    BUCKETS = 4096


cdef void take_elimination(Arena* arena, const Cells* cells, int64_t rows,
                           Elimination* factor) noexcept nogil:
    """Most fits never touch this memory."""
    cdef int64_t levels = cells.levels, edges = rows if cells.others else 0
    factor.room = min(ENTRIES_EACH * rows * cells.others, levels * levels // 2)
    factor.order = take_indices(arena, levels)
    factor.reciprocals = take_doubles(arena, levels)
    factor.ends = <int64_t*>take(arena, levels * sizeof(int64_t))
    factor.rows = take_indices(arena, factor.room)
    factor.shares = take_doubles(arena, factor.room)
    factor.edge_weights = take_doubles(arena, edges)
    factor.targets = take_indices(arena, 2 * edges)
    factor.next_halves = take_indices(arena, 2 * edges)
    factor.first_halves = take_indices(arena, levels)
    factor.excess = take_doubles(arena, levels)
    factor.neighbours = <Neighbour*>take(arena, levels * sizeof(Neighbour))
    factor.tails = take_doubles(arena, levels + 1)
    factor.places = take_indices(arena, levels)
    factor.degrees = take_indices(arena, levels)
    factor.before = take_indices(arena, levels)
    factor.after = take_indices(arena, levels)
    factor.buckets = take_indices(arena, BUCKETS)


cdef inline bint can_eliminate(const Cells* cells) noexcept nogil:
    return 2 * cells.count < INT32_MAX


# ---- The levels by degree

cdef inline int64_t bucket_of(int64_t degree) noexcept nogil:
    return min(degree, BUCKETS - 1)


cdef inline void enqueue(Elimination* factor, int32_t level) noexcept nogil:
    cdef int64_t bucket = bucket_of(factor.degrees[level])
    factor.before[level] = -1
    factor.after[level] = factor.buckets[bucket]
    if factor.after[level] >= 0:
        factor.before[factor.after[level]] = level
    factor.buckets[bucket] = level
    factor.least_bucket = min(factor.least_bucket, bucket)


cdef inline void dequeue(Elimination* factor, int32_t level) noexcept nogil:
    if factor.before[level] >= 0:
        factor.after[factor.before[level]] = factor.after[level]
    else:
        factor.buckets[bucket_of(factor.degrees[level])] = factor.after[level]
    if factor.after[level] >= 0:
        factor.before[factor.after[level]] = factor.before[level]


cdef inline int32_t take_least(Elimination* factor) noexcept nogil:
    while factor.buckets[factor.least_bucket] < 0:
        factor.least_bucket += 1
    cdef int32_t level = factor.buckets[factor.least_bucket]
    dequeue(factor, level)
    return level


# ---- The neighbours of what is being eliminated

cdef inline int64_t add_neighbour(Elimination* factor, int64_t count, int32_t level, double weight,
                                  int32_t half_edge) noexcept nogil:
    """Returns their new number, which is the old if the level was among them."""
    if factor.places[level] >= 0:
        factor.neighbours[factor.places[level]].weight += weight
        return count
    factor.places[level] = <int32_t>count
    factor.neighbours[count] = Neighbour(weight, level, half_edge)
    return count + 1


cdef void sort_neighbours(Elimination* factor, int64_t count) noexcept nogil:
    """By rising weight, with Shell's method. Afterwards `tails` is set, and `places` is clear."""
    cdef Neighbour* neighbours = factor.neighbours
    cdef Neighbour one
    cdef int64_t i, j, gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            one = neighbours[i]
            j = i
            while j >= gap and neighbours[j - gap].weight > one.weight:
                neighbours[j] = neighbours[j - gap]
                j -= gap
            neighbours[j] = one
        gap //= 3
    factor.tails[count] = 0
    for i in range(count - 1, -1, -1):
        factor.tails[i] = factor.tails[i + 1] + neighbours[i].weight
        factor.places[neighbours[i].level] = -1


cdef int32_t draw_partner(Elimination* factor, int64_t index, int64_t count) noexcept nogil:
    """The level of a later neighbour, with a chance in proportion to its weight."""
    cdef int64_t middle, low = index + 1, high = count - 1
    # Knuth's linear congruential generator, of whose bits the top 53 are used.
    factor.random = factor.random * 6364136223846793005ULL + 1442695040888963407ULL
    cdef double mark = (factor.random >> 11) * 2.0 ** -53 * factor.tails[low]
    while low < high:
        middle = (low + high + 1) // 2
        if factor.tails[middle] > mark:
            low = middle
        else:
            high = middle - 1
    return factor.neighbours[low].level


cdef inline void link_half(Elimination* factor, int32_t half_edge, int32_t level,
                           int32_t target) noexcept nogil:
    factor.targets[half_edge] = target
    factor.next_halves[half_edge] = factor.first_halves[level]
    factor.first_halves[level] = half_edge
    factor.degrees[level] += 1


# ---- The factorization

cdef void eliminate_group(const Cells* cells, int other, int64_t group, Elimination* factor) noexcept nogil:
    cdef int64_t cell, i, count = 0
    cdef int32_t partner, level
    cdef double share
    for cell in range(cells.starts[group], cells.starts[group + 1]):
        if cells.weights[cell] != 0:
            count = add_neighbour(factor, count, cells.codes[cell * cells.others + other],
                                  fabs(cells.weights[cell]), 0)
    sort_neighbours(factor, count)
    for i in range(count - 1):
        level = factor.neighbours[i].level
        partner = draw_partner(factor, i, count)
        share = factor.neighbours[i].weight / factor.tails[0]
        factor.edge_weights[factor.edges] = share * factor.tails[i + 1]
        link_half(factor, <int32_t>(2 * factor.edges), level, partner)
        link_half(factor, <int32_t>(2 * factor.edges + 1), partner, level)
        factor.edges += 1


cdef int64_t gather_neighbours(Elimination* factor, int32_t level) noexcept nogil:
    """And take them out of the queue, as their degrees will change. An edge of weight 0 is gone."""
    cdef int64_t before, count = 0
    cdef int32_t target, half_edge = factor.first_halves[level]
    while half_edge >= 0:
        if factor.edge_weights[half_edge // 2] != 0:
            target = factor.targets[half_edge]
            before = count
            count = add_neighbour(factor, count, target, factor.edge_weights[half_edge // 2], half_edge)
            if count > before:
                dequeue(factor, target)
            else:
                factor.degrees[target] -= 1
            factor.edge_weights[half_edge // 2] = 0
        half_edge = factor.next_halves[half_edge]
    return count


cdef void eliminate_level(Elimination* factor, int32_t level) noexcept nogil:
    cdef int64_t i, count = gather_neighbours(factor, level)
    cdef const Neighbour* one
    cdef int32_t partner
    cdef double share
    sort_neighbours(factor, count)
    cdef double pivot = factor.tails[0] + factor.excess[level]
    # The last level of a connected component is its reference.
    factor.reciprocals[level] = reciprocal_of(pivot) if count else 0
    for i in range(count):
        one = factor.neighbours + i
        share = one.weight / pivot
        factor.excess[one.level] += share * factor.excess[level]
        if factor.used < factor.room:
            factor.rows[factor.used] = one.level
            factor.shares[factor.used] = share
            factor.used += 1
        if i < count - 1:
            # The edge to this neighbour becomes its edge to the partner.
            partner = draw_partner(factor, i, count)
            factor.edge_weights[one.half_edge // 2] = share * factor.tails[i + 1]
            factor.targets[one.half_edge ^ 1] = partner
            link_half(factor, one.half_edge, partner, one.level)
        else:
            factor.degrees[one.level] -= 1
        enqueue(factor, one.level)


cdef void eliminate(const Codes* codes, const Cells* cells, const double* level_weights, double shift,
                    Elimination* factor) noexcept nogil:
    """Each effect apart, with `shift` times its levels' weights added to the diagonal."""
    cdef int64_t index, first, last
    cdef int other
    factor.used = factor.random = 0
    memset(factor.first_halves, -1, cells.levels * sizeof(int32_t))
    memset(factor.places, -1, cells.levels * sizeof(int32_t))
    memset(factor.degrees, 0, cells.levels * sizeof(int32_t))
    memset(factor.buckets, -1, BUCKETS * sizeof(int32_t))
    for other in range(cells.others):
        first = codes.first[other + 1] - cells.groups
        last = codes.first[other + 2] - cells.groups
        factor.edges = factor.least_bucket = 0
        for index in range(cells.linking_count):
            eliminate_group(cells, other, cells.linking[index], factor)
        for index in range(first, last):
            factor.excess[index] = shift * fabs(level_weights[index])
            enqueue(factor, <int32_t>index)
        for index in range(first, last):
            factor.order[index] = take_least(factor)
            eliminate_level(factor, factor.order[index])
            factor.ends[index] = factor.used


cdef void solve_eliminated(const Elimination* factor, int64_t levels, double* table) noexcept nogil:
    cdef int64_t index, entry, lane, start = 0
    cdef double value[QUAD]
    cdef double* row
    cdef double share
    for index in range(levels):
        for lane in range(QUAD):
            value[lane] = table[QUAD * <int64_t>factor.order[index] + lane]
        for entry in range(start, factor.ends[index]):
            row = table + QUAD * <int64_t>factor.rows[entry]
            share = factor.shares[entry]
            for lane in range(QUAD):
                row[lane] += share * value[lane]
        start = factor.ends[index]
    for index in range(levels - 1, -1, -1):
        row = table + QUAD * <int64_t>factor.order[index]
        for lane in range(QUAD):
            value[lane] = row[lane] * factor.reciprocals[factor.order[index]]
        for entry in range(factor.ends[index - 1] if index else 0, factor.ends[index]):
            for lane in range(QUAD):
                value[lane] += factor.shares[entry] * table[QUAD * <int64_t>factor.rows[entry] + lane]
        for lane in range(QUAD):
            row[lane] = value[lane]
