# A scoring step from the null fit. It takes one product with each covariate, as their factor is known.
from libc.math cimport fabs
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple, clear_vector, copy_vector, dot
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport Design
from glmcore._core.kernel cimport Kernel


# The step is trusted only if the rows that the candidate has hold this share of the information, and if the
# candidate keeps this share of its own given the covariates.
cdef double LEAST_PRESENT = 0.7
cdef double LEAST_OWN_INFORMATION = 1e-3
# A fit starts from it only if it moves no eta by more than this.
cdef double LONGEST_FIRST_STEP = 0.7

cdef struct FirstStep:
    double score, information  # the candidate's, given the covariates
    double share  # of the null fit's information, in the rows that the candidate has
    bint is_trusted


cdef double present_share(const Scan* scan, const NullFit* null, const double* weights) noexcept nogil:
    cdef int64_t i
    cdef double lost = 0
    for i in range(scan.origin.design.rows):
        if weights[i] == 0:
            lost += null.fisher[i]
    return (null.information - lost) / null.information


cdef FirstStep find_first_step(const Scan* scan, Worker* worker, const NullFit* null) noexcept nogil:
    """Missing rows are taken to hold an even share of the information, so with those it is only a start."""
    cdef const Kernel* kernel = worker.arrays.kernel
    cdef const Design* design = &worker.data.design
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j, last = null.width
    cdef FirstStep step
    step.share = 1
    kernel.cross_rows(design, own.values, null.fisher, False, worker.arrays.scratches, own.cross)
    if own.lacks_rows:
        kernel.cross_rows(design, null.score, own.weights, True, worker.arrays.scratches, own.score)
        step.share = present_share(scan, null, own.weights)
    else:
        clear_vector(last, own.score)
        own.score[last] = dot(design.rows, own.values, null.score)
    for j in range(last):
        own.whitened_cross[j] = dot(last, null.root + j * last, own.cross)
        own.whitened_score[j] = dot(last, null.root + j * last, own.score)
    step.information = own.cross[last] - dot(last, own.whitened_cross, own.whitened_cross) / step.share
    step.score = own.score[last] - dot(last, own.whitened_cross, own.whitened_score) / step.share
    step.is_trusted = (step.share > LEAST_PRESENT
                       and step.information > LEAST_OWN_INFORMATION * own.cross[last])
    return step


cdef const double* start_after_step(const Scan* scan, Worker* worker) noexcept nogil:
    cdef const NullFit* null = &scan.null
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j, last = null.width
    if not null.information > 0 or worker.model.link.saturation_eta == 0:
        return null.coef
    cdef FirstStep step = find_first_step(scan, worker, null)
    cdef double effect = step.score / step.information
    if not (step.is_trusted and fabs(effect) < LONGEST_FIRST_STEP):
        return null.coef
    copy_vector(scan.width, null.coef, own.start)
    own.start[last] = effect
    for j in range(last):
        add_multiple(last, (own.whitened_score[j] - effect * own.whitened_cross[j]) / step.share,
                     null.root + j * last, own.start)
    return own.start


cdef const double* residual_coef(Worker* worker, const NullFit* null) noexcept nogil:
    """Call after `find_first_step`, for a candidate that has every row."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j, last = null.width
    clear_vector(last, own.residual_coef)
    own.residual_coef[last] = 1
    for j in range(last):
        add_multiple(last, -own.whitened_cross[j], null.root + j * last, own.residual_coef)
    return own.residual_coef
