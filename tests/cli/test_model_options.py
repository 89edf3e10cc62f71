"""Frequencies, clusters, penalties and margins on the command line give what they give in Python."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from commands import assert_refused
from numpy.testing import assert_allclose
from statsmodels.api import families

import glmcore
from glmcore import InputError
from glmcore._cli import build_parser

FORMULA = "y ~ x + treated + cut(age, [0, 30, 60, inf])"
COUNTS = ("fit", "data.csv", FORMULA, "--family", "poisson")
READING = "--decimal --sheet"
RELEASED = {
    (
        "fit",
        "data.csv",
        "y ~ x",
    ): f"""{READING} --aliased --by --chunk-rows --dispersion --eps --family
        --firth --firth-fallback --json --link --log --maxit --method --no-intercept --no-progress
        --offset --output --plots --power --progress --residuals --save --scheduler --seed
        --standardized --start --theta --threads --tol --trials --weights""",
    ("predict", "model.json", "data.csv"): f"{READING} --json --level --offset --output",
}


@pytest.fixture
def data(run):
    random, rows = np.random.default_rng(7), 240
    sizes = {"treated": 2, "firm": 15, "year": 9, "n": 4, "fold": 3}
    table = pd.DataFrame({name: random.integers(0, size, rows) for name, size in sizes.items()})
    table = table.assign(x=random.normal(size=rows).round(3), age=random.integers(1, 90, rows))
    table["y"] = random.poisson(np.exp(0.4 * table.x + 0.3 * table.treated))
    table.to_csv("data.csv", index=False)
    table.to_parquet("data.parquet")
    return table


@pytest.mark.parametrize(
    "source", [["data.csv"], ["data.csv", "--chunk-rows=70"], ["data.parquet", "--chunk-rows=70"]]
)
def test_frequencies_and_clusters_are_those_of_the_repeated_rows(run, data, source):
    repeated = data.loc[data.index.repeat(data.n)]
    model = smf.glm("y ~ x", repeated, family=families.Poisson())
    command = ("fit", *source, "y ~ x", "--family=poisson", "--frequencies=n", "--json")
    for flags, expected in [
        (["--cov=hc0"], model.fit(cov_type="HC0", tol=1e-13).bse),
        (
            ["--cluster=firm"],
            model.fit(cov_type="cluster", cov_kwds={"groups": repeated.firm}, tol=1e-13).bse,
        ),
        (
            ["--cluster=firm", "--cluster=year"],
            glmcore.glm("y ~ x", repeated, "poisson", cluster=["firm", "year"]).se,
        ),
    ]:
        found = run(*command, *flags, "--save=model.json").json()
        assert found["n_obs"] == len(repeated)
        assert_allclose(found["se"], expected, rtol=1e-7)
        assert_allclose(glmcore.load("model.json").se, found["se"], rtol=1e-12)


def test_frequencies_reach_groups_rows_and_the_log(run, data):
    found = run(*COUNTS, "--frequencies=n", "--by=fold", "--json").json()
    assert found["n_obs"] == data.groupby("fold").n.sum().tolist()
    assert "frequencies: n" in run(*COUNTS, "--frequencies=n", "--by=fold").out
    assert run(*COUNTS, "--frequencies=n", "--log=log.tsv", "--output=rows.csv").status == 0
    assert_allclose(
        pd.read_csv("rows.csv").fitted, glmcore.glm(FORMULA, data, "poisson", frequencies="n").fitted
    )
    assert run(*COUNTS, "--weights=n", "--log=log.tsv", "--json").json()["deviance_change"] is None
    lines = csv.DictReader(Path("log.tsv").read_text().splitlines(), delimiter="\t")
    assert [line["weights"] for line in lines] == ["frequencies: n", "n"]


@pytest.mark.parametrize(
    ("flags", "options", "rule"),
    [
        ("--cv 4", {"cv": 4, "seed": 2654435769}, "min"),
        (
            "--cv 4 --seed 3 --cv-rule 1se --l1-ratio 1 --standardize --alphas 12 --frequencies n",
            {"cv": 4, "seed": 3, "l1_ratio": 1, "standardize": True, "alphas": 12, "frequencies": "n"},
            "1se",
        ),
        (
            "--cv fold --alphas 1,0.1,0.01 --penalty-weight x=0 --offset age/99 --no-intercept",
            {
                "cv": "fold",
                "alphas": [1, 0.1, 0.01],
                "penalty_weights": {"x": 0},
                "offset": "age/99",
                "intercept": False,
            },
            "min",
        ),
    ],
)
def test_cross_validation_is_that_of_a_path(run, data, flags, options, rule):
    path = glmcore.glm_path(FORMULA, data, "poisson", **options)
    best = path.best(rule)
    found = run(*COUNTS, *flags.split(), "--json", "--save=model.json", "--output=rows.csv").json()
    assert (found["alpha"], found["coef"], found["cv"]["rule"]) == (best.alpha, best.coef.tolist(), rule)
    assert found["cv"]["cv_deviance"] == path.cv_deviance.tolist()
    assert_allclose(pd.read_csv("rows.csv").fitted, best.fitted)
    assert_allclose(run("predict", "model.json", "data.csv").table()["mean"][best.rows], best.fitted)


def test_cross_validation_is_printed_plotted_and_logged(run, data):
    outcome = run(*COUNTS, "--cv=3", "--seed=1", "--alphas=5", "--cv-plot=cv.svg", "--log=log.tsv")
    path = glmcore.glm_path(FORMULA, data, "poisson", cv=3, seed=1, alphas=5)
    assert outcome.out == f"{path}\n\nthe fit at alpha_min:\n\n{path.best()}\n"
    assert "<svg" in Path("cv.svg").read_text()
    assert f"penalty alpha {path.alpha_min:g}" in Path("log.tsv").read_text()


@pytest.mark.parametrize("flag", ["--l1-ratio=1", "--standardize", "--penalty-weight=x=2"])
def test_a_penalty_s_option_alone_warns(run, data, flag):
    (warning,) = run(*COUNTS, flag, "--json").json()["warnings"]
    assert warning.startswith(f"{flag.partition('=')[0]} has no effect without --alpha or --cv")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--cv 3 --alpha 0", "--cv chooses alpha"),
        ("--cv 3 --by fold", "without --by"),
        ("--cv 3 --chunk-rows 50", "without --chunk-rows"),
        ("--cv 3 --cov HC0", "cov is not available for a penalized fit"),
        ("--cv 3 --cluster firm", "leave out --alpha or --cv"),
        ("--cv 3 --family negative_binomial", "give --theta"),
        ("--cv 0", "at least 2 folds"),
        ("--cv folds", "did you mean 'fold'"),
        ("--cv 3 --cv-plot data.csv", "would write into the data"),
        ("--cv 3 --cv-plot cv.txt", "--cv-plot must end in"),
        ("--cv-rule 1se", "--cv-rule needs --cv"),
        ("--margins --by fold", "--margins-by averages"),
        ("--margins --chunk-rows 50", "without --chunk-rows"),
        ("--margins-scale ratio", "--margins-scale needs --margins"),
        ("--margins --margins x", "name none or each"),
        ("--margins firm", "a column that the terms use"),
        ("--margins x --margins-at age=20,40", "one number at a time"),
        ("--margins x --margins-at age", "as in age=40"),
        ("--margins x --margins-level 95", "level must"),
        ("--margins --margins-output data.csv", "would write into the data"),
        ("--alphas 5", "--alphas needs --cv"),
        ("--cv-plot cv.png", "--cv-plot needs --cv"),
        ("--cluster firm,year", "repeat --cluster"),
        ("--cluster firm --cluster firm", "each column once"),
        ("--cluster firm --by fold", "cluster is for a single fit"),
        ("--frequencies x", "give weights with --cov HC0"),
        ("--frequencies __import__('os')", "may not hold"),
    ],
)
def test_what_does_not_go_together_is_refused(run, data, flags, words):
    assert_refused(
        run(*COUNTS, *flags.split(), "--save=model.json" if "--by" not in flags else "--json"), words
    )
    assert not Path("model.json").exists()


@pytest.mark.parametrize("command", RELEASED)
def test_the_release_s_flags_remain_and_none_is_abbreviated(command):
    """The release took no abbreviation, so no new flag can take one's place."""
    parser, flags = build_parser(), RELEASED[command].split()

    def is_known(flag):
        try:
            parser.parse_args([*command, flag])
        except InputError as error:
            return "unrecognized arguments" not in str(error)
        return True

    prefixes = {flag[:end] for flag in flags for end in range(3, len(flag) + 1)}
    assert set(filter(is_known, prefixes)) - {"--standardize"} == set(flags)


