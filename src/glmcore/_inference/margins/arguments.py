"""The variables that are asked for and held, the groups of rows, and each row's share in an average."""

import itertools
from collections.abc import Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Array, Floats, Positions
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.clusters import row_labels
from glmcore._inference.fitted import frequencies_of, prior_weights
from glmcore._inference.margins.questions import Variables
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block, as_vector, computed
from glmcore._inputs.labels import Labels, as_labels, in_order, key_columns, key_names
from glmcore._inputs.row_labels import check_against_fit
from glmcore.errors import InputError


class Groups(NamedTuple):
    """`keys` has each group's label in each column of `by`. `shares` add up to 1 in each group."""

    keys: dict[str, Array]
    rows: list[Positions]
    shares: Floats


def _listed(given: Any) -> list[Any]:
    is_single = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", 1) == 0
    if is_single or not hasattr(given, "__len__"):
        return [given]
    return sorted(given, key=str) if isinstance(given, Set) else list(given)


def _values(model: Variables, argument: str, name: str, given: Any) -> list[Any]:
    import pandas as pd

    values = [one[()] if isinstance(one, np.ndarray) else one for one in _listed(given)]
    if not values or not all(pd.api.types.is_scalar(one) and not pd.isna(one) for one in values):
        raise InputError(
            f"{argument} must give {name} a value or a list of values, none of them missing, "
            f"not {given!r:.60}",
            argument,
        )
    model.check_values(name, values, argument)
    return values


def asked(model: Variables, variable: Any) -> dict[str, list[Any] | None]:
    """Each variable, with the values to compare if the user chose them."""
    chosen = variable if isinstance(variable, Mapping) else None
    found: dict[str, list[Any] | None] = {}
    for given in _listed(variable) if chosen is None else chosen:
        name = model.name_of(given, "variable")
        values = None if chosen is None else chosen[given]
        values = None if values is None else _values(model, "variable", name, values)
        if values is not None and len(values) < 2:
            raise InputError(f"variable must give {name} at least two values to compare", "variable")
        found[name] = values
    if not found:
        raise InputError("variable must name at least one variable, or be None for all", "variable")
    return found


def held(model: Variables, at: Any) -> dict[str, list[Any]]:
    if at is None:
        return {}
    if not isinstance(at, Mapping):
        raise InputError(
            f'at must be a dict such as {{"age": [40, 60]}}, not {type(at).__name__}',
            "at",
        )
    names = [model.name_of(given, "at") for given in at]
    return {name: _values(model, "at", name, given) for name, given in zip(names, at.values(), strict=True)}


def combinations(held: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(held, values, strict=True)) for values in itertools.product(*held.values())]


def _for_rows(argument: str, given: Any, result: Result, count: int) -> Any:
    """A value for each row of the fit, from a column's name or from values for its rows or the table's."""
    values = row_labels(argument, computed(given), result.origin, count)
    assert isinstance(result.problem.source, ArraySource)
    check_against_fit(argument, values, result.problem.source.index)
    return values


def shares(result: Result, block: Block, weights: Any) -> Floats:
    """Each row's weight in an average: 0 if it was not fitted."""
    copies = frequencies_of(block)
    if weights is None or isinstance(weights, bool | np.bool_):
        return prior_weights(block) if weights else copies
    values = _for_rows("weights", weights, result, len(copies))
    values = as_vector("weights", np.asarray(values) if isinstance(values, Labels) else values, len(copies))
    if (bad := (copies > 0) & ~(np.isfinite(values) & (values >= 0))).any():
        row = int(result.rows[bad.argmax()])
        raise InputError(
            f"weights must be finite and not negative: weights[{row}] is {values[bad.argmax()]:g}",
            "weights",
            row,
        )
    found = np.where(copies > 0, values, 0.0) * copies
    if not found.any():
        raise InputError("weights must be positive in some fitted row", "weights")
    return found


def _keys(model: Variables, by: Any, count: int) -> dict[str, Any]:
    if by is None:
        return {}
    if (names := key_names(by)) is not None:
        return dict(zip(names, key_columns("by", by), strict=True))
    if isinstance(by, Mapping):
        return {str(name): labels for name, labels in by.items()}
    # A list with an item for each row labels the rows.
    is_list = isinstance(by, list | tuple) and len(by) != count
    is_list = is_list and all(isinstance(one, str) or hasattr(one, "__len__") for one in by)
    keys = {}
    for place, one in enumerate(by if is_list else [by]):
        name = one if isinstance(one, str) else getattr(one, "name", None)
        name = name if isinstance(name, str) and name else f"by{place}" if is_list else "by"
        if name in keys:
            raise InputError(
                f"by must name each column once, or have a label for each of the {count} rows", "by"
            )
        keys[name] = model.labels(one) if isinstance(one, str) else one
    return keys


def groups(result: Result, model: Variables, by: Any, weights: Floats) -> Groups:
    rows, keys = np.flatnonzero(weights), {}
    for name, given in _keys(model, by, len(weights)).items():
        categories = getattr(getattr(given, "dtype", None), "categories", None)
        if not isinstance(given, Labels):
            given = _for_rows("by", given, result, len(weights))
        labels = as_labels("by", given, len(weights)).take(rows)
        if labels.has_gaps():
            row = int(result.rows[rows[labels.codes.argmin()]])
            raise InputError(f"by needs a value in every row fitted: {name}[{row}] is missing", "by", row)
        keys[name] = labels = in_order("by", labels)
        if categories is not None:
            order = np.argsort(categories.get_indexer(labels.distinct), kind="stable")
            keys[name] = Labels(labels.distinct[order], labels.per_row(np.argsort(order)))
    if not keys:
        return Groups({}, [rows], weights / weights.sum())
    order = np.lexsort([key.codes for key in reversed(keys.values())])
    is_new = np.any([np.diff(key.codes[order]) != 0 for key in keys.values()], axis=0)
    starts = np.append(0, np.flatnonzero(is_new) + 1)
    members, scaled = np.split(rows[order], starts[1:]), np.zeros(len(weights))
    for own in members:
        scaled[own] = weights[own] / weights[own].sum()
    return Groups(
        {name: key.distinct[key.codes[order[starts]]] for name, key in keys.items()}, members, scaled
    )
