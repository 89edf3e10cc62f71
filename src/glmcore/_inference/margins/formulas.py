"""The variables of a formula's fit, which are the table's columns that its terms and offsets use."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmcore._base.types import Array, Floats, Positions
from glmcore._formula import Spec
from glmcore._formula.coding import Layout, Product, product_width
from glmcore._formula.expressions import Expression
from glmcore._formula.matrices import assemble
from glmcore._formula.tables import Table, normal_name
from glmcore._inference.margins import derivatives
from glmcore._inference.margins.cells import Cells, Column
from glmcore._inference.margins.questions import Kind, Piece, Question, spelt
from glmcore._inference.margins.uses import Levels, Uses
from glmcore._inference.origin import Origin
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles
from glmcore._io.datafile import listing, no_such_column
from glmcore.errors import InputError

# A column that is made again may differ by this share of its largest value, through rounding.
_ROUNDING = 1e-12


class _Part(NamedTuple):
    """Some of the design's products of variables."""

    spec: Spec
    layout: Layout
    columns: Positions

    @classmethod
    def of(cls, spec: Spec, is_chosen: Callable[[set[str]], Any]) -> "_Part":
        blocks: list[Product] = []
        columns: list[int] = []
        first = slots = 0
        for block in spec.layout.blocks:
            width = product_width(block, spec.codings)
            if is_chosen({name for name, _ in block}):
                blocks.append(block)
                columns += range(first, first + width)
                slots += math.prod(spec.codings[name].slots(reduced) for name, reduced in block)
            first += width
        layout = Layout(tuple(spec.names[at] for at in columns), (), tuple(blocks), slots)
        return cls(spec, layout, np.array(columns, np.intp))

    def piece(self, data: Callable[[str], Array], count: int, offset: Floats | float = 0.0) -> Piece:
        used = {name: data(name) for name in {name for block in self.layout.blocks for name, _ in block}}
        is_sparse = 4 * self.layout.slots < len(self.columns)
        matrix = assemble(self.layout, self.spec.codings, used, count, is_sparse)
        return Piece(Design.of(matrix), self.columns, offset)


class _Values(NamedTuple):
    """`encoded` has the variables of this column alone, at each value. `part` is what `shared` lacks."""

    column: Column | None
    encoded: Mapping[str, Array]
    part: _Part


def _largest(matrix: Any) -> Floats:
    """In each column."""
    sizes = abs(matrix).max(axis=0)
    return np.ravel(sizes if isinstance(sizes, np.ndarray) else sizes.toarray())


