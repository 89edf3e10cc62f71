"""Transforms that depend on all the rows: center, scale, poly, bs and cr.

Each learns a small state from mergeable summaries, so that chunks give what the whole table would.
`learn` is a generator: it yields a `Request` for a pass over the finite values, and is sent the answer.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import basis_spline, natural_cubic_spline

from glmcore._formula.limits import MAX_DEGREE, MAX_DISTINCT, MAX_KNOTS
from glmcore._formula.values import Columns, Flags, Floats

State = dict[str, list[float]]


class Values(NamedTuple):
    """A transform's finite arguments in one table, with their frequencies if any. None of those is 0."""

    x: Floats
    copies: Floats | None = None

    def times(self, terms: Floats) -> Floats:
        """Each row of the terms, for all its copies."""
        return terms if self.copies is None else (terms.T * self.copies).T


@dataclass(frozen=True)
class Request:
    summarize: Callable[[Any], Any]
    merge: Callable[[Any, Any], Any]


Learning = Generator[Request, Any, State]


class Transform:
    """The constructor takes the call's options. Every method raises ValueError with the bare cause."""

    def learn(self) -> Learning:
        raise NotImplementedError

    def check(self, state: State) -> None:
        """Refuse a state that `learn` cannot have given."""
        raise NotImplementedError

    def apply(self, x: Floats, state: State) -> Columns:
        raise NotImplementedError

    def refuses(self, x: Floats, state: State) -> Flags:
        """The values for which `apply` would raise."""
        return np.zeros(len(x), bool)


@dataclass
class Scale(Transform):
    center: bool | float = True
    scale: bool | float = True
    ddof: float = 1

    def learn(self) -> Learning:
        count, mean, squares, low, high = yield Request(_moments, _merge_moments)
        _require(count > 0, "it has no values")
        center = mean if self.center is True else _number(self.center, "center")
        if self.scale is not True:
            return {
                "center": [center],
                "scale": [1.0 if self.scale is False else _number(self.scale, "scale")],
            }
        _require(count > _number(self.ddof, "ddof"), "it has too few values")
        _require(low < high or self.center is not True, "it is constant")
        spread = math.sqrt((squares + count * (mean - center) ** 2) / (count - self.ddof))
        return {"center": [center], "scale": [spread]}

    def check(self, state: State) -> None:
        _require(_lengths(state) == {"center": 1, "scale": 1}, "it needs one centre and one scale")
        _require(state["scale"][0] != 0, "its scale is 0")

    def apply(self, x: Floats, state: State) -> Columns:
        return Columns(((x - state["center"][0]) / state["scale"][0])[:, None])


class Center(Scale):
    def __init__(self) -> None:
        super().__init__(scale=False)


@dataclass
class Poly(Transform):
    """Orthonormal polynomials by their three-term recurrence, one pass for each degree."""

    degree: int = 1
    raw: bool = False

    def __post_init__(self) -> None:
        _whole(self.degree, "degree", 1, MAX_DEGREE)

    def learn(self) -> Learning:
        if self.raw:
            return {}
        most = self.degree + 1
        distinct = yield Request(partial(_some_distinct, most), lambda *parts: np.union1d(*parts)[:most])
        _require(len(distinct) == most, f"its degree must be below its {len(distinct)} distinct values")
        alpha: list[float] = []
        norms: list[float] = []
        for _ in range(most):
            norm, moment = yield Request(partial(_recurrence_sums, (*alpha,), (*norms,)), np.add)
            alpha.append(float(moment / norm))
            norms.append(float(norm))
        return {"alpha": alpha[:-1], "norms2": norms}

    def check(self, state: State) -> None:
        wanted = {} if self.raw else {"alpha": self.degree, "norms2": self.degree + 1}
        _require(_lengths(state) == wanted, "its recurrence does not match its degree")
        _require(all(norm > 0 for norm in state.get("norms2", ())), "its norms must be positive")

    def apply(self, x: Floats, state: State) -> Columns:
        if self.raw:
            return Columns(x[:, None] ** np.arange(1, self.degree + 1), _labels(0, self.degree))
        values = np.array(_recurrence(x, state["alpha"], state["norms2"])[1:]).T
        return Columns(values / np.sqrt(state["norms2"][1:]), _labels(1, self.degree))


