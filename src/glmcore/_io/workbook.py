"""The cells of an xlsx sheet, as text."""

import datetime
import warnings
import zipfile
from typing import Any

import pyarrow as pa

from glmcore._io.cells import AMBIGUOUS, NUMBER, text_array
from glmcore._io.header import SAMPLE_ROWS, column_names, find_header
from glmcore._io.source import MAX_WORKBOOK_BYTES, Source, listing
from glmcore._io.warn import warn
from glmcore._optional import require


def read_sheet(source: Source, sheet: str | None) -> tuple[Any, set[str]]:
    """An Arrow table of trimmed text, from the named sheet or the first visible one with a table.

    Also the columns that store no number as text, so that their decimal mark is ours and not the author's.
    """
    openpyxl = require("openpyxl", "formula")
    with source.reading("an xlsx workbook"), source.open() as stream:
        if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > MAX_WORKBOOK_BYTES:
            raise source.error(f"unpacks to more than {MAX_WORKBOOK_BYTES:,} bytes; save it as CSV")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            cells = _choose(book.worksheets, sheet, source).iter_rows(values_only=True)
            rows: list[list[str]] = []
            width, spelt = 0, set()
            for values in cells:
                spelt |= {at for at, value in enumerate(values) if _is_spelt_number(value)}
                row = [_text(value) for value in values]
                while row and not row[-1]:
                    row.pop()
                if row or (rows and rows[-1]):
                    rows.append(row)
                width = max(width, len(row))
                source.check_shape(len(rows), width)
    rows = [row + [""] * (width - len(row)) for row in rows]
    at = find_header(rows[:SAMPLE_ROWS], source)
    body = [row for row in rows[at + 1 :] if any(row)]
    columns = [text_array([row[column] for row in body]) for column in range(width)]
    names = column_names(rows[at], source)
    return pa.table(columns, names=names), {name for at, name in enumerate(names) if at not in spelt}


def _is_spelt_number(value: object) -> bool:
    return isinstance(value, str) and NUMBER.fullmatch(value.strip()) is not None


def _is_notes(sheet: Any) -> bool:
    """Lines of text, with no number and no second column."""
    rows = ([value for value in row if value is not None] for row in sheet.iter_rows(values_only=True))
    return all(len(row) < 2 and all(isinstance(value, str) for value in row) for row in rows)


def _choose(sheets: list[Any], name: str | None, source: Source) -> Any:
    for sheet in sheets:
        # Some programs record the wrong extent, which would cut the table short.
        sheet.reset_dimensions()
    if name is not None:
        titles = [sheet.title for sheet in sheets]
        if name not in titles:
            raise source.error(f"has no sheet {name!r}; its sheets are {listing(titles)}")
        return sheets[titles.index(name)]
    used = [
        sheet
        for sheet in sheets
        if sheet.sheet_state == "visible"
        and any(value is not None for row in sheet.iter_rows(values_only=True) for value in row)
    ]
    if not used:
        raise source.error("is empty")
    if len(used) > 1:
        used.sort(key=_is_notes)
        others = listing([sheet.title for sheet in used[1:]])
        message = f"{source.name}: read the sheet {used[0].title!r}, and not {others}"
        warn(message)
    return used[0]


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the point is no thousands separator.
        return text + "0" if AMBIGUOUS.fullmatch(text) else text
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()
