"""Each fit of a batch is the single fit of its data."""

import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from members import assert_member, study
from scipy import sparse
from textbook import PAIRS, draw, quietly

import glmcore


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_many_designs(family, link):
    members = [draw(family, link, seed, rows=40) for seed in range(11)]
    stacked = {name: np.stack([data[name] for data in members]) for name in ("X", "y", "weights", "offset")}
    fits = glmcore.fit_many(**members[0] | stacked)
    for index, data in enumerate(members):
        fit = quietly(glmcore.fit, **data)
        assert_member(fits, index, fit)
        np.testing.assert_allclose(fits.p_value[index], fit.p_value, rtol=1e-3)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("theta", [None, 3.0, [[1.0], [20.0], [np.inf]]])
def test_leading_axes_broadcast(theta, store):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(24, 3)), random.negative_binomial(3, 0.1, (3, 1, 24))
    weights = random.integers(0, 4, (5, 24))
    fits = glmcore.fit_many(store(X), y, glmcore.NegativeBinomial(theta), weights=weights, offset=0.5)
    assert fits.coef.shape == (3, 5, 4) and len(fits.table()) == 60
    for i, j in np.ndindex(3, 5):
        family = glmcore.NegativeBinomial(theta[i][0] if isinstance(theta, list) else theta)
        fit = glmcore.fit(X, y[i, 0], family, weights=weights[j], offset=0.5)
        assert_member(fits, (i, j), fit)
        assert fits.theta[i, j] == pytest.approx(fit.theta)


def test_one_bad_fit_alters_no_other():
    random = np.random.default_rng(0)
    X, y, weights = random.normal(size=(14, 50, 2)), random.integers(0, 2, (14, 50)) * 1.0, np.ones((14, 50))
    clean = glmcore.fit_many(X, y, "binomial", weights=weights)
    y[1], y[3, 7], X[5, 9, 1], weights[7], weights[9, 0], X[11, :, 0] = X[1, :, 0] > 0, 2, np.nan, 0, -1, 4
    fits = glmcore.fit_many(X, y, "binomial", weights=weights)
    assert fits.status[1:11:2].tolist() == ["separated", "invalid", "invalid", "no_data", "invalid"]
    assert np.isnan(fits.coef[3:11:2]).all() and fits.aliased[11].tolist() == [False, True, False]
    assert np.array_equal(fits.coef[::2], clean.coef[::2]) and np.array_equal(fits.se[::2], clean.se[::2])
    assert np.array_equal(pickle.loads(pickle.dumps(fits)).status, fits.status)
    thetas = glmcore.NegativeBinomial([1, -1, np.nan, 0])
    assert glmcore.fit_many(X[0], y[0], thetas).status.tolist() == ["converged"] + ["invalid"] * 3


def test_nothing_broadcast_is_copied():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(2000, 4)), random.poisson(3, (500, 2000)).astype(np.int16)
    glmcore.fit_many(X, y[:2], "poisson")
    tracemalloc.start()
    glmcore.fit_many(X, y, "poisson", offset=X[:, 0], threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < y.nbytes / 4


@pytest.mark.parametrize(
    ("arguments", "argument"),
    [
        ({"y": np.ones((3, 9))}, "y"),
        ({"weights": np.ones((4, 10))}, "weights"),
        ({"family": glmcore.NegativeBinomial([1, 2])}, "theta"),
        ({"start": np.ones((3, 2))}, "start"),
        ({"trials": 3}, "trials"),
    ],
)
def test_wrong_shapes_raise(arguments, argument):
    with pytest.raises(glmcore.InputError) as caught:
        glmcore.fit_many(**{"X": np.ones((10, 2)), "y": np.ones((3, 10))} | arguments)
    assert caught.value.argument == argument


def test_empty_batches():
    assert glmcore.fit_many(np.ones((5, 2)), np.ones((0, 5))).coef.shape == (0, 3)
    assert glmcore.fit_many(np.ones((0, 2)), np.ones((2, 0))).status.tolist() == ["no_data"] * 2
    assert glmcore.fit_groups(np.ones((0, 2)), [], []).coef.shape == (0, 3)
    assert glmcore.scan(None, [1, 2, 3], np.ones((0, 3))).p_value.shape == (0,)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "labels",
    [
        [-5, 3, 7],
        [-(2**40), 3, 2**40],
        [0.5, 1.5, 9.0],
        ["a", "b", "ü"],
        [1, "1", "a"],
        [(1, 2), (1, 3), (2, 0)],
    ],
)
def test_ragged_unsorted_groups(labels, store):
    data = draw("poisson", "log", 0, rows=700)
    codes = np.random.default_rng(0).choice(3, 700, p=[0.8, 0.003, 0.197])
    fits = glmcore.fit_groups(**data | {"X": store(data["X"])}, groups=[labels[code] for code in codes])
    assert fits.groups.tolist() == labels and len(fits.table()) == 12
    for code in range(3):
        rows = {name: data[name][codes == code] for name in ("X", "y", "weights", "offset")}
        assert_member(fits, code, quietly(glmcore.fit, **data | rows))


@pytest.mark.parametrize("groups", [[1.0, np.nan, 2], ["a", None, "b"]])
def test_a_missing_label_is_refused(groups):
    with pytest.raises(glmcore.InputError, match=r"groups\[1\]"):
        glmcore.fit_groups(None, [1, 2, 3], groups)


def threaded_results(threads):
    data = draw("binomial", "probit", 0, 60_000, 12)
    shared, candidates = study("poisson", "log", 3000)
    results = [
        glmcore.fit(**data, threads=threads),
        glmcore.fit(**data, method="qr", threads=threads),
        glmcore.fit(**data | {"X": sparse.csr_array(data["X"])}, threads=threads),
        glmcore.fit_groups(**data, groups=np.arange(60_000) % 300, threads=threads),
        glmcore.scan(**shared, candidates=candidates, missing=-9, threads=threads),
    ]
    return [(result.coef.tobytes(), result.se.tobytes()) for result in results]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_bits_are_the_same_on_any_threads_and_after_a_fork():
    expected = threaded_results(1)
    assert threaded_results(2) == expected
    # Python's threads come last: one that has been joined may still be ending, with a lock of the sanitizer's
    # held, which would hang the child.
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(threaded_results, [2]).get(timeout=300) == expected
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(threaded_results, [2, 3, None, 1])) == [expected] * 4


def test_progress_counts_every_fit(capsys):
    glmcore.fit_many(None, np.ones((123, 5)), progress=True)
    assert "123/123" in capsys.readouterr().err
