"""A panel's slopes and clustered standard errors, worked out without glmcore."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import cg

SETTLED = 1e-7  # the largest change of an eta, or of a projected column, in the last step
# Each step starts from what the last one left, so neither of these moves the answer.
STEP_TOLERANCE = 1e-4
RIDGE = 1e-10  # several effects are collinear


def _codes(panel, names, rows=slice(None)):
    codes = 0
    for name in names:
        own, levels = pd.factorize(panel.keys[name][rows])
        codes = codes * len(levels) + own
    return pd.factorize(codes)[0]


def _informative_rows(panel):
    """Those that are left when the levels that are fitted perfectly have gone, in order of cluster."""
    effects = [_codes(panel, names) for names in panel.effects]
    edges = {"normal": (), "poisson": (0,), "binomial": (0, 1)}[panel.family]
    kept, count = np.ones(len(panel.y), bool), None
    while count != (count := kept.sum()):
        for codes in effects:
            is_informative = np.bincount(codes, kept) > 1
            for edge in edges:
                is_informative &= np.bincount(codes, kept & (panel.y != edge)) > 0
            kept &= is_informative[codes]
    rows = np.flatnonzero(kept)
    return rows[np.argsort(panel.keys[panel.cluster][rows])]


def _dummies(codes):
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _explained(dummies, weights, columns):
    """Nearly the fitted values of each column's weighted regression on the dummies."""
    weighted = (sparse.diags_array(weights) @ dummies).T
    information = weighted @ dummies
    scale = sparse.diags_array(information.diagonal() ** -0.5)
    system = (scale @ information @ scale + RIDGE * sparse.eye_array(scale.shape[0])).tocsr()
    solutions = [cg(system, right, rtol=STEP_TOLERANCE)[0] for right in (scale @ (weighted @ columns)).T]
    return dummies @ (scale @ np.column_stack(solutions))


def _correction(effects, clusters, slopes):
    """For the numbers of clusters and of parameters. An effect that is nested in the clusters is free."""
    rows, count = len(clusters), clusters.max() + 1
    spanning = [codes for codes in effects if len(pd.unique(codes * count + clusters)) > codes.max() + 1]
    parameters = slopes + 1 + sum(codes.max() for codes in spanning)
    return count / (count - 1) * (rows - 1) / (rows - parameters)


def panel_optimum(panel, family):
    """By Fisher scoring on statsmodels' `family`, with conjugate gradients on sparse dummies."""
    rows = _informative_rows(panel)
    effects = [_codes(panel, names, rows) for names in panel.effects]
    dummies = sparse.hstack([_dummies(codes) for codes in effects], format="csr")
    X, y = panel.X[rows], panel.y[rows]
    coef, eta = np.zeros(X.shape[1]), np.zeros(len(y))
    current = family.link(family.starting_mu(y))  # not of the model's form, as eta is
    for _ in range(100):
        mean = family.fitted(current)
        weights, residuals = family.weights(mean), family.link.deriv(mean) * (y - mean)
        working = current - eta + residuals
        explained = _explained(dummies, weights, np.column_stack([X, working]))
        X -= explained[:, :-1]
        weighted = X * weights[:, None]
        bread = np.linalg.inv(weighted.T @ X)
        step = bread @ (weighted.T @ (working - explained[:, -1]))
        move = explained[:, -1] + X @ step
        coef += step
        current = eta = eta + move
        if max(np.abs(move).max(), np.abs(explained).max()) < SETTLED:
            clusters = _codes(panel, [panel.cluster], rows)
            influence = _dummies(clusters).T @ (weighted * residuals[:, None]) @ bread
            return coef, np.sqrt(_correction(effects, clusters, len(coef)) * (influence**2).sum(axis=0))
    raise RuntimeError("the reference fit did not converge")
