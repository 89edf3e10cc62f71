"""A scan's candidates: one matrix with a row for each, or an iterable of such blocks."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping, Set, Sized
from itertools import pairwise
from numbers import Number
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Matrix
from glmcore._base.warnings import warn
from glmcore._inputs.arrays import (
    as_design,
    as_numbers,
    check_sparse,
    computed,
    is_pandas_table,
    is_read_in_place,
    number_type,
)
from glmcore._inputs.design import is_sparse
from glmcore.errors import InputError

# What the core cannot read in place is converted so many values at a time, but never so few candidates that
# the threads would go short of work.
_PIECE_VALUES = 2**20
_FEWEST_IN_PIECE = 16
_ARRAY_PROTOCOLS = ("__array__", "__array_interface__", "__array_struct__")


def piece_length(rows: int) -> int:
    """How many dense candidates may be copied at once."""
    return max(_PIECE_VALUES // max(rows, 1), _FEWEST_IN_PIECE)


def _dense_piece(piece: Any) -> Matrix:
    if isinstance(piece, np.ndarray) and not piece.dtype.isnative:
        piece = piece.astype(piece.dtype.newbyteorder("="))
    return as_numbers("candidates", piece)


def _sparse_piece(matrix: Any, first: int, last: int) -> Any:
    """Some rows of a sound CSR matrix, in the narrowest floats that hold them. SciPy's slicing and `astype`
    would take longer than a rare variant's test."""
    stored = slice(matrix.indptr[first], matrix.indptr[last])
    piece = type(matrix)((last - first, matrix.shape[1]))
    piece.data = matrix.data[stored].astype(np.float32 if matrix.dtype.itemsize <= 2 else np.float64)
    piece.indices = np.require(matrix.indices[stored], requirements=["C", "A"])
    piece.indptr = (matrix.indptr[first : last + 1] - stored.start).astype(piece.indices.dtype, copy=False)
    return piece


class Candidates(NamedTuple):
    """`matrix` is (m, n), and its rows can be sliced. `stored` is the type in which the user holds them."""

    matrix: Any
    stored: np.dtype[Any]
    is_ready: bool  # the core can read it as it is

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    @property
    def nbytes(self) -> int:
        values = self.matrix.nnz if is_sparse(self.matrix) else math.prod(self.matrix.shape)
        return int(values * self.matrix.dtype.itemsize)

    def copy(self) -> "Candidates":
        matrix = self.matrix
        if is_sparse(matrix):
            return self._replace(matrix=matrix.copy())
        return self._replace(matrix=np.array(matrix, subok=np.ma.isMaskedArray(matrix)))

    def code(self, missing: float | None) -> float:
        """The missing code as the core will see it: one such as -9.9 was rounded when it was stored."""
        if missing is None:
            return math.nan
        is_rounded = self.stored.kind == "f" and abs(missing) <= float(np.finfo(self.stored).max)
        return float(self.stored.type(missing) if is_rounded else missing)

    def pieces(self) -> Iterator[tuple[slice, Matrix]]:
        """Runs of candidates in a form that the core reads, each with its place."""
        matrix, count = self.matrix, self.size
        if self.is_ready:
            yield slice(0, count), matrix
        elif is_sparse(matrix):
            starts = np.searchsorted(matrix.indptr, np.arange(_PIECE_VALUES, matrix.nnz, _PIECE_VALUES))
            for first, last in pairwise(sorted({0, *starts.tolist(), count})):
                yield slice(first, last), _sparse_piece(matrix, first, last)
        else:
            step = piece_length(matrix.shape[1])
            for first in range(0, count, step):
                place = slice(first, min(first + step, count))
                yield place, _dense_piece(matrix[place])


def check_candidates(shape: tuple[int, ...], rows: int) -> None:
    if len(shape) != 2 or shape[1] != rows:
        raise InputError(
            f"candidates must have shape (m, {rows}), with a row for each, not {shape}"
            + ": transpose them" * (len(shape) == 2 and shape[0] == rows),
            "candidates",
        )


def _sparse_candidates(matrix: Any) -> Candidates:
    if matrix.ndim == 1:
        return Candidates(as_design("candidates", as_design("candidates", matrix).T), matrix.dtype, True)
    if matrix.ndim == 2 and matrix.format in ("csr", "csc") and matrix.dtype.kind in "biu":
        check_sparse("candidates", matrix)
        if (rows := matrix.tocsr()).has_canonical_format and rows.indices.dtype in (np.int32, np.int64):
            return Candidates(rows, matrix.dtype, False)
    return Candidates(as_design("candidates", matrix), matrix.dtype, True)


