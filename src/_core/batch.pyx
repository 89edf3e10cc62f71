"""Many problems, one workspace for each thread: no Python, lock or allocation for each fit."""
from libc.math cimport NAN
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

cimport numpy as cnp

from glmcore._core.arrays cimport open_arrays, take_arrays
from glmcore._core.callbacks cimport Relay
from glmcore._core.driver cimport fit_model
from glmcore._core.handles cimport (
    ModelHandle, Settings, Workspace, check_settings, empty, kind_of, raise_aborted, read_data)
from glmcore._core.records cimport (
    ABORTED, KIND_FLOAT64, KIND_INT64, Data, Kernel, Result, Vector, take, take_doubles)
from glmcore._core.state cimport take_solver
from glmcore._core.threads cimport MOST_THREADS, run_jobs

import numpy as np


cnp.import_array()

cdef extern from *:
    """
    #define add_count(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED)
    """
    int64_t add_count(int64_t* counter, int64_t amount) noexcept nogil
    void prefetch "__builtin_prefetch"(const void* address) noexcept nogil

cdef enum:
    # Values that a job covers, so that tiny fits do not fight over the queue and a thread pays for itself.
    JOB_WORK = 1 << 15
    MOST_AXES = 64
    OPERANDS = 8  # the block's six arrays, theta and start

OUTCOME = np.dtype(
    [(name, "f8") for name in ("deviance", "dispersion", "parameter", "statistic")]
    + [("rows", "i8"), ("rank", "i4"), ("iterations", "i4"), ("status", "u1")]
    + [(name, "?") for name in ("firth", "dispersion_estimated", "qr")], align=True)


cdef int fit_worker(Worker* worker) noexcept nogil:
    return fit_model(&worker.solver, &worker.model, &worker.policy,
                     open_arrays(&worker.arrays, &worker.model, &worker.data), &worker.result)


cdef int run_share(void* context, int64_t job, int thread) noexcept nogil:
    cdef int64_t index, first = job * (<Batch>context).share
    cdef int64_t last = min(first + (<Batch>context).share, (<Batch>context).count)
    for index in range(first, last):
        if (<Batch>context).fit_one((<Batch>context).workers[thread], index) == ABORTED:
            return ABORTED
    add_count(&(<Batch>context).done, last - first)
    return 0


