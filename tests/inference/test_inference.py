"""Tests, intervals and resampling, against statsmodels, closed forms and their own definitions."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, special, stats

import glmcore
from glmcore import AliasingWarning, ConvergenceWarning, GLMWarning, InputError


@pytest.fixture(scope="module")
def data():
    random, n = np.random.default_rng(0), 90
    table = pd.DataFrame(
        {
            "x": random.normal(size=n),
            "z": random.uniform(1, 3, n),
            "g": random.choice(list("abc"), n),
            "w": random.uniform(0.5, 2, n),
            "site": random.integers(9, size=n),
        }
    )
    eta = 0.4 + 0.5 * table.x + 0.4 * (table.g == "b")
    return table.assign(
        count=random.poisson(np.exp(eta)),
        y=eta + random.normal(size=n),
        dead=random.binomial(1, special.expit(2 * eta - 1)),
    )


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=GLMWarning):
        return function(*arguments, **options)


def beetles(formula="killed ~ dose", link=None, **options):
    return glmcore.glm(formula, glmcore.example_path("beetles"), "binomial", link, trials="total", **options)


def separated(**options):
    return quietly(glmcore.fit, [-2, -1, 1, 2, 0, 0], [0, 0, 1, 1, 0, 1], "binomial", **options)


# Analysis of deviance


@pytest.mark.parametrize(("method", "kind"), [("anova", 1), ("drop1", 2)])
def test_normal_tables_are_the_analysis_of_variance(data, method, kind):
    theirs = sm.stats.anova_lm(smf.ols("y ~ g + x + z", data).fit(), typ=kind)[:-1]
    ours = getattr(glmcore.glm("y ~ g + x + z", data), method)()
    assert_allclose(ours[["df", "deviance", "statistic", "p_value"]], theirs[["df", "sum_sq", "F", "PR(>F)"]])


def test_drop1_leaves_out_terms_inside_an_interaction(data):
    assert list(glmcore.glm("count ~ x * g + z", data, "poisson").drop1().index) == ["z", "x:g"]


def test_without_an_intercept_the_first_term_is_tested_against_the_offset(data):
    fit = glmcore.glm("count ~ 0 + g + x", data, "poisson", offset="log(z)")
    nothing = sm.families.Poisson().deviance(data["count"], data.z)
    assert_allclose([fit.null_deviance, fit.deviance + fit.anova().deviance.sum()], nothing)
    assert list(fit.anova().df) == [3, 1]


def test_aliased_terms_add_nothing(data):
    fit = quietly(glmcore.glm, "count ~ x + I(2 * x) + z", data, "poisson")
    assert list(fit.anova().df) == [1, 0, 1] and list(fit.drop1().df) == [0, 0, 1]
    assert list(fit.drop1().p_value.isna()) == [True, True, False]


def test_a_separated_fit_has_a_likelihood_ratio_test():
    assert_allclose(separated().drop1().deviance, 2 * 4 * np.log(2), rtol=1e-6)


def test_a_firth_fit_has_a_penalized_test():
    x, y = np.array([-2, -1, 1, 2, 0, 0]), np.array([0, 0, 1, 1, 0, 1])
    X = sm.add_constant(x)

    def penalized(coef):
        p = special.expit(X @ coef)
        return -2 * stats.bernoulli.logpmf(y, p).sum() - np.linalg.slogdet(X.T * (p * (1 - p)) @ X)[1]

    held = optimize.minimize_scalar(lambda intercept: penalized([intercept, 0])).fun
    fit = separated(firth=True)
    assert_allclose(fit.drop1().statistic, held - penalized(fit.coef), rtol=1e-6)


def test_compare_sorts_the_fits_and_scales_by_the_largest(data):
    formulas = ["y ~ 1", "y ~ x", "y ~ poly(x, 2) + g"]
    theirs = sm.stats.anova_lm(*(smf.ols(f, data).fit() for f in [*formulas[:2], "y ~ x + I(x**2) + g"]))
    ours = glmcore.compare(*(glmcore.glm(formula, data) for formula in reversed(formulas)))
    assert list(ours.index) == formulas
    assert_allclose(ours[["resid_deviance", "deviance"]], theirs[["ssr", "ss_diff"]])
    assert_allclose(ours.statistic, theirs.F)
    assert_allclose(ours.p_value[1:], stats.f.sf(theirs.F, theirs.df_diff, 85)[1:])


def test_an_offset_is_nested_in_its_column(data):
    small, large = (glmcore.glm(f"count ~ x + {t}", data, "poisson") for t in ("offset(log(z))", "log(z)"))
    assert_allclose(
        glmcore.compare(small, large).p_value.iloc[1], stats.chi2.sf(small.deviance - large.deviance, 1)
    )


def _best_loglik(X, y):
    """Of the negative binomial, over the coefficients and theta."""

    def loss(values):
        mean, theta = np.exp(X @ values[1:]), np.exp(values[0])
        return -stats.nbinom.logpmf(y, theta, theta / (theta + mean)).sum()

    return -optimize.minimize(loss, np.zeros(X.shape[1] + 1)).fun


@pytest.mark.parametrize("dispersion", [None, "pearson"])
def test_fits_that_each_estimated_theta_are_compared_by_their_own_likelihoods(data, dispersion):
    table = data.assign(count=data["count"] ** 2)
    formulas = "count ~ 1", "count ~ x", "count ~ x + g"
    fits = [glmcore.glm(f, table, "negative_binomial", dispersion=dispersion) for f in formulas]
    ratios = 2 * np.diff([_best_loglik(fit.design_matrix(), table["count"]) for fit in fits])
    found = glmcore.compare(*fits, test="chi2")
    assert_allclose(found.deviance[1:], ratios, rtol=1e-6)
    assert_allclose(found.p_value[1:], stats.chi2.sf(ratios / fits[2].dispersion, [1, 2]), rtol=1e-5)
    assert_allclose(found.resid_deviance, [fit.deviance for fit in fits])


def test_compare_where_one_theta_is_infinite():
    y, x = np.array([10, 12, 9, 11, 52, 48, 50, 55]), np.repeat([0, 1], 4)
    with pytest.warns(glmcore.DataWarning, match="fewer than 10 residual degrees"):
        small, large = (glmcore.fit(X, y, "negative_binomial") for X in (None, x))
    poisson = stats.poisson.logpmf(y, np.repeat([10.5, 51.25], 4)).sum()
    assert large.theta == np.inf
    assert_allclose(
        glmcore.compare(small, large).statistic.iloc[1], 2 * (poisson - _best_loglik(np.ones((8, 1)), y))
    )


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("count ~ z", {}, "not nested"),
        ("count ~ x", {"offset": "z"}, "not nested"),
        ("dead ~ x", {}, "same rows"),
        ("count ~ x", {"weights": "w"}, "same rows"),
        ("count ~ x", {"weights": "z > 2"}, "same rows"),
        ("count ~ 1", {"link": "sqrt"}, "same link"),
    ],
)
def test_compare_refuses_what_is_not_nested(data, formula, options, words):
    with pytest.raises(InputError, match=words):
        glmcore.compare(
            *(glmcore.glm(f, data, "poisson", **o) for f, o in [(formula, options), ("count ~ x + g", {})])
        )


# Intervals


def test_wald_limits_and_ratios(data):
    theirs = smf.glm("count ~ g + x", data, family=sm.families.Poisson()).fit(tol=1e-13)
    table = glmcore.glm("count ~ g + x", data, "poisson").table(exp=True, level=0.9)
    assert_allclose(table[["lower", "upper"]], np.exp(theirs.conf_int(0.1)), rtol=1e-6)
    assert_allclose(table.ratio, np.exp(theirs.params), rtol=1e-6)
    assert_allclose(glmcore.glm("y ~ x", data).confint(), smf.ols("y ~ x", data).fit().conf_int())


@pytest.mark.parametrize("link", ["logit", "cloglog", "cauchit"])
def test_a_profile_limit_raises_the_deviance_by_the_quantile(link):
    fit = beetles(link=link)
    for limit in fit.confint(0.99, "profile")[1]:
        held = beetles("killed ~ 1", link, offset=f"{float(limit)!r} * dose")
        assert_allclose(held.deviance - fit.deviance, stats.chi2.ppf(0.99, 1), rtol=1e-6)


def test_the_profile_of_a_diverging_coefficient_is_open_on_one_side():
    lower, upper = separated().confint(method="profile")[1]
    # The intercept stays at 0 by symmetry.
    assert_allclose(4 * np.log1p(np.exp([-lower, -2 * lower])).sum(), stats.chi2.ppf(0.95, 1), rtol=1e-5)
    assert upper == np.inf


def test_an_aliased_column_does_not_widen_a_profile(data):
    fit = quietly(glmcore.glm, "count ~ x + I(2 * x)", data, "poisson")
    limits = fit.confint(method="profile")
    assert_allclose(
        limits[:2], glmcore.glm("count ~ x", data, "poisson").confint(method="profile"), rtol=1e-6
    )
    assert np.isnan(limits[2]).all()


def test_a_profile_beside_the_boundary():
    """Two Poisson means under the identity link: the first's profile is that of its own counts."""
    fit = glmcore.fit([[1, 0], [1, 0], [0, 1]], [1, 0, 9], "poisson", "identity", intercept=False)
    limits = fit.confint(method="profile", which=0)[0]
    assert_allclose(2 * (np.log(0.5 / limits) + 2 * limits - 1), stats.chi2.ppf(0.95, 1), rtol=1e-5)


