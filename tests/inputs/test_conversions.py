"""Conversion keeps labels apart, nulls missing and a sparse matrix's values what SciPy says they are."""

from collections import deque
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import glmcore
from glmcore import DataWarning, InputError
from glmcore._inputs.arrays import as_numbers

Y = np.array([1.0, 2, 4, 3, 8, 16])
CODES, MEANS = [0, 1, 2] * 2, [2, 5, 10]
LARGE = 2**53


@pytest.mark.parametrize(
    ("labels", "store"),
    [
        ([1, 2**63 + 1, 2**63 + 2], list),
        ([-1, 2**63 + 1, 2**63 + 2], tuple),
        ([1, 2**63 + 1, 2**63 + 2], deque),
        ([1, 2**70, 2**70 + 1], list),
        ([0.5, LARGE, LARGE + 1], list),
        ([np.int64(-1), np.uint64(2**63 + 1), np.uint64(2**63 + 2)], list),
        ([Decimal(1), Decimal(LARGE), Decimal(LARGE + 1)], pa.array),
        ([1, 2**70, 2**70 + 1], lambda labels: pl.Series(labels, dtype=pl.Int128)),
    ],
)
def test_large_labels_stay_apart(labels, store):
    column = store(labels * 2)
    table = {"y": Y, "g": column}
    for fits in (glmcore.fit_groups(None, Y, column), glmcore.glm("y ~ 1", table, by="g")):
        assert fits.groups.tolist() == labels
        assert_allclose(fits.table().coef, MEANS)
        assert fits.table().index.is_unique
    assert_allclose(glmcore.glm("y ~ 0 + C(g)", table).predict(table), MEANS * 2)
    expected = glmcore.fit(None, Y).robust_cov(cluster=CODES)
    assert_allclose(glmcore.fit(None, Y).robust_cov(cluster=column), expected)
    assert_allclose(glmcore.glm("y ~ 1", table).robust_cov(cluster="g"), expected)
    slope = glmcore.fit(np.array(labels * 2, float), Y).coef
    assert_allclose(glmcore.glm("y ~ g", table).coef, slope)


@pytest.mark.parametrize(
    "column",
    [
        [LARGE, LARGE + 1, None] * 2,
        [LARGE, LARGE + 1, np.nan] * 2,
        [2**63, 2**63 + 1, None] * 2,
        np.ma.array([LARGE, LARGE + 1, 0] * 2, mask=[0, 0, 1] * 2),
        pa.array([2**63, 2**63 + 1, None] * 2, pa.uint64()),
    ],
)
def test_large_levels_beside_a_gap(column, tmp_path):
    table = {"y": Y, "g": column}
    glmcore.glm("y ~ C(g)", table).save(tmp_path / "model.json")
    assert_allclose(glmcore.load(tmp_path / "model.json").predict(table), [2, 5, np.nan] * 2)
    assert_allclose(glmcore.glm("y ~ 1", table, by="g").coef[:, 0], [2, 5])


def test_labels_that_were_rounded_before_they_came():
    labels = [1, LARGE, LARGE + 3] * 2
    floats = np.array(labels, float)
    for call in (
        lambda: glmcore.fit_groups(None, Y, floats),
        lambda: glmcore.fit_groups(None, Y, np.float32(20240101 + np.array(CODES))),
        lambda: glmcore.glm("y ~ C(g)", {"y": Y, "g": labels}).predict({"g": [float(LARGE)]}),
        lambda: glmcore.glm("y ~ C(g)", {"y": Y, "g": floats}),
    ):
        with pytest.warns(DataWarning, match="may have been merged"):
            found = call()
    assert_allclose(found.predict({"g": labels}), MEANS * 2)


def test_text_labels_keep_their_last_zeros():
    assert glmcore.fit_groups(None, Y, [b"a", b"a\0", b"b"] * 2).groups.tolist() == [b"a", b"a\0", b"b"]


def test_makefac_gives_integers_for_any_type_of_count():
    codes = glmcore.makefac(np.uint64(4), np.uint64(2), np.uint64(2))
    assert_array_equal(codes, np.array([1, 1, 2, 2]), strict=True)


