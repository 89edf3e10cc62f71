# An active-set method. On a face, where each variable keeps its sign or stays at 0, the lasso is linear and
# one solve gives the minimum. A move that leaves the face is cut short, and some variables then drop out. At
# a face's minimum, those whose pull exceeds their lasso come in. Every move lowers the objective, so no face
# comes twice. Unlike coordinate descent, it is no slower for correlated columns, and its answer is exact.
from libc.math cimport fabs
from libc.stdint cimport int64_t


# A pull must exceed the lasso by this share, which is more than rounding, to move a variable from 0. Of two
# equal columns, the second then stays there.
cdef double ENTRY_MARGIN = 1e-9
# Where the weights have vanished, the damping is of this share of what the diagonal would otherwise be.
cdef double LEAST_DIAGONAL = 1e-3
cdef double LEAST_NUMBER = 1e-280
# The caution of conjugate gradients rises by this factor after a move that was cut, and falls after others.
cdef double CAUTION_FACTOR = 5
cdef double FIRST_CAUTION = 1e-3

cdef enum:
    FEWEST_ENTRANTS = 64
    # Rounds that need passes or a large factor are few, and the fit's next step goes on from them.
    MOST_LOOSE_ROUNDS = 3
    MOST_LEVEL_ROUNDS = 30
    ROUNDS_A_VARIABLE = 10


cdef void set_weights(Quadratic* quadratic, Weights weights) noexcept nogil:
    """The search goes on from `value`: the origin, or the last minimum if the point has not changed since."""
    cdef int64_t j
    cdef double* ridge = quadratic.trial
    to_variables(quadratic, weights.lasso, quadratic.lasso)
    to_variables(quadratic, weights.ridge, ridge)
    to_variables(quadratic, weights.squares, quadratic.least)
    for j in range(quadratic.size):
        quadratic.face.is_valid &= ridge[j] == quadratic.ridge[j]
        quadratic.pull[j] -= (ridge[j] - quadratic.ridge[j]) * quadratic.value[j]
        quadratic.ridge[j] = ridge[j]
        quadratic.is_movable[j] = quadratic.least[j] > 0
        quadratic.least[j] = LEAST_DIAGONAL * quadratic.least[j] * fabs(quadratic.information) + LEAST_NUMBER
        quadratic.signs[j] = quadratic.is_movable[j]
        if quadratic.lasso[j] > 0:
            quadratic.signs[j] *= (quadratic.value[j] > 0) - (quadratic.value[j] < 0)


cdef inline double excess_pull(const Quadratic* quadratic, int64_t j) noexcept nogil:
    """Positive if the variable should leave 0."""
    if quadratic.signs[j] or not quadratic.is_movable[j]:
        return 0
    return fabs(quadratic.pull[j]) - (1 + ENTRY_MARGIN) * quadratic.lasso[j]


cdef int64_t enter_in_turn(Quadratic* quadratic) noexcept nogil:
    """Each goes to its own minimum, which may satisfy the later ones."""
    cdef int64_t j, count = 0
    for j in range(quadratic.size):
        if excess_pull(quadratic, j) > 0:
            quadratic.signs[j] = 1 if quadratic.pull[j] > 0 else -1
            move_one(quadratic, j, (quadratic.pull[j] - quadratic.signs[j] * quadratic.lasso[j])
                     / own_pivot(quadratic, j))
            count += 1
    return count


cdef int64_t enter_together(Quadratic* quadratic) noexcept nogil:
    """Without a product. The face at most doubles, or it might soon be singular."""
    cdef int64_t j, count, size = 0
    cdef double* promises = quadratic.trial
    for j in range(quadratic.size):
        promises[j] = max(excess_pull(quadratic, j), 0.0) / quadratic.lasso[j] if quadratic.lasso[j] else 0
        size += quadratic.signs[j] != 0
    count = pick_largest(quadratic.size, promises, 0, max(size, <int64_t>FEWEST_ENTRANTS), quadratic.picked)
    for j in range(quadratic.size):
        if quadratic.picked[j]:
            quadratic.signs[j] = 1 if quadratic.pull[j] > 0 else -1
    return count


cdef int find_move(Quadratic* quadratic) noexcept nogil:
    """To the face's minimum."""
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


cdef int minimize(Quadratic* quadratic, Weights weights, double* step) noexcept nogil:
    cdef int64_t j, kinks, _round
    cdef double taken
    cdef int status
    set_weights(quadratic, weights)
    if quadratic.has_loose:
        enter_together(quadratic)
    elif has_others(quadratic):
        enter_in_turn(quadratic)
    for _round in range(most_rounds(quadratic)):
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
    """Of the deviance over the latest step: 2 s'd - d'Hd."""
    cdef int64_t j
    cdef double step, fall = 0
    for j in range(quadratic.size):
        step = quadratic.value[j] - quadratic.origin[j]
        fall += step * (2 * quadratic.first_pull[j] - score_taken(quadratic, j))
    return fall
