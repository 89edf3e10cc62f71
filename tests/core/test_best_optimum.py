"""Firth's penalized likelihood and theta's profile can each have several maxima. The highest is reported."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from textbook import quietly, with_ones

import glmcore


def skewed(seed, rows=100):
    random = np.random.default_rng(seed)
    X = np.exp(1.5 * random.normal(size=(rows, 2)))
    chance = special.expit(X @ random.normal(size=2) - 1)
    return X, 1.0 * (random.random(rows) < chance)


def penalized_deviance(coef, design, y):
    """With its gradient."""
    eta = design @ coef
    mean = special.expit(eta)
    weight = mean * special.expit(-eta)
    information = design.T * weight @ design
    leverage = weight * np.sum(design @ np.linalg.pinv(information) * design, axis=1)
    value = 2 * np.sum(np.logaddexp(0, eta) - y * eta) - np.linalg.slogdet(information)[1]
    return value, -2 * design.T @ (y - mean + leverage * (0.5 - mean))


def test_no_other_start_beats_firths_fit():
    with_several = 0
    for seed in range(3800, 3900):
        X, y = skewed(seed)
        plain, fit = (quietly(glmcore.fit, X, y, "binomial", firth=firth) for firth in (False, True))
        if plain.converged:
            data = (with_ones(X), y)
            minima = [
                optimize.minimize(penalized_deviance, share * plain.coef, data, jac=True).fun
                for share in (0, 0.1, 1)
            ]
            with_several += np.ptp(minima) > 0.01
            assert fit.converged and penalized_deviance(fit.coef, *data)[0] < min(minima) + 1e-6, seed
    assert with_several >= 3


@pytest.mark.parametrize("rows", [30, 100])
def test_every_way_to_firths_fit_finds_the_same_maximum(rows):
    for seed in range(3800, 3900):
        X, y = skewed(seed, rows)
        coef = glmcore.fit(X, y, "binomial", firth=True).coef
        chunks = [{"X": X[part], "y": y[part]} for part in (slice(20), slice(20, None))]
        others = [
            glmcore.scan(X[:, :1], y, X[None, :, 1], "binomial", firth=True).coef[0],
            glmcore.fit_many(X, y[None], "binomial", firth=True).coef[0, 2],
            glmcore.fit_chunks(chunks, "binomial", firth=True).coef[2],
        ]
        assert_allclose(others, coef[2], rtol=1e-4, atol=1e-7, err_msg=str(seed))


def test_an_outlying_row_of_many_trials_hides_no_maximum():
    for seed in range(500):
        random = np.random.default_rng(seed)
        X = np.exp(2.5 * random.normal(size=(100, 3)))
        chance, trials = special.expit(0.3 * X @ random.normal(size=3) - 1), random.integers(1, 21, 100)
        arguments = {"X": X, "y": random.binomial(trials, chance), "trials": trials}
        plain, fit = (
            quietly(glmcore.fit, family="binomial", link="cloglog", firth=firth, **arguments)
            for firth in (False, True)
        )
        # The penalized deviances differ by the log determinants of the covariances.
        penalties = [np.linalg.slogdet(each.cov)[1] for each in (plain, fit)]
        assert fit.deviance + penalties[1] < plain.deviance + penalties[0] + 1e-6, seed


@pytest.mark.parametrize("columns", [5, 12])
def test_a_cell_of_one_success_and_one_failure_is_not_left_at_its_saddle(columns):
    random = np.random.default_rng(0)
    X = np.c_[random.standard_normal((1500, columns)), np.arange(1500) < 2]
    X[:2, :-1], along = 0, 0.01 * np.eye(columns + 2)[-1]
    for distance in np.linspace(2.1, 2.6, 100):
        y = 1.0 * (random.random(1500) < special.expit(X[:, 0]))
        X[:2, 0], y[:2] = (-distance, distance), (0, 1)
        coef = glmcore.fit(X, y, "binomial", firth=True).coef
        left, middle, right = (penalized_deviance(coef + k * along, with_ones(X), y)[0] for k in (-1, 0, 1))
        assert left + right > 2 * middle


def test_many_small_cells_set_off_no_long_search():
    random = np.random.default_rng(0)
    dummies, time = np.eye(60)[random.integers(60, size=600), 1:], random.integers(20, size=(600, 1))
    fit = glmcore.fit(np.c_[dummies, time, dummies * time], random.random(600) < 0.5, "binomial", firth=True)
    assert fit._estimate.passes["exact"] < 4 * fit.n_iter


def test_no_theta_is_more_likely_where_exposures_vary_widely():
    thetas = 10 ** np.arange(-1, 6, 0.25)
    past_a_maximum_at_infinity = 0
    for seed in range(300):
        random = np.random.default_rng(seed)
        offset, X = random.normal(0, 2.5, 50), random.normal(size=(50, 2))
        size = 10 ** random.uniform(1, 3)
        y = random.poisson(np.exp(2 + offset + X @ [0.3, 0.3]) * random.gamma(size, 1 / size, 50))
        fit = glmcore.fit(X, y, glmcore.NegativeBinomial(), offset=offset)
        held = [glmcore.fit(X, y, glmcore.NegativeBinomial(theta), offset=offset).fitted for theta in thetas]
        profile = stats.nbinom.logpmf(y, thetas[:, None], thetas[:, None] / (thetas[:, None] + held))
        assert fit.loglik > profile.sum(axis=1).max() - 1e-6, seed
        mean = glmcore.fit(X, y, "poisson", offset=offset).fitted
        past_a_maximum_at_infinity += np.sum((y - mean) ** 2 - y) < 0 and np.isfinite(fit.theta)
    assert past_a_maximum_at_infinity >= 3


def test_zeros_alone_are_separated_whatever_theta():
    with pytest.warns(glmcore.SeparationWarning):
        fit = glmcore.fit([0, 1, 2, 3], [0, 0, 0, 0], glmcore.NegativeBinomial())
    assert fit.theta == np.inf and fit.deviance == 0
