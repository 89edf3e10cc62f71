# The columns that a candidate adds to a worker's design: its own, and its product with any partner.
#
# The product's coefficient is the same whatever multiple of the other columns is taken from it. So the
# partner is always centred, which takes a multiple of the candidate; and the candidate is centred too if the
# partner is a covariate.
from libc.math cimport NAN, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple, clear_vector
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Design, Vector, doubles_vector, padded, store_dense, store_packed
from glmcore._core.kernel cimport Candidate, Candidates


cdef bint equals_covariate(const Scan* scan, const double* values, int64_t column) noexcept nogil:
    cdef const double* packed = scan.covariates + column * scan.spacing
    cdef int64_t i, j = scan.origin.design.intercept + column
    for i in range(scan.origin.design.rows):
        if scan.weights[i] != 0 and (values[i] - scan.summary.centre[j]) * scan.summary.scale[j] != packed[i]:
            return False
    return True


cdef double usual_value(Scan* scan, Worker* worker, const Vector* vector) noexcept nogil:
    """The base that it would have as a candidate."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef Candidates block = scan.candidates
    block.values.rows = 1
    block.values.columns = scan.origin.design.rows
    store_dense(&block.values, vector.data, vector.kind, 0, vector.stride)
    block.missing = NAN
    block.is_centred = True
    open_candidates(&block)
    read_candidate(&block, &own.reader, 0, &own.candidate)
    scan.candidates.opened = block.opened
    return own.candidate.base


cdef void pack_partner(Scan* scan, Worker* worker) noexcept nogil:
    cdef Partner* partner = &scan.partner
    cdef int64_t i, j, rows = scan.origin.design.rows
    partner.centre = usual_value(scan, worker, &partner.given)
    read_or_ones(worker.arrays.kernel, &partner.given, rows, partner.values)
    partner.is_covariate = False
    for j in range(scan.origin.design.columns):
        partner.is_covariate |= equals_covariate(scan, partner.values, j)
    for i in range(rows):
        partner.values[i] = partner.values[i] - partner.centre if scan.weights[i] != 0 else 0


cdef void pack_product(const Scan* scan, Worker* worker) noexcept nogil:
    """Its frame's centre is the size of what was taken from it, against which rounding is judged."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef const double* values = own.values
    cdef const double* weights = own.weights
    cdef const double* partner = scan.partner.values
    cdef double* product = own.product
    cdef int64_t i, count = 0, rows = scan.origin.design.rows
    # In the candidate's units, nothing here can overflow unless the partner does.
    cdef double unit = own.frame.scale, base = own.frame.centre * unit, kept, squares = 0
    if unit == 0 and own.frame.centre != 0:
        unit, base = 1 / own.frame.centre, 1
    kept = 0 if scan.partner.is_covariate else base
    for i in range(padded(rows)):
        product[i] = 0
        if weights[i] != 0:
            product[i] = (values[i] + kept) * partner[i]
            squares += (values[i] + base) * (values[i] + base)
            count += 1
    worker.arrays.kernel.scale_column(
        rows, fabs(scan.partner.centre) * sqrt(squares / max(count, 1)), product, &own.reported_frame)
    own.reported_frame.centre /= unit if unit != 0 else 1
    own.reported_frame.scale *= unit


cdef void store_columns(const Scan* scan, Worker* worker) noexcept nogil:
    """Call once the candidate is in its frame."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t column = scan.origin.design.columns
    cdef bint is_finite
    own.reach[column] = own.frame.reach
    own.reported_frame = own.frame
    if has_partner(scan):
        pack_product(scan, worker)
        own.reach[column + 1] = own.reported_frame.reach
    is_finite = scan.covariates_are_finite and isfinite(own.frame.reach + own.reported_frame.reach)
    store_packed(&worker.data.design, own.columns, own.reach if is_finite else NULL)


cdef void pack_candidate(const Scan* scan, Worker* worker, Candidate* candidate) noexcept nogil:
    """Its missing rows get no weight."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t rows = scan.origin.design.rows
    hold_values(&scan.candidates, candidate)
    worker.arrays.kernel.load_candidate(candidate, 0, rows, scan.weights, own.values, own.weights)
    worker.arrays.kernel.scale_column(rows, candidate.base, own.values, &own.frame)
    own.lacks_rows = candidate.absent > 0
    worker.data.weights = doubles_vector(own.weights) if own.lacks_rows else scan.origin.weights
    store_columns(scan, worker)


cdef void clear_reported(const Scan* scan, Worker* worker) noexcept nogil:
    cdef ScanBuffers* own = buffers_of(worker)
    clear_vector(scan.origin.design.rows, own.product if has_partner(scan) else own.values)
    own.reach[worker.data.design.columns - 1] = 0


cdef void combine_columns(const Design* design, const double* coef, const double* weights,
                          double* out) noexcept nogil:
    """Of a packed design, with 0 for the rows of no weight."""
    cdef int64_t i, j, rows = padded(design.rows)
    for i in range(rows):
        out[i] = coef[0] if design.intercept else 0
    for j in range(design.columns):
        add_multiple(rows, coef[design.intercept + j], design.packed[j], out)
    for i in range(rows):
        out[i] = out[i] if weights[i] != 0 else 0
