"""Data and comparisons for the tests of chunked and distributed fits."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import glmcore

ROWS = 3000
CUTS = (0, 0, 700, 701, 701, 1900, ROWS, ROWS)  # uneven, and empty at the start, middle and end


def simulate(family="binomial", rows=ROWS, seed=0):
    """X, with columns of unlike sizes, and y."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 4)) * [1, 100, 0.01, 1] + [0, 0, 0, 1000]
    eta = 0.3 + 0.5 * X[:, 0] - 0.004 * X[:, 1] + 20 * X[:, 2]
    y = {
        "normal": lambda: eta + rng.normal(size=rows),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "counts": lambda: rng.negative_binomial(2, 2 / (2 + np.exp(eta))),
        "gamma": lambda: rng.gamma(5, np.exp(eta) / 5),
    }[family]()
    return X, y


def rank_deficient():
    X, y = simulate()
    return np.column_stack([X[:, :2], X[:, 0] - 2 * X[:, 1], X[:, 2:], np.full(ROWS, 3.0)]), y


def separated():
    """A level that the first chunks lack has only successes."""
    X, y = simulate()
    level = (np.arange(ROWS) > 2000) & (np.arange(ROWS) % 7 == 0)
    return np.column_stack([X, level]), np.where(level, 1, y)


def table():
    """Counts, with missing values and a level that sorts first but comes only in the last rows."""
    X, y = simulate("poisson")
    rng = np.random.default_rng(1)
    level = np.where(np.arange(ROWS) >= ROWS - 40, "early", rng.choice(["middle", "top"], ROWS))
    a = np.where(rng.random(ROWS) < 0.02, np.nan, X[:, 0])
    return pd.DataFrame(
        {"y": y, "a": a, "b": rng.lognormal(size=ROWS), "level": level, "exposure": 1 + rng.random(ROWS)}
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmcore.GLMWarning)
        return function(*arguments, **options)


class Source:
    """Arrays as chunks. `served` counts the chunks given in each call."""

    def __init__(self, X, y, cuts=CUTS, **vectors):
        self.arrays, self.cuts, self.served = {"X": X, "y": y, **vectors}, cuts, []

    def __call__(self):
        self.served.append(0)
        for low, high in pairwise(self.cuts):
            self.served[-1] += 1
            yield {name: None if array is None else array[low:high] for name, array in self.arrays.items()}

    @property
    def passes(self):
        return self.served.count(len(self.cuts) - 1)


def assert_same_fit(fit, expected):
    """To a millionth of a standard error."""
    assert (fit.status, fit.rank, fit.n_obs) == (expected.status, expected.rank, expected.n_obs)
    assert (fit.names, fit.firth) == (expected.names, expected.firth)
    assert_array_equal(fit.aliased, expected.aliased)
    assert_array_equal(fit.infinite, expected.infinite)
    finite = ~np.isnan(expected.se)
    assert np.all(np.abs(fit.coef - expected.coef)[finite] <= 1e-6 * expected.se[finite])
    assert_allclose(fit.se, expected.se, rtol=1e-6)
    for name in ("deviance", "null_deviance", "loglik", "dispersion"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-7, atol=1e-9, err_msg=name)
