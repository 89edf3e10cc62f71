"""How far an answer lies from the optimum, judged without glmcore."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from statsmodels.genmod import families

SAME_ANSWER = 1e-6  # standard errors
CHECKED_FITS = 100  # of a batch, evenly spread


def statsmodels_family(problem):
    links = families.links
    link = {"logit": links.Logit, "probit": links.Probit, "cloglog": links.CLogLog, "log": links.Log}
    if problem.theta is not None:
        return families.NegativeBinomial(link[problem.link](), alpha=1 / problem.theta)
    family = {"binomial": families.Binomial, "poisson": families.Poisson, "gamma": families.Gamma}
    return family[problem.family](link[problem.link]())


def with_ones(X):
    ones = np.ones((X.shape[0], 1))
    return sparse.hstack([ones, X], format="csr") if sparse.issparse(X) else np.hstack([ones, X])


def _scoring_terms(problem, X, coef):
    """The means, the score and the information, on statsmodels' formulas. X has its column of ones."""
    family = statsmodels_family(problem)
    mean = family.fitted(X @ coef)
    weights = (1 if problem.weights is None else problem.weights) * family.weights(mean)
    if sparse.issparse(X):
        information = (X.T @ (sparse.diags(weights) @ X)).toarray()
    else:
        weighted = X * np.sqrt(weights)[:, None]
        information = weighted.T @ weighted
    return mean, X.T @ (weights * family.link.deriv(mean) * (problem.y - mean)), information


def _optimum(problem):
    """Coefficients and standard errors by plain Fisher scoring."""
    family, X, y = statsmodels_family(problem), with_ones(problem.X), problem.y
    coef = np.zeros(X.shape[1])
    coef[0] = family.link(y.mean())
    for _ in range(200):
        mean, score, information = _scoring_terms(problem, X, coef)
        covariance = np.linalg.inv(information)
        step = covariance @ score
        coef += step
        dispersion = np.mean((y / mean - 1) ** 2) if problem.family == "gamma" else 1
        se = np.sqrt(dispersion * np.diag(covariance))
        if np.max(np.abs(step) / se) < SAME_ANSWER / 100:
            return coef, se
    raise RuntimeError("the reference fit did not converge")


def checked_fits(problem):
    return np.linspace(0, problem.count - 1, min(problem.count, CHECKED_FITS)).round().astype(int)


@lru_cache(maxsize=2)
def _optima(problem):
    optima = np.array([_optimum(problem.single(index)) for index in checked_fits(problem)])
    return optima[:, 0, problem.reported], optima[:, 1, problem.reported]


def distance(problem, coef):
    """The largest error in standard errors. `coef` holds all of a batch's fits, or the checked ones."""
    optimum, se = _optima(problem)
    coef = np.reshape(coef, (-1, optimum.shape[1]))
    if len(coef) != len(optimum):
        coef = coef[checked_fits(problem)]
    return float(np.nan_to_num(np.max(np.abs(coef - optimum) / se), nan=np.inf, posinf=np.inf))


def streamed_distance(chunks, coef):
    """As `distance`, in one pass over a logistic regression: near the optimum, a Newton step reaches it."""
    score = information = 0
    for chunk in chunks:
        _, own_score, own_information = _scoring_terms(chunk, with_ones(chunk.X), np.asarray(coef))
        score, information = score + own_score, information + own_information
    covariance = np.linalg.inv(information)
    return float(np.max(np.abs(covariance @ score) / np.sqrt(np.diag(covariance))))
