"""Numbers as JSON values, and the checked reading of an object's fields."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glmcore._base.immutable import frozen
from glmcore._base.types import Floats
from glmcore.errors import InputError

_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


def plain(values: Any) -> Any:
    """JSON has no NaN or infinity."""
    array = np.asarray(values, np.float64)
    cells = array.astype(object)
    cells[np.isnan(array)], cells[array == math.inf], cells[array == -math.inf] = None, "inf", "-inf"
    return cells.tolist()


def require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def _as_floats(name: str, values: Any, length: int | None) -> list[float]:
    require(type(values) is list and length in (None, len(values)), f"{name!r} has the wrong length")
    try:
        return [float(value) if type(value) in (int, float) else _NOT_FINITE[value] for value in values]
    except (KeyError, TypeError, OverflowError):
        raise InputError(f"{name!r} must hold numbers") from None


class Fields(NamedTuple):
    document: dict[str, Any]

    def get(self, name: str, *kinds: type) -> Any:
        require(name in self.document, f"{name!r} is missing")
        require(not kinds or type(self.document[name]) in kinds, f"{name!r} has the wrong type")
        return self.document[name]

    def items(self, name: str, kind: type, length: int | None = None) -> list[Any]:
        items: list[Any] = self.get(name, list)
        require(length in (None, len(items)), f"{name!r} has the wrong length")
        require(all(type(item) is kind for item in items), f"{name!r} holds a value of the wrong type")
        return items

    def whole(self, name: str, least: int, most: int = 2**62) -> int:
        require(least <= self.get(name, int) <= most, f"{name!r} is out of range")
        return int(self.document[name])

    def number(self, name: str) -> float:
        return _as_floats(name, [self.get(name)], 1)[0]

    def vector(self, name: str, length: int | None) -> Floats:
        return frozen(np.array(_as_floats(name, self.get(name), length), np.float64))

    def matrix(self, name: str, length: int, width: int) -> Floats:
        rows = [_as_floats(name, row, width) for row in self.items(name, list, length)]
        return frozen(np.array(rows, np.float64).reshape(length, width))

    def vectors(self, name: str, lengths: Sequence[int]) -> tuple[Floats, ...]:
        pairs = zip(self.items(name, list, len(lengths)), lengths, strict=True)
        return tuple(Fields({name: values}).vector(name, length) for values, length in pairs)
