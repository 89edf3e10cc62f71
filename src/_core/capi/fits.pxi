# Single fits of arrays or of a source, in the caller's memory.
from libc.math cimport NAN, floor
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.batches cimport Batch, KeptBuffers, Worker, apply_sandwich, log_likelihood, take_kept
from glmcore._core.design cimport Data, Design, Vector, design_width
from glmcore._core.kernel cimport Kernel, read_element
from glmcore._core.passes cimport (
    Room, Source, Stream, open_arrays, open_stream, take_arrays_with_room, take_stream)
from glmcore._core.solver cimport Result, fit_model, take_solver_for
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_BAD_CLUSTER, GLMCORE_BAD_COVARIANCE, GLMCORE_BAD_SOURCE, GLMCORE_BAD_STRUCT,
    glmcore_data, glmcore_options, glmcore_result, glmcore_source)


cdef struct Call:
    # All that one fit needs. The client's structs are copied, so that each has every field of today's.
    glmcore_options options
    glmcore_result result
    glmcore_source source
    ClientModel client
    # A sandwich and a log-likelihood are found as for a batch, of which this is the only fit.
    Batch batch
    Worker worker  # for a source, its data have only the shape of the largest chunk
    Room room
    Vector cluster
    int64_t* codes
    unsigned char* is_filled  # each cluster
    double* column
    Stream stream
    int source_status


cdef int plan_call(Call* call) noexcept nogil:
    """Call once the options and the shape are read."""
    cdef Worker* worker = &call.worker
    memset(&call.batch, 0, sizeof(Batch))
    memset(&worker.result, 0, sizeof(Result))
    memset(&worker.kept, 0, sizeof(KeptBuffers))
    call.batch.policy = &worker.policy
    call.batch.largest = worker.data
    return (read_penalty(&call.options, worker.data.design.columns, &worker.policy)
            or read_sandwich(&call.options, &worker.data.design, &call.batch.sandwich))


cdef const Room* take_solving(Arena* arena, Call* call, const Design* largest) noexcept nogil:
    cdef Worker* worker = &call.worker
    cdef int64_t width = design_width(&worker.data.design)
    worker.result.flags = <unsigned char*>take(arena, width)
    return take_solver_for(arena, width, worker.data.design.intercept, largest, &worker.policy,
                           &worker.solver, &call.room)


cdef void take_for_arrays(Arena* arena, void* context) noexcept nogil:
    cdef Call* call = <Call*>context
    cdef const Design* design = &call.worker.data.design
    take_arrays_with_room(arena, design, take_solving(arena, call, design), 1, NULL, &call.worker.arrays)
    if call.batch.sandwich.is_wanted:
        take_kept(arena, &call.batch, &call.worker)
        call.column = take_doubles(arena, design_width(design))
    if call.batch.sandwich.clusters:
        call.codes = <int64_t*>take(arena, design.rows * sizeof(int64_t))
        call.is_filled = <unsigned char*>take(arena, call.batch.sandwich.clusters)


cdef void take_for_source(Arena* arena, void* context) noexcept nogil:
    cdef Call* call = <Call*>context
    take_stream(arena, &call.worker.data.design, take_solving(arena, call, NULL), &call.stream)


cdef int add_sandwich(Call* call) noexcept nogil:
    cdef Worker* worker = &call.worker
    cdef const Result* result = &worker.result
    cdef glmcore_result* out = &call.result
    if apply_sandwich(&call.batch, worker):
        return GLMCORE_ABORTED
    out.least_variance = worker.kept.floor
    if out.cov != NULL:
        write_sandwich(worker, call.column, out.cov)
    if out.factor != NULL:
        pack_meat(out.width, result.nullity, result.root, worker.kept.meat,
                  result.null + result.nullity * out.width)
    return 0


cdef int follow_fit(Call* call, const Source* chunks) noexcept nogil:
    """All that version 1 lacks, for a fit with estimates."""
    cdef Worker* worker = &call.worker
    cdef glmcore_result* out = &call.result
    out.used_penalty = worker.policy.penalty.alpha > 0
    if out.used_penalty:
        fill_with_nan(out.width * out.width, out.cov)
        fill_with_nan(out.width * out.width, out.factor)
    if not is_first_version(out.size, FIRST_RESULT):
        out.fingerprint = take_fingerprint(&call.options, &call.client)
        if not out.used_penalty:
            out.log_det = information_log_det(worker, worker.solver.root)
    if call.options.want_loglik and log_likelihood(worker, chunks, &out.loglik):
        return GLMCORE_ABORTED
    return add_sandwich(call) if call.batch.sandwich.is_wanted else 0


cdef int solve(Call* call, Source source, bint is_chunked) noexcept nogil:
    cdef Worker* worker = &call.worker
    cdef Result* result = &worker.result
    cdef glmcore_result* out = &call.result
    cdef int status = (read_policy(&call.options, &worker.model, &worker.policy)
                       or check_start(call.options.start, source.width))
    if status:
        return status
    result.coef = out.coef
    result.se = out.se
    result.cov = out.cov
    if out.factor != NULL:
        result.root = out.factor
        result.null = out.factor + source.width * source.width
    fit_model(&worker.solver, &worker.model, &worker.policy, source, result)
    if result.has_estimates:
        status = follow_fit(call, &source if is_chunked else NULL)
    if out.flags != NULL:
        write_flags(result, source.width, out.flags)
    out.bad_row = row_at_fault(result)
    out.n_obs = result.rows
    out.rank = result.rank
    out.n_iter = result.iterations
    out.used_qr = result.used_qr != 0
    out.used_firth = result.used_firth != 0
    out.deviance = result.deviance
    out.pearson_chi2 = result.pearson
    out.dispersion = result.dispersion
    out.theta = reported_theta(worker, call.options.family_parameter)
    return status or public_status(result)


