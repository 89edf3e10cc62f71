"""Any kind of table as named pandas columns, each of a few known types."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from glmcore._base.accents import composed
from glmcore._formula.large_numbers import exact_numbers, with_whole_numbers
from glmcore._inputs.arrays import decoded
from glmcore._inputs.factorize import text_codes
from glmcore._inputs.labels import Labels, as_labels, from_codes
from glmcore._io import HeaderHints, notes_of, read_table
from glmcore._io.datafile import no_such_column
from glmcore._io.header import NO_HINTS
from glmcore._io.parquet import with_pandas_types
from glmcore.errors import InputError

_NUMBERS = ("floating", "mixed-integer-float", "decimal", "empty")
_READY = frozenset(map(np.dtype, (np.float64, np.int64, bool)))
NARROW_FLOATS = ("float16", "float32")


class Table:
    """Columns are converted on first use. `start` is the first row's position in the whole data."""

    def __init__(self, data: Any, start: int = 0, header: HeaderHints = NO_HINTS) -> None:
        data = _collected(data, header)
        self.notes = notes_of(data)
        keys, self.n_rows, self._fetch = _open(data)
        self._index = _index_of(data)
        self.start = start
        self._keys: dict[str, list[Any]] = {}
        for key in keys:
            self._keys.setdefault(normal_name(key), []).append(key)
        self.names = tuple(self._keys)
        self._columns: dict[str, pd.Series] = {}
        self._gaps: dict[str, NDArray[np.bool_]] = {}
        self._precisions: dict[str, str | None] = {}

    def column(self, name: str) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = self.given(self._stored(name), name, "data")
        return self._columns[name]

    def _stored(self, name: str) -> Any:
        if name not in self._keys:
            raise no_such_column(name, self.names)
        if name in self.notes.unreadable:
            raise InputError(self.notes.unreadable[name], "data")
        key, *repeats = self._keys[name]
        if repeats:
            raise InputError(f"data has {len(repeats) + 1} columns named {name!r}", "data")
        return self._fetch(key)

    def gaps(self, name: str) -> NDArray[np.bool_]:
        if name not in self._gaps:
            self._gaps[name] = self.column(name).isna().to_numpy()
        return self._gaps[name]

    def precision(self, name: str) -> str | None:
        """Which of the narrow floats the column was, if any, before it became float64."""
        if name not in self._precisions:
            may_be_narrow = self.column(name).dtype in (np.float64, "category")
            self._precisions[name] = _precision(self._fetch(self._keys[name][0])) if may_be_narrow else None
        return self._precisions[name]

    def is_shuffled(self, values: Any) -> bool:
        """Whether these have the table's row labels in another order."""
        return isinstance(values, pd.Series | pd.DataFrame) and _is_shuffled(values.index, self._index)

    def labels(self, name: str) -> Labels:
        """A column that names groups. Codes such as "1.1" and "1.10" keep their text."""
        values = self.notes.written[name] if name in self.notes.codes else self._stored(name)
        return self.given_labels(values, name, "data")

    def given_labels(self, values: Any, name: str, argument: str) -> Labels:
        """As `given`. Text is coded where it lies, since converting it would cost more than the fits."""
        found = None if self.is_shuffled(values) else text_codes(values)
        if found is None or len(found[1]) != self.n_rows:
            return as_labels(argument, self.given(values, name, argument))
        return from_codes(found[0].astype(object), found[1])

    def given(self, values: Any, name: str, argument: str) -> pd.Series:
        """As `aligned`, for the user's own values. pandas would match a shuffled Series by its labels."""
        if self.is_shuffled(values):
            raise InputError(
                f"{name} has the data's row labels in another order; match them with .loc[data.index], "
                "or give .to_numpy() to go by position",
                argument,
            )
        return self.aligned(values, name, argument)

    def aligned(self, values: Any, name: str, argument: str) -> pd.Series:
        """One value for each row, by position. A single value is repeated."""
        if values is None or np.isscalar(values):
            values = [values] * self.n_rows if isinstance(values, str) else np.full(self.n_rows, values)
        try:
            series = _series(values)
        except (TypeError, ValueError, OverflowError, NotImplementedError, pa.ArrowException) as error:
            raise InputError(f"{name} must be one column of numbers or text ({error})", argument) from None
        if len(series) != self.n_rows:
            raise InputError(
                f"{name} has {len(series)} values but the data have {self.n_rows} rows", argument
            )
        series.name = name
        return series


