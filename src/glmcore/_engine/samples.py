"""A batch keeps no data but these few values, by which `compare` can tell that two do not belong together."""

from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Array
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design

# Copying so many costs little beside the smallest batch.
_ROWS = _RESPONSES = 128


class Sample(NamedTuple):
    """Which values are taken depends only on the number of fits and of their rows."""

    rows: Block  # of the first fit
    responses: Block | None  # from all the fits, with their trials and weights


def one_fit(block: Block, index: tuple[int, ...], rows: slice | Array = slice(None)) -> Block:
    """Some rows of a fit, from arrays that are broadcast over a batch. Dense ones are views."""
    X, y, trials, weights, offset, _ = block
    assert y is not None
    place = (*index, rows)
    vectors = [None if vector is None else vector[place] for vector in (trials, weights, offset)]
    return Block(
        X[place] if isinstance(X, np.ndarray) else Design.of(X).take_rows(rows).matrix,
        y[place] if isinstance(y, np.ndarray) else _sparse_row(y, index[-1])[rows],
        *vectors,
    )


def _sparse_row(y: Any, row: int) -> Array:
    """A single row serves every fit."""
    return Design.of(y).take_rows(np.array([row % y.shape[0]])).to_dense().ravel()


def _spread_over(vector: Any, shape: tuple[int, ...], step: int) -> Array | None:
    if vector is None or isinstance(vector, np.ndarray):
        return vector if vector is None else vector.flat[::step]
    fits, rows = np.divmod(np.arange(0, np.prod(shape), step), shape[-1])
    return np.asarray(vector[fits % vector.shape[0], rows]).ravel()


def _sample(block: Block, first: Block, shape: tuple[int, ...], size: int) -> Sample:
    # An odd step does not keep to one row of fits that have an even number.
    step = size // _RESPONSES | 1
    y, trials, weights = [_spread_over(vector, shape, step) for vector in block[1:4]]
    assert y is not None
    copies = [None if array is None else array.copy() for array in first]
    return Sample(Block(*copies), Block(np.empty((len(y), 0)), y, trials, weights))  # type: ignore[arg-type]


def sample_of_arrays(block: Block, shape: tuple[int, ...], count: int) -> Sample | None:
    rows = block.X.shape[-2]
    if not count * rows:
        return None
    first = one_fit(block, (0,) * len(shape), slice(None, None, rows // _ROWS + 1))
    return _sample(block, first, (*shape, rows), count * rows)


def sample_of_groups(block: Block, bounds: Array, order: Array | None) -> Sample | None:
    if len(bounds) < 2:
        return None
    chosen = slice(0, bounds[1], bounds[1] // _ROWS + 1)
    first = one_fit(block, (), chosen if order is None else order[chosen])
    return _sample(block, first, block.X.shape[:1], block.X.shape[0])
