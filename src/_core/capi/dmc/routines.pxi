# NAG DMC's binomial regression and its companions, on the one loop under NAG's rules.
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from glmcore._core.base cimport (
    BOUNDARY, CONVERGED, INVALID, NO_DATA, NOT_CONVERGED, SEPARATED, Arena, arena_size, take, take_doubles)
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport find_family, find_link, set_link
from glmcore._core.model cimport Model, complete_model, set_family
from glmcore._core.passes cimport Source, Stream, open_stream, take_stream
from glmcore._core.solver cimport (
    Policy, Result, Solver, complete_nag_model, fit_model, nag_rules, take_solver)
from glmcore.capi cimport (
    GLMCORE_BAD_RESPONSE, GLMCORE_BAD_TRIALS, GLMCORE_BAD_WEIGHT, GLMCORE_NOT_ESTIMABLE, glmcore_dmc_function,
    glmcore_rows)


cdef double DEFAULT_EPS = 1e-10
# The deviance that an exact fit can still have when the default test stops it.
cdef double EXACT_DEVIANCE = 1e-10
# A fit that stops while its next step could move a linear predictor this far may be running off to infinity.
cdef double LONG_STEP = 0.01

cdef struct Controls:
    double scale, tol, eps
    long maxit

cdef struct Outputs:
    double* dev
    long* df
    double* b
    double* se
    double* cov
    double* model

cdef struct RecordOutputs:
    double* count
    double* se
    double* residual
    double* leverage

cdef struct Regression:
    Reader reader
    Solver solver
    Stream stream
    Result result
    Result second  # under our own rules, if the first is in doubt


cdef void make_model(Model* model, char link, bint nag) noexcept nogil:
    cdef const char* name = "logit"
    if link in b"Pp":
        name = "probit"
    elif link in b"Cc":
        name = "cloglog"
    set_family(model, find_family("binomial"), NAN)
    set_link(model, find_link(name), NAN)
    if nag:
        complete_nag_model(model)
    else:
        complete_model(model)


cdef bint allocate(Arena* arena) noexcept nogil:
    """Follows the measuring."""
    arena.base = <char*>malloc(arena_size(arena))
    arena.used = 0
    return arena.base != NULL


cdef int record_info(int status) noexcept nogil:
    """A predictor or an offset that is not finite has no code of its own, and counts against `data`."""
    return (INFO_WEIGHT if status == GLMCORE_BAD_WEIGHT else INFO_RESPONSE if status == GLMCORE_BAD_RESPONSE
            else INFO_DENOMINATOR if status == GLMCORE_BAD_TRIALS else 5)


cdef inline bint is_writable(const void* values) noexcept nogil:
    return values != NULL and <size_t>values % sizeof(long) == 0


cdef int check_rest(const Outputs* out, const Controls* controls) noexcept nogil:
    return (17 if not is_writable(out.dev) else 18 if not is_writable(out.df)
            else 19 if not is_writable(out.b) else 20 if not is_writable(out.se)
            else 21 if not is_writable(out.cov) else 22 if out.model != NULL and not is_writable(out.model)
            else 23 if not 0 <= controls.scale < INFINITY else 24 if not 0 <= controls.tol < INFINITY
            else 25 if not 0 <= controls.eps < 1 else 26 if controls.maxit < 0 else 0)


cdef void take_work(Arena* arena, Regression* work) noexcept nogil:
    cdef int64_t width = work.reader.shape.design.columns + 1
    take_reader(arena, &work.reader)
    take_solver(arena, width, &work.solver)
    take_stream(arena, &work.reader.shape.design, NULL, &work.stream)
    memset(&work.result, 0, sizeof(Result))
    memset(&work.second, 0, sizeof(Result))
    work.result.cov = take_doubles(arena, width * width)
    work.result.root = take_doubles(arena, width * width)
    work.result.null = take_doubles(arena, width * width)
    work.result.flags = work.second.flags = <unsigned char*>take(arena, width)
    work.second.null = take_doubles(arena, width * width)
    work.second.coef = take_doubles(arena, width)
    work.second.se = take_doubles(arena, width)


cdef int solve_records(Regression* work, const Policy* policy, Result* result) noexcept nogil:
    cdef Model model
    make_model(&model, work.reader.layout.link, policy.rules != NULL)
    cdef Source source = open_stream(
        &work.stream, &model, &work.reader.shape.design, read_block, &work.reader)
    return fit_model(&work.solver, &model, policy, source, result)


