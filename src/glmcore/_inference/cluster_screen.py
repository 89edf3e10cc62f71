"""Cheap proofs that a cluster has no leverage of 1, which spare HC0 and HC1 its eigenvalues.

A cluster has a leverage of 1 along a change of the coefficients that moves no row outside it. So it has none
if other clusters' rows fix all the coefficients. A column that is 0 outside one cluster, such as its fixed
effect, is the commonest such change, and shows in the design's pattern.
"""

from typing import NamedTuple

import numpy as np

from glmcore._base.types import Floats, Mask, Positions
from glmcore._inference.fitted import Fitted, information_sizes
from glmcore._inference.leverages import outer_sum
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design

# A sample has this many rows for each coefficient, so that it fixes them well. It also has this share of all
# the rows, so that its share of the information stands clear of a leverage's error.
_SAMPLE_ROWS_PER_COEFFICIENT, _LEAST_SAMPLE_SHARE = 8, 0.01
# The rounding in cross products of raw columns, as a share of their diagonal.
_ROUNDING_OF_PRODUCTS = 1e-11


class ClusteredRows(NamedTuple):
    """The rows of a design that are in the fit, each with its cluster and the root of its information."""

    design: Design
    intercept: bool
    rows: Positions
    codes: Positions
    sizes: Floats

    def among(self, chosen: Mask | Positions) -> "ClusteredRows":
        return self._replace(rows=self.rows[chosen], codes=self.codes[chosen], sizes=self.sizes[chosen])

    def in_columns(self, chosen: Mask) -> "ClusteredRows":
        design = self.design.take_columns(chosen[self.intercept :])
        return self._replace(design=design, intercept=self.intercept and bool(chosen[0]))

    def cheap_gram(self) -> Floats | None:
        return self.design.cheap_gram(self.rows, self.sizes, self.intercept)


def is_positive_definite(matrix: Floats) -> bool:
    try:
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except np.linalg.LinAlgError:
        return False


def samples_clear_all(fitted: Fitted, block: Block, codes: Positions, error: float) -> bool:
    """Whether a sample of the odd clusters' rows fixes the coefficients, and one of the even ones' too. A row
    with a negative code is in neither."""
    used = np.asarray(fitted.root.any(axis=1))
    wanted = max(_SAMPLE_ROWS_PER_COEFFICIENT * len(used), int(_LEAST_SAMPLE_SHARE * len(codes)))
    odd, counted = (codes.astype(np.int8) & 1).view(bool), codes >= 0
    for half in map(np.flatnonzero, (odd & counted, ~odd)):
        sample = block.take_rows(half[:: max(len(half) // wanted, 1)])
        sizes = information_sizes(fitted, sample)
        if not sample.design.pattern().t_dot(sizes)[used[fitted.intercept :]].all():
            return False
        information = outer_sum(sample.design, fitted.intercept, sizes, fitted.root)[np.ix_(used, used)]
        if not is_positive_definite(information - error * np.eye(len(information))):
            return False
    return True


def column_owners(clustered: ClusteredRows) -> Positions:
    """For each coefficient, the one cluster in which its column is not all 0, or -1."""
    design, intercept, rows, codes, sizes = clustered
    filled = design.pattern().group_sums(codes, rows, sizes, intercept).pattern()
    numbers = np.arange(codes.max() + 1.0)
    return np.where(filled.t_dot(np.ones(len(numbers))) == 1, filled.t_dot(numbers), -1).astype(np.intp)


def cleared_by_halves(clustered: ClusteredRows, shared: Mask, error: float) -> Positions:
    """Clusters with no leverage of 1 but along their own columns, which are those that are not `shared`.

    If one half of the clusters fixes all the coefficients that it sees, a change that moves only a cluster of
    the other half lies in the remaining columns. The same question is then asked of those alone.
    """
    present = np.unique(clustered.codes)
    if not shared.any():
        return present
    odd = np.searchsorted(present, clustered.codes) & 1 == 1
    halves = clustered.among(odd), clustered.among(~odd)
    first, second = (half.cheap_gram() for half in halves)
    cleared = [present[:0]]
    if first is None or second is None:
        return cleared[0]
    margin = error * (first + second)
    margin[np.diag_indices_from(margin)] *= 1 + _ROUNDING_OF_PRODUCTS / error
    for half, others in zip(halves, (second, first), strict=True):
        seen = np.diag(others) > 0
        if is_positive_definite((others - margin)[np.ix_(seen, seen)]):
            cleared.append(cleared_by_halves(half.in_columns(~seen), shared[~seen], error))
    return np.concatenate(cleared)
