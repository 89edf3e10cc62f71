"""A formula's expressions, worked out on some of the table's rows with some columns replaced."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcore._base.types import Array, Floats, Positions
from glmcore._formula import Spec
from glmcore._formula.coding import FactorCoding
from glmcore._formula.evaluation import Result, Scope, evaluate
from glmcore._formula.expressions import Expression
from glmcore._formula.tables import Table
from glmcore._formula.values import Columns, Factor


class Column(NamedTuple):
    """`written` is the text of numbers that a workbook stores as text."""

    values: pd.Series
    written: pd.Series | None = None

    @classmethod
    def of(cls, name: str, values: Sequence[Any] | Array) -> "Column":
        return cls(Table({name: values}).column(name))

    def take(self, rows: Positions) -> "Column":
        values = pd.Series(self.values.array.take(rows), dtype=self.values.dtype, copy=False)
        return Column(values, None if self.written is None else Column(self.written).take(rows).values)

    def repeated(self, which: int, count: int) -> "Column":
        return self.take(np.full(count, which))

    def floats(self) -> Floats:
        return self.values.to_numpy(np.float64, na_value=np.nan)


@dataclass(frozen=True)
class Cells:
    """`rows` are positions in the table. `whole` keeps what can only be worked out on all of it."""

    spec: Spec
    table: Table
    rows: Positions
    replaced: Mapping[str, Column] = field(default_factory=dict)
    whole: dict[str, Result] = field(default_factory=dict)

    def column(self, name: str) -> Column:
        if name in self.replaced:
            return self.replaced[name]
        return Column(self.table.column(name), self.table.notes.written.get(name)).take(self.rows)

    def take(self, rows: Positions) -> "Cells":
        replaced = {name: column.take(rows) for name, column in self.replaced.items()}
        return replace(self, rows=self.rows[rows], replaced=replaced)

    def having(self, name: str, column: Column) -> "Cells":
        return replace(self, replaced={**self.replaced, name: column})

    def only(self, name: str, column: Column) -> "Cells":
        """For expressions of this column alone, at any number of its values."""
        return replace(self, rows=np.zeros(len(column.values), np.intp), replaced={name: column})

    def scope(self, expression: Expression) -> Scope:
        columns = {name: self.column(name) for name in expression.columns.values()}
        table = Table({name: column.values for name, column in columns.items()})
        table.n_rows = len(self.rows)  # even without columns
        written = {name: one.written for name, one in columns.items() if one.written is not None}
        codes = tuple(name for name in self.table.notes.codes if name in written)
        table.notes = replace(table.notes, written=written, codes=codes)
        return self._scope_of(table)

    def _scope_of(self, table: Table) -> Scope:
        return Scope(table, self.spec.model.context, dict(self.spec.states), self.spec.types or {})

    def _result(self, expression: Expression, as_factor: bool) -> Result:
        label = expression.label
        if expression.plain or (expression.columns and label not in self.spec.whole_table):
            return evaluate(expression, self.scope(expression), as_factor=as_factor)
        if label not in self.whole:
            self.whole[label] = evaluate(expression, self._scope_of(self.table), as_factor=as_factor)
        return Result(self.whole[label].value.take(self.rows), self.whole[label].missing[self.rows], 0)

    def numbers(self, expression: Expression) -> Floats:
        """With a column for each of the expression's, and NaN where it has no value."""
        value = evaluate(expression, self.scope(expression), as_factor=False).value
        assert isinstance(value, Columns)
        return value.values

    def encoded(self, expression: Expression, is_offset: bool = False) -> Array:
        """A variable's numbers or its levels' positions, as the design is made from them."""
        coding = None if is_offset else self.spec.codings[expression.label]
        result = self._result(expression, isinstance(coding, FactorCoding))
        value, undefined = result.value, result.missing
        if isinstance(value, Columns) and not value.is_finite:
            undefined = undefined | ~np.isfinite(value.values).all(axis=1)
        if undefined.any():
            row = undefined.argmax()
            names = dict.fromkeys(expression.columns.values())
            where = " and ".join(f"{name} is {self.column(name).values.iloc[row]}" for name in names)
            raise expression.error(f"it has no finite value where {where}")
        if isinstance(value, Factor):
            assert isinstance(coding, FactorCoding)
            return coding.positions(value, expression.label, self.rows)
        return value.values