def _has_array_protocol(value: object) -> bool:
    return any(hasattr(type(value), name) for name in _ARRAY_PROTOCOLS)


def _refuse_unread(value: object) -> None:
    """Such as a path or an open file, which NumPy would take for a single value."""
    is_array = _has_array_protocol(value) or isinstance(value, Sized | Number)
    if not is_array or isinstance(value, str | bytes | Mapping | Set):
        is_file = isinstance(value, str | PathLike) or hasattr(type(value), "read")
        advice = (
            ": scan reads no files, so with bed-reader give "
            'bed.read(dtype="int8").T and missing=-127, or yield such blocks'
        )
        raise InputError(
            f"candidates must be an array or an iterable of blocks, not {type(value).__name__}"
            + advice * is_file,
            "candidates",
        )


def _refuse_delayed(value: object) -> None:
    """A `Delayed` has every attribute, and raises when one is looked at."""
    if type(value).__module__ == "dask.delayed":
        raise InputError(
            "candidates must not hold Dask Delayed objects: give one Dask array, as from "
            "dask.array.from_delayed and concatenate, or (block.compute() for block in blocks)",
            "candidates",
        )


def _stored_type(value: Any) -> np.dtype[Any] | None:
    """None unless all its numbers have the same."""
    dtypes = set(value.dtypes) if is_pandas_table(value) else [getattr(value, "dtype", None)]
    return number_type(*dtypes) if len(dtypes) == 1 else None


def _dense_candidates(value: Any) -> Candidates:
    if is_read_in_place(value) and value.ndim == 2:
        return Candidates(value, value.dtype, True)
    if isinstance(value, np.ndarray) and not np.ma.is_masked(value):
        value = np.asarray(value)
    stored = _stored_type(value)
    # Data sets on disk, such as HDF5's, are sliced as arrays are.
    is_sliced = len(getattr(value, "shape", ())) == 2 and hasattr(type(value), "__getitem__")
    if stored is not None and is_sliced and not is_pandas_table(value):
        return Candidates(value, stored, is_read_in_place(value))
    _refuse_unread(value)
    array = as_numbers("candidates", value)
    return Candidates(array[None] if array.ndim == 1 else array, stored or array.dtype, True)


def as_candidates(value: Any, rows: int) -> Candidates:
    """One matrix, dense or sparse. A vector is one candidate."""
    candidates = _sparse_candidates(value) if is_sparse(value) else _dense_candidates(value)
    check_candidates(tuple(candidates.matrix.shape), rows)
    return candidates


def _is_matrix(value: object) -> bool:
    _refuse_delayed(value)
    return is_sparse(value) or len(getattr(value, "shape", ())) == 2


def are_blocks(value: Any) -> bool:
    """Whether to iterate over it. A list is one array unless it holds a matrix."""
    if is_sparse(value) or _has_array_protocol(value):
        return False
    if isinstance(value, list | tuple):
        return bool(value) and not isinstance(value[0], Number) and any(map(_is_matrix, value))
    if callable(value) and not isinstance(value, Iterable):
        raise InputError(
            "candidates must be an array or an iterable of blocks: call the function", "candidates"
        )
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | memoryview | Mapping | Set)


def _checked_block(block: Any, number: int, rows: int) -> Candidates | None:
    """None for an empty list or vector, which has no shape to check."""
    _refuse_delayed(block)
    if (isinstance(block, list | tuple) and not block) or getattr(block, "shape", None) == (0,):
        return None
    block = computed(block)
    try:
        return as_candidates(block, rows)
    except InputError as error:
        raise InputError(f"block {number}: {error}", "candidates") from None


def read_blocks(blocks: Iterable[Any], rows: int) -> Generator[tuple[Any, Candidates], None, None]:
    """Each block that holds a candidate, as it was given and as it is to be read."""
    iterator, number = iter(blocks), None
    try:
        for number, block in enumerate(iterator):
            if number == 0 and isinstance(block, Number | np.bool_) and isinstance(blocks, Sized):
                # A sequence of numbers, such as a range, is one candidate.
                yield blocks, as_candidates([block, *iterator], rows)
            elif (candidates := _checked_block(block, number, rows)) is not None and candidates.size:
                yield block, candidates
        if number is None and isinstance(blocks, Iterator):
            warn("candidates gave no block, so nothing was tested: an iterator can be read only once")
    finally:
        if isinstance(iterator, Generator):
            iterator.close()
