"""A scan names each mistake once, and sets aside the rows that its covariates separate."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from members import assert_member, assert_same_scan, cohort, warned_once
from numpy.testing import assert_allclose
from scipy import sparse
from textbook import quietly

import glmcore
from glmcore import DataWarning, SeparationWarning

X, Y, GENOTYPES = cohort()
CALLED = GENOTYPES.clip(0)
each_form = pytest.mark.parametrize(
    "store",
    [
        np.asarray,
        sparse.csr_array,
        lambda values: iter(values),
        lambda values: dask.array.from_array(values, 5),
    ],
    ids=["array", "sparse", "blocks", "dask"],
)


@each_form
def test_a_status_coded_1_and_2(store):
    pattern = r"y\[1, \d+\] is 2.*coded 1 and 2: give y == 2"
    fits = warned_once(DataWarning, pattern, glmcore.scan, X, [Y, Y + 1, 2 - Y], store(CALLED), "binomial")
    assert fits.converged[0].all() and (fits.status[1:] == "invalid").all()


@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_a_nan_in_one_response(family):
    responses = np.array([Y, Y, Y], float)
    responses[[0, 2], [9, 4]] = np.nan
    pattern = r"y\[0, 9\] is NaN.*weight of 0"
    fits = warned_once(DataWarning, pattern, glmcore.scan, np.c_[X, X], responses, CALLED, family)
    assert (fits.status[[0, 2]] == "invalid").all()
    assert_member(fits, (1, 0), glmcore.fit(np.c_[X, CALLED[0]], Y, family), -1)


@pytest.mark.parametrize("value", [np.nan, -np.inf])
@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_a_bad_covariate_is_named(family, value):
    table = pd.DataFrame(X.copy(), columns=["age", "height"])
    table.loc[17, "height"] = value
    pattern = r"X\[17, 1\] \(column 'height'\)"
    fits = warned_once(DataWarning, pattern, glmcore.scan, table, [Y, ~Y], iter(CALLED), family)
    assert (fits.status == "invalid").all()
    fits = glmcore.scan(table, [Y, ~Y], CALLED, family, weights=np.arange(300) != 17)
    assert_member(fits, (0, 0), glmcore.fit(np.c_[X, CALLED[0]], Y, family, weights=np.arange(300) != 17), -1)


@pytest.mark.parametrize("row", [0, 299])
def test_one_mistake_does_not_hide_another(row):
    covariates = X.copy()
    covariates[row, 0] = np.nan
    with pytest.warns(DataWarning) as caught:
        glmcore.scan(covariates, Y + 1, CALLED, "binomial")
    messages = sorted(str(one.message) for one in caught)
    assert len(messages) == 2 and f"X[{row}, 0] is NaN" in messages[0] and "coded 1 and 2" in messages[1]


@each_form
@pytest.mark.parametrize("code", [-9, -127])
def test_a_missing_code_that_was_not_given(code, store):
    calls = CALLED.copy()
    calls[[7, 11], 3] = code
    pattern = f"candidate 7 holds {code}.*give missing={code}"
    fits = warned_once(DataWarning, pattern, glmcore.scan, X, [Y, ~Y], store(calls))
    assert (fits.n_obs == 300).all()
    assert (glmcore.scan(X, Y, store(calls), missing=np.nan).n_obs == 300).all()


@pytest.mark.parametrize("missing", [None, -9, -99.9])
@pytest.mark.parametrize(
    "store",
    [np.float32, sparse.csr_array, lambda calls: pd.DataFrame(calls).astype("Float32")],
    ids=["floats", "sparse", "nullable"],
)
def test_a_code_in_floats_or_beside_another(store, missing):
    calls = CALLED.astype(float)
    calls[7, 3:5] = -127, np.nan if missing is None else missing
    pattern = "candidate 7 holds -127.*give missing=-127"
    fits = warned_once(DataWarning, pattern, glmcore.scan, X, Y, store(calls), missing=missing)
    assert fits.n_obs[7] == 299


def test_a_code_in_integers_that_is_not_the_given_one():
    for calls in (GENOTYPES, pd.DataFrame(GENOTYPES).astype("Int8")):
        warned_once(DataWarning, "holds -9.*missing is -127", glmcore.scan, X, Y, calls, missing=-127)
        warned_once(DataWarning, "holds -9.*give missing=-9", glmcore.scan, X, Y, calls)


@each_form
@pytest.mark.parametrize(
    ("kind", "missing", "hint"),
    [
        ("uint8", -127, "makes it 129"),
        ("int8", 255, "makes it -1"),
        ("int8", 0.5, ""),
        ("int8", np.inf, ""),
        ("bool", -9, ""),
        ("float32", 1e39, ""),
    ],
)
def test_a_code_that_the_type_cannot_hold(kind, missing, hint, store):
    pattern = f"cannot occur in candidates of type {kind}.*{hint}"
    fits = warned_once(DataWarning, pattern, glmcore.scan, X, Y, store(CALLED.astype(kind)), missing=missing)
    assert (fits.n_obs == 300).all()


def test_a_frames_type_is_that_of_its_columns():
    calls = pd.DataFrame(GENOTYPES.astype(np.uint8)).astype("UInt8")
    warned_once(DataWarning, "uint8.*makes it 247", glmcore.scan, X, Y, calls, missing=-9)
    assert_same_scan(glmcore.scan(X, Y, calls, missing=247), glmcore.scan(X, Y, GENOTYPES, missing=-9))


@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_a_response_without_weight(family):
    weights = np.outer([1, 0, 0], np.ones(300))
    pattern = r"^for response 1 \(and likewise for 1 more\), no row has weight"
    fits = warned_once(DataWarning, pattern, glmcore.scan, X, Y, CALLED, family, weights=weights)
    assert fits.converged[0].all() and (fits.status[1:] == "no_data").all()
    warned_once(DataWarning, "^no row has weight", glmcore.scan, X, Y, CALLED, family, weights=weights[1])


@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_only_a_bad_covariate_spoils_a_candidate_that_lacks_its_row(family):
    calls, bad = CALLED[:2].copy(), np.where(np.arange(300) == 3, np.nan, 1)
    calls[0, 3] = -9
    options = {"X": X, "y": Y, "candidates": calls, "family": family, "missing": -9}
    fits = warned_once(
        DataWarning, "even if its candidate", glmcore.scan, **options | {"X": X * bad[:, None]}
    )
    assert fits.status.tolist() == ["invalid", "invalid"]
    for changed in ({"y": Y * bad}, {"offset": bad}, {"weights": bad}):
        fits = warned_once(DataWarning, "each one that uses its row", glmcore.scan, **options | changed)
        assert fits.status.tolist() == ["converged", "invalid"]


def test_an_iterator_that_was_used_up():
    blocks = iter([CALLED])
    assert len(glmcore.scan(X, Y, blocks)) == 12
    assert len(warned_once(DataWarning, "gave no block", glmcore.scan, X, Y, blocks)) == 0
    assert len(glmcore.scan(X, Y, iter([CALLED[:0]]))) == 0


def test_other_negative_numbers_are_no_code():
    random = np.random.default_rng(0)
    for values in (
        random.integers(-9, 10, (50, 300)),
        random.integers(-127, 128, (50, 300), np.int8),
        (random.normal(0, 3, (50, 300))).astype(np.int16),
        random.normal(0, 3, (50, 300)).round(),
        random.normal(0, 3, (50, 300)).clip(-9, 9),
    ):
        assert glmcore.scan(X, Y, values).converged.all()
        assert glmcore.scan(X, Y, values, missing=-99).converged.all()
    assert glmcore.scan(X, Y, GENOTYPES, weights=(GENOTYPES >= 0).all(axis=0)).converged.all()


def centres(empty):
    """Three centres, of which `empty` is small and has no cases. The last candidates are carried by controls
    alone, and by that centre alone."""
    centre = np.where(np.arange(300) < 20, empty, np.delete(np.arange(3), empty)[np.arange(300) % 2])
    table = pd.DataFrame({"age": X[:, 0], "north": centre == 1, "south": centre == 2}).astype(float)
    y = Y & (centre != empty)
    return table, y, np.vstack([GENOTYPES[:3], ~y & (np.arange(300) > 290), np.arange(300) < 4])


@pytest.mark.parametrize("firth", [False, "fallback"])
@pytest.mark.parametrize(("empty", "named"), [(2, "south"), (0, "Intercept, north, south")])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_rows_that_the_covariates_separate_are_set_aside(family, empty, named, firth):
    table, y, candidates = centres(empty)
    weights = np.arange(300) != 0
    options = {"missing": -9, "firth": firth, "weights": weights}
    pattern = f"estimate of {named}: the 19 rows"
    fits = warned_once(SeparationWarning, pattern, glmcore.scan, table, y, candidates, family, **options)
    assert fits.null.n_obs == 299 and fits.null.status == ("converged" if firth else "separated")
    assert fits.converged[:3].all() and not fits.firth[:3].any() and fits.aliased[4]
    assert (fits.status[3], fits.firth[3]) == (("converged", True) if firth else ("separated", False))
    for index, candidate in enumerate(candidates[: 4 if firth else 3]):
        design, known = np.c_[table, candidate], weights & (candidate >= 0)
        rest = quietly(glmcore.fit, design[20:], y[20:], family, weights=known[20:], firth=firth)
        assert_member(fits, index, rest, -1)
        if index < 3:
            whole = quietly(glmcore.fit, design, y, family, weights=known)
            assert_allclose([fits.coef[index], fits.se[index]], [whole.coef[-1], whole.se[-1]], atol=1e-6)


@each_form
def test_each_response_has_its_own_separated_rows(store):
    table, y, candidates = centres(2)
    pattern = r"for response 1 \(and likewise for 1 more\).*the 20 rows"
    given = sparse.csr_array(table), [Y, y, ~y], store(candidates[1:3]), "binomial"
    fits = warned_once(SeparationWarning, pattern, glmcore.scan, *given)
    assert fits.converged.all() and fits.n_obs.tolist() == [[300] * 2, [280] * 2, [280] * 2]


def test_an_extreme_row_that_is_not_separated_stays():
    table, y, candidates = centres(2)
    table.loc[299, "age"], y[299] = -200, False
    fits = warned_once(SeparationWarning, "the 20 rows", glmcore.scan, table, y, candidates[1], "binomial")
    assert fits.null.fitted[299] < 1e-20 and fits.n_obs[0] == 280


def test_firths_penalty_keeps_every_row():
    table, y, candidates = centres(2)
    fits = glmcore.scan(table, y, candidates[1:], "binomial", firth=True)
    for index, candidate in enumerate(candidates[1:]):
        assert_member(fits, index, glmcore.fit(np.c_[table, candidate], y, "binomial", firth=True), -1)


@pytest.mark.parametrize("empty", [0, 2])
@pytest.mark.parametrize(
    ("family", "test", "interact"), [("binomial", "spa", None), ("poisson", "score", X[:, 0])]
)
def test_score_tests_set_rows_aside_that_firths_fits_keep(family, test, interact, empty):
    table, y, candidates = centres(empty)
    given = glmcore.scan, table, y, candidates, family
    options = {"missing": -9, "test": test, "interact": interact}
    plain = quietly(*given, refit=0, **options)
    level = np.sort(plain.p_value)[1]
    some = warned_once(
        SeparationWarning, "set aside for the tests", *given, refit=level, firth=True, **options
    )
    every = glmcore.scan(*given[1:], firth=True, **options)
    assert some.refitted.sum() == 2 and every.converged.all() and not every.aliased.any()
    for fits in (some, every):
        assert_allclose([fits.statistic, fits.log10_p], [plain.statistic, plain.log10_p], atol=1e-6)
    for index, candidate in enumerate(candidates):
        design = (
            np.c_[table, candidate] if interact is None else np.c_[table, candidate, candidate * interact]
        )
        fit = glmcore.fit(design, y, family, weights=candidate >= 0, firth=True)
        assert_member(every, index, fit, -1)
        assert every.mean[index] == pytest.approx(candidate[candidate >= 0].mean())
        expected = every if some.refitted[index] else plain
        for name in ("coef", "se", "n_obs", "mean", "rank"):
            assert_allclose(getattr(some, name)[index], getattr(expected, name)[index], rtol=1e-6)
        assert (some.status[index], some.firth[index]) == (expected.status[index], some.refitted[index])


@each_form
def test_firths_fits_and_score_tests_for_several_responses(store):
    table, y, candidates = centres(2)
    options = {"family": "binomial", "test": "spa", "refit": 0.3, "firth": True, "missing": -9}
    given = table, [Y, y], store(candidates)
    fits = warned_once(SeparationWarning, "for response 1,", glmcore.scan, *given, **options)
    for index, response in enumerate([Y, y]):
        assert_same_scan(fits, quietly(glmcore.scan, table, response, candidates, **options), index)


def test_firths_estimated_dispersion_keeps_every_row_for_the_tests():
    table, y, candidates = centres(2)
    given, options = (table, y, candidates[1:3], "quasibinomial"), {"test": "score", "firth": True}
    fits = warned_once(SeparationWarning, "needs every row", glmcore.scan, *given, refit=0, **options)
    assert_allclose(fits.p_value, glmcore.scan(*given, **options).p_value, rtol=1e-6)


def test_missing_calls_can_leave_a_covariate_separated():
    table, y, candidates = centres(2)
    y[0], candidates[1, 0] = True, -9
    fits = glmcore.scan(table, y, candidates[1:3], "binomial", missing=-9)
    assert fits.status.tolist() == ["separated", "converged"] and not fits.infinite.any()
    fits = glmcore.scan(table, y, candidates[1:3], "binomial", missing=-9, firth="fallback")
    assert fits.firth.tolist() == [True, False]


def test_without_cases_every_fit_falls_back():
    given = X, np.zeros(300), CALLED, "binomial"
    fits = warned_once(SeparationWarning, "falls back on Firth", glmcore.scan, *given, firth="fallback")
    assert fits.firth.all() and fits.converged.all()


@pytest.mark.parametrize("y", [X[:, 0] > 0, np.zeros(300)])
def test_nothing_is_set_aside_if_nothing_would_be_left(y):
    fits = warned_once(
        SeparationWarning, "every row.*none was set aside", glmcore.scan, X, y, CALLED, "binomial"
    )
    assert (fits.status == "separated").all() and (fits.n_obs == 300).all()
