"""`glmcore.fit_many` for compiled code."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Floats
from glmcore.numba import _structs as structs
from glmcore.numba._options import has_penalty_columns, own_options
from glmcore.numba._structs import SHARED, as_start, as_starts, compiled, keep, matrices, vectors


class Results(NamedTuple):
    """As in `Result`, with a leading axis for the fits. A fault of the whole call is every fit's status.
    `shortcut_fits` counts those that were made together with others."""

    status: NDArray[np.int64]
    coef: Floats
    se: Floats
    cov: Floats
    aliased: NDArray[np.bool_]
    infinite: NDArray[np.bool_]
    deviance: Floats
    dispersion: Floats
    theta: Floats
    loglik: Floats
    log_det: Floats
    n_obs: NDArray[np.int64]
    rank: NDArray[np.int64]
    n_iter: NDArray[np.int64]
    firth: NDArray[np.bool_]
    bad_row: NDArray[np.int64]
    shortcut_fits: int


# The name under which pickles and cached code find it.
Results.__module__ = "glmcore.numba"


@compiled
def _describe(X: Any, y: Any, trials: Any, weights: Any, offset: Any) -> Any:
    """The batch, its first fit's data, and each argument's number of fits."""
    batch, data = np.zeros(1, structs.BATCH), np.zeros(1, structs.DATA)
    steps, first = batch[0], data[0]
    steps.size, steps.first, first.size = batch.itemsize, data.ctypes.data, data.itemsize
    of_x, steps.x_step, design = matrices(X)
    rows, first.columns, first.x, first.row_stride, first.column_stride, first.x_type = design
    of_y, steps.y_step, (y_fits, first.y, first.y_stride, first.y_type) = vectors(y, rows)
    of_trials, steps.trials_step, vector = vectors(trials, rows)
    trials_fit, first.trials, first.trials_stride, first.trials_type = vector
    of_weights, steps.weights_step, vector = vectors(weights, rows)
    weights_fit, first.weights, first.weights_stride, first.weights_type = vector
    of_offset, steps.offset_step, vector = vectors(offset, rows)
    offset_fits, first.offset, first.offset_stride, first.offset_type = vector
    first.rows = rows if y_fits and trials_fit and weights_fit and offset_fits else -1
    return batch, data, (of_x, of_y, of_trials, of_weights, of_offset)


@compiled
def _count_fits(counts: Any) -> Any:
    """And whether the arguments agree on it."""
    fits = max(counts)
    agree = True
    for count in counts:
        agree &= count in (SHARED, fits)
    return 1 if fits == SHARED else fits, agree


@compiled
def _run(own: Any, batch: Any, width: int) -> Results:
    fits, result = batch[0].fits, np.zeros(1, structs.BATCH_RESULT)
    coef, se, cov = np.empty((fits, width)), np.empty((fits, width)), np.empty((fits, width, width))
    flags, counts, numbers = (
        np.empty((fits, width), np.uint8),
        np.empty((6, fits), np.int64),
        np.empty((5, fits)),
    )
    out = result[0]
    out.size, out.width, out.flags = result.itemsize, width, flags.ctypes.data
    out.coef, out.se, out.cov = coef.ctypes.data, se.ctypes.data, cov.ctypes.data
    status, bad_row, n_obs, rank, n_iter, firth = (
        counts[0],
        counts[1],
        counts[2],
        counts[3],
        counts[4],
        counts[5],
    )
    out.status, out.bad_row, out.n_obs = status.ctypes.data, bad_row.ctypes.data, n_obs.ctypes.data
    out.rank, out.n_iter, out.used_firth = rank.ctypes.data, n_iter.ctypes.data, firth.ctypes.data
    deviance, dispersion, theta, loglik, log_det = numbers[0], numbers[1], numbers[2], numbers[3], numbers[4]
    out.deviance, out.dispersion = deviance.ctypes.data, dispersion.ctypes.data
    out.theta, out.log_det = theta.ctypes.data, log_det.ctypes.data
    loglik.fill(np.nan)
    if own[0].want_loglik:
        out.loglik = loglik.ctypes.data
    workspace = np.empty(structs.batch_workspace_size(own.ctypes.data, batch.ctypes.data), np.uint8)
    ending = structs.fit_batch(
        own.ctypes.data, batch.ctypes.data, result.ctypes.data, workspace.ctypes.data, len(workspace)
    )
    if ending < 0:
        coef.fill(np.nan)
        se.fill(np.nan)
        cov.fill(np.nan)
        numbers.fill(np.nan)
        flags.fill(0)
        counts.fill(0)
        status.fill(ending)
        bad_row.fill(-1)
    aliased, infinite = np.empty((fits, width), np.bool_), np.empty((fits, width), np.bool_)
    used_firth = np.empty(fits, np.bool_)
    for i in range(fits):
        used_firth[i] = firth[i] != 0
        for j in range(width):
            aliased[i, j], infinite[i, j] = flags[i, j] & 1 != 0, flags[i, j] & 2 != 0
    shortcut_fits = out.shortcut_fits
    keep((own, batch, result, workspace))
    return Results(
        status,
        coef,
        se,
        cov,
        aliased,
        infinite,
        deviance,
        dispersion,
        theta,
        loglik,
        log_det,
        n_obs,
        rank,
        n_iter,
        used_firth,
        bad_row,
        shortcut_fits,
    )


@compiled
def fit_many(
    options: Any,
    X: Any,
    y: Any,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    start: Any = None,
    theta: Any = None,
) -> Results:
    """`glmcore.fit_many` on one thread. Each argument has a leading axis for the fits, or is shared by all of
    them. `theta` has a value for each fit."""
    own = own_options(options)
    batch, data, counts = _describe(X, y, trials, weights, offset)
    width, is_shaped = data[0].columns + own[0].intercept, has_penalty_columns(own, data[0].columns)
    of_start, starts, of_theta, thetas = SHARED, np.empty((0, 0)), SHARED, np.empty(0)
    if start is not None:
        of_start, starts = as_starts(start)
        own[0].start = starts.ctypes.data
        batch[0].start_step = 0 if of_start == SHARED else width * starts.itemsize
        is_shaped &= starts.shape[1] == width
    if theta is not None:
        thetas = as_start(theta)
        of_theta, batch[0].theta = len(thetas), thetas.ctypes.data
    batch[0].fits, agree = _count_fits(counts + (of_start, of_theta))  # noqa: RUF005
    if not (agree and is_shaped):
        data[0].rows = -1
    results = _run(own, batch, width)
    keep((data, starts, thetas, X, y, trials, weights, offset))
    return results
