from typing import Any

from numpy.typing import NDArray

from glmcore._core.batch import Batch
from glmcore._core.handles import ModelHandle, Settings
from glmcore._types import Floats

class Scan(Batch):
    def __init__(
        self,
        block: tuple[Any, ...],
        intercept: bool,
        handle: ModelHandle,
        settings: Settings,
        candidates: NDArray[Any],
        theta: Floats | None,
        missing: float,
        test: int,
        threads: int,
    ) -> None: ...
