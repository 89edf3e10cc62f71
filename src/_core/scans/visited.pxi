# The few rows at which a candidate's likelihood differs from the expansion's, packed in this order:
#
#     outliers that are not carriers | outlying carriers | the bulk's carriers | the bulk's missing calls
#
# The first three parts are added as they are. The last two are taken away as the expansion has them, without
# the candidate.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, clear_vector, prefetch, take, take_doubles
from glmcore._core.design cimport LANES, Data, packed_spacing, padded
from glmcore._core.kernel cimport Basis, Candidate, list_room


cdef enum:
    # With more carriers than one in so many rows, thin passes cost less than visiting them.
    ROWS_A_CARRIER = 24
    ROWS_FETCHED_AHEAD = 8
    VECTORS_OF_ROWS = 3  # y, the weights and eta

cdef struct Visited:
    int64_t* rows
    double* effects  # the candidate's values
    double* values  # the basis's columns, and then the vectors
    const double** pointers
    double* zeros
    Data added, removed
    Data outliers  # those of the added that are not carriers
    Data carriers  # with the candidate as their only column


cdef void take_visited(Arena* arena, int64_t rows, int64_t width, Visited* visited) noexcept nogil:
    cdef int64_t room = rows // ROWS_AN_OUTLIER + rows // ROWS_A_CARRIER + list_room(rows) + LANES
    visited.rows = <int64_t*>take(arena, room * sizeof(int64_t))
    visited.effects = take_doubles(arena, room)
    visited.values = take_doubles(arena, (width + VECTORS_OF_ROWS) * packed_spacing(room))
    visited.pointers = <const double**>take(arena, (2 * (width + 1) + 1) * sizeof(double*))
    visited.zeros = take_doubles(arena, max(room, width + 1))
    if arena.base != NULL:
        clear_vector(max(room, width + 1), visited.zeros)


cdef inline bint is_listed(int64_t row, int64_t count, const int64_t* rows, int64_t* place) noexcept nogil:
    """For rows that are asked about in ascending order."""
    while place[0] < count and rows[place[0]] < row:
        place[0] += 1
    return place[0] < count and rows[place[0]] == row


cdef inline int64_t append_row(Visited* visited, int64_t count, int64_t row, double value) noexcept nogil:
    visited.rows[count] = row
    visited.effects[count] = value
    return count + 1


cdef void pack_visited(const Shortcuts* shortcuts, const Reference* reference, int64_t count,
                       Visited* visited) noexcept nogil:
    """Any part may be read a vector past its end, so that much more is cleared."""
    cdef const Basis* basis = &shortcuts.basis
    cdef int64_t i, j, row, width = basis.width, spacing = packed_spacing(count + LANES)
    cdef const double* source
    cdef double* out
    for i in range(count):
        row = visited.rows[min(i + ROWS_FETCHED_AHEAD, count - 1)]
        for j in range(padded(width) // LANES):
            prefetch(basis.by_row + row * basis.lead + j * LANES)
        prefetch(shortcuts.y + row)
        prefetch(shortcuts.weights + row)
        prefetch(reference.eta + row)
        row = visited.rows[i]
        source = basis.by_row + row * basis.lead
        out = visited.values + i
        for j in range(width):
            out[j * spacing] = source[j]
        out[width * spacing] = shortcuts.y[row]
        out[(width + 1) * spacing] = shortcuts.weights[row]
        out[(width + 2) * spacing] = reference.eta[row]
    for j in range(width):
        clear_vector(LANES, visited.values + j * spacing + count)
    clear_vector(LANES, visited.effects + count)


cdef Data visited_part(const Visited* visited, int64_t width, int64_t count, int64_t first, int64_t last,
                       const double* effects, int64_t columns, const double** pointers) noexcept nogil:
    """With the first so many columns of the basis, and then `effects`."""
    cdef int64_t j, spacing = packed_spacing(count + LANES)
    cdef const double* vectors = visited.values + width * spacing + first
    for j in range(columns):
        pointers[j] = visited.values + j * spacing + first
    pointers[columns] = effects
    return packed_rows(last - first, columns + 1, pointers, vectors, vectors + spacing, vectors + 2 * spacing)


cdef void visit_changed_rows(const Shortcuts* shortcuts, const Reference* reference,
                             const Candidate* candidate, bint has_candidate, Visited* visited) noexcept nogil:
    """Without the candidate, its carriers are left out as if they were missing."""
    cdef const Expansion* expansion = &reference.expansion
    cdef int64_t i, row, count = 0, carrier = 0, absent = 0, width = shortcuts.basis.width
    cdef int64_t first_carrier, first_of_bulk, first_absent
    for i in range(expansion.outlier_count):
        row = expansion.outliers[i]
        if not (is_listed(row, candidate.carriers, candidate.carrier_rows, &carrier)
                or is_listed(row, candidate.absent, candidate.absent_rows, &absent)):
            count = append_row(visited, count, row, 0)
    first_carrier = count
    if has_candidate and expansion.outlier_count:
        for i in range(candidate.carriers):
            if expansion.weights[candidate.carrier_rows[i]] == 0:
                count = append_row(visited, count, candidate.carrier_rows[i], candidate.carrier_values[i])
    first_of_bulk = count
    for i in range(candidate.carriers):
        if expansion.outlier_count == 0 or expansion.weights[candidate.carrier_rows[i]] != 0:
            count = append_row(visited, count, candidate.carrier_rows[i], candidate.carrier_values[i])
    first_absent = count if has_candidate else first_of_bulk
    for i in range(candidate.absent):
        if expansion.outlier_count == 0 or expansion.weights[candidate.absent_rows[i]] != 0:
            count = append_row(visited, count, candidate.absent_rows[i], 0)
    pack_visited(shortcuts, reference, count, visited)
    visited.added = visited_part(visited, width, count, 0, first_absent, visited.effects, width,
                                 visited.pointers)
    visited.outliers = visited.added
    visited.outliers.design.rows = first_carrier
    visited.removed = visited_part(visited, width, count, first_of_bulk, count, visited.zeros, width,
                                   visited.pointers + width + 1)
    visited.carriers = visited_part(visited, width, count, first_carrier, first_absent,
                                    visited.effects + first_carrier, 0, visited.pointers + 2 * (width + 1))


cdef void visit_absent_rows(const Shortcuts* shortcuts, const Reference* reference,
                            const Candidate* candidate, Visited* visited) noexcept nogil:
    """All of them, outliers too, as the only part."""
    cdef int64_t i, count = candidate.absent, width = shortcuts.basis.width
    for i in range(count):
        append_row(visited, i, candidate.absent_rows[i], 0)
    pack_visited(shortcuts, reference, count, visited)
    visited.removed = visited_part(visited, width, count, 0, count, visited.zeros, width, visited.pointers)
