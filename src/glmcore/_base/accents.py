"""An accent can be stored as part of its letter or after it. Both forms are the same text."""

import unicodedata
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from typing import Any


def composed(label: Any) -> Any:
    """Text with each accent in its letter. Any other value is left as it is."""
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def respellings(distinct: Collection[Any]) -> dict[Any, str]:
    """The composed form of the labels that occur in more than one form.

    A label in one form alone keeps it, so that it can be looked up as the data spell it.
    """
    with suppress(TypeError):  # they are not all text
        if all(map(str.isascii, distinct)):
            return {}
    forms = {label: composed(label) for label in distinct if isinstance(label, str) and not label.isascii()}
    counts = Counter(forms.values())
    return {label: form for label, form in forms.items() if counts[form] > 1}
