"""An open table, and what the page says about its columns."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmcore._examples import EXAMPLES, example_path
from glmcore._formula.tables import normal_name
from glmcore._formula.values import Level, factor, is_numeric, looks_like_number, why_not_numbers
from glmcore._io import HeaderHints, notes_of, read_table
from glmcore._lab.wording import in_page_terms, sendable
from glmcore._lab.worker import noting

# So many cells decide whether a column of text was meant to be numbers.
_PROBED_CELLS = 1000
_MOST_GROUPS = 50


@dataclass(frozen=True, eq=False)
class Source:
    """`content` is a path or an upload. `path` is what a command would call the file; a browser tells only
    an upload's name."""

    content: str | bytes
    name: str
    path: str
    example: str | None = None
    header_line: int | None = None

    @property
    def has_lines(self) -> bool:
        """Whether it can be read again with another line for its header."""
        is_binary = Path(self.path).suffix.lower() in (".parquet", ".mat")
        return not (self.example or is_binary or self.content == "-")


@dataclass(frozen=True, eq=False)
class Dataset:
    """`summary` has each column's name, type, missing count and values, as text.

    `two_valued` has the columns with just two values, in the order that a factor would give them.
    `groupings` are those with few enough values to divide the rows into groups.
    """

    source: Source
    table: pd.DataFrame
    names: list[str]
    numeric: list[bool]
    summary: list[list[str]]
    two_valued: dict[str, tuple[Level, Level]]
    groupings: list[str]
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def numeric_names(self) -> list[str]:
        return [name for name, numeric in zip(self.names, self.numeric, strict=True) if numeric]

    @property
    def about(self) -> str:
        example = self.source.example
        return "" if example is None else "{}. From {}.".format(*EXAMPLES[example])


def open_path(path: str) -> Dataset:
    return read(Source(path, "standard input" if path == "-" else sendable(Path(path).name or path), path))


def upload_source(content: bytes, name: str) -> Source:
    return Source(content, sendable(name), name)


def example_source(name: str) -> Source:
    path = str(example_path(name))
    return Source(path, name, path, name)


def cell_text(value: Any) -> str:
    """A float that 12 digits hold exactly was most likely typed, and keeps them all."""
    text = str(value)
    if pd.api.types.is_float(value):
        text = f"{value:.12g}" if float(f"{value:.12g}") == value else f"{value:.7g}"
    return text if len(text) <= 60 else text[:59] + "…"


def read(source: Source) -> Dataset:
    header = HeaderHints(source.header_line)
    table, notes = noting(lambda: read_table(source.content, name=source.path, header=header))
    columns = {normal_name(name): column for name, column in table.items()}
    names = [normal_name(name) for name in table.columns]
    in_order = [column for _, column in table.items()]
    summary = [[name, *_describe(column)] for name, column in zip(names, in_order, strict=True)]
    notes += tuple(notes_of(table).unreadable.values())
    notes += tuple(filter(None, (_why_text(name, column) for name, column in columns.items())))
    pairs = {name: pair for name, column in columns.items() if (pair := _two_values(column))}
    numeric = list(map(is_numeric, in_order))
    groupings = [name for name, column in columns.items() if _has_few_values(column)]
    return Dataset(source, table, names, numeric, summary, pairs, groupings, tuple(map(in_page_terms, notes)))


def _has_few_values(column: "pd.Series[Any]") -> bool:
    """The first cells settle it for most columns."""
    first = column.iloc[:_PROBED_CELLS]
    return _count_values(first) <= _MOST_GROUPS and 1 < _count_values(column) <= _MOST_GROUPS


def _count_values(cells: "pd.Series[Any]") -> int:
    """As text, a cell that holds a list can be counted too."""
    return (cells.astype(str) if cells.dtype == object else cells).nunique()


def _why_text(name: str, column: "pd.Series[Any]") -> str | None:
    """For a column of text that is mostly numbers."""
    if is_numeric(column) or column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    present = column.reset_index(drop=True).dropna()
    probed = present.iloc[:_PROBED_CELLS]
    if 2 * sum(map(looks_like_number, probed)) <= len(probed):
        return None
    distinct = present.drop_duplicates()
    return f"The column {name} is text, since {why_not_numbers(name, list(distinct), distinct.index)[1]}."


def _two_values(column: "pd.Series[Any]") -> tuple[Level, Level] | None:
    if column.dtype.kind not in "Obiuf" or column.iloc[:_PROBED_CELLS].astype(str).nunique() > 3:
        return None
    found = factor(column, declared=False)
    levels = [found.levels[code] for code in np.unique(found.codes) if code >= 0]
    if len(levels) != 2:
        return None
    first, second = levels if found.ordered else sorted(levels, key=lambda one: (isinstance(one, str), one))
    return first, second


def _describe(column: "pd.Series[Any]") -> list[str]:
    present = column.dropna()
    kinds = {"f": "number", "i": "whole number", "u": "whole number", "b": "true or false", "M": "date"}
    # Whole numbers past 64 bits are held as objects.
    is_huge = column.dtype == object and is_numeric(column)
    kind = "whole number" if is_huge else kinds.get(column.dtype.kind, "text")
    if present.empty:
        values = ""
    elif is_huge or column.dtype.kind in "fiuM":
        values = f"{cell_text(present.min())} to {cell_text(present.max())}"
    else:
        levels = present.astype(str).unique()
        values = ", ".join(map(cell_text, levels[:6])) + (f", … ({len(levels):,} in all)" * (len(levels) > 6))
    return [kind, f"{len(column) - len(present):,}", values]
