# From a summary to a triangular factor, and the solves with it. The rest of the core need not know
# whether Cholesky or QR made the factor.
from libc.math cimport copysign, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport (
    LAPACK_WIDTH, Arena, add_multiple, cholesky, cross_product, dot, invert_triangle, take_doubles)
from glmcore._core.kernel cimport Summary


cdef void take_triangle(Arena* arena, int64_t width, Triangle* factor) noexcept nogil:
    factor.width = width
    factor.lower = take_doubles(arena, (width + 1) * (width + 1))
    factor.reciprocal = take_doubles(arena, width)
    factor.length = take_doubles(arena, width)
    factor.reflector = take_doubles(arena, width)


cdef inline bint keep_pivot(Triangle* factor, int64_t j, double square, double least_ratio,
                            const double* floors) noexcept nogil:
    if square > least_ratio * factor.length[j] and (floors == NULL or square > floors[j]):
        if square < factor.weakest * factor.length[j]:
            factor.weakest = square / factor.length[j]
        return True
    factor.dropped += 1
    return False


cdef bint cholesky_whole(Triangle* factor, const double* gram, const unsigned char* kinds, int wanted,
                         double least_ratio, const double* floors) noexcept nogil:
    """LAPACK's Cholesky, which succeeds only if no column has to be dropped."""
    cdef int64_t i, j, width = factor.width, lead = width + 1
    cdef double* row
    for i in range(lead):
        row = factor.lower + i * lead
        if i < width and kinds[i] & wanted:
            for j in range(i + 1):
                row[j] = gram[i * lead + j] if kinds[j] & wanted else 0
        else:
            memset(row, 0, i * sizeof(double))
            row[i] = 1
    if cholesky(lead, factor.lower):
        return False
    for j in range(width):
        row = factor.lower + j * lead
        factor.length[j] = gram[j * lead + j]
        factor.reciprocal[j] = 0
        if kinds[j] & wanted:
            if not keep_pivot(factor, j, row[j] * row[j], least_ratio, floors):
                return False
            factor.reciprocal[j] = 1 / row[j]
    return True


cdef void cholesky_by_columns(Triangle* factor, const double* gram, const unsigned char* kinds, int wanted,
                              double least_ratio, const double* floors) noexcept nogil:
    """A column's entries do not wait for one another, as a row's would."""
    cdef int64_t i, j, width = factor.width, lead = width + 1
    cdef double square, reciprocal
    cdef double* row
    cdef double* later
    for j in range(width):
        row = factor.lower + j * lead
        factor.length[j] = gram[j * lead + j]
        square = factor.length[j] - dot(j, row, row)
        row[j] = reciprocal = 0
        if kinds[j] & wanted and keep_pivot(factor, j, square, least_ratio, floors):
            row[j] = sqrt(square)
            reciprocal = 1 / row[j]
        factor.reciprocal[j] = reciprocal
        for i in range(j + 1, width):
            later = factor.lower + i * lead
            later[j] = 0
            if reciprocal != 0 and kinds[i] & wanted:
                later[j] = (gram[i * lead + j] - dot(j, later, row)) * reciprocal


cdef double take_left_out(const Triangle* factor, int64_t column, int64_t first) noexcept nogil:
    """Move to `reflector` what the column holds of the directions of those left out, of which `first` is the
    first. Returns its squared length."""
    cdef double* row = factor.lower + column * (factor.width + 1)
    cdef int64_t j
    for j in range(first, column):
        factor.reflector[j] = row[j] if factor.reciprocal[j] == 0 else 0
        row[j] -= factor.reflector[j]
    return dot(column - first, factor.reflector + first, factor.reflector + first)


cdef void reflect(Triangle* factor, int64_t column, int64_t first, double distance) noexcept nogil:
    """Householder's reflection that folds `reflector` into the column's pivot, whose size is then
    `distance`."""
    cdef int64_t i, lead = factor.width + 1, count = column + 1 - first
    cdef double* pivot = factor.lower + column * (lead + 1)
    cdef double* vector = factor.reflector + first
    cdef double head = pivot[0] + copysign(distance, pivot[0]), multiple = fabs(head) / distance
    cdef double* row
    pivot[0] = -copysign(distance, head)
    for i in range(count - 1):
        vector[i] /= head
    vector[count - 1] = 1
    for i in range(column + 1, lead):
        row = factor.lower + i * lead + first
        add_multiple(count, -multiple * dot(count, vector, row), vector, row)


cdef void prune_triangle(Triangle* factor, const double* triangle, const unsigned char* kinds, int wanted,
                         double least_ratio, const double* floors) noexcept nogil:
    """Only the columns that are kept cost any work, so that many can be left out."""
    cdef int64_t j, lead = factor.width + 1, first = lead
    cdef double left_out, square
    cdef double* row
    memcpy(factor.lower, triangle, lead * lead * sizeof(double))
    for j in range(factor.width):
        row = factor.lower + j * lead
        factor.length[j] = dot(j + 1, row, row)
        factor.reciprocal[j] = 0
        left_out = take_left_out(factor, j, first) if first < j else 0
        square = row[j] * row[j] + left_out
        if kinds[j] & wanted and keep_pivot(factor, j, square, least_ratio, floors):
            if left_out > 0:
                reflect(factor, j, first, sqrt(square))
            factor.reciprocal[j] = 1 / row[j]
        else:
            first = min(first, j)


