"""Shapes, layouts and failures that could take the core outside its memory. `make sanitize` runs these
under AddressSanitizer; each answer is also compared with a plain NumPy fit."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, special

import glmcore
from glmcore._core import bindings

# Around a vector of 8 rows, the predictor's blocks of 16 to 64, and one and two tiles of 256.
ROWS = [
    *range(4, 10),
    15,
    16,
    17,
    31,
    32,
    33,
    63,
    64,
    65,
    247,
    248,
    249,
    255,
    256,
    257,
    264,
    265,
    511,
    512,
    513,
]
# Around the Gram blocks of 3, 4 and 8 columns, the limit on BLAS's threads, and LAPACK's Cholesky from 40.
COLUMNS = [*range(14), 15, 16, 17, 23, 24, 25, 31, 32, 33, 38, 39, 40, 41, 63, 64, 65]
DTYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "longdouble", "O"]

methods = pytest.mark.parametrize("method", ["auto", "qr"])


def counts(rows, columns, seed=0):
    """Positive counts, so that even the fewest rows have a finite optimum."""
    random = np.random.default_rng([rows, columns, seed])
    return random.standard_normal((rows, columns)), 1.0 + random.poisson(3, rows)


def plain_poisson(X, y, weights=1.0, offset=0.0, intercept=True):
    X = np.column_stack([np.ones(len(y)), X])[:, 1 - intercept :]
    eta = np.log(y + 0.5)
    for _ in range(100):
        root = np.sqrt(weights * np.exp(eta))
        q, r = np.linalg.qr(X * root[:, None])
        coef = np.linalg.solve(r, q.T @ (root * (eta - offset + y / np.exp(eta) - 1)))
        former, eta = eta, X @ coef + offset
        if np.abs(eta - former).max() < 1e-11:
            se = np.linalg.norm(np.linalg.inv(r), axis=1)
            return SimpleNamespace(coef=coef, se=se, fitted=np.exp(eta), leverage=(q**2).sum(axis=1))
    raise AssertionError("the reference fit did not converge")


def check_estimates(coef, se, expected, which=slice(None)):
    assert_allclose((coef - expected.coef[which]) / expected.se[which], 0, atol=1e-6)
    assert_allclose(se, expected.se[which], rtol=1e-6)


def check(fit, expected):
    check_estimates(fit.coef, fit.se, expected)
    assert_allclose(fit.fitted, expected.fitted, rtol=1e-6)
    assert_allclose(fit.leverage, expected.leverage, atol=1e-6)


@pytest.mark.skipif("libasan" not in os.environ.get("LD_PRELOAD", ""), reason="only under make sanitize")
def test_the_sanitized_build_is_the_one_in_use():
    library = Path(bindings.__file__).read_bytes()
    assert b"__asan_poison_memory_region" in library
    assert b"__ubsan_handle" in library


# ---- Sizes


@methods
@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
def test_rows_around_each_edge(kernel, method, form):
    for rows in ROWS:
        X, y = counts(rows, min(5, rows - 3))
        check(glmcore.fit(form(X), y, "poisson", method=method), plain_poisson(X, y))


@methods
@pytest.mark.parametrize("form", [np.ascontiguousarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_columns_around_each_edge(kernel, method, form, intercept):
    for columns in COLUMNS[1 - intercept :]:
        X, y = counts(257, columns)
        fit = glmcore.fit(form(X), y, "poisson", intercept=intercept, method=method)
        check(fit, plain_poisson(X, y, intercept=intercept))


@methods
@pytest.mark.parametrize("rows", [8_191, 8_192, 8_193, 15_420, 15_421, 40_001])
def test_rows_around_the_cache_the_sample_and_the_segments(kernel, method, rows):
    X, y = counts(rows, 8)
    weights = np.arange(rows) % 3
    expected = plain_poisson(X, y, weights)
    for threads in (1, 2):
        check(glmcore.fit(X, y, "poisson", weights=weights, method=method, threads=threads), expected)


# The means from eta, and the variance from the mean.
MODELS = [
    ("normal", "log", np.exp, np.ones_like),
    ("binomial", "logit", special.expit, lambda mean: mean * (1 - mean)),
    ("binomial", "probit", special.ndtr, lambda mean: mean * (1 - mean)),
    ("binomial", "cloglog", lambda eta: -np.expm1(-np.exp(eta)), lambda mean: mean * (1 - mean)),
    ("binomial", "cauchit", lambda eta: 0.5 + np.arctan(eta) / np.pi, lambda mean: mean * (1 - mean)),
    ("poisson", "identity", np.positive, np.positive),
    ("poisson", "sqrt", np.square, np.positive),
    ("gamma", "inverse", np.reciprocal, np.square),
    ("inverse_gaussian", "inverse_squared", lambda eta: eta**-0.5, lambda mean: mean**3),
    (glmcore.NegativeBinomial(2), "log", np.exp, lambda mean: mean + mean**2 / 2),
    (glmcore.Tweedie(1.5), 0.25, lambda eta: eta**4, lambda mean: mean**1.5),
    (
        glmcore.Family(name="own", variance=np.square, default_link="log",
                       deviance=lambda y, mean: 2 * (y / mean - 1 - np.log(y / mean))),
        glmcore.Link(name="own", link=np.log, inverse=np.exp, derivative=np.exp), np.exp, np.square,
    ),
]  # fmt: skip


@methods
@pytest.mark.parametrize(("family", "link", "inverse", "variance"), MODELS)
def test_each_family_and_link_has_zero_score_around_the_edges(
    kernel, method, family, link, inverse, variance
):
    for rows in (7, 8, 9, 255, 256, 257):
        X, y = counts(rows, 2)
        y = y / (y + 4)
        fit = glmcore.fit(X, y, family, link, method=method)
        design = np.column_stack([np.ones(rows), X])
        eta = design @ fit.coef
        mean, slope = inverse(eta), (inverse(eta + 1e-5) - inverse(eta - 1e-5)) / 2e-5
        score = design.T @ ((y - mean) * slope / variance(mean))
        information = design.T @ (design * (slope**2 / variance(mean))[:, None])
        assert_allclose(np.linalg.solve(information, score) / fit.se, 0, atol=1e-5)
        assert_allclose(fit.fitted, mean, rtol=1e-12)


@methods
@pytest.mark.parametrize("rows", [8, 9, 255, 256, 257])
def test_the_rarer_passes_around_the_edges(kernel, method, rows):
    """Separation, Firth's penalty, the barrier and theta, on two groups, where each has a known answer."""
    group = np.arange(rows) % 2
    y, size = group * (1.0 + np.arange(rows) ** 2 % 23), np.bincount(group)
    mean = y.sum() / size[1]
    with pytest.warns(glmcore.SeparationWarning):
        fit = glmcore.fit(1 - group, y, "poisson", method=method)
    assert fit.infinite.tolist() == [False, True]
    assert_allclose(fit.coef[0], np.log(mean), rtol=1e-7)

    fit = glmcore.fit(group, y, "poisson", firth=True, method=method)
    assert_allclose(fit.fitted[:2], np.array([0.5, y.sum() + 0.5]) / size, rtol=1e-6)

    with pytest.warns(glmcore.BoundaryWarning):
        fit = glmcore.fit(group, y, "poisson", "identity", method=method)
    assert_allclose(fit.coef, [0, mean], atol=1e-6)

    def slope(theta):
        return np.sum(special.digamma(y + theta) - special.digamma(theta) - np.log1p(y.mean() / theta))

    with pytest.warns(glmcore.DataWarning, match="degrees of freedom") if rows <= 10 else nullcontext():
        fit = glmcore.fit(None, y, glmcore.NegativeBinomial(), method=method)
    assert_allclose(fit.theta, optimize.brentq(slope, 0.01, 100), rtol=1e-6)


