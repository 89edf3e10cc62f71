"""The vector functions and the formulas of every kernel that this machine has, against mpmath."""

import os
import subprocess
import sys
from importlib import import_module

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook import FAMILIES, LINKS, POWER, THETA

import glmcore
from glmcore._core import bindings
from glmcore._core import kernel as models
from glmcore._inference.fitted import Fitted
from glmcore._inputs.arrays import Block
from glmcore._inputs.model import FAMILY_NAMES, LINK_NAMES, resolve_model

RANDOM = np.random.default_rng(0)
WIDE = 10.0 ** RANDOM.uniform(-300, 300, 150)
SIGNED = RANDOM.choice([-1, 1], 300) * 10.0 ** RANDOM.uniform(-12, 2.84, 300)
NEAR_ZERO = np.r_[SIGNED[np.abs(SIGNED) < 0.99], RANDOM.uniform(-0.9, 3, 200)]


@pytest.fixture(autouse=True)
def many_digits():
    with mp.workdps(80):
        yield


@pytest.mark.parametrize(
    ("name", "exact", "points", "units"),
    [
        ("exp", mp.exp, np.r_[SIGNED, RANDOM.uniform(-707, 709.7, 200)], 1.5),
        ("expm1", mp.expm1, np.r_[SIGNED, RANDOM.uniform(-3, 3, 200)], 2.5),
        ("log", mp.log, np.r_[WIDE, 1 + NEAR_ZERO], 1.5),
        ("log_ratio", mp.log1p, NEAR_ZERO, 2.5),
        ("log_gap", lambda t: t - mp.log1p(t), NEAR_ZERO, 16),
        ("mills", lambda x: mp.ncdf(-abs(x)) / mp.npdf(x), np.r_[SIGNED, RANDOM.uniform(0, 9, 200)], 8),
        ("arccot", lambda x: mp.acot(abs(x)), np.r_[SIGNED, WIDE, RANDOM.uniform(0, 3, 200)], 3),
    ],
)
def test_error_in_units_of_the_last_place(kernel, name, exact, points, units):
    function = import_module(f"glmcore._core.kernel_{models.kernel_name()}").elementary
    for x in points:
        value = function(name, 1 + x, x) if name.startswith("log_") else function(name, x)
        wanted = exact(mp.mpf(x))
        assert abs(value - wanted) <= units * np.spacing(abs(float(wanted))), x


def test_what_is_left_of_digamma(kernel):
    function = import_module(f"glmcore._core.kernel_{models.kernel_name()}").elementary
    for x in [*np.geomspace(1e-100, 1e15, 40), *np.linspace(0.05, 14, 60), 10.0]:
        exact = mp.mpf(x)
        first = mp.log(exact) - 1 / (2 * exact) - mp.psi(0, exact)
        second = 1 / exact + 1 / (2 * exact**2) - mp.psi(1, exact)
        for name, wanted, power in (("digamma_rest", first, 1), ("trigamma_rest", second, 2)):
            allowed = 2e-15 * max(1, x**-power) if x < 10 else 4e-14 * abs(wanted)
            assert abs(function(name, x) - wanted) <= allowed, x


def test_the_ends_of_the_range(kernel):
    function = import_module(f"glmcore._core.kernel_{models.kernel_name()}").elementary
    assert [function("exp", x) for x in (-np.inf, -800, 0, 710, np.inf)] == [0, 0, 1, np.inf, np.inf]
    assert [function("log", x) for x in (0, 1, np.inf)] == [-np.inf, 0, np.inf]
    assert np.isnan([function("exp", np.nan), function("log", np.nan), function("log", -1)]).all()


INVERSES = {
    "identity": lambda eta: eta,
    "log": mp.exp,
    "sqrt": lambda eta: eta**2,
    "inverse": lambda eta: 1 / eta,
    "inverse_squared": lambda eta: 1 / mp.sqrt(eta),
    "logit": lambda eta: 1 / (1 + mp.exp(-eta)),
    "probit": mp.ncdf,
    "cloglog": lambda eta: -mp.expm1(-mp.exp(eta)),
    "cauchit": lambda eta: mp.atan(eta) / mp.pi + 0.5,
    0.3: lambda eta: eta ** (1 / mp.mpf(0.3)),
}
VARIANCES = {name: FAMILIES[name][1] for name in FAMILIES} | {
    "normal": lambda mu: 1,
    "negative_binomial": lambda mu: mu + mu**2 / THETA,
    "tweedie": lambda mu: mu ** mp.mpf(POWER),
}


