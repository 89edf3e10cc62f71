"""Sandwich covariances: from the sums over rows and clusters to what a fit keeps."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy
from numpy.typing import ArrayLike

from glmcore._base.immutable import frozen
from glmcore._base.types import ClusterLike, Floats, Mask
from glmcore._base.warnings import warn
from glmcore._engine.sources.passes import PartedSource
from glmcore._inference.clusters import Clustering, clusterings, named_ways, subsets
from glmcore._inference.count_tables import warn_of_counts_as_weights
from glmcore._inference.covariance import Covariance
from glmcore._inference.fitted import Fitted, counted_rows
from glmcore._inference.leverages import information_of, sharpened_by
from glmcore._inference.parted_clusters import parted_sums
from glmcore._inference.result import Result
from glmcore._inference.sandwich_sums import (
    LEAST_SHARE,
    ROUNDING_OF_SUMS,
    cluster_meat,
    cluster_sums,
    needs_sharp_root,
    root_of,
    row_sums,
)
from glmcore._inference.score_sums import Sums
from glmcore._inference.scored import parameters_and_lone, scored_block, sums_in_pieces
from glmcore._inputs.arrays import Block
from glmcore._inputs.covariance import LEVERAGE_POWERS, choose_sandwich
from glmcore.errors import GLMWarning, InputError

# An eigenvalue is negative, and not the rounding of 0, below minus this share of the largest.
_CLEARLY_NEGATIVE = 1e-10


def _combined_sums(
    result: Result, fitted: Fitted, power: float, block: Block, ways: Sequence[Clustering]
) -> Sums:
    """By inclusion and exclusion. An intersection has a leverage of 1 only if the clusters around it do."""
    sums = reduce(Sums.__add__, (cluster_sums(result, fitted, power, block, way) for way in ways))
    meat = sums.meat
    for sign, some in subsets(ways):
        if len(some) > 1:
            meat = meat + sign * cluster_meat(fitted, block, reduce(Clustering.within, some))
    return sums._replace(meat=meat)


def _without_negatives(square: Floats) -> tuple[Floats, bool]:
    """The root of the matrix with its negative eigenvalues set to 0, and whether those were only rounding."""
    values, vectors = scipy.linalg.eigh(square, driver="ev") if len(square) else (np.empty(0), square)
    were_rounding = values.min(initial=0) >= -_CLEARLY_NEGATIVE * np.abs(values).max(initial=0)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, bool(were_rounding)


def _positive_root(meat: Floats, bread: Floats, known: Mask, kind: str) -> Floats:
    """The root of the known coefficients' covariance, with any negative eigenvalue set to 0."""
    if not np.isfinite(meat).all():
        return root_of(meat) @ bread
    part, is_sound = _without_negatives(meat)
    if is_sound:
        return part @ bread
    sizes = np.linalg.norm(bread, axis=0)
    # With the large variances first, the QR algorithm keeps the digits of the small ones.
    order = np.argsort(-sizes, kind="stable")
    order = order[(known & (sizes > 0))[order]]
    cov = bread[:, order].T @ meat @ bread[:, order]
    part, is_sound = _without_negatives(cov / sizes[order] / sizes[order, None])
    if not is_sound:
        warn(
            f"the {kind} covariance of several clusters has negative eigenvalues, which are set to 0: "
            "that is a sign of too few clusters, so do not rely on its tests",
            GLMWarning,
        )
    root = np.zeros((len(part), len(bread)))
    root[:, order] = part * sizes[order] if is_sound else _without_negatives(cov)[0]
    return root


def _factor(kind: str, rows: int, parameters: int, counts: Sequence[int]) -> float:
    """The correction for a small sample. HC2 and HC3 have theirs in the scores."""
    if LEVERAGE_POWERS[kind]:
        return 1
    factor = min(counts) / (min(counts) - 1) if counts else 1
    return factor * (rows - bool(counts)) / max(rows - parameters, 1) if kind == "HC1" else factor


def _warn_of(result: Result, kind: str, lost: Mask, reason: str) -> None:
    # A coefficient without a variance of its own is aliased or infinite, of which the fit has told.
    told = np.isnan(result.estimate.se) & (result.df_residual > 0) | np.isnan(result.estimate.coef)
    if (lost := lost & ~told & ~result.infinite).any():
        warn(f"{kind} is NaN for {result.problem.listed(lost)}: {reason}", GLMWarning)


