"""`score` and `design_matrix` of new rows."""

import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
from members import warned_once
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import d2_log_loss_score, d2_tweedie_score, log_loss, mean_tweedie_deviance

import glmcore
from glmcore import DataWarning, InputError


def draw(rows=240):
    random = np.random.default_rng(5)
    table = pd.DataFrame({"x": random.normal(size=rows), "a": random.choice(list("pqr"), rows)})
    table["time"], table["w"] = random.uniform(0.5, 3, (2, rows))
    table["copies"], table["n"] = random.integers(0, 4, rows), random.integers(1, 9, rows)
    mean = np.exp(0.5 * table.x + 0.4 * (table.a == "q"))
    table["count"], table["amount"] = random.poisson(mean * table.time), random.gamma(3, mean / 3)
    table["hits"] = random.binomial(table.n, mean / (1 + mean))
    return table.assign(answer=np.where(table.hits > table.n / 2, "yes", "no"))


TRAIN, TEST = draw()[:160], draw()[160:].reset_index(drop=True)


def twins(fit, folder):
    fit.save(folder / "model.json")
    return fit, glmcore.load(folder / "model.json"), pickle.loads(pickle.dumps(fit.without_data()))


@pytest.mark.parametrize(
    ("family", "power", "y"),
    [
        ("normal", 0, "amount"),
        ("poisson", 1, "count"),
        (glmcore.Tweedie(1.4), 1.4, "count"),
        ("gamma", 2, "amount"),
        ("inverse_gaussian", 3, "amount"),
    ],
)
@pytest.mark.parametrize(("terms", "alpha"), [("x + a", 0), ("x - 1", 0), ("x + a", 0.1)])
def test_scores_are_scikit_learns(family, power, y, terms, alpha, tmp_path):
    fit = glmcore.glm(f"{y} ~ {terms}", TRAIN, family, "log", weights="w", alpha=alpha)
    pair, options = (TEST[y], fit.predict(TEST)), {"sample_weight": TEST.w, "power": power}
    mean = mean_tweedie_deviance(*pair, **options)
    expected = mean * TEST.w.sum(), mean, d2_tweedie_score(*pair, **options), len(TEST)
    for model in twins(fit, tmp_path):
        assert_allclose(model.score(TEST), expected, rtol=1e-11)


def test_the_null_mean_need_not_be_in_the_links_range():
    fit, new = glmcore.glm("amount ~ x", TRAIN, link="log"), TEST.assign(amount=TEST.amount - 9)
    assert fit.score(new).d2 == pytest.approx(d2_tweedie_score(new.amount, fit.predict(new)), rel=1e-11)


def test_an_offset_scores_as_rates_weighted_by_exposure():
    fit = glmcore.glm("count ~ x + a + offset(log(time))", TRAIN, "poisson")
    rates = TEST["count"] / TEST.time, fit.predict(TEST, offset=0)
    assert fit.score(TEST).d2 == pytest.approx(d2_tweedie_score(*rates, sample_weight=TEST.time, power=1))


def test_a_text_response_is_scored_by_its_log_loss():
    fit = glmcore.glm("answer ~ x", TRAIN, "binomial")
    found, pair = fit.score(TEST), (TEST.answer, fit.predict(TEST))
    assert_allclose([found.mean_deviance, found.d2], [2 * log_loss(*pair), d2_log_loss_score(*pair)])
    for y in (TEST.answer, TEST.answer == "yes", "other"):
        assert fit.score(TEST.rename(columns={"answer": "other"}), y) == found
    yes = TEST[TEST.answer == "yes"]
    assert fit.score(yes).deviance == pytest.approx(-2 * np.log(fit.predict(yes)).sum())
    assert np.isnan(fit.score(yes).d2)
    with pytest.raises(InputError, match=r"answer\[0\] is 'maybe'"):
        fit.score(TEST.assign(answer="maybe"))


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("hits ~ x + a", "binomial", {"trials": "n", "weights": "w"}),
        ("cbind(hits, n - hits) ~ bs(x, df=4)", "binomial", {"frequencies": "copies", "firth": True}),
        ("count ~ x * a", glmcore.NegativeBinomial(3), {"offset": "log(time)", "weights": "copies"}),
        ("hits ~ x", "negative_binomial", {}),
        ("count ~ x | a", "poisson", {"offset": "log(time)"}),
        ("log(amount) ~ x | a + n", "normal", {}),
    ],
)
def test_the_fitted_rows_give_the_fits_own_figures(formula, family, options, tmp_path):
    table = TRAIN.assign(x=TRAIN.x.mask(TRAIN.index < 3))
    fit = glmcore.glm(formula, table, family, **options)
    for model in twins(fit, tmp_path):
        found = model.score(table)
        assert found.n_obs == fit.n_obs
        assert_allclose(
            [found.deviance, found.d2], [fit.deviance, 1 - fit.deviance / fit.null_deviance], 1e-8
        )


