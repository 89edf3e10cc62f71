"""What can be taken away from a fit: its rows, tables and plots, and its file. This runs in the worker."""

import io
import tempfile
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from glmcore._api.rows import FIXED_SEED, prediction_columns, row_table
from glmcore._io import table_text
from glmcore._lab.datasets import Dataset
from glmcore._lab.entries import Entry
from glmcore._lab.tables import TABLES
from glmcore._lab.view import View
from glmcore._lab.wording import in_page_terms
from glmcore._lab.worker import noting
from glmcore._output.plots.marks import PLAIN
from glmcore.errors import GLMWarning, InputError

_DOTS_AN_INCH, _LETTERS_AN_INCH = 150, 14


def row_results(entry: Entry, data: Dataset, view: View) -> pd.DataFrame:
    """The results, then the table. Data other than the fit's own have predictions in place of results."""
    fit, table = entry.fit, data.table.reset_index(drop=True)
    if data is not entry.data:
        results = pd.DataFrame(prediction_columns(fit, table))
    else:
        results = row_table(fit, view.residuals, view.standardized, FIXED_SEED)
        residual = f"{'standardized_' * view.standardized}{view.residuals}_residual"
        results = results.set_index("row").reindex(table.index).rename(columns={"residual": residual})
    while not set(results).isdisjoint(table):
        results = results.add_prefix("fit_")
    rows = pd.concat([results, table], axis=1)
    return rows.rename_axis(_unused("row", rows))


def further_table(entry: Entry, view: View) -> pd.DataFrame:
    """A line for a term says whether its estimate is aliased or diverges."""
    table, fit = TABLES[view.table], entry.fit
    if table.needs_rows and entry.data is None:
        raise InputError("A saved model holds no rows. Open its data and press Fit to see this table.")
    frame = table.make(fit, grouping(entry, view)) if table.margins else table.make(fit)
    if table.by_coefficient and (fit.aliased | fit.infinite).any():
        pairs = zip(fit.aliased, fit.infinite, strict=True)
        notes = ["aliased" if aliased else "diverges" if infinite else "" for aliased, infinite in pairs]
        frame.insert(0, _unused("note", frame), notes)
    return frame


def grouping(entry: Entry, view: View) -> str | None:
    """The column may have been chosen for a fit of other data."""
    return view.by if entry.data is not None and view.by in entry.data.groupings else None


def table_file(entry: Entry, make: Callable[[], pd.DataFrame]) -> bytes:
    """Away from the page, a table must carry its own warnings: the status of a fit that did not converge on
    every line, and their text on the first."""
    frame, notes = noting(make, GLMWarning)
    frame = frame.reset_index(allow_duplicates=True)
    if not entry.fit.converged:
        frame[_unused("fit_status", frame)] = entry.fit.status
    if (warnings := [*entry.warnings, *map(in_page_terms, notes)]) and len(frame):
        frame[_unused("warnings", frame)] = [" ".join(warnings)] + [""] * (len(frame) - 1)
    return table_text(frame).encode()


def picture(entry: Entry, view: View) -> bytes:
    """A PNG file. The last one of each fit is kept, so that going back and forth between fits is quick."""
    if view not in entry.pictures:
        content = _png(_figure(entry, view))
        entry.pictures.clear()
        entry.pictures[view] = content
    return entry.pictures[view]


def picture_file(entry: Entry, view: View) -> bytes:
    """With the fit's warnings written below it."""
    return _png(_figure(entry, view), entry.warnings) if entry.warnings else picture(entry, view)


def model_file(entry: Entry) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        entry.fit.save(path)
        return path.read_bytes()


def _unused(name: str, frame: pd.DataFrame) -> str:
    return _unused(f"fit_{name}", frame) if name in frame else name


def _figure(entry: Entry, view: View) -> Any:
    if view.plot == "path" and entry.path is not None:
        return entry.path.plot()
    kind = None if view.plot == "all" else view.plot
    return entry.fit.plot(kind, residuals=view.residuals, standardized=view.standardized, seed=FIXED_SEED)


def _png(figure: Any, warnings: Sequence[str] = ()) -> bytes:
    stream, options = io.BytesIO(), dict[str, Any]()
    if warnings:
        width = int(figure.get_figwidth() * _LETTERS_AN_INCH)
        text = "\n".join(textwrap.fill(f"Warning: {warning}", width) for warning in warnings)
        figure.text(0.01, -0.01, text, va="top", fontsize=9, color="#8c1d18", **PLAIN)
        options = {"bbox_inches": "tight", "metadata": {"Warning": " ".join(warnings)}}
    figure.savefig(stream, format="png", dpi=_DOTS_AN_INCH, **options)
    return stream.getvalue()
