"""Confidence limits for the coefficients."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.checks import choose
from glmcore._base.types import Floats
from glmcore._inference.contrasts import position_of
from glmcore._inference.profiles import profile_limits
from glmcore._inference.result import Result
from glmcore._inference.sandwich import with_named_cov
from glmcore._inference.spread import standard_errors
from glmcore.errors import InputError

METHODS = ("wald", "profile")


def wald_limits(result: Result, level: float, coef: Floats, se: Floats) -> Floats:
    reach = result.multiple(level) * se
    return np.column_stack([coef - reach, coef + reach])


def confint(result: Result, level: float, method: str, which: Any, cov: ArrayLike | None) -> Floats:
    result.refuse_penalty("confint")
    coef = result.estimate.coef
    which = range(len(coef)) if which is None else which if np.ndim(which) else [which]
    positions = [position_of(name, result.names, "which") for name in which]
    if choose("method", method, METHODS) == "wald":
        result, cov = with_named_cov(result, cov)
        return wald_limits(result, level, coef, standard_errors(result, cov))[positions]
    if cov is not None:
        raise InputError('cov is for method="wald": a profile rests on the likelihood', "cov")
    if result.covariance is not None:
        raise InputError(
            f"a profile rests on the likelihood, and cannot use this fit's {result.cov_kind} covariance: "
            'use method="wald", or with_cov(None) for the model\'s own',
            "method",
        )
    return profile_limits(result.problem, result.estimate, level, positions)
