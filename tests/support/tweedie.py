"""Tweedie data, and its likelihood written from the definition: a Poisson number of gamma amounts."""

import numpy as np
from scipy import optimize, special, stats

import glmcore


def draws(random, mean, power, dispersion):
    counts = random.poisson(mean ** (2 - power) / (dispersion * (2 - power)))
    return random.gamma(counts * (2 - power) / (power - 1), dispersion * (power - 1) * mean ** (power - 1))


def claims(rows, power=1.4, dispersion=2.0, seed=0):
    """X, y and weights."""
    random = np.random.default_rng(seed)
    X, weights = random.standard_normal((rows, 2)), random.uniform(0.3, 2, rows)
    return X, draws(random, np.exp(0.5 + X @ [0.4, -0.3]), power, dispersion / weights), weights


def loglik(y, mean, power, dispersion, terms=120):
    rate = mean ** (2 - power) / (dispersion * (2 - power))
    scale, counts, some = dispersion * (power - 1) * mean ** (power - 1), np.arange(1, terms)[:, None], y > 0
    amounts = stats.gamma.logpdf(y[some], counts * (2 - power) / (power - 1), scale=scale[some])
    return special.logsumexp(stats.poisson.logpmf(counts, rate[some]) + amounts, 0).sum() - rate[~some].sum()


def profile(X, y, weights, power, link=None):
    """The greatest log-likelihood at this power, and its dispersion."""
    fit = glmcore.fit(X, y, glmcore.Tweedie(power), link, weights=weights, tol=1e-12)
    start = np.log(fit.dispersion)
    best = optimize.minimize_scalar(
        lambda place: -loglik(y, fit.fitted, power, np.exp(place) / weights), (start - 0.2, start)
    )
    return -best.fun, np.exp(best.x)