class FormulaModel:
    def __init__(self, origin: Origin, block: Block, counted: Positions) -> None:
        if origin.table is None or origin.rows is None:
            raise InputError("margins needs the fitted table, which this fit does not hold", "fit")
        spec, self.block = origin.spec, block
        self.spec, self.variables = spec, spec.model.formula.variables
        self.cells = Cells(spec, Table(origin.table), origin.rows)
        self.names = tuple(
            dict.fromkeys(name for one in self.variables.values() for name in one.columns.values())
        )
        fitted = self.cells.take(counted)
        self.uses = cache(lambda name: Uses(name, fitted))
        self.part_with = cache(lambda label: _Part.of(spec, lambda labels: label in labels))
        self._check_table(counted)

    def _check_table(self, counted: Positions) -> None:
        """The fit's copy of its table may share memory with the caller's, and their functions may change."""
        gaps, sizes, problem = np.zeros(len(self.spec.names) + 1), np.zeros(len(self.spec.names) + 1), ""
        try:
            for run in tiles(len(counted), self.spec.layout.slots):
                tile = self.tile(counted[run], {})
                if self.spec.names:
                    stored = tile.design.matrix
                    gaps[1:] = np.maximum(gaps[1:], _largest(tile.assembled().matrix - stored))
                    sizes[1:] = np.maximum(sizes[1:], _largest(stored))
                if self.block.offset is not None:
                    offset = self.block.offset[counted[run]]
                    gaps[0] = np.maximum(gaps[0], np.abs(offset - tile.offset()).max())
                    sizes[0] = np.maximum(sizes[0], np.abs(offset).max())
        except InputError as error:
            problem = str(error)
        if not problem and (changed := ~(gaps <= _ROUNDING * sizes)).any():
            problem = f"{('the offset', *self.spec.names)[changed.argmax()]} is not as it was"
        if problem:
            raise InputError(
                f"the table, or a function in the formula, has changed since the fit ({problem}): fit again",
                "data",
            )

    def name_of(self, given: Any, argument: str) -> str:
        offsets = (name for one in self.spec.model.offsets() for name in one.columns.values())
        known = list(dict.fromkeys([*self.names, *offsets]))
        if not isinstance(given, str):
            raise InputError(f"{argument} must name columns of the table, not {given!r:.60}", argument)
        name = normal_name(given)
        name = name if name in known else name.strip("`")
        if name in known:
            tied = self._tied_to_other_rows(name)
            if tied and argument == "at":
                raise InputError(f"at cannot hold {name} fixed: {tied}", argument)
            return name
        if name in self.variables:
            hint = f"name the column that it uses, {listing(list(self.variables[name].columns.values()))}"
        elif name in self.cells.table.names or not known:
            hint = f"they use {listing(known) or 'none'}"
        else:
            raise no_such_column(name, known, argument)
        raise InputError(f"{argument} must name a column that the terms use, not {name!r}: {hint}", argument)

    def check_values(self, name: str, values: Sequence[Any], argument: str) -> None:
        uses = self.uses(name)
        if self._tied_to_other_rows(name):
            return
        for value in values:
            shown = repr(str(value)) if isinstance(value, str) else spelt(value)
            refusal = f"{argument} cannot give {name} the value {shown}"
            # A term such as I(sex == "male") would take a misspelt value for one of the others.
            if isinstance(value, str) and uses.texts and value not in uses.texts:
                raise InputError(f"{refusal}: its values are {listing(uses.texts)}", argument)
            cells = self.cells.only(name, Column.of(name, [value]))
            try:
                for one in filter(uses.is_alone_in, uses.variables):
                    cells.encoded(one)
            except InputError as error:
                raise InputError(f"{refusal}: {error}", argument) from None

    def labels(self, name: str) -> Any:
        table, name = self.cells.table, normal_name(name)
        if name not in table.names:
            raise no_such_column(name, table.names, "by")
        if isinstance((column := table.column(name)).dtype, pd.CategoricalDtype):
            return column.array.take(self.cells.rows)  # with its order
        return table.labels(name).take(self.cells.rows)

    def _tied_to_other_rows(self, name: str) -> str:
        tied = [one.label for one in self.uses(name).expressions if one.label in self.spec.whole_table]
        remedy = "use center() or scale(), or make what it needs a column"
        return f"{tied[0]} depends on the other rows or on their order; {remedy}" if tied else ""

    def question(self, name: str, values: Sequence[Any] | None, is_ratio: bool) -> Question:
        uses = self.uses(name)
        labels = {one.label for one in uses.variables}
        part = _Part.of(self.spec, labels.intersection)
        blank = Question(name, Kind.UNANSWERED, part.columns)
        if tied := self._tied_to_other_rows(name):
            return blank._replace(doubt=tied)
        if values is not None:
            return self._comparison(blank, Levels(tuple(map(spelt, values)), Column.of(name, values)))
        if levels := uses.levels() or (None if uses.sloping else uses.bands()):
            if len(levels.labels) < 2:
                return blank._replace(doubt="the fitted rows have only one of its levels")
            return self._comparison(blank, levels)
        if is_ratio and uses.is_number:
            return blank._replace(kind=Kind.ONE_MORE, values=_Values(None, {}, part))
        if not (steps := uses.jumping()):
            return blank._replace(kind=Kind.SLOPE)
        remedy = f"compare values of your choice with margins({{{name!r}: [low, high]}})"
        if not uses.sloping:
            return blank._replace(doubt=f"it enters only through the steps of {steps[0]}; {remedy}")
        doubt = f"the slope in {name} leaves out the jumps of {steps[0]}; to count them, {remedy}"
        return blank._replace(kind=Kind.SLOPE_BETWEEN_STEPS, doubt=doubt)

    def _comparison(self, blank: Question, levels: Levels) -> Question:
        uses, cells = self.uses(blank.variable), self.cells.only(blank.variable, levels.values)
        labels = {one.label for one in uses.variables}
        encoded = {one.label: cells.encoded(one) for one in uses.variables if uses.is_alone_in(one)}
        shared = _Part.of(self.spec, lambda own: own <= encoded.keys())
        rest = _Part.of(self.spec, lambda own: own & labels and not own <= encoded.keys())
        return blank._replace(
            kind=Kind.VALUES,
            labels=levels.labels,
            values=_Values(levels.values, encoded, rest),
            shared=shared.piece(encoded.__getitem__, len(levels.labels)),
        )

    def tile(self, rows: Positions, at: Mapping[str, Any]) -> "FormulaTile":
        return FormulaTile(self, rows, at)


