"""A scan gives the same results however its candidates are stored or read."""

import pickle
import signal
import sqlite3
import threading
import tracemalloc
import weakref
from collections import deque

import dask.array
import numpy as np
import pandas as pd
import pytest
import sparse as pydata
from bed_reader import open_bed, to_bed
from members import assert_same_scan, cohort, warned_once
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

import glmcore
from glmcore import DataWarning, InputError, NegativeBinomial
from glmcore._engine.scans import scanners
from glmcore._inputs import candidates as reading

X, Y, GENOTYPES = cohort(count=40)


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(reading, "_PIECE_VALUES", 1_000)


def ragged(values):
    yield values[:7]
    yield values[7]
    yield values[8:8]
    yield []
    yield sparse.coo_array(values[8])
    yield sparse.csc_matrix(values[9:20])
    yield values[20:22].tolist()
    yield np.asfortranarray(values[22:], np.float32)


def in_one_buffer(values, store=np.asarray):
    buffer = np.ones((8, values.shape[1]))
    held = store(buffer)
    for first in range(0, len(values), 8):
        (held if store is np.asarray else held.data.reshape(8, -1))[:] = values[first : first + 8]
        yield held
    (held if store is np.asarray else held.data)[:] = 1


FORMS = {
    "by column": np.asfortranarray,
    "float16": lambda values: values.astype(np.float16),
    "big-endian": lambda values: np.asfortranarray(values, ">i2"),
    "masked": lambda values: np.ma.masked_equal(values, -9),
    "lists": np.ndarray.tolist,
    "vectors": list,
    "frame": pd.DataFrame,
    **{
        name: getattr(sparse, name)
        for name in ("csr_array", "csc_array", "coo_matrix", "lil_array", "bsr_array")
    },
    "ragged blocks": ragged,
    "listed blocks": lambda values: list(ragged(values)),
    "a queue of vectors": deque,
    "masked blocks": lambda values: iter([np.ma.masked_equal(values, -9)]),
    "one buffer": in_one_buffer,
    "one sparse buffer": lambda values: in_one_buffer(values, sparse.csr_array),
    "dask": lambda values: dask.array.from_array(values, ((17, 0, 23), 200)),
    "sparse dask": lambda values: dask.array.from_array(values, (25, -1)).map_blocks(sparse.csr_array),
}
MODELS = {
    "logistic": {"y": Y, "family": "binomial", "test": "spa", "refit": 0.3},
    "linear": {"y": [Y, X[:, 1] ** 2], "test": "score", "refit": 0.3},
    "own rows": {"y": [Y, Y], "weights": [X[:, 0] < 1, X[:, 1] < 1], "interact": X[:, 0], "test": "lrt"},
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same(form, model, small_pieces):
    options = {"X": X, "missing": -9, **MODELS[model]}
    fits = glmcore.scan(**options, candidates=FORMS[form](GENOTYPES))
    assert_same_scan(fits, glmcore.scan(**options, candidates=GENOTYPES))


def test_a_sequence_of_numbers_is_one_candidate():
    expected = glmcore.scan(X, Y, np.arange(300))
    for candidate in (range(300), deque(range(300)), list(range(300)), memoryview(np.arange(300))):
        assert_same_scan(glmcore.scan(X, Y, candidate), expected)


def test_a_code_is_rounded_as_each_block_rounded_it():
    values = np.where(GENOTYPES < 0, -9.9, GENOTYPES)
    blocks = [values[:4].astype(np.float16), values[4:8], sparse.csr_array(values[8:].astype(np.float32))]
    assert_same_scan(glmcore.scan(X, Y, blocks, missing=-9.9), glmcore.scan(X, Y, GENOTYPES, missing=-9))


@pytest.mark.parametrize("store", [np.asarray, ragged, FORMS["float16"], FORMS["dask"]])
def test_each_candidate_has_its_own_theta(store, small_pieces):
    counts, theta = np.random.default_rng(0).poisson(3, (2, 300)), np.linspace(1, 9, 80).reshape(2, 40)
    options = {"missing": -9, "test": "score", "refit": 0.5}
    fits = glmcore.scan(X, counts, store(GENOTYPES), NegativeBinomial(theta), **options)
    np.testing.assert_allclose(fits.theta, theta)
    for index in (0, 8, 39):
        alone = glmcore.scan(X, counts[1], GENOTYPES[index], NegativeBinomial(theta[1, index]), **options)
        assert_same_scan(fits, alone, (1, [index]))
    for wrong in (theta[0, :39], np.ones(41), np.ones((3, 40))):
        with pytest.raises(InputError, match="theta"):
            glmcore.scan(X, counts, store(GENOTYPES), NegativeBinomial(wrong), **options)


def peak_memory(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["i1", "?", "f2", ">i4", "u2"])
def test_an_array_is_not_copied_whole(kind, tmp_path, small_pieces):
    stored = np.lib.format.open_memmap(tmp_path / "calls.npy", "w+", kind, (1_000, 4_000), fortran_order=True)
    stored[:, ::7] = 1
    y = np.random.default_rng(0).normal(size=4_000)
    nothing = peak_memory(lambda: glmcore.scan(None, y, stored[:32]))
    assert peak_memory(lambda: glmcore.scan(None, y, stored)) < nothing + stored.size / 4


def test_blocks_are_let_go():
    alive = []

    def blocks():
        for _ in range(30):
            block = GENOTYPES.copy()
            alive.append(weakref.ref(block))
            assert sum(reference() is not None for reference in alive) <= 2
            yield block

    assert glmcore.scan(X, Y, blocks(), missing=-9).shape == (1_200,)


@pytest.mark.parametrize(("has_room", "made"), [(True, 3), (False, 1 + 2 * 5)])
def test_responses_are_prepared_again_if_there_is_no_room(has_room, made, monkeypatch):
    options = {
        "y": [Y, ~Y, np.roll(Y, 1)],
        "family": "binomial",
        "missing": -9,
        "test": "score",
        "refit": 0.5,
    }
    expected, calls, prepare = glmcore.scan(X, candidates=GENOTYPES, **options), [], scanners.Scanner
    monkeypatch.setattr(scanners, "is_small_in_memory", lambda size: has_room)
    monkeypatch.setattr(
        scanners, "Scanner", lambda *given, **more: calls.append(1) or prepare(*given, **more)
    )
    assert_same_scan(glmcore.scan(X, candidates=np.split(GENOTYPES, 5), **options), expected)
    assert len(calls) == made


def test_the_next_block_is_read_while_this_one_is_scanned():
    reading, scanning = threading.Event(), threading.Event()

    def inverse(eta):
        if threading.current_thread() is not threading.main_thread():
            scanning.set()
            assert reading.wait(60)
        return np.exp(eta)

    def blocks():
        yield GENOTYPES[1]
        assert scanning.wait(60)
        reading.set()
        yield GENOTYPES[2]

    link = glmcore.Link(name="own", link=np.log, inverse=inverse, derivative=np.exp)
    assert_same_scan(
        glmcore.scan(X, Y, blocks(), "poisson", link), glmcore.scan(X, Y, GENOTYPES[1:3], "poisson")
    )


def test_a_reader_stays_on_its_thread():
    database = sqlite3.connect(":memory:")
    database.execute("create table calls (variant blob)")
    database.executemany("insert into calls values (?)", [(calls.tobytes(),) for calls in GENOTYPES])
    blocks = (np.frombuffer(calls, np.int8) for (calls,) in database.execute("select * from calls"))
    assert_same_scan(glmcore.scan(X, Y, blocks, missing=-9), glmcore.scan(X, Y, GENOTYPES, missing=-9))
    database.close()


@pytest.mark.parametrize("error", [OSError("the disk"), InputError("the reader's own"), KeyboardInterrupt()])
def test_a_readers_error_stops_the_scan_at_once(error):
    # Overlapping windows are minutes of work in little memory.
    endless = sliding_window_view(np.random.default_rng(0).integers(3, size=150_000, dtype=np.int8), 300)
    before = threading.enumerate()

    def blocks():
        yield endless
        if isinstance(error, KeyboardInterrupt):
            return signal.default_int_handler(signal.SIGINT, None)
        raise error

    link = glmcore.Link(name="own", link=np.log, inverse=np.exp, derivative=np.exp)
    with pytest.raises(type(error)) as caught:
        glmcore.scan(X, Y, blocks(), "poisson", link)
    assert caught.value is error or isinstance(error, KeyboardInterrupt)
    assert set(threading.enumerate()) <= set(before)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("wrong", [GENOTYPES.T, GENOTYPES[None], GENOTYPES[0, 1:], None, "text", 3])
def test_a_wrong_block_is_named_and_the_reader_is_closed(wrong, threads):
    blocks = (block for block in (GENOTYPES, GENOTYPES[:0], wrong, GENOTYPES))
    with pytest.raises(InputError, match=r"^block 2: candidates must") as caught:
        glmcore.scan(X, Y, blocks, missing=-9, threads=threads)
    assert caught.value.argument == "candidates" and next(blocks, None) is None


def test_what_is_not_read_says_what_to_give(tmp_path):
    to_bed(path := tmp_path / "calls.bed", GENOTYPES.clip(0).T)
    delayed = list(dask.array.from_array(GENOTYPES, (20, -1)).to_delayed().ravel())
    other = pydata.COO.from_numpy(GENOTYPES)
    for advice, forms in {
        r"bed\.read": [path, str(path), open_bed(path)],
        "one Dask array": [delayed, iter(delayed), [GENOTYPES, *delayed]],
        "to_scipy_sparse": [other, [other], [other[0]]],
    }.items():
        for form in forms:
            with pytest.raises(InputError, match=advice) as caught:
                glmcore.scan(X, Y, form, missing=-9)
            assert caught.value.argument == "candidates"


def test_the_table_has_the_labels_of_frames():
    calls = pd.DataFrame(GENOTYPES[:3], ["rs7", "rs1", "rs7"])
    fits = glmcore.scan(X, pd.DataFrame([Y, ~Y], ["gout", "health"]), calls, missing=-9)
    plain = glmcore.scan(X, pd.DataFrame([Y, ~Y]), pd.DataFrame(GENOTYPES[:3]), missing=-9).table()
    for table in (fits.table(), pickle.loads(pickle.dumps(fits)).table()):
        assert table.pop("label").tolist() == ["rs7", "rs1", "rs7"] * 2
        assert table.pop("response_label").tolist() == ["gout"] * 3 + ["health"] * 3
        pd.testing.assert_frame_equal(table, plain)
    calls.index = pd.MultiIndex.from_arrays([[1, 1, 2], [10, 20, 10]])
    column = pd.DataFrame(Y, np.arange(300) + 1)
    table = glmcore.scan(X, column, calls, weights=np.ones((1, 300)), missing=-9).table()
    assert table["label"].tolist() == [(1, 10), (1, 20), (2, 10)] and "response_label" not in table


def test_the_labels_of_blocks_and_of_responses_are_checked():
    covariates, frame = pd.DataFrame(X), pd.DataFrame(GENOTYPES).iloc[:, ::-1]
    pattern = "has X's row labels in another order"
    warned_once(DataWarning, pattern, glmcore.scan, covariates, Y, iter([frame[:5], frame[5:]]), missing=-9)
    warned_once(DataWarning, pattern, glmcore.scan, covariates, frame[:2], GENOTYPES, missing=-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("form", ["float16", "ragged blocks", "dask"])
def test_one_bar_counts_every_fit(form, model, capsys, small_pieces):
    fits = glmcore.scan(X, candidates=FORMS[form](GENOTYPES), missing=-9, progress=True, **MODELS[model])
    shown, count = capsys.readouterr().err, fits.coef.size
    assert shown.count("\n") == 1
    assert (f"{count}fit" if form == "ragged blocks" else f"{count}/{count}") in shown.split("\r")[-1]
