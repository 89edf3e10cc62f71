"""Kinds of value that several options take, and the check of options that need another."""

import argparse
from collections.abc import Iterable

from glmcore.errors import InputError

VECTORS = ("trials", "weights", "frequencies", "offset")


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


def require_in_memory(arguments: argparse.Namespace, needing: str) -> None:
    for name in ("by", "chunk_rows", "scheduler") if getattr(arguments, needing) is not None else ():
        if getattr(arguments, name) is not None:
            hint = "; --margins-by averages one fit within groups" * ((needing, name) == ("margins", "by"))
            raise InputError(
                f"{flag_of(needing)} is for one fit of a table in memory, without {flag_of(name)}{hint}",
                needing,
            )
