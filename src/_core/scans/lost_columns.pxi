# Covariates that are aliased on a candidate's rows, as a batch's indicator is if all the batch is missing.
# A pivot that is left by a subtraction can only raise the suspicion. It suggests a null vector, which must
# then cancel in each of those rows, in the values that were given.
from libc.math cimport INFINITY, fabs, frexp, ldexp, rint, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, UNIT_ROUNDOFF, Arena, add_multiple, clear_vector, copy_vector, dot, interrupted, take_doubles)
from glmcore._core.kernel cimport Basis, Candidate, Scratch, Summary, current_kernel
from glmcore._core.solver cimport Triangle, dependence, is_moderate


cdef enum:
    # So many rows' sums stay in the nearest cache. It is a multiple of the padding.
    CHECKED_ROWS = 256
    # A coefficient that all but fits in so many bits is taken to be a round number.
    ROUND_BITS = 12

# A larger squared pivot is not the rounding of 0.
cdef double SUSPECT_PIVOT = 1e-10
# The share of a null vector that may be noise. A wrong guess only fails the check.
cdef double NULL_VECTOR_NOISE = 1e-9
# The most that any row may keep, as a share of the column's root mean square: a fifth of the default `eps`.
cdef double MOST_NULL_REMAINDER = 2e-13

cdef struct LostColumns:
    # One thread's buffers.
    double* weights  # with 0 for the candidate's missing rows
    double* in_basis
    double* vectors  # a row for each column: if it is dropped, a null vector that has 1 for it


cdef void take_lost_columns(Arena* arena, const Basis* basis, LostColumns* lost) noexcept nogil:
    lost.weights = take_doubles(arena, basis.spacing)
    lost.in_basis = take_doubles(arena, basis.width)
    lost.vectors = take_doubles(arena, basis.width * basis.width)


cdef inline const double* given_column(const LinearScan* scan, int64_t column) noexcept nogil:
    """The intercept counts among the columns, but is not stored."""
    return scan.covariates + (column - scan.origin.design.intercept) * scan.basis.spacing


cdef void weigh_present_rows(const LinearScan* scan, const Candidate* candidate, double* out) noexcept nogil:
    """The candidate must be held unless it lists its missing rows."""
    cdef double values[CHECKED_ROWS]
    cdef int64_t i, first = 0, rows = scan.basis.rows
    if candidate.lists_absent:
        copy_vector(rows, scan.weights, out)
        for i in range(candidate.absent):
            out[candidate.absent_rows[i]] = 0
        return
    while first < rows:
        current_kernel().load_candidate(candidate, first, min(<int64_t>CHECKED_ROWS, rows - first),
                                        scan.weights, values, out + first)
        first += CHECKED_ROWS


cdef inline double round_if_near(double value) noexcept nogil:
    cdef int exponent
    cdef double fraction = frexp(value, &exponent)
    cdef double rounded = ldexp(rint(ldexp(fraction, ROUND_BITS)), exponent - ROUND_BITS)
    return rounded if fabs(rounded - value) <= NULL_VECTOR_NOISE * fabs(value) else value


cdef bint guess_null_vector(const LinearScan* scan, const Triangle* factor, int64_t column,
                            LostColumns* lost) noexcept nogil:
    """Of the columns as given, and of those only the earlier ones that are kept. The intercept's entry
    means nothing. False if its products might overflow."""
    cdef const Summary* packing = scan.packing
    cdef int64_t j, width = factor.width, lead = scan.origin.design.intercept
    cdef double* vector = lost.vectors + column * width
    cdef double unit, noise = NULL_VECTOR_NOISE * packing.reach[column] / packing.scale[column]
    dependence(factor, column, lost.in_basis)
    clear_vector(width, vector)
    for j in range(column + 1):
        add_multiple(j + 1, lost.in_basis[j], scan.basis.root + j * width, vector)
    unit = vector[column] * packing.scale[column]
    for j in range(lead, column + 1):
        vector[j] = vector[j] * packing.scale[j] / unit
    for j in range(lead, column):
        if factor.reciprocal[j] == 0:
            add_multiple(j + 1, -vector[j], lost.vectors + j * width, vector)
    for j in range(lead, column + 1):
        if fabs(vector[j]) * packing.reach[j] / packing.scale[j] <= noise:
            vector[j] = 0
        elif is_moderate(fabs(vector[j])) and is_moderate(packing.scale[j]):
            vector[j] = round_if_near(vector[j])
        else:
            return False
    return True


