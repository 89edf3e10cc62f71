"""Python's entry points for one problem held in memory. A block is (X, y, trials, weights, offset, means)."""
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

cimport numpy as cnp

from glmcore._core.arrays cimport ArraySource, open_arrays, take_arrays, take_scratch
from glmcore._core.callbacks cimport Relay
from glmcore._core.driver cimport fit_model
from glmcore._core.handles cimport (
    ModelHandle, Settings, Workspace, check_settings, empty, raise_aborted, read_data, read_doubles)
from glmcore._core.lapack cimport householder
from glmcore._core.records cimport (
    ABORTED, MEASURE, SCORE_ONLY, Data, Policy, Result, RowValues, Scratch, Source, Watch, link_context,
    take_doubles)
from glmcore._core.solve cimport root_to_covariance
from glmcore._core.state cimport Solver, survey, sweep, take_solver


cnp.import_array()

cdef enum:
    LONGEST_HISTORY = 1000


cdef inline cnp.ndarray frozen(cnp.ndarray array):
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef cnp.ndarray copy_out(const double* values, int64_t rows, int64_t columns):
    cdef cnp.ndarray copy = empty(rows, columns, cnp.NPY_DOUBLE)
    memcpy(cnp.PyArray_DATA(copy), values, cnp.PyArray_NBYTES(copy))
    return frozen(copy)


cdef tuple estimate_fields(const Result* result, cnp.ndarray coef, cnp.ndarray se, cnp.ndarray flags,
                           cnp.ndarray root):
    """Those of the Python layer's `Estimate`."""
    return (
        result.status, frozen(coef), frozen(se), frozen(flags),
        frozen(root) if result.has_estimates else None,
        copy_out(result.null, result.nullity, len(coef)) if result.nullity else None,
        copy_out(result.history, min(result.iterations, result.history_size), -1),
        result.deviance, result.objective, result.pearson, result.dispersion, result.dispersion_estimated,
        result.parameter, result.weight, result.rows, result.rank, result.iterations, result.used_qr,
        result.used_firth, result.rank_changed, result.checksum, result.fault, result.fault_row)


cdef tuple run_fit(Solver* solver, ModelHandle handle, Settings settings, Source source, bint from_means,
                   Relay relay):
    cdef int64_t width = source.width
    cdef cnp.ndarray coef = empty(width, -1, cnp.NPY_DOUBLE), se = empty(width, -1, cnp.NPY_DOUBLE)
    cdef cnp.ndarray flags = empty(width, -1, cnp.NPY_UBYTE), root = empty(width, width, cnp.NPY_DOUBLE)
    cdef double history[LONGEST_HISTORY]
    cdef Policy policy = settings.policy
    cdef Result result
    check_settings(settings, width)
    policy.start_from_means = from_means
    memset(&result, 0, sizeof(Result))
    result.coef = <double*>cnp.PyArray_DATA(coef)
    result.se = <double*>cnp.PyArray_DATA(se)
    result.flags = <unsigned char*>cnp.PyArray_DATA(flags)
    result.root = <double*>cnp.PyArray_DATA(root)
    # The design's factor is spent by the time that the null space is written.
    result.null = solver.design.lower
    result.history = history
    result.history_size = LONGEST_HISTORY
    with nogil:
        fit_model(solver, &handle.model, &policy, source, &result)
    if result.status == ABORTED:
        if settings.error is not None:
            raise settings.error
        raise_aborted(handle, relay)
    return estimate_fields(&result, coef, se, flags, root)


cdef Workspace prepare(const Data* data, int threads, Watch* watch, Solver* solver, ArraySource* arrays):
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef int allocated
    for allocated in range(2):
        take_solver(&workspace.arena, data.columns + data.intercept, solver)
        take_arrays(&workspace.arena, data, threads, watch, arrays)
        if not allocated:
            workspace.allocate()
    return workspace


def fit(block, bint intercept, ModelHandle handle not None, Settings settings not None,
        int threads):
    cdef Data data
    cdef Solver solver
    cdef ArraySource arrays
    cdef Relay relay = Relay.__new__(Relay)
    cdef Watch watch = relay.watch()
    read_data(block, intercept, 0, &data)
    _workspace = prepare(&data, 1 if handle.relay.holds_python else max(threads, 1), &watch, &solver, &arrays)
    return run_fit(&solver, handle, settings, open_arrays(&arrays, &handle.model, &data),
                   data.means.data != NULL, relay)