cdef class Batch:
    """What every kind of batch shares. After `run`, the outputs have one row for each fit."""

    cdef int prepare(self, const Data* largest, int64_t count, int64_t shown_width, int64_t room,
                     int threads) except -1:
        cdef int64_t width = largest.columns + largest.intercept
        cdef int allocated, thread
        cdef Worker worker
        cdef Worker* place
        check_settings(self.settings, width)
        self.count = count
        self.shown_width = shown_width
        self.share = max(1, JOB_WORK // ((largest.rows + 64) * (width + 8)))
        self.threads = 1 if self.handle.relay.holds_python else <int>max(
            1, min(<int64_t>threads, count // self.share, <int64_t>MOST_THREADS))
        self.coef = empty(count, shown_width, cnp.NPY_DOUBLE)
        self.se = empty(count, shown_width, cnp.NPY_DOUBLE)
        self.flags = empty(count, shown_width, cnp.NPY_UBYTE)
        self.outcomes = np.zeros(count, OUTCOME)
        self.coef_out = <double*>cnp.PyArray_DATA(self.coef)
        self.se_out = <double*>cnp.PyArray_DATA(self.se)
        self.flags_out = <unsigned char*>cnp.PyArray_DATA(self.flags)
        self.outcomes_out = <Outcome*>cnp.PyArray_DATA(self.outcomes)
        self.relay = Relay()
        self.watch = self.relay.watch()
        self.workspace = Workspace()
        for allocated in range(2):
            self.workers = <Worker**>take(&self.workspace.arena, self.threads * sizeof(Worker*))
            for thread in range(self.threads):
                place = <Worker*>take(&self.workspace.arena, sizeof(Worker))
                take_solver(&self.workspace.arena, width, &worker.solver)
                take_arrays(&self.workspace.arena, largest, 1, &self.watch, &worker.arrays)
                memset(&worker.result, 0, sizeof(Result))
                worker.result.coef = take_doubles(&self.workspace.arena, width)
                worker.result.se = take_doubles(&self.workspace.arena, width)
                worker.result.flags = <unsigned char*>take(&self.workspace.arena, width)
                worker.columns = <const double**>take(&self.workspace.arena, width * sizeof(double*))
                worker.values = take_doubles(&self.workspace.arena, room)
                if allocated:
                    worker.arrays.scratches.polls = thread == 0
                    worker.model = self.handle.model
                    worker.policy = self.settings.policy
                    worker.data = largest[0]
                    place[0] = worker
                    self.workers[thread] = place
            if not allocated:
                self.workspace.allocate()
        return 0

    cdef int fit_one(self, Worker* worker, int64_t index) noexcept nogil:
        return ABORTED

    cdef void record(self, const Worker* worker, int64_t index) noexcept nogil:
        """Keep the last `shown_width` coefficients."""
        cdef const Result* result = &worker.result
        cdef int64_t j, shown = self.shown_width
        cdef int64_t skipped = worker.data.columns + worker.data.intercept - shown
        for j in range(shown):
            self.coef_out[index * shown + j] = result.coef[skipped + j]
            self.se_out[index * shown + j] = result.se[skipped + j]
            self.flags_out[index * shown + j] = result.flags[skipped + j]
        self.outcomes_out[index] = Outcome(
            result.deviance, result.dispersion, result.parameter if result.has_estimates else NAN, NAN,
            result.rows, <int>result.rank, <int>result.iterations, result.status, result.used_firth,
            result.dispersion_estimated, result.used_qr)

    def report(self):
        cdef int64_t done = add_count(&self.done, 0)
        self.progress(done - self.reported)
        self.reported = done

    def run(self, progress=None):
        """`progress` is told, now and then, how many more fits are done."""
        cdef int status
        self.progress = progress
        self.relay.on_poll = None if progress is None else self.report
        with nogil:
            status = run_jobs(run_share, <void*>self, (self.count + self.share - 1) // self.share,
                              self.threads, &self.watch)
        self.relay.on_poll = None
        if status or self.watch.stop:
            raise_aborted(self.handle, self.relay)
        if progress is not None:
            self.report()


cdef inline void shift(Vector* vector, const Vector* origin, int64_t offset, int64_t rows) noexcept nogil:
    if origin.data != NULL:
        vector.data = origin.data + offset + rows * origin.stride


cdef void pick_rows(const Kernel* kernel, Vector source, int64_t columns, int64_t column_stride,
                    const int64_t* rows, int64_t count, double* out) noexcept nogil:
    cdef int64_t i, j
    cdef const char* row
    for i in range(count if columns else 0):
        row = source.data + rows[min(i + 12, count - 1)] * source.stride
        for j in range(0, columns, 8):
            prefetch(row + j * column_stride)
        prefetch(row + (columns - 1) * column_stride)
        row = source.data + rows[i] * source.stride
        if columns == 1 and source.kind == KIND_FLOAT64:
            memcpy(out + i, row, sizeof(double))
        else:
            kernel.read(columns, row, source.kind, column_stride, 0, 1, out + i * columns)


cdef double* pick_vector(const Kernel* kernel, const Vector* source, const int64_t* rows, int64_t count,
                         double* room, Vector* picked) noexcept nogil:
    """Returns the room that is left."""
    if source.data == NULL:
        return room
    pick_rows(kernel, source[0], 1, 0, rows, count, room)
    picked[0] = Vector(<const char*>room, sizeof(double), KIND_FLOAT64)
    return room + count


cdef class Many(Batch):
    """Arrays broadcast to the same leading axes; a sparse X is shared. `theta` has those axes, `start` one
    more. With `bounds`, only `theta` and `start` have a leading axis, and fit i is of the block's rows from
    bounds[i] to bounds[i + 1], or of the dense rows that this stretch of `order` lists."""
    cdef tuple arrays
    cdef Data origin
    cdef int axes
    cdef int64_t shape[MOST_AXES]
    cdef int64_t strides[OPERANDS][MOST_AXES]
    cdef const char* theta
    cdef const char* start
    cdef int64_t start_stride
    cdef const int64_t* bounds
    cdef const int64_t* order

    def __init__(self, block, bint intercept, ModelHandle handle not None,
                 Settings settings not None, tuple shape not None, cnp.ndarray theta, cnp.ndarray start,
                 cnp.ndarray bounds, cnp.ndarray order, int threads):
        cdef int operand, axis
        cdef int64_t count = 1, room = 0
        self.handle = handle
        self.settings = settings
        self.arrays = (*block, theta, start, bounds, order)
        self.axes = len(shape)
        read_data(block, intercept, self.axes if bounds is None else 0, &self.origin)
        cdef Data largest = self.origin
        cdef int64_t width = largest.columns + intercept
        for operand in range(0 if bounds is None else 6, OPERANDS):
            array = self.arrays[operand]
            if cnp.PyArray_Check(array):
                if array.shape[:self.axes] != shape:
                    raise ValueError("the leading axes differ")
                for axis in range(self.axes):
                    self.strides[operand][axis] = array.strides[axis]
        for axis in range(self.axes):
            self.shape[axis] = shape[axis]
            count *= shape[axis]
        if theta is not None:
            self.theta = self.doubles(theta, shape)
        if start is not None:
            self.start = self.doubles(start, (*shape, width))
            self.start_stride = cnp.PyArray_STRIDE(start, self.axes)
        if bounds is not None:
            sizes = np.diff(bounds)
            if (kind_of(bounds) != KIND_INT64 or not cnp.PyArray_ISCARRAY_RO(bounds) or sizes.shape != shape
                    or bounds[0] < 0 or bounds[count] > largest.rows or sizes.min(initial=0) < 0):
                raise ValueError("the bounds do not divide the rows")
            self.bounds = <const int64_t*>cnp.PyArray_DATA(bounds)
            largest.rows = sizes.max(initial=0)
        if order is not None:
            if (bounds is None or largest.starts != NULL or kind_of(order) != KIND_INT64
                    or not cnp.PyArray_ISCARRAY_RO(order) or cnp.PyArray_SIZE(order) != self.origin.rows
                    or not 0 <= order.min() <= order.max() < self.origin.rows):
                raise ValueError("the order does not list the dense rows")
            self.order = <const int64_t*>cnp.PyArray_DATA(order)
            room = largest.rows * (largest.columns + sum([vector is not None for vector in block[1:]]))
        self.prepare(&largest, count, width, width + room, threads)

    cdef const char* doubles(self, cnp.ndarray array, tuple shape) except NULL:
        if (kind_of(array) != KIND_FLOAT64 or (<object>array).shape != shape
                or not cnp.PyArray_ISALIGNED(array)):
            raise ValueError(f"expected doubles of shape {shape}")
        return cnp.PyArray_BYTES(array)

    cdef void gather(self, Worker* worker, const int64_t* rows) noexcept nogil:
        cdef const Data* origin = &self.origin
        cdef const Kernel* kernel = worker.model.kernel
        cdef Data* data = &worker.data
        cdef double* room = worker.values + self.shown_width
        pick_rows(kernel, Vector(origin.x, origin.row_stride, origin.kind), origin.columns,
                  origin.column_stride, rows, data.rows, room)
        data.x = <const char*>room
        data.kind = KIND_FLOAT64
        data.column_stride = sizeof(double)
        data.row_stride = data.columns * sizeof(double)
        room += data.rows * data.columns
        room = pick_vector(kernel, &origin.y, rows, data.rows, room, &data.y)
        room = pick_vector(kernel, &origin.trials, rows, data.rows, room, &data.trials)
        room = pick_vector(kernel, &origin.weights, rows, data.rows, room, &data.weights)
        room = pick_vector(kernel, &origin.offset, rows, data.rows, room, &data.offset)
        pick_vector(kernel, &origin.means, rows, data.rows, room, &data.means)

    cdef int fit_one(self, Worker* worker, int64_t index) noexcept nogil:
        cdef int64_t offsets[OPERANDS]
        cdef int64_t j, position, rest = index, first = 0
        cdef int axis, operand
        cdef Data* data = &worker.data
        memset(offsets, 0, sizeof(offsets))
        for axis in range(self.axes - 1, -1, -1):
            position = rest % self.shape[axis] if axis else rest
            rest = rest // self.shape[axis] if axis else 0
            for operand in range(OPERANDS):
                offsets[operand] += position * self.strides[operand][axis]
        if self.bounds != NULL:
            first = self.bounds[index]
            data.rows = self.bounds[index + 1] - first
        if data.starts != NULL:
            data.starts = self.origin.starts + first * (8 if data.wide_indices else 4)
        else:
            data.x = self.origin.x + offsets[0] + first * data.row_stride
        shift(&data.y, &self.origin.y, offsets[1], first)
        shift(&data.trials, &self.origin.trials, offsets[2], first)
        shift(&data.weights, &self.origin.weights, offsets[3], first)
        shift(&data.offset, &self.origin.offset, offsets[4], first)
        shift(&data.means, &self.origin.means, offsets[5], first)
        if self.order != NULL:
            self.gather(worker, self.order + first)
        worker.policy.start_from_means = data.means.data != NULL
        if self.start != NULL:
            for j in range(self.shown_width):
                worker.values[j] = (<const double*>(self.start + offsets[7] + j * self.start_stride))[0]
            worker.policy.start = worker.values
        if self.theta != NULL:
            worker.model.parameter = 1 / (<const double*>(self.theta + offsets[6]))[0]
        fit_worker(worker)
        self.record(worker, index)
        return worker.result.status
