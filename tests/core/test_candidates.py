"""A scan's candidates are read alike however they are stored. The linear scan shows what was read."""

import numpy as np
import pytest
from linear_scans import assert_same_bits, assert_single_fits, genotypes, problem, scanner
from scipy import sparse

KINDS = [np.int8, np.uint8, np.int16, np.int32, np.int64, np.float32, np.float64]
FREQUENCIES = 0.004, 0.03, 0.4, 0.98
MISSING_SHARES = 0, 0.02, 0.3


def layouts(values):
    yield np.asfortranarray(values)
    yield values[:, ::-1].copy()[:, ::-1]
    yield np.asfortranarray(values[::-1])[::-1]
    yield np.asfortranarray(values[:, ::-1])[:, ::-1]
    yield np.repeat(values, 2, axis=1)[:, ::2]
    yield np.asfortranarray(np.repeat(values, 3, axis=0))[::3]
    unaligned = np.zeros(values.nbytes + 1, np.uint8)[1:].view(values.dtype).reshape(values.shape)
    unaligned[:] = values
    yield unaligned


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind(kind, kernel):
    X, y = problem(523, 2)
    values = genotypes(523, FREQUENCIES, MISSING_SHARES).astype(kind)
    missing = float(np.int8(-9).astype(kind))
    assert_single_fits(scanner(X, y, missing=missing).run(values), X, y, values, missing=missing)


@pytest.mark.parametrize("kind", KINDS)
def test_the_layout_changes_no_bit(kind, kernel):
    X, y = problem(331, 2)
    values = genotypes(331, np.linspace(0.003, 0.997, 49), MISSING_SHARES).astype(kind)
    scan = scanner(X, y, missing=float(np.int8(-9).astype(kind)))
    expected = scan.run(values)
    assert not expected["left"].any()
    for other in layouts(values):
        assert_same_bits(scan.run(other), expected)


def test_a_block_that_is_filled_again_is_read_again():
    X, y = problem(100, 1)
    scan, block = scanner(X, y), np.asfortranarray(genotypes(100, [0.3] * 5))
    scan.run(block)
    block[:] = genotypes(100, [0.2] * 5, seed=2)
    assert_single_fits(scan.run(block), X, y, block)


@pytest.mark.parametrize("kind", [np.int8, np.uint8])
@pytest.mark.parametrize("missing", [np.nan, -128, 127, 255, 256, -1, 0, 0.5, 1e300, -np.inf])
def test_bytes_span_their_range_and_miss_only_their_own_code(kind, missing, kernel):
    X, y = problem(512, 1)
    common = np.random.default_rng(0).permutation(512).astype(kind)
    rare = np.full(512, 7, kind)
    rare[:6] = np.array([-128, 127, 255, 0, 1, 128]).astype(kind)
    values = np.array([common, rare])
    assert_single_fits(scanner(X, y, missing=missing).run(values), X, y, values, missing=missing)


@pytest.mark.parametrize("rows", [7, 8, 63, 64, 65, 256, 257, 2049])
@pytest.mark.parametrize("kind", [np.int8, np.float32])
def test_the_first_and_last_rows_count(kind, rows, kernel):
    X, y = problem(rows, 1)
    values = np.zeros((4, rows), kind)
    values[0, [0, -1]] = 1, 2
    values[1, [0, -2, -1]] = -9, 1, -9
    values[2:] = np.arange(rows) % 3
    values[3, ::-4] = -9
    assert_single_fits(scanner(X, y, missing=-9).run(values), X, y, values, missing=-9)


@pytest.mark.parametrize("store", [np.int8, np.float64, lambda values: sparse.csr_array(values)])
def test_both_sides_of_a_full_list(store, kernel):
    rows, room = 400, 400 // 8 + 8
    X, y = problem(rows, 2)
    counts = [(carriers, absent) for carriers in (room, room + 1) for absent in (0, room, room + 1)]
    values = np.zeros((len(counts), rows))
    for one, (carriers, absent) in zip(values, counts, strict=True):
        one[:carriers], one[rows - absent :] = 1, -9
    assert_single_fits(scanner(X, y, missing=-9).run(store(values)), X, y, values, missing=-9)


