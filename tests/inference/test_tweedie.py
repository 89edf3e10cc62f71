"""Tweedie's likelihood, and the estimate of its power."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import optimize, stats
from support.tweedie import claims, draws, loglik, profile

import glmcore
import glmcore.numba
from glmcore import BoundaryWarning, ConvergenceWarning, DataWarning, InputError, SeparationWarning, Tweedie
from glmcore._engine.sources import arrays
from glmcore._engine.tweedie import positives
from glmcore._inference import likelihood
from glmcore.sklearn import GLMRegressor

X, Y, W = claims(400)
TABLE = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y, "w": W, "g": np.arange(400) % 8})


@pytest.fixture(scope="module")
def fit():
    return glmcore.fit(X, Y, Tweedie(), weights=W)


def assert_same(one, other, digits=1e-6):
    for name in "power", "dispersion", "loglik", "aic", "bic":
        assert getattr(one, name) == pytest.approx(getattr(other, name), rel=digits), name
    assert one.power_se == (other.power_se and pytest.approx(other.power_se, rel=1e-3))
    np.testing.assert_allclose(one.se[-1], other.se[-1], rtol=10 * digits)


@pytest.mark.parametrize("power", [1.2, 1.5, 1.85])
def test_loglik_at_a_given_power(power):
    given = glmcore.fit(X, Y, Tweedie(power), weights=W)
    assert given.loglik == pytest.approx(profile(X, Y, W, power)[0], rel=1e-12)
    assert given.aic == pytest.approx(2 * 4 - 2 * given.loglik)
    assert given.dispersion == pytest.approx(given.pearson_chi2 / given.df_residual)
    assert (given.power, given.power_se) == (power, None)


def test_other_powers_and_families():
    assert np.isnan(glmcore.fit(X, Y + 1, Tweedie(2.5)).loglik)
    assert glmcore.fit(X, Y).power is None
    with pytest.raises(InputError, match="family"):
        glmcore.fit(X, Y, "tweedie")


def test_a_fit_does_not_pay_for_an_unread_likelihood(monkeypatch):
    monkeypatch.setattr(likelihood, "greatest_loglik", None)
    monkeypatch.setattr(arrays, "_COPIED_VECTOR_BYTES", 0)
    columns, y, weights = claims(70_000)
    large = glmcore.fit(columns, y, Tweedie(1.5), weights=weights)
    y *= 2
    with pytest.warns(DataWarning, match="arrays have changed"):
        assert np.isnan(large.aic)


@pytest.mark.parametrize(
    ("rows", "power", "link"), [(40, 1.5, None), (400, 1.3, None), (400, 1.8, None), (150, 1.5, "sqrt")]
)
def test_the_power_maximizes_the_profile(rows, power, link):
    data = claims(rows, power, seed=rows)
    found = glmcore.fit(*data[:2], Tweedie(), link, weights=data[2])
    below, at, above = (profile(*data, found.power + step, link) for step in (-1e-3, 0, 1e-3))
    curvature = (2 * at[0] - below[0] - above[0]) / 1e-6
    assert abs((above[0] - below[0]) / 2e-3 / curvature) < 5e-6
    assert found.power_se == pytest.approx(curvature**-0.5, rel=2e-3)
    assert found.loglik == pytest.approx(at[0], rel=1e-12)
    assert found.dispersion == pytest.approx(at[1], rel=1e-6)
    assert found.aic == pytest.approx(2 * 5 - 2 * found.loglik)
    given = glmcore.fit(*data[:2], Tweedie(found.power), link, weights=data[2], dispersion=found.dispersion)
    np.testing.assert_allclose([found.coef, found.se], [given.coef, given.se], rtol=1e-6)
    np.testing.assert_allclose(found.cov, given.cov, rtol=1e-5)
    assert found.null_deviance == pytest.approx(given.null_deviance)


@pytest.mark.parametrize("rows", [60, 500])
def test_the_highest_of_the_dispersions_maxima(rows):
    columns, y, _ = claims(rows)
    y = draws(np.random.default_rng(1), np.exp(1 + 0.3 * columns[:, 0]), 1.005, 1.7)
    given = glmcore.fit(columns, y, Tweedie(1.005))
    places = np.linspace(-1, 1.5, 126)
    heights = np.array([loglik(y, given.fitted, 1.005, np.full(rows, np.exp(at)), 50) for at in places])
    assert np.count_nonzero(np.diff(np.sign(np.diff(heights))) < 0) > 1
    top = places[heights.argmax()]
    best = optimize.minimize_scalar(
        lambda at: -loglik(y, given.fitted, 1.005, np.full(rows, np.exp(at))), (top - 0.02, top, top + 0.02)
    )
    assert given.loglik == pytest.approx(-best.fun, rel=1e-11)
    found = glmcore.fit(columns, y, Tweedie())
    assert found.loglik > given.loglik
    assert abs(found.power - 1.005) < 3 * found.power_se


def test_the_narrow_peak_of_many_like_amounts():
    """With a hundred amounts in a response, the likelihood ripples as the dispersion moves by a percent."""
    columns, *_ = claims(600)
    mean = np.exp(0.7 + 0.3 * columns[:, 0])
    y = draws(np.random.default_rng(2), mean, 1.002, 0.025)
    found = glmcore.fit(columns, y, Tweedie())
    assert found.loglik > loglik(y, mean, 1.002, np.full(600, 0.025), 400)
    assert found.dispersion == pytest.approx(0.025, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_units_do_not_matter(fit, unit):
    scaled = glmcore.fit(X, unit * Y, Tweedie(), weights=1000 * W)
    assert scaled.power == pytest.approx(fit.power, abs=1e-6)
    assert scaled.loglik == pytest.approx(fit.loglik - np.count_nonzero(Y) * np.log(unit), rel=1e-11)
    np.testing.assert_allclose(scaled.se, fit.se, rtol=1e-5)


@pytest.mark.parametrize("family", [Tweedie(), Tweedie(1.1)])
def test_frequencies_are_repeated_rows(family):
    copies = np.arange(400) % 4
    y = np.where(copies == 0, np.nan, Y)
    repeated = glmcore.fit(X.repeat(copies, 0), Y.repeat(copies), family, weights=W.repeat(copies))
    assert_same(glmcore.fit(X, y, family, weights=W, frequencies=copies), repeated)


def test_no_zeros_end_at_two():
    y = np.exp(np.random.default_rng(0).standard_normal(400) + 1.5 * X[:, 0]) ** (1 + 0.3 * (X[:, 0] > 0))
    with pytest.warns(BoundaryWarning, match="end of the range, a power of 1.999"):
        found = glmcore.fit(X, y, Tweedie())
    assert found.power == 1.999
    assert np.isnan(found.power_se)
    assert "end of its range" in repr(found)


@pytest.mark.parametrize(("unit", "mixing", "exposure"), [(1, 1e6, 1), (2.5, 1e6, 1), (1, 2, 1), (1, 1e6, W)])
def test_counts_have_no_estimate(unit, mixing, exposure):
    random = np.random.default_rng(0)
    counts = random.poisson(exposure * np.exp(1 + 0.3 * X[:, 0]) * random.gamma(mixing, 1 / mixing, 400))
    with pytest.warns(BoundaryWarning, match="without bound"):
        glmcore.fit(X, unit * counts / exposure, Tweedie(), weights=exposure)


def test_rounded_amounts_are_no_counts(fit):
    rounded = glmcore.fit(X, np.ceil(1000 * Y), Tweedie(), weights=W)
    assert rounded.power == pytest.approx(fit.power, abs=0.01)


def test_several_maxima_are_reported():
    y = np.array([0, 0, 1.02, 0.97, 2.1, 1.9, 3.1, 1.05, 0, 8.9, 0, 6.05])
    with pytest.warns(DataWarning, match="several maxima"):
        found = glmcore.fit(None, y, Tweedie())
    assert all(
        found.loglik >= glmcore.fit(None, y, Tweedie(p)).loglik for p in 1 + np.geomspace(1e-3, 0.9, 30)
    )


def test_what_has_no_estimate():
    with pytest.raises(InputError, match="every response is 0"):
        glmcore.fit(X, 0 * Y, Tweedie())
    with pytest.raises(InputError, match="exactly"):
        glmcore.fit(X, np.exp(X[:, 0]), Tweedie())
    with pytest.warns(ConvergenceWarning, match="power reached no maximum"):
        assert glmcore.fit(X, Y, Tweedie(), maxit=1).status == "not_converged"
    with pytest.warns(DataWarning, match="fewer than 4 positive"):
        glmcore.fit(X[:12], Y[:12], Tweedie())


def test_separated_and_aliased_columns_change_nothing():
    apart = (Y == 0) & (np.arange(400) < 60)
    rest = glmcore.fit(X[~apart], Y[~apart], Tweedie())
    with pytest.warns(SeparationWarning):
        found = glmcore.fit(np.c_[apart, X, X[:, 0]], Y, Tweedie())
    for name in "power", "dispersion", "loglik":
        assert getattr(found, name) == pytest.approx(getattr(rest, name), rel=1e-6)
    assert found.power_se == pytest.approx(rest.power_se, rel=1e-2)


def test_formulas_sparse_designs_and_estimators(fit):
    assert_same(glmcore.glm("y ~ a + b", TABLE, Tweedie(), weights="w"), fit)
    assert_same(glmcore.fit(scipy.sparse.csr_array(X), Y, Tweedie(), weights=W, start=fit), fit)
    assert_same(GLMRegressor(Tweedie()).fit(X, Y, sample_weight=W).result_, fit)


@pytest.mark.parametrize("family", [Tweedie(), Tweedie(1.3)])
def test_absorbed_effects(family):
    absorbed = glmcore.glm("y ~ a + b | g", TABLE, family, weights="w")
    dummies = glmcore.glm("y ~ C(g) + a + b", TABLE, family, weights="w")
    assert_same(absorbed, dummies)
    np.testing.assert_allclose(absorbed.fitted, dummies.fitted, rtol=1e-5)


@pytest.mark.parametrize("kept", [2**18, 64])
@pytest.mark.parametrize("columns", [2, 0])
@pytest.mark.parametrize("family", [Tweedie(), Tweedie(1.3)])
def test_chunks(monkeypatch, family, columns, kept):
    monkeypatch.setattr(positives, "MOST_KEPT", kept)
    chunks = [
        {"X": X[at, :columns], "y": Y[at], "weights": W[at]} for at in np.split(np.arange(400), [7, 250])
    ]
    streamed, whole = glmcore.fit_chunks(chunks, family), glmcore.fit(X[:, :columns], Y, family, weights=W)
    assert_same(streamed, whole)
    assert streamed.null_deviance == pytest.approx(whole.null_deviance, rel=1e-6)


def test_dask(fit):
    table = dd.from_pandas(TABLE, 2)
    assert_same(glmcore.glm("y ~ a + b", table, Tweedie(), weights="w"), fit)


@pytest.mark.parametrize("family", [Tweedie(), Tweedie(1.3)])
@pytest.mark.parametrize("dispersion", [None, "deviance"])
def test_stored_fits(tmp_path, family, dispersion):
    fit = glmcore.fit(X, Y, family, weights=W, dispersion=dispersion)
    fit.save(tmp_path / "model.json")
    for twin in glmcore.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit)), fit.without_data():
        assert_same(twin, fit, 1e-15)
        assert repr(twin) == repr(fit)
        np.testing.assert_array_equal(twin.p_value, fit.p_value)
    assert ("maximum likelihood" in repr(fit)) == (family.power is dispersion is None)


def test_a_damaged_file(tmp_path, fit):
    fit.save(path := tmp_path / "model.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"power": 2.5}))
    with pytest.raises(InputError, match="power_estimated"):
        glmcore.load(path)


def test_later_inference_holds_the_power(fit):
    given = glmcore.fit(X, Y, Tweedie(fit.power), weights=W)
    pearson = glmcore.fit(X, Y, Tweedie(), weights=W, dispersion="pearson")
    for ask in (
        lambda one: one.drop1().to_numpy(),
        lambda one: one.confint(method="profile"),
        lambda one: one.robust_cov("HC3"),
        lambda one: one.bootstrap(5, 1).draws,
        lambda one: one.residuals("quantile", seed=1),
    ):
        np.testing.assert_allclose(ask(pearson), ask(given), rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(fit.with_cov("HC1").se, given.with_cov("HC1").se, rtol=1e-6)
    assert fit.with_cov("HC1").aic == fit.aic


def test_compare(fit):
    small = glmcore.fit(X[:, 0], Y, Tweedie(), weights=W)
    line, ratio = glmcore.compare(small, fit).iloc[1], 2 * (fit.loglik - small.loglik)
    assert line.statistic == pytest.approx(ratio)
    assert line.p_value == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-9, abs=0)
    held = glmcore.fit(X[:, 0], Y, Tweedie(fit.power), weights=W)
    assert glmcore.compare(held, fit).statistic.iloc[1] == pytest.approx(fit.drop1().statistic.iloc[1])
    with pytest.raises(InputError, match="cannot be compared"):
        glmcore.compare(glmcore.fit(X[:, 0], Y, Tweedie(1.5), weights=W), fit)


def test_batches_keep_the_likelihood():
    family, responses = Tweedie(1.4), np.array([Y, Y[::-1], -Y])
    wanted = [glmcore.fit(X, y, family, weights=W).aic for y in responses[:2]] + [np.nan]
    for given in responses, scipy.sparse.csr_array(responses):
        np.testing.assert_allclose(glmcore.fit_many(X, given, family, weights=W, keep="loglik").aic, wanted)
    for table in TABLE, TABLE.sort_values("g"):
        groups = glmcore.glm("y ~ a", table, family, frequencies="g + 1", by="g", keep="loglik")
        each = [glmcore.glm("y ~ a", rows, family, frequencies="g + 1").bic for _, rows in table.groupby("g")]
        np.testing.assert_allclose(groups.bic, each)


@pytest.mark.parametrize(
    ("what", "call"),
    [
        ("fit_many", lambda family: glmcore.fit_many(X, [Y, Y], family)),
        ("fit_groups", lambda family: glmcore.fit_groups(X, Y, TABLE.g, family)),
        ("by", lambda family: glmcore.glm("y ~ a", TABLE, family, by="g")),
        ("scan", lambda family: glmcore.scan(X[:, :1], Y, X[:, 1:].T, family)),
        ("a penalty", lambda family: glmcore.fit(X, Y, family, alpha=0.1)),
        ("a penalty", lambda family: glmcore.fit_path(X, Y, family)),
        ("compiled code", glmcore.numba.options),
        ("a given dispersion", lambda family: glmcore.fit(X, Y, family, dispersion=2)),
    ],
)
def test_refusals(what, call):
    with pytest.raises(InputError, match=rf"Tweedie\(power=None\) is not available with {what}"):
        call(Tweedie())
