"""Kinds of value that several options take, and the check of options that need another."""

import argparse
from collections.abc import Iterable

from glmcore.errors import InputError


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers with commas between them, not {text!r}") from None


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def require_with(arguments: argparse.Namespace, needed: str, names: Iterable[str]) -> None:
    for name in names:
        if getattr(arguments, name) is not None and getattr(arguments, needed) is None:
            raise InputError(f"{flag_of(name)} needs {flag_of(needed)}", name)
