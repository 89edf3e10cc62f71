"""With a coefficient for each group, the optimum is the groups' own means, whatever the family and link."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from textbook import FAMILIES, LINKS, quietly

import glmcore

SIZES, SHARES = [2, 5, 30, 300, 8000], [0.25, 0.3, 0.25, 0.19, 0.01]
SIGMOID = ("logit", "probit", "cloglog", "cauchit")
# Under these a mean of 0 is reached at a finite eta. The others reach it only in the limit.
REACH_ZERO = ("identity", "sqrt", 0.3)
PAIRS = [
    (family, link) for family in FAMILIES for link in LINKS if family == "binomial" or link not in SIGMOID
]
LAYOUTS = 1200


def one_way(family, seed):
    """Very unequal groups, with means over four decades: each row's group, the arguments, and the means."""
    random = np.random.default_rng(seed)
    sizes = random.choice(SIZES, random.integers(2, 7), p=SHARES)
    means = 10 ** random.uniform(-2, 2, len(sizes))
    if family == "binomial":
        group, arguments = np.arange(len(sizes)), {"trials": sizes}
        y = random.binomial(sizes, means / (1 + means))
    else:
        group, arguments = np.repeat(np.arange(len(sizes)), sizes), {}
        y = means[group] * random.gamma(5, 0.2, len(group))
        y = random.poisson(y) if family in ("poisson", "negative_binomial") else y
    arguments |= {"X": np.eye(len(sizes))[group][:, 1:], "y": y}
    return group, arguments, np.bincount(group, y) / sizes


def true_status(link, means, is_binomial):
    at_zero, at_one = (means == 0).any(), is_binomial and (means == 1).any()
    escapes = (at_zero and link not in REACH_ZERO) or (at_one and link in SIGMOID)
    touches = (at_zero and link in REACH_ZERO) or (at_one and link not in SIGMOID)
    return "separated" if escapes else "boundary" if touches else "converged"


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_one_way_layouts(family, link):
    unfinished = 0
    for seed in range(LAYOUTS):
        group, arguments, means = one_way(family, seed)
        fit = quietly(glmcore.fit, family=FAMILIES[family][0], link=link, **arguments)
        unfinished += fit.status == "not_converged"
        if fit.status != "not_converged":
            assert fit.status == true_status(link, means, family == "binomial"), seed
            share, slack = 1e-5, 0 if fit.converged else 1e-4
            if fit.status == "separated" and link == "inverse_squared":
                # One intercept must carry both an eta far enough out for a mean of 0, and etas near 0.
                share, slack = 1e-2, 2e-3
            assert np.allclose(fit.fitted, means[group], rtol=share, atol=slack), seed
            assert not fit.converged or np.isfinite(fit.se).all(), seed
    assert unfinished < LAYOUTS / 1000


@pytest.mark.parametrize("seed", [59, 571, 7448, 32432, 38115])
def test_a_group_of_zeros_leaves_the_other_means_alone(seed, kernel):
    """Its eta goes out to 1e8 or more, while that of a large mean is about 1e-4."""
    group, arguments, means = one_way("poisson", seed)
    fit = quietly(glmcore.fit, family="poisson", link="inverse_squared", **arguments)
    assert fit.status == "separated"
    positive = means[group] > 0
    assert_allclose(fit.fitted[positive], means[group][positive], rtol=1e-4)


@pytest.mark.parametrize("link", [*SIGMOID, "log", "identity"])
def test_tables_with_a_rare_baseline_and_a_strong_effect(link, kernel):
    random, count = np.random.default_rng(1), 4000
    trials = np.c_[random.choice([1000, 10_000, 10**6], count), random.choice([5, 20, 100], count)]
    risks = np.c_[10 ** random.uniform(-4, -1, count), random.uniform(0.5, 1, count)]
    cases = np.clip(random.binomial(trials, risks), 1, trials - 1)
    fits = glmcore.fit_many([[0], [1]], cases, "binomial", link, trials=trials)
    assert fits.converged.all()
    assert_allclose(LINKS[link][0](np.cumsum(fits.coef, axis=1)), cases / trials, rtol=1e-6)


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_an_odds_ratio_has_woolfs_error(store):
    fit = glmcore.fit(store([[0], [1]]), [100, 19], "binomial", trials=[10_000, 20])
    assert_allclose(fit.coef[1], np.log(19 * 99))
    assert_allclose(fit.se[1], np.sqrt(1 / 100 + 1 / 9900 + 1 / 19 + 1), rtol=1e-6)


