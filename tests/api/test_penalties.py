"""Penalized fits through the public calls. The core's own tests cover the families and links."""

import pickle
import tracemalloc

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from optimality import breach
from scipy import sparse, stats
from textbook import quietly

import glmcore

ROWS = 240
_random = np.random.default_rng(16)
X = _random.normal(size=(ROWS, 4)) * [1, 5, 0.2, 1]
Y = _random.poisson(np.exp(0.3 + X @ [0.4, 0.05, 0, 0])).astype(float)
WEIGHTS, OFFSET = _random.integers(0, 4, ROWS).astype(float), _random.normal(size=ROWS) / 5
FRAME = pd.DataFrame(X, columns=list("pqrs"))
TABLE = FRAME.assign(y=Y, a=_random.choice(list("abc"), ROWS), b=_random.choice(list("uv"), ROWS))
NET = {"alpha": 0.08, "l1_ratio": 0.7, "penalty_weights": [1, 0, 2, 1], "standardize": True}


def assert_optimal(coef, X, y, alpha, **options):
    assert breach(X, y, "poisson", "log", coef, alpha, **options) < 1e-6


def reloaded(fit, folder):
    fit.save(folder / "model.json")
    return glmcore.load(folder / "model.json")


def refusal(call, *arguments, **options):
    with pytest.raises(glmcore.InputError) as caught:
        call(*arguments, **options)
    return caught.value


# Every way in


def _chunks(**options):
    parts = np.array_split(np.arange(ROWS), 3)
    chunks = [{"X": X[at], "y": Y[at], "weights": WEIGHTS[at], "offset": OFFSET[at]} for at in parts]
    return glmcore.fit_chunks(chunks, "poisson", **options).coef


VECTORS = {"family": "poisson", "weights": WEIGHTS, "offset": OFFSET}
WAYS = {
    "dense": lambda **net: glmcore.fit(X, Y, **VECTORS, **net).coef,
    "sparse": lambda **net: glmcore.fit(sparse.csr_array(X), Y, **VECTORS, **net).coef,
    "dask": lambda **net: glmcore.fit(dask.array.from_array(X, (100, 4)), Y, **VECTORS, **net).coef,
    "chunks": _chunks,
    "many": lambda **net: glmcore.fit_many(X, [Y[::-1], Y], **VECTORS, **net).coef[1],
    "dask many": lambda **net: glmcore.fit_many(
        X, dask.array.from_array(np.stack([Y[::-1], Y]), (1, ROWS)), **VECTORS, **net
    ).coef[1],
    "groups": lambda **net: glmcore.fit_groups(X, Y, np.zeros(ROWS), **VECTORS, **net).coef[0],
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_reaches_the_optimum(way):
    net = NET | {"penalty_weights": [1, 0, 5, 1]}
    coef = WAYS[way](**net)
    assert (coef == 0).any()
    assert_optimal(coef, X, Y, **net, weights=WEIGHTS, offset=OFFSET)


@pytest.mark.parametrize("way", WAYS)
def test_each_way_checks_the_weights(way):
    assert refusal(WAYS[way], alpha=1, penalty_weights=[1] * 5).argument == "penalty_weights"


def test_a_ridge_is_its_closed_form():
    centred = X - X.mean(axis=0)
    slopes = np.linalg.solve(centred.T @ centred / ROWS + 0.3 * np.eye(4), centred.T @ Y / ROWS)
    assert_allclose(glmcore.fit(X, Y, alpha=0.3).coef[1:], slopes, atol=1e-6)


def test_weights_follow_the_names_of_a_frame():
    expected = glmcore.fit(X, Y, **NET).coef
    for weights in {"r": 2, "q": 0}, pd.Series({"s": 1, "r": 2, "q": 0, "p": 1}):
        assert_array_equal(glmcore.fit(FRAME, Y, **NET | {"penalty_weights": weights}).coef, expected)


def test_later_edits_of_the_weights_change_nothing(tmp_path):
    weights = np.array([1.0, 0, 2, 1])
    fit = glmcore.fit(X, Y, alpha=0.1, penalty_weights=weights)
    weights[:] = 0
    assert reloaded(fit, tmp_path).alpha == 0.1


@pytest.mark.parametrize("options", [{"alpha": 1, "penalty_weights": [0] * 4}, {"penalty_weights": [1] * 4}])
def test_without_a_penalized_column_the_fit_is_ordinary(options):
    fit = glmcore.fit(X, Y, **options)
    assert fit.alpha == 0
    assert_allclose(fit.se, glmcore.fit(X, Y).se, rtol=1e-10)


def test_an_earlier_fit_is_a_warm_start():
    cold = glmcore.glm("y ~ p + a", TABLE, "poisson", alpha=0.01)
    warm = glmcore.glm("y ~ p + a", TABLE, "poisson", alpha=0.01, start=cold.without_data())
    assert warm.n_iter < cold.n_iter
    assert_allclose(warm.coef, cold.coef, atol=1e-5)


# Formulas


def test_a_penalized_factor_keeps_every_level():
    fit = glmcore.glm("y ~ p + a * b", TABLE, "poisson", alpha=0.02, penalty_weights={"b : a": 3, "p": 0})
    cells = TABLE["b"] + TABLE["a"]
    dummies = np.column_stack([TABLE["p"], *map(pd.get_dummies, (TABLE["a"], TABLE["b"], cells))]).astype(
        float
    )
    assert_array_equal(fit.design_matrix()[:, 1:], dummies)
    assert_optimal(fit.coef, dummies, Y, 0.02, penalty_weights=[0] + [1] * 5 + [3] * 6)
    other = glmcore.glm(
        "y ~ p + C(a, contr.treatment('c')) * b",
        TABLE,
        "poisson",
        alpha=0.02,
        penalty_weights={'b:C(a,contr.treatment("c"))': 3, "p": 0},
    )
    assert_allclose(other.coef, fit.coef, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "free"),
    [("a + b", "b"), ("0 + a + b", "0 + b"), ("a * b", "a:b"), ("a * p", "a:p"), ("a * b", "a + b")],
)
def test_under_a_heavy_lasso_the_free_terms_give_their_own_fit(formula, free):
    weights = dict.fromkeys(set(free.split(" + ")) - {"0"}, 0)
    fit = glmcore.glm(f"y ~ {formula}", TABLE, "poisson", alpha=1e3, l1_ratio=1, penalty_weights=weights)
    assert_allclose(fit.fitted, glmcore.glm(f"y ~ {free}", TABLE, "poisson").fitted, rtol=1e-5)


