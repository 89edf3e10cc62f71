"""Each fit of a scan is the single fit of its data."""

import pickle
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from members import assert_member, assert_same_scan, cohort, study, warned_once
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from textbook import assert_same_fit, at, quietly

import glmcore
from glmcore import DataWarning, InputError, NegativeBinomial


@pytest.mark.parametrize("test", ["wald", "lrt", "score"])
@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", "logit"), ("binomial", "probit"), ("normal", "identity"), ("gamma", "log")],
)
def test_a_scan_is_exact(family, link, test, kernel):
    data, candidates = study(family, link)
    fits = glmcore.scan(**data, candidates=candidates, missing=-9, test=test)
    floats = glmcore.scan(**data, candidates=np.where(candidates < 0, np.nan, candidates), test=test)
    np.testing.assert_allclose(floats.p_value, fits.p_value, rtol=1e-9)
    for index, candidate in enumerate(candidates):
        smaller = data | {"weights": data["weights"] * (candidate >= 0)}
        larger = smaller | {"X": np.c_[data["X"], candidate]}
        null, fit = glmcore.fit(**smaller), glmcore.fit(**larger)
        assert_member(fits, index, fit, -1)
        statistic, df = fit.statistic[-1] ** 2, fit.df_residual
        if test == "lrt":
            statistic = (null.deviance - fit.deviance) / fit.dispersion
        if test == "score":
            _, score, information = at(family, link, larger, np.r_[null.coef, 0])
            statistic, df = score @ np.linalg.solve(information, score) / null.dispersion, null.df_residual
        expected = stats.chi2.sf(statistic, 1) if family == "binomial" else stats.f.sf(statistic, 1, df)
        assert fits.p_value[index] == pytest.approx(expected, rel=1e-6)
        assert fits.log10_p[index] == pytest.approx(np.log10(expected), abs=1e-6)


@pytest.mark.parametrize("test", ["wald", "lrt", "score"])
def test_awkward_candidates(test, tmp_path):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(300, 2)), random.random(300) < 0.4
    X = np.c_[X, X[:, 0] * 3]
    rare = np.isin(np.arange(300), np.flatnonzero(y)[:4])
    rows = [
        np.full(300, 2),
        X[:, 1] + 1,
        np.full(300, np.nan),
        np.r_[np.inf, X[1:, 0]],
        rare,
        1e9 + X[:, 0] ** 2,
    ]
    np.save(tmp_path / "candidates.npy", rows)
    candidates = np.load(tmp_path / "candidates.npy", mmap_mode="r")
    fits = glmcore.scan(X, y, candidates, "binomial", test=test)
    assert fits.status.tolist() == ["converged", "converged", "no_data", "invalid", "separated", "converged"]
    assert fits.aliased.tolist() == [True, True, False, False, False, False]
    assert np.isnan([fits.coef[:4], fits.se[:4], fits.p_value[:4]]).all()
    assert np.isnan(fits.p_value[4]) == (test == "wald")
    rescued = glmcore.scan(X, y, candidates, "binomial", test=test, firth="fallback")
    for index in (4, 5):
        fit = glmcore.fit(np.c_[X[:, :2], rows[index]], y, "binomial", firth="fallback")
        assert_member(rescued, index, fit, -1)
    assert 0 < rescued.p_value[4] < 0.2


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_bad_covariate_spoils_every_fit_of_a_scan(value):
    shared, candidates = study("binomial", "logit", 200)
    shared["X"][7, 0], shared["weights"][7], candidates[:, 7] = value, 1, 1
    fits = quietly(glmcore.scan, **shared, candidates=candidates, missing=-9)
    assert set(fits.status) == {"invalid"} and np.isnan(fits.coef).all()


def test_firths_ratio_test_holds_the_candidate_in_the_penalty():
    from scipy.optimize import minimize_scalar

    data = {"X": np.r_[np.ones(5), np.zeros(15)][:, None], "y": np.r_[np.ones(9), np.zeros(11)]}

    def objective(coef):
        deviance, _, information = at("binomial", "logit", data, coef)
        return deviance - np.linalg.slogdet(information)[1]

    fits = glmcore.scan(None, data["y"], data["X"].T, "binomial", firth=True, test="lrt")
    change = minimize_scalar(lambda b: objective([b, 0])).fun
    change -= objective(glmcore.fit(**data, family="binomial", firth=True).coef)
    assert fits.statistic[0] ** 2 == pytest.approx(change)


def t_tails(t, df):
    """By quadrature, since mpmath's incomplete beta function gives up at large df."""

    def density(x):
        return (1 + x * x / df) ** (-mp.mpf(df + 1) / 2) / (mp.sqrt(df) * mp.beta(df / 2, 0.5))

    decay = (df + t * t) / ((df + 1) * t)
    return 2 * density(t) * decay * mp.quad(lambda u: density(t + u * decay) / density(t), [0, 5, 30, mp.inf])


