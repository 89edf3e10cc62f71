"""Fill a design matrix from numbers and level positions."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from glmcore._base.types import (
    Matrix,
)
from glmcore._formula.coding import Coding, Layout, NumberCoding, Product

# Rows are filled a few at a time, so that the scattered writes stay in cache.
_TILE_CELLS = 2**16


def is_worth_sparse(layout: Layout, n_rows: int) -> bool:
    width = len(layout.names)
    return width >= 32 and 4 * layout.slots <= width and n_rows * width >= 100_000


def assemble(
    layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any], n_rows: int, sparse: bool
) -> Matrix:
    """`data` holds each variable's numbers (rows, columns) or level positions (rows,)."""
    shape = (n_rows, len(layout.names))
    with np.errstate(all="ignore"):
        if sparse:
            return _sparse(layout, codings, data, shape)
        matrix = np.zeros(shape, order="F")
        rows = np.arange(0 if all(isinstance(one, NumberCoding) for one in codings.values()) else n_rows)
        for columns, values in _slots(layout, codings, data):
            matrix[slice(None) if isinstance(columns, int) else rows, columns] = values
    return matrix


def _sparse(
    layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any], shape: tuple[int, int]
) -> Matrix:
    n_rows, slots = shape[0], layout.slots
    index_type: Any = np.int32 if n_rows * slots < 2**31 else np.int64
    indices: Any = np.empty((n_rows, slots), index_type)
    entries: Any = np.empty((n_rows, slots))
    step = max(_TILE_CELLS // max(slots, 1), 2048)
    for start in range(0, n_rows, step):
        tile = slice(start, start + step)
        part = {name: values[tile] for name, values in data.items()}
        for slot, (columns, values) in enumerate(_slots(layout, codings, part)):
            indices[tile, slot], entries[tile, slot] = columns, values
    pointers: Any = np.arange(n_rows + 1, dtype=index_type) * slots
    matrix = scipy.sparse.csr_array((entries.ravel(), indices.ravel(), pointers), shape=shape)
    matrix.eliminate_zeros()
    if any(len(block) > 1 for block in layout.blocks):
        matrix.sort_indices()
    return matrix


def _slots(layout: Layout, codings: Mapping[str, Coding], data: Mapping[str, Any]) -> Iterator[Any]:
    """Each place where a row can hold a value: the column, and the value, for all rows."""
    first = 0
    for block in layout.blocks:
        yield from _products(block, codings, data, first)
        first += math.prod(codings[name].width(reduced) for name, reduced in block)


def _products(block: Product, codings: Mapping[str, Coding], data: Mapping[str, Any], first: int) -> Any:
    """The first variable's columns vary fastest."""
    name, reduced = block[-1]
    own = _variable_slots(codings[name], data[name], reduced)
    if len(block) == 1:
        yield from ((first + column, value) for column, value in own)
        return
    stride = math.prod(codings[other].width(reduced) for other, reduced in block[:-1])
    for column, value in own:
        for inner_column, inner_value in _products(block[:-1], codings, data, first):
            yield inner_column + stride * column, inner_value * value


def _variable_slots(coding: Coding, data: Any, reduced: bool) -> Iterator[tuple[Any, Any]]:
    if isinstance(coding, NumberCoding):
        yield from enumerate(data.T[reduced:])
    elif not reduced:
        yield data, 1.0
    elif coding.matrix is not None:
        yield from enumerate(column[data] for column in coding.matrix.T)
    else:
        # The base level has no column, so it writes a zero into its neighbour's.
        yield data - (data >= max(coding.base or 0, 1)), data != coding.base
