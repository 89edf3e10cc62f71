"""glmcore.numba gives the answers of glmcore.fit."""

import re
import sys

import numba
import numpy as np
import pytest
from building import run
from calling import C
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
