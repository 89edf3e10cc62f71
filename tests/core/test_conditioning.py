"""A badly conditioned design gives the fit of a well conditioned one with the same column space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from textbook import quietly, with_ones

import glmcore

LEVELS = 25


def trends(origin, rows=3000):
    """A line in the year for each level, and a response."""
    random = np.random.default_rng(0)
    dummies = np.eye(LEVELS)[random.integers(LEVELS, size=rows), 1:]
    year = origin + random.integers(-10, 10, (rows, 1))
    return np.c_[dummies, year, dummies * year], random.poisson(2, rows)


@pytest.mark.parametrize(
    ("family", "link"), [("poisson", "log"), ("normal", "identity"), ("poisson", "sqrt"), ("normal", "log")]
)
@pytest.mark.parametrize("way", ["dense", "sparse", "chunks"])
def test_trends_in_calendar_years(family, link, way, kernel):
    (centred, y), (X, _) = trends(0), trends(2010)
    expected = glmcore.fit(centred, y, family, link)
    if way == "chunks":
        chunks = [{"X": sparse.csr_array(X[i::3]), "y": y[i::3]} for i in range(3)]
        fit = glmcore.fit_chunks(chunks, family, link)
    else:
        fit = glmcore.fit(sparse.csr_array(X) if way == "sparse" else X, y, family, link)
    assert fit.converged and fit.rank == 2 * LEVELS
    assert_allclose(fit.coef[LEVELS:], expected.coef[LEVELS:], atol=1e-8)
    assert_allclose(fit.se[LEVELS:], expected.se[LEVELS:], rtol=1e-6)
    assert_allclose(fit.deviance, expected.deviance, rtol=1e-10)


def test_an_aliased_column_among_calendar_years(kernel):
    X, y = trends(2010)
    with pytest.warns(glmcore.AliasingWarning):
        fit = glmcore.fit(sparse.csr_array(np.c_[X, X[:, -1] - 2000 * X[:, LEVELS - 2]]), y, "poisson")
    assert np.flatnonzero(fit.aliased).tolist() == [2 * LEVELS]
    assert_allclose(fit.deviance, glmcore.fit(trends(0)[0], y, "poisson").deviance, rtol=1e-10)


def test_an_edge_on_a_sparse_design(kernel):
    random = np.random.default_rng(1)
    level = random.integers(60, size=3000)
    y = random.poisson(2, 3000) * (level % 20 != 7)
    with pytest.warns(glmcore.BoundaryWarning):
        fit = glmcore.fit(sparse.csr_array(np.eye(60)[level, 1:]), y, "poisson", "identity")
    assert_allclose(fit.fitted, (np.bincount(level, y) / np.bincount(level))[level], atol=1e-6)


@pytest.mark.parametrize(
    ("family", "link"),
    [("inverse_gaussian", None), ("gamma", None), ("gamma", "identity"), ("normal", "inverse")],
)
@pytest.mark.parametrize("gap", [1e-4, 1e-6, 1e-7])
def test_two_nearly_equal_columns(family, link, gap):
    for seed in range(5):
        random = np.random.default_rng(seed)
        X, noise = random.normal(size=(5000, 3)), random.normal(size=5000)
        y = random.wald(3 + 1.5 * np.tanh(0.6 * X.sum(axis=1)), 6)
        expected = glmcore.fit(np.c_[X, noise], y, family, link)
        fit = glmcore.fit(np.c_[X, X[:, 0] + gap * noise], y, family, link)
        assert_allclose(fit.deviance, expected.deviance, rtol=1e-7)
        assert_allclose(fit.se[2:4], expected.se[2:4], rtol=1e-4)


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_many_more_columns_than_rows(store):
    random = np.random.default_rng(2)
    X, y = random.normal(size=(20, 300)), random.normal(size=20)
    dropped = quietly(glmcore.fit, store(X), y)
    assert_allclose(dropped.coef[:20], np.linalg.solve(with_ones(X)[:, :20], y))
    assert dropped.aliased[20:].all()
    least = glmcore.fit(store(X), y, aliased="min_norm")
    assert_allclose(least.coef, np.linalg.pinv(with_ones(X)) @ y, atol=1e-12)


@pytest.mark.parametrize(("origin", "span"), [(202_400, 12), (1.7e9, 60), (1.7e12, 864e5)])
@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_the_minimum_norm_among_trends_in_dates(origin, span, store):
    random = np.random.default_rng(0)
    dummies, time = np.eye(12)[np.arange(96) % 12], origin + span * random.random((96, 1))
    y = random.normal(size=96)
    fit = glmcore.fit(store(np.c_[dummies, time, dummies * time]), y, aliased="min_norm")
    lines = glmcore.fit(np.c_[dummies, dummies * (time - origin)], y, intercept=False)
    assert_allclose(fit.fitted, lines.fitted, atol=1e-6)
    # The common slope is shared equally with the twelve others.
    assert_allclose(fit.coef[13], lines.coef[12:].sum() / 13, rtol=1e-6)


@pytest.mark.parametrize("origin", [2000, 45_000, 202_400])
def test_firths_fit_of_trends_in_dates(origin):
    for seed in range(20):
        random = np.random.default_rng(seed)
        dummies, time = np.eye(12)[random.integers(12, size=360), 1:], random.integers(12, size=(360, 1))
        y = random.random(360) < 0.3
        centred, dated = (
            glmcore.fit(np.c_[dummies, t, dummies * t], y, "binomial", firth=True)
            for t in (time, time + origin)
        )
        assert_allclose(dated.coef[12:], centred.coef[12:], atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"eps": 1e-12}, {"method": "qr"}, {"firth": True}])
def test_a_huge_row_of_next_to_no_weight_aliases_nothing(options):
    random = np.random.default_rng(3)
    X, y = random.normal(size=(60, 3)), random.poisson(3, 60)
    X[0], weights = 1e14, np.r_[1e-30, np.ones(59)]
    family = "binomial" if "firth" in options else "normal"
    fit = quietly(glmcore.fit, X, y > 3, family, weights=weights, **options)
    assert fit.rank == 4
    if family == "normal":
        root = np.sqrt(weights)
        assert_allclose(fit.coef, np.linalg.lstsq(with_ones(X) * root[:, None], (y > 3) * root)[0])


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_an_outlier_anywhere_in_a_candidate_is_no_separation(order):
    x, y = np.array([1e12, 0, 1, 2, 3])[order], np.array([1, 0, 1, 0, 1])[order]
    scan = glmcore.scan(None, y, x[None], "binomial")
    assert scan.status[0] == "converged"
    assert_allclose(scan.coef[0], glmcore.fit([0, 1, 2, 3], [0, 1, 0, 1], "binomial").coef[1], rtol=1e-5)


@pytest.mark.parametrize(("family", "link"), [("normal", "log"), ("gamma", None), ("normal", "identity")])
def test_a_batch_says_invalid_where_a_fit_raises(family, link):
    x, y = np.arange(6.0), np.array([1, 3, 2, 5, 4, 7.0])
    raised = 0
    for unit in (1e-200, 1e-160, 1, 1e160, 1e200):
        try:
            status = quietly(glmcore.fit, x, unit * y, family, link).status
        except glmcore.InputError:
            status, raised = "invalid", raised + 1
        assert glmcore.fit_many(x[:, None], [unit * y], family, link).status[0] == status
        assert glmcore.scan(None, unit * y, x[None], family, link).status[0] == status
    assert raised


@pytest.mark.parametrize("repeats_a_column", [False, True])
@pytest.mark.parametrize("seed", range(20, 28))
def test_a_chain_of_correlated_columns_aliases_none_of_them(seed, repeats_a_column):
    """No column is near the earlier ones, but together they are too ill-conditioned for X'X."""
    random = np.random.default_rng(seed)
    independent = random.normal(size=(1000, 45))
    y = random.poisson(np.exp(independent[:, 12:] @ random.normal(size=33) / 7))
    X = independent.copy()
    X[:, 1:10] = independent[:, :9] + 0.08 * independent[:, 1:10]
    if repeats_a_column:
        X = np.c_[X, X[:, 5] - X[:, 20]]
    fit = quietly(glmcore.fit, X, y, "poisson")
    assert fit.converged
    assert np.flatnonzero(fit.aliased).tolist() == [46] * repeats_a_column
    assert fit.deviance == pytest.approx(glmcore.fit(independent, y, "poisson").deviance, rel=1e-8)


@pytest.mark.parametrize("unit", [1e-12, 1e-30])
def test_a_rare_column_in_small_units_converges(unit):
    random = np.random.default_rng(0)
    X = np.c_[random.normal(size=500), np.isin(np.arange(500), [101, 203, 307])]
    y = random.gamma(20, np.exp(0.1 * X[:, 0]) / 20)
    plain, fit = (glmcore.fit(X * [1, one], y, "inverse_gaussian", "log") for one in (1, unit))
    assert fit.converged
    np.testing.assert_allclose(fit.coef * [1, 1, unit], plain.coef, rtol=1e-7)
    np.testing.assert_allclose(fit.se * [1, 1, unit], plain.se, rtol=1e-6)