cdef void factorize(Triangle* factor, const Summary* summary, bint by_qr, const unsigned char* kinds,
                    int wanted, double least_ratio, const double* floors) noexcept nogil:
    """Factor the columns of the wanted kinds from left to right. One is dropped if its squared distance
    from those kept is at most `least_ratio` of its squared length, or at most its floor."""
    factor.width = summary.width
    factor.from_qr = by_qr
    factor.dropped = 0
    factor.weakest = 1
    if by_qr:
        prune_triangle(factor, summary.matrix, kinds, wanted, least_ratio, floors)
    elif (factor.width < LAPACK_WIDTH
          or not cholesky_whole(factor, summary.matrix, kinds, wanted, least_ratio, floors)):
        factor.dropped = 0
        factor.weakest = 1
        cholesky_by_columns(factor, summary.matrix, kinds, wanted, least_ratio, floors)


cdef void solve_lower(const Triangle* factor, double* x) noexcept nogil:
    cdef int64_t j
    for j in range(factor.width):
        x[j] = (x[j] - dot(j, factor.lower + j * (factor.width + 1), x)) * factor.reciprocal[j]


cdef void solve_upper(const Triangle* factor, double* x) noexcept nogil:
    cdef int64_t i, j
    cdef double value
    cdef const double* row
    for j in range(factor.width - 1, -1, -1):
        value = x[j] = x[j] * factor.reciprocal[j]
        row = factor.lower + j * (factor.width + 1)
        if value != 0:
            for i in range(j):
                x[i] -= value * row[i]


cdef void least_squares(const Triangle* factor, const double* score, double* step) noexcept nogil:
    """The step of the pass that made the factor. QR's own right-hand side avoids squaring the condition."""
    if factor.from_qr:
        memcpy(step, factor.lower + factor.width * (factor.width + 1), factor.width * sizeof(double))
    else:
        memcpy(step, score, factor.width * sizeof(double))
        solve_lower(factor, step)
    solve_upper(factor, step)


cdef double factor_norm(const Triangle* factor, const double* x, double* product) noexcept nogil:
    """|L' x|, for an x that is 0 on the columns left out."""
    cdef int64_t j
    memset(product, 0, factor.width * sizeof(double))
    for j in range(factor.width):
        add_multiple(j + 1, x[j], factor.lower + j * (factor.width + 1), product)
    return sqrt(dot(factor.width, product, product))


cdef void dependence(const Triangle* factor, int64_t column, double* out) noexcept nogil:
    """The column minus its regression on the earlier ones, as coefficients: a null vector, if dropped."""
    cdef int64_t j
    for j in range(factor.width):
        out[j] = -factor.lower[column * (factor.width + 1) + j] if j < column else 0
    solve_upper(factor, out)
    out[column] = 1


cdef double invert_factor(const Triangle* factor, double* root) noexcept nogil:
    """Write the inverse of L, square and row-major. Returns the sum of the variance inflation factors,
    which bounds the squared condition number of the columns at unit length."""
    cdef int64_t i, j, width = factor.width
    cdef double inflation = 0
    cdef const double* source
    cdef double* row
    memset(root, 0, width * width * sizeof(double))
    for i in range(width):
        row = root + i * width
        source = factor.lower + i * (width + 1)
        if width >= LAPACK_WIDTH:
            row[i] = 1
            if factor.reciprocal[i] != 0:
                memcpy(row, source, (i + 1) * sizeof(double))
        elif factor.reciprocal[i] != 0:
            for j in range(i):
                add_multiple(j + 1, -source[j] * factor.reciprocal[i], root + j * width, row)
            row[i] = factor.reciprocal[i]
    if width >= LAPACK_WIDTH:
        invert_triangle(width, root)
    for i in range(width):
        row = root + i * width
        if factor.reciprocal[i] == 0:
            row[i] = 0
        for j in range(i + 1):
            inflation += row[j] * factor.length[j] * row[j]
    return inflation


cdef void root_to_covariance(int64_t width, double* root, double scale, double* out) noexcept nogil:
    """out = scale root' root"""
    cdef int64_t i, j
    if width >= LAPACK_WIDTH:
        cross_product(width, root, out)
    else:
        memset(out, 0, width * width * sizeof(double))
        for i in range(width):
            for j in range(width):
                add_multiple(j + 1, root[i * width + j], root + i * width, out + j * width)
    for i in range(width):
        for j in range(i + 1):
            out[j * width + i] = out[i * width + j] = scale * out[i * width + j]
