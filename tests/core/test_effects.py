"""The core's fit with absorbed effects is the fit with dummies."""

import numpy as np
import pytest
import scipy.sparse
from absorbing import absorb, as_codes, dummies, movers, with_dummies
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from scipy.special import expit

from glmcore import NegativeBinomial, Tweedie
from glmcore._core import bindings
from glmcore._inputs.arrays import make_block
from glmcore._inputs.options import options_among

ROWS = 300
MODELS = [
    ("normal", None),
    ("normal", "log"),
    ("poisson", None),
    ("poisson", "sqrt"),
    ("binomial", None),
    ("binomial", "probit"),
    ("binomial", "cloglog"),
    ("binomial", "cauchit"),
    ("gamma", "log"),
    ("gamma", "inverse"),
    ("gamma", "identity"),
    ("inverse_gaussian", "log"),
    (NegativeBinomial(2.0), None),
    (NegativeBinomial(), None),
    (Tweedie(1.5), "log"),
]


def panel(seed, family, effects, columns):
    rng = np.random.default_rng(seed)
    codes = [rng.integers(levels, size=ROWS) for levels in (7, 20, 3, 4, 5)[:effects]]
    X = rng.normal(size=(ROWS, columns)) + rng.normal(size=7)[codes[0]][:, None]
    eta = 0.15 * X @ rng.normal(size=columns) + sum(0.3 * rng.normal(size=20)[one] for one in codes)
    options = {"weights": rng.exponential(size=ROWS) * (rng.random(ROWS) > 0.05)} if seed % 2 else {}
    if family == "binomial":
        options["trials"] = rng.integers(1, 5, ROWS)
        return X, rng.binomial(options["trials"], expit(eta)), codes, options
    if family in ("normal", "gamma", "inverse_gaussian"):
        return X, np.exp(eta) * rng.gamma(8, 1 / 8, ROWS), codes, options
    return X, rng.poisson(np.exp(eta + 2) * rng.gamma(3, 1 / 3, ROWS)), codes, options


def assert_same(found, wanted, status="converged"):
    estimate, first = found.estimate, len(wanted.coef) - len(found.estimate.coef)
    assert found.status == wanted.status == status
    assert_allclose(estimate.se, wanted.se[first:], 1e-6)
    known = np.isfinite(estimate.se)
    assert (np.abs(estimate.coef - wanted.coef[first:])[known] <= 1e-6 * estimate.se[known]).all()
    assert_allclose(estimate.deviance, wanted.deviance, 1e-9)
    assert_allclose(found.eta, wanted.linear_predictor, 1e-6, 1e-6)
    assert estimate.rank == wanted.rank


@pytest.mark.parametrize(("family", "link"), MODELS, ids=str)
def test_every_family_has_the_fit_of_the_dummies(family, link):
    for seed, (effects, columns) in enumerate([(1, 2), (2, 0), (2, 3), (3, 1), (5, 6), (1, 0)]):
        X, y, codes, options = panel(seed, family, effects, columns)
        wanted = with_dummies(X, y, codes, family, link, **options)
        assert_same(absorb(X, y, codes, family, link, **options), wanted)


@pytest.mark.parametrize("columns", range(1, 10))
def test_columns_that_fill_any_part_of_a_table(kernel, columns):
    X, y, codes, options = panel(columns, "poisson", 1 + columns % 4, columns)
    options["offset"] = np.sin(np.arange(ROWS))
    found = absorb(X, y, codes, "poisson", **options)
    assert_same(found, with_dummies(X, y, codes, "poisson", **options))
    # The projected columns are orthogonal to the effects, and give the covariance.
    weighted = found.projected * (options.get("weights", 1) * np.exp(found.eta))[:, None]
    assert_allclose(dummies(codes).T @ weighted / np.abs(weighted).sum(axis=0), 0, atol=1e-7)
    root = found.estimate.root
    assert_allclose(root @ weighted.T @ found.projected @ root.T, np.eye(columns), atol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        scipy.sparse.csr_array,
        lambda X: X.astype(np.float32),
        lambda X: X * [1e-120, 1, 1e120],
        lambda X: X + np.array([1e6, 0, -1e4]),
        lambda X: np.column_stack([X[:, :2], X[:, 0] + 1e-5 * X[:, 2]]),
    ],
)
@pytest.mark.parametrize("family", ["normal", "binomial"])
@pytest.mark.parametrize("method", ["auto", "qr"])
def test_storage_units_and_collinearity(change, family, method):
    X, y, codes, options = panel(1, family, 3, 3)
    X = change(X)
    dense = X.toarray() if scipy.sparse.issparse(X) else X
    wanted = with_dummies(dense, y, codes, family, **options)
    assert_same(absorb(X, y, codes, family, method=method, **options), wanted)