def column_at(data: Any, column: Any, rows: Any, argument: str) -> Labels:
    """A named column, or an array as long as the table, at these rising rows. None of them may be missing."""
    table = Table(data)
    named = isinstance(column, str)
    if named and normal_name(column) not in table.names:
        raise no_such_column(column, table.names, argument)
    name = normal_name(column) if named else argument
    chosen = table.labels(name) if named else table.given_labels(column, name, argument)
    if len(rows) < table.n_rows:
        chosen = chosen.take(rows)
    if chosen.has_gaps():
        row = int(rows[chosen.codes.argmin()])
        raise InputError(
            f"{argument} needs a value in every row fitted: {name}[{row}] is missing", argument, row
        )
    return chosen


def _index_of(data: Any) -> Any:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return next((part.index for part in parts if isinstance(part, pd.DataFrame | pd.Series)), None)


def _is_shuffled(index: Any, other: Any) -> bool:
    if other is None or len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return bool(index.isin(other).all() and other.isin(index).all())


def normal_name(key: object) -> str:
    name: str = composed(str(key))
    return name


def snapshot(data: Any) -> Any:
    """A table that can be opened again and again, and that later edits of the caller's do not reach."""
    data = _collected(data)
    if isinstance(data, Mapping):
        return {key: _kept(values) for key, values in data.items()}
    return _kept(data)


def _kept(values: Any) -> Any:
    """Memory is shared wherever an edit would not write to it."""
    if isinstance(values, pd.DataFrame | pd.Series):
        copies_on_write = int(pd.__version__.partition(".")[0]) >= 3 or pd.options.mode.copy_on_write is True
        return values.copy(deep=not copies_on_write)
    if _package(values) == "polars":
        return values.clone()
    if isinstance(values, np.ndarray):
        # A mapped file may be larger than memory.
        return values if isinstance(values, np.memmap) else values.copy()
    return values.copy() if isinstance(values, list | dict | pd.api.extensions.ExtensionArray) else values


def _collected(data: Any, header: HeaderHints = NO_HINTS) -> Any:
    if isinstance(data, str | os.PathLike):
        return read_table(data, header=header)
    if isinstance(data, pd.Series):
        return data.to_dict()
    if _package(data) == "polars":
        return data.collect() if hasattr(data, "collect") else data
    is_arrow = hasattr(data, "__arrow_c_stream__") and not _package(data).startswith("dask")
    if is_arrow and not isinstance(data, pd.DataFrame):
        try:
            return with_pandas_types(pa.table(data))
        except (TypeError, pa.ArrowException) as error:
            raise InputError(f"data is not a table ({error})", "data") from None
    return data


def _open(data: Any) -> tuple[Iterable[Any], int, Callable[[Any], Any]]:
    if isinstance(data, pd.DataFrame) or (_package(data) == "polars" and hasattr(data, "columns")):
        return data.columns, len(data), data.__getitem__
    if isinstance(data, np.ndarray) and data.dtype.names:
        return data.dtype.names, len(data), data.__getitem__
    if isinstance(data, Mapping):
        columns = [values for values in data.values() if _has_length(values)]
        return data, len(columns[0]) if columns else min(len(data), 1), data.__getitem__
    if isinstance(data, pa.Table):
        return data.column_names, data.num_rows, data.column
    raise InputError(
        f"data must be a data frame, an Arrow table, a dict of columns or a path, not {type(data).__name__}",
        "data",
    )


