"""The page: the form on the left, the data and results in the middle, and the history on the right."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from nicegui import ui

from glmcore._examples import EXAMPLES
from glmcore._lab.data_panel import draw_data
from glmcore._lab.downloads import download_model
from glmcore._lab.entries import Entry
from glmcore._lab.fields import Fields
from glmcore._lab.files import FilePicker
from glmcore._lab.fit_bar import draw_formula, draw_status
from glmcore._lab.help_panel import draw_help
from glmcore._lab.history_panel import draw_history
from glmcore._lab.model_panel import ModelPanel
from glmcore._lab.result_panels import (
    draw_code,
    draw_estimates,
    draw_log,
    draw_plots,
    draw_tables,
    draw_warnings,
)
from glmcore._lab.rows_panel import draw_rows
from glmcore._lab.session import Session
from glmcore._lab.widgets import box, button, confirmation, menu_items, popup_menu, redraw_on_change

ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 32 32"><rect width="32" height="32" rx="6" '
    'fill="#1f5c99"/><path d="M5 25C19 25 13 7 27 7" fill="none" stroke="#fff" stroke-width="3.5"/></svg>'
)


def build_page(session: Session, stop: Callable[[], None]) -> None:
    ui.add_css(Path(__file__).with_name("style.css"))
    ui.colors(primary="#1f5c99", negative="#b3261e")
    data_file = FilePicker(session, "data", session.open_upload)
    model_file = FilePicker(session, "model", session.load_model)
    new_file = FilePicker(session, "new", session.predict_for)
    fields = Fields(session)
    model = ModelPanel(session, fields)
    ui.label("The workbench has stopped. You can close this tab.").classes("farewell title")
    # The page itself takes the focus that no control has, so that it hears every Ctrl+Enter.
    with box("lab").props("tabindex=-1 autofocus") as page:
        _draw_header(session, data_file, model_file, stop)
        with box("form", "section").props("aria-label=Model"):
            model.draw()
        with box("middle"):
            draw_formula(session, fields)
            _draw_tabs(session, data_file, new_file)
        with box("history", "section").props("aria-label=History"):
            draw_history(session)
    data_file.accept_drops(page)
    for key in ("ctrl", "meta"):
        page.on(f"keydown.{key}.enter.capture.stop.prevent", session.fit, args=[])
    session.changed.subscribe(model.show)
    model.show()


def _draw_header(
    session: Session, data_file: FilePicker, model_file: FilePicker, stop: Callable[[], None]
) -> None:
    with box("top", "header"):
        ui.label("glmcore lab").classes("name").props("role=heading aria-level=1")
        data_file.attach(button("Open data", icon="folder_open"))
        with button("Examples", icon="school"), popup_menu():
            menu_items({name: partial(session.open_example, name) for name in EXAMPLES})
        model_file.attach(button("Load model", icon="upload"))
        button("Save model", partial(download_model, session), "save")
        ui.space()
        redraw_on_change(
            session.changed, lambda: session.data, lambda: ui.label(session.data.name if session.data else "")
        )
        loss = "The history, the log and any model that you have not saved will be lost."
        dialog, agree = confirmation("Stop the workbench?", loss, "Stop")
        # The server will not be there to redraw the page.
        agree.on("click", stop, js_handler="() => { emit(); document.body.classList.add('stopped') }")
        button("Quit", dialog.open, "power_settings_new")


def _draw_tabs(session: Session, data_file: FilePicker, new_file: FilePicker) -> None:
    def of_fit(draw: Callable[[Session, Entry], None]) -> Callable[[], object]:
        waiting = "Nothing has been fitted yet. Choose a response and some terms, and press Fit."
        return lambda: (
            draw(session, session.current) if session.current else ui.label(waiting).classes("quiet")
        )

    # Each tab has what it depends on, and what draws it.
    panels: dict[str, tuple[Callable[[], object], Callable[[], object]]] = {
        "Data": (lambda: (session.data, session.source), partial(draw_data, session, data_file.attach)),
        "Estimates": (lambda: session.current, of_fit(draw_estimates)),
        "Tables": (lambda: session.current, of_fit(draw_tables)),
        "Plots": (lambda: (session.current, session.view.plot == "path"), of_fit(draw_plots)),
        "Rows": (
            lambda: (session.current, session.data, session.new_data, session.view.rows),
            of_fit(partial(draw_rows, new_file.attach)),
        ),
        "Code": (lambda: (session.current, session.view.table, session.view.by), of_fit(draw_code)),
        "Log": (lambda: len(session.log), partial(draw_log, session)),
        "Help": (lambda: None, draw_help),
    }
    with box("tabs"):
        with ui.tabs().props("dense no-caps align=left") as tabs:
            for name in panels:
                ui.tab(name)
        draw_status(session)
    tabs.set_value(session.view.tab)
    tabs.on_value_change(lambda event: session.look_at(tab=event.value))
    session.changed.subscribe(lambda: tabs.set_value(session.view.tab))
    warnings = redraw_on_change(
        session.changed, lambda: session.current, lambda: draw_warnings(session.current)
    )
    warnings.classes("warnings")
    panel = redraw_on_change(
        session.changed,
        lambda: (session.view.tab, panels[session.view.tab][0]()),
        lambda: panels[session.view.tab][1](),
    )
    panel.classes("panel").props("role=tabpanel tabindex=0")