def test_every_row_of_the_tables_is_tested():
    assert set(LINK_NAMES) | {0.3} == set(INVERSES) == set(LINKS)
    assert set(FAMILY_NAMES) | {"tweedie"} == set(FAMILIES)


def row_values(family, link, eta, y, *names):
    fitted = Fitted(resolve_model(FAMILIES[family][0], link), False, np.ones(1), np.ones((1, 1)), 1)
    return [value[0] for value in fitted.values(Block(np.array([[eta]]), np.array([y])), *names)]


@pytest.mark.parametrize("link", LINKS)
def test_a_link_and_its_derivative(kernel, link):
    tails = {"logit": 30, "probit": 12, "cloglog": 4, "cauchit": 1e8, "log": 300}

    @settings(derandomize=True, max_examples=25, deadline=None, database=None)
    @given(st.floats(-tails[link], tails[link]) if link in tails else st.floats(1e-6, 1e6))
    def check(eta):
        mean, complement, slope = row_values("binomial", link, eta, 0.5, "mean", "complement", "slope")
        exact = INVERSES[link](mp.mpf(eta))
        assert mean == pytest.approx(float(exact), rel=1e-13, abs=0)
        assert slope == pytest.approx(float(mp.diff(INVERSES[link], eta)), rel=1e-13, abs=0)
        if link in tails and abs(eta) > 1e-30:
            assert complement == pytest.approx(float(1 - exact), rel=1e-13, abs=0)
        if abs(complement) > 1e-3:
            back = bindings.apply_link(resolve_model("normal", link).handle(), np.array([mean]))[0]
            assert back == pytest.approx(eta, rel=1e-12)

    check()


@pytest.mark.parametrize("link", ["log", "probit"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_follows_from_its_variance(kernel, family, link):
    """The deviance is the integral of (y - t) / V(t), however near the mean is to y."""

    @settings(derandomize=True, max_examples=8, deadline=None, database=None)
    @given(st.floats(-4, -0.7), st.floats(-7, 0), st.sampled_from([-0.9, 0.9]))
    def check(eta, exponent, sign):
        (mean,) = row_values(family, link, eta, 0.5, "mean")
        y = mean * (1 + sign * 10**exponent)
        deviance, score, fisher = row_values(family, link, eta, y, "deviance", "score", "fisher")
        variance, slope = VARIANCES[family], mp.diff(INVERSES[link], eta)
        with mp.workdps(30):
            integral = 2 * mp.quad(lambda t: (y - t) / variance(t), [mean, y])
        # The binomial's own complement differs from 1 - mean by a rounding, which a near miss magnifies.
        rounding = 1e-12 + (family == "binomial") * 1e-15 / 10**exponent
        assert deviance == pytest.approx(float(integral), rel=rounding, abs=0)
        assert score == pytest.approx(float((y - mean) * slope / variance(mp.mpf(mean))), rel=rounding, abs=0)
        assert fisher == pytest.approx(float(slope**2 / variance(mp.mpf(mean))), rel=1e-12, abs=0)

    check()


@pytest.mark.parametrize(
    ("link", "eta"), [("logit", -900), ("probit", -50), ("cloglog", -900), ("log", -900)]
)
def test_a_mean_that_underflows_keeps_its_deviance(kernel, link, eta):
    (deviance,) = row_values("binomial", link, eta, 1, "deviance")
    assert deviance == pytest.approx(float(-2 * mp.log(INVERSES[link](mp.mpf(eta)))), rel=1e-13)


@pytest.mark.parametrize("asked", ["baseline", "avx512", "sse9"])
def test_the_environment_picks_the_kernel(asked):
    command = [sys.executable, "-c", "import glmcore; print(glmcore.build_info()['kernel'])"]
    run = subprocess.run(command, env=os.environ | {"GLMCORE_KERNEL": asked}, capture_output=True, text=True)
    if asked == "sse9":
        assert "GLMCORE_KERNEL must be one of baseline, avx2, avx512" in run.stderr
    else:
        assert run.stdout.strip() == glmcore.build_info()["kernels"][-(asked == "avx512")]