def test_a_profile_that_meets_the_boundary_has_no_limit_there():
    fit = quietly(glmcore.fit, range(5), [0, 0, 1, 5, 9], "poisson", "identity")
    with pytest.warns(ConvergenceWarning, match="NaN for Intercept"):
        assert_array_equal(np.isnan(fit.confint(method="profile")), [[True, False], [False, False]])


# Sandwiches


def test_clustered_hc3_is_the_jackknife(data):
    def fitted(table):
        return glmcore.glm("y ~ x + g", table, weights="w")

    shifts = np.array([fitted(data[data.site != site]).coef - fitted(data).coef for site in range(9)])
    assert_allclose(fitted(data).robust_cov("HC3", "site"), shifts.T @ shifts)


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_clusters_of_one_row_are_no_clusters(data, kind):
    fit = glmcore.glm("dead ~ x + g", data, "binomial", "probit", weights="w")
    assert_allclose(fit.robust_cov(kind, np.arange(90)), fit.robust_cov(kind))


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("clustered", [False, True])
def test_storage_and_rows_left_out_change_no_sandwich(data, kind, clustered):
    X, kept = data[["x", "z"]].to_numpy(), (data.site > 0).to_numpy()
    plain = glmcore.fit(X[kept], data["count"][kept], "poisson")
    other = glmcore.fit(
        sparse.csr_array(np.where(kept[:, None], X, np.nan)), data["count"], "poisson", weights=kept
    )
    sites = (data.site, data.site[kept]) if clustered else (None, None)
    assert_allclose(other.robust_cov(kind, sites[0]), plain.robust_cov(kind, sites[1]))


