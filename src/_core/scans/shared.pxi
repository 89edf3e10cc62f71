# What all the candidates share: the covariates, centred, scaled and packed once, and the fit of those alone.
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, CONVERGED, Arena, clear_vector, copy_vector, take_doubles, take_large
from glmcore._core.batches cimport Worker, fit_worker, outcome_of, solve_again
from glmcore._core.design cimport Data, Design, Vector, design_width, padded, store_packed
from glmcore._core.kernel cimport (
    SURVEY, Kernel, Request, RowValues, Scratch, Summary, current_kernel, plain_request)
from glmcore._core.model cimport Model
from glmcore._core.passes cimport clear_summary, take_summary
from glmcore._core.solver cimport FIRTH, NO_FIRTH


cdef inline bint needs_second_null(const Scan* scan) noexcept nogil:
    """A score test is made without the penalty."""
    return tests_score(scan) and scan.batch.policy.firth == FIRTH and not has_partner(scan)


cdef inline const NullFit* tested_null(const Scan* scan) noexcept nogil:
    return &scan.unpenalized if needs_second_null(scan) else &scan.null


cdef void take_null(Arena* arena, const Scan* scan, NullFit* null) noexcept nogil:
    null.width = design_width(&scan.origin.design)
    null.coef = take_doubles(arena, scan.width)
    null.root = take_doubles(arena, null.width * null.width)
    null.eta = take_doubles(arena, scan.spacing)
    null.score = take_doubles(arena, scan.spacing)
    null.fisher = take_doubles(arena, scan.spacing)


cdef void take_shared(Arena* arena, Scan* scan) noexcept nogil:
    scan.covariates = <double*>take_large(arena, scan.origin.design.columns * scan.spacing * sizeof(double))
    scan.weights = take_doubles(arena, scan.spacing)
    scan.trials = take_doubles(arena, scan.spacing)
    scan.held = take_doubles(arena, scan.width)
    scan.summary = take_summary(arena, scan.width)
    scan.partner.values = take_doubles(arena, scan.spacing if has_partner(scan) else 0)
    take_candidates(arena, scan.origin.design.rows, &scan.candidates)
    take_null(arena, scan, &scan.null)
    if needs_second_null(scan):
        take_null(arena, scan, &scan.unpenalized)


# ---- The covariates

cdef void read_or_ones(const Kernel* kernel, const Vector* vector, int64_t rows, double* out) noexcept nogil:
    cdef int64_t i
    if vector.data != NULL:
        kernel.read(rows, vector.data, vector.kind, vector.stride, out)
    else:
        for i in range(rows):
            out[i] = 1
    clear_vector(padded(rows) - rows, out + rows)


cdef void pack_framed(const Data* data, int64_t live_rows, Scratch* scratch, Summary* summary,
                      double* out, int64_t spacing) noexcept nogil:
    """Leaves the columns' centres, scales and reach in the summary."""
    cdef Request request = plain_request(SURVEY, design_width(&data.design))
    request.centred = True
    clear_summary(summary, &request)
    summary.rows = live_rows
    current_kernel().choose_frame(data, &request, scratch, summary)
    current_kernel().pack_all(data, scratch, summary, out, spacing)


cdef void pack_covariates(Scan* scan, const Kernel* kernel, Scratch* scratch) noexcept nogil:
    cdef int64_t i, live_rows = 0, rows = scan.origin.design.rows
    read_or_ones(kernel, &scan.origin.weights, rows, scan.weights)
    read_or_ones(kernel, &scan.origin.trials, rows, scan.trials)
    for i in range(rows):
        if scan.trials[i] == 0:
            scan.weights[i] = 0
        live_rows += scan.weights[i] != 0
    pack_framed(&scan.origin, live_rows, scratch, scan.summary, scan.covariates, scan.spacing)
    scan.covariates_are_finite = not scan.summary.fault


cdef void share_covariates(const Scan* scan, Worker* worker) noexcept nogil:
    cdef const Design* origin = &scan.origin.design
    cdef ScanBuffers* own = buffers_of(worker)
    cdef int64_t j
    for j in range(origin.columns):
        own.columns[j] = scan.covariates + j * scan.spacing
    own.columns[origin.columns] = own.values
    if has_partner(scan):
        own.columns[origin.columns + 1] = own.product
    copy_vector(origin.columns, scan.summary.reach + origin.intercept, own.reach)
    store_packed(&worker.data.design, own.columns, NULL)
    worker.policy.framed = True


