# Batches of NumPy arrays.
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cimport numpy as cnp

from glmcore._core.base cimport FAULTS, Arena, Interrupt, add_count
from glmcore._core.batches cimport (
    MOST_AXES, OF_THETA, OF_Y, OPERANDS, Batch, Directions, Fault, Kept, Many, Outcome, begin_many,
    direction_bytes, free_directions, plan_many, run_batch, take_many)
from glmcore._core.design cimport KIND_FLOAT64, KIND_INT64, can_pack, design_width

import numpy as np


# As `Outcome`. Users' pickles hold arrays of it.
OUTCOME = np.dtype(
    [(name, "f8") for name in ("deviance", "dispersion", "parameter", "statistic")]
    + [("rows", "i8"), ("rank", "i4"), ("iterations", "i4"), ("status", "u1")]
    + [(name, "?") for name in ("firth", "dispersion_estimated", "qr")], align=True)


cdef class BatchRun:
    """What every kind of batch shares. After `run`, the outputs have one row for each fit."""
    cdef Batch* batch
    cdef ModelHandle handle
    cdef Settings settings
    cdef tuple arrays  # that the batch points into
    cdef Relay relay
    cdef Interrupt interrupt
    cdef Workspace workspace
    cdef object progress
    cdef int64_t reported
    cdef readonly object coef, se, flags, outcomes

    cdef int begin(self, Batch* batch, ModelHandle handle, Settings settings, int64_t count,
                   int threads) except -1:
        self.handle = handle
        self.settings = settings
        self.relay = Relay()
        self.interrupt = self.relay.interrupt()
        batch.model = &handle.model
        batch.policy = &settings.policy
        batch.interrupt = &self.interrupt
        batch.count = count
        batch.threads = handle.most_threads(threads)
        return 0

    cdef void take_buffers(self, Arena* arena) noexcept:
        pass

    cdef int make_outputs(self, Batch* batch) except -1:
        self.coef = empty(batch.count, batch.shown_width, cnp.NPY_DOUBLE)
        self.se = empty(batch.count, batch.shown_width, cnp.NPY_DOUBLE)
        self.flags = empty(batch.count, batch.shown_width, cnp.NPY_UBYTE)
        self.outcomes = np.zeros(batch.count, OUTCOME)
        batch.coef = <double*>cnp.PyArray_DATA(self.coef)
        batch.se = <double*>cnp.PyArray_DATA(self.se)
        batch.flags = <unsigned char*>cnp.PyArray_DATA(self.flags)
        batch.outcomes = <Outcome*>cnp.PyArray_DATA(self.outcomes)
        return 0

    cdef int allocate(self, Batch* batch) except -1:
        """Call once the batch is planned."""
        check_settings(self.settings, design_width(&batch.largest.design), batch.largest.design.intercept)
        self.make_outputs(batch)
        self.workspace = Workspace()
        self.take_buffers(&self.workspace.arena)
        self.workspace.allocate()
        self.take_buffers(&self.workspace.arena)
        self.batch = batch
        return 0

    def report(self):
        cdef int64_t done = add_count(&self.batch.done, 0)
        self.progress(done - self.reported)
        self.reported = done

    def run(self, progress=None):
        """`progress` is told, now and then, how many more fits are done."""
        cdef int status
        self.progress = progress
        self.reported = self.interrupt.stop = 0
        self.relay.on_poll = None if progress is None else self.report
        with nogil:
            status = run_batch(self.batch)
        self.relay.on_poll = None
        if status or self.interrupt.stop:
            raise_aborted(self.handle, self.relay)
        if progress is not None:
            self.report()


cdef const char* aligned_doubles(cnp.ndarray array, tuple shape) except NULL:
    if kind_of(array) != KIND_FLOAT64 or (<object>array).shape != shape or not cnp.PyArray_ISALIGNED(array):
        raise ValueError(f"expected doubles of shape {shape}")
    return cnp.PyArray_BYTES(array)


cdef const int64_t* read_positions(cnp.ndarray array, int64_t size) except NULL:
    if kind_of(array) != KIND_INT64 or not cnp.PyArray_ISCARRAY_RO(array) or (<object>array).shape != (size,):
        raise ValueError(f"expected {size} contiguous 64-bit integers")
    return <const int64_t*>cnp.PyArray_DATA(array)


