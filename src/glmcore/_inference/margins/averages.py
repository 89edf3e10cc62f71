"""Averages of means and of slopes over a group of rows, with their gradients in the coefficients.

The rows are taken a tile at a time. A variable's values share the tile's design but for the columns that the
variable changes, so each costs one call of the link and one product with the design.
"""

from collections.abc import Mapping, Sequence
from enum import Flag, auto
from functools import cached_property
from typing import Any

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._inference.fitted import responses, values_at
from glmcore._inference.margins.differences import one_sided_slopes
from glmcore._inference.margins.predictors import Predictor
from glmcore._inference.margins.questions import Kind, Piece, Question, Tile, Variables
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import Model
from glmcore.errors import InputError

# A tile has up to so many rows and stored values, which keeps Python's own work small beside NumPy's.
_TILE_ROWS, _TILE_VALUES = 2**15, 2**20
_FEWEST_TILE_ROWS = 256
# A fit on the boundary has rows that rounding can put this far outside the range of eta.
_EDGE_ROUNDING = 1e-9


class Flaw(Flag):
    ALIASED = auto()
    SEPARATED = auto()
    UNDEFINED = auto()
    NO_MEAN = auto()  # the link gives none
    IMPOSSIBLE_MEAN = auto()  # the link gives one that the family does not allow


class Average:
    """A slope; or the mean at each value. For differences, each mean but the first is less the first, so that
    what they share cancels row by row. `gradients` has the intercept's place first, even if there is none."""

    def __init__(self, question: Question, width: int | None) -> None:
        count = 1 if question.is_slope else question.n_contrasts + 1
        self.values, self.totals = np.zeros(count), np.zeros(count)
        self.gradients = None if width is None else np.zeros((count, width + 1))
        self.flaws = [Flaw(0)] * count
        self.error = ""  # why the model is not defined at some value
        self.is_at_limit = True  # every row is separated


def _curvatures(model: Model, eta: Floats) -> Floats:
    """The mean's second derivative in eta, from the core's first."""

    def slopes(points: Floats, _: Positions) -> Floats:
        return values_at(model, points, None, "slope")[0][:, None]

    found = np.full(len(eta), np.nan)
    for side in (1, -1):
        if (left := np.isnan(found)).any():
            found[left] = one_sided_slopes(slopes, eta[left], np.maximum(np.abs(eta[left]), 1), side)[:, 0]
    return found


class _Means:
    """Of rows with this reading. `at_limit` are separated rows that stay so, and whose means cannot move."""

    def __init__(self, rows: "_Rows", reading: Floats) -> None:
        predictor, self.model, self.flaws = rows.predictor, rows.model, Flaw(0)
        self.eta = self._in_range(reading[0])
        self.means, self.slopes = values_at(self.model, self.eta, None, "mean", "slope")
        self.at_limit: Mask | None = None
        if predictor.has_directions and predictor.is_aliased(reading):
            self.flaws |= Flaw.ALIASED
        if predictor.is_separated and (diverging := predictor.diverges(reading)).any():
            if (diverging & predictor.diverges(reading, rows.fitted_reading)).any():
                self.flaws |= Flaw.SEPARATED
            self.at_limit = diverging
            self.means, self.slopes = (
                np.where(diverging, rows.observed, self.means),
                self._moving(self.slopes),
            )

    def _moving(self, values: Floats) -> Floats:
        return values if self.at_limit is None else np.where(self.at_limit, 0, values)

    def _in_range(self, eta: Floats) -> Floats:
        traits = self.model.traits
        if traits.eta_low <= eta.min() and eta.max() <= traits.eta_high:
            return eta
        inside = np.clip(eta, traits.eta_low, traits.eta_high)
        allowance = _EDGE_ROUNDING * np.abs(eta).max(initial=0, where=np.isfinite(eta))
        if not (np.abs(eta - inside) > allowance).any():
            return inside
        # The identity and the logarithm go on smoothly past the family's range. Other links turn or break.
        self.flaws |= Flaw.IMPOSSIBLE_MEAN if traits.link.power in (0, 1) else Flaw.NO_MEAN
        return eta

    @cached_property
    def curvatures(self) -> Floats:
        return self._moving(_curvatures(self.model, self.eta))