@methods
def test_one_row(kernel, method):
    fit = glmcore.fit(None, [4], "poisson", method=method)
    assert_allclose([*fit.coef, *fit.se, *fit.leverage], [np.log(4), 0.5, 1], rtol=1e-7)
    fit = glmcore.fit([2.0], [6.0], intercept=False, method=method)
    assert_allclose(fit.coef, [3])


@methods
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (1, 9), (2, 3), (7, 8), (8, 8), (9, 41), (45, 270)])
def test_more_columns_than_rows(kernel, method, form, rows, columns):
    X, y = counts(rows, columns)
    design = np.column_stack([np.ones(rows), X])
    with pytest.warns(glmcore.AliasingWarning):
        fit = glmcore.fit(form(X), y, "poisson", method=method)
    assert_array_equal(fit.aliased, np.arange(columns + 1) >= rows)
    assert_allclose(fit.coef[:rows], np.linalg.solve(design[:, :rows], np.log(y)), atol=1e-7)
    fit = glmcore.fit(form(X), y, "poisson", method=method, aliased="min_norm")
    assert_allclose(fit.coef, np.linalg.pinv(design) @ np.log(y), atol=1e-7)


@methods
@pytest.mark.parametrize("rows", [1, 8, 257])
def test_no_coefficients_at_all(kernel, method, rows):
    offset, y = counts(rows, 1)
    mean = np.exp(offset[:, 0])
    fit = glmcore.fit(None, y, "poisson", offset=offset, intercept=False, method=method)
    assert (fit.coef.shape, fit.cov.shape, fit.status) == ((0,), (0, 0), "converged")
    assert_allclose(fit.deviance, 2 * np.sum(y * np.log(y / mean) - y + mean), rtol=1e-12)
    assert_allclose(fit.fitted, mean, rtol=1e-14)


