"""Standard output and error, in any locale, and whether or not anybody is still reading."""

import errno
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import numpy as np

from glmcore.errors import InputError

# Windows reports a pipe that was closed as an invalid argument.
_READER_GONE = {errno.EPIPE, errno.EINVAL if sys.platform == "win32" else errno.ESHUTDOWN}
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")
_KEYWORD = re.compile(
    r"\b(family|link|dispersion|maxit|tol|eps|method|aliased|firth|decimal|sheet|residuals|chunk_rows|unseen|cov)"
    r"""=(?:True|["']([\w.,]+)["'])"""
)
_ADVICE = {
    "NegativeBinomial(--method cox_reid)": "--theta-method cox_reid",
    "--method cox_reid": "--theta-method cox_reid",
    "read it in chunks, from": "give --chunk-rows, which reads",
    "use NegativeBinomial(theta)": "give --theta",
    "Tweedie(power=None)": "--power estimate",
    "use Tweedie(fit.power)": "give that as --power",
    "fit with alpha=0": "leave out --alpha or --cv",
    "header_line": "--header-line",
    "raise maxit": "raise --maxit",
    "save it without thousands separators": "give --decimal, or save it without thousands separators",
}


def _write(stream: TextIO | None, text: str, encoding: str | None = None) -> None:
    if stream is None:
        return
    try:
        stream.flush()
        if hasattr(stream, "buffer"):
            data = memoryview(text.encode(encoding or stream.encoding, "backslashreplace"))
            while data:  # an unbuffered stream may take only a part
                data = data[stream.buffer.write(data) :]
        else:
            stream.write(text)
        stream.flush()
    except OSError as error:
        # Or Python would try again, and complain, as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if error.errno not in _READER_GONE:
            raise InputError(f"cannot write the output: {error.strerror or error}") from error


def _printable(text: str) -> str:
    """A name from a file must not steer the terminal."""
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def say(text: str) -> None:
    """Print for a person, in the terminal's encoding."""
    _write(sys.stdout, _printable(text) + "\n")


def send(text: str) -> None:
    """Print for a program, in UTF-8."""
    _write(sys.stdout, text, "utf-8")


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def send_json(document: dict[str, Any]) -> None:
    send(json.dumps(_plain(document), allow_nan=False, default=str) + "\n")


def _as_option(found: re.Match[str]) -> str:
    option = "--" + found[1].replace("_", "-")
    return option if found[2] is None else f"{option}{'-' if found[1] == 'firth' else ' '}{found[2]}"


def one_line(message: str) -> str:
    """A message of the library's, with its advice spelt as options."""
    message = _KEYWORD.sub(_as_option, " ".join(message.splitlines()))
    for advice, better in _ADVICE.items():
        message = message.replace(advice, better)
    return message


def complain(label: str, message: str) -> None:
    with suppress(InputError):
        _write(sys.stderr, f"glmcore: {label}: {_printable(one_line(message))}\n")


@contextmanager
def held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Print each warning once, at the end. After an error, its one line stands alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield caught
    for message in messages(caught):
        complain("warning", message)


def messages(caught: list[warnings.WarningMessage]) -> list[str]:
    return list(dict.fromkeys(one_line(str(one.message)) for one in caught))


def typed_text(argument: str) -> str:
    """An argument as it was typed, where the locale is too narrow to decode it."""
    if not re.search("[\udc80-\udcff]", argument):
        return argument
    try:
        return os.fsencode(argument).decode()
    except UnicodeDecodeError:
        return os.fsencode(argument).decode("cp1252", "replace")
