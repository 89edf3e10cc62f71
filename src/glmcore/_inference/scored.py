"""The rows whose scores make up a fit's sandwich."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from glmcore._base.types import Floats, Mask
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.clusters import Clustering, subsets
from glmcore._inference.effects.linear import informative_rows
from glmcore._inference.effects.lone_clusters import lone_slopes
from glmcore._inference.effects.scores import parameter_count, projected_block
from glmcore._inference.fitted import counted_rows
from glmcore._inference.result import Result
from glmcore._inference.sandwich_sums import regular_sums
from glmcore._inference.score_sums import Sums, cluster_totals, meat_of_totals, sum_rows
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design

# With absorbed effects, more rows than this are projected a piece at a time.
PIECE_ROWS = 2**20


def parameters_and_lone(result: Result, ways: Sequence[Clustering]) -> tuple[int, Mask | bool]:
    """K, in HC1's factor; and the coefficients that rest on one cluster, though the rows do not show it."""
    source, estimate, options = result.problem.source, result.estimate, result.problem.options
    if not isinstance(source, AbsorbedSource):
        return estimate.rank, False
    responses, lone = source.kept_responses(), np.zeros(source.columns, bool)
    counted, informative = counted_rows(responses), source.spread(informative_rows(responses, estimate), 0)
    del responses
    for way in [*ways] if ways else [None]:
        lone |= lone_slopes(source, options, estimate, informative, way and source.spread(way.codes, -1))
    return parameter_count(source, estimate, counted, [way.codes for way in ways]), lone


def scored_block(result: Result) -> Block | None:
    """None where the rows are not in memory, and the fit's source hands them out."""
    source = result.problem.source
    if isinstance(source, AbsorbedSource):
        return projected_block(source, result.estimate, result.fitted.coef)
    return source.block if isinstance(source, ArraySource) else None


def _pieces(result: Result, source: AbsorbedSource, least_rows: int) -> Iterator[tuple[slice, Block]]:
    """Each with its place among the fit's rows. A piece costs a pass over the levels, so it is no shorter."""
    size, done = max(PIECE_ROWS, least_rows, *source.counts), 0
    for first in range(0, len(source.codes[0]), size):
        block = projected_block(source, result.estimate, result.fitted.coef, slice(first, first + size))
        if rows := block.X.shape[0]:
            yield slice(done, done + rows), block
        done += rows


def _meat_in_pieces(result: Result, source: AbsorbedSource, way: Clustering) -> Floats:
    totals = np.zeros((way.n_clusters, source.columns))
    for rows, block in _pieces(result, source, way.n_clusters):
        totals += cluster_totals(result.fitted, block, way.codes[rows], way.n_clusters)
    return meat_of_totals(result.fitted, Design.of(totals))


def sums_in_pieces(result: Result, ways: Sequence[Clustering]) -> Sums | None:
    """Those of a long fit with absorbed effects, without a copy of its design. None for any other fit, and
    where a meat may be singular, since the leverages then need all the rows at once."""
    source, width = result.problem.source, len(result.fitted.root)
    if not isinstance(source, AbsorbedSource) or len(source.codes[0]) <= PIECE_ROWS:
        return None
    meat = np.zeros((width, width))
    if not ways:
        for _, block in _pieces(result, source, 0):
            meat += sum_rows(result.fitted, None, block).meat
        return regular_sums(result, meat)
    if min(way.n_clusters for way in ways) <= result.fitted.root.any(axis=1).sum():
        return None
    for sign, some in subsets(ways):
        own = _meat_in_pieces(result, source, reduce(Clustering.within, some))
        if len(some) == 1 and not regular_sums(result, own):
            return None
        meat += sign * own
    return Sums(meat, np.zeros(width), 0)
