"""Model files: round trips, the files of format version 1, and damage."""

import json
import pickle
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import special
from textbook import quietly

import glmcore
from glmcore import GLMWarning, InputError

# Written by glmcore 0.1.0. They stand for users' files, so they are never written again.
VERSION_1 = Path(__file__).parents[1] / "data" / "models_version_1"
VERSION_2 = VERSION_1.with_name("models_version_2")
SHIPS = {"family": "poisson", "offset": "log(service)", "weights": "in_service", "dispersion": "deviance"}
MEMBERS = (
    *(
        "names",
        "coef",
        "se",
        "cov",
        "p_value",
        "aliased",
        "infinite",
        "pairwise_se",
        "formula",
        "family",
        "link",
    ),
    *("deviance", "null_deviance", "pearson_chi2", "dispersion", "loglik", "aic", "bic", "theta", "n_obs"),
    *(
        "rank",
        "df_residual",
        "df_null",
        "status",
        "n_iter",
        "deviance_history",
        "method",
        "firth",
        "n_dropped",
    ),
)
pytestmark = pytest.mark.filterwarnings("ignore::glmcore.AliasingWarning")


def sample(seed=0):
    random, n = np.random.default_rng(seed), 60
    return pd.DataFrame(
        {
            "x": np.append(random.uniform(1, 3, n - 1), np.nan),
            "body mass": random.uniform(1, 2, n),
            "g": random.choice(["süd", 'a"b', "c"], n),
            "k": random.integers(3, size=n),
            "y": random.poisson(random.gamma(2, 2, n)),
            "ill": random.choice(["no", "yes"], n),
        }
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def reloaded(fit, path, **options):
    fit.save(path)
    return glmcore.load(path, **options)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ g * C(k, contr.sum) + scale(`body mass`)", {"family": "poisson", "offset": "log(x)"}),
        ("y ~ bs(x, df=5) + cr(`body mass`, df=3, constraints='center')", {"family": "quasipoisson"}),
        ("y ~ 0 + g + poly(x, 2)", {"family": glmcore.NegativeBinomial()}),
        ("k ~ x", {"family": glmcore.NegativeBinomial()}),
        ("y ~ x", {"family": glmcore.NegativeBinomial(3), "dispersion": "pearson"}),
        ("y ~ center(x)", {"family": glmcore.Tweedie(1.5), "link": 0.25}),
        ("ill ~ x + fac(k)@g", {"family": "binomial", "link": "probit", "firth": True}),
        ("cbind(k, 2 - k) ~ x + I(k == 0)", {"family": "binomial"}),
        ("x ~ .", {"family": "gamma", "dispersion": "deviance", "weights": np.arange(60)}),
        ("y ~ x + I(2 * x)", {"dispersion": 2}),
        ("y ~ x + I(2 * x)", {"aliased": "min_norm"}),
        ("y ~ x", {"family": "poisson", "maxit": 1}),
        ("y ~ 0", {}),
    ],
)
def test_a_loaded_model_is_the_same(formula, options, path):
    with warnings.catch_warnings(action="ignore", category=GLMWarning):
        fit = glmcore.glm(formula, sample(), **options)
    loaded, new = reloaded(fit, path), sample()[::-7]
    for model in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert str(model) == str(fit)
        assert_equal([getattr(model, name) for name in MEMBERS], [getattr(fit, name) for name in MEMBERS])
        with warnings.catch_warnings(record=True, action="always", category=GLMWarning) as caught:
            assert_array_equal(model.predict_interval(new), fit.predict_interval(new))
        assert len(caught) == (0 if fit.converged else 2)
    text = path.read_text("ascii")
    json.loads(text, parse_constant=pytest.fail)
    loaded.save(path)
    assert path.read_text("ascii") == text


@pytest.mark.parametrize("named", [False, True])
def test_a_fit_of_arrays(named, path):
    table = sample().dropna()
    X = table[["x", "k"]] if named else table[["x", "k"]].to_numpy()
    fit = glmcore.fit(X, table.y, "poisson", offset=table["body mass"])
    loaded = reloaded(fit, path)
    assert loaded.names == fit.names
    assert_array_equal(loaded.predict(table[["k", "x"]] if named else X, offset=1), fit.predict(X, offset=1))
    with pytest.raises(InputError, match="offset"):
        loaded.predict(X)


def test_numpys_functions_are_saved_as_ours(path):
    table = sample().assign(g=["np.log(x)", "b"] * 30)
    formula = "np.log1p(y) ~ scale(np.log(x)) * g + I(g == 'np.log(x)'):np.sqrt(k)"
    fit = glmcore.glm(formula, table, offset="np.exp(-x)")
    loaded = reloaded(fit, path)
    assert loaded.formula == "log1p(y) ~ scale(log(x)) * g + I(g == 'np.log(x)'):sqrt(k)"
    assert loaded.names[:3] == ("Intercept", "scale(log(x))", "g[T.np.log(x)]")
    assert_array_equal(loaded.predict(table), fit.predict(table))


