# glmcore_fit_batch: the batch of glmcore.fit_many on one thread, with each fit written straight to the
# client's arrays.
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport ABORTED, Arena, copy_vector, take_doubles
from glmcore._core.batches cimport (
    OF_DESIGN, OF_OFFSET, OF_START, OF_THETA, OF_TRIALS, OF_WEIGHTS, OF_Y, Batch, Many, Worker,
    apply_sandwich, begin_many, log_likelihood, plan_many, run_batch, take_many)
from glmcore._core.design cimport design_width
from glmcore._core.solver cimport Policy, Result, blank_unknown, root_to_covariance
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_BAD_BATCH, GLMCORE_BAD_COVARIANCE, GLMCORE_BAD_OPTION, GLMCORE_BAD_RESULT,
    GLMCORE_BAD_STRUCT, GLMCORE_CHECK_FITS, GLMCORE_FLOAT64, GLMCORE_OK, glmcore_batch, glmcore_batch_result,
    glmcore_data, glmcore_options)


cdef struct BatchCall:
    Many many  # first, so that its batch leads back here
    glmcore_options options
    glmcore_batch given
    glmcore_batch_result result
    ClientModel client
    Policy policy
    double* root
    double* column
    bint needs_care  # some fit's status is not GLMCORE_OK


# ---- Reading it

cdef int read_batch_model(BatchCall* call) noexcept nogil:
    cdef int status = read_model(&call.options, &call.client)
    if status or call.given.theta == NULL:
        return status
    if misaligned(call.given.theta) or not call.client.model.estimates_theta:
        return GLMCORE_BAD_BATCH
    call.many.theta = <const char*>call.given.theta
    call.many.strides[0][<int>OF_THETA] = sizeof(double)
    # Any value would do, since each fit replaces it.
    call.options.family_parameter = 1
    return read_model(&call.options, &call.client)


cdef int read_step(BatchCall* call, int operand, const void* array, int64_t step,
                   int64_t type) noexcept nogil:
    if array == NULL:
        return 0
    call.many.strides[0][operand] = step
    return 0 if can_step(max(call.given.fits, 2), step, type, True) else GLMCORE_BAD_BATCH


cdef int read_steps(BatchCall* call, const glmcore_data* first) noexcept nogil:
    cdef Many* many = &call.many
    cdef const glmcore_batch* given = &call.given
    if not 0 <= given.fits <= MOST_ROWS or given.start_step % <int64_t>sizeof(double):
        return GLMCORE_BAD_BATCH
    return (read_step(call, OF_DESIGN, many.origin.design.values, given.x_step, first.x.type)
            or read_step(call, OF_Y, many.origin.y.data, given.y_step, first.y.type)
            or read_step(call, OF_TRIALS, many.origin.trials.data, given.trials_step, first.trials.type)
            or read_step(call, OF_WEIGHTS, many.origin.weights.data, given.weights_step, first.weights.type)
            or read_step(call, OF_OFFSET, many.origin.offset.data, given.offset_step, first.offset.type)
            or read_step(call, OF_START, call.options.start, given.start_step, GLMCORE_FLOAT64))


cdef int read_batch(BatchCall* call, const glmcore_options* options,
                    const glmcore_batch* given) noexcept nogil:
    cdef Many* many = &call.many
    cdef glmcore_data first
    memset(many, 0, sizeof(Many))
    cdef int status = (
        copy_options(options, &call.options)
        or copy_struct(given, FIRST_BATCH, &call.given, sizeof(glmcore_batch)) or read_batch_model(call)
        or copy_data(call.given.first, &first)
        or read_arrays(&first, &call.client.model, call.options.intercept, True, &many.origin)
        or read_steps(call, &first) or read_penalty(&call.options, first.columns, &call.policy)
        or read_sandwich(&call.options, &many.origin.design, &many.batch.sandwich)
        or read_policy(&call.options, &call.client.model, &call.policy))
    if status == 0 and (call.options.clusters or first.cluster.data != NULL):
        return GLMCORE_BAD_COVARIANCE
    return status


cdef int check_starts(const BatchCall* call) noexcept nogil:
    cdef int64_t index, step = call.many.strides[0][<int>OF_START]
    cdef const char* start = <const char*>call.options.start
    if start != NULL:
        for index in range(call.given.fits if step else min(call.given.fits, 1)):
            if check_start(<const double*>(start + index * step), call.result.width):
                return GLMCORE_BAD_OPTION
    return 0


cdef int check_batch_result(const BatchCall* call) noexcept nogil:
    cdef const glmcore_batch_result* out = &call.result
    cdef int64_t width = design_width(&call.many.origin.design)
    if (out.width != width or out.status == NULL or out.coef == NULL or out.se == NULL
            or (width and call.given.fits and out.coef == out.se)):
        return GLMCORE_BAD_RESULT
    if (misaligned(out.status) or misaligned(out.coef) or misaligned(out.se) or misaligned(out.cov)
            or misaligned(out.bad_row) or misaligned(out.n_obs) or misaligned(out.rank)
            or misaligned(out.n_iter) or misaligned(out.used_firth) or misaligned(out.deviance)
            or misaligned(out.dispersion) or misaligned(out.theta) or misaligned(out.loglik)
            or misaligned(out.log_det)):
        return GLMCORE_BAD_RESULT
    if call.given.fits > MOST_DOUBLES // max(width if out.cov == NULL else width * width, 1):
        return GLMCORE_BAD_BATCH
    return 0