def test_trials_weigh_the_mean_and_frequencies_repeat_rows():
    fit = glmcore.glm("hits ~ x", TRAIN, "binomial", trials="n", frequencies="copies")
    repeated = TEST.loc[TEST.index.repeat(TEST.copies)]
    deviance = sm.families.Binomial().deviance(repeated.hits / repeated.n, fit.predict(repeated), repeated.n)
    assert_allclose(fit.score(TEST)[:2], [deviance, deviance / repeated.n.sum()])
    assert_allclose(fit.score(TEST), fit.score(repeated, frequencies=1))


@pytest.mark.parametrize("name", ["trials", "weights", "frequencies", "offset"])
def test_what_the_fit_had_cannot_be_left_out(name, tmp_path):
    column = {"trials": "n", "weights": "w", "frequencies": "copies", "offset": "time"}[name]
    y = "hits" if name == "trials" else "I(hits > 1)"
    expected = glmcore.glm(f"{y} ~ x", TRAIN, "binomial", **{name: column}).score(TEST)
    old, new = (table.hits if name == "trials" else table.hits > 1 for table in (TRAIN, TEST))
    given = {name: TRAIN[column]}
    streamed = glmcore.fit_chunks([{"X": TRAIN[["x"]], "y": old, **given}], "binomial")
    fits = (
        glmcore.fit(TRAIN[["x"]], old, "binomial", **given),
        glmcore.glm(f"{y} ~ x", TRAIN, "binomial", **given),
    )
    for model in (streamed, *twins(fits[0], tmp_path), *twins(fits[1], tmp_path)):
        assert_allclose(model.score(TEST, new, **{name: TEST[column]}), expected, 1e-7)
        with pytest.raises(InputError, match=f"fitted with .*{name}"):
            model.score(TEST, new)


def test_rows_that_cannot_be_scored_are_not_counted():
    fit = glmcore.glm("count ~ x + a", TRAIN, "poisson", weights="w")
    new = TEST.astype({"count": float})
    new.loc[0, "x"] = new.loc[1, "w"] = np.nan
    new.loc[2, ["count", "a"]] = np.nan, "new"
    new.loc[3, ["count", "a", "w"]] = -1, "new", 0
    assert_allclose(fit.score(new), fit.score(TEST[4:]))
    new.loc[4, "a"] = "new"
    with pytest.raises(InputError, match=r"a\[4\] is 'new'"):
        fit.score(new)
    assert_allclose(fit.score(new, unseen="nan"), fit.score(TEST[5:]))
    assert_allclose(fit.score(new, unseen="base"), fit.score(new[4:].replace("new", "p")))


def test_a_perfectly_fitted_level_is_scored_at_its_limit():
    table = pd.concat([TRAIN, TRAIN[:2].assign(a="none", count=0), TRAIN[:1].assign(a="lone", count=3)])
    fit = glmcore.glm("count ~ x | a", table, "poisson")
    with pytest.warns(DataWarning, match="1 of the predictions.*left out of the score"):
        found = fit.score(table)
    assert (found.deviance, found.n_obs) == (pytest.approx(fit.deviance), len(TRAIN) + 2)
    with pytest.warns(DataWarning, match="deviance is infinite"):
        assert fit.score(TEST.assign(a="none"))[:3] == (np.inf, np.inf, -np.inf)
    with pytest.raises(InputError, match="base"):
        fit.score(TEST, unseen="base")


def test_a_mean_out_of_range_gives_an_infinite_deviance():
    fit = glmcore.fit([1, 2, 3, 4], [2, 3, 7, 8], "poisson", "identity")
    with pytest.warns(DataWarning, match="1 of the rows, first row 1, no valid mean"):
        assert fit.score([1, -50, 3], [1, 0, 5]).deviance == np.inf


