"""The rows whose ordinary sandwich is that of the slopes in the fit with dummies."""

from collections.abc import Iterator, Sequence

import numpy as np

from glmcore._base.types import Array, Floats, Mask, Positions
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._inputs.arrays import Block

# So many rows stay in cache, and usually show that an effect is not nested.
_SOME_ROWS = 2**15


def _runs(rows: int) -> Iterator[slice]:
    return (slice(first, first + _SOME_ROWS) for first in range(0, rows, _SOME_ROWS))


def projected_block(
    source: AbsorbedSource, estimate: Estimate, coef: Floats, piece: slice | None = None
) -> Block:
    """Each column less its weighted regression on the effects, for the fit's rows in a piece of the source's
    block or in all of it. The offset keeps the linear predictor."""
    assert estimate.effects is not None
    rows = source.kept() if piece is None else source.kept_among(piece)
    block, is_copy = rows.block, source.left_out is not None
    X = np.array(block.design.to_dense(), np.float64, order="F", copy=None if is_copy else True)
    offset = np.zeros(len(X)) if block.offset is None else block.offset.astype(np.float64)
    for codes, values, projections in zip(rows.codes, rows.values, estimate.effects.projections, strict=True):
        shifts, columns = values + projections @ coef, np.ascontiguousarray(projections.T)
        for run in _runs(len(X)):
            levels = codes[run].astype(np.intp)
            offset[run] += shifts.take(levels)
            X[run] -= columns.take(levels, axis=1).T
    return block._replace(X=X, offset=offset)


def _is_nested(codes: Array, count: int, clusters: Positions) -> bool:
    """Whether all the rows of each level are in one cluster."""
    owners = np.empty(count, clusters.dtype)
    for runs in ([slice(_SOME_ROWS)], list(_runs(len(codes)))):
        for run in runs:
            owners[codes[run].astype(np.intp)] = clusters[run]
        if not all(np.array_equal(owners.take(codes[run]), clusters[run]) for run in runs):
            return False
    return True


def parameter_count(
    source: AbsorbedSource, estimate: Estimate, counted: Mask, ways: Sequence[Positions]
) -> int:
    """K of HC1, as fixest counts it: an effect that is nested in a cluster costs nothing."""
    assert estimate.effects is not None
    chosen = slice(None) if counted.all() else counted
    total, ways = estimate.rank - estimate.effects.rank + 1, [clusters[chosen] for clusters in ways]
    for levels, count in zip(source.codes, source.counts, strict=True):
        codes = source.among_kept(levels)[chosen]
        if not any(_is_nested(codes, count, clusters) for clusters in ways):
            total += int(np.count_nonzero(np.bincount(codes))) - 1
    return total
