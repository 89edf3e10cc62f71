"""Families that take a parameter, and families and links of the user's own functions."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

__all__ = ["Family", "Link", "NegativeBinomial", "Tweedie"]


@dataclass(frozen=True)
class NegativeBinomial:
    """Counts with variance mu + mu**2 / theta. `None` estimates theta.

    `method` is "ml" for maximum likelihood, or "cox_reid" for the adjusted profile likelihood, which allows
    for the coefficients that were fitted. With the latter, `prior=(mean, variance)` adds a normal log density
    for log(1 / theta).

    In a batch, `theta` and each part of `prior` may be an array over the batch axes.
    """

    theta: ArrayLike | None = None
    _: KW_ONLY
    method: str = "ml"
    prior: tuple[ArrayLike, ArrayLike] | None = None

    def __repr__(self) -> str:
        method = "" if self.method == "ml" else f", method={self.method!r}"
        prior = "" if self.prior is None else f", prior={self.prior!r}"
        return f"NegativeBinomial(theta={self.theta!r}{method}{prior})"


@dataclass(frozen=True)
class Tweedie:
    """Responses with variance mu**power, for a power of 0 or at least 1. Below 2 they may be exact zeros.

    `None` estimates a power between 1 and 2, with the dispersion, by maximum likelihood.
    """

    power: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Link:
    """A monotone link. `derivative` is dmu/deta as a function of eta.

    Each function takes and returns a NumPy array, or is a C function: see docs/families.md.
    """

    name: str
    link: Callable[..., Any]
    inverse: Callable[..., Any]
    derivative: Callable[..., Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """A family given by `variance(mu)` and the unit `deviance(y, mu)`, as NumPy or C functions.

    `support` is the range of the mean; by default it ends at 0, and at 1, if the variance vanishes there.
    With `fixed_dispersion` the dispersion is 1 unless a fit asks for an estimate.
    """

    name: str
    variance: Callable[..., Any]
    deviance: Callable[..., Any]
    default_link: "str | float | Link"
    support: tuple[float, float] | None = None
    fixed_dispersion: bool = False


FamilyLike: TypeAlias = str | NegativeBinomial | Tweedie | Family
LinkLike: TypeAlias = str | float | Link | None
