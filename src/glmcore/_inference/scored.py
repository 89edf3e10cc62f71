"""The rows whose scores make up a fit's sandwich."""

from collections.abc import Sequence
from typing import NamedTuple

from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.clusters import Clustering
from glmcore._inference.fitted import Fitted
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block


class ScoredRows(NamedTuple):
    fitted: Fitted
    block: Block | None  # None where the rows are not in memory, and the fit's source hands them out
    parameters: int  # K, in HC1's factor


def scored_rows(result: Result, kind: str, clusters: Sequence[Clustering]) -> ScoredRows:
    source = result.problem.source
    block = source.block if isinstance(source, ArraySource) else None
    return ScoredRows(result.fitted, block, result.estimate.rank)
