"""The form: the lists and menus on the left, and the formula above the results."""

import time
from dataclasses import asdict

from nicegui import ui

from glmcore._lab import menus
from glmcore._lab.bench import LISTS, Bench
from glmcore._lab.fields import Fields
from glmcore._lab.terms import offered, quoted
from glmcore._lab.widgets import box, button, heading, notice, redraw_on_change

_OPTIONS = ("maxit", "tol", "eps", "method", "aliased", "firth", "start")


class ModelPanel:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._fields = Fields(bench)

    def draw_lists(self) -> None:
        fields, bench = self._fields, self._bench
        heading("Response")
        with box("pair"):
            fields.picker("response", "Response", "column", lambda: self._columns(numeric=False))
            fields.picker("trials", "Trials", "out of", self._columns)
        with box("pair"):
            fields.menu("family", "Family", bench.menus.families)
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
            fields.picker("weights", "Weights", "none", self._columns)
            fields.picker("offset", "Offset", "none", self._offsets)
        with box("pair"):
            fields.menu("scale", "Scale")
            fields.text("fixed_scale", "Fixed at")
        with ui.expansion("Fitting options").props("dense") as self._options:
            self._draw_options()
        with box("toolbar"):
            button("New model", bench.new_model)
            button("Restore defaults", bench.restore_defaults)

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
        fields.checkbox("start", "Start from the last fit")

    def draw_formula(self) -> None:
        bench = self._bench
        with box("formula"):
            self._fields.text("formula", "Formula", "response ~ terms").on(
                "blur", bench.check_formula, args=[]
            )
            self._fit = ui.button("Fit", on_click=bench.fit, icon="play_arrow").props("unelevated no-caps")
        redraw_on_change(bench.changed, lambda: bench.mistakes.get("general"), self._draw_mistake)

    def draw_status(self) -> None:
        with box("status quiet").props("role=status"):
            with box("progress toolbar") as self._progress:
                ui.spinner(size="18px", thickness=6)
                self._task = ui.label()
            self._stale = ui.label().classes("stale")
        self._clock = ui.timer(1, self._show_progress)

    def _draw_mistake(self) -> None:
        if message := self._bench.mistakes.get("general"):
            notice(message, "mistake")

    def show(self) -> None:
        bench, fields, form = self._bench, self._fields, self._bench.form
        by_family = {
            "link": bench.menus.links(form.family, form.link),
            "scale": bench.menus.scales(form.family),
        }
        for name, value in asdict(form).items():
            fields.show(name, value, by_family.get(name))
        fields.show("response", bench.terms.response)
        fields.show("intercept", bench.terms.intercept)
        for kind in LISTS:
            options = offered(kind, bench.terms, bench.data) if bench.data else {}
            fields.show(kind, bench.terms.listed(kind), options)
        controls = fields.controls
        for name in ("response", "intercept", *LISTS):
            controls[name].enabled = bench.data is not None and not bench.formula_unread
        for name in ("formula", "trials", "weights", "offset"):
            controls[name].enabled = bench.data is not None
        if not controls["interactions"].options:
            controls["interactions"].enabled = False
        controls["trials"].visible = bench.menus.has_trials(form.family)
        controls["parameter"].visible = form.family in menus.PARAMETERS
        controls["parameter"].label = menus.PARAMETERS.get(form.family)
        controls["power"].visible = form.link == "power"
        controls["fixed_scale"].visible = form.scale == "fixed"
        if bench.mistakes.keys() & _OPTIONS:
            self._options.open()
        self._fit.enabled = bench.data is not None
        self._show_progress()

    def _show_progress(self) -> None:
        task = next(iter(self._bench.tasks), None)
        self._progress.visible = self._clock.active = task is not None
        shown = self._bench.current
        self._stale.visible = task is None and shown is not None and not self._bench.is_fitted
        self._stale.text = f"Changed since fit {shown.number}" if shown else ""
        if task is not None:
            seconds = int(time.monotonic() - task.began)
            self._task.text = f"{task.name}…" + (f" {seconds} s" if seconds else "")

    def _columns(self, numeric: bool = True) -> list[str]:
        data = self._bench.data
        return [] if data is None else list(map(quoted, data.numeric_names if numeric else data.names))

    def _offsets(self) -> list[str]:
        return [text for name in self._columns() for text in (f"log({name})", name)]
