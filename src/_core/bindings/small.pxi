# The short way to a small fit of NumPy arrays, where making Python objects would cost more than the fit. It
# runs the same solver, and declines only arrays that need a conversion.
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int64_t

cimport cython
cimport numpy as cnp

from glmcore._core.base cimport ABORTED, CONVERGED, Interrupt, copy_vector
from glmcore._core.design cimport (
    KIND_FLOAT64, Data, Design, Vector, design_width, doubles_vector, shape_data, store_dense)
from glmcore._core.kernel cimport current_kernel
from glmcore._core.passes cimport ArraySource, open_arrays
from glmcore._core.solver cimport Result, Solver, fit_model


cdef enum:
    # A fit of so little neither starts threads nor wakes BLAS's.
    MOST_VALUES = 32768
    MOST_COLUMNS = 23
    MOST_WIDTH = MOST_COLUMNS + 1
    SHORT_HISTORY = 32

SMALL_VALUES, SMALL_COLUMNS = MOST_VALUES, MOST_COLUMNS


cdef inline bint is_plain(object array, int dimensions):
    return (type(array) is cnp.ndarray and cnp.PyArray_NDIM(<cnp.ndarray>array) == dimensions
            and readable_kind(<cnp.ndarray>array) >= 0)


cdef inline bint suits(object vector, int64_t rows):
    return vector is None or (is_plain(vector, 1) and cnp.PyArray_DIM(<cnp.ndarray>vector, 0) == rows)


@cython.final
@cython.no_gc
cdef class SmallFit:
    """A fit with its own copy of the data, in one allocation."""
    cdef double* store
    cdef double* unused
    cdef Data data
    cdef Result result
    cdef tuple fields  # made at once, if they do not fit in the store
    cdef readonly cnp.ndarray coef, se
    cdef readonly bint is_ordinary  # there is nothing to tell the user

    def __dealloc__(self):
        PyMem_Free(self.store)

    cdef inline double* take(self, int64_t count) noexcept:
        self.unused += count
        return self.unused - count

    cpdef tuple estimate(self):
        """The fields of the Python layer's `Estimate`."""
        cdef int64_t j, width = design_width(&self.data.design)
        if self.fields is not None:
            return self.fields
        cdef cnp.ndarray flags = empty(width, -1, cnp.NPY_UBYTE)
        for j in range(width):
            (<unsigned char*>cnp.PyArray_DATA(flags))[j] = self.result.flags[j]
        return estimate_fields(&self.result, self.coef, self.se, flags,
                               copy_out(self.result.root, width, width))

    cdef object vector(self, const Vector* vector):
        if vector.data == NULL:
            return None
        return copy_out(<const double*>vector.data, self.data.design.rows, -1)

    def block(self):
        cdef const Data* data = &self.data
        cdef const Design* design = &data.design
        cdef const double* x = <const double*>design.values
        X = (copy_out(x, design.rows, design.columns) if design.column_stride == sizeof(double)
             else copy_out(x, design.columns, design.rows).T)
        return (X, self.vector(&data.y), self.vector(&data.trials), self.vector(&data.weights),
                self.vector(&data.offset))

    cdef int keep_result(self, int64_t least_degrees) except -1:
        """Call while the result's history and null space, which are the caller's, still exist."""
        cdef Result* result = &self.result
        cdef int64_t width = design_width(&self.data.design)
        cdef double* history = self.take(SHORT_HISTORY)
        self.coef = copy_out(result.coef, width, -1)
        self.se = copy_out(result.se, width, -1)
        self.is_ordinary = (result.status == CONVERGED and result.nullity == 0
                            and result.rows - result.rank >= least_degrees)
        if result.nullity or result.iterations > SHORT_HISTORY:
            self.fields = self.estimate()
        else:
            copy_vector(result.iterations, result.history, history)
        result.history = history
        result.null = NULL
        return 0


@cython.final
cdef class SmallFitter:
    """For a model without Python functions, whose handle can therefore be shared."""
    cdef ModelHandle handle
    cdef Settings settings
    cdef bint intercept
    cdef int64_t least_degrees  # of freedom, in an ordinary fit

    def __init__(self, ModelHandle handle not None, Settings settings not None, bint intercept,
                 int64_t least_degrees):
        self.handle = handle
        refuse_penalty(settings)
        self.settings = settings
        self.intercept = intercept
        self.least_degrees = least_degrees

    cdef const double* keep(self, SmallFit fit, cnp.ndarray array, int64_t stride) noexcept:
        cdef int64_t count = cnp.PyArray_SIZE(array)
        cdef double* copy = fit.take(count)
        current_kernel().read(count, cnp.PyArray_BYTES(array), readable_kind(array), stride, copy)
        return copy

    cdef void keep_vector(self, SmallFit fit, object array, Vector* vector) noexcept:
        if array is not None:
            vector[0] = doubles_vector(
                self.keep(fit, <cnp.ndarray>array, cnp.PyArray_STRIDE(<cnp.ndarray>array, 0)))

    cdef SmallFit copy_data(self, cnp.ndarray X, y, trials, weights, offset):
        cdef SmallFit fit = SmallFit.__new__(SmallFit)
        cdef Data* data = &fit.data
        cdef int64_t rows = cnp.PyArray_DIM(X, 0), columns = cnp.PyArray_DIM(X, 1), width = columns + 1
        cdef int64_t vectors = 1 + (trials is not None) + (weights is not None) + (offset is not None)
        cdef bint by_rows = cnp.PyArray_IS_C_CONTIGUOUS(X)
        fit.store = fit.unused = <double*>PyMem_Malloc(
            (rows * (columns + vectors) + width * (width + 3) + SHORT_HISTORY) * sizeof(double))
        if fit.store == NULL:
            raise MemoryError("cannot allocate a copy of the data")
        shape_data(data, rows, columns, self.intercept)
        store_dense(&data.design, self.keep(fit, X, cnp.PyArray_ITEMSIZE(X)), KIND_FLOAT64,
                    sizeof(double) * (columns if by_rows else 1), sizeof(double) * (1 if by_rows else rows))
        self.keep_vector(fit, y, &data.y)
        self.keep_vector(fit, trials, &data.trials)
        self.keep_vector(fit, weights, &data.weights)
        self.keep_vector(fit, offset, &data.offset)
        return fit

    cdef bint accepts(self, X, y, trials, weights, offset):
        if y is None or not is_plain(X, 2):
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
        cdef int64_t width = design_width(&fit.data.design)
        cdef Relay relay = Relay.__new__(Relay)
        cdef Interrupt interrupt = relay.interrupt()
        cdef Solver solver
        cdef ArraySource arrays
        cdef double history[LONGEST_HISTORY]
        cdef double null[MOST_WIDTH * MOST_WIDTH]
        _workspace = take_fit(&fit.data, self.settings, 1, &interrupt, &solver, &arrays)
        result.coef = fit.take(width)
        result.se = fit.take(width)
        result.flags = <unsigned char*>fit.take(width)
        result.root = fit.take(width * width)
        result.null = null
        result.history = history
        result.history_size = LONGEST_HISTORY
        with nogil:
            fit_model(&solver, &self.handle.model, &self.settings.policy,
                      open_arrays(&arrays, &self.handle.model, &fit.data), result)
        if result.status == ABORTED:
            raise_aborted(self.handle, relay)
        fit.keep_result(self.least_degrees)
        return fit
