"""Model files: `save` and `load`. docs/saved-models.md describes the format."""

import hashlib
import json
import os
from collections.abc import Iterable
from typing import Any

from glmcore._base.atomic import atomic_path
from glmcore._inference.result import Result
from glmcore._output.saved.reading import read_fit
from glmcore._output.saved.writing import describe
from glmcore._version import __version__
from glmcore.errors import InputError
from glmcore.families import Family, Link

FORMAT, VERSION = "glmcore model", 2


def _checksum(document: dict[str, Any]) -> str:
    content = {name: value for name, value in document.items() if name != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _check_path(path: Any) -> str:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"path must be a file's path, not {path!r:.60}", "path")
    return os.fsdecode(path)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    path = _check_path(path)
    document = {"format": FORMAT, "version": VERSION, "glmcore": __version__, **describe(result)}
    document["sha256"] = _checksum(document)
    lines = (f' "{name}": {json.dumps(value, allow_nan=False)}' for name, value in document.items())
    with atomic_path(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def _read_document(path: str) -> dict[str, Any]:
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            head = stream.read(1024)
            # A large file of another kind is refused unread.
            document = (
                json.loads(head + stream.read()) if head.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{" else {}
            )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}", "path") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, as it is not valid JSON: {error}", "path") from None
    if document.get("format") != FORMAT:
        raise InputError(f"{path} is not a glmcore model file", "path")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise InputError(f"{path} is damaged: its version is {version!r:.40}", "path")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSION} that this glmcore reads: "
            "upgrade glmcore",
            "path",
        )
    return document


def load(path: str | os.PathLike[str], custom: Iterable[Family | Link]) -> Result:
    path = _check_path(path)
    own = list(custom) if isinstance(custom, Iterable) else [custom]
    if not all(isinstance(one, Family | Link) for one in own):
        raise InputError("custom must be a list of glmcore.Family and glmcore.Link objects", "custom")
    document = _read_document(path)
    try:
        result = read_fit(document, own)
        if "sha256" in document and document["sha256"] != _checksum(document):
            raise InputError("its content has changed since it was saved")
    except (InputError, RecursionError) as error:
        if getattr(error, "argument", None) == "custom":
            raise
        raise InputError(f"{path} is damaged: {error}", "path") from None
    return result
