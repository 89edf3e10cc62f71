# A fit for each index of some arrays' leading axes, or for each group of rows.
from libc.math cimport INFINITY, NAN, isfinite, signbit
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from glmcore._core.base cimport ABORTED, Arena, prefetch, take_doubles
from glmcore._core.design cimport (
    KIND_FLOAT64, LANES, Data, Design, Vector, doubles_vector, keep_rows, shift_design, store_dense)
from glmcore._core.kernel cimport Kernel, Responses
from glmcore._core.model cimport Model
from glmcore._core.passes cimport reopen_arrays
from glmcore._core.solver cimport LaneSolver, most_aliased, reopen_fit, take_diverging


cdef enum:
    # Scattered rows are fetched this many ahead, which covers the wait for memory.
    ROWS_AHEAD = 12

cdef struct ManyBuffers:
    double* start
    double* rows  # a sparse response; or a group's design, and then each of its vectors
    bint has_opened  # the general loop has had a fit
    # For whichever shortcut the batch has.
    LaneSolver* lanes
    bint holds_design  # the lanes do, from their last fits
    Responses responses
    double* sparse_responses


cdef void pick_rows(const Kernel* kernel, Vector source, int64_t columns, int64_t column_stride,
                    const int64_t* rows, int64_t count, double* out) noexcept nogil:
    cdef int64_t i, j, per_line = 1 if column_stride > <int64_t>sizeof(double) else LANES
    cdef const char* row
    if columns == 0:
        return
    for i in range(count):
        row = source.data + rows[min(i + ROWS_AHEAD, count - 1)] * source.stride
        for j in range((columns + per_line - 1) // per_line):
            prefetch(row + j * per_line * column_stride)
        prefetch(row + (columns - 1) * column_stride)
        row = source.data + rows[i] * source.stride
        if columns == 1 and source.kind == KIND_FLOAT64:
            memcpy(out + i, row, sizeof(double))
        else:
            kernel.read(columns, row, source.kind, column_stride, out + i * columns)


cdef double* pick_vector(const Kernel* kernel, Vector* vector, const int64_t* rows, int64_t count,
                         double* out) noexcept nogil:
    """Returns the end of what it wrote."""
    if vector.data == NULL:
        return out
    pick_rows(kernel, vector[0], 1, 0, rows, count, out)
    vector[0] = doubles_vector(out)
    return out + count


cdef void gather_rows(const Kernel* kernel, Data* data, const int64_t* rows, int64_t count,
                      double* out) noexcept nogil:
    """Replace dense data by a copy of some of their rows."""
    cdef Design* design = &data.design
    pick_rows(kernel, Vector(design.values, design.row_stride, design.kind), design.columns,
              design.column_stride, rows, count, out)
    design.rows = count
    store_dense(design, out, KIND_FLOAT64, design.columns * sizeof(double), sizeof(double))
    out += count * design.columns
    out = pick_vector(kernel, &data.y, rows, count, out)
    out = pick_vector(kernel, &data.trials, rows, count, out)
    out = pick_vector(kernel, &data.weights, rows, count, out)
    out = pick_vector(kernel, &data.offset, rows, count, out)
    out = pick_vector(kernel, &data.means, rows, count, out)
    pick_vector(kernel, &data.frequencies, rows, count, out)


cdef inline void find_offsets(const Many* many, int64_t index, int64_t* offsets) noexcept nogil:
    """In bytes, of each operand's part in this fit."""
    cdef int64_t position
    cdef int axis, operand
    for operand in range(OPERANDS):
        offsets[operand] = 0
    for axis in range(many.axes - 1, 0, -1):
        position = index % many.shape[axis]
        index //= many.shape[axis]
        for operand in range(OPERANDS):
            offsets[operand] += position * many.strides[axis][operand]
    for operand in range(OPERANDS):
        offsets[operand] += index * many.strides[0][operand]


cdef inline const char* shifted(const char* origin, int64_t offset) noexcept nogil:
    return origin + offset if origin != NULL else origin


cdef inline void point_at_rows(const Many* many, const Kernel* kernel, int64_t index, const int64_t* offsets,
                               double* buffer, Data* data) noexcept nogil:
    """The data must be those of some fit of the batch already. They may come to point into the buffer, which
    is `row_buffer` long."""
    cdef const Data* origin = &many.origin
    cdef int64_t first, count
    if many.bounds == NULL:
        data.design.values = origin.design.values
        shift_design(&data.design, offsets[<int>OF_DESIGN])
        data.y.data = shifted(origin.y.data, offsets[<int>OF_Y])
        data.trials.data = shifted(origin.trials.data, offsets[<int>OF_TRIALS])
        data.weights.data = shifted(origin.weights.data, offsets[<int>OF_WEIGHTS])
        data.offset.data = shifted(origin.offset.data, offsets[<int>OF_OFFSET])
        data.means.data = shifted(origin.means.data, offsets[<int>OF_MEANS])
        data.frequencies.data = shifted(origin.frequencies.data, offsets[<int>OF_FREQUENCIES])
        if many.sparse_y.rows:
            kernel.read_row(&many.sparse_y, offsets[<int>OF_Y], buffer)
            data.y = doubles_vector(buffer)
        return
    data[0] = origin[0]
    first = many.bounds[index]
    count = many.bounds[index + 1] - first
    if many.order == NULL:
        keep_rows(data, first, count)
    else:
        gather_rows(kernel, data, many.order + first, count, buffer)


cdef inline double double_at(const char* values, int64_t offset) noexcept nogil:
    return (<const double*>(values + offset))[0]


cdef void set_prior(Model* model, double mean, double variance) noexcept nogil:
    model.prior_mean = mean
    model.prior_variance = variance
    if not (isfinite(mean) and 0 < variance < INFINITY):
        model.parameter = NAN


cdef void set_parameters(const Many* many, const int64_t* offsets, Model* model) noexcept nogil:
    """A fit's own theta or prior. Either, if it is bad, leaves a parameter that makes the fit invalid."""
    model.parameter = many.batch.model.parameter
    if many.theta != NULL:
        model.parameter = 1 / double_at(many.theta, offsets[<int>OF_THETA])
        # The reciprocal of minus infinity would pass for the Poisson limit.
        if signbit(model.parameter):
            model.parameter = NAN
    if many.prior_mean != NULL:
        set_prior(model, double_at(many.prior_mean, offsets[<int>OF_PRIOR_MEAN]),
                  double_at(many.prior_variance, offsets[<int>OF_PRIOR_VARIANCE]))


cdef inline void read_start(const Many* many, const Worker* worker, const int64_t* offsets,
                            double* out) noexcept nogil:
    worker.arrays.kernel.read(many.batch.shown_width, many.start + offsets[<int>OF_START], KIND_FLOAT64,
                              many.start_stride, out)


cdef void point_at_fit(const Many* many, Worker* worker, int64_t index) noexcept nogil:
    cdef const ManyBuffers* own = <ManyBuffers*>worker.buffers
    cdef int64_t offsets[OPERANDS]
    find_offsets(many, index, offsets)
    point_at_rows(many, worker.arrays.kernel, index, offsets, own.rows, &worker.data)
    set_parameters(many, offsets, &worker.model)
    worker.policy.start_from_means = worker.data.means.data != NULL
    if many.start != NULL:
        read_start(many, worker, offsets, own.start)
        worker.policy.start = own.start
        worker.policy.start_is_close = many.start_is_close


cdef inline int finish_fit(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    if batch.deliver != NULL:
        return batch.deliver(batch, worker, index)
    if add_solver_directions(worker, index):
        return ABORTED
    record(batch, worker, index)
    return keep_fit(batch, worker, index)


cdef int fit_one_of_many(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    cdef const Many* many = <const Many*>batch
    cdef ManyBuffers* own = <ManyBuffers*>worker.buffers
    cdef int status
    point_at_fit(many, worker, index)
    if own.has_opened and many.repeats_design:
        reopen_fit(&worker.solver, reopen_arrays(&worker.arrays, &worker.model, &worker.data))
        status = solve_again(worker)
    else:
        status = fit_worker(worker)
    own.has_opened = True
    return ABORTED if status == ABORTED else finish_fit(batch, worker, index)


cdef int64_t count_vectors(const Data* data) noexcept nogil:
    return ((data.y.data != NULL) + (data.trials.data != NULL) + (data.weights.data != NULL)
            + (data.offset.data != NULL) + (data.means.data != NULL) + (data.frequencies.data != NULL))


cdef void measure_many(Many* many) noexcept nogil:
    cdef Batch* batch = &many.batch
    cdef Design* largest = &batch.largest.design
    cdef int64_t index
    cdef int axis
    many.repeats_design = many.bounds == NULL
    for axis in range(many.axes):
        many.repeats_design &= not (many.strides[axis][<int>OF_DESIGN] or many.strides[axis][<int>OF_WEIGHTS]
                                    or many.strides[axis][<int>OF_TRIALS])
    batch.largest = many.origin
    if many.bounds != NULL:
        largest.rows = 0
        for index in range(batch.count):
            largest.rows = max(largest.rows, many.bounds[index + 1] - many.bounds[index])
    many.row_buffer = many.sparse_y.columns
    if many.order != NULL:
        many.row_buffer = largest.rows * (largest.columns + count_vectors(&many.origin))


cdef void take_fit_buffers(Arena* arena, const Many* many, Worker* worker, ManyBuffers* own) noexcept nogil:
    cdef int64_t width = many.batch.shown_width
    cdef int64_t most = most_aliased(width, many.origin.design.intercept, many.batch.policy)
    own.start = take_doubles(arena, width)
    own.rows = take_doubles(arena, many.row_buffer)
    worker.directions.width = width
    worker.result.null = take_doubles(arena, most * width)
    take_diverging(arena, width, most, &worker.solver)
    take_kept(arena, &many.batch, worker)
