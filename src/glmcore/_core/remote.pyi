from collections.abc import Callable, Iterable
from typing import Any

from glmcore._core.handles import ModelHandle, Settings

def summarize(
    block: tuple[Any, ...], intercept: bool, handle: ModelHandle, packed: bytes, threads: int
) -> tuple[bytes, int, int]: ...
def merge(packed: bytes, summaries: Iterable[bytes]) -> bytes: ...
def fit(
    sweep: Callable[[bytes], bytes],
    columns: int,
    intercept: bool,
    handle: ModelHandle,
    settings: Settings,
    from_means: bool = False,
) -> tuple[Any, ...]: ...
def saturated_loglik(sweep: Callable[[bytes], bytes], parameter: float, dispersion: float) -> float: ...
