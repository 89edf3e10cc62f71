"""Slopes that rest on one cluster, as a treatment does that only one state has had.

With dummies, such a cluster has a leverage of 1. The slopes' own columns, once the effects are projected out,
do not show it. But it is a cluster without whose rows the slope would be aliased, and a regression on half
of the clusters clears all those of the other half at once. So the halves are halved only while they fail.
A column that is 0 outside one cluster needs no such search, which matters where each cluster has a trend.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Mask, Positions
from glmcore._core.codes import ALIASED, INFINITE
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._inference.effects.linear import aliased_at_zero, regress
from glmcore._inputs.options import Options

# A first sample has about this many rows, and each later one this many times more.
_SAMPLE_ROWS, _GROWTH = 2000, 8
# Odd, with bits of no pattern: its products scatter the clusters' numbers, and keep them apart.
_SCATTER, _BITS = np.uint32(0x9E3779B1), 32


def _finite(estimate: Estimate) -> Mask:
    return np.asarray(estimate.flags & (ALIASED | INFINITE) == 0)


def _lost(rows: AbsorbedSource, options: Options, estimate: Estimate, counted: Mask) -> Mask:
    """The finite slopes that the counted rows alone do not determine."""
    finite = _finite(estimate)
    fit = regress(rows, options, np.zeros(len(counted)), counted, aliased_at_zero(estimate))
    if fit.root is None:
        return finite
    return finite & (fit.null is not None and fit.null.any(axis=0))


def _confined(rows: AbsorbedSource, counted: Mask, clusters: Positions) -> Mask:
    """The columns that are 0 outside one cluster: their other rows agree in each bit of its number."""
    pattern = rows.block.design.pattern()
    totals = pattern.t_dot(counted.astype(np.float64))
    confined = np.ones(rows.columns, bool)
    for bit in range(int(clusters.max()).bit_length()):
        ones = pattern.t_dot((clusters >> bit & counted).astype(np.float64))
        confined &= (ones == 0) | (ones == totals)
        if not confined.any():
            break
    return confined


def _samples(rows: AbsorbedSource) -> Iterator[Positions]:
    """All the rows of some levels of the largest effect, since a level's single row tells nothing."""
    count, codes = max(zip(rows.counts, rows.codes, strict=True), key=lambda pair: pair[0])
    wanted = _SAMPLE_ROWS
    while _GROWTH // 2 * wanted < len(codes):
        chosen = np.flatnonzero(codes <= count * wanted // len(codes))
        yield chosen[:: max(len(chosen) // (2 * wanted), 1)]
        wanted *= _GROWTH


def _renumbered(rows: AbsorbedSource) -> AbsorbedSource:
    found = [np.unique(levels, return_inverse=True) for levels in rows.codes]
    codes = tuple(levels.astype(np.int32) for _, levels in found)
    return replace(rows, codes=codes, counts=tuple(len(distinct) for distinct, _ in found))


def _scattered(clusters: Positions) -> NDArray[np.uint32]:
    return clusters.astype(np.uint32) * _SCATTER


def lone_slopes(
    rows: AbsorbedSource, options: Options, estimate: Estimate, counted: Mask, clusters: Positions | None
) -> Mask:
    """Those that some one cluster's rows are needed for. Without `clusters`, each row is one, and a row that
    has a copy is never needed."""
    copies = rows.block.frequencies
    has_copy = (
        np.zeros(len(counted), bool) if copies is None or clusters is not None else counted & (copies > 1)
    )

    def numbers() -> Positions:
        return np.arange(len(counted)) if clusters is None else clusters

    @cache
    def confined() -> Mask:
        found = _finite(estimate) & _confined(rows, counted, numbers())
        if has_copy.any():
            found &= rows.block.design.pattern().t_dot(has_copy.astype(np.float64)) == 0
        return found

    for chosen in _samples(rows):
        if not (chosen := chosen[counted[chosen]]).size:
            continue
        sample = _renumbered(rows.take_rows(chosen))
        upper = _scattered(chosen if clusters is None else clusters[chosen]) >> (_BITS - 1) == 1
        first, second = (
            _lost(sample, options, estimate, half | has_copy[chosen]) for half in (upper, ~upper)
        )
        lost = first | second
        if not lost.any() or confined()[lost].all():
            return lost
    lone, keys = confined().copy(), _scattered(numbers())
    # Each entry stands for the clusters whose keys have these leading bits.
    waiting = [(0, _BITS - 1), (1, _BITS - 1)]
    while waiting:
        leading, shift = waiting.pop()
        suspects = counted & ~has_copy & (keys >> shift == leading)
        if (
            not suspects.any()
            or not (lost := _lost(rows, options, estimate, counted & ~suspects) & ~lone).any()
        ):
            continue
        own = keys[suspects]
        if not (differing := int(own.min() ^ own.max())):
            lone |= lost
            continue
        shift = differing.bit_length() - 1
        waiting += [(int(own.min()) >> shift, shift), (int(own.max()) >> shift, shift)]
    return lone
