"""The options that every way of fitting shares, checked once and remembered."""

import math
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from glmcore._core.handles import Settings
from glmcore._core.small import SmallFitter
from glmcore._model import QUASI_FAMILIES, Model, choose, is_number, resolve_model
from glmcore._types import Floats
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike

# The core's codes.
_METHODS = {"auto": 0, "qr": 1, "cholesky": 2}
_FIRTH = {False: 0, True: 1, "fallback": 2}
_DISPERSION_RULES = {"pearson": -1.0, "deviance": -2.0}


@dataclass(frozen=True)
class Options:
    model: Model
    intercept: bool = True
    dispersion: float | str | None = None
    tol: float | None = None
    eps: float | None = None
    maxit: int | None = None
    method: str = "auto"
    aliased: str = "drop"
    firth: bool | str = False
    threads: int | None = None

    def new_settings(self, start: Floats | None = None, held: Floats | None = None) -> Settings:
        """`held` fixes each coefficient that is not NaN in it."""
        rule = self.dispersion
        return Settings(
            method=_METHODS[self.method],
            firth=_FIRTH[self.firth],
            min_norm=self.aliased == "min_norm",
            dispersion=_DISPERSION_RULES[rule] if isinstance(rule, str) else rule or 0,
            tol=self.tol or 0,
            eps=self.eps or 0,
            maxit=min(self.maxit or 0, 2**31),
            start=start,
            held=held,
        )

    @cached_property
    def settings(self) -> Settings:
        return self.new_settings()

    @cached_property
    def small_fitter(self) -> SmallFitter:
        return SmallFitter(self.model.handle(), self.settings, self.intercept)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def _positive(argument: str, value: Any, limit: float = math.inf) -> float | None:
    if value is not None and not (is_number(value) and 0 < value < limit):
        below = f" below {limit:g}" if limit < math.inf else ""
        raise InputError(f"{argument} must be a positive number{below}, not {value!r}", argument)
    return None if value is None else float(value)


def positive_count(argument: str, value: Any) -> int | None:
    if value is not None and not (is_number(value) and isinstance(value, Integral) and int(value) > 0):
        raise InputError(f"{argument} must be a positive whole number, not {value!r}", argument)
    return None if value is None else int(value)


def flag(argument: str, value: object, others: str = "") -> bool:
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise InputError(f"{argument} must be True or False{others}, not {value!r}", argument)
    return bool(value)


def _check_options(
    family: FamilyLike,
    link: LinkLike,
    intercept: bool,
    dispersion: float | str | None,
    tol: float | None,
    eps: float | None,
    maxit: int | None,
    method: str,
    aliased: str,
    firth: bool | str,
    threads: int | None,
) -> Options:
    model = resolve_model(family, link)
    if dispersion is None and isinstance(family, str) and family.lower() in QUASI_FAMILIES:
        dispersion = "pearson"
    if not (isinstance(firth, str) and firth == "fallback"):
        firth = flag("firth", firth, ' or "fallback"')
    if firth and model.family not in ("binomial", "poisson"):
        raise InputError(f"firth is for the binomial and Poisson families, not {model.family_name}", "firth")
    return Options(
        model,
        flag("intercept", intercept),
        choose("dispersion", dispersion, _DISPERSION_RULES, " or a positive number")
        if isinstance(dispersion, str)
        else _positive("dispersion", dispersion),
        _positive("tol", tol),
        _positive("eps", eps, 1),
        positive_count("maxit", maxit),
        choose("method", method, _METHODS),
        choose("aliased", aliased, ("drop", "min_norm")),
        firth,
        positive_count("threads", threads),
    )


remembered_options = lru_cache(maxsize=128, typed=True)(_check_options)


def check_options(*arguments: Any) -> Options:
    """Takes family, link, and then the fields of `Options` after the model, in order."""
    try:
        return remembered_options(*arguments)
    except TypeError:  # an argument cannot be hashed
        return _check_options(*arguments)
