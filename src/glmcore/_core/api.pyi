from collections.abc import Iterable
from typing import Any

from glmcore._core.handles import ModelHandle, Settings
from glmcore._types import Floats

def fit(
    block: tuple[Any, ...], intercept: bool, handle: ModelHandle, settings: Settings, threads: int
) -> tuple[Any, ...]: ...
def checksum(block: tuple[Any, ...], intercept: bool, handle: ModelHandle, threads: int) -> int | None: ...
def row_values(
    block: tuple[Any, ...],
    intercept: bool,
    handle: ModelHandle,
    coef: Floats,
    root: Floats,
    names: Iterable[str],
) -> dict[str, Floats] | None: ...
def covariance(root: Floats, scale: float) -> Floats: ...
def apply_link(handle: ModelHandle, means: Floats) -> Floats: ...
def reflect(transposed: Floats) -> Floats: ...
