"""The tab of rows: a fit's own with their residuals, or other data with its predictions."""

from collections.abc import Callable
from functools import partial

from nicegui import ui

from glmcore._lab import downloads, outputs
from glmcore._lab.datasets import Dataset
from glmcore._lab.entries import Entry
from glmcore._lab.session import Session
from glmcore._lab.view_controls import residual_controls, select, when_ready
from glmcore._lab.widgets import box, button, notice, preview


def draw_rows(open_new: Callable[[ui.button], object], session: Session, entry: Entry) -> None:
    on_offer = _on_offer(session, entry)
    choice = session.view.rows if session.view.rows in on_offer else next(iter(on_offer), None)
    with box("toolbar"):
        if choice is not None:
            labels = {
                key: f"{data.name}, as fitted" if data is entry.data else f"Predictions for {data.name}"
                for key, data in on_offer.items()
            }
            control = select("Rows of", labels).classes("rows-of")
            control.value = choice
            control.on_value_change(lambda: session.look_at(rows=control.value))
        open_new(button("Predict for new data", icon="upload_file"))
        ui.space()
        if choice is not None:
            button("Download", partial(downloads.download_rows, session, entry, on_offer[choice]), "download")
    if choice is None:
        return
    data = on_offer[choice]
    if data is not entry.data:
        has_limits = not (entry.fit.alpha or entry.fit._result.effects)
        ui.label("The limits are for the mean, at 95%." if has_limits else "").classes("quiet")
    else:
        if "open" in on_offer:
            notice(
                f"These are the rows of {data.name} that fit {entry.number} was made from, and not the data "
                f'that are open now. For those, choose "Predictions for {on_offer["open"].name}" above.'
            )
        with box("toolbar"):
            residual_controls(session)
    when_ready(session, "Working out the rows", partial(outputs.row_results, entry, data), preview)


def _on_offer(session: Session, entry: Entry) -> dict[str, Dataset]:
    other = None if session.data is entry.data else session.data
    found = {"fitted": entry.data, "open": other, "new": session.new_data}
    return {key: data for key, data in found.items() if data is not None}
