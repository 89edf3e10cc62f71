"""The Cox-Reid estimate of theta, and Firth's penalty at a given theta, against direct maximization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special
from textbook import quietly, with_ones

import glmcore
from glmcore import NegativeBinomial

COX_REID = NegativeBinomial(method="cox_reid")
PAIRED = np.c_[np.repeat(np.eye(4), 2, 0)[:, 1:], np.arange(8) % 2]
# The mean, its derivative, and eta.
LINKS = {
    "log": (np.exp, np.exp, np.log),
    "sqrt": (np.square, lambda eta: 2 * eta, np.sqrt),
    "identity": (lambda eta: eta, np.ones_like, lambda mean: mean),
    "inverse": (lambda eta: 1 / eta, lambda eta: -1 / eta**2, lambda mean: 1 / mean),
}


def loglik(y, mean, theta, weights):
    gammas = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
    return np.sum(weights * (gammas + y * np.log(mean / (mean + theta)) - theta * np.log1p(mean / theta)))


def adjusted(spread, X, y, link="log", weights=1, offset=0, prior=None):
    """The objective, by Fisher scoring in half steps. X has its own intercept, as its first column."""
    inverse, derivative, forward = LINKS[link]
    coef = np.r_[forward(np.mean(y)), np.zeros(X.shape[1] - 1)]
    for _ in range(2000):
        eta = X @ coef + offset
        mean, slope = inverse(eta), derivative(eta)
        pull = weights * slope / (mean + spread * mean**2)
        information = X.T * (pull * slope) @ X
        step = np.linalg.solve(information, X.T @ (pull * (y - mean)))
        coef += 0.5 * step / max(1, np.abs(X @ step * slope / mean).max())
        if np.abs(X @ step * slope / mean).max() < 1e-12:
            value = loglik(y, mean, 1 / spread, weights) - 0.5 * np.linalg.slogdet(information)[1]
            return value - (0.5 * (np.log(spread) - prior[0]) ** 2 / prior[1] if prior else 0)
    raise AssertionError("the reference did not converge")


def best_theta(*data, near, **keywords):
    def slope(log_spread, step=1e-4):
        after, before = (adjusted(np.exp(log_spread + move), *data, **keywords) for move in (step, -step))
        return (after - before) / (2 * step)

    return np.exp(-optimize.brentq(slope, -np.log(near) - 0.1, -np.log(near) + 0.1, xtol=1e-8))


def counts(seed, rows=16, level=2.0, theta=2.0):
    random = np.random.default_rng(seed)
    X = np.c_[random.uniform(-1, 1, rows), np.arange(rows) % 2, random.random(rows) < 0.4]
    y = random.negative_binomial(theta, theta / (theta + np.exp(level + X @ [0.4, 0.3, -0.2])))
    return X, y.astype(float), random


@pytest.mark.parametrize("prior", [None, (-2, 0.5)])
@pytest.mark.parametrize("link", LINKS)
def test_theta_maximizes_the_adjusted_likelihood(kernel, link, prior):
    X, y, random = counts(1, 24, 3.0, 4.0)
    given = {"weights": random.uniform(0.5, 2, 24), "offset": random.uniform(0, 0.01, 24)}
    fit = glmcore.fit(X, y, NegativeBinomial(method="cox_reid", prior=prior), link, **given)
    assert_allclose(fit.theta, best_theta(with_ones(X), y, link, prior=prior, near=fit.theta, **given), 1e-6)
    at_theta = glmcore.fit(X, y, NegativeBinomial(fit.theta), link, **given)
    assert_allclose([fit.coef, fit.se], [at_theta.coef, at_theta.se], 1e-6)
    assert_allclose(fit.loglik, loglik(y, fit.fitted, fit.theta, given["weights"]))
    assert_allclose(fit.aic, at_theta.aic + 2)


@pytest.mark.parametrize("link", ["log", "identity"])
def test_every_way_to_the_rows_gives_the_same_theta(link):
    X, y, _ = counts(2, 600, 2.5)
    expected = glmcore.fit(X, y, COX_REID, link).theta
    assert_allclose(expected, best_theta(with_ones(X), y, link, near=expected), 1e-6)
    chunks = [{"X": X[rows], "y": y[rows]} for rows in np.split(np.arange(600), [7, 300])]
    padded = np.r_[X, np.full((3, 3), np.nan)], np.r_[y, 5, 5, 5]
    fits = [
        glmcore.fit(sparse.csr_array(X), y, COX_REID, link),
        glmcore.fit(X, y, COX_REID, link, method="qr"),
        glmcore.fit(X * [1e8, 1e-8, 1] + [1e9, 0, 0], y, COX_REID, link),
        glmcore.fit(np.c_[X[:, :2], X[:, 0] + 1e-5 * X[:, 2]], y, COX_REID, link),
        glmcore.fit(np.c_[X, X[:, 0] - X[:, 1]], y, COX_REID, link, aliased="min_norm"),
        glmcore.fit(*padded, COX_REID, link, weights=np.arange(603) < 600),
        glmcore.fit_chunks(chunks, COX_REID, link),
    ]
    assert_allclose([fit.theta for fit in fits], expected, 1e-6)
    assert_allclose(glmcore.fit_many(X, y[None], COX_REID, link).theta, expected, 1e-6)


def test_low_counts_reach_the_highest_maximum():
    spreads, interior = np.exp(np.arange(-9, 4.0)), 0
    for seed in range(12):
        X, y, _ = counts(seed, 14, 0.0, 1.0)
        fit = quietly(glmcore.fit, X, y, COX_REID)
        if fit.converged:
            highest = max(adjusted(spread, with_ones(X), y) for spread in spreads)
            assert adjusted(max(1 / fit.theta, 1e-5), with_ones(X), y) > highest - 1e-6
            interior += fit.theta < np.inf
    assert interior >= 6


@pytest.mark.parametrize(("mean", "at_prior"), [(-9, False), (-12, True)])
def test_a_prior_far_from_the_data_makes_two_maxima(mean, at_prior):
    y, prior = np.array([0, 0, 14, 0, 1, 0, 22, 0, 0, 9, 0, 0.0]), (mean, 1)
    fit = glmcore.fit(None, y, NegativeBinomial(method="cox_reid", prior=prior))
    logs = np.arange(-13, 3, 0.25)
    values = np.array([adjusted(np.exp(log), np.ones((12, 1)), y, prior=prior) for log in logs])
    assert np.sum(np.diff(np.sign(np.diff(values))) < 0) == 2
    assert abs(np.log(fit.theta) + logs[values.argmax()]) < 0.25
    assert (np.log(fit.theta) > 5) == at_prior


@pytest.mark.parametrize("prior", [None, (-1, 0.3)])
def test_a_cell_of_zeros_is_left_out(prior):
    y, family = np.array([3, 19, 0, 0, 41, 12, 7, 30.0]), NegativeBinomial(method="cox_reid", prior=prior)
    with pytest.warns(glmcore.SeparationWarning, match="firth=True with a given theta"):
        fit = glmcore.fit(PAIRED, y, family)
    rest = with_ones(PAIRED[y > 0, 1:])
    assert_allclose(fit.theta, best_theta(rest, y[y > 0], prior=prior, near=fit.theta), 1e-6)


def test_zeros_alone_leave_the_prior():
    for prior, theta in [(None, np.inf), ((-2, 0.5), np.exp(2))]:
        fit = quietly(glmcore.fit, PAIRED, np.zeros(8), NegativeBinomial(method="cox_reid", prior=prior))
        assert fit.status == "separated"
        assert_allclose(fit.theta, theta)


def test_the_poisson_limit():
    x, y = np.arange(8.0), [3, 3, 4, 4, 5, 5, 6, 7]
    fit = glmcore.fit(x, y, COX_REID)
    assert fit.theta == np.inf
    assert_allclose(fit.se, glmcore.fit(x, y, "poisson").se)
    # The adjustment alone takes these counts off the limit.
    y = np.array([5, 15.0, 10, 13, 7, 10, 12, 8])
    assert quietly(glmcore.fit, None, y, NegativeBinomial()).theta == np.inf
    fit = glmcore.fit(None, y, COX_REID)
    assert_allclose(fit.theta, best_theta(np.ones((8, 1)), y, near=fit.theta), 1e-5)


def test_no_residual_degrees_of_freedom():
    X, y = np.eye(3)[:, 1:], np.array([4, 30, 700.0])
    with pytest.warns(glmcore.DataWarning, match="no residual degrees of freedom"):
        assert glmcore.fit(X, y, COX_REID).theta == np.inf
    fit = glmcore.fit(X, y, NegativeBinomial(method="cox_reid", prior=(-1, 2)))
    assert_allclose(fit.theta, best_theta(with_ones(X), y, prior=(-1, 2), near=fit.theta), 1e-6)


def test_an_adjustment_that_outweighs_the_likelihood_is_reported():
    X, y, _ = counts(3)
    weights = np.full(16, 1 / 16)
    values = [adjusted(spread, with_ones(X), y, weights=weights) for spread in (0.01, 1, 100, 1e4)]
    assert np.all(np.diff(values) > 0)
    with pytest.warns(glmcore.ConvergenceWarning, match="no Cox-Reid estimate"):
        assert glmcore.fit(X, y, COX_REID, weights=weights).status == "not_converged"
    assert glmcore.fit(X, y, NegativeBinomial(method="cox_reid", prior=(0, 1)), weights=weights).converged


@pytest.mark.parametrize("prior", [(-30, 0.1), (3, 1e-12), (-1, 1e12)])
def test_extreme_priors(prior):
    X, y, _ = counts(4)
    fit = glmcore.fit(X, y, NegativeBinomial(method="cox_reid", prior=prior))
    assert_allclose(fit.theta, np.exp(-prior[0]) if prior[1] < 1 else glmcore.fit(X, y, COX_REID).theta, 1e-6)


@pytest.mark.parametrize(("link", "theta"), [("log", 0.3), ("log", 5), ("log", np.inf), ("sqrt", 5)])
def test_firth_maximizes_the_penalized_likelihood(link, theta):
    X, y, random = counts(5, 18)
    weights, design, (inverse, derivative, _) = random.uniform(0.5, 2, 18), with_ones(X), LINKS[link]
    if link == "log":
        y[X[:, 2] == 1] = 0

    def objective(coef):
        mean, slope = inverse(design @ coef), derivative(design @ coef)
        information = design.T * (weights * slope**2 / (mean + mean**2 / theta)) @ design
        value = loglik(y, mean, theta, weights) if theta < np.inf else weights @ (y * np.log(mean) - mean)
        return -value - 0.5 * np.linalg.slogdet(information)[1]

    fit = glmcore.fit(X, y, NegativeBinomial(theta), link, weights=weights, firth=True)
    expected = optimize.minimize(objective, [2, 0, 0, 0], jac="3-point", options={"gtol": 1e-8}).x
    assert_allclose(fit.coef, expected, atol=1e-5)
    fallback = glmcore.fit(X, y, NegativeBinomial(theta), link, weights=weights, firth="fallback")
    assert fallback.firth == (link == "log")
    if fallback.firth:
        assert_allclose(fallback.coef, expected, atol=1e-5)
