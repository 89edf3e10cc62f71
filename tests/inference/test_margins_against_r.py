"""Average marginal effects against the stored answers of R's marginaleffects: see scripts/r_margins.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmcore

STORED = json.loads((Path(__file__).parents[1] / "data" / "r_margins.json").read_text())
DATA = pd.DataFrame(STORED["data"])
SPLINE = "bs(x, knots=[1, 2], lower_bound=0, upper_bound=4)"
MODELS = {
    "logit": ("sick ~ x*g + I(x**2) + z:flag + flag", "binomial", None, {}),
    "probit": ("dead ~ poly(x, 3) + C(dose) + z", "binomial", "probit", {"trials": "size"}),
    "rates": ("count ~ log(x)*flag + g + t + offset(log(t))", "poisson", None, {"weights": "w"}),
    "gamma": (f"amount ~ {SPLINE} + g + z", "gamma", "log", {}),
}
# The model, its covariance, and the arguments of margins.
CASES = {
    **{name: (name, {}, {}) for name in MODELS},
    "weighted": ("rates", {}, {"variable": ["x", "g"], "weights": "w"}),
    "robust": ("logit", {"cov": "HC3"}, {}),
    "clustered": ("gamma", {"cluster": "site"}, {"variable": ["x", "g"]}),
    "by": ("logit", {}, {"variable": ["x", "flag"], "by": "g"}),
    "at": ("logit", {}, {"variable": "g", "at": {"x": [1, 2]}}),
    "values": ("logit", {}, {"variable": {"x": [1, 2.5]}}),
    "log_ratio": ("logit", {}, {"scale": "ratio"}),
}


@pytest.mark.parametrize("case", CASES)
def test_margins_are_those_of_marginaleffects(case):
    model, covariance, arguments = CASES[case]
    formula, family, link, options = MODELS[model]
    ours = glmcore.glm(formula, DATA, family, link, tol=1e-12, **options, **covariance).margins(**arguments)
    theirs = pd.DataFrame(STORED["cases"][case]).rename(columns={"term": "variable"})
    theirs["contrast"] = theirs["contrast"].str.replace(r"ln|mean|[()]", "", regex=True)
    keys = ["variable", "contrast", *{"g", "x"}.intersection(theirs)]
    ours, theirs = ours.sort_values(keys), theirs.sort_values(keys)
    if case == "log_ratio":
        ours["se"] /= ours["estimate"]
        ours[["estimate", "lower", "upper"]] = np.log(ours[["estimate", "lower", "upper"]])
    for key in keys:
        assert list(ours[key]) == list(theirs[key])
    # R differences both the variable and the coefficients, which is what limits the agreement.
    assert_allclose(ours["estimate"], theirs["estimate"], 1e-7)
    assert_allclose(ours["se"], theirs["std.error"], 1e-6)
    assert_allclose(ours["p_value"], theirs["p.value"], 1e-4)
    assert_allclose(ours[["lower", "upper"]], theirs[["conf.low", "conf.high"]], 1e-6, 1e-7)
