"""What an expression can stand for: numbers, a block of columns or a factor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmcore._inputs.factorize import text_codes
from glmcore._io.cells import AMBIGUOUS, NUMBER
from glmcore.errors import InputError

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Level = str | int | float | bool

_NARROW_RANGE = 4096
_DECORATION = re.compile(r"^[-+]?[$€£¥]\s*|\s*[%$€£¥]$")


@dataclass(frozen=True)
class Columns:
    """Numbers of shape (rows, columns). One plain column has no `labels`."""

    values: Floats
    labels: tuple[str, ...] | None = None
    spans_intercept: bool = False

    @cached_property
    def is_finite(self) -> bool:
        """One pass over the values usually settles that none is missing and none infinite."""
        return bool(np.isfinite(self.values).all())

    def missing(self) -> Flags:
        if self.is_finite:
            return np.zeros(len(self.values), bool)
        gaps = np.isnan(self.values)
        return gaps[:, 0] if gaps.shape[1] == 1 else np.asarray(gaps.any(axis=1))

    def take(self, rows: Any) -> "Columns":
        return replace(self, values=self.values[rows])


@dataclass(frozen=True)
class Factor:
    """Positions in `levels`, or -1 where missing. Not every level need occur.

    `declared` says that the user called it a factor, and `ordered` that the order of `levels` is theirs.
    `required` lists the levels that C(levels=...) asked for. `written` has each level's text, for numbers
    that a workbook stores as text.
    """

    codes: NDArray[np.integer[Any]]
    levels: list[Level]
    declared: bool
    ordered: bool
    contrasts: Any = None
    required: list[Level] | None = None
    spans_intercept: bool = True
    written: list[Level] | None = None

    def missing(self) -> Flags:
        return self.codes < 0

    def take(self, rows: Any) -> "Factor":
        return replace(self, codes=self.codes[rows])


def is_numeric(series: pd.Series) -> bool:
    if series.dtype == object:  # text, unless `exact_numbers` made it
        present = (cell for cell in series.to_numpy() if pd.isna(cell) is not True)
        return type(next(present, None)) in (int, float)
    return not isinstance(series.dtype, pd.CategoricalDtype) and series.dtype.kind in "fiub"


def factor(series: pd.Series, *, declared: bool) -> Factor:
    if isinstance(series.dtype, pd.CategoricalDtype):
        category: Any = series.array
        return Factor(np.asarray(category.codes), as_levels(category.categories), True, True)
    if series.dtype == np.int64 and len(series) > _NARROW_RANGE:
        values = series.to_numpy()
        low, high = int(values.min()), int(values.max())
        # Codes in a narrow range need no hashing.
        if high - low < _NARROW_RANGE:
            codes = np.subtract(values, low, out=np.empty(len(values), np.int16), casting="unsafe")
            return Factor(codes, list(range(low, high + 1)), declared, False)
    if found := text_codes(series):
        return Factor(found[1], found[0].tolist(), declared, False)
    codes, distinct = pd.factorize(series)
    return Factor(codes, as_levels(distinct), declared, False)


def as_levels(values: Any) -> list[Level]:
    """Levels that JSON can hold; dates, intervals and the like go by their text."""
    dtype = getattr(values, "dtype", None)
    is_text = isinstance(dtype, pd.StringDtype) and not pd.isna(values).any()
    if is_text or (isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 8):
        return list(values.tolist())
    plain = (value.item() if isinstance(value, np.generic) else value for value in list(values))
    return [value if isinstance(value, Level) else str(value) for value in plain]


def numbers(series: pd.Series, name: str, start: int, argument: str) -> Floats:
    """The column as floats, or an error that shows the cell which prevents it."""
    if is_numeric(series):
        return series.to_numpy(np.float64, na_value=np.nan)
    if series.dtype.kind in "mM":
        raise InputError(f"{name} holds dates or times: turn it into a number, or write C({name})", argument)
    found = factor(series, declared=False)
    rows = np.flatnonzero(found.codes >= 0)
    if not rows.size:
        return np.full(len(series), np.nan)
    if not any(isinstance(level, str) for level in found.levels):
        return np.array([*found.levels, np.nan], np.float64).take(found.codes)
    codes, first = np.unique(found.codes[rows], return_index=True)
    row, problem = why_not_numbers(name, [found.levels[code] for code in codes], rows[first] + start)
    raise InputError(f"{name} must be numbers: {problem}", argument, row)


def looks_like_number(level: Level) -> bool:
    return NUMBER.fullmatch(_DECORATION.sub("", str(level).strip())) is not None


def why_not_numbers(name: str, levels: Sequence[Level], rows: Any) -> tuple[int, str]:
    """The first row that keeps a text column from being numbers, and the cause."""
    cells = sorted((int(row), str(level)) for row, level in zip(rows, levels, strict=True))
    for row, text in sorted(cells, key=lambda cell: looks_like_number(cell[1])):
        if not NUMBER.fullmatch(text.strip()):
            remedy = "remove the sign or unit" if looks_like_number(text) else "correct it or write NA"
            return row, f"{name}[{row}] is {text[:60]!r}; {remedy}"
    marked = [cell for cell in cells if re.search("[.,]", cell[1])]
    commas = [cell for cell in marked if "," in cell[1]]
    if marked and all(AMBIGUOUS.fullmatch(text) for _, text in marked):
        row, text = marked[0]
        return row, (
            f"{name}[{row}] is {text!r}, where the mark may separate decimals or thousands; "
            "save it without thousands separators, or with a fourth decimal"
        )
    if commas and len(commas) < len(marked):
        row, text = min(commas, [cell for cell in marked if "," not in cell[1]], key=len)[0]
        return row, f"{name}[{row}] is {text!r}, but other rows have the other decimal mark; use one of them"
    row, text = (commas or cells)[0]
    return row, f"{name}[{row}] is the text {text[:60]!r}; convert the column to numbers"
