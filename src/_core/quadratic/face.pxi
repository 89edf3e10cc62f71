# Linear solves on the active set (`face`): the variables that are not held at 0. Its Cholesky factor is
# updated when a few variables enter or leave, and made afresh when many do.
from libc.math cimport fmod, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove, memset

from glmcore._core.base cimport BROKE_DOWN, LAPACK_WIDTH, add_multiple, cholesky_lower, dot, subtract_squares


cdef double DAMPING_GROWTH = 100
# A change to the factor that leaves less than this share of a squared pivot would lose too many digits.
cdef double LEAST_PIVOT_SHARE = 1e-4
# A move must show this share of the curvature that H gives it, or what it teaches would be wild.
cdef double LEAST_CURVATURE = 1e-2
# A share of the error that is not worth working out exactly.
cdef double SLIGHT_SHARE = 0.1

cdef enum:
    POWERS = 3
    # An update costs about one part in (size / this) of a new factor.
    UPDATE_COST = 16


cdef inline double* factor_row(const Quadratic* quadratic, int64_t i) noexcept nogil:
    return quadratic.face.upper + i * quadratic.selection.count


cdef void solve_transposed(const Quadratic* quadratic, double* x) noexcept nogil:
    cdef int64_t i, size = quadratic.face.size
    cdef const double* row
    for i in range(size):
        row = factor_row(quadratic, i)
        x[i] /= row[i]
        quadratic.vectors.add(size - i - 1, -x[i], row + i + 1, x + i + 1)


cdef void solve_factor(const Quadratic* quadratic, double* x) noexcept nogil:
    cdef int64_t i, size = quadratic.face.size
    cdef const double* row
    for i in range(size - 1, -1, -1):
        row = factor_row(quadratic, i)
        x[i] = (x[i] - quadratic.vectors.dot(size - i - 1, row + i + 1, x + i + 1)) / row[i]


cdef inline void gather_face(const Face* face, const double* variables, double* out) noexcept nogil:
    cdef int64_t i
    for i in range(face.size):
        out[i] = variables[face.order[i]]


cdef bint add_square(Quadratic* quadratic, int64_t first, double sign, double* x) noexcept nogil:
    """R'R += sign x x', for an x that is 0 before `first` and is destroyed. False if R is now of no use."""
    cdef int64_t i, size = quadratic.face.size
    cdef double square, cosine, sine
    cdef double* row
    for i in range(first, size):
        row = factor_row(quadratic, i)
        square = row[i] * row[i] + sign * x[i] * x[i]
        if not square > LEAST_PIVOT_SHARE * row[i] * row[i]:
            return False
        sine = x[i] / row[i]
        cosine = sqrt(square) / row[i]
        row[i] *= cosine
        quadratic.vectors.rotate(size - i - 1, cosine, sine, sign, row + i + 1, x + i + 1)
    return True


cdef bint append_variable(Quadratic* quadratic, int64_t j) noexcept nogil:
    cdef Face* face = &quadratic.face
    cdef const double* gram = quadratic.gram + j * quadratic.selection.count
    cdef int64_t i, last = face.size
    gather_face(face, gram, face.vector)
    solve_transposed(quadratic, face.vector)
    cdef double square = gram[j] + damped_ridge(quadratic, j) - dot(last, face.vector, face.vector)
    if not square > 0:
        return False
    for i in range(last):
        factor_row(quadratic, i)[last] = face.vector[i]
    factor_row(quadratic, last)[last] = sqrt(square)
    face.order[last] = j
    face.holds[j] = True
    face.size += 1
    return True


cdef bint remove_variable(Quadratic* quadratic, int64_t place) noexcept nogil:
    """Its row of R is added to the later ones, and the gap closed."""
    cdef Face* face = &quadratic.face
    cdef int64_t i, later = face.size - place - 1
    cdef double* row
    memmove(face.vector + place + 1, factor_row(quadratic, place) + place + 1, later * sizeof(double))
    if not add_square(quadratic, place + 1, 1, face.vector):
        return False
    face.holds[face.order[place]] = False
    face.size -= 1
    memmove(face.order + place, face.order + place + 1, later * sizeof(int64_t))
    for i in range(face.size):
        row = factor_row(quadratic, i)
        if i < place:
            memmove(row + place, row + place + 1, later * sizeof(double))
        else:
            memmove(row + i, factor_row(quadratic, i + 1) + i + 1, (face.size - i) * sizeof(double))
    return True


