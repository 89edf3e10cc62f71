"""glmcore.numba gives the answers of glmcore.fit."""

import ctypes
import pickle
import re
import sys
from importlib import import_module
from typing import NamedTuple

import numba
import numpy as np
import pytest
from building import run
from calling import C
from header import VERSION1
from numpy.testing import assert_allclose, assert_array_equal

import glmcore
import glmcore.numba as glm

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(400, 6)).astype(np.float32)[:, ::2]
Y, TRIALS = RANDOM.binomial(6, RANDOM.beta(1, 2, 400)), np.full(400, 6, np.int8)
WEIGHTS, OFFSET = RANDOM.integers(0, 3, 400) / 2, RANDOM.random(400)
FIELDS = "coef se cov aliased infinite deviance pearson_chi2 dispersion n_obs rank n_iter firth".split()  # noqa: SIM905


@numba.njit(nogil=True)
def everything(options, X, y, weights, offset):
    # The arrays are temporaries, which numba would free as soon as it had their addresses.
    fit = glm.fit(options, X.copy(), y + 0, weights=weights * 1, offset=offset + 0)
    rows = glm.row_results(fit, X.copy(), y + 0, weights=weights * 1, offset=offset + 0)
    return fit, rows, glm.predict(fit, X[::-1], offset + 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "poisson", "link": 0.3, "dispersion": "pearson", "method": "qr", "tol": 1e-4},
        {"family": "poisson", "firth": True, "intercept": False, "maxit": 50, "eps": 1e-9},
        {"family": "negative_binomial", "aliased": "min_norm", "dispersion": 2},
        {"family": glmcore.NegativeBinomial(3), "link": "sqrt"},
        {"family": glmcore.Tweedie(1.5), "dispersion": "deviance"},
    ],
)
def test_compiled_code_has_pythons_bits(options):
    fit, rows, new = everything(glm.options(**options), X, Y, WEIGHTS, OFFSET)
    expected = glmcore.fit(X, Y, weights=WEIGHTS, offset=OFFSET, **options)
    assert fit.status == rows.status == new.status == glm.OK
    for name in FIELDS:
        assert_array_equal(getattr(fit, name), getattr(expected, name), name)
    assert_array_equal(fit.theta, expected.theta or np.nan)
    residuals = expected.residuals("deviance"), expected.residuals("pearson")
    assert_allclose(rows[1:5], [expected.fitted, *residuals, expected.leverage], rtol=1e-12)
    assert_allclose(new[1:5], expected.predict_interval(X[::-1], offset=OFFSET)[:4], rtol=1e-12)


def test_trials_a_start_and_one_column():
    options, expected = (
        glm.options("binomial"),
        glmcore.fit(X[:, 0], Y, "binomial", trials=TRIALS, start=[-1, 0]),
    )
    assert_array_equal(glm.fit(options, X[:, 0], Y, TRIALS, start=np.array([-1, 0])).coef, expected.coef)
    assert glm.fit(options, X[:, 0], Y, TRIALS, start=np.array([-1, 0, 0])).status == C.BAD_SHAPE


def test_bad_input_gives_a_status():
    options = glm.options("poisson")
    for y, status, row in (
        (Y[:-1], C.BAD_SHAPE, -1),
        (np.where(np.arange(400) == 9, -1, Y), C.BAD_RESPONSE, 9),
    ):
        fit, rows, new = everything(options, X, y, WEIGHTS, OFFSET)
        assert (fit.status, fit.bad_row, new.status) == (status, row, C.BAD_RESULT)
        assert np.isnan([*fit.coef, *rows.fitted, *new.mean]).all()
    assert "family's range" in glm.message(fit.status)


def test_what_cannot_be_compiled_is_refused():
    with pytest.raises(glmcore.InputError, match="built-in"):
        glm.options(link=glmcore.Link(name="own", link=np.log, inverse=np.exp, derivative=np.exp))
    with pytest.raises(numba.TypingError, match="glmcore needs a matrix"):
        glm.fit(glm.options(), X.astype(complex), Y)
    with pytest.raises(numba.TypingError, match="glmcore needs a vector"):
        glm.fit(glm.options(), X, Y, start=np.zeros((4, 0)))


@numba.njit(nogil=True)
def likelihoods(options, X, y, thetas):
    out = np.empty((len(thetas), 4))
    for i, theta in enumerate(thetas):
        fit = glm.fit(options, X, y, theta=theta)
        out[i] = float(fit.status), fit.loglik, fit.log_det, glm.predict(fit, X).se_mean[0]
    return out


