"""Rows in memory. Later results must never come from arrays that have changed since the fit, so small
arrays are copied, and large ones are checked against a checksum that the fit took in passing."""

from collections.abc import Callable
from typing import Any

from glmcore._block import Block, make_block
from glmcore._core import api, remote
from glmcore._core.handles import Settings
from glmcore._core.small import SMALL_COLUMNS, SMALL_VALUES
from glmcore._estimate import Estimate
from glmcore._faults import fault_error
from glmcore._machine import blas_limit, check_width, count_threads
from glmcore._options import Options
from glmcore.errors import InputError

_COPIED_VECTOR_BYTES = 16 * 2**20


class ArraySource:
    """`owned` promises that nobody else can change the block. `names` are X's, and `row_labels` the user's
    numbers for the rows; both serve only in messages."""

    __slots__ = ("_block", "_owned", "_proof", "names", "owns_vectors", "row_labels")

    def __init__(self, block: Block, names: Any = None, owned: bool = False, row_labels: Any = None) -> None:
        X, y, trials, weights, offset, means = block
        assert y is not None
        small = not owned and X.size <= SMALL_VALUES
        copied = not owned and (
            len(y) <= SMALL_VALUES
            or sum(v.nbytes for v in block[1:5] if v is not None) <= max(_COPIED_VECTOR_BYTES, X.size // 5)
        )
        if copied:
            block = tuple.__new__(
                Block,
                (
                    X.copy() if small else X,
                    y.copy(),
                    None if trials is None else trials.copy(),
                    None if weights is None else weights.copy(),
                    None if offset is None else offset.copy(),
                    means,
                ),
            )
        self._block = block
        self._owned = owned or (small and copied)
        self._proof: tuple[Options, int | None] | None = None
        self.owns_vectors = owned or copied
        self.names = names
        self.row_labels = row_labels

    @property
    def columns(self) -> int:
        return int(self._block.X.shape[1])

    @property
    def has_offset(self) -> bool:
        return self._block.offset is not None

    def _is_intact(self) -> bool:
        if self._owned or self._proof is None:
            return True
        options, checksum = self._proof
        try:
            handle, threads = options.model.handle(), count_threads(options.threads)
            return (
                checksum is not None
                and api.checksum(self._block, options.intercept, handle, threads) == checksum
            )
        except (TypeError, ValueError):  # reshaped in place
            return False

    @property
    def block(self) -> Block:
        """The arrays as they were fitted."""
        if not self._is_intact():
            raise InputError(
                "the arrays have changed since the fit, and were too large for it to keep a copy: "
                "fit again, or give fit a copy",
                "X",
            )
        return self._block

    def fit(self, options: Options, settings: Settings) -> Estimate:
        block = self._block if self._proof is None else self.block
        rows, columns = block.X.shape
        arguments = block, options.intercept, options.model.handle(), settings
        if columns <= SMALL_COLUMNS and rows * (columns + 1) <= SMALL_VALUES:
            estimate = tuple.__new__(Estimate, api.fit(*arguments, 1))
        else:
            check_width(columns)
            with blas_limit(rows, columns + 1):
                estimate = Estimate(*api.fit(*arguments, count_threads(options.threads)))
        if estimate.fault:
            row = estimate.fault_row
            shown = None if self.row_labels is None else int(self.row_labels[row])
            raise fault_error(estimate.fault, row, block, options.model, shown, self.names)
        if self._proof is None and not self._owned:
            self._proof = options, estimate.checksum
        if block.means is not None:
            self._block = block._replace(means=None)
        return estimate

    def sweep(self, options: Options, request: bytes) -> bytes:
        handle, threads = options.model.handle(), count_threads(options.threads)
        return remote.summarize(self.block, options.intercept, handle, request, threads)[0]

    def without_columns(self) -> "ArraySource":
        return ArraySource((self._block if self.owns_vectors else self.block).without_columns(), owned=True)

    def map_rows(self, function: Callable[..., Any], numbered: bool = False) -> Any:
        return function(self.block, 0) if numbered else function(self.block)

    def sum_blocks(self, function: Callable[[Block], Any]) -> Any:
        return function(self.block)

    def __getstate__(self) -> dict[str, Any]:
        # A checksum is not part of the format: the pickle is the copy, unless it comes too late.
        return {
            "arrays": tuple(self._block[:5]),
            "stale": None if self._is_intact() else self._proof and self._proof[0],
            "owns_vectors": self.owns_vectors,
            "names": self.names,
            "row_labels": self.row_labels,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._owned = state["stale"] is None
        self._block = make_block(*state["arrays"]) if self._owned else Block(*state["arrays"])
        self._proof = None if self._owned else (state["stale"], None)
        self.owns_vectors = self._owned or state["owns_vectors"]
        self.names = state["names"]
        self.row_labels = state["row_labels"]
