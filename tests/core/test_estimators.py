"""Firth's fit, theta and optima on the boundary, against direct maximization."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats
from textbook import assert_same_fit, at, quietly, with_ones

import glmcore


def minimize(function, start):
    return optimize.minimize(function, start, method="BFGS", jac="3-point", options={"gtol": 1e-9}).x


def separated(seed=0, rows=30):
    random = np.random.default_rng(seed)
    X = np.c_[random.normal(size=rows), np.arange(rows) < 6]
    return {
        "X": X,
        "y": np.where(X[:, 1], 0, random.random(rows) < 0.6) * 1.0,
        "weights": 1 + np.arange(rows) % 2,
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("family", "link"), [*[("binomial", link) for link in ("logit", "probit", "cloglog")], ("poisson", "log")]
)
def test_firth_maximizes_the_penalized_likelihood(family, link, seed):
    data = separated(seed)

    def objective(coef):
        deviance, _, information = at(family, link, data, coef)
        return deviance - np.linalg.slogdet(information)[1]

    fit = glmcore.fit(**data, family=family, link=link, firth=True)
    assert fit.firth and fit.converged
    # BFGS's first step from zero can overflow the textbook's formulas.
    rough = optimize.minimize(objective, np.zeros(3), method="Nelder-Mead").x
    np.testing.assert_allclose(fit.coef, minimize(objective, rough), atol=1e-6)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(at(family, link, data, fit.coef)[2]), rtol=1e-6)
    assert fit._estimate.objective == pytest.approx(objective(fit.coef))
    for options in ({"firth": "fallback"}, {"method": "qr"}, {"X": sparse.csr_array(data["X"])}):
        assert_same_fit(glmcore.fit(**data | {"firth": True} | options, family=family, link=link), fit)


def test_firth_adds_a_half_to_each_cell_of_a_table():
    fit = quietly(glmcore.fit, [[0, 0], [1, 2]], [0, 7], "binomial", trials=[9, 7], firth=True)
    np.testing.assert_allclose(fit.fitted, [0.5 / 10, 7.5 / 8])
    assert fit.aliased.tolist() == [False, False, True]


def test_the_fallback_leaves_a_finite_optimum_alone():
    data = separated()
    data["X"] = data["X"][:, :1]
    fit = glmcore.fit(**data, family="binomial", firth="fallback")
    assert not fit.firth and np.array_equal(fit.coef, glmcore.fit(**data, family="binomial").coef)


def test_firth_converges_on_hundreds_of_separated_designs():
    random = np.random.default_rng(1)
    X = random.normal(size=(400, 25, 4))
    for link in ("logit", "probit", "cloglog"):
        assert glmcore.fit_many(X, X.sum(axis=2) > 0, "binomial", link, firth="fallback").converged.all()


def counts(seed):
    random = np.random.default_rng(seed)
    x, theta = random.normal(size=random.choice([12, 40, 300])), random.choice([0.05, 1, 20, 1e6])
    mean = np.exp(random.uniform(0, 7) + 0.7 * x)
    return x, random.negative_binomial(theta, theta / (theta + mean))


def test_theta_has_the_highest_profile_likelihood():
    limits = 0
    for seed in range(150):
        x, y = counts(seed)
        fit = quietly(glmcore.fit, x, y, glmcore.NegativeBinomial())
        if np.count_nonzero(y) < 2:
            continue
        assert fit.converged, seed
        limits += fit.theta == np.inf
        others = [*np.logspace(-3, 7, 21), np.inf, fit.theta * 1.001, fit.theta / 1.001]
        best = max(glmcore.fit(x, y, glmcore.NegativeBinomial(theta)).loglik for theta in others)
        assert fit.loglik >= best - 1e-11 * abs(best), seed
        if fit.theta < 1e5:
            exact = stats.nbinom.logpmf(y, fit.theta, fit.theta / (fit.theta + fit.fitted)).sum()
            assert fit.loglik == pytest.approx(exact)
    assert 10 < limits < 70


def test_theta_at_the_poisson_limit():
    x, y = np.arange(8.0), [3, 3, 4, 4, 5, 5, 6, 7]
    with pytest.warns(glmcore.DataWarning, match="fewer than 10 residual degrees"):
        fit = glmcore.fit(x, y, glmcore.NegativeBinomial())
    assert fit.theta == np.inf
    assert_same_fit(fit, glmcore.fit(x, y, "poisson"))


@pytest.mark.parametrize(
    ("family", "link"), [("binomial", "log"), ("binomial", "identity"), ("poisson", "identity")]
)
def test_a_boundary_fit_is_the_constrained_optimum(family, link):
    found = 0
    for seed in range(25):
        random = np.random.default_rng(seed)
        X = random.uniform(-1, 1, (25, 2))
        data = {"X": X, "y": 1.0 * (X[:, 0] + random.normal(0, 0.5, 25) > 0)}
        fit = quietly(glmcore.fit, **data, family=family, link=link)
        assert fit.status in ("boundary", "converged")
        found += fit.status == "boundary"
        eta, design = fit.linear_predictor, with_ones(X)
        low, high = (-np.inf, 0) if link == "log" else (0, 1 if family == "binomial" else np.inf)
        assert (low < eta).all() and (eta < high).all()
        # The Karush-Kuhn-Tucker conditions: the score only presses on the edges.
        pressed = np.r_[-design[eta - low < 1e-6], design[high - eta < 1e-6]]
        assert (len(pressed) > 0) == (fit.status == "boundary")
        assert optimize.nnls(np.r_[pressed, [[0, 0, 0]]].T, at(family, link, data, fit.coef)[1])[1] < 1e-4
    assert found > 15


def test_a_boundary_and_too_few_iterations_warn_with_a_remedy():
    with pytest.warns(glmcore.BoundaryWarning, match="choose a link"):
        assert glmcore.fit([0, 0, 1, 1], [0, 0, 2, 3], "poisson", "identity").status == "boundary"
    with pytest.warns(glmcore.ConvergenceWarning, match="raise maxit") as caught:
        fit = glmcore.fit([0, 1, 2, 3], [1, 0, 5, 30], "poisson", maxit=2)
    assert (fit.status, fit.n_iter, len(caught), caught[0].filename) == ("not_converged", 2, 1, __file__)
