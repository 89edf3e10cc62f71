"""What a batch keeps, and what is built on it, is what each single fit gives."""

import inspect
import pickle
import tracemalloc
import warnings

import dask.array
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from textbook import PAIRS, draw, quietly

import glmcore
from glmcore import InputError, NegativeBinomial
from glmcore._base.distributions import joint_p, log10_joint_p

ALL = ("cov", "loglik", "fitted", "leverage")
KEPT = ("cov", "loglik", "aic", "bic", "fitted", "leverage")


def assert_close(actual, expected):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=2e-5, atol=1e-8)


def counts(fits=6, rows=30, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 3))
    return X, random.negative_binomial(4, 4 / (4 + np.exp(2 + 0.3 * X[:, 0])), (fits, rows))


def troubled():
    """Three levels and a repeated column. Many of the fits have a level of zeros, and the last is invalid."""
    random = np.random.default_rng(1)
    level = np.arange(12) % 3
    X = np.column_stack([level == 1, level == 2, random.normal(size=12), level == 2]).astype(float)
    y = random.poisson(3, (24, 12)) * (random.random((24, 3)) < 0.7)[:, level]
    y[-1, 4] = -1
    return X, y


def table(seed=0):
    random = np.random.default_rng(seed)
    keys = {"site": random.choice(["n", "s", "e"], 240), "year": random.choice([2020, 2021], 240)}
    data = pd.DataFrame({"x": random.normal(size=240), "kind": random.choice(["a", "b"], 240), **keys})
    return data.assign(t=random.uniform(1, 2, 240), y=random.poisson(np.exp(1 + 0.3 * data.x)))


@pytest.mark.parametrize(("family", "link"), PAIRS)
def test_kept_values_are_the_single_fits(family, link):
    members = [draw(family, link, seed, rows=30) for seed in range(3)]
    stacked = {name: np.stack([data[name] for data in members]) for name in ("X", "y", "weights", "offset")}
    fits = glmcore.fit_many(**members[0] | stacked, keep=ALL)
    means = quietly(fits.predict, stacked["X"], offset=stacked["offset"])
    for index, data in enumerate(members):
        fit = quietly(glmcore.fit, **data)
        for name in KEPT:
            assert_close(getattr(fits, name)[index], getattr(fit, name))
        assert_close(fits.confint(0.9)[index], fit.confint(0.9))
        assert_close(means[index], quietly(fit.predict, data["X"], offset=data["offset"]))


@pytest.mark.parametrize(("link", "aliased"), [("log", "drop"), ("log", "min_norm"), (-1, "drop")])
def test_aliased_separated_and_invalid_fits(link, aliased):
    X, y = troubled()
    fits = glmcore.fit_many(X, y, "poisson", link, aliased=aliased, keep=ALL)
    L = np.array([[1, 1, 0, 0, 0], [1, 0, 1, 0, 1], [0, 0, 0, 1, 0], [0, 0, 1, 0, 0], [1, 0, 0, 0, 0]])
    tests = [quietly(fits.contrast, rows, 0.1) for rows in (L, L[:3], L[[2, 2]], L[1])]
    assert {"separated", "converged", "invalid"} == set(fits.status)
    assert (fits.infinite[:, 1] & np.isfinite(tests[0].se[:, 0])).any()
    for index, response in enumerate(y[:-1]):
        fit = quietly(glmcore.fit, X, response, "poisson", link, aliased=aliased)
        for name in KEPT:
            assert_close(getattr(fits, name)[index], getattr(fit, name))
        assert fits.fitted[index][fit.fitted == 0].max(initial=0) == 0
        for test, rows in zip(tests, (L, L[:3], L[[2, 2]], L[1]), strict=True):
            expected = quietly(fit.contrast, rows, 0.1)
            finite = np.isfinite(expected.se) | ~np.asarray(expected.estimable)
            assert_close(np.where(finite, test.estimate[index], 0), np.where(finite, expected.estimate, 0))
            for ours, theirs in zip(test[1:], expected[1:], strict=True):
                assert_close(ours[index], theirs)
    assert all(np.isnan(getattr(fits, name)[-1]).all() for name in KEPT)
    assert np.isnan(tests[0].p_value[-1]).all() and not tests[0].estimable[-1].any()
    assert np.isnan(quietly(fits.predict, X)[-1]).all()