class _Spline(Transform):
    """The state's knots include the two bounds."""

    weighted: ClassVar[bool]
    df: int | None
    knots: Sequence[float] | None
    lower_bound: float | None
    upper_bound: float | None
    extrapolation: str

    def _check_options(self) -> None:
        ways = ("raise", "clip", "na", "zero", "extend")
        _require(self.extrapolation in ways, f"extrapolation must be one of {', '.join(ways)}")
        _require(self.df is None or self.knots is None, "give df or knots, not both")
        _require(self.knots is None or len(self.knots) <= MAX_KNOTS, f"the limit is {MAX_KNOTS} knots")

    def _learn_knots(self, count: int) -> Generator[Request, Any, list[float]]:
        size, _, _, low, high = yield Request(_moments, _merge_moments)
        _require(size > 0, "it has no values")
        low = low if self.lower_bound is None else _number(self.lower_bound, "lower_bound")
        high = high if self.upper_bound is None else _number(self.upper_bound, "upper_bound")
        _require(low < high, "it needs a range of values")
        if self.knots is not None:
            return [low, *sorted(_number(knot, "each knot") for knot in self.knots), high]
        if not count:
            return [low, high]
        values, counts = yield Request(partial(_tally, low, high), _merge_tallies)
        _require(len(values) > 0, "it has no values between its bounds")
        ends = np.cumsum(counts if self.weighted else np.ones_like(counts))
        ranks = np.linspace(0, 1, count + 2)[1:-1] * (ends[-1] - 1)
        below, above = (values[np.searchsorted(ends, side(ranks), "right")] for side in (np.floor, np.ceil))
        return [low, *(below + (above - below) * (ranks % 1)).tolist(), high]

    def refuses(self, x: Floats, state: State) -> Flags:
        return ((x < state["knots"][0]) | (x > state["knots"][-1])) & (self.extrapolation == "raise")

    def _check_knots(self, knots: list[float], count: int) -> None:
        count = count if self.knots is None else len(self.knots)
        _require(len(knots) == count + 2, "its knots do not match its options")
        _require(knots == sorted(knots) and knots[0] < knots[-1], "its knots must lie between its bounds")

    def _basis(self, function: Any, x: Floats, knots: list[float], state: Any, **options: Any) -> Floats:
        low, high = knots[0], knots[-1]
        outside = (x < low) | (x > high)
        if self.extrapolation == "raise" and outside.any():
            raise ValueError(
                f"{x[outside][0]:g} is outside the spline's range, {low:g} to {high:g}; set lower_bound and "
                'upper_bound, or extrapolation="extend"'
            )
        state = {**state, "lower_bound": low, "upper_bound": high}
        inside = x if self.extrapolation == "extend" else np.clip(x, low, high)
        values = np.array(list(function(inside, extrapolation="extend", _state=state, **options).values())).T
        if self.extrapolation in ("na", "zero"):
            values[outside] = np.nan if self.extrapolation == "na" else 0
        return values


@dataclass
class BasisSpline(_Spline):
    df: int | None = None
    knots: Sequence[float] | None = None
    degree: int = 3
    include_intercept: bool = False
    lower_bound: float | None = None
    upper_bound: float | None = None
    extrapolation: str = "raise"
    weighted = True

    def __post_init__(self) -> None:
        self._check_options()
        least = _whole(self.degree, "degree", 0, MAX_DEGREE) + bool(self.include_intercept)
        self.count = 0 if self.df is None else _whole(self.df, "df", max(least, 1), MAX_KNOTS) - least
        _require(least + self.count > 0 or self.knots is not None, "degree 0 needs df or knots")

    def learn(self) -> Learning:
        return {"knots": (yield from self._learn_knots(self.count))}

    def check(self, state: State) -> None:
        _require(set(state) == {"knots"}, "it needs knots")
        self._check_knots(state["knots"], self.count)

    def apply(self, x: Floats, state: State) -> Columns:
        knots, first = state["knots"], 0 if self.include_intercept else 1
        # Ties can put knots on a bound. Their functions are zero, and would spoil the basis there.
        inner = [knot for knot in knots if knots[0] < knot < knots[-1]]
        padded = {"knots": np.pad([knots[0], *inner, knots[-1]], self.degree, mode="edge").tolist()}
        values = self._basis(basis_spline, x, knots, padded, degree=self.degree, include_intercept=True)
        values = np.pad(values, [(0, 0), (knots.count(knots[0]) - 1, knots.count(knots[-1]) - 1)])
        return Columns(values[:, first:], _labels(first, values.shape[1] - first), not first)


