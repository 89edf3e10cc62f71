"""The options that every way of fitting shares, checked once and remembered.

`Options` is the one list of them. To add one, give it a field there and a keyword in each public call.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar, cast

import numpy as np

from glmcore._base.checks import choose, flag, positive_count, positive_number
from glmcore._base.types import Floats, Names
from glmcore._core import codes
from glmcore._core.bindings import LastCall, Settings, SmallFitter
from glmcore._inputs.model import QUASI_FAMILIES, Model, resolve_model
from glmcore._inputs.penalty import FIT_WITHOUT, check_alpha, check_share, column_weights, not_with_penalty
from glmcore._inputs.traits import FAMILIES
from glmcore._pickles import storable
from glmcore.errors import InputError
from glmcore.families import FamilyLike, LinkLike

_METHODS = {"auto": codes.AUTO, "qr": codes.QR, "cholesky": codes.CHOLESKY}
_FIRTH = {False: codes.NO_FIRTH, True: codes.FIRTH, "fallback": codes.FIRTH_FALLBACK}
_DISPERSION_RULES = {"pearson": codes.PEARSON, "deviance": codes.MEAN_DEVIANCE}
# No fit could take so many, and the core can still add to it.
MOST_ITERATIONS = 2**31

_Value = TypeVar("_Value")


def _option(default: object, check: Callable[[str, object], _Value]) -> _Value:
    return cast(_Value, field(default=default, metadata={"check": check}))


def _check_dispersion(argument: str, value: object) -> float | str | None:
    if isinstance(value, str):
        return choose(argument, value, _DISPERSION_RULES, " or a positive number")
    return positive_number(argument, value)


def _check_firth(argument: str, value: object) -> bool | str:
    return (
        value if isinstance(value, str) and value == "fallback" else flag(argument, value, ' or "fallback"')
    )


@storable
@dataclass(frozen=True)
class Options:
    model: Model
    intercept: bool = _option(True, flag)
    dispersion: float | str | None = _option(None, _check_dispersion)
    tol: float | None = _option(None, positive_number)
    eps: float | None = _option(None, partial(positive_number, limit=1))
    maxit: int | None = _option(None, positive_count)
    method: str = _option("auto", partial(choose, choices=_METHODS))
    aliased: str = _option("drop", partial(choose, choices=("drop", "min_norm")))
    firth: bool | str = _option(False, _check_firth)
    threads: int | None = _option(None, positive_count)
    # Older pickles lack the fields from here on, and so get these defaults from the class.
    alpha: float = _option(0.0, check_alpha)
    l1_ratio: float = _option(0.0, check_share)
    # As the user gave them, until `for_columns` or a formula makes them an array.
    penalty_weights: Any = field(default=None, metadata={"check": lambda _, value: value})
    standardize: bool = _option(False, flag)

    @property
    def has_penalty_options(self) -> bool:
        return self.alpha > 0 or self.penalty_weights is not None

    def for_columns(self, names: Names | None, columns: int) -> "Options":
        """With checked penalty weights for these columns of X. If none is penalized, alpha becomes 0."""
        if self.penalty_weights is None:
            return self if columns or not self.alpha else self.without_penalty()
        weights = column_weights(self.penalty_weights, names, columns)
        is_penalized = self.alpha and weights.any()
        return replace(self, penalty_weights=weights) if is_penalized else self.without_penalty()

    def without_penalty(self) -> "Options":
        return replace(self, alpha=0.0, l1_ratio=0.0, penalty_weights=None, standardize=False)

    def free_columns(self, columns: int) -> int:
        """How many of X's are not penalized. Only those cost memory by their square."""
        if not self.alpha:
            return columns
        return 0 if self.penalty_weights is None else int(np.count_nonzero(self.penalty_weights == 0))

    def refuse_penalty(self, what: str, argument: str | None = None, remedy: str = FIT_WITHOUT) -> None:
        """`what` is itself the argument at fault, unless another is named."""
        if self.alpha:
            raise not_with_penalty(what, argument or what, remedy)

    def new_settings(self, start: Floats | None = None, held: Floats | None = None) -> Settings:
        """`held` fixes each coefficient that is not NaN in it."""
        rule, weights = self.dispersion, self.penalty_weights
        return Settings(
            method=_METHODS[self.method],
            firth=_FIRTH[self.firth],
            min_norm=self.aliased == "min_norm",
            dispersion=_DISPERSION_RULES[rule] if isinstance(rule, str) else rule or codes.DEFAULT_DISPERSION,
            tol=self.tol or 0,
            eps=self.eps or 0,
            maxit=min(self.maxit or 0, MOST_ITERATIONS),
            start=start,
            held=held,
            alpha=self.alpha,
            l1_ratio=self.l1_ratio,
            # An array that came over a network may start at any byte.
            penalty_weights=None if weights is None else np.require(weights, np.float64, ["C", "A"]),
            standardize=self.standardize,
        )

    @cached_property
    def settings(self) -> Settings:
        return self.new_settings()

    @cached_property
    def small_fitter(self) -> SmallFitter | None:
        """None under a penalty, for an estimated power, or if the model has Python functions, whose calls
        outweigh what it saves."""
        return (
            None
            if self.model.holds_python or self.has_penalty_options or self.model.estimates_power
            else SmallFitter(self.model.handle(), self.settings, self.intercept, self.model.least_degrees)
        )

    @cached_property
    def _variants(self) -> dict[tuple[object, ...], "Options"]:
        return {}

    def changed(self, **changes: Any) -> "Options":
        """As `replace`, but remembered, with its settings."""
        if (key := tuple(changes.items())) not in self._variants:
            self._variants[key] = replace(self, **changes)
        return self._variants[key]

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}


