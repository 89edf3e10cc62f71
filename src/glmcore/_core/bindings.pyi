from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeAlias, TypeVar, final

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Array, Floats, Matrix

_Vector: TypeAlias = Array | None
# X, y, trials, weights, offset, means and frequencies.
_Block: TypeAlias = tuple[Matrix, _Vector, _Vector, _Vector, _Vector, _Vector, _Vector]
_Codes: TypeAlias = tuple[NDArray[np.int32], ...]
_Traits: TypeAlias = dict[str, Any]
_Sweep: TypeAlias = Callable[[bytes], bytes]
_Answer = TypeVar("_Answer")

SMALL_VALUES: int
SMALL_COLUMNS: int
MOST_EFFECTS: int
OUTCOME: np.dtype[np.void]

class Relay:
    @property
    def holds_python(self) -> bool: ...

class ModelHandle:
    def __init__(
        self,
        family: tuple[object, ...],
        link: tuple[object, ...],
        nag: bool = False,
        adjustment: tuple[float, float] | None = None,
    ) -> None: ...
    @property
    def relay(self) -> Relay: ...
    @property
    def is_possible(self) -> bool: ...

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
        nag: bool = False,
        monitor: tuple[int, Callable[[int, float, Floats, int], object]] | None = None,
        alpha: float = 0,
        l1_ratio: float = 0,
        penalty_weights: Floats | None = None,
        standardize: bool = False,
    ) -> None: ...

def built_in_traits() -> tuple[list[_Traits], list[_Traits]]: ...
def model_traits(handle: ModelHandle) -> tuple[_Traits, _Traits, _Traits]: ...

# One problem in memory

def fit_block(
    block: _Block, intercept: bool, handle: ModelHandle, settings: Settings, threads: int
) -> tuple[Any, ...]: ...
def perfect_rows(
    block: _Block, vectors: _Codes, counts: tuple[int, ...], handle: ModelHandle
) -> tuple[NDArray[np.bool_], int, int, int]: ...
def fit_absorbed(
    block: _Block, vectors: _Codes, counts: tuple[int, ...], handle: ModelHandle, settings: Settings
) -> tuple[tuple[Any, ...], tuple[Floats, ...], tuple[Floats, ...], int, NDArray[np.bool_] | None]: ...
def path_block(
    block: _Block,
    intercept: bool,
    handle: ModelHandle,
    settings: Settings,
    threads: int,
    choose: Callable[[float, int], Floats],
    progress: Callable[[int], object] | None = None,
) -> tuple[Floats, Floats, NDArray[np.void], tuple[Any, ...]]: ...
def checksum_as_fitted(
    block: _Block, intercept: bool, handle: ModelHandle, threads: int, penalized: bool = False
) -> int | None: ...
def row_values(
    block: _Block, intercept: bool, handle: ModelHandle, coef: Floats, root: Floats, names: Iterable[str]
) -> dict[str, Floats] | None: ...
def row_meat(
    block: _Block,
    intercept: bool,
    handle: ModelHandle,
    coef: Floats,
    root: Floats,
    leverage: Floats | None,
    power: float,
    whitens: bool,
) -> tuple[Floats, Floats, float]: ...
def cluster_totals(
    block: _Block, intercept: bool, handle: ModelHandle, coef: Floats, codes: NDArray[np.int64], clusters: int
) -> Floats: ...
def cluster_traces(
    block: _Block,
    intercept: bool,
    handle: ModelHandle,
    coef: Floats,
    root: Floats,
    codes: NDArray[np.int64],
    clusters: int,
) -> Floats: ...
def score_noise(
    block: _Block, intercept: bool, handle: ModelHandle, coef: Floats, leverage: Floats | None
) -> float: ...
def covariance(root: Floats, scale: float) -> Floats: ...
def apply_link(handle: ModelHandle, means: Floats) -> Floats: ...
def reflect(transposed: Floats) -> Floats: ...

@final
class SmallFit:
    @property
    def coef(self) -> Floats: ...
    @property
    def se(self) -> Floats: ...
    @property
    def is_ordinary(self) -> bool: ...
    def estimate(self) -> tuple[Any, ...]: ...
    def block(self) -> tuple[Floats, Floats, Floats | None, Floats | None, Floats | None]: ...

