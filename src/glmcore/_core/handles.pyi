from collections.abc import Callable
from typing import Any

from glmcore._core.callbacks import Relay
from glmcore._types import Floats

class ModelHandle:
    def __init__(self, family: tuple[Any, ...], link: tuple[Any, ...], plain: bool = False) -> None: ...
    @property
    def relay(self) -> Relay: ...
    @property
    def is_possible(self) -> bool: ...
    @property
    def has_trials(self) -> bool: ...
    @property
    def fixed_dispersion(self) -> bool: ...
    def eta_range(self) -> tuple[float, float]: ...
    def support(self) -> tuple[float, float, bool]: ...

class Settings:
    def __init__(
        self,
        *,
        method: int = 0,
        firth: int = 0,
        min_norm: bool = False,
        dispersion: float = 0,
        tol: float = 0,
        eps: float = 0,
        maxit: int = 0,
        start: Floats | None = None,
        held: Floats | None = None,
        plain: bool = False,
        monitor: tuple[int, Callable[[int, float, Floats, int], object]] | None = None,
    ) -> None: ...

class Workspace: ...