def test_contrasts_and_predictions_warn_once_of_each_trouble():
    X, y = troubled()
    fits = glmcore.fit_many(X, y, "poisson", keep="cov")
    for call in (lambda: fits.contrast(np.eye(5)), lambda: fits.predict([[0, 0, 0, 0], [0, 1, 0, 0]])):
        with pytest.warns(glmcore.GLMWarning) as caught:
            call()
        assert [one.category for one in caught] == [glmcore.AliasingWarning, glmcore.SeparationWarning]
    # Only the reference level is all zeros, so every level's coefficient diverges, but not the others' means.
    separated = glmcore.fit_many(X[:, :2], [np.arange(12) % 3], "poisson")
    assert separated.infinite.all()
    assert_close(separated.predict([[1, 0], [0, 1]]), [[1, 2]])
    with pytest.warns(glmcore.ConvergenceWarning, match="6 of the 6 fits"):
        glmcore.fit_many(*counts(), "poisson", maxit=1).predict([0, 0, 0])


def test_a_row_with_its_own_coefficient_has_leverage_one():
    X, y = counts()
    fits = glmcore.fit_many(np.column_stack([X, np.arange(30) == 7]), y + 1, "poisson", keep="leverage")
    np.testing.assert_allclose(fits.leverage[:, 7], 1, rtol=1e-12)
    np.testing.assert_allclose(fits.leverage.sum(axis=1), 5, rtol=1e-6)


def test_contrasts_use_each_fits_own_degrees_of_freedom():
    X, y = counts()
    weights = np.arange(30) < np.array([[[12]], [[30]]])
    fits = glmcore.fit_many(X, y, weights=weights, keep="cov")
    test = fits.contrast([{"x0": 1, "x1": -1}, "x2"], [0.5, 0], level=0.8)
    assert test.se.shape == (2, 6, 2) and test.joint_df.shape == (2, 6)
    for index in np.ndindex(2, 6):
        fit = glmcore.fit(X, y[index[1]], weights=weights[index[0], 0])
        for ours, theirs in zip(test, fit.contrast([[0, 1, -1, 0], "x2"], [0.5, 0], level=0.8), strict=True):
            assert_close(ours[index], theirs)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_groups_keep_their_rows_order(store, is_sorted):
    X, y = counts(rows=90)
    groups = np.arange(90) // 30 if is_sorted else np.random.default_rng(0).integers(3, size=90)
    fits = glmcore.fit_groups(store(X), y[0], groups, NegativeBinomial(), keep=ALL)
    assert fits.predict(X[:4]).shape == (3, 4) and np.array_equal(fits.rows, np.arange(90))
    for group in range(3):
        rows = groups == group
        fit = glmcore.fit(X[rows], y[0, rows], NegativeBinomial())
        assert_close(fits.fitted[rows], fit.fitted)
        assert_close(fits.leverage[rows], fit.leverage)
        assert_close([fits.aic[group], fits.bic[group]], [fit.aic, fit.bic])
        assert_close(fits.predict(store(X[:4]), scale="link")[group], fit.predict(X[:4], scale="link"))


def test_a_list_gives_each_fit_its_own_rows_by_name():
    X, y = counts(fits=2)
    frame = pd.DataFrame(X, columns=list("abc"))
    fits = glmcore.fit_many(frame, y, "poisson")
    own = fits.predict([frame[:4][list("cab")], frame[4:8]])
    assert_close(own, [fits.predict(frame)[0, :4], fits.predict(frame)[1, 4:8]])


