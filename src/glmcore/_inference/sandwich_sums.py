"""The sums over rows and clusters that a sandwich covariance is made of.

Sums are taken over the rows times the covariance's root, where the bread is the identity. On the raw columns
they would lose digits to the square of the condition number.

A row or cluster of leverage 1 has a score of 0, in some direction, whatever its response. The sandwich then
leaves out its variance, so a coefficient that moves in that direction has no standard error.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import scipy

from glmcore._base.types import Floats, Mask, Positions
from glmcore._core.codes import CONVERGED, SEPARATED
from glmcore._inference.cluster_screen import (
    ClusteredRows,
    cleared_by_halves,
    column_owners,
    is_positive_definite,
    samples_clear_all,
)
from glmcore._inference.clusters import Clustering
from glmcore._inference.fitted import Fitted, information_sizes, prior_weights
from glmcore._inference.leverages import FULL_LEVERAGE, cluster_leverages, leverages, outer_sum
from glmcore._inference.result import Result
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles

# How far off a cluster's leverages can be: with the fit's own root, and with one that is worked out again.
_ERROR_OF_OWN_ROOT, _ERROR_OF_SHARP_ROOT = 1e-5, 1e-8
# A leverage that falls short of 1 can give any coefficient a share of up to this many times the shortfall.
_SHARE_PER_SHORTFALL = 10
# A meat whose eigenvalues all exceed this share of the squared residuals' mean is clearly not singular.
_CLEARLY_POSITIVE = 1e-4
# Rounding, as a share of a sum of squared scores, and of a mean.
ROUNDING_OF_SUMS, _ROUNDING_OF_MEANS = 1e-12, 1e-14
# At a unit diagonal, what is left of a matrix is rounding once its pivots fall below this.
_LEAST_PIVOT = 1e-14
# The eigenvalues of this many clusters cost less than a test that might clear them.
_FEW_CLUSTERS = 2


class Sums(NamedTuple):
    meat: Floats  # without the correction's factor
    exact: Floats  # each coefficient's unscaled variance from rows or clusters of leverage 1
    noise: float  # what rounding alone could add to the meat's trace

    def __add__(self, other: Any) -> "Sums":
        return Sums._make(mine + theirs for mine, theirs in zip(self, other, strict=True))


def root_of(square: Floats) -> Floats:
    """R such that R'R is this positive semidefinite matrix, with as many rows as its rank."""
    if not np.isfinite(square).all():
        return np.full((1, len(square)), np.nan)
    if not (len(square) and square.diagonal().max() > 0):
        return np.empty((0, len(square)))
    # At a unit diagonal, a small variance is not taken for the rounding of a large one.
    sizes = np.sqrt(np.maximum(square.diagonal(), 0))
    scale = np.where(sizes > 0, sizes, np.inf)
    upper, order, rank, _ = scipy.linalg.lapack.dpstrf(square / scale / scale[:, None], _LEAST_PIVOT)
    return np.asarray(np.triu(upper[:rank])[:, np.argsort(order)] * sizes)


def _scores(fitted: Fitted, block: Block) -> Floats:
    """Each row's, in eta."""
    weights = prior_weights(block)
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, weights * fitted.value("score", block), 0)


def _noises(fitted: Fitted, block: Block, scores: Floats, sizes: Floats) -> Floats:
    """What each row's rounding could add to the meat's trace, for each unit of its leverage."""
    eta, mean, slope = fitted.values(block, "eta", "mean", "slope")
    with np.errstate(all="ignore"):
        least = _ROUNDING_OF_MEANS * sizes * (np.abs(eta) + np.abs(mean / slope))
        terms = ROUNDING_OF_SUMS * (scores / sizes) ** 2 + least**2
    return np.where(np.isfinite(terms), terms, 0)


def _noise(noises: Floats, leverage: Floats) -> float:
    return float(noises @ np.where(np.isfinite(leverage), leverage, 0))


def _exact_variances(vectors: Floats, leverage: Floats, root: Floats) -> Floats:
    """What these directions, each of leverage 1, add to each coefficient's unscaled variance."""
    parts = (vectors @ root) ** 2
    least = _SHARE_PER_SHORTFALL * np.outer(np.abs(1 - leverage), (root * root).sum(axis=0))
    return np.asarray(np.where(parts > least, parts, 0).sum(axis=0))


