"""Counts that were given as weights, which make the errors of a sandwich or a bootstrap far too large."""

import numpy as np

from glmcore._base.types import Floats
from glmcore._base.warnings import warn
from glmcore._inference.nesting import InMemory
from glmcore._inference.result import Result

# A table of counts has few rows, so a longer design is not worth sorting.
_MOST_CELLS = 100_000
# Among single people, hardly any pattern of covariates has each response just as often as the next.
_LEAST_EVEN_SHARE = 0.75


def _even_share(eta: Floats, y: Floats) -> float:
    """The share of rows whose response, at their eta, is on just as many rows as one above or below it. A
    table lists every response once for each combination of its other columns, in the model or not."""
    cells, sizes = np.unique(eta + 1j * y, return_counts=True)  # sorted by eta, and then by y
    matches_next = (np.diff(cells) == 1j) & (np.diff(sizes) == 0)
    return float(sizes[np.append(matches_next, False) | np.append(False, matches_next)].sum() / len(y))


def _is_table_of_counts(result: Result) -> bool:
    if not isinstance(result.problem.source, InMemory):
        return False
    block = result.problem.responses_in_memory("a sandwich")
    _, y, trials, weights, *_ = block
    if y is None or weights is None or len(y) > _MOST_CELLS or not trials is block.frequencies is None:
        return False
    counted = weights > 0
    counts, y = weights[counted].astype(np.float64), y.astype(np.float64)
    if counts.min() == counts.max() or (counts % 1).any() or (y[counted] % 1).any():
        return False
    # A table's empty cells complete its pattern, so rows without weight are looked at too.
    listed = np.isfinite(eta := result.linear_predictor) & np.isfinite(y)
    eta, y = eta[listed], y[listed]
    # At least half of the even rows repeat another's eta. That is quick to count, and rare in other data.
    if 2 * np.count_nonzero(np.diff(np.sort(eta)) == 0) < _LEAST_EVEN_SHARE * max(len(eta), 1):
        return False
    return _even_share(eta, y) >= _LEAST_EVEN_SHARE


def warn_of_counts_as_weights(result: Result, method: str) -> None:
    if _is_table_of_counts(result):
        warn(
            f"these rows look like a table of counts, but {method} takes each as one observation whatever "
            "its weight, which makes the errors too large: give the counts as frequencies, not weights"
        )