def test_threads_change_no_bit():
    X, y = troubled()
    one, two = (glmcore.fit_many(X, np.tile(y, (30, 1)), "poisson", keep=ALL, threads=n) for n in (1, 2))
    for name in KEPT:
        np.testing.assert_array_equal(getattr(one, name), getattr(two, name))
    np.testing.assert_array_equal(*(quietly(fits.contrast, np.triu(np.ones(5))).se for fits in (one, two)))


@pytest.mark.parametrize("shape", [(), (0,), (2, 0)])
def test_batches_of_one_fit_or_none(shape):
    X, y = counts()
    fits = glmcore.fit_many(X, np.broadcast_to(y[0], (*shape, 30)), "poisson", keep=ALL)
    small = glmcore.fit_many(None, np.broadcast_to(y[0], (*shape, 30)), "poisson")
    assert fits.cov.shape == (*shape, 4, 4) and fits.confint().shape == (*shape, 4, 2)
    assert (
        fits.aic.shape
        == fits.contrast("x0").p_value.shape
        == fits.contrast(np.eye(4)).joint_df.shape
        == shape
    )
    assert fits.predict(X[:5]).shape == (*shape, 5) and len(glmcore.compare(small, fits)) == np.prod(shape)


def test_what_was_not_kept_is_refused_by_name():
    X, y = counts()
    fits, scanned = glmcore.fit_many(X, y), glmcore.scan(X[:, :1], y[0], X.T[1:])
    resampled = glmcore.fit(X, y[0]).bootstrap(5, seed=0)
    for name in KEPT:
        with pytest.raises(InputError, match=rf'{name} needs .* keep="(cov|loglik|fitted|leverage)"'):
            getattr(fits, name)
        with pytest.raises(InputError, match="a scan reports only"):
            getattr(scanned, name)
    refusals = {
        'keep="cov"': lambda: fits.contrast("x0"),
        "keep must be": lambda: glmcore.fit_many(X, y, keep=["cov", "aic"]),
        "keep must": lambda: glmcore.fit_many(X, y, keep=True),
        "keep is for": lambda: glmcore.glm("y ~ x", table(), keep="cov"),
        "a scan": lambda: scanned.predict(X),
        "not for a bootstrap": lambda: resampled.contrast("x0"),
        "level must": lambda: fits.confint(95),
        "the 3 columns": lambda: fits.predict(np.ones((6, 2, 4))),
        "new must broadcast": lambda: fits.predict(np.ones((5, 2, 3))),
        "offset must broadcast": lambda: fits.predict(X, offset=np.ones((5, 30))),
        "with an offset": lambda: glmcore.fit_many(X, y, offset=1).predict(X),
    }
    for message, call in refusals.items():
        with pytest.raises(InputError, match=message):
            call()
    assert_close(scanned.confint()[0], glmcore.fit(X[:, :2], y[0]).confint()[2])
    assert_close(resampled.predict(X), resampled.coef[:, :1] + resampled.coef[:, 1:] @ X.T)


def test_what_a_batch_lacks_does_not_stop_introspection():
    random = np.random.default_rng(0)
    X, y = random.standard_normal((20, 2)), random.standard_normal((3, 20))
    batches = glmcore.fit_many(X, y), glmcore.scan(X, y[0], y[1:]), glmcore.fit(X, y[0]).bootstrap(5, seed=0)
    for fits in batches:
        assert "coef" in dict(inspect.getmembers(fits)) and not hasattr(fits, "aic")
        with pytest.raises(InputError, match="keep") as caught:
            _ = fits.aic
        assert pickle.loads(pickle.dumps(caught.value)).argument == caught.value.argument


