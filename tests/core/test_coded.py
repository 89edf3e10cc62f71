"""A design of codes against the same design as an array and as compressed rows."""

import numpy as np
import pytest
from absorbing import as_codes
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import glmcore
from glmcore._core import bindings
from glmcore._engine.estimate import Estimate
from glmcore._inputs.arrays import Block
from glmcore._inputs.coded import CodedMatrix, ColumnGroup
from glmcore._inputs.options import options_among
from glmcore.errors import InputError


def by_hand(matrix):
    """Without the package's own expansion."""
    dense = np.zeros(matrix.shape)
    for firsts, numbers, codes, span in matrix.groups:
        for first, values in zip(firsts, numbers, strict=True):
            for code in range(1, span + 1):
                rows = slice(None) if codes is None else codes == code
                dense[rows, first + code - 1] += 1 if values is None else values[rows]
    return dense


def seeded(seed, rows, kinds="nfsfin", levels=4):
    """A group for each letter: numbers, a factor, a slope for each level, or two interleaved slopes."""
    random = np.random.default_rng(seed)
    groups, first = [], 0
    for kind in kinds:
        span = int(random.integers(1, levels + 1))
        codes = random.integers(span + 1, size=rows).astype(random.choice([np.uint8, np.int16, np.int32]))
        one, other = random.normal(size=(2, rows)) * random.choice([0.01, 1, 300], (2, 1))
        group = {
            "n": ColumnGroup((first, first + 1), (one + 20 * one.std(), other)),
            "f": ColumnGroup((first,), (None,), codes, span),
            "s": ColumnGroup((first,), (one,), codes, span),
            "i": ColumnGroup((first, first + 1), (one, other), 2 * codes - (codes > 0), 2 * span - 1),
        }[kind]
        groups.append(group)
        first = group.firsts[-1] + group.span
    return CodedMatrix(groups, (rows, first), True)


def respond(X, family, seed=0):
    random = np.random.default_rng(seed)
    eta = (X - X.mean(axis=0)) / X.std(axis=0) @ random.normal(0, 0.6, X.shape[1]) / X.shape[1] ** 0.5
    if family == "binomial":
        return random.random(len(X)) < 1 / (1 + np.exp(-eta))
    means = random.gamma(3, np.exp(eta))
    return means if family in ("gamma", "normal") else random.poisson(means)


def assert_same(found, expected):
    assert (found.status, found.rank, found.n_obs) == (expected.status, expected.rank, expected.n_obs)
    assert_array_equal(found.aliased, expected.aliased)
    assert_array_equal(found.infinite, expected.infinite)
    finite = ~(expected.aliased | expected.infinite)
    assert (np.abs(found.coef - expected.coef) <= 1e-6 * expected.se)[finite].all()
    assert_allclose(found.se[finite], expected.se[finite], rtol=1e-6)
    assert_allclose(found.deviance, expected.deviance, rtol=1e-9)
    assert_allclose(found.fitted, expected.fitted, rtol=1e-6, atol=1e-9)
    assert_allclose(found.leverage, expected.leverage, rtol=1e-5, atol=1e-9)


def fit_all_ways(matrix, y, *model, **options):
    coded, dense = glmcore.fit(matrix, y, *model, **options), by_hand(matrix)
    assert_same(coded, glmcore.fit(dense, y, *model, **options))
    assert_same(coded, glmcore.fit(sparse.csr_array(dense), y, *model, **options))
    return coded


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (("poisson",), {}),
        (("poisson",), {"intercept": False}),
        (("poisson",), {"method": "qr"}),
        (("poisson", "sqrt"), {}),
        (("normal",), {}),
        (("gamma", "log"), {}),
        (("binomial",), {}),
        (("binomial", "probit"), {}),
        (("binomial",), {"firth": True}),
        (("negative_binomial",), {}),
    ],
)
def test_every_task_agrees(kernel, model, options):
    for seed, kinds in enumerate(["nfsfin", "f", "ffff", "ffffff", "innnnsfnfffsff"]):
        matrix, random = seeded(seed, 700 + seed, kinds), np.random.default_rng(seed)
        y = respond(by_hand(matrix), model[0])
        vectors = {"weights": random.integers(4, size=len(y)), "offset": random.random(len(y)) / 4}
        assert fit_all_ways(matrix, y, *model, **options, **(vectors if seed % 2 else {})).converged


@pytest.mark.parametrize("kinds", ["nfsfin", "fffffff"])
def test_samples_and_threads(kernel, kinds):
    matrix = seeded(5, 40_001, kinds)
    y = respond(by_hand(matrix), "poisson")
    fit = fit_all_ways(matrix, y, "poisson", threads=1)
    assert fit._estimate.passes["sample"] and fit._estimate.passes["in_place"]
    # A wrong rough pass would only slow the fit.
    assert fit._estimate.passes["exact"] <= 2
    assert_array_equal(glmcore.fit(matrix, y, "poisson", threads=2).coef, fit.coef)


@pytest.mark.filterwarnings("ignore::glmcore.errors.GLMWarning")
@pytest.mark.parametrize("levels", [3, 60])
def test_aliasing_and_separation(kernel, levels):
    random = np.random.default_rng(levels)
    codes, x = random.integers(levels + 1, size=900).astype(np.uint8), random.normal(size=900)
    groups = [
        ColumnGroup((0,), (1.0 * (codes == 2),)),
        ColumnGroup((1,), (None,), codes, levels + 1),  # whose last level has no row
        ColumnGroup((levels + 2,), (x,)),
    ]
    y = random.poisson(3, 900) * (codes != 1)
    fit = fit_all_ways(CodedMatrix(groups, (900, levels + 3), True), y, "poisson")
    assert fit.status == "separated"
    assert (np.flatnonzero(fit.aliased).tolist(), np.flatnonzero(fit.infinite).tolist()) == (
        [3, levels + 2],
        [2],
    )