def test_clusters_follow_the_rows_that_were_kept(data):
    gaps = data.assign(x=data.x.where(data.index % 7 > 0))
    expected = glmcore.glm("y ~ x", gaps.dropna()).robust_cov("HC1", "site")
    for cluster in ("site", data.site, gaps.dropna().site.astype(str).to_numpy()):
        assert_allclose(glmcore.glm("y ~ x", gaps).robust_cov("HC1", cluster), expected)


def test_a_row_that_is_fitted_exactly_has_no_hc3(data):
    fit = glmcore.glm("y ~ x + I(z == top)", data.assign(top=data.z.max()))
    with pytest.warns(GLMWarning, match="leverage of 1"):
        variances = np.diag(fit.robust_cov("HC3"))
    others = smf.ols("y ~ x", data[data.z < data.z.max()]).fit()
    assert_allclose(variances, [*others.HC3_se**2, np.nan])


# Contrasts


@pytest.mark.parametrize("robust", [False, True])
def test_contrasts(data, robust):
    theirs = smf.ols("y ~ g + x", data).fit(cov_type="HC1" if robust else "nonrobust", use_t=True)
    fit = glmcore.glm("y ~ g + x", data)
    L, value = np.array([[0, 1, -1, 0], [0, 0, 1, 2]]), [0.1, 0.5]
    ours = fit.contrast(L, value, cov=fit.robust_cov("HC1") if robust else None)
    each, joint = theirs.t_test((L, value)), theirs.f_test((L, value))
    assert_allclose(ours[:6], [each.effect, each.sd, each.tvalue, each.pvalue, *each.conf_int().T])
    assert_allclose(ours[7:], [joint.fvalue, 2, joint.pvalue])


