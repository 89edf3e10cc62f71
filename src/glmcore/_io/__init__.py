"""Data files, in and out. Importing this package needs the `formula` extra.

read_table(source, *, name=None, decimal=None, sheet=None, header=NO_HINTS) -> DataFrame
    `source` is a path, "-" for standard input, or bytes (an upload, called `name` in messages).
read_chunks(path, chunk_rows, *, decimal=None, header=NO_HINTS, watch=iter) -> Chunks
    Text or Parquet as re-iterable frames with the types and values of `read_table`. `Chunks` has
    `columns`, `n_rows` and `select(columns)`; each frame's index holds its positions in the file.
HeaderHints(line=None, names=())
    The header's line, or the names that a model looks for, which tell the header from a note.
notes_of(table) -> Notes
    What reading found out about the columns of a frame or of `Chunks`.
write_table(frame, path), table_text(frame, separator=",") -> str
    CSV, TSV, xlsx or Parquet by suffix. No cell becomes a spreadsheet formula.
atomic_path(path)
    A context manager that gives a temporary path, and moves it into place on success.

A column that is not clearly numbers stays text; `glmcore._formula` objects if a model uses it.
"""

from glmcore._base.optional import require

require("pandas", "formula")
require("pyarrow", "formula")

from glmcore._base.atomic import atomic_path  # noqa: E402
from glmcore._io.header import HeaderHints  # noqa: E402
from glmcore._io.notes import notes_of  # noqa: E402
from glmcore._io.reader import Chunks, read_chunks, read_table  # noqa: E402
from glmcore._io.writer import table_text, write_table  # noqa: E402

__all__ = [
    "Chunks",
    "HeaderHints",
    "atomic_path",
    "notes_of",
    "read_chunks",
    "read_table",
    "table_text",
    "write_table",
]
