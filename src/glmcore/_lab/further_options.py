"""The two parts of the form that stay folded until they are wanted."""

from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui

from glmcore._lab import menus
from glmcore._lab.fields import NOTHING, Fields
from glmcore._lab.form import Form
from glmcore._lab.session import Session
from glmcore._lab.terms import quoted
from glmcore._lab.widgets import box


class FurtherOptions:
    """A part unfolds itself to show a mistake. Folded or not, its heading says what is set in it."""

    def __init__(self, session: Session, fields: Fields, columns: Callable[[], Sequence[str]]) -> None:
        self._session, self._fields, self._columns = session, fields, columns
        self._held: dict[ui.expansion, set[str]] = {}
        self._more = self._fold("More models", self._draw_models)
        self._options = self._fold("Fitting options", self._draw_options)

    def _fold(self, title: str, draw: Callable[[], None]) -> ui.expansion:
        before = set(self._fields.controls)
        with ui.expansion(title).props("dense :duration=0") as part:
            draw()
        self._held[part] = set(self._fields.controls) - before
        return part

    def _draw_models(self) -> None:
        fields = self._fields
        fields.picker("frequencies", "Frequencies", NOTHING, self._columns)
        fields.several("effects", "Absorbed effects")
        fields.menu("cov", "Standard errors", menus.ERRORS)
        fields.several("cluster", "Clustered by")
        with box("pair"):
            fields.menu("penalty", "Penalty", menus.PENALTIES)
            fields.text("l1_ratio", "Lasso's share")
        fields.text("alpha", "Strength (alpha)", "by cross-validation")
        with box("pair"):
            fields.text("folds", "Folds").classes("narrow")
            fields.menu("rule", "Choose alpha", menus.RULES)
        fields.text("penalty_weights", "Penalty weights", "all 1; age=0 frees a term")
        fields.checkbox("standardize", "Standardize the columns")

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

    def choices(self) -> dict[str, dict[Any, str]]:
        """Of the menus that depend on the form or the data. What is chosen stays, though the data lack it."""
        form, data = self._session.editor.form, self._session.data
        return {
            "cov": menus.CLUSTERED_ERRORS if form.cluster else menus.ERRORS,
            "cluster": {name: name for name in (*(data.names if data else ()), *form.cluster)},
        }

    def show(self) -> None:
        editor = self._session.editor
        form, effects = editor.form, editor.terms.effects
        columns = {quoted(name): name for name in editor.data.names} if editor.data else {}
        self._fields.show(
            "effects", effects, columns | {text: text for text in effects if text not in columns}
        )
        visible = {
            "theta_method": form.estimates_theta,
            "theta_prior": form.adjusts_theta,
            "l1_ratio": form.is_penalized and form.penalty not in menus.SHARES,
            **dict.fromkeys(("alpha", "penalty_weights", "standardize"), form.is_penalized),
            **dict.fromkeys(("folds", "rule"), form.cross_validates),
        }
        for name, is_visible in visible.items():
            self._fields.controls[name].visible = is_visible
        in_use = {
            "frequencies": form.frequencies.strip(),
            "absorbed effects": effects,
            "clustered errors" if form.cluster else "robust errors": form.cluster or form.cov != Form.cov,
            menus.PENALTIES[form.penalty].lower(): form.is_penalized,
        }
        changed = sum(getattr(form, name) != getattr(Form, name) for name in self._held[self._options])
        for part, caption in (
            (self._more, ", ".join(name for name, is_used in in_use.items() if is_used)),
            (self._options, f"{changed} changed" if changed else ""),
        ):
            if part.props.get("caption", "") != caption:
                part.props["caption"] = caption
            if editor.mistakes.keys() & self._held[part]:
                part.open()