def test_contrasts_by_name_and_with_a_redundant_row(data):
    fit = glmcore.glm("count ~ g + x", data, "poisson")
    difference = {"g[T.b]": 1, "g[T.c]": -1}
    assert_allclose(fit.contrast(difference).se, fit.pairwise_se[1, 2])
    both = fit.contrast(["g[T.b]", "g[T.c]", difference])
    chi2 = fit.coef[1:3] @ np.linalg.solve(fit.cov[1:3, 1:3], fit.coef[1:3])
    assert_allclose(both[7:], [chi2, 2, stats.chi2.sf(chi2, 2)])


def test_standard_errors_of_differences(data):
    fit = glmcore.glm("y ~ 0 + g", data)
    shares = 1 / data.groupby("g").size().to_numpy()
    assert_allclose(fit.pairwise_se**2, fit.dispersion * np.add.outer(shares, shares) * (1 - np.eye(3)))


@pytest.mark.parametrize("aliased", ["drop", "min_norm"])
def test_only_estimable_functions_have_a_value(data, aliased):
    fit = quietly(glmcore.fit, pd.get_dummies(data.g), data["count"], "poisson", aliased=aliased)
    totals, means = (data.groupby("g")["count"].agg(name) for name in ("sum", "mean"))
    with pytest.warns(AliasingWarning, match="row 1 of L"):
        found = fit.contrast([{"a": 1, "c": -1}, {"a": 1}])
    assert list(found.estimable) == [True, False]
    assert_allclose(found.estimate, [np.log(means.a / means.c), np.nan], rtol=1e-6)
    assert_allclose(found.se, [np.sqrt(1 / totals.a + 1 / totals.c), np.nan], rtol=1e-6)


# Doses


def test_fiellers_limits_are_where_the_prediction_limits_reach_p():
    fit = beetles(link="probit")
    found = fit.effective_dose([0.1, 0.5, 0.99], method="fieller", level=0.9)
    assert_allclose(fit.predict({"dose": found.dose}), [0.1, 0.5, 0.99])
    assert_allclose(fit.predict_interval({"dose": found.lower}, level=0.9).upper, [0.1, 0.5, 0.99])
    assert_allclose(fit.predict_interval({"dose": found.upper}, level=0.9).lower, [0.1, 0.5, 0.99])


def test_fiellers_limits_are_infinite_if_the_slope_may_be_zero(data):
    assert glmcore.glm("dead ~ z", data, "binomial").effective_dose(method="fieller")[2:] == (-np.inf, np.inf)


def test_a_dose_among_other_covariates(data):
    fit = glmcore.glm("dead ~ log(z) * g + x + offset(w)", data, "binomial")
    at = {"g": "c", "x": 0.3, "w": 1}
    found = fit.effective_dose(0.7, dose="log(z)", at=at)
    assert_allclose(fit.predict({**at, "z": [np.exp(found.dose)]}), 0.7)
    arrays = glmcore.fit(data[["x", "z"]], data.dead, "binomial", offset=data.w)
    dose = arrays.effective_dose(0.2, dose="x", at={"z": 2}, offset=0.5).dose
    assert_allclose(arrays.predict([dose, 2], offset=0.5), 0.2)


def test_a_dose_is_refused_where_it_has_no_meaning(data):
    with pytest.raises(InputError, match="not linear"):
        beetles("killed ~ dose + I(dose**2)").effective_dose(dose="dose")
    with pytest.raises(InputError, match="separated"):
        separated().effective_dose()
    with pytest.raises(InputError, match="a value for 'g'"):
        glmcore.glm("dead ~ x + g", data, "binomial").effective_dose()


# The bootstrap


