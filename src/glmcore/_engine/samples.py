"""A batch keeps no data but these few values, by which `compare` can tell that two do not belong together."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Array
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design

# Copying so many costs little beside the smallest batch.
_ROWS = _RESPONSES = 128


class Sample(NamedTuple):
    """Which values are taken depends only on the number of fits and of their rows."""

    # The blocks are put together only when they are read, which most never are.
    first: Sequence[Any]  # X, y, trials, weights and offset of the first fit
    spread: Sequence[Any] | None  # y, trials and weights from all the fits

    @property
    def rows(self) -> Block:
        return Block(*self.first)

    @property
    def responses(self) -> Block | None:
        return None if self.spread is None else Block(np.empty((len(self.spread[0]), 0)), *self.spread)


def _parts_of_fit(block: Block, index: tuple[int, ...], rows: slice | Array) -> tuple[Any, ...]:
    X, y, trials, weights, offset, *_ = block
    place = (*index, rows)
    return (
        X[place] if isinstance(X, np.ndarray) else Design.of(X).take_rows(rows).matrix,
        y[place] if isinstance(y, np.ndarray) else _sparse_row(y, index[-1])[rows],
        None if trials is None else trials[place],
        None if weights is None else weights[place],
        None if offset is None else offset[place],
    )


def one_fit(block: Block, index: tuple[int, ...]) -> Block:
    """From arrays that are broadcast over a batch. Dense ones are views."""
    frequencies = None if block.frequencies is None else block.frequencies[index]
    return Block(*_parts_of_fit(block, index, slice(None)))._replace(frequencies=frequencies)


def _sparse_row(y: Any, row: int) -> Array:
    """A single row serves every fit."""
    return Design.of(y).take_rows(np.array([row % y.shape[0]])).to_dense().ravel()


def _spread_over(vector: Any, shape: tuple[int, ...], step: int) -> Array:
    if isinstance(vector, np.ndarray):
        return vector.flatten() if step == 1 else vector.flat[::step]
    fits, rows = np.divmod(np.arange(0, np.prod(shape), step), shape[-1])
    return np.asarray(vector[fits % vector.shape[0], rows]).ravel()


def _sample(block: Block, index: tuple[int, ...], rows: slice | Array, shape: tuple[int, ...]) -> Sample:
    # An odd step does not keep to one row of fits that have an even number.
    step = math.prod(shape) // _RESPONSES | 1
    first = [None if array is None else array.copy() for array in _parts_of_fit(block, index, rows)]
    return Sample(first, [None if one is None else _spread_over(one, shape, step) for one in block[1:4]])


def sample_of_arrays(block: Block, shape: tuple[int, ...], count: int) -> Sample | None:
    rows = block.X.shape[-2]
    if not count * rows:
        return None
    return _sample(block, (0,) * len(shape), slice(None, None, rows // _ROWS + 1), (*shape, rows))


def sample_of_groups(block: Block, bounds: Array, order: Array | None) -> Sample | None:
    if len(bounds) < 2:
        return None
    chosen = slice(0, size := int(bounds[1]), size // _ROWS + 1)
    return _sample(block, (), chosen if order is None else order[chosen], block.X.shape[:1])
