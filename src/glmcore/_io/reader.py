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

from glmcore._base.warnings import warn
from glmcore._io import cells
from glmcore._io.datafile import MAX_BYTES, DataFile, no_such_column
from glmcore._io.folder import Folder, open_folder
from glmcore._io.header import NO_HINTS, HeaderHints, unnamed
from glmcore._io.inspection import Inspection
from glmcore._io.kinds import file_kind
from glmcore._io.matlab import read_matlab
from glmcore._io.notes import NO_NOTES, Notes
from glmcore._io.parquet import ParquetFiles, open_parquet
from glmcore._io.text import IrregularText, TextFile, TextFolder, open_text, open_text_folder
from glmcore._io.workbook import read_sheet, with_spellings
from glmcore._pickles import storable
from glmcore.errors import InputError

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)
Watch = Callable[[Iterable[Any]], Iterable[Any]]


@storable
@dataclass(frozen=True)
class Chunks:
    """A file as frames of `chunk_rows` rows. Each iteration reads it again."""

    columns: tuple[str, ...]
    n_rows: int
    chunk_rows: int
    _source: DataFile
    _batches: Callable[[Sequence[str]], Iterable[Any]]
    _known_dtypes: dict[str, Any]
    _files: ParquetFiles | None = None
    notes: Notes = NO_NOTES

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
        nullable = {"Int64": pd.Int64Dtype(), "UInt64": pd.UInt64Dtype(), "boolean": pd.BooleanDtype()}
        columns, dtypes = {}, self._dtypes
        with self._source.reading("a table"):
            for name in self.columns:
                dtype, column = dtypes[name], table[name]
                if isinstance(dtype, pd.CategoricalDtype):
                    columns[name] = column.to_pandas().cat.set_categories(dtype.categories)
                elif dtype == "object":
                    whole = [None if cell is None else int(cell) for cell in column.to_pylist()]
                    columns[name] = pd.Series(whole, dtype=object)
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
    decimal: str | None = None,
    sheet: str | None = None,
    header: HeaderHints = NO_HINTS,
) -> pd.DataFrame:
    """Read a path, "-" (standard input) or bytes. `decimal` is "." or ","; by default the file shows it."""
    opened = _source(source, name)
    kind, content = _contents(opened, header)
    if kind == "parquet":
        return _read_parquet(_parquet_chunks(opened, content, whole=True))
    if not isinstance(content, Folder):
        opened.check_size(opened.size())
    if kind == "mat":
        return read_matlab(opened)
    if kind == "text":
        text = _open_text(content, header)
        if isinstance(text, TextFolder):
            opened.check_size(sum(file.source.size() for file in text.files))
        chunks = _text_chunks(text, decimal, whole=True)
        (frame,) = chunks
        return chunks.notes.on(frame)
    found = read_sheet(opened, sheet, header)
    # Where no number is stored as text, the decimal mark is ours and not the author's.
    exact = [name for name in found.table.column_names if name not in found.spelt]
    chunks = _typed_chunks(opened, partial(iter, [found.table]), "\t", decimal, found.unnamed, exact)
    (frame,) = chunks
    return with_spellings(chunks.notes, found, frame).on(frame)


def _read_parquet(chunks: Chunks) -> pd.DataFrame:
    """A column that cannot be read is left empty, and its error waits for a model that uses it."""
    try:
        (frame,) = chunks
        return chunks.notes.on(frame)
    except InputError:
        columns, unreadable = dict[str, Any](), {}
        for name in chunks.columns:
            try:
                (frame,) = chunks.select([name])
                columns[name] = frame[name]
            except InputError as error:
                columns[name], unreadable[name] = None, f"{name} is unreadable: {error}"
        if len(unreadable) == len(columns):
            raise
    return replace(chunks.notes, unreadable=unreadable).on(pd.DataFrame(columns, copy=False))