@pytest.mark.parametrize(
    ("dispersion", "rows", "noise"), [(1e-4, 500, 0.01), (None, 500, 0.01), (None, 20_000, 2)]
)
def test_log10_p_survives_underflow(dispersion, rows, noise):
    x, error = np.random.default_rng(0).normal(size=(2, rows))
    fits = glmcore.scan(None, x + noise * error, [x], dispersion=dispersion)
    t, df = mp.mpf(fits.statistic[0]), rows - 2
    exact = mp.erfc(t / mp.sqrt(2)) if dispersion else t_tails(t, df)
    assert fits.p_value[0] == 0
    assert fits.log10_p[0] == pytest.approx(float(mp.log10(exact)), rel=1e-10)


# ---- Several responses


def several(family, own):
    """Three responses. The arguments named in `own` differ between them."""
    X, _, genotypes = cohort(120, 4)
    random = np.random.default_rng(1)
    X = np.c_[X, np.arange(120) < 5, X[:, 0] * 2]
    vectors = {"weights": random.integers(1, 3, (3, 120)), "offset": random.normal(0, 0.2, (3, 120))}
    vectors |= {"y": random.binomial(4, 0.4, (3, 120)).astype(float)}
    if family == "binomial":
        vectors["trials"] = random.integers(4, 7, (3, 120))
    if "weights" in own:
        vectors["weights"][1, :9] = 0  # which makes the third column aliased for that response alone
        vectors["weights"][2] = vectors["weights"][0]
    if {"weights", "y"} <= set(own):
        vectors["y"][1, :9] = np.nan
    return X, {name: values if name in own else values[0] for name, values in vectors.items()}, genotypes


@pytest.mark.parametrize("own", [["y"], ["offset"], ["y", "offset"], ["y", "weights", "offset", "trials"]])
@pytest.mark.parametrize("family", ["normal", "poisson", "binomial"])
def test_several_responses(family, own):
    X, vectors, genotypes = several(family, own)
    genotypes[2] = 1
    fits = glmcore.scan(X, candidates=genotypes, family=family, missing=-9, **vectors)
    assert fits.shape == fits.mean.shape == fits.p_value.shape == fits.confint().shape[:2] == (3, 4)
    assert fits.aliased[:, 2].all() and not hasattr(fits, "null")
    table = fits.table()
    assert table.index.names == ["response", "candidate"]
    for response in range(3):
        given = {name: values[response] if name in own else values for name, values in vectors.items()}
        for index in (0, 1, 3):
            weights = given["weights"] * (genotypes[index] >= 0)
            fit = quietly(
                glmcore.fit, np.c_[X, genotypes[index]], family=family, **given | {"weights": weights}
            )
            assert_member(fits, (response, index), fit, -1)
            row = table.loc[response, index]
            assert row["mean"] == pytest.approx(genotypes[index, weights > 0].mean())
            assert row["p_value"] == pytest.approx(fit.p_value[-1], rel=1e-5) and row["refitted"]


def test_a_column_is_one_response_and_a_row_is_a_stack_of_one():
    X, y, genotypes = cohort()
    expected = glmcore.scan(X, y, genotypes, missing=-9)
    assert_same_scan(glmcore.scan(X, y[:, None], genotypes, weights=np.ones((300, 1)), missing=-9), expected)
    stack = glmcore.scan(X, [y], genotypes, missing=-9)
    assert stack.shape == (1, 12) and stack.null.deviance == expected.null.deviance
    assert_same_scan(stack, expected, 0)
    for family in ("normal", "poisson"):
        assert glmcore.scan(X, np.empty((0, 300)), genotypes, family).p_value.shape == (0, 12)
        assert glmcore.scan(X, np.empty((0, 300)), iter(genotypes), family).p_value.shape == (0, 12)
        assert quietly(glmcore.scan, X, [y, y], iter([]), family).table().empty


