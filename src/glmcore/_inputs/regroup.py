"""A copy of some rows in the order of their groups."""

import numpy as np

from glmcore._base.machine import is_small_in_memory
from glmcore._base.types import Array
from glmcore._core.bindings import scatter
from glmcore._inputs.arrays import Block


def is_worth_regrouping(block: Block) -> bool:
    """Whether `regrouped` beats picking each group's rows, which misses the cache once for every value."""
    X = block.X
    if not isinstance(X, np.ndarray):
        return False
    return X.dtype == np.float64 and X.flags.f_contiguous and is_small_in_memory(X.nbytes)


def regrouped(block: Block, order: Array) -> Block:
    """As `block.take_rows(order)`. A column is read in its own order, and each group's part is written in
    order too, so that only one line of the cache is open for each group."""
    places = np.empty(len(order), np.int64)
    scatter(np.arange(len(order)), order, places)
    X = np.empty(block.X.shape, order="F")
    for source, column in zip(np.asarray(block.X).T, X.T, strict=True):
        scatter(source, places, column)

    def moved(vector: Array) -> Array:
        scatter(np.asarray(vector, np.float64), places, result := np.empty(len(order)))
        return result

    return Block(X, *(None if vector is None else moved(vector) for vector in block[1:]))