def _concluded(
    result: Result, kind: str, bread: Floats, sums: Sums, factor: float, counts: Sequence[int]
) -> Covariance:
    unscaled, dropped = (bread**2).sum(axis=0), np.isnan(result.estimate.coef)
    leaning = ~dropped & ((sums.exact > LEAST_SHARE * unscaled) | (result.df_residual == 0))
    part = _positive_root(sums.meat, bread, ~leaning, kind) if len(counts) > 1 else root_of(sums.meat) @ bread
    root, is_finite = np.zeros_like(bread), np.isfinite(part).all(axis=0)
    root[: len(part), is_finite] = np.sqrt(factor) * part[:, is_finite]
    noise = max(sums.noise, ROUNDING_OF_SUMS * np.trace(sums.meat)) / max(bread.any(axis=1).sum(), 1)
    chosen = Covariance(kind, frozen(root), leaning, float(factor * noise) if np.isfinite(noise) else 0.0)
    vanishing = is_finite & ~leaning & chosen.is_rounding((root**2).sum(axis=0), unscaled)
    unit = "cluster" if counts else "row"
    _warn_of(result, kind, leaning, f"each rests on a {unit} with a leverage of 1, whose variance is unknown")
    _warn_of(
        result, kind, vanishing, f"each rests on {unit}s whose scores are all 0, and so show no variance"
    )
    unknown = leaning | vanishing | (~is_finite & ~dropped)
    return chosen._replace(unknown=frozen(unknown), cluster_counts=tuple(counts))


def check_streamed(kind: str | None, cluster: ClusterLike) -> None:
    """For rows that come in parts."""
    if kind and LEVERAGE_POWERS[kind] and cluster is not None:
        raise InputError(
            f'a clustered {kind} needs the fitted rows in memory: for chunks or Dask, use "HC0" or "HC1"',
            "cov",
        )


def _of_parted_clusters(result: Result, source: PartedSource, kind: str, cluster: ClusterLike) -> Covariance:
    check_streamed(kind, cluster)
    names, ways = named_ways(cluster, [source.length])
    fitted, sums, counts = parted_sums(result, source.with_clusters(ways), len(ways))
    factor = _factor(kind, result.estimate.rows, result.estimate.rank, counts)
    return _concluded(result, kind, fitted.root, sums, factor, counts)._replace(cluster_names=names)


def sandwich(result: Result, kind: str, cluster: ClusterLike) -> Covariance:
    result.refuse_penalty(f"a sandwich covariance ({kind})", "cov")
    if cluster is not None and isinstance(result.problem.source, PartedSource):
        return _of_parted_clusters(result, result.problem.source, kind, cluster)
    power, ways = LEVERAGE_POWERS[kind], []
    if cluster is not None:
        counted = counted_rows(result.problem.responses_in_memory("a clustered covariance"))
        ways = clusterings(cluster, result, counted)
    else:
        warn_of_counts_as_weights(result, kind)
    if power and len(ways) > 1:
        raise InputError(f'{kind} is for one column of clusters: for several, use "HC0" or "HC1"', "cluster")
    if power:
        result.refuse_absorbed(f"{kind}, which needs leverages,", "cov", 'use "HC0" or "HC1"')
    fitted, (parameters, lone) = result.fitted, parameters_and_lone(result, ways)
    if pieced := sums_in_pieces(result, ways):
        sums = pieced
    elif (block := scored_block(result)) is None or not ways:
        sums = row_sums(result, fitted, power, block)
    else:
        if needs_sharp_root(result, power):
            fitted = sharpened_by(fitted, information_of(fitted, block))
        sums = _combined_sums(result, fitted, power, block, ways)
    sums = sums._replace(exact=np.where(lone, np.inf, sums.exact))
    counts = [way.n_clusters for way in ways]
    factor = _factor(kind, result.estimate.rows, parameters, counts)
    chosen = _concluded(result, kind, fitted.root, sums, factor, counts)
    return chosen._replace(cluster_names=tuple(way.name for way in ways))


def with_sandwich(result: Result, kind: str | None, cluster: ClusterLike) -> Result:
    """With the model's own covariance if `kind` is None."""
    if kind is None and result.covariance is None:
        return result
    return result.with_covariance(None if kind is None else sandwich(result, kind, cluster))


def with_named_cov(result: Result, cov: ArrayLike | None) -> tuple[Result, ArrayLike | None]:
    """If `cov` names a sandwich, the fit under that and no matrix. Otherwise both as they are."""
    if not isinstance(cov, str):
        return result, cov
    kind, own = choose_sandwich("cov", cov, ", a matrix or None"), result.covariance
    if own is not None and own.cluster_counts:
        warn(
            f"cov={kind!r} takes the rows as independent, though this fit's errors are clustered: "
            f"to keep the clusters, leave out cov or use with_cov({kind!r}, cluster)"
        )
    elif own is not None and own.kind == kind:
        return result, None
    return with_sandwich(result, kind, None), None


def robust_cov(result: Result, kind: str, cluster: ClusterLike) -> Floats:
    return with_sandwich(result, choose_sandwich("kind", kind), cluster).cov.copy()
