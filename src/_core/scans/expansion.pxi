# The likelihood of nearly all the rows, as a cubic in the covariates' shift d from a reference:
#
#     information = G + T[d]
#     score       = s - (G + T[d] / 2) d
#     deviance    = D - 2 s'd + d'(G + T[d] / 3) d
#
# where T is the sum of w' z z z, and w' is the derivative of a row's information in its eta. The error grows
# with the largest move of an eta, so the few rows whose eta a shift can move far (the outliers) stay out of
# it. The rows that it covers are the bulk.
from libc.math cimport sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, Arena, add_multiple, dot, take, take_doubles
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Data, doubles_vector, padded
from glmcore._core.kernel cimport GRAM, LIKELIHOOD, Kernel, Summary, squares_before
from glmcore._core.passes cimport take_summary


# An outlier's eta has at least this many times the mean variance. Normal covariates give almost none.
cdef double OUTLYING_VARIANCE = 3
cdef double THRESHOLD_GROWTH = 1.25

cdef enum:
    ROWS_AN_OUTLIER = 128  # at least, since every candidate visits them all
    WIDEST_EXPANSION = 128  # T has half the cube of this


cdef inline int64_t triangle_size(int64_t width) noexcept nogil:
    return padded(width * (width + 1) // 2)


cdef inline bint suits_expansion(int64_t rows, int64_t width) noexcept nogil:
    """Whether it is far cheaper to use than a pass."""
    return width <= WIDEST_EXPANSION and 2 * width * width <= rows


cdef void take_expansion(Arena* arena, int64_t rows, int64_t width, Expansion* expansion) noexcept nogil:
    expansion.weights = take_doubles(arena, padded(rows))
    expansion.outliers = <int64_t*>take(arena, (rows // ROWS_AN_OUTLIER) * sizeof(int64_t))
    expansion.bulk = take_summary(arena, width)
    expansion.squares = take_doubles(arena, squares_before(width))
    expansion.third = take_doubles(arena, width * triangle_size(width))
    expansion.slices = <const double**>take(arena, width * sizeof(double*))
    expansion.contracted_fourth = take_doubles(arena, width * width)


cdef void choose_outliers(const Shortcuts* shortcuts, Reference* reference) noexcept nogil:
    cdef Expansion* expansion = &reference.expansion
    cdef const double* variances = reference.eta_variances
    cdef int64_t i, rows = shortcuts.basis.rows, count = rows
    cdef double threshold = OUTLYING_VARIANCE * shortcuts.basis.width / reference.whole.information
    while True:
        count = 0
        for i in range(rows):
            count += variances[i] > threshold
        if count <= rows // ROWS_AN_OUTLIER:
            break
        threshold *= THRESHOLD_GROWTH
    expansion.outlier_count = 0
    expansion.largest_variance = 0
    for i in range(padded(rows)):
        expansion.weights[i] = shortcuts.weights[i]
        if variances[i] > threshold:
            expansion.weights[i] = 0
            expansion.outliers[expansion.outlier_count] = i
            expansion.outlier_count += 1
        else:
            expansion.largest_variance = max(expansion.largest_variance, variances[i])


cdef void spread_third(int64_t width, Expansion* expansion) noexcept nogil:
    """The kernel summed each product of three columns once, under its highest index."""
    cdef int64_t i, j, k, high, low
    cdef double* entry
    for k in range(width):
        entry = expansion.third + k * triangle_size(width)
        expansion.slices[k] = entry
        for i in range(width):
            for j in range(i + 1):
                high = max(i, k)
                low = min(j, k)
                entry[0] = expansion.squares[
                    squares_before(high) + (i + j + k - high - low) * (high + 1) + low]
                entry += 1
        while entry < expansion.third + (k + 1) * triangle_size(width):
            entry[0] = 0
            entry += 1


cdef int sum_variances(const Shortcuts* shortcuts, Worker* worker, const double* zeros, double* weights,
                       Reference* reference) noexcept nogil:
    """Both are sums of the information under other weights."""
    cdef Expansion* expansion = &reference.expansion
    cdef const double* variances = reference.eta_variances
    cdef Data rows = reference.rows
    cdef int64_t i, width = shortcuts.basis.width, size = padded(shortcuts.basis.rows)
    rows.weights = doubles_vector(weights)
    expansion.outlier_variance = 0
    if expansion.outlier_count and reference.is_penalized:
        for i in range(size):
            weights[i] = (shortcuts.weights[i] - expansion.weights[i]) * variances[i] * variances[i]
        if sweep_rows(worker, &rows, LIKELIHOOD, GRAM, zeros, NULL, expansion.bulk):
            return ABORTED
        expansion.outlier_variance = sqrt(expansion.bulk.information)
    for i in range(size):
        weights[i] = expansion.weights[i] * variances[i]
    if sweep_rows(worker, &rows, LIKELIHOOD, GRAM, zeros, NULL, expansion.bulk):
        return ABORTED
    expansion.summed_variance = min(
        largest_row_sum(width, width + 1, expansion.bulk.matrix) * reference.inverse_stretch,
        expansion.largest_variance)
    return 0


cdef int make_expansion(const Shortcuts* shortcuts, Worker* worker, const double* zeros, double* spare,
                        Reference* reference) noexcept nogil:
    """`spare` is as long as the rows."""
    cdef Expansion* expansion = &reference.expansion
    cdef Data bulk = reference.rows
    cdef const double* variances = reference.eta_variances if reference.is_penalized else NULL
    choose_outliers(shortcuts, reference)
    bulk.weights = doubles_vector(expansion.weights)
    if (sum_variances(shortcuts, worker, zeros, spare, reference)
            or sweep_rows(worker, &bulk, LIKELIHOOD, GRAM, zeros, NULL, expansion.bulk)):
        return ABORTED
    if worker.arrays.kernel.scans.sum_derivatives(&worker.model, &bulk, variances, expansion.squares,
                                                  expansion.contracted_fourth, worker.arrays.scratches):
        return ABORTED
    spread_third(shortcuts.basis.width, expansion)
    return 0


cdef void add_bulk(const Expansion* expansion, const Kernel* kernel, const double* shift, double* triangle,
                   Summary* total) noexcept nogil:
    """`total` has one more column, the candidate's."""
    cdef const Summary* bulk = expansion.bulk
    cdef int64_t i, j, width = bulk.width
    cdef const double* change = triangle
    cdef const double* fixed
    cdef double* row
    cdef double twice_fixed, twice_change
    kernel.scans.combine(triangle_size(width), width, expansion.slices, shift, triangle)
    total.deviance += bulk.deviance - 2 * dot(width, bulk.score, shift)
    for i in range(width):
        fixed = bulk.matrix + i * (width + 1)
        row = total.matrix + i * (width + 2)
        for j in range(i + 1):
            row[j] += fixed[j] + change[j]
        for j in range(i):
            total.score[j] -= (fixed[j] + 0.5 * change[j]) * shift[i]
        twice_fixed = dot(i, fixed, shift)
        twice_change = dot(i, change, shift)
        total.score[i] += (bulk.score[i] - twice_fixed - 0.5 * twice_change
                           - (fixed[i] + 0.5 * change[i]) * shift[i])
        total.deviance += shift[i] * (2 * twice_fixed + fixed[i] * shift[i]
                                      + (2 * twice_change + change[i] * shift[i]) / 3)
        change += i + 1


cdef void add_bulk_slope(const Expansion* expansion, const Kernel* kernel, const double* matrix,
                         double* triangle, double* out) noexcept nogil:
    """Half the derivative of trace(information times `matrix`), which is symmetric and has the candidate's
    row and column too."""
    cdef int64_t i, j, width = expansion.bulk.width
    cdef double* entry = triangle
    for i in range(width):
        for j in range(i):
            entry[j] = matrix[i * (width + 1) + j]
        entry[i] = 0.5 * matrix[i * (width + 2)]
        entry += i + 1
    while entry < triangle + triangle_size(width):
        entry[0] = 0
        entry += 1
    kernel.scans.add_dots(triangle_size(width), width, expansion.slices, triangle, out)


cdef double add_bulk_curvature(const Expansion* expansion, const double* shift, double* out) noexcept nogil:
    """The information's next term moves its log determinant by d'K d / 2, where K is the sum of w'' q z z and
    q is eta's variance. Returns that, and adds half its derivative."""
    cdef int64_t i, width = expansion.bulk.width
    cdef const double* row
    cdef double before, total = 0
    for i in range(width):
        row = expansion.contracted_fourth + i * width
        before = dot(i, row, shift)
        add_multiple(i, 0.5 * shift[i], row, out)
        out[i] += 0.5 * (before + row[i] * shift[i])
        total += shift[i] * (before + 0.5 * row[i] * shift[i])
    return total
