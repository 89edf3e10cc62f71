"""Tables by level, fits side by side, covariances by name, and the AIC in the report."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import glmcore
from glmcore import InputError


def draw(rows=300):
    random = np.random.default_rng(8)
    table = pd.DataFrame({"a": random.choice(list("pqr"), rows), "b": random.choice([2, 10], rows)})
    table["x"], table["time"] = random.normal(size=rows), random.uniform(0.5, 3, rows)
    table["copies"], table["firm"] = random.integers(0, 4, rows), random.integers(20, size=rows)
    return table.assign(y=random.poisson(np.exp(1 + 0.3 * table.x + 0.4 * (table.a == "q"))))


TABLE = draw()
FIGURES = ["se", "statistic", "p_value", "lower", "upper"]


def poisson(terms, table=TABLE, **options):
    return glmcore.glm(f"y ~ {terms}", table, "poisson", **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"exp": True, "cov": "HC3"}, {"method": "profile"}])
def test_levels_have_their_coefficients_rows_and_a_reference(options):
    fit = poisson("x + C(a, contr.treatment('q')) + C(b)")
    found, plain, a = fit.table(by_level=True, **options), fit.table(**options), "C(a, contr.treatment('q'))"
    levels = [("Intercept", ""), ("x", ""), (a, "p"), (a, "q"), (a, "r"), ("C(b)", "2"), ("C(b)", "10")]
    assert list(found.index) == levels and found.index.names == ["term", "level"]
    assert_frame_equal(found[~found.reference].drop(columns="reference").set_axis(plain.index), plain)
    assert found.loc[(a, "q")].iloc[0] == found.loc["C(b)"].iloc[0, 0] == options.get("exp", 0)
    assert found.loc[found.reference, FIGURES].isna().all(axis=None)


@pytest.mark.parametrize(
    "terms",
    [
        "a * C(b)",
        "a:C(b)",
        "a + C(b) - 1",
        "a / C(b) + a:x",
        "x * C(a, contr.sum) + C(b, contr.helmert)",
        "C(a, contr.poly) * C(b)",
        "1",
    ],
)
@pytest.mark.parametrize("alpha", [0, 0.05])
def test_a_rows_levels_add_up_to_its_prediction(terms, alpha):
    fit, rows = poisson(terms, alpha=alpha), TABLE.groupby(["a", "b"]).head(1)
    found, total = fit.table(by_level=True, total="time"), 0
    for term, part in found.groupby(level="term"):
        columns = [name.removeprefix("C(")[0] for name in term.split(":") if name not in ("x", "Intercept")]
        labels = [":".join(map(str, row)) for row in rows[columns].to_numpy()]
        total += part.coef[term][labels].to_numpy() * (rows.x if "x" in term.split(":") else 1)
        if columns:
            assert_allclose(
                part.total[term][labels], TABLE.groupby(columns).time.transform("sum")[rows.index]
            )
    assert_allclose(total, fit.predict(rows, scale="link"), 1e-12)


def test_a_penalized_factor_has_no_reference():
    found = poisson("a + C(b)", alpha=0.1, penalty_weights={"C(b)": 0}).table(by_level=True)
    assert list(found.index[found.reference]) == [("C(b)", "2")]
    assert found.coef["a"].all() and found.se.isna().all()


@pytest.mark.parametrize("cov", [None, "HC0"])
def test_the_level_that_sum_contrasts_omit_is_statsmodels_with_another_omitted(cov):
    fit = poisson("C(a, contr.sum) + x")
    other = smf.poisson("y ~ C(a, Sum('p')) + x", TABLE).fit(cov_type=cov or "nonrobust", disp=False)
    name, found = "C(a, Sum('p'))[S.r]", fit.table(by_level=True, cov=cov).loc[("C(a, contr.sum)", "r")]
    expected = [other.params[name], other.bse[name], other.pvalues[name], *other.conf_int().loc[name]]
    assert_allclose(found[["coef", "se", "p_value", "lower", "upper"]].astype(float), expected, 1e-6)
    with pytest.raises(InputError, match="combine several"):
        fit.table(by_level=True, method="profile")


def test_a_spline_has_a_row_for_each_column():
    fit = poisson("a:poly(x, 2) + bs(time, df=4, include_intercept=True)")
    found = fit.table(by_level=True, total=1)
    assert_array_equal(np.sort(found.coef[~found.reference]), np.sort(fit.coef))
    assert found.coef["a:poly(x, 2)", "q:2"] == fit.table().coef["a[q]:poly(x, 2)[2]"]
    assert found.total["a:poly(x, 2)", "q:2"] == (TABLE.a == "q").sum() and found.reference.sum() == 1


def test_aliased_and_infinite_levels_are_marked():
    table = TABLE[(TABLE.a != "r") | (TABLE.b != 10)].assign(y=lambda rows: rows.y * (rows.a != "q"))
    with pytest.warns(glmcore.SeparationWarning):
        found = poisson("a * C(b)", table).table(by_level=True, total=1)
    empty = found.loc[("a:C(b)", "r:10")]
    assert np.isnan(empty.coef) and empty.aliased and empty.total == 0 and not empty.reference
    assert list(found.infinite["a"]) == [False, True, False]


@pytest.mark.parametrize("terms", ["a + x", "a + x | firm"])
def test_totals_count_the_fitted_rows_as_often_as_their_frequencies(terms):
    table = TABLE.assign(x=TABLE.x.mask(TABLE.index < 9), y=TABLE.y * (TABLE.firm != 3))
    fit = poisson(terms, table, frequencies="copies", weights="2 * (b == 2)")
    kept = table[9:].query("b == 2" + " and firm != 3" * ("|" in terms))
    expected = (kept.time * kept.copies).groupby(kept.a).sum()
    for total in ("time", "time * 1", table.time, table.time.where(table.b == 2).to_numpy()):
        found = fit.table(by_level=True, total=total).total
        assert_allclose(found["a"], expected)
        assert np.isnan(found["x", ""]) and ("|" in terms or np.isclose(found.iloc[0], expected.sum()))


def test_a_loaded_model_has_levels_but_no_totals(tmp_path):
    (fit := poisson("a * x")).save(tmp_path / "model.json")
    model = glmcore.load(tmp_path / "model.json")
    assert_frame_equal(model.table(by_level=True), fit.table(by_level=True))
    for one, options, message in [
        (model, {"total": "time"}, "total needs the fitted rows"),
        (fit, {"total": "tme"}, "no column 'tme'"),
        (fit, {"total": "a"}, "number"),
        (fit, {"total": TABLE.time.mask(TABLE.index == 7)}, r"total\[7\] has none"),
        (fit, {"total": "time", "by_level": False}, "needs by_level=True"),
        (glmcore.fit(TABLE.x, TABLE.y), {}, "needs a formula"),
    ]:
        with pytest.raises(InputError, match=message):
            one.table(**{"by_level": True} | options)


def test_fits_stand_side_by_side():
    small, large = poisson("x + time"), poisson("a + x", cluster="firm")
    found = glmcore.table({"small": small, "large": large}, exp=True, level=0.9)
    assert list(found.index) == ["Intercept", "x", "time", "a[T.q]", "a[T.r]"]
    assert set(found.dtypes) == {np.dtype(float)}
    for name, fit in (("small", small), ("large", large)):
        expected = fit.table(True, 0.9)[["ratio", "se", "p_value", "lower", "upper"]]
        assert_frame_equal(found[name].dropna(how="all"), expected, check_like=True)
    assert_frame_equal(glmcore.table(small, large, names=["small", "large"], exp=True, level=0.9), found)
    summary = glmcore.table(small, large, summary=True)["model 2"].iloc[-4:]
    assert summary.coef.to_dict() == {
        "(n_obs)": 300,
        "(deviance)": large.deviance,
        "(dispersion)": 1,
        "(aic)": large.aic,
    }
    assert summary.iloc[:, 1:].isna().all(axis=None)


def test_different_references_are_told_of_or_shown():
    fits = poisson("a + x", TABLE[TABLE.a != "p"]), poisson("a")
    with pytest.warns(glmcore.DataWarning, match="reference level 'q' in model 1 but 'p' in model 2"):
        glmcore.table(*fits)
    found = glmcore.table(*fits, by_level=True, summary=True)
    assert list(found.index[1:5]) == [("a", "q"), ("a", "r"), ("a", "p"), ("x", "")]
    assert found.loc[("a", "q"), ("model 1", "coef")] == found.loc[("a", "p"), ("model 2", "coef")] == 0


def test_side_by_side_hides_no_trouble():
    with pytest.warns(glmcore.GLMWarning):
        separated, stopped = poisson("a", TABLE.assign(y=TABLE.y * (TABLE.a != "q"))), poisson("x", maxit=1)
    with pytest.warns(glmcore.SeparationWarning, match=r"model 1 .*a\[T.q\]"):
        glmcore.table(separated)
    with pytest.warns(glmcore.ConvergenceWarning, match="model 1"):
        glmcore.table(stopped)
    fit = poisson("x")
    for fits, names in [((), None), (([fit, fit],), None), ((fit, fit), ["a", "a"]), ((fit, fit), "ab")]:
        with pytest.raises(InputError, match=r"single fits|different names"):
            glmcore.table(*fits, names=names)


@pytest.mark.parametrize(
    "use",
    [
        lambda fit, **cov: fit.table(**cov).astype(float),
        lambda fit, **cov: fit.confint(**cov),
        lambda fit, **cov: fit.contrast({"x": 1, "time": -1}, **cov),
        lambda fit, **cov: fit.effective_dose(3, dose="x", at={"time": 1}, **cov),
        lambda fit, **cov: fit.predict_interval(TABLE[:5], **cov),
    ],
)
def test_a_covariance_can_be_named(use):
    fit = glmcore.glm("y ~ x + time", TABLE)
    matrix = smf.ols("y ~ x + time", TABLE).fit(cov_type="HC2").cov_params()
    expected = use(fit.with_cov("HC2"))
    assert_allclose(use(fit, cov="HC2"), expected)
    assert_allclose(use(fit, cov=matrix), expected)
    assert_allclose(use(fit.with_cov("HC2").without_data(), cov="HC2"), expected)
    clustered = fit.with_cov(cluster="firm")
    assert_allclose(use(clustered, cov=clustered.cov), use(clustered))
    with pytest.warns(glmcore.DataWarning, match="this fit's errors are clustered"):
        assert_allclose(use(clustered, cov="HC2"), expected)
    with pytest.raises(InputError, match="not offered"):
        use(fit, cov="HAC")


def test_a_profile_takes_no_named_covariance():
    fit = poisson("x")
    for use in (fit.table, fit.confint):
        with pytest.raises(InputError, match='cov is for method="wald"'):
            use(method="profile", cov="HC0")


def test_the_report_has_the_aic_if_there_is_one():
    aic = smf.glm("y ~ x", TABLE, family=sm.families.Poisson()).fit().aic
    fit = poisson("x")
    for text in (repr(fit), fit._repr_html_(), repr(fit.without_data())):
        assert f"AIC {aic:.6f}" in text
    for other in (poisson("x", dispersion="pearson"), poisson("x", alpha=0.1)):
        assert "\nAIC" not in repr(other)


@pytest.mark.parametrize("family", ["poisson", "normal"])
def test_printing_reads_no_chunk_again(family):
    passes = []

    def chunks():
        passes.append(1)
        return ({"X": part[["x"]], "y": part.y} for part in (TABLE[:100], TABLE[100:]))

    fit = glmcore.fit_chunks(chunks, family)
    before, text = len(passes), repr(fit)
    assert len(passes) == before and ("AIC" in text) == (family == "poisson")
    assert f"AIC {fit.aic:.6f}" in repr(fit)