cdef class ManyRun(BatchRun):
    """Arrays broadcast to the same leading axes; a sparse X is shared. `theta` and the two of `prior` have
    those axes, `start` one more. A CSR y has a row for each index of the last axis, or one for all. With
    `bounds`, only `theta`, `prior` and `start` have a leading axis, and the fits are of groups of rows.

    `keep` names fields of `Kept`, and `kept` has those arrays, flat. After `run`, `directions` has a record
    for each `Direction` in the order of the fits, or is None; and `faults` has the first (fit, row) with each
    fault. `sandwich` is the `power` and `scales` of a `Sandwich`, which then gives `se`."""
    cdef Many many
    cdef object sparse_y
    cdef readonly dict kept, faults
    cdef readonly object directions

    def __init__(self, block, bint intercept, ModelHandle handle not None, Settings settings not None,
                 tuple shape not None, cnp.ndarray theta, cnp.ndarray start, cnp.ndarray bounds,
                 cnp.ndarray order, int threads, tuple prior=None, keep=(), bint shares_design=False,
                 bint shares_weights=False, bint start_is_close=False, tuple sandwich=None):
        cdef Many* many = &self.many
        cdef int status
        X, y, *vectors = block
        if not (y is None or cnp.PyArray_Check(y)):
            self.sparse_y = y
            block = (X, None, *vectors)
        self.arrays = (*block, theta, *(prior or (None, None)), start, bounds, order)
        read_data(block, intercept, len(shape) if bounds is None else 0, &many.origin)
        self.begin(&many.batch, handle, settings, self.read_axes(shape, 0 if bounds is None else OF_THETA),
                   threads)
        if theta is not None:
            many.theta = aligned_doubles(theta, shape)
        if prior is not None:
            many.prior_mean = aligned_doubles(<cnp.ndarray?>prior[0], shape)
            many.prior_variance = aligned_doubles(<cnp.ndarray?>prior[1], shape)
        if start is not None:
            many.start = aligned_doubles(start, (*shape, design_width(&many.origin.design)))
            many.start_stride = cnp.PyArray_STRIDE(start, many.axes)
        if bounds is not None:
            self.read_groups(bounds, order)
        if self.sparse_y is not None:
            self.read_sparse_y()
        many.start_is_close = start_is_close
        many.shares_design = shares_design
        many.shares_weights = shares_weights
        if sandwich is not None:
            many.batch.sandwich.is_wanted = True
            many.batch.sandwich.power, many.batch.sandwich.scales = sandwich
        check_penalized_model(settings, handle)
        if sandwich is not None or set(keep) - {"fitted"}:
            refuse_penalty(settings)
        plan_many(many)
        self.make_kept(keep)
        self.allocate(&many.batch)
        with nogil:
            status = begin_many(many)
        if status:
            raise_aborted(handle, self.relay)

    @property
    def shortcut_fits(self):
        """How many were finished without the general loop."""
        return sum(self.batch.workers[thread].shortcut_fits for thread in range(self.batch.threads))

    cdef int read_sparse_y(self) except -1:
        cdef Many* many = &self.many
        read_csr(self.sparse_y, &many.sparse_y)
        if (many.bounds != NULL or many.axes == 0 or many.sparse_y.columns != many.origin.design.rows
                or many.sparse_y.rows not in (1, many.shape[many.axes - 1])):
            raise ValueError("expected a sparse response for each index of the last axis")
        many.strides[many.axes - 1][<int>OF_Y] = many.sparse_y.rows > 1
        return 0

    cdef int make_kept(self, keep) except -1:
        cdef Many* many = &self.many
        cdef dict out = dict.fromkeys(keep)
        count, width = <object>many.batch.count, many.batch.shown_width
        rows = many.origin.design.rows * (count if many.bounds == NULL else 1)
        many.batch.kept = Kept(
            wanted_output(out, "root", count * width * width),
            wanted_output(out, "meat", count * width * width), wanted_output(out, "floor", count),
            wanted_output(out, "loglik", count),
            wanted_output(out, "fitted", rows), wanted_output(out, "leverage", rows))
        self.kept = out
        return 0

    def run(self, progress=None):
        cdef int thread
        try:
            BatchRun.run(self, progress)
            self.gather_directions()
            self.gather_faults()
        except RuntimeError:
            for thread in range(self.batch.threads):
                if self.batch.workers[thread].directions.exhausted:
                    raise MemoryError("cannot hold the null spaces of the batch's fits") from None
            raise
        finally:
            for thread in range(self.batch.threads):
                free_directions(&self.batch.workers[thread].directions)

    cdef int gather_directions(self) except -1:
        cdef const Directions* part
        cdef int64_t count = 0
        cdef int thread
        for thread in range(self.batch.threads):
            count += self.batch.workers[thread].directions.count
        if count == 0:
            return 0
        vector = "vector", "f8", (self.batch.shown_width,)
        records = np.empty(count, [("fit", "i8"), ("kind", "i8"), vector])
        cdef char* out = cnp.PyArray_BYTES(records)
        for thread in range(self.batch.threads):
            part = &self.batch.workers[thread].directions
            if part.count:
                memcpy(out, part.records, part.count * direction_bytes(part))
                out += part.count * direction_bytes(part)
        self.directions = records[np.argsort(records["fit"], kind="stable")]
        return 0

    cdef int gather_faults(self) except -1:
        cdef const Fault* first
        cdef int thread, fault
        self.faults = {}
        for thread in range(self.batch.threads):
            for fault in range(FAULTS):
                first = &self.batch.workers[thread].faults[fault]
                if first.found:
                    place = first.fit, first.row
                    self.faults[fault] = min(self.faults.get(fault, place), place)
        return 0

    cdef int64_t read_axes(self, tuple shape, int first_operand) except -1:
        """Returns the number of fits."""
        cdef Many* many = &self.many
        cdef int64_t count = 1
        cdef int operand, axis
        if len(shape) > MOST_AXES:
            raise ValueError(f"expected at most {MOST_AXES} leading axes")
        many.axes = len(shape)
        for operand in range(first_operand, OPERANDS):
            array = self.arrays[operand]
            if cnp.PyArray_Check(array):
                if array.shape[:many.axes] != shape:
                    raise ValueError("the leading axes differ")
                for axis in range(many.axes):
                    many.strides[axis][operand] = array.strides[axis]
        for axis in range(many.axes):
            many.shape[axis] = shape[axis]
            count *= shape[axis]
        return count

    cdef int read_groups(self, cnp.ndarray bounds, cnp.ndarray order) except -1:
        cdef Many* many = &self.many
        cdef int64_t rows = many.origin.design.rows
        many.bounds = read_positions(bounds, many.batch.count + 1)
        if bounds[0] < 0 or bounds[many.batch.count] > rows or np.diff(bounds).min(initial=0) < 0:
            raise ValueError("the bounds do not divide the rows")
        if order is not None:
            many.order = read_positions(order, rows)
            if not (can_pack(&many.origin.design) and 0 <= order.min() <= order.max() < rows):
                raise ValueError("the order does not list the dense rows")
        return 0

    cdef void take_buffers(self, Arena* arena) noexcept:
        take_many(arena, &self.many)
