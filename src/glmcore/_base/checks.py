"""Checks of single arguments. Each returns the value as it is to be used, or raises `InputError`."""

import math
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from glmcore._base.types import SeedLike
from glmcore.errors import InputError

# The least likeness, by difflib's measure, of a slip of the fingers to the word that was meant.
_SLIP_LIKENESS = 0.75


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _bare(word: str) -> str:
    return re.sub(r"[\W_]", "", word.casefold())


def _could_be_slip(typed: str, meant: str) -> bool:
    """A prefix or a number usually names something else, as do nbinomial and HC4."""
    same_digits = re.findall(r"\d", typed) == re.findall(r"\d", meant)
    return typed[:1] == meant[:1] and abs(len(typed) - len(meant)) <= 1 and same_digits


def _hint(value: str, choices: list[str], advice: Mapping[str, str]) -> str:
    typed, spellings = _bare(value), {_bare(choice): choice for choice in choices}
    for pattern, words in advice.items():
        if typed not in spellings and re.search(pattern, typed):
            return f": {words}"
    alike = [bare for bare in spellings if _could_be_slip(typed, bare)]
    close = get_close_matches(typed, alike, 1, _SLIP_LIKENESS)
    return f": did you mean {spellings[close[0]]!r}?" if close else ""


def choose(
    argument: str,
    value: object,
    choices: Iterable[str],
    others: str = "",
    advice: Mapping[str, str] | None = None,
) -> str:
    """`value`, if it is one of the choices. `advice` has what to say of values that match its patterns."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(
        f"{argument} must be one of {', '.join(map(repr, choices))}{others}, not {value!r}"
        + (_hint(value, choices, advice or {}) if isinstance(value, str) else ""),
        argument,
    )


def positive_number(argument: str, value: object, limit: float = math.inf) -> float | None:
    if value is None:
        return None
    if not (is_number(value) and 0 < value < limit):
        below = f" below {limit:g}" if limit < math.inf else ""
        raise InputError(f"{argument} must be a positive number{below}, not {value!r}", argument)
    return float(value)


def positive_count(argument: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not (isinstance(value, Integral) and int(value) > 0):
        raise InputError(f"{argument} must be a positive whole number, not {value!r}", argument)
    return int(value)


def flag(argument: str, value: object, others: str = "") -> bool:
    if not (isinstance(value, int | np.bool_ | np.integer) and value in (0, 1)):
        raise InputError(f"{argument} must be True or False{others}, not {value!r}", argument)
    return bool(value)


def random_generator(seed: SeedLike) -> "np.random.Generator":
    try:
        return np.random.default_rng(seed)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is not valid: {error}", "seed") from None
