"""What a column's type adds to its values: the order of a category, or the precision of a narrow float.

New rows often come in another type, so a model keeps both for the columns whose comparisons depend on them.
"""

import ast
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcore._formula.coding import FactorCoding
from glmcore._formula.expressions import Expression, comparisons_in, is_ordering
from glmcore._formula.tables import Table
from glmcore._formula.values import Flags, Floats, Level, as_levels, factor, is_numeric

Order = tuple[Level, ...]
# A precision, such as "float32", or an order. The order is empty where chunks disagree on it.
ColumnTypes = Mapping[str, str | Order]


def types_in(expressions: Sequence[Expression], table: Table) -> ColumnTypes:
    """Those of the columns that are compared, or that the caller's code may compare."""
    lent = [name for one in expressions if not one.plain for name in one.columns.values()]
    types: dict[str, str | Order] = {}
    for name, is_ranked in (compared_columns(expressions) | dict.fromkeys(lent, True)).items():
        if is_ranked and (order := order_of(table.column(name))):
            types[name] = order
        elif precision := table.precision(name):
            types[name] = precision
    return types


def compared_columns(expressions: Iterable[Expression]) -> dict[str, bool]:
    """Each with whether it is compared for more than equality."""
    found: dict[str, bool] = {}
    for expression in expressions:
        for node in ast.walk(expression.tree) if expression.provided else ():
            if isinstance(node, ast.Call) and expression.function(node) == "cut":
                found = dict.fromkeys(expression.part(node).columns.values(), False) | found
        for pair in comparisons_in(expression.tree):
            for name in expression.part(pair).columns.values():
                found[name] = found.get(name, False) or is_ordering(pair)
    return found


def merge_types(one: ColumnTypes, later: ColumnTypes) -> ColumnTypes:
    """A chunk may lack some of the categories, so the order that holds the other is kept."""
    merged = {**later, **one}
    for name in one.keys() & later.keys():
        if isinstance(one[name], tuple) and isinstance(later[name], tuple):
            short, long = sorted((one[name], later[name]), key=len)
            rest = iter(long)
            merged[name] = long if short and all(level in rest for level in short) else ()
    return merged


def order_of(values: Any) -> Order:
    """Empty unless it is an ordered category. Dates have an order of their own."""
    dtype = getattr(values, "dtype", None)
    if not isinstance(dtype, pd.CategoricalDtype) or not dtype.ordered:
        return ()
    return () if dtype.categories.dtype.kind in "mM" else tuple(as_levels(dtype.categories))


def in_order(series: pd.Series, order: Order) -> pd.Series:
    """As the ordered category that was fitted. With a new level it has no order, so none can be misused."""
    if order_of(series) == order:
        return series
    found = factor(series, declared=False)
    places = np.append(FactorCoding(order, 0).places(found.levels, str(series.name)), -1).take(found.codes)
    if ((places < 0) & ~found.missing()).any():
        return series if is_numeric(series) else series.astype("category").cat.as_unordered()
    dtype = pd.CategoricalDtype(list(order), ordered=True)
    return pd.Series(pd.Categorical.from_codes(places, dtype=dtype), name=series.name)


def numbers_in(node: ast.expr, context: Mapping[str, Any]) -> Floats:
    """The numbers that this code names, in its text or among the caller's values."""
    found: list[Any] = []
    for part in ast.walk(node):
        value = context.get(part.id) if isinstance(part, ast.Name) else getattr(part, "value", None)
        if isinstance(value, np.ndarray):
            value = value.tolist() if value.ndim == 1 else None
        value = [*value, *value.values()] if isinstance(value, dict) else value
        found += value if isinstance(value, list | tuple | set) else [value]
    numbers = np.array([one for one in found if isinstance(one, float | np.floating)], np.float64)
    return np.concatenate([numbers, -numbers])


def snapped(series: pd.Series, precision: str, numbers: Floats) -> pd.Series:
    """float32 has no 0.2, so the value that stands for one of these numbers is replaced by the number."""
    stored = _rounded(numbers, precision)
    inexact = stored != numbers
    if series.dtype != np.float64 or not inexact.any():
        return series
    stored, first = np.unique(stored[inexact], return_index=True)
    values = series.to_numpy(copy=True)
    rows = np.isin(values, stored)
    values[rows] = numbers[inexact][first][np.searchsorted(stored, values[rows])]
    return pd.Series(values, name=series.name, copy=False)


def ties(left: Any, right: Any, columns: Iterable[pd.Series], precision: str) -> Flags:
    """The rows whose columns hold values of this precision, and whose two sides it cannot tell apart."""
    tied: Flags = _rounded(left, precision) == _rounded(right, precision)
    for column in columns:
        tied = tied & holds(column, precision)
    return tied


def holds(column: pd.Series, precision: str) -> Flags:
    """The rows that would lose nothing in this precision."""
    values = column.to_numpy(np.float64, na_value=np.nan)
    return np.asarray((values.astype(precision) == values) | np.isnan(values))


def _rounded(values: Any, precision: str) -> Floats:
    """A number outside the precision's range stays as it is, and does not become 0 or infinite."""
    wide = np.asarray(values, np.float64)
    narrow = wide.astype(precision)
    return np.where((narrow == 0) | np.isinf(narrow), wide, narrow)
