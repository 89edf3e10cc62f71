"""Clustered covariances of rows in chunks and partitions equal those of the rows in memory."""

import json
import pickle
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import glmcore
from glmcore import InputError
from glmcore._cli import main


def panel(rows=240):
    random = np.random.default_rng(0)
    firm, year = random.integers(20, size=rows), random.integers(15, size=rows)
    x = random.normal(size=rows) + random.normal(size=20)[firm] + random.normal(size=15)[year]
    shocks = 0.4 * random.normal(size=20)[firm] + 0.4 * random.normal(size=15)[year]
    data = pd.DataFrame({"y": random.poisson(np.exp(1 + 0.3 * x + shocks)), "x": x, "year": year})
    # A firm has no weight, and so has a whole chunk.
    weights = (firm != 3) * (np.arange(rows) // 50 != 1) * random.uniform(1, 2, rows)
    return data.assign(firm=[f"f{one}" for one in firm], treated=1.0 * (firm == 5), w=weights, few=year % 3)


DATA = panel()
X = DATA[["x"]].to_numpy()


def chunks():
    for first in range(0, len(DATA), 50):
        part = DATA[first : first + 50]
        yield {"X": part[["x"]], "y": part.y, "weights": part.w, "firm": part.firm, "year": list(part.year)}


def with_warnings(*arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = glmcore.glm(*arguments, weights="w", **options)
    return fit, [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("formula", "options", "lost"),
    [
        ("y ~ x", {"cluster": "firm", "family": "poisson"}, 0),
        ("y ~ x", {"cluster": ["firm", "year"], "cov": "HC0"}, 0),
        ("y ~ x + I(x**2) + I(x**3)", {"cluster": "few", "family": "poisson"}, 0),
        ("y ~ x + treated", {"cluster": "firm", "family": "poisson"}, 1),
        ("y ~ x + treated", {"cluster": ["year", "firm"], "family": "poisson", "tol": 1e-3}, 1),
        ("y ~ x + C(year)", {"cluster": "year"}, 15),
        ("y ~ x", {"cov": "HC3", "family": "poisson"}, 0),
    ],
)
def test_a_streamed_file_equals_the_table(formula, options, lost, tmp_path):
    path = tmp_path / "panel.parquet"
    DATA.assign(x=DATA.x.where(DATA.index % 37 != 0)).to_parquet(path)
    (whole, expected), (fit, told) = (
        with_warnings(formula, path, chunk_rows=rows, **options) for rows in (None, 50)
    )
    assert np.isnan(fit.se).sum() == lost
    assert told == expected
    assert_allclose(fit.cov, whole.cov, 10 * options.get("tol", 1e-7))
    assert repr(fit).splitlines()[-2] == repr(whole).splitlines()[-2]


def test_chunks_and_dask_equal_the_arrays():
    cluster = ["firm", "year"]
    expected = glmcore.glm("y ~ x", DATA, weights="w", cluster=cluster)
    frame, options = dd.from_pandas(DATA.assign(code=pd.factorize(DATA.firm)[0]), 3), {"cov": "HC1"}
    lazy = da.from_array(X, (70, 1))
    for fit in (
        glmcore.fit_chunks(chunks, cluster=cluster),
        glmcore.glm("y ~ x", frame, weights="w", **options).with_cov(cluster=cluster),
        glmcore.fit(frame[["x"]], frame.y, weights=frame.w, cluster=frame[["code", "year"]]),
        glmcore.fit(lazy, DATA.y, weights=DATA.w, cluster=[DATA.firm, da.from_array(DATA.year.values, 9)]),
    ):
        assert_allclose(fit.p_value, expected.p_value, 1e-7)
        assert_allclose(pickle.loads(pickle.dumps(fit)).cov, expected.cov, 1e-9)


def test_a_lazy_cluster_is_never_taken_for_the_column_of_its_name():
    frame = dd.from_pandas(DATA, 3)
    fit = glmcore.fit(frame[["x"]], frame.y, cluster=frame.year % 4)
    assert_allclose(fit.cov, glmcore.fit(X, DATA.y, cluster=DATA.year % 4).cov, 1e-9)
    assert "4 clusters of year" in str(fit)
    with pytest.raises(InputError, match="must name columns"):
        glmcore.glm("y ~ x", frame, cluster=frame.year % 4)
    with pytest.raises(InputError, match="not a LazyFrame"), warnings.catch_warnings(action="ignore"):
        glmcore.glm("y ~ x", DATA, cluster=pl.LazyFrame({"year": DATA.year.to_numpy() % 4}))


def test_a_multi_index_is_no_column_of_labels():
    index = pd.MultiIndex.from_frame(DATA[["firm", "year"]])
    with pytest.raises(InputError, match="cluster must be one column"):
        glmcore.glm("y ~ x | firm", DATA.assign(x=DATA.x.where(DATA.index > 0)), cluster=index)


def test_labels_keep_their_meaning_from_chunk_to_chunk(tmp_path):
    codes = np.array(["caf\u00e9", "a", "b", "cafe\u0301", "long name"])[DATA.year % 5]
    DATA.assign(code=codes).to_csv(tmp_path / "panel.csv", index=False)
    expected = glmcore.fit(X, DATA.y, cluster=codes)
    fit = glmcore.glm("y ~ x", tmp_path / "panel.csv", cluster="code", chunk_rows=7)
    assert_allclose(fit.cov, expected.cov, 1e-9)
    pieces = [
        {"X": X[rows], "y": DATA.y[rows], "g": DATA.year[rows].astype(kind)}
        for rows, kind in [(slice(80), np.int8), (slice(80, 160), float), (slice(160, None), str)]
    ]
    labels = [label for piece in pieces for label in piece["g"].tolist()]
    assert_allclose(glmcore.fit_chunks(pieces, cluster="g").cov, glmcore.fit(X, DATA.y, cluster=labels).cov)


def test_what_cannot_be_had_is_refused(tmp_path):
    path = tmp_path / "panel.parquet"
    DATA.assign(firm=DATA.firm.where(DATA.index != 207), same=1).to_parquet(path)
    for options, message in [
        ({"cluster": "frim"}, "frim"),
        ({"cluster": "firm"}, r"firm\[7\] is missing \(counting from row 200\)"),
        ({"cluster": "same"}, "at least two"),
        ({"cluster": DATA.year}, "must name columns"),
        ({"cluster": "year", "cov": "HC2"}, "HC2 needs the fitted rows in memory"),
    ]:
        with pytest.raises(InputError, match=message):
            glmcore.glm("y ~ x", path, chunk_rows=50, **options)
    with pytest.raises(InputError, match="'year' unless cluster names it"):
        glmcore.fit_chunks(chunks, cluster="firm")
    with pytest.raises(InputError, match="names the key 'lot'"):
        glmcore.fit_chunks(chunks, cluster=["firm", "year", "lot"])
    pieces = list(chunks())
    fit = glmcore.fit_chunks(pieces, cluster=["firm", "year"])
    with pytest.raises(InputError, match="its pickle does not hold"):
        pickle.loads(pickle.dumps(fit)).with_cov(cluster="firm")
    for change in (lambda: pieces.append(pieces[0]), pieces.reverse):
        change()
        with pytest.raises(InputError, match="changed between passes"):
            fit.with_cov(cluster="firm")


@pytest.mark.parametrize("streaming", [[], ["--chunk-rows", "100"]])
def test_the_command_line_reports_logs_and_predicts_with_it(streaming, tmp_path, capsys):
    data, model, log = (str(tmp_path / name) for name in ("panel.csv", "model.json", "fits.tsv"))
    DATA.to_csv(data, index=False)
    expected = glmcore.glm("y ~ x", DATA, cov="HC0", cluster=["firm", "year"])
    errors = ["--cov", "hc0", "--cluster", "firm", "--cluster", "year"]
    assert main(["fit", data, "y ~ x", *errors, "--save", model, "--log", log, "--json", *streaming]) == 0
    document = json.loads(capsys.readouterr().out)
    assert document["cov_kind"] == "HC0"
    assert_allclose(document["p_value"], expected.p_value, 1e-7)
    assert "HC0, 20 clusters of firm, 15 clusters of year" in pd.read_table(log).status[0]
    assert main(["predict", model, data, "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["upper"], expected.predict_interval(DATA).upper)