class _Rows:
    """One tile, which adds to the averages."""

    def __init__(self, averager: "Averager", rows: Positions, shares: Floats, tile: Tile) -> None:
        self.block, self.predictor, self.model = averager.block, averager.predictor, averager.model
        self.rows, self.shares, self.tile = rows, shares, tile

    @cached_property
    def fitted_reading(self) -> Floats:
        return self.predictor.of_rows(self.block.design.take_rows(self.rows).expanded(), 0)

    @cached_property
    def observed(self) -> Floats:
        return responses(self.block.without_columns().take_rows(self.rows))

    @cached_property
    def own(self) -> _Means:
        return _Means(self, self.predictor.of_rows(self.tile.design, self.tile.offset()))

    def _note(self, average: Average, which: int, means: _Means) -> None:
        average.flaws[which] |= means.flaws
        average.is_at_limit &= means.at_limit is not None and bool(means.at_limit.all())

    def add_slope(self, question: Question, average: Average) -> None:
        own, pieces = self.own, self.tile.slopes(question)
        self._note(average, 0, own)
        if not pieces:
            return
        reading = np.sum([self.predictor.of_piece(piece) for piece in pieces], axis=0)
        if self.predictor.is_aliased(reading):
            average.flaws[0] |= Flaw.ALIASED
        if self.predictor.diverges(reading).any():
            average.flaws[0] |= Flaw.SEPARATED
        weights = self.shares * own.slopes
        average.values[0] += weights @ reading[0]
        if average.gradients is not None:
            bends, gradient = self.shares * own.curvatures * reading[0], average.gradients[0]
            gradient[0] += bends.sum()
            gradient[1:] += self.tile.design.t_dot(bends)
            for piece in pieces:
                gradient[1 + piece.columns] += piece.design.t_dot(weights)

    def add_means(self, question: Question, average: Average, shared: Floats | None, subtract: bool) -> None:
        rest = self.predictor.of_rows(self.tile.design, self.tile.offset(question.variable), question.columns)
        first_means: Floats | float = 0.0
        first_weights: Floats | float = 0.0
        for which in range(len(average.values)):
            try:
                piece = self.tile.changed(question, which)
            except InputError as error:
                average.flaws[which] |= Flaw.UNDEFINED
                average.error = average.error or str(error)
                continue
            reading = rest if shared is None else rest + shared[:, which, None]
            found = _Means(self, reading if piece is None else reading + self.predictor.of_piece(piece))
            self._note(average, which, found)
            average.values[which] += self.shares @ (found.means - first_means)
            weights = self.shares * found.slopes
            if average.gradients is not None:
                self._add_gradient(
                    average.gradients[which], question, piece, weights, weights - first_weights
                )
                average.totals[which] += weights.sum()
            if subtract and not which:
                first_means, first_weights = found.means, weights

    def _add_gradient(
        self, gradient: Floats, question: Question, piece: Piece | None, weights: Floats, changes: Floats
    ) -> None:
        unchanged = self.tile.design.t_dot(changes)
        unchanged[question.columns] = 0
        gradient[0] += changes.sum()
        gradient[1:] += unchanged
        if piece is not None:
            gradient[1 + piece.columns] += piece.design.t_dot(weights)


class Averager:
    def __init__(self, result: Result, block: Block, variables: Variables, is_ratio: bool) -> None:
        self.block, self.variables, self.subtract = block, variables, not is_ratio
        self.predictor, self.model = Predictor.of(result), result.fitted.model
        self.width = None if result.is_penalized else block.X.shape[1]
        stored = block.design.take_rows(slice(_FEWEST_TILE_ROWS)).expanded().matrix
        per_row = stored.size // stored.shape[0] + 1
        self.tile_rows = int(np.clip(_TILE_VALUES // per_row, _FEWEST_TILE_ROWS, _TILE_ROWS))

    def averages(
        self, questions: Sequence[Question], rows: Positions, shares: Floats, at: Mapping[str, Any]
    ) -> list[Average]:
        found = [Average(question, self.width) for question in questions]
        shared = [one.shared and self.predictor.of_piece(one.shared) for one in questions]
        for first in range(0, len(rows), self.tile_rows):
            run = slice(first, first + self.tile_rows)
            tile = _Rows(self, rows[run], shares[run], self.variables.tile(rows[run], at))
            for question, average, readings in zip(questions, found, shared, strict=True):
                if question.is_slope:
                    tile.add_slope(question, average)
                elif question.kind is not Kind.UNANSWERED:
                    tile.add_means(question, average, readings, self.subtract)
        for question, average in zip(questions, found, strict=True):
            self._finish(question, average)
        return found

    def _finish(self, question: Question, average: Average) -> None:
        """The changed columns of the gradients, in which no row has anything of its own left to cancel."""
        if (gradients := average.gradients) is None or question.is_slope:
            return
        if question.shared is not None:
            gradients[:, 1 + question.shared.columns] = (
                average.totals[:, None] * question.shared.design.to_dense()
            )
        if self.subtract:
            gradients[1:, 1 + question.columns] -= gradients[0, 1 + question.columns]
