"""The form without a browser: its lists, and the code that it shows."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import glmcore
from glmcore._cli import main
from glmcore._lab import datasets, outputs, snippets
from glmcore._lab.entries import fit_entry
from glmcore._lab.form import Form
from glmcore._lab.loading import loaded_entry
from glmcore._lab.menus import Menus
from glmcore._lab.session import Session
from glmcore._lab.tables import TABLES
from glmcore._lab.terms import LISTS, Terms, offered, read_terms
from glmcore._lab.user_families import UserFamilies, read_user_families
from glmcore._lab.view import View
from glmcore._lab.wording import in_page_terms

from .conftest import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")

MENUS = Menus(read_user_families(str(FAMILIES)))
AWKWARD = ["body mass", 'it\'s "$HOME"', "a`b", "class", "C", "x.1", "é~ß", "2020"]
COUNTS = Form("y ~ g + x", family="poisson", link="log")
FORMS = [
    Form("-y~x"),
    replace(COUNTS, formula="y ~ x | g"),
    Form(
        "`body mass` ~ `it's \"$HOME\"` + Q('a`b')",
        weights="`é~ß`",
        offset="-x",
        scale="fixed",
        fixed_scale="2.5",
    ),
    Form("y ~ g", trials="y + 3", family="binomial", link="probit", scale="pearson", firth="yes"),
    Form("x ~ g", family="gamma", link="power", power="-0.25", scale="deviance", method="qr", tol="1e-3"),
    replace(COUNTS, formula="y ~ x + I(2 * x)", aliased="min_norm", eps="1e-9", firth="fallback"),
    replace(COUNTS, maxit="1", trials="not shown, so not used"),
    replace(COUNTS, family="negative_binomial"),
    replace(COUNTS, family="negative_binomial", parameter="3"),
    replace(COUNTS, family="negative_binomial", parameter="3", firth="yes", theta_method="cox_reid"),
    replace(COUNTS, family="negative_binomial", theta_method="cox_reid"),
    replace(COUNTS, family="negative_binomial", theta_method="cox_reid", theta_prior="-2, 0.5"),
    replace(COUNTS, family="tweedie", parameter="1.5", link="sqrt"),
    replace(COUNTS, family="tweedie"),
    replace(COUNTS, family="tweedie", scale="pearson"),
    replace(COUNTS, cov="HC3", frequencies="y % 3"),
    replace(COUNTS, formula="y ~ x", cluster=("g",)),
    replace(COUNTS, formula="y ~ x | g", cov="HC0", cluster=("g", 'it\'s "$HOME"')),
    replace(COUNTS, penalty="ridge", alpha="0.3", standardize=False),
    replace(COUNTS, penalty="elastic_net", alpha="0.1", l1_ratio="0.25", penalty_weights="x=0; g = 2"),
    replace(COUNTS, penalty="lasso", folds="3"),
    replace(COUNTS, penalty="ridge", folds="4", rule="1se", frequencies="y % 3", penalty_weights="x=0"),
]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    random = np.random.default_rng(8)
    columns = {name: random.uniform(1, 2, 40) for name in ["x", *AWKWARD]}
    table = pd.DataFrame({"y": random.negative_binomial(2, 0.3, 40), "g": list("abcd") * 10, **columns})
    table.loc[5, "x"] = np.nan
    path = tmp_path_factory.mktemp("data") / "my data.csv"
    table.to_csv(path, index=False)
    return datasets.open_path(str(path))


def run_python(entry):
    names = {}
    exec(snippets.python_code(entry, MENUS), names)
    return names["fit"]


def run_command(command, capsys):
    """A real shell splits it."""
    script = f"glmcore() {{ printf '%s\\0' \"$@\"; }}; {command} --json"
    words = subprocess.run(["sh", "-c", script], capture_output=True, check=True).stdout.decode().split("\0")
    capsys.readouterr()
    main(words[:-1])
    return json.loads(capsys.readouterr().out)


def load(content, menus=MENUS):
    return loaded_entry(2, datasets.upload_source(content, "model.json"), menus)


def assert_same(members, fit):
    for name in ("coef", "se", "deviance", "dispersion"):
        np.testing.assert_array_equal(np.array(members(name), float), getattr(fit, name))
    assert (tuple(members("names")), members("status")) == (fit.names, fit.status)


@pytest.mark.parametrize("form", FORMS)
def test_the_code_the_command_and_a_saved_model_give_the_same_fit(data, form, capsys):
    entry = fit_entry(1, form, data, MENUS, None)
    assert_same(run_python(entry).__getattribute__, entry.fit)

    assert_same(run_command(snippets.command(entry, MENUS), capsys).get, entry.fit)

    loaded = load(outputs.model_file(entry))
    assert_same(loaded.fit.__getattribute__, entry.fit)
    # A file keeps the model, and not the solver's settings.
    model = replace(form, maxit="", tol="", eps="", method="auto")
    if entry.path:  # nor how alpha was chosen
        model = replace(model, alpha=repr(entry.fit.alpha))
    again, expected = (fit_entry(3, one, data, MENUS, None).fit for one in (loaded.form, model))
    assert_same(again.__getattribute__, expected)


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"frequencies": "y % 3", "cov": "HC2"}, {"frequencies": "y % 3", "cov": "HC2"}),
        ({"cluster": ("g",)}, {"cluster": "g"}),
        ({"family": "tweedie"}, {"family": glmcore.Tweedie(None)}),
        ({"penalty": "ridge", "alpha": "2", "standardize": False}, {"alpha": 2}),
        (
            {"penalty": "lasso", "alpha": "0.1", "penalty_weights": "x=0"},
            {"alpha": 0.1, "l1_ratio": 1, "standardize": True, "penalty_weights": {"x": 0}},
        ),
    ],
)
def test_the_further_fields_stand_for_their_arguments(data, changes, arguments):
    fit = fit_entry(1, replace(COUNTS, **changes), data, MENUS, None).fit
    assert_same(
        fit.__getattribute__, glmcore.glm("y ~ g + x", data.table, **{"family": "poisson"} | arguments)
    )


@pytest.mark.parametrize(("name", "by"), [("margins", None), ("marginal-ratios", None), ("margins", "g")])
def test_the_code_and_the_command_give_the_marginal_effects_on_show(data, name, by, capsys):
    entry, scale = fit_entry(1, replace(COUNTS, cov="HC1"), data, MENUS, None), TABLES[name].margins
    shown = outputs.further_table(entry, View(table=name, by=by or "of other data")).reset_index()
    assert ("g" in shown) == bool(by)
    exec(snippets.python_code(entry, MENUS, scale, by), {})
    assert str(shown) in capsys.readouterr().out
    assert run_command(snippets.command(entry, MENUS, scale, by), capsys)["margins"] == shown.to_dict("list")


@pytest.mark.parametrize(
    ("changes", "name", "words"),
    [
        ({"penalty": "ridge", "alpha": "1"}, "covariance", "a covariance of the estimates is not"),
        ({"penalty": "ridge", "alpha": "1"}, "differences", "errors of differences are not"),
        ({"formula": "y ~ x | g"}, "margins", "marginal effects are not"),
    ],
)
def test_a_table_is_refused_in_the_words_of_the_page(data, changes, name, words):
    entry = fit_entry(1, replace(COUNTS, **changes), data, MENUS, None)
    with pytest.raises(glmcore.InputError) as refusal:
        outputs.further_table(entry, View(table=name))
    assert in_page_terms(str(refusal.value)).startswith(words)


def test_unusable_groups_and_clusters_are_refused_in_the_words_of_the_page():
    data = datasets.read(datasets.upload_source(b"y,x,gap,same\n1,1,a,a\n2,3,,a\n4,2,b,a\n", "upload.csv"))
    entry = fit_entry(1, Form("y ~ x"), data, MENUS, None)
    with pytest.raises(glmcore.InputError) as refusal:
        outputs.further_table(entry, View(table="margins", by="gap"))
    assert in_page_terms(str(refusal.value)).startswith("grouping needs a value")
    for column, words in ("gap", "clustering needs a value"), ("same", "there must be at least two clusters"):
        with pytest.raises(glmcore.InputError) as refusal:
            fit_entry(1, Form("y ~ x", cluster=(column,)), data, MENUS, None)
        assert in_page_terms(str(refusal.value)).startswith(words)


@pytest.mark.parametrize("family", MENUS.families)
def test_every_link_on_offer_is_valid_and_the_default_scale_is_as_labelled(data, family):
    parameter = "1.5" * (family == "tweedie")
    for link in MENUS.links(family, MENUS.default_link(family)):
        form = Form("I(x / 3) ~ 1", family=family, parameter=parameter, link=link, power="0.3")
        fit = fit_entry(1, form, data, MENUS, None).fit
        # With the intercept alone, every family and link gives the mean.
        assert fit.fitted[0] == pytest.approx(data.table.x.mean() / 3)
        is_one = MENUS.scales(family)["default"] == "Default (1)"
        assert fit.dispersion == (1 if is_one else pytest.approx(fit.pearson_chi2 / fit.df_residual))


def test_the_code_and_the_command_for_an_example():
    form = Form("killed ~ dose", trials="total", family="binomial", link="cloglog")
    entry = fit_entry(1, form, datasets.read(datasets.example_source("beetles")), MENUS, None)
    assert_same(run_python(entry).__getattribute__, entry.fit)
    script = f'glmcore() {{ "$0" -m glmcore "$@"; }}; {snippets.command(entry, MENUS)} --json'
    printed = subprocess.run(["sh", "-c", script, sys.executable], capture_output=True, check=True).stdout
    assert_same(json.loads(printed).get, entry.fit)


def test_the_code_for_ones_own_family_started_from_the_last_fit(data):
    form = replace(COUNTS, family="my counts", link="my log", maxit="1", start=True)
    first = fit_entry(1, form, data, MENUS, None)
    second = fit_entry(2, form, data, MENUS, first)
    assert second.fit.deviance < first.fit.deviance
    assert_same(run_python(second).__getattribute__, second.fit)
    assert snippets.command(second, MENUS) is None


def test_a_model_of_ones_own_family_loads_where_its_file_was_named(data, tmp_path, monkeypatch):
    entry = fit_entry(1, replace(COUNTS, family="my counts", link="my log"), data, MENUS, None)
    content = outputs.model_file(entry)
    loaded = load(content)
    assert loaded.form == entry.form
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.json").write_bytes(content)
    assert_same(run_python(loaded).__getattribute__, entry.fit)
    with pytest.raises(glmcore.InputError) as refusal:
        load(content, Menus(UserFamilies()))
    assert "start the workbench with --families" in in_page_terms(str(refusal.value))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "y ~ . - g - 1",
        "log(`body mass`) ~ g * {x**2} + C(y, contr.sum) + offset(log(x.1))",
        "Q('a`b') ~ (class + C + `2020`)^2 + g/x + bs(`é~ß`, df=4)",
        "y > 3 ~ fac(g)@x",
    ],
)
def test_the_lists_hold_the_whole_formula(data, formula):
    terms = replace(read_terms(formula, data, {}), typed=None)
    assert read_terms(terms.formula, data, {}) == terms
    typed, listed = (glmcore.glm(text, data.table, trusted=False) for text in (formula, terms.formula))
    np.testing.assert_array_equal(listed.coef, typed.coef)
    assert listed.deviance == typed.deviance


def test_every_choice_from_a_list_reads_back_as_itself(data):
    terms = read_terms("cbind(y, 30 - y) ~ x + g", data, {})
    for kind in LISTS:
        choices = offered(kind, terms, data)
        assert choices
        for term in choices:
            chosen = terms.with_list(
                kind, [*terms.listed(kind), term][-2:] if term not in terms.chosen else [term]
            )
            assert read_terms(chosen.formula, data, {}) == chosen


def test_a_variable_takes_its_interactions_with_it(data):
    terms = read_terms("y ~ g * x * C", data, {})
    assert terms.with_list("factors", []).formula == "y ~ x + C + x:C"
    assert Terms("y", intercept=False).formula == "y ~ 0"


def test_fits_are_compared_only_where_that_means_something(data):
    first = fit_entry(1, COUNTS, data, MENUS, None)

    def after(**changes):
        entry = fit_entry(2, replace(COUNTS, **changes), data, MENUS, first)
        return entry.change and entry.change[1], entry.test.partition(" = ")[0]

    assert after(formula="y ~ x") == (3, "χ²")
    assert after(formula="y ~ g + x + C") == (-1, "χ²")
    assert after(formula="y ~ g + x + C", scale="pearson") == (-1, "F")
    robust = fit_entry(2, replace(COUNTS, formula="y ~ x", cov="HC0"), data, MENUS, first)
    assert "ignores the robust errors" in robust.test
    assert after(penalty="lasso", alpha="1") == (None, "")
    assert after(formula="y ~ x", maxit="1") == (3, "no test until both converge")
    assert after(formula="y ~ x + C") == (2, "not nested, so no test")
    assert after(formula="y ~ x", link="sqrt") == (3, "no test: the fits must have the same link")
    assert after(link="sqrt") == (0, "")
    assert after(formula="y ~ g") == (None, "")  # one more row
    assert after(family="normal") == (None, "")
    first = fit_entry(1, replace(COUNTS, family="negative_binomial"), data, MENUS, None)
    assert after(formula="y ~ x", family="negative_binomial") == (None, "χ²")  # theta has moved


def test_results_stay_beside_their_rows_when_one_is_dropped(data):
    entry = fit_entry(1, COUNTS, data, MENUS, None)
    rows = outputs.row_results(entry, data, View())
    assert list(np.flatnonzero(rows.fitted.isna())) == [5]
    assert list(rows.observed.drop(5)) == list(rows.y.drop(5))


def test_a_formula_with_absorbed_effects_has_its_lists_rows_tables_and_plots(data):
    formula = "y ~ x | g + {`body mass` > 1.5}:g"
    terms = read_terms(formula, data, {})
    assert terms.formula == formula and terms.with_list("covariates", []).formula == formula.replace("x", "1")
    entry = fit_entry(1, replace(COUNTS, formula=formula), data, MENUS, None)
    rows = outputs.row_results(entry, data, View())
    assert "leverage" not in rows
    predicted = outputs.row_results(load(outputs.model_file(entry)), data, View())
    np.testing.assert_allclose(predicted["mean"], rows["fitted"])
    assert all(
        len(outputs.further_table(entry, View(table=name))) for name in TABLES if not TABLES[name].margins
    )
    assert outputs.picture(entry, View()).startswith(b"\x89PNG")


def test_the_further_tables_of_a_poisson_fit_with_one_factor(data):
    entry = fit_entry(1, replace(COUNTS, formula="y ~ 0 + g", tol="1e-14"), data, MENUS, None)
    tables = {name: outputs.further_table(entry, View(table=name)) for name in TABLES}
    # Each estimate is the log of its group's mean, and its variance is one over the group's total.
    totals = data.table.groupby("g").y.sum().to_numpy()
    reach = 1.959963985 / np.sqrt(totals)
    np.testing.assert_allclose(tables["limits"].lower, np.log(totals / 10) - reach)
    np.testing.assert_allclose(tables["ratios"].upper, totals / 10 * np.exp(reach))
    np.testing.assert_allclose(tables["covariance"], np.diag(1 / totals), atol=1e-12)
    assert tables["differences"].iloc[0, 1] == pytest.approx(np.sqrt(1 / totals[0] + 1 / totals[1]))
    np.testing.assert_array_equal(tables["design"], np.tile(np.eye(4), (10, 1)))
    assert list(tables["margins"].estimate) == pytest.approx((totals[1:] - totals[0]) / 10)
    assert list(tables["marginal-ratios"].estimate) == pytest.approx(totals[1:] / totals[0])
    assert tables["iterations"].deviance.iloc[-1] == pytest.approx(entry.fit.deviance)
    gain = 2 * (totals * np.log(totals / 10) - totals + 10).sum()  # over means of 1
    assert [tables[name].chi2["g"] for name in ("anova", "drop1")] == pytest.approx([gain, gain])

    loaded = load(outputs.model_file(entry))
    for name, table in TABLES.items():
        if table.needs_rows:
            with pytest.raises(glmcore.InputError, match="holds no rows"):
                outputs.further_table(loaded, View(table=name))
        else:
            assert outputs.further_table(loaded, View(table=name)).equals(tables[name])


def test_warnings_are_kept_and_name_the_menus():
    data = datasets.read(
        datasets.upload_source(b"y,x,g\n0,1,a\n0,2,A\n0,3,a\n1,4,A\n1,5,a\n1,6,A\n", "upload.csv")
    )
    form = Form("y ~ x + g", family="binomial", link="logit")
    separated, case = fit_entry(1, form, data, MENUS, None).warnings
    assert "turn on bias reduction" in separated
    assert "case" in case
    assert (
        "raise the iteration limit"
        in fit_entry(
            1, replace(form, formula="x ~ y", family="gamma", link="log", maxit="1"), data, MENUS, None
        ).warnings[0]
    )


@pytest.mark.parametrize(
    ("changes", "field", "message"),
    [
        ({"maxit": "0"}, "maxit", "the iteration limit must be"),
        ({"penalty": "lasso", "folds": "1"}, "folds", "there must be at least 2 folds"),
        ({"penalty": "lasso", "folds": "2.5"}, "folds", "the number of folds must be whole, not 2.5"),
        ({"penalty": "lasso", "alpha": "0"}, "alpha", "no penalty"),
        ({"penalty": "elastic_net", "l1_ratio": "2"}, "l1_ratio", "the lasso's share must"),
        ({"penalty": "ridge", "penalty_weights": "x"}, "penalty_weights", "as in age=0"),
        ({"penalty": "ridge", "penalty_weights": "z=0"}, "penalty_weights", "penalty weights names 'z'"),
        ({"penalty": "ridge", "cov": "HC0"}, "cov", "set the penalty to None"),
        ({"penalty": "ridge", "family": "tweedie"}, "family", "estimating the power is not"),
        ({"penalty": "ridge", "family": "negative_binomial"}, "family", "type it under Theta"),
        ({"cluster": ("g", "(an array)")}, "cluster", "had an array"),
        ({"frequencies": "x"}, "frequencies", "x in row 0 is"),
        ({"tol": "-1"}, "tol", "the accuracy must be"),
        ({"eps": "2"}, "eps", "the aliasing tolerance must be"),
        ({"scale": "fixed", "fixed_scale": "0"}, "fixed_scale", "the scale must be"),
        ({"family": "negative_binomial", "firth": "yes"}, "firth", "bias reduction is for a given theta"),
        *[
            (
                {"family": "negative_binomial", "theta_method": "cox_reid", "theta_prior": text},
                "theta_prior",
                words,
            )
            for text, words in [("1", "a mean and a variance"), ("1, 0", "variance must be positive")]
        ],
        ({"family": "normal", "firth": "yes"}, "firth", "bias reduction is for"),
        ({"family": "negative_binomial", "parameter": "-1"}, "parameter", "or blank"),
        ({"family": "tweedie", "parameter": "0.5"}, "parameter", "power must be"),
        (
            {"family": "tweedie", "parameter": "1.5", "formula": "cbind(y, y) ~ x"},
            "family",
            "the binomial family",
        ),
    ],
)
def test_a_mistake_goes_to_its_field_in_the_words_of_the_page(data, changes, field, message):
    form = replace(COUNTS, **changes)
    with pytest.raises(glmcore.InputError) as refusal:
        fit_entry(1, form, data, MENUS, None)
    assert form.field_of(refusal.value) == field
    assert message in in_page_terms(str(refusal.value))


def test_the_lists_follow_a_dot_when_a_column_becomes_the_weights():
    session = Session(MENUS, datasets.read(datasets.example_source("beetles")))
    session.editor.edit("formula", "killed ~ .")
    assert {term.text for term in session.editor.terms.chosen} == {"dose", "total"}
    session.editor.edit("weights", "total")
    assert [term.text for term in session.editor.terms.chosen] == ["dose"]


def test_typed_numbers_keep_their_digits():
    shown = [datasets.cell_text(value) for value in (123456789.25, 0.1, 1 / 3, np.inf)]
    assert shown == ["123456789.25", "0.1", "0.3333333", "inf"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a file have such a name")
def test_text_that_is_not_unicode_never_reaches_the_page(tmp_path):
    path = tmp_path / os.fsdecode(b"caf\xe9.csv")
    path.write_text("y,g\n1,a\n2,a\n4,level\n")
    entry = fit_entry(1, Form("y ~ g"), datasets.open_path(str(path)), MENUS, None)
    for text in (entry.source, snippets.python_code(entry, MENUS), snippets.command(entry, MENUS)):
        assert b"caf" in text.encode()
    assert_same(run_python(entry).__getattribute__, entry.fit)
    table = pd.DataFrame({"y": [1, 2, 4], "g": pd.Series(["a", "a", path.name], dtype=object)})
    glmcore.glm("y ~ g", table).save(tmp_path / "model.json")
    with pytest.raises(glmcore.InputError, match="not valid Unicode"):
        load((tmp_path / "model.json").read_bytes())