@final
class SmallFitter:
    def __init__(
        self, handle: ModelHandle, settings: Settings, intercept: bool, least_degrees: int
    ) -> None: ...
    def fit(
        self, X: object, y: object, trials: object, weights: object, offset: object, /
    ) -> SmallFit | None: ...

@final
class LastCall(Generic[_Answer]):
    def __init__(self, function: Callable[..., _Answer]) -> None: ...
    def __call__(self, *arguments: object) -> _Answer: ...
    def forget(self) -> None: ...

# Rows that are elsewhere

def summarize(
    block: _Block, intercept: bool, handle: ModelHandle, packed: bytes, threads: int
) -> tuple[bytes, int, int]: ...
def merge_summaries(packed: bytes, summaries: Iterable[bytes]) -> bytes: ...
def fit_through(
    sweep: _Sweep, columns: int, intercept: bool, handle: ModelHandle, settings: Settings
) -> tuple[Any, ...]: ...
def path_through(
    sweep: _Sweep,
    columns: int,
    intercept: bool,
    handle: ModelHandle,
    settings: Settings,
    choose: Callable[[float, int], Floats],
    progress: Callable[[int], object] | None = None,
) -> tuple[Floats, Floats, NDArray[np.void], tuple[Any, ...]]: ...
def starting_at(settings: Settings, start: Floats) -> Settings: ...
def mean_deviance(packed: bytes) -> float: ...
def checksum(block: _Block, threads: int) -> int: ...
def saturated_loglik(sweep: _Sweep, parameter: float, dispersion: float) -> float: ...

# Batches

class BatchRun:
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

class ManyRun(BatchRun):
    def __init__(
        self,
        block: _Block,
        intercept: bool,
        handle: ModelHandle,
        settings: Settings,
        shape: tuple[int, ...],
        theta: Floats | None,
        start: Floats | None,
        bounds: NDArray[np.int64] | None,
        order: NDArray[np.int64] | None,
        threads: int,
        prior: tuple[Floats, Floats] | None = None,
        keep: Iterable[str] = (),
        shares_design: bool = False,
        shares_weights: bool = False,
        start_is_close: bool = False,
        sandwich: tuple[float, bool] | None = None,
    ) -> None: ...
    @property
    def shortcut_fits(self) -> int: ...
    @property
    def kept(self) -> dict[str, Floats]: ...
    @property
    def directions(self) -> NDArray[np.void] | None: ...
    @property
    def faults(self) -> dict[int, tuple[int, int]]: ...

class Scanner:
    def __init__(
        self,
        block: _Block,
        intercept: bool,
        handle: ModelHandle,
        settings: Settings,
        missing: float,
        test: int,
        threads: int,
        interact: Array | None = None,
        null: Array | None = None,
    ) -> None: ...
    @property
    def shortcut_fits(self) -> dict[str, int]: ...
    def run(
        self,
        candidates: Matrix,
        *,
        fits: bool = True,
        chosen: NDArray[np.int64] | None = None,
        theta: Floats | None = None,
        priors: Floats | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> dict[str, Array]: ...

class LinearScanner:
    def __init__(
        self,
        block: _Block,
        intercept: bool,
        handle: ModelHandle,
        settings: Settings,
        missing: float,
        test: int,
        threads: int,
    ) -> None: ...
    def run(
        self, candidates: object, *, fits: bool = True, progress: Callable[[int], object] | None = None
    ) -> dict[str, Array]: ...

def code_items(column: Array) -> tuple[Array, Array]: ...
def code_strings(column: Array) -> tuple[list[str], Array] | None: ...
def code_numpy_text(column: Array) -> tuple[list[str], Array]: ...
def code_arrow_text(column: object) -> tuple[list[str], Array] | None: ...
def count_codes(codes: Array, size: int) -> Array: ...
def order_by_codes(codes: Array, bounds: Array) -> Array: ...
def scatter(values: Array, places: Array, out: Array) -> None: ...

@final
class ColumnGroups:
    def __new__(
        cls, rows: int, columns: int, groups: Iterable[tuple[int, int, Array | None, Floats | None]]
    ) -> ColumnGroups: ...

def tally_levels(codes: Array, levels: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
