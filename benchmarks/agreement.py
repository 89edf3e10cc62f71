"""How far an answer lies from the optimum, judged without glmcore."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from biobank import ScoreScan
from panel_optimum import panel_optimum
from panels import Panel
from penalized import Penalized
from scipy import sparse, stats
from statsmodels.genmod import families
from workloads import Dispersions

SAME_ANSWER = 1e-6  # standard errors
CHECKED_FITS = 100  # of a batch, evenly spread
LONGEST_LOGIT_STEP = 2  # in any eta; a rare variant's first step can be ten times too long
LOG_THETAS = np.arange(-3.0, 8.0)  # where theta is sought; beyond, the counts are all but Poisson


def statsmodels_family(problem):
    links = families.links
    if problem.family == "normal":
        return families.Gaussian()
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
    mean = family.fitted(X @ coef + (0 if problem.offset is None else problem.offset))
    weights = (1 if problem.weights is None else problem.weights) * family.weights(mean)
    if sparse.issparse(X):
        information = (X.T @ (sparse.diags(weights) @ X)).toarray()
    else:
        weighted = X * np.sqrt(weights)[:, None]
        information = weighted.T @ weighted
    return mean, X.T @ (weights * family.link.deriv(mean) * (problem.y - mean)), information


def _jeffreys_score(X, mean, covariance):
    """Of a logistic regression without weights."""
    leverage = mean * (1 - mean) * np.einsum("ij,ij->i", X @ covariance, X)
    return X.T @ (leverage * (0.5 - mean))


def _optimum(problem, tolerance=SAME_ANSWER / 100):
    """Coefficients and standard errors by plain Fisher scoring."""
    family, X, y = statsmodels_family(problem), with_ones(problem.X), problem.y
    coef = np.zeros(X.shape[1])
    coef[0] = family.link(y.mean())
    for iteration in range(2000):
        mean, score, information = _scoring_terms(problem, X, coef)
        covariance = np.linalg.inv(information)
        if problem.firth:
            score += _jeffreys_score(X, mean, covariance)
        step = covariance @ score
        shrinking = max(np.abs(X @ step).max() / LONGEST_LOGIT_STEP, 1) if problem.link == "logit" else 1
        # Full steps can cycle under a link that is not canonical.
        coef += step / shrinking / (1 + iteration // 50)
        is_estimated = problem.family in ("gamma", "normal")
        dispersion = np.mean((y - mean) ** 2 / family.variance(mean)) if is_estimated else 1
        se = np.sqrt(dispersion * np.diag(covariance))
        if np.max(np.abs(step) / se) < tolerance:
            return coef, se
    raise RuntimeError("the reference fit did not converge")


def _score_steps(scan):
    """For each checked candidate, the coefficients' scoring step from the null fit, and standard errors."""
    null = np.append(_optimum(scan)[0], 0)
    for index in checked_fits(scan):
        problem = scan.single(index)
        _, score, information = _scoring_terms(problem, with_ones(problem.X), null)
        covariance = np.linalg.inv(information)
        yield covariance @ score, np.sqrt(np.diag(covariance))


def _adjusted_likelihood(gene, log_theta):
    """The profile log-likelihood, less half the log determinant of the information."""
    gene = replace(gene, theta=np.exp(log_theta))
    mean, _, information = _scoring_terms(gene, with_ones(gene.X), _optimum(gene, 1e-10)[0])
    likelihood = stats.nbinom.logpmf(gene.y, gene.theta, gene.theta / (gene.theta + mean)).sum()
    return likelihood - np.linalg.slogdet(information)[1] / 2


def _theta_optimum(gene):
    """log(theta) and its standard error, by Newton's method on differences from the best point of a grid."""
    log_theta = max(LOG_THETAS, key=lambda at: _adjusted_likelihood(gene, at))
    if log_theta in LOG_THETAS[[0, -1]]:
        return [log_theta], [np.inf]  # any answer will do
    spacing = 0.02
    for _ in range(20):
        values = [_adjusted_likelihood(gene, log_theta + spacing * at) for at in range(-2, 3)]
        slope = np.dot([1, -8, 0, 8, -1], values) / (12 * spacing)
        curvature = np.dot([1, -16, 30, -16, 1], values) / (12 * spacing**2)
        log_theta += np.clip(slope / abs(curvature), -0.5, 0.5)
        if slope**2 < curvature * (SAME_ANSWER / 10) ** 2:
            return [log_theta], [curvature**-0.5]
    raise RuntimeError("the reference theta did not converge")


def checked_fits(problem):
    fits = problem.checkable
    return fits[np.linspace(0, len(fits) - 1, min(len(fits), CHECKED_FITS)).round().astype(int)]


@lru_cache(maxsize=2)
def _optima(problem):
    if isinstance(problem, ScoreScan):
        optima = list(_score_steps(problem))
    elif isinstance(problem, Panel):
        optima = [panel_optimum(problem, statsmodels_family(problem))]
    else:
        optimum = _theta_optimum if isinstance(problem, Dispersions) else _optimum
        optima = [optimum(problem.single(index)) for index in checked_fits(problem)]
    return tuple(np.array([one[part][problem.reported] for one in optima]) for part in (0, 1))


def _largest_error(problem, values, exact, se):
    values = np.asarray(values)
    values = values[:, problem.reported] if values.ndim == 2 else values.reshape(-1, exact.shape[1])
    if len(values) != len(exact):
        values = values[checked_fits(problem)]
    errors = np.abs(values - exact)[np.isfinite(se)] / se[np.isfinite(se)]
    return float(np.nan_to_num(np.max(errors), nan=np.inf, posinf=np.inf))


def distance(problem, answer):
    """The largest error of coefficients or `Estimates`, in standard errors.

    `answer` holds all of a batch's fits, or the checked ones. Under a penalty there are no standard errors,
    and the distance is the breach of the optimality conditions.
    """
    if isinstance(problem, Penalized):
        return problem.breach(answer)
    optimum, se = _optima(problem)
    if not hasattr(answer, "se"):
        return _largest_error(problem, answer, optimum, se)
    return max(_largest_error(problem, answer.coef, optimum, se), _largest_error(problem, answer.se, se, se))


def streamed_distance(chunks, coef):
    """As `distance`, in one pass over a logistic regression: near the optimum, a Newton step reaches it."""
    score = information = 0
    for chunk in chunks:
        _, own_score, own_information = _scoring_terms(chunk, with_ones(chunk.X), np.asarray(coef))
        score, information = score + own_score, information + own_information
    covariance = np.linalg.inv(information)
    return float(np.max(np.abs(covariance @ score) / np.sqrt(np.diag(covariance))))