def test_a_theta_for_each_fit_in_a_loop():
    options = glm.options("negative_binomial", loglik=True)
    found = likelihoods(options, X, Y, np.array([0.5, 4, -1, np.nan]))
    for row, theta in zip(found, (0.5, 4), strict=False):
        fit = glmcore.fit(X, Y, glmcore.NegativeBinomial(theta))
        expected = fit.loglik, -np.linalg.slogdet(fit.cov)[1], fit.predict_interval(X)[3][0]
        assert_allclose(row, [glm.OK, *expected], rtol=1e-12)
    assert list(found[2:, 0]) == [C.BAD_PARAMETER] * 2
    for family in "poisson", glmcore.Tweedie(1.5), glmcore.NegativeBinomial(2):
        assert likelihoods(glm.options(family), X, Y, np.array([1.5]))[0, 0] == C.BAD_PARAMETER


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 0.01, "l1_ratio": 0.5, "standardize": True, "penalty_weights": [0, 1, 2]},
        {"alpha": 0.01, "penalty_weights": [0, 0, 0]},
        {"cov": "HC3"},
        {"family": glmcore.NegativeBinomial(method="cox_reid", prior=(-1, 0.1))},
    ],
)
def test_penalties_sandwiches_and_adjustments(options):
    options = {"family": "poisson"} | options
    packed = pickle.loads(pickle.dumps(glm.options(**options, loglik=True)))
    fit, _, new = everything(packed, X, Y, WEIGHTS, OFFSET)
    expected = glmcore.fit(X, Y, weights=WEIGHTS, offset=OFFSET, **options)
    assert_array_equal(fit.coef, expected.coef)
    assert_allclose([*fit.se, fit.loglik], [*expected.se, expected.loglik], rtol=1e-9)
    assert_allclose(new.mean, expected.predict(X[::-1], offset=OFFSET), rtol=1e-12)
    if np.isfinite(fit.log_det):
        assert_allclose(new.se_mean, expected.predict_interval(X[::-1], offset=OFFSET)[3], rtol=1e-9)
    else:
        assert "l1_ratio" in options and np.isnan(new.se_mean).all()


def test_penalty_weights_are_checked_and_can_be_many():
    wide, weights = np.random.default_rng(1).normal(size=(400, 200))[:, ::2], np.arange(100.0)
    options, wide = glm.options(alpha=0.1, penalty_weights=weights), wide.astype(np.float32)[::-1]
    fit = everything(options, wide, Y, WEIGHTS, OFFSET)[0]
    expected = glmcore.fit(wide, Y, weights=WEIGHTS, offset=OFFSET, alpha=0.1, penalty_weights=weights)
    assert_array_equal(fit.coef, expected.coef)
    assert everything(options, X, Y, WEIGHTS, OFFSET)[0].status == C.BAD_SHAPE
    assert everything(options[:1], wide, Y, WEIGHTS, OFFSET)[0].status == C.BAD_SHAPE
    for bad in {"penalty_weights": [1, -1]}, {"cov": "HC9"}, {"cov": "HC0", "alpha": 1}, {"loglik": "yes"}:
        with pytest.raises(glmcore.InputError):
            glm.options(**bad)


def test_clusters_and_broadcast_arrays():
    cluster, weights = np.arange(400) % 30, np.broadcast_to(2.0, 400)
    fit = glm.fit(glm.options("poisson"), X, Y, weights=weights, cluster=cluster)
    assert_allclose(fit.cov, glmcore.fit(X, Y, "poisson", weights=weights, cluster=cluster).cov, rtol=1e-8)
    cluster[5] = 10**12
    fit = glm.fit(glm.options("poisson"), X, Y, weights=weights, cluster=cluster)
    assert (fit.status, fit.bad_row) == (C.BAD_CLUSTER, 5)
    assert glm.fit(glm.options(), X, Y, weights=weights, cluster=cluster[1:]).status == C.BAD_SHAPE


@numba.njit(nogil=True)
def batches(options, X, y, offset, start, theta):
    own = glm.fit_many(options, X.copy(), y + 0, offset=offset + 0, start=start + 0, theta=theta + 0)
    return own, glm.fit_many(options, X[0], y, start=start[0])


def test_batches_have_pythons_bits():
    x, y, offset = X.reshape(10, 40, 3), Y.reshape(10, 40), OFFSET[:40]
    options, theta, start = glm.options("negative_binomial", loglik=True), np.arange(1, 11), np.zeros((10, 4))
    given = glmcore.NegativeBinomial(theta)
    expected = (
        glmcore.fit_many(x, y, given, offset=offset, start=start, keep=("cov", "loglik")),
        glmcore.fit_many(x[0], y, "negative_binomial", start=start[0], keep=("cov", "loglik")),
    )
    for ours, theirs in zip(batches(options, x, y, offset, start, theta), expected, strict=True):
        assert not ours.status.any() and ours.shortcut_fits > 0
        for name in {*FIELDS, "loglik"} - {"cov", "pearson_chi2"}:
            assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
        assert_allclose(ours.theta, theirs.theta, rtol=1e-15)
        assert_allclose(ours.cov, theirs.cov, rtol=1e-11)
        assert_allclose(ours.log_det, -np.linalg.slogdet(theirs.cov)[1], rtol=1e-11)
    for changed in (
        (offset[1:], start, theta),
        (offset, start[:, 1:].copy(), theta),
        (offset, start, theta[1:]),
    ):
        refused = batches(options, x, y, *changed)[0]
        assert list(refused.status) == [C.BAD_SHAPE] * 10 and np.isnan(refused.coef).all()
    assert set(batches(glm.options("poisson"), x, y, offset, start, theta)[0].status) == {C.BAD_BATCH}


