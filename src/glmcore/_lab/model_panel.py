"""The form: the lists and menus on the left."""

from dataclasses import asdict

from nicegui import ui

from glmcore._lab import menus
from glmcore._lab.fields import NOTHING, Fields
from glmcore._lab.form import VECTORS
from glmcore._lab.further_options import FurtherOptions
from glmcore._lab.session import Session
from glmcore._lab.terms import LISTS, offered, quoted, successes
from glmcore._lab.widgets import box, button, heading


class ModelPanel:
    def __init__(self, session: Session, fields: Fields) -> None:
        self._session, self._fields = session, fields

    def draw(self) -> None:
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
        self._further = FurtherOptions(session, fields, self._columns)
        with box("toolbar"):
            button("New model", session.editor.new_model)
            button("Restore defaults", session.restore_defaults)
            self._undo = button("Undo", session.editor.undo)

    def show(self) -> None:
        session, fields, form = self._session, self._fields, self._session.editor.form
        terms = session.editor.terms
        by_family = {
            "link": session.menus.links(form.family, form.link),
            "scale": session.menus.scales(form.family, form.estimates_power),
        } | self._further.choices()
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
        is_read = session.data is not None and not session.editor.formula_unread
        for name in (*LISTS, "effects"):
            controls[name].enabled = is_read
        controls["intercept"].enabled = is_read and not terms.effects  # which hold one
        for name in ("formula", "response", *VECTORS):
            controls[name].enabled = session.data is not None
        if not controls["interactions"].options:
            controls["interactions"].enabled = False
        controls["trials"].visible = session.menus.has_trials(form.family)
        controls["parameter"].visible = form.family in menus.PARAMETERS
        controls["parameter"].label = menus.PARAMETERS.get(form.family)
        controls["power"].visible = form.link == "power"
        controls["fixed_scale"].visible = form.scale == "fixed"
        self._further.show()
        self._undo.enabled = session.editor.can_undo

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

    def _columns(self, numeric: bool = True) -> list[str]:
        data = self._session.data
        return [] if data is None else list(map(quoted, data.numeric_names if numeric else data.names))

    def _offsets(self) -> list[str]:
        return [text for name in self._columns() for text in (f"log({name})", name)]
