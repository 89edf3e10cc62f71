"""A design matrix, in whichever way it is stored. No other Python module asks which way that is."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from glmcore._base.types import Array, Floats, Matrix, Positions
from glmcore._inputs.coded import CodedMatrix, as_dense

# A tile holds this many values if it is made dense, but never so few rows that Python's own work counts.
_TILE_VALUES = 2**19
_FEWEST_TILE_ROWS = 256
# With more rows than this, a loop over the columns costs next to nothing.
_LONG_COLUMN = 2**14


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def tiles(rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that are short enough to hold densely."""
    step = max(_TILE_VALUES // max(width, 1), _FEWEST_TILE_ROWS)
    return (slice(first, first + step) for first in range(0, rows, step))


class Design(ABC):
    """X, without the intercept's column. `matrix` is what the core reads."""

    # Whether the core can pick scattered rows from it, and a batch can stack it.
    is_strided: bool

    def __init__(self, matrix: Matrix) -> None:
        self.matrix: Any = matrix

    @staticmethod
    def of(matrix: Matrix) -> "Design":
        if isinstance(matrix, CodedMatrix):
            return _Coded(matrix)
        return _Sparse(matrix) if is_sparse(matrix) else _Dense(matrix)

    def take_rows(self, rows: slice | Array) -> Self:
        return type(self)(self.matrix[rows])

    def take_columns(self, columns: Array) -> "Design":
        return Design.of(self.matrix[:, columns])

    def expanded(self) -> "Design":
        """With any codes turned into dummies, which is quicker for taking many small pieces."""
        return self

    def dot(self, vectors: Floats, intercept: bool = False) -> Floats:
        """The design times each row of `vectors`, as columns. With `intercept`, each starts with that."""
        with np.errstate(all="ignore"):
            return np.asarray(self.matrix @ vectors[:, intercept:].T + (vectors[:, 0] if intercept else 0))

    def dot_own(self, vectors: Floats, owners: Positions) -> Floats:
        """Each row times the one of the vectors that `owners` gives it."""
        products = np.empty(len(owners))
        for tile in tiles(len(owners), vectors.shape[1]):
            products[tile] = np.einsum("ij,ij->i", self.take_rows(tile).to_dense(), vectors[owners[tile]])
        return products

    def is_in_bounds(self) -> bool:
        """The core checks the column indices as it goes, but SciPy's products trust them."""
        return True

    def t_dot(self, values: Floats) -> Floats:
        """X' values"""
        return np.asarray(self.matrix.T @ values)

    def magnitudes(self) -> "Design":
        """In double precision, since the least integer has no magnitude of its own type."""
        return type(self)(abs(self.matrix.astype(np.float64)))

    def pattern(self) -> "Design":
        """True where X is not 0."""
        return type(self)(self.matrix != 0)

    def dot_columns(self, columns: range, multipliers: Floats) -> Floats:
        """A combination of some neighbouring columns."""
        padded = np.zeros((1, self.matrix.shape[1]))
        padded[0, columns.start : columns.stop] = multipliers
        return self.dot(padded)[:, 0]

    def with_constants(self, columns: Positions, values: Floats) -> "Design":
        """A copy in which each of these columns holds one value."""
        matrix = self.to_dense().astype(np.float64)
        matrix[:, columns] = values
        return _Dense(matrix)

    @abstractmethod
    def to_dense(self) -> Array: ...

    @abstractmethod
    def copy(self) -> Matrix: ...

    @abstractmethod
    def with_intercept(self, intercept: bool) -> Matrix:
        """A copy in double precision, stored in the same way but for codes, which are expanded."""

    @abstractmethod
    def sums_of_squares(self) -> Floats:
        """Of each column."""

    @abstractmethod
    def broadcast(self, batch: tuple[int, ...]) -> Matrix:
        """For a batch of this shape."""

    @abstractmethod
    def group_sums(self, groups: Positions, rows: Positions, factors: Floats, intercept: bool) -> "Design":
        """A row for each group: the sum of its `rows` times their factors, with the intercept's column."""

    def cheap_gram(self, rows: Positions, factors: Floats, intercept: bool) -> Floats | None:
        """The cross products of some rows times their factors, if that is much cheaper than their `dot`."""
        return None


def _membership(groups: Positions, rows: Positions, factors: Floats, count: int) -> Any:
    return scipy.sparse.csr_array((factors, (groups, rows)), (groups.max() + 1, count))


class _Dense(Design):
    is_strided = True

    @property
    def _has_long_columns(self) -> bool:
        return bool(
            self.matrix.ndim == 2 and self.matrix.flags.f_contiguous and len(self.matrix) > _LONG_COLUMN
        )

    def take_rows(self, rows: slice | Array) -> Self:
        # For a contiguous matrix `take` is the faster, but it would first copy any other whole.
        if isinstance(rows, np.ndarray) and rows.dtype != bool and self.matrix.flags.c_contiguous:
            return type(self)(self.matrix.take(rows, axis=0))
        if isinstance(rows, np.ndarray) and rows.dtype == bool and self._has_long_columns:
            # NumPy copies a mask's runs of one column at once, but picks a matrix's rows one by one.
            taken = np.empty((np.count_nonzero(rows), self.matrix.shape[1]), self.matrix.dtype, order="F")
            for column, values in zip(taken.T, self.matrix.T, strict=True):
                column[:] = values[rows]
            return type(self)(taken)
        return super().take_rows(rows)

    def dot_columns(self, columns: range, multipliers: Floats) -> Floats:
        return _Dense(self.matrix[:, columns.start : columns.stop]).dot(multipliers[None])[:, 0]

    def to_dense(self) -> Array:
        return np.asarray(self.matrix)

    def copy(self) -> Array:
        return self.to_dense().copy(order="K")

    def with_intercept(self, intercept: bool) -> Floats:
        return np.hstack([np.ones((len(self.matrix), int(intercept))), self.matrix])

    def sums_of_squares(self) -> Floats:
        return np.asarray((self.matrix.astype(np.float64) ** 2).sum(axis=0))

    def broadcast(self, batch: tuple[int, ...]) -> Array:
        return np.broadcast_to(self.matrix, (*batch, *self.matrix.shape[-2:]))

    def group_sums(self, groups: Positions, rows: Positions, factors: Floats, intercept: bool) -> Design:
        members = _membership(groups, rows, factors, len(self.matrix))
        return _Dense(np.hstack([members.sum(axis=1)[:, None][:, :intercept], members @ self.matrix]))


class _Sparse(Design):
    is_strided = False

    def dot_own(self, vectors: Floats, owners: Positions) -> Floats:
        entries = self.matrix.tocoo()
        terms = entries.data * vectors[owners[entries.row], entries.col]
        return np.bincount(entries.row, terms, len(owners)).astype(np.float64, copy=False)

    def with_constants(self, columns: Positions, values: Floats) -> Design:
        rows, width = self.matrix.shape
        kept, added = np.ones(width), np.zeros((1, width))
        kept[columns], added[0, columns] = 0, values
        constants = scipy.sparse.csr_array(np.ones((rows, 1))) @ scipy.sparse.csr_array(added)
        return _Sparse(self.matrix @ scipy.sparse.diags_array(kept) + constants)

    def is_in_bounds(self) -> bool:
        indices = self.matrix.indices[: self.matrix.nnz]
        return bool(indices.min(initial=0) >= 0 and indices.max(initial=-1) < self.matrix.shape[1])

    def to_dense(self) -> Array:
        return np.asarray(self.matrix.toarray())

    def copy(self) -> Any:
        return self.matrix.copy()

    def with_intercept(self, intercept: bool) -> Any:
        parts = np.ones((self.matrix.shape[0], int(intercept))), self.matrix
        return scipy.sparse.hstack([scipy.sparse.csr_array(part) for part in parts], format="csr")

    def sums_of_squares(self) -> Floats:
        values = self.matrix.astype(np.float64)
        return np.ravel(values.multiply(values).sum(axis=0))

    def broadcast(self, batch: tuple[int, ...]) -> Any:
        return self.matrix

    def group_sums(self, groups: Positions, rows: Positions, factors: Floats, intercept: bool) -> Design:
        members = _membership(groups, rows, factors, self.matrix.shape[0])
        parts = members.sum(axis=1)[:, None][:, :intercept], members @ self.matrix
        return _Sparse(scipy.sparse.hstack([scipy.sparse.csr_array(part) for part in parts], format="csr"))

    def cheap_gram(self, rows: Positions, factors: Floats, intercept: bool) -> Floats | None:
        if len(factors) <= self.matrix.shape[1] + intercept:
            return None
        scaled = scipy.sparse.diags_array(factors) @ self.take_rows(rows).with_intercept(intercept)
        return np.asarray((scaled.T @ scaled).toarray())


class _Coded(Design):
    """Rows are taken as codes. Most arithmetic is left to the expansion, which this object keeps."""

    is_strided = False

    @cached_property
    def _expansion(self) -> Design:
        return Design.of(self.matrix.expanded())

    def expanded(self) -> Design:
        return self._expansion

    def take_rows(self, rows: slice | Array) -> Self:
        return type(self)(self.matrix.take_rows(rows))

    def take_columns(self, columns: Array) -> Design:
        return self._expansion.take_columns(columns)

    def dot(self, vectors: Floats, intercept: bool = False) -> Floats:
        if len(vectors) != 1:
            return self._expansion.dot(vectors, intercept)
        with np.errstate(all="ignore"):
            product: Floats = self.matrix.times(vectors[0, intercept:]) + (vectors[0, 0] if intercept else 0)
        return product[:, None]

    def t_dot(self, values: Floats) -> Floats:
        return self._expansion.t_dot(values)

    def magnitudes(self) -> Design:
        return self._expansion.magnitudes()

    def pattern(self) -> Design:
        return self._expansion.pattern()

    def to_dense(self) -> Array:
        return as_dense(self.matrix.groups, self.matrix.shape)

    def copy(self) -> Any:
        return self.matrix.copy()

    def with_intercept(self, intercept: bool) -> Matrix:
        return self._expansion.with_intercept(intercept)

    def sums_of_squares(self) -> Floats:
        return self._expansion.sums_of_squares()

    def broadcast(self, batch: tuple[int, ...]) -> Any:
        return self.matrix

    def group_sums(self, groups: Positions, rows: Positions, factors: Floats, intercept: bool) -> Design:
        return self._expansion.group_sums(groups, rows, factors, intercept)

    def cheap_gram(self, rows: Positions, factors: Floats, intercept: bool) -> Floats | None:
        return self._expansion.cheap_gram(rows, factors, intercept)