def test_means_a_million_apart_are_not_on_an_edge():
    fit = glmcore.fit([0, 0, 1, 1], [0.8, 1.2, 0.8e6, 1.2e6], "inverse_gaussian")
    assert_allclose(fit.fitted, [1, 1, 1e6, 1e6], rtol=1e-3)


@pytest.mark.parametrize("link", ["inverse", "log"])
def test_the_deviance_is_that_of_the_fitted_values_over_eight_decades(link, kernel):
    unfinished = 0
    for seed in range(300):
        group, arguments, means = one_way("normal", seed)
        y = arguments["y"] * means[group]
        fit = quietly(glmcore.fit, arguments["X"], y, "normal", link)
        unfinished += not fit.converged
        assert_allclose(fit.deviance, np.sum((y - fit.fitted) ** 2), rtol=1e-6)
        assert_allclose(fit.deviance, np.sum((y - means[group] ** 2) ** 2), rtol=1e-6)
        assert not fit.converged or np.allclose(fit.fitted, means[group] ** 2, rtol=1e-4, atol=0), seed
    # Under the inverse link the weights span 32 decades, which is as far as twice the precision reaches.
    assert unfinished <= (6 if link == "inverse" else 0)


def test_means_of_both_signs_lie_across_the_pole():
    fit = glmcore.fit([0, 0, 0, 1, 1, 1], [2, 3, 4, -1, -2, -3], "normal", "inverse")
    assert_allclose(fit.fitted, [3, 3, 3, -2, -2, -2])


@pytest.mark.parametrize("in_chunks", [False, True])
def test_a_mean_near_zero_is_found_on_its_own_side_of_the_pole(in_chunks):
    for seed in range(100 if in_chunks else 1000):
        random = np.random.default_rng(seed)
        group = np.repeat(np.arange(3), random.choice([3, 10, 30, 200], 3))
        y = (10 ** random.uniform(0, 2, 3) * (np.arange(3) != seed % 3))[group] + random.normal(
            size=len(group)
        )
        X, means = np.eye(3)[group, 1:], np.bincount(group, y) / np.bincount(group)
        if in_chunks:
            fit = glmcore.fit_chunks([{"X": X[i::2], "y": y[i::2]} for i in range(2)], "normal", "inverse")
        else:
            fit = glmcore.fit(X, y, "normal", "inverse")
        assert_allclose(fit.predict(X), means[group], rtol=1e-5, err_msg=str(seed))


@pytest.mark.parametrize("last", [0, 0.5])
def test_a_mean_that_the_link_cannot_give_has_no_estimate(last):
    with pytest.warns(glmcore.ConvergenceWarning, match="may be no finite estimate"):
        fit = glmcore.fit([0, 0, 0, 1, 1, 1], [2, 3, 4, -1, 0.5, last], "normal", "log")
    assert fit.status == "not_converged"


@pytest.mark.parametrize(
    ("link", "lowest"), [("log", 0), ("log", -2), ("inverse", 0), ("inverse_squared", 0)]
)
@pytest.mark.parametrize("intercept", [True, False])
def test_rounding_makes_no_estimate_where_none_exists(link, lowest, intercept, kernel):
    for seed in range(100):
        random = np.random.default_rng(seed)
        group = np.repeat(np.arange(3), random.choice([2, 4, 30], 3))
        y = np.round(10 ** random.uniform(1, 6, 3)[group] + random.normal(size=len(group)))
        noise = random.integers(-3, 4, np.sum(group == seed % 3))
        y[group == seed % 3] = lowest + noise - noise[::-1]
        X = np.eye(3)[group, int(intercept) :]
        assert not quietly(glmcore.fit, X, y, "normal", link, intercept=intercept).converged, seed
