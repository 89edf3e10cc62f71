"""`cov=`, `cluster=` and `with_cov`: a sandwich that stays with the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import glmcore
from glmcore import GLMWarning, InputError

FORMULA = "y ~ x + z"


def panel(rows=400, firms=25, years=12, seed=0):
    random = np.random.default_rng(seed)
    firm, year = random.integers(firms, size=rows), random.integers(years, size=rows)
    x = random.normal(size=rows) + random.normal(size=firms)[firm]
    z = random.normal(size=rows) + random.normal(size=years)[year]
    shocks = 0.4 * random.normal(size=firms)[firm] + 0.4 * random.normal(size=years)[year]
    y = random.poisson(np.exp(0.5 + 0.3 * x - 0.2 * z + shocks))
    return pd.DataFrame({"y": y, "x": x, "z": z, "firm": [f"f{one}" for one in firm], "year": year})


DATA = panel()
X = DATA[["x", "z"]].to_numpy()
NEW = DATA.iloc[:5]


def one_way(data, *columns):
    """The Poisson model's sandwich, without any correction."""
    design = sm.add_constant(data[["x", "z"]].to_numpy())
    means = sm.GLM(data.y.to_numpy(), design, sm.families.Poisson()).fit(tol=1e-13).mu
    bread = np.linalg.inv(design.T * means @ design)
    scores = pd.DataFrame(design * (data.y.to_numpy() - means)[:, None], data.index)
    totals = scores.groupby([data[name] for name in columns]).sum().to_numpy()
    return bread @ totals.T @ totals @ bread


def test_a_clustered_linear_model_equals_statsmodels():
    fit = glmcore.glm(FORMULA, DATA, cluster="firm")
    groups = {"groups": pd.factorize(DATA.firm)[0]}
    peer = sm.OLS(DATA.y, sm.add_constant(X)).fit(cov_type="cluster", cov_kwds=groups, use_t=True)
    assert fit.cov_kind == "HC1"
    assert_allclose(fit.cov, peer.cov_params(), 1e-9)
    assert_allclose(fit.p_value, peer.pvalues, 1e-8)
    assert_allclose(fit.confint(), peer.conf_int(), 1e-9)
    assert_allclose(fit.table()["p_value"], peer.pvalues, 1e-8)
    joint, expected = fit.contrast(["x", "z"]), peer.f_test(np.eye(3)[1:])
    assert_allclose([joint.joint_statistic, joint.joint_p_value], [expected.fvalue, expected.pvalue], 1e-8)
    predicted, expected = fit.predict_interval(NEW), peer.get_prediction(sm.add_constant(X)[:5])
    assert_allclose(predicted.se_mean, expected.se_mean, 1e-9)
    assert_allclose(predicted.upper, predicted.mean + stats.t.ppf(0.975, 24) * expected.se_mean, 1e-9)
    assert "std. errors HC1, 25 clusters of firm (t on 24 df)" in repr(fit)
    assert f"{peer.bse.iloc[1]:.6f}" in repr(fit)
    assert f"{peer.bse.iloc[1]:.6f}" in fit._repr_html_()


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_each_kind_equals_statsmodels(kind):
    fit, peer = glmcore.fit(X, DATA.y.to_numpy(), cov=kind), sm.OLS(DATA.y, sm.add_constant(X))
    peer = peer.fit(cov_type=kind, use_t=True)
    assert fit.cov_kind == kind
    assert_allclose(fit.se, peer.bse, 1e-9)
    assert_allclose(fit.p_value, peer.pvalues, 1e-8)


@pytest.mark.parametrize("cluster", [None, "firm", ["firm", "year"]])
def test_every_member_uses_it(cluster, tmp_path):
    plain = glmcore.glm(FORMULA, DATA, "poisson")
    own, cov = plain.se.copy(), plain.robust_cov("HC1", cluster)
    fit = glmcore.glm(FORMULA, DATA, "poisson", cov="HC1", cluster=cluster)
    fit.save(tmp_path / "model.json")
    rows, dose = sm.add_constant(X)[:5], {"p": 2, "dose": "x", "at": {"z": 1}, "method": "fieller"}
    kept = glmcore.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit)), fit.without_data()
    for one in (fit, plain.with_cov("HC1", cluster), *kept):
        assert repr(one) == repr(fit)
        assert_allclose(one.cov, cov, 1e-12)
        assert_allclose(one.statistic, plain.coef / np.sqrt(np.diag(cov)), 1e-12)
        pd.testing.assert_frame_equal(one.table(exp=True), plain.table(exp=True, cov=cov))
        assert_allclose(one.contrast({"x": 1, "z": 2}), plain.contrast({"x": 1, "z": 2}, cov=cov), 1e-9)
        assert_allclose(one.pairwise_se[1, 2], plain.contrast({"x": 1, "z": -1}, cov=cov).se, 1e-9)
        assert_allclose(one.effective_dose(**dose), plain.effective_dose(**dose, cov=cov), 1e-9)
        assert_allclose(one.predict_interval(NEW).se_link ** 2, np.diag(rows @ cov @ rows.T), 1e-9)
        assert one.with_cov(None).cov_kind is None
        assert_array_equal(one.with_cov(None).se, own)
    assert plain.cov_kind is None
    assert_array_equal(plain.se, own)


