"""The caller's arrays in a form that the core reads in place. Their values are checked there, in passing."""

import sys
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from glmcore._base.types import Array, Matrix, Names
from glmcore._base.warnings import warn
from glmcore._inputs.coded import CodedMatrix
from glmcore._inputs.design import Design, is_sparse
from glmcore._inputs.frequencies import weights_of_copies
from glmcore.errors import InputError

_READ_IN_PLACE = frozenset(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u1", "?")))
_PLAIN_TYPES = frozenset([np.ndarray, type(None)])
# NumPy converts objects of these types as `float` does, and None to NaN.
_CAST_TYPES = frozenset([float, int, bool, type(None), *(dtype.type for dtype in _READ_IN_PLACE)])
# The vectors that say how much a row's response counts.
WEIGHTING = ("trials", "weights", "frequencies")


class Block(NamedTuple):
    """Some rows. `means` are fitted values to start from. Where rows have `frequencies`, the weights are
    those of all a row's copies together, so that a weighted sum is that of the repeated rows."""

    X: Matrix
    y: Array | None
    trials: Array | None = None
    weights: Array | None = None
    offset: Array | None = None
    means: Array | None = None
    frequencies: Array | None = None

    @property
    def design(self) -> Design:
        return Design.of(self.X)

    @property
    def weighting(self) -> tuple[str, ...]:
        """Those of `WEIGHTING` that the caller gave. Frequencies alone also fill in the weights."""
        given = tuple(name for name in WEIGHTING if getattr(self, name) is not None)
        if self.frequencies is None or self.weights is None:
            return given
        are_copies = np.array_equal(self.weights, self.frequencies)
        return tuple(name for name in given if name != "weights" or not are_copies)

    def take_rows(self, rows: slice | Array) -> "Block":
        vectors = (None if vector is None else vector[rows] for vector in self[1:])
        return Block(self.design.take_rows(rows).matrix, *vectors)

    def without_columns(self) -> "Block":
        return self._replace(X=np.empty((self.X.shape[0], 0)), means=None)


def are_plain(*values: object) -> bool:
    """Whether each is a NumPy array or None, and so has no labels, nulls or partitions to look into."""
    return _PLAIN_TYPES.issuperset(map(type, values))


def is_dask(*values: object) -> bool:
    """Whether any of them is a Dask collection."""
    return not are_plain(*values) and any(type(value).__module__.startswith("dask.") for value in values)


def computed(value: Any) -> Any:
    """A Dask collection in memory, with its labels. Anything else comes back as it is."""
    return value.compute() if is_dask(value) else value


def _is_arrow(kind: type) -> bool:
    return kind.__module__.startswith("pyarrow")


def decoded(value: Any) -> Any:
    """An Arrow column or table without its dictionaries, in which `np.asarray` turns a null into a value."""
    if not _is_arrow(type(value)):
        return value
    import pyarrow as pa

    if isinstance(value, pa.Table | pa.RecordBatch):
        return value.from_arrays(list(map(decoded, value.columns)), value.schema.names)
    is_column = isinstance(value, pa.Array | pa.ChunkedArray)
    return value.cast(value.type.value_type) if is_column and pa.types.is_dictionary(value.type) else value


def number_type(dtype: Any) -> np.dtype[Any] | None:
    """The NumPy type of a column's numbers, even if they are nullable. None if it holds other things."""
    dtype = getattr(dtype, "numpy_dtype", dtype)
    return dtype if isinstance(dtype, np.dtype) and dtype.kind in "biuf" else None


def is_pandas_table(value: Any) -> bool:
    return hasattr(type(value), "iat") and value.ndim == 2 and not is_dask(value)


def _would_be_objects(dtypes: set[Any]) -> bool:
    """Whether they are numbers with no common type in pandas: nullable ones, or bool beside others."""
    if any(number_type(dtype) is None for dtype in dtypes):
        return False
    is_nullable = not all(isinstance(dtype, np.dtype) for dtype in dtypes)
    return is_nullable or (len(dtypes) > 1 and np.dtype(np.bool_) in dtypes)


def _from_pandas(table: Any) -> Array:
    dtypes = set(table.dtypes)
    if _would_be_objects(dtypes):
        return cast(Array, table.to_numpy(np.float64, na_value=np.nan))
    with np.errstate(invalid="ignore"):
        array: Array = table.to_numpy()
    # pandas would make an integer of the gap in a category, if the other columns are integers.
    if array.dtype.kind in "biu" and any(dtype.name == "category" for dtype in dtypes):
        return np.where(table.isna(), np.nan, array)
    return array


def _with_gaps_kept(argument: str, value: Any) -> Any:
    """`np.asarray` would also lose the nulls and masks of a list's members."""
    is_nested = isinstance(value, list | tuple) and value and type(value[0]) not in (float, int)
    if is_nested and any(
        _is_arrow(kind) or issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        return [as_numbers(argument, member) for member in value]
    return decoded(value)


def _objects_as_numbers(argument: str, array: Array, names: Names | None) -> Array:
    others = set(map(type, array.flat)) - _CAST_TYPES
    pandas = sys.modules.get("pandas")
    if not others or (pandas is not None and others == {type(pandas.NA)}):
        known = np.where(pandas.isna(array), np.nan, array) if pandas is not None and others else array
        with suppress(OverflowError):  # the loop names the integer that is too large
            return known.astype(np.float64, order="C")
    numbers = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        try:
            if isinstance(value, str | bytes | complex | np.complexfloating):
                raise TypeError
            numbers[index] = np.nan if value is None or type(value).__name__ == "NAType" else float(value)
        except (TypeError, ValueError, OverflowError):
            column = f" (column {names[index[1]]!r})" if names and len(index) == 2 else ""
            shown = value.item() if isinstance(value, np.generic) else value
            raise InputError(
                f"{argument} must hold real numbers: {argument}{list(index)}{column} is {shown!r:.60}",
                argument,
                index[0] if index else None,
            ) from None
    return numbers


def _refuse_other_sparse(argument: str, value: Any) -> None:
    """The `sparse` package's arrays will not be made dense unasked."""
    members = value if isinstance(value, list | tuple) else [value]
    if any(type(member).__module__.partition(".")[0] == "sparse" for member in members):
        raise InputError(
            f"{argument} must be a NumPy or SciPy array, not one of the sparse package: give "
            ".to_scipy_sparse() for a matrix, or .todense()",
            argument,
        ) from None


def is_read_in_place(value: object) -> bool:
    return type(value) is np.ndarray and value.dtype in _READ_IN_PLACE


def as_numbers(argument: str, value: Any) -> Array:
    """Missing and masked values become NaN."""
    if type(value) is np.ndarray and value.dtype in _READ_IN_PLACE:
        return value
    if is_sparse(value):
        raise InputError(f"{argument} must be a dense array, not a sparse one", argument)
    value = _with_gaps_kept(argument, value)
    try:
        array = _from_pandas(value) if is_pandas_table(value) else np.asarray(value)
        if array.dtype.kind in "SU":
            array = np.asarray(value, object)  # or a list's numbers would be blamed along with its text
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be a rectangular array of numbers: {error}", argument) from None
    except RuntimeError:
        _refuse_other_sparse(argument, value)
        raise
    if array.dtype.kind == "O":
        array = _objects_as_numbers(argument, array, column_names(value))
    elif array.dtype.kind not in "biuf":
        raise InputError(f"{argument} must hold real numbers, not {array.dtype}", argument)
    if hasattr(type(value), "filled") and np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    return array if array.dtype in _READ_IN_PLACE else array.astype(np.float64)


def column_names(X: Any) -> Names | None:
    """A data frame's, or a named series'."""
    if hasattr(X, "columns"):
        return tuple(map(str, getattr(X, "column_names", X.columns) if _is_arrow(type(X)) else X.columns))
    name = getattr(X, "name", None)
    return (name,) if isinstance(name, str) and name else None


def _check_indices(matrix: Any) -> None:
    """SciPy's own routines trust them, and its `check_format` both changes the matrix and misses some."""
    if matrix.format == "coo":
        indexed = list(zip(matrix.coords, matrix.shape, strict=True))
        if any(indices.shape != matrix.data.shape for indices in matrix.coords):
            raise ValueError("its values and their indices differ in number")
    elif matrix.format in ("csr", "csc", "bsr"):
        sizes = np.floor_divide((1, *matrix.shape)[-2:], getattr(matrix, "blocksize", 1))
        lines, length = sizes[::-1] if matrix.format == "csc" else sizes
        starts, stored = matrix.indptr, min(len(matrix.indices), len(matrix.data))
        if starts.shape != (lines + 1,) or starts[0] or starts[-1] > stored or _descends(starts):
            raise ValueError("its index pointers do not divide its values")
        indexed = [(matrix.indices[: starts[-1]], length)]
    else:
        return
    for indices, size in indexed:
        if len(indices) and not 0 <= indices.min() <= indices.max() < size:
            raise ValueError(f"it has an index outside its shape, {matrix.shape}")


def _descends(starts: Array) -> bool:
    return bool((starts[1:] < starts[:-1]).any())


def _as_floats(argument: str, matrix: Any, given: Any) -> Any:
    """Duplicates are summed in the matrix's own type, as `toarray` sums them: True twice is True."""
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    floats = matrix.astype(np.float64)
    may_wrap = matrix.dtype.kind in "iu" and matrix.dtype.itemsize < 8 and matrix.nnz < given.nnz
    if may_wrap and (given.astype(np.float64).tocsr() != floats).nnz:
        warn(
            f"{argument} has duplicate entries whose sum overflows {matrix.dtype}, and has wrapped round "
            "as it does in toarray(): build the matrix with a wider type"
        )
    return floats


def _invalid_sparse(argument: str, error: ValueError) -> InputError:
    return InputError(f"{argument} is not a valid sparse matrix: {error}", argument)


def check_sparse(argument: str, matrix: Any) -> None:
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"{argument} must hold real numbers, not {matrix.dtype}", argument)
    try:
        if matrix.ndim > 2:
            raise ValueError(f"it has {matrix.ndim} dimensions")
        _check_indices(matrix)
    except ValueError as error:
        raise _invalid_sparse(argument, error) from None


def _as_csr(argument: str, matrix: Any) -> Matrix:
    check_sparse(argument, matrix)
    try:
        given = matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix
        matrix = given.tocsr()
    except ValueError as error:
        raise _invalid_sparse(argument, error) from None
    if matrix.dtype not in (np.float64, np.float32):
        matrix = _as_floats(argument, matrix, given)
    parts = matrix.data, matrix.indices, matrix.indptr
    if not (
        all(part.flags.c_contiguous and part.flags.aligned and part.dtype.isnative for part in parts)
        and matrix.indices.dtype == matrix.indptr.dtype
        and matrix.has_canonical_format
    ):
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return cast(Matrix, matrix)


def as_design(argument: str, X: object) -> Matrix:
    """A CSR matrix, a formula's coded one, or an array of at least two dimensions."""
    if isinstance(X, CodedMatrix):
        return cast(Matrix, X)  # of which callers use only the shape, and what `Design` offers
    if is_sparse(X):
        return _as_csr(argument, X)
    array = as_numbers(argument, X)
    if array.ndim == 0:
        raise InputError(f"{argument} must have a row for each observation, not be a single number", argument)
    return array[:, None] if array.ndim == 1 else array


def as_matrix(argument: str, X: object) -> Matrix:
    matrix = as_design(argument, X)
    if matrix.ndim != 2:
        raise InputError(
            f"{argument} must have shape (n, p) or (n,), not {matrix.shape}: fit_many takes batches", argument
        )
    return matrix


def as_vector(argument: str, value: object, rows: int | None) -> Array:
    """One number stands for all the rows, if their count is given."""
    array = as_numbers(argument, value)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim == 0 and rows is not None:
        return np.broadcast_to(array.copy(), (rows,))
    if array.ndim != 1:
        hint = ": give successes as y and their totals as trials" if array.shape[1:] == (2,) else ""
        raise InputError(
            f"{argument} must have shape (n,), not {array.shape}{hint if argument == 'y' else ''}", argument
        )
    if rows is not None and len(array) != rows:
        raise InputError(
            f"{argument} must have one value for each of the {rows} rows, not {len(array)}", argument
        )
    return array


def make_block(
    X: object,
    y: object,
    trials: object = None,
    weights: object = None,
    offset: object = None,
    frequencies: object = None,
) -> Block:
    """Check the shapes and types. There may be no rows."""
    y = as_vector("y", y, None)
    rows = len(y)
    X = np.empty((rows, 0)) if X is None else as_matrix("X", X)
    if X.shape[0] != rows:
        raise InputError(f"y must have one value for each of the {X.shape[0]} rows of X, not {rows}", "y")
    block = Block(
        X,
        y,
        None if trials is None else as_vector("trials", trials, rows),
        None if weights is None else as_vector("weights", weights, rows),
        None if offset is None else as_vector("offset", offset, rows),
    )
    if frequencies is None:
        return block
    copies = as_vector("frequencies", frequencies, rows)
    return block._replace(weights=weights_of_copies(block.weights, copies), frequencies=copies)


def stored_block(block: Block) -> tuple[Any, ...]:
    """For a pickle."""
    return (*block[:5], *([] if block.frequencies is None else [block.frequencies]))


def restored_block(
    X: object, y: object, trials: object, weights: object, offset: object, *rest: object
) -> Block:
    """From `stored_block`. An array that came over a network may need converting again."""
    block = make_block(X, y, trials, weights, offset)
    return block._replace(frequencies=as_vector("frequencies", rest[0], None)) if rest else block
