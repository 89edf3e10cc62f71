"""The variables of a fit of arrays, which are its columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from glmcore._base.types import Floats, Names, Positions
from glmcore._inference.contrasts import position_of
from glmcore._inference.margins.questions import Kind, Piece, Question, spelt
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block, as_numbers
from glmcore._inputs.design import Design
from glmcore.errors import InputError


def _column(design: Design, position: int) -> Floats:
    return design.take_columns(np.array([position])).to_dense()[:, 0].astype(np.float64)


class ColumnModel:
    def __init__(self, result: Result, block: Block, counted: Positions) -> None:
        self.block, self.counted = block, counted
        self.coefficients, self.intercept = result.names, result.problem.options.intercept
        self.positions = {name: at for at, name in enumerate(result.names[self.intercept :])}

    @property
    def names(self) -> Names:
        """Without an intercept of ours, a column of ones is the user's, and no variable."""
        return tuple(
            name for name in self.positions if self.intercept or (self.labels(name)[self.counted] != 1).any()
        )

    def name_of(self, given: Any, argument: str) -> str:
        position = position_of(given, self.coefficients, argument)
        if position < self.intercept:
            raise InputError(f"{argument} must name a column of X, and not the intercept", argument)
        return self.coefficients[position]

    def check_values(self, name: str, values: Sequence[Any], argument: str) -> None:
        if not np.isfinite(as_numbers(argument, values).astype(np.float64)).all():
            raise InputError(f"{argument} must give {name} finite values", argument)

    def labels(self, name: str) -> Floats:
        return _column(self.block.design, self.positions[self.name_of(name, "by")])

    def question(self, name: str, values: Sequence[Any] | None, is_ratio: bool) -> Question:
        columns = np.array([self.positions[name]])
        if values is None and np.isin(self.labels(name)[self.counted], (0, 1)).all():
            values = [0, 1]
        if values is None:
            return Question(name, Kind.ONE_MORE if is_ratio else Kind.SLOPE, columns)
        shared = Piece(Design.of(np.array(values, np.float64)[:, None]), columns)
        return Question(name, Kind.VALUES, columns, tuple(map(spelt, values)), shared=shared)

    def tile(self, rows: Positions, at: Mapping[str, Any]) -> "ColumnTile":
        design = self.block.design.take_rows(rows).expanded()
        if at:
            values = np.array(list(at.values()), np.float64)
            design = design.with_constants(np.array([self.positions[name] for name in at]), values)
        offset = self.block.offset
        return ColumnTile(design, 0.0 if offset is None else offset[rows].astype(np.float64))


class ColumnTile:
    def __init__(self, design: Design, offset: Floats | float) -> None:
        self.design, self._offset = design, offset

    def offset(self, without: str | None = None) -> Floats | float:
        return self._offset

    def slopes(self, question: Question) -> list[Piece]:
        return [Piece(Design.of(np.ones((self.design.matrix.shape[0], 1))), question.columns)]

    def changed(self, question: Question, which: int) -> Piece | None:
        if question.kind is Kind.VALUES:
            return None
        values = _column(self.design, question.columns[0]) + which
        return Piece(Design.of(values[:, None]), question.columns)
