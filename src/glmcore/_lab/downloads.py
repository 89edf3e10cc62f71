"""Files going to the browser."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from nicegui import context

from glmcore._lab import outputs
from glmcore._lab.datasets import Dataset
from glmcore._lab.entries import Entry
from glmcore._lab.session import Session
from glmcore._lab.worker import noting
from glmcore._output.log import log_text


async def download_model(session: Session) -> None:
    if (entry := session.current) is None:
        session.editor.complain("general", "There is no model to save yet: fit one first.")
    else:
        await _download(session, _name(entry, "model.json"), lambda: outputs.model_file(entry))


async def download_rows(session: Session, entry: Entry, data: Dataset) -> None:
    make = partial(outputs.row_results, entry, data, session.view)
    ending = "rows.csv" if data is entry.data else f"predictions-for-{Path(data.name).stem}.csv"
    await _download(session, _name(entry, ending), partial(outputs.table_file, entry, make))


async def download_table(session: Session, entry: Entry) -> None:
    make = partial(outputs.further_table, entry, session.view)
    name = _name(entry, f"{session.view.table}.csv")
    await _download(session, name, partial(outputs.table_file, entry, make))


async def download_plots(session: Session, entry: Entry) -> None:
    view = session.view
    await _download(
        session, _name(entry, f"{view.plot}-plots.png"), partial(outputs.picture_file, entry, view)
    )


async def download_log(session: Session) -> None:
    await _download(session, "glmcore-log.tsv", lambda: log_text(session.log).encode())


def _name(entry: Entry, ending: str) -> str:
    return f"{Path(entry.source).stem}-{entry.number}-{ending}"


async def _download(session: Session, name: str, job: Callable[[], bytes]) -> None:
    client = context.client  # the button may be gone by the end
    content = await session.work("Preparing the download", lambda: noting(job)[0])
    # The tab may have been closed while this waited behind a long fit.
    if content is not None and not client.is_deleted:
        client.download(content, name)
