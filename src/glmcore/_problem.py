"""Checked data and options."""

from typing import Any, NamedTuple

import numpy as np

from glmcore._block import as_numbers
from glmcore._options import Options
from glmcore._sources import Source
from glmcore._types import Floats
from glmcore.errors import InputError


def coefficient_names(names: tuple[str, ...] | None, columns: int, intercept: bool) -> tuple[str, ...]:
    return ("Intercept",) * intercept + (names or tuple(f"x{column}" for column in range(columns)))


class Problem(NamedTuple):
    source: Source
    options: Options
    column_names: tuple[str, ...] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return coefficient_names(self.column_names, self.source.columns, self.options.intercept)


def check_start(start: Any, width: int, batched: bool = False) -> Floats:
    """NaN, as in an earlier fit's aliased coefficient, counts as 0."""
    values = np.array(as_numbers("start", start), np.float64, order="C", ndmin=1)
    if values.shape[-1] != width or (values.ndim > 1 and not batched):
        raise InputError(
            f"start must have one value for each of the {width} coefficients, not shape {values.shape}",
            "start",
        )
    if np.isinf(values).any():
        raise InputError("start must not be infinite", "start")
    return values