cdef void refit_if_doubtful(Regression* work) noexcept nogil:
    """NAG's rules have two blind spots, which our own do not share. The deviance also stops changing when it
    is only the estimates that keep growing; and the rank depends on the predictors' units."""
    cdef Policy policy
    cdef Result* result = &work.result
    cdef int64_t width = work.reader.shape.design.columns + 1
    if not (result.nullity or (result.status == CONVERGED and result.next_step > LONG_STEP)):
        return
    memset(&policy, 0, sizeof(Policy))
    solve_records(work, &policy, &work.second)
    if work.second.has_estimates:
        # Singular vectors have rounding for these zeros, so fitted rows would look inestimable.
        memset(result.null, 0, result.nullity * width * sizeof(double))
        memcpy(result.null, work.second.null,
               min(result.nullity, work.second.nullity) * width * sizeof(double))


cdef int judge_fit(Regression* work, double eps) noexcept nogil:
    cdef const Result* result = &work.result
    cdef const Result* second = &work.second
    if result.status == INVALID and result.fault:
        return record_info(fault_status(result.fault))
    if result.status == NO_DATA or result.rows <= work.reader.shape.design.columns:
        return INFO_TOO_FEW
    if not result.has_estimates:
        return INFO_BREAKDOWN
    refit_if_doubtful(work)
    if result.status == NOT_CONVERGED:
        return INFO_NOT_CONVERGED
    if result.status == BOUNDARY or (second.has_estimates and second.status == SEPARATED):
        return INFO_BOUNDARY
    # A larger eps asks for pruning.
    if second.has_estimates and second.rank > result.rank and eps <= DEFAULT_EPS:
        return INFO_PRUNED
    if result.rows == result.rank:
        return INFO_SATURATED
    return INFO_EXACT if result.deviance <= EXACT_DEVIANCE * min(result.weight, 1.0) else 0


