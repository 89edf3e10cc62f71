from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcore._core.handles import ModelHandle, Settings
from glmcore._types import Floats

OUTCOME: np.dtype[np.void]

class Batch:
    @property
    def coef(self) -> Floats: ...
    @property
    def se(self) -> Floats: ...
    @property
    def flags(self) -> NDArray[np.uint8]: ...
    @property
    def outcomes(self) -> NDArray[np.void]: ...
    def report(self) -> None: ...
    def run(self, progress: Callable[[int], object] | None = None) -> None: ...

class Many(Batch):
    def __init__(
        self,
        block: tuple[Any, ...],
        intercept: bool,
        handle: ModelHandle,
        settings: Settings,
        shape: tuple[int, ...],
        theta: Floats | None,
        start: Floats | None,
        bounds: NDArray[np.int64] | None,
        order: NDArray[np.int64] | None,
        threads: int,
    ) -> None: ...