def test_no_rows(kernel):
    with pytest.raises(glmcore.InputError, match="no rows"):
        glmcore.fit(np.empty((0, 3)), [])
    assert glmcore.fit_many(np.empty((0, 3)), np.empty((2, 0))).status.tolist() == ["no_data"] * 2
    with pytest.warns(glmcore.DataWarning, match="no row has weight"):
        assert glmcore.scan(np.empty((0, 3)), [], np.empty((2, 0))).status.tolist() == ["no_data"] * 2
    assert glmcore.fit_groups(np.empty((0, 3)), [], []).coef.shape == (0, 4)
    X, y = counts(9, 2)
    assert glmcore.fit_many(X, np.empty((0, 9))).coef.shape == (0, 3)
    assert glmcore.scan(X, y, np.empty((0, 9))).coef.shape == (0,)
    assert glmcore.fit(X, y).predict(X[:0]).shape == (0,)


# ---- Layouts and types


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def unaligned(array):
    moved = np.empty(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


def odd_strides(array):
    record = np.empty(array.shape, [("pad", "u1"), ("value", array.dtype)])
    record["value"] = array
    return record["value"]


def backwards(array):
    return np.flip(np.flip(array).copy())


def rows_backwards(array):
    return array[::-1].copy()[::-1]


def every_other(array):
    return np.repeat(array, 2, axis=-1)[..., 1::2]


def byte_swapped(array):
    return array.astype(array.dtype.newbyteorder())


def column_major(array):
    return np.asfortranarray(array)


LAYOUTS = [
    read_only, unaligned, odd_strides, backwards, rows_backwards, every_other, byte_swapped, column_major
]  # fmt: skip


def whole_numbers(rows, dtype):
    """X, y, weights and offset that the type holds exactly, and their fit."""
    random = np.random.default_rng(rows)
    X, offset = random.integers(2, size=(rows, 5)), random.integers(2, size=rows)
    arrays = [
        array.astype(dtype) for array in (X, random.poisson(2, rows), random.integers(4, size=rows), offset)
    ]
    return arrays, plain_poisson(*(array.astype(float) for array in arrays))


def check_in_place(arrays, expected, method):
    """`fit` copies small arrays, but a batch and a prediction read the caller's own."""
    X, y, weights, offset = arrays
    before = [array.copy() for array in arrays]
    options = {"weights": weights, "offset": offset, "method": method}
    fit = glmcore.fit(X, y, "poisson", **options)
    check(fit, expected)
    assert_allclose(fit.predict(X, offset=offset), expected.fitted, rtol=1e-6)
    fits = glmcore.fit_many(X, y, "poisson", **options)
    check_estimates(fits.coef, fits.se, expected)
    fits = glmcore.fit_groups(X, y, np.zeros(len(y)), "poisson", **options)
    check_estimates(fits.coef[0], fits.se[0], expected)
    fits = glmcore.scan(X[:, :-1], y, X[:, -1], "poisson", **options)
    check_estimates(fits.coef, fits.se, expected, -1)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)


