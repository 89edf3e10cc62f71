# The tests of the reported coefficient, for any model. Each returns 0 or ABORTED.
from libc.math cimport NAN, fabs, isfinite, isnan, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, BOUNDARY, CONVERGED, NOT_CONVERGED, SEPARATED, interrupted
from glmcore._core.batches cimport Batch, Outcome, Worker, fit_worker, outcome_of, solve_again
from glmcore._core.kernel cimport TIE, RowValues
from glmcore._core.solver cimport ALIASED, FIRTH, NO_FIRTH, HeldScore, score_held


cdef struct ScoreTest:
    Outcome null  # of the fit without the reported column, on the candidate's rows
    double score, information  # given the other columns, before the dispersion; NaN if it has none
    double log_p


cdef inline bint has_optimum(int status) noexcept nogil:
    return status == CONVERGED or status == SEPARATED or status == BOUNDARY


cdef inline bint shares_null(const Scan* scan, const Worker* worker) noexcept nogil:
    """Whether the fit without the reported column is the scan's null fit."""
    return not (buffers_of(worker).lacks_rows or has_partner(scan) or scan.theta != NULL
                or scan.priors != NULL)


cdef int fit_without_reported(const Scan* scan, Worker* worker, bint is_open, bint penalized) noexcept nogil:
    """The same rows, with its coefficient held at 0."""
    worker.policy.held = scan.held
    worker.policy.firth = FIRTH if penalized else NO_FIRTH
    if is_open:
        solve_again(worker)
    else:
        fit_worker(worker)
    worker.policy.held = NULL
    worker.policy.firth = scan.batch.policy.firth
    return worker.result.status


cdef int ratio_test(const Scan* scan, Worker* worker, Outcome* outcome) noexcept nogil:
    """Call straight after the full fit."""
    cdef double objective = worker.result.objective, null = scan.null.deviance
    if (isnan(null) or worker.result.used_firth or worker.model.estimates_theta
            or not shares_null(scan, worker)):
        # As in an analysis of deviance, theta is held at the larger model's estimate.
        worker.model.parameter = worker.result.parameter
        worker.model.estimates_theta = False
        null = NAN
        if has_optimum(fit_without_reported(scan, worker, True, worker.result.used_firth)):
            null = worker.result.objective
    outcome.statistic = (0 if null < objective else null - objective) / outcome.dispersion
    return ABORTED if worker.result.status == ABORTED else 0


# ---- The score test

cdef inline bint wants_saddlepoint(const Scan* scan, const ScoreTest* test) noexcept nogil:
    return scan.test == SADDLEPOINT and needs_saddlepoint(test.score, test.information)


cdef void find_tail(const Scan* scan, Worker* worker, const double* eta, const double* residual_coef,
                    ScoreTest* test) noexcept nogil:
    cdef ScanBuffers* own = buffers_of(worker)
    combine_columns(&worker.data.design, residual_coef, own.weights, own.tail.residual)
    test.log_p = saddlepoint_log_p(scan, worker, eta, own.tail.residual, own.weights, test.score,
                                   test.information)


cdef bint test_at_null(const Scan* scan, Worker* worker, ScoreTest* test) noexcept nogil:
    """False if the candidate needs a fit of its own."""
    cdef const NullFit* null = tested_null(scan)
    cdef double reach = buffers_of(worker).frame.reach
    cdef FirstStep step
    if not (null.can_test and shares_null(scan, worker) and isfinite(reach)):
        return False
    test.null = null.outcome
    if reach == 0:
        return True
    step = find_first_step(scan, worker, null)
    if not step.is_trusted:
        return False
    test.score, test.information = step.score, step.information
    if wants_saddlepoint(scan, test):
        find_tail(scan, worker, null.eta, residual_coef(worker, null), test)
    return True


cdef void leave_out_separated(Worker* worker, const HeldScore* held) noexcept nogil:
    """Their responses are certain under the null fit. This spoils the worker's weights for another fit."""
    cdef ScanBuffers* own = buffers_of(worker)
    cdef double* moves = own.tail.residual
    cdef int64_t i, index
    for index in range(held.direction_count):
        combine_columns(&worker.data.design, held.directions + index * held.width, own.weights, moves)
        for i in range(worker.data.design.rows):
            if fabs(moves[i]) > TIE:
                own.weights[i] = 0


cdef int test_by_refit(const Scan* scan, Worker* worker, bint is_open, ScoreTest* test) noexcept nogil:
    cdef const NullFit* null = tested_null(scan)
    cdef HeldScore held
    cdef RowValues values
    start_from(worker, null.coef if null.is_start else NULL)
    if fit_without_reported(scan, worker, is_open, False) == NOT_CONVERGED and null.is_start:
        start_from(worker, NULL)
        fit_without_reported(scan, worker, True, False)
    test.null = outcome_of(&worker.result)
    if not has_optimum(worker.result.status):
        return ABORTED if worker.result.status == ABORTED else 0
    if score_held(&worker.solver, &held):
        return ABORTED
    test.score, test.information = held.score, held.information
    if wants_saddlepoint(scan, test):
        memset(&values, 0, sizeof(RowValues))
        values.eta = buffers_of(worker).tail.eta
        if worker.arrays.kernel.row_values(&worker.model, &worker.data, held.coef, NULL,
                                           worker.arrays.scratches, &values):
            return ABORTED
        leave_out_separated(worker, &held)
        find_tail(scan, worker, values.eta, held.residual_coef, test)
    return 0


cdef void record_one_step(const Scan* scan, const Worker* worker, int64_t place,
                          const ScoreTest* test) noexcept nogil:
    """In place of the full fit."""
    cdef const Batch* batch = &scan.batch
    cdef Outcome* outcome = batch.outcomes + place
    cdef double scale = buffers_of(worker).reported_frame.scale
    outcome[0] = test.null
    outcome.iterations = 0
    outcome.rank += test.information > 0
    batch.coef[place] = test.score / test.information * scale
    batch.se[place] = sqrt(outcome.dispersion / test.information) * scale
    batch.flags[place] = ALIASED if has_optimum(outcome.status) and isnan(test.information) else 0


cdef int score_test(const Scan* scan, Worker* worker, int64_t place) noexcept nogil:
    """Call straight after the full fit, if that is wanted."""
    cdef ScoreTest test
    test.score = test.information = test.log_p = NAN
    if not test_at_null(scan, worker, &test) and test_by_refit(scan, worker, scan.wants_fits, &test):
        return ABORTED
    if not scan.wants_fits:
        record_one_step(scan, worker, place, &test)
    scan.batch.outcomes[place].statistic = test.score / test.information * test.score / test.null.dispersion
    if wants_saddlepoint(scan, &test):
        scan.log_p[place] = test.log_p
    elif scan.test == SADDLEPOINT:
        scan.log_p[place] = normal_log_p(test.score, test.information)
    if interrupted(&worker.arrays.scratches.listener, scan.origin.design.rows * scan.width):
        return ABORTED
    return 0
