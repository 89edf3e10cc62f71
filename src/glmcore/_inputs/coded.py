"""A design whose factors are kept as codes. The core fits it without building their dummies."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from glmcore._base.types import Array, Floats
from glmcore._core.bindings import ColumnGroups
from glmcore._pickles import storable

# Compressed rows are filled a few at a time, so that the scattered writes stay in cache.
_TILE_CELLS = 2**16
_FEWEST_TILE_ROWS = 2048


def code_type(count: int) -> type[np.integer[Any]]:
    """The narrowest that the core reads, for codes from 0 to `count`."""
    return np.uint8 if count < 2**8 else np.int16 if count < 2**15 else np.int32


class ColumnGroup(NamedTuple):
    """The columns of a product of factors and numbers.

    A row has one entry for each of `firsts`, which ascend: in the column first + code - 1, with the value in
    the same place of `numbers`, or 1 for None. Codes go up to `span`, and a row whose code is 0 has no entry.
    Without `codes`, each of `firsts` is a whole column of numbers.
    """

    firsts: tuple[int, ...]
    numbers: tuple[Floats | None, ...]
    codes: Array | None = None
    span: int = 1

    def take_rows(self, rows: slice | Array) -> "ColumnGroup":
        codes, *numbers = (
            None if array is None else np.ascontiguousarray(array[rows])
            for array in (self.codes, *self.numbers)
        )
        return ColumnGroup(self.firsts, tuple(numbers), codes, self.span)

    def entries(self) -> Iterator[tuple[Any, Any]]:
        """For each of `firsts`, the rows' columns and values. Where the code is 0, so is the value."""
        if self.codes is None:
            yield from zip(self.firsts, self.numbers, strict=True)
            return
        present = self.codes != 0
        places = np.subtract(self.codes, present, dtype=np.intp)
        for first, numbers in zip(self.firsts, self.numbers, strict=True):
            yield places + first, present if numbers is None else present * numbers


def as_dense(groups: Sequence[ColumnGroup], shape: tuple[int, int]) -> Floats:
    matrix = np.zeros(shape, order="F")
    rows = np.arange(shape[0] if any(group.codes is not None for group in groups) else 0)
    with np.errstate(invalid="ignore"):
        for group in groups:
            for columns, values in group.entries():
                matrix[slice(None) if group.codes is None else rows, columns] = values
    return matrix


def as_csr(groups: Sequence[ColumnGroup], shape: tuple[int, int]) -> Any:
    rows, slots = shape[0], sum(len(group.firsts) for group in groups)
    index_type: Any = np.int32 if rows * slots < 2**31 else np.int64
    indices: Any = np.empty((rows, slots), index_type)
    entries: Any = np.empty((rows, slots))
    step = max(_TILE_CELLS // max(slots, 1), _FEWEST_TILE_ROWS)
    with np.errstate(invalid="ignore"):
        for start in range(0, rows, step):
            tile = slice(start, start + step)
            parts = groups if rows <= step else [group.take_rows(tile) for group in groups]
            for slot, (columns, values) in enumerate(entry for part in parts for entry in part.entries()):
                indices[tile, slot], entries[tile, slot] = columns, values
    pointers: Any = np.arange(rows + 1, dtype=index_type) * slots
    matrix = scipy.sparse.csr_array((entries.ravel(), indices.ravel(), pointers), shape=shape)
    matrix.eliminate_zeros()
    return matrix


@storable
class CodedMatrix:
    """Groups of columns, from left to right. Nothing may write to their arrays.

    `sparse` says whether it expands to a CSR matrix or to an array.
    """

    ndim = 2

    def __init__(self, groups: Sequence[ColumnGroup], shape: tuple[int, int], sparse: bool) -> None:
        self.groups, self.shape, self.sparse = tuple(groups), shape, sparse

    @cached_property
    def column_groups(self) -> ColumnGroups:
        """What the core reads."""
        records = (
            (first, group.span, group.codes, numbers)
            for group in self.groups
            for first, numbers in zip(group.firsts, group.numbers, strict=True)
        )
        return ColumnGroups(*self.shape, records)

    @property
    def size(self) -> int:
        """The number of stored values, as for a sparse matrix."""
        return self.shape[0] * sum(len(group.firsts) for group in self.groups)

    def expanded(self) -> Any:
        return (as_csr if self.sparse else as_dense)(self.groups, self.shape)

    def take_rows(self, rows: slice | Array) -> "CodedMatrix":
        if isinstance(rows, slice):
            count = len(range(*rows.indices(self.shape[0])))
        else:
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            count = len(rows)
        return CodedMatrix([one.take_rows(rows) for one in self.groups], (count, self.shape[1]), self.sparse)

    def times(self, vector: Floats) -> Floats:
        total = np.zeros(self.shape[0])
        for group in self.groups:
            for first, numbers in zip(group.firsts, group.numbers, strict=True):
                by_code = np.append(0.0, vector[first : first + group.span])
                terms = by_code[1] if group.codes is None else by_code.take(group.codes)
                total += terms if numbers is None else terms * numbers
        return total

    def copy(self) -> "CodedMatrix":
        """It never changes, so it is its own copy."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {"groups": [tuple(group) for group in self.groups], "shape": self.shape, "sparse": self.sparse}

    def __setstate__(self, state: dict[str, Any]) -> None:
        def readable(array: Array | None) -> Any:
            """Bytes that came over a network may not be aligned."""
            return None if array is None else np.require(array, array.dtype.newbyteorder("="), ["C", "A"])

        self.groups = tuple(
            ColumnGroup(firsts, tuple(map(readable, numbers)), readable(codes), span)
            for firsts, numbers, codes, span in state["groups"]
        )
        self.shape, self.sparse = state["shape"], state["sparse"]