@methods
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout(kernel, method, layout):
    for rows, dtype in [(257, "f8"), (263, "f4"), (256, "i2"), (13_201, "f8")]:
        arrays, expected = whole_numbers(rows, dtype)
        check_in_place([layout(array) for array in arrays], expected, method)


@pytest.mark.parametrize("dtype", DTYPES)
def test_each_type(kernel, dtype):
    for rows in (255, 264):
        check_in_place(*whole_numbers(rows, dtype), "auto")


@methods
def test_strides_of_zero(kernel, method):
    X, y = counts(257, 4)
    weights, offset = np.broadcast_to(2.0, 257), np.broadcast_to(np.float32(1), 257)
    check_in_place([X, y, weights, offset], plain_poisson(X, y, 2.0, 1.0), method)

    fits = glmcore.fit_many(np.broadcast_to(X[:, :1], X.shape), y, "poisson", method=method)
    check_estimates(fits.coef[:2], fits.se[:2], plain_poisson(X[:, :1], y))
    assert fits.aliased.tolist() == [False, False, True, True, True]

    fits = glmcore.fit_many(np.broadcast_to(X[0], X.shape), np.broadcast_to(3, 257), "poisson", method=method)
    assert_allclose(fits.coef, [np.log(3), *[np.nan] * 4])


# ---- Sparse matrices


def sparse_problem(form="csr"):
    X, y = counts(257, 6)
    X[np.abs(X) < 0.8] = 0
    return sparse.csr_array(X).asformat(form), X, y


ENTRIES = {
    "fit": lambda matrix, X, y: glmcore.fit(matrix, y, "poisson").coef[-1],
    "qr": lambda matrix, X, y: glmcore.fit(matrix, y, "poisson", method="qr").coef[-1],
    "fit_many": lambda matrix, X, y: glmcore.fit_many(matrix, [y, y], "poisson").coef[1, -1],
    "fit_groups": lambda matrix, X, y: glmcore.fit_groups(matrix, y, np.arange(257) % 2, "poisson").coef,
    "scan": lambda matrix, X, y: glmcore.scan(matrix, y, X[:, 0] ** 2, "poisson").coef,
    "predict": lambda matrix, X, y: glmcore.fit(X, y, "poisson").predict(matrix),
    "aliased predict": lambda matrix, X, y: glmcore.fit(X[:, [0] * 6], y, aliased="min_norm").predict(matrix),
}


@methods
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "lil", "dok"])
def test_each_sparse_format(kernel, method, form):
    matrix, X, y = sparse_problem(form)
    check(glmcore.fit(matrix, y, "poisson", method=method), plain_poisson(X, y))


