"""The response of new rows, and the vectors that weigh it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmcore._formula.coding import FactorCoding
from glmcore._formula.evaluation import Scope, evaluate
from glmcore._formula.expressions import Expression, parse_expression
from glmcore._formula.parsed import ParsedModel, column_or_array, vector
from glmcore._formula.tables import Table
from glmcore._formula.values import Factor, Flags, Floats, Level
from glmcore._inputs.arrays import WEIGHTING
from glmcore.errors import InputError


class Outcomes(NamedTuple):
    """`vectors` has y, and those of `WEIGHTING` that there are, with NaN for a missing value."""

    vectors: dict[str, Floats]
    counted: Flags  # has them all, and some weight


def numbers_for(argument: str, source: Any, scope: Scope) -> Floats:
    """From an expression or its text, a number or an array. A missing value is NaN."""
    if isinstance(source, str):
        source = parse_expression(source, scope.table.names, argument, None)
    found = column_or_array(source, argument, scope)
    return np.where(found.missing, np.nan, vector(found))


def _successes(source: Any, scope: Scope, levels: tuple[Level, ...], rows: Flags) -> Floats:
    """A response of two levels as 0 and 1, in these rows."""
    if not isinstance(source, str | Expression):
        labels = scope.table.given(source, "y", "y")
        if labels.dtype.kind in "biuf" and all(isinstance(level, str) for level in levels):
            return numbers_for("y", labels.to_numpy(), scope)
        source, scope = "y", replace(scope, table=Table({"y": labels}))
    if isinstance(source, str):
        source = parse_expression(source, scope.table.names, "y", None)
    found = evaluate(source, scope, as_factor=True)
    assert isinstance(found.value, Factor)
    known, y = np.flatnonzero(rows & ~found.missing), np.full(len(rows), np.nan)
    y[known] = FactorCoding(levels, 0).positions(found.value.take(known), source.label, known)
    return y


def read_outcomes(
    model: ParsedModel, scope: Scope, levels: tuple[Level, ...] | None, given: Mapping[str, Any]
) -> Outcomes:
    """What is `given`, and not None, replaces the model's own. `levels` are those of a text response."""
    response, sources = model.formula.response, {name: given[name] for name in WEIGHTING}
    for name in WEIGHTING:
        if sources[name] is None and name in model.arrays:
            raise InputError(f"the model was fitted with an array of {name}: give {name}, or 1", name)
        sources[name] = model.extras.get(name) if sources[name] is None else sources[name]
    if len(response) == 2 and (given["y"] is None) != (given["trials"] is None):
        raise InputError("the response is cbind(successes, failures): give y and trials, or neither", "y")
    vectors = {name: numbers_for(name, one, scope) for name, one in sources.items() if one is not None}
    counted = np.ones(scope.table.n_rows, bool)
    for values in vectors.values():
        counted &= (values != 0) & ~np.isnan(values)
    source = response[0] if given["y"] is None else given["y"]
    y = numbers_for("y", source, scope) if levels is None else _successes(source, scope, levels, counted)
    if len(response) == 2 and given["y"] is None:
        failures = numbers_for("y", response[1], scope)
        vectors["trials"] = y + failures
        counted &= ((y != 0) | (failures != 0)) & ~np.isnan(vectors["trials"])
        if (negative := counted & ((y < 0) | (failures < 0))).any():
            row = int(negative.argmax())
            name, value = (response[0].label, y[row]) if y[row] < 0 else (response[1].label, failures[row])
            raise InputError(f"{name} must not be negative: {name}[{row}] is {value:g}", "data", row)
    return Outcomes({"y": y, **vectors}, counted & ~np.isnan(y))
