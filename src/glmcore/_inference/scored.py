"""The rows whose scores make up a fit's sandwich."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmcore._base.types import Mask
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.clusters import Clustering
from glmcore._inference.effects.linear import informative_rows
from glmcore._inference.effects.lone_clusters import lone_slopes
from glmcore._inference.effects.scores import parameter_count, projected_block
from glmcore._inference.fitted import Fitted, counted_rows
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore._inputs.covariance import LEVERAGE_POWERS


class ScoredRows(NamedTuple):
    fitted: Fitted
    block: Block | None  # None where the rows are not in memory, and the fit's source hands them out
    parameters: int  # K, in HC1's factor
    lone: Mask | bool = False  # the coefficients that rest on one cluster, though the block does not show it


def _with_effects_projected(
    result: Result, source: AbsorbedSource, clusters: Sequence[Clustering]
) -> ScoredRows:
    rows, estimate, ways = source.kept(), result.estimate, [way.codes for way in clusters]
    informative, lone = informative_rows(rows.block, estimate), np.zeros(rows.columns, bool)
    for way in [*ways] if ways else [None]:
        lone |= lone_slopes(rows, result.problem.options, estimate, informative, way)
    parameters = parameter_count(rows, estimate, counted_rows(rows.block), ways)
    block = projected_block(rows, estimate, result.fitted.coef, may_overwrite=rows is not source)
    return ScoredRows(result.fitted, block, parameters, lone)


def scored_rows(result: Result, kind: str, clusters: Sequence[Clustering]) -> ScoredRows:
    source = result.problem.source
    if LEVERAGE_POWERS[kind]:
        result.refuse_absorbed(f"{kind}, which needs leverages,", "cov", 'use "HC0" or "HC1"')
    if isinstance(source, AbsorbedSource):
        return _with_effects_projected(result, source, clusters)
    block = source.block if isinstance(source, ArraySource) else None
    return ScoredRows(result.fitted, block, result.estimate.rank)