@pytest.mark.parametrize(
    ("changes", "pattern"),
    [
        ({"y": np.ones((300, 3))}, "y must have shape .* transpose it"),
        ({"y": np.ones((300, 2))}, "their totals as trials"),
        ({"y": np.ones((2, 3, 300))}, "y must have shape"),
        ({"y": np.ones((2, 300)), "weights": np.ones((3, 300))}, "weights must have a row for each of 2"),
        ({"y": np.ones((2, 300)), "offset": np.ones(2)}, "offset must have one value for each of the 300"),
        ({"candidates": np.ones((300, 4))}, "transpose them"),
        ({"candidates": list}, "call the function"),
        ({"candidates": "study.bed"}, "candidates must be an array.*reads no files"),
        ({"test": "spa", "link": "probit"}, "binomial family with the logit link, not binomial with probit"),
        ({"test": "spa", "family": "poisson"}, "not poisson with log"),
        ({"test": "spa", "family": "quasibinomial"}, "quasi"),
        ({"test": "spa", "dispersion": 2}, "dispersion=2"),
        ({"refit": 0.5}, 'test="wald" needs the full fit'),
        ({"refit": 0, "test": "lrt"}, 'test="lrt" needs the full fit'),
        *[({"refit": bad, "test": "score"}, "refit must be") for bad in (-0.1, 2, np.nan, True, None, "all")],
        ({"interact": np.ones(5)}, "interact must have one value for each of the 300"),
        ({"interact": np.ones((300, 2))}, "interact must have shape"),
        ({"interact": np.r_[np.ones(299), np.nan]}, r"interact\[299\] is NaN"),
    ],
)
def test_what_is_refused(changes, pattern):
    X, y, genotypes = cohort()
    with pytest.raises(InputError, match=pattern):
        glmcore.scan(**{"X": X, "y": y, "candidates": genotypes, "family": "binomial"} | changes)


# ---- Score tests, and refits


@pytest.mark.parametrize(
    ("family", "test"),
    [("binomial", "score"), ("binomial", "spa"), ("normal", "score"), ("quasipoisson", "score")],
)
def test_only_the_hits_are_refitted(family, test):
    X, y, genotypes = cohort()
    genotypes[5] = 0
    options = {"X": X, "y": [y, np.roll(y, 1)], "family": family, "test": test, "missing": -9}
    full, none = (glmcore.scan(**options, candidates=genotypes, refit=refit) for refit in (1, 0))
    level = np.sort(none.p_value, axis=None)[7]  # which is itself a hit
    some = glmcore.scan(**options, candidates=genotypes, refit=level)
    hits = some.refitted
    assert full.refitted.all() and not none.refitted.any() and hits.sum() == 8
    assert_array_equal(hits, some.p_value <= level)
    for name in ("statistic", "p_value", "log10_p"):
        assert_array_equal(getattr(some, name), getattr(none, name))
        assert_allclose(getattr(some, name), getattr(full, name), rtol=1e-5, atol=1e-6)
    for name in ("coef", "se", "deviance"):
        assert_allclose(getattr(some, name)[hits], getattr(full, name)[hits], rtol=1e-6)
        assert_array_equal(getattr(some, name)[~hits], getattr(none, name)[~hits])
    assert_allclose(none.coef / none.se, none.statistic, rtol=1e-9)
    assert none.aliased[:, 5].all() and not none.n_iter.any()


def test_the_saddlepoint_changes_only_the_tails():
    X, _, _ = cohort(2_000)
    y = np.arange(2_000) < 40
    rare = np.zeros((2, 2_000), np.int8)
    rare[0, 37:47] = rare[1, 100:110] = 1
    score, spa = (glmcore.scan(X, y, rare, "binomial", test=test, dispersion=1) for test in ("score", "spa"))
    assert_allclose(spa.statistic, score.statistic, rtol=1e-6)
    assert spa.p_value[1] == pytest.approx(score.p_value[1], rel=1e-6)
    # Three cases among ten carriers.
    assert score.p_value[0] < 1e-8 and 0.1 < spa.p_value[0] / stats.hypergeom.sf(2, 2_000, 40, 10) < 3
    assert_allclose(spa.log10_p, np.log10(spa.p_value))
    assert_same_scan(pickle.loads(pickle.dumps(spa)), spa)


def test_no_refit_even_where_the_p_value_is_0():
    x = np.random.default_rng(0).normal(size=3_000)
    fits = glmcore.scan(None, x > 0, [x], "binomial", test="score", refit=0)
    assert fits.p_value[0] == 0 and not fits.refitted[0] and fits.status[0] == "converged"


@pytest.mark.parametrize("refit", [1, 0.99])
@pytest.mark.parametrize("test", ["score", "spa"])
def test_a_score_keeps_its_sign_where_firths_estimate_has_the_other(test, refit):
    y, carriers = np.arange(500) < 10, np.arange(500) >= 497
    fits = glmcore.scan(None, y, [carriers], "binomial", test=test, firth="fallback", refit=refit)
    assert fits.firth[0] and fits.coef[0] > 0
    assert fits.statistic[0] == pytest.approx(np.corrcoef(y, carriers)[0, 1] * np.sqrt(500))


# ---- Interactions