def test_keys_are_not_mistaken_for_terms_or_for_numbers():
    table = pd.DataFrame({"y": np.arange(12.0), "term": [36, 60] * 6, "grade": list("abc") * 4})
    terms = glmcore.glm("y ~ 1", table, by=["grade", "term"]).table().reset_index()
    assert terms.term.tolist() == [36, 60] * 3 and set(terms.term_) == {"Intercept"}
    with pytest.warns(glmcore.DataWarning, match="not fitted: '36'"):
        glmcore.glm("y ~ 1", table, by="term").predict({"term": ["36"]})


def test_statuses_are_not_spelt_out_until_they_are_read():
    fits = glmcore.fit_many(None, np.broadcast_to([1.0, 2.0], (50_000, 2)))
    tracemalloc.start()
    shown, converged = repr(fits), fits.converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shown.endswith("50000 converged") and converged.all() and peak < 4 * len(fits)


# Formulas


@pytest.mark.parametrize("by", ["site", ["site", "year"]])
def test_each_new_row_is_predicted_by_its_own_group(by):
    data, new = table(), table(1).head(40)
    data.loc[3, "x"] = new.loc[5, "x"] = new.loc[6, "site"] = np.nan
    formula = "y ~ x + kind + offset(log(t))"
    fits = glmcore.glm(formula, data, "poisson", by=by, keep="fitted")
    expected = pd.Series(np.nan, new.index)
    for label, rows in new.groupby(by):
        expected[rows.index] = glmcore.glm(formula, data.groupby(by).get_group(label), "poisson").predict(
            rows
        )
    assert_close(fits.predict(new), expected)
    assert_close(pickle.loads(pickle.dumps(fits)).predict(new), expected)
    assert_close(fits.predict(data)[fits.rows], fits.fitted)
    assert len(fits.rows) == 239
    assert_close(fits.predict(new, offset=0, scale="link"), np.log(expected / new.t))
    with pytest.warns(
        glmcore.DataWarning, match="1 of the predictions, first that of row 1, .* not fitted.*w"
    ):
        assert np.isnan(fits.predict(new.head(2).assign(site=["n", "w"]))).tolist() == [False, True]


def test_a_level_that_a_group_lacks_is_not_predicted_silently():
    data = table().query("site != 's' or kind == 'a'")
    fits = glmcore.glm("y ~ kind", data, "poisson", by="site")
    assert np.isfinite(fits.predict(data)).all()
    with pytest.warns(glmcore.AliasingWarning, match="1 of the predictions, first that of row 1 by group s"):
        fits.predict({"kind": ["b", "b"], "site": ["n", "s"]})


def test_several_keys_index_the_tables():
    data = table()
    small, large = (
        glmcore.glm(one, data, "poisson", by=["site", "year"]) for one in ("y ~ 1", "y ~ x + kind")
    )
    rows = data.query("site == 'n' and year == 2021")
    single = [glmcore.glm(one, rows, "poisson") for one in ("y ~ 1", "y ~ x + kind")]
    assert large.table().index.names == ["site", "year", "term"]
    assert_close(large.table().coef["n", 2021, "x"], single[1].coef[1])
    assert_close(glmcore.compare(small, large).p_value["n", 2021], glmcore.compare(*single).p_value.iloc[1])
    assert glmcore.fit_groups(data.x, data.y, data[["year", "site"]]).table().index.names[0] == "year"


def test_pickles_keep_the_results_but_no_data():
    X, y = troubled()
    fits = glmcore.fit_many(X, y, "poisson", keep=ALL)
    stored = pickle.dumps(fits)
    loaded = pickle.loads(pickle.dumps(pickle.loads(stored)))
    for name in KEPT:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(fits, name))
        assert not getattr(loaded, name).flags.writeable
    np.testing.assert_array_equal(*(quietly(one.contrast, np.triu(np.ones(5))).se for one in (loaded, fits)))
    np.testing.assert_array_equal(*(quietly(one.predict, X) for one in (loaded, fits)))
    assert X[0, 2].tobytes() not in stored


