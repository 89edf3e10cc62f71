import pickle
import sqlite3
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from large import ROWS, Source, assert_same_fit, quietly, rank_deficient, separated, simulate
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import glmcore
from glmcore import InputError, fit_chunks
from glmcore._core import bindings

LOG = glmcore.Link(name="own log", link=np.log, inverse=np.exp, derivative=np.exp)


def test_matches_statsmodels():
    X, y = simulate("poisson")
    fit = fit_chunks(Source(X, y), "poisson")
    expected = sm.GLM(y, sm.add_constant(X), sm.families.Poisson()).fit(tol=1e-13)
    assert np.all(np.abs(fit.coef - expected.params) < 1e-6 * expected.bse)
    assert_allclose(fit.se, expected.bse, rtol=1e-6)
    assert_allclose([fit.loglik, fit.null_deviance], [expected.llf, expected.null_deviance], rtol=1e-10)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("normal", {}),
        ("normal", {"intercept": False}),
        ("binomial", {"family": "binomial"}),
        ("binomial", {"family": "binomial", "link": "probit", "method": "qr"}),
        ("binomial", {"family": "binomial", "link": "cauchit"}),
        ("binomial", {"family": "binomial", "link": "log"}),
        ("binomial", {"family": "binomial", "firth": True}),
        ("binomial", {"family": "binomial", "start": [0, 1, 0, 0, 0]}),
        ("binomial", {"family": "binomial", "eps": 1e-8, "threads": 1}),
        ("poisson", {"family": "poisson", "dispersion": "pearson"}),
        ("poisson", {"family": "poisson", "link": LOG}),
        ("poisson", {"family": glmcore.Tweedie(1.5)}),
        ("counts", {"family": glmcore.NegativeBinomial()}),
        ("counts", {"family": glmcore.NegativeBinomial(method="cox_reid", prior=(0, 0.1))}),
        ("counts", {"family": glmcore.NegativeBinomial(3)}),
        ("counts", {"family": glmcore.NegativeBinomial(3), "firth": True}),
        ("gamma", {"family": "gamma", "link": "log"}),
        ("gamma", {"family": "gamma"}),
    ],
)
def test_matches_the_fit_in_memory(data, options):
    X, y = simulate(data)
    assert_same_fit(quietly(fit_chunks, Source(X, y), **options), quietly(glmcore.fit, X, y, **options))


def test_trials_weights_and_offset():
    X, y = simulate()
    rng = np.random.default_rng(1)
    vectors = {"trials": rng.integers(1, 4, ROWS), "weights": rng.random(ROWS), "offset": rng.random(ROWS)}
    vectors["weights"][:700] = 0  # the first chunk is left out, whatever it holds
    X[5, 1] = np.nan
    assert_same_fit(fit_chunks(Source(X, y, **vectors), "binomial"), glmcore.fit(X, y, "binomial", **vectors))


@pytest.mark.parametrize("options", [{}, {"aliased": "min_norm"}, {"method": "qr"}])
def test_rank_deficient(options):
    X, y = rank_deficient()
    fit = quietly(fit_chunks, Source(X, y), "binomial", **options)
    assert np.flatnonzero(fit.aliased).tolist() == [3, 6]
    assert_same_fit(fit, quietly(glmcore.fit, X, y, "binomial", **options))


def test_separated():
    X, y = separated()
    with pytest.warns(glmcore.SeparationWarning, match="x4"):
        fit = fit_chunks(Source(X, y), "binomial")
    assert fit.status == "separated"
    assert_same_fit(fit, quietly(glmcore.fit, X, y, "binomial"))
    rescued = fit_chunks(Source(X, y), "binomial", firth="fallback")
    assert_same_fit(rescued, glmcore.fit(X, y, "binomial", firth=True))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", range(12))
def test_a_misleading_first_chunk_changes_nothing(family, seed):
    X, y = simulate(family, seed=seed)
    if seed % 4 == 0:
        order = np.argsort(y, kind="stable")
    elif seed % 4 == 1:
        order = np.argsort(np.abs(X[:, 0]))
    else:
        order = np.arange(ROWS)
        X[:700, 0] *= -1e-3 if seed % 4 == 2 else -1
    if seed >= 8:
        X[:, 2] = (y > 0) * (np.arange(ROWS) % 3 == 0) if family == "binomial" else (y == 0) * X[:, 2] ** 2
    X, y = X[order], y[order]
    assert_same_fit(quietly(fit_chunks, Source(X, y), family), quietly(glmcore.fit, X, y, family))


def test_sparse_dense_and_framed_chunks_mix():
    X, y = simulate()
    X[700:][np.random.default_rng(2).random((ROWS - 700, 4)) < 0.6] = 0
    forms = [sparse.csr_array, np.asfortranarray, sparse.coo_matrix, np.ndarray.tolist]
    for shift in range(2):
        chunks = [c | {"X": forms[(at + shift) % 4](c["X"])} for at, c in enumerate(Source(X, y)())]
        assert_same_fit(fit_chunks(chunks, "binomial"), glmcore.fit(X, y, "binomial"))


