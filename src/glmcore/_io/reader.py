"""One reader for every kind of data file, whole or in chunks."""

import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from glmcore._io import cells
from glmcore._io.folder import PARQUET_SUFFIXES, TEXT_SUFFIXES, members
from glmcore._io.header import unnamed
from glmcore._io.matlab import read_matlab
from glmcore._io.parquet import ParquetFiles, open_parquet
from glmcore._io.source import MAX_BYTES, Source, no_such_column
from glmcore._io.text import IrregularText, TextFile, TextFolder, open_text, open_text_folder
from glmcore._io.warn import warn
from glmcore._io.workbook import read_sheet
from glmcore.errors import InputError

_SIGNATURES = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx", b"MATLAB 5.0": "mat", b"MATLAB 7.3": "mat"}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
}
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
Watch = Callable[[Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Chunks:
    """A file as frames of `chunk_rows` rows. Each iteration reads it again."""

    columns: tuple[str, ...]
    n_rows: int
    chunk_rows: int
    _source: Source
    _batches: Callable[[Sequence[str]], Iterable[Any]]
    _known_dtypes: dict[str, Any]
    _files: ParquetFiles | None = None

    @property
    def _dtypes(self) -> dict[str, Any]:
        """Parquet's can cost a reading, so each is settled when first needed, for all selections."""
        unknown = [name for name in self.columns if name not in self._known_dtypes]
        if unknown and self._files is not None:
            self._known_dtypes.update(dict.fromkeys(unknown, "") | self._files.dtypes(unknown))
        return self._known_dtypes

    def select(self, columns: Iterable[str] | None) -> "Chunks":
        """The same rows with only these columns. With none, one stays to keep the rows."""
        if columns is None:
            return self
        return replace(self, columns=_selection(columns, self.columns))

    def pieces(self) -> list["Chunks"] | None:
        """Parts of one frame each, that can be read apart. None for text, where only a reading from the top
        shows whether a line break is inside quotes."""
        if self._files is None:
            return None
        dtypes = self._dtypes
        return [
            Chunks(self.columns, files.n_rows, files.n_rows, files.parts[0], files.batches, dtypes)
            for files in self._files.split(self.chunk_rows)
        ]

    def __iter__(self) -> Iterator[pd.DataFrame]:
        held: list[Any] = []
        start = count = 0
        for batch in self._batches(self.columns):
            held.append(batch)
            count += batch.num_rows
            while count >= self.chunk_rows:
                table = pa.concat_tables(held)
                yield self._frame(table.slice(0, self.chunk_rows), start)
                held = [table.slice(self.chunk_rows)]
                start, count = start + self.chunk_rows, count - self.chunk_rows
        if start + count != self.n_rows:
            raise self._source.error("changed while it was being read")
        if count:
            yield self._frame(pa.concat_tables(held), start)

    def _frame(self, table: Any, start: int) -> pd.DataFrame:
        nullable = {"Int64": pd.Int64Dtype(), "boolean": pd.BooleanDtype()}
        columns, dtypes = {}, self._dtypes
        with self._source.reading("a table"):
            for name in self.columns:
                dtype, column = dtypes[name], table[name]
                if isinstance(dtype, pd.CategoricalDtype):
                    columns[name] = column.to_pandas().cat.set_categories(dtype.categories)
                elif dtype in nullable:
                    columns[name] = column.to_pandas(types_mapper={column.type: nullable[dtype]}.get)
                else:
                    columns[name] = column.to_pandas()
        frame = pd.DataFrame(columns, copy=False)
        frame.index = pd.RangeIndex(start, start + table.num_rows)
        return frame


def read_table(
    source: str | os.PathLike[str] | bytes,
    *,
    name: str | None = None,
    columns: Iterable[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a path, "-" (standard input) or bytes. `decimal` is "." or ","; by default the file shows it."""
    opened = _source(source, name)
    kind = _kind(opened)
    if kind != "parquet":
        _check_size(opened)
    if kind == "mat":
        frame = read_matlab(opened)
        return frame if columns is None else frame[list(_selection(columns, list(frame.columns)))]
    if kind == "parquet":
        chunks = _parquet_chunks(opened, columns, whole=True)
    elif kind == "xlsx":
        table, exact = read_sheet(opened, sheet)
        chunks = _typed_chunks(opened, partial(iter, [table]), "\t", decimal, exact)
    else:
        chunks = _text_chunks(_open_text(opened), decimal, whole=True)
    (frame,) = chunks.select(columns)
    return frame


def read_chunks(
    path: str | os.PathLike[str],
    chunk_rows: int,
    *,
    columns: Iterable[str] | None = None,
    decimal: str | None = None,
    watch: Watch = iter,
) -> Chunks:
    """Open text or Parquet for reading in chunks. Text costs one pass, to settle the columns' types.

    `watch` is handed each pass's batches and gives them back, as a progress bar does.
    """
    if not isinstance(chunk_rows, Integral) or isinstance(chunk_rows, bool) or chunk_rows < 1:
        raise InputError(f"chunk_rows must be a positive integer, not {chunk_rows!r}", "chunk_rows")
    if path == "-" or Path(path).is_fifo():
        raise InputError("a pipe can be read only once, so not in chunks; save it to a file", "data")
    source = _source(path, None)
    kind = _kind(source)
    if kind == "parquet":
        chunks = _parquet_chunks(source, columns, whole=False)
        chunks = replace(chunks, _batches=partial(_watched, watch, chunks._batches))
    elif kind == "text":
        chunks = _text_chunks(_open_text(source), decimal, whole=False, watch=watch).select(columns)
    else:
        raise source.error("only text and Parquet files can be read in chunks")
    return replace(chunks, chunk_rows=int(chunk_rows))


def _watched(watch: Watch, batches: Callable[..., Iterable[Any]], *arguments: Any) -> Iterable[Any]:
    return watch(batches(*arguments))


def _source(source: str | os.PathLike[str] | bytes, name: str | None) -> Source:
    if isinstance(source, bytes):
        return Source(source, name or "the data")
    if source == "-":
        return Source(sys.stdin.buffer.read(MAX_BYTES + 1), name or "standard input")
    path = Path(os.path.expanduser(source))
    opened = Source(path, name or os.fspath(source))
    with opened.reading("a file"):
        if not path.exists():
            raise opened.error("there is no such file")
        if path.is_fifo():
            with path.open("rb") as stream:
                return Source(stream.read(MAX_BYTES + 1), opened.name)
        if not (path.is_file() or path.is_dir()):
            raise opened.error("is not a file or a folder")
    return replace(opened, content=path.absolute())


def _folder(source: Source) -> Path | None:
    return source.content if isinstance(source.content, Path) and source.content.is_dir() else None


def _open_text(source: Source) -> TextFile | TextFolder:
    return open_text(source) if (folder := _folder(source)) is None else open_text_folder(source, folder)


def _check_size(source: Source) -> None:
    parts = [source] if (folder := _folder(source)) is None else members(folder, TEXT_SUFFIXES)[0]
    contents = (part.content for part in parts)
    if sum(len(one) if isinstance(one, bytes) else one.stat().st_size for one in contents) > MAX_BYTES:
        raise source.error(f"is larger than {MAX_BYTES:,} bytes; read it in chunks, from CSV or Parquet")


def _folder_kind(source: Source, folder: Path) -> str:
    parquet, text = (members(folder, suffixes)[0] for suffixes in (PARQUET_SUFFIXES, TEXT_SUFFIXES))
    # Beside text files, one without a suffix is likelier a README.
    if any(Path(part.name).suffix or not text or _kind(part) == "parquet" for part in parquet):
        return "parquet"
    if not text:
        raise source.error("is a folder with no Parquet, CSV or TSV files")
    return "text"


def _kind(source: Source) -> str:
    """Go by the first bytes, since names often mislead."""
    if (folder := _folder(source)) is not None:
        return _folder_kind(source, folder)
    with source.reading("a file"), source.open() as stream:
        head = stream.read(16)
    for signature, problem in _REFUSED.items():
        if head.startswith(signature):
            raise source.error(problem)
    for signature, kind in _SIGNATURES.items():
        # A column may be called PAR1, but Parquet goes on with a control character.
        if head.startswith(signature) and (kind != "parquet" or head[4:5] == b"\x15" or 0 in head):
            return kind
    # MATLAB 4 files have no signature.
    return "mat" if source.name.lower().endswith(".mat") and 0 in head else "text"


def _selection(columns: Iterable[str], names: Sequence[str]) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys(columns))
    for name in chosen:
        if name not in names:
            raise no_such_column(name, names)
    return chosen or tuple(names[:1])


def _parquet_chunks(source: Source, columns: Iterable[str] | None, *, whole: bool) -> Chunks:
    files = open_parquet(source)
    if not files.n_rows or not files.schema.names:
        raise source.error("has no rows")
    names = _selection(files.schema.names if columns is None else columns, files.schema.names)
    source.check_shape(files.n_rows if whole else 0, len(names))
    return Chunks(names, files.n_rows, files.n_rows, source, files.batches, {}, files)


def _text_chunks(
    file: TextFile | TextFolder, decimal: str | None, *, whole: bool, watch: Watch = iter
) -> Chunks:
    try:
        batches = partial(iter, list(file.batches())) if whole else partial(_watched, watch, file.batches)
        return _typed_chunks(file.source, batches, file.separator, decimal)
    except IrregularText:
        return _text_chunks(file.carefully(), decimal, whole=whole, watch=watch)


def _typed_chunks(
    source: Source,
    batches: Callable[[], Iterable[Any]],
    separator: str,
    decimal: str | None,
    exact: Collection[str] = (),
) -> Chunks:
    """Look at every cell once, so that a column has one type in all chunks.

    The `exact` columns have decimal points, which say nothing of the others' mark.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}', "decimal")
    profiles: dict[str, cells.Profile] = {}
    n_rows, last = 0, None
    for batch in batches():
        for name, column in zip(batch.column_names, batch.columns, strict=True):
            profiles[name] = profiles.get(name, cells.Profile()).merge(cells.profile(column))
        n_rows += batch.num_rows
        last = batch if batch.num_rows else last
    if last is None:
        raise source.error("has a header but no rows")
    label = next(filter(None, (column[-1].as_py() for column in last.columns)), "")
    if _TOTAL.fullmatch(label):
        message = f"{source.name}: the last row starts with {label!r}; remove it if it is not an observation"
        warn(message)
    types = cells.decide({name: profiles[name] for name in exact}, separator, ".")
    types |= cells.decide({name: profiles[name] for name in profiles.keys() - types}, separator, decimal)
    names = tuple(name for at, name in enumerate(profiles) if profiles[name].filled or name != unnamed(at))
    dtypes = {name: kind.dtype for name, kind in types.items()}
    return Chunks(names, n_rows, n_rows, source, partial(_converted, source, batches, types), dtypes)


def _converted(
    source: Source,
    batches: Callable[[], Iterable[Any]],
    types: Mapping[str, cells.ColumnType],
    columns: Sequence[str],
) -> Iterator[Any]:
    for batch in batches():
        try:
            yield pa.table({name: cells.convert(batch[name], types[name]) for name in columns})
        except pa.ArrowInvalid as error:
            raise source.error(f"changed while it was being read ({error})") from None
