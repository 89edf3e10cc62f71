# An active-set method. The active set (`face`) is the variables that may be nonzero, each with a fixed sign.
# There the lasso term is linear, so one linear solve gives the minimum. If the move to it would change a
# sign, it is cut short and some variables leave the set. At the set's minimum, a variable enters if its
# negative gradient (`pull`) exceeds its lasso weight in magnitude. Every move lowers the objective, so no set
# comes twice. Unlike coordinate descent, it is no slower for correlated columns, and its answer is exact.
from libc.math cimport fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, interrupted


# A gradient must exceed the lasso weight by this share, which is more than rounding, to move a variable from
# 0. Of two equal columns, the second then stays there.
cdef double ENTRY_MARGIN = 1e-9
# Where the weights have vanished, the damping is of this share of what the diagonal would otherwise be.
cdef double LEAST_DIAGONAL = 1e-3
# The damping of conjugate gradients (`caution`) rises by this factor after a move that was cut short, and
# falls by it after any other.
cdef double CAUTION_FACTOR = 5
cdef double FIRST_CAUTION = 1e-3

cdef enum:
    FEWEST_ENTRANTS = 64
    # Rounds that need passes or a large factor are few, and the fit's next step goes on from them.
    MOST_LOOSE_ROUNDS = 3
    MOST_LEVEL_ROUNDS = 30
    ROUNDS_A_VARIABLE = 10


cdef void set_strengths(Quadratic* quadratic, Strengths strengths) noexcept nogil:
    """The search goes on from `value`: the origin, or the last minimum if the point has not changed since."""
    cdef int64_t j
    cdef double* ridge = quadratic.trial
    to_variables(quadratic, strengths.lasso, quadratic.lasso)
    to_variables(quadratic, strengths.ridge, ridge)
    to_variables(quadratic, strengths.squares, quadratic.least)
    for j in range(quadratic.size):
        quadratic.face.is_valid &= ridge[j] == quadratic.ridge[j]
        quadratic.pull[j] -= (ridge[j] - quadratic.ridge[j]) * quadratic.value[j]
        quadratic.ridge[j] = ridge[j]
        quadratic.is_movable[j] = quadratic.least[j] > 0
        # A mean square far above 1 is an outlier's, and that may have lost its weight.
        quadratic.least[j] = LEAST_DIAGONAL * min(quadratic.least[j], 1.0) * fabs(quadratic.information) or 1
        quadratic.signs[j] = quadratic.is_movable[j]
        if quadratic.lasso[j] > 0:
            quadratic.signs[j] *= (quadratic.value[j] > 0) - (quadratic.value[j] < 0)


cdef inline double excess_pull(const Quadratic* quadratic, int64_t j) noexcept nogil:
    """Positive if the variable should leave 0."""
    if quadratic.signs[j] or not quadratic.is_movable[j]:
        return 0
    return fabs(quadratic.pull[j]) - (1 + ENTRY_MARGIN) * quadratic.lasso[j]


