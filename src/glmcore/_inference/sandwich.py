"""Sandwich covariances.

Sums are taken over the rows times the covariance's root, where the bread is the identity. On the raw columns
they would lose digits to the square of the condition number.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from glmcore._block import Block, is_sparse
from glmcore._estimate import Estimate
from glmcore._inference.clusters import cluster_codes
from glmcore._inference.design import in_memory, product, tiles, with_intercept
from glmcore._inference.fitted import Fitted, prior_weights
from glmcore._inference.residuals import FULL_LEVERAGE
from glmcore._model import choose
from glmcore._origin import Origin
from glmcore._problem import Problem
from glmcore._solve import warn
from glmcore._types import Floats
from glmcore.errors import GLMWarning

# Each score is divided by 1 - leverage to this power.
_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}


def _outer_sum(X: Any, intercept: bool, factors: Floats, root: Floats) -> Floats:
    """The sum of u u' over the rows x, where u = factor root x. A row whose factor is 0 is not read."""
    rows, total = np.flatnonzero(factors), np.zeros_like(root)
    if is_sparse(X) and len(rows) > len(root):
        scaled = sparse.diags_array(factors[rows]) @ with_intercept(X[rows], intercept)
        raw = (scaled.T @ scaled).toarray()
        quick = root @ raw @ root.T
        # Cheap, and accurate unless the terms cancel.
        if ((np.abs(root) @ np.sqrt(np.diag(raw))) ** 2 <= 1e6 * np.diag(quick)).all():
            return np.asarray(quick)
    for tile in tiles(len(rows), len(root)):
        scores = product(X[rows[tile]], root, intercept) * factors[rows[tile], None]
        total += scores.T @ scores
    return total


def _scores_and_sizes(fitted: Fitted, block: Block) -> tuple[Floats, Floats]:
    """Each row's score in eta, and the root of its information."""
    weights, (score, fisher) = prior_weights(block), fitted.values(block, "score", "fisher")
    with np.errstate(invalid="ignore"):
        return np.where(weights > 0, weights * score, 0), np.where(weights > 0, np.sqrt(weights * fisher), 0)


def _row_sums(fitted: Fitted, power: float, block: Block) -> Floats:
    """The meat, and the information that comes from rows with a leverage of 1."""
    scores, sizes = _scores_and_sizes(fitted, block)
    leverage = fitted.value("leverage", block) if power else np.zeros(len(scores))
    exact = leverage >= FULL_LEVERAGE
    factors = scores / np.where(exact, np.inf, np.abs(1 - leverage) ** power), np.where(exact, sizes, 0)
    return np.array([_outer_sum(block.X, fitted.intercept, one, fitted.root) for one in factors])


def _cluster_scores(fitted: Fitted, X: Any, scores: Floats, rows: Any, codes: Any) -> Any:
    """A row of raw sums for each cluster, with the intercept's column."""
    members = sparse.csr_array((scores[rows], (codes, rows)), (codes.max() + 1, len(scores)))
    parts: Any = [members.sum(axis=1)[:, None][:, : fitted.intercept], members @ X]
    return sparse.hstack(parts, format="csr") if is_sparse(X) else np.hstack(parts)


def _leverages(fitted: Fitted, X: Any, sizes: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a cluster's share of the information, and their vectors as rows."""
    if len(sizes) < len(fitted.root):
        whitened = product(X, fitted.root, fitted.intercept) * sizes[:, None]
        _, values, vectors = np.linalg.svd(whitened, full_matrices=False)
        return values**2, vectors
    values, vectors = np.linalg.eigh(_outer_sum(X, fitted.intercept, sizes, fitted.root))
    return values, vectors.T


def _cluster_sums(fitted: Fitted, power: float, block: Block, rows: Any, codes: Any) -> Floats:
    """As `_row_sums`, with Bell and McCaffrey's matrix in place of 1 - leverage."""
    scores, sizes = _scores_and_sizes(fitted, block)
    totals = _cluster_scores(fitted, block.X, scores, rows, codes)
    sums = np.zeros((2, *fitted.root.shape))
    if not power or not (np.isfinite(sizes).all() and np.isfinite(fitted.root).all()):
        sums[0] = np.nan if power else _outer_sum(totals, False, np.ones(totals.shape[0]), fitted.root)
        return sums
    members = np.split(rows[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    for tile in tiles(len(members), len(fitted.root)):
        adjusted = product(totals[tile], fitted.root, False)
        for score, own in zip(adjusted, members[tile], strict=True):
            leverages, vectors = _leverages(fitted, block.X[own], sizes[own])
            exact = leverages >= FULL_LEVERAGE
            gains = 1 / np.where(exact, np.inf, np.abs(1 - leverages) ** power) - 1
            score += (gains * (vectors @ score)) @ vectors
            if exact.any():
                sums[1] += vectors[exact].T @ vectors[exact]
        sums[0] += adjusted.T @ adjusted
    return sums


def robust_cov(
    problem: Problem, estimate: Estimate, origin: Origin | None, kind: str, cluster: Any
) -> Floats:
    power = _POWERS[choose("kind", kind, _POWERS)]
    fitted, freedom = Fitted.of(problem.options, estimate), estimate.rows - estimate.rank
    if cluster is None:
        meat, exact = problem.source.sum_blocks(partial(_row_sums, fitted, power))
        factor = estimate.rows / max(freedom, 1) if kind == "HC1" else 1
    else:
        block = in_memory(problem, "a clustered covariance")
        counted = prior_weights(block) > 0
        codes = cluster_codes(cluster, origin, counted)
        meat, exact = _cluster_sums(fitted, power, block, np.flatnonzero(counted), codes)
        factor = 1 if power else (codes.max() + 1) / codes.max()
        factor *= (estimate.rows - 1) / max(freedom, 1) if kind == "HC1" else 1
    root = fitted.root
    cov = root.T @ meat @ root
    cov = factor * (cov + cov.T) / 2
    unknown = np.isnan(estimate.se) | (freedom == 0)
    leaning = ~unknown & (((exact @ root) * root).sum(axis=0) > 1e-10 * (root * root).sum(axis=0))
    if leaning.any():
        first = problem.names[int(np.argmax(leaning))]
        warn(
            f"{kind} is NaN for {leaning.sum()} of the coefficients, first {first}: they rest on a "
            f"{'row' if cluster is None else 'cluster'} with a leverage of 1, whose variance is unknown",
            GLMWarning,
        )
    cov[unknown | leaning] = cov[:, unknown | leaning] = np.nan
    return np.asarray(cov)
