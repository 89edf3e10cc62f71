"""From a summary to a triangular factor, and the solves with it. The rest of the core need not know
whether Cholesky or QR made the factor."""
from libc.math cimport hypot, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.lapack cimport cholesky, cross_product, invert_triangle
from glmcore._core.records cimport Arena, Summary, take_doubles


cdef enum:
    # Below this, a call to LAPACK costs more than the work, and calls from several threads take turns.
    LAPACK_WIDTH = 40


cdef void take_factor(Arena* arena, int64_t width, Factor* factor) noexcept nogil:
    factor.width = width
    factor.lower = take_doubles(arena, (width + 1) * (width + 1))
    factor.reciprocal = take_doubles(arena, width)
    factor.length = take_doubles(arena, width)


cdef inline bint keep_pivot(Factor* factor, int64_t j, double square, double least_ratio,
                            const double* floors) noexcept nogil:
    if square > least_ratio * factor.length[j] and (floors == NULL or square > floors[j]):
        if square < factor.weakest * factor.length[j]:
            factor.weakest = square / factor.length[j]
        return True
    factor.dropped += 1
    return False


cdef bint cholesky_whole(Factor* factor, const double* gram, const unsigned char* kinds, int wanted,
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


cdef void cholesky_by_rows(Factor* factor, const double* gram, const unsigned char* kinds, int wanted,
                           double least_ratio, const double* floors) noexcept nogil:
    cdef int64_t i, j, lead = factor.width + 1
    cdef double square
    cdef double* row
    for i in range(factor.width):
        row = factor.lower + i * lead
        factor.length[i] = gram[i * lead + i]
        factor.reciprocal[i] = 0
        if not kinds[i] & wanted:
            memset(row, 0, (i + 1) * sizeof(double))
            continue
        for j in range(i):
            row[j] = (gram[i * lead + j] - dot(j, row, factor.lower + j * lead)) * factor.reciprocal[j]
        square = factor.length[i] - dot(i, row, row)
        row[i] = 0
        if keep_pivot(factor, i, square, least_ratio, floors):
            row[i] = sqrt(square)
            factor.reciprocal[i] = 1 / row[i]


cdef void delete_column(Factor* factor, int64_t column) noexcept nogil:
    """Rotate what later columns hold of this one's direction into their own."""
    cdef int64_t i, j, lead = factor.width + 1
    cdef double radius, cosine, sine, own
    cdef double* row
    for j in range(column + 1, lead):
        row = factor.lower + j * lead
        if row[column] == 0:
            continue
        radius = hypot(row[j], row[column])
        cosine = row[j] / radius
        sine = row[column] / radius
        row[j] = radius
        row[column] = 0
        for i in range(j + 1, lead):
            row = factor.lower + i * lead
            own = row[j]
            row[j] = cosine * own + sine * row[column]
            row[column] = cosine * row[column] - sine * own


cdef void prune_triangle(Factor* factor, const double* triangle, const unsigned char* kinds, int wanted,
                         double least_ratio, const double* floors) noexcept nogil:
    cdef int64_t j, lead = factor.width + 1
    cdef double* row
    memcpy(factor.lower, triangle, lead * lead * sizeof(double))
    for j in range(factor.width):
        row = factor.lower + j * lead
        factor.length[j] = dot(j + 1, row, row)
        factor.reciprocal[j] = 0
        if kinds[j] & wanted and keep_pivot(factor, j, row[j] * row[j], least_ratio, floors):
            factor.reciprocal[j] = 1 / row[j]
        else:
            delete_column(factor, j)


cdef void factorize(Factor* factor, const Summary* summary, bint triangle, const unsigned char* kinds,
                    int wanted, double least_ratio, const double* floors) noexcept nogil:
    """Factor the columns of the wanted kinds from left to right. One is dropped if its squared distance
    from those kept is at most `least_ratio` of its squared length, or at most its floor."""
    factor.width = summary.width
    factor.from_triangle = triangle
    factor.dropped = 0
    factor.weakest = 1
    if triangle:
        prune_triangle(factor, summary.matrix, kinds, wanted, least_ratio, floors)
    elif (factor.width < LAPACK_WIDTH
          or not cholesky_whole(factor, summary.matrix, kinds, wanted, least_ratio, floors)):
        factor.dropped = 0
        factor.weakest = 1
        cholesky_by_rows(factor, summary.matrix, kinds, wanted, least_ratio, floors)


cdef void solve_lower(const Factor* factor, double* x) noexcept nogil:
    cdef int64_t j
    for j in range(factor.width):
        x[j] = (x[j] - dot(j, factor.lower + j * (factor.width + 1), x)) * factor.reciprocal[j]


cdef void solve_upper(const Factor* factor, double* x) noexcept nogil:
    cdef int64_t i, j
    cdef double value
    cdef const double* row
    for j in range(factor.width - 1, -1, -1):
        value = x[j] = x[j] * factor.reciprocal[j]
        row = factor.lower + j * (factor.width + 1)
        for i in range(j):
            x[i] -= value * row[i]


cdef void least_squares(const Factor* factor, const double* score, double* step) noexcept nogil:
    """The step of the pass that made the factor. QR's own right-hand side avoids squaring the condition."""
    if factor.from_triangle:
        memcpy(step, factor.lower + factor.width * (factor.width + 1), factor.width * sizeof(double))
    else:
        memcpy(step, score, factor.width * sizeof(double))
        solve_lower(factor, step)
    solve_upper(factor, step)


cdef double factor_norm(const Factor* factor, const double* x, double* spare) noexcept nogil:
    """|L' x|, for an x that is 0 on the columns left out."""
    cdef int64_t j
    memset(spare, 0, factor.width * sizeof(double))
    for j in range(factor.width):
        add_multiple(j + 1, x[j], factor.lower + j * (factor.width + 1), spare)
    return sqrt(dot(factor.width, spare, spare))


cdef void dependence(const Factor* factor, int64_t column, double* out) noexcept nogil:
    """The column minus its regression on the earlier ones, as coefficients: a null vector, if dropped."""
    cdef int64_t j
    for j in range(factor.width):
        out[j] = -factor.lower[column * (factor.width + 1) + j] if j < column else 0
    solve_upper(factor, out)
    out[column] = 1


cdef double invert_factor(const Factor* factor, double* root) noexcept nogil:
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