cdef int begin_fit(Call* call, const glmcore_options* options) noexcept nogil:
    cdef glmcore_result* out = &call.result
    out.bad_row = -1
    out.n_obs = out.rank = out.n_iter = out.used_qr = out.used_firth = out.has_offset = 0
    out.used_penalty = out.fingerprint = 0
    out.deviance = out.pearson_chi2 = out.dispersion = out.theta = out.loglik = out.log_det = NAN
    out.least_variance = 0
    cdef int status = copy_options(options, &call.options) or read_model(&call.options, &call.client)
    if status == 0:
        call.worker.model = call.client.model
    return status


cdef int end_fit(Call* call, int status, glmcore_result* result) noexcept nogil:
    call.result.status = status
    memcpy(result, &call.result, call.result.size)
    return status


# ---- Arrays

cdef int read_cluster(Call* call, const glmcore_data* data) noexcept nogil:
    if data.rows and (data.cluster.data != NULL) != (call.options.clusters > 0):
        return GLMCORE_BAD_CLUSTER
    return read_vector(data, &data.cluster, &call.cluster)


cdef int list_clusters(Call* call) noexcept nogil:
    """A row without weight may have any code."""
    cdef const Data* data = &call.worker.data
    cdef const Kernel* kernel = call.worker.arrays.kernel
    cdef int64_t i, filled = 0, clusters = call.batch.sandwich.clusters
    cdef double code
    if clusters == 0:
        return 0
    memset(call.is_filled, 0, clusters)
    for i in range(data.design.rows):
        call.codes[i] = -1
        if read_element(kernel, &data.weights, i, 1) != 0 and read_element(kernel, &data.trials, i, 1) != 0:
            code = read_element(kernel, &call.cluster, i, 0)
            if not (0 <= code < clusters and code == floor(code)):
                call.result.bad_row = i
                return GLMCORE_BAD_CLUSTER
            call.codes[i] = <int64_t>code
            filled += not call.is_filled[call.codes[i]]
            call.is_filled[call.codes[i]] = True
    call.batch.sandwich.codes = call.codes
    call.batch.sandwich.filled_clusters = filled
    # With none, the fit itself finds that there are no data.
    return GLMCORE_BAD_CLUSTER if filled == 1 else 0


cdef int fit_arrays(const glmcore_options* options, const glmcore_data* given, glmcore_result* result,
                    void* workspace, size_t size) noexcept nogil:
    cdef Call call
    cdef Worker* worker = &call.worker
    cdef glmcore_data data
    cdef Arena arena
    if copy_result(result, &call.result):
        return GLMCORE_BAD_STRUCT
    cdef int status = (
        begin_fit(&call, options) or copy_data(given, &data)
        or read_arrays(&data, &worker.model, call.options.intercept, True, &worker.data)
        or check_result(&call.result, design_width(&worker.data.design)) or plan_call(&call)
        or read_cluster(&call, &data) or lay_out(take_for_arrays, &call, workspace, size, &arena))
    if status == 0:
        call.result.has_offset = worker.data.offset.data != NULL
        status = (list_clusters(&call)
                  or solve(&call, open_arrays(&worker.arrays, &worker.model, &worker.data), False))
        hand_back(&arena)
    return end_fit(&call, status, result)


# ---- A source

cdef int read_chunk(void* context, int64_t first, Data* out) noexcept nogil:
    cdef Call* call = <Call*>context
    cdef glmcore_data chunk, data
    memset(&chunk, 0, sizeof(glmcore_data))
    # The chunk is of the same version as the options, which decides what a stride of 0 means.
    chunk.size = FIRST_DATA if is_first_version(call.options.size, FIRST_OPTIONS) else sizeof(glmcore_data)
    chunk.columns = call.source.columns
    if call.source.read(call.source.context, first, &chunk):
        return 1
    if not 0 <= chunk.rows <= call.source.most_rows or (chunk.rows and chunk.columns != call.source.columns):
        call.source_status = GLMCORE_BAD_SOURCE
    else:
        call.source_status = (
            copy_data(&chunk, &data)
            or read_arrays(&data, &call.worker.model, call.options.intercept, True, out)
            or read_cluster(call, &data))
    if call.source_status == 0 and out.offset.data != NULL:
        call.result.has_offset = True
    return call.source_status


cdef int fit_source(const glmcore_options* options, const glmcore_source* source, glmcore_result* result,
                    void* workspace, size_t size) noexcept nogil:
    cdef Call call
    cdef Worker* worker = &call.worker
    cdef Arena arena
    if copy_result(result, &call.result):
        return GLMCORE_BAD_STRUCT
    cdef int status = (
        begin_fit(&call, options) or copy_source(source, &call.source)
        or read_shape(call.source.most_rows, call.source.columns, call.options.intercept, &worker.data)
        or check_result(&call.result, design_width(&worker.data.design)) or plan_call(&call)
        or (GLMCORE_BAD_COVARIANCE if call.batch.sandwich.is_wanted else 0)
        or lay_out(take_for_source, &call, workspace, size, &arena))
    if status == 0:
        call.source_status = 0
        status = solve(
            &call, open_stream(&call.stream, &worker.model, &worker.data.design, read_chunk, &call), True)
        status = call.source_status or (GLMCORE_BAD_SOURCE if call.stream.changed else status)
        hand_back(&arena)
    return end_fit(&call, status, result)
