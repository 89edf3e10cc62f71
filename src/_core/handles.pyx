"""Python objects as the core's records. The Python layer words the errors; the checks here only make sure
that no call can read outside an array."""
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

cimport numpy as cnp

from glmcore._core.callbacks cimport Relay
from glmcore._core.custom cimport set_custom_family, set_custom_link
from glmcore._core.models cimport complete_model, set_family, set_link
from glmcore._core.records cimport (
    ABORTED, KIND_FLOAT32, KIND_FLOAT64, KIND_INT8, KIND_INT16, KIND_INT32, KIND_INT64, KIND_UINT8, Data,
    Vector, arena_size, check_red_zones, poison_workspace)


cnp.import_array()


cdef class ModelHandle:
    """A family with a link. A built-in one is (name, parameter). A user's family is
    (variance, deviance, low, high, fixed_dispersion) and a user's link (link, inverse, derivative), with each
    function described as for `Relay`."""

    def __init__(self, tuple family, tuple link, bint plain=False):
        cdef int status = 0
        self.relay = Relay()
        if len(family) > 2:
            self.custom_family.variance = self.relay.unary(family[0])
            self.custom_family.deviance = self.relay.binary(family[1], &self.custom_family.deviance_context)
            status = set_custom_family(&self.model, &self.custom_family, family[2], family[3], family[4])
        elif not set_family(&self.model, family[0].encode(), family[1]):
            raise ValueError(f"no such family: {family}")
        if len(link) > 2:
            self.custom_link.forward = self.relay.unary(link[0])
            self.custom_link.inverse = self.relay.unary(link[1])
            self.custom_link.derivative = self.relay.unary(link[2])
            status = status or set_custom_link(&self.model, &self.custom_link)
        elif not set_link(&self.model, link[0].encode(), link[1]):
            raise ValueError(f"no such link: {link}")
        status = status or complete_model(&self.model, plain)
        if status == ABORTED:
            raise_aborted(self, self.relay)
        self.is_possible = status == 0

    def eta_range(self):
        return self.model.low, self.model.high

    def support(self):
        """The ends of the response's range, and whether the lower one is part of it."""
        return self.model.family.low, self.model.family.high, self.model.family.low_allowed

    @property
    def has_trials(self):
        return self.model.family.has_trials

    @property
    def fixed_dispersion(self):
        return self.model.family.fixed_dispersion


cdef int report_iteration(void* context, int64_t iteration, double deviance, const double* coef,
                          int64_t rank) noexcept with gil:
    cdef Settings settings = <Settings>context
    cdef cnp.ndarray copy
    try:
        width, function = settings.monitor
        copy = empty(width, -1, cnp.NPY_DOUBLE)
        memcpy(cnp.PyArray_DATA(copy), coef, cnp.PyArray_NBYTES(copy))
        function(iteration, deviance, copy, rank)
    except BaseException as error:
        settings.error = error
        return 1
    return 0


cdef class Settings:
    """The solver's policy, in the codes of records.pxd. `monitor` is (number of coefficients, function)."""

    def __init__(self, *, int method=0, int firth=0, bint min_norm=False, double dispersion=0, double tol=0,
                 double eps=0, int64_t maxit=0, start=None, held=None, bint plain=False, monitor=None):
        self.policy.method = method
        self.policy.firth = firth
        self.policy.min_norm = min_norm
        self.policy.dispersion = dispersion
        self.policy.tolerance = tol
        self.policy.rank_tolerance = eps
        self.policy.most_iterations = maxit
        self.policy.plain = plain
        self.start = start
        self.held = held
        self.monitor = monitor
        self.policy.start = read_doubles(start, -1)
        self.policy.held = read_doubles(held, -1)
        if monitor is not None:
            self.policy.monitor = report_iteration
            self.policy.monitor_context = <void*>self


cdef int check_settings(Settings settings, Py_ssize_t width) except -1:
    read_doubles(settings.start, width)
    read_doubles(settings.held, width)
    if settings.monitor is not None and settings.monitor[0] != width:
        raise ValueError("the monitor is for another number of coefficients")
    return 0


cdef int raise_aborted(ModelHandle handle, Relay relay) except -1:
    relay.raise_error()
    handle.relay.raise_error()
    raise RuntimeError("a C function of the link or the family reported a failure")


cdef class Workspace:
    """Take from `arena` once to measure, allocate, and take the same again."""

    cdef int allocate(self) except -1:
        cdef size_t size = arena_size(&self.arena)
        self.arena.base = <char*>PyMem_RawMalloc(size)
        self.arena.used = 0
        if self.arena.base == NULL:
            raise MemoryError(f"cannot allocate a workspace of {size / 2 ** 20:,.0f} MiB")
        poison_workspace(self.arena.base, size)
        return 0

    def __dealloc__(self):
        check_red_zones(self.arena.base, arena_size(&self.arena))
        PyMem_RawFree(self.arena.base)


