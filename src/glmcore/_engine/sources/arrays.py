"""Rows in memory. Later results must never come from arrays that have changed since the fit, so small
arrays are copied, and large ones are checked against a checksum that the fit took in passing."""

from collections.abc import Callable
from typing import Any

from glmcore._base.blas import blas_limit
from glmcore._base.machine import check_width, count_threads
from glmcore._base.types import (
    Names,
    Positions,
)
from glmcore._core import bindings
from glmcore._core.bindings import SMALL_COLUMNS, SMALL_VALUES, Settings
from glmcore._engine.estimate import Estimate
from glmcore._inputs.arrays import Block, restored_block, stored_block
from glmcore._inputs.faults import fault_error
from glmcore._inputs.options import Options
from glmcore._inputs.row_labels import Fingerprint
from glmcore._pickles import storable
from glmcore.errors import InputError

_COPIED_VECTOR_BYTES = 16 * 2**20


@storable
class ArraySource:
    """`owned` promises that nobody else can change the block. `names` are X's, and `row_labels` the user's
    numbers for the rows; both serve only in messages. `index` is for `check_against_fit`."""

    __slots__ = ("_block", "_owned", "_proof", "index", "names", "owns_vectors", "row_labels")

    def __init__(
        self,
        block: Block,
        names: Names | None = None,
        owned: bool = False,
        row_labels: Positions | None = None,
        index: Any = None,
    ) -> None:
        X, y, trials, weights, offset, means, frequencies = block
        assert y is not None
        small = not owned and X.size <= SMALL_VALUES
        copied = not owned and (
            len(y) <= SMALL_VALUES
            or sum(v.nbytes for v in (*block[1:5], frequencies) if v is not None)
            <= max(_COPIED_VECTOR_BYTES, X.size // 5)
        )
        if copied:
            block = Block(
                X.copy() if small else X,
                y.copy(),
                None if trials is None else trials.copy(),
                None if weights is None else weights.copy(),
                None if offset is None else offset.copy(),
                means,
                None if frequencies is None else frequencies.copy(),
            )
        self._block = block
        self._owned = owned or (small and copied)
        self._proof: tuple[Options, int | None] | None = None
        self.owns_vectors = owned or copied
        self.names = names
        self.row_labels = row_labels
        self.index = index

    @property
    def columns(self) -> int:
        return int(self._block.X.shape[1])

    @property
    def has_offset(self) -> bool:
        return self._block.offset is not None

    @property
    def weighting(self) -> tuple[str, ...]:
        return self._block.weighting

    def _is_intact(self) -> bool:
        if self._owned or self._proof is None:
            return True
        options, checksum = self._proof
        try:
            handle, threads = options.model.handle(), count_threads(options.threads)
            return checksum is not None and checksum == bindings.checksum_as_fitted(
                self._block, options.intercept, handle, threads, options.alpha > 0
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

    def check_rows(self, options: Options, estimate: Estimate) -> None:
        """Raise for the bad row that a fit of these arrays met, if any."""
        if estimate.fault:
            row = estimate.fault_row
            shown = None if self.row_labels is None else int(self.row_labels[row])
            raise fault_error(estimate.fault, row, self._block, options.model, shown, self.names)

    def accept(self, options: Options, estimate: Estimate) -> None:
        """After any fit of these arrays. The first one's checksum is kept."""
        self.check_rows(options, estimate)
        if self._proof is None and not self._owned:
            self._proof = options, estimate.checksum

    def fit(self, options: Options, settings: Settings) -> Estimate:
        block = self._block if self._proof is None else self.block
        rows, columns = block.X.shape
        arguments = block, options.intercept, options.model.handle(), settings
        if columns <= SMALL_COLUMNS and rows * (columns + 1) <= SMALL_VALUES:
            estimate = Estimate(*bindings.fit_block(*arguments, 1))
        else:
            check_width(options.free_columns(columns))
            with blas_limit(rows, columns + 1):
                estimate = Estimate(*bindings.fit_block(*arguments, count_threads(options.threads)))
        self.accept(options, estimate)
        if block.means is not None:
            self._block = block._replace(means=None)
        return estimate

    def sweep(self, options: Options, request: bytes) -> bytes:
        handle, threads = options.model.handle(), count_threads(options.threads)
        block = self.block
        with blas_limit(block.X.shape[0], self.columns + 1):
            return bindings.summarize(block, options.intercept, handle, request, threads)[0]

    def without_columns(self) -> "ArraySource":
        return ArraySource((self._block if self.owns_vectors else self.block).without_columns(), owned=True)

    def map_rows(self, function: Callable[..., Any], numbered: bool = False) -> Any:
        return function(self.block, 0) if numbered else function(self.block)

    def sum_blocks(self, function: Callable[[Block], Any]) -> Any:
        return function(self.block)

    def __getstate__(self) -> dict[str, Any]:
        # A checksum is not part of the format: the pickle is the copy, unless it comes too late.
        return {
            "arrays": stored_block(self._block),
            "stale": None if self._is_intact() else self._proof and self._proof[0],
            "owns_vectors": self.owns_vectors,
            "names": self.names,
            "row_labels": self.row_labels,
            # Plain numbers, so that a fit of arrays opens without pandas.
            "index": None if self.index is None else tuple(Fingerprint.of(self.index)),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays, self._owned = state["arrays"], state["stale"] is None
        self._block = (
            restored_block(*arrays)
            if self._owned
            else Block._make((*arrays[:5], None, *(arrays[5:] or [None])))
        )
        self._proof = None if self._owned else (state["stale"], None)
        self.owns_vectors = self._owned or state["owns_vectors"]
        self.names = state["names"]
        self.row_labels = state["row_labels"]
        self.index = Fingerprint(*state["index"]) if state.get("index") else None
