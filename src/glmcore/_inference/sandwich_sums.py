"""A sandwich's sums over rows, or over clusters in memory, with their safeguards.

A row or cluster of leverage 1 has a score of 0, in some direction, whatever its response. The sandwich then
leaves out its variance, so a coefficient that moves in that direction has no standard error.
"""

from collections.abc import Iterable
from functools import partial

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
from glmcore._inference.leverages import cluster_leverages
from glmcore._inference.result import Result
from glmcore._inference.score_sums import (
    Sums,
    cluster_totals,
    cluster_traces,
    meat_of_totals,
    score_noise,
    sum_rows,
)
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles

# How far off a cluster's leverages can be: with the fit's own root, and with one that is worked out again.
_ERROR_OF_OWN_ROOT, _ERROR_OF_SHARP_ROOT = 1e-5, 1e-8
# A coefficient rests on the rows of leverage 1 if they supply more than this share of its variance.
LEAST_SHARE = 1e-10
# A leverage that falls short of 1 can give any coefficient a share of up to this many times the shortfall.
_SHARE_PER_SHORTFALL = 10
# A meat whose eigenvalues all exceed this share of the squared residuals' mean is clearly not singular.
_CLEARLY_POSITIVE = 1e-4
# Rounding, as a share of a sum of squared scores.
ROUNDING_OF_SUMS = 1e-12
# The totals of a design that skips zeros are held densely up to this many values, which is the quicker.
_MOST_DENSE_TOTALS = 2**20
# At a unit diagonal, what is left of a matrix is rounding once its pivots fall below this.
_LEAST_PIVOT = 1e-14
# The eigenvalues of this many clusters cost less than a test that might clear them.
_FEW_CLUSTERS = 2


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


def joint_exact_variances(clusters: Iterable[tuple[Floats, Floats]], root: Floats, error: float) -> Floats:
    """As `Sums.exact`, from clusters' eigenvalues and vectors."""
    found = [(np.empty(0), np.empty((0, len(root))))]
    found += [
        (values[full], vectors[full]) for values, vectors in clusters if (full := values >= 1 - error).any()
    ]
    values, vectors = map(np.concatenate, zip(*found, strict=True))
    parts = (vectors @ root) ** 2
    least = _SHARE_PER_SHORTFALL * np.outer(np.abs(1 - values), (root * root).sum(axis=0))
    return np.asarray(np.where(parts > least, parts, 0).sum(axis=0))


def _totals(fitted: Fitted, block: Block, clustering: Clustering) -> Design:
    _, codes, count = clustering
    if block.design.is_strided or count * len(fitted.root) <= _MOST_DENSE_TOTALS:
        return Design.of(cluster_totals(fitted, block, codes, count))
    rows = np.flatnonzero(codes >= 0)
    scores = prior_weights(block)[rows] * fitted.value("score", block)[rows]
    return block.design.group_sums(codes[rows], rows, scores, fitted.intercept)


def cluster_meat(fitted: Fitted, block: Block, clustering: Clustering) -> Floats:
    return meat_of_totals(fitted, _totals(fitted, block, clustering))


def _members(clustered: ClusteredRows, chosen: Mask) -> list[Positions]:
    """The rows of each chosen cluster."""
    _, _, rows, codes, _ = clustered.among(chosen[clustered.codes])
    ends = np.cumsum(np.bincount(codes, minlength=len(chosen))[chosen])
    return np.split(rows[np.argsort(codes, kind="stable")], ends)[:-1]


def _corrected_sums(
    fitted: Fitted, power: float, clustered: ClusteredRows, totals: Design, sizes: Floats
) -> tuple[Floats, Floats]:
    """The meat and `exact` of `Sums`, with Bell and McCaffrey's matrix in place of 1 - leverage."""
    members, width = _members(clustered, np.ones(totals.matrix.shape[0], bool)), len(fitted.root)
    meat, exact = np.zeros((width, width)), []
    for tile in tiles(len(members), width):
        adjusted = totals.take_rows(tile).dot(fitted.root)
        for score, own in zip(adjusted, members[tile], strict=True):
            values, vectors = cluster_leverages(fitted, clustered.design.take_rows(own), sizes[own])
            full = values >= 1 - _ERROR_OF_SHARP_ROOT
            gains = 1 / np.where(full, np.inf, np.abs(1 - values) ** power) - 1
            score += (gains * (vectors @ score)) @ vectors
            if full.any():
                exact.append((values[full], vectors[full]))
        meat += adjusted.T @ adjusted
    return meat, joint_exact_variances(exact, fitted.root, _ERROR_OF_SHARP_ROOT)