def test_a_lambda_does_not_stop_the_numbers_being_pickled():
    X, y = counts()
    link = glmcore.Link(name="own", link=lambda mu: np.log(mu), inverse=np.exp, derivative=np.exp)
    fits = glmcore.fit_many(X, y, "poisson", link, keep="loglik")
    assert_close(fits.predict(X), glmcore.fit_many(X, y, "poisson").predict(X))
    loaded = pickle.loads(pickle.dumps(fits))
    np.testing.assert_array_equal(loaded.aic, fits.aic)
    with pytest.raises(InputError, match="lambda"):
        loaded.predict(X)


# Comparisons


@pytest.mark.parametrize("test", [None, "chi2", "F"])
@pytest.mark.parametrize(
    "family", ["normal", "poisson", "quasipoisson", NegativeBinomial(3), NegativeBinomial()]
)
def test_compare_is_that_of_the_single_fits(family, test):
    X, y = counts(fits=4)
    y[-1, 0] = 0
    weights = np.where(np.arange(4) == 3, -1, 1)[:, None]
    small, large = (glmcore.fit_many(one, y, family, weights=weights, keep="loglik") for one in (X[:, :1], X))
    found = glmcore.compare(large, small, test=test)
    assert list(found) == ["df", "deviance", "statistic", "p_value", "log10_p"] and found.loc[3].isna().all()
    for index in range(3):
        single = glmcore.compare(*(glmcore.fit(one, y[index], family) for one in (X[:, :1], X)), test=test)
        assert_close(found.iloc[index, :4], single.iloc[1][list(found)[:4]])
    assert_close(found.log10_p, np.log10(found.p_value))


def test_compare_holds_theta_at_the_larger_fits():
    X, y = counts()
    large = glmcore.fit_many(X, y, NegativeBinomial())
    found = glmcore.compare(glmcore.fit_many(X[:, :2], y, NegativeBinomial(large.theta)), large)
    assert_close(found.p_value, [glmcore.fit(X, one, NegativeBinomial()).drop1().p_value["x2"] for one in y])


def test_compare_refuses_what_does_not_belong_together():
    X, y = counts()

    def both(family, **options):
        return [glmcore.fit_many(one, y, family, **options) for one in (X[:, :1], X)]

    large = glmcore.fit_many(X[:, :2], y, "poisson")
    refusals = {
        "same shape": [glmcore.fit_many(None, y[:5], "poisson"), large],
        "same family": [glmcore.fit_many(None, y), large],
        "same link": [glmcore.fit_many(None, y, "poisson", "sqrt"), large],
        "same groups": [glmcore.fit_groups(None, y[0], np.arange(30) % 2 + first) for first in (0, 1)],
        "n_obs differs": [glmcore.fit_many(None, y, "poisson", weights=np.arange(30)), large],
        "response": [glmcore.fit_many(None, y[[0, 1, 2, 3, 5, 4]], "poisson"), large],
        "weights": [glmcore.fit_many(None, y, "poisson", weights=2), large],
        "not nested": [glmcore.fit_many(X[:, 2], y, "poisson"), large],
        "is not nested": [glmcore.fit_many(None, y, "poisson", offset=X[:, 2]), large],
        "firth=True": both("poisson", firth=True),
        'keep="loglik"': both(NegativeBinomial()),
        "cox_reid": both(NegativeBinomial(method="cox_reid"), keep="loglik"),
        "theta differs": [both(NegativeBinomial(2))[0], both(NegativeBinomial(3))[1]],
        "exactly two": [large] * 3,
        "two Fits": [glmcore.fit(None, y[0], "poisson"), large],
    }
    for message, fits in refusals.items():
        with pytest.raises(InputError, match=message):
            glmcore.compare(*fits)
    recoded = glmcore.fit_many(X[:, :2].sum(axis=1), sparse.csr_array(y), "poisson", offset=X[:, 0])
    assert (glmcore.compare(recoded, large).df == 1).all()


