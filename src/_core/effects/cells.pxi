# Sort the rows into cells, once for a fit. The rows themselves stay where they are.
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from glmcore._core.base cimport Arena, take_doubles, take_large
from glmcore._core.kernel cimport WEIGHTLESS, Codes


cdef void take_cells(Arena* arena, const Codes* codes, int64_t rows, Cells* cells) noexcept nogil:
    cells.others = codes.count - 1
    cells.groups = codes.first[1]
    cells.levels = codes.levels - cells.groups
    cells.count = cells.linking_count = 0
    if cells.others == 0:
        rows = 0
    cells.starts = take_indices(arena, cells.groups + 1)
    cells.codes = <int32_t*>take_large(arena, rows * cells.others * sizeof(int32_t))
    cells.weights = <double*>take_large(arena, (rows + 1) * sizeof(double))
    cells.of_rows = <int32_t*>take_large(arena, rows * sizeof(int32_t))
    cells.linking = take_indices(arena, cells.groups)
    cells.cursors = take_indices(arena, cells.groups)
    cells.merged = <int32_t*>cells.weights  # which no pass needs until the cells are made
    cells.latest = take_indices(arena, cells.levels)
    cells.parents = take_indices(arena, cells.levels)
    cells.volumes = take_doubles(arena, cells.levels)


cdef void count_groups(const Codes* codes, int64_t rows, const unsigned char* states,
                       Cells* cells) noexcept nogil:
    """Leave room for a cell for each row."""
    cdef int64_t row, group
    cdef const int32_t* groups = codes.of_rows[0]
    memset(cells.starts, 0, (cells.groups + 1) * sizeof(int32_t))
    for row in range(rows):
        cells.starts[groups[row] + 1] += states[row] != WEIGHTLESS
    for group in range(cells.groups):
        cells.cursors[group] = cells.starts[group]
        cells.starts[group + 1] += cells.starts[group]


cdef void place_rows(const Codes* codes, int64_t rows, const unsigned char* states,
                     Cells* cells) noexcept nogil:
    cdef int64_t row, place, level
    cdef int other, others = cells.others
    cdef const int32_t* groups = codes.of_rows[0]
    for row in range(rows):
        place = -1
        if states[row] != WEIGHTLESS:
            place = cells.cursors[groups[row]]
            cells.cursors[groups[row]] += 1
            for other in range(others):
                level = level_of(codes, other + 1, row)
                cells.codes[place * others + other] = <int32_t>(level - cells.groups)
        cells.of_rows[row] = <int32_t>place


cdef inline bint are_alike(const Cells* cells, int64_t one, int64_t another) noexcept nogil:
    """Of two cells that share their first code."""
    cdef int other
    for other in range(1, cells.others):
        if cells.codes[one * cells.others + other] != cells.codes[another * cells.others + other]:
            return False
    return True


cdef void merge_cells(Cells* cells) noexcept nogil:
    """A cell is compared only with the group's latest that has the same first code. With two effects that
    finds every repeat, and one that is missed costs only time."""
    cdef int64_t group, place, start, twin, first = 0, count = 0
    cdef int other, others = cells.others
    memset(cells.latest, -1, cells.levels * sizeof(int32_t))
    for group in range(cells.groups):
        start = count
        for place in range(first, cells.starts[group + 1]):
            twin = cells.latest[cells.codes[place * others]]
            if twin < start or not are_alike(cells, twin, place):
                twin = cells.latest[cells.codes[place * others]] = <int32_t>count
                for other in range(others):
                    cells.codes[count * others + other] = cells.codes[place * others + other]
                count += 1
            cells.merged[place] = <int32_t>twin
        first = cells.starts[group + 1]
        cells.starts[group + 1] = <int32_t>count
        if count - start > 1:
            cells.linking[cells.linking_count] = <int32_t>group
            cells.linking_count += 1
    cells.count = count


cdef void make_cells(const Codes* codes, int64_t rows, const unsigned char* states,
                     Cells* cells) noexcept nogil:
    """For one effect, only `starts` is made, and counts rows."""
    cdef int64_t row, place
    count_groups(codes, rows, states, cells)
    if cells.others == 0:
        return
    place_rows(codes, rows, states, cells)
    merge_cells(cells)
    for row in range(rows):
        place = cells.of_rows[row]
        cells.of_rows[row] = cells.merged[place] if place >= 0 else <int32_t>cells.count