def _exact_in_clusters(
    result: Result, fitted: Fitted, clustered: ClusteredRows, sizes: Floats, traces: Floats
) -> Floats:
    """As `Sums.exact`, from the eigenvalues of only those clusters that nothing cheaper clears."""
    root, error = fitted.root, leverage_error(result, 0)
    # Under the least norm, an aliased column's change is shared out among other coefficients.
    is_pivoted = result.estimate.null is None or result.problem.options.aliased == "drop"
    used = np.asarray(root.any(axis=1) & is_pivoted)
    owners = np.where(used, column_owners(clustered), -1)
    # A cluster's eigenvalues sum to its rows' leverages, and each column of its own accounts for 1 of that.
    doubted = traces * (1 + error) - np.bincount(owners[owners >= 0], minlength=len(traces)) >= 1
    if is_pivoted and doubted.sum() > _FEW_CLUSTERS:
        doubted[cleared_by_halves(clustered.in_columns(used), owners[used] < 0, error)] = False
    found = (
        cluster_leverages(fitted, clustered.design.take_rows(own), sizes[own])
        for own in _members(clustered, doubted)
    )
    return np.where(owners >= 0, np.inf, joint_exact_variances(found, root, error))


def needs_sharp_root(result: Result, power: float) -> bool:
    """Whether clusters' leverages need a root that is worked out again at the coefficients."""
    return bool(power) or result.problem.options.tol is not None


def leverage_error(result: Result, power: float) -> float:
    return _ERROR_OF_SHARP_ROOT if needs_sharp_root(result, power) else _ERROR_OF_OWN_ROOT


def _noise_in_clusters(fitted: Fitted, block: Block, meat: Floats, wanted: Mask) -> float:
    """As `Sums.noise`, or 0 if the `wanted` variances are clear of it."""
    # The leverages sum to the rank, so a variance above this bound is above the noise whatever they are.
    variances = ((root_of(meat) @ fitted.root) ** 2).sum(axis=0)
    is_clear = variances >= score_noise(fitted, block, None) * (fitted.root**2).sum(axis=0)
    return 0 if is_clear[wanted].all() else score_noise(fitted, block, fitted.value("leverage", block))


def cluster_sums(result: Result, fitted: Fitted, power: float, block: Block, clustering: Clustering) -> Sums:
    """The root must have been sharpened if `needs_sharp_root` says so."""
    width, totals, error = len(fitted.root), _totals(fitted, block, clustering), leverage_error(result, power)
    exact = np.zeros(width)
    meat = np.zeros((width, width)) if power else meat_of_totals(fitted, totals)
    # The clusters' scores sum to 0, so it takes rank + 1 of them to make a meat that is not singular.
    has_enough = clustering.n_clusters > fitted.root.any(axis=1).sum()
    if not power and has_enough and (sums := regular_sums(result, meat)):
        return sums
    if power or not (np.isfinite(meat).all() and samples_clear_all(fitted, block, clustering.codes, error)):
        rows, sizes = np.flatnonzero(clustering.codes >= 0), information_sizes(fitted, block)
        if not (np.isfinite(sizes).all() and np.isfinite(fitted.root).all()):
            return Sums(np.full((width, width), np.nan), exact, 0)
        # Many small pieces are taken of the design, so any codes are expanded once.
        design = block.design.expanded()
        clustered = ClusteredRows(design, fitted.intercept, rows, clustering.codes[rows], sizes[rows])
        if power:
            meat, exact = _corrected_sums(fitted, power, clustered, totals, sizes)
            return Sums(meat, exact, score_noise(fitted, block, fitted.value("leverage", block)))
        traces = cluster_traces(fitted, block, clustering.codes, clustering.n_clusters)
        exact = _exact_in_clusters(result, fitted, clustered, sizes, traces)
    wanted = exact <= LEAST_SHARE * (fitted.root**2).sum(axis=0)
    return Sums(meat, exact, _noise_in_clusters(fitted, block, meat, wanted))


def row_sums(result: Result, fitted: Fitted, power: float, block: Block | None) -> Sums:
    """Without a block, the fit's source hands out the rows."""

    def total(power: float | None) -> Sums:
        function = partial(sum_rows, fitted, power)
        return result.problem.source.sum_blocks(function) if block is None else function(block)

    return (None if power else regular_sums(result, total(None).meat)) or total(power)


def regular_sums(result: Result, meat: Floats) -> Sums | None:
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