@pytest.mark.parametrize("nulls", ["mask", "encode"])
def test_a_null_in_an_arrow_dictionary_is_missing(nulls):
    def column(values):
        return pa.chunked_array([pa.array(values).dictionary_encode(nulls)])

    text, numbers = column(["a", "b", None, "a", "b", "b"]), column([1.0, 2, None, 1, 2, 2])
    line = glmcore.fit(pa.table({"x": np.arange(6)}), Y)
    for call in (
        lambda: glmcore.fit_groups(None, Y, text),
        lambda: glmcore.fit_groups(None, Y, list(text)),
        lambda: line.robust_cov(cluster=text),
        lambda: glmcore.fit(pa.table({"x": numbers}), Y),
        lambda: glmcore.fit(None, numbers),
        lambda: glmcore.fit(None, Y, weights=numbers),
        lambda: glmcore.fit_chunks([{"X": numbers, "y": Y}]),
    ):
        with pytest.raises(InputError) as caught:
            call()
        assert caught.value.row == 2
    assert np.isnan(line.predict(pa.table({"x": numbers}))).tolist() == [at == 2 for at in range(6)]
    assert glmcore.scan(None, Y, [numbers]).n_obs.tolist() == [5]
    assert glmcore.glm("y ~ g", pa.table({"y": Y, "g": text})).rows.tolist() == [0, 1, 3, 4, 5]


def test_a_gap_in_a_list_of_masked_arrays_or_in_a_category():
    assert glmcore.scan(None, Y, [np.ma.masked_equal([0, 1, 9, 0, 1, 1], 9)]).n_obs.tolist() == [5]
    with pytest.raises(InputError, match=r"X\[2, 0\]"):
        glmcore.fit(pd.DataFrame({"a": pd.Categorical([0, 1, None, 0, 1, 1]), "b": range(6)}), Y)


@pytest.mark.parametrize("beside", [None, bool, np.float32, "Int8", "category"])
@pytest.mark.parametrize(
    "dtype", ["Int8", "UInt64", "Float32", "boolean", "int8[pyarrow]", "bool[pyarrow]", "category", object]
)
def test_mixed_and_nullable_columns_are_converted_without_a_loop(dtype, beside, monkeypatch):
    values = [True, None, False] if "bool" in str(dtype) else [1, None, 0]
    table = pd.DataFrame({"a": pd.Series(values, dtype=dtype)})
    if beside is not None:
        table["b"] = pd.Series([0, 1, 1]).astype(beside)
    before = table.copy()
    monkeypatch.delattr(np, "ndenumerate")
    assert_array_equal(as_numbers("X", table), np.array([[1, 0], [np.nan, 1], [0, 1]])[:, : table.shape[1]])
    assert_array_equal(as_numbers("y", table["a"]), [1, np.nan, 0])
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize("wrong", ["1", 10**400, 1j, pd.NaT], ids=["text", "large", "complex", "time"])
def test_what_is_no_number_is_named_in_a_mixed_frame(wrong):
    table = pd.DataFrame({"a": Y > 3, "b": pd.Series([1, pd.NA, wrong, 2, 3, 4], dtype=object)})
    with pytest.raises(InputError, match=r"X\[2, 1\] \(column 'b'\)"):
        glmcore.fit(table, Y)


def with_duplicates(form, values):
    """One column, with the first two values both in its first row."""
    if form == "coo":
        return sparse.coo_array((values, ([0, 0, 1], [0, 0, 0])), (6, 1))
    if form == "csc":
        return sparse.csc_array((values, [0, 0, 1], [0, 3]), (6, 1))
    values = values.reshape(3, 1, 1) if form == "bsr" else values
    return getattr(sparse, f"{form}_array")((values, [0, 0, 0], [0, 2, 3, 3, 3, 3, 3]), (6, 1))


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint16, np.float32])
def test_duplicates_mean_what_toarray_says(form, dtype):
    X = with_duplicates(form, np.ones(3, dtype))
    dense = glmcore.fit(X.toarray(), Y)
    assert_allclose([glmcore.fit(X, Y).coef, glmcore.fit_many(X, Y).coef], [dense.coef] * 2)
    assert_allclose(dense.predict(X), dense.fitted)
    assert X.nnz == 3


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr"])
def test_duplicates_that_overflow(form):
    X = with_duplicates(form, np.full(3, 100, np.int8))
    with pytest.warns(DataWarning, match="overflows int8"):
        assert_allclose(glmcore.fit(X, Y).coef, glmcore.fit(X.toarray(), Y).coef)


@pytest.mark.parametrize("form", [sparse.coo_array, sparse.dok_array, sparse.csr_array])
def test_one_sparse_row(form):
    X = np.column_stack([CODES, np.arange(6)])
    plane = glmcore.fit(sparse.csr_array(X), 1 + X @ [10, 1])
    if form is sparse.csr_array and scipy.__version__.startswith("1.13."):
        pytest.skip("SciPy 1.13 has no CSR vector")
    row = form(np.array([2.0, 0]))
    assert_allclose([plane.predict(row), plane.predict_interval(row).mean], [[21], [21]])