# ---- Each fit's outputs

cdef inline void put_count(int64_t* out, int64_t index, int64_t value) noexcept nogil:
    if out != NULL:
        out[index] = value


cdef inline void put_number(double* out, int64_t index, double value) noexcept nogil:
    if out != NULL:
        out[index] = value


cdef void write_batch_covariance(const BatchCall* call, Worker* worker, bint has_root,
                                 double* cov) noexcept nogil:
    cdef int64_t width = call.result.width
    if not has_root:
        fill_with_nan(width * width, cov)
    elif call.many.batch.sandwich.is_wanted:
        write_sandwich(worker, call.column, cov)
    else:
        root_to_covariance(width, worker.result.root, worker.result.dispersion, cov)
        blank_unknown(worker.result.se, width, cov)


cdef int deliver_fit(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    cdef BatchCall* call = <BatchCall*>batch
    cdef const glmcore_batch_result* out = &call.result
    cdef const Result* result = &worker.result
    cdef int64_t width = out.width
    cdef bint has_root = result.has_estimates and call.policy.penalty.alpha == 0
    cdef double theta = NAN, loglik = NAN
    if result.has_estimates:
        theta = reported_theta(
            worker, call.options.family_parameter if call.given.theta == NULL else call.given.theta[index])
        if out.loglik != NULL and log_likelihood(worker, NULL, &loglik):
            return ABORTED
        if batch.sandwich.is_wanted and apply_sandwich(batch, worker):
            return ABORTED
    out.status[index] = public_status(result)
    call.needs_care |= out.status[index] != GLMCORE_OK
    copy_vector(width, result.coef, out.coef + index * width)
    copy_vector(width, result.se, out.se + index * width)
    if out.flags != NULL:
        write_flags(result, width, out.flags + index * width)
    if out.cov != NULL:
        write_batch_covariance(call, worker, has_root, out.cov + index * width * width)
    if out.log_det != NULL:
        out.log_det[index] = information_log_det(worker, result.root) if has_root else NAN
    put_count(out.bad_row, index, row_at_fault(result))
    put_count(out.n_obs, index, result.rows)
    put_count(out.rank, index, result.rank)
    put_count(out.n_iter, index, result.iterations)
    put_count(out.used_firth, index, result.used_firth != 0)
    put_number(out.deviance, index, result.deviance)
    put_number(out.dispersion, index, result.dispersion)
    put_number(out.theta, index, theta)
    put_number(out.loglik, index, loglik)
    return 0


# ---- Running it

cdef void plan_fits(BatchCall* call, int64_t count) noexcept nogil:
    cdef Many* many = &call.many
    many.batch.model = &call.client.model
    many.batch.policy = &call.policy
    many.batch.count = many.shape[0] = count
    many.batch.threads = many.axes = 1
    many.batch.deliver = deliver_fit
    many.start = <const char*>call.options.start
    many.start_stride = sizeof(double)
    call.policy.start = NULL
    many.shares_design = many.strides[0][<int>OF_DESIGN] == 0 and call.policy.penalty.alpha == 0
    many.shares_weights = many.strides[0][<int>OF_WEIGHTS] == 0
    plan_many(many)


cdef void take_for_batch(Arena* arena, void* context) noexcept nogil:
    """The same, whichever outputs are asked for."""
    cdef BatchCall* call = <BatchCall*>context
    cdef int64_t width = call.many.batch.shown_width
    take_many(arena, &call.many)
    call.root = take_doubles(arena, width * width if call.policy.penalty.alpha == 0 else 0)
    call.column = take_doubles(arena, width)


cdef size_t batch_workspace_size(const glmcore_options* options, const glmcore_batch* given) noexcept nogil:
    cdef BatchCall call
    if read_batch(&call, options, given):
        return 0
    # An empty batch would take nothing for its shortcut.
    plan_fits(&call, 1)
    return measure(take_for_batch, &call)


cdef int run_fits(BatchCall* call) noexcept nogil:
    cdef Worker* worker = call.many.batch.workers[0]
    call.needs_care = False
    call.many.batch.kept.loglik = call.result.loglik
    if call.policy.penalty.alpha == 0 and (call.result.cov != NULL or call.result.log_det != NULL):
        worker.result.root = call.root
    if begin_many(&call.many) or run_batch(&call.many.batch):
        return GLMCORE_ABORTED
    call.result.shortcut_fits = worker.shortcut_fits
    return GLMCORE_CHECK_FITS if call.needs_care else GLMCORE_OK


cdef int fit_batch(const glmcore_options* options, const glmcore_batch* given, glmcore_batch_result* result,
                   void* workspace, size_t size) noexcept nogil:
    cdef BatchCall call
    cdef Arena arena
    if copy_struct(result, FIRST_BATCH_RESULT, &call.result, sizeof(glmcore_batch_result)):
        return GLMCORE_BAD_STRUCT
    call.result.shortcut_fits = 0
    cdef int status = read_batch(&call, options, given) or check_batch_result(&call) or check_starts(&call)
    if status == 0:
        plan_fits(&call, call.given.fits)
        status = lay_out(take_for_batch, &call, workspace, size, &arena)
    if status == 0:
        status = run_fits(&call)
        hand_back(&arena)
    result.shortcut_fits = call.result.shortcut_fits
    return status
