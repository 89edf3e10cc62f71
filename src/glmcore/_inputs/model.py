"""A family and a link as the user named them, checked and ready for the core."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np

from glmcore._base.checks import choose, is_number
from glmcore._core.bindings import ModelHandle
from glmcore._inputs.advice import FAMILY_ADVICE, LINK_ADVICE
from glmcore._inputs.traits import FAMILIES, LINKS, Traits
from glmcore._pickles import storable
from glmcore.errors import InputError
from glmcore.families import Family, FamilyLike, Link, LinkLike, NegativeBinomial, Tweedie

# A family with any other parameter than theta, which can be estimated, cannot be had by its name alone.
FAMILY_NAMES = tuple(name for name, one in FAMILIES.items() if one.has_theta or not one.parameter_name)
LINK_NAMES = tuple(name for name, one in LINKS.items() if not one.takes_power)
QUASI_FAMILIES = {"quasibinomial": "binomial", "quasipoisson": "poisson"}
FAMILY_SYNONYMS = {one.synonym: name for name, one in FAMILIES.items() if one.synonym}
_OTHER_FAMILY_NAMES = FAMILY_SYNONYMS | QUASI_FAMILIES
_LINK_SYNONYMS: dict[str, str] = {one.synonym: name for name, one in LINKS.items() if one.synonym}
# The public class through which each family with a parameter is given it.
_CLASSES: dict[str, type[Any]] = {"negative_binomial": NegativeBinomial, "tweedie": Tweedie}
# The core keeps 1 / theta, which must be finite.
LEAST_THETA = 1e-300
THETA_METHODS = ("ml", "cox_reid")
# On fewer residual degrees of freedom, maximum likelihood overstates theta by enough to spoil the tests.
FEW_DEGREES = 10
# Where Tweedie's power is sought, and the power of the first fit.
POWER_RANGE = (1.001, 1.999)
_FIRST_POWER = 1.5


def _call_quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    # The solver tries points outside the range on purpose, and reads NaN as the answer.
    with np.errstate(all="ignore"):
        return function(*arguments)


def _describe(owner: Link | Family, field: str, count: int = 1) -> tuple[str, Any]:
    """A user's function of `count` arguments, in one of the forms that the core calls."""
    function = getattr(owner, field)
    pointer = getattr(function, "ctypes", function)  # numba's cfunc
    argument = "link" if isinstance(owner, Link) else "family"
    if isinstance(pointer, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        address = ctypes.cast(pointer, ctypes.c_void_p).value
        signature = (pointer.restype, *(pointer.argtypes or ()))
        arrays = (ctypes.POINTER(ctypes.c_double),) * (count + 1)
        if address and signature == (ctypes.c_double,) * (count + 1):
            return "scalar", address
        if address and signature == (ctypes.c_int, ctypes.c_void_p, ctypes.c_int64, *arrays):
            return "block", address
        raise InputError(
            f"the C function {field} of {owner.name!r} must be double({', '.join(['double'] * count)}) or "
            f"int(void*, int64_t, {'const double*, ' * count}double*)",
            argument,
        )
    if not callable(function):
        raise InputError(f"{field} of {owner.name!r} must be a function, not {function!r}", argument)
    return "python", partial(_call_quietly, function)


@storable
@dataclass(frozen=True)
class Model:
    """`parameter` is theta (NaN to estimate it) or Tweedie's power. A link that is a number is a power.

    The next two fields say how theta is estimated, as in `NegativeBinomial`. With `estimates_power`, the
    parameter is the start before the fit and the estimate after it, so all that follows holds it fixed.
    """

    family: str | Family
    link: str | float | Link
    parameter: float = math.nan
    theta_method: str = "ml"
    theta_prior: tuple[float, float] | None = None
    estimates_power: bool = False

    @property
    def family_name(self) -> str:
        return self.family if isinstance(self.family, str) else self.family.name

    @property
    def link_name(self) -> str:
        if isinstance(self.link, Link):
            return self.link.name
        return self.link if isinstance(self.link, str) else f"power({self.link:g})"

    @cached_property
    def traits(self) -> Traits:
        return Traits.of(self._shared_handle)

    @property
    def estimates_theta(self) -> bool:
        return self.traits.family.has_theta and math.isnan(self.parameter)

    @property
    def is_compound_poisson(self) -> bool:
        """Tweedie's family with a power between 1 and 2, whose density is a series."""
        return 1 < self.traits.family.variance_power < 2

    def refuse_estimated_power(self, what: str) -> None:
        if self.estimates_power:
            raise InputError(
                f"Tweedie(power=None) is not available with {what}: estimate the power in a single "
                "unpenalized fit, and use Tweedie(fit.power)",
                "family",
            )

    @property
    def adjusts_theta(self) -> bool:
        return self.theta_method == "cox_reid"

    @property
    def least_degrees(self) -> int:
        """The residual degrees of freedom below which a fit's tests cannot be trusted."""
        if not self.estimates_theta or self.theta_prior is not None:
            return 0
        return 1 if self.adjusts_theta else FEW_DEGREES

    def at_theta(self, theta: float | None) -> "Model":
        return Model(self.family, self.link, theta) if self.estimates_theta and theta is not None else self

    @property
    def holds_python(self) -> bool:
        return self._shared_handle.relay.holds_python

    def handle(self) -> ModelHandle:
        # A handle carries its callbacks' exceptions, so no two calls may share one that has any.
        return self._new_handle() if self.holds_python else self._shared_handle

    @cached_property
    def _shared_handle(self) -> ModelHandle:
        return self._new_handle()

    def _new_handle(self) -> ModelHandle:
        family: tuple[Any, ...] = (self.family, self.parameter)
        if isinstance(self.family, Family):
            functions = _describe(self.family, "variance"), _describe(self.family, "deviance", 2)
            family = (
                *functions,
                *(self.family.support or (math.nan, math.nan)),
                self.family.fixed_dispersion,
            )
        link: tuple[Any, ...] = (self.link, 0) if isinstance(self.link, str) else ("power", self.link)
        if isinstance(self.link, Link):
            link = tuple(_describe(self.link, field) for field in ("link", "inverse", "derivative"))
        adjustment = (self.theta_prior or (0.0, 0.0)) if self.adjusts_theta else None
        handle = ModelHandle(family, link, adjustment=adjustment)
        if not handle.is_possible:
            raise InputError(
                f"the {self.link_name} link gives no mean that the {self.family_name} family allows", "link"
            )
        return handle

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}