cdef cnp.ndarray empty(Py_ssize_t rows, Py_ssize_t columns, int typenum):
    """One-dimensional if `columns` is negative."""
    cdef cnp.npy_intp shape[2]
    shape[0] = rows
    shape[1] = columns
    return cnp.PyArray_EMPTY(1 + (columns >= 0), shape, typenum, False)


cdef int readable_kind(cnp.ndarray array) noexcept:
    """-1 for none."""
    cdef int typenum = cnp.PyArray_TYPE(array), size = cnp.PyArray_ITEMSIZE(array)
    if not cnp.PyArray_ISBYTESWAPPED(array):
        if typenum in (cnp.NPY_DOUBLE, cnp.NPY_FLOAT):
            return KIND_FLOAT64 if size == 8 else KIND_FLOAT32
        if typenum in (cnp.NPY_BOOL, cnp.NPY_UBYTE):
            return KIND_UINT8
        if cnp.PyTypeNum_ISSIGNED(typenum):
            return (KIND_INT8 if size == 1 else KIND_INT16 if size == 2 else KIND_INT32 if size == 4
                    else KIND_INT64)
    return -1


cdef int kind_of(cnp.ndarray array) except -1:
    cdef int kind = readable_kind(array)
    if kind < 0:
        raise TypeError(f"the core cannot read {array.dtype}")
    return kind


cdef const double* read_doubles(object array, Py_ssize_t size) except? NULL:
    """Contiguous doubles, as many as `size` unless that is negative; null for None."""
    if array is None:
        return NULL
    cdef cnp.ndarray values = <cnp.ndarray?>array
    if (kind_of(values) != KIND_FLOAT64 or not cnp.PyArray_ISCARRAY_RO(values)
            or 0 <= size != cnp.PyArray_SIZE(values)):
        raise ValueError(f"expected {size} contiguous doubles")
    return <const double*>cnp.PyArray_DATA(values)


cdef int read_vector(object array, Py_ssize_t rows, int batch_axes, Vector* vector) except -1:
    vector.data = NULL
    vector.stride = vector.kind = 0
    if array is None:
        return 0
    cdef cnp.ndarray values = <cnp.ndarray?>array
    if cnp.PyArray_NDIM(values) != batch_axes + 1 or cnp.PyArray_DIM(values, batch_axes) != rows:
        raise ValueError(f"expected {rows} rows")
    vector.data = cnp.PyArray_BYTES(values)
    vector.stride = cnp.PyArray_STRIDE(values, batch_axes)
    vector.kind = kind_of(values)
    return 0


cdef int read_sparse(object matrix, Data* data) except -1:
    cdef cnp.ndarray values = matrix.data, indices = matrix.indices, starts = matrix.indptr
    data.rows, data.columns = matrix.shape
    data.kind = kind_of(values)
    data.wide_indices = kind_of(indices) == KIND_INT64
    if (matrix.format != "csr" or data.kind not in (KIND_FLOAT64, KIND_FLOAT32)
            or kind_of(indices) not in (KIND_INT32, KIND_INT64) or kind_of(starts) != kind_of(indices)
            or cnp.PyArray_SIZE(starts) != data.rows + 1 or not cnp.PyArray_ISCARRAY_RO(values)
            or not cnp.PyArray_ISCARRAY_RO(indices) or not cnp.PyArray_ISCARRAY_RO(starts)):
        raise ValueError("expected a contiguous CSR matrix of floats")
    data.x = cnp.PyArray_BYTES(values)
    data.indices = cnp.PyArray_BYTES(indices)
    data.starts = cnp.PyArray_BYTES(starts)
    data.stored = min(cnp.PyArray_SIZE(values), cnp.PyArray_SIZE(indices))
    return 0


cdef int read_data(object block, bint intercept, int batch_axes, Data* data) except -1:
    """`block` is (X, y, trials, weights, offset, means), and must outlive `data`."""
    cdef cnp.ndarray dense
    X, y, trials, weights, offset, means = block
    memset(data, 0, sizeof(Data))
    data.intercept = intercept
    if cnp.PyArray_Check(X):
        dense = <cnp.ndarray>X
        if cnp.PyArray_NDIM(dense) != batch_axes + 2:
            raise ValueError("expected a matrix")
        data.rows = cnp.PyArray_DIM(dense, batch_axes)
        data.columns = cnp.PyArray_DIM(dense, batch_axes + 1)
        data.row_stride = cnp.PyArray_STRIDE(dense, batch_axes)
        data.column_stride = cnp.PyArray_STRIDE(dense, batch_axes + 1)
        data.x = cnp.PyArray_BYTES(dense)
        data.kind = kind_of(dense)
    else:
        read_sparse(X, data)
    read_vector(y, data.rows, batch_axes, &data.y)
    read_vector(trials, data.rows, batch_axes, &data.trials)
    read_vector(weights, data.rows, batch_axes, &data.weights)
    read_vector(offset, data.rows, batch_axes, &data.offset)
    read_vector(means, data.rows, batch_axes, &data.means)
    return 0