def test_names_and_the_intercept_alone():
    X, y = simulate()
    frame = pd.DataFrame(X, columns=list("abcd"))
    fit = fit_chunks(Source(frame, y), "binomial")
    assert fit.names == ("Intercept", "a", "b", "c", "d")
    assert_same_fit(fit_chunks(Source(frame, y), "binomial", start=fit), fit)
    assert_allclose(fit_chunks(Source(None, y)).coef, y.mean())


@pytest.mark.parametrize(
    ("data", "family", "most"),
    [("normal", "normal", 2), ("binomial", "binomial", 4), ("poisson", "poisson", 4)],
)
def test_passes_are_few(data, family, most):
    source = Source(*simulate(data, 200_000), cuts=range(0, 200_001, 25_000))
    fit = fit_chunks(source, family)
    assert source.served[0] == 1
    passes = source.passes
    assert passes <= most
    assert fit.null_deviance > fit.deviance
    assert np.isfinite(fit.aic)
    assert source.passes == passes + (family == "normal")


def test_threads_do_not_change_a_bit():
    source = Source(*simulate(rows=60_000), cuts=(0, 25_000, 60_000))
    one, two = (fit_chunks(source, "binomial", threads=threads) for threads in (1, 2))
    assert_array_equal([one.coef, one.se], [two.coef, two.se])


