"""What `Fit` and `Fits` share: nothing about them can be changed, their arrays included."""

from typing import NoReturn, TypeVar

import numpy as np

_Value = TypeVar("_Value")


def frozen(value: _Value) -> _Value:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    return value


class Immutable:
    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot set {name}")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{type(self).__name__} is immutable: cannot delete {name}")