@pytest.mark.parametrize("cluster", [None, "site"])
def test_each_resample_is_a_fit_of_rows_drawn_with_replacement(data, cluster):
    found = glmcore.glm("y ~ x + z", data, weights="w").bootstrap(4, 7, cluster)
    units = [rows for _, rows in data.groupby(cluster or data.index)]
    random = np.random.default_rng(7)
    for coef, se in zip(found.draws, found.se, strict=True):
        table = pd.concat([units[at] for at in random.integers(len(units), size=len(units))])
        theirs = smf.wls("y ~ x + z", table, weights=table.w).fit()
        assert_allclose([coef, se], [theirs.params, theirs.bse])


def test_the_bootstraps_summaries(data):
    fit = glmcore.glm("count ~ x", data, "poisson")
    found = pickle.loads(pickle.dumps(fit.bootstrap(2000, 0)))
    assert_allclose(found.cov, np.cov(found.draws.T))
    assert_allclose(np.diag(found.cov), np.diag(fit.robust_cov()), rtol=0.15)
    assert_array_equal(found.confint(0.9).T, np.sort(found.draws, axis=0)[[99, -100]])


def test_resamples_without_an_estimate_are_not_passed_off_as_estimates():
    fit = glmcore.glm("y ~ g", {"y": [1.0, *range(12)], "g": ["a", *"bc" * 6]})
    with pytest.warns(ConvergenceWarning, match="resamples gave no estimate"):
        found = fit.bootstrap(200, 0)
    # The intercept is the one response of the reference level, in any resample that has it.
    drawn = ~np.isnan(found.draws[:, 0])
    assert_allclose(found.draws[drawn, 0], 1)
    assert 100 < drawn.sum() < 160 and np.isinf(found.confint()).all()


# The rest


def test_the_design_matrix(data):
    fit = glmcore.glm("y ~ g + x", data)
    assert_array_equal(fit.design_matrix(), smf.ols("y ~ g + x", data).exog)


def test_a_notebook_gets_a_table_in_which_names_stay_text():
    page = glmcore.glm("y ~ g", {"y": [1, 2, 3, 5], "g": ["<b>", "<b>", "<i>", "<i>"]})._repr_html_()
    assert "g[T.&lt;i&gt;]</th><td>2.500000</td>" in page and "<i>" not in page


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda fit: fit.confint(95), "level"),
        (lambda fit: fit.confint(method="bayes"), "method"),
        (lambda fit: fit.confint(which="Dose"), "which"),
        (lambda fit: fit.confint(method="profile", cov=fit.cov), "cov"),
        (lambda fit: fit.table(cov=np.eye(3)), "cov"),
        (lambda fit: fit.anova("t"), "test"),
        (lambda fit: glmcore.compare(fit), "fits"),
        (lambda fit: fit.robust_cov("HC4"), "kind"),
        (lambda fit: fit.robust_cov(cluster="nowhere"), "cluster"),
        (lambda fit: fit.robust_cov(cluster=[1, 2]), "cluster"),
        (lambda fit: fit.robust_cov(cluster=[1] * 8), "cluster"),
        (lambda fit: fit.robust_cov(cluster=[1, 2, np.nan, 2] * 2), "cluster"),
        (lambda fit: fit.contrast([1, 2, 3]), "L"),
        (lambda fit: fit.contrast([1, np.nan]), "L"),
        (lambda fit: fit.contrast([0, 1], cov=[[1, 2], [2, 1]]), "cov"),
        (lambda fit: fit.effective_dose(50), "p"),
        (lambda fit: fit.bootstrap(0), "n"),
        (lambda fit: fit.bootstrap(10**9), "n"),
        (lambda fit: fit.bootstrap(10, "seed"), "seed"),
        (lambda fit: fit.residuals("raw"), "kind"),
        (lambda fit: fit.predict({"dose": [1]}, scale="response"), "scale"),
    ],
)
def test_a_bad_argument_is_named(call, argument):
    with pytest.raises(InputError) as error:
        call(beetles())
    assert error.value.argument == argument


@pytest.mark.parametrize("method", ["anova", "drop1", "bootstrap"])
def test_refits_need_an_optimum(method):
    with pytest.raises(InputError, match="has converged"):
        getattr(quietly(beetles, maxit=1), method)()