cdef inline double own_pivot(const Quadratic* quadratic, int64_t j) noexcept nogil:
    return quadratic.diagonal[j] + damped_ridge(quadratic, j)


cdef void eliminate_levels(Quadratic* quadratic) noexcept nogil:
    """Leave the Schur complement of those on the face."""
    cdef Face* face = &quadratic.face
    cdef int64_t i, j, level, used = 0, levels = quadratic.selection.levels
    cdef double scale
    cdef double* vector
    for level in range(levels):
        j = first_level(quadratic) + level
        face.holds[j] = quadratic.signs[j] != 0
        if face.holds[j] and face.size:
            vector = face.block + used * face.size
            gather_face(face, cross_row(quadratic, level), vector)
            scale = 1 / sqrt(own_pivot(quadratic, j))
            for i in range(face.size):
                vector[i] *= scale
            used += 1
        if used == LEVELS_AT_ONCE or (used and level == levels - 1):
            subtract_squares(face.size, used, face.block, face.upper, quadratic.selection.count)
            used = 0


cdef bint factor_whole(Quadratic* quadratic) noexcept nogil:
    cdef Face* face = &quadratic.face
    cdef int64_t i, j, count = quadratic.selection.count
    cdef bint is_small = count < LAPACK_WIDTH and quadratic.selection.levels == 0
    cdef double* row
    face.size = 0
    memset(face.holds, 0, count)
    for j in range(count):
        if quadratic.signs[j] and is_small:
            if not append_variable(quadratic, j):
                return False
        elif quadratic.signs[j]:
            face.order[face.size] = j
            face.holds[j] = True
            face.size += 1
    if is_small:
        return True
    for i in range(face.size):
        row = factor_row(quadratic, i)
        for j in range(i, face.size):
            row[j] = quadratic.gram[face.order[i] * count + face.order[j]]
        row[i] += damped_ridge(quadratic, face.order[i])
    eliminate_levels(quadratic)
    # LAPACK reads by columns, so its lower triangle is this upper one.
    return face.size == 0 or cholesky_lower(face.size, face.upper, count) == 0


cdef int64_t count_changes(const Quadratic* quadratic, int64_t first, int64_t count) noexcept nogil:
    cdef int64_t j, changes = 0
    for j in range(first, first + count):
        changes += (quadratic.signs[j] != 0) != quadratic.face.holds[j]
    return changes


cdef bint update_factor(Quadratic* quadratic) noexcept nogil:
    cdef Face* face = &quadratic.face
    cdef int64_t j, levels = quadratic.selection.levels
    cdef int64_t changes = count_changes(quadratic, 0, quadratic.selection.count)
    if levels:
        return changes == 0 == count_changes(quadratic, first_level(quadratic), levels)
    if changes > 1 + face.size // UPDATE_COST:
        return False
    for j in range(face.size - 1, -1, -1):
        if quadratic.signs[face.order[j]] == 0 and not remove_variable(quadratic, j):
            return False
    for j in range(quadratic.selection.count):
        if quadratic.signs[j] and not face.holds[j] and not append_variable(quadratic, j):
            return False
    return True


cdef int factor_face(Quadratic* quadratic) noexcept nogil:
    """Bring the factor into line with the signs."""
    cdef Face* face = &quadratic.face
    cdef int64_t j
    if not (face.is_valid and update_factor(quadratic)):
        face.is_valid = False
        while not factor_whole(quadratic):
            face.damping *= DAMPING_GROWTH
            if face.damping > 1:
                return BROKE_DOWN
    face.is_valid = True
    for j in range(quadratic.selection.count, quadratic.size):
        quadratic.reciprocal[j] = 1 / own_pivot(quadratic, j) if quadratic.signs[j] else 0
    return 0


