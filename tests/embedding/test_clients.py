"""The three examples and the manual's client are built and run, the examples from two threads at once."""

import ctypes
import re
import runpy
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import numpy as np
import pytest
from building import EXAMPLES, ROOT, compile_library, install, run
from header import VERSION1, VERSION2
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import chdtrc, expit

import glmcore

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(2, 300, 100, 5))
Y = RANDOM.binomial(1, expit(0.5 * X[..., 0])).astype(float)
COUNTS = RANDOM.poisson(np.exp(1 + 0.3 * X[:, 0, :, 0])).astype(float)


def on_two_threads(function):
    """Each thread repeats `function(its number)`, and must always get what it gets alone."""
    alone, together = [function(0), function(1)], threading.Barrier(2)

    def repeat(thread):
        together.wait()
        return [function(thread) for _ in range(5)]

    with ThreadPoolExecutor(2) as pool:
        for answers, expected in zip(pool.map(repeat, range(2)), alone, strict=True):
            assert_array_equal(answers, [expected] * 5)
    return alone


@pytest.mark.parametrize(
    "header", ["installed", VERSION1, VERSION2], ids=["installed", "version1", "version2"]
)
def test_the_c_extension(header, tmp_path, monkeypatch):
    if header == "installed":
        install(EXAMPLES / "c_extension", tmp_path)
    else:
        compile_library(EXAMPLES / "c_extension" / "stacked.c", header.folder, tmp_path / "stacked.so")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "stacked", raising=False)
    stacked = import_module("stacked")
    assert stacked.__file__.startswith(str(tmp_path))

    def fit_stack(thread):
        out = np.empty((2, 300, 6))
        assert stacked.fit("binomial", X[thread, :, ::-1], Y[thread, :, ::-1], *out) == [0] * 300
        return out

    for thread, (coef, se) in enumerate(on_two_threads(fit_stack)):
        fits = [glmcore.fit(x[::-1], y[::-1], "binomial") for x, y in zip(X[thread], Y[thread], strict=True)]
        assert_array_equal([coef, se], [[fit.coef for fit in fits], [fit.se for fit in fits]])

    out = np.zeros((2, 2, 6))
    bad, good = stacked.fit("binomial", X[0, :2], Y[0, :2] * [[2], [1]], *out)
    assert good == 0 and "family's range" in stacked.message(bad) and np.isnan(out[:, 0]).all()
    with pytest.raises(ValueError, match="agree in shape"):
        stacked.fit("binomial", X[0], Y[0], *out)

    def fit_batch(thread):
        out = np.empty((2, 300, 6))
        assert stacked.fit_batch("binomial", X[thread], Y[thread], *out) == [0] * 300
        return out

    if header is not VERSION1:
        fits = glmcore.fit_many(X, Y, "binomial")
        assert_array_equal(on_two_threads(fit_batch), np.stack([fits.coef, fits.se], axis=1))
        with pytest.raises(ValueError, match="family is unknown"):
            stacked.fit_batch("binomal", X[0, :2], Y[0, :2], *out)


def test_the_cython_package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(install(EXAMPLES / "cython_package", tmp_path))
    leave_one_out = import_module("crossval").leave_one_out
    softplus = glmcore.Link(
        name="softplus",
        link=lambda mean: np.log(np.expm1(mean)),
        inverse=lambda eta: np.logaddexp(0, eta),
        derivative=expit,
    )
    answers = on_two_threads(lambda thread: leave_one_out(X[thread, 0], COUNTS[thread], softplus=thread))
    for means, x, y, link in zip(answers, X[:, 0], COUNTS, ["log", softplus], strict=True):
        fits = [glmcore.fit(np.delete(x, row, 0), np.delete(y, row), "poisson", link) for row in range(100)]
        assert_allclose(means, [fit.predict(x[[row]])[0] for row, fit in enumerate(fits)], rtol=1e-7)
    with pytest.raises(ValueError, match="see row 0"):
        leave_one_out(X[0, 0], -1 - COUNTS[0])

    fit_folds = import_module("crossval").fit_folds
    # Ten folds, in reverse order, and then one that leaves out every row.
    kept = np.vstack([np.zeros(100), np.arange(100) % 10 != np.arange(10)[:, None]])[::-1]
    answers = on_two_threads(lambda thread: np.column_stack(fit_folds(X[thread, 0], COUNTS[thread], kept)))
    for answer, x, y in zip(answers, X[:, 0], COUNTS, strict=True):
        assert list(answer[:, 0]) == [0] * 10 + [VERSION2.constants["NO_DATA"]]
        expected = [glmcore.fit(x[rows > 0], y[rows > 0], "poisson").coef for rows in kept[:10]]
        assert_allclose(answer[:, 1:], [*expected, np.full(6, np.nan)], atol=1e-7)
    assert fit_folds(X[0, 0], COUNTS[0], kept[:0])[1].shape == (0, 6)


