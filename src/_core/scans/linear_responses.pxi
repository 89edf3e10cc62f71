# What a linear scan's candidates share: the covariates' basis, and each response's residuals on it.
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, add_multiple, clear_vector
from glmcore._core.design cimport Design, Vector, store_packed
from glmcore._core.kernel cimport SURVEY, Basis, Request, Scratch, Summary, current_kernel, plain_request
from glmcore._core.passes cimport clear_summary
from glmcore._core.solver cimport AUTO, NO_FIRTH, Policy, is_moderate


# A column with less of its own than this share of its size may be within the default `eps` of the others.
cdef double LEAST_RELATIVE_SPREAD = 1e-9


cdef bint is_plain_least_squares(const LinearScan* scan) noexcept nogil:
    cdef const Policy* policy = scan.policy
    return (policy.rules == NULL and policy.method == AUTO and policy.firth == NO_FIRTH
            and policy.rank_tolerance == 0 and not 0 < policy.most_iterations < 2 and not policy.min_norm
            and policy.start == NULL and policy.held == NULL
            and scan.origin.trials.data == NULL and scan.origin.means.data == NULL)


cdef bint read_linear_weights(LinearScan* scan) noexcept nogil:
    """False if one is invalid, or if they are extreme."""
    cdef int64_t i, rows = scan.basis.rows
    cdef bint is_valid = True
    read_or_ones(current_kernel(), &scan.origin.weights, rows, scan.weights)
    scan.weight = scan.heaviest = 0
    for i in range(rows):
        is_valid &= scan.weights[i] >= 0
        scan.weight += scan.weights[i]
        scan.heaviest = max(scan.heaviest, scan.weights[i])
    return is_valid and is_moderate(scan.weight)


cdef void keep_covariates(LinearScan* scan, Scratch* scratch) noexcept nogil:
    """Not centred, which could round away all that a column has in some rows."""
    cdef Request request = plain_request(SURVEY, scan.basis.width)
    clear_summary(scan.packing, &request)
    current_kernel().pack_all(&scan.origin, scratch, scan.packing, scan.covariates, scan.basis.spacing)


cdef bint make_linear_basis(LinearScan* scan, Scratch* scratch) noexcept nogil:
    """The covariates are packed in the basis's own columns."""
    cdef Basis* basis = &scan.basis
    cdef Summary* packing = scan.packing
    cdef Design packed = scan.origin.design
    cdef double* columns = <double*>basis.columns[0] + packed.intercept * basis.spacing
    cdef int64_t j
    keep_covariates(scan, scratch)
    pack_framed(&scan.origin, basis.rows, scratch, packing, columns, basis.spacing)
    for j in range(basis.width):
        if not (is_moderate(packing.reach[j])
                and packing.reach[j] > LEAST_RELATIVE_SPREAD * fabs(packing.centre[j] * packing.scale[j])):
            return False
    store_packed(&packed, basis.columns + packed.intercept, NULL)
    return not packing.fault and make_basis(basis, &packed, scan.weights, scratch)


cdef void load_response(LinearScan* scan, int64_t index) noexcept nogil:
    """Less its offset; and less its first value, so that a large mean costs no digits."""
    cdef const Vector* y = &scan.origin.y
    cdef const Vector* offset = &scan.origin.offset
    cdef int64_t i, first = 0, rows = scan.basis.rows
    cdef double* values = extra_column(&scan.basis, index)
    cdef double* spare = scan.basis.by_row  # which is made later
    cdef double origin = 0
    current_kernel().read(rows, y.data + index * scan.y_stride, y.kind, y.stride, values)
    if offset.data != NULL:
        current_kernel().read(rows, offset.data + index * scan.offset_stride, offset.kind, offset.stride,
                              spare)
        add_multiple(rows, -1, spare, values)
    if scan.origin.design.intercept:
        while scan.weights[first] == 0:
            first += 1
        origin = values[first]
    for i in range(rows):
        values[i] -= origin
    copy_live_rows(&scan.basis, values, values)
    scan.responses[index].terms = fabs(origin) if offset.data != NULL else 0


cdef void judge_response(LinearScan* scan, int64_t index) noexcept nogil:
    """A value that is not finite has by now spread to the sum of squares."""
    cdef const Basis* basis = &scan.basis
    cdef LinearResponse* response = scan.responses + index
    cdef const double* residuals = extra_column(basis, index)
    cdef const double* coef = scan.projections + index * basis.width
    cdef double squares = 0
    cdef int64_t i, j
    for i in range(basis.rows):
        squares += scan.weights[i] * residuals[i] * residuals[i]
    # Terms that cancel between the basis's columns have each been rounded first.
    for i in range(basis.width):
        for j in range(i + 1):
            response.terms += fabs(coef[i] * basis.root[i * basis.width + j]) * scan.packing.reach[j]
    response.squares = squares
    response.is_usable = response.terms < INFINITY and is_moderate(sqrt(squares / scan.weight))
    if not response.is_usable:
        clear_vector(basis.rows, extra_column(basis, index))


cdef int prepare_responses(LinearScan* scan, Scratch* scratch) noexcept nogil:
    cdef Basis* basis = &scan.basis
    cdef int64_t index
    scan.is_usable = (read_linear_weights(scan) and is_plain_least_squares(scan)
                      and make_linear_basis(scan, scratch))
    if not scan.is_usable:
        return 0
    for index in range(basis.extra):
        load_response(scan, index)
    # The second round takes what rounding left of the covariates' part.
    for index in range(2):
        if current_kernel().candidates.project_extras(
                basis, scan.projections + index * basis.extra * basis.width, scratch):
            return ABORTED
    for index in range(basis.extra):
        judge_response(scan, index)
    finish_basis(basis)
    return 0
