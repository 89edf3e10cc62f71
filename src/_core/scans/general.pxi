# Shared covariates with one candidate column at a time. The covariates are centred, scaled and packed once,
# and each fit starts one step on from the fit without a candidate.
from libc.math cimport NAN, fabs, isfinite, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport (
    ABORTED, BOUNDARY, CONVERGED, NOT_CONVERGED, SEPARATED, Arena, add_multiple, clear_vector, copy_vector,
    dot, take, take_doubles)
from glmcore._core.batches cimport (
    Outcome, Worker, fit_worker, plan_batch, record, set_prior, solve_again, take_workers)
from glmcore._core.design cimport (
    Design, Vector, design_width, doubles_vector, packed_spacing, padded, store_packed)
from glmcore._core.kernel cimport (
    SURVEY, CandidateFrame, Kernel, Request, RowValues, Scratch, Summary, plain_request)
from glmcore._core.model cimport Model
from glmcore._core.passes cimport clear_summary, take_summary
from glmcore._core.solver cimport ALIASED, FIRTH, NO_FIRTH, is_aliased_if_shifted, score_statistic


# The first step is trusted only if the rows that the candidate has hold this share of the information, if the
# candidate keeps this share of its own given the covariates, and if it moves no eta by more than this.
cdef double LEAST_PRESENT = 0.7
cdef double LEAST_OWN_INFORMATION = 1e-3
cdef double LONGEST_FIRST_STEP = 0.7

cdef struct ScanBuffers:
    const double** columns  # the covariates, and then the candidate
    double* reach  # of each
    double* candidate
    double* weights  # with 0 where it is missing
    CandidateFrame frame
    bint lacks_rows
    # For the first step. "Whitened" is times the null fit's root.
    double* start
    double* cross  # X'W times the candidate
    double* score
    double* whitened_cross
    double* whitened_score


cdef inline bint has_optimum(int status) noexcept nogil:
    return status == CONVERGED or status == SEPARATED or status == BOUNDARY


cdef inline ScanBuffers* buffers_of(const Worker* worker) noexcept nogil:
    return <ScanBuffers*>worker.buffers


# ---- One candidate

cdef void load_candidate(const Scan* scan, Worker* worker, int64_t index) noexcept nogil:
    """Pack it, and give its missing rows no weight."""
    cdef const Kernel* kernel = worker.arrays.kernel
    cdef const Design* origin = &scan.origin.design
    cdef ScanBuffers* own = buffers_of(worker)
    cdef bint is_finite
    kernel.read(origin.rows, scan.candidates + index * scan.candidate_stride, scan.kind, scan.value_stride,
                own.candidate)
    own.lacks_rows = kernel.frame_candidate(
        origin.rows, scan.missing, origin.intercept, scan.weights, own.candidate, own.weights, &own.frame)
    worker.data.weights = doubles_vector(own.weights) if own.lacks_rows else scan.origin.weights
    own.reach[origin.columns] = own.frame.reach
    is_finite = scan.covariates_are_finite and isfinite(own.frame.reach)
    store_packed(&worker.data.design, own.columns, own.reach if is_finite else NULL)


cdef double present_share(const Scan* scan, const double* weights) noexcept nogil:
    """Of the null fit's information."""
    cdef int64_t i
    cdef double lost = 0
    for i in range(scan.origin.design.rows):
        if weights[i] == 0:
            lost += scan.null.fisher[i]
    return (scan.null.information - lost) / scan.null.information


cdef const double* first_step(const Scan* scan, Worker* worker) noexcept nogil:
    """The null fit moved by a scoring step, which costs no pass as the covariates' factor is known.
    Missing rows are taken to hold an even share of the information: this is only a start."""
    cdef const Kernel* kernel = worker.arrays.kernel
    cdef const Design* design = &worker.data.design
    cdef const NullFit* null = &scan.null
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j, last = scan.width - 1
    cdef double share = 1, curvature, effect
    if not null.information > 0 or worker.model.link.saturation_eta == 0:
        return null.coef
    kernel.cross_rows(design, own.candidate, null.fisher, False, worker.arrays.scratches, own.cross)
    if own.lacks_rows:
        kernel.cross_rows(design, null.score, own.weights, True, worker.arrays.scratches, own.score)
        share = present_share(scan, own.weights)
    else:
        clear_vector(last, own.score)
        own.score[last] = dot(design.rows, own.candidate, null.score)
    for j in range(last):
        own.whitened_cross[j] = dot(last, null.root + j * last, own.cross)
        own.whitened_score[j] = dot(last, null.root + j * last, own.score)
    curvature = own.cross[last] - dot(last, own.whitened_cross, own.whitened_cross) / share
    effect = (own.score[last] - dot(last, own.whitened_cross, own.whitened_score) / share) / curvature
    if not (share > LEAST_PRESENT and curvature > LEAST_OWN_INFORMATION * own.cross[last]
            and fabs(effect) < LONGEST_FIRST_STEP):
        return null.coef
    copy_vector(last, null.coef, own.start)
    own.start[last] = effect
    for j in range(last):
        add_multiple(last, (own.whitened_score[j] - effect * own.whitened_cross[j]) / share,
                     null.root + j * last, own.start)
    return own.start