@pytest.mark.parametrize(("start", "columns"), [("", 2), ("0 + ", 3), ("p:", 3), ("p + p:", 3)])
def test_a_matrix_of_contrasts_is_penalized_where_it_loses_nothing(start, columns):
    formula = f"y ~ {start}C(a, contr.diff)"
    fit = glmcore.glm(formula, TABLE, alpha=1e-9)
    assert len(fit.names) - ("Intercept" in fit.names) == columns
    assert_allclose(fit.fitted, glmcore.glm(formula, TABLE).fitted, atol=1e-5)


@pytest.mark.parametrize("term", ["my p:a", "a:my p", "a : `my p`"])
def test_a_term_is_named_as_printed_or_as_written(term):
    table = TABLE.rename(columns={"p": "my p"})
    fit = glmcore.glm("y ~ b + `my p`:a", table, alpha=1e3, l1_ratio=1, penalty_weights={term: 0})
    assert (fit.coef != 0).tolist() == [True, False, False, True, True, True]


def test_a_formula_with_no_penalized_term_is_ordinary():
    fit = glmcore.glm("y ~ a", TABLE, alpha=1, penalty_weights={"a": 0})
    assert repr(fit) == repr(glmcore.glm("y ~ a", TABLE))


def test_groups_files_and_partitions_agree_with_memory(tmp_path):
    options = {"family": "poisson", **NET, "alpha": 0.02, "penalty_weights": {"b": 0}}
    fit = glmcore.glm("y ~ p + a + b", TABLE, **options)
    TABLE.to_parquet(tmp_path / "table.parquet")
    streamed = glmcore.glm("y ~ p + a + b", tmp_path / "table.parquet", chunk_rows=100, **options)
    parted = glmcore.glm("y ~ p + a + b", dask.dataframe.from_pandas(TABLE, 2), **options)
    for other in streamed, parted:
        assert_allclose(other.fitted, fit.fitted, rtol=1e-5)
        assert_allclose([other.null_deviance, other.loglik], [fit.null_deviance, fit.loglik], rtol=1e-6)
    stacked = pd.concat([TABLE.assign(k=0, y=Y[::-1]), TABLE.assign(k=1)], ignore_index=True)
    fits = glmcore.glm("y ~ p + a + b", stacked, by="k", keep="fitted", **options)
    assert_allclose(fits.fitted[ROWS:], fit.fitted, rtol=1e-5)
    assert_allclose(fits.predict(stacked), fits.fitted, rtol=1e-10)


