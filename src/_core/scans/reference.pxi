# The fits without a candidate that the shortcuts start from, and the lengths that they set.
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, Arena, clear_vector, dot, take_doubles
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Data, Design, doubles_vector, padded, shape_data, store_packed
from glmcore._core.kernel cimport (
    GRAM, JEFFREYS, LIKELIHOOD, SCORE_ONLY, Basis, Request, RowValues, Summary, plain_request)
from glmcore._core.passes cimport clear_summary, take_summary
from glmcore._core.solver cimport (
    FREE, factor_norm, factorize, invert_factor, root_to_covariance, take_triangle)


# Columns nearer to dependence than this squared sine are left to the general loop, which can turn to QR.
cdef double LEAST_SQUARED_SINE = 1e-6
# Beyond this a row's information can underflow, and its working residual overflow.
cdef double FARTHEST_ETA = 300


cdef int sweep_rows(Worker* worker, const Data* rows, int task, int gather, const double* coef,
                    const double* root, Summary* summary) noexcept nogil:
    """One of the general loop's own passes, over packed rows."""
    cdef Request request = plain_request(task, rows.design.columns)
    request.gather = gather
    request.coef = <double*>coef
    request.root = <double*>root
    clear_summary(summary, &request)
    return worker.arrays.kernel.summarize(&worker.model, rows, &request, 0, rows.design.rows,
                                          worker.arrays.scratches, summary)


cdef Data packed_rows(int64_t count, int64_t width, const double** columns, const double* y,
                      const double* weights, const double* eta) noexcept nogil:
    cdef Data rows
    shape_data(&rows, count, width, False)
    store_packed(&rows.design, columns, NULL)
    rows.y = doubles_vector(y)
    rows.weights = doubles_vector(weights)
    rows.offset = doubles_vector(eta)
    return rows


cdef void take_reference(Arena* arena, int64_t rows, int64_t width, Reference* reference) noexcept nogil:
    reference.eta_variances = take_doubles(arena, padded(rows))
    reference.whole = take_summary(arena, width)
    take_triangle(arena, width, &reference.factor)
    reference.root = take_doubles(arena, width * width)
    reference.inverse = take_doubles(arena, width * width)
    reference.drift = take_doubles(arena, width)


cdef bint can_refer_to(const NullFit* null, bint is_penalized, int64_t rows) noexcept nogil:
    cdef int64_t i
    if not (null.is_start and null.outcome.firth == is_penalized and null.outcome.rank == null.width):
        return False
    for i in range(rows):
        if not fabs(null.eta[i]) < FARTHEST_ETA:
            return False
    return True


cdef bint make_first_basis(Basis* basis, Worker* worker, const NullFit* null) noexcept nogil:
    cdef Design covariates = worker.data.design
    cdef double* residuals = extra_column(basis, 0)
    cdef int64_t i
    covariates.columns = basis.width - covariates.intercept
    if not make_basis(basis, &covariates, null.fisher, worker.arrays.scratches):
        return False
    for i in range(basis.rows):
        residuals[i] = null.score[i] / null.fisher[i]
    finish_basis(basis)
    return True


cdef double largest_row_sum(int64_t width, int64_t lead, const double* lower) noexcept nogil:
    """The infinity norm of a symmetric matrix, which bounds its eigenvalues."""
    cdef int64_t i, j
    cdef double total, largest = 0
    for i in range(width):
        total = 0
        for j in range(width):
            total += fabs(lower[max(i, j) * lead + min(i, j)])
        largest = max(largest, total)
    return largest


cdef int find_drift(const Shortcuts* shortcuts, Worker* worker, const double* zeros, Summary* summary,
                    Reference* reference) noexcept nogil:
    """Jeffreys' score for a root that gives every row one variance, which needs an intercept."""
    cdef int64_t j, width = shortcuts.basis.width
    clear_vector(width, reference.drift)
    if not worker.data.design.intercept:
        return 0
    clear_vector(width * width, reference.root)  # its own is not made yet
    reference.root[0] = 1 / shortcuts.basis.root[0]
    if sweep_rows(worker, &reference.rows, JEFFREYS, SCORE_ONLY, zeros, reference.root, summary):
        return ABORTED
    for j in range(width):
        reference.drift[j] = -summary.score[j]
    return 0


cdef int complete_reference(Shortcuts* shortcuts, Worker* worker, const double* zeros, Summary* spare,
                            const NullFit* null, Reference* reference) noexcept nogil:
    """Once the basis is made. Returns 0 or ABORTED."""
    cdef const Basis* basis = &shortcuts.basis
    cdef RowValues values
    cdef int64_t i
    reference.coef = null.coef
    reference.eta = null.eta
    reference.is_penalized = null.outcome.firth
    reference.rows = packed_rows(basis.rows, basis.width, basis.columns, shortcuts.y, shortcuts.weights,
                                 reference.eta)
    if (sweep_rows(worker, &reference.rows, LIKELIHOOD, GRAM, zeros, NULL, reference.whole)
            or find_drift(shortcuts, worker, zeros, spare, reference)):
        return ABORTED
    factorize(&reference.factor, reference.whole, False, shortcuts.kinds, FREE, LEAST_SQUARED_SINE, NULL)
    if reference.whole.out_of_range or reference.factor.dropped or not isfinite(reference.whole.information):
        return 0
    invert_factor(&reference.factor, reference.root)
    root_to_covariance(basis.width, reference.root, 1, reference.inverse)
    reference.stretch = largest_row_sum(basis.width, basis.width + 1, reference.whole.matrix)
    reference.inverse_stretch = largest_row_sum(basis.width, basis.width, reference.inverse)
    memset(&values, 0, sizeof(RowValues))
    values.eta_variance = reference.eta_variances
    clear_vector(padded(basis.rows), reference.eta_variances)
    if worker.arrays.kernel.row_values(&worker.model, &reference.rows, zeros, reference.root,
                                       worker.arrays.scratches, &values):
        return ABORTED
    reference.largest_variance = 0
    for i in range(basis.rows):
        reference.largest_variance = max(reference.largest_variance, reference.eta_variances[i])
    reference.is_usable = True
    return 0


cdef struct Length:
    # Of a shift. The intercept's part is apart, because it moves every row alike.
    double size  # in standard errors
    double common  # the move of every eta
    double rest  # the size of the rest


cdef Length measure_shift(const Reference* reference, bint intercept, const double* shift,
                          double* spare) noexcept nogil:
    cdef Length length
    length.size = factor_norm(&reference.factor, shift, spare)
    length.common = fabs(spare[0]) / sqrt(reference.whole.information) if intercept else 0
    length.rest = sqrt(dot(reference.factor.width - intercept, spare + intercept, spare + intercept))
    return length


cdef inline double largest_move(Length length, double largest_variance) noexcept nogil:
    """A bound on how far a shift of this length moves an eta whose variance is at most that given."""
    return length.common + length.rest * sqrt(largest_variance)
