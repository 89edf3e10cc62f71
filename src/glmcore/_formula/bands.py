"""Bands and caps: cut, minimum, maximum and clip. Everything here raises ValueError with the bare cause."""

import math
from collections.abc import Callable, Iterable
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from glmcore._formula.limits import MAX_BANDS
from glmcore._formula.transforms import Learning, Request, State, Transform, Values
from glmcore._formula.values import Columns, Floats, Level, as_levels

# With a count of bands, R moves the two ends out by this share of the range, so that they hold every value.
_MARGIN = 0.001
# A break that was learned is shown to this many digits after the first of a band's width.
_SHOWN_DIGITS = 3


class Cut(Transform):
    """The state has the breaks if a count was given, and is otherwise empty. `bins` is pandas' name for them.

    The options are named, because R and pandas take them in different orders.
    """

    def __init__(
        self,
        breaks: Any = None,
        *unnamed: Any,
        bins: Any = None,
        right: bool = True,
        labels: Any = None,
        include_lowest: bool = False,
    ) -> None:
        if unnamed:
            raise ValueError("name the options after the breaks: right=, labels= or include_lowest=")
        if (breaks is None) == (bins is None):
            raise ValueError("give its breaks once, as a list such as [0, 18, 65, inf] or a count of bands")
        if not all(isinstance(one, bool | np.bool_) for one in (right, include_lowest)):
            raise ValueError("right and include_lowest must be True or False")
        self.right, self.include_lowest = bool(right), bool(include_lowest)
        breaks = bins if breaks is None else breaks
        self.given = None if isinstance(breaks, Integral) else _checked_breaks(breaks)
        self.count = int(breaks) if self.given is None else len(self.given) - 1
        if not (2 if self.given is None else 1) <= self.count <= MAX_BANDS:
            raise ValueError(f"it needs a count of bands from 2 to {MAX_BANDS:,}, or a list of their ends")
        self.gives_codes = labels is False
        self.labels = None if labels is None or labels is False else _checked_labels(labels, self.count)

    def learn(self) -> Learning:
        if self.given is not None:
            return {}
        low, high = yield Request(_range, _merge_ranges)
        if not low < high:
            raise ValueError("a count of bands needs a range of values")
        margin = _MARGIN * (high - low)
        inner = np.linspace(low, high, self.count + 1)[1:-1].tolist()
        ends = np.nextafter([low - margin, high + margin], [-math.inf, math.inf]).tolist()
        return {"breaks": [ends[0], *inner, ends[1]]}

    def check(self, state: State) -> None:
        wanted = {"breaks": self.count + 1} if self.given is None else {}
        if {name: len(values) for name, values in state.items()} != wanted:
            raise ValueError("its breaks do not match its options")
        _checked_breaks(self._breaks(state))

    def apply(self, x: Floats, state: State) -> Columns:
        """Each value's band from 0, or NaN if it has none. An infinite end holds its infinity."""
        breaks = self._breaks(state)
        bands = np.searchsorted(breaks, x, "left" if self.right else "right").astype(np.float64) - 1
        open_end = breaks[0 if self.right else -1]
        if self.include_lowest or math.isinf(open_end):
            bands[x == open_end] = 0 if self.right else self.count - 1
        bands[(bands < 0) | (bands >= self.count) | np.isnan(x)] = np.nan
        return Columns(bands[:, None])

    def column(self, bands: Floats, state: State) -> pd.Series:
        """An ordered category. Bands with the same label are one level."""
        gaps = np.isnan(bands)
        if self.gives_codes:
            return pd.Series(bands if gaps.any() else bands.astype(np.int64))
        labels = self.labels or self._intervals(state)
        places = {label: at for at, label in enumerate(dict.fromkeys(labels))}
        codes = np.array([*map(places.get, labels), -1]).take(np.where(gaps, -1, bands).astype(np.intp))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=pd.CategoricalDtype(list(places), True)))

    def why_outside(self, value: float, state: State) -> str:
        breaks, ends = self._breaks(state), self._ends(state)
        if value in (breaks[0], breaks[-1]):
            remedy = "set include_lowest=True"
        elif self.given is None:
            remedy = "list the breaks, with -inf and inf at the ends"
        else:
            remedy = "begin the breaks with -inf" if value < breaks[0] else "end the breaks with inf"
        whole = self._interval(ends[0], ends[-1], self.include_lowest)
        return f"is {_text(value)}, outside the bands, which cover {whole}; {remedy}"

    def _breaks(self, state: State) -> list[float]:
        return self.given or state["breaks"]

    def _ends(self, state: State) -> list[str]:
        """Saved models hold these texts in their levels, so they may never change."""
        breaks = self._breaks(state)
        if self.given is None:
            width = min(high - low for low, high in pairwise(breaks))
            breaks = [round(one, _SHOWN_DIGITS - math.floor(math.log10(width))) for one in breaks]
        return list(map(_text, breaks))

    def _intervals(self, state: State) -> list[Level]:
        closed = (0 if self.right else self.count - 1) if self.include_lowest else None
        return [self._interval(*ends, at == closed) for at, ends in enumerate(pairwise(self._ends(state)))]

    def _interval(self, low: str, high: str, is_closed: bool) -> str:
        if is_closed:
            return f"[{low}, {high}]"
        return f"({low}, {high}]" if self.right else f"[{low}, {high})"


def _text(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def _listed(values: Any) -> list[Any] | None:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | dict | set) else None


def _checked_breaks(given: Any) -> list[float]:
    breaks = _listed(given)
    if breaks is None or not all(isinstance(one, Real) and not math.isnan(one) for one in breaks):
        raise ValueError("its breaks must be a list of numbers, or a whole number of bands")
    for low, high in pairwise(map(float, breaks)):
        if not low < high:
            raise ValueError(f"its breaks must rise, but {_text(high)} follows {_text(low)}")
    return list(map(float, breaks))


def _checked_labels(given: Any, count: int) -> list[Level]:
    labels = _listed(given)
    if labels is None or len(labels) != count:
        raise ValueError(f"labels must be a list with one for each of its {count:,} bands, or False")
    if not all(isinstance(one, str) or (isinstance(one, Real) and math.isfinite(one)) for one in labels):
        raise ValueError("each of its labels must be text or a finite number")
    return as_levels(labels)


def _range(values: Values) -> tuple[float, float]:
    return float(values.x.min(initial=math.inf)), float(values.x.max(initial=-math.inf))


def _merge_ranges(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    return min(one[0], other[0]), max(one[1], other[1])


def _of_two(function: np.ufunc) -> Callable[..., Any]:
    def capped(*sides: Any, **options: Any) -> Any:
        if len(sides) != 2 or options or any(side is None for side in sides):
            raise ValueError(f"{function.__name__}() takes two columns or numbers, and works row by row")
        return function(*sides)

    return capped


def _clip(x: Any, lower: Any = None, upper: Any = None) -> Any:
    if x is None or (lower is None and upper is None):
        raise ValueError("clip() takes a column, and a lower or an upper bound")
    if lower is not None and upper is not None and np.any(lower > upper):
        raise ValueError("its lower bound is above its upper bound")
    x = x if lower is None else np.maximum(x, lower)
    return x if upper is None else np.minimum(x, upper)


CAPS: dict[str, Callable[..., Any]] = {
    "minimum": _of_two(np.minimum),
    "maximum": _of_two(np.maximum),
    "clip": _clip,
}
NUMPY_BOUNDS = {"a_min": "lower", "min": "lower", "a_max": "upper", "max": "upper"}
