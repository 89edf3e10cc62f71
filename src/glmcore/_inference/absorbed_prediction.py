"""New rows under absorbed effects."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmcore._base.types import ColumnLike, Floats, Mask, TableLike
from glmcore._base.warnings import warn
from glmcore._engine.sources.absorbed import summed
from glmcore._inference.effects.directions import Direction
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block, as_matrix, computed
from glmcore._inputs.row_labels import check_row_labels
from glmcore.errors import AliasingWarning, DataWarning, SeparationWarning

if TYPE_CHECKING:
    from glmcore._formula import NewRows


class AbsorbedRows(NamedTuple):
    """The block's offset includes the effects, and is NaN for a row with a missing value."""

    block: Block
    unknown: Mask  # has a level that was left out of the fit, and no known limit
    aliased: Mask
    diverging: Mask


def absorbed_rows(
    result: Result, new: TableLike, offset: ColumnLike | None, unseen: str = "raise"
) -> AbsorbedRows:
    assert result.origin is not None
    offset = computed(offset)
    rows = result.origin.spec.apply(new, offset=offset, unseen=unseen)
    check_row_labels(new=new, offset=offset)
    return with_effects(result, rows)


def with_effects(result: Result, rows: "NewRows") -> AbsorbedRows:
    levels = result.levels
    block, complete = Block(as_matrix("new", rows.X), None), ~rows.missing
    effects: Floats = np.full(len(complete), np.nan)
    with np.errstate(invalid="ignore"):  # opposite limits
        effects[complete] = summed(levels.values, rows.codes)
        total = effects if rows.offset is None else effects + rows.offset
    unknown = np.isnan(effects) & complete

    def moved(direction: Direction | None) -> Mask:
        found = np.zeros(len(complete), bool)
        if direction is not None:
            design = block.design.take_rows(complete) if rows.missing.any() else block.design
            found[complete] = direction.moved(design, rows.codes)
        return found & ~unknown

    aliased = moved(levels.aliased)
    return AbsorbedRows(block._replace(offset=total), unknown, aliased, moved(levels.diverging) & ~aliased)


def _some(rows: Mask) -> str:
    return f"{np.count_nonzero(rows)} of the predictions, first that of row {rows.argmax()},"


def warn_of_rows(rows: AbsorbedRows, fate: str = "are NaN") -> None:
    if rows.unknown.any():
        warn(
            f"{_some(rows.unknown)} {fate}: each has a level that was left out of the fit, as perfectly "
            "fitted or without weight, and whose effect has no known limit; estimable(new) marks the others",
            DataWarning,
        )
    if rows.aliased.any():
        warn(
            f"{_some(rows.aliased)} are not estimable: they join levels that the fitted rows do not "
            "connect, or depend on an aliased column, so do not rely on them; estimable(new) marks the "
            "others",
            AliasingWarning,
        )
    if rows.diverging.any():
        warn(
            f"the data were separated, and {_some(rows.diverging)} rest on slopes or effects with no finite "
            "estimate. Such a prediction is a limit or arbitrary",
            SeparationWarning,
        )


def warn_of_unseen_rows(result: Result) -> None:
    """For rows that only a worker will see."""
    if result.levels.diverging:
        warn(
            "the data were separated, and some predictions may rest on slopes or effects with no finite "
            "estimate. Such a prediction is a limit or arbitrary",
            SeparationWarning,
        )
