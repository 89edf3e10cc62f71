"""Ill-conditioned and rank-deficient designs, against exact arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from scipy import sparse
from textbook import assert_same_fit, draw, quietly, with_ones

import glmcore


def exact_least_squares(X, y):
    with mp.workdps(120):
        design, response = mp.matrix(with_ones(X).tolist()), mp.matrix(y.tolist())
        inverse = (design.T * design) ** -1
        coef = inverse * design.T * response
        variance = mp.norm(response - design * coef) ** 2 / (design.rows - design.cols)
        return np.array(
            [[float(coef[j]), float(mp.sqrt(variance * inverse[j, j]))] for j in range(design.cols)]
        ).T


@pytest.mark.parametrize("method", ["auto", "qr"])
@pytest.mark.parametrize(
    ("low", "high", "degree", "noise"),
    [(0, 1000, 1, 1e-6), (0, 20, 5, 1e7), (1990, 2020, 3, 1), (-9, -3, 10, 1e-3)],
)
def test_raw_polynomials_keep_twelve_digits(low, high, degree, noise, method, kernel):
    x = np.linspace(low, high, 60)
    X, y = x[:, None] ** np.arange(1, degree + 1), 0.1 + x + noise * np.random.default_rng(0).normal(size=60)
    fit, (coef, se) = glmcore.fit(X, y, method=method), exact_least_squares(X, y)
    np.testing.assert_allclose(fit.coef, coef, rtol=1e-12)
    np.testing.assert_allclose(fit.se, se, rtol=1e-6 if degree == 10 else 1e-8)


def test_cholesky_gives_way_or_refuses():
    data = draw("poisson", "log", 0)
    plain = glmcore.fit(**data, method="cholesky")
    data["X"][:, 2] = data["X"][:, 1] + 1e-6 * data["X"][:, 2]
    fit = glmcore.fit(**data)
    assert (plain.method, fit.method) == ("cholesky", "qr")
    assert fit.se[3] * 1e-6 == pytest.approx(plain.se[3], rel=1e-7)
    with pytest.raises(glmcore.InputError, match="inaccurate"):
        glmcore.fit(**data, method="cholesky")


def factors(rows, levels, seed=0):
    """All the levels of two factors, so that each has an aliased column, and one level that is empty."""
    random = np.random.default_rng(seed)
    first, second = random.integers(0, levels, rows), random.integers(0, 3, rows)
    X = np.c_[np.eye(levels + 1)[first], np.eye(3)[second], random.normal(size=rows)]
    return X, random.poisson(np.exp(2 + 0.3 * second + 0.2 * X[:, -1])), [levels - 1, levels, levels + 3]


@pytest.mark.parametrize("method", ["auto", "qr", "cholesky"])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("rows", "levels"), [(60, 4), (40_000, 6), (3000, 70)])
def test_aliased_columns_are_dropped_from_the_right(rows, levels, store, method):
    X, y, aliased = factors(rows, levels)
    with pytest.warns(glmcore.AliasingWarning, match=", ".join(f"x{j}" for j in aliased)):
        fit = glmcore.fit(store(X), y, "poisson", method=method)
    reduced = glmcore.fit(np.delete(X, aliased, axis=1), y, "poisson")
    assert (
        np.flatnonzero(np.isnan(fit.coef[1:])).tolist() == np.flatnonzero(fit.aliased[1:]).tolist() == aliased
    )
    np.testing.assert_allclose(fit.coef[~fit.aliased], reduced.coef, atol=1e-8)
    np.testing.assert_allclose(fit.se[~fit.aliased], reduced.se, rtol=1e-6)
    assert fit.leverage.sum() == pytest.approx(reduced.rank) and fit.rank == reduced.rank
    assert fit.method == ("qr" if method == "qr" else "cholesky")


@pytest.mark.parametrize(("rows", "levels"), [(60, 4), (3000, 70), (5, 4)])
def test_the_minimum_norm_solution_is_the_pseudoinverse(rows, levels):
    X, y, _ = factors(rows, levels)
    fit, inverse = glmcore.fit(X, y, aliased="min_norm", dispersion=1), np.linalg.pinv(with_ones(X), 1e-10)
    np.testing.assert_allclose(fit.coef, inverse @ y, atol=1e-9)
    np.testing.assert_allclose(fit.cov, inverse @ inverse.T, atol=1e-9)


@pytest.mark.parametrize("columns", [0, 60])
def test_rounding_errors_are_no_covariate(columns):
    random = np.random.default_rng(0)
    begin, length = 1.7e9 + random.uniform(0, 1e4, 500), random.uniform(1, 9, 500)
    shares = random.dirichlet([1, 1, 1], 500)
    for last in ([shares.sum(axis=1)], [begin, begin + length, length], [*shares.T]):
        X = np.column_stack([random.normal(size=(500, columns)), *last])
        fit = quietly(glmcore.fit, X, random.poisson(2, 500), "poisson")
        assert np.flatnonzero(fit.aliased).tolist() == [X.shape[1]]


def test_eps_is_a_distance_at_unit_length():
    x = np.tile([1.0, -1, 1, -1], 5)
    X, y = np.c_[x, x + 1e-4 * np.tile([1, 1, -1, -1], 5)], np.arange(20.0)
    assert [quietly(glmcore.fit, X, y, eps=eps).rank for eps in (None, 0.9e-4, 1.1e-4)] == [3, 3, 2]


@pytest.mark.parametrize("rows", [200, 80_000])
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_values_in_a_few_rows(unit, rows):
    data = draw("poisson", "log", 0, rows)
    data["X"][5:, 1] = 0
    fit = glmcore.fit(**data)
    scaled = glmcore.fit(**data | {"X": data["X"] * [1, unit, 1]})
    np.testing.assert_allclose(scaled.statistic, fit.statistic, rtol=1e-6)


def test_float32_is_summed_in_double():
    data = draw("binomial", "logit", 0, 50_000, 6)
    single = data["X"].astype(np.float32)
    assert_same_fit(
        glmcore.fit(**data | {"X": single}), glmcore.fit(**data | {"X": single.astype(float)}), 1e-12
    )
