# What is known of H, and products with it.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, add_multiple, clear_vector, copy_vector, dot, take, take_doubles
from glmcore._core.kernel cimport CHOSEN_WITH_OTHERS, OtherSums, Request, Summary, current_kernel, other_sums
from glmcore._core.passes cimport Room


# Rounding in H is about a thousandth of this share of its diagonal, which therefore keeps it definite.
cdef double LEAST_DAMPING = 1e-12
# Columns without a penalty are known to be independent, and need only this much of it.
cdef double UNPENALIZED_DAMPING = 1e-3

cdef enum:
    LEVELS_AT_ONCE = 128


cdef void take_quadratic(Arena* arena, int64_t width, const Room* room, Quadratic* quadratic) noexcept nogil:
    cdef int64_t chosen = room.columns, size = chosen + width
    cdef Face* face = &quadratic.face
    quadratic.width = width
    quadratic.vectors = current_kernel().vectors
    quadratic.gram = take_doubles(arena, room.matrix)
    quadratic.multiplied = take_doubles(arena, width)
    face.order = <int64_t*>take(arena, chosen * sizeof(int64_t))
    face.holds = <unsigned char*>take(arena, size)
    face.upper = take_doubles(arena, chosen * chosen)
    face.vector = take_doubles(arena, chosen)
    face.block = take_doubles(arena, LEVELS_AT_ONCE * chosen)
    quadratic.diagonal = take_doubles(arena, size)
    quadratic.lasso = take_doubles(arena, size)
    quadratic.ridge = take_doubles(arena, size)
    quadratic.least = take_doubles(arena, size)
    quadratic.origin = take_doubles(arena, size)
    quadratic.value = take_doubles(arena, size)
    quadratic.first_pull = take_doubles(arena, size)
    quadratic.pull = take_doubles(arena, size)
    quadratic.signs = <signed char*>take(arena, size)
    quadratic.is_movable = <unsigned char*>take(arena, size)
    quadratic.slope = take_doubles(arena, size)
    quadratic.move = take_doubles(arena, size)
    quadratic.image = take_doubles(arena, size)
    quadratic.trial = take_doubles(arena, size)
    quadratic.trial_image = take_doubles(arena, size)
    quadratic.residual = take_doubles(arena, size)
    quadratic.direction = take_doubles(arena, size)
    quadratic.reciprocal = take_doubles(arena, size)
    quadratic.kinks = take_doubles(arena, size)
    quadratic.picked = <unsigned char*>take(arena, size)


cdef inline bint has_others(const Quadratic* quadratic) noexcept nogil:
    return quadratic.selection.scope == CHOSEN_WITH_OTHERS


cdef inline int64_t first_level(const Quadratic* quadratic) noexcept nogil:
    """Among the variables."""
    return quadratic.selection.count + quadratic.selection.first_level


cdef inline double* cross_row(const Quadratic* quadratic, int64_t level) noexcept nogil:
    return quadratic.cross + level * (quadratic.selection.count + 1)


cdef void to_variables(const Quadratic* quadratic, const double* columns, double* out) noexcept nogil:
    cdef const int64_t* chosen = quadratic.selection.chosen
    cdef int64_t place, count = quadratic.selection.count
    if has_others(quadratic):
        copy_vector(quadratic.width, columns, out + count)
    for place in range(count):
        out[place] = columns[chosen[place]]
        if has_others(quadratic):
            out[count + chosen[place]] = 0


cdef void to_columns(const Quadratic* quadratic, const double* variables, double* out) noexcept nogil:
    cdef int64_t place, count = quadratic.selection.count
    if has_others(quadratic):
        copy_vector(quadratic.width, variables + count, out)
    else:
        clear_vector(quadratic.width, out)
    for place in range(count):
        out[quadratic.selection.chosen[place]] = variables[place]