def test_memory_does_not_grow_with_the_rows():
    def source():
        for seed in range(60):
            yield dict(zip("Xy", simulate(rows=10_000, seed=seed), strict=True))

    assert fit_chunks(Source(*simulate()), "binomial", intercept=False).null_deviance  # loads the code
    tracemalloc.start()
    fit = fit_chunks(source, "binomial", intercept=False)
    assert fit.null_deviance == pytest.approx(2 * 600_000 * np.log(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 10_000 * 5 * 8


def test_per_row_results():
    X, y = simulate("poisson")
    fit, expected = fit_chunks(Source(X, y), "poisson"), glmcore.fit(X, y, "poisson")
    for name in ("fitted", "linear_predictor", "leverage", "cooks_distance", "rows", "observed"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-6, atol=1e-8)
    assert_allclose(fit.residuals(standardized=True), expected.residuals(standardized=True), atol=1e-7)
    assert_allclose(fit.predict(X[:5]), expected.fitted[:5])


def test_the_next_chunk_is_read_during_the_work_on_this_one():
    X, y = simulate("poisson")
    second_asked, overlapped = threading.Event(), []

    def inverse(eta):
        if threading.current_thread() is not threading.main_thread() and not overlapped:
            overlapped.append(second_asked.wait(20))
        return np.exp(eta)

    def source():
        second_asked.clear()
        yield {"X": X[:1500], "y": y[:1500]}
        second_asked.set()
        yield {"X": X[1500:], "y": y[1500:]}

    fit_chunks(source, "poisson", glmcore.Link(name="waits", link=np.log, inverse=inverse, derivative=np.exp))
    assert overlapped == [True]


def test_a_source_may_refill_its_arrays():
    X, y = simulate(rows=100_000)
    held = {"X": np.empty((10_000, 4)), "y": np.empty(10_000)}

    def source():
        for low in range(0, len(y), 10_000):
            held["X"][:], held["y"][:] = X[low : low + 10_000], y[low : low + 10_000]
            yield held

    assert_same_fit(fit_chunks(source, "binomial"), glmcore.fit(X, y, "binomial"))


def test_a_source_may_belong_to_the_calling_thread():
    X, y = simulate()
    database = sqlite3.connect(":memory:")
    pd.DataFrame(X).assign(y=y).to_sql("trial", database, index=False)

    def source():
        for frame in pd.read_sql("select * from trial", database, chunksize=1000):
            yield {"X": frame.to_numpy()[:, :4], "y": frame["y"]}

    assert_same_fit(fit_chunks(source, "binomial"), glmcore.fit(X, y, "binomial"))
    database.close()


def test_a_generator_is_refused_with_the_fix():
    def read_trial():
        yield from Source(*simulate())()

    with pytest.raises(InputError, match=r"only once.*fit_chunks\(read_trial, \.\.\.\)"):
        fit_chunks(read_trial())
    for spent in (read_trial(), iter(list(read_trial()))):
        with pytest.raises(InputError, match="fresh iterator"):
            fit_chunks(lambda spent=spent: spent)


def nudge(array, index):
    array[index] = np.nextafter(array[index], np.inf)


def swap(array, first, second):
    array[[first, second]] = array[[second, first]]


CHANGES = {
    "last bit of X": lambda source: nudge(source.arrays["X"], (2500, 1)),
    "y": lambda source: nudge(source.arrays["y"], 2999),
    "weight": lambda source: nudge(source.arrays["weights"], 700),
    "order": lambda source: swap(source.arrays["X"], 3, 4),
    "fewer rows": lambda source: setattr(source, "cuts", (*source.cuts[:-2], 2999, 2999)),
    "fewer chunks": lambda source: setattr(source, "cuts", source.cuts[:-2]),
    "more chunks": lambda source: setattr(source, "cuts", (*source.cuts, 10, 20)),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_change_is_noticed(change):
    source = Source(*simulate("gamma"), weights=np.ones(ROWS))

    def changing():
        if len(source.served) == 3:
            change(source)
        return source()

    with pytest.raises(InputError, match="changed between passes"):
        fit_chunks(changing, "gamma", "log")
    source = Source(*simulate("gamma"), weights=np.ones(ROWS))
    fit = fit_chunks(source, "gamma", "log")
    change(source)
    for name in ("fitted", "loglik"):
        with pytest.raises(InputError, match="changed between passes"):
            getattr(fit, name)
    original = glmcore.fit(*simulate("gamma"), "gamma", "log")
    assert fit.null_deviance == pytest.approx(original.null_deviance)


def test_the_checksum_sees_values_and_not_layout():
    X, y = np.arange(3000.0).reshape(1000, 3), np.ones(1000)

    def checksum(X):
        return bindings.checksum((X, y, *[None] * 5), 1)

    assert checksum(X) == checksum(np.asfortranarray(X)) == checksum(np.repeat(X, 2, axis=1)[:, ::2])
    assert len({checksum(X), checksum(X[::-1]), checksum(X[:, ::-1]), checksum(-X)}) == 4


@pytest.mark.parametrize("error", [OSError("the disk is gone"), KeyboardInterrupt()])
def test_the_sources_own_exception_reaches_the_caller(error):
    source, threads = Source(*simulate()), threading.active_count()

    def failing():
        for number, chunk in enumerate(source()):
            if number == 4 and len(source.served) == 3:
                raise error
            yield chunk

    with pytest.raises(type(error)) as caught:
        fit_chunks(failing, "binomial")
    assert caught.value is error
    assert threading.active_count() == threads


@pytest.mark.parametrize(("argument", "row"), [("X", 5), ("X", 2345), ("y", 700), ("weights", 2999)])
def test_a_bad_row_is_counted_over_all_chunks(argument, row):
    X, y = simulate("gamma")
    arrays = {"X": X, "y": y, "weights": np.ones(ROWS)}
    arrays[argument][row] = np.nan if argument == "X" else -1
    with pytest.raises(InputError) as expected:
        glmcore.fit(**arrays, family="gamma", link="log")
    with pytest.raises(InputError) as caught:
        fit_chunks(Source(**arrays), "gamma", "log")
    assert (str(caught.value), caught.value.row) == (str(expected.value), row)


GOOD = {"X": pd.DataFrame({"a": [1, 2, 4], "b": [0, 1, 0]}), "y": [1, 2, 4]}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no rows to fit"),
        ([{"X": [], "y": []}], "no rows to fit"),
        ([GOOD | {"weights": 0}], "no rows with positive weights"),
        ([GOOD | {"trials": 5}], "trials are for the binomial"),
        ([(GOOD["X"], GOOD["y"])], "chunk 0: a chunk must be a dict.*not tuple"),
        ([GOOD, GOOD | {"weight": 1}], "chunk 1: .*not 'weight'"),
        ([{"X": GOOD["X"]}], "has no y"),
        ([GOOD, GOOD | {"y": [1, 2]}], "chunk 1: y must have one value for each"),
        ([GOOD, GOOD | {"y": [1, 2, "x"]}], r"y\[2\] is 'x' \(counting from row 3\)"),
        ([GOOD, GOOD | {"X": [1, 2, 3]}], "1 columns in chunk 1, but 2"),
        ([GOOD, GOOD | {"X": GOOD["X"][["b", "a"]]}], "column 'b' in chunk 1, where it had 'a'"),
        ([GOOD, GOOD | {"offset": 1}], "offset must be in every chunk or in none"),
        (GOOD, "must be a function"),
        ("data.csv", "chunk_rows"),
        (lambda: GOOD, "yield each chunk"),
        (lambda: None, "not NoneType"),
    ],
)
def test_bad_sources(source, message):
    with pytest.raises(InputError, match=message):
        fit_chunks(source)


def test_a_pickle_keeps_the_estimates_whatever_the_source():
    source = Source(*simulate())
    fit = fit_chunks(source, "binomial")
    assert_array_equal(pickle.loads(pickle.dumps(fit)).fitted, fit.fitted)
    loaded = pickle.loads(pickle.dumps(fit_chunks(lambda: source(), "binomial")))
    assert_same_fit(loaded, fit)
    with pytest.raises(InputError, match="could not be pickled"):
        _ = loaded.fitted


def test_progress(capsys):
    source = Source(*simulate())
    fit_chunks(source, "binomial", progress=True)
    shown = capsys.readouterr().err
    assert f"pass {source.passes}:" in shown
    assert f"pass {source.passes + 1}" not in shown
    assert "/3.00k" in shown


def test_chunks_need_no_optional_package():
    code = (
        "import sys, glmcore; glmcore.fit_chunks([{'X': [1, 2, 4], 'y': [1, 3, 2]}]);"
        "assert not {'dask', 'pandas', 'tqdm'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