def family_with(name: str, parameter: float | None) -> FamilyLike:
    """What a user would pass for this built-in family. The parameter is ignored if it has none."""
    return _CLASSES[name](parameter) if name in _CLASSES else name


def name_and_parameter(family: NegativeBinomial | Tweedie) -> tuple[str, Any]:
    name = next(name for name, kind in _CLASSES.items() if isinstance(family, kind))
    return name, getattr(family, FAMILIES[name].parameter_name or "")


def _unwrapped(value: object) -> object:
    """An array without axes stands for its number."""
    return value[()] if isinstance(value, np.ndarray) else value


def _check_theta(theta: object) -> float:
    theta = _unwrapped(theta)
    if theta is None:
        return math.nan
    if not (is_number(theta) and theta > LEAST_THETA):
        raise InputError(f"theta must be a positive number or None, not {theta!r}", "family")
    return float(theta)


def is_pair(prior: Any) -> bool:
    has_parts = isinstance(prior, tuple | list) or (isinstance(prior, np.ndarray) and prior.ndim > 0)
    return has_parts and len(prior) == 2


def _check_prior(prior: Any) -> tuple[float, float]:
    if not is_pair(prior):
        raise InputError(f"prior must be (mean, variance) of log(1 / theta), not {prior!r:.60}", "family")
    mean, variance = map(_unwrapped, prior)
    if any(isinstance(part, list | tuple) or np.ndim(part) for part in prior):
        raise InputError(
            "the prior's mean and variance must be numbers here: arrays are for fit_many, fit_groups and "
            "glm(by=)",
            "family",
        )
    if not (is_number(mean) and math.isfinite(mean)):
        raise InputError(f"the prior's mean must be a finite number, not {mean!r}", "family")
    if not (is_number(variance) and 0 < variance < math.inf):
        raise InputError(f"the prior's variance must be positive and finite, not {variance!r}", "family")
    return float(mean), float(variance)


def _check_theta_method(family: NegativeBinomial) -> tuple[str, tuple[float, float] | None]:
    method, prior = family.method, family.prior
    if not (isinstance(method, str) and method in THETA_METHODS):
        raise InputError(f'NegativeBinomial\'s method must be "ml" or "cox_reid", not {method!r}', "family")
    if family.theta is not None and (method != "ml" or prior is not None):
        given = f'method="{method}"' if prior is None else "prior"
        raise InputError(f"{given} is for estimating theta, so it cannot go with a given theta", "family")
    if prior is not None and method != "cox_reid":
        raise InputError('a prior for theta needs method="cox_reid"', "family")
    return method, None if prior is None else _check_prior(prior)


def _check_power(power: object) -> float:
    if power is None:
        return _FIRST_POWER
    if not (is_number(power) and (power == 0 or 1 <= power < math.inf)):
        raise InputError(
            f"Tweedie's power must be 0 or at least 1, or None to estimate it, not {power!r}", "family"
        )
    return float(power)


def _resolve_family(family: object) -> tuple[str | Family, float]:
    if isinstance(family, Family):
        support = family.support
        if support is not None and not (
            len(support) == 2 and all(map(is_number, support)) and support[0] < support[1]
        ):
            raise InputError(f"support must be two increasing numbers, not {support!r}", "family")
        return family, math.nan
    if isinstance(family, NegativeBinomial | Tweedie):
        name, value = name_and_parameter(family)
        return name, _check_theta(value) if FAMILIES[name].has_theta else _check_power(value)
    asked = family.lower() if isinstance(family, str) else family
    name = choose(
        "family",
        asked,
        [*FAMILY_NAMES, *_OTHER_FAMILY_NAMES],
        ", NegativeBinomial(), Tweedie(power) or a Family",
        FAMILY_ADVICE,
    )
    return _OTHER_FAMILY_NAMES.get(name, name), math.nan


def _resolve_link(link: object) -> str | float | Link:
    if isinstance(link, Link):
        return link
    if is_number(link) and math.isfinite(link):
        names: list[str] = [name for name, one in LINKS.items() if one.power == link]
        return names[0] if names else float(link)
    name = choose("link", link, [*LINK_NAMES, *_LINK_SYNONYMS], ", a finite power or a Link", LINK_ADVICE)
    return _LINK_SYNONYMS.get(name, name)


def resolve_model(family: FamilyLike, link: LinkLike) -> Model:
    kind, parameter = _resolve_family(family)
    if link is None:
        link = kind.default_link if isinstance(kind, Family) else FAMILIES[kind].default_link
    if isinstance(family, Tweedie):
        return Model(kind, _resolve_link(link), parameter, estimates_power=family.power is None)
    estimation = _check_theta_method(family) if isinstance(family, NegativeBinomial) else ()
    return Model(kind, _resolve_link(link), parameter, *estimation)