@dataclass
class NaturalSpline(_Spline):
    df: int | None = None
    knots: Sequence[float] | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    constraints: str | None = None
    extrapolation: str = "extend"
    weighted = False

    def __post_init__(self) -> None:
        self._check_options()
        _require(self.df is not None or self.knots is not None, "give df or knots")
        _require(self.constraints in (None, "center"), 'constraints must be "center" or None')
        least = 1 if self.constraints else 2
        self.count = 0 if self.df is None else _whole(self.df, "df", least, MAX_KNOTS) - least

    def learn(self) -> Learning:
        knots = yield from self._learn_knots(self.count)
        self._check_distinct(knots)
        if not self.constraints:
            return {"knots": knots}
        sums = yield Request(partial(self._column_sums, knots), np.add)
        # Each row of the basis adds up to one, so the total counts the rows.
        return {"knots": knots, "means": (sums / sums.sum()).tolist()}

    def check(self, state: State) -> None:
        size = len(state.get("knots", ()))
        wanted = {"knots": size, "means": size} if self.constraints else {"knots": size}
        _require(_lengths(state) == wanted, "its knots and means do not match")
        self._check_distinct(state["knots"])

    def apply(self, x: Floats, state: State) -> Columns:
        constraints = np.array([state["means"]]) if "means" in state else None
        own = {"knots": state["knots"], "constraints": constraints, "cyclic": False}
        values = self._basis(natural_cubic_spline, x, state["knots"], own)
        return Columns(values, _labels(1, values.shape[1]))

    def _check_distinct(self, knots: list[float]) -> None:
        self._check_knots(knots, self.count)
        _require(len(set(knots)) == len(knots), "its knots must differ from each other and from its bounds")

    def _column_sums(self, knots: list[float], values: Values) -> Any:
        return np.nansum(values.times(self.apply(values.x, {"knots": knots}).values), axis=0)


TRANSFORMS: dict[str, Callable[..., Transform]] = {
    "center": Center,
    "scale": Scale,
    "poly": Poly,
    "bs": BasisSpline,
    "cr": NaturalSpline,
}


def check_state(transform: Transform, state: State) -> None:
    _require(all(np.isfinite(values).all() for values in state.values()), "its values are too large")
    transform.check(state)


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _number(value: Any, name: str) -> float:
    _require(isinstance(value, Real) and math.isfinite(value), f"{name} must be a number")
    return float(value)


def _whole(value: Any, name: str, least: int, most: int) -> int:
    valid = isinstance(value, Integral) and least <= int(value) <= most
    _require(valid, f"{name} must be a whole number from {least} to {most}")
    return int(value)


def _lengths(state: State) -> dict[str, int]:
    return {name: len(values) for name, values in state.items()}


def _labels(first: int, count: int) -> tuple[str, ...]:
    return tuple(map(str, range(first, first + count)))


def _moments(values: Values) -> tuple[float, ...]:
    """Count, mean, sum of squares about the mean, least and greatest."""
    x, copies = values
    if not x.size:
        return 0, 0.0, 0.0, math.inf, -math.inf
    count, mean = x.size if copies is None else float(copies.sum()), np.average(x, weights=copies)
    variance = np.average((x - mean) ** 2, weights=copies)
    return count, float(mean), float(variance * count), float(x.min()), float(x.max())


def _merge_moments(one: tuple[float, ...], other: tuple[float, ...]) -> tuple[float, ...]:
    if not one[0] or not other[0]:
        return one if one[0] else other
    count, step = one[0] + other[0], other[1] - one[1]
    share = other[0] / count
    squares = one[2] + other[2] + step * step * one[0] * share
    return count, one[1] + step * share, squares, min(one[3], other[3]), max(one[4], other[4])


def _some_distinct(most: int, values: Values) -> Any:
    return pd.unique(values.x)[:most]


def _recurrence(x: Floats, alpha: Sequence[float], norms: Sequence[float]) -> list[Floats]:
    terms = [np.ones_like(x)]
    for at, shift in enumerate(alpha):
        terms.append((x - shift) * terms[at] - (norms[at] / norms[at - 1] * terms[at - 1] if at else 0))
    return terms


def _recurrence_sums(alpha: Sequence[float], norms: Sequence[float], values: Values) -> Floats:
    squares = values.times(_recurrence(values.x, alpha, norms)[-1] ** 2)
    return np.array([squares.sum(), (values.x * squares).sum()])


def _tally(low: float, high: float, values: Values) -> Any:
    x, copies = values
    inside = (x >= low) & (x <= high)
    if copies is None:
        return np.unique(x[inside], return_counts=True)
    distinct, positions = np.unique(x[inside], return_inverse=True)
    return distinct, np.bincount(positions, copies[inside])


def _merge_tallies(one: Any, other: Any) -> Any:
    values, positions = np.unique(np.concatenate([one[0], other[0]]), return_inverse=True)
    _require(
        len(values) <= MAX_DISTINCT,
        f"placing knots by df needs all the values at once, and there are more than {MAX_DISTINCT:,} "
        "distinct ones; give knots=[...] instead",
    )
    return values, np.bincount(positions, np.concatenate([one[1], other[1]]), len(values))
