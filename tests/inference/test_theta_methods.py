"""How the method that estimates theta is checked, and what follows a fit by it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcore
from glmcore import NegativeBinomial

_random = np.random.default_rng(6)
DATA = pd.DataFrame({"x": _random.normal(size=14), "z": _random.normal(size=14)})
DATA["y"] = _random.negative_binomial(3, 3 / (3 + np.exp(3 + 0.5 * DATA.x)))
COX_REID = NegativeBinomial(method="cox_reid")
SHRUNKEN = NegativeBinomial(method="cox_reid", prior=(-2, 0.5))


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (NegativeBinomial(method="reml"), '"ml" or "cox_reid"'),
        (NegativeBinomial(2, method="cox_reid"), "cannot go with a given theta"),
        (NegativeBinomial(2, prior=(0, 1)), "prior is for estimating theta"),
        (NegativeBinomial(prior=(0, 1)), 'needs method="cox_reid"'),
        (NegativeBinomial(method="cox_reid", prior=1), r"\(mean, variance\)"),
        (NegativeBinomial(method="cox_reid", prior=(np.nan, 1)), "mean must be a finite"),
        (NegativeBinomial(method="cox_reid", prior=(0, 0)), "variance must be positive"),
        (NegativeBinomial(method="cox_reid", prior=([0, 1], 1)), "must be numbers here"),
    ],
)
def test_a_bad_method_or_prior_is_named(family, words):
    with pytest.raises(glmcore.InputError, match=words):
        glmcore.fit(DATA.x, DATA.y, family)


@pytest.mark.parametrize("firth", [True, "fallback"])
@pytest.mark.parametrize("family", ["negative_binomial", SHRUNKEN])
def test_firth_needs_a_given_theta(family, firth):
    with pytest.raises(glmcore.InputError, match="firth is for a given theta"):
        glmcore.fit(DATA.x, DATA.y, family, firth=firth)


@pytest.mark.parametrize("convert", [np.array, list])
def test_maximum_likelihood_warns_once_on_few_degrees_of_freedom(convert):
    x, y = DATA.x.to_numpy(), DATA.y.to_numpy()
    glmcore.fit(convert(x[:12]), y[:12], NegativeBinomial())
    glmcore.fit(convert(x[:11]), y[:11], COX_REID)
    with pytest.warns(glmcore.DataWarning, match="fewer than 10 .*cox_reid") as told:
        fit = glmcore.fit(convert(x[:11]), y[:11], NegativeBinomial())
        fit.anova(), fit.confint(method="profile"), fit.bootstrap(5, seed=0)
    assert len(told) == 1
    with pytest.warns(glmcore.AliasingWarning, match="Also, theta was estimated") as told:
        glmcore.fit(convert(np.c_[x, x][:11]), y[:11], NegativeBinomial())
    assert len(told) == 1


def test_refits_hold_the_adjusted_theta():
    fit = glmcore.glm("y ~ x + z", DATA, SHRUNKEN)
    given = glmcore.glm("y ~ x + z", DATA, NegativeBinomial(fit.theta))
    for inference in (
        lambda one: one.anova(),
        lambda one: one.drop1(),
        lambda one: one.confint(method="profile"),
        lambda one: one.bootstrap(5, seed=0).draws,
        lambda one: one.null_deviance,
    ):
        assert_allclose(inference(fit), inference(given), 1e-5)


def test_compare_holds_the_largest_model_s_theta():
    large, small = (glmcore.glm(formula, DATA, COX_REID) for formula in ("y ~ x + z", "y ~ z"))
    held = glmcore.glm("y ~ z", DATA, NegativeBinomial(large.theta))
    for one in (small, held):
        assert_allclose(glmcore.compare(one, large).statistic.iloc[1], held.deviance - large.deviance, 1e-6)
    for family, words in [(NegativeBinomial(), "same method"), (NegativeBinomial(2), "same family")]:
        with pytest.raises(glmcore.InputError, match=words):
            glmcore.compare(glmcore.glm("y ~ z", DATA, family), large)


def test_a_scan_estimates_theta_as_a_fit_does():
    fit = glmcore.glm("y ~ z + x", DATA, SHRUNKEN)
    ratio, score = (glmcore.scan(DATA.z, DATA.y, [DATA.x], SHRUNKEN, test=test) for test in ("lrt", "score"))
    assert_allclose([ratio.theta[0], ratio.statistic[0] ** 2], [fit.theta, fit.drop1().statistic["x"]], 1e-5)
    null = NegativeBinomial(glmcore.glm("y ~ z", DATA, SHRUNKEN).theta)
    assert_allclose(
        score.statistic, glmcore.scan(DATA.z, DATA.y, [DATA.x], null, test="score").statistic, 1e-5
    )


@pytest.mark.parametrize(
    ("family", "words", "keys"),
    [
        (NegativeBinomial(), "estimated)", set()),
        (COX_REID, "estimated by Cox-Reid)", {"theta_method"}),
        (SHRUNKEN, "by Cox-Reid with prior (-2, 0.5))", {"theta_method", "theta_prior"}),
    ],
)
def test_files_and_pickles_keep_the_method(tmp_path, family, words, keys):
    fit, path = glmcore.glm("y ~ x", DATA, family), tmp_path / "model.json"
    fit.save(path)
    assert words in str(fit)
    assert json.loads(path.read_text()).keys() & {"theta_method", "theta_prior"} == keys
    for copy in (glmcore.load(path), pickle.loads(pickle.dumps(fit))):
        assert (str(copy), copy.aic) == (str(fit), fit.aic)


@pytest.mark.parametrize(
    "change", [{"theta_method": "reml"}, {"theta_prior": [0, -1]}, {"theta_estimated": False}]
)
def test_a_file_with_a_bad_method_is_refused(tmp_path, change):
    path = tmp_path / "model.json"
    glmcore.glm("y ~ x", DATA, SHRUNKEN).save(path)
    document = json.loads(path.read_text()) | change
    del document["sha256"]
    path.write_text(json.dumps(document))
    with pytest.raises(glmcore.InputError, match="damaged"):
        glmcore.load(path)
