"""The short way to a small fit of NumPy arrays, where making Python objects would cost more than the fit.
It runs the same solver, and declines whatever needs a conversion, an error or a warning."""
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t

cimport cython
cimport numpy as cnp

from glmcore._core.api cimport copy_out, estimate_fields, prepare
from glmcore._core.arrays cimport ArraySource, open_arrays
from glmcore._core.callbacks cimport Relay
from glmcore._core.driver cimport fit_model
from glmcore._core.handles cimport ModelHandle, Settings, raise_aborted, readable_kind
from glmcore._core.records cimport ABORTED, CONVERGED, KIND_FLOAT64, Data, Result, Vector, Watch
from glmcore._core.state cimport Solver


cnp.import_array()

cdef enum:
    # A fit of so little neither starts threads nor wakes BLAS's.
    MOST_VALUES = 32768
    MOST_COLUMNS = 23
    HISTORY = 32

SMALL_VALUES, SMALL_COLUMNS = MOST_VALUES, MOST_COLUMNS


cdef inline bint is_plain(object array, int dimensions):
    return (type(array) is cnp.ndarray and cnp.PyArray_NDIM(<cnp.ndarray>array) == dimensions
            and readable_kind(<cnp.ndarray>array) >= 0)


cdef inline bint suits(object vector, int64_t rows):
    return vector is None or (is_plain(vector, 1) and cnp.PyArray_DIM(<cnp.ndarray>vector, 0) == rows)


@cython.final
@cython.no_gc
cdef class SmallFit:
    """A converged fit of full rank, with its own copy of the data, in one allocation."""
    cdef double* store
    cdef double* unused
    cdef Data data
    cdef Result result
    cdef readonly cnp.ndarray coef, se

    def __dealloc__(self):
        PyMem_Free(self.store)

    cdef inline double* take(self, int64_t count) noexcept:
        self.unused += count
        return self.unused - count

    cdef inline int64_t width(self) noexcept:
        return self.data.columns + self.data.intercept

    def estimate(self):
        """The fields of the Python layer's `Estimate`."""
        cdef cnp.npy_intp width = self.width()
        flags = cnp.PyArray_ZEROS(1, &width, cnp.NPY_UBYTE, False)
        return estimate_fields(&self.result, self.coef, self.se, flags,
                               copy_out(self.result.root, width, width))

    cdef object vector(self, const Vector* vector):
        return None if vector.data == NULL else copy_out(<const double*>vector.data, self.data.rows, -1)

    def block(self):
        cdef const Data* data = &self.data
        cdef const double* x = <const double*>data.x
        X = (copy_out(x, data.rows, data.columns) if data.column_stride == sizeof(double)
             else copy_out(x, data.columns, data.rows).T)
        return (X, self.vector(&data.y), self.vector(&data.trials), self.vector(&data.weights),
                self.vector(&data.offset))


@cython.final
cdef class SmallFitter:
    cdef ModelHandle handle
    cdef Settings settings
    cdef bint intercept

    def __init__(self, ModelHandle handle not None, Settings settings not None, bint intercept):
        self.handle = handle
        self.settings = settings
        self.intercept = intercept

    cdef const char* keep(self, SmallFit fit, cnp.ndarray array, int64_t stride) noexcept:
        cdef int64_t count = cnp.PyArray_SIZE(array)
        cdef double* copy = fit.take(count)
        self.handle.model.kernel.read(count, cnp.PyArray_BYTES(array), readable_kind(array), stride, 0, 1,
                                      copy)
        return <const char*>copy

    cdef void keep_vector(self, SmallFit fit, object array, Vector* vector) noexcept:
        if array is not None:
            vector.data = self.keep(fit, <cnp.ndarray>array, cnp.PyArray_STRIDE(<cnp.ndarray>array, 0))
            vector.stride = sizeof(double)
            vector.kind = KIND_FLOAT64

    cdef SmallFit copy_data(self, cnp.ndarray X, y, trials, weights, offset):
        cdef SmallFit fit = SmallFit.__new__(SmallFit)
        cdef Data* data = &fit.data
        cdef int64_t rows = cnp.PyArray_DIM(X, 0), columns = cnp.PyArray_DIM(X, 1), width = columns + 1
        cdef int64_t vectors = 1 + (trials is not None) + (weights is not None) + (offset is not None)
        cdef bint by_rows = cnp.PyArray_IS_C_CONTIGUOUS(X)
        fit.store = fit.unused = <double*>PyMem_Malloc(
            (rows * (columns + vectors) + width * (width + 3) + HISTORY) * sizeof(double))
        if fit.store == NULL:
            raise MemoryError("cannot allocate a copy of the data")
        data.rows = rows
        data.columns = columns
        data.intercept = self.intercept
        data.x = self.keep(fit, X, cnp.PyArray_ITEMSIZE(X))
        data.kind = KIND_FLOAT64
        data.row_stride = sizeof(double) * (columns if by_rows else 1)
        data.column_stride = sizeof(double) * (1 if by_rows else rows)
        self.keep_vector(fit, y, &data.y)
        self.keep_vector(fit, trials, &data.trials)
        self.keep_vector(fit, weights, &data.weights)
        self.keep_vector(fit, offset, &data.offset)
        return fit

    cdef bint accepts(self, X, y, trials, weights, offset):
        if y is None or not is_plain(X, 2) or self.handle.relay.holds_python:
            return False
        cdef cnp.ndarray design = <cnp.ndarray>X
        cdef int64_t rows = cnp.PyArray_DIM(design, 0), columns = cnp.PyArray_DIM(design, 1)
        return (cnp.PyArray_ISONESEGMENT(design) and 0 < columns <= MOST_COLUMNS
                and 0 < rows * (columns + 1) <= MOST_VALUES
                and suits(y, rows) and suits(trials, rows) and suits(weights, rows) and suits(offset, rows)
                and (trials is None or self.handle.model.family.has_trials))

    def fit(self, X, y, trials, weights, offset, /):
        """A `SmallFit`, or None to say that the general way must be taken."""
        if not self.accepts(X, y, trials, weights, offset):
            return None
        cdef SmallFit fit = self.copy_data(<cnp.ndarray>X, y, trials, weights, offset)
        cdef Result* result = &fit.result
        cdef int64_t width = fit.width()
        cdef Relay relay = Relay.__new__(Relay)
        cdef Watch watch = relay.watch()
        cdef Solver solver
        cdef ArraySource arrays
        _workspace = prepare(&fit.data, 1, &watch, &solver, &arrays)
        result.coef = fit.take(width)
        result.se = fit.take(width)
        result.flags = <unsigned char*>fit.take(width)
        result.root = fit.take(width * width)
        result.history = fit.take(HISTORY)
        result.history_size = HISTORY
        with nogil:
            fit_model(&solver, &self.handle.model, &self.settings.policy,
                      open_arrays(&arrays, &self.handle.model, &fit.data), result)
        if result.status == ABORTED:
            raise_aborted(self.handle, relay)
        if result.status != CONVERGED or result.rank < width or result.iterations > HISTORY:
            return None
        fit.coef = copy_out(result.coef, width, -1)
        fit.se = copy_out(result.se, width, -1)
        return fit
