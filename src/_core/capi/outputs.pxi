# From a worker's result to what a client gets of it, for a single fit or one of a batch.
from libc.math cimport NAN, fabs, isfinite, log
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, BOUNDARY, CONVERGED, FAULT_OFFSET, FAULT_RESPONSE, FAULT_TRIALS, FAULT_WEIGHT, INACCURATE,
    INVALID, NO_DATA, NO_START, NOT_CONVERGED, SEPARATED, add_multiple, clear_vector, dot)
from glmcore._core.batches cimport LEANING, VANISHING, Worker
from glmcore._core.design cimport design_width
from glmcore._core.solver cimport ALIASED, INFINITE, Result, blank_unknown
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_ALIASED, GLMCORE_BAD_OFFSET, GLMCORE_BAD_PARAMETER, GLMCORE_BAD_RESPONSE,
    GLMCORE_BAD_TRIALS, GLMCORE_BAD_WEIGHT, GLMCORE_BAD_X, GLMCORE_BOUNDARY, GLMCORE_BREAKDOWN,
    GLMCORE_INACCURATE, GLMCORE_INFINITE, GLMCORE_NO_DATA, GLMCORE_NO_START, GLMCORE_NOT_CONVERGED,
    GLMCORE_OK, GLMCORE_SEPARATED, GLMCORE_UNKNOWN_VARIANCE)


cdef int fault_status(int64_t fault) noexcept nogil:
    return (GLMCORE_BAD_WEIGHT if fault == FAULT_WEIGHT else GLMCORE_BAD_TRIALS if fault == FAULT_TRIALS
            else GLMCORE_BAD_RESPONSE if fault == FAULT_RESPONSE
            else GLMCORE_BAD_OFFSET if fault == FAULT_OFFSET else GLMCORE_BAD_X)


cdef int public_status(const Result* result) noexcept nogil:
    cdef int status = result.status
    if result.has_estimates:
        return (GLMCORE_OK if status == CONVERGED else GLMCORE_SEPARATED if status == SEPARATED
                else GLMCORE_BOUNDARY if status == BOUNDARY else GLMCORE_NOT_CONVERGED)
    if status == INVALID and result.fault:
        return fault_status(result.fault)
    if status == INVALID and not (isfinite(result.parameter) and result.parameter >= 0):
        return GLMCORE_BAD_PARAMETER
    return (GLMCORE_NO_DATA if status == NO_DATA else GLMCORE_NO_START if status == NO_START
            else GLMCORE_INACCURATE if status == INACCURATE else GLMCORE_ABORTED if status == ABORTED
            else GLMCORE_BREAKDOWN)


cdef inline int64_t row_at_fault(const Result* result) noexcept nogil:
    return result.fault_row if result.status == INVALID and result.fault else -1


cdef inline double reported_theta(const Worker* worker, double given) noexcept nogil:
    if not worker.model.family.has_theta:
        return NAN
    return 1 / worker.result.parameter if worker.model.estimates_theta else given


cdef void write_flags(const Result* result, int64_t width, unsigned char* out) noexcept nogil:
    cdef int64_t j
    for j in range(width):
        out[j] = ((GLMCORE_ALIASED if result.flags[j] & ALIASED else 0)
                  | (GLMCORE_INFINITE if result.flags[j] & INFINITE else 0)
                  | (GLMCORE_UNKNOWN_VARIANCE if result.flags[j] & (LEANING | VANISHING) else 0))


cdef void fill_with_nan(int64_t count, double* out) noexcept nogil:
    cdef int64_t i
    if out != NULL:
        for i in range(count):
            out[i] = NAN


cdef double information_log_det(const Worker* worker, const double* root) noexcept nogil:
    """Of a fit with estimates and no penalty. Its root is the inverse of a triangle, with a row of zeros for
    each aliased column, unless the minimum norm has mixed those columns in."""
    cdef const Result* result = &worker.result
    cdef int64_t j, width = design_width(&worker.data.design)
    cdef double total = 0
    if result.status not in (CONVERGED, NOT_CONVERGED) or (result.nullity and worker.policy.min_norm):
        return NAN
    for j in range(width):
        if result.flags[j] & INFINITE:
            return NAN
        if not result.flags[j] & ALIASED:
            total -= 2 * log(fabs(root[j * width + j]))
    return total if isfinite(total) else NAN


cdef void write_sandwich(const Worker* worker, double* column, double* cov) noexcept nogil:
    """root' meat root. `column` is a buffer for one of the root's."""
    cdef const double* root = worker.result.root
    cdef int64_t r, j, width = design_width(&worker.data.design)
    clear_vector(width * width, cov)
    for j in range(width):
        for r in range(width):
            column[r] = root[r * width + j]
        for r in range(width):
            add_multiple(j + 1, dot(width, worker.kept.meat + r * width, column), root + r * width,
                         cov + j * width)
        for r in range(j):
            cov[r * width + j] = cov[j * width + r]
    blank_unknown(worker.result.se, width, cov)