class NotNumPy:
    log = staticmethod(np.log10)


@pytest.mark.parametrize("term", ["np.tanh(x)", "NotNumPy.log(x)", "I(x - x.mean())", "np.log(x) + log(x)"])
def test_what_could_not_be_loaded_is_not_saved(term, path):
    path.write_text("old")
    with pytest.raises(InputError, match="cannot be saved"):
        glmcore.glm(f"y ~ {term}", sample()).save(path)
    assert [one.read_text() for one in path.parent.iterdir()] == ["old"]


def test_your_own_link_must_be_given_again(path):
    def link(scale):
        functions = {
            "inverse": lambda eta: np.exp(eta / scale),
            "derivative": lambda eta: np.exp(eta / scale) / scale,
        }
        return glmcore.Link(name="mine", link=lambda mu: scale * np.log(mu), **functions)

    fit = glmcore.glm("y ~ x", sample(), "poisson", link(2))
    assert_array_equal(reloaded(fit, path, custom=[link(2)]).predict(sample()), fit.predict(sample()))
    for custom, words in (([], "whose code is not in the file"), ([link(3)], "is not the one")):
        with pytest.raises(InputError, match=words):
            glmcore.load(path, custom=custom)


@pytest.mark.parametrize(
    "call",
    [
        *(lambda fit, name=name: getattr(fit, name) for name in ("fitted", "leverage", "rows")),
        *(lambda fit, name=name: getattr(fit, name)() for name in ("residuals", "anova", "drop1", "plot")),
        *(
            lambda fit, name=name: getattr(fit, name)()
            for name in ("robust_cov", "bootstrap", "design_matrix")
        ),
        lambda fit: fit.confint(method="profile"),
        lambda fit: glmcore.compare(fit, fit),
    ],
)
def test_what_needs_rows_says_so(call):
    with pytest.raises(InputError, match=r"(saved|loaded) model"):
        call(glmcore.load(VERSION_1 / "beetles.json"))


def test_version_1_beetles():
    fit = glmcore.load(VERSION_1 / "beetles.json")
    assert_allclose(fit.predict({"dose": [1.8]}), special.expit(-60.717455 + 34.270326 * 1.8), rtol=1e-6)
    assert_allclose(fit.effective_dose().dose, 60.717455 / 34.270326, rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("ships", "incidents ~ type + fac(year) * fac(period)"),
        (
            "transforms",
            "incidents ~ C(type, contr.helmert) + poly(year, 2) + scale(period) + center(in_service * year)",
        ),
        ("splines", "incidents ~ bs(service, df=4) + cr(year, df=3, constraints='center')"),
    ],
)
def test_version_1_ships(name, formula):
    ships = pd.read_csv(glmcore.example_path("ships")).query("service > 0")
    loaded, fit = glmcore.load(VERSION_1 / f"{name}.json"), glmcore.glm(formula, ships, **SHIPS)
    assert loaded.names == fit.names
    assert_allclose(loaded.predict_interval(ships[:9]), fit.predict_interval(ships[:9]), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [("robust", {"cov": "HC3"}), ("clustered", {"cluster": ["type", "year"], "dispersion": "pearson"})],
)
def test_version_2_covariances(name, options):
    ships = pd.read_csv(glmcore.example_path("ships")).query("service > 0")
    loaded = glmcore.load(VERSION_2 / f"{name}.json")
    fit = quietly(lambda: glmcore.glm("incidents ~ log(service) + period", ships, "poisson", **options))
    assert repr(loaded).splitlines()[-2] == repr(fit).splitlines()[-2]
    assert_allclose(loaded.p_value, fit.p_value, rtol=1e-5)
    assert_allclose(loaded.predict_interval(ships[:9]), fit.predict_interval(ships[:9]), rtol=1e-6)
    assert_allclose(loaded.with_cov(None).se, fit.with_cov(None).se, rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "HC9"},
        {"clusters": [{"name": "type", "count": 1}]},
        {"clusters": [{"name": 3, "count": 5}]},
        {"root": [[1.0]]},
        {"root": [[None] * 3] * 3},
        {"unknown": [False]},
        {"floor": -1},
    ],
)
def test_a_damaged_covariance_is_refused(change, tmp_path):
    document = json.loads((VERSION_2 / "clustered.json").read_text())
    del document["sha256"]
    for damaged in (document | {"covariance": document["covariance"] | change}, document | {"version": 1}):
        (tmp_path / "model.json").write_text(json.dumps(damaged))
        with pytest.raises(glmcore.InputError, match="is damaged"):
            glmcore.load(tmp_path / "model.json")


