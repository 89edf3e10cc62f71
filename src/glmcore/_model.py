"""A family and a link as the user named them, checked and ready for the core."""

import ctypes
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from glmcore._core import models
from glmcore._core.handles import ModelHandle
from glmcore.errors import InputError
from glmcore.families import Family, FamilyLike, Link, LinkLike, NegativeBinomial, Tweedie

_DEFAULT_LINKS = models.family_table()
_LINK_POWERS = models.link_table()
FAMILY_NAMES = tuple(name for name in _DEFAULT_LINKS if name not in ("tweedie", "adjusted_gamma"))
LINK_NAMES = tuple(name for name in _LINK_POWERS if name != "power")
QUASI_FAMILIES = {"quasibinomial": "binomial", "quasipoisson": "poisson"}
_FAMILY_SYNONYMS = {"gaussian": "normal", **QUASI_FAMILIES}


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def choose(argument: str, value: object, choices: Iterable[str], others: str = "") -> str:
    """`value`, if it is one of the choices."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    close = get_close_matches(value, choices, 1) if isinstance(value, str) else []
    raise InputError(
        f"{argument} must be one of {', '.join(map(repr, choices))}{others}, not {value!r}"
        + (f": did you mean {close[0]!r}?" if close else ""),
        argument,
    )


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


@dataclass(frozen=True)
class Model:
    """`parameter` is theta (NaN to estimate it) or Tweedie's power. A link that is a number is a power."""

    family: str | Family
    link: str | float | Link
    parameter: float = math.nan

    @property
    def family_name(self) -> str:
        return self.family if isinstance(self.family, str) else self.family.name

    @property
    def link_name(self) -> str:
        if isinstance(self.link, Link):
            return self.link.name
        return self.link if isinstance(self.link, str) else f"power({self.link:g})"

    @property
    def estimates_theta(self) -> bool:
        return self.family == "negative_binomial" and math.isnan(self.parameter)

    def at_theta(self, theta: float | None) -> "Model":
        return replace(self, parameter=theta) if self.estimates_theta and theta is not None else self

    def handle(self) -> ModelHandle:
        handle = self._shared_handle
        # A handle carries its callbacks' exceptions, so no two calls may share one that has any.
        return self._new_handle() if handle.relay.holds_python else handle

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
        handle = ModelHandle(family, link)
        if not handle.is_possible:
            raise InputError(
                f"the {self.link_name} link gives no mean that the {self.family_name} family allows", "link"
            )
        return handle

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.family, self.link, self.parameter)


def _resolve_family(family: object) -> tuple[str | Family, float]:
    if isinstance(family, Family):
        support = family.support
        if support is not None and not (
            len(support) == 2 and all(map(is_number, support)) and support[0] < support[1]
        ):
            raise InputError(f"support must be two increasing numbers, not {support!r}", "family")
        return family, math.nan
    if isinstance(family, NegativeBinomial):
        theta: Any = family.theta[()] if isinstance(family.theta, np.ndarray) else family.theta
        if theta is not None and not (is_number(theta) and theta > 1e-300):
            raise InputError(f"theta must be a positive number or None, not {theta!r}", "family")
        return "negative_binomial", math.nan if theta is None else float(theta)
    if isinstance(family, Tweedie):
        if not (is_number(family.power) and (family.power == 0 or 1 <= family.power < math.inf)):
            raise InputError(f"Tweedie's power must be 0 or at least 1, not {family.power!r}", "family")
        return "tweedie", float(family.power)
    name = family.lower() if isinstance(family, str) else family
    name = choose(
        "family", name, [*FAMILY_NAMES, *_FAMILY_SYNONYMS], ", NegativeBinomial(), Tweedie(power) or a Family"
    )
    return _FAMILY_SYNONYMS.get(name, name), math.nan


def _resolve_link(link: Any) -> str | float | Link:
    if isinstance(link, Link):
        return link
    if is_number(link) and math.isfinite(link):
        return next((name for name, power in _LINK_POWERS.items() if power == link), float(link))
    name = choose("link", link, [*LINK_NAMES, "reciprocal"], ", a finite power or a Link")
    return "inverse" if name == "reciprocal" else name


def resolve_model(family: FamilyLike, link: LinkLike) -> Model:
    kind, parameter = _resolve_family(family)
    if link is None:
        link = kind.default_link if isinstance(kind, Family) else _DEFAULT_LINKS[kind]
    return Model(kind, _resolve_link(link), parameter)
