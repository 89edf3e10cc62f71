"""Any kind of table as named pandas columns, each of a few known types."""

import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from glmcore._io import read_table
from glmcore._io.source import no_such_column
from glmcore.errors import InputError

_NUMBERS = ("floating", "mixed-integer-float", "decimal", "empty")


class Table:
    """Columns are converted on first use. `start` is the first row's position in the whole data."""

    def __init__(self, data: Any, start: int = 0) -> None:
        keys, self.n_rows, self._fetch = _open(data)
        self._index = _index_of(data)
        self.start = start
        self._keys: dict[str, list[Any]] = {}
        for key in keys:
            self._keys.setdefault(normal_name(key), []).append(key)
        self.names = tuple(self._keys)
        self._columns: dict[str, pd.Series] = {}

    def column(self, name: str) -> pd.Series:
        if name not in self._columns:
            if name not in self._keys:
                raise no_such_column(name, self.names)
            key, *repeats = self._keys[name]
            if repeats:
                raise InputError(f"data has {len(repeats) + 1} columns named {name!r}", "data")
            self._columns[name] = self.given(self._fetch(key), name, "data")
        return self._columns[name]

    def given(self, values: Any, name: str, argument: str) -> pd.Series:
        """As `aligned`, for the user's own values. pandas would match a shuffled Series by its labels."""
        if isinstance(values, pd.Series | pd.DataFrame) and _is_shuffled(values.index, self._index):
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
        except (TypeError, ValueError, OverflowError, pa.ArrowException) as error:
            raise InputError(f"{name} must be one column of numbers or text ({error})", argument) from None
        if len(series) != self.n_rows:
            raise InputError(
                f"{name} has {len(series)} values but the data have {self.n_rows} rows", argument
            )
        return series.rename(name)


def column_at(data: Any, column: Any, rows: Any, argument: str) -> Any:
    """A named column, or an array as long as the table, at these rows. None of them may be missing."""
    table = Table(data)
    named = isinstance(column, str)
    if named and normal_name(column) not in table.names:
        raise no_such_column(column, table.names, argument)
    series = table.column(normal_name(column)) if named else table.given(column, argument, argument)
    chosen = series.iloc[rows]
    if chosen.hasnans:
        row = int(chosen.index[chosen.isna()][0])
        raise InputError(
            f"{argument} needs a value in every row fitted: {series.name}[{row}] is missing", argument, row
        )
    return chosen.to_numpy(copy=True)


def _index_of(data: Any) -> Any:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return next((part.index for part in parts if isinstance(part, pd.DataFrame | pd.Series)), None)


def _is_shuffled(index: Any, other: Any) -> bool:
    if other is None or len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return bool(index.isin(other).all() and other.isin(index).all())


def normal_name(key: object) -> str:
    """An accent can be stored as part of its letter or after it."""
    return unicodedata.normalize("NFC", str(key))


def snapshot(data: Any) -> Any:
    """A table that can be opened again and again. No column is copied."""
    data = _collected(data)
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if isinstance(data, Mapping):
        return dict(data)
    return data.clone() if _package(data) == "polars" else data


def _collected(data: Any) -> Any:
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if isinstance(data, pd.Series):
        return data.to_dict()
    if _package(data) == "polars":
        return data.collect() if hasattr(data, "collect") else data
    is_arrow = hasattr(data, "__arrow_c_stream__") and not _package(data).startswith("dask")
    if is_arrow and not isinstance(data, pd.DataFrame):
        try:
            return pa.table(data)
        except (TypeError, pa.ArrowException) as error:
            raise InputError(f"data is not a table ({error})", "data") from None
    return data


def _open(data: Any) -> tuple[Iterable[Any], int, Callable[[Any], Any]]:
    data = _collected(data)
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


def _series(values: Any) -> pd.Series:
    """As float64, int64, Int64, bool, boolean, category, text or dates, with a plain index."""
    if _package(values) == "polars":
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
    series = pd.Series(values, copy=False).reset_index(drop=True)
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
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    if values.null_count and pa.types.is_integer(values.type):
        return _series(values.to_pandas(types_mapper={values.type: pd.Int64Dtype()}.get))
    return _series(values.to_pandas())


def _from_objects(series: pd.Series) -> pd.Series:
    missing = series.isna()
    found = pd.api.types.infer_dtype(series[~missing])
    if found == "string":
        return series
    if found in _NUMBERS:
        return series.mask(missing, np.nan).astype(np.float64)
    if found in ("integer", "boolean"):
        return series.mask(missing, None).astype("Int64" if found == "integer" else "boolean")
    if found in ("date", "datetime"):
        return pd.to_datetime(series)
    if any(isinstance(value, list | tuple | dict | np.ndarray) for value in series):
        raise TypeError("its cells hold several values")
    return series.map(lambda cell: cell.decode() if isinstance(cell, bytes) else str(cell), "ignore")
