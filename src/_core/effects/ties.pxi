# The rows' part in the test for separation (solver/absorbed_separation.pxi). A row is open while it may be
# separated, tied once it is known not to be, and set aside once it is proved to be. It moves forward if its
# eta moves the way in which its likelihood rises without end.
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from glmcore._core.kernel cimport OPEN, SET_ASIDE, TIED, Codes


# A row is faint if its weight is too small for a step to show whether it is separated. That is so if its
# share of its level's weight is below this, and thus close to the ridge that is added to the diagonal.
cdef double FAINT_SHARE = 100 * SHIFT
# It is also so if its influence on its level is within this many times the regression's own error.
cdef double FAINT_PULL = 10

cdef enum:
    # A line search ends with the fraction to two digits, or once that is too small to matter.
    FRACTION_BISECTIONS = 7
    MOST_FRACTION_BISECTIONS = 50


cdef inline bint is_in_fit(unsigned char state) noexcept nogil:
    return state == TIED or state == OPEN


cdef void open_all_rows(Effects* effects) noexcept nogil:
    """Open every row whose eta could go to infinity with its likelihood rising."""
    cdef int64_t row
    for row in range(effects.rows):
        if is_in_fit(effects.states[row]):
            effects.states[row] = OPEN if effects.sides[row] else TIED


cdef int64_t open_faint_rows(Effects* effects) noexcept nogil:
    """Judged by the weights of the latest pass for the likelihood. Returns their number."""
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
            is_faint &= effects.sides[row] != 0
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
    """This and the functions below read the rows' moves from the latest pass for separation."""
    cdef Moves moves = Moves(0, INFINITY, 0)
    cdef int64_t row
    cdef double move, forward
    for row in range(effects.rows):
        move = effects.absorbed.moves[row]
        if effects.states[row] == OPEN:
            forward = effects.sides[row] * move
            moves.farthest = max(moves.farthest, forward)
            moves.nearest = min(moves.nearest, forward)
            moves.worst = max(moves.worst, -forward)
        elif effects.states[row] == TIED:
            moves.worst = max(moves.worst, fabs(move))
    return moves


cdef void keep_moves(Effects* effects) noexcept nogil:
    """Keep the direction's moves, so that the next pass can find those of a correction to it."""
    effects.kept_moves, effects.absorbed.moves = effects.absorbed.moves, effects.kept_moves


cdef bint keeps_its_rows(const Effects* effects, double tie) noexcept nogil:
    """Whether the rows that fall short of 1 after the whole correction are those that it drew there."""
    cdef int64_t row
    cdef double before, after
    for row in range(effects.rows):
        if effects.states[row] == OPEN:
            before = effects.sides[row] * effects.kept_moves[row] - 1
            after = before + effects.sides[row] * effects.absorbed.moves[row]
            if after > 2 * tie if before < tie else after < -tie:
                return False
    return True


cdef double slope_at(const Effects* effects, double fraction) noexcept nogil:
    """Half the derivative, along the correction, of the sum of squares that the test minimizes."""
    cdef int64_t row
    cdef double change, move, slope = 0
    for row in range(effects.rows):
        change = effects.absorbed.moves[row]
        move = effects.kept_moves[row] + fraction * change
        if effects.states[row] == TIED:
            slope += move * change
        elif effects.states[row] == OPEN and effects.sides[row] * move < 1:
            slope += (move - effects.sides[row]) * change
    return slope


cdef double best_fraction(Effects* effects, double tie, bint* is_minimum) noexcept nogil:
    """The fraction of the correction, at most 1, that minimizes that sum. The rows' moves become those of
    the corrected direction."""
    cdef double low = 0, high = 1
    cdef int64_t row, _bisection, after_first = 0
    is_minimum[0] = keeps_its_rows(effects, tie)
    if not is_minimum[0] and slope_at(effects, 1) > 0:
        for _bisection in range(MOST_FRACTION_BISECTIONS):
            if slope_at(effects, (low + high) / 2) > 0:
                high = (low + high) / 2
            else:
                low = (low + high) / 2
            after_first += low > 0
            if after_first == FRACTION_BISECTIONS:
                break
    for row in range(effects.rows):
        effects.absorbed.moves[row] = effects.kept_moves[row] + high * effects.absorbed.moves[row]
    return high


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
    """The least forward move among the rows that are set aside."""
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