def test_a_fit_of_the_intercept_alone_explains_nothing():
    assert glmcore.fit(None, [1, 2, 6], "poisson").score(None, [2, 4]).d2 == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (TEST.assign(amount=[1, 0] * 40), {}, r"positive for the gamma family: y\[1\] is 0 \(y is amount\)"),
        (TEST.assign(x=[1, np.inf] * 40), {}, r"X\[1, 0\] \(column 'x'\) is inf"),
        (TEST.drop(columns="amount"), {}, "no column 'amount'"),
        (TEST.assign(amount=np.nan), {}, "no row to score"),
        (TEST[:0], {}, "no row to score"),
        (TEST, {"weights": -1}, "weights must not be negative"),
        (TEST, {"frequencies": "w"}, "whole numbers"),
        (TEST, {"trials": "n"}, "trials are for the binomial"),
        (TEST, {"y": [1, 2]}, "2 values"),
        (TEST, {"unseen": "drop"}, "unseen must be one of"),
        (dd.from_pandas(TEST, 2), {}, "in memory"),
    ],
)
def test_bad_rows_are_refused(new, options, message):
    with pytest.raises(InputError, match=message):
        glmcore.glm("amount ~ x", TRAIN, "gamma", "log").score(new, **options)


def test_arrays_have_no_missing_values():
    fit = glmcore.fit([1, 2, 3], [2, 3, 7], "poisson")
    for arguments, message in [
        (([1, 2],), "give y"),
        (([1, 2], [1, np.nan]), r"y\[1\] is NaN"),
        (([1, np.nan], [1, 2]), r"X\[1, 0\] is NaN"),
        (([1, 2], [1, 2, 3]), "each of the 2 rows"),
    ]:
        with pytest.raises(InputError, match=message):
            fit.score(*arguments)
    assert fit.score([1, np.nan, 2], [1, np.nan, 4], weights=[1, 0, 1]) == fit.score([1, 2], [1, 4])


def test_the_design_of_new_rows_uses_what_the_fit_learned(tmp_path):
    fit = glmcore.glm("count ~ center(x) + a", TRAIN, "poisson", offset=np.log(TRAIN.time))
    expected = np.c_[np.ones(len(TEST)), TEST.x - TRAIN.x.mean(), TEST.a == "q", TEST.a == "r"]
    for model in twins(fit, tmp_path):
        assert_allclose(model.design_matrix(TEST[["x", "a"]]), expected)
    assert_array_equal(fit.design_matrix(TRAIN), fit.design_matrix())
    new = {"x": [np.nan, 1], "a": ["q", "new"]}
    assert np.isnan(fit.design_matrix(new, unseen="nan")[:, 1:]).all()
    assert_array_equal(fit.design_matrix(new, unseen="base")[1, 2:], 0)
    with pytest.raises(InputError, match="not seen"):
        fit.design_matrix(new)
    assert_array_equal(glmcore.glm("count ~ x | a", TRAIN, "poisson").design_matrix(TEST), TEST[["x"]])


def test_the_design_of_new_arrays_is_matched_by_name_and_stays_sparse():
    fit = glmcore.fit(TRAIN[["x", "w"]], TRAIN.amount, offset=TRAIN.time)
    expected = np.c_[np.ones(len(TEST)), TEST.x, TEST.w]
    assert_array_equal(fit.design_matrix(TEST[["w", "a", "x"]]), expected)
    assert_array_equal(fit.design_matrix(scipy.sparse.csr_array(expected[:, 1:])).toarray(), expected)


@pytest.mark.parametrize(
    ("formula", "options", "replaced"),
    [
        ("I(amount > amount.median()) ~ x", {}, {"y": TEST.amount > TRAIN.amount.median()}),
        ("answer ~ x", {"weights": "w / w.mean()"}, {"weights": TEST.w / TRAIN.w.mean()}),
    ],
)
def test_a_response_or_weights_that_need_the_other_rows_warn_when_they_are_read(formula, options, replaced):
    fit = glmcore.glm(formula, TRAIN, "binomial", **options)
    warned_once(DataWarning, "depends on the other rows.*the score may not", fit.score, TEST)
    with warnings.catch_warnings(action="error"):
        fit.predict(TEST)
        fit.score(TEST, **replaced)


@pytest.mark.parametrize("term", ["I(x > x.mean())", "C(x <= x.median())", "np.where(x < x.mean(), 2, 5)"])
def test_a_split_at_the_tables_own_average_is_always_noticed(term):
    for first in range(20):
        fit = glmcore.glm(f"amount ~ {term}", TRAIN[first:])
        warned_once(DataWarning, "depends on the other rows", fit.score, TEST)


def test_a_fit_of_arrays_takes_no_column_name():
    with pytest.raises(InputError, match="give y as an array"):
        glmcore.fit(TRAIN[["x"]], TRAIN.amount).score(TEST, "amount")
