"""Files going to the browser."""

from collections.abc import Callable
from pathlib import Path

from nicegui import context

from glmcore._io import table_text
from glmcore._lab import outputs
from glmcore._lab.bench import Bench
from glmcore._lab.datasets import Dataset
from glmcore._lab.entries import Entry
from glmcore._lab.worker import noting
from glmcore._log import log_text


async def download_model(bench: Bench) -> None:
    if (entry := bench.current) is None:
        bench.complain("general", "There is no model to save yet: fit one first.")
    else:
        await _download(bench, _name(entry, "model.json"), lambda: outputs.model_file(entry))


async def download_rows(bench: Bench, entry: Entry, data: Dataset) -> None:
    view = bench.view
    await _download(
        bench, _name(entry, "rows.csv"), lambda: table_text(outputs.row_results(entry, data, view)).encode()
    )


async def download_table(bench: Bench, entry: Entry) -> None:
    view = bench.view

    def job() -> bytes:
        return table_text(outputs.further_table(entry, view).reset_index(allow_duplicates=True)).encode()

    await _download(bench, _name(entry, f"{view.table}.csv"), job)


async def download_plots(bench: Bench, entry: Entry) -> None:
    view = bench.view
    await _download(bench, _name(entry, f"{view.plot}-plots.png"), lambda: outputs.picture(entry, view))


async def download_log(bench: Bench) -> None:
    await _download(bench, "glmcore-log.tsv", lambda: log_text(bench.log).encode())


def _name(entry: Entry, ending: str) -> str:
    return f"{Path(entry.source).stem}-{entry.number}-{ending}"


async def _download(bench: Bench, name: str, job: Callable[[], bytes]) -> None:
    client = context.client  # the button may be gone by the end
    if (content := await bench.work("Preparing the download", lambda: noting(job)[0])) is not None:
        client.download(content, name)
