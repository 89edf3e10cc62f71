"""A text field whose latest keystroke a slow server cannot overwrite."""

import json

from nicegui import events
from nicegui.elements.mixins.disableable_element import DisableableElement
from nicegui.elements.mixins.label_element import LabelElement
from nicegui.elements.mixins.validation_element import ValidationElement


class TextField(LabelElement, ValidationElement[str], DisableableElement, component="text_field.js"):
    """`ui.input` shows any value that the server sends, even one older than what has since been typed.

    Here the browser numbers its edits, and shows a value only if the server had heard them all by then.
    It sends an edit again if the connection breaks before it is heard.
    """

    VALUE_PROP = "value"

    def __init__(self, field: str, label: str, placeholder: str | None) -> None:
        super().__init__(label=label, value="", validation=None)
        self.props["field"] = field
        self.props["placeholder"] = placeholder
        self.props["edits-heard"] = 0
        self.on("edit", self._hear)

    def setter(self, text: str) -> str:
        """A handler that puts `text` in the field at once, so that typing can go on from it."""
        return f"() => getElement({self.id}).edit({json.dumps(text)})"

    def _hear(self, event: events.GenericEventArguments) -> None:
        text, count = event.args
        self.props["edits-heard"] = count
        self.value = text