# ---- The null fit

cdef inline void start_from(Worker* worker, const double* start) noexcept nogil:
    worker.policy.start = start
    worker.policy.start_is_close = start != NULL


cdef int keep_null_rows(const Scan* scan, Worker* worker, NullFit* null) noexcept nogil:
    """Each row's eta, score and information at the null fit, which the worker has just made."""
    cdef Model model = worker.model
    cdef RowValues values
    cdef int64_t i, rows = scan.origin.design.rows
    memset(&values, 0, sizeof(RowValues))
    values.eta = null.eta
    values.score = null.score
    values.fisher = null.fisher
    model.parameter = worker.result.parameter
    if worker.arrays.kernel.row_values(&model, &worker.data, null.coef, null.root, worker.arrays.scratches,
                                       &values):
        return ABORTED
    for i in range(padded(rows)):
        if scan.weights[i] != 0:
            null.score[i] *= scan.weights[i] * scan.trials[i]
            null.fisher[i] *= scan.weights[i] * scan.trials[i]
        else:
            null.eta[i] = null.score[i] = null.fisher[i] = 0
        null.information += null.fisher[i]
    return 0


cdef int polish_null(Worker* worker, NullFit* null) noexcept nogil:
    """A fit's root is from before its last step, and a score test magnifies that error. Another solve takes
    no step to speak of."""
    cdef int status
    worker.model.parameter = worker.result.parameter
    worker.model.estimates_theta = False
    worker.policy.tolerance = 0
    start_from(worker, null.coef)
    status = solve_again(worker)
    if status == CONVERGED:
        copy_vector(null.width, worker.result.coef, null.coef)
        null.can_test = not worker.result.used_qr and worker.result.rank == null.width
    return status


cdef int solve_null(const Scan* scan, Worker* worker, NullFit* null) noexcept nogil:
    cdef const Model* model = &worker.model
    cdef int status = fit_worker(worker)
    null.outcome = outcome_of(&worker.result)
    clear_vector(scan.width, null.coef)
    copy_vector(null.width, worker.result.coef, null.coef)
    # Where there can be several maxima, a start of its own would let a scan find another than a single fit.
    null.is_start = status == CONVERGED and not worker.solver.has_searched and (
        model.concave if worker.policy.firth == NO_FIRTH else model.canonical)
    null.can_test = False
    null.information = 0
    null.deviance = NAN
    if status != CONVERGED:
        return status
    if worker.result.used_firth:
        status = keep_null_rows(scan, worker, null)
        null.information = 0  # the rows' scores lack the penalty's, so they give no first step
        return status
    null.deviance = worker.result.deviance
    if tests_score(scan):
        status = polish_null(worker, null)
    return keep_null_rows(scan, worker, null) if status == CONVERGED else status


cdef const double* frame_known_null(const Scan* scan, double* out) noexcept nogil:
    """A start for the packed covariates. It is sure to serve where there is one maximum and no edge."""
    cdef const Model* model = scan.batch.model
    cdef const Summary* frame = scan.summary
    cdef int64_t j
    if scan.known_null == NULL or not (model.canonical and model.family.has_steady_weights):
        return NULL
    copy_vector(scan.null.width, scan.known_null, out)
    for j in range(scan.origin.design.intercept, scan.null.width):
        if scan.origin.design.intercept:
            out[0] += out[j] * frame.centre[j]
        out[j] /= frame.scale[j]
    return out


cdef int fit_null(const Scan* scan, Worker* worker, int firth, NullFit* null) noexcept nogil:
    """Returns 0 or ABORTED, and leaves the worker as it was."""
    cdef Worker earlier = worker[0]
    cdef int status
    worker.data.design.columns = scan.origin.design.columns
    worker.policy.firth = firth
    worker.result.root = null.root
    if firth != FIRTH:
        start_from(worker, frame_known_null(scan, buffers_of(worker).start))
    status = solve_null(scan, worker, null)
    worker.result.root = NULL
    worker.data = earlier.data
    worker.model = earlier.model
    worker.policy = earlier.policy
    return ABORTED if status == ABORTED else 0
