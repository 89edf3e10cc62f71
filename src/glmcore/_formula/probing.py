"""Find the caller's own code whose value in one row depends on the others, as x - x.mean() does."""

import numpy as np

from glmcore._base.types import Positions
from glmcore._formula.evaluation import Result, Scope, evaluate
from glmcore._formula.expressions import Expression
from glmcore._formula.parsed import ParsedModel, Rows
from glmcore._formula.tables import Table
from glmcore._formula.values import Columns, Factor
from glmcore.errors import InputError

_SAMPLE = 16


def whole_table_expressions(model: ParsedModel, scope: Scope, rows: Rows) -> tuple[str, ...]:
    """The labels of those that give other values when they are worked out again on a few of the rows."""
    own_code = {one.label: one for one in model.expressions() if not (one.plain or one in model.keys)}
    return tuple(label for label, one in own_code.items() if not _repeats(one, scope, rows.results[label]))


def _alike(value: Columns | Factor, kept: Positions) -> Positions:
    """A few of the rows with the highest value, or none if only one row has it."""
    values = (value.codes if isinstance(value, Factor) else value.values[:, 0])[kept]
    rows = kept[values == values.max()][: _SAMPLE // 2] if kept.size else kept
    return rows if rows.size > 1 else rows[:0]


def _repeats(expression: Expression, scope: Scope, whole: Result) -> bool:
    columns = {name: scope.table.column(name) for name in expression.columns.values()}
    kept = np.flatnonzero(~whole.missing)
    # A gap may have been filled from the other rows, so one of each column's goes in.
    gaps = [np.flatnonzero(column.isna().to_numpy() & ~whole.missing)[:1] for column in columns.values()]
    sample = kept[:: max(len(kept) // _SAMPLE, 1)]
    # Two samples, since one may hold the column's extremes. A split such as x > x.mean() may survive both,
    # but not a sample from one of its sides.
    for part in (sample[::2], sample[1::2], _alike(whole.value, kept)):
        chosen = np.unique(np.concatenate([part, *gaps]))
        if not (columns and part.size):
            continue
        table = Table({name: column.iloc[chosen] for name, column in columns.items()})
        try:
            again = evaluate(
                expression,
                Scope(table, scope.context, dict(scope.states), scope.types),
                as_factor=isinstance(whole.value, Factor),
            )
        except InputError:
            return False
        if again.missing.any() or not _same(again.value, whole.value.take(chosen)):
            return False
    return True


def _same(one: Columns | Factor, other: Columns | Factor) -> bool:
    if isinstance(one, Factor) and isinstance(other, Factor):
        return [one.levels[code] for code in one.codes] == [other.levels[code] for code in other.codes]
    assert isinstance(one, Columns) and isinstance(other, Columns)
    size = np.abs(other.values[np.isfinite(other.values)]).max(initial=0)
    return one.values.shape == other.values.shape and np.allclose(one.values, other.values, 0, 1e-10 * size)