cdef inline void start_from(Worker* worker, const double* start) noexcept nogil:
    worker.policy.start = start
    worker.policy.start_is_close = start != NULL


cdef void fit_candidate(const Scan* scan, Worker* worker) noexcept nogil:
    cdef ScanBuffers* own = buffers_of(worker)
    start_from(worker, first_step(scan, worker) if scan.null.is_start else NULL)
    if fit_worker(worker) == ABORTED:
        return
    if worker.result.has_estimates and is_aliased_if_shifted(
            &worker.solver, scan.width - 1, own.frame.centre * own.frame.scale):
        clear_vector(scan.origin.design.rows, own.candidate)
        own.reach[scan.origin.design.columns] = 0
        start_from(worker, NULL)
        fit_worker(worker)
    elif worker.result.status == NOT_CONVERGED and scan.null.is_start:
        start_from(worker, NULL)
        solve_again(worker)


cdef int fit_without_candidate(const Scan* scan, Worker* worker, bint penalized) noexcept nogil:
    """The same rows, with its coefficient held at 0."""
    worker.policy.held = scan.held
    worker.policy.firth = FIRTH if penalized else NO_FIRTH
    solve_again(worker)
    worker.policy.held = NULL
    worker.policy.firth = scan.batch.policy.firth
    return worker.result.status


cdef int score_test(const Scan* scan, Worker* worker, Outcome* outcome) noexcept nogil:
    cdef int status = fit_without_candidate(scan, worker, False)
    if has_optimum(status):
        status = score_statistic(&worker.solver, &outcome.statistic)
        outcome.statistic /= worker.result.dispersion
    return status


cdef int ratio_test(const Scan* scan, Worker* worker, Outcome* outcome) noexcept nogil:
    cdef const Model* model = scan.batch.model
    cdef double objective = worker.result.objective, null = scan.null.deviance
    if isnan(null) or worker.result.used_firth or model.estimates_theta or buffers_of(worker).lacks_rows:
        # As in an analysis of deviance, theta is held at the larger model's estimate.
        worker.model.parameter = worker.result.parameter
        worker.model.estimates_theta = False
        null = NAN
        if has_optimum(fit_without_candidate(scan, worker, worker.result.used_firth)):
            null = worker.result.objective
        worker.model.parameter = model.parameter
        worker.model.estimates_theta = model.estimates_theta
    outcome.statistic = (0 if null < objective else null - objective) / outcome.dispersion
    return worker.result.status


