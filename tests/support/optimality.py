"""The elastic net's optimality conditions, from the textbook formulas."""

import numpy as np
from scipy import sparse
from textbook import FAMILIES, LINKS


def breach(X, y, family, link, coef, alpha, **options):
    """The most by which any fails, for the columns centred and in standard deviations."""
    X = X.toarray() if sparse.issparse(X) else np.asarray(X, float)
    intercept, l1_ratio = options.get("intercept", True), options.get("l1_ratio", 0)
    weights = np.asarray(options.get("weights", np.ones(len(y))), float)
    counted, coef = weights > 0, np.nan_to_num(coef)
    slopes, offset = coef[intercept:], np.broadcast_to(options.get("offset", 0), len(y))
    X, y, shares = X[counted], y[counted], weights[counted] / weights.sum()
    eta = X @ slopes + coef[0] * intercept + offset[counted]
    inverse, derivative, *_ = LINKS[link]
    with np.errstate(invalid="ignore", divide="ignore"):
        pulls = shares * (y - inverse(eta)) * derivative(eta) / FAMILIES[family][1](inverse(eta))
    # A row whose mean has reached its response has no variance left.
    pulls[np.isclose(y, inverse(eta), rtol=0, atol=1e-15)] = 0
    means = shares @ X
    deviations = np.sqrt(shares @ (X - means) ** 2)
    deviations[deviations <= 1e-12 * abs(means)] = 0
    units = deviations if options.get("standardize") else 1
    strengths = alpha * np.asarray(options.get("penalty_weights", 1)) * units
    score = (X - means * intercept).T @ pulls - (1 - l1_ratio) * strengths * units * slopes
    lasso = l1_ratio * strengths
    failures = np.where(slopes != 0, abs(score - lasso * np.sign(slopes)), abs(score) - lasso)
    return max((failures / np.where(deviations > 0, deviations, 1)).max(), abs(pulls.sum()) * intercept)
