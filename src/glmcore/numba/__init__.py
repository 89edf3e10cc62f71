"""The solver inside numba's compiled functions: without the GIL, in `prange`, and with `cache=True`.

Make `options` in Python, and pass them to `fit` in compiled code. Compiled calls never raise: each
result has a `status`, which is negative if there are no values, and which `message` words.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Floats
from glmcore._core import capi
from glmcore.numba import _structs as structs
from glmcore.numba._batches import Results, fit_many
from glmcore.numba._options import has_penalty_columns, options, own_options
from glmcore.numba._structs import as_start, compiled, keep, matrix, vector

__all__ = [
    "BOUNDARY",
    "NOT_CONVERGED",
    "NOT_ESTIMABLE",
    "OK",
    "SEPARATED",
    "Prediction",
    "Result",
    "Results",
    "RowResults",
    "fit",
    "fit_many",
    "message",
    "options",
    "predict",
    "row_results",
]

OK, SEPARATED, BOUNDARY, NOT_CONVERGED, NOT_ESTIMABLE = range(5)

# To load a cached function, numba imports the module of every function that was compiled into it. So no
# module of this package may lose its name, and this one keeps the name that it had in version 1.
sys.modules["glmcore._numba_structs"] = structs


class Result(NamedTuple):
    """As in `glmcore.Fit`. `theta` is NaN for other families, and `bad_row` is -1 if no row is at fault."""

    status: int
    coef: Floats
    se: Floats
    cov: Floats
    aliased: NDArray[np.bool_]
    infinite: NDArray[np.bool_]
    deviance: float
    pearson_chi2: float
    dispersion: float
    theta: float
    n_obs: int
    rank: int
    n_iter: int
    firth: bool
    bad_row: int
    has_offset: bool
    # The rest is for `predict` and `row_results`, and is opaque.
    factor: Floats
    options: NDArray[Any]

    @property
    def loglik(self) -> float:
        """NaN unless the options ask for it."""
        return _later_field(self.options, "loglik")

    @property
    def log_det(self) -> float:
        """Of X'WX, over the columns that are not aliased."""
        return _later_field(self.options, "log_det")


def _later_field(options: NDArray[Any], name: str) -> float:
    return float(options[name][0]) if options.dtype == structs.OPTIONS else np.nan


def _loglik(fit: Any) -> Any:
    if fit.instance_class is Result:
        return lambda fit: own_options(fit.options)[0].loglik
    return _ordinary_field(fit, "loglik")


def _log_det(fit: Any) -> Any:
    if fit.instance_class is Result:
        return lambda fit: own_options(fit.options)[0].log_det
    return _ordinary_field(fit, "log_det")


def _ordinary_field(fit: Any, name: str) -> Any:
    """numba asks the functions above about every named tuple, such as a user's with a field of that name."""
    if name not in fit.fields:
        return None
    index = fit.fields.index(name)
    return lambda fit: fit[index]


structs.extending.overload_attribute(structs.types.NamedTuple, "loglik", strict=False)(_loglik)
structs.extending.overload_attribute(structs.types.NamedTuple, "log_det", strict=False)(_log_det)


class Prediction(NamedTuple):
    status: int
    link: Floats
    se_link: Floats
    mean: Floats
    se_mean: Floats
    bad_row: int


class RowResults(NamedTuple):
    status: int
    fitted: Floats
    deviance_residuals: Floats
    pearson_residuals: Floats
    leverage: Floats
    bad_row: int


def message(status: int) -> str:
    """One line on a status. For Python, not for compiled code."""
    return capi.message(status)


@compiled
def _describe(X: Any, y: Any, trials: Any, weights: Any, offset: Any) -> Any:
    """Lengths that disagree become a negative number of rows, which the C interface refuses."""
    data = np.zeros(1, structs.DATA)
    record = data[0]
    record.size = data.itemsize
    rows, record.columns, record.x, record.row_stride, record.column_stride, record.x_type = matrix(X)
    y_fits, record.y, record.y_stride, record.y_type = vector(y, rows)
    trials_fit, record.trials, record.trials_stride, record.trials_type = vector(trials, rows)
    weights_fit, record.weights, record.weights_stride, record.weights_type = vector(weights, rows)
    offset_fits, record.offset, record.offset_stride, record.offset_type = vector(offset, rows)
    record.rows = rows if y_fits and trials_fit and weights_fit and offset_fits else -1
    return data


@compiled
def _workspace(options: Any, data: Any) -> Any:
    return np.empty(structs.workspace_size(options.ctypes.data, data[0].rows, data[0].columns), np.uint8)


@compiled
def _result_record(coef: Any, se: Any, factor: Any) -> Any:
    result = np.zeros(1, structs.RESULT)
    record = result[0]
    record.size = result.itemsize
    record.width = len(coef)
    record.coef = coef.ctypes.data
    record.se = se.ctypes.data
    record.factor = factor.ctypes.data
    return result


@compiled
def _add_clusters(own: Any, data: Any, cluster: Any) -> None:
    """There are as many as the largest code needs. A code past the rows, which would only waste memory, is
    left for the C interface to refuse."""
    record = data[0]
    fits, record.cluster, record.cluster_stride, record.cluster_type = vector(cluster, record.rows)
    own[0].clusters = 1
    for code in cluster:
        if own[0].clusters <= code < len(cluster):
            own[0].clusters = int(code) + 1
    if not fits:
        record.rows = -1