cdef int scan_one(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    cdef const Scan* scan = <const Scan*>batch
    cdef Outcome* outcome = batch.outcomes + index
    load_candidate(scan, worker, index)
    if scan.theta != NULL:
        worker.model.parameter = 1 / scan.theta[index]
    if scan.priors != NULL:
        worker.model.parameter = batch.model.parameter
        set_prior(&worker.model, scan.priors[2 * index], scan.priors[2 * index + 1])
    fit_candidate(scan, worker)
    record(batch, worker, index)
    batch.coef[index] *= buffers_of(worker).frame.scale
    batch.se[index] *= buffers_of(worker).frame.scale
    if not worker.result.has_estimates or batch.flags[index] & ALIASED:
        batch.coef[index] = batch.se[index] = NAN
        return worker.result.status
    if scan.test == SCORE:
        return score_test(scan, worker, outcome)
    if scan.test == LIKELIHOOD_RATIO and has_optimum(outcome.status):
        return ratio_test(scan, worker, outcome)
    return 0


# ---- What all the candidates share

cdef void plan_scan(Scan* scan) noexcept nogil:
    scan.batch.largest = scan.origin
    scan.batch.largest.design.columns += 1
    scan.width = design_width(&scan.batch.largest.design)
    scan.spacing = packed_spacing(scan.origin.design.rows)
    plan_batch(&scan.batch, scan_one, 1)


cdef void take_scan(Arena* arena, Scan* scan) noexcept nogil:
    cdef ScanBuffers own
    cdef ScanBuffers* place
    cdef int thread
    scan.covariates = take_doubles(arena, scan.origin.design.columns * scan.spacing)
    scan.weights = take_doubles(arena, scan.spacing)
    scan.trials = take_doubles(arena, scan.spacing)
    scan.held = take_doubles(arena, scan.width)
    scan.summary = take_summary(arena, scan.width)
    scan.null.coef = take_doubles(arena, scan.width)
    scan.null.root = take_doubles(arena, scan.width * scan.width)
    scan.null.score = take_doubles(arena, scan.spacing)
    scan.null.fisher = take_doubles(arena, scan.spacing)
    take_workers(arena, &scan.batch)
    for thread in range(scan.batch.threads):
        place = <ScanBuffers*>take(arena, sizeof(ScanBuffers))
        own.columns = <const double**>take(arena, scan.width * sizeof(double*))
        own.reach = take_doubles(arena, scan.width)
        own.candidate = take_doubles(arena, scan.spacing)
        own.weights = take_doubles(arena, scan.spacing)
        own.start = take_doubles(arena, scan.width)
        own.cross = take_doubles(arena, scan.width)
        own.score = take_doubles(arena, scan.width)
        own.whitened_cross = take_doubles(arena, scan.width)
        own.whitened_score = take_doubles(arena, scan.width)
        if arena.base != NULL:
            place[0] = own
            scan.batch.workers[thread].buffers = place


cdef void read_or_ones(const Kernel* kernel, const Vector* vector, int64_t rows, double* out) noexcept nogil:
    cdef int64_t i
    if vector.data != NULL:
        kernel.read(rows, vector.data, vector.kind, vector.stride, out)
    else:
        for i in range(rows):
            out[i] = 1


cdef void pack_covariates(Scan* scan, const Kernel* kernel, Scratch* scratch) noexcept nogil:
    """Leaves their reach in the scan's summary."""
    cdef int64_t i, rows = scan.origin.design.rows
    cdef Summary* summary = scan.summary
    cdef Request request = plain_request(SURVEY, scan.width - 1)
    request.centred = True
    clear_summary(summary, &request)
    read_or_ones(kernel, &scan.origin.weights, rows, scan.weights)
    read_or_ones(kernel, &scan.origin.trials, rows, scan.trials)
    for i in range(rows):
        if scan.trials[i] == 0:
            scan.weights[i] = 0
        summary.rows += scan.weights[i] != 0
    kernel.choose_frame(&scan.origin, &request, scratch, summary)
    kernel.pack_all(&scan.origin, scratch, summary, scan.covariates, scan.spacing)
    scan.covariates_are_finite = not summary.fault


cdef void share_covariates(const Scan* scan, Worker* worker) noexcept nogil:
    cdef const Design* origin = &scan.origin.design
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j
    for j in range(origin.columns):
        own.columns[j] = scan.covariates + j * scan.spacing
    own.columns[origin.columns] = own.candidate
    copy_vector(origin.columns, scan.summary.reach + origin.intercept, own.reach)
    store_packed(&worker.data.design, own.columns, NULL)
    worker.policy.framed = True


cdef int keep_null_rows(Scan* scan, Worker* worker) noexcept nogil:
    """Each row's score and information at the null fit, which the worker has just made."""
    cdef NullFit* null = &scan.null
    cdef Model model = worker.model
    cdef RowValues values
    cdef int64_t i, rows = scan.origin.design.rows
    memset(&values, 0, sizeof(RowValues))
    values.score = null.score
    values.fisher = null.fisher
    model.parameter = worker.result.parameter
    if worker.arrays.kernel.row_values(&model, &worker.data, null.coef, null.root, worker.arrays.scratches,
                                       &values):
        return ABORTED
    for i in range(padded(rows)):
        if i < rows and scan.weights[i] != 0:
            null.score[i] *= scan.weights[i] * scan.trials[i]
            null.fisher[i] *= scan.weights[i] * scan.trials[i]
        else:
            null.score[i] = null.fisher[i] = 0
        null.information += null.fisher[i]
    return 0


cdef int fit_null(Scan* scan, Worker* worker) noexcept nogil:
    cdef NullFit* null = &scan.null
    cdef const Model* model = &worker.model
    cdef int status
    cdef bint converged
    worker.data.design.columns -= 1
    worker.result.root = null.root
    status = fit_worker(worker)
    worker.result.root = NULL
    converged = status == CONVERGED
    copy_vector(scan.width - 1, worker.result.coef, null.coef)
    null.coef[scan.width - 1] = null.information = 0
    # Where there can be several maxima, a start of its own would let a scan find another than a single fit.
    null.is_start = converged and not worker.solver.has_searched and (
        model.concave if worker.policy.firth == NO_FIRTH else model.canonical)
    null.deviance = NAN
    if converged and not worker.result.used_firth and scan.theta == NULL:
        null.deviance = worker.result.deviance
    if converged and not (model.linear or worker.result.used_firth):
        status = keep_null_rows(scan, worker)
    worker.data.design.columns += 1
    return ABORTED if status == ABORTED else 0


cdef int begin_scan(Scan* scan) noexcept nogil:
    """Call once the buffers are taken, before the batch is run."""
    cdef Worker* first = scan.batch.workers[0]
    cdef int64_t j
    cdef int thread
    pack_covariates(scan, first.arrays.kernel, first.arrays.scratches)
    for thread in range(scan.batch.threads):
        share_covariates(scan, scan.batch.workers[thread])
    for j in range(scan.width):
        scan.held[j] = NAN
    scan.held[scan.width - 1] = 0
    return fit_null(scan, first)
