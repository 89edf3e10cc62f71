"""The formula and the Fit button above the results, and the line that says what is under way."""

import time

from nicegui import ui

from glmcore._lab.fields import Fields
from glmcore._lab.session import Session
from glmcore._lab.widgets import box, button, notice, redraw_on_change


def draw_formula(session: Session, fields: Fields) -> None:
    with box("formula"):
        formula = fields.text("formula", "Formula", "response ~ terms").props("autogrow")
        formula.on("blur", session.editor.check_formula, args=[])
        fit = ui.button("Fit", icon="play_arrow").props("unelevated no-caps")
        # The second click of a double click is no new request.
        fit.on("click", session.fit, js_handler="(event) => event.detail > 1 || emit()")

    def draw_mistake() -> None:
        if message := session.editor.mistakes.get("general"):
            notice(message, "mistake")

    redraw_on_change(session.changed, lambda: session.editor.mistakes.get("general"), draw_mistake)
    session.changed.subscribe(lambda: fit.set_enabled(session.can_fit))
    fit.enabled = session.can_fit


def draw_status(session: Session) -> None:
    with box("status quiet").props("role=status"):
        with box("progress toolbar") as progress:
            ui.spinner(size="18px", thickness=6)
            work = ui.label().classes("task")
            button("Cancel", session.cancel)
        stale = ui.label().classes("stale")

    def show() -> None:
        task, shown = next(iter(session.tasks), None), session.current
        progress.visible = clock.active = task is not None
        stale.visible = task is None and shown is not None and not session.is_fitted
        stale.text = f"Changed since fit {shown.number}" if shown else ""
        if task is not None:
            seconds, waiting = int(time.monotonic() - task.began), len(session.tasks) - 1
            more = (f" {seconds} s" if seconds else "") + (f", {waiting} waiting" if waiting else "")
            work.text = f"{task.name}…{more}"

    clock = ui.timer(1, show)
    session.changed.subscribe(show)
    show()