def _row_meat(fitted: Fitted, block: Block) -> Floats:
    return outer_sum(block.design, fitted.intercept, _scores(fitted, block), fitted.root)


def _row_sums(fitted: Fitted, power: float, block: Block) -> Sums:
    scores, sizes = _scores(fitted, block), information_sizes(fitted, block)
    leverage = leverages(fitted, block)
    exact = leverage >= FULL_LEVERAGE
    factors = np.where(exact, 0, scores) / np.where(exact, 1, np.abs(1 - leverage) ** power)
    vectors = block.design.take_rows(exact).dot(fitted.root, fitted.intercept) * sizes[exact, None]
    return Sums(
        outer_sum(block.design, fitted.intercept, factors, fitted.root),
        _exact_variances(vectors, leverage[exact], fitted.root),
        _noise(_noises(fitted, block, scores, sizes), leverage),
    )


def _cluster_meat(fitted: Fitted, totals: Design) -> Floats:
    return outer_sum(totals, False, np.ones(totals.matrix.shape[0]), fitted.root)


def _members(clustered: ClusteredRows, chosen: Mask) -> list[Positions]:
    """The rows of each chosen cluster."""
    _, _, rows, codes, _ = clustered.among(chosen[clustered.codes])
    ends = np.cumsum(np.bincount(codes, minlength=len(chosen))[chosen])
    return np.split(rows[np.argsort(codes, kind="stable")], ends)[:-1]


def _corrected_sums(
    fitted: Fitted, power: float, block: Block, clustered: ClusteredRows, totals: Design, sizes: Floats
) -> tuple[Floats, Floats]:
    """As `_row_sums`, with Bell and McCaffrey's matrix in place of 1 - leverage."""
    members, width = _members(clustered, np.ones(totals.matrix.shape[0], bool)), len(fitted.root)
    meat, exact = np.zeros((width, width)), [(np.empty((0, width)), np.empty(0))]
    for tile in tiles(len(members), width):
        adjusted = totals.take_rows(tile).dot(fitted.root)
        for score, own in zip(adjusted, members[tile], strict=True):
            values, vectors = cluster_leverages(fitted, block.design.take_rows(own), sizes[own])
            full = values >= 1 - _ERROR_OF_SHARP_ROOT
            gains = 1 / np.where(full, np.inf, np.abs(1 - values) ** power) - 1
            score += (gains * (vectors @ score)) @ vectors
            if full.any():
                exact.append((vectors[full], values[full]))
        meat += adjusted.T @ adjusted
    return meat, _joint_exact_variances(exact, fitted.root)


def _joint_exact_variances(found: list[tuple[Floats, Floats]], root: Floats) -> Floats:
    vectors, values = map(np.concatenate, zip(*found, strict=True))
    return _exact_variances(vectors, values, root)


def _exact_in_clusters(
    result: Result, fitted: Fitted, clustered: ClusteredRows, sizes: Floats, leverage: Floats, error: float
) -> Floats:
    """As `Sums.exact`, from the eigenvalues of only those clusters that nothing cheaper clears."""
    root, codes = fitted.root, clustered.codes
    # Under the least norm, an aliased column's change is shared out among other coefficients.
    is_pivoted = result.estimate.null is None or result.problem.options.aliased == "drop"
    used = np.asarray(root.any(axis=1) & is_pivoted)
    owners = np.where(used, column_owners(clustered), -1)
    # A cluster's eigenvalues sum to its rows' leverages, and each column of its own accounts for 1 of that.
    traces = np.bincount(codes, leverage[clustered.rows])
    doubted = traces * (1 + error) - np.bincount(owners[owners >= 0], minlength=len(traces)) >= 1
    if is_pivoted and doubted.sum() > _FEW_CLUSTERS:
        doubted[cleared_by_halves(clustered.in_columns(used), owners[used] < 0, error)] = False
    found = [(np.empty((0, len(root))), np.empty(0))]
    for own in _members(clustered, doubted):
        values, vectors = cluster_leverages(fitted, clustered.design.take_rows(own), sizes[own])
        found.append((vectors[values >= 1 - error], values[values >= 1 - error]))
    return np.where(owners >= 0, np.inf, _joint_exact_variances(found, root))


