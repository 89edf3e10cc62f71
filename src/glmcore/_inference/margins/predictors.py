"""The linear predictor of rows that were not observed, and whether the data determine it."""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._inference.contrasts import NULL_ROUNDING
from glmcore._inference.divergence import DIRECTION_ROUNDING, column_sizes
from glmcore._inference.margins.questions import Piece
from glmcore._inference.result import Result
from glmcore._inputs.design import Design


def _mixtures(directions: Floats, result: Result) -> Floats:
    """At most two, which move every row that any of the directions moves. There may be hundreds of those.

    Directions along a single column are mixed apart: nothing in their products can cancel, so whatever their
    columns' units they cannot be mistaken for rounding.
    """
    if len(directions) <= 2:
        return directions
    multipliers = np.random.default_rng(0).uniform(1, 2, len(directions))
    is_single = np.count_nonzero(directions, axis=1) == 1
    if not is_single.all():
        lengths = np.abs(directions * column_sizes(result.problem, result.estimate)).max(axis=1)
        multipliers /= np.where(is_single | (lengths == 0), 1, lengths)
    return np.array([multipliers[own] @ directions[own] for own in (is_single, ~is_single) if own.any()])


class Predictor(NamedTuple):
    """Its readings are linear in the rows, so that those of a design's pieces add up.

    A reading has a column for each row. It holds eta, the row's product with each direction in which the
    coefficients are not determined, and the sizes of these products' terms.
    """

    vectors: Floats  # the coefficients, the aliased directions and the diverging ones, without the intercept
    constants: Floats  # the intercept's place in each
    n_aliased: int

    @classmethod
    def of(cls, result: Result) -> "Predictor":
        coef, null = result.fitted.coef, result.estimate.null
        aliased = np.empty((0, len(coef))) if null is None else _mixtures(null, result)
        vectors = np.vstack([coef, aliased, _mixtures(result.diverging, result)])
        if result.fitted.intercept:
            return cls(vectors[:, 1:], vectors[:, 0], len(aliased))
        return cls(vectors, np.zeros(len(vectors)), len(aliased))

    @property
    def has_directions(self) -> bool:
        return len(self.vectors) > 1

    @property
    def is_separated(self) -> bool:
        return len(self.vectors) > 1 + self.n_aliased

    def _read(self, design: Design, vectors: Floats, offset: Floats | float) -> Floats:
        reading = design.dot(vectors).T
        if self.has_directions:
            reading = np.vstack([reading, design.magnitudes().dot(np.abs(vectors[1:])).T])
        reading[0] += offset
        return reading

    def of_piece(self, piece: Piece) -> Floats:
        return self._read(piece.design, self.vectors[:, piece.columns], piece.offset)

    def of_rows(self, design: Design, offset: Floats | float, without: Positions | None = None) -> Floats:
        """Of whole rows with their intercept, but for some columns."""
        vectors = self.vectors
        if without is not None:
            vectors = vectors.copy()
            vectors[:, without] = 0
        reading = self._read(design, vectors, offset)
        reading += np.r_[self.constants, np.abs(self.constants[1:])][:, None]
        return reading

    def _products(self, reading: Floats) -> tuple[Floats, Floats]:
        return reading[1 : len(self.vectors)], reading[len(self.vectors) :]

    def is_aliased(self, reading: Floats) -> bool:
        moves, sizes = (part[: self.n_aliased] for part in self._products(reading))
        return bool((np.abs(moves) > NULL_ROUNDING * sizes).any())

    def diverges(self, reading: Floats, other: Floats | None = None) -> Mask:
        """The rows whose eta, or its difference from that in another reading, has no finite estimate."""
        moves, sizes = (part[self.n_aliased :] for part in self._products(reading))
        if other is not None:
            others, other_sizes = (part[self.n_aliased :] for part in self._products(other))
            moves, sizes = moves - others, sizes + other_sizes
        return np.asarray((np.abs(moves) > DIRECTION_ROUNDING * sizes).any(axis=0))
