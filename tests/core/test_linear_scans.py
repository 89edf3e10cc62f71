"""The linear scan gives the single fits' numbers, or else leaves them to the general loop."""

import numpy as np
import pytest
from linear_scans import (
    assert_as_in_general,
    assert_same_bits,
    assert_single_fits,
    genotypes,
    problem,
    scanner,
)

import glmcore
from glmcore._core import codes

ROWS = 700
CALLS = genotypes(ROWS, (0.01, 0.3), (0, 0.02, 0.3))
WEIGHTS = np.random.default_rng(5).lognormal(size=ROWS) * (np.arange(ROWS) % 11 != 0)


@pytest.mark.parametrize("columns", [0, 1, 7, 8, 20, 45])
@pytest.mark.parametrize("intercept", [True, False])
def test_every_width(columns, intercept, kernel):
    X, y = problem(ROWS, columns, 2)
    out = scanner(X, y, missing=-9, intercept=intercept).run(CALLS)
    assert_single_fits(out, X, y, CALLS, missing=-9, intercept=intercept)


@pytest.mark.parametrize("dispersion", [None, "pearson", "deviance", 2.5])
def test_weights_offsets_and_dispersions(dispersion):
    X, y = problem(ROWS, 3, 3)
    offset = np.random.default_rng(1).normal(size=y.shape)
    given = {"weights": WEIGHTS, "offset": offset if dispersion else offset[0], "dispersion": dispersion}
    y = np.asfortranarray(y, np.float32)
    out = scanner(X, y, missing=-9, **given).run(CALLS)
    assert_single_fits(out, X, y, CALLS, missing=-9, **given)
    assert (out["outcomes"]["dispersion_estimated"] == (dispersion != 2.5)).all()


def test_many_responses(kernel):
    X, y = problem(ROWS, 5, 300)
    out = scanner(X, y, WEIGHTS, missing=-9).run(CALLS)
    for j, values in enumerate(CALLS):
        root = np.sqrt(WEIGHTS * (values != -9))[:, None]
        coef, deviance, *_ = np.linalg.lstsq(root * np.column_stack([np.ones(ROWS), X, values]), root * y.T)
        np.testing.assert_allclose(out["coef"][:, j], coef[-1], rtol=0, atol=1e-11)
        np.testing.assert_allclose(out["outcomes"]["deviance"][:, j], deviance, rtol=1e-11)


@pytest.mark.parametrize("dispersion", [None, 2.5])
def test_statistics_compare_two_fits_of_the_candidates_rows(dispersion):
    X, y = problem(ROWS, 3)
    given = {"weights": WEIGHTS, "missing": -9, "dispersion": dispersion}
    ratio = scanner(X, y, test=codes.LIKELIHOOD_RATIO, **given).run(CALLS)
    score, unfitted = (scanner(X, y, test=codes.SCORE, **given).run(CALLS, fits=one) for one in (True, False))
    assert_single_fits(score, X, y, CALLS, **given)
    for j, values in enumerate(CALLS):
        shared = {"family": "normal", "weights": WEIGHTS * (values != -9), "dispersion": dispersion}
        null, full = (glmcore.fit(design, y[0], **shared) for design in (X, np.column_stack([X, values])))
        gain = null.deviance - full.deviance
        assert ratio["outcomes"]["statistic"][0, j] == pytest.approx(gain / full.dispersion, abs=1e-9)
        assert score["outcomes"]["statistic"][0, j] == pytest.approx(gain / null.dispersion, abs=1e-9)
        outcome = unfitted["outcomes"][0, j]
        assert outcome["statistic"] == score["outcomes"]["statistic"][0, j]
        assert outcome["deviance"] == pytest.approx(null.deviance, rel=1e-11)
        assert outcome["dispersion"] == pytest.approx(null.dispersion, rel=1e-11)
        assert (outcome["rank"], outcome["iterations"]) == (full.rank, 0)
        assert unfitted["coef"][0, j] == pytest.approx(full.coef[-1])
        assert (full.coef[-1] / unfitted["se"][0, j]) ** 2 == pytest.approx(outcome["statistic"])


