"""Leverages of rows and of clusters, accurate enough to be told from 1.

The covariance's root comes from the weights before the fit's last step, so the core's leverages are off by
about the tolerance. That is all of 1 - leverage for a row that has a coefficient to itself.
"""

import numpy as np

from glmcore._base.types import Floats, Positions
from glmcore._inference.fitted import Fitted, information_sizes
from glmcore._inputs.arrays import Block
from glmcore._inputs.design import Design, tiles

FULL_LEVERAGE = 1 - 1e-10
# Products of raw columns serve unless their terms cancel to less than one part in this many.
_MOST_CANCELLATION = 1e6
# With more coefficients than this, it pays to leave out the columns in which a cluster is all 0.
_WIDE = 64


def _from_hat_rows(fitted: Fitted, block: Block, rows: Positions) -> Floats:
    """The hat matrix is a projection, so the squares in row i sum to its diagonal element h. The share of
    them that is on the diagonal is therefore h too, and is exactly 1 where the others are 0."""
    sizes = information_sizes(fitted, block)
    columns = block.design.take_rows(rows).dot(fitted.root, fitted.intercept) * sizes[rows, None]
    directions, counted = columns @ fitted.root, np.flatnonzero(sizes)
    own, others = (columns * columns).sum(axis=1) ** 2, np.zeros(len(rows))
    for tile in tiles(len(counted), len(fitted.root)):
        part = counted[tile]
        hat = block.design.take_rows(part).dot(directions, fitted.intercept) * sizes[part, None]
        hat[part[:, None] == rows] = 0
        others += np.einsum("ij,ij->j", hat, hat)
    return np.asarray(own / (own + others))


def leverages(fitted: Fitted, block: Block) -> Floats:
    values = fitted.value("leverage", block)
    if len(rows := np.flatnonzero(np.abs(1 - values) < fitted.leverage_doubt)):
        with np.errstate(all="ignore"):
            values[rows] = _from_hat_rows(fitted, block, rows)
    return values


def from_raw_products(raw: Floats, root: Floats) -> Floats | None:
    """Those of the rows times the root, which is cheap. None if it would be inaccurate."""
    with np.errstate(all="ignore"):
        quick = root @ raw @ root.T
        terms = (np.abs(root) @ np.sqrt(np.diag(raw))) ** 2
    is_in_range = 0 < np.trace(quick) < np.inf
    return np.asarray(quick) if is_in_range and (terms <= _MOST_CANCELLATION * np.diag(quick)).all() else None


def outer_sum(design: Design, intercept: bool, factors: Floats, root: Floats) -> Floats:
    """The sum of u u' over the rows x, where u = factor root x. A row whose factor is 0 is not read."""
    rows, total = np.flatnonzero(factors), np.zeros((len(root), len(root)))
    raw = design.cheap_gram(rows, factors[rows], intercept)
    if raw is not None and (quick := from_raw_products(raw, root)) is not None:
        return quick
    for tile in tiles(len(rows), len(root)):
        scores = design.take_rows(rows[tile]).dot(root, intercept) * factors[rows[tile], None]
        total += scores.T @ scores
    return total


def information_of(fitted: Fitted, block: Block) -> Floats:
    """At the coefficients themselves, for the rows times the root."""
    return outer_sum(block.design, fitted.intercept, information_sizes(fitted, block), fitted.root)


def sharpened_by(fitted: Fitted, information: Floats) -> Fitted:
    """With the root of the `information_of` all the rows."""
    if not np.isfinite(information).all():
        return fitted
    # An aliased or diverging column has an empty row in the root.
    information = information + np.diag(~fitted.root.any(axis=1))
    try:
        factor = np.linalg.cholesky(information)
    except np.linalg.LinAlgError:
        return fitted
    return fitted._replace(root=np.ascontiguousarray(np.linalg.solve(factor, fitted.root)))


def _eigenvalues(design: Design, intercept: bool, sizes: Floats, root: Floats) -> tuple[Floats, Floats]:
    if len(sizes) < len(root):
        _, values, vectors = np.linalg.svd(design.dot(root, intercept) * sizes[:, None], full_matrices=False)
        return values**2, vectors
    values, vectors = np.linalg.eigh(outer_sum(design, intercept, sizes, root))
    return values, vectors.T


def cluster_leverages(fitted: Fitted, design: Design, sizes: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of a cluster's share of the information, and their vectors as rows."""
    root, intercept = fitted.root, fitted.intercept
    if len(root) > _WIDE:
        filled = design.pattern().t_dot(np.ones(len(sizes))) > 0
        if 2 * filled.sum() < len(root):
            basis, small = np.linalg.qr(root[:, np.append(np.ones(int(intercept), bool), filled)])
            values, vectors = _eigenvalues(design.take_columns(filled), intercept, sizes, small)
            return values, vectors @ basis.T
    return _eigenvalues(design, intercept, sizes, root)
