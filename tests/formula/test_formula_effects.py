"""The terms after a bar: how they are read, and what their levels are."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from panels import assert_same_fit, panel, with_dummies

import glmcore
from glmcore import glm

TABLE = panel()
REFERENCE = "y ~ x | unit + year"


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x | firm",
        "y ~ 1 | firm + year",
        "y ~ x + kind | unit + year",
        "y ~ x * kind + poly(z, 2) | unit + region:year",
        "y ~ x:kind | region:year:kind",
        "y ~ x + offset(log(t)) | unit + region",
    ],
)
def test_a_formula_equals_that_with_dummies(formula):
    fit = glm(formula, TABLE, "poisson")
    assert_same_fit(fit, with_dummies(formula, TABLE.iloc[fit.rows], "poisson"))
    assert list(fit.fixed_effects) == formula.partition("| ")[2].split(" + ")
    assert "Intercept" not in fit.names


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + kind - 1 | unit", {}),
        ("y ~ 0 + x + kind | unit", {}),
        ("y ~ x + kind | unit", {"intercept": False}),
        ("y ~ . | unit", {"trusted": False}),
        ("y~x+kind|C(unit)", {}),
        ("y ~ x + kind | I(unit * 2)", {"trusted": False}),
        ("y ~ x + kind | unit.astype(str)", {}),
    ],
)
def test_factors_among_the_slopes_leave_out_a_level(formula, options):
    table = TABLE[["y", "x", "kind", "unit"]]
    fit = glm(formula, table, "poisson", **options)
    assert fit.names == ("x", "kind[T.b]", "kind[T.c]")
    np.testing.assert_allclose(fit.coef, glm("y ~ x + kind + C(unit)", table, "poisson").coef[1:4], rtol=1e-6)
    np.testing.assert_allclose(fit.predict(table[::7]), fit.fitted[::7])


def test_a_bar_inside_brackets_or_in_the_response_is_still_or():
    fit = glm("(y > 9) | (y < 2) ~ I((x > 1) | (z > 1))", TABLE, "binomial")
    assert fit.names[0] == "Intercept" and fit.fixed_effects == {} and fit.n_perfect == 0


KEYS = {
    "wide integers": lambda unit: unit * 10**9 + 2**60,
    "unsigned": lambda unit: unit.astype(np.uint64) + np.uint64(2**63),
    "narrow integers": lambda unit: unit.astype(np.int8),
    "nullable": lambda unit: unit.astype("Int64"),
    "floats": lambda unit: unit / 10,
    "text": lambda unit: "é" + (100 + unit).astype(str),
    "categories": lambda unit: pd.Categorical(unit, range(40, -1, -1)),
    "dates": lambda unit: pd.Timestamp("2020-01-01") + pd.to_timedelta(unit, "D"),
    "zoned": lambda unit: pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(unit, "h"),
}


@pytest.mark.parametrize("kind", KEYS)
def test_a_column_of_any_type_is_a_factor(kind, tmp_path):
    table, expected = TABLE.assign(key=KEYS[kind](TABLE.unit)), glm(REFERENCE, TABLE, "poisson")
    fit = glm("y ~ x | key + year", table, "poisson")
    np.testing.assert_allclose(fit.fixed_effects["key"], expected.fixed_effects["unit"], atol=1e-7)
    assert list(fit.fixed_effects["key"].index) == sorted(set(table.key))
    fit.save(tmp_path / "model.json")
    for model in (fit, glmcore.load(tmp_path / "model.json")):
        np.testing.assert_allclose(model.predict(table[::-5]), expected.fitted[::-5], rtol=1e-6)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, lambda table: table.to_dict("list")])
def test_any_table_will_do(convert):
    fit, expected = (glm("y ~ x | firm + kind:year", one, "poisson") for one in (convert(TABLE), TABLE))
    np.testing.assert_allclose(fit.coef, expected.coef)
    np.testing.assert_allclose(expected.predict(convert(TABLE)), fit.fitted)


def test_a_row_with_a_missing_key_is_dropped_and_predicted_as_nan():
    table = TABLE.assign(firm=TABLE.firm.mask(TABLE.index == 4), year=TABLE.year.mask(TABLE.index == 9))
    fit = glm("y ~ x | firm + region:year", table, "poisson")
    assert (fit.n_dropped, fit.n_perfect) == (2, 0)
    assert_same_fit(fit, with_dummies(fit.formula, table.dropna(), "poisson"))
    predicted = fit.predict(table)
    assert np.flatnonzero(np.isnan(predicted)).tolist() == [4, 9]
    np.testing.assert_allclose(predicted[fit.rows], fit.fitted)
    # The gap made floats of the years.
    np.testing.assert_allclose(fit.predict(TABLE)[fit.rows], fit.fitted)


def test_an_interaction_has_only_the_combinations_that_occur():
    from glmcore._formula import build_design

    rows = 200_000
    number = np.random.default_rng(0).permutation(rows) // 2
    table = {"y": np.ones(rows), "a": number, "b": -7 * number, "c": number * 10**6, "d": number % 2}
    design = build_design("y ~ 1 | a:b:c:d", table)
    (effect,), (codes,) = design.spec.effects, design.codes
    assert effect.size == rows // 2
    for name, labels, places in zip("abcd", effect.labels, effect.places, strict=True):
        np.testing.assert_array_equal(labels[places[codes]], table[name])


def test_slips_in_a_few_levels_are_warned_of():
    table = TABLE.assign(kind=TABLE.kind.mask(TABLE.index < 4, "A"))
    with pytest.warns(glmcore.DataWarning, match="differ only in case"):
        glm("y ~ x | kind", table)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ | unit", "needs a term before"),
        ("y ~ x |", "needs a factor"),
        ("y ~ x | 1", "needs a factor"),
        ("y ~ x | unit | year", "more than one"),
        ("y ~ x | .", "name the factors"),
        ("y ~ x | unit^year", "write a:b"),
        ("y ~ x | unit[z]", "varying slope unit"),
        ("y ~ x | C(unit)[z]", "varying slope"),
        ("y ~ x | unit + offset(t)", "put it before"),
        ("y ~ x | C(unit, contr.sum)", "takes no contrasts"),
        ("y ~ x | y", "both sides"),
        ("y ~ x | units", "units"),
        ("y ~ x | poly(z, 2)", "poly"),
        ("y ~ x | unit*year*kind*region*w", "the limit is 16"),
        ("y ~ x + (z | unit)", "no random effects"),
        ("y ~ x | z", "fit all 180 rows perfectly"),
    ],
)
@pytest.mark.parametrize("trusted", [True, False])
def test_a_bad_formula_is_explained(formula, message, trusted):
    with pytest.raises(glmcore.InputError, match=message):
        glm(formula, TABLE, trusted=trusted)


def test_a_name_with_a_bar_needs_backticks():
    table = TABLE.assign(**{"x|unit": TABLE.z})
    with pytest.raises(glmcore.InputError, match="backticks"):
        glm("y ~ x|unit", table)
    assert glm("y ~ `x|unit` | unit", table).names == ("x|unit",)


def test_an_untrusted_effect_runs_no_code():
    with pytest.raises(glmcore.InputError):
        glm("y ~ x | unit.astype(str)", TABLE, trusted=False)


def test_an_effect_that_depends_on_other_rows_warns_in_a_prediction():
    fit = glm("y ~ x | I(z > z.median())", TABLE)
    with pytest.warns(glmcore.DataWarning, match="depends on the other rows"):
        fit.predict(TABLE[:9])
