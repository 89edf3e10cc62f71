"""Fits with absorbed effects, and all that follows them, against the fits with dummies."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from panels import assert_same_fit, panel, quietly, slopes, with_dummies, with_perfect_levels
from statsmodels.discrete.conditional_models import ConditionalLogit
from textbook import FAMILIES, LINKS

import glmcore
from glmcore import glm
from glmcore._inference import scored
from glmcore._inference.effects import lone_clusters

TABLE = panel()
PERFECT = with_perfect_levels(TABLE)
FORMULA = "y ~ x + z + kind | unit + year"


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("normal", "identity"),
        ("normal", "log"),
        ("binomial", "logit"),
        ("binomial", "probit"),
        ("binomial", "cloglog"),
        ("poisson", "log"),
        ("poisson", "sqrt"),
        ("gamma", "log"),
        ("gamma", "inverse"),
        ("inverse_gaussian", "inverse_squared"),
        ("negative_binomial", "log"),
        ("tweedie", "log"),
    ],
)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_every_family_equals_the_fit_with_dummies(family, link, is_weighted):
    inverse, _, centre, spread = LINKS[link]
    eta = centre + spread * (np.tanh(TABLE.x) + np.sin(TABLE.unit)) / 2
    table = TABLE.assign(y=FAMILIES[family][3](np.random.default_rng(1), inverse(eta.to_numpy())))
    given = {"weights": TABLE.w * (TABLE.index % 17 > 0), "offset": spread * (TABLE.t - 1.5)}
    arguments = FORMULA, table, FAMILIES[family][0], link
    fit, dummies = (quietly(one, *arguments, **given if is_weighted else {}) for one in (glm, with_dummies))
    assert fit.converged
    assert_same_fit(fit, dummies)
    for kind in ("deviance", "pearson", "response", "working", "anscombe"):
        np.testing.assert_allclose(fit.residuals(kind), dummies.residuals(kind), atol=1e-6)
    at = np.ix_(*[slopes(fit, dummies)] * 2)
    for kind, cluster in (("HC1", None), ("HC0", "region"), ("HC1", table.index % 11)):
        expected = quietly(dummies.robust_cov, kind, cluster)[at]
        np.testing.assert_allclose(fit.robust_cov(kind, cluster), expected, 1e-4, 1e-6 * expected.max())


def test_an_estimated_theta_and_trials_equal_the_fit_with_dummies():
    random = np.random.default_rng(2)
    table = TABLE.assign(
        y=random.negative_binomial(3, 0.2, len(TABLE)), dead=random.binomial(12, 0.4, len(TABLE))
    )
    fit, dummies = (quietly(one, FORMULA, table, "negative_binomial") for one in (glm, with_dummies))
    assert_same_fit(fit, dummies)
    assert fit.theta == pytest.approx(dummies.theta, 1e-6)
    fit, dummies = (
        one("cbind(dead, 12 - dead) ~ x | unit", table, "binomial") for one in (glm, with_dummies)
    )
    assert_same_fit(fit, dummies)
    np.testing.assert_allclose(
        fit.residuals("quantile", seed=1), dummies.residuals("quantile", seed=1), atol=1e-6
    )


@pytest.mark.parametrize("zeros", [1, 15])
def test_perfect_levels_are_left_out_and_counted(zeros):
    table = PERFECT.assign(
        y=PERFECT.y.mask(PERFECT.unit >= 30 - zeros, 0), x=PERFECT.x.mask(PERFECT.index == 2)
    )
    fit = glm(FORMULA, table, "poisson", offset="log(t)")
    kept = ~table.unit.isin([3, 7, *range(30 - zeros, 30)]) & table.x.notna()
    assert (fit.n_perfect, fit.n_dropped, fit.n_obs) == (7 + 6 * zeros, 1, kept.sum())
    np.testing.assert_array_equal(fit.rows, np.flatnonzero(kept))
    assert_same_fit(fit, with_dummies(FORMULA, table[kept], "poisson", offset="log(t)"))
    np.testing.assert_array_equal(fit.observed, table.y[kept])
    np.testing.assert_array_equal(fit.design_matrix()[:, 0], table.x[kept])
    assert list(fit.fixed_effects["unit"].index) == sorted(set(table.unit[kept]))
    expected = glm(FORMULA, table[kept], "poisson", offset="log(t)", cluster="firm").se
    for cluster in ("firm", table.firm, table.firm[kept], table.firm.to_numpy()):
        np.testing.assert_allclose(fit.with_cov(cluster=cluster).se, expected, rtol=1e-6)
    assert (
        f"unit ({28 - zeros} levels), year (6 levels)\nleft out as perfectly fitted: {fit.n_perfect}"
        in str(fit)
    )


def test_a_bad_row_is_named_even_if_it_would_be_left_out():
    table = PERFECT.assign(y=PERFECT.y.mask(PERFECT.unit == 7, -1), x=PERFECT.x.mask(PERFECT.index == 2))
    with pytest.raises(glmcore.InputError, match=r"y\[42\] is -1"):
        glm(FORMULA, table, "poisson")
    with pytest.raises(glmcore.InputError, match="no rows with positive weights"):
        glm(FORMULA, TABLE, "poisson", weights=0)


def test_a_fit_or_slopes_can_be_the_start():
    fit = glm(FORMULA, PERFECT, "poisson")
    for start in (fit, fit.coef, glm("y ~ x", PERFECT, "poisson")):
        np.testing.assert_allclose(glm(FORMULA, PERFECT, "poisson", start=start).coef, fit.coef, atol=1e-8)
    with pytest.raises(glmcore.InputError, match="same rows"):
        glm(FORMULA, PERFECT, "poisson", start=glm("y ~ x", PERFECT[:50], "poisson"))


def test_the_effects_are_the_dummies_coefficients():
    fit, dummies = (
        glm("y ~ x | unit + year", TABLE, "poisson"),
        glm("y ~ 0 + C(unit) + C(year) + x", TABLE, "poisson"),
    )
    np.testing.assert_allclose(fit.fixed_effects["unit"], dummies.coef[:30], atol=1e-7)
    np.testing.assert_allclose(fit.fixed_effects["year"], [0, *dummies.coef[30:35]], atol=1e-7)


def test_each_component_has_a_reference_and_the_effects_add_up():
    table = TABLE.sample(frac=1, random_state=0)
    fit = glm("y ~ x | firm + region:year + kind", table, "poisson")
    firms, cells, kinds = fit.fixed_effects.values()
    assert cells.index.names == ["region", "year"] and cells.index.is_monotonic_increasing
    assert (cells == 0).tolist() == (cells.index.get_level_values("year") == 2000).tolist() and kinds[
        "a"
    ] == 0
    own = cells[pd.MultiIndex.from_frame(table[["region", "year"]])].to_numpy()
    total = firms[table.firm].to_numpy() + own + kinds[table.kind].to_numpy() + fit.coef[0] * table.x
    np.testing.assert_allclose(total, fit.linear_predictor, atol=1e-10)
    assert fit.df_residual <= with_dummies(fit.formula, table, "poisson").df_residual and "df or more" in str(
        fit
    )


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_tests_and_intervals_equal_those_with_dummies(family):
    fit = glm(FORMULA, PERFECT, family)
    dummies = with_dummies(FORMULA, PERFECT.iloc[fit.rows], family)
    for name in ("anova", "drop1"):
        pd.testing.assert_frame_equal(getattr(fit, name)(), getattr(dummies, name)()[2:], rtol=1e-5)
    np.testing.assert_allclose(
        fit.confint(method="profile"), dummies.confint(method="profile", which=fit.names), 1e-5
    )
    L = [{"x": 1, "z": 1}, {"kind[T.b]": 1}]
    for found, expected in zip(fit.contrast(L), dummies.contrast(L), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-5)
    np.testing.assert_allclose(fit.pairwise_se, dummies.pairwise_se[-4:, -4:], rtol=1e-5)


@pytest.mark.parametrize("table", [TABLE, PERFECT])
def test_nested_effects_are_compared_as_dummies_are(table):
    formulas = ["y ~ x | region", "y ~ x | unit", "y ~ x + z | unit + region:year"]
    plain = glm("y ~ 1", table, "poisson")
    found = glmcore.compare(*(glm(one, table, "poisson") for one in formulas), plain)
    expected = glmcore.compare(plain, *(with_dummies(one, table, "poisson") for one in formulas))
    columns = ["df", "deviance", "resid_deviance", "statistic", "p_value"]
    np.testing.assert_allclose(found[columns], expected[columns], rtol=1e-5)
    assert found.resid_df.iloc[-1] == glm(formulas[-1], table, "poisson").df_residual


def test_a_comparison_sees_what_is_nested_however_it_is_written():
    fit = glm("y ~ x + z | unit", TABLE, "poisson")
    assert glmcore.compare(fit, glm("y ~ x + z + C(unit) + kind", TABLE, "poisson")).df.iloc[1] == 2
    assert glmcore.compare(fit, glm("y ~ x + offset(z / 7) | region", TABLE, "poisson")).df.iloc[1] == 26
    for other in ("y ~ x | year", "y ~ t | unit", "y ~ x + offset(t) | unit", "y ~ kind"):
        with pytest.raises(glmcore.InputError, match="not nested"):
            glmcore.compare(fit, glm(other, TABLE, "poisson"))
    with pytest.raises(glmcore.InputError, match="same rows"):
        glmcore.compare(fit, glm("y ~ x | unit", TABLE[6:], "poisson"))
    with pytest.warns(glmcore.GLMWarning, match="upper bound"):
        glmcore.compare(fit, glm("y ~ x + z | unit + year + kind", TABLE, "poisson"))
    fits = [quietly(glm, f"y ~ x | {term}", PERFECT, "negative_binomial") for term in ("region", "unit")]
    with pytest.raises(glmcore.InputError, match="theta from different rows"):
        glmcore.compare(*fits)


def test_a_slope_that_the_effects_absorb_is_aliased():
    table, formula = (
        TABLE.assign(size=np.sin(TABLE.unit), both=TABLE.x + TABLE.year),
        "y ~ size + x + both | unit + year",
    )
    with pytest.warns(
        glmcore.AliasingWarning, match="no variation in size, and with earlier.*: both; remove"
    ) as caught:
        fit = glm(formula, table, "poisson")
    assert "min_norm" not in str(caught[0].message)
    assert_same_fit(fit, with_dummies(formula, table, "poisson"))
    assert np.isnan(fit.with_cov(cluster="unit").se).tolist() == [True, False, True]
    new = table[:4].assign(
        size=[0, 1, 0, 0], x=table.x[:4].add([0, 0, 1, 1]), both=table.both[:4].add([0, 0, 0, 1])
    )
    assert fit.estimable(new).tolist() == [True, False, False, True]
    with pytest.warns(glmcore.AliasingWarning, match="2 of the predictions, first that of row 1"):
        fit.predict(new)


@pytest.mark.parametrize("cluster", [None, "unit", "year", ["unit", "region"], ["unit", "year"]])
@pytest.mark.parametrize("is_whole", [True, False])
def test_a_sandwich_summed_in_pieces_is_that_of_the_dummies(cluster, is_whole, monkeypatch):
    table = panel(units=60, years=8)
    table["region"], table["w"] = table.index % 13, table.w * (table.index % 17 > 0)
    is_kept = is_whole | ~table.unit.between(7, 23)  # so that one piece has none of the fit's rows
    table["y"] *= is_kept
    fit = glm("y ~ x + z | unit + year", table, "poisson", weights="w", offset="log(t)")
    dummies = with_dummies(fit.formula, table[is_kept], "poisson", weights="w", offset="log(t)")
    at_once = fit.robust_cov("HC0", cluster)
    monkeypatch.setattr(scored, "PIECE_ROWS", 64)
    projections = Mock(wraps=scored.projected_block)
    monkeypatch.setattr(scored, "projected_block", projections)
    np.testing.assert_allclose(fit.robust_cov("HC0", cluster), at_once, rtol=1e-10)
    assert all(isinstance(call.args[-1], slice) for call in projections.call_args_list)
    if not isinstance(cluster, list):  # the dummies' two-way matrix has negative eigenvalues
        np.testing.assert_allclose(at_once, quietly(dummies.robust_cov, "HC0", cluster)[-2:, -2:], rtol=1e-5)
    np.testing.assert_array_equal(fit.design_matrix(), table[is_kept][["x", "z"]])


def test_a_long_fit_still_finds_a_slope_that_rests_on_one_cluster(monkeypatch):
    monkeypatch.setattr(scored, "PIECE_ROWS", 64)
    table = with_perfect_levels(panel())
    fit = glm("y ~ x + I(z * (unit == 9)) | unit", table, "poisson")
    with pytest.warns(glmcore.GLMWarning, match="each rests on a cluster"):
        errors = fit.with_cov(cluster="unit").se
    monkeypatch.undo()
    assert np.isnan(errors).tolist() == [False, True]
    np.testing.assert_allclose(errors, quietly(fit.with_cov, cluster="unit").se, rtol=1e-10)


def test_a_level_for_every_few_rows_gives_the_linear_within_estimate():
    """There are enough levels for the core to fetch their entries ahead."""
    table = panel(units=9000, years=3).sample(frac=1, random_state=0)
    table = table.assign(square=table.x**2, product=table.x * table.z)
    columns = ["y", "x", "z", "square", "product"]
    within = (table[columns] - table.groupby("unit")[columns].transform("mean")).to_numpy()
    fit = glm("y ~ x + z + square + product | I(2 * unit)", table)
    np.testing.assert_allclose(fit.coef, np.linalg.lstsq(within[:, 1:], within[:, 0])[0], rtol=1e-9)


def test_hc1_does_not_count_effects_that_are_nested_in_a_cluster():
    fit, rows = glm(FORMULA, TABLE, "poisson"), len(TABLE)
    for cluster, count in (("unit", 5 + 5), ("region", 5 + 5), ("year", 5 + 29), (["unit", "year"], 5)):
        ratio = quietly(fit.robust_cov, "HC1", cluster) / quietly(fit.robust_cov, "HC0", cluster)
        np.testing.assert_allclose(ratio, (rows - 1) / (rows - count))


@pytest.mark.parametrize("units", [30, 1500])
@pytest.mark.parametrize(("treated", "is_lost"), [([4], True), ([4, 9], False)])
def test_a_slope_that_rests_on_one_cluster_has_no_error(units, treated, is_lost):
    table = panel(units=units)
    table["untreated"] = ~(table.unit.isin(treated) & (table.year > 2002))
    fit = glm("y ~ x + untreated | unit + year", table, "poisson")
    if is_lost:
        with pytest.warns(glmcore.GLMWarning, match="NaN for untreated: each rests on a cluster"):
            fit.with_cov(cluster="unit")
    assert np.isnan(quietly(fit.with_cov, cluster="unit").se).tolist() == [False, is_lost]
    assert np.isfinite(fit.with_cov("HC1").se).all()


@pytest.mark.parametrize("units", [30, 1500])
def test_a_trend_for_each_cluster_takes_no_search(units, monkeypatch):
    table = panel(units=units).assign(state=lambda table: table.unit % 10, w=lambda table: table.index % 17)
    fit = quietly(glm, "y ~ x + C(state):year | unit + year", table, "poisson", weights="w")
    regressions = Mock(wraps=lone_clusters.regress)
    monkeypatch.setattr(lone_clusters, "regress", regressions)
    with pytest.warns(glmcore.GLMWarning, match="each rests on a cluster"):
        assert np.isnan(fit.with_cov(cluster="state").se).tolist() == [False] + [True] * 10
    assert regressions.call_count == 2
    assert np.isnan(fit.with_cov(cluster="unit").se).tolist() == fit.aliased.tolist()


def test_a_slope_that_rests_on_one_row_has_no_error():
    fit = glm("y ~ x + odd | unit + year", TABLE.assign(odd=TABLE.index == 20), "poisson")
    with pytest.warns(glmcore.GLMWarning, match="NaN for odd: each rests on a row"):
        assert np.isnan(fit.with_cov("HC0").se).tolist() == [False, True]


def matched_sets(cases=1, sets=60, size=4):
    random = np.random.default_rng(3)
    X = random.normal(size=(sets, size, 2))
    ranks = (X @ [0.7, -0.4] + random.gumbel(size=(sets, size))).argsort().argsort()
    columns = {
        "x": X[..., 0],
        "z": X[..., 1],
        "case": ranks >= size - cases,
        "set": np.indices(ranks.shape)[0],
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize(("cases", "is_exact"), [(1, True), (2, False)])
def test_poisson_effects_give_the_conditional_logit_of_sets_with_one_case(cases, is_exact):
    table = matched_sets(cases)
    fit = glm("case ~ x + z | set", table, "poisson")
    expected = ConditionalLogit(table.case.astype(int), table[["x", "z"]], groups=table.set).fit(
        method="newton"
    )
    assert np.allclose(fit.coef, expected.params, rtol=1e-5) == is_exact
    assert np.allclose(fit.se, expected.bse, rtol=1e-4) == is_exact


def test_a_theta_from_few_rows_for_each_effect_warns_of_bias():
    table = TABLE.assign(y=np.random.default_rng(0).negative_binomial(2, 0.2, len(TABLE)))
    for formula in "y ~ x | unit", "y ~ 1 | unit":
        with pytest.warns(glmcore.DataWarning, match="only 6 rows for each .* theta is too large"):
            glm(formula, table, "negative_binomial")
    assert glm("y ~ x | unit", table, glmcore.NegativeBinomial(2)).converged
    assert glm("y ~ x | region", table, "negative_binomial").converged


def test_binomial_effects_with_few_trials_warn_of_bias():
    pairs = matched_sets(size=2)
    with pytest.warns(glmcore.DataWarning, match="only 2 trials for each"):
        fit = glm("case ~ x + z | set", pairs, "binomial")
    np.testing.assert_allclose(fit.coef, 2 * glm(fit.formula, pairs, "poisson").coef, rtol=1e-6)
    with pytest.warns(glmcore.DataWarning, match="only 2 trials for each"):
        glm("case ~ x | set", pairs, "binomial", weights=100)
    table = TABLE.assign(y=np.minimum(TABLE.y, 10))
    assert glm("case ~ 1 | set", pairs, "binomial").converged
    assert glm("y ~ x | unit", table, "binomial", trials=11).converged
    assert glm("y / 11 ~ x | unit", table, "binomial", weights=11).converged


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("firth", {"firth": True}),
        ("firth", {"firth": "fallback"}),
        ("cox_reid", {"family": glmcore.NegativeBinomial(method="cox_reid")}),
        ("min_norm", {"aliased": "min_norm"}),
        ("by", {"by": "region"}),
        ("HC2", {"cov": "HC2"}),
        ("HC3", {"cov": "HC3", "cluster": "unit"}),
    ],
)
def test_an_option_that_cannot_be_had_is_refused(message, options):
    with pytest.raises(glmcore.InputError, match=f"{message}.* not available with absorbed effects"):
        glm(FORMULA, TABLE, **{"family": "poisson"} | options)


def test_chunks_and_dask_are_refused(tmp_path):
    import dask.dataframe as dd

    TABLE.to_csv(tmp_path / "panel.csv", index=False)
    for data, options in ((tmp_path / "panel.csv", {"chunk_rows": 50}), (dd.from_pandas(TABLE, 2), {})):
        with pytest.raises(glmcore.InputError, match="chunks or in Dask is not available"):
            glm(FORMULA, data, **options)


REFUSED = {
    "leverage": lambda fit: fit.leverage,
    "cooks_distance": lambda fit: fit.cooks_distance,
    "standardized": lambda fit: fit.residuals(standardized=True),
    "predict_interval": lambda fit: fit.predict_interval(TABLE),
    "effective_dose": lambda fit: fit.effective_dose(3, dose="x"),
    "leverage is": lambda fit: fit.plot("influence"),
    "bootstrap": lambda fit: fit.bootstrap(5),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_member_that_cannot_be_had_is_refused(name):
    with pytest.raises(glmcore.InputError, match=f"{name}.* not available with absorbed effects"):
        REFUSED[name](glm(FORMULA, TABLE, "poisson"))


@pytest.mark.parametrize("levels", [12, 40])
def test_slopes_that_are_stored_as_codes_equal_the_fit_with_dummies(levels):
    table = with_perfect_levels(panel(units=60, years=300))
    table["g"] = np.random.default_rng(4).integers(levels, size=len(table))
    fit = glm("y ~ x + C(g) | unit", table, "poisson")
    dummies = with_dummies(fit.formula, table.iloc[fit.rows], "poisson")
    assert_same_fit(fit, dummies)
    at = slopes(fit, dummies)
    np.testing.assert_allclose(fit.with_cov("HC0", "year").se, dummies.with_cov("HC0", "year").se[at], 1e-5)
    np.testing.assert_allclose(fit.predict(table.iloc[fit.rows]), fit.fitted)
    np.testing.assert_allclose(fit.design_matrix().sum(axis=0), dummies.design_matrix()[:, at].sum(axis=0))