def test_version_1_arrays():
    fit = glmcore.load(VERSION_1 / "arrays.json")  # of the responses 0, 2, 10 at 0 and 1, 30, 5 at 1
    assert_allclose(fit.predict([0, 1]), [4, 12], rtol=1e-6)
    assert_allclose(fit.se[0] ** 2, (1 / 4 + 1 / fit.theta) / 3, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[: len(text) // 2], "damaged, as it is not valid JSON"),
        (lambda text: text.replace(b"34.27", b"43.27"), "damaged: its content has changed"),
        (lambda text: text.replace(b'"se"', b'"sd"'), "damaged: 'se' is missing"),
        (lambda text: text.replace(b'"version": 1', b'"version": 3'), "version 3, newer .* upgrade glmcore"),
        (lambda text: text.replace(b'"version": 1', b'"version": "1"'), "damaged: its version"),
        (lambda text: text.replace(b"~ dose", b"~ print(dose)"), "not a known function"),
        (lambda text: b'{"a":' * 100_000, "damaged"),
        (lambda text: b"", "not a glmcore model"),
        (lambda text: b'{"a": 1}', "not a glmcore model"),
        (lambda text: pickle.dumps([1]), "not a glmcore model"),
    ],
)
def test_a_bad_file_is_named(change, words, path):
    path.write_bytes(change((VERSION_1 / "beetles.json").read_bytes()))
    with pytest.raises(InputError, match=words) as error:
        glmcore.load(path)
    assert str(path) in str(error.value)


def test_no_field_of_the_wrong_kind_gets_past_input_error(path):
    document = json.loads((VERSION_1 / "beetles.json").read_text())
    del document["sha256"]
    refused = 0
    for name in document:
        for value in (
            None,
            True,
            -1,
            0,
            10**400,
            1e308,
            "inf",
            "",
            [],
            [[]],
            [None, None],
            {},
            {"custom": 1},
        ):
            path.write_text(json.dumps(document | {name: value}))
            refused += 1
            with suppress(InputError):
                fit = glmcore.load(path)
                assert "dose" in str(fit) and fit.predict_interval({"dose": [1.8]}).mean.shape == (1,)
                refused -= 1
    assert refused > 8 * len(document)


def test_a_file_laid_out_anew_still_opens(path):
    document = json.loads((VERSION_1 / "ships.json").read_text())
    path.write_text(json.dumps(document, indent=4, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert round(glmcore.load(path).deviance, 6) == 36.907591


def test_bad_paths(path):
    fit = glmcore.load(VERSION_1 / "beetles.json")
    for call in (glmcore.load, fit.save):
        for bad in (path / "absent", path.parent, None, 1):
            with pytest.raises(InputError) as error:
                call(bad)
            assert error.value.argument == "path"


def test_version_2_tariff():
    ships = pd.read_csv(glmcore.example_path("ships")).query("service > 0")
    formula = "I(incidents / service) ~ cut(year, 2) + clip(log(service), 5, 9)"
    fit = glmcore.glm(formula, ships, glmcore.Tweedie(), frequencies="1 + (period == 75)")
    loaded = glmcore.load(VERSION_2 / "tariff.json")
    assert (loaded.names, loaded.n_obs) == (fit.names, fit.n_obs)
    for name in ("power", "power_se", "dispersion", "aic", "se"):
        assert_allclose(getattr(loaded, name), getattr(fit, name), rtol=1e-4, err_msg=name)
    assert_allclose(loaded.score(ships), fit.score(ships), rtol=1e-4)


def test_version_2_penalty():
    ships = pd.read_csv(glmcore.example_path("ships")).query("service > 0")
    options = {"alpha": 0.3, "l1_ratio": 0.8, "standardize": True, "penalty_weights": {"log(service)": 0}}
    fit = glmcore.glm("incidents ~ log(service) + type", ships, "poisson", **options)
    loaded = glmcore.load(VERSION_2 / "penalized.json")
    assert (loaded.names, loaded.alpha, loaded.l1_ratio) == (fit.names, 0.3, 0.8)
    assert_allclose(loaded.predict(ships), fit.fitted, rtol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0},
        {"alpha": None},
        {"l1_ratio": 2},
        {"standardize": 1},
        {"weights": [1]},
        {"weights": [0] * 6},
    ],
)
def test_a_damaged_penalty_is_refused(change, tmp_path):
    document = json.loads((VERSION_2 / "penalized.json").read_text())
    del document["sha256"]
    for damaged in (
        document | {"penalty": document["penalty"] | change},
        document | {"version": 1},
        document | {"design": document["design"] | {"penalty_weights": [1, 0]}},
    ):
        (tmp_path / "model.json").write_text(json.dumps(damaged))
        with pytest.raises(glmcore.InputError, match="damaged"):
            glmcore.load(tmp_path / "model.json")
