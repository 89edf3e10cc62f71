# Levels that their own coefficient fits perfectly: those of one row, and those whose rows can all run off the
# same way. Leaving one out can make another so.
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport abs
from libc.string cimport memset

from glmcore._core.base cimport Arena, take
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport SET_ASIDE, TIED, WEIGHTLESS, Codes, current_kernel, read_element
from glmcore._core.model cimport Model


cdef enum:
    # In place of the count of a level that has been queued, which is then of no interest.
    QUEUED = -1


cdef inline int32_t* take_indices(Arena* arena, int64_t count) noexcept nogil:
    return <int32_t*>take(arena, count * sizeof(int32_t))


cdef inline int64_t level_of(const Codes* codes, int effect, int64_t row) noexcept nogil:
    return codes.first[effect] + codes.of_rows[effect][row]


cdef inline double frequency_of(const Perfect* perfect, int64_t row) noexcept nogil:
    return 1 if perfect.frequencies.data == NULL else read_element(
        current_kernel(), &perfect.frequencies, row, 1)


cdef inline int32_t copies_of(const Perfect* perfect, int64_t row) noexcept nogil:
    """Two are as good as more: they keep a level from having one row."""
    return 1 + (frequency_of(perfect, row) > 1)


cdef void take_perfect(Arena* arena, const Codes* codes, int64_t rows, Perfect* perfect) noexcept nogil:
    perfect.states = <unsigned char*>take(arena, rows)
    perfect.sides = <signed char*>take(arena, rows)
    perfect.tallies = take_indices(arena, 2 * codes.levels)
    perfect.first_rows = take_indices(arena, codes.levels)
    perfect.next_rows = take_indices(arena, codes.count * rows if codes.count > 1 else 0)
    perfect.queue = take_indices(arena, codes.levels)


cdef inline int64_t queue_if_perfect(Perfect* perfect, int64_t level, int64_t queued) noexcept nogil:
    """Returns the queue's new length."""
    cdef int32_t* tally = perfect.tallies + 2 * level
    if tally[0] > 1 and tally[0] != abs(tally[1]):
        return queued
    tally[0] = QUEUED
    perfect.queue[queued] = <int32_t>level
    return queued + 1


cdef void tally_rows(const Codes* codes, int64_t rows, Perfect* perfect) noexcept nogil:
    cdef int64_t row
    cdef int effect
    cdef int32_t* tally
    cdef int32_t copies
    memset(perfect.tallies, 0, 2 * codes.levels * sizeof(int32_t))
    for effect in range(codes.count):
        for row in range(rows):
            if perfect.states[row] != WEIGHTLESS:
                tally = perfect.tallies + 2 * level_of(codes, effect, row)
                copies = copies_of(perfect, row)
                tally[0] += copies
                tally[1] += copies * perfect.sides[row]


cdef void list_rows(const Codes* codes, int64_t rows, Perfect* perfect) noexcept nogil:
    cdef int64_t row, level
    cdef int effect
    memset(perfect.first_rows, -1, codes.levels * sizeof(int32_t))
    for effect in range(codes.count):
        for row in range(rows):
            level = level_of(codes, effect, row)
            perfect.next_rows[effect * rows + row] = perfect.first_rows[level]
            perfect.first_rows[level] = <int32_t>row


cdef int64_t drop_row(const Codes* codes, int64_t row, Perfect* perfect, int64_t queued) noexcept nogil:
    cdef int effect
    cdef int64_t level
    cdef int32_t copies = copies_of(perfect, row)
    perfect.states[row] = SET_ASIDE
    for effect in range(codes.count):
        level = level_of(codes, effect, row)
        if perfect.tallies[2 * level] != QUEUED:
            perfect.tallies[2 * level] -= copies
            perfect.tallies[2 * level + 1] -= copies * perfect.sides[row]
            queued = queue_if_perfect(perfect, level, queued)
    return queued


cdef void follow_queue(const Codes* codes, int64_t rows, Perfect* perfect, int64_t queued) noexcept nogil:
    """Each row is visited once for each effect, however long the chain of levels that undo each other."""
    cdef int64_t row, level, done = 0
    cdef int effect
    list_rows(codes, rows, perfect)
    while done < queued:
        level = perfect.queue[done]
        done += 1
        effect = 0
        while level >= codes.first[effect + 1]:
            effect += 1
        row = perfect.first_rows[level]
        while row >= 0:
            if perfect.states[row] == TIED:
                queued = drop_row(codes, row, perfect, queued)
            row = perfect.next_rows[effect * rows + row]


cdef int64_t find_perfect_rows(const Model* model, const Data* data, const Codes* codes, Perfect* perfect,
                               unsigned char* left_out) noexcept nogil:
    """Mark the rows of perfect levels, and of levels without weight. Returns the observations lost."""
    cdef int64_t row, level, queued = 0, count = 0, rows = data.design.rows
    cdef int effect
    perfect.frequencies = data.frequencies
    classify_rows(model, data, perfect.states, perfect.sides)
    tally_rows(codes, rows, perfect)
    for level in range(codes.levels):
        queued = queue_if_perfect(perfect, level, queued)
    memset(left_out, 0, rows)
    if queued == 0:
        return 0
    if codes.count > 1:
        follow_queue(codes, rows, perfect, queued)
    for effect in range(codes.count):
        for row in range(rows):
            left_out[row] |= perfect.tallies[2 * level_of(codes, effect, row)] == QUEUED
    for row in range(rows):
        if left_out[row] and perfect.states[row] != WEIGHTLESS:
            count += <int64_t>frequency_of(perfect, row)
    return count