cdef void load_information(Quadratic* quadratic, const Request* request, const Summary* summary,
                           bint has_loose) noexcept nogil:
    """From a pass that gathered it. Its selection lists the chosen columns even if they are all."""
    cdef int64_t i, j, count = request.selection.count
    cdef double* gram = quadratic.gram
    cdef OtherSums others
    quadratic.selection = request.selection
    quadratic.size = count + has_others(quadratic) * quadratic.width
    quadratic.has_loose = has_loose
    quadratic.information = summary.information
    quadratic.rows = summary.rows
    quadratic.cross = gram + count * count
    quadratic.face.is_valid = False
    quadratic.face.damping = LEAST_DAMPING
    for i in range(count):
        for j in range(i + 1):
            gram[i * count + j] = gram[j * count + i] = summary.matrix[i * (count + 1) + j]
        quadratic.diagonal[i] = gram[i * count + i]
    if has_others(quadratic):
        others = other_sums(summary, request)
        copy_vector(quadratic.width, others.diagonal, quadratic.diagonal + count)
        copy_vector(request.selection.levels * (count + 1), others.cross, quadratic.cross)
    clear_vector(quadratic.size, quadratic.ridge)


cdef void set_point(Quadratic* quadratic, const double* coef, const double* score) noexcept nogil:
    cdef int64_t j
    to_variables(quadratic, coef, quadratic.origin)
    to_variables(quadratic, score, quadratic.first_pull)
    for j in range(quadratic.size):
        quadratic.value[j] = quadratic.origin[j]
        quadratic.pull[j] = quadratic.first_pull[j] - quadratic.ridge[j] * quadratic.origin[j]


cdef inline double score_taken(const Quadratic* quadratic, int64_t j) noexcept nogil:
    """H times the step so far."""
    return quadratic.first_pull[j] - (quadratic.pull[j] + quadratic.ridge[j] * quadratic.value[j])


cdef inline double damping(const Quadratic* quadratic, int64_t j) noexcept nogil:
    """What a solve adds to the diagonal. Where H is singular the move is then long, but finite."""
    cdef double share = quadratic.face.damping
    if quadratic.lasso[j] == 0 == quadratic.ridge[j]:
        share *= UNPENALIZED_DAMPING
    return share * (abs(quadratic.diagonal[j]) + quadratic.least[j])


cdef inline double damped_ridge(const Quadratic* quadratic, int64_t j) noexcept nogil:
    return quadratic.ridge[j] + damping(quadratic, j)


cdef void multiply_known(const Quadratic* quadratic, const double* vector, double* out) noexcept nogil:
    cdef int64_t j, level, count = quadratic.selection.count
    clear_vector(quadratic.size, out)
    for j in range(count):
        if vector[j] != 0:
            quadratic.vectors.add(count, vector[j], quadratic.gram + j * count, out)
    for level in range(quadratic.selection.levels):
        j = first_level(quadratic) + level
        out[j] = dot(count, cross_row(quadratic, level), vector) + quadratic.diagonal[j] * vector[j]
        if vector[j] != 0:
            add_multiple(count, vector[j], cross_row(quadratic, level), out)


cdef void find_image(Quadratic* quadratic) noexcept nogil:
    """Of a move that solves the face's equations, which give most of it."""
    cdef int64_t j, count = quadratic.selection.count
    for j in range(count):
        if quadratic.signs[j]:
            quadratic.image[j] = quadratic.slope[j] - damping(quadratic, j) * quadratic.move[j]
        else:
            quadratic.image[j] = quadratic.vectors.dot(count, quadratic.gram + j * count, quadratic.move)


cdef int multiply(const Quadratic* quadratic, const double* vector, double* out) noexcept nogil:
    """out = (H + ridge) vector"""
    cdef const double* product
    cdef int64_t j
    cdef int status
    if quadratic.has_loose:
        to_columns(quadratic, vector, quadratic.multiplied)
        status = quadratic.product(quadratic.context, quadratic.multiplied, &product)
        if status:
            return status
        to_variables(quadratic, product, out)
    else:
        multiply_known(quadratic, vector, out)
    for j in range(quadratic.size):
        out[j] += quadratic.ridge[j] * vector[j]
    return 0


cdef void move_one(Quadratic* quadratic, int64_t j, double amount) noexcept nogil:
    """A chosen variable or a level."""
    cdef int64_t level, count = quadratic.selection.count
    cdef double* pull = quadratic.pull
    quadratic.value[j] += amount
    pull[j] -= quadratic.ridge[j] * amount
    if j >= count:
        pull[j] -= quadratic.diagonal[j] * amount
        add_multiple(count, -amount, cross_row(quadratic, j - first_level(quadratic)), pull)
        return
    quadratic.vectors.add(count, -amount, quadratic.gram + j * count, pull)
    for level in range(quadratic.selection.levels):
        pull[first_level(quadratic) + level] -= amount * cross_row(quadratic, level)[j]
