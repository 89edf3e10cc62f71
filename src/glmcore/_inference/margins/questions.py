"""What is asked of each variable, and what a fit of arrays or of a formula must supply to answer it."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np

from glmcore._base.types import Floats, Names, Positions
from glmcore._inputs.design import Design


class Kind(Enum):
    SLOPE = auto()
    SLOPE_BETWEEN_STEPS = auto()
    VALUES = auto()  # every row takes each of some values in turn
    ONE_MORE = auto()  # each row's own value, and then that plus 1
    UNANSWERED = auto()


class Piece(NamedTuple):
    """Some columns of X for some rows, and what these rows add to the offset."""

    design: Design
    columns: Positions
    offset: Floats | float = 0.0


class Question(NamedTuple):
    """`labels` name the values that are compared, and `values` are those, in the model's own form.

    `columns` are all those of X that the variable changes. `shared` has a row for each value, in the columns
    that depend on nothing else. `doubt` is for a warning.
    """

    variable: str
    kind: Kind
    columns: Positions
    labels: Names = ()
    values: Any = None
    shared: Piece | None = None
    doubt: str = ""

    @property
    def is_slope(self) -> bool:
        return self.kind in (Kind.SLOPE, Kind.SLOPE_BETWEEN_STEPS)

    @property
    def n_contrasts(self) -> int:
        return max(len(self.labels) - 1, 1)


class Tile(Protocol):
    """Some of the fitted rows, with the variables of `at` held."""

    @property
    def design(self) -> Design: ...

    def offset(self, without: str | None = None) -> Floats | float:
        """The sum of the offsets that do not use this variable."""

    def slopes(self, question: Question) -> list[Piece]:
        """They add up to the derivative of X and of the offset."""

    def changed(self, question: Question, which: int) -> Piece | None:
        """At one of the values, all that the variable changes and `shared` lacks. InputError says that the
        model is not defined there."""


class Variables(Protocol):
    @property
    def names(self) -> Names:
        """Those that are reported by default."""

    def name_of(self, given: Any, argument: str) -> str:
        """Of the variable that the user means."""

    def check_values(self, name: str, values: Sequence[Any], argument: str) -> None:
        """That the variable can take these values, which the user chose."""

    def labels(self, name: str) -> Any:
        """The labels of the fit's rows in a column that `by` names, in a form that `by` takes."""

    def question(self, name: str, values: Sequence[Any] | None, is_ratio: bool) -> Question: ...

    def tile(self, rows: Positions, at: Mapping[str, Any]) -> Tile: ...


def spelt(value: Any) -> str:
    """A value in the name of a contrast."""
    if isinstance(value, datetime | timedelta):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, float):
        return str(value)
    with np.errstate(over="ignore"):
        was_narrow = not value.is_integer() and float(np.float32(value)) == value
    return str(np.float32(value) if was_narrow else value).removesuffix(".0")
