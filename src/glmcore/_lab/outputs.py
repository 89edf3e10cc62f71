"""What can be taken away from a fit: its rows, tables and plots, and its file. This runs in the worker."""

import io
import tempfile
from pathlib import Path

import pandas as pd

from glmcore._api.rows import prediction_columns, row_table
from glmcore._lab.datasets import Dataset
from glmcore._lab.entries import Entry
from glmcore._lab.session import View
from glmcore._lab.tables import TABLES
from glmcore._output.plots.marks import SEED
from glmcore.errors import InputError


def row_results(entry: Entry, data: Dataset, view: View) -> pd.DataFrame:
    """The results, then the table. A loaded model has predictions in place of results."""
    fit, table = entry.fit, data.table.reset_index(drop=True)
    if entry.data is None:
        results = pd.DataFrame(prediction_columns(fit, table))
    else:
        # With the plots' seed, randomized residuals are the same in both.
        results = row_table(fit, view.residuals, view.standardized, SEED)
        results = results.set_index("row").reindex(table.index)
    while not set(results).isdisjoint(table):
        results = results.add_prefix("fit_")
    return pd.concat([results, table], axis=1)


def further_table(entry: Entry, view: View) -> pd.DataFrame:
    table = TABLES[view.table]
    if table.needs_rows and entry.data is None:
        raise InputError("A saved model holds no rows. Open its data and press Fit to see this table.")
    return table.make(entry.fit)


def picture(entry: Entry, view: View) -> bytes:
    """A PNG file. The last one of each fit is kept, so that going back and forth between fits is quick."""
    if view not in entry.pictures:
        kind = None if view.plot == "all" else view.plot
        figure = entry.fit.plot(kind, residuals=view.residuals, standardized=view.standardized)
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=150)
        entry.pictures.clear()
        entry.pictures[view] = stream.getvalue()
    return entry.pictures[view]


def model_file(entry: Entry) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        entry.fit.save(path)
        return path.read_bytes()
