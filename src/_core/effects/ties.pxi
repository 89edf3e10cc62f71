# The rows' part in the test for separation: which may run off, and how a direction moves them.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.kernel cimport OPEN, SET_ASIDE, TIED, Codes


# A row with a smaller share of its level's weight is too near the shift of the diagonal for a step to show
# whether it would run off.
cdef double FAINT_SHARE = 100 * SHIFT
# So is one whose pull on its level is within this many times what the regression may overlook.
cdef double FAINT_PULL = 10


cdef inline bint is_in_fit(unsigned char state) noexcept nogil:
    return state == TIED or state == OPEN


cdef void open_all_rows(Effects* effects) noexcept nogil:
    """That can run off."""
    cdef int64_t row
    for row in range(effects.rows):
        if is_in_fit(effects.states[row]):
            effects.states[row] = OPEN if effects.sides[row] else TIED


cdef int64_t open_faint_rows(Effects* effects) noexcept nogil:
    """By the latest pass of the likelihood. Returns their number."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef double weight, heaviest, overlooked = FAINT_PULL ** 2 * effects.fitted.resolution
    cdef double saturated = saturated_weight(effects)
    cdef int64_t row, count = 0
    cdef int effect
    cdef bint is_faint
    for row in range(effects.rows):
        if is_in_fit(effects.states[row]):
            weight = fabs(effects.row_weights[row])
            heaviest = 0
            for effect in range(codes.count):
                heaviest = max(heaviest, effects.fitted.weights[level_of(codes, effect, row)])
            is_faint = (weight <= max(FAINT_SHARE * heaviest, saturated)
                        or weight * (weight / heaviest) <= overlooked)
            effects.states[row] = OPEN if is_faint else TIED
            count += is_faint
    return count


cdef bint has_lost_level(const Effects* effects) noexcept nogil:
    """Whether the weights of all the rows of some level have vanished. It then takes no step, which is not
    the same as needing none, unless its rows are rightly at both limits."""
    cdef const Codes* codes = &effects.absorbed.codes
    cdef int64_t row, level, empty = 0
    cdef int effect
    if saturated_weight(effects):
        return False
    for level in range(codes.levels):
        empty += reciprocal_of(effects.fitted.weights[level]) == 0
    if empty == 0:
        return False
    for effect in range(codes.count):
        for row in range(effects.rows):
            level = level_of(codes, effect, row)
            if is_in_fit(effects.states[row]) and reciprocal_of(effects.fitted.weights[level]) == 0:
                return True
    return False


cdef Moves measure_moves(const Effects* effects) noexcept nogil:
    """By the latest pass for separation, as are the next two."""
    cdef Moves moves = Moves(0, 0, INFINITY, 0, 0)
    cdef int64_t row
    cdef double move, forward
    for row in range(effects.rows):
        move = effects.absorbed.moves[row]
        if effects.states[row] == OPEN:
            forward = effects.sides[row] * move
            moves.open += 1
            moves.farthest = max(moves.farthest, forward)
            moves.nearest = min(moves.nearest, forward)
            moves.largest = max(moves.largest, fabs(move))
            moves.worst = max(moves.worst, -forward)
        elif effects.states[row] == TIED:
            moves.worst = max(moves.worst, fabs(move))
    return moves


cdef int64_t tie_rows(Effects* effects, double margin) noexcept nogil:
    """Tie the open rows that go no farther forward than this. Returns how many stay open."""
    cdef int64_t row, count = 0
    for row in range(effects.rows):
        if effects.states[row] == OPEN:
            if effects.sides[row] * effects.absorbed.moves[row] > margin:
                count += 1
            else:
                effects.states[row] = TIED
    return count


cdef double least_move_aside(const Effects* effects) noexcept nogil:
    """Forward, among the rows that are set aside."""
    cdef int64_t row
    cdef double least = INFINITY
    for row in range(effects.rows):
        if effects.states[row] == SET_ASIDE:
            least = min(least, effects.sides[row] * effects.absorbed.moves[row])
    return least


cdef void set_aside_open_rows(Effects* effects) noexcept nogil:
    cdef int64_t row
    for row in range(effects.rows):
        if effects.states[row] == OPEN:
            effects.states[row] = SET_ASIDE


cdef void bring_back_rows(Effects* effects) noexcept nogil:
    cdef int64_t row
    for row in range(effects.rows):
        if effects.states[row] == SET_ASIDE:
            effects.states[row] = TIED