@pytest.mark.parametrize("layout", [read_only, unaligned, backwards, every_other, byte_swapped])
@pytest.mark.parametrize("index_type", ["i4", "i8"])
@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
def test_the_layouts_of_a_sparse_matrix(layout, index_type, part):
    matrix, X, y = sparse_problem()
    matrix.indices, matrix.indptr = matrix.indices.astype(index_type), matrix.indptr.astype(index_type)
    setattr(matrix, part, layout(getattr(matrix, part)))
    fits = glmcore.fit_many(matrix, y, "poisson")
    check_estimates(fits.coef, fits.se, plain_poisson(X, y))


def test_unsorted_and_repeated_sparse_entries(kernel):
    X, y = counts(257, 3)
    values = np.column_stack([X[:, 2] / 2, X[:, 1], X[:, 0], X[:, 2] / 2]).ravel()
    matrix = sparse.csr_array((values, np.tile([2, 1, 0, 2], 257), 4 * np.arange(258)), X.shape)
    check(glmcore.fit(matrix, y, "poisson"), plain_poisson(X, y))
    assert matrix.indices[:4].tolist() == [2, 1, 0, 2]


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize(
    ("form", "part", "position", "value"),
    [
        *((form, "indices", at, value) for form in ("csr", "csc", "bsr") for at, value in
          [(0, -1), (-1, 257), (100, 2**31 - 1), (100, -(2**31))]),
        *((form, "indptr", at, value) for form in ("csr", "csc", "bsr") for at, value in
          [(0, -(10**8)), (3, -1), (3, 10**8), (-1, 10**8), (-1, 0)]),
        *((form, part, "cut", None) for form in ("csr", "csc") for part in ("data", "indices", "indptr")),
        ("csr", "indices", -1, 6),
        *(("coo", part, 100, value) for part in ("row", "col") for value in (-1, 10**8)),
        ("coo", "data", "cut", None),
    ],
)  # fmt: skip
def test_a_corrupt_sparse_matrix_is_refused(entry, form, part, position, value):
    matrix, X, y = sparse_problem(form)
    if position == "cut":
        setattr(matrix, part, getattr(matrix, part)[:-2].copy())
    else:
        getattr(matrix, part)[position] = value
    with pytest.raises(glmcore.InputError, match="not a valid sparse matrix"):
        ENTRIES[entry](matrix, X, y)


@pytest.mark.parametrize(("part", "value"), [("indices", -1), ("indices", 40), ("indptr", 10**8)])
def test_a_sparse_matrix_corrupted_after_the_fit_is_noticed(kernel, part, value):
    X, y = counts(1_000, 40)
    matrix = sparse.csr_array(X)
    fit = glmcore.fit(matrix, y, "poisson")
    getattr(matrix, part)[500] = value
    with pytest.raises(glmcore.InputError, match="changed since the fit"):
        _ = fit.fitted


# ---- Batches


@methods
@pytest.mark.parametrize("threads", [1, 2])
def test_many_designs(kernel, method, threads):
    for rows in (8, 9, 255, 256, 257):
        problems = [counts(rows, 4, seed) for seed in range(9)]
        X, y = (np.tile(part, (10, *[1] * np.ndim(part))) for part in zip(*problems, strict=True))
        fits = glmcore.fit_many(backwards(X), unaligned(y), "poisson", method=method, threads=threads)
        for index, problem in enumerate(problems):
            check_estimates(fits.coef[:, index], fits.se[0, index], plain_poisson(*problem))