def test_compare_is_nan_where_no_test_holds():
    X, y = counts()
    designs = np.stack([X[:, 1:2]] * 5 + [X[:, :1]])
    with pytest.warns(glmcore.ConvergenceWarning, match="first fit 5"):
        found = glmcore.compare(*(glmcore.fit_many(one, y, "poisson") for one in (designs, X[:, 1:])))
    assert found.p_value.isna().tolist() == [False] * 5 + [True]
    X, y = troubled()
    fits = [glmcore.fit_many(one, y[:-1], "poisson", firth="fallback") for one in (X[:, :2], X)]
    with pytest.warns(glmcore.GLMWarning, match="Firth"):
        assert np.array_equal(glmcore.compare(*fits).p_value.isna(), fits[1].firth)


@pytest.mark.parametrize("count", [1, 2, 7, 400])
@pytest.mark.parametrize(("chi2", "df"), [(3e3, np.inf), (1e6, np.inf), (6e3, 5e3), (1e80, 9)])
def test_log10_p_far_out(chi2, count, df):
    with mp.workdps(40):
        if df == np.inf:
            tail = mp.gammainc(count / 2, chi2 / 2, regularized=True)
        else:
            tail = mp.betainc(df / 2, count / 2, 0, mp.mpf(df) / (df + chi2), regularized=True)
        expected = float(mp.log10(tail))
    arguments = [np.array([float(one)]) for one in (chi2, count, df)]
    assert log10_joint_p(joint_p(*arguments), *arguments)[0] == pytest.approx(expected, rel=1e-11)


# Inputs