@compiled
def _fit(own: Any, data: Any, start: Any, has_start: bool) -> Result:
    width = data[0].columns + own[0].intercept
    if not has_penalty_columns(own, data[0].columns):
        data[0].rows = -1
    if has_start:
        own[0].start = start.ctypes.data
        if len(start) != width:
            data[0].rows = -1
    coef, se, cov = np.full(width, np.nan), np.full(width, np.nan), np.full((width, width), np.nan)
    factor, flags = np.empty(2 * width * width), np.zeros(width, np.uint8)
    result, workspace = _result_record(coef, se, factor), _workspace(own, data)
    out = result[0]
    out.cov = cov.ctypes.data
    out.flags = flags.ctypes.data
    structs.fit(own.ctypes.data, data.ctypes.data, result.ctypes.data, workspace.ctypes.data, len(workspace))
    aliased, infinite = np.empty(width, np.bool_), np.empty(width, np.bool_)
    for j in range(width):
        aliased[j], infinite[j] = flags[j] & 1 != 0, flags[j] & 2 != 0
    kept = own[0]
    kept.loglik, kept.log_det, kept.least_variance = out.loglik, out.log_det, out.least_variance
    kept.used_penalty, kept.fingerprint = out.used_penalty, out.fingerprint
    kept.family = kept.link = kept.penalty_weights = kept.start = 0
    fitted = Result(
        out.status,
        coef,
        se,
        cov,
        aliased,
        infinite,
        out.deviance,
        out.pearson_chi2,
        out.dispersion,
        out.theta,
        out.n_obs,
        out.rank,
        out.n_iter,
        out.used_firth != 0,
        out.bad_row,
        out.has_offset != 0,
        factor,
        own,
    )
    keep((own, data, result, workspace, start))
    return fitted


@compiled
def fit(
    options: Any,
    X: Any,
    y: Any,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    start: Any = None,
    theta: Any = None,
    cluster: Any = None,
) -> Result:
    """`glmcore.fit` on one thread. Arrays are read in place, with any strides, as floats or integers. `theta`
    is for options whose negative binomial has none, and `cluster` has codes from 0 to less than the rows."""
    own, data = own_options(options), _describe(X, y, trials, weights, offset)
    if theta is not None:
        # NaN would ask for an estimate. No family takes the parameter -1.
        is_free = own[0].takes_theta and not np.isnan(theta)
        own[0].family_parameter = theta if is_free else -1.0
    if cluster is not None:
        _add_clusters(own, data, cluster)
    values = np.empty(0)
    if start is not None:
        values = as_start(start)
    result = _fit(own, data, values, start is not None)
    keep((X, y, trials, weights, offset, cluster))
    return result


@compiled
def _evaluate(fit: Result, data: Any, count: int, predicting: bool) -> Any:
    own, result = own_options(fit.options), _result_record(fit.coef, fit.se, fit.factor)
    record = result[0]
    record.status, record.n_obs, record.rank = fit.status, fit.n_obs, fit.rank
    record.has_offset, record.dispersion, record.theta = fit.has_offset, fit.dispersion, fit.theta
    record.used_penalty, record.fingerprint = own[0].used_penalty, own[0].fingerprint
    record.least_variance = own[0].least_variance
    # A prediction reads none, and the workspace's size must not read past them.
    own[0].penalty_weights = 0
    if len(fit.se) != record.width or len(fit.factor) != 2 * record.width * record.width:
        record.factor = 0
    values, rows = np.full((4, count), np.nan), np.zeros(1, structs.ROWS)
    out = rows[0]
    out.size = rows.itemsize
    first, second = values[0].ctypes.data, values[1].ctypes.data
    third, fourth = values[2].ctypes.data, values[3].ctypes.data
    if predicting:
        out.linear_predictor, out.se_linear_predictor, out.mean, out.se_mean = first, second, third, fourth
    else:
        out.mean, out.deviance_residual, out.pearson_residual, out.leverage = first, second, third, fourth
    workspace = _workspace(own, data)
    status = structs.predict(
        own.ctypes.data,
        data.ctypes.data,
        result.ctypes.data,
        rows.ctypes.data,
        workspace.ctypes.data,
        len(workspace),
    )
    bad_row = out.bad_row
    keep((own, data, result, rows, workspace, fit))
    return np.int64(status), values[0], values[1], values[2], values[3], bad_row


@compiled
def predict(fit: Result, X: Any, offset: Any = None) -> Prediction:
    """For new rows."""
    values = _evaluate(fit, _describe(X, None, None, None, offset), len(X), True)
    keep((X, offset))
    return Prediction(*values)


@compiled
def row_results(
    fit: Result, X: Any, y: Any, trials: Any = None, weights: Any = None, offset: Any = None
) -> RowResults:
    """For the fitted rows, or any run of them."""
    values = _evaluate(fit, _describe(X, y, trials, weights, offset), len(X), False)
    keep((X, y, trials, weights, offset))
    return RowResults(*values)