@pytest.mark.parametrize("store", [np.float32, np.asfortranarray, sparse.csr_array, np.int8])
def test_rows_without_weight_may_hold_anything(store, kernel):
    X, y = problem(600, 2)
    weights = np.random.default_rng(2).uniform(0.5, 2, 600)
    weights[::3] = 0
    values = genotypes(600, FREQUENCIES, MISSING_SHARES).astype(float)
    values[:, ::3] = np.resize([-9, 100, -100] if store is np.int8 else [np.nan, np.inf, -1e30], 200)
    X[::3] = y[:, ::3] = np.nan
    out = scanner(X, y, weights, missing=-9).run(store(values))
    assert_single_fits(out, X, y, values, weights, missing=-9)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_dosages_with_nan(kind, kernel):
    X, y = problem(700, 3)
    calls = genotypes(700, FREQUENCIES, MISSING_SHARES)
    noise = np.random.default_rng(3).uniform(0.9, 1, calls.shape)
    values = np.where(calls < 0, np.nan, np.vstack([calls[:6] * noise[:6], calls[6:] + noise[6:]])).astype(
        kind
    )
    assert_single_fits(scanner(X, y).run(values), X, y, values)


@pytest.mark.parametrize(("kind", "index"), [(np.float32, np.int32), (np.float64, np.int64)])
@pytest.mark.parametrize("missing", [-9, 0])
def test_sparse_candidates(kind, index, missing):
    X, y = problem(900, 2)
    values = genotypes(900, (0.3, 0.5, 0.98) if missing == 0 else FREQUENCIES, MISSING_SHARES).astype(kind)
    values[-1] += 3 * (values[-1] >= 0)
    stored = sparse.csr_array(values)
    stored.data[5::50] = 0
    stored.indices, stored.indptr = stored.indices.astype(index), stored.indptr.astype(index)
    assert_single_fits(scanner(X, y, missing=missing).run(stored), X, y, stored.toarray(), missing=missing)


@pytest.mark.parametrize("missing", [-9, 0])
def test_a_mostly_stored_candidate_is_read_as_a_dense_one(missing, kernel):
    """The shifted one keeps its digits only if its usual value is taken from it."""
    X, y = problem(900, 2)
    values = genotypes(900, (0.6, 0.98, 0.996), MISSING_SHARES).astype(float)
    values[-3] += 1e6
    scan = scanner(X, y, np.arange(900) % 7, missing=missing)
    out = scan.run(sparse.csr_array(values))
    assert not out["left"].any()
    assert_same_bits(out, scan.run(values))


@pytest.mark.parametrize("intercept", [True, False])
def test_both_sides_of_half_stored(intercept):
    X, y = problem(100, 2)
    values = 2.0 * (np.arange(100) < np.c_[[49, 50, 51, 99, 3]])
    out = scanner(X, y, intercept=intercept).run(sparse.csr_array(values))
    assert_single_fits(out, X, y, values, intercept=intercept)


@pytest.mark.parametrize("entries", [2, 40])
@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf, 0])
@pytest.mark.parametrize(
    ("array", "place", "value"),
    [
        ("indices", 1, 50),
        ("indices", 1, -1),
        ("indices", 1, 2**31 - 1),
        ("indices", 1, 0),
        ("indptr", 0, -5),
        ("indptr", 0, 10**6),
    ],
)
def test_a_malformed_sparse_candidate_is_left(array, place, value, missing, entries):
    X, y = problem(50, 1)
    stored = sparse.csr_array(np.arange(1.0, 51) * (np.arange(50) < np.c_[[entries, 30]]))
    getattr(stored, array)[place] = value
    assert scanner(X, y, missing=missing).run(stored)["left"].tolist() == [[True, False]]


def test_a_candidate_without_rows_has_no_mean(kernel):
    X, y = problem(70, 1)
    for values in np.full((1, 70), -9, np.int8), np.full((1, 70), np.nan):
        out = scanner(X, y, missing=-9).run(values)
        assert np.isnan([out["mean"], out["lowest"]]).all()
        assert out["left"].all()