@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
@pytest.mark.parametrize("effects", [1, 2, 3])
def test_what_the_effects_span_is_aliased(family, effects):
    X, y, codes, options = panel(effects, family, effects, 2)
    spanned = sum(np.sqrt(one + 0.3) for one in codes)
    X = np.column_stack([spanned, X[:, 0], np.ones(ROWS), X[:, 1], X[:, 0] - 7 * spanned, np.zeros(ROWS)])
    found = absorb(X, y, codes, family, **options)
    assert_array_equal(np.isnan(found.estimate.coef), [True, False, True, False, True, True])
    assert_same(found, with_dummies(X, y, codes, family, **options))


def test_a_held_slope_is_an_offset_and_a_start_changes_nothing():
    X, y, codes, _ = panel(0, "poisson", 2, 3)
    wanted = with_dummies(X[:, ::2], y, codes, "poisson", offset=0.4 * X[:, 1])
    for start in (None, np.array([0.1, 0.4, -0.1]), np.array([50.0, 0, -900])):
        found = absorb(X, y, codes, "poisson", held=np.array([np.nan, 0.4, np.nan]), start=start)
        assert_allclose(found.eta, wanted.linear_predictor, atol=1e-7)
        assert_allclose(found.estimate.se[::2], wanted.se[-2:], 1e-6)


@pytest.mark.parametrize(("family", "link"), [("poisson", "identity"), ("binomial", "log")])
def test_an_optimum_on_the_boundary(family, link):
    X, y, codes, options = panel(0, family, 2, 2)
    y = np.where(codes[1] == 3, options.get("trials", 0), y)
    found = absorb(X, y, codes, family, link, **options)
    wanted = with_dummies(X, y, codes, family, link, **options)
    assert found.status == wanted.status == "boundary"
    assert_allclose(found.estimate.deviance, wanted.deviance, 1e-7)


def test_a_level_that_runs_off_without_separation_has_not_converged():
    for effects in (1, 2, 3):
        X, y, codes, _ = panel(0, "normal", effects, 1)
        for one in codes:
            assert absorb(X, np.where(one == 1, -y, y), codes, "normal", "log").status == "not_converged"


@pytest.mark.parametrize("family", ["normal", "binomial"])
@pytest.mark.parametrize("decades", [6, 8, 12, 16])
def test_light_rows_that_join_heavy_levels_are_heeded_or_reported(family, decades):
    rng = np.random.default_rng(0)
    half, is_link = np.arange(600) % 2, np.arange(600) < 40
    codes = [2 * rng.integers(10, size=600) + half, 2 * rng.integers(4, size=600) + (half ^ is_link)]
    X = np.column_stack([rng.normal(size=600), is_link * (half + rng.normal(size=600))])
    y, weights = rng.random(600) < expit(X.sum(axis=1)), np.where(is_link, 10.0**-decades, 1)
    found = absorb(X, y, codes, family, weights=weights)
    if decades < 10:
        assert_same(found, with_dummies(X, y, codes, family, weights=weights))
    else:
        assert found.status == "not_converged"


@pytest.mark.parametrize(("family", "link"), [("normal", "log"), ("gamma", "identity"), ("gamma", "log")])
def test_levels_whose_means_span_six_decades(family, link):
    rng = np.random.default_rng(0)
    codes = [rng.integers(20, size=600), rng.integers(5, size=600)]
    X = rng.uniform(size=(600, 1))
    y = np.logspace(0, 6, 20)[codes[0]] * rng.gamma(50, 1 / 50, 600)
    assert_same(absorb(X, y, codes, family, link), with_dummies(X, y, codes, family, link))


