# One candidate through the general loop, which takes any model. Its fit starts a step on from the null fit.
from libc.math cimport NAN
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, NOT_CONVERGED, clear_vector, copy_vector
from glmcore._core.batches cimport Batch, Worker, fit_worker, record, set_prior, solve_again
from glmcore._core.kernel cimport Candidate, CandidateFrame
from glmcore._core.solver cimport ALIASED, NO_FIRTH, is_aliased_if_shifted


cdef enum:
    # So few can give Jeffreys' penalty several maxima. A single fit's start leads to the same one.
    FEW_CARRIERS = 20


cdef inline void note_candidate(const Scan* scan, int64_t place, const Candidate* candidate) noexcept nogil:
    scan.mean[place] = candidate.mean
    scan.lowest[place] = candidate.lowest


cdef void choose_model(const Scan* scan, Worker* worker, int64_t index) noexcept nogil:
    worker.model = scan.batch.model[0]
    if scan.priors != NULL:
        set_prior(&worker.model, scan.priors[2 * index], scan.priors[2 * index + 1])
    elif scan.theta != NULL:
        worker.model.parameter = 1 / scan.theta[index]


cdef const double* choose_start(const Scan* scan, Worker* worker, const Candidate* candidate,
                                const double* start, double effect) noexcept nogil:
    cdef ScanBuffers* own = buffers_of(worker)
    if scan.batch.policy.firth != NO_FIRTH and 0 < candidate.carriers <= FEW_CARRIERS:
        return NULL
    if start == NULL or own.frame.scale == 0:
        return start_after_step(scan, worker) if scan.null.is_start else NULL
    clear_vector(scan.width, own.start)
    copy_vector(scan.null.width, start, own.start)
    own.start[scan.null.width] = effect / own.frame.scale
    return own.start


cdef inline bint is_aliased_as_given(const Worker* worker, int64_t column,
                                     const CandidateFrame* frame) noexcept nogil:
    """The loop sees the column centred, but `eps` is relative to its length before."""
    return worker.result.has_estimates and is_aliased_if_shifted(
        &worker.solver, column, frame.centre * frame.scale)


cdef void fit_candidate(const Scan* scan, Worker* worker, const double* start) noexcept nogil:
    cdef ScanBuffers* own = buffers_of(worker)
    start_from(worker, start)
    if fit_worker(worker) == ABORTED:
        return
    if has_partner(scan) and is_aliased_as_given(worker, scan.null.width, &own.frame):
        clear_vector(scan.origin.design.rows, own.values)
        own.reach[scan.origin.design.columns] = 0
        start_from(worker, NULL)
        fit_worker(worker)
    if is_aliased_as_given(worker, scan.width - 1, &own.reported_frame):
        clear_reported(scan, worker)
        start_from(worker, NULL)
        fit_worker(worker)
    elif worker.result.status == NOT_CONVERGED and worker.policy.start != NULL:
        start_from(worker, NULL)
        solve_again(worker)


cdef int scan_generally(const Scan* scan, Worker* worker, int64_t place, Candidate* candidate,
                        const double* start, double effect) noexcept nogil:
    """The whole job for a candidate that has been read. `start` is null, or coefficients of the packed
    covariates which are near the optimum with `effect` for the candidate's value. Returns 0 or ABORTED."""
    cdef const Batch* batch = &scan.batch
    note_candidate(scan, place, candidate)
    pack_candidate(scan, worker, candidate)
    choose_model(scan, worker, candidate_at(scan, place))
    if not scan.wants_fits:
        return score_test(scan, worker, place)
    fit_candidate(scan, worker, choose_start(scan, worker, candidate, start, effect))
    record(batch, worker, place)
    batch.coef[place] *= buffers_of(worker).reported_frame.scale
    batch.se[place] *= buffers_of(worker).reported_frame.scale
    if not worker.result.has_estimates or batch.flags[place] & ALIASED:
        batch.coef[place] = batch.se[place] = NAN
        if scan.test == SADDLEPOINT:
            scan.log_p[place] = NAN
        return ABORTED if worker.result.status == ABORTED else 0
    if tests_score(scan):
        return score_test(scan, worker, place)
    if scan.test == LIKELIHOOD_RATIO and has_optimum(worker.result.status):
        return ratio_test(scan, worker, batch.outcomes + place)
    return 0
