"""Rows in memory, with effects that the core absorbs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn

import numpy as np

from glmcore._base.blas import blas_limit
from glmcore._base.immutable import frozen
from glmcore._base.machine import check_width
from glmcore._base.types import Array, Floats, Mask, Names, Positions
from glmcore._core import bindings
from glmcore._core.bindings import Settings
from glmcore._engine.estimate import EffectEstimates, Estimate
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import Block, restored_block, stored_block
from glmcore._inputs.effects import Codes, unavailable
from glmcore._inputs.faults import fault_error
from glmcore._inputs.model import Model
from glmcore._inputs.options import Options
from glmcore._inputs.row_labels import Fingerprint
from glmcore._pickles import storable

# When more than this share of the rows is left out, a copy of the others costs less than passing over all.
_WORTH_A_COPY = 0.25


def summed(values: Sequence[Floats], codes: Codes) -> Floats:
    """For each row, the sum of its levels' values."""
    total = values[0].take(codes[0])
    for own, levels in zip(values[1:], codes[1:], strict=True):
        total += own.take(levels)
    return total


@storable
@dataclass(frozen=True, eq=False)
class AbsorbedSource:
    """`block`, which nobody else can change, has every complete row. The fit's rows are those not `left_out`
    as perfectly fitted. `counts` are the effects' numbers of levels, some of which may have no row.

    Functions of the rows see the fitted `values` of the effects as an offset. The last three fields are as
    in `ArraySource`, and `index` is that of the fit's rows.
    """

    block: Block
    codes: Codes
    counts: tuple[int, ...]
    left_out: Mask | None = None
    values: tuple[Floats, ...] = ()
    names: Names | None = None
    row_labels: Positions | None = None
    index: Any = None

    @property
    def columns(self) -> int:
        return int(self.block.X.shape[1])

    @property
    def has_offset(self) -> bool:
        return self.block.offset is not None

    @property
    def weighting(self) -> tuple[str, ...]:
        return self.block.weighting

    def take_rows(self, rows: Positions | Mask | slice) -> "AbsorbedSource":
        """These rows of the block, with none left out."""
        codes = tuple(levels[rows] for levels in self.codes)
        return AbsorbedSource(self.block.take_rows(rows), codes, self.counts, None, self.values)

    def kept(self) -> "AbsorbedSource":
        """The fit's rows alone."""
        return self if self.left_out is None else self.take_rows(~self.left_out)

    def among_kept(self, values: Any) -> Any:
        """Of values for each row of the block, those of the fit's rows."""
        return values if self.left_out is None else values[~self.left_out]

    def spread(self, values: Array, filler: int) -> Array:
        """The reverse of `among_kept`."""
        if self.left_out is None:
            return values
        spread = np.full(len(self.left_out), filler, values.dtype)
        spread[~self.left_out] = values
        return spread

    def kept_among(self, rows: slice) -> "AbsorbedSource":
        """The fit's rows among these of the block."""
        left_out = None if self.left_out is None else self.left_out[rows]
        return replace(self.take_rows(rows), left_out=left_out).kept()

    def kept_responses(self) -> Block:
        """Without the design, which is the most to copy."""
        block = self.block.without_columns()
        return block if self.left_out is None else block.take_rows(~self.left_out)

    def whole(self) -> "AbsorbedSource":
        """With the perfectly fitted rows back in."""
        return replace(self, left_out=None, values=())

    def without_perfect_rows(self, model: Model) -> tuple["AbsorbedSource", int]:
        """With the number of those that have weight."""
        left_out, count, fault, row = bindings.perfect_rows(
            self.block, self.codes, self.counts, model.handle()
        )
        self._check_row(model, fault, row)
        return replace(self, left_out=frozen(left_out) if left_out.any() else None), count

    def _check_row(self, model: Model, fault: int, row: int) -> None:
        if fault:
            shown = None if self.row_labels is None else int(self.row_labels[row])
            raise fault_error(fault, row, self.block, model, shown, self.names)

    def _weighted(self) -> Block:
        """A weight of 0 leaves a row out without a copy of the design."""
        if self.left_out is None:
            return self.block
        weights = self.block.weights
        return self.block._replace(
            weights=~self.left_out if weights is None else np.where(self.left_out, 0, weights)
        )

    def fit(self, options: Options, settings: Settings) -> Estimate:
        check_width(self.columns)
        kept = None if self.left_out is None else ~self.left_out
        is_copied = kept is not None and np.count_nonzero(kept) < (1 - _WORTH_A_COPY) * len(kept)
        rows = self.kept() if is_copied else self
        with blas_limit(len(rows.codes[0]), self.columns + 1):
            found, values, projections, rank, separated = bindings.fit_absorbed(
                rows._weighted(), rows.codes, self.counts, options.model.handle(), settings
            )
        estimate = Estimate(*found)
        if estimate.fault:
            row = (
                np.flatnonzero(kept)[estimate.fault_row]
                if is_copied and kept is not None
                else estimate.fault_row
            )
            self._check_row(options.model, estimate.fault, int(row))
        if separated is not None and kept is not None and not is_copied:
            separated = separated[kept]
        return estimate._replace(effects=EffectEstimates(tuple(values), rank, tuple(projections), separated))

    def sweep(self, options: Options, request: bytes) -> NoReturn:
        raise unavailable("a pass over the slopes alone", "fit")

    def without_columns(self) -> ArraySource:
        """Without the effects too, so that the null model is that of the fit with dummies."""
        return ArraySource(self._weighted().without_columns(), owned=True)

    def map_rows(self, function: Callable[..., Any], numbered: bool = False) -> Any:
        rows = self.kept()
        offset = summed(self.values, rows.codes)
        block = rows.block._replace(
            offset=offset if rows.block.offset is None else offset + rows.block.offset
        )
        return function(block, 0) if numbered else function(block)

    def sum_blocks(self, function: Callable[[Block], Any]) -> Any:
        return self.map_rows(function)

    def __getstate__(self) -> dict[str, Any]:
        state = {one.name: getattr(self, one.name) for one in fields(self)}
        index = None if self.index is None else tuple(Fingerprint.of(self.index))
        return state | {"block": stored_block(self.block), "index": index}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An array that came over a network may start at any byte.
        codes = tuple(np.require(levels, requirements=["C", "A"]) for levels in state["codes"])
        index = state["index"] and Fingerprint(*state["index"])
        vars(self).update(state, block=restored_block(*state["block"]), codes=codes, index=index)
