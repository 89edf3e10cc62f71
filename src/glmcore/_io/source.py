"""Where a table's bytes come from, and how many of them we accept."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO

from glmcore.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_WORKBOOK_BYTES = 2**30
MAX_CELLS = 500_000_000
MAX_COLUMNS = 20_000
MAX_LINE = 2**20


@dataclass(frozen=True)
class Source:
    """A file, a folder or bytes, and what messages call it."""

    content: Path | bytes
    name: str

    def open(self) -> BinaryIO:
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}", "data")

    def check_shape(self, n_rows: int, n_columns: int) -> None:
        if n_columns > MAX_COLUMNS:
            raise self.error(f"has {n_columns:,} columns; the limit is {MAX_COLUMNS:,}")
        if n_rows * n_columns > MAX_CELLS:
            raise self.error(f"has more than {MAX_CELLS:,} cells; read it in chunks, from CSV or Parquet")

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Name the file in whatever a library raises; damaged files raise nearly anything."""
        try:
            yield
        except (InputError, MemoryError, ImportError, Warning):
            raise
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
            raise self.error(f"cannot be read as {kind} ({cause or type(error).__name__})") from error


def no_such_column(name: str, names: Iterable[str], argument: str = "data") -> InputError:
    """The error for a missing column, with the nearest name if there is one."""
    folded = {known.casefold(): known for known in names}
    close = get_close_matches(name.casefold(), folded, n=1)
    close = close or [known for known in folded if name.casefold() in known.split()]
    if close:
        best = folded[close[0]]
        hint = f"did you mean {best!r}?" if best.isidentifier() else f"did you mean `{best}`, in backticks?"
    else:
        hint = f"the columns are {listing(list(folded.values()))}"
    return InputError(f"there is no column {name!r}; {hint}", argument)


def listing(values: Sequence[object], most: int = 8) -> str:
    """The first few values, for a message."""
    shown = ", ".join(repr(value)[:60] for value in values[:most])
    return shown + (f" and {len(values) - most:,} more" if len(values) > most else "")