cdef void solve_face(const Quadratic* quadratic, const double* slope, double* out) noexcept nogil:
    """As if the loose columns met no others."""
    cdef const Face* face = &quadratic.face
    cdef int64_t j, level, count = quadratic.selection.count, first = first_level(quadratic)
    for j in range(count):
        out[j] = slope[j]
    for j in range(count, quadratic.size):
        out[j] = slope[j] * quadratic.reciprocal[j]
    for level in range(quadratic.selection.levels):
        if out[first + level] != 0:
            add_multiple(count, -out[first + level], cross_row(quadratic, level), out)
    gather_face(face, out, face.vector)
    solve_transposed(quadratic, face.vector)
    solve_factor(quadratic, face.vector)
    memset(out, 0, count * sizeof(double))
    for j in range(face.size):
        out[face.order[j]] = face.vector[j]
    for level in range(quadratic.selection.levels):
        j = first + level
        if quadratic.signs[j]:
            out[j] -= dot(count, cross_row(quadratic, level), out) * quadratic.reciprocal[j]


cdef double weakest_pivot(const Quadratic* quadratic) noexcept nogil:
    """The least squared sine between a column of the factor and the earlier ones."""
    cdef int64_t i
    cdef const Face* face = &quadratic.face
    cdef double weakest = 1
    for i in range(face.size):
        weakest = min(weakest, factor_row(quadratic, i)[i] ** 2 / own_pivot(quadratic, face.order[i]))
    return weakest


cdef double damped_share(Quadratic* quadratic) noexcept nogil:
    """The most of an error that a step leaves because of the damping, among the variables with a ridge. It is
    near 1 if they are dependent, and their ridge is too slight to choose among their solutions. This is the
    largest eigenvalue of (H + ridge + damping)^-1 damping, by the power method."""
    cdef int64_t j, _power, size = quadratic.size
    cdef double* roots = quadratic.residual
    cdef double* vector = quadratic.direction
    cdef double length = 0, most = 0
    for j in range(size):
        roots[j] = 0
        if quadratic.signs[j] and quadratic.ridge[j] > 0:
            roots[j] = sqrt(damping(quadratic, j))
            most = max(most, damping(quadratic, j) / damped_ridge(quadratic, j))
        # Irrational values cannot miss a direction through the design's own regularity.
        vector[j] = fmod(sqrt(j + 0.5) * size, 1) - 0.5
    if most < SLIGHT_SHARE or factor_face(quadratic):
        return most
    for _power in range(POWERS):
        length = sqrt(dot(size, vector, vector))
        for j in range(size):
            quadratic.trial[j] = roots[j] * vector[j] / length if length else 0
        solve_face(quadratic, quadratic.trial, vector)
        for j in range(size):
            vector[j] *= roots[j]
    return sqrt(dot(size, vector, vector))


cdef void exchange_squares(Quadratic* quadratic, const double* added, const double* removed) noexcept nogil:
    """H += added added' - removed removed'"""
    cdef Face* face = &quadratic.face
    cdef int64_t i, count = quadratic.selection.count
    cdef double* row
    for i in range(count):
        row = quadratic.gram + i * count
        quadratic.vectors.add_pair(count, added[i], added, -removed[i], removed, row)
        quadratic.diagonal[i] = row[i]
    if face.is_valid:
        gather_face(face, added, face.vector)
        face.is_valid = add_square(quadratic, 0, 1, face.vector)
    if face.is_valid:
        gather_face(face, removed, face.vector)
        face.is_valid = add_square(quadratic, 0, -1, face.vector)


cdef void learn_from_move(Quadratic* quadratic, const double* coef, const double* score) noexcept nogil:
    """The update of Broyden, Fletcher, Goldfarb and Shanno, for a new point before it is set. Along a path
    each move is much like the last, so an old H soon serves almost as well as a new one."""
    cdef int64_t j, shortened = 0, count = quadratic.selection.count
    cdef double* move = quadratic.move
    cdef double* change = quadratic.trial
    cdef double* image = quadratic.image
    cdef double expected, found
    if has_others(quadratic):
        return
    to_variables(quadratic, coef, move)
    to_variables(quadratic, score, change)
    for j in range(count):
        shortened += move[j] != quadratic.origin[j] + (quadratic.value[j] - quadratic.origin[j])
        move[j] -= quadratic.origin[j]
        change[j] = quadratic.first_pull[j] - change[j]
        image[j] = score_taken(quadratic, j)
    # H times the whole step is known already.
    if shortened:
        multiply_known(quadratic, move, image)
    expected = dot(count, move, image)
    found = dot(count, move, change)
    if 0 < LEAST_CURVATURE * expected < found and LEAST_CURVATURE * found < expected:
        for j in range(count):
            change[j] /= sqrt(found)
            image[j] /= sqrt(expected)
        exchange_squares(quadratic, change, image)
