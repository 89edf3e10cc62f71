"""Counts that were given as weights, which make a sandwich's errors far too large."""

import numpy as np

from glmcore._base.warnings import warn
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.result import Result

# A table of counts has few rows, so a longer design is not worth sorting.
_MOST_CELLS = 100_000
# Among single people, hardly any pattern of covariates has just as many cases as controls.
_LEAST_PAIRED_SHARE = 0.75


def _is_table_of_counts(result: Result) -> bool:
    """Whether the weights are whole, and most rows come in pairs: an event and a non-event at one eta."""
    source = result.problem.source
    if not isinstance(source, ArraySource):
        return False
    block = result.problem.responses_in_memory("a sandwich")
    _, y, trials, weights, *_ = block
    if y is None or weights is None or len(y) > _MOST_CELLS or not trials is block.frequencies is None:
        return False
    counted = weights > 0
    y, weights = y[counted], weights[counted]
    if weights.max() <= 1 or (weights % 1).any() or not np.isin(y, (0, 1)).all():
        return False
    _, cells = np.unique(result.linear_predictor[counted], return_inverse=True)
    is_paired = np.bincount(cells, 2.0 * y - 1) == 0
    return bool(is_paired[cells].mean() >= _LEAST_PAIRED_SHARE)


def warn_of_counts_as_weights(result: Result, kind: str) -> None:
    if _is_table_of_counts(result):
        warn(
            f"these rows look like a table of counts, but {kind} takes each as one observation whatever its "
            "weight, which makes the errors too large: give the counts as frequencies, not weights"
        )
