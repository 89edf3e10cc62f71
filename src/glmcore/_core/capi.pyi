from collections.abc import Callable

from glmcore._base.types import Floats

class DMCSupply:
    def __init__(
        self, rec1: int, nvar: int, nrec: int, dblk: int, chunksize: int, read: Callable[[int, int], Floats]
    ) -> None: ...

class DMCColumns:
    def __new__(
        cls, xvar: list[int], yvar: int, ycut: float, bdvar: int, iwts: int, ioff: int, link: int
    ) -> DMCColumns: ...

def dmc_check(supply: DMCSupply, columns: DMCColumns | None = None) -> int: ...
def dmc_count_coefficients(supply: DMCSupply, columns: DMCColumns) -> int: ...
def dmc_fit(
    supply: DMCSupply, columns: DMCColumns, scale: float, tol: float, eps: float, maxit: int
) -> tuple[int, int, tuple[float, int, Floats, Floats, Floats, Floats]]: ...
def dmc_apply(supply: DMCSupply, model: Floats, predicting: bool) -> tuple[int, int, tuple[Floats, ...]]: ...

capsule: object
addresses: dict[str, int]
METHODS: dict[str, int]
FIRTH_RULES: dict[bool | str, int]
DISPERSION_RULES: dict[str, int]
COVARIANCES: dict[str | None, int]

def message(status: int) -> str: ...
