"""The form as it is being filled in. No action loses what was typed, and each can be undone."""

from collections import deque
from dataclasses import replace
from typing import Any

from nicegui import Event

from glmcore._lab.datasets import Dataset
from glmcore._lab.form import VECTORS, Form
from glmcore._lab.formula_text import sides
from glmcore._lab.menus import Menus
from glmcore._lab.terms import LISTS, Terms, read_terms, salvage_terms
from glmcore._lab.wording import in_page_terms
from glmcore._lab.worker import Worker
from glmcore.errors import InputError

_MOST_UNDONE = 100
_USE_COLUMNS = (*VECTORS, "family")


class Editor:
    """`form.formula` is the model, and `terms` is what the lists show of it.

    `mistakes` are by field, and "general" holds one that belongs to none. A mistake may have its cause in
    any field, so every change of the form or the data clears them all.
    """

    def __init__(self, menus: Menus, data: Dataset | None, worker: Worker, changed: Event[[]]) -> None:
        self.data = data
        self.form, self.terms = Form(), Terms()
        self.formula_unread = False
        self.mistakes: dict[str, str] = {}
        self._menus, self._worker, self._changed = menus, worker, changed
        self._earlier: deque[Form] = deque(maxlen=_MOST_UNDONE)
        self._typing_in: str | None = None

    def edit(self, field: str, value: Any, is_keystroke: bool = False) -> None:
        """A run of keystrokes in one field is one step for `undo`."""
        value = "" if value is None else tuple(value) if isinstance(value, list) else value
        before, terms = self.form, self.terms
        if field in LISTS:
            self._set_terms(terms.with_list(field, value))
        elif field == "effects":
            self._set_terms(replace(terms, effects=value, typed=None))
        elif field == "intercept":
            self._set_terms(replace(terms, intercept=value, typed=None))
        elif field in ("response", "success"):
            self._set_terms(replace(terms, response=value))
        elif field == "family":
            self.form = replace(before, family=value, link=self._menus.default_link(value), parameter="")
        else:
            self.form = replace(before, **{field: value})
        if self.form != before:
            if not is_keystroke or field != self._typing_in:
                self._earlier.append(before)
            self._typing_in = field if is_keystroke else None
        self.mistakes.clear()
        # A "." stands for the columns that the rest of the model leaves.
        if field == "formula" or (field in _USE_COLUMNS and "." in self.form.formula):
            self.read_formula()
        elif field == "response" and "." in (terms.typed or ""):
            self.read_formula()
            self.terms = replace(self.terms, response=value)
        elif self.terms.unread and field in (*LISTS, "effects", "intercept"):
            self.check_formula()
        self._changed.emit()

    def end_typing(self) -> None:
        self._typing_in = None

    def check_formula(self) -> None:
        if "formula" not in self.mistakes and self.terms.response.strip() and (error := self._mistake()):
            self.complain("formula", in_page_terms(str(error)))

    def complain(self, field: str, message: str) -> None:
        self.mistakes[field] = message
        self._changed.emit()

    def new_model(self) -> None:
        self.set_form(Form())

    def restore_defaults(self) -> None:
        self.set_form(self.form.with_defaults(self._menus))

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    def undo(self) -> None:
        if self._earlier:
            self._take(self._earlier.pop())

    def set_form(self, form: Form) -> None:
        if form != self.form:
            self._earlier.append(self.form)
        self._take(form)

    def set_data(self, data: Dataset) -> None:
        """The form stays, even where it does not suit the data: the file or the formula may be corrected."""
        self.data = data
        self.mistakes.clear()
        if self.read_formula() and self.terms.response.strip() and (error := self._mistake()):
            advice = f"To start afresh with {data.name}, press New model."
            self.mistakes["formula"] = f"{in_page_terms(str(error)).rstrip('.')}. {advice}".replace("?.", "?")

    def read_formula(self) -> bool:
        """Bring the lists into step with the formula, now or as soon as the worker is idle.

        Returns whether it holds a mistake.
        """
        formula = self.form.formula
        self.formula_unread = not self._worker.idle
        if not formula.strip():
            self.terms = Terms()
        elif self.data is None or self.formula_unread:
            response, typed = sides(formula)
            self.terms = replace(self.terms, response=response, typed=typed)
        else:
            try:
                self.terms = read_terms(formula, self.data, self.form.expressions(self._menus))
            except InputError:
                self.terms = salvage_terms(formula, self.data)
                return True
        return False

    def _mistake(self) -> InputError | None:
        if self.data is not None and self._worker.idle:
            try:
                read_terms(self.form.formula, self.data, self.form.expressions(self._menus))
            except InputError as error:
                return error
        return None

    def _take(self, form: Form) -> None:
        self.form, self.terms, self._typing_in = form, Terms(), None
        self.mistakes.clear()
        self.read_formula()
        self._changed.emit()

    def _set_terms(self, terms: Terms) -> None:
        self.terms, self.form = terms, replace(self.form, formula=terms.formula)