def test_batches_with_failures_reversed_axes_or_no_fits():
    x, y, offset = X.reshape(10, 40, 3)[::-1, ::-1], Y.reshape(10, 40).copy(), OFFSET[:40]
    options, theta, start = glm.options("negative_binomial"), np.arange(10), np.zeros((10, 4))
    y[3, 7] = -1
    ours = batches(options, x, y, offset, start, theta)[0]
    assert list(ours.status) == [C.BAD_PARAMETER, 0, 0, C.BAD_RESPONSE, *[0] * 6] and ours.bad_row[3] == 7
    assert np.isnan(ours.coef[[0, 3]]).all() and np.isnan(ours.loglik).all()
    theirs = glmcore.fit_many(x[4:], y[4:], glmcore.NegativeBinomial(theta[4:]), offset=offset)
    assert_allclose(ours.coef[4:], theirs.coef, atol=1e-6)
    assert batches(options, x, y[:0], offset, start, theta)[1].cov.shape == (0, 4, 4)


def test_other_named_tuples_keep_their_fields():
    class Own(NamedTuple):
        count: int
        loglik: float
        log_det: bool

    read = numba.njit(lambda own, fit: (own.loglik, own.log_det, fit.log_det))
    fit = glm.fit(glm.options(), X, Y)
    assert read(Own(1, 2.5, True), fit) == (2.5, True, fit.log_det)


def test_the_options_and_results_of_version_1_still_serve():
    """Such as a pickle holds, or code that was cached then builds."""
    fields = VERSION1.structs["glmcore_options"]._fields_
    kinds = [(name, "f8" if kind is ctypes.c_double else "i8") for name, kind in fields]
    today = glm.options("poisson", "sqrt")
    earlier = np.zeros(1, np.dtype([*kinds, ("family_name", "S32"), ("link_name", "S32")], align=True))
    for name in earlier.dtype.names:
        earlier[name] = today[name]
    earlier["size"] = 8 * len(fields)
    fit, expected = glm.fit(earlier, X, Y), glmcore.fit(X, Y, "poisson", "sqrt")
    assert_array_equal(fit.coef, expected.coef)
    assert len(fit) == 18
    rebuilt = glm.Result(*fit[:-1], earlier)
    assert_allclose(glm.predict(rebuilt, X).mean, expected.fitted, rtol=1e-12)
    assert np.isnan([rebuilt.loglik, rebuilt.log_det]).all()


# numba imports these by name when it loads a function that was cached with some release. Only add to them.
CACHED_MODULES = {
    "glmcore.numba",
    "glmcore._numba_structs",
    "glmcore.numba._batches",
    "glmcore.numba._options",
    "glmcore.numba._structs",
}


@pytest.mark.parametrize("name", sorted(CACHED_MODULES))
def test_the_modules_that_cached_code_names_can_be_imported(name):
    assert import_module(name).__name__.startswith("glmcore.numba")


CACHED = """
import numba, numpy as np
import glmcore.numba as glm

OPTIONS = glm.options("poisson")

@numba.njit(cache=True)
def next_count(x, y):
    fit = glm.fit(OPTIONS, x, y)
    new = glm.predict(fit, x + 1)
    return fit.status, fit.n_obs, new.status, new.bad_row, round(new.mean[-1], 6)

print("answer:", *next_count(np.arange(3.0), np.array([1.0, 2, 4])), len(next_count.stats.cache_hits))
"""


def test_compiled_code_can_be_cached_and_reads_no_freed_memory(tmp_path):
    """NUMBA_DEBUG_NRT overwrites each array as it is freed, and prints a trace."""
    (tmp_path / "script.py").write_text(CACHED)
    for cache_hits in 0, 1:
        output = run(sys.executable, "script.py", cwd=tmp_path, NUMBA_CACHE_DIR=tmp_path, NUMBA_DEBUG_NRT=1)
        assert re.search("answer: (.*)", output)[1] == f"0 3 0 -1 8.0 {cache_hits}"
    (stored,) = tmp_path.rglob("*.nbc")
    named = {name.decode() for name in re.findall(rb"(glmcore\.[\w.]+)\x94", stored.read_bytes())}
    assert "glmcore.numba._structs" in named and named <= CACHED_MODULES