@pytest.mark.parametrize(
    ("test", "fits"),
    [(codes.WALD, True), (codes.LIKELIHOOD_RATIO, True), (codes.SCORE, True), (codes.SCORE, False)],
)
@pytest.mark.parametrize("dispersion", [None, 2.5])
@pytest.mark.parametrize(("columns", "intercept"), [(3, True), (3, False), (0, False)])
def test_outcomes_are_those_of_the_general_loop(columns, intercept, dispersion, test, fits):
    X, y = problem(ROWS, columns)
    values = np.vstack([CALLS, np.minimum(CALLS[:3], 0)])
    given = {
        "weights": WEIGHTS,
        "missing": -9,
        "test": test,
        "dispersion": dispersion,
        "intercept": intercept,
    }
    out = scanner(X, y, **given).run(values, fits=fits)
    assert not out["left"].any()
    assert_as_in_general(out, X, y[0], values, fits=fits, **given)


def test_a_candidate_without_carriers_is_aliased():
    X, y = problem(ROWS, 3)
    values = np.where(CALLS[:3] < 0, -9, [[0], [2], [1]]).astype(np.int8)
    out = scanner(X, y, missing=-9, test=codes.SCORE).run(values)
    assert not out["left"].any()
    assert (out["flags"] == codes.ALIASED).all()
    assert np.isnan([out["coef"], out["se"], out["outcomes"]["statistic"]]).all()
    for outcome, rows in zip(out["outcomes"][0], values >= 0, strict=True):
        null = glmcore.fit(X[rows], y[0, rows], family="normal")
        assert outcome["deviance"] == pytest.approx(null.deviance, rel=1e-11)
        assert outcome["dispersion"] == pytest.approx(null.dispersion, rel=1e-11)
        assert (outcome["rank"], outcome["rows"]) == (4, rows.sum())


def test_a_constant_is_a_column_if_there_is_no_intercept():
    X, y = problem(ROWS, 2)
    values = np.full((1, ROWS), 2, np.int8)
    assert_single_fits(scanner(X, y, intercept=False).run(values), X, y, values, intercept=False)


BATCHES = np.random.default_rng(8).choice(5, ROWS, p=[0.1, 0.05, 0.6, 0.1, 0.15])
DUMMIES = np.eye(5)[BATCHES]
drops_columns = pytest.mark.filterwarnings("ignore::glmcore.AliasingWarning")


def missing_in(*groups):
    """CALLS once for each group of batches, without their rows."""
    return np.vstack([np.where(np.isin(BATCHES, group), np.int8(-9), CALLS) for group in groups])


def with_batches(coding, X):
    dummies = DUMMIES[:, 1:]
    return {
        "last": np.c_[X, dummies],
        "first": np.c_[dummies, X],
        "1 and 2": np.c_[X, dummies + 1],
        "years": np.c_[X, dummies + 2019],
        "sums to zero": np.c_[X, dummies - DUMMIES[:, :1]],
        "standardized": np.c_[X, (dummies - dummies.mean(0)) / dummies.std(0)],
        "with slopes": np.c_[X, dummies, dummies * X[:, :1]],
        "no intercept": np.c_[DUMMIES, X],
    }[coding]


@drops_columns
@pytest.mark.parametrize(
    "coding",
    ["last", "first", "1 and 2", "years", "sums to zero", "standardized", "with slopes", "no intercept"],
)
@pytest.mark.parametrize(("columns", "weights"), [(2, None), (2, WEIGHTS), (40, None)])
def test_a_missing_batch_lowers_the_rank(coding, columns, weights):
    """The first is the reference level, and the third is most of the rows."""
    X, y = problem(ROWS, columns)
    X, values = with_batches(coding, X), missing_in(0, 1, 2, 4, (0, 3), (1, 3, 4))[1::3]
    given = {"weights": weights, "missing": -9, "intercept": coding != "no intercept"}
    out = scanner(X, y, **given).run(values)
    assert_single_fits(out, X, y, values, **given)
    assert (out["outcomes"]["rank"] <= X.shape[1] + given["intercept"]).all()


