"""The form: the lists and menus on the left, and the formula above the results."""

import time
from dataclasses import asdict

from nicegui import ui

from glmcore._lab import menus
from glmcore._lab.fields import NOTHING, Fields
from glmcore._lab.session import Session
from glmcore._lab.terms import LISTS, offered, quoted, successes
from glmcore._lab.widgets import box, button, heading, notice, redraw_on_change

_OPTIONS = ("maxit", "tol", "eps", "method", "aliased", "firth", "theta_prior", "start")


class ModelPanel:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._fields = Fields(session)

    def draw_lists(self) -> None:
        fields, session = self._fields, self._session
        heading("Response")
        with box("pair"):
            fields.picker("response", "Response", "column", lambda: self._columns(numeric=False))
            fields.picker("trials", "Trials", "out of", self._columns)
        fields.menu("success", "Success")
        with box("pair"):
            fields.menu("family", "Family", session.menus.families)
            fields.menu("link", "Link")
        with box("pair"):
            fields.text("parameter", "Theta")
            fields.text("power", "Power of the link")
        heading("Terms")
        for kind in LISTS:
            fields.several(kind, kind.capitalize())
        fields.checkbox("intercept", "Intercept")
        heading("Weights, offset and scale")
        with box("pair"):
            fields.picker("weights", "Weights", NOTHING, self._columns)
            fields.picker("offset", "Offset", NOTHING, self._offsets)
        self._typed_offset = ui.label().classes("quiet typed-offset")
        with box("pair"):
            fields.menu("scale", "Scale")
            fields.text("fixed_scale", "Fixed at")
        fields.picker("frequencies", "Frequencies", NOTHING, self._columns)
        with ui.expansion("Fitting options").props("dense") as self._options:
            self._draw_options()
        with box("toolbar"):
            button("New model", session.editor.new_model)
            button("Restore defaults", session.restore_defaults)
            self._undo = button("Undo", session.editor.undo)

    def _draw_options(self) -> None:
        fields = self._fields
        with box("pair"):
            fields.text("maxit", "Iteration limit", "default")
            fields.text("tol", "Accuracy", "default")
        with box("pair"):
            fields.text("eps", "Aliasing tolerance", "default")
            fields.menu("aliased", "Aliased columns", menus.ALIASED)
        with box("pair"):
            fields.menu("method", "Method", menus.METHODS)
            fields.menu("firth", "Bias reduction", menus.FIRTH)
        with box("pair"):
            fields.menu("theta_method", "Estimate theta by", menus.THETA_METHODS)
            fields.text("theta_prior", "Prior of log(1/theta)", "mean, variance")
        fields.checkbox("start", "Start from the last fit")

    def draw_formula(self) -> None:
        session = self._session
        with box("formula"):
            formula = self._fields.text("formula", "Formula", "response ~ terms").props("autogrow")
            formula.on("blur", session.editor.check_formula, args=[])
            self._fit = ui.button("Fit", icon="play_arrow").props("unelevated no-caps")
            # The second click of a double click is no new request.
            self._fit.on("click", session.fit, js_handler="(event) => event.detail > 1 || emit()")
        redraw_on_change(session.changed, lambda: session.editor.mistakes.get("general"), self._draw_mistake)

    def draw_status(self) -> None:
        with box("status quiet").props("role=status"):
            with box("progress toolbar") as self._progress:
                ui.spinner(size="18px", thickness=6)
                self._task = ui.label().classes("task")
                button("Cancel", self._session.cancel)
            self._stale = ui.label().classes("stale")
        self._clock = ui.timer(1, self._show_progress)

    def _draw_mistake(self) -> None:
        if message := self._session.editor.mistakes.get("general"):
            notice(message, "mistake")

    def show(self) -> None:
        session, fields, form = self._session, self._fields, self._session.editor.form
        terms = session.editor.terms
        by_family = {
            "link": session.menus.links(form.family, form.link),
            "scale": session.menus.scales(form.family),
        }
        for name, value in asdict(form).items():
            fields.show(name, value, by_family.get(name))
        fields.show("response", terms.response)
        fields.show("intercept", terms.intercept)
        for kind in LISTS:
            options = offered(kind, terms, session.data) if session.data else {}
            fields.show(kind, terms.listed(kind), options)
        controls = fields.controls
        self._show_success()
        self._show_typed_offset()
        for name in ("intercept", *LISTS):
            controls[name].enabled = session.data is not None and not session.editor.formula_unread
        for name in ("formula", "response", "trials", "weights", "offset"):
            controls[name].enabled = session.data is not None
        if not controls["interactions"].options:
            controls["interactions"].enabled = False
        controls["trials"].visible = session.menus.has_trials(form.family)
        controls["parameter"].visible = form.family in menus.PARAMETERS
        controls["parameter"].label = menus.PARAMETERS.get(form.family)
        controls["theta_method"].visible = form.estimates_theta
        controls["theta_prior"].visible = form.adjusts_theta
        controls["power"].visible = form.link == "power"
        controls["fixed_scale"].visible = form.scale == "fixed"
        if session.editor.mistakes.keys() & _OPTIONS:
            self._options.open()
        self._fit.enabled = session.can_fit
        self._undo.enabled = session.editor.can_undo
        self._show_progress()

    def _show_success(self) -> None:
        session, editor = self._session, self._session.editor
        options, meant = successes(editor.terms.response, session.data) if session.data else ({}, None)
        self._fields.show("success", meant, options)
        self._fields.controls["success"].visible = bool(options) and session.menus.has_trials(
            editor.form.family
        )

    def _show_typed_offset(self) -> None:
        typed = " + ".join(self._session.editor.terms.offsets)
        field = self._fields.controls["offset"]
        if field.props["placeholder"] != (placeholder := typed or NOTHING):
            field.props["placeholder"] = placeholder
        self._typed_offset.text = f"The formula has the offset {typed}. One in this field is added to it."
        self._typed_offset.visible = bool(typed)

    def _show_progress(self) -> None:
        task = next(iter(self._session.tasks), None)
        self._progress.visible = self._clock.active = task is not None
        shown = self._session.current
        self._stale.visible = task is None and shown is not None and not self._session.is_fitted
        self._stale.text = f"Changed since fit {shown.number}" if shown else ""
        if task is not None:
            seconds = int(time.monotonic() - task.began)
            waiting = len(self._session.tasks) - 1
            more = (f" {seconds} s" if seconds else "") + (f", {waiting} waiting" if waiting else "")
            self._task.text = f"{task.name}…{more}"

    def _columns(self, numeric: bool = True) -> list[str]:
        data = self._session.data
        return [] if data is None else list(map(quoted, data.numeric_names if numeric else data.names))

    def _offsets(self) -> list[str]:
        return [text for name in self._columns() for text in (f"log({name})", name)]
