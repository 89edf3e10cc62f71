"""A Parquet file, or a folder of them, in batches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glmcore._io.header import column_names
from glmcore._io.source import Source

_BATCH_ROWS = 65_536


@dataclass(frozen=True)
class ParquetFiles:
    """Files with the same columns. `keys` are each one's values from folders named `column=value`.
    `groups` are the row groups to read, if not all."""

    parts: tuple[Source, ...]
    keys: tuple[dict[str, Any], ...]
    schema: Any
    n_rows: int
    groups: Sequence[int] | None = None

    def split(self, rows: int) -> Iterator["ParquetFiles"]:
        """Runs of one file's row groups, with at most this many rows unless a single group has more."""
        for part, keys in zip(self.parts, self.keys, strict=True):
            with part.reading("Parquet"), part.open() as stream:
                metadata = pq.read_metadata(stream)
            sizes = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
            first = count = 0
            for at, size in enumerate([*sizes, rows + 1]):
                if count and count + size > rows:
                    yield ParquetFiles((part,), (keys,), self.schema, count, list(range(first, at)))
                    first, count = at, 0
                count += size

    def batches(self, columns: Sequence[str]) -> Iterator[Any]:
        schema = pa.schema([self.schema.field(name) for name in columns])
        for part, keys in zip(self.parts, self.keys, strict=True):
            with part.reading("Parquet"), part.open() as stream:
                file = pq.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
                stored = [name for name in columns if name not in keys]
                for batch in file.iter_batches(_BATCH_ROWS, self.groups, stored, use_threads=False):
                    arrays = [
                        pa.repeat(keys[name], batch.num_rows) if name in keys else batch[name]
                        for name in columns
                    ]
                    yield pa.table(arrays, names=columns).cast(schema)

    def dtypes(self, columns: Sequence[str]) -> dict[str, Any]:
        """The types that one batch cannot show: all the categories, and integers or booleans with gaps."""
        types = {name: self.schema.field(name).type for name in columns}
        exact = [name for name in columns if pa.types.is_integer(types[name]) or types[name] == pa.bool_()]
        levels = {name: dict[Any, None]() for name in columns if pa.types.is_dictionary(types[name])}
        dtypes: dict[str, Any] = {}
        for batch in self.batches([*exact, *levels]) if exact or levels else ():
            for name in exact:
                if batch[name].null_count:
                    dtypes[name] = "boolean" if types[name] == pa.bool_() else "Int64"
            for name, seen in levels.items():
                for part in batch[name].chunks:
                    seen.update(dict.fromkeys(part.dictionary.drop_null().to_pylist()))
        for name, seen in levels.items():
            # Only pandas means something by the order of unordered categories.
            meant = types[name].ordered or b"pandas" in (self.schema.metadata or {})
            dtypes[name] = pd.CategoricalDtype(list(seen) if meant else sorted(seen), types[name].ordered)
        return dtypes


def open_parquet(source: Source) -> ParquetFiles:
    parts, keys = [source], [dict[str, Any]()]
    if isinstance(folder := source.content, Path) and folder.is_dir():
        paths = sorted(filter(_is_data, (path.relative_to(folder) for path in folder.rglob("*"))), key=_order)
        paths = [path for path in paths if (folder / path).is_file()]
        if not paths:
            raise source.error("is a folder with no Parquet files")
        parts = [Source(folder / path, str(folder / path)) for path in paths]
        keys = _folder_keys(paths)
    schemas, n_rows = [], 0
    for part, own in zip(parts, keys, strict=True):
        with part.reading("Parquet"), part.open() as stream:
            file = pq.ParquetFile(stream)
            column_names(file.schema_arrow.names, part)
            fields = [
                field
                for field in file.schema_arrow
                if field.name not in own
                and not re.fullmatch(r"__(index_level_\d+|null_dask_index)__", field.name)
            ]
            fields += [(name, pa.scalar(own[name]).type) for name in own]
            schemas.append(pa.schema(fields, file.schema_arrow.metadata))
            n_rows += file.metadata.num_rows
        if differing := set(schemas[0].names) ^ set(schemas[-1].names):
            raise part.error(f"differs from {parts[0].name} in the column {min(differing)!r}")
    with source.reading("one table"):
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    return ParquetFiles(tuple(parts), tuple(keys), schema, n_rows)


def _is_data(path: Path) -> bool:
    hidden = any(part.startswith((".", "_")) for part in path.parts)
    return not hidden and path.suffix.lower() in (".parquet", ".pq", ".parq", "")


def _order(path: Path) -> str:
    """Put part.10 after part.9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.as_posix())


def _folder_keys(paths: list[Path]) -> list[dict[str, Any]]:
    keys: list[dict[str, Any]] = []
    for path in paths:
        pairs = [map(unquote, part.split("=", 1)) for part in path.parts[:-1] if "=" in part]
        keys.append({name: None if text == "__HIVE_DEFAULT_PARTITION__" else text for name, text in pairs})
    for name in {name for own in keys for name in own}:
        holders = [own for own in keys if own.get(name) is not None]
        if all(re.fullmatch(r"-?[0-9]{1,18}", own[name]) for own in holders):
            for own in holders:
                own[name] = int(own[name])
    return keys
