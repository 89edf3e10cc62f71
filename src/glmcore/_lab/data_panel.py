"""The open table, or the invitation to open one."""

from collections.abc import Callable
from functools import partial

from nicegui import ui

from glmcore._examples import EXAMPLES
from glmcore._lab.datasets import Dataset, Source
from glmcore._lab.guard import MAX_UPLOAD
from glmcore._lab.session import Session
from glmcore._lab.widgets import box, button, heading, notice, preview, table


def draw_data(session: Session, open_file: Callable[[ui.button], object]) -> None:
    data, source = session.data, session.source
    with box("toolbar"):
        if data is not None:
            ui.label(data.name).classes("title")
            ui.label("{:,} rows, {:,} columns".format(*data.table.shape)).classes("quiet")
        ui.space()
        if source is not None and source.has_lines:
            _draw_header_line(session, source)
    if data is not None:
        _draw_table(data)
        return
    with box("welcome"):
        with box("drop"):
            ui.icon("upload_file")
            ui.label("Drop a data file anywhere on this page").classes("title")
            ui.label(f"CSV or other text, xlsx, Parquet or MATLAB, up to {MAX_UPLOAD // 10**6} MB")
            open_file(ui.button("Choose a file").props("unelevated no-caps"))
        heading("Or start from an example")
        with box("pair"):
            for name, example in EXAMPLES.items():
                with box("card", "button").on("click", partial(session.open_example, name), args=[]):
                    ui.label(name).classes("title")
                    ui.label(example.description).classes("quiet")


def _draw_header_line(session: Session, source: Source) -> None:
    """It is also there for a file that could not be read, since a wrong header may be the cause."""
    if session.data is None or session.data.source is not source:
        ui.label(source.name).classes("quiet")
    line = ui.input("Header on line", placeholder="found", value=str(source.header_line or ""))
    line.props("outlined dense stack-label hide-bottom-space").classes("header-line")
    line.on("keydown.enter", lambda: session.reopen(line.value or ""), args=[])
    button("Read again", lambda: session.reopen(line.value or ""))


def _draw_table(data: Dataset) -> None:
    if data.about:
        ui.label(data.about).classes("quiet")
    for note in data.notes:
        notice(note)
    table(["column", "type", "missing", "values"], data.summary, left=(0, 1, 3), page=25).classes("columns")
    heading("Rows")
    preview(data.table.reset_index(drop=True))