def test_an_aliased_slope_among_nearly_nested_effects_takes_few_iterations():
    rng = np.random.default_rng(3)
    worker, firm, _ = movers(rng, 1000, 5000, 0.7, 1)
    owner = (firm // 2 + (rng.random(len(firm)) < 0.003)) % 500
    x = rng.normal(size=1000)[firm] + rng.normal(size=500)[owner]
    estimate = absorb(x[:, None], rng.normal(size=len(x)), [worker, firm, owner], "normal").estimate
    assert np.isnan(estimate.coef[0]) and estimate.passes["gradient"] < 600


def test_the_rank_is_exact_for_two_effects_and_a_bound_for_more():
    rng, loose = np.random.default_rng(0), 0
    for seed in range(60):
        codes = [rng.integers(rng.integers(2, 30), size=40) for _ in range(2 + seed % 3)]
        weights = rng.random(40) > 0.2
        rank = np.linalg.matrix_rank(dummies(codes).toarray()[weights])
        found = absorb(np.empty((40, 0)), rng.normal(size=40), codes, "normal", weights=weights).effects_rank
        assert found == rank if len(codes) == 2 else found >= rank
        loose += found > rank
    assert loose


def exact_projection(codes, weights, columns):
    """By a sparse factorization, with a small ridge that refinement removes."""
    D = dummies(codes)
    gram = (D.T @ scipy.sparse.diags_array(weights) @ D).tocsc()
    factor = splu(gram + scipy.sparse.diags_array(1e-12 * gram.diagonal() + (gram.diagonal() == 0)).tocsc())
    for _ in range(5):
        columns = columns - D @ factor.solve(D.T @ (weights[:, None] * columns))
    return columns


@pytest.mark.parametrize("family", ["normal", "poisson"])
@pytest.mark.parametrize(("effects", "reach", "spread"), [(2, 1, 0), (3, 1, 0), (2, 5, 3), (3, 400, 3)])
def test_firms_with_few_movers(family, effects, reach, spread):
    rng = np.random.default_rng(reach)
    worker, firm, _ = codes = movers(rng, 400, 6000, 0.3 if reach < 9 else 0.08, reach)
    codes, rows = codes[:effects], len(worker)
    # The covariates drift along the chain of firms, which is what plain iterations are slowest to take out.
    X = np.column_stack([np.sin(firm * np.pi / 200), np.cos(firm * np.pi / 100)])
    X = np.column_stack([X + 0.01 * rng.normal(size=(rows, 2)), X[:, 0] + worker / 999])
    weights = np.exp(spread * rng.normal(size=6000))[worker]
    y = rng.poisson(np.exp(2 + X[:, 0] - X[:, 1] + 0.3 * rng.normal(size=6000)[worker])) + 1.0
    found = absorb(X, y, codes, family, weights=weights)
    assert found.status == "converged" and np.isnan(found.estimate.coef[2])
    mean = np.exp(found.eta) if family == "poisson" else found.eta
    variance = mean if family == "poisson" else 1
    working = (y - mean) / variance
    weights = weights * variance
    projected = exact_projection(codes, weights, np.column_stack([X[:, :2], working]))
    information = projected[:, :2].T * weights @ projected[:, :2]
    se = np.sqrt(found.estimate.dispersion * np.diag(np.linalg.inv(information)))
    assert_allclose(found.estimate.se[:2], se, 1e-6)
    # One exact step of Newton's method moves nothing.
    step = np.linalg.solve(information, projected[:, :2].T @ (weights * working))
    assert np.abs(working - projected[:, 2] + projected[:, :2] @ step).max() < 1e-6
    # A chain of 400 firms takes the diagonal hundreds of iterations for each of these passes.
    assert found.estimate.passes["gradient"] < 600


def perfect_rows(y, effects, family, link=None, trials=None, weights=None):
    handle = options_among(family, link, {}).model.handle()
    return bindings.perfect_rows(make_block(None, y, trials, weights, None), *as_codes(effects), handle)


@pytest.mark.parametrize(
    ("family", "link", "ends"),
    [("poisson", None, [0]), ("binomial", None, [0, 2]), ("binomial", "log", [0]), ("normal", None, [])],
)
def test_perfect_levels_are_found_repeatedly(family, link, ends):
    rng = np.random.default_rng(0)
    for seed in range(60):
        effects = [rng.integers(rng.integers(2, 25), size=70) for _ in range(1 + seed % 3)]
        y, weights = rng.choice([0, 0, 0, 1, 2, 2], 70), rng.random(70) > 0.1
        kept, before = np.ones(70, bool), None
        while kept.sum() != before:
            before = kept.sum()
            for codes in effects:
                for level in range(codes.max() + 1):
                    own = y[kept & weights & (codes == level)]
                    if len(own) < 2 or any((own == end).all() for end in ends):
                        kept[codes == level] = False
        trials = np.full(70, 2) if family == "binomial" else None
        left_out, count, fault, _ = perfect_rows(y, effects, family, link, trials, weights)
        assert_array_equal(left_out, ~kept)
        assert (count, fault) == ((weights & ~kept).sum(), 0)


def test_a_long_chain_of_single_rows_unravels():
    rows = np.random.default_rng(0).permutation(200_000)
    assert perfect_rows(np.ones(len(rows)), [rows // 2, (rows + 1) // 2], "normal")[1] == len(rows)


def test_a_bad_response_is_found_in_a_row_that_is_left_out():
    assert perfect_rows(np.array([1, 2, -1.0]), [np.array([0, 0, 1])], "poisson")[3] == 2


def test_bad_codes_and_settings_are_refused():
    options, codes = options_among("poisson", None, {}), np.array([0, 1, 1], np.int32)
    block = make_block(None, np.ones(3), None, None, None)
    for vectors, counts in [
        ((codes,), (1,)),
        ((-codes,), (2,)),
        ((codes[:2],), (2,)),
        ((codes.astype(np.int64),), (2,)),
        ((codes[::-1],), (2,)),
        ((codes,), (2**31,)),
        ((), ()),
        ((codes,) * 17, (2,) * 17),
    ]:
        with pytest.raises(ValueError, match=r"code|effects|levels"):
            bindings.fit_absorbed(block, vectors, counts, options.model.handle(), options.settings)
    for changes in ({"firth": True}, {"aliased": "min_norm"}):
        with pytest.raises(ValueError, match="do not allow"):
            absorb(np.empty((3, 0)), np.ones(3), [codes], "poisson", **changes)
