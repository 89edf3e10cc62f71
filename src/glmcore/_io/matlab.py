"""The variables of a MATLAB file, as columns."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import scipy.io

from glmcore._io.datafile import DataFile, listing
from glmcore._io.header import column_names
from glmcore._io.notes import Notes
from glmcore.errors import InputError


def _one_by_one(stream: Any) -> Any:
    """Each variable's name, with a file of it alone. SciPy 1.13 has this function, but does not export it."""
    is_exported = hasattr(scipy.io.matlab, "varmats_from_mat")
    module: Any = scipy.io.matlab if is_exported else import_module("scipy.io.matlab._mio5")
    return module.varmats_from_mat(stream)


def _listed(piece: Any) -> Any:
    try:
        return scipy.io.whosmat(piece)
    except TypeError:  # SciPy cannot list an object, which has no shape
        return []


def read_matlab(source: DataFile) -> pd.DataFrame:
    """Vectors, the columns of matrices and the fields of structs. Scalars and titles are left out."""
    stream: Any
    with source.open_as("a MATLAB file", seekable=True) as stream:
        version = scipy.io.matlab.matfile_version(stream)[0]
        if version == 2:
            raise source.error("is a MATLAB 7.3 file; save it with save(name, '-v7')")
        # Before 1.18, SciPy calls every object "None", so the variables are read one by one.
        pieces: Any = _one_by_one(stream) if version else [("", stream)]
        columns: list[tuple[str, Any]] = []
        for _, piece in pieces:
            for _, shape, _ in _listed(piece):
                source.check_shape(int(np.prod(shape)), 1)
            for name, value in scipy.io.loadmat(piece).items():
                if not name.startswith("__"):
                    columns += _columns(name, value, source)
    unreadable = {name: str(values) for name, values in columns if isinstance(values, InputError)}
    columns = [(name, values) for name, values in columns if name not in unreadable]
    columns = [(name, values) for name, values in columns if len(values) > 1] or columns
    if unreadable and all(len(values) == 1 for _, values in columns):
        raise InputError(next(iter(unreadable.values())), "data")
    if not columns:
        raise source.error("holds no vectors or matrices; save a table with writetable, as CSV")
    lengths = {len(values): name for name, values in reversed(columns)}
    if len(lengths) > 1:
        found = listing([f"{name} has {length}" for length, name in lengths.items()]).replace("'", "")
        raise source.error(f"its variables differ in length ({found}); save those of one table alone")
    names = column_names([name for name, _ in columns], source)
    table = {name: values for name, (_, values) in zip(names, columns, strict=True)}
    return Notes(unreadable).on(pd.DataFrame(table | dict.fromkeys(unreadable)))


def _columns(name: str, value: Any, source: DataFile) -> Iterator[tuple[str, Any]]:
    """Each column's name, with its values or with the error that using it is to give."""
    if isinstance(value, scipy.io.matlab.MatlabOpaque):
        name = value["s0"].item().decode() if name == "None" else name
        problem = f"{name} is a MATLAB table, string or categorical; save it with writetable, as CSV"
        yield name, source.error(problem)
        return
    if hasattr(value, "toarray"):
        value = value.toarray()
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _columns(field, value[field].item() if value.size == 1 else value[field], source)
    elif value.ndim > 2 or value.size == 0:
        return
    elif value.ndim == 2 and min(value.shape) > 1:
        source.check_shape(*value.shape)
        for at in range(value.shape[1]):
            yield from _columns(f"{name}{at + 1}", value[:, at], source)
    elif value.dtype.kind == "O" and any(np.size(cell) > 1 for cell in value.ravel()):
        yield name, source.error(f"the cells of {name} hold several values each")
    elif value.dtype.kind in "OU":
        cells = [np.asarray(cell).item() if np.size(cell) else None for cell in value.ravel()]
        yield name, [(cell.strip() or None) if isinstance(cell, str) else cell for cell in cells]
    else:
        yield name, _numbers(value.ravel().astype(value.dtype.newbyteorder("=")))


def _numbers(values: Any) -> Any:
    """MATLAB keeps counts and codes as doubles; as integers they name the same levels as in a CSV file."""
    if values.dtype.kind == "c":
        return values
    known = values[~np.isnan(values)].astype(float)
    if not known.size or np.abs(known).max() > 2**53 or (known != np.round(known)).any():
        return values
    return values.astype(np.int64) if known.size == values.size else pd.array(values, dtype="Int64")
