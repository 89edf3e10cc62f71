"""`glmcore fit`, `predict` and `example`. Printed figures are from Dunn (1999), sections 5.1 and 5.2."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
from commands import assert_refused
from support.tweedie import claims

import glmcore
from glmcore._cli import main

BEETLES = ("beetles.csv", "killed ~ dose", "--family", "binomial", "--trials", "total")
EXPOSURE = ("--family", "poisson", "--offset", "log(service)", "--weights", "in_service")
MAIN_EFFECTS = "incidents ~ type + fac(year) + fac(period)"
ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def program(*arguments, env=None, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    command = [sys.executable, "-m", "glmcore", *arguments]
    return subprocess.run(command, env=os.environ | (env or {}), **options)


def test_beetles(run):
    outcome = run("fit", *BEETLES)
    assert (outcome.status, outcome.err) == (0, "")
    for figure in ("-60.717455", "34.270326", "deviance 11.232231 on 6 df"):
        assert figure in outcome.out


def test_ships_and_their_log(run):
    options = (*EXPOSURE, "--dispersion", "deviance", "--log", "details")
    outcome = run("fit", "ships.csv", MAIN_EFFECTS, *options, "--json")
    first = outcome.json()
    assert (outcome.status, first["status"], first["df_residual"], first["n_obs"]) == (0, "converged", 25, 34)
    assert [first["deviance"], first["dispersion"]] == pytest.approx([38.695052, 1.547802], abs=5e-7)
    coef = [-6.405902, -0.543344, -0.687402, -0.075961, 0.325579, 0.697140, 0.818427, 0.453427, 0.384467]
    assert first["coef"] == pytest.approx(coef, abs=5e-7)
    assert first["aic"] is first["deviance_change"] is None

    outcome = run("fit", "ships.csv", MAIN_EFFECTS + " + fac(year)@fac(period)", *options)
    assert outcome.status == 0
    for figure in ("deviance 36.907591 on 23 df", "dispersion 1.604678", "deviance -1.787460 on -2 df"):
        assert figure in outcome.out
    assert outcome.out.split("\n\n")[1].endswith("aliased")
    assert outcome.err.startswith("glmcore: warning: ")
    assert "--aliased min_norm" in outcome.err

    lines = list(csv.DictReader(Path("details").read_text().splitlines(), delimiter="\t"))
    assert [[line[name] for name in ("deviance", "change", "df", "df_change")] for line in lines] == [
        ["38.695052", "", "25", ""],
        ["36.907591", "-1.787460", "23", "-2"],
    ]
    assert [lines[0][name] for name in ("variables", "weights", "offset")] == [
        MAIN_EFFECTS,
        "in_service",
        "log(service)",
    ]


def test_an_aliased_coefficient_is_null(run):
    document = run("fit", "beetles.csv", "killed ~ dose + I(2 * dose)", "--json").json()
    assert document["coef"][2] is document["se"][2] is None
    assert len(document["warnings"]) == 1


@pytest.mark.parametrize(
    ("options", "family"),
    [
        ("--family Gaussian --link 0", sm.families.Gaussian(sm.families.links.Log())),
        ("--family negative-binomial --theta 4", sm.families.NegativeBinomial(alpha=0.25)),
        ("--family tweedie --power 1.5", sm.families.Tweedie(var_power=1.5)),
        ("--family quasipoisson --link 0.5 --method qr", sm.families.Poisson(sm.families.links.Sqrt())),
        ("--family gamma --link -1 --tol 1e-10 --threads 1 --start=0.5,-0.25", sm.families.Gamma()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("ignore:The .* link function")
def test_families_and_links(run, options, family):
    data = pd.read_csv("beetles.csv")
    expected = sm.GLM(data.killed, sm.add_constant(data.dose), family).fit(tol=1e-13)
    document = run("fit", "beetles.csv", "killed ~ dose", *options.split(), "--json").json()
    assert document["coef"] == pytest.approx(list(expected.params), rel=1e-6)


def test_the_method_for_theta(run):
    arguments = ("fit", BEETLES[0], "killed ~ dose", "--family", "negative_binomial")
    assert "use --theta-method cox_reid," in run(*arguments).err
    assert "needs --theta-method cox_reid" in run(*arguments, "--theta-prior=-2,1").err
    assert "not poisson" in run(*arguments[:-1], "poisson", "--theta-method", "cox_reid").err
    outcome = run(*arguments, "--theta-method", "cox-reid", "--theta-prior=-2,1")
    assert not outcome.err and "by Cox-Reid with prior (-2, 1)" in outcome.out


def test_an_estimated_power(run):
    X, y, _ = claims(200)
    np.savetxt("claims.csv", np.c_[X[:, 0], y], delimiter=",", header="x,y", comments="")
    arguments = ("fit", "claims.csv", "y ~ x", "--family", "tweedie", "--power", "estimate")
    found, wanted = run(*arguments, "--json").json(), glmcore.fit(X[:, 0], y, glmcore.Tweedie())
    assert [found["power"], found["aic"]] == pytest.approx([wanted.power, wanted.aic])
    assert "--power estimate is not available with a penalty" in run(*arguments, "--alpha", "1").err


def test_no_intercept(run):
    assert run("fit", *BEETLES, "--no-intercept", "--json").json()["names"] == ["dose"]


def test_a_fit_that_did_not_converge_has_status_one(run):
    Path("split.csv").write_text("x,y\n1,0\n2,0\n3,1\n4,1\n")
    arguments = ("fit", "split.csv", "y ~ x", "--family", "binomial", "--json")
    outcome = run(*arguments)
    assert (outcome.status, outcome.json()["status"]) == (1, "separated")
    assert "--firth," in outcome.err
    for option in ("--firth", "--firth-fallback"):
        outcome = run(*arguments, option)
        assert (outcome.status, outcome.json()["firth"]) == (0, True)
    assert not run("fit", *BEETLES, "--firth-fallback", "--json").json()["firth"]
    assert run("fit", *BEETLES, "--maxit", "1").status == 1


def test_by(run):
    arguments = ("fit", "ships.csv", "incidents ~ 1", *EXPOSURE, "--by", "type")
    totals = pd.read_csv("ships.csv").groupby("type").sum()
    rates = np.log(totals.incidents / totals.service)
    document = run(*arguments, "--json").json()
    assert document["groups"] == list("ABCDE")
    assert np.ravel(document["coef"]) == pytest.approx(rates.to_numpy())
    outcome = run(*arguments, "--output", "groups.csv")
    assert "type = E, 6 rows" in outcome.out
    assert f"{rates['E']:.6f}" in outcome.out
    assert pd.read_csv("groups.csv").coef.to_numpy() == pytest.approx(rates.to_numpy())


def test_a_bad_group_is_reported(run):
    Path("groups.csv").write_text("g,y\na,1\na,2\nb,-1\n")
    outcome = run("fit", "groups.csv", "y ~ 1", "--family", "poisson", "--by", "g")
    assert outcome.status == 1
    assert outcome.out.endswith("status invalid\n")


def test_rows_and_plots(run):
    Path("gap.csv").write_text(Path("beetles.csv").read_text().replace("1.7242", "NA"))
    outcome = run("fit", "gap.csv", *BEETLES[1:], "--output=rows.csv", "--residuals=pearson", "--plots=a.PNG")
    assert (outcome.status, outcome.err) == (0, "")
    assert Path("a.PNG").read_bytes().startswith(b"\x89PNG")
    rows, data = pd.read_csv("rows.csv"), pd.read_csv("gap.csv").dropna()
    expected = sm.GLM(
        np.c_[data.killed, data.total - data.killed], sm.add_constant(data.dose), sm.families.Binomial()
    ).fit(tol=1e-13)
    assert list(rows.row) == list(data.index)
    assert rows.residual.to_numpy() == pytest.approx(np.asarray(expected.resid_pearson), rel=1e-6)


def test_sheet_and_decimal(run):
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("ships", "beetles"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name, index=False)
    assert run("fit", "book.xlsx", *BEETLES[1:], "--sheet", "beetles") == run("fit", *BEETLES)
    Path("unclear.csv").write_text("y;x\n1,500;1\n2,500;2\n")
    assert_refused(run("fit", "unclear.csv", "y ~ 1"), "--decimal")
    for mark, mean in ((",", 2), (".", 2000)):
        document = run("fit", "unclear.csv", "y ~ 1", "--decimal", mark, "--json").json()
        assert document["coef"] == pytest.approx([mean])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "required: COMMAND"),
        (("fit", "beetles.csv"), "required: FORMULA"),
        (("fit", "beetles.csv", "killed", "~", "dose"), "needs quotes"),
        (("fit", "killed ~ dose", "beetles.csv"), "comes first"),
        (("fit", "absent.csv", "y ~ x"), "no such file"),
        (("fit", "beetles.csv", "killed ~ dosee"), "did you mean 'dose'"),
        (("fit", "beetles.csv", "killed ~ (dose\n+"), "formula"),
        (("fit", "beetles.csv", "killed ~ dose", "--family", "poison"), "did you mean 'poisson'"),
        (("fit", "beetles.csv", "killed ~ dose", "--family", "tweedie"), "needs --power"),
        (("fit", "beetles.csv", "killed ~ dose", "--family", "binomial"), "y must"),
        (("fit", "beetles.csv", "cbind(killed, total) ~ dose"), "--family binomial"),
        (("fit", *BEETLES, "--theta", "2"), "--theta is for"),
        (("fit", *BEETLES, "--link", "logti"), "did you mean 'logit'"),
        (("fit", *BEETLES, "--link", "nan"), "link must"),
        (("fit", *BEETLES, "--dispersion", "0"), "dispersion must"),
        (("fit", *BEETLES, "--maxit", "many"), "--maxit"),
        (("fit", *BEETLES, "--by", "total", "--save", "m.json"), "--save is for one fit"),
        (("fit", *BEETLES, "--plots", "a.doc"), ".png"),
        (("fit", *BEETLES, "--log", "absent/log"), "no folder"),
        (("fit", *BEETLES, "--save", "a", "--log", "./a"), "the file of --save"),
        (("fit", *BEETLES, "--save", "-"), "name of a file"),
        (("predict", "beetles.csv", "beetles.csv"), "beetles.csv"),
        (("example", "beetle"), "did you mean 'beetles'"),
    ],
)
def test_bad_input_gets_one_line(run, arguments, words):
    assert_refused(run(*arguments), words)
    assert sorted(os.listdir()) == ["beetles.csv", "ships.csv"]


@pytest.mark.parametrize("option", ["formula", "--trials", "--weights", "--offset"])
def test_a_formula_is_data(run, option):
    code = "open('made', 'w').write('')"
    rest = [f"killed ~ I({code})"] if option == "formula" else ["killed ~ dose", option, code]
    assert_refused(run("fit", "beetles.csv", *rest, "--family", "binomial"), "open")
    assert not Path("made").exists()


@pytest.mark.parametrize("option", ["--save", "--plots", "--log", "--output"])
def test_the_data_are_never_overwritten(run, option):
    os.symlink("beetles.csv", "soft.csv")
    os.link("beetles.csv", "hard.csv")
    for name in ("./beetles.csv", "soft.csv", "hard.csv"):
        assert_refused(run("fit", *BEETLES, option, name), "would write into the data")
    assert Path("beetles.csv").read_bytes() == glmcore.example_path("beetles").read_bytes()


def test_predict(run):
    assert run("fit", "ships.csv", MAIN_EFFECTS, *EXPOSURE, "--save", "model.json").status == 0
    Path("new.csv").write_text("type,year,period,service\nA,60,60,1000\nB,65,60,1\nB,,60,1\n")
    table = run("predict", "model.json", "new.csv").table()
    assert list(table.columns[:5]) == ["type", "year", "period", "service", "mean"]
    expected = np.exp([-6.405902 + np.log(1000), -6.405902 - 0.543344 + 0.697140, np.nan])
    assert table["mean"].to_numpy() == pytest.approx(expected, rel=2e-6, nan_ok=True)

    rates = run("predict", "model.json", "new.csv", "--offset", "0", "--level", "0.5", "--json").json()
    assert rates["link"][0] == pytest.approx(-6.405902, abs=5e-7)
    assert np.log(rates["upper"][0]) == pytest.approx(rates["link"][0] + 0.6744898 * rates["se_link"][0])
    assert rates["mean"][2] is None

    for name in ("model.json", "new.csv"):
        assert_refused(run("predict", "model.json", "new.csv", "--output", name), "would write into")
    Path("new.csv").write_text("type,year,period,service\nF,60,60,1\n")
    assert_refused(run("predict", "model.json", "new.csv"), "'F'")


def test_predictions_keep_the_data_and_make_no_formula(run):
    run("fit", *BEETLES, "--save", "model.json")
    Path("new.csv").write_text("dose,mean,=note\n1.8,7,=1+1\n")
    table = run("predict", "model.json", "new.csv").table()
    assert (table["mean"][0], table["'=note"][0]) == (7, "'=1+1")
    assert table.predicted_link[0] == pytest.approx(-60.717455 + 1.8 * 34.270326, abs=2e-6)
    assert run("predict", "model.json", "new.csv", "--output", "out.xlsx") == (0, "", "")
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["C"]] == [("=note", "s"), ("=1+1", "s")]


def test_examples_help_and_version(run, capsys):
    assert run("example", "ships").out == Path("ships.csv").read_text()
    assert "Bliss" in run("example").out
    kernel = glmcore.build_info()["kernel"]
    for arguments, words in [
        (["--version"], kernel),
        (["fit", "-h"], "--trials"),
        (["predict", "-h"], "MODEL"),
    ]:
        with pytest.raises(SystemExit, match="0"):
            main(arguments)
        assert words in capsys.readouterr().out


def test_names_cannot_steer_the_terminal(run):
    Path("odd.csv").write_text("y,g\n1,a\n2,a\n3,b\x1b[2J\n5,b\x1b[2J\n")
    assert r"g[T.b\x1b[2J]" in run("fit", "odd.csv", "y ~ g").out


def test_standard_input_in_an_ascii_locale(run):
    data = "größe,g\n1,a\n3,a\n5,é\n7,é\n".encode()
    done = program("fit", "-", "größe ~ g", "--log", "é.log", input=data, env=ASCII)
    assert (done.returncode, done.stderr) == (0, b"")
    assert [rb"g[T.\xe9]", b"4.000000"] in [line.split()[:2] for line in done.stdout.splitlines()]
    assert "größe ~ g" in Path("é.log").read_text(encoding="utf-8")


def test_redirected_data_are_never_overwritten(run):
    with open("beetles.csv", "rb") as stream:
        done = program("fit", "-", *BEETLES[1:], "--save", "beetles.csv", stdin=stream)
    assert done.returncode == 2
    assert b"would write into the data" in done.stderr


def test_a_closed_pipe_is_quiet_and_loses_no_file(run):
    reader, writer = os.pipe()
    os.close(reader)
    done = program("fit", *BEETLES, "--log", "details", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "11.232231" in Path("details").read_text()


def test_absorbed_effects_are_fitted_logged_saved_and_predicted(run):
    formula, files = "incidents ~ period | type:year", ("--output", "rows.csv", "--log", "log.tsv")
    found = run("fit", "ships.csv", formula, *EXPOSURE, *files, "--save", "model.json", "--json").json()
    fit = glmcore.glm(formula, "ships.csv", "poisson", offset="log(service)", weights="in_service")
    assert (found["coef"], found["n_perfect"]) == (list(fit.coef), fit.n_perfect) and fit.n_perfect
    rows = pd.read_csv("rows.csv")
    assert list(rows) == ["row", "observed", "fitted", "linear_predictor", "residual"]
    outcome = run("predict", "model.json", "ships.csv")
    assert list(outcome.table())[-2:] == ["mean", "link"] and outcome.err.count("are NaN") == 1
    np.testing.assert_allclose(outcome.table()["mean"][rows.row], rows.fitted)
    assert "change from" in run("fit", "ships.csv", "incidents ~ 1 | type:year", *EXPOSURE, *files).out


PENALTY = ("--alpha", "0.05", "--l1-ratio", "0.5", "--standardize", "--penalty-weight", "type=0")


def test_a_penalized_fit_is_written_and_predicts(run):
    files = "--save", "model.json", "--output", "rows.csv", "--plots", "plots.png"
    document = run("fit", "ships.csv", MAIN_EFFECTS, *EXPOSURE, *PENALTY, *files, "--json").json()
    options = {"alpha": 0.05, "l1_ratio": 0.5, "standardize": True, "penalty_weights": {"type": 0}}
    fit = glmcore.glm(
        MAIN_EFFECTS, "ships.csv", "poisson", offset="log(service)", weights="in_service", **options
    )
    np.testing.assert_allclose(document["coef"], fit.coef)
    assert (document["alpha"], document["df_residual"], document["aic"]) == (0.05, None, None)
    assert "leverage" not in pd.read_csv("rows.csv")
    new = pd.DataFrame({"type": ["B", "Z"], "year": [60, 65], "period": [60, 75], "service": 100})
    new.to_csv("new.csv", index=False)
    found = run("predict", "model.json", "new.csv", "--unseen", "base").table()
    assert list(found)[4:] == ["mean", "link"]
    np.testing.assert_allclose(found["mean"], fit.predict(new, unseen="base"))


def test_the_log_measures_no_change_to_or_from_a_penalized_fit(run):
    for penalty in (), PENALTY, ():
        assert (
            "change" not in run("fit", "ships.csv", MAIN_EFFECTS, *EXPOSURE, *penalty, "--log", "log.tsv").out
        )
    log = pd.read_csv("log.tsv", sep="\t")
    assert log["df"].isna().tolist() == [False, True, False]
    assert "penalty alpha 0.05" in log["status"][1]


def test_penalized_groups_print_no_tests(run):
    outcome = run("fit", "ships.csv", "incidents ~ type", *EXPOSURE, "--alpha", "1", "--by", "period")
    assert outcome.status == 0
    assert "no standard errors" in outcome.out
    assert " df," not in outcome.out


def test_a_term_has_one_penalty_weight(run):
    assert "once" in run("fit", "ships.csv", MAIN_EFFECTS, *PENALTY, "--penalty-weight", "type=1").err
