"""What must hold of every family with every link."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from textbook import PAIRS, assert_same_fit, at, draw

import glmcore

each_pair = pytest.mark.parametrize(("family", "link"), PAIRS)
seeds = st.integers(0, 10**6)
quick = settings(derandomize=True, max_examples=4, deadline=None, database=None)


@each_pair
def test_the_score_is_zero_and_the_covariance_is_fishers(family, link, kernel):
    data = draw(family, link, 1, rows=300)
    fit = glmcore.fit(**data)
    deviance, score, information = at(family, link, data, fit.coef)
    assert score @ np.linalg.solve(information, score) < 1e-12 * fit.dispersion
    assert fit.deviance == pytest.approx(deviance, rel=1e-9)
    np.testing.assert_allclose(
        np.linalg.inv(fit.cov) * fit.dispersion, information, atol=1e-6 * information.max()
    )
    assert fit.leverage.sum() == pytest.approx(fit.rank)
    assert fit.pearson_chi2 == pytest.approx(np.sum(fit.residuals("pearson") ** 2))
    assert (len(fit.deviance_history), fit.deviance_history[-1]) == (fit.n_iter, fit.deviance)


@each_pair
@quick
@given(seeds)
def test_order_layout_and_method_change_nothing(family, link, seed):
    data = draw(family, link, seed, rows=200)
    fit, X = glmcore.fit(**data), data["X"]
    order = np.random.default_rng(seed).permutation(len(X))
    assert_same_fit(
        glmcore.fit(**data | {name: data[name][order] for name in ("X", "y", "weights", "offset")}), fit
    )
    assert_same_fit(glmcore.fit(**data, method="qr"), fit)
    assert_same_fit(glmcore.fit(**data | {"X": sparse.csc_array(X)}), fit)
    assert_same_fit(glmcore.fit(**data | {"X": np.c_[np.ones(len(X)), X]}, intercept=False), fit)
    assert np.array_equal(glmcore.fit(**data | {"X": np.asfortranarray(X)}).coef, fit.coef)


@each_pair
@quick
@given(seeds, st.integers(-150, 150), st.integers(-30, 30))
def test_the_units_of_a_column_and_of_the_weights_change_nothing(
    family, link, seed, exponent, weight_exponent
):
    data = draw(family, link, seed, rows=200)
    fit, units = glmcore.fit(**data, dispersion="pearson"), np.array([1, 10.0**exponent, 1, 10.0**-exponent])
    data |= {"X": data["X"] * units[1:], "weights": data["weights"] * 10.0**weight_exponent}
    scaled = glmcore.fit(**data, dispersion="pearson")
    assert np.max(np.abs(scaled.coef * units - fit.coef) / fit.se) < 1e-6
    np.testing.assert_allclose(scaled.se * units, fit.se, rtol=1e-6)


@each_pair
@quick
@given(seeds)
def test_weights_are_repeated_rows(family, link, seed):
    data = draw(family, link, seed, rows=200)
    data["weights"][::7] = 0
    repeats = data["weights"].astype(int)
    repeated = data | {name: np.repeat(data[name], repeats, axis=0) for name in ("X", "y", "offset")}
    data["X"][::7], data["y"][::7], data["offset"][::7] = np.nan, -1, -np.inf
    assert_same_fit(
        glmcore.fit(**data, dispersion=1), glmcore.fit(**repeated | {"weights": None}, dispersion=1)
    )


@pytest.mark.parametrize("family", ["normal", "poisson", "gamma", "inverse_gaussian", "tweedie"])
@pytest.mark.parametrize("link", ["identity", "log", "sqrt", "inverse"])
@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_units_of_the_response_change_nothing(family, link, unit):
    data = draw(family, link, 3) | {"offset": None, "dispersion": "pearson"}
    fit, scaled = glmcore.fit(**data), glmcore.fit(**data | {"y": data["y"] * unit})
    np.testing.assert_allclose(scaled.fitted / unit, fit.fitted, rtol=1e-7)
    np.testing.assert_allclose(scaled.statistic[1:], fit.statistic[1:], rtol=1e-6, atol=1e-6)


@each_pair
def test_any_start_leads_to_the_same_fit(family, link):
    data = draw(family, link, 5)
    fit = glmcore.fit(**data)
    for start in (fit, glmcore.fit(**data | {"X": data["X"][:, :1]}), [0, 0, 0, 0], [900, -900, 1e9, 0]):
        assert_same_fit(glmcore.fit(**data, start=start), fit)
    assert glmcore.fit(**data, start=fit.coef).n_iter <= 2


@pytest.mark.parametrize(("family", "link"), PAIRS[::3])
@pytest.mark.parametrize("method", ["auto", "qr"])
def test_large_data_reach_the_same_optimum_by_their_shortcuts(family, link, method):
    data = draw(family, link, 7, rows=30_000, columns=17)
    order = np.argsort(data["y"] if method == "auto" else data["X"][:, 0])
    data |= {name: data[name][order] for name in ("X", "y", "weights", "offset")}
    fit = glmcore.fit(**data, method=method)
    deviance, score, information = at(family, link, data, fit.coef)
    assert score @ np.linalg.solve(information, score) < 1e-12 * fit.dispersion
    assert fit.deviance == pytest.approx(deviance, rel=1e-9)
    np.testing.assert_allclose(fit.se**2, np.diag(np.linalg.inv(information)) * fit.dispersion, rtol=1e-6)
