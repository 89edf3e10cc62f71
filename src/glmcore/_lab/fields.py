"""Controls that show a field of the form, pass on what the user does to it, and show its mistake."""

from collections.abc import Callable, Sequence
from typing import Any

from nicegui import ui

from glmcore._lab.session import Session
from glmcore._lab.text_field import TextField
from glmcore._lab.widgets import NO_ANIMATION, menu_items, popup_menu, redraw_on_change

_LOOK = "outlined dense hide-bottom-space no-error-icon stack-label"
_LIST_LOOK = f"{_LOOK} options-dense {NO_ANIMATION}"
_MOST_OFFERED = 200
NOTHING = "none"


class Fields:
    """The controls of one browser tab, by the name of their field."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._showing = False
        self.controls: dict[str, Any] = {}

    def text(self, name: str, label: str, placeholder: str | None = None) -> TextField:
        control = TextField(name, label, placeholder).props(f"{_LOOK} spellcheck=false autocomplete=off")
        control.on("keydown.enter.prevent", self._session.fit, args=[])
        control.on("blur", self._session.editor.end_typing, args=[])
        self._add(name, control)
        return control

    def picker(self, name: str, label: str, placeholder: str, choices: Callable[[], Sequence[str]]) -> None:
        """A text field with a list beside it, since a column or an expression may stand there."""
        control = self.text(name, label, placeholder)

        def fill() -> None:
            offered = choices()
            shown = [""] * (placeholder == NOTHING) + list(offered[:_MOST_OFFERED])
            menu_items({text or "(none)": control.setter(text) for text in shown})
            if len(offered) > _MOST_OFFERED:
                ui.label("Type the name of any other column.").classes("quiet q-pa-sm")

        with control.add_slot("append"):
            button = ui.button(icon="arrow_drop_down", color=None).props("flat dense round tabindex=-1")
            button.props["aria-label"] = f"Choose {label.lower()}"
            with button, popup_menu().props('anchor="bottom right" self="top right"') as menu:
                redraw_on_change(self._session.changed, lambda: self._session.data, fill)
        menu.on("before-show", self._session.editor.end_typing, args=[])  # each pick can be undone
        control.on("keydown.down", js_handler=f"() => getElement({menu.id}).show()")

    def menu(self, name: str, label: str, options: dict[Any, str] | None = None) -> ui.select:
        control = ui.select(options or {}, label=label).props(_LIST_LOOK)
        self._add(name, control)
        return control

    def several(self, name: str, label: str) -> None:
        control = ui.select({}, label=label, multiple=True).props(f"{_LIST_LOOK} use-chips")
        self._add(name, control)

    def checkbox(self, name: str, label: str) -> None:
        self._add(name, ui.checkbox(label).props("dense"))

    def show(self, name: str, value: Any, options: dict[Any, str] | None = None) -> None:
        control = self.controls[name]
        self._showing = True
        try:
            if isinstance(value, tuple):
                value = list(value)
            if options is not None and list(options.items()) != list(control.options.items()):
                control.set_options(options, value=value)
            else:
                control.value = value
        finally:
            self._showing = False
        if not isinstance(control, ui.checkbox):
            control.error = self._session.editor.mistakes.get(name)

    def _add(self, name: str, control: Any) -> None:
        def changed() -> None:
            if not self._showing:
                self._session.editor.edit(name, control.value, isinstance(control, TextField))

        self.controls[name] = control.on_value_change(changed)
