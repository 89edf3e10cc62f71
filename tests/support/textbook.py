"""Families and links as textbooks write them, with none of the core's care, and data to go with them."""

import warnings
from functools import partial

import numpy as np
from scipy import optimize, special, stats

import glmcore

THETA, POWER = 2.5, 1.6

# inverse, derivative, and a typical eta with its spread
LINKS = {
    "identity": (lambda eta: eta, np.ones_like, 0.5, 0.08),
    "log": (np.exp, np.exp, -0.9, 0.2),
    "sqrt": (np.square, lambda eta: 2 * eta, 0.7, 0.06),
    "inverse": (lambda eta: 1 / eta, lambda eta: -(eta**-2.0), 2.5, 0.3),
    "inverse_squared": (lambda eta: eta**-0.5, lambda eta: -0.5 * eta**-1.5, 6, 1),
    "logit": (special.expit, stats.logistic.pdf, 0.2, 0.8),
    "probit": (special.ndtr, stats.norm.pdf, 0.2, 0.5),
    "cloglog": (lambda eta: -np.expm1(-np.exp(eta)), lambda eta: np.exp(eta - np.exp(eta)), -0.3, 0.5),
    "cauchit": (stats.cauchy.cdf, stats.cauchy.pdf, 0.2, 0.6),
    0.3: (lambda eta: eta ** (1 / 0.3), lambda eta: eta ** (1 / 0.3 - 1) / 0.3, 0.8, 0.04),
}

# the argument, the variance, the unit deviance, and a draw
FAMILIES = {
    "normal": ("normal", np.ones_like, lambda y, mu: (y - mu) ** 2, lambda r, mu: r.normal(mu, 0.05)),
    "binomial": (
        "binomial",
        lambda mu: mu * (1 - mu),
        lambda y, mu: 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu)),
        lambda r, mu: r.binomial(20, mu) / 20,
    ),
    "poisson": (
        "poisson",
        lambda mu: mu,
        lambda y, mu: 2 * special.kl_div(y, mu),
        lambda r, mu: r.poisson(30 * mu) / 30,
    ),
    "gamma": (
        "gamma",
        np.square,
        lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu)),
        lambda r, mu: r.gamma(30, mu / 30),
    ),
    "inverse_gaussian": (
        "inverse_gaussian",
        lambda mu: mu**3,
        lambda y, mu: (y - mu) ** 2 / (y * mu**2),
        lambda r, mu: r.wald(mu, 20),
    ),
    "negative_binomial": (
        glmcore.NegativeBinomial(THETA),
        lambda mu: mu + mu**2 / THETA,
        lambda y, mu: 2 * (special.rel_entr(y, mu) - special.rel_entr(y + THETA, mu + THETA)),
        lambda r, mu: r.poisson(30 * mu) / 30,
    ),
    "tweedie": (
        glmcore.Tweedie(POWER),
        lambda mu: mu**POWER,
        lambda y, mu: (
            2
            * (
                y ** (2 - POWER) / ((1 - POWER) * (2 - POWER))
                - y * mu ** (1 - POWER) / (1 - POWER)
                + mu ** (2 - POWER) / (2 - POWER)
            )
        ),
        lambda r, mu: r.gamma(30, mu / 30) * (r.random(len(mu)) > 0.02),
    ),
}
PAIRS = [(family, link) for family in FAMILIES for link in LINKS]


def draw(family, link, seed, rows=80, columns=3):
    """Keyword arguments of a fit whose optimum is well inside the range."""
    random = np.random.default_rng(seed)
    inverse, _, centre, spread = LINKS[link]
    X = random.uniform(-1, 1, (rows, columns))
    offset = random.uniform(-0.2, 0.2, rows) * spread
    eta = centre + X @ random.uniform(-2, 2, columns) * spread / max(columns, 2) + offset
    y = FAMILIES[family][3](random, inverse(eta))
    weights = random.integers(1, 4, rows).astype(float)
    return {"X": X, "y": y, "family": FAMILIES[family][0], "link": link, "weights": weights, "offset": offset}


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def at(family, link, data, coef):
    """The deviance, score and expected information."""
    design, (inverse, derivative, *_), (_, variance, deviance, _) = (
        with_ones(data["X"]),
        LINKS[link],
        FAMILIES[family],
    )
    eta = design @ coef + data.get("offset", 0)
    mean, slope, weights = inverse(eta), derivative(eta), data.get("weights", 1)
    return (
        np.sum(weights * deviance(data["y"], mean)),
        design.T @ (weights * (data["y"] - mean) * slope / variance(mean)),
        design.T * (weights * slope**2 / variance(mean)) @ design,
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmcore.GLMWarning)
        return function(*arguments, **options)


def assert_same_fit(fit, other, within=1e-6):
    assert fit.status == other.status
    assert np.array_equal(np.isnan(fit.coef), np.isnan(other.coef))
    assert np.nanmax(np.abs(fit.coef - other.coef) / other.se) < within
    np.testing.assert_allclose(fit.se, other.se, rtol=within)
    np.testing.assert_allclose(fit.deviance, other.deviance, rtol=1e-9)


def diverging(design, sides):
    """By linear programming, the coefficients that some separating direction moves. A row's side is the way
    that its eta may run off, or 0."""
    free = sides != 0
    count, width = int(free.sum()), design.shape[1]
    if count == 0:
        return np.zeros(width, bool)
    # Each row that can be separated gets a slack of 1, since directions add.
    solve = partial(
        optimize.linprog,
        c=np.r_[np.zeros(width), -np.ones(count)],
        A_ub=np.c_[-sides[free, None] * design[free], np.eye(count)],
        b_ub=np.zeros(count),
        A_eq=np.c_[design[~free], np.zeros((len(sides) - count, count))],
        b_eq=np.zeros(len(sides) - count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    # The simplex method of SciPy 1.13 gives up on a few of these.
    program = simplex if (simplex := solve()).success else solve(method="highs-ipm")
    assert program.success, program.message
    rest = np.r_[design[~free], design[free][program.x[width:] < 0.5], np.zeros((width, width))]
    _, values, vectors = np.linalg.svd(rest, full_matrices=False)
    return (np.abs(vectors[values <= 1e-10 * values[0]]) > 1e-9).any(axis=0)


def passes(fit):
    return fit._estimate.passes


def binary(rows, columns, seed=0, strength=1.0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns))
    eta = strength * X @ random.normal(size=columns) / np.sqrt(columns)
    return {"X": X, "y": (random.logistic(size=rows) < eta) * 1.0}
