"""Arguments whose labels name columns, coefficients or groups are put into the order of those names."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmcore._base.types import Array, Names
from glmcore._base.warnings import first_few, warn
from glmcore._inputs.arrays import are_plain, as_numbers, column_names
from glmcore._inputs.row_labels import has_labels, is_count
from glmcore.errors import InputError


def coefficient_names(names: Names | None, columns: int, intercept: bool) -> Names:
    return ("Intercept",) * intercept + (names or tuple(f"x{column}" for column in range(columns)))


def _labels(value: Any, axis: int) -> list[Any]:
    """Those of the first axis (0) or the last (-1), unless they only count."""
    if has_labels(value):
        return [] if is_count(value.axes[axis]) else list(value.axes[axis])
    return list(column_names(value) or ()) if axis == -1 and hasattr(type(value), "columns") else []


def _order(argument: str, labels: list[Any], names: Sequence[Any] | Array) -> list[int] | None:
    """Where each name is among the labels, or None if the labels are not those names."""
    if len(labels) != len(names):
        return None
    if all(isinstance(name, str) for name in names):
        labels = list(map(str, labels))  # as a table's column names were
    if labels == list(names):
        return list(range(len(names)))
    places = {label: at for at, label in enumerate(labels)}
    if len(places) == len(names) and places.keys() == set(names):
        return [places[name] for name in names]
    if moved := [str(name) for at, name in enumerate(names) if places.get(name, at) != at]:
        warn(
            f"{argument} was read by position, since its labels are not just the names expected, but it has "
            f"{first_few(moved)} in another place: correct the labels, or give an array"
        )
    return None


def by_name(argument: str, value: Any, last: Sequence[Any] | Array, first: Sequence[Any] | Array = ()) -> Any:
    """`value`, with its last and first axes in the order of these names wherever they label it."""
    if are_plain(value):
        return value
    if isinstance(value, list | tuple) and any(map(has_labels, value[:1])):
        return [by_name(argument, member, last) for member in value]
    axes = [(axis, _labels(value, axis), names) for axis, names in ((-1, last), (0, first)) if len(names)]
    for axis, labels, names in axes:
        if (order := _order(argument, labels, names)) is not None:
            value = as_numbers(argument, value).take(order, axis)
    return value


def covariance_by_name(cov: Any, names: Names) -> Any:
    """A covariance is symmetric, so the labels of one axis serve for another that has none."""
    if cov is None or getattr(cov, "shape", None) != (len(names), len(names)):
        return cov
    labels = _labels(cov, 0), _labels(cov, -1)
    rows = _order("cov", labels[0], names)
    columns = rows if labels[0] == labels[1] else _order("cov", labels[1], names)
    rows, columns = rows or columns, columns or rows
    return cov if rows is None or columns is None else as_numbers("cov", cov)[np.ix_(rows, columns)]


def _table_by_name(new: Any, names: Names) -> Any:
    given = column_names(new) or ()
    if given == names:
        return new
    counts = Counter(given)
    if missing := [name for name in names if counts[name] != 1]:
        raise InputError(f"new must have one column named {missing[0]!r}, as the fitted X had", "new")
    if has_labels(new):
        places = {name: at for at, name in enumerate(given)}
        return new.iloc[:, [places[name] for name in names]]
    return new.select(list(names))


def _series_by_name(new: Any, names: Names) -> Any:
    """A series is one row, unless the model has one column, when it is usually that column."""
    if len(names) == 1:
        is_row = new.name != names[0] and new.index.inferred_type == "string" and names[0] in new.index
        return new.loc[list(names)].to_numpy() if is_row else new
    labels = tuple(map(str, new.index))
    if labels == names:
        return new.to_numpy()
    counts, repeats = is_count(new.index), Counter(labels)
    if not counts and all(repeats[name] == 1 for name in names):
        places = {label: at for at, label in enumerate(labels)}
        return new.iloc[[places[name] for name in names]].to_numpy()
    if len(labels) == len(names) and (not counts or set(labels) == set(names)):
        warn(
            f"new was read by position, as {first_few(names)}, although it is labelled {first_few(labels)}: "
            "give a data frame with the names of X, or .to_numpy() if the position is meant"
        )
    return new.to_numpy()


def columns_by_name(new: Any, names: Names) -> Any:
    """New rows with the columns of the fitted X: from a table, a series or a list of series."""
    if isinstance(new, list | tuple) and any(map(has_labels, new[:1])):
        return [columns_by_name(row, names) for row in new]
    if has_labels(new) and new.ndim == 1:
        return _series_by_name(new, names)
    return _table_by_name(new, names) if hasattr(new, "columns") else new
