"""Confidence limits for the coefficients, and the table that holds them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import choose, flag
from glmcore._base.distributions import two_sided_p
from glmcore._base.optional import require
from glmcore._base.types import Floats
from glmcore._inference.contrasts import position_of
from glmcore._inference.profiles import profile_limits
from glmcore._inference.result import Result
from glmcore._inference.spread import standard_errors
from glmcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_METHODS = ("wald", "profile")


def _wald_limits(result: Result, level: float, se: Floats) -> Floats:
    coef, reach = result.estimate.coef, result.multiple(level) * se
    return np.column_stack([coef - reach, coef + reach])


def confint(result: Result, level: float, method: str, which: Any, cov: ArrayLike | None) -> Floats:
    result.refuse_penalty("confint")
    coef = result.estimate.coef
    which = range(len(coef)) if which is None else which if np.ndim(which) else [which]
    positions = [position_of(name, result.names, "which") for name in which]
    if choose("method", method, _METHODS) == "wald":
        return _wald_limits(result, level, standard_errors(result, cov))[positions]
    if cov is not None:
        raise InputError('cov is for method="wald": a profile rests on the likelihood', "cov")
    if result.covariance is not None:
        raise InputError(
            f"a profile rests on the likelihood, and cannot use this fit's {result.cov_kind} covariance: "
            'use method="wald", or with_cov(None) for the model\'s own',
            "method",
        )
    return profile_limits(result.problem, result.estimate, level, positions)


def table(result: Result, exp: bool, level: float, method: str, cov: ArrayLike | None) -> "pd.DataFrame":
    pandas, exp, coef = require("pandas", "formula"), flag("exp", exp), result.estimate.coef
    is_wald = choose("method", method, _METHODS) == "wald"
    if not is_wald:
        result.refuse_penalty('method="profile"', "method")
    if cov is not None:
        result.refuse_penalty("cov", "cov")
    se = result.se if result.is_penalized else standard_errors(result, cov)
    limits = (_wald_limits(result, level, se) if is_wald else confint(result, level, method, None, cov)).T
    with np.errstate(all="ignore"):
        statistic = coef / se
        columns: dict[str, Any] = {"coef": coef, "se": se}
        if exp:
            columns, limits = {"ratio": np.exp(coef), "se": np.exp(coef) * se}, np.exp(limits)
    columns |= {"statistic": statistic, "p_value": two_sided_p(statistic, result.test_df)}
    columns |= {
        "lower": limits[0],
        "upper": limits[1],
        "aliased": result.aliased,
        "infinite": result.infinite,
    }
    frame: pd.DataFrame = pandas.DataFrame(columns, pandas.Index(result.names, name="term"))
    return frame
