"""Predictions under absorbed effects, also after separation, and from models that were stored."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import panel, quietly, with_dummies, with_perfect_levels

import glmcore
from glmcore import glm

TABLE = panel()
PERFECT = with_perfect_levels(TABLE)
FIXTURES = Path(__file__).parents[1] / "data" / "models_version_2"


def loaded(fit, folder):
    fit.save(folder / "model.json")
    return glmcore.load(folder / "model.json")


@pytest.fixture(params=["fitted", "loaded", "pickled", "loaded and pickled"])
def stored(request, tmp_path):
    def store(fit):
        fit = loaded(fit, tmp_path) if "loaded" in request.param else fit
        return pickle.loads(pickle.dumps(fit)) if "pickled" in request.param else fit

    return store


def test_predictions_equal_those_with_dummies(stored):
    fit = glm("y ~ x + kind | firm + region:year", TABLE, "poisson", offset="log(t)", cluster="firm")
    dummies = quietly(glm, "y ~ x + kind + firm + C(region):C(year)", TABLE, "poisson", offset="log(t)")
    model, new = stored(fit), panel(1).sample(40, random_state=0)
    for options in ({}, {"scale": "link"}, {"offset": 0}):
        np.testing.assert_allclose(model.predict(new, **options), dummies.predict(new, **options), rtol=1e-6)
    assert model.estimable(new).all() and model.predict(new[:0]).shape == (0,)
    assert str(model) == str(fit)
    for name in ("se", "rank", "df_residual", "df_null", "null_deviance", "aic", "n_perfect"):
        np.testing.assert_array_equal(getattr(model, name), getattr(fit, name))
    for name, values in fit.fixed_effects.items():
        pd.testing.assert_series_equal(model.fixed_effects[name], values)


def test_an_unseen_level_or_combination_is_an_error(stored):
    table = TABLE[(TABLE.region != 2) | (TABLE.year != 2003)]
    model = stored(glm("y ~ x | firm + region:year", table, "poisson"))
    with pytest.raises(glmcore.InputError, match=r"firm\[1\] is 'new', a level that the model has not seen"):
        model.predict(TABLE[:2].assign(firm=["firm 00", "new"]))
    with pytest.raises(glmcore.InputError, match=r"region:year\[15\] is \(2, 2003\), a combination"):
        model.predict(TABLE)


def test_a_perfect_level_gives_its_limit_or_nan(stored):
    model = stored(glm("y ~ x | unit + year", PERFECT, "poisson"))
    new = pd.DataFrame({"x": 0.5, "unit": [0, 3, 7], "year": 2004})
    with pytest.warns(glmcore.DataWarning, match="1 of the predictions, first that of row 2, are NaN"):
        means = model.predict(new)
    assert means[0] > 0 and means[1] == 0 and np.isnan(means[2])
    assert model.predict(new[:2], scale="link")[1] == -np.inf
    assert model.estimable(new).tolist() == [True, True, False] and model.n_perfect == 7


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_a_limit_is_known_only_if_some_row_forces_it(link):
    table = TABLE.assign(y=(TABLE.unit + TABLE.year) % 2)
    table["y"] = table.y.mask(table.unit == 0, 1).mask(table.unit == 1, 0)
    # Year 1999 has only zeros. Unit 99 is seen only then, so nothing says that it is low itself.
    extra = pd.DataFrame({"y": 0, "x": 0.0, "unit": [5, 6, 99, 99], "year": 1999})
    fit = quietly(glm, "y ~ x | unit + year", pd.concat([table, extra]), "binomial", link)
    new = pd.DataFrame({"x": 0, "unit": [0, 1, 9, 1, 0, 99], "year": [2001, 2001, 1999, 1999, 1999, 2001]})
    np.testing.assert_array_equal(quietly(fit.predict, new), [1, 0, 0, 0, np.nan, np.nan])


def test_a_row_that_joins_two_components_is_not_estimable(stored):
    table = PERFECT.assign(year=PERFECT.year + 10 * (PERFECT.unit >= 15))
    model = stored(glm("y ~ x | unit + year", table, "poisson"))
    new = pd.DataFrame({"x": 0, "unit": [0, 0, 20, 20, 3, 3], "year": [2001, 2011] * 3})
    assert model.estimable(new).tolist() == [True, False, False, True, True, False]
    with pytest.warns(glmcore.AliasingWarning, match="3 of the predictions, first that of row 1, are not"):
        model.predict(new)


def test_the_ends_of_a_long_chain_are_connected_unless_it_is_cut():
    length = 3000
    worker = np.repeat(np.arange(length), 4)
    firm = worker + np.tile([0, 0, 1, 1], length) + (worker >= length // 2)
    fit = glm("y ~ 1 | worker + firm", {"y": np.sin(np.arange(4 * length)), "worker": worker, "firm": firm})
    new = {"worker": [0, 0, length - 1, length - 1], "firm": [length // 2, length // 2 + 1] * 2}
    assert fit.estimable(new).tolist() == [True, False, False, True]


@pytest.mark.parametrize("seed", range(3))
def test_estimable_rows_are_those_in_the_span_of_the_dummies(seed):
    random = np.random.default_rng(seed)
    cells = pd.DataFrame(np.indices((7, 6, 5)).reshape(3, -1).T, columns=list("abc"))
    table = pd.concat([cells.sample(13, random_state=seed)] * 2).assign(y=random.normal(size=26))
    new = cells[np.all([cells[name].isin(table[name]) for name in "abc"], axis=0)]
    expected = quietly(glm, "y ~ C(a) + C(b) + C(c)", table).estimable(new)
    assert 0 < expected.sum() < len(new)
    np.testing.assert_array_equal(glm("y ~ 1 | a + b + c", table).estimable(new), expected)


def separated_by_effects():
    """Early units are seen in late years too, but only with zeros, so the two halves drift apart."""
    table = TABLE.assign(year=TABLE.year + 10 * (TABLE.unit >= 15))
    return pd.concat([table, table[:2].assign(year=2011, y=0)], ignore_index=True)


def test_effects_that_separate_together_leave_the_slopes_finite(stored):
    table = separated_by_effects()
    with pytest.warns(glmcore.SeparationWarning, match="effects together predict 2 of the rows"):
        fit = glm("y ~ x | unit + year", table, "poisson", cluster="region")
    expected = glm(fit.formula, table[:-2], "poisson", cov="HC0", cluster="region")
    assert fit.status == "separated" and not fit.infinite.any() and fit.fitted[-2:].max() < 1e-8
    np.testing.assert_allclose(fit.coef, expected.coef, rtol=1e-6)
    np.testing.assert_allclose(fit.robust_cov("HC0", "region"), expected.cov, rtol=1e-5)
    np.testing.assert_allclose(
        *(one.with_cov(None).confint(method="profile") for one in (fit, expected)), rtol=1e-5
    )
    model = stored(fit)
    np.testing.assert_allclose(model.predict(table[:-2]), expected.fitted, rtol=1e-6)
    with pytest.warns(glmcore.SeparationWarning, match="2 of the predictions, first that of row 180"):
        model.predict(table)


def test_a_slope_that_separates_is_infinite():
    table = TABLE.assign(ban=TABLE.index % 25 == 0)
    table["y"] = table.y.mask(table.ban, 0)
    with pytest.warns(glmcore.SeparationWarning, match="no finite estimate of ban") as caught:
        fit = glm("y ~ x + ban | unit + year", table, "poisson")
    assert "firth" not in str(caught[0].message)
    dummies = with_dummies(fit.formula, table, "poisson")
    np.testing.assert_allclose(fit.se, dummies.se[-2:], rtol=1e-5)
    np.testing.assert_allclose(fit.drop1().deviance, dummies.drop1().deviance[2:], rtol=1e-6)
    limits = dummies.confint(method="profile", which=fit.names)
    np.testing.assert_allclose(fit.confint(method="profile"), limits, rtol=1e-4)
    assert np.isnan(fit.with_cov(cluster="unit").se).tolist() == [False, True]
    np.testing.assert_allclose(fit.predict(table[~table.ban]), dummies.fitted[~table.ban], rtol=1e-6)
    with pytest.warns(glmcore.SeparationWarning, match="8 of the predictions"):
        fit.predict(table)


def test_dask_rows_can_be_predicted():
    import dask.dataframe as dd

    fit = glm("y ~ x | firm + year", TABLE, "poisson")
    np.testing.assert_allclose(fit.predict(dd.from_pandas(TABLE, 3)).compute(), fit.fitted)


@pytest.mark.parametrize("name", ["absorbed", "absorbed_separated"])
def test_a_model_of_version_2_predicts_as_it_did(name):
    model = glmcore.load(FIXTURES / f"{name}.json")
    expected = pd.read_csv(FIXTURES / f"{name}.csv")
    np.testing.assert_allclose(quietly(model.predict, expected), expected["mean"], rtol=1e-12)
    np.testing.assert_array_equal(model.estimable(expected), expected.estimable)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["effects"], None),
        (["effects", "rank"], 3),
        (["effects", "n_perfect"], -1),
        (["effects", "values"], [[0.0]]),
        (["effects", "values", 0], [1.0]),
        (["effects", "values", 0, 0], "x"),
        (["effects", "aliased", "floor"], "inf"),
        (["effects", "aliased", "levels", 1, 0], None),
        (["design"], None),
        (["design", "effects"], []),
        (["design", "effects", 0, 0, "levels", 1], "firm 00"),
        (["design", "effects", 1, 0, "places", 0], 2**40),
        (["design", "effects", 1, 1, "places", 0], 1),
        (["design", "effects", 1, 1, "places"], []),
        (["version"], 1),
    ],
)
def test_a_damaged_file_is_refused(path, value, tmp_path):
    glm("y ~ x | firm + region:year", TABLE, "poisson").save(tmp_path / "model.json")
    entry = document = json.loads((tmp_path / "model.json").read_text())
    del document["sha256"]
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(glmcore.InputError, match="damaged"):
        glmcore.load(tmp_path / "model.json")
