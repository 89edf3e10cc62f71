"""How a formula uses a column: as levels, through steps, or smoothly."""

import ast
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcore._base.types import Array, Floats, Names, Positions
from glmcore._formula.coding import FactorCoding
from glmcore._formula.expressions import Expression
from glmcore._formula.values import is_numeric
from glmcore._formula.written import declared_column
from glmcore._inference.margins import derivatives
from glmcore._inference.margins.cells import Cells, Column
from glmcore._inference.margins.differences import has_jump, is_staircase
from glmcore._inference.margins.questions import spelt
from glmcore._inputs.design import tiles
from glmcore._inputs.labels import as_labels, in_order

# More bands than this are a rounded number, and not levels that anyone would compare.
_MOST_BANDS = 1000
# Text that is only compared, and has more values than this, is reported by its bands. Dates are such text.
_MOST_TEXTS = 50
# Jumps are sought between so many of the column's values, with the other columns as in so many rows.
_PROBED_VALUES, _PROBED_ROWS = 512, 8
# The columns of an expression, for the size of a tile.
_USUAL_WIDTH = 32
# Of the ends of a band, in its name.
_FEWEST_DIGITS = 4


class Levels(NamedTuple):
    labels: Names
    values: Column


def _first_rows(codes: Array) -> tuple[Positions, Positions]:
    """The codes that occur, in order, and the first row of each."""
    first = np.full(int(codes.max()) + 1, len(codes))
    rows = np.flatnonzero(codes >= 0)
    np.minimum.at(first, codes[rows], rows)
    present = np.flatnonzero(first < len(codes))
    return present, first[present]


def _shortened(values: list[Any]) -> list[str]:
    """With as few digits as tell them apart."""
    if all(isinstance(one, float) for one in values):
        for digits in range(_FEWEST_DIGITS, np.finfo(np.float64).precision):
            rounded = [float(f"{one:.{digits}g}") for one in values]
            if len(set(rounded)) == len(set(values)):
                return list(map(spelt, rounded))
    return list(map(spelt, values))