@pytest.mark.parametrize("store", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_a_sparse_y_gives_the_dense_fits(store):
    X, y = troubled()
    weights = np.array([[[1.0]], [[2.0]]])
    for part in (y, y[:1], y[:0]):
        dense, fits = (
            glmcore.fit_many(X, one, "poisson", weights=weights, keep=ALL) for one in (part, store(part))
        )
        for name in ("coef", "status", *KEPT):
            np.testing.assert_array_equal(getattr(fits, name), getattr(dense, name))
    one = glmcore.fit_many(X, store(y[:1]), "poisson", offset=np.zeros((3, 1)))
    assert_close(one.deviance, [glmcore.fit_many(X, y[0], "poisson").deviance] * 3)
    with pytest.raises(InputError, match="rows last"):
        glmcore.fit_many(X, store(y.T))


def test_a_sparse_y_is_never_dense_as_a_whole():
    y = sparse.random_array((400, 5_000), density=0.002, format="csr", random_state=0)
    tracemalloc.start()
    fits = glmcore.fit_many(None, y, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.prod(y.shape)
    assert_close(fits.coef[:, 0], y.mean(axis=1))


@pytest.mark.parametrize("argument", ["X", "y", "weights", "offset", "trials"])
def test_a_bad_shared_value_warns_in_the_words_of_fit(argument):
    X, y = counts()
    given = {
        "X": X,
        "y": y[0] * 1.0,
        "weights": np.ones(30),
        "offset": np.zeros(30),
        "trials": np.full(30, 99.0),
    }
    given[argument][4] = np.nan
    with pytest.raises(InputError) as raised:
        glmcore.fit(**given, family="binomial")
    own = "offset" if argument == "weights" else "weights"
    stacked = given | {own: np.stack([given[own]] * 3)}
    stacked[own][0, 1] = np.nan  # the first fit's own fault hides nothing
    repeated = np.broadcast_to(given[argument], (3, *given[argument].shape))
    lazy = stacked | {own: dask.array.from_array(stacked[own], (1, 30))}
    for call in (
        lambda: glmcore.fit_many(**stacked, family="binomial"),
        lambda: glmcore.fit_many(**stacked | {argument: repeated}, family="binomial"),
        lambda: glmcore.fit_many(**lazy, family="binomial"),
        lambda: glmcore.scan(**given, candidates=y[1:], family="binomial"),
    ):
        with pytest.warns(glmcore.DataWarning) as caught:
            assert (call().status == "invalid").all()
        assert len(caught) == 1 and str(caught[0].message).startswith(str(raised.value))


def test_a_fits_own_fault_does_not_warn():
    X, y = counts()
    trials = np.array([[99], [1]])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert glmcore.fit_many(X, y[0], "binomial", trials=trials).status.tolist() == [
            "converged",
            "invalid",
        ]
        assert glmcore.fit_many(X, -y[:1], "poisson").status.tolist() == ["invalid"]
        X[4] = np.nan
        assert glmcore.fit_many(X, y, weights=np.arange(30) != 4).converged.all()
        assert glmcore.fit_groups(X, y[0], np.arange(30) % 2).converged.tolist() == [False, True]
    with pytest.warns(glmcore.DataWarning, match="weights must not be negative"):
        glmcore.fit_groups(None, y[0], np.arange(30) % 2, weights=-1)


def test_few_degrees_of_freedom_warn_once():
    X, y = counts(rows=8)
    with pytest.warns(glmcore.DataWarning, match="in 6 of 6 fits") as caught:
        glmcore.fit_many(X, y, NegativeBinomial())
    assert len(caught) == 1


def test_each_fit_has_its_own_prior():
    X, y = counts(fits=4)
    means, variances = np.array([-3, 0, np.nan, -1]), np.array([0.1, 0.2, 1, 0])

    def family(mean, variance):
        return NegativeBinomial(method="cox_reid", prior=(mean, variance))

    labelled = pd.Series(means, list("abcd"))[::-1]
    designs, candidates = np.tile(X, (4, 1)), np.tile(X[:, 2], (4, 1))
    expected = [glmcore.fit(X, y[0], family(means[at], variances[at])).theta for at in range(2)]
    assert expected[0] > 2 * expected[1]
    for fits in (
        glmcore.fit_many(X, y[0], family(means, variances)),
        glmcore.fit_many(X, dask.array.from_array(y[[0] * 4], (3, 30)), family(means, variances)),
        glmcore.fit_groups(
            designs, np.tile(y[0], 4), np.repeat(list("abcd"), 30), family(labelled, variances)
        ),
        glmcore.scan(X[:, :2], y[0], candidates, family(means, variances)),
        glmcore.scan(X[:, :2], y[0], dask.array.from_array(candidates, (3, 30)), family(means, variances)),
    ):
        assert fits.status.tolist() == ["converged", "converged", "invalid", "invalid"]
        assert_close(fits.theta[:2], expected)
    assert_close(glmcore.fit_many(X, y[0], family(means[:1], 0.1)).theta, expected[:1])
    with pytest.raises(InputError, match="variance must be positive"):
        glmcore.fit_many(X, y, family(means, -1))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_dask_blocks_keep_the_same(store):
    X, y = troubled()
    weights = np.ones((2, 24, 12))
    lazy = dask.array.from_array(weights, (1, 10, 12))
    ours, theirs = (
        glmcore.fit_many(X, store(y), "poisson", weights=one, keep=ALL) for one in (lazy, weights)
    )
    for name in KEPT:
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    np.testing.assert_array_equal(*(quietly(one.contrast, np.triu(np.ones(5))).se for one in (ours, theirs)))
    small = glmcore.fit_many(X[:, :2], y, "poisson", weights=weights)
    pd.testing.assert_frame_equal(glmcore.compare(small, ours), glmcore.compare(small, theirs))


@pytest.mark.parametrize("rows", [7, 31])
def test_a_seed_draws_one_resample_after_another(rows):
    y, generator = np.arange(rows + 1.0), np.random.default_rng(5)
    expected = [y[1:][generator.integers(rows, size=rows)].mean() for _ in range(600)]
    assert_close(glmcore.fit(None, y, weights=y > 0).bootstrap(600, seed=5).coef[:, 0], expected)
