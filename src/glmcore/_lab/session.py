"""The state of the workbench and everything that changes it. All browser tabs share one."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from nicegui import Event

from glmcore._formula import check_expression
from glmcore._lab import datasets
from glmcore._lab.datasets import Dataset, Source
from glmcore._lab.editor import Editor
from glmcore._lab.entries import Entry, fit_entry
from glmcore._lab.form import Form
from glmcore._lab.loading import loaded_entry
from glmcore._lab.menus import Menus
from glmcore._lab.view import View
from glmcore._lab.wording import in_page_terms
from glmcore._lab.worker import CancelledByUser, Result, Worker
from glmcore._output import log
from glmcore.errors import InputError

# It gives a file once the browser has sent it, or None if that failed.
Upload = asyncio.Future[Source | None]


@dataclass(frozen=True, eq=False)
class Task:
    name: str
    began: float
    cancel: Callable[[], object]


class Session:
    """`current` is the fit on show, and the one that the next is compared with.

    `source` is the last data file that was chosen, even if it could not be read. `new_data` are only for
    predictions.
    """

    def __init__(self, menus: Menus, data: Dataset | None) -> None:
        self.changed: Event[[]] = Event()
        self.menus, self.worker = menus, Worker()
        self.editor = Editor(menus, data, self.worker, self.changed)
        self.source = data.source if data else None
        self.new_data: Dataset | None = None
        self.view = View()
        self.history: list[Entry] = []
        self.current: Entry | None = None
        self.log: list[log.Entry] = []
        self.tasks: list[Task] = []
        self._count = 0
        self._arriving: asyncio.Task[Dataset | None] | None = None
        self._asked: list[tuple[Form, object]] = []

    @property
    def data(self) -> Dataset | None:
        return self.editor.data

    @property
    def can_fit(self) -> bool:
        return self.data is not None or self._arriving is not None

    @property
    def is_fitted(self) -> bool:
        """Whether the results on show are those of the form and the data."""
        entry = self.current
        return entry is not None and entry.form == self.editor.form and entry.data in (None, self.data)

    def look_at(self, **changes: Any) -> None:
        self.view = replace(self.view, **changes)
        self.changed.emit()

    def restore_defaults(self) -> None:
        self.view = View(self.view.tab)
        self.editor.restore_defaults()

    # Data

    async def open_example(self, name: str) -> None:
        await self._open(self._read(datasets.example_source(name)))

    async def open_upload(self, name: str, upload: Upload) -> None:
        async def receive() -> Dataset | None:
            source = await self._receive(name, upload)
            return None if source is None else await self._read(source)

        # A saved model may be dropped on the page too.
        await (self.load_model(name, upload) if name.lower().endswith(".json") else self._open(receive()))

    async def reopen(self, header_line: str) -> None:
        """Blank has the header found."""
        text = header_line.strip()
        if text and not (text.isdecimal() and int(text)):
            self.editor.complain("general", f"The header's line must be a number from 1, not {text!r}.")
        elif self.source is not None:
            await self._open(self._read(replace(self.source, header_line=int(text) if text else None)))

    async def predict_for(self, name: str, upload: Upload) -> None:
        if (source := await self._receive(name, upload)) and (data := await self._dataset(source)):
            self.new_data = data
            self.look_at(tab="Rows", rows="new")

    async def _receive(self, name: str, upload: Upload) -> Source | None:
        with self._task(f"Uploading {name}", lambda: None if upload.done() else upload.set_result(None)):
            return await upload

    async def _dataset(self, source: Source) -> Dataset | None:
        return await self.work(f"Reading {source.name}", partial(datasets.read, source))

    async def _read(self, source: Source) -> Dataset | None:
        self.source = source
        return await self._dataset(source)

    async def _open(self, reading: Awaitable[Dataset | None]) -> None:
        async def arrive() -> Dataset | None:
            data = await reading
            if self._arriving is asyncio.current_task():  # or another file has been chosen since
                self._arriving = None
                if data is not None:
                    self.source = data.source
                    self.editor.set_data(data)
                    self.view = replace(self.view, tab="Data")
                self.changed.emit()
            return data

        self._arriving = asyncio.create_task(arrive())
        await self._arriving

    # Fits

    async def fit(self) -> None:
        """Fit the form as it is now to the data last chosen, after whatever is under way."""
        editor, arriving = self.editor, self._arriving
        form, response = editor.form, editor.terms.response
        if not self.can_fit or (asked := (form, arriving or self.data)) in self._asked:
            return
        editor.end_typing()
        editor.mistakes.clear()
        if not response.strip():
            editor.complain("response", "choose the column to model")
            return
        self._asked.append(asked)
        try:
            if (data := await arriving if arriving else self.data) is not None:
                await self._fit(form, response, data)
        finally:
            self._asked.remove(asked)

    async def _fit(self, form: Form, response: str, data: Dataset) -> None:
        def job() -> Entry:
            shown = self.current
            if shown is not None and shown.data is data and shown.form == form and not form.start:
                return shown
            check_expression(response, data.names, "response")
            return fit_entry(self._count + 1, form, data, self.menus, shown)

        if (entry := await self.work("Fitting", job, form)) is not None:
            self._add(entry)

    async def load_model(self, name: str, upload: Upload) -> None:
        if (source := await self._receive(name, upload)) is None:
            return
        entry = await self.work("Loading", lambda: loaded_entry(self._count + 1, source, self.menus))
        if entry is not None:
            self.editor.set_form(entry.form)
            self._add(entry)

    def recall(self, entry: Entry) -> None:
        if entry.data is not None:
            self.editor.data, self.source = entry.data, entry.data.source
        self.editor.set_form(entry.form)
        self._show(entry)

    def clear_history(self) -> None:
        self.history.clear()
        self.current = None
        self.changed.emit()

    def _add(self, entry: Entry) -> None:
        if entry.number > self._count:
            self._count = entry.number
            self.history.append(entry)
            self.log += [entry.line] if entry.line else []
        self._show(entry)

    def _show(self, entry: Entry) -> None:
        self.current = entry
        if entry.path is not None or self.view.plot == "path":
            self.view = replace(self.view, plot="all" if entry.path is None else "path")
        self.look_at(tab="Estimates" if self.view.tab in ("Data", "Help") else self.view.tab)

    # Slow work

    async def work(self, name: str, job: Callable[[], Result], form: Form | None = None) -> Result | None:
        """Run a job with its progress on show. If it fails, say why: beside a field, for a `form`'s job."""
        editor = self.editor
        with self._task(name, self.worker.cancel):
            try:
                return await self.worker.run(job)
            except CancelledByUser:
                pass
            except InputError as error:
                message = in_page_terms(str(error))
                if form == editor.form:
                    editor.mistakes[form.field_of(error)] = message
                else:  # the fields may no longer hold the cause
                    editor.mistakes["general"] = (
                        f"{form.formula} was not fitted: {message}" if form else message
                    )
            except Exception as error:  # a lack of memory, or a fault in the user's own family
                logging.getLogger("glmcore").exception("%s failed", name)
                editor.mistakes["general"] = f"{name} failed with {type(error).__name__}: {error}"
        return None

    def cancel(self) -> None:
        for task in self.tasks:
            task.cancel()

    @contextmanager
    def _task(self, name: str, cancel: Callable[[], object]) -> Iterator[None]:
        self.tasks.append(task := Task(name, time.monotonic(), cancel))
        self.editor.mistakes.pop("general", None)
        self.changed.emit()
        try:
            yield
        finally:
            self.tasks.remove(task)
            if self.editor.formula_unread:
                self.editor.read_formula()
            self.changed.emit()
