"""Warnings that are attributed to the user's own line."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from glmcore.errors import DataWarning, InputError

_MOST_NAMED = 10

# `warnings.catch_warnings` would do for one thread, but it changes the state of them all.
_phrases: ContextVar[Mapping[str, str] | None] = ContextVar("phrases", default=None)


def _replaced(message: str, phrases: Mapping[str, str]) -> str:
    for ours, theirs in phrases.items():
        message = message.replace(ours, theirs)
    return message


@contextmanager
def reworded(phrases: Mapping[str, str]) -> Iterator[None]:
    """Replace these phrases in this thread's warnings and errors, for a caller that has other options."""
    token = _phrases.set(phrases)
    try:
        yield
    except InputError as error:
        error.args = (_replaced(str(error), phrases),)
        raise
    finally:
        _phrases.reset(token)


def warn(message: str | Warning, category: type[Warning] = DataWarning) -> None:
    if isinstance(message, str) and (phrases := _phrases.get()):
        message = _replaced(message, phrases)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("glmcore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def first_few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