@pytest.mark.parametrize(
    ("test", "fits"),
    [(codes.WALD, True), (codes.LIKELIHOOD_RATIO, True), (codes.SCORE, True), (codes.SCORE, False)],
)
def test_a_missing_batch_has_the_outcomes_of_the_general_loop(test, fits, kernel):
    X, y = problem(ROWS, 2)
    X, values = with_batches("last", X), missing_in(0, 1, 2)
    values = np.vstack([values, np.minimum(values, 0)])
    given = {"weights": WEIGHTS, "missing": -9, "test": test}
    out = scanner(X, y, **given).run(values, fits=fits)
    assert not out["left"].any()
    assert_as_in_general(out, X, y[0], values, fits=fits, **given)


@pytest.mark.parametrize("size", [1e-3, 1e-7, 1e-11, 1e-20, 1e-200])
@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.parametrize("rows", [slice(None), slice(1), slice(-1, None)])
def test_a_covariate_that_is_only_small_elsewhere_is_not_dropped(size, batch, rows):
    X, y = problem(ROWS, 3)
    X[:, 1] = DUMMIES[:, batch]
    others = np.flatnonzero(batch != BATCHES)[rows]
    X[others, 1] = size * np.random.default_rng(0).uniform(1, 2, len(others))
    values = missing_in(batch)[3:4]
    assert glmcore.fit(X, y[0], family="normal", weights=values[0] != -9).rank == 4
    assert scanner(X, y, missing=-9).run(values)["left"].all()


@drops_columns
def test_a_reference_level_is_dropped_only_well_within_eps():
    X, y = problem(ROWS, 2)
    values, left = missing_in(0)[3:4], []
    for size in 10.0 ** np.arange(-17, -4):
        design = with_batches("last", X)
        design[:, -1] += size * np.random.default_rng(0).uniform(-1, 1, ROWS)
        out = scanner(design, y, missing=-9).run(values)
        left.append(out["left"].item())
        if not left[-1]:
            assert_single_fits(out, design, y, values, missing=-9)
    assert not any(left[:3])
    assert all(left[5:])


def test_a_candidate_that_is_a_batch_in_its_rows_is_left():
    X, y = problem(ROWS, 2)
    values = np.where(BATCHES == 0, np.nan, DUMMIES[:, 4])
    assert scanner(with_batches("last", X), y).run(values[None])["left"].all()


def test_missing_batches_change_no_bit_of_a_neighbour():
    X, y = problem(ROWS, 2, 2)
    values = missing_in(0, (), (1, 3), 2, (0, 4))
    scan = scanner(with_batches("with slopes", X), y, missing=-9)
    expected = scan.run(values)
    assert not expected["left"].any()
    for part in slice(13, 14), slice(None, None, -1):
        assert_same_bits(scan.run(values[part]), {name: one[..., part] for name, one in expected.items()})


def harder(kind, size):
    """A problem that loses more digits as `size` grows."""
    random = np.random.default_rng(7)
    X, y = problem(ROWS, 3)
    values, noise = random.normal(size=(2, ROWS))
    if kind == "dependent":
        values = X[:, 0] + values / size
    elif kind == "shifted":
        values += size
    elif kind == "explained by the candidate":
        y += size * values
    elif kind == "explained by a covariate":
        y += size * X[:, 0]
    elif kind == "collinear":
        X[:, 1] = X[:, 0] + noise / size
    elif kind == "a missing row holds a covariate":
        X[5, 0], values[5] = size, np.nan
    elif kind == "a missing row holds the response":
        y[0, 5], values[5] = size, np.nan
    elif kind == "huge":
        values *= size**10
    elif kind == "tiny":
        y /= size**10
    return X, y, values[None]


@pytest.mark.parametrize(
    "kind",
    [
        "dependent",
        "shifted",
        "explained by the candidate",
        "explained by a covariate",
        "collinear",
        "a missing row holds a covariate",
        "a missing row holds the response",
        "huge",
        "tiny",
    ],
)
def test_it_is_exact_until_it_gives_way(kind):
    left = []
    for size in 10 ** np.arange(0, 12, 0.5):
        X, y, values = harder(kind, size)
        out = scanner(X, y).run(values)
        left.append(out["left"].item())
        if not left[-1]:
            assert_single_fits(out, X, y, values)
    assert not any(left[:3])
    assert all(left[-3:])