cdef void write_outputs(const Regression* work, bint has_estimates, const Outputs* out) noexcept nogil:
    cdef int64_t i, j, width = work.reader.shape.design.columns + 1
    for j in range(width):
        if not has_estimates:
            out.b[j] = out.se[j] = NAN
        for i in range(j + 1):
            out.cov[j * (j + 1) // 2 + i] = work.result.cov[j * width + i] if has_estimates else NAN
    out.dev[0] = work.result.deviance if has_estimates else NAN
    out.df[0] = work.result.rows - work.result.rank if has_estimates else 0
    if has_estimates and out.model != NULL:
        store_model(&work.reader, &work.result, out.model)


cdef int fit_records(const Records* records, const RecordLayout* layout, const Controls* controls,
                     const Outputs* out, int64_t* bad_record) noexcept nogil:
    """Returns `info`, and names the record that it is about, if any. So does `apply_model`."""
    cdef Regression work
    cdef Arena arena
    cdef Policy policy
    cdef int info = (check_records(records, 2) or check_layout(layout, records.nvar)
                     or check_rest(out, controls))
    bad_record[0] = -1
    if is_writable(out.model):
        # Whatever goes wrong, the model of an earlier call must not pass for this one's.
        out.model[0] = 0
    if info:
        return info
    cdef long columns = count_predictors(layout, records.nvar)
    if columns >= records.nrec:
        return INFO_TOO_FEW
    if begin_reader(&work.reader, records, layout, columns):
        return INFO_MEMORY
    memset(&arena, 0, sizeof(Arena))
    take_work(&arena, &work)
    if not allocate(&arena):
        return INFO_MEMORY
    take_work(&arena, &work)
    list_predictors(&work.reader)
    work.result.coef = out.b
    work.result.se = out.se
    memset(&policy, 0, sizeof(Policy))
    policy.rules = nag_rules()
    policy.dispersion = controls.scale or 1
    policy.tolerance = controls.tol or 1e-5
    policy.rank_tolerance = controls.eps or DEFAULT_EPS
    policy.most_iterations = min(<int64_t>controls.maxit, <int64_t>1 << 31) or 10
    if solve_records(&work, &policy, &work.result) == INVALID:
        bad_record[0] = records.rec1 + work.result.fault_row
    info = judge_fit(&work, controls.eps)
    # Records that change between passes count against the callback, or else against `data`.
    info = work.reader.info or ((5 if records.dfun == NULL else 6) if work.stream.changed else info)
    write_outputs(&work, info <= 0 or info in (INFO_NOT_CONVERGED, INFO_SATURATED, INFO_EXACT), out)
    free(arena.base)
    return info


cdef inline double* shifted(double* values, int64_t first) noexcept nogil:
    return values + first if values != NULL else NULL


cdef int scale_to_counts(const Data* block, glmcore_rows* rows, bint checked) noexcept nogil:
    cdef int64_t i
    cdef double trials
    if block.trials.data == NULL:
        return 0
    for i in range(block.design.rows):
        trials = (<const double*>(block.trials.data + i * block.trials.stride))[0]
        if not (checked or 0 <= trials < INFINITY):
            rows.bad_row = i
            return GLMCORE_BAD_TRIALS
        if rows.mean != NULL:
            rows.mean[i] = rows.mean[i] * trials if trials != 0 else 0
        if rows.se_mean != NULL:
            rows.se_mean[i] = rows.se_mean[i] * trials if trials != 0 else 0
    return 0


cdef int apply_to_blocks(Reader* reader, Predictor* predictor, const Fitted* fitted, const RecordOutputs* out,
                         int64_t* bad_record) noexcept nogil:
    cdef int64_t first = 0
    cdef int status, info = 0
    cdef glmcore_rows rows
    cdef Data block
    memset(&rows, 0, sizeof(glmcore_rows))
    while first < reader.records.nrec:
        if read_block(reader, first, &block):
            return reader.info
        rows.mean = shifted(out.count, first)
        rows.se_mean = shifted(out.se, first)
        rows.deviance_residual = shifted(out.residual, first)
        rows.leverage = shifted(out.leverage, first)
        status = predict_rows(predictor, fitted, &block, &rows)
        if status >= 0:
            status = scale_to_counts(&block, &rows, wants_responses(&rows)) or status
        if status < 0 or (status == GLMCORE_NOT_ESTIMABLE and info == 0):
            bad_record[0] = reader.records.rec1 + first + rows.bad_row
            if status < 0:
                return record_info(status)
            info = INFO_NOT_ESTIMABLE
        first += block.design.rows
    return info


cdef int apply_model(const Records* records, const double* stored, const RecordOutputs* out,
                     int64_t* bad_record) noexcept nogil:
    cdef RecordLayout layout
    cdef Reader reader
    cdef Predictor predictor
    cdef Fitted fitted
    cdef Model model
    cdef Arena arena
    cdef double* root = NULL
    cdef long columns = 0
    cdef int allocated, info = (
        check_records(records, 1) or load_layout(stored, records.nvar, &layout, &columns)
        or begin_reader(&reader, records, &layout, columns))
    bad_record[0] = -1
    if info:
        return info
    memset(&arena, 0, sizeof(Arena))
    for allocated in range(2):
        take_reader(&arena, &reader)
        take_predictor(&arena, &reader.shape.design, &predictor)
        root = take_doubles(&arena, (columns + 1) * (columns + 1))
        if not (allocated or allocate(&arena)):
            return INFO_MEMORY
    make_model(&model, layout.link, True)
    fitted.model = &model
    info = 9
    if load_fit(stored, &reader, root, &fitted):
        info = apply_to_blocks(&reader, &predictor, &fitted, out, bad_record)
    free(arena.base)
    return info


cdef void binomial_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, long nxvar, long* xvar, long yvar, double ycut, long bdvar, long iwts, long ioff,
        char link, double* dev, long* df, double* b, double* se, double* cov, double* model, double scale,
        double tol, double eps, long maxit, int* info) noexcept nogil:
    cdef Records records = Records(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize)
    cdef RecordLayout layout = RecordLayout(nxvar, xvar, yvar, ycut, bdvar, iwts, ioff, link)
    cdef Controls controls = Controls(scale, tol, eps, maxit)
    cdef Outputs out = Outputs(dev, df, b, se, cov, model)
    cdef int64_t bad_record
    if info != NULL:
        info[0] = fit_records(&records, &layout, &controls, &out, &bad_record)


cdef void extr_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, const double* model, double* fitted, double* residual, double* leverage,
        int* info) noexcept nogil:
    cdef Records records = Records(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize)
    cdef RecordOutputs out = RecordOutputs(fitted, NULL, residual, leverage)
    cdef int64_t bad_record
    if info != NULL:
        info[0] = apply_model(&records, model, &out, &bad_record)


cdef void predict_reg(
        long rec1, long nvar, long nrec, long dblk, double* data, glmcore_dmc_function dfun, char* comm,
        long chunksize, const double* model, double* pred, double* se, int* info) noexcept nogil:
    cdef Records records = Records(rec1, nvar, nrec, dblk, data, dfun, comm, chunksize)
    cdef RecordOutputs out = RecordOutputs(pred, se, NULL, NULL)
    cdef int64_t bad_record
    if info != NULL:
        info[0] = apply_model(&records, model, &out, &bad_record)