def checksum(block, bint intercept, ModelHandle handle not None, int threads):
    """The checksum that a fit of these arrays would report, or None if it would refuse them."""
    cdef Data data
    cdef Solver solver
    cdef ArraySource arrays
    cdef Policy policy
    cdef Relay relay = Relay.__new__(Relay)
    cdef Watch watch = relay.watch()
    cdef int status
    read_data(block, intercept, 0, &data)
    _workspace = prepare(&data, max(threads, 1), &watch, &solver, &arrays)
    memset(&policy, 0, sizeof(Policy))
    solver.model = &handle.model
    solver.policy = &policy
    solver.source = open_arrays(&arrays, &handle.model, &data)
    solver.width = solver.source.width
    with nogil:
        status = survey(&solver) or sweep(&solver, MEASURE, SCORE_ONLY, solver.coef)
    if status == ABORTED:
        raise_aborted(handle, relay)
    return None if status else solver.checksum


cdef double* wanted_output(dict out, str name, int64_t rows) except? NULL:
    if name not in out:
        return NULL
    out[name] = empty(rows, -1, cnp.NPY_DOUBLE)
    return <double*>cnp.PyArray_DATA(out[name])


def row_values(block, bint intercept, ModelHandle handle not None, coef not None, root not None,
               names):
    """The named fields of `RowValues`, or None if a sparse X points outside itself."""
    cdef Data data
    cdef Scratch scratch
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Relay relay = Relay.__new__(Relay)
    cdef Watch watch = relay.watch()
    cdef dict out = dict.fromkeys(names)
    cdef double* frame
    cdef int allocated, status
    read_data(block, intercept, 0, &data)
    cdef int64_t rows = data.rows, width = data.columns + intercept
    cdef const double* coefficients = read_doubles(coef, width)
    cdef const double* square = read_doubles(root, width * width)
    cdef RowValues values = RowValues(
        wanted_output(out, "eta", rows), wanted_output(out, "mean", rows),
        wanted_output(out, "complement", rows), wanted_output(out, "slope", rows),
        wanted_output(out, "deviance", rows), wanted_output(out, "score", rows),
        wanted_output(out, "fisher", rows), wanted_output(out, "leverage", rows),
        wanted_output(out, "eta_variance", rows))
    for allocated in range(2):
        take_scratch(&workspace.arena, width, data.starts != NULL, &scratch)
        frame = take_doubles(&workspace.arena, 2 * width)
        if not allocated:
            workspace.allocate()
    scratch.watch = &watch
    scratch.polls = True
    with nogil:
        status = handle.model.kernel.row_values(
            &handle.model, &data, coefficients, square, frame, &scratch, &values)
    if status == ABORTED:
        raise_aborted(handle, relay)
    return None if status else out


def covariance(cnp.ndarray root not None, double scale):
    """scale root' root"""
    cdef int64_t width = len(root)
    cdef cnp.ndarray out = empty(width, width, cnp.NPY_DOUBLE)
    root_to_covariance(width, <double*>read_doubles(root, width * width), scale,
                       <double*>cnp.PyArray_DATA(out))
    return out


def apply_link(ModelHandle handle not None, cnp.ndarray means not None):
    """The link of each of a contiguous vector of doubles."""
    cdef cnp.ndarray out = empty(cnp.PyArray_SIZE(means), -1, cnp.NPY_DOUBLE)
    if handle.model.link.forward(link_context(&handle.model), cnp.PyArray_SIZE(means),
                                 read_doubles(means, -1), <double*>cnp.PyArray_DATA(out)):
        raise_aborted(handle, handle.relay)
    return out


def reflect(cnp.ndarray transposed not None):
    """LAPACK's unblocked-format QR, in place, of the tall matrix whose contiguous transpose is given.
    Returns the reflectors' scales."""
    cdef double* matrix = <double*>read_doubles(transposed, -1)
    columns, rows = (<object>transposed).shape
    if not columns <= rows < 2 ** 31 or not cnp.PyArray_ISWRITEABLE(transposed):
        raise ValueError("expected a writeable matrix with fewer than 2**31 rows, and no more columns")
    cdef int64_t m = rows, n = columns
    cdef cnp.ndarray scales = empty(n, -1, cnp.NPY_DOUBLE), room = empty(64 * n + 64, -1, cnp.NPY_DOUBLE)
    with nogil:
        householder(m, n, matrix, <double*>cnp.PyArray_DATA(scales), <double*>cnp.PyArray_DATA(room),
                    64 * n + 64)
    return scales
