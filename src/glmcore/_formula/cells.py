"""A term level by level, whatever contrasts its columns have."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from glmcore._base.types import Array, Floats, Positions
from glmcore._formula.coding import Coding, FactorCoding, Layout, Product, Term, product_width
from glmcore._formula.evaluation import Scope, evaluate
from glmcore._formula.matrices import assemble
from glmcore._formula.outcomes import numbers_for
from glmcore._formula.spec import Spec
from glmcore._formula.values import Factor
from glmcore.errors import InputError


class Cells(NamedTuple):
    """A term's combinations of its factors' levels and its numbers' columns. The last variable varies
    fastest. Row i of the sparse `design`, times the term's coefficients, is what cell i adds to eta."""

    term: Term
    labels: list[str]
    places: dict[str, Array]  # for each variable, each cell's level or column
    design: Any


def _labels(coding: Coding) -> Sequence[str | None]:
    return list(map(str, coding.levels)) if isinstance(coding, FactorCoding) else coding.labels or [None]


def _cells(term: Term, blocks: Sequence[Product], codings: Mapping[str, Coding], names: Any) -> Cells:
    choices = [_labels(codings[name]) for name in term.variables]
    labels = [":".join(one for one in cell if one is not None) for cell in itertools.product(*choices)]
    grid = np.indices(list(map(len, choices))).reshape(len(choices), -1)
    places = dict(zip(term.variables, grid, strict=True))
    if not blocks:
        return Cells(term, labels, places, scipy.sparse.csr_array((len(labels), 0)))
    data = {
        name: own if isinstance(codings[name], FactorCoding) else np.eye(codings[name].width(False))[own]
        for name, own in places.items()
    }
    layout = Layout(names[term.columns.start : term.columns.stop], (), tuple(blocks), 0)
    design = scipy.sparse.csr_array(assemble(layout, codings, data, len(labels), True))
    design.eliminate_zeros()
    return Cells(term, labels, places, design)


def cells_of(spec: Spec) -> Iterator[Cells]:
    blocks = iter(spec.layout.blocks)
    for term in spec.terms:
        own: list[Product] = []
        width = 0
        while width < len(term.columns):
            own.append(next(blocks))
            width += product_width(own[-1], spec.codings)
        yield _cells(term, own, spec.codings, spec.names)


class Totals:
    """Sums of a column over some rows of the fitted table, each of which stands for `copies`."""

    def __init__(self, spec: Spec, data: Any, column: Any, rows: Positions, copies: Floats) -> None:
        self._spec, self._rows = spec, rows
        # A row that was not fitted may lie outside the bands.
        self._scope: Scope = replace(spec.scope_of(data), excused=~np.isin(np.arange(spec.n_rows), rows))
        values = numbers_for("total", column, self._scope)[rows]
        if not (is_finite := np.isfinite(values)).all():
            row = int(rows[is_finite.argmin()])
            name = column if isinstance(column, str) else "total"
            raise InputError(
                f"total needs a finite value in every row fitted, and {name}[{row}] has none", "total", row
            )
        self._values = values * copies

    @property
    def overall(self) -> float:
        return float(self._values.sum())

    def of(self, cells: Cells) -> Floats:
        """Over the rows with each cell's levels. NaN for a term without a factor."""
        of_rows, of_cells, shape = [], [], []
        for name, places in cells.places.items():
            if isinstance(coding := self._spec.codings[name], FactorCoding):
                found = evaluate(self._spec.model.formula.variables[name], self._scope, as_factor=True).value
                assert isinstance(found, Factor)
                of_rows.append(coding.positions(found.take(self._rows), name, self._rows))
                of_cells.append(places)
                shape.append(len(coding.levels))
        if not shape:
            return np.full(len(cells.labels), np.nan)
        sums = np.bincount(np.ravel_multi_index(of_rows, shape), self._values, math.prod(shape))
        return np.asarray(sums[np.ravel_multi_index(of_cells, shape)], np.float64)