_OPTIONS = fields(Options)[1:]
OPTION_DEFAULTS = {one.name: one.default for one in _OPTIONS}


def _check_options(family: FamilyLike, link: LinkLike, *values: object) -> Options:
    model = resolve_model(family, link)
    checked = {
        one.name: one.metadata["check"](one.name, value) for one, value in zip(_OPTIONS, values, strict=True)
    }
    if checked["dispersion"] is None and isinstance(family, str) and family.lower() in QUASI_FAMILIES:
        checked["dispersion"] = "pearson"
    if checked["firth"] and not model.traits.family.allows_firth:
        *others, last = (one.title for one in FAMILIES.values() if one.allows_firth)
        raise InputError(
            f"firth is for the {', '.join(others)} and {last} families, not {model.family_name}", "firth"
        )
    if checked["firth"] and model.estimates_theta:
        raise InputError(
            "firth is for a given theta, not an estimated one: estimate theta without it first", "firth"
        )
    if checked["alpha"]:
        model.refuse_estimated_power("a penalty")
    if isinstance(checked["dispersion"], float):
        model.refuse_estimated_power("a given dispersion")
    options = Options(model, **checked)
    for is_asked, what, argument in (
        (options.firth, "firth", "firth"),
        (options.method != "auto", f'method="{options.method}"', "method"),
        (options.aliased != "drop", f'aliased="{options.aliased}"', "aliased"),
        (model.adjusts_theta, 'NegativeBinomial(method="cox_reid")', "family"),
    ):
        if is_asked:
            options.refuse_penalty(what, argument)
    return options


remembered_options = lru_cache(maxsize=128, typed=True)(_check_options)
latest_options = LastCall(remembered_options)


def check_options(*arguments: Any) -> Options:
    """Takes the family, the link, and then every option in the order of `Options`."""
    try:
        return latest_options(*arguments)
    except TypeError:  # an argument cannot be hashed
        return _check_options(*arguments)


def options_among(family: FamilyLike, link: LinkLike, given: Mapping[str, object]) -> Options:
    """From whichever options `given` holds by name, such as a public call's `locals()`."""
    return check_options(
        family, link, *(given.get(name, default) for name, default in OPTION_DEFAULTS.items())
    )