def test_the_rounding_of_a_collinear_basis_is_counted():
    """The response's own coefficients on the collinear pair are small."""
    X, y = problem(40, 3)
    X[:, 1] = X[:, 0] + (X[:, 2] + np.random.default_rng(1).normal(size=40)) / 5e3
    values, made = genotypes(40, [0.3]), 0
    for size in 10 ** np.arange(-1, 5, 0.25):
        response = y[0] - X @ np.linalg.lstsq(X, y[0])[0] + size * X[:, 2]
        out = scanner(X, response, intercept=False).run(values)
        if not out["left"].item():
            made += 1
            assert_single_fits(out, X, response, values, intercept=False)
    assert 0 < made < 12


def test_a_large_mean_costs_nothing():
    X, y = problem(ROWS, 3)
    X, y = X + 1e7, y + 1e10
    assert_single_fits(scanner(X, y, missing=-9).run(CALLS), X, y, CALLS, missing=-9)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_bad_response_or_candidate_is_left_alone(bad, kernel):
    X, y = problem(ROWS, 3, 3)
    values = CALLS.astype(float)
    expected = scanner(X, y, missing=-9).run(values)
    y[1, 0] = bad
    values[[0, 4], 7] = bad if bad > 0 else -np.inf
    out = scanner(X, y, missing=-9).run(values)
    left = np.zeros((3, 6), bool)
    left[1] = left[:, [0, 4]] = True
    np.testing.assert_array_equal(out["left"], left)
    np.testing.assert_array_equal(out["coef"], np.where(left, np.nan, expected["coef"]))


@pytest.mark.parametrize(
    "given",
    [{"method": "qr"}, {"method": "cholesky"}, {"eps": 1e-3}, {"maxit": 1}, {"offset": np.full(ROWS, np.nan)}]
    + [{"weights": np.r_[bad, np.ones(ROWS - 1)]} for bad in (-1, np.nan, np.inf, 1e60)]
    + [{"weights": np.zeros(ROWS)}, {"weights": np.arange(ROWS) < 5}],
)
def test_what_only_the_general_loop_can_do(given):
    assert scanner(*problem(ROWS, 3), **given).run(CALLS)["left"].all()


def test_a_bad_covariate_leaves_everything():
    X, y = problem(ROWS, 3)
    X[9, 1] = np.nan
    assert scanner(X, y).run(CALLS)["left"].all()


def test_neighbours_blocks_and_threads_change_no_bit(kernel):
    X, y = problem(ROWS, 9, 2)
    calls = genotypes(ROWS, np.linspace(0.001, 0.5, 400), (0, 0.2))
    scan = scanner(X, y, WEIGHTS, missing=-9)
    expected = scan.run(calls)
    assert not expected["left"].any()
    assert_same_bits(scanner(X, y, WEIGHTS, missing=-9, threads=3).run(calls), expected)
    for part in slice(0), slice(500, 501), slice(301, 303), slice(None, None, -7):
        assert_same_bits(scan.run(calls[part]), {name: one[..., part] for name, one in expected.items()})
    alone = scanner(X, y[1], WEIGHTS, missing=-9).run(calls)
    np.testing.assert_array_equal(alone["coef"][0], expected["coef"][1])
    np.testing.assert_array_equal(alone["se"][0], expected["se"][1])


def test_progress_counts_each_run_and_can_stop_one():
    X, y = problem(20_000, 3)
    scan, told = scanner(X, y, threads=2), []
    values = np.random.default_rng(0).normal(size=20_000)
    scan.run(np.broadcast_to(values, (50, 20_000)), progress=told.append)

    def stop(_count):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        scan.run(np.broadcast_to(values, (2_000_000, 20_000)), progress=stop)
    assert_single_fits(scan.run(values[None], progress=told.append), X, y, values[None])
    assert sum(told) == 51


def test_a_scanner_runs_one_block_at_a_time():
    scan = scanner(*problem(ROWS, 1))
    with pytest.raises(RuntimeError, match="already running"):
        scan.run(CALLS, progress=lambda _count: scan.run(CALLS))


def test_arrays_of_the_wrong_shape_are_refused():
    X, y = problem(50, 1)
    with pytest.raises(ValueError, match="candidates of 50 values"):
        scanner(X, y).run(np.zeros((2, 49)))
    with pytest.raises(ValueError, match="50 rows"):
        scanner(X, y[:, 1:])
    with pytest.raises(ValueError, match="only the score test"):
        scanner(X, y).run(np.zeros((2, 50)), fits=False)
