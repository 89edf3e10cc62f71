from typing import Any, final

from glmcore._core.handles import ModelHandle, Settings
from glmcore._types import Floats

SMALL_VALUES: int
SMALL_COLUMNS: int

@final
class SmallFit:
    @property
    def coef(self) -> Floats: ...
    @property
    def se(self) -> Floats: ...
    def estimate(self) -> tuple[Any, ...]: ...
    def block(self) -> tuple[Any, ...]: ...

@final
class SmallFitter:
    def __init__(self, handle: ModelHandle, settings: Settings, intercept: bool) -> None: ...
    def fit(self, X: Any, y: Any, trials: Any, weights: Any, offset: Any, /) -> SmallFit | None: ...
