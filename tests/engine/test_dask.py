"""Fits on a real cluster of worker processes, on loopback."""

import os
import pickle
import signal
import socket
import time

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from large import (
    CUTS,
    ROWS,
    assert_same_fit,
    assert_same_inference,
    assert_same_output,
    quietly,
    rank_deficient,
    separated,
    simulate,
    table,
    two_workers,
    write,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import glmcore
from glmcore import InputError
from glmcore._cli import main

LENGTHS = tuple(np.diff(CUTS).tolist())
FORMULA = "y ~ scale(a) + log(b) + level"


@pytest.fixture(scope="module")
def shared_client():
    with two_workers() as client:
        yield client


@pytest.fixture
def client(shared_client):
    with dask.config.set(scheduler=shared_client):
        yield shared_client


def partitioned(array, lengths=LENGTHS):
    return da.from_array(array, (lengths, *array.shape[1:]))


@pytest.mark.parametrize("data", [simulate, rank_deficient, separated])
def test_matches_the_fit_in_memory(client, data):
    X, y = data()
    fit = quietly(glmcore.fit, partitioned(X), partitioned(y), "binomial")
    assert_same_fit(fit, quietly(glmcore.fit, X, y, "binomial"))


def test_an_adjusted_theta(client):
    (X, y), family = simulate("counts"), glmcore.NegativeBinomial(method="cox_reid", prior=(0, 0.1))
    fit = glmcore.fit(partitioned(X), partitioned(y), family)
    assert_allclose(fit.theta, glmcore.fit(X, y, family).theta, 1e-7)


def test_every_scheduler_gives_the_same_bits(client):
    X, y = simulate("counts")
    arrays = partitioned(X, (150,) * 20), partitioned(y, (150,) * 20)  # a tree of two levels
    fit = glmcore.fit(*arrays, "poisson", method="qr")
    assert_same_fit(fit, glmcore.fit(X, y, "poisson"))
    for scheduler in ("threads", "synchronous"):
        with dask.config.set(scheduler=scheduler):
            local = glmcore.fit(*arrays, "poisson", method="qr")
        assert_array_equal([local.coef, local.se], [fit.coef, fit.se])


def test_a_link_of_the_users_reaches_the_workers(client):
    X, y = simulate("poisson")
    link = glmcore.Link(name="own", link=np.log, inverse=lambda eta: np.exp(eta), derivative=np.exp)
    fit = glmcore.fit(partitioned(X), y, "poisson", link)
    assert_same_fit(fit, glmcore.fit(X, y, "poisson"))


def test_the_rows_stay_on_their_workers(client):
    rows, workers = 100_000, list(client.scheduler_info()["workers"])
    X, y = simulate(rows=4 * rows)

    def placed(array):
        pieces = [
            client.scatter(array[at * rows : (at + 1) * rows], workers=[workers[at % 2]]) for at in range(4)
        ]
        return da.concatenate(
            [da.from_delayed(piece, (rows, *array.shape[1:]), array.dtype) for piece in pieces]
        )

    def received():
        logs = client.run(lambda dask_worker: [entry["total"] for entry in dask_worker.transfer_incoming_log])
        return sum(map(sum, logs.values()))

    arrays = client.persist([placed(X), placed(y)])
    client.gather(client.compute([array.sum() for array in arrays]))
    before = received()
    fit = glmcore.fit(*arrays, "binomial")
    assert 0 < received() - before < y.nbytes / 20
    assert_same_fit(fit, glmcore.fit(X, y, "binomial"))


@pytest.mark.parametrize("persisted", [False, True])
def test_a_worker_is_killed_in_mid_fit(tmp_path, persisted):
    X, y = simulate("poisson")
    tester = os.getpid()

    def inverse(eta):
        # The first worker to get this far dies within its task.
        calls = tmp_path / str(os.getpid())
        with calls.open("a") as file:
            file.write(".")
        if os.getpid() != tester and calls.stat().st_size > 20:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return np.exp(eta)

    link = glmcore.Link(name="fatal", link=np.log, inverse=inverse, derivative=np.exp)
    # The new worker is sent Dask's configuration, which therefore cannot hold the client itself.
    with two_workers() as client, client.as_current(), dask.config.set(scheduler="distributed"):
        arrays = partitioned(X, (300,) * 10), partitioned(y, (300,) * 10)
        fit = glmcore.fit(*(dask.persist(*arrays) if persisted else arrays), "poisson", link)
        assert (tmp_path / "killed").exists()
        assert_same_fit(fit, glmcore.fit(X, y, "poisson"))


@pytest.mark.parametrize("lazy", ["X", "y", "trials", "weights", "offset"])
def test_any_argument_may_be_the_dask_one(lazy):
    X, y = simulate()
    rng = np.random.default_rng(1)
    arrays = {"X": X, "y": y, "trials": y + 1, "weights": rng.random(ROWS), "offset": rng.random(ROWS)}
    fit = glmcore.fit(**arrays | {lazy: partitioned(arrays[lazy])}, family="binomial")
    assert isinstance(fit.fitted, da.Array)
    assert_same_fit(fit, glmcore.fit(**arrays, family="binomial"))


def unknown(array):
    return partitioned(array)[partitioned(np.ones(ROWS, bool))]


FORMS = {
    "unlike chunks": lambda X, y: (da.from_array(X, (1000, 3)), da.from_array(y[:, None], 450)),
    "unknown lengths": lambda X, y: (unknown(X), unknown(y)),
    "unknown and plain": lambda X, y: (unknown(X), y),
    "unknown and unlike": lambda X, y: (unknown(X), da.from_array(y, 450)),
    "sparse": lambda X, y: (partitioned(X).map_blocks(sparse.csr_array), partitioned(y)),
    "plain sparse": lambda X, y: (sparse.csc_array(X), partitioned(y)),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_array(form):
    X, y = simulate()
    fit = glmcore.fit(*form(X, y), "binomial", offset=0.5)
    expected = glmcore.fit(X, y, "binomial", offset=0.5)
    assert_same_fit(fit, expected)
    assert_allclose(fit.fitted, expected.fitted)


def test_a_numeric_frame_keeps_its_names():
    X, y = simulate()
    frame = pd.DataFrame(X, columns=list("abcd")).assign(e=X[:, 0] > 1, y=y)
    lazy = dd.from_pandas(frame, 4)
    fit = glmcore.fit(lazy.drop(columns="y"), lazy["y"], "binomial")
    assert_same_fit(fit, glmcore.fit(frame.drop(columns="y"), y, "binomial"))
    assert_allclose(fit.predict(lazy[list("edcba")]).compute(), fit.fitted)
    assert glmcore.fit(lazy["a"], lazy["y"]).names == ("Intercept", "a")
    assert glmcore.fit(partitioned(X[:, 0]), y).names == ("Intercept", "x0")
    assert_allclose(glmcore.fit(None, lazy["y"]).coef, y.mean())


@pytest.mark.parametrize("reorder", ["shuffle", "merge"])
def test_columns_of_a_reordered_frame_keep_their_rows_together(reorder):
    frame = table().dropna().assign(key=lambda frame: frame.index % 7)
    lazy, keys = dd.from_pandas(frame, 6), dd.from_pandas(pd.DataFrame({"key": range(7)}), 3)
    lazy = lazy.shuffle("key") if reorder == "shuffle" else lazy.merge(keys, on="key", broadcast=False)

    def fit(rows):
        return glmcore.fit(rows[["a", "b"]], rows["y"], "poisson", offset=np.log(rows["exposure"]))

    with dask.config.set(scheduler="synchronous"):
        assert_same_fit(fit(lazy), fit(frame))
        batches = [glmcore.fit_many(rows[["a", "b"]], rows["y"]).coef for rows in (lazy, frame)]
    assert_allclose(*batches)
    with pytest.raises(InputError, match="fit_groups needs X and y and groups in memory"):
        glmcore.fit_groups(lazy[["a", "b"]], lazy["y"], lazy["key"])
    with pytest.raises(InputError, match="scan needs X and y in memory"):
        glmcore.scan(lazy[["a", "b"]], lazy["y"], np.ones((1, len(frame))))


def test_columns_of_one_frame_are_read_once_a_pass(tmp_path):
    frame, reads = table().dropna().astype({"a": "Float64", "y": "Int64"}), []

    def read(low):
        reads.append(low)
        return frame[low : low + 1000]

    lazy = dd.from_map(read, [0, 1000, 2000], meta=frame[:0])
    fit = glmcore.fit(lazy[["a", "b"]], lazy["y"], weights=lazy["exposure"])
    assert reads.count(2000) == 2
    assert_same_fit(fit, glmcore.fit(frame[["a", "b"]], frame["y"], weights=frame["exposure"]))
    with pytest.raises(InputError, match=r"X\[\d+, 0\] \(column .a.\) is NaN"):
        glmcore.fit(lazy[["a"]].where(lazy[["a"]] < 2), lazy["y"])


@pytest.mark.filterwarnings("error::FutureWarning")
def test_a_dask_fit_starts_one_in_memory():
    start = glmcore.glm("y ~ a", dd.from_pandas(table(), 3), "poisson")
    fit = glmcore.glm("y ~ a + b", table(), "poisson", start=start)
    assert_same_fit(fit, glmcore.glm("y ~ a + b", table(), "poisson"))


def test_estimable_is_lazy():
    frame = table().dropna().assign(twice=lambda frame: 2 * frame["b"])
    new = frame.assign(twice=frame["twice"].where(frame["a"] > 0, 0))
    columns = ["b", "twice"]
    for fit, rows in [
        (quietly(glmcore.glm, "y ~ b + twice", frame), dd.from_pandas(new, 3)),
        (quietly(glmcore.fit, frame[columns], frame["y"], offset=1), da.from_array(new[columns].values, 900)),
    ]:
        assert_array_equal(np.asarray(fit.estimable(rows).compute()), np.asarray(frame["a"] > 0), strict=True)


def test_per_row_results_are_lazy(client):
    X, y = simulate("poisson")
    fit, expected = glmcore.fit(partitioned(X), partitioned(y), "poisson"), glmcore.fit(X, y, "poisson")
    names = ("fitted", "linear_predictor", "leverage", "cooks_distance", "observed", "rows")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = [
            *(getattr(fit, name) for name in names),
            fit.residuals(),
            *fit.predict_interval(partitioned(X)),
        ]
    eager = [
        *(getattr(expected, name) for name in names),
        expected.residuals(),
        *expected.predict_interval(X),
    ]
    assert {values.chunks for values in lazy} == {(LENGTHS,)}
    assert_allclose(dask.compute(*lazy), eager, rtol=1e-6, atol=1e-7)


def test_partitions_draw_their_own_random_residuals():
    X, y = simulate(rows=500)
    fit = glmcore.fit(da.tile(da.from_array(X), (2, 1)), da.tile(da.from_array(y), 2), "binomial")
    residuals = fit.residuals("quantile", seed=1).compute()
    assert not np.any(residuals[:500] == residuals[500:])
    assert_array_equal(residuals, fit.residuals("quantile", seed=1))


def test_a_fit_in_memory_predicts_dask_rows():
    X, y = simulate("poisson")
    offset = np.linspace(0, 1, ROWS)
    fit = glmcore.fit(X, y, "poisson", offset=offset)
    for given in (offset, da.from_array(offset, 999)):
        assert_allclose(fit.predict(partitioned(X), offset=given).compute(), fit.fitted)
    lazy = fit.predict(unknown(X), offset=0, scale="link")
    assert_allclose(lazy.compute(), fit.linear_predictor - offset, atol=1e-10)
    assert_allclose(fit.predict(da.from_array(X[7], 2), offset=offset[7]).compute(), fit.fitted[7])
    assert len(pickle.dumps(lazy.dask.layers[lazy.name])) < X.nbytes
    with pytest.raises(InputError, match="give one for new"):
        fit.predict(partitioned(X))
    with pytest.raises(InputError, match="4 columns"):
        fit.predict(partitioned(X[:, :3]), offset=0)


def test_a_formula_on_a_dask_frame(client):
    frame = table()
    lazy = dd.from_pandas(frame, 5)
    fit = glmcore.glm(FORMULA, lazy, "poisson", offset="log(exposure)")
    expected = glmcore.glm(FORMULA, frame, "poisson", offset="log(exposure)")
    assert_same_fit(fit, expected)
    assert fit.n_dropped == expected.n_dropped > 0
    rows, fitted = dask.compute(fit.rows, fit.fitted)
    predicted, upper = dask.compute(fit.predict(lazy), fit.predict_interval(lazy, offset=lazy["a"]).upper)
    assert_array_equal(rows, expected.rows)
    assert_allclose(fitted, expected.fitted, rtol=1e-6)
    assert_array_equal(predicted.index, frame.index)
    assert_allclose(predicted, expected.predict(frame), rtol=1e-6)
    assert_allclose(upper, expected.predict_interval(frame, offset="a").upper, rtol=1e-6)


def test_inference(client, tmp_path):
    frame = table().dropna()
    assert_same_inference(dd.from_pandas(frame, 2), frame, tmp_path)


@pytest.mark.parametrize("scheduler", ["cluster", "threads"])
def test_the_bar_counts_partitions(shared_client, capsys, monkeypatch, scheduler):
    counts = []
    monkeypatch.setattr("tqdm.std.tqdm.update", lambda _, count: counts.append(count))
    with dask.config.set(scheduler=shared_client if scheduler == "cluster" else scheduler):
        fit = glmcore.glm("y ~ a", dd.from_pandas(table(), 5), progress=True)
    assert_same_fit(fit, glmcore.glm("y ~ a", table()))
    shown = capsys.readouterr().err
    assert "pass 2:" in shown and "0/5" in shown and "pass 3:" not in shown
    assert sum(counts) == 2 * 5


@pytest.mark.parametrize("kind", ["csv", "parquet", "folder"])
def test_the_command_line_fits_on_the_workers(shared_client, tmp_path, capsys, kind):
    def tasks_run():
        return np.array([*shared_client.run(lambda dask_worker: dask_worker.state.executed_count).values()])

    before, address = tasks_run(), shared_client.scheduler.address
    assert_same_output(write(table(), tmp_path, kind), capsys, "--scheduler", address, "--chunk-rows", "900")
    assert np.all(tasks_run() > before)


def test_the_command_line_reports_a_bad_row_from_a_worker(shared_client, tmp_path, capsys):
    frame = table()
    frame.loc[2345, "y"] = -1
    options = "--family", "poisson", "--scheduler", shared_client.scheduler.address, "--chunk-rows", "1"
    assert main(["fit", str(write(frame, tmp_path, "parquet")), "y ~ b", *options, "--progress"]) == 2
    assert "y[2345] is -1" in capsys.readouterr().err


def test_the_command_line_reports_an_absent_scheduler(tmp_path, capsys):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["fit", str(write(table(), tmp_path, "csv")), "y ~ a", "--scheduler", address]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in line


def test_a_bad_row_is_counted_over_all_partitions(client):
    frame = table()
    frame.loc[[2345, 2900], "y"] = -1
    with pytest.raises(InputError, match=r"y\[2345\] is -1") as caught:
        glmcore.glm(FORMULA, dd.from_pandas(frame, 5), "poisson")
    assert caught.value.row == 2345
    X, y = simulate()
    X[[1000, 2500], 2] = np.inf
    with pytest.raises(InputError, match=r"X\[1000, 2\] is inf"):
        glmcore.fit(unknown(X), unknown(y), "binomial")


def test_a_partition_that_changes_is_noticed(client):
    X, y = simulate()
    drifting = partitioned(X).map_blocks(lambda block: block + time.time_ns() % 10**9 * 1e-9)
    with pytest.raises(InputError, match="changed between passes: partition 1"):
        glmcore.fit(drifting, y, "binomial")


def test_a_later_change_is_noticed_by_lazy_results(tmp_path):
    X, y = simulate()
    np.save(tmp_path / "X.npy", X)
    fit = glmcore.fit(da.from_delayed(dask.delayed(np.load)(tmp_path / "X.npy"), X.shape, float), y)
    np.save(tmp_path / "X.npy", X + 1)
    for read in (fit.fitted.compute, lambda: fit.loglik):
        with pytest.raises(InputError, match="changed between passes"):
            read()


def test_a_tasks_own_exception_reaches_the_caller(client):
    X, y = simulate()
    with pytest.raises(ZeroDivisionError):
        glmcore.fit(partitioned(X).map_blocks(lambda block: block * (1 // 0), meta=X[:0]), y)


def test_bad_input():
    X, y = simulate()
    lazy = dd.from_pandas(table(), 3)
    for call, message in [
        (lambda: glmcore.fit(partitioned(X), y[1:]), "y must have the 3000 rows of X, not 2999"),
        (lambda: glmcore.fit(partitioned(X), 1), r"y must have shape \(n,\)"),
        (lambda: glmcore.fit(partitioned(X), None), r"y must have shape \(n,\)"),
        (lambda: glmcore.fit(1, partitioned(y)), "X must have a row for each"),
        (lambda: glmcore.fit(partitioned(X)[None], y), "fit_many takes batches"),
        (lambda: glmcore.fit(X, partitioned(X)), r"y must have shape \(n,\)"),
        (lambda: glmcore.fit(partitioned(X)[:0], y[:0]), "no rows"),
        (lambda: glmcore.fit(dask.delayed(X), y), "Dask array or data frame, not Delayed"),
        (lambda: glmcore.fit(lazy[["a", "level"]], y), "'level' is str"),
        (lambda: glmcore.fit(lazy[["b"]], lazy["y"][lazy["b"] > 1]), "must line up"),
        (lambda: glmcore.fit_chunks([{"X": lazy[["b"]], "y": lazy["y"]}]), "a chunk must be in memory"),
        (lambda: glmcore.glm("y ~ a", lazy, by="level"), "by needs the table in memory"),
        (lambda: glmcore.glm("y ~ a", lazy, chunk_rows=5), "own partitions"),
        (lambda: glmcore.glm("y ~ a", partitioned(X)), "must be a Dask data frame"),
        (lambda: glmcore.glm("y ~ a", lazy["y"]), "must be a Dask data frame, not Series"),
        (lambda: glmcore.glm("y ~ a", dask.delayed(table())), "must be a Dask data frame, not Delayed"),
        (lambda: glmcore.glm("y ~ I(a - a.mean())", lazy), "may need all the rows"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


def test_a_pickle_carries_the_graph():
    X, y = simulate()
    fit = glmcore.fit(partitioned(X).map_blocks(lambda block: block), y, "binomial")
    assert_array_equal(pickle.loads(pickle.dumps(fit)).fitted, fit.fitted)


def assert_same_fits(fits, expected):
    assert fits.names == expected.names
    for name in ("coef", "se", "p_value", "deviance", "theta", "status", "aliased", "n_obs"):
        assert_array_equal(getattr(fits, name), getattr(expected, name), name, strict=True)


def test_fit_many_over_a_dask_batch(client, capsys):
    rng = np.random.default_rng(3)
    X, y = pd.DataFrame(rng.normal(size=(40, 2)), columns=["a", "b"]), rng.poisson(3.0, (11, 40))
    y[4, 0] = -1
    family = glmcore.NegativeBinomial(np.arange(1.0, 12))
    fits = glmcore.fit_many(X, da.from_array(y, (3, -1)), family, progress=True)
    assert fits.status[4] == "invalid"
    assert_same_fits(fits, glmcore.fit_many(X, y, family))
    assert "11/11" in capsys.readouterr().err


def test_batch_axes_broadcast(capsys):
    rng = np.random.default_rng(4)
    X, y = rng.normal(size=(5, 1, 30, 2)), rng.poisson(3.0, (4, 30))
    others = {"weights": rng.random((5, 4, 30)), "offset": 0.1, "start": np.zeros((4, 3))}
    expected = glmcore.fit_many(X, y, "poisson", **others)
    for lazy_X, lazy_y in [
        (da.from_array(X, (2, 1, 30, 2)), da.from_array(y, (3, 30))),
        (da.from_array(X, (2, 1, 10, 1)), y),
        (X, da.from_array(y, ((1, 0, 3), 30))),
    ]:
        assert_same_fits(glmcore.fit_many(lazy_X, lazy_y, "poisson", **others, progress=True), expected)
        assert "20/20" in capsys.readouterr().err
    shared = da.from_array(X[0, 0], 10)
    assert_same_fits(glmcore.fit_many(shared, y), glmcore.fit_many(X[0, 0], y))
    assert glmcore.fit_many(shared, da.from_array(y)[:0]).coef.shape == (0, 3)
    with pytest.raises(InputError, match="must broadcast"):
        glmcore.fit_many(X[:, 0], da.from_array(y))
    with pytest.raises(InputError, match="with the rows last"):
        glmcore.fit_many(X, da.from_array(y[:, 1:]))


@pytest.mark.parametrize("test", ["wald", "lrt"])
def test_scan_over_dask_candidates(client, test):
    X, y = simulate(rows=300)
    candidates = np.random.default_rng(5).integers(-1, 3, (13, 300), np.int8)
    candidates[6] = 1
    options = {"missing": -1, "test": test}
    fits = glmcore.scan(da.from_array(X, 100), y, da.from_array(candidates, (4, -1)), "binomial", **options)
    assert_same_fits(fits, glmcore.scan(X, y, candidates, "binomial", **options))
    with pytest.raises(InputError, match=r"shape \(m, 300\)"):
        glmcore.scan(X, y, da.from_array(candidates.T), "binomial")
