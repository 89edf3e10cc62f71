"""A Parquet file, or a folder of them, in batches."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from glmcore._io.folder import PARQUET_SUFFIXES, members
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

    def _recorded_gaps(self, columns: Sequence[str]) -> tuple[set[str], set[str]]:
        """The columns that the footers show to have gaps, and those that only reading can tell."""
        gaps, unsure = set[str](), set[str]()
        for part, keys in zip(self.parts, self.keys, strict=True) if columns else ():
            with part.reading("Parquet"), part.open() as stream:
                metadata = pq.read_metadata(stream)
                leaves = map(metadata.schema.column, range(metadata.num_columns))
                places = {leaf.name: at for at, leaf in enumerate(leaves) if leaf.path == leaf.name}
                groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
                for name, group in product(columns, (group for group in groups if group.num_rows)):
                    if name in keys:
                        has_gap = keys[name] is None
                    else:
                        found = group.column(places[name]).statistics if name in places else None
                        if found is None or not found.has_null_count:
                            unsure.add(name)
                            continue
                        has_gap = found.null_count > 0
                    if has_gap:
                        gaps.add(name)
        return gaps, unsure - gaps

    def dtypes(self, columns: Sequence[str]) -> dict[str, Any]:
        """The types that one batch cannot show: all the categories, and integers or booleans with gaps."""
        types = {name: self.schema.field(name).type for name in columns}
        exact = [name for name in columns if pa.types.is_integer(types[name]) or types[name] == pa.bool_()]
        levels = {name: dict[Any, None]() for name in columns if pa.types.is_dictionary(types[name])}
        gaps, unsure = self._recorded_gaps(exact)
        for batch in self.batches([*unsure, *levels]) if unsure or levels else ():
            gaps.update(name for name in unsure if batch[name].null_count)
            for name, seen in levels.items():
                for part in batch[name].chunks:
                    seen.update(dict.fromkeys(part.dictionary.drop_null().to_pylist()))
        dtypes: dict[str, Any] = {name: "boolean" if types[name] == pa.bool_() else "Int64" for name in gaps}
        for name, seen in levels.items():
            # Only pandas means something by the order of unordered categories.
            meant = types[name].ordered or b"pandas" in (self.schema.metadata or {})
            dtypes[name] = pd.CategoricalDtype(list(seen) if meant else sorted(seen), types[name].ordered)
        return dtypes


def open_parquet(source: Source) -> ParquetFiles:
    parts, keys = [source], [dict[str, Any]()]
    if isinstance(folder := source.content, Path) and folder.is_dir():
        parts, keys = members(folder, PARQUET_SUFFIXES)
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