def test_a_level_of_nearly_every_row_is_centred(kernel):
    """Its slope's column is far from 0 in all the rows that choose the frame, and 0 in a few others."""
    random = np.random.default_rng(0)
    codes = np.ones(3000, np.uint8)
    codes[1:8] = 0, 0, 0, 2, 2, 2, 2
    x = 100.0 + random.integers(-2, 3, 3000)
    matrix = CodedMatrix([ColumnGroup((0,), (x,), codes, 2)], (3000, 2), True)
    assert fit_all_ways(matrix, random.poisson(3, 3000), "poisson").converged


@pytest.mark.parametrize("kind", "ns")
def test_numbers_must_be_finite_where_there_is_weight(kernel, kind):
    matrix = seeded(1, 600, "f" + kind)
    y, weights = respond(by_hand(matrix), "poisson"), np.arange(600) != 300
    expected = glmcore.fit(by_hand(matrix), y, "poisson", weights=weights)
    matrix.groups[1].numbers[0][300] = np.inf
    assert_allclose(glmcore.fit(matrix, y, "poisson", weights=weights).coef, expected.coef, rtol=1e-7)
    with pytest.raises(InputError, match=r"be finite: X\[300,"):
        glmcore.fit(matrix, y, "poisson")


def test_beside_absorbed_effects(kernel):
    matrix, effect = seeded(4, 3000), np.arange(3000) % 30
    dense, options = by_hand(matrix), options_among("poisson", None, {})
    y, codes, handle = respond(dense, "poisson"), as_codes([effect]), options.model.handle()
    assert bindings.perfect_rows(Block(matrix, y), *codes, handle)[1:3] == (0, 0)
    found = Estimate(*bindings.fit_absorbed(Block(matrix, y), *codes, handle, options.settings)[0])
    expected = glmcore.fit(np.hstack([np.eye(30)[effect, 1:], dense]), y, "poisson")
    assert (np.abs(found.coef - expected.coef[30:]) <= 1e-6 * expected.se[30:]).all()
    assert_allclose(found.se, expected.se[30:], rtol=1e-6)


def test_batches_share_it_or_take_runs_of_its_rows(kernel):
    matrix = seeded(2, 900, "nfs")
    dense, labels = by_hand(matrix), np.random.default_rng(0).integers(3, size=900)
    y = np.array([respond(dense, "poisson", seed) for seed in range(9)])
    for family in ("normal", "poisson"):
        calls = [
            (glmcore.fit_many, (y,)),
            *((glmcore.fit_groups, (y[0], one)) for one in (labels, np.sort(labels))),
        ]
        for function, arguments in calls:
            found, expected = (function(X, *arguments, family) for X in (matrix, dense))
            assert expected.converged.all()
            assert (np.abs(found.coef - expected.coef) <= 1e-6 * expected.se).all()
            assert_allclose(found.se, expected.se, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "code"),
    [(np.uint8, 4), (np.uint8, 255), (np.int16, -1), (np.int32, 2**31 - 1), (np.int32, -(2**31))],
)
@pytest.mark.parametrize("method", ["auto", "qr"])
def test_bad_codes_are_refused(kernel, kind, code, method):
    codes = (np.arange(20_000) % 4).astype(kind)
    codes[12_345] = code
    matrix = CodedMatrix([ColumnGroup((0,), (None,), codes, 3)], (20_000, 3), True)
    with pytest.raises(InputError, match="row 12345 has a bad column index"):
        glmcore.fit(matrix, np.arange(20_000) % 3, "poisson", method=method)


CODES, NUMBERS = np.ones(5, np.uint8), np.ones(5)


@pytest.mark.parametrize(
    "groups",
    [
        [(0, 5, CODES, None)],
        [(-1, 2, CODES, None)],
        [(0, 0, CODES, None)],
        [(2**62, 2**62, CODES, None)],
        [(0, 2, CODES[:4], None)],
        [(0, 2, np.ones(10, np.uint8)[::2], None)],
        [(0, 2, CODES.astype(np.int64), None)],
        [(0, 2, CODES, NUMBERS[:4])],
        [(0, 2, CODES, NUMBERS.astype(np.float32))],
        [(0, 1, None, None)],
        [(0, 2, None, NUMBERS)],
        [(1, 1, None, NUMBERS), (0, 1, None, NUMBERS)],
        [(0, 2, CODES, None), (1, 2, CODES.copy(), None)],
        [(0, 2, CODES, None), (0, 2, CODES, None)],
    ],
)
def test_bad_groups_are_refused(groups):
    with pytest.raises(ValueError, match=r"expected|must"):
        bindings.ColumnGroups(5, 4, groups)


def test_the_checksum_sees_each_code_and_number():
    def checksum():
        return bindings.checksum(Block(matrix, np.ones(300)), 1)

    matrix = seeded(3, 300, "nfs")
    seen = {checksum()}
    for array in (matrix.groups[0].numbers[1], matrix.groups[1].codes, matrix.groups[2].codes):
        array[299] = not array[299]
        seen.add(checksum())
    assert len(seen) == 4


@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.int16, np.int32, np.int64])
def test_levels_are_tallied(kind):
    counts, firsts = bindings.tally_levels(np.array([2, 9, 0, 9, 2, 9], kind)[::2], 4)
    assert (counts.tolist(), firsts.tolist()) == ([1, 0, 2, 0], [1, 0, 0, 0])
    with pytest.raises(ValueError, match="row 1 has a code outside"):
        bindings.tally_levels(np.array([0, -1]).astype(kind), 4)