def check_numba_script():
    """In a process of its own, as numba's threads would stay, and trouble the tests that fork."""
    import numba

    example = runpy.run_path(str(EXAMPLES / "numba_script.py"), run_name="__main__")
    x, y, orders, deviances = (example[name] for name in ("X", "y", "orders", "deviances"))
    assert numba.get_num_threads() == 2
    assert_array_equal(deviances, [glmcore.fit(x, y[order], "binomial").deviance for order in orders])
    explained = glmcore.fit(None, y, "binomial").deviance - deviances[0]
    assert abs(example["p_value"] - chdtrc(5, explained)) < 0.03
    # Not every one of numba's threading layers lets two threads into a parallel loop.
    serial = numba.njit(nogil=True)(example["permuted_deviances"].py_func)
    halves = on_two_threads(lambda thread: serial(x, y, orders[thread::2]))
    assert_array_equal(np.transpose(halves).ravel(), deviances)


def test_the_numba_script():
    program = "import test_clients; test_clients.check_numba_script()"
    output = run(sys.executable, "-c", program, cwd=ROOT / "tests" / "embedding", NUMBA_NUM_THREADS=2)
    assert "2000 of 2000 fits converged" in output


def test_the_manuals_dmc_client(tmp_path):
    lines = re.search("```c\n(.*?)```", (ROOT / "docs" / "dmc.md").read_text("utf-8"), re.S)[1]
    (tmp_path / "dmc.c").write_text(
        "#include <Python.h>\n#include <glmcore.h>\nint example(double *out) {\n"
        f"if (import_glmcore() < 0) return -1;\n{lines}memcpy(out, fitted, sizeof fitted); return info; }}\n"
    )
    library = compile_library(tmp_path / "dmc.c", glmcore.get_include(), tmp_path / "dmc.so")
    fitted = (ctypes.c_double * 3)()
    assert ctypes.PyDLL(library).example(fitted) == 0
    assert_allclose(fitted, [18.45, 30.10, 23.45], atol=0.005)  # as NAG's manual prints them


def test_the_manuals_batch(tmp_path):
    _, lines = re.findall("```c\n(.*?)```", (ROOT / "docs" / "embedding.md").read_text("utf-8"), re.S)
    (tmp_path / "genes.c").write_text(
        "#include <Python.h>\n#include <glmcore.h>\nint example(int genes, int samples, double *treated, "
        "int32_t *counts, double *thetas, int64_t *statuses, double *coef, double *se) {\n"
        f"if (import_glmcore() < 0) return -1;\n{lines}return status; }}\n"
    )
    library = compile_library(tmp_path / "genes.c", glmcore.get_include(), tmp_path / "genes.so")
    treated, counts, thetas = np.arange(100.0) % 2, COUNTS.astype(np.int32), np.array([3.0, 10])
    statuses, coef, se = np.ones(2, np.int64), np.empty((2, 2)), np.empty((2, 2))
    arrays = (ctypes.c_void_p(array.ctypes.data) for array in (treated, counts, thetas, statuses, coef, se))
    assert ctypes.PyDLL(library).example(2, 100, *arrays) == 0 and not statuses.any()
    fits = glmcore.fit_many(treated[:, None], counts, glmcore.NegativeBinomial(thetas))
    assert_array_equal([coef, se], [fits.coef, fits.se])


def test_the_manuals_first_client(tmp_path):
    page = (ROOT / "docs" / "embedding.md").read_text("utf-8")
    source, commands, output = (
        re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("c", "sh", "text")
    )
    (tmp_path / "trend.c").write_text(source)
    assert run("sh", "-ec", commands, cwd=tmp_path) == output
    assert float(output) == pytest.approx(np.log(2), abs=1e-6)
