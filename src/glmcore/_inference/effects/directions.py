"""Changes of the slopes and effects that move none of some rows.

They can span millions of dimensions, but a random one moves every row that any of them moves. So one is
enough to tell the rows whose linear predictor the others determine.
"""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._engine.sources.absorbed import AbsorbedSource, summed
from glmcore._inference.effects.linear import regress
from glmcore._inputs.design import Design
from glmcore._inputs.effects import Codes
from glmcore._inputs.options import Options
from glmcore._pickles import storable

# A direction's entries start near 1. Between two components of a million levels each, it moves a row by 1e-3.
_LEAST_MOVE = 1e-8
# What a direction still moves its own rows by can add up along a chain of this many levels.
_LONG_CHAIN = 100
# Each regression gains at least six digits, and the moves cannot be brought below rounding.
_MOST_REGRESSIONS, _ROUNDING = 3, 1e-12


@storable
class Direction(NamedTuple):
    """A move of less than `floor`, beside the size of the slopes' terms, is rounding."""

    slopes: Floats
    levels: tuple[Floats, ...]
    floor: float

    def moves(self, design: Design, codes: Codes) -> Floats:
        return np.asarray(design.dot(self.slopes[None])[:, 0] + summed(self.levels, codes))

    def moved(self, design: Design, codes: Codes) -> Mask:
        sizes = design.magnitudes().dot(np.abs(self.slopes)[None])[:, 0]
        return np.asarray(np.abs(self.moves(design, codes)) > self.floor * (1 + sizes))


def free_direction(
    source: AbsorbedSource, options: Options, counted: Mask, free: Mask, held: Floats
) -> Direction:
    """A random change of the effects and the `free` slopes, less its regression on the counted rows."""
    random, design = np.random.default_rng(0), source.block.design
    slopes = np.zeros(source.columns)
    if free.any() and counted.any():
        sizes = np.sqrt(design.take_rows(counted).sums_of_squares() / np.count_nonzero(counted))
        slopes = free * random.uniform(1, 2, len(free)) / np.where(sizes > 0, sizes, 1)
    direction = Direction(slopes, tuple(random.standard_normal(count) for count in source.counts), 0)
    for attempt in range(_MOST_REGRESSIONS + 1):
        moves = np.where(counted, direction.moves(design, source.codes), 0)
        largest = float(np.abs(moves).max(initial=0))
        if largest <= _ROUNDING or attempt == _MOST_REGRESSIONS:
            break
        fit = regress(source, options, moves, counted, held)
        assert fit.effects is not None
        levels = tuple(own - seen for own, seen in zip(direction.levels, fit.effects.values, strict=True))
        direction = Direction(direction.slopes - np.nan_to_num(fit.coef), levels, 0)
    return direction._replace(floor=max(_LEAST_MOVE, _LONG_CHAIN * largest))