@pytest.mark.parametrize("test", ["wald", "lrt"])
@pytest.mark.parametrize("family", ["normal", "binomial"])
def test_an_interaction(family, test):
    X, y, genotypes = cohort(count=4)
    X[0], weights = np.nan, np.arange(300) > 0
    exposure = pd.Series(3 + X[:, 0] - X[:, 1], dtype="Float32")
    options = {"weights": weights, "missing": -9, "interact": exposure, "test": test}
    fits = glmcore.scan(X, [y, ~y], genotypes, family, **options)
    for index, candidate in enumerate(genotypes):
        design = np.c_[X, candidate, candidate * exposure.to_numpy(float, na_value=np.nan)]
        small, large = (
            glmcore.fit(columns, ~y, family, weights=weights & (candidate >= 0))
            for columns in (design[:, :-1], design)
        )
        assert_member(fits, (1, index), large, -1)
        assert fits.mean[1, index] == pytest.approx(candidate[weights & (candidate >= 0)].mean())
        if test == "lrt":
            change = (small.deviance - large.deviance) / large.dispersion
            assert fits.statistic[1, index] ** 2 == pytest.approx(change, abs=1e-6)


def test_an_interaction_without_its_main_effect_warns():
    X, y, genotypes = cohort()
    for exposure in (X[:, 0] ** 2, 2_000 + X[:, 0] ** 2):
        warned_once(DataWarning, "add it to X", glmcore.scan, X, y, genotypes, missing=-9, interact=exposure)
    table = pd.DataFrame(X)
    options = {"missing": -9, "interact": pd.Series(1, table.index[::-1])}
    warned_once(DataWarning, "interact has X's row labels", glmcore.scan, table, y, genotypes, **options)


# ---- The fit without a candidate


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"firth": True},
        {"firth": "fallback"},
        {"method": "cholesky"},
        {"aliased": "min_norm"},
        {"maxit": 2},
    ],
)
@pytest.mark.parametrize("separates", [False, True])
def test_null_is_what_fit_gives_for_the_data_at_the_call(options, separates):
    X, y, genotypes = cohort(20_000, 2)
    X = pd.DataFrame(np.c_[X, X[:, 0] * 2, (np.arange(20_000) < 30) & ~(y & separates)], columns=list("abcd"))
    X = X.copy()  # in pandas 2 a first copy changes the layout, and with it the order of the sums
    expected = quietly(glmcore.fit, X.copy(), y.copy(), "binomial", **options)
    fits = quietly(glmcore.scan, X, y, genotypes, "binomial", missing=-9, **options)
    assert_array_equal(fits.null.fitted, expected.fitted)
    fits = quietly(glmcore.scan, X, y, genotypes, "binomial", missing=-9, **options)
    X.iloc[:], y[:] = 1.0, False
    assert_array_equal([fits.null.coef, fits.null.se], [expected.coef, expected.se])
    assert repr(fits.null) == repr(expected)


def test_a_pickled_null_has_no_rows():
    X, y, genotypes = cohort(5_000, 2)
    fits = glmcore.scan(X, y, genotypes, "binomial", missing=-9)
    stored = pickle.dumps(fits)
    assert len(stored) < 5_000
    for loaded in (pickle.loads(stored), pickle.loads(pickle.dumps(pickle.loads(stored)))):
        assert_same_fit(loaded.null, fits.null)
        assert (loaded.null.aic, loaded.null.null_deviance) == (fits.null.aic, fits.null.null_deviance)
        assert_array_equal(loaded.null.predict(X), fits.null.predict(X))
        assert loaded.table().equals(fits.table())
        with pytest.raises(InputError, match="rows"):
            loaded.null.residuals()


def test_where_there_is_no_null_it_says_why():
    X, y, genotypes = cohort()
    link = glmcore.Link(name="own", link=np.log, inverse=lambda eta: np.exp(eta), derivative=np.exp)
    old = pickle.loads((Path(__file__).parents[1] / "data/pickles_version_1/scan.pickle").read_bytes())
    reasons = {
        "each of the 2 responses": glmcore.scan(X, [y, y], genotypes[1]),
        "not for other batches": glmcore.fit_many(X, y),
        "as an array": glmcore.scan(X, y, genotypes[1:3], NegativeBinomial([1, 2])),
        "y must not be negative": quietly(glmcore.scan, X, y - 1, genotypes[1], "poisson"),
        "no rows with positive weights": quietly(glmcore.scan, X, y, genotypes[1], weights=0),
        "a lambda": pickle.loads(pickle.dumps(glmcore.scan(X, y, genotypes[1], "poisson", link))),
        "earlier glmcore": old,
    }
    for reason, fits in reasons.items():
        assert not hasattr(fits, "null")
        with pytest.raises(InputError, match=reason):
            _ = fits.null
    assert not hasattr(old, "mean") and old.table()["refitted"].all()
    assert not {"mean", "refitted"} & set(reasons["not for other batches"].table())
