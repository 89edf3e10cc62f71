# A path of penalized fits.
from libc.stdint cimport int64_t
from libc.string cimport memset

cimport numpy as cnp

from glmcore._core.base cimport ABORTED, Interrupt
from glmcore._core.design cimport Data
from glmcore._core.passes cimport ArraySource, Source, distant_source, open_arrays
from glmcore._core.solver cimport Result, Solver, begin_path, follow_path, most_aliased, open_fit

from functools import partial

import numpy as np


cdef cnp.ndarray choose_alphas(choose, int status, double largest, int64_t rows):
    """A path that could not begin has one fit, which says why."""
    alphas = np.array([1.0] if status else choose(largest, rows), np.float64)
    if alphas.ndim != 1 or not (len(alphas) and (alphas > 0).all() and np.isfinite(alphas).all()):
        raise ValueError("expected some positive alphas")
    return alphas


cdef tuple run_path(Solver* solver, ModelHandle handle, Settings settings, Source source, Relay relay, choose,
                    progress):
    cdef int64_t index, width = source.width
    cdef double largest
    cdef int status
    cdef Result result
    if settings.policy.penalty.alpha == 0 or handle.model.estimates_theta:
        raise ValueError("a path needs a penalty, and a given theta")
    with nogil:
        open_fit(solver, &handle.model, &settings.policy, source)
        status = begin_path(solver, &largest)
    if status == ABORTED:
        raise_aborted(handle, relay)
    cdef int64_t observations = solver.totals.rows + solver.totals.repeats
    cdef cnp.ndarray alphas = choose_alphas(choose, status, largest, observations)
    cdef const double* values = read_doubles(alphas, -1)
    cdef cnp.ndarray coef = empty(len(alphas), width, cnp.NPY_DOUBLE)
    cdef cnp.ndarray se = empty(width, -1, cnp.NPY_DOUBLE), flags = empty(width, -1, cnp.NPY_UBYTE)
    cdef int64_t most = most_aliased(width, source.intercept, &settings.policy)
    cdef cnp.ndarray null = empty(most, width, cnp.NPY_DOUBLE)
    outcomes = np.zeros(len(alphas), [("status", "u1"), ("deviance", "f8"), ("iterations", "i8")])
    memset(&result, 0, sizeof(Result))
    result.se = <double*>cnp.PyArray_DATA(se)
    result.flags = <unsigned char*>cnp.PyArray_DATA(flags)
    result.null = <double*>cnp.PyArray_DATA(null)
    for index in range(len(alphas)):
        result.coef = <double*>cnp.PyArray_DATA(coef) + index * width
        with nogil:
            status = follow_path(solver, values[index], &result)
        if status == ABORTED:
            raise_aborted(handle, relay)
        outcomes[index] = status, result.deviance, result.iterations
        if progress is not None:
            progress(1)
    last = estimate_fields(&result, coef[-1].copy(), se, flags, empty(0, width, cnp.NPY_DOUBLE))
    return alphas, coef, outcomes, last


def path_block(block, bint intercept, ModelHandle handle not None, Settings settings not None, int threads,
               choose, progress=None):
    """The settings' alpha must be positive, but is not used. `choose(largest, rows)` gives the alphas, from
    the least that removes every penalized coefficient and the number of rows with weight. `progress` is told
    1 after each fit, and 0 now and then; it may raise, to stop the path.

    Returns the alphas, their coefficients, their outcomes, and the fields of the last fit's `Estimate`."""
    cdef Data data
    cdef Solver solver
    cdef ArraySource arrays
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    relay.on_poll = None if progress is None else partial(progress, 0)
    read_data(block, intercept, 0, &data)
    _workspace = take_fit(&data, settings, handle.most_threads(threads), &interrupt, &solver, &arrays)
    return run_path(&solver, handle, settings, open_arrays(&arrays, &handle.model, &data), relay, choose,
                    progress)


def path_through(sweep, int64_t columns, bint intercept, ModelHandle handle not None,
                 Settings settings not None, choose, progress=None):
    """The same through `sweep`, as for `fit_through`."""
    cdef Solver solver
    cdef Relay relay = Relay.__new__(Relay)
    context = (relay, sweep)
    cdef Source source = distant_source(sweep_serialized, <void*>context, columns, intercept)
    _workspace = take_distant_fit(&source, settings, &solver)
    return run_path(&solver, handle, settings, source, relay, choose, progress)
