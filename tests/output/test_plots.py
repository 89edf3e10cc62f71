"""The diagnostic plots, read back from their artists."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy import integrate, sparse, stats

import glmcore
from glmcore._inference.residuals import KINDS as RESIDUAL_KINDS

SHIPS = pd.read_csv(glmcore.example_path("ships"))
SERVED = SHIPS[SHIPS.service > 0]


def fit_ships(terms="type + C(year) + period"):
    return glmcore.glm(f"incidents ~ {terms}", SHIPS, "poisson", offset="log(service)", weights="in_service")


def drawn(figure, gid="points", panel=0):
    (line,) = [line for line in figure.axes[panel].lines if line.get_gid() == gid]
    return line.get_xydata().T


def texts(labels):
    return [label.get_text() for label in labels]


def test_each_plot_shows_what_statsmodels_computes():
    fit = fit_ships()
    reference = sm.GLM.from_formula(
        "incidents ~ type + C(year) + period", SERVED, family=sm.families.Poisson(), exposure=SERVED.service
    ).fit(tol=1e-13)
    mean, residual = np.asarray(reference.mu), np.asarray(reference.resid_deviance)
    influence, order = reference.get_influence(), np.argsort(residual)
    scores = stats.norm.ppf(stats.mstats.plotting_positions(residual, 3 / 8, 3 / 8))
    expected = {
        "fitted": (mean, residual),
        "information": (2 * np.sqrt(mean), residual),
        "response": (SERVED.incidents, residual),
        "normal": (scores[order], residual[order]),
        "quantiles": (scores[order], mean[order]),
        "influence": (influence.hat_matrix_diag, influence.cooks_distance[0]),
    }
    for kind, values in expected.items():
        np.testing.assert_allclose(drawn(fit.plot(kind)), np.array(values), rtol=1e-5, err_msg=kind)
    np.testing.assert_allclose(drawn(fit.plot("covariates"), panel=2), [SERVED.period, residual], rtol=1e-5)
    worst = SERVED.index[np.argmax(influence.cooks_distance[0])]
    assert texts(fit.plot("influence").axes[0].texts)[0] == str(worst)
    assert len(fit.plot().axes) == 6 + 3


@pytest.mark.parametrize("kind", RESIDUAL_KINDS)
def test_any_kind_of_residual(kind):
    fit = fit_ships()
    figure = fit.plot("fitted", residuals=kind, standardized=True, seed=4)
    expected = fit.residuals(kind, standardized=True, seed=4)[SERVED.index]
    np.testing.assert_array_equal(drawn(figure)[1], expected)
    assert kind in figure.axes[0].get_ylabel().lower()


SQUARE = glmcore.Family(
    name="own",
    variance=np.square,
    deviance=lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu)),
    default_link="log",
)


@pytest.mark.parametrize(
    ("family", "variance", "multiple"),
    [
        ("binomial", lambda mean: mean * (1 - mean), 1),
        ("gamma", np.square, 2),
        ("inverse_gaussian", lambda mean: mean**3, 1),
        (glmcore.Tweedie(1.5), lambda mean: mean**1.5, 1),
        (glmcore.NegativeBinomial(0.5), lambda mean: mean + 2 * mean**2, 1),
        (SQUARE, np.square, 1),
    ],
)
def test_the_constant_information_scale(family, variance, multiple):
    fit = glmcore.fit(np.arange(5), [0.1, 0.3, 0.2, 0.6, 0.7], family)
    x = drawn(fit.plot("information"))[0]
    expected = [
        integrate.quad(lambda mean: variance(mean) ** -0.5, fit.fitted[0], end)[0] for end in fit.fitted
    ]
    np.testing.assert_allclose(x - x[0], multiple * np.array(expected), rtol=1e-5)


@pytest.mark.parametrize(
    "term", ["type", "type - 1", "C(type, contr.treatment('C'))", "C(type, contr.sum)", "C(type, contr.poly)"]
)
def test_a_factor_gets_one_panel_with_its_levels(term):
    figure = fit_ships(term).plot("covariates")
    (axes,) = figure.axes
    assert texts(axes.get_xticklabels()) == list("ABCDE")
    assert ["ABCDE"[round(x)] for x in drawn(figure)[0]] == list(SERVED.type)


def test_a_spline_is_shown_against_its_column():
    figure = fit_ships("poly(year, 2) * period").plot("covariates")
    assert [axes.get_xlabel() for axes in figure.axes] == ["year", "period"]
    np.testing.assert_array_equal(drawn(figure)[0], SERVED.year)


def test_an_interaction_alone_is_shown_by_its_effect():
    fit = fit_ships("type:year")
    effect = (fit.linear_predictor - fit.coef[0])[SERVED.index] - np.log(SERVED.service)
    np.testing.assert_allclose(drawn(fit.plot("covariates"))[0], effect)


def test_many_sparse_covariates():
    X = sparse.random_array((150, 40), density=0.3, random_state=1)
    fit = glmcore.fit(X, np.random.default_rng(1).normal(size=150))
    figure = fit.plot()
    assert len(figure.axes) == 5 + 6
    assert "The first 6 of 40 covariates are shown." in " ".join(figure.get_supxlabel().split())
    np.testing.assert_array_equal(drawn(fit.plot("covariates", covariates="x39"))[0], X.toarray()[:, 39])
    with pytest.raises(glmcore.InputError, match="'x40'"):
        fit.plot("covariates", covariates=["x40"])


def test_a_crowd_is_shaded_and_its_outlier_is_drawn():
    generator = np.random.default_rng(2)
    X = np.c_[generator.normal(size=100_000), generator.integers(0, 2, 100_000)]
    y = X[:, 0] + 0.1 * X[:, 0] ** 2 + generator.normal(size=len(X))
    y[777] += 9
    fit = glmcore.fit(X, y)
    figure = fit.plot(["fitted", "normal", "covariates"])
    alone = drawn(figure)
    assert figure.axes[0].images[0].get_array().sum() + alone.shape[1] == len(y)
    for axes in figure.axes:
        shown = np.concatenate([line.get_ydata() for line in axes.lines])
        assert len(shown) < 3000
        assert fit.residuals()[777] in shown
        assert axes.get_ylim()[1] > fit.residuals()[777]
    assert "777" in texts(figure.axes[1].texts)
    x, means = drawn(figure, "trend", panel=2)
    np.testing.assert_allclose(means, 0.1 * (x**2 - 1), atol=0.08)


def test_rows_that_cannot_be_drawn_are_counted():
    fit = glmcore.fit([0, 0, 0, 1], [1, 2, 4, 7])
    figure = fit.plot("fitted", standardized=True)
    assert drawn(figure).shape[1] == 3
    assert texts(figure.axes[0].texts) == ["1 row undefined or infinite, not shown"]


@pytest.mark.parametrize(("X", "y"), [(None, [3]), ([1, 2], [1, 5]), (None, np.ones(6000))])
def test_degenerate_fits_are_drawn(X, y):
    assert glmcore.fit(X, y, "poisson").plot(standardized=True)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")
def test_a_long_formula_is_wrapped_in_the_title():
    fit = fit_ships("type + C(year) + C(period) + log(service + 1) + I(service / 1000) + I(service**2 / 1e9)")
    path = glmcore.glm_path(fit.formula, SERVED, "poisson", alphas=[1, 0.1], standardize=True)
    for figure in (fit.plot("fitted"), path.plot()):
        assert figure.get_suptitle().replace("\n", " ").startswith(f"{fit.formula} poisson family")
        figure.draw_without_rendering()
        assert figure.texts[0].get_window_extent().width < figure.bbox.width
    longer = fit_ships(" + ".join(f"I(service > {bound})" for bound in range(0, 2000, 50)))
    *formula, _ = longer.plot("fitted").get_suptitle().splitlines()
    assert (len(formula), formula[2]) == (4, "…")
    assert longer.formula.endswith(formula[3])


def test_names_stay_text():
    name, level = r"$\bad{$", r"$x^^$"
    data = {"y": [1, 2, 4, 7, 5, 3], name: ["a", level] * 3}
    stream = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        glmcore.glm(f"y ~ `{name}`", data).plot("covariates").savefig(stream, format="svg")
    assert name in stream.getvalue()
    assert level in stream.getvalue()


def test_threads_draw_the_same_picture():
    fit = fit_ships()
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(lambda _: fit.plot("normal")._repr_png_(), range(3)))
    assert pictures == {fit.plot("normal")._repr_png_()}


def test_pyplot_is_not_needed():
    code = (
        "import sys, glmcore; glmcore.fit([1, 2, 3], [1, 3, 2]).plot('fitted')._repr_png_();"
        "assert 'matplotlib.pyplot' not in sys.modules and 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_callers_figure():
    figure = Figure()
    assert fit_ships().plot(["fitted", "normal"], figure=figure) is figure
    assert len(figure.axes) == 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "fited"}, "did you mean 'fitted'"),
        ({"kind": "pearson"}, "residuals='pearson'"),
        ({"kind": []}, "kind must be"),
        ({"kind": "covariates"}, "no covariate"),
        ({"residuals": "raw"}, "residuals must be"),
        ({"figure": "a.png"}, "figure must be"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(glmcore.InputError, match=words):
        glmcore.fit(None, [1, 2, 4]).plot(**options)