def test_several_clusters_combine_by_inclusion_and_exclusion():
    data = DATA.assign(lot=np.arange(len(DATA)) // 10)
    fit = glmcore.glm(FORMULA, data, "poisson")
    two = one_way(data, "firm") + one_way(data, "year") - one_way(data, "firm", "year")
    three = two + one_way(data, "lot") + one_way(data, "firm", "year", "lot")
    three -= one_way(data, "firm", "lot") + one_way(data, "year", "lot")
    assert_allclose(fit.robust_cov("HC0", ["firm", "year", "lot"]), three * 12 / 11, 1e-6)
    arrays = glmcore.fit(X, data.y, "poisson")
    for cov in (
        fit.robust_cov("HC1", ("year", "firm")),
        fit.robust_cov("HC1", ["firm", data.year]),
        arrays.robust_cov("HC1", data[["firm", "year"]]),
        arrays.robust_cov("HC1", [list(data.firm), data.year.to_numpy()]),
    ):
        assert_allclose(cov, two * 12 / 11 * 399 / 397, 1e-6)


def test_negative_eigenvalues_are_set_to_zero():
    data = panel(60, 3, 3, seed=1)
    values, vectors = np.linalg.eigh(
        one_way(data, "firm") + one_way(data, "year") - one_way(data, "firm", "year")
    )
    assert values.min() < -1e-4
    with pytest.warns(GLMWarning, match="negative eigenvalues"):
        fit = glmcore.glm(FORMULA, data, "poisson", cov="HC0", cluster=["firm", "year"])
    assert_allclose(fit.cov, 1.5 * vectors * np.maximum(values, 0) @ vectors.T, 1e-6)


def test_rows_without_weight_are_in_no_cluster():
    counted = DATA.firm != "f3"
    fit = glmcore.glm(FORMULA, DATA, weights=counted * 1.0, cluster=["firm", "year"])
    expected = glmcore.glm(FORMULA, DATA[counted], cluster=["firm", "year"])
    assert_allclose(fit.cov, expected.cov, 1e-9)
    assert "24 clusters of firm, 12 clusters of year (t on 11 df)" in repr(fit)


def test_a_far_origin_costs_predictions_no_digits():
    near = glmcore.fit(X, DATA.y, cluster=DATA.firm).predict_interval(X[:5])
    far = glmcore.fit(X + 1e7, DATA.y, cluster=DATA.firm).predict_interval(X[:5] + 1e7)
    assert_allclose(far.se_link, near.se_link, 1e-6)


def test_a_variance_that_the_scores_do_not_show_is_nan():
    data = {"g": list("aaabbbcccd"), "y": [1, 2, 4, 3, 3, 3, 5, 5, 5, 2]}
    with pytest.warns(GLMWarning, match=r"NaN for g\[T.d\].*leverage of 1"):
        fit = glmcore.glm("y ~ g", data, cov="HC0")
    with pytest.warns(GLMWarning, match="prediction of row 1 a variance of 0"):
        se = fit.predict_interval({"g": list("abd")}).se_link
    assert_allclose(se, [np.std([1, 2, 4]) / 3**0.5, np.nan, np.nan])
    with pytest.warns(GLMWarning, match="variance of 0"):
        assert np.isnan(fit.contrast([1, 1, 0, 0]).p_value)
    with pytest.warns(GLMWarning, match="variance of 0"):
        assert np.isnan(fit.pairwise_se[1, 2])


def test_finite_predictions_of_a_separated_fit_have_robust_errors():
    data = {"g": list("aabbbccc"), "y": [0, 0, 1, 3, 8, 4, 8, 1]}
    with pytest.warns(glmcore.SeparationWarning):
        fit = glmcore.glm("y ~ g", data, "poisson", cov="HC0")
    assert_allclose(fit.predict_interval({"g": ["b"]}).se_mean, np.std([1, 3, 8]) / 3**0.5, 1e-6)


def test_the_likelihood_does_not_pass_for_robust():
    fit, smaller = glmcore.glm(FORMULA, DATA, cluster="firm"), glmcore.glm("y ~ x", DATA)
    for call in (fit.anova, fit.drop1, lambda: glmcore.compare(smaller, fit)):
        with pytest.warns(GLMWarning, match="ignore the HC1 covariance"):
            call()
    for call in (fit.confint, fit.table):
        with pytest.raises(InputError, match="profile rests on the likelihood"):
            call(method="profile")
    with pytest.warns(GLMWarning, match="draws single rows"):
        fit.bootstrap(5, seed=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cov": "hc1"}, "cov must be one of"),
        ({"cov": np.eye(3)}, "cov must be one of"),
        ({"cluster": "frim"}, "frim"),
        ({"cluster": ["firm", "yaer"]}, "yaer"),
        ({"cluster": []}, "at least one column"),
        ({"cluster": ["a", "b", "a"]}, "3 values"),
        ({"cluster": np.zeros(400)}, "at least two"),
        ({"cluster": DATA.firm.where(DATA.index != 7)}, "missing"),
        ({"cluster": pd.DataFrame(np.eye(400, 9))}, "at most 8 columns"),
        ({"cov": "HC3", "cluster": ["firm", "year"]}, "HC3 is for one column"),
    ],
)
def test_bad_choices_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        glmcore.glm(FORMULA, DATA, **given)


@pytest.mark.parametrize("kind", ["HC1", "HC3"])
@pytest.mark.parametrize("cluster", [None, "firm"])
def test_every_storage_gives_the_same_sandwich(kind, cluster):
    # The far origin makes products of the raw columns cancel.
    data, options = DATA.assign(z=DATA.z + 1e5), {"cov": kind, "cluster": cluster and DATA.firm}
    coded = glmcore.glm("y ~ z + C(year) + C(year):x", data, "poisson", **options)
    design = sparse.csr_array(coded.design_matrix())[:, 1:]
    near = glmcore.fit(design.toarray() - 1e5 * np.equal(coded.names[1:], "z"), DATA.y, "poisson", **options)
    for fit in (coded, *(glmcore.fit(X, DATA.y, "poisson", **options) for X in (design, design.toarray()))):
        assert_allclose(fit.se[1:], near.se[1:], 1e-6)
