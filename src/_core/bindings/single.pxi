# One problem held in memory.
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

cimport numpy as cnp

from glmcore._core.base cimport ABORTED, Interrupt, Listener, householder
from glmcore._core.design cimport Data, Design, design_width
from glmcore._core.effects cimport Effects
from glmcore._core.kernel cimport RowValues, Scratch, current_kernel
from glmcore._core.model cimport link_context
from glmcore._core.passes cimport ArraySource, Room, Source, open_arrays, take_arrays_with_room, take_scratch
from glmcore._core.solver cimport (
    Policy, Result, Solver, fit_absorbed_model, fit_model, most_aliased, open_fit, root_to_covariance,
    take_checksum, take_solver_for)


cdef enum:
    LONGEST_HISTORY = 1000
    # LAPACK's QR runs at full speed with this many doubles of workspace for each column.
    QR_WORK = 64


cdef tuple estimate_fields(const Result* result, cnp.ndarray coef, cnp.ndarray se, cnp.ndarray flags,
                           cnp.ndarray root):
    """Those of the Python layer's `Estimate`."""
    return (
        result.status, frozen(coef), frozen(se), frozen(flags),
        frozen(root) if result.has_estimates else None,
        copy_out(result.null, result.nullity, len(coef)) if result.nullity else None,
        copy_out(result.history, min(result.iterations, result.history_size), -1) if result.history else None,
        result.deviance, result.objective, result.pearson, result.dispersion, result.dispersion_estimated,
        result.parameter, result.weight, result.rows, result.rank, result.iterations, result.used_qr,
        result.used_firth, result.rank_changed, result.checksum, result.fault, result.fault_row,
        result.passes)


cdef tuple run_fit(Solver* solver, ModelHandle handle, Settings settings, Source source, bint from_means,
                   Relay relay, Effects* effects=NULL):
    """With `effects`, the source is theirs. A penalized fit's root has no rows."""
    cdef int64_t width = source.width
    cdef cnp.ndarray coef = empty(width, -1, cnp.NPY_DOUBLE), se = empty(width, -1, cnp.NPY_DOUBLE)
    cdef Policy policy = settings.policy
    cdef cnp.ndarray flags = empty(width, -1, cnp.NPY_UBYTE)
    cdef cnp.ndarray root = empty(0 if policy.penalty.alpha else width, width, cnp.NPY_DOUBLE)
    # Only the rows that are written take memory.
    cdef cnp.ndarray null = empty(most_aliased(width, source.intercept, &policy), width, cnp.NPY_DOUBLE)
    cdef double history[LONGEST_HISTORY]
    cdef Result result
    check_settings(settings, width, source.intercept)
    check_penalized_model(settings, handle)
    if effects != NULL:
        refuse_penalty(settings)
    policy.start_from_means = from_means
    memset(&result, 0, sizeof(Result))
    result.coef = <double*>cnp.PyArray_DATA(coef)
    result.se = <double*>cnp.PyArray_DATA(se)
    result.flags = <unsigned char*>cnp.PyArray_DATA(flags)
    result.root = <double*>cnp.PyArray_DATA(root)
    result.null = <double*>cnp.PyArray_DATA(null)
    result.history = history
    result.history_size = LONGEST_HISTORY
    with nogil:
        if effects == NULL:
            fit_model(solver, &handle.model, &policy, source, &result)
        else:
            fit_absorbed_model(solver, &handle.model, &policy, source, effects, &result)
    if result.status == ABORTED:
        if settings.error is not None:
            raise settings.error
        raise_aborted(handle, relay)
    return estimate_fields(&result, coef, se, flags, root)


cdef Workspace take_fit(const Data* data, Settings settings, int threads, Interrupt* interrupt,
                        Solver* solver, ArraySource* arrays):
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef const Design* design = &data.design
    cdef const Room* choosing
    cdef Room room
    cdef int allocated
    check_settings(settings, design_width(design), design.intercept)
    for allocated in range(2):
        choosing = take_solver_for(&workspace.arena, design_width(design), design.intercept, design,
                                   &settings.policy, solver, &room)
        take_arrays_with_room(&workspace.arena, design, choosing, threads, interrupt, arrays)
        if not allocated:
            workspace.allocate()
    return workspace


def fit_block(block, bint intercept, ModelHandle handle not None, Settings settings not None, int threads):
    cdef Data data
    cdef Solver solver
    cdef ArraySource arrays
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    read_data(block, intercept, 0, &data)
    _workspace = take_fit(&data, settings, handle.most_threads(threads), &interrupt, &solver, &arrays)
    return run_fit(&solver, handle, settings, open_arrays(&arrays, &handle.model, &data),
                   data.means.data != NULL, relay)


def checksum_as_fitted(block, bint intercept, ModelHandle handle not None, int threads, bint penalized=False):
    """The checksum that a fit of these arrays would report, or None if it would refuse them."""
    cdef Settings settings = Settings(alpha=penalized)
    cdef Data data
    cdef Solver solver
    cdef ArraySource arrays
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    cdef uint64_t checksum
    cdef int status
    read_data(block, intercept, 0, &data)
    _workspace = take_fit(&data, settings, max(threads, 1), &interrupt, &solver, &arrays)
    with nogil:
        open_fit(&solver, &handle.model, &settings.policy, open_arrays(&arrays, &handle.model, &data))
        status = take_checksum(&solver, &checksum)
    if status == ABORTED:
        raise_aborted(handle, relay)
    return None if status else checksum


cdef double* wanted_output(dict out, str name, int64_t rows) except? NULL:
    if name not in out:
        return NULL
    out[name] = empty(rows, -1, cnp.NPY_DOUBLE)
    return <double*>cnp.PyArray_DATA(out[name])


def row_values(block, bint intercept, ModelHandle handle not None, coef not None, root not None, names):
    """The named fields of `RowValues`, or None if a sparse X points outside itself. Only `leverage` and
    `eta_variance` read the root."""
    cdef Data data
    cdef Scratch scratch
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    cdef dict out = dict.fromkeys(names)
    cdef int allocated, status
    read_data(block, intercept, 0, &data)
    cdef int64_t rows = data.design.rows, width = design_width(&data.design)
    cdef const double* coefficients = read_doubles(coef, width)
    cdef bint needs_root = "leverage" in out or "eta_variance" in out
    cdef const double* square = read_doubles(root, width * width) if needs_root else NULL
    cdef RowValues values = RowValues(
        wanted_output(out, "eta", rows), wanted_output(out, "mean", rows),
        wanted_output(out, "complement", rows), wanted_output(out, "slope", rows),
        wanted_output(out, "deviance", rows), wanted_output(out, "pearson", rows),
        wanted_output(out, "score", rows), wanted_output(out, "fisher", rows),
        wanted_output(out, "leverage", rows), wanted_output(out, "eta_variance", rows),
        wanted_output(out, "rate", rows), wanted_output(out, "complement_rate", rows))
    for allocated in range(2):
        take_scratch(&workspace.arena, &data.design, &scratch)
        if not allocated:
            workspace.allocate()
    scratch.listener = Listener(&interrupt, True, 0)
    with nogil:
        status = current_kernel().row_values(&handle.model, &data, coefficients, square, &scratch, &values)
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
    cdef int64_t m = rows, n = columns, work_size = QR_WORK * (n + 1)
    cdef cnp.ndarray scales = empty(n, -1, cnp.NPY_DOUBLE), work = empty(work_size, -1, cnp.NPY_DOUBLE)
    with nogil:
        householder(m, n, matrix, <double*>cnp.PyArray_DATA(scales), <double*>cnp.PyArray_DATA(work),
                    work_size)
    return scales
