"""A folder of files that together make one table."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from glmcore._io.source import Source

PARQUET_SUFFIXES = (".parquet", ".pq", ".parq", "")
TEXT_SUFFIXES = (".csv", ".tsv")


def members(folder: Path, suffixes: Collection[str]) -> tuple[list[Source], list[dict[str, Any]]]:
    """The files in order, and each one's values from folders named `column=value`."""
    paths = [
        path
        for path in sorted((path.relative_to(folder) for path in folder.rglob("*")), key=_order)
        if path.suffix.lower() in suffixes and not _is_hidden(path) and (folder / path).is_file()
    ]
    return [Source(folder / path, str(folder / path)) for path in paths], _folder_keys(paths)


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "_")) for part in path.parts)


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