def _has_length(values: Any) -> bool:
    return hasattr(values, "__len__") and not np.isscalar(values) and getattr(values, "ndim", 1) > 0


def _package(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _precision(values: Any) -> str | None:
    if _package(values) == "polars":
        values = values.head(0).to_arrow()
    if isinstance(values, pa.Array | pa.ChunkedArray):
        # pyarrow 16 cannot give pandas a dictionary with unsigned codes, and only the values' type matters.
        held = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
        values = pa.nulls(0, held).to_pandas()
    if isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object):
        values = next((cell for cell in np.ravel(values) if not pd.isna(cell)), None)
    dtype: Any = getattr(values, "dtype", np.dtype(object))
    dtype = dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype
    dtype = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
    return dtype.name if dtype.name in NARROW_FLOATS else None


def _is_ready(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype in _READY


def _series(values: Any) -> pd.Series:
    """As float64, int64, Int64, bool, boolean, category, text or dates, with a plain index."""
    if type(values) in (pd.Series, np.ndarray) and values.ndim == 1 and _is_ready(values.dtype):
        return pd.Series(values if isinstance(values, np.ndarray) else values.to_numpy(), copy=False)
    if _package(values) == "polars":
        if str(values.dtype).endswith("Int128"):  # Arrow has no such type
            return _series(values.to_list())
        lexical = str(values.dtype).startswith("Categorical")
        series = _series(values.to_arrow())
        return series.cat.reorder_categories(sorted(series.cat.categories)) if lexical else series
    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        values = pa.array(values)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values)
    if isinstance(values, np.ndarray):
        values = values[:, 0] if values.shape[1:] == (1,) else values
        if not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, Mapping):
        values = list(values.values())
    series = with_whole_numbers(pd.Series(values, copy=False), values).reset_index(drop=True)
    if isinstance(series.dtype, pd.SparseDtype):
        series = pd.Series(np.asarray(series))
    if series.dtype == object:
        series = _from_objects(series)
    kind = "O" if isinstance(series.dtype, pd.CategoricalDtype) else series.dtype.kind
    if kind == "c":
        raise TypeError("it is complex")
    if kind == "f":
        return series.astype(np.float64)
    if kind == "b":
        return series.astype("boolean" if series.hasnans else bool)
    if kind == "u" and (series >= 2**63).any():
        return series
    # Narrow integers would wrap round in arithmetic, and their logs would be half precision.
    return series.astype("Int64" if series.hasnans else np.int64) if kind in "iu" else series


def _from_arrow(values: Any) -> pd.Series:
    if pa.types.is_dictionary(values.type):
        if any(part.dictionary.null_count for part in getattr(values, "chunks", [values])):
            values = decoded(values).dictionary_encode()  # pandas has no category for a null
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    if values.null_count and pa.types.is_integer(values.type):
        whole = pd.UInt64Dtype() if values.type == pa.uint64() else pd.Int64Dtype()
        return _series(values.to_pandas(types_mapper={values.type: whole}.get))
    return _series(values.to_pandas())


def _from_objects(series: pd.Series) -> pd.Series:
    missing = series.isna()
    found = pd.api.types.infer_dtype(series[~missing])
    if found == "string":
        return series
    if found in (*_NUMBERS, "integer") and (exact := exact_numbers(series, missing)) is not None:
        return exact
    if found in _NUMBERS:
        return series.mask(missing, np.nan).astype(np.float64)
    if found in ("integer", "boolean"):
        return series.mask(missing, None).astype("Int64" if found == "integer" else "boolean")
    if found in ("date", "datetime"):
        return pd.to_datetime(series)
    if any(isinstance(value, list | tuple | dict | np.ndarray) for value in series):
        raise TypeError("its cells hold several values")
    return series.map(lambda cell: cell.decode() if isinstance(cell, bytes) else str(cell), "ignore")
