"""The rows with a positive response. A zero adds to the log-likelihood only through its deviance."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats
from glmcore._core.tweedie import saturated_sums
from glmcore._engine.sources import Source
from glmcore._engine.sources.passes import PartedSource
from glmcore._inputs.arrays import Block

# Between calls of the core for so many rows, Ctrl-C is seen.
_ROWS_AT_ONCE = 2**15
# Of rows that are not in memory, so many are kept. With more, each sum is a pass over the data.
MOST_KEPT = 2**18
# Enough to show roughly where the maxima are.
SAMPLE_ROWS = 256


class Point(NamedTuple):
    power: float
    log_dispersion: float


@dataclass(frozen=True, eq=False)
class Positives:
    """Every `stride`-th of them. The last three fields are of them all, and `least` is of weight times y."""

    log_y: Floats
    log_weights: Floats  # of one copy
    copies: Floats
    stride: int
    count: float
    log_total: float
    log_least: float

    @classmethod
    def of(cls, block: Block) -> "Positives":
        assert block.y is not None
        chosen = block.y > 0
        rows = np.flatnonzero(chosen if block.weights is None else chosen & (block.weights > 0))
        log_y = np.log(block.y[rows], dtype=np.float64)
        copies = np.ones(len(rows)) if block.frequencies is None else block.frequencies[rows].astype(float)
        log_weights = np.zeros(len(rows)) if block.weights is None else np.log(block.weights[rows] / copies)
        log_least = float(np.min(log_y + log_weights, initial=np.inf))
        return cls(log_y, log_weights, copies, 1, float(copies.sum()), float(copies @ log_y), log_least)

    def thinned(self, most: int, least_stride: int = 1) -> "Positives":
        step = max(least_stride // self.stride, 1)
        while len(self.log_y) > most * step:
            step *= 2
        if step == 1:
            return self
        log_y, log_weights, copies = (one[::step].copy() for one in self._vectors)
        return replace(self, log_y=log_y, log_weights=log_weights, copies=copies, stride=self.stride * step)

    @property
    def _vectors(self) -> tuple[Floats, Floats, Floats]:
        return self.log_y, self.log_weights, self.copies

    def __add__(self, other: "Positives") -> "Positives":
        stride = max(self.stride, other.stride)
        pair = (one.thinned(MOST_KEPT, stride)._vectors for one in (self, other))
        log_y, log_weights, copies = map(np.concatenate, zip(*pair, strict=True))
        totals = self.count + other.count, self.log_total + other.log_total
        joined = Positives(log_y, log_weights, copies, stride, *totals, min(self.log_least, other.log_least))
        return joined.thinned(MOST_KEPT)

    def sums(self, points: list[Point]) -> Floats:
        """For each point: the saturated log-likelihood, and its two derivatives in log(dispersion)."""
        if len(self.log_y) <= _ROWS_AT_ONCE:
            return np.array([saturated_sums(*self._vectors, *point) for point in points])
        total = np.zeros((len(points), 3))
        for first in range(0, len(self.log_y), _ROWS_AT_ONCE):
            log_y, log_weights, copies = (one[first : first + _ROWS_AT_ONCE] for one in self._vectors)
            total += [saturated_sums(log_y, log_weights, copies, *point) for point in points]
        return total


def _kept_of(block: Block) -> Positives:
    return Positives.of(block).thinned(MOST_KEPT)


def _sums_of(points: list[Point], block: Block) -> Floats:
    return Positives.of(block).sums(points)


@dataclass(frozen=True, eq=False)
class Saturated:
    """The saturated log-likelihood of a fit's rows. `source` has them, if `positives` holds only some."""

    positives: Positives
    source: Source | None = None
    is_sample: bool = False

    @classmethod
    def of(cls, source: Source) -> "Saturated":
        bare = source.without_columns()
        positives = bare.sum_blocks(_kept_of if isinstance(bare, PartedSource) else Positives.of)
        return cls(positives, bare if positives.stride > 1 else None)

    @property
    def count(self) -> float:
        return self.positives.count

    @property
    def centre(self) -> float:
        """Of log(y)."""
        return self.positives.log_total / self.count

    def sums(self, *points: Point) -> Floats:
        if self.source is None:
            return self.positives.sums(list(points))
        return np.asarray(self.source.sum_blocks(partial(_sums_of, list(points))))

    @cached_property
    def sample(self) -> "Saturated":
        """A few of the rows, which stand for them all."""
        few = self.positives.thinned(SAMPLE_ROWS)
        if few.stride == 1:
            return Saturated(few)
        return Saturated(replace(few, copies=few.copies * (self.count / few.copies.sum())), is_sample=True)