@pytest.mark.parametrize(
    ("flags", "fitting", "options"),
    [
        ("--margins --cluster firm --frequencies n", {"cluster": "firm", "frequencies": "n"}, {}),
        (
            "--margins treated --margins x --margins-scale ratio --margins-level 0.9 --margins-by fold",
            {},
            {"variable": ["treated", "x"], "scale": "ratio", "level": 0.9, "by": "fold"},
        ),
        (
            "--margins x --margins-at age=20 --margins-at age=70.5 --margins-at treated=1 "
            "--margins-weights n",
            {},
            {"variable": "x", "at": {"age": [20, 70.5], "treated": 1}, "weights": "n"},
        ),
        ("--margins x --alpha 0.1", {"alpha": 0.1}, {"variable": "x"}),
    ],
)
def test_margins_are_those_of_the_fit(run, data, flags, fitting, options):
    expected = glmcore.glm(FORMULA, data, "poisson", **fitting).margins(**options)
    found = run(*COUNTS, *flags.split(), "--json").json()["margins"]
    printed = run(*COUNTS, *flags.split(), "--margins-output=margins.csv").out.splitlines()[-len(expected) :]
    for table in (pd.DataFrame(found).fillna(np.nan), pd.read_csv("margins.csv")):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-12)
    assert_allclose([float(line.split()[-5]) for line in printed], expected.estimate, atol=5e-7)


def test_a_value_held_for_margins_is_of_its_column_s_kind(run, data):
    data["zone"] = np.array(["01", "1", ">=2"])[data.fold]
    data.to_parquet("data.parquet")
    flags = ["--margins=x", "--margins-at=zone=01", "--margins-at=`zone`=>=2", "--json"]
    found = run("fit", "data.parquet", "y ~ x * C(zone)", *flags).json()["margins"]
    slopes = [np.polyfit(rows.x, rows.y, 1)[0] for rows in (data[data.fold == 0], data[data.fold == 2])]
    assert found["zone"] == ["01", ">=2"]
    assert_allclose(found["estimate"], slopes, rtol=1e-9)


def test_margins_of_absorbed_effects_are_refused_before_any_file_is_written(run, data):
    assert_refused(run("fit", "data.csv", "y ~ x | firm", "--margins", "--save=model.json"), "margins is not")
    assert not Path("model.json").exists()