class Uses:
    """Of one column, by the formula's variables and offsets. `cells` are the fitted rows."""

    def __init__(self, name: str, cells: Cells) -> None:
        self.name, self.cells, model = name, cells, cells.spec.model
        self.variables = [one for one in model.formula.variables.values() if name in one.columns.values()]
        self.offsets = [one for one in model.offsets() if name in one.columns.values()]
        self.expressions = [*self.variables, *self.offsets]

    def is_alone_in(self, expression: Expression) -> bool:
        return set(expression.columns.values()) == {self.name}

    def _factor_coding(self, expression: Expression) -> FactorCoding | None:
        coding = self.cells.spec.codings.get(expression.label)
        return coding if isinstance(coding, FactorCoding) else None

    @property
    def is_number(self) -> bool:
        return is_numeric(self.cells.table.column(self.name))

    @cached_property
    def scale(self) -> float:
        x = self.cells.column(self.name).floats()
        x = x[np.isfinite(x)]
        return float((np.ptp(x) or abs(x[0]) or 1) if len(x) else 1)

    def _levels_of(self, expression: Expression, coding: FactorCoding) -> Levels:
        present, rows = _first_rows(self.cells.encoded(expression))
        return Levels(
            tuple(spelt(coding.levels[at]) for at in present), self.cells.take(rows).column(self.name)
        )

    def _distinct(self) -> Column:
        """The column's values in order."""
        column = self.cells.column(self.name)
        if isinstance(column.values.dtype, pd.CategoricalDtype):
            return column.take(_first_rows(column.values.cat.codes.to_numpy())[1])
        return column.take(_first_rows(in_order(self.name, as_labels(self.name, column.values)).codes)[1])

    @cached_property
    def texts(self) -> list[str]:
        """The values in the whole table, if they are words, and few."""
        column = self.cells.table.column(self.name)
        distinct = list(column.dropna().unique()) if column.dtype.kind in "OU" else []
        are_words = len(distinct) <= _MOST_TEXTS and all(isinstance(one, str) for one in distinct)
        return sorted(map(str, distinct)) if are_words else []

    def levels(self) -> Levels | None:
        """If it is a factor, a logical or a 0/1 variable. A level is one that some fitted row has."""
        for one in self.variables:
            is_itself = self.name in (declared_column(one), one.column_named(one.tree))
            if is_itself and (coding := self._factor_coding(one)):
                return self._levels_of(one, coding)
        kind = self.cells.table.column(self.name).dtype.kind
        if kind == "b":
            return Levels(("False", "True"), Column.of(self.name, [False, True]))
        if self.is_number:
            x = self.cells.column(self.name).floats()
            is_binary = ((x == 0) | (x == 1) | np.isnan(x)).all()
            values = np.arange(2, dtype=np.float64 if kind == "f" else np.int64)
            return Levels(("0", "1"), Column.of(self.name, values)) if is_binary else None
        if kind in "mM":
            return None
        distinct = self._distinct()
        banded = self.bands() if len(distinct.values) > _MOST_TEXTS else None
        return banded or Levels(tuple(map(spelt, distinct.values)), distinct)

    def bands(self) -> Levels | None:
        """Sets of values that the model cannot tell apart, if the column enters only through steps."""
        if not all(map(self.is_alone_in, self.expressions)):
            return None
        if len(self.expressions) == 1 and (coding := self._factor_coding(self.expressions[0])):
            return self._levels_of(self.expressions[0], coding)
        distinct = self._distinct()
        cells = self.cells.only(self.name, distinct)
        parts = [cells.encoded(one) for one in self.variables]
        parts += [cells.encoded(one, is_offset=True) for one in self.offsets]
        patterns = np.column_stack(parts)
        starts = np.flatnonzero(np.append(True, (patterns[1:] != patterns[:-1]).any(axis=1)))
        kinds = np.sort(np.unique(patterns[starts], axis=0, return_index=True)[1])
        if len(kinds) > _MOST_BANDS:
            return None
        ends = np.append(starts[1:], len(patterns)) - 1
        lows, highs = np.reshape(_shortened(list(distinct.values.iloc[np.r_[starts, ends]])), (2, -1))
        labels = []
        for run in kinds:
            low, high = str(lows[run]), str(highs[run])
            recurs = (patterns[starts[run + 1 :]] == patterns[starts[run]]).all(axis=1).any()
            labels.append((low if low == high else f"[{low}, {high}]") + " etc." * bool(recurs))
        return Levels(tuple(labels), distinct.take(starts[kinds]))

    def _doubtful(self, expression: Expression) -> list[ast.expr]:
        """Its operations that may jump."""
        nodes = derivatives.nodes_with(expression, self.name)
        return [node for node in nodes if not derivatives.is_continuous(node, expression, self.cells)]

    def _is_flat(self, expression: Expression) -> bool:
        if self._factor_coding(expression):
            return True
        if not self._doubtful(expression):
            return False
        every = np.arange(len(self.cells.rows))
        if derivatives.slopes(expression, self.name, self.cells.take(every[:1]), self.scale) is None:
            return True
        parts = (self.cells.take(every[tile]) for tile in tiles(len(every), _USUAL_WIDTH))
        return all(self._is_staircase(expression, cells) for cells in parts)

    def _is_staircase(self, expression: Expression, cells: Cells) -> bool:
        x = cells.column(self.name).floats()
        function = derivatives.forgiving(derivatives.as_function(expression, self.name, cells), x, x)
        return bool(np.isnan(x).all()) or is_staircase(function, x, self.scale)

    @cached_property
    def sloping(self) -> Sequence[str]:
        """The labels of the expressions that are not constant between their breaks."""
        return [one.label for one in self.expressions if self.is_number and not self._is_flat(one)]

    def _jumps(self, expression: Expression) -> bool:
        if expression.label not in self.sloping:
            return True
        if not (doubtful := self._doubtful(expression)):
            return False
        is_alone = self.is_alone_in(expression)
        # A search would miss a jump at a single value, or one that only a few rows have.
        for node in filter(derivatives.is_step, doubtful):
            tests = getattr(node, "ops", ())
            if not is_alone or any(isinstance(op, ast.Eq | ast.NotEq | ast.In | ast.NotIn) for op in tests):
                return True
        x = self.cells.column(self.name).floats()
        values: Floats = np.unique(x[np.isfinite(x)])
        values = values[np.unique(np.linspace(0, len(values) - 1, _PROBED_VALUES).astype(np.intp))]
        if len(values) < 2:
            return False
        rows: Any
        if is_alone:
            rows, ends = np.full(len(values) - 1, np.nanargmin(x)), np.array([values[:-1], values[1:]])
        else:
            ends = np.repeat([values[:-1], values[1:]], _PROBED_ROWS, axis=1)
            rows = np.random.default_rng(0).integers(len(x), size=ends.shape[1])
        function = derivatives.as_function(expression, self.name, self.cells.take(rows))
        return has_jump(derivatives.forgiving(function, x[rows], values[[0, -1]]), *ends)

    def jumping(self) -> list[str]:
        """The labels of the expressions that have steps."""
        return [one.label for one in self.expressions if self._jumps(one)]