@methods
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_ragged_groups_share_one_workspace(kernel, method, form):
    # The largest group is too big for the cache and is split in segments; the next just fills the cache.
    sizes = [1, 30_001, 2, 32_768 // 2, *ROWS[3:], 1]
    bounds = np.cumsum([0, *sizes])
    X, y = counts(bounds[-1], 4)
    fits = glmcore.fit_groups(form(X), y, np.repeat(np.arange(len(sizes)), sizes), "poisson", method=method)
    assert_array_equal(fits.rank, np.minimum(sizes, 5))
    for index, rank in enumerate(fits.rank):
        rows = slice(*bounds[index : index + 2])
        check_estimates(
            fits.coef[index, :rank], fits.se[index, :rank], plain_poisson(X[rows, : rank - 1], y[rows])
        )


@methods
@pytest.mark.parametrize("test", ["wald", "lrt", "score"])
def test_scan_around_each_edge(kernel, method, test):
    for rows, columns in [(8, 0), (9, 1), (16, 2), (255, 3), (256, 4), (257, 7), (513, 39)]:
        X, y = counts(rows, columns)
        candidates = np.array([np.arange(rows) % 3, np.arange(rows) % 4, np.ones(rows), -np.ones(rows)], "i1")
        candidates[1, [0, -1]] = -1
        fits = glmcore.scan(X, y, candidates, "poisson", missing=-1, test=test, method=method)
        assert (fits.aliased[2], fits.status[3]) == (True, "no_data")
        for index, candidate in enumerate(candidates[:2]):
            kept = candidate >= 0
            design, response = np.column_stack([X, candidate])[kept], y[kept]
            full, null = plain_poisson(design, response), plain_poisson(X[kept], response)
            check_estimates(fits.coef[index], fits.se[index], full, -1)
            design = np.column_stack([np.ones(len(design)), design])
            score = design.T @ (response - null.fitted)
            expected = {
                "wald": (full.coef[-1] / full.se[-1]) ** 2,
                "lrt": 2 * response @ np.log(full.fitted / null.fitted),
                "score": score @ np.linalg.solve(design.T @ (design * null.fitted[:, None]), score),
            }
            assert_allclose(fits.statistic[index] ** 2, expected[test], atol=1e-6)


@methods
def test_wild_values_end_in_a_true_status(kernel, method):
    """No value may upset an index or a conversion, nor the fit that takes the workspace next."""
    wild = [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 1e-300, 0]
    X, y = counts(9, 2)
    arrays = np.tile(np.column_stack([X, y, np.ones(9), np.zeros(9)]), (len(wild), 5, 2, 1, 1))
    for column in range(5):
        arrays[:, column, 0, -1, column] = wild
    options = {"weights": arrays[..., 3], "offset": arrays[..., 4], "method": method}
    for family, link, _, _ in MODELS:
        scale = 20 if family == "binomial" else 1
        fits = glmcore.fit_many(arrays[..., :2], arrays[..., 2] / scale, family, link, **options)
        assert (fits.status[:3, :, 0] == "invalid").all()
        assert np.isfinite(fits.coef[fits.converged[..., None] & ~fits.aliased]).all()
        alone = glmcore.fit(X, y / scale, family, link, method=method)
        assert_allclose(fits.coef[:, :, 1], np.broadcast_to(alone.coef, (len(wild), 5, 3)), rtol=1e-9)


# ---- Failures

CALLS = {
    "fit": lambda X, y, **options: glmcore.fit(X, y, "poisson", **options),
    "fit_many": lambda X, y, **options: glmcore.fit_many(X, [y, y], "poisson", **options),
    "fit_groups": lambda X, y, **options: glmcore.fit_groups(
        X, y, np.arange(len(y)) % 2, "poisson", **options
    ),
    "scan": lambda X, y, **options: glmcore.scan(X, y, [np.arange(len(y)) % 2] * 2, "poisson", **options),
}

OUT_OF_MEMORY = """
import resource
import numpy as np
import glmcore

X, y = np.random.default_rng(0).standard_normal((4, 3_000)), np.array([1, 2, 3, 6])
glmcore.fit(X[:, :50], y, aliased="min_norm")
with open("/proc/self/statm") as sizes:
    used = int(sizes.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**26, resource.getrlimit(resource.RLIMIT_AS)[1]))
for call in (
    lambda: glmcore.fit(X, y),
    lambda: glmcore.fit_many(X, y),
    lambda: glmcore.fit_groups(X, y, [0, 0, 1, 1]),
    lambda: glmcore.scan(X, y, y),
    lambda: glmcore.fit_many(None, np.broadcast_to(y, (10**8, 4))),
):
    try:
        call()
    except MemoryError:
        print("MemoryError")
print(round(glmcore.fit(None, y).coef[0], 9))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_failed_allocation_is_a_memory_error():
    child = subprocess.run([sys.executable, "-c", OUT_OF_MEMORY], capture_output=True, text=True, timeout=600)
    assert child.stdout.split() == ["MemoryError"] * 5 + ["3.0"], child.stderr
    assert child.returncode == 0, child.stderr


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "X", [np.broadcast_to(1.0, (4, 10**10)), sparse.csr_array((4, 10**10))], ids=["dense", "sparse"]
)
def test_too_wide_a_design_is_refused_before_any_copy(call, X):
    with pytest.raises(glmcore.InputError, match="too wide") as caught:
        CALLS[call](X, np.ones(4))
    assert isinstance(caught.value, MemoryError)


@contextmanager
def interrupted_after(seconds):
    """Send Ctrl-C after so much processor time, which unlike the clock does not depend on the load."""
    finished, due = threading.Event(), time.process_time() + seconds

    def interrupt():
        while not finished.wait(0.01):
            if time.process_time() > due:
                return signal.raise_signal(signal.SIGINT)

    # A process started in the background inherits an order to ignore the signal.
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = threading.Thread(target=interrupt)
    thread.start()
    try:
        yield lambda: time.process_time() - due
    finally:
        finished.set()
        thread.join()
        signal.signal(signal.SIGINT, former)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("call", ["fit", "fit_many", "scan"])
def test_ctrl_c_stops_a_long_call_within_a_second(call, threads):
    # Overlapping windows give each call many seconds of work in little memory.
    values, y = counts(1_000_000, 1)
    options = {"family": "poisson", "method": "qr", "threads": threads}
    windows = sliding_window_view(values[:, 0], 200)
    with interrupted_after(0.4) as overrun, pytest.raises(KeyboardInterrupt):
        if call == "fit":
            glmcore.fit(windows, y[: len(windows)], **options)
        elif call == "fit_many":
            glmcore.fit_many(windows[:200, :3], sliding_window_view(y, 200), **options)
        else:
            glmcore.scan(windows[:200, :3], y[:200], windows, **options)
    assert overrun() < threads
    X, y = counts(9, 2)
    check(glmcore.fit(X, y, **options), plain_poisson(X, y))


class Broken(Exception):
    pass


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("firth", [False, True])
def test_an_exception_in_a_link_reaches_the_caller_from_every_call(call, firth):
    X, y = counts(20, 2)
    calls, fatal = 0, None

    def counted(function):
        def wrapper(values):
            nonlocal calls
            calls += 1
            if calls == fatal:
                raise Broken(calls)
            return function(values)

        return wrapper

    def attempt():
        link = glmcore.Link(
            name="own", link=counted(np.log), inverse=counted(np.exp), derivative=counted(np.exp)
        )
        return CALLS[call](X, y, link=link, firth=firth)

    assert_allclose(attempt().coef, CALLS[call](X, y, firth=firth).coef, atol=1e-6)
    for fatal in range(1, calls + 1):
        calls = 0
        with pytest.raises(Broken, match=f"^{fatal}$"):
            attempt()


@pytest.mark.parametrize("result", [lambda eta: eta[:-1], lambda eta: np.tile(eta, 2), lambda eta: "text"])
def test_a_link_that_returns_the_wrong_thing_is_an_error(result):
    link = glmcore.Link(name="own", link=np.log, inverse=result, derivative=np.exp)
    with pytest.raises(ValueError, match=r"broadcast|convert"):
        glmcore.fit(*counts(20, 2), "poisson", link)
