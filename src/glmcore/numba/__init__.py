"""The solver inside numba's compiled functions: without the GIL, in `prange`, and with `cache=True`.

Make `options` in Python, and pass them to `fit` in compiled code. Compiled calls never raise: each
result has a `status`, which is negative if there are no values, and which `message` words.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Floats
from glmcore._core import capi
from glmcore._inputs.options import MOST_ITERATIONS, options_among
from glmcore.errors import InputError
from glmcore.families import Family, FamilyLike, Link, LinkLike
from glmcore.numba import _structs as structs
from glmcore.numba._structs import as_start, keep, matrix, numba, vector

__all__ = [
    "BOUNDARY",
    "NOT_CONVERGED",
    "NOT_ESTIMABLE",
    "OK",
    "SEPARATED",
    "Prediction",
    "Result",
    "RowResults",
    "fit",
    "message",
    "options",
    "predict",
    "row_results",
]

OK, SEPARATED, BOUNDARY, NOT_CONVERGED, NOT_ESTIMABLE = range(5)
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compiled(function: _Function) -> _Function:
    compiled: _Function = numba.njit(nogil=True)(function)
    return compiled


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
    # The rest is for `predict` and `row_results`, and is opaque.
    has_offset: bool
    factor: Floats
    options: NDArray[Any]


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


def options(
    family: FamilyLike = "normal",
    link: LinkLike = None,
    *,
    intercept: bool = True,
    dispersion: float | str | None = None,
    tol: float | None = None,
    eps: float | None = None,
    maxit: int | None = None,
    method: str = "auto",
    aliased: str = "drop",
    firth: bool | str = False,
) -> NDArray[Any]:
    """Those of `glmcore.fit`, checked, as an opaque array. It may be an argument or a global."""
    checked = options_among(family, link, locals())
    model, rule = checked.model, checked.dispersion
    if isinstance(model.family, Family) or isinstance(model.link, Link):
        raise InputError(
            "compiled code takes built-in families and links: for your own, use glmcore.fit or glmcore.h",
            "family" if isinstance(model.family, Family) else "link",
        )
    model.refuse_estimated_power("compiled code")
    model.handle()  # refuses a link that the family cannot use
    packed = np.zeros(1, structs.OPTIONS)
    packed["size"] = structs.OPTIONS_SIZE
    packed["family_name"] = model.family
    packed["family_parameter"] = model.parameter
    packed["link_name"], packed["link_power"] = (
        (model.link, math.nan) if isinstance(model.link, str) else ("power", model.link)
    )
    packed["intercept"] = checked.intercept
    packed["method"] = capi.METHODS[checked.method]
    packed["min_norm"] = checked.aliased == "min_norm"
    packed["firth"] = capi.FIRTH_RULES[checked.firth]
    packed["dispersion"] = capi.DISPERSION_RULES[rule] if isinstance(rule, str) else rule or 0
    packed["tol"], packed["eps"] = checked.tol or 0, checked.eps or 0
    packed["maxit"] = min(checked.maxit or 0, MOST_ITERATIONS)
    packed.flags.writeable = False
    return packed


@_compiled
def _own_options(options: Any) -> Any:
    """A copy that points at its own names. The original holds no address, so that it can be cached."""
    copy = np.empty(1, structs.OPTIONS)
    copy[0] = options[0]
    copy[0].family = np.intp(copy.ctypes.data) + structs.FAMILY_NAME
    copy[0].link = np.intp(copy.ctypes.data) + structs.LINK_NAME
    return copy


@_compiled
def _describe(X: Any, y: Any, trials: Any, weights: Any, offset: Any) -> Any:
    """Lengths that disagree become a negative number of rows, which the C interface refuses."""
    data = np.empty(1, structs.DATA)
    record = data[0]
    record.size = data.itemsize
    rows, record.columns, record.x, record.row_stride, record.column_stride, record.x_type = matrix(X)
    y_fits, record.y, record.y_stride, record.y_type = vector(y, rows)
    trials_fit, record.trials, record.trials_stride, record.trials_type = vector(trials, rows)
    weights_fit, record.weights, record.weights_stride, record.weights_type = vector(weights, rows)
    offset_fits, record.offset, record.offset_stride, record.offset_type = vector(offset, rows)
    record.rows = rows if y_fits and trials_fit and weights_fit and offset_fits else -1
    return data


@_compiled
def _workspace(options: Any, data: Any) -> Any:
    return np.empty(structs.workspace_size(options.ctypes.data, data[0].rows, data[0].columns), np.uint8)


@_compiled
def _result_record(coef: Any, se: Any, factor: Any) -> Any:
    result = np.zeros(1, structs.RESULT)
    record = result[0]
    record.size = result.itemsize
    record.width = len(coef)
    record.coef = coef.ctypes.data
    record.se = se.ctypes.data
    record.factor = factor.ctypes.data
    return result


@_compiled
def _fit(options: Any, data: Any, start: Any, has_start: bool) -> Result:
    own = _own_options(options)
    width = data[0].columns + own[0].intercept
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
        options.copy(),
    )
    keep((own, data, result, workspace, start))
    return fitted


@_compiled
def fit(
    options: Any,
    X: Any,
    y: Any,
    trials: Any = None,
    weights: Any = None,
    offset: Any = None,
    start: Any = None,
) -> Result:
    """`glmcore.fit` on one thread. Arrays are read in place, with any strides, as floats or integers."""
    data = _describe(X, y, trials, weights, offset)
    if start is None:
        result = _fit(options, data, np.empty(0), False)
    else:
        result = _fit(options, data, as_start(start), True)
    keep((X, y, trials, weights, offset))
    return result


@_compiled
def _evaluate(fit: Result, data: Any, count: int, predicting: bool) -> Any:
    own, result = _own_options(fit.options), _result_record(fit.coef, fit.se, fit.factor)
    record = result[0]
    record.status, record.n_obs, record.rank = fit.status, fit.n_obs, fit.rank
    record.has_offset, record.dispersion, record.theta = fit.has_offset, fit.dispersion, fit.theta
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


@_compiled
def predict(fit: Result, X: Any, offset: Any = None) -> Prediction:
    """For new rows."""
    values = _evaluate(fit, _describe(X, None, None, None, offset), len(X), True)
    keep((X, offset))
    return Prediction(*values)


@_compiled
def row_results(
    fit: Result, X: Any, y: Any, trials: Any = None, weights: Any = None, offset: Any = None
) -> RowResults:
    """For the fitted rows, or any run of them."""
    values = _evaluate(fit, _describe(X, y, trials, weights, offset), len(X), False)
    keep((X, y, trials, weights, offset))
    return RowResults(*values)