# Bad input


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        *[("alpha", value) for value in (-1, np.nan, np.inf, None, "1", True, np.ones(2), [0.1])],
        *[("l1_ratio", value) for value in (-0.1, 1.1, np.nan, None)],
        *[("penalty_weights", [1, 1, 1, value]) for value in (-1, np.nan, np.inf, "a")],
        *[("penalty_weights", value) for value in (1, [1] * 3, np.ones((4, 1)), {"x9": 1}, {"x0": -1})],
        ("standardize", "yes"),
        ("firth", True),
        ("firth", "fallback"),
        ("method", "qr"),
        ("aliased", "min_norm"),
        ("cov", "HC0"),
        ("cluster", np.arange(ROWS) % 9),
        ("family", glmcore.NegativeBinomial(method="cox_reid")),
    ],
)
def test_a_bad_or_unsupported_argument_is_named(argument, value):
    error = refusal(glmcore.fit, X, Y, **{"family": "poisson", "alpha": 0.1, argument: value})
    assert error.argument == argument
    assert (argument if argument != "family" else "cox_reid") in str(error)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("a * b", {"penalty_weights": {"c": 0}}, "'c', which is not a term.*'a', 'b'.*'a:b'"),
        ("a * b", {"penalty_weights": {"c": 0}, "alpha": 0}, "not a term"),
        ("a * b", {"penalty_weights": {"a + b": 0}}, "not a term"),
        ("a * b", {"penalty_weights": {"a:b": 0, "b:a": 1}}, "a:b twice"),
        ("a", {"penalty_weights": {"Intercept": 0}}, "never penalized"),
        ("a", {"penalty_weights": {"a": np.nan}}, "that of a is nan"),
        ("a", {"penalty_weights": [1, 1, 1]}, "must be a dict"),
        ("p | a", {}, "penalty.*absorbed"),
        ("p", {"cluster": "a"}, "cluster is not available"),
        ("p", {"by": "a", "cov": "HC1"}, "cov is not available"),
        *[("p", {"by": "a", "keep": name}, f'keep="{name}"') for name in ("cov", "loglik", "leverage")],
    ],
)
def test_a_formula_refuses_by_name(formula, options, message):
    with pytest.raises(glmcore.InputError, match=message):
        glmcore.glm(f"y ~ {formula}", TABLE, **{"alpha": 0.1} | options)


# The result

FIT = glmcore.fit(X, Y, **VECTORS, **NET)
REFUSED = {
    **{name: lambda fit, name=name: getattr(fit, name) for name in ("cov", "pairwise_se", "df_residual")},
    **{name: lambda fit, name=name: getattr(fit, name) for name in ("leverage", "cooks_distance")},
    **{name: lambda fit, name=name: getattr(fit, name)() for name in ("confint", "anova", "drop1")},
    **{name: lambda fit, name=name: getattr(fit, name)() for name in ("effective_dose", "bootstrap")},
    "contrast": lambda fit: fit.contrast({"x0": 1}),
    "predict_interval": lambda fit: fit.predict_interval(X, offset=0),
    "sandwich": lambda fit: fit.robust_cov(),
    "HC1": lambda fit: fit.with_cov(cluster=np.arange(ROWS) % 9),
    "profile": lambda fit: fit.table(method="profile"),
    "^cov": lambda fit: fit.table(cov=np.eye(5)),
    "standardized": lambda fit: fit.residuals(standardized=True),
    "influence": lambda fit: fit.plot("influence"),
    "compare": lambda fit: glmcore.compare(glmcore.fit(None, Y, **VECTORS), fit),
}


@pytest.mark.parametrize("name", REFUSED)
def test_inference_is_refused_by_name(name):
    with pytest.raises(glmcore.InputError, match=f"{name}.* not available for a penalized fit"):
        REFUSED[name](FIT)