def read_chunks(
    path: str | os.PathLike[str],
    chunk_rows: int,
    *,
    decimal: str | None = None,
    header: HeaderHints = NO_HINTS,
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
    kind, content = _contents(source, header)
    if kind == "parquet":
        chunks = _parquet_chunks(source, content, whole=False)
        chunks = replace(chunks, _batches=partial(_watched, watch, chunks._batches))
    elif kind == "text":
        chunks = _text_chunks(_open_text(content, header), decimal, whole=False, watch=watch)
    else:
        raise source.error("only text and Parquet files can be read in chunks")
    return replace(chunks, chunk_rows=int(chunk_rows))


@storable
def _watched(watch: Watch, batches: Callable[..., Iterable[Any]], *arguments: Any) -> Iterable[Any]:
    return watch(batches(*arguments))


def _source(source: str | os.PathLike[str] | bytes, name: str | None) -> DataFile:
    if isinstance(source, bytes):
        return DataFile(source, name or "the data")
    if source == "-":
        return DataFile(sys.stdin.buffer.read(MAX_BYTES + 1), name or "standard input")
    path = Path(os.path.expanduser(source))
    opened = DataFile(path, name or os.fspath(source))
    with opened.reading("a file"):
        if not path.exists():
            raise opened.error("there is no such file")
        if path.is_fifo():
            with path.open("rb") as stream:
                return DataFile(stream.read(MAX_BYTES + 1), opened.name)
        if not (path.is_file() or path.is_dir()):
            raise opened.error("is not a file or a folder")
    return replace(opened, content=path.absolute())


def _contents(source: DataFile, header: HeaderHints) -> tuple[str, DataFile | Folder]:
    """The format, and the file or the folder's files."""
    content: DataFile | Folder = source
    if isinstance(source.content, Path) and source.content.is_dir():
        content = open_folder(source, source.content)
    kind = content.kind if isinstance(content, Folder) else file_kind(source)
    if header.line is not None and kind not in ("text", "xlsx"):
        raise InputError(f"header_line is for text and xlsx, and {source.name} is neither", "header_line")
    return kind, content


def _open_text(content: DataFile | Folder, header: HeaderHints) -> TextFile | TextFolder:
    return open_text_folder(content, header) if isinstance(content, Folder) else open_text(content, header)


def _selection(columns: Iterable[str], names: Sequence[str]) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys(columns))
    for name in chosen:
        if name not in names:
            raise no_such_column(name, names)
    return chosen or tuple(names[:1])


def _parquet_chunks(source: DataFile, content: DataFile | Folder, *, whole: bool) -> Chunks:
    files = open_parquet(content)
    if not files.n_rows or not files.schema.names:
        raise source.error("has no rows")
    names = tuple(dict.fromkeys(files.schema.names))
    source.check_shape(files.n_rows if whole else 0, len(names))
    notes = Notes(maybe_labels=files.index_columns())
    return Chunks(names, files.n_rows, files.n_rows, source, files.batches, {}, files, notes)


def _text_chunks(
    file: TextFile | TextFolder, decimal: str | None, *, whole: bool, watch: Watch = iter
) -> Chunks:
    try:
        batches = partial(iter, list(file.batches())) if whole else partial(_watched, watch, file.batches)
        return _typed_chunks(file.source, batches, file.separator, decimal, file.unnamed)
    except IrregularText:
        return _text_chunks(file.carefully(), decimal, whole=whole, watch=watch)


def _typed_chunks(
    source: DataFile,
    batches: Callable[[], Iterable[Any]],
    separator: str,
    decimal: str | None,
    blank: tuple[str, ...],
    exact: Collection[str] = (),
) -> Chunks:
    """Look at every cell once, so that a column has one type in all chunks.

    The `blank` columns had no name. The `exact` ones have decimal points, which say nothing of the others'
    mark.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}', "decimal")
    profiles: dict[str, cells.Profile] = {}
    inspection = Inspection(blank)
    n_rows, last = 0, None
    for batch in batches():
        for name, column in zip(batch.column_names, batch.columns, strict=True):
            found = cells.profile(column)
            profiles[name] = profiles.get(name, cells.Profile()).merge(found)
            inspection.add(name, column, found)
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
    notes = inspection.notes({name: types[name] for name in names})
    return Chunks(
        names, n_rows, n_rows, source, partial(_converted, source, batches, types), dtypes, None, notes
    )


@storable
def _converted(
    source: DataFile,
    batches: Callable[[], Iterable[Any]],
    types: Mapping[str, cells.ColumnType],
    columns: Sequence[str],
) -> Iterator[Any]:
    for batch in batches():
        try:
            yield pa.table({name: cells.convert(batch[name], types[name]) for name in columns})
        except pa.ArrowInvalid as error:
            raise source.error(f"changed while it was being read ({error})") from None
