"""The terms after the bar: their labels in a table, and each row's level."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from glmcore._base.types import Array, Positions
from glmcore._formula.coding import FactorCoding
from glmcore._formula.evaluation import Result, Scope, evaluate, split_call
from glmcore._formula.expressions import Expression
from glmcore._formula.syntax import Formula
from glmcore._formula.values import Columns, Factor, Level, as_levels
from glmcore._formula.written import declared_column
from glmcore._inputs.effects import Codes, Effect, coded_effect
from glmcore._inputs.labels import Labels, occurring
from glmcore.errors import InputError

# A variable's labels, and what is missing among them.
Key = tuple[Labels, Result]

_ARRAY_TYPES: dict[type, type] = {int: np.int64, float: np.float64, bool: np.bool_}


def label_array(levels: Sequence[Level]) -> Array:
    """As objects wherever one of NumPy's types would change a label."""
    kinds = set(map(type, levels))
    try:
        return np.array(levels, _ARRAY_TYPES.get(kinds.pop(), object) if len(kinds) == 1 else object)
    except OverflowError:
        return np.array(levels, object)


def plain_levels(labels: Array) -> list[Level]:
    """As a factor before the bar would have them."""
    return as_levels(pd.Index(labels)) if labels.dtype.kind in "OmM" else list(labels.tolist())


def key_of(expression: Expression, scope: Scope) -> Key:
    """A column is coded where it lies, without an object for each level."""
    if name := declared_column(expression) or expression.column_named(expression.tree):
        labels = scope.table.labels(name)
        return labels, Result(Columns(np.empty((0, 1))), labels.missing(), 0)
    result = evaluate(expression, scope, as_factor=True)
    assert isinstance(result.value, Factor)
    codes = np.where(result.missing, -1, result.value.codes.astype(np.int64))
    return Labels(label_array(result.value.levels), codes), result


def learn_effects(
    formula: Formula, keys: Mapping[str, Labels], chosen: Any
) -> tuple[tuple[Effect, ...], Codes, dict[str, Labels]]:
    """From the chosen rows: the effects, the rows' levels, and each variable's labels."""
    used = {name: occurring(name, key.take(chosen)) for name, key in keys.items()}
    coded = [coded_effect(term, [used[name] for name in term]) for term in formula.effects]
    effects = tuple(with_bands_in_order(effect, formula) for effect, _ in coded)
    return effects, tuple(codes for _, codes in coded), used


def with_bands_in_order(effect: Effect, formula: Formula) -> Effect:
    def is_band(expression: Expression, node: ast.expr) -> bool:
        if isinstance(node, ast.Call) and expression.function(node) in ("C", "fac"):
            return is_band(expression, split_call(node)[0])
        return expression.function(node) == "cut"

    return effect._replace(ordered=tuple(one.label for one in formula.absorbed if is_band(one, one.tree)))


def unseen_rows(
    formula: Formula, effects: Sequence[Effect], keys: Mapping[str, Labels], scope: Scope, rows: Positions
) -> Positions:
    """Those of these rows that have a level, or a combination of levels, which some effect has not seen."""
    expressions, seen = {one.label: one for one in formula.absorbed}, rows
    for effect in effects:
        pairs = list(zip(effect.variables, effect.labels, strict=True))
        for name, known in pairs:
            found = evaluate(expressions[name], scope, as_factor=True).value
            assert isinstance(found, Factor)
            seen = seen[~FactorCoding(tuple(plain_levels(known)), 0).unseen(found.take(seen), name)]
        places = [_places(expressions[name], known, keys[name], scope, seen) for name, known in pairs]
        seen = seen[effect.levels_at(places) >= 0]
    return np.setdiff1d(rows, seen, assume_unique=True)


def levels_of_rows(
    formula: Formula, effects: Sequence[Effect], keys: Mapping[str, Labels], scope: Scope, rows: Positions
) -> Codes:
    """Of these rows of a new table, in which no key is missing. An unseen level is an error."""
    expressions = {one.label: one for one in formula.absorbed}
    found = []
    for effect in effects:
        pairs = list(zip(effect.variables, effect.labels, strict=True))
        places = [_places(expressions[name], known, keys[name], scope, rows) for name, known in pairs]
        levels = effect.levels_at(places)
        if levels.min(initial=0) < 0:
            at = int(levels.argmin())
            row = int(rows[at]) + scope.table.start
            shown = tuple(
                plain_levels(one[place[[at]]])[0] for one, place in zip(effect.labels, places, strict=True)
            )
            raise InputError(
                f"{effect.name}[{row}] is {shown!r}, a combination that the model has not seen", "data", row
            )
        found.append(levels.astype(np.int32))
    return tuple(found)


def _places(expression: Expression, known: Array, key: Labels, scope: Scope, rows: Positions) -> Array:
    """Each row's position among the known labels."""
    if not rows.size:
        return rows
    if known.dtype == key.distinct.dtype:
        index = pd.Index(known, dtype=known.dtype)
        places: Array = index.get_indexer(pd.Index(key.distinct, dtype=known.dtype))[key.codes[rows]]
        if places.min() >= 0:
            return places
    # Other spellings are matched, and unseen levels refused, as for a factor before the bar.
    found = evaluate(expression, scope, as_factor=True).value
    assert isinstance(found, Factor)
    coding = FactorCoding(tuple(plain_levels(known)), 0)
    return coding.positions(found.take(rows), expression.label, rows + scope.table.start)
