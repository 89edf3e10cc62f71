"""Wide fits steer by X'WX in single precision, which must leave no trace in the answer."""

import numpy as np
import pytest
from textbook import at, binary, draw, passes, quietly

import glmcore

ROWS = 1_203


def rounded_passes(fit):
    """Every other rough pass over these designs reads the rows in place."""
    return passes(fit)["rough"] - passes(fit)["in_place"]


def wide(columns, rows=ROWS * 2):
    return binary(rows, columns, seed=columns)


def assert_equals_qr(fit, rtol=1e-6, **data):
    """QR has neither single precision nor X'WX."""
    exact = quietly(glmcore.fit, **data, method="qr")
    assert fit.status == exact.status
    np.testing.assert_array_equal(fit.aliased, exact.aliased)
    np.testing.assert_array_equal(fit.infinite, exact.infinite)
    np.testing.assert_allclose(fit.se, exact.se, rtol=rtol)
    assert np.nanmax(np.abs(fit.coef - exact.coef) / exact.se) < 1e-7


# These cover every remainder of the kernels' blocks, with and without their panels.
@pytest.mark.parametrize("columns", [39, 40, 41, 42, 103, 104, 108, 121])
def test_wide_fits_are_at_the_optimum(columns, kernel):
    data = wide(columns)
    fit = glmcore.fit(**data, family="binomial")
    deviance, score, information = at("binomial", "logit", data, fit.coef)
    covariance = np.linalg.inv(information)
    assert np.abs(covariance @ score / fit.se).max() < 1e-7
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(covariance)), rtol=1e-7)
    assert fit.deviance == pytest.approx(deviance, rel=1e-11)
    assert rounded_passes(fit) > 0
    # A wrong matrix would reach the same optimum, but not so soon.
    assert passes(fit)["exact"] <= 2 and fit.n_iter <= 12


@pytest.mark.parametrize("columns", [39, 42, 104])
def test_the_first_step_has_single_precision(columns, kernel):
    data = wide(columns)
    rounded = quietly(glmcore.fit, **data, family="binomial", maxit=1)
    exact = quietly(glmcore.fit, **data, family="binomial", maxit=1, method="qr")
    assert 1e-12 < np.abs(rounded.coef - exact.coef).max() < 1e-6


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", "cloglog"), ("poisson", "log"), ("poisson", "identity"), ("gamma", "inverse")],
)
def test_other_models_with_weights_and_offsets(family, link):
    data = draw(family, link, 0, ROWS, 45)
    assert_equals_qr(quietly(glmcore.fit, **data), **data)


@pytest.mark.parametrize("weight", [1e-60, 1e-40, 5e-25, 1e36, 1e60])
def test_weights_that_single_precision_cannot_hold(weight):
    data = wide(45)
    plain = glmcore.fit(**data, family="binomial")
    fit = glmcore.fit(**data, family="binomial", weights=np.full(len(data["y"]), weight))
    np.testing.assert_allclose(fit.coef, plain.coef, atol=1e-9)
    np.testing.assert_allclose(fit.se * np.sqrt(weight), plain.se, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-20, 2.5e-13, 3e-8, 3e7, 1e20])
def test_the_units_of_the_response_cost_no_iterations(unit):
    """The weights are the squares of the means."""
    random = np.random.default_rng(21)
    X = random.normal(size=(1500, 45))
    y = 1 / (1 + 0.15 * X @ random.normal(size=45) / np.sqrt(45)) * random.gamma(20, 1 / 20, 1500)
    plain, fit = (glmcore.fit(X, one * y, "gamma", "inverse") for one in (1, unit))
    np.testing.assert_allclose(fit.coef * unit, plain.coef, atol=1e-9)
    assert fit.n_iter == plain.n_iter


@pytest.mark.parametrize("unit", [1e-30, 1e-21, 1e21])
def test_the_units_of_a_rare_column_cost_no_iterations(unit):
    data = wide(45)
    data["X"][:, 20] = np.arange(len(data["y"])) < 30
    plain = glmcore.fit(**data, family="binomial")
    data["X"][:, 20] *= unit
    fit = glmcore.fit(**data, family="binomial")
    assert fit.coef[21] * unit == pytest.approx(plain.coef[21], rel=1e-8)
    assert fit.n_iter == plain.n_iter


@pytest.mark.parametrize("distance", [0, 1e-6, 1e-4, 1e-3, 1e-2])
def test_nearly_dependent_columns(distance):
    data = wide(45) | {"family": "binomial"}
    X = data["X"]
    X[:, 30] = X[:, :30].sum(axis=1) / 5 + distance * X[:, 30]
    assert_equals_qr(quietly(glmcore.fit, **data), **data)


@pytest.mark.parametrize("outlier", [1e6, 1e25])
def test_an_outlier(outlier):
    data = wide(45) | {"family": "binomial"}
    data["X"][7, 3] = outlier
    assert_equals_qr(quietly(glmcore.fit, **data), **data)


def test_separation():
    data = wide(45) | {"family": "binomial"}
    data["X"][:, 20] = np.arange(len(data["y"])) < 9
    data["y"][:9] = 1
    fit = quietly(glmcore.fit, **data)
    assert np.flatnonzero(fit.infinite).tolist() == [21]
    assert_equals_qr(fit, **data)


@pytest.mark.parametrize("rows", [ROWS, 20_003])
def test_a_bad_value_is_named(rows):
    data = wide(40, rows)
    data["X"][rows - 2, 39] = np.inf
    with pytest.raises(glmcore.InputError) as caught:
        glmcore.fit(**data, family="binomial")
    assert (caught.value.argument, caught.value.row) == ("X", rows - 2)


def test_threads_change_no_bit():
    data = wide(40, 20_003)
    one, two = (glmcore.fit(**data, family="binomial", threads=threads) for threads in (1, 2))
    assert passes(one)["sample"] > 0
    assert one.coef.tobytes() == two.coef.tobytes() and one.se.tobytes() == two.se.tobytes()
