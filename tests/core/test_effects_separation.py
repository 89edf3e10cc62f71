"""With absorbed effects, the rows called separated are those that linear programming finds."""

import numpy as np
import pytest
from absorbing import absorb, movers, separated_by_programming, with_dummies
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit

from glmcore._core.codes import INFINITE


def small_panel(seed, family):
    rng = np.random.default_rng(seed)
    rows = rng.choice([20, 40, 80, 120])
    effects = [rng.integers(max(2, rows // rng.integers(4, 14)), size=rows) for _ in range(1 + seed % 3)]
    kinds = [rng.normal(size=rows), rng.random(rows) < 0.1, rng.integers(3, size=rows)]
    X = np.column_stack(kinds)[:, rng.random(3) < 0.6]
    eta = X @ rng.normal(size=X.shape[1]) + sum(0.5 * rng.normal(size=rows)[one] for one in effects)
    y = rng.poisson(np.exp(eta - 0.5)) if family == "poisson" else rng.random(rows) < expit(eta)
    return X, y.astype(float), effects, np.where(y == 0, -1, int(family == "binomial"))


@pytest.mark.parametrize(
    ("family", "link"),
    [("poisson", None), ("binomial", None), ("binomial", "cloglog"), ("binomial", "probit")],
)
def test_small_panels_agree_with_linear_programming(family, link):
    statuses = []
    for seed in range(60):
        X, y, effects, sides = small_panel(seed, family)
        found, wanted = absorb(X, y, effects, family, link), with_dummies(X, y, effects, family, link)
        separated = separated_by_programming(X, effects, sides)
        assert_array_equal(found.separated, separated)
        statuses.append(found.status)
        if "not_converged" in (found.status, wanted.status):
            continue
        first, estimate = len(wanted.coef) - X.shape[1], found.estimate
        assert found.status == ("separated" if separated.any() else "converged")
        assert_array_equal(estimate.flags & INFINITE != 0, wanted.infinite[first:])
        assert_allclose(estimate.se, wanted.se[first:], 1e-5)
        assert_allclose(estimate.deviance, wanted.deviance, 1e-8, 1e-10)
        assert ((sides * found.eta)[separated] > (2 if link else 25)).all()
    assert min(statuses.count("separated"), statuses.count("converged")) >= 5
    assert statuses.count("not_converged") <= 1


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("head_start", [0, 40, 300])
def test_one_row_that_joins_two_large_components(family, head_start):
    """It has no event, so the components drift apart. An offset puts it where no step can show that."""
    rng = np.random.default_rng(0)
    half = np.arange(20_000) % 2
    effects = [2 * rng.integers(100, size=len(half)) + half, 2 * rng.integers(20, size=len(half)) + half]
    effects[1][0] = 1
    X, y = rng.normal(size=(len(half), 1)), rng.integers(2, size=len(half)).astype(float)
    y[0], offset = 0, np.r_[-head_start, np.zeros(len(half) - 1)]
    found = absorb(X, y, effects, family, offset=offset)
    rest = absorb(X[1:], y[1:], [one[1:] for one in effects], family)
    assert (found.status, rest.status) == ("separated", "converged")
    assert_array_equal(np.flatnonzero(found.separated), [0])
    assert_allclose([found.estimate.coef, found.estimate.se], [rest.estimate.coef, rest.estimate.se], 1e-6)
    # A second such row the other way round holds the two together, unless both are lost in rounding.
    effects[1][1], y[1], offset[1] = 0, 0, -head_start
    wanted = "not_converged" if head_start and family == "poisson" else "converged"
    assert absorb(X, y, effects, family, offset=offset).status == wanted


def test_a_separated_row_at_the_end_of_a_long_chain():
    """The regressions are then least accurate, which must not pass for a proof that the row is tied."""
    firm = np.repeat(np.arange(3000), 40)
    effects = [np.arange(len(firm)) // 4, firm.copy()]
    effects[1][40::40] -= 1
    y = np.ones(len(firm))
    y[60_000] = 0
    found = absorb(np.empty((len(y), 0)), y, effects, "poisson")
    assert found.status == "separated"
    assert_array_equal(np.flatnonzero(found.separated), [60_000])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
@pytest.mark.parametrize("size", [1e7, 1e12, 1e16, 1e30])
def test_an_outlier_on_the_side_of_its_response_is_not_separation(family, size):
    rng = np.random.default_rng(0)
    effects = [rng.integers(15, size=400), rng.integers(6, size=400)]
    X = rng.normal(size=(400, 1))
    y = (rng.random(400) < expit(-0.5 * X[:, 0])).astype(float)
    X[5], y[5] = size, 0
    found = absorb(X, y, effects, family)
    rest = absorb(X, y, effects, family, weights=np.arange(400) != 5).estimate
    assert found.status == "converged" or (found.status == "not_converged" and size > 1e12)
    if found.status == "converged":
        assert_allclose([found.estimate.coef, found.estimate.se], [rest.coef, rest.se], 1e-6)


def test_a_separating_column_of_wide_range():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        effects = [rng.integers(15, size=600), rng.integers(6, size=600)]
        x = rng.lognormal(0, 4, 600) * (rng.random(600) < 0.05)
        found = absorb(x[:, None], rng.poisson(2, 600) * (x == 0), effects, "poisson")
        assert found.status == "separated"
        assert_array_equal(found.separated, x > 0)


def test_firms_with_few_movers_and_rare_events():
    rng = np.random.default_rng(1)
    effects = movers(rng, 150, 1000, 0.25, 3)[:2]
    X = rng.normal(size=(len(effects[0]), 1))
    y = rng.poisson(np.exp(0.3 * X[:, 0] - 0.3)).astype(float)
    found = absorb(X, y, effects, "poisson")
    separated = separated_by_programming(X, effects, -(y == 0).astype(int))
    assert found.status == "separated" and (np.bincount(effects[0], y)[effects[0]] > 0)[separated].any()
    assert_array_equal(found.separated, separated)


def test_levels_at_both_limits_do_not_hold_up_a_fit():
    """A skewed covariate puts all the rows of some levels far into the tails, some of them wrongly."""
    rng = np.random.default_rng(0)
    level = np.repeat(np.arange(2000), 3)
    x = np.exp(1.8 * rng.normal(size=len(level)))
    y = rng.random(len(level)) < expit(0.5 * x - 1) * 0.995
    mixed = np.bincount(level, y)[level] % 3 != 0
    level, x, y = np.unique(level[mixed], return_inverse=True)[1], x[mixed], y[mixed].astype(float)
    found = absorb(x[:, None], y, [level], "binomial")
    assert found.status == "converged" and found.estimate.iterations < 20
    assert np.abs(found.eta).reshape(-1, 3).min(axis=1).max() > 27

    def profile_score(slope):
        eta, low, high = slope * x.reshape(-1, 3), np.full(len(x) // 3, -1e4), np.full(len(x) // 3, 1e4)
        for _ in range(60):
            middle = (low + high) / 2
            residuals = y.reshape(-1, 3) - expit(eta + middle[:, None])
            is_below = residuals.sum(axis=1) > 0
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return residuals.ravel() @ x

    assert_allclose(found.estimate.coef[0], brentq(profile_score, 0.01, 3, xtol=1e-10), 1e-6)