def test_what_holds_under_a_penalty():
    means = np.exp(FIT.coef[0] + X @ FIT.coef[1:] + OFFSET)
    assert_allclose(FIT.fitted, means)
    assert_allclose(FIT.predict(X, offset=OFFSET), means)
    assert_allclose(FIT.residuals("pearson"), np.sqrt(WEIGHTS / means) * (Y - means))
    assert_allclose(FIT.loglik, WEIGHTS @ stats.poisson.logpmf(Y, means))
    assert_allclose(FIT.deviance, 2 * (WEIGHTS @ stats.poisson.logpmf(Y, Y) - FIT.loglik))
    assert_allclose(FIT.null_deviance, glmcore.fit(None, Y, **VECTORS).deviance)
    assert np.isfinite(FIT.residuals("quantile", seed=0)[WEIGHTS > 0]).all()
    assert np.isnan([*FIT.se, *FIT.statistic, *FIT.p_value, FIT.aic, FIT.bic]).all()
    assert FIT.table(exp=True)[["se", "statistic", "p_value", "lower", "upper"]].isna().all(axis=None)
    for text in repr(FIT), FIT._repr_html_():
        assert "penalty alpha 0.08, l1_ratio 0.7, standardized" in text
        assert "no standard errors" in text
    assert "Influence" not in [axes.get_title("left") for axes in FIT.plot().axes]


def test_a_dispersion_is_given_or_unknown():
    fit = glmcore.fit(X, Y, alpha=0.1)
    assert np.isnan(fit.dispersion)
    assert "dispersion" in str(refusal(fit.residuals, "quantile"))
    given = glmcore.fit(X, Y, alpha=0.1, dispersion=4)
    assert_allclose(given.residuals("quantile"), (Y - fit.fitted) / 2)


def test_a_batch_has_no_inference_even_from_a_pickle():
    fits = pickle.loads(pickle.dumps(glmcore.fit_many(X, [Y, Y**2], **NET)))
    assert np.isnan([fits.se, fits.p_value, fits.log10_p]).all()
    assert fits.table()["p_value"].isna().all()
    assert "alpha 0.08" in repr(fits)
    assert_allclose(fits.predict(X)[0], glmcore.fit(X, Y, **NET).fitted, atol=1e-6)
    for name in "cov", "loglik", "aic", "bic", "leverage", "df_residual":
        assert f"{name} is not available for a penalized" in str(refusal(getattr, fits, name))
    for error in (
        refusal(fits.confint),
        refusal(fits.contrast, {"x0": 1}),
        refusal(glmcore.compare, glmcore.fit_many(None, [Y, Y**2]), fits),
    ):
        assert "penalized" in str(error)


def test_an_estimated_theta_needs_no_degrees_of_freedom():
    wide = np.random.default_rng(0).normal(size=(20, 30))
    assert glmcore.fit(wide, Y[:20] ** 2, glmcore.NegativeBinomial(), alpha=5).converged
    assert glmcore.fit_many(wide, [Y[:20] ** 2], glmcore.NegativeBinomial(), alpha=5).converged.all()


def test_a_large_fit_sees_whether_its_arrays_changed():
    long = np.tile(X, (300, 1))
    kept, changed = (glmcore.fit(long, np.tile(Y, 300), alpha=0.1) for _ in range(2))
    assert_allclose(kept.fitted, kept.predict(long))
    long[5, 0] += 1
    assert "changed" in str(refusal(getattr, changed, "fitted"))


# Unpenalized columns in trouble


@pytest.mark.parametrize("link", ["log", -1])
def test_a_free_factor_can_be_separated(link, tmp_path):
    table, options = TABLE.assign(y=Y * (TABLE["a"] != "a")), {"penalty_weights": {"a": 0}, "link": link}
    with pytest.warns(glmcore.SeparationWarning, match="penalty_weights") as caught:
        fit = glmcore.glm("y ~ s + a", table, "poisson", alpha=0.1, **options)
    assert "firth" not in str(caught[0].message)
    rest = table[table["a"] != "a"]
    alone = glmcore.glm("y ~ s + a", rest, "poisson", alpha=0.1 * ROWS / len(rest), **options)
    assert_allclose(
        fit.fitted, pd.Series(alone.fitted, rest.index).reindex(table.index, fill_value=0), 1e-5, 1e-9
    )
    # Every coefficient of the factor diverges, but only the reference level's predictions do.
    for model in fit, reloaded(fit, tmp_path), pickle.loads(pickle.dumps(fit.without_data())):
        assert_allclose(model.predict(rest), alone.fitted, rtol=1e-5)
        with pytest.warns(glmcore.SeparationWarning, match=f" {ROWS - len(rest)} of the.*penalty_weights"):
            model.predict(table)


