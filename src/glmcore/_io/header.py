"""Find the row of column names among the first rows of a sheet or text file."""

import unicodedata
from collections import Counter
from collections.abc import Sequence

from glmcore._io.cells import MISSING, NUMBER
from glmcore._io.source import Source

SAMPLE_ROWS = 200


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells; in a tie, that of the later rows, since titles come first."""
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    return widths.most_common(1)[0][0] if widths else 0


def find_header(rows: Sequence[Sequence[str]], source: Source) -> int:
    """The position of the names, past any titles, notes and empty rows. Cells come trimmed."""
    if not any(map(any, rows)):
        raise source.error("is empty")
    width = usual_width(rows)
    used = len({at for row in rows if len(row) == width for at, cell in enumerate(row) if cell})
    filled = [sum(map(bool, row)) for row in rows]
    # A table saved with its row labels has no name in the corner.
    wide = [at for at, row in enumerate(rows) if filled[at] and filled[at] + (not row[0]) > used / 2]
    if not wide:
        raise source.error("has no row of column names")
    body = [rows[at] for at in wide[len(wide) // 2 :]]
    numeric = [
        column for column in range(width) if 2 * sum(_is_number(row, column) for row in body) >= len(body)
    ]
    data = (at for at in wide if any(_is_number(rows[at], column) for column in numeric))
    first = next((at for at in data if len(rows[at]) >= width), wide[0])
    above = [at for at in wide if at < first]
    if above:
        return max(
            above,
            key=lambda at: (
                not rows[at][0].startswith("#"),
                len(rows[at]) == width or filled[at] == used,
                # A first row of data whose numbers are all missing.
                not (numeric and all(_is_gap(rows[at], column) for column in numeric)),
                filled[at] + (not rows[at][0]) >= used,
                at > 0 and not filled[at - 1] and filled[at] >= max(filled[other] for other in above),
            ),
        )
    if numeric and all(_is_number(rows[first], column) or not rows[first][column] for column in numeric):
        shown = ", ".join(rows[first][:5])[:80]
        raise source.error(
            f"has no header: its first full row holds data ({shown}); add a row of names above"
        )
    return first


def column_names(cells: Sequence[str], source: Source) -> list[str]:
    """Tidy the names, call blank ones `column1` and so on, and refuse repeats."""
    names = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in cells]
    names = [name[1:] if name[:2] in ("'=", "'+", "'-", "'@") else name for name in names]
    names = [name or unnamed(at) for at, name in enumerate(names)]
    source.check_shape(0, len(names))
    for name, count in Counter(names).items():
        if count > 1:
            raise source.error(f"has {count} columns named {name!r}; give each its own name")
    return names


def unnamed(position: int) -> str:
    return f"column{position + 1}"


def _is_gap(row: Sequence[str], column: int) -> bool:
    return column < len(row) and row[column] != "" and row[column] in MISSING


def _is_number(row: Sequence[str], column: int) -> bool:
    return column < len(row) and NUMBER.fullmatch(row[column]) is not None