def cluster_meat(fitted: Fitted, block: Block, clustering: Clustering) -> Floats:
    rows = np.flatnonzero(clustering.codes >= 0)
    scores = _scores(fitted, block)[rows]
    return _cluster_meat(
        fitted, block.design.group_sums(clustering.codes[rows], rows, scores, fitted.intercept)
    )


def cluster_sums(result: Result, fitted: Fitted, power: float, block: Block, clustering: Clustering) -> Sums:
    """The root must have been sharpened if `needs_sharp_root` says so."""
    width, meat = len(fitted.root), None if power else cluster_meat(fitted, block, clustering)
    # The clusters' scores sum to 0, so it takes rank + 1 of them to make a meat that is not singular.
    has_enough = clustering.n_clusters > fitted.root.any(axis=1).sum()
    if meat is not None and has_enough and (sums := _regular_sums(result, meat)):
        return sums
    rows = np.flatnonzero(clustering.codes >= 0)
    scores, sizes, codes = _scores(fitted, block), information_sizes(fitted, block), clustering.codes[rows]
    if not (np.isfinite(sizes).all() and np.isfinite(fitted.root).all()):
        return Sums(np.full((width, width), np.nan), np.zeros(width), 0)
    error = _ERROR_OF_SHARP_ROOT if needs_sharp_root(result, power) else _ERROR_OF_OWN_ROOT
    clustered = ClusteredRows(block.design, fitted.intercept, rows, codes, sizes[rows])
    noises = _noises(fitted, block, scores, sizes)
    if meat is None:
        totals = block.design.group_sums(codes, rows, scores[rows], fitted.intercept)
        meat, exact = _corrected_sums(fitted, power, block, clustered, totals, sizes)
        return Sums(meat, exact, _noise(noises, fitted.value("leverage", block)))
    # The leverages sum to the rank, so a variance above this bound is above the noise whatever they are.
    variances = ((root_of(meat) @ fitted.root) ** 2).sum(axis=0)
    is_clear_of_noise = (variances >= noises.max() * (fitted.root**2).sum(axis=0)).all()
    if is_clear_of_noise and samples_clear_all(fitted, clustered, error):
        return Sums(meat, np.zeros(width), 0)
    leverage = fitted.value("leverage", block)
    exact = _exact_in_clusters(result, fitted, clustered, sizes, leverage, error)
    return Sums(meat, exact, _noise(noises, leverage))


def needs_sharp_root(result: Result, power: float) -> bool:
    """Whether clusters' leverages need a root that is worked out again at the coefficients."""
    return bool(power) or result.problem.options.tol is not None


def row_sums(result: Result, fitted: Fitted, power: float, block: Block | None) -> Sums:
    """Without a block, the fit's source hands out the rows."""

    def total(function: Callable[[Block], Any]) -> Any:
        return result.problem.source.sum_blocks(function) if block is None else function(block)

    sums = None if power else _regular_sums(result, total(partial(_row_meat, fitted)))
    return sums or cast(Sums, total(partial(_row_sums, fitted, power)))


def _regular_sums(result: Result, meat: Floats) -> Sums | None:
    """At the likelihood's maximum a leverage of 1 makes the meat singular. So if it clearly is not, HC0 and
    HC1 need no leverages."""
    estimate, used = result.estimate, result.estimate.root.any(axis=1)
    at_maximum = estimate.status in (CONVERGED, SEPARATED) and not estimate.used_firth
    if not (at_maximum and result.problem.options.tol is None and np.isfinite(meat).all()):
        return None
    # In an exact fit the residuals are all rounding, and the information is what gives them a scale.
    precisions = np.linalg.norm(estimate.root, axis=0)[used] ** -1.0
    rounding = ((ROUNDING_OF_SUMS * result.fitted.coef[used] * precisions) ** 2).sum()
    least = _CLEARLY_POSITIVE * estimate.pearson / estimate.rows + rounding
    if not is_positive_definite(meat[np.ix_(used, used)] - least * np.eye(used.sum())):
        return None
    return Sums(meat, np.zeros(len(meat)), 0)
