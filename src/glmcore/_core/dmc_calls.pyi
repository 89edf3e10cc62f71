from collections.abc import Callable

from glmcore._types import Floats

class Supply:
    def __init__(
        self, rec1: int, nvar: int, nrec: int, dblk: int, chunksize: int, read: Callable[[int, int], Floats]
    ) -> None: ...

class Columns:
    def __new__(
        cls, xvar: list[int], yvar: int, ycut: float, bdvar: int, iwts: int, ioff: int, link: int
    ) -> Columns: ...

def check(supply: Supply, columns: Columns | None = None) -> int: ...
def count_coefficients(supply: Supply, columns: Columns) -> int: ...
def fit(
    supply: Supply, columns: Columns, scale: float, tol: float, eps: float, maxit: int
) -> tuple[int, int, tuple[float, int, Floats, Floats, Floats, Floats]]: ...
def apply(supply: Supply, model: Floats, predicting: bool) -> tuple[int, int, tuple[Floats, ...]]: ...