cdef int64_t pick_entrants(Quadratic* quadratic) noexcept nogil:
    """The variables whose gradients are largest in proportion to their lasso weights. The active set at most
    doubles. Without a ridge its matrix is singular once it has more variables than there are rows, and it
    then loses only one variable in a round, so it grows at most halfway to that size."""
    cdef int64_t j, size = 0, without_ridge = 0
    cdef double* promises = quadratic.trial
    for j in range(quadratic.size):
        promises[j] = max(excess_pull(quadratic, j), 0.0) / quadratic.lasso[j] if quadratic.lasso[j] else 0
        size += quadratic.signs[j] != 0
        without_ridge += quadratic.signs[j] != 0 and quadratic.ridge[j] == 0
    cdef int64_t most = max(size, <int64_t>FEWEST_ENTRANTS)
    if not has_others(quadratic):
        most = min(most, max((quadratic.rows - without_ridge) // 2, 1))
    elif not quadratic.has_loose:
        most = quadratic.size  # levels seldom meet, and each round costs a new factor
    return pick_largest(quadratic.size, promises, 0, most, quadratic.picked)


cdef int64_t enter_in_turn(Quadratic* quadratic) noexcept nogil:
    """One sweep of coordinate descent over the entrants. After an early one's move, a later one may stay
    at 0."""
    cdef int64_t j, count = pick_entrants(quadratic)
    for j in range(quadratic.size):
        if quadratic.picked[j] and excess_pull(quadratic, j) > 0:
            quadratic.signs[j] = 1 if quadratic.pull[j] > 0 else -1
            move_one(quadratic, j, (quadratic.pull[j] - quadratic.signs[j] * quadratic.lasso[j])
                     / own_pivot(quadratic, j))
    return count


cdef int enter_together(Quadratic* quadratic) noexcept nogil:
    """Move all the entrants along their own gradients, which takes one product with H. A full solve from 0
    could give them the wrong signs, and gain nothing."""
    cdef int64_t j
    cdef double gain
    if not pick_entrants(quadratic):
        return 0
    for j in range(quadratic.size):
        quadratic.slope[j] = quadratic.move[j] = 0
        if quadratic.picked[j]:
            quadratic.signs[j] = 1 if quadratic.pull[j] > 0 else -1
            quadratic.slope[j] = quadratic.pull[j] - quadratic.signs[j] * quadratic.lasso[j]
            quadratic.move[j] = quadratic.slope[j] / own_pivot(quadratic, j)
    cdef int status = multiply(quadratic, quadratic.move, quadratic.image)
    if status == 0:
        find_kinks(quadratic)
        apply_move(quadratic, best_fraction(quadratic, &gain), quadratic.move, quadratic.image)
    return status


cdef int find_move(Quadratic* quadratic) noexcept nogil:
    """Set `move` to the step that reaches the minimum over the active set."""
    cdef int64_t j
    cdef int status = factor_face(quadratic)
    if status:
        return status
    for j in range(quadratic.size):
        quadratic.slope[j] = 0
        if quadratic.signs[j]:
            quadratic.slope[j] = quadratic.pull[j] - quadratic.signs[j] * quadratic.lasso[j]
    if quadratic.has_loose:
        return solve_by_gradients(quadratic)
    solve_face(quadratic, quadratic.slope, quadratic.move)
    if has_others(quadratic):
        return multiply(quadratic, quadratic.move, quadratic.image)
    find_image(quadratic)
    return 0


cdef void adjust_caution(Quadratic* quadratic, double taken) noexcept nogil:
    if taken < 1 and quadratic.has_loose:
        quadratic.caution = min(max(CAUTION_FACTOR * quadratic.caution, FIRST_CAUTION), 1.0)
    else:
        quadratic.caution /= CAUTION_FACTOR


cdef inline int64_t most_rounds(const Quadratic* quadratic) noexcept nogil:
    if has_others(quadratic):
        return MOST_LOOSE_ROUNDS if quadratic.has_loose else MOST_LEVEL_ROUNDS
    return ROUNDS_A_VARIABLE * (quadratic.size + 1)


cdef int minimize(Quadratic* quadratic, Strengths strengths, double* step) noexcept nogil:
    cdef int64_t j, kinks, _round
    cdef double taken, work = (quadratic.selection.count + 1) * <double>quadratic.size
    cdef int status
    set_strengths(quadratic, strengths)
    if quadratic.has_loose:
        status = enter_together(quadratic)
        if status:
            return status
    elif has_others(quadratic):
        enter_in_turn(quadratic)
    for _round in range(most_rounds(quadratic)):
        if quadratic.listener != NULL and interrupted(quadratic.listener, work):
            return ABORTED
        status = find_move(quadratic)
        if status:
            return status
        kinks = find_kinks(quadratic)
        taken = 1
        if kinks:
            status = move_past_kinks(quadratic, kinks, &taken)
            if status:
                return status
        else:
            apply_move(quadratic, 1, quadratic.move, quadratic.image)
        adjust_caution(quadratic, taken)
        quadratic.is_solved = kinks == 0 and not quadratic.has_loose and enter_in_turn(quadratic) == 0
        if quadratic.is_solved or (kinks == 0 and quadratic.has_loose):
            break
    for j in range(quadratic.size):
        quadratic.move[j] = quadratic.value[j] - quadratic.origin[j]
    to_columns(quadratic, quadratic.move, step)
    return 0


cdef double expected_fall(const Quadratic* quadratic) noexcept nogil:
    """The fall in deviance that the quadratic model predicts for the latest step: 2 s'd - d'Hd."""
    cdef int64_t j
    cdef double step, fall = 0
    for j in range(quadratic.size):
        step = quadratic.value[j] - quadratic.origin[j]
        fall += step * (2 * quadratic.first_pull[j] - score_taken(quadratic, j))
    return fall
