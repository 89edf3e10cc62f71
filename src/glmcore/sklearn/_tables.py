"""X as a table and a formula, which is how factors stay codes. No column's name is ever parsed."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from glmcore._base.types import Names
from glmcore._base.warnings import first_few, warn
from glmcore._formula.expressions import QUOTED
from glmcore._formula.tables import Table, normal_name
from glmcore._formula.values import is_numeric
from glmcore.errors import AliasingWarning, InputError

_RESPONSE = re.compile(r"\s*(?:([^\W\d][\w.]*)|`([^`]*)`)?\s*")


def as_table(X: Any, names: Sequence[str]) -> dict[str, Any]:
    """The columns of a data frame or an array under these names. None is copied."""
    if hasattr(X, "get_columns"):
        columns = X.get_columns()
    else:
        columns = [column for _, column in X.items()] if hasattr(X, "iloc") else X.T
    table = dict(zip(map(normal_name, names), columns, strict=True))
    if len(table) < len(names):
        raise InputError("X has two columns of the same name", "X")
    return table


def intercept_alias(names: Names) -> str:
    """The name in a formula of a column of X that is called Intercept, as the constant is."""
    alias = "Intercept_"
    while alias in names:
        alias += "_"
    return alias


def with_response(formula: object, table: dict[str, Any], y: Any, numbers: Any) -> tuple[str, dict[str, Any]]:
    """The whole formula and its table. `numbers` is y as it is to be fitted."""
    name, terms = _sides("." if formula is None else formula)
    if name and name in table and not np.array_equal(np.asarray(table[name]), y):
        raise InputError(
            f"the formula's response {name!r} is a column of X that is not y: leave out the left side",
            "formula",
        )
    if not name:
        name = "y"
        # A term that mentions a column which X lacks must not be given the response in its place.
        while name in table or re.search(rf"\b{name}\b", terms):
            name += "_"
    return f"{name if name.isidentifier() else f'`{name}`'} ~ {terms}", {**table, name: numbers}


def _sides(formula: object) -> tuple[str, str]:
    """The response's name, which may be empty, and the terms."""
    if not isinstance(formula, str):
        raise InputError(f"formula must be text or None, not {type(formula).__name__}", "formula")
    depth, tildes = 0, []
    for piece in re.finditer(rf"{QUOTED}|[~|(){{}}\[\]]", formula):
        depth += (piece[0] in "({[") - (piece[0] in ")}]")
        if piece[0] == "|" and not depth:
            raise InputError(
                "an estimator cannot absorb effects, which leave out rows and predict no new level: "
                "write them as terms, with a penalty if they have many levels",
                "formula",
            )
        if piece[0] == "~" and not depth:
            tildes.append(piece.start())
    left, terms = (formula[: tildes[0]], formula[tildes[0] + 1 :]) if tildes else ("", formula)
    if not (name := _RESPONSE.fullmatch(left)):
        raise InputError(
            f"the response is y, so the formula's left side can only be a name for it, not {left.strip()!r}: "
            "transform y beforehand",
            "formula",
        )
    return normal_name(name[1] or name[2] or ""), terms.strip()


def check_complete(columns: Mapping[str, Any]) -> None:
    table = Table(columns)
    for name in columns:
        column = table.column(name)
        bad = ~np.isfinite(column.to_numpy()) if column.dtype == np.float64 else table.gaps(name)
        if bad.any():
            row = int(bad.argmax())
            value = "missing (NaN)" if table.gaps(name)[row] else "infinite"
            raise InputError(f"X[{name!r}] is {value} in row {row}: impute it, or drop the row", "X", row)


def without_single_levels(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A formula refuses a factor with nothing but its reference, which a fold can leave of any factor."""
    table = Table(columns)
    factors = (table.column(name) for name in columns if not is_numeric(table.column(name)))
    single = [str(column.name) for column in factors if column.eq(column.iloc[0]).all()]
    if single:
        warn(f"these factors have one level only, and are left out: {first_few(single)}", AliasingWarning)
    return {name: column for name, column in columns.items() if name not in single}


def refuse_incomplete(columns: Mapping[str, Any], used: Names, count: int) -> NoReturn:
    """For rows that a formula could not work out. Only the formula knows which gaps matter."""
    table = Table(columns)
    gaps = [repr(name) for name in used if name in columns and table.gaps(name).any()]
    cause = f"X has missing values (NaN) in {first_few(gaps)}" if gaps else "a term is undefined there"
    raise InputError(f"the formula has no value in {count:,} of the rows: {cause}", "X")