def test_a_response_of_zeros_is_not_mended_by_a_penalty():
    with pytest.warns(glmcore.SeparationWarning, match="intercept is never penalized"):
        glmcore.fit(X, 0 * Y, "binomial", alpha=0.1)


def test_free_columns_can_be_aliased(tmp_path):
    twice = np.column_stack([X, 2 * X[:, 1]])
    with pytest.warns(glmcore.AliasingWarning, match="x4.*penalty_weights"):
        fit = glmcore.fit(twice, Y, **NET | {"penalty_weights": [1, 0, 2, 1, 0]})
    for model in fit, reloaded(fit, tmp_path):
        assert_allclose(model.predict(twice), glmcore.fit(X, Y, **NET).fitted, atol=1e-6)
        assert model.estimable([[1, 1, 1, 1, 2], [1, 1, 1, 1, 1]]).tolist() == [True, False]


# Wide designs


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_a_wide_design_needs_nothing_square(form, tmp_path):
    rows, columns = 30, 60_000
    wide = sparse.random_array((rows, columns), density=0.05, random_state=np.random.default_rng(0)).toarray()
    design = form(wide)
    fit = glmcore.fit(design, Y[:rows], "poisson", alpha=0.03, l1_ratio=0.5)
    assert_optimal(fit.coef, wide, Y[:rows], 0.03, l1_ratio=0.5)
    assert len(repr(fit).splitlines()) < 60
    loaded = reloaded(fit, tmp_path)
    assert (tmp_path / "model.json").stat().st_size < 50 * columns
    tracemalloc.start()
    found = loaded.predict(design)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * wide.nbytes
    for means in found, fit.fitted:
        assert_allclose(means, np.exp(fit.coef[0] + wide @ fit.coef[1:]))


def test_a_factor_may_have_more_levels_than_an_ordinary_fit_allows(tmp_path):
    levels = np.arange(50_000) % 25_000
    y = np.random.default_rng(0).normal(size=len(levels))
    table = pd.DataFrame({"y": y, "code": levels})
    fit = glmcore.glm("y ~ C(code)", table, alpha=1 / len(y))
    # Each level's two rows are shrunk as if by a third at the mean.
    expected = y.mean() + np.bincount(levels, y - y.mean())[levels] / 3
    assert_allclose(reloaded(fit, tmp_path).predict(table), expected, atol=1e-4)
    error = refusal(glmcore.glm, "y ~ C(code) + I(y > 0)", table, alpha=1, penalty_weights={"C(code)": 0})
    assert "limit of 20,000" in str(error)


def test_a_dot_may_stand_for_more_columns_than_the_limit_on_terms(tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 1100))).add_prefix("g")
    fit = glmcore.glm("y ~ .", wide.assign(y=Y[:20]), alpha=0.3, l1_ratio=1, trusted=False)
    expected = glmcore.fit(wide, Y[:20], alpha=0.3, l1_ratio=1)
    assert_allclose(reloaded(fit, tmp_path).predict(wide), expected.predict(wide.iloc[:, ::-1]), atol=1e-5)


# Files


@pytest.mark.parametrize("family", ["normal", "quasipoisson", glmcore.NegativeBinomial()])
def test_a_loaded_model_is_the_same(family, tmp_path):
    fit = quietly(
        glmcore.glm, "y ~ np.exp(r) + a * b", TABLE, family, **NET | {"penalty_weights": {"np.exp(r)": 0}}
    )
    loaded = reloaded(fit, tmp_path)
    assert repr(loaded).splitlines()[-5:] == repr(fit).splitlines()[-5:]
    assert_array_equal(loaded.predict(TABLE), fit.predict(TABLE))
    assert "penalized" in str(refusal(loaded.predict_interval, TABLE))