cdef inline void add_terms(int64_t count, double coef, const double* values, double origin, double* sums,
                           double* errors) noexcept nogil:
    """`errors` bounds the sums' own, in roundings. Adding 0 makes none."""
    cdef double term, error
    cdef int64_t i
    for i in range(count):
        term = coef * (values[i] - origin)
        sums[i] += term
        error = 2 * fabs(term) + fabs(sums[i])
        errors[i] += error if term != 0 else 0


cdef double largest_remainder(const LinearScan* scan, const double* vector, int64_t column,
                              const double* weights) noexcept nogil:
    """A bound on the vector's product with any row that has weight. An intercept's coefficient is the one
    that cancels the first such row, so a constant leaves exactly 0."""
    cdef double sums[CHECKED_ROWS]
    cdef double errors[CHECKED_ROWS]
    cdef double largest[CHECKED_ROWS]
    cdef int64_t i, j, count, first = 0, anchor = 0, lead = scan.origin.design.intercept
    cdef const double* values
    cdef double bound
    while weights[anchor] == 0:
        anchor += 1
    clear_vector(CHECKED_ROWS, largest)
    while first < scan.basis.rows:
        count = min(<int64_t>CHECKED_ROWS, scan.basis.rows - first)
        clear_vector(count, sums)
        clear_vector(count, errors)
        for j in range(lead, column + 1):
            if vector[j] != 0:
                values = given_column(scan, j)
                add_terms(count, vector[j], values + first, values[anchor] if lead else 0, sums, errors)
        for i in range(count):
            bound = fabs(sums[i]) + UNIT_ROUNDOFF * errors[i]
            bound = bound if weights[first + i] != 0 else 0
            largest[i] = max(largest[i], bound)
        first += CHECKED_ROWS
    bound = 0
    for i in range(CHECKED_ROWS):
        bound = max(bound, largest[i])
    return bound


cdef double least_size(int64_t rows, const double* values, const double* weights) noexcept nogil:
    """The root mean square with the weights or without, since the rank may be decided either way."""
    cdef double squares = 0, weighted = 0, weight = 0
    cdef int64_t i, count = 0
    for i in range(rows):
        if weights[i] != 0:
            squares += values[i] * values[i]
            weighted += weights[i] * values[i] * values[i]
            weight += weights[i]
            count += 1
    return sqrt(min(squares / count, weighted / weight))


cdef bint are_all_suspects(const LinearScan* scan, const Triangle* factor) noexcept nogil:
    cdef const double* row
    cdef int64_t j
    for j in range(factor.width):
        row = factor.lower + j * (factor.width + 1)
        if factor.reciprocal[j] == 0 and (
                j < scan.origin.design.intercept or not factor.length[j] - dot(j, row, row) <= SUSPECT_PIVOT):
            return False
    return True


cdef int certify_dropped(const LinearScan* scan, const Candidate* candidate, const Triangle* factor,
                         LostColumns* lost, Scratch* scratch, double* roundings) noexcept nogil:
    """The factor is of the basis on the candidate's rows. What its dropped columns keep there stays in the
    rest of the basis, like so many more `roundings` of their values: infinitely many, unless `fit` is sure
    to drop them too. Returns 0 or ABORTED."""
    cdef int64_t j, rows = scan.basis.rows
    cdef double remainder, total = 0
    roundings[0] = INFINITY
    if not are_all_suspects(scan, factor):
        return 0
    weigh_present_rows(scan, candidate, lost.weights)
    for j in range(factor.width):
        if factor.reciprocal[j] != 0:
            continue
        if not guess_null_vector(scan, factor, j, lost):
            return 0
        remainder = largest_remainder(scan, lost.vectors + j * factor.width, j, lost.weights)
        if interrupted(&scratch.listener, <double>rows * (j + 1)):
            return ABORTED
        if remainder != 0 and not (
                remainder <= MOST_NULL_REMAINDER * least_size(rows, given_column(scan, j), lost.weights)):
            return 0
        total += remainder * scan.packing.scale[j] / scan.packing.reach[j]
    roundings[0] = total / UNIT_ROUNDOFF
    return 0
