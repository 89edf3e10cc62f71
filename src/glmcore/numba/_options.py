"""The options of compiled code: checked and packed in Python, and given their addresses at each call."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glmcore._base.checks import flag
from glmcore._core import capi
from glmcore._inputs.arrays import as_numbers
from glmcore._inputs.covariance import sandwich_kind
from glmcore._inputs.options import MOST_ITERATIONS, Options, options_among
from glmcore._inputs.penalty import column_weights
from glmcore.errors import InputError
from glmcore.families import Family, FamilyLike, Link, LinkLike
from glmcore.numba import _structs as structs
from glmcore.numba._structs import compiled


def _with_penalty_weights(checked: Options) -> NDArray[Any]:
    """A record that is otherwise cleared, and after it as many as they fill."""
    if checked.penalty_weights is None:
        return np.zeros(1, structs.OPTIONS)
    given = as_numbers("penalty_weights", checked.penalty_weights)
    weights = column_weights(given, None, given.size)
    packed = np.zeros(1 + math.ceil(weights.nbytes / structs.RECORD_SIZE), structs.OPTIONS)
    packed[1:].view(np.float64)[: len(weights)] = weights
    packed["has_penalty_weights"][0], packed["penalty_columns"][0] = True, len(weights)
    return packed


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
    alpha: float = 0.0,
    l1_ratio: float = 0.0,
    penalty_weights: ArrayLike | None = None,
    standardize: bool = False,
    cov: str | None = None,
    loglik: bool = False,
) -> NDArray[Any]:
    """Those of `glmcore.fit`, checked, as an opaque array. It may be an argument or a global. With
    `loglik`, fits find their log-likelihood, at the cost of a pass over y."""
    checked = options_among(family, link, locals())
    model, rule = checked.model, checked.dispersion
    if isinstance(model.family, Family) or isinstance(model.link, Link):
        raise InputError(
            "compiled code takes built-in families and links: for your own, use glmcore.fit or glmcore.h",
            "family" if isinstance(model.family, Family) else "link",
        )
    model.refuse_estimated_power("compiled code")
    model.handle()  # refuses a link that the family cannot use
    if cov is not None:
        checked.refuse_penalty("cov")
    records = _with_penalty_weights(checked)
    packed = records[:1]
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
    packed["alpha"], packed["l1_ratio"] = checked.alpha, checked.l1_ratio
    packed["standardize"] = checked.standardize
    packed["covariance"] = capi.COVARIANCES[sandwich_kind("cov", cov)]
    packed["want_loglik"] = flag("loglik", loglik)
    packed["takes_theta"] = model.estimates_theta
    packed["cox_reid"] = model.adjusts_theta
    packed["prior_mean"], packed["prior_variance"] = model.theta_prior or (0, 0)
    records.flags.writeable = False
    return records


@compiled
def own_options(options: Any) -> Any:
    """A copy that points at its own names and penalty weights. The original holds no address, so that it can
    be cached. It may be of version 1, from a pickle or from code that was cached then."""
    copy = np.zeros(len(options), structs.OPTIONS)
    given, out = options.view(np.uint8), copy.view(np.uint8)
    if options.itemsize == structs.RECORD_SIZE:
        for i in range(len(out)):
            out[i] = given[i]
    else:
        names = options.itemsize - 2 * structs.NAME_SIZE
        for i in range(options.itemsize):
            out[i if i < names else structs.FAMILY_NAME + i - names] = given[i]
        copy[0].size = structs.OPTIONS_SIZE
        copy[0].takes_theta = np.isnan(copy[0].family_parameter)
        copy[0].loglik = copy[0].log_det = np.nan
    address = np.intp(copy.ctypes.data)
    copy[0].family = address + structs.FAMILY_NAME
    copy[0].link = address + structs.LINK_NAME
    copy[0].penalty_weights = address + structs.RECORD_SIZE if copy[0].has_penalty_weights else 0
    return copy


@compiled
def has_penalty_columns(own: Any, columns: int) -> bool:
    """Whether there are no penalty weights, or one for each column, all of them in the array."""
    if not own[0].has_penalty_weights:
        return True
    return bool(own[0].penalty_columns == columns and 8 * columns <= (len(own) - 1) * structs.RECORD_SIZE)
