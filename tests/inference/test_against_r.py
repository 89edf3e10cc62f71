"""Inference and diagnostics against R's, which scripts/r_answers.R recorded."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.tweedie import profile

import glmcore

ANSWERS = json.loads((Path(__file__).parents[1] / "data" / "r_answers.json").read_text())
MODELS = {
    "normal": ("normal", None),
    "gamma": ("gamma", None),
    "inverse_gaussian": ("inverse_gaussian", "log"),
    "poisson": ("poisson", None),
    "quasipoisson": ("quasipoisson", "sqrt"),
    "binomial": ("binomial", "probit"),
    "negative_binomial": (glmcore.NegativeBinomial(4), None),
    "tweedie": (glmcore.Tweedie(1.5), None),
}


def close(ours, theirs):
    assert_allclose(ours, np.array(theirs, float), rtol=1e-6, atol=1e-8)


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@pytest.fixture
def r(name):
    return ANSWERS["cases"][name]


@pytest.fixture
def fit(name, r):
    return glmcore.glm(r["formula"], ANSWERS["data"], *MODELS[name], weights="w", tol=1e-10)


@pytest.mark.parametrize(
    "member", ["coef", "se", "p_value", "null_deviance", "loglik", "aic", "bic", "leverage", "cooks_distance"]
)
def test_members(fit, r, member):
    wanted = r[member]
    if fit.power and member in ("loglik", "aic", "bic"):
        # R's Tweedie family has no likelihood, so this one is written from the definition.
        data = fit.design_matrix()[:, 1:], fit.observed, np.array(ANSWERS["data"]["w"], float)
        loglik, count = profile(*data, fit.power)[0], len(r["coef"]) + 1
        wanted = {
            "loglik": loglik,
            "aic": 2 * count - 2 * loglik,
            "bic": np.log(fit.n_obs) * count - 2 * loglik,
        }[member]
    close(getattr(fit, member), wanted)


def test_residuals(fit, r):
    for kind, values in r["residuals"].items():
        close(fit.residuals(kind), values)
    close(fit.residuals(standardized=True), r["standardized"])


def test_predictions(fit, r):
    prediction = fit.predict_interval(ANSWERS["new"])
    for member in ("link", "se_link", "mean", "se_mean"):
        close(getattr(prediction, member), r[member])
    close(fit.predict(ANSWERS["new"]), r["mean"])
    close(fit.predict(ANSWERS["new"], scale="link"), r["link"])


@pytest.mark.parametrize("method", ["anova", "drop1"])
def test_analysis_of_deviance(fit, r, method):
    table = getattr(fit, method)()
    assert list(table.index) == ["x", "g"]
    for column, values in r[method].items():
        close(table[column], values)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3"])
def test_sandwiches(fit, r, kind):
    close(np.sqrt(np.diag(fit.robust_cov(kind))), r["robust"][kind])


@pytest.mark.parametrize("kind", ["HC0", "HC1"])
def test_clustered_sandwiches(fit, r, kind):
    close(np.sqrt(np.diag(fit.robust_cov(kind, "site"))), r["clustered"][kind])


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_clustered_sandwiches_with_leverages(kind):
    cov = glmcore.glm("amount ~ x + g", ANSWERS["data"]).robust_cov(kind, "site")
    close(np.sqrt(np.diag(cov)), ANSWERS["unweighted_clusters"][kind])


def test_profile_limits(fit, r):
    close(fit.confint(0.9, "profile", which="x")[0], r["profile"])


@pytest.mark.parametrize("name", ["gamma"])
def test_quantile_residuals(fit, r):
    close(fit.residuals("quantile"), r["quantile"])


def test_an_estimated_theta():
    r = ANSWERS["estimated_theta"]
    fit = glmcore.glm("count ~ x + g + offset(o)", ANSWERS["data"], glmcore.NegativeBinomial(), weights="w")
    close([fit.theta, fit.aic, fit.null_deviance], [r["theta"], r["aic"], r["null_deviance"]])
    close(fit.anova().deviance, r["anova"])


def test_effective_doses():
    fit = glmcore.glm("dead ~ x", ANSWERS["data"], "binomial", "cloglog", trials="size", weights="w")
    found = fit.effective_dose([0.5, 0.9])
    close(found.dose, ANSWERS["doses"]["dose"])
    close(found.se, ANSWERS["doses"]["se"])
    close(found.upper - found.dose, stats.norm.ppf(0.975) * found.se)
