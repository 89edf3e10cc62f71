# The buffers for reading candidates, each sized for candidates of `rows` rows. The kernel does the reading.
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from glmcore._core.base cimport CACHE_LINE, Arena, take, take_doubles, take_large, whole_lines
from glmcore._core.kernel cimport (
    LIST_SLACK, PANEL_BYTES, Candidate, Candidates, Reader, current_kernel, list_room, panel_spacing)


cdef void take_candidates(Arena* arena, int64_t rows, Candidates* candidates) noexcept nogil:
    candidates.live = <unsigned char*>take(arena, whole_lines(rows))
    candidates.opened = 0


cdef void take_reader(Arena* arena, int64_t rows, Reader* reader) noexcept nogil:
    cdef size_t marks = whole_lines(rows) // 8
    reader.carrier_marks = <uint64_t*>take(arena, marks)
    reader.absent_marks = <uint64_t*>take(arena, marks)
    # No other kind needs more than bytes do.
    reader.panel = <char*>take_large(arena, PANEL_BYTES * (panel_spacing(rows) + CACHE_LINE))
    reader.opened = reader.first = reader.count = 0


cdef void take_candidate(Arena* arena, int64_t rows, Candidate* candidate) noexcept nogil:
    cdef int64_t room = list_room(rows) + LIST_SLACK
    candidate.carrier_rows = <int64_t*>take(arena, room * sizeof(int64_t))
    candidate.carrier_values = take_doubles(arena, room)
    candidate.absent_rows = <int64_t*>take(arena, room * sizeof(int64_t))
    candidate.own = take_doubles(arena, rows)


cdef void open_candidates(Candidates* candidates) noexcept nogil:
    """Call it for each new block, once the caller's fields are set."""
    cdef int64_t i, count = 0, rows = candidates.values.columns
    cdef unsigned char* live = candidates.live
    cdef const double* weights = candidates.weights
    memset(live, 0, whole_lines(rows))
    for i in range(rows):
        if weights[i] != 0:
            live[i] = 255
            count += 1
    candidates.live_rows = count
    candidates.opened += 1


cdef void read_candidate(const Candidates* candidates, Reader* reader, int64_t index,
                         Candidate* candidate) noexcept nogil:
    current_kernel().candidates.read(candidates, reader, index, candidate)


cdef void hold_values(const Candidates* candidates, Candidate* candidate) noexcept nogil:
    """Call it before the reader moves on. All the candidate's rows can then be loaded, until another is read
    into its place."""
    current_kernel().candidates.hold(candidates, candidate)