def _offset_of(expression: Expression, cells: Cells) -> Floats:
    return cells.encoded(expression, is_offset=True)[:, 0]


class FormulaTile:
    def __init__(self, model: FormulaModel, rows: Positions, at: Mapping[str, Any]) -> None:
        self.model, self.rows, self.cells = model, rows, model.cells.take(rows)
        for name, value in at.items():
            self.cells = self.cells.having(name, Column.of(name, [value]).repeated(0, len(rows)))
        self._data: dict[str, Array] = {}

    def data(self, label: str) -> Array:
        if label not in self._data:
            self._data[label] = self.cells.encoded(self.model.variables[label])
        return self._data[label]

    def assembled(self) -> Design:
        spec = self.model.spec
        data = {label: self.data(label) for label in self.model.variables}
        return Design.of(assemble(spec.layout, spec.codings, data, len(self.rows), spec.sparse))

    @cached_property
    def design(self) -> Design:
        return (
            self.assembled()
            if self.cells.replaced
            else self.model.block.design.take_rows(self.rows).expanded()
        )

    @cached_property
    def _offsets(self) -> list[tuple[Sequence[str], Floats]]:
        """Each with the columns that it uses."""
        model, stored = self.model.spec.model, self.model.block.offset
        found = [(list(one.columns.values()), _offset_of(one, self.cells)) for one in model.offsets()]
        if "offset" in model.arrays and stored is not None:
            # The array is what the formula's own offsets leave.
            fitted = self.model.cells.take(self.rows)
            found.append(([], stored[self.rows] - sum(_offset_of(one, fitted) for one in model.offsets())))
        return list(found)

    def offset(self, without: str | None = None) -> Floats | float:
        return sum((values for names, values in self._offsets if without not in names), 0.0)

    def _slopes_of(self, expressions: Sequence[Expression], uses: Uses) -> dict[str, Floats]:
        sloping = (one for one in expressions if one.label in uses.sloping)
        found = {one.label: derivatives.slopes(one, uses.name, self.cells, uses.scale) for one in sloping}
        return {label: slopes for label, slopes in found.items() if slopes is not None}

    def slopes(self, question: Question) -> list[Piece]:
        """By the product rule: a piece for each variable, with its slope in place of its value."""
        uses, count = self.model.uses(question.variable), len(self.rows)
        pieces = [
            self.model.part_with(label).piece(self._data_with({label: slopes}), count)
            for label, slopes in self._slopes_of(uses.variables, uses).items()
        ]
        offsets = self._slopes_of(uses.offsets, uses)
        if terms := [offsets[one.label][:, 0] for one in uses.offsets if one.label in offsets]:
            pieces.append(Piece(Design.of(np.empty((count, 0))), np.arange(0), np.sum(terms, axis=0)))
        return pieces

    def _data_with(self, own: Mapping[str, Array]) -> Callable[[str], Array]:
        return lambda label: own[label] if label in own else self.data(label)

    def changed(self, question: Question, which: int) -> Piece | None:
        name, count, values = question.variable, len(self.rows), question.values
        uses = self.model.uses(name)
        if not (len(values.part.columns) or uses.offsets):
            return None
        own = {label: data[which : which + 1].repeat(count, axis=0) for label, data in values.encoded.items()}
        offset: Floats | float = 0.0
        if len(own) < len(uses.expressions):
            if values.column is None:
                column = Column(self.cells.column(name).values + which)
            else:
                column = values.column.repeated(which, count)
            cells = self.cells.having(name, column)
            own |= {one.label: cells.encoded(one) for one in uses.variables if one.label not in own}
            offset = sum((_offset_of(one, cells) for one in uses.offsets), 0.0)
        piece: Piece = values.part.piece(self._data_with(own), count, offset)
        return piece
