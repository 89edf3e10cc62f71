"""`fit_path`, `glm_path` and `Path`, without cross-validation."""

import pickle
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn import linear_model
from textbook import draw, with_ones

import glmcore

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(200, 5)) * [1, 2, 0.5, 1, 3] + 1
Y = RANDOM.binomial(1, special.expit(X[:, 0] - 0.5 * X[:, 1])).astype(float)
TABLE = pd.DataFrame({"x": X[:, 0], "z": X[:, 1], "f": RANDOM.choice(list("abcd"), 200), "y": Y})
TABLE["exposure"] = RANDOM.uniform(1, 2, 200)


def test_a_ridge_has_its_closed_form_at_each_alpha_from_the_largest_down():
    path = glmcore.fit_path(X, Y, alphas=[0.1, 3, 0.5])
    assert_array_equal(path.alphas, [3, 0.5, 0.1])
    ones = with_ones(X)
    for alpha, coef, deviance in zip(path.alphas, path.coef, path.deviance, strict=True):
        exact = np.linalg.solve(ones.T @ ones + 200 * alpha * np.diag([0, 1, 1, 1, 1, 1]), ones.T @ Y)
        assert_allclose(coef, exact, atol=1e-6)
        assert_allclose(deviance, np.sum((Y - ones @ coef) ** 2), 1e-9)
    assert path.converged.all() and set(path.status) == {"converged"}
    assert path.cv_deviance is path.cv_se is path.alpha_min is path.alpha_1se is path.folds is None


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize(("rows", "least"), [(200, 1e-4), (4, 1e-2)])
def test_a_count_of_alphas_starts_where_the_first_column_enters(l1_ratio, rows, least):
    x, y = X[:rows], X[:rows] @ np.arange(5) + Y[:rows]
    path = glmcore.fit_path(x, y, alphas=7, l1_ratio=l1_ratio)
    largest = np.abs(x.T @ (y - y.mean())).max() / rows / max(l1_ratio, 0.001)
    assert_allclose(path.alphas, largest * np.geomspace(1, least, 7), 1e-9)
    assert_array_equal(path.n_nonzero, np.count_nonzero(path.coef[:, 1:], axis=1))
    assert (path.n_nonzero[0] == 0) == (l1_ratio > 0) and path.n_nonzero[1] > 0


def test_a_constant_response_gives_the_same_fit_at_every_alpha():
    assert_array_equal(glmcore.fit_path(X, np.full(200, 2.0), alphas=3).coef, [[2, 0, 0, 0, 0, 0]] * 3)


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", "probit"), ("gamma", "log"), ("tweedie", "sqrt"), ("poisson", "identity")],
)
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_each_fit_is_the_single_fit(family, link, store):
    data = draw(family, link, 1) | {"l1_ratio": 0.7, "standardize": True, "penalty_weights": [1, 0, 2]}
    data["X"] = store(data["X"])
    path = glmcore.fit_path(**data, alphas=6)
    new = {"new": data["X"][:7], "offset": data["offset"][:7]}
    for at, alpha in enumerate(path.alphas):
        fit = glmcore.fit(**data, alpha=alpha)
        assert_allclose(path.coef[at], fit.coef, atol=1e-5)
        assert_allclose(path.fit_at(alpha).coef, fit.coef, atol=1e-5)
        assert_allclose(path.fit_at(alpha).pearson_chi2, fit.pearson_chi2, 1e-5)
        for scale in ("mean", "link"):
            assert_allclose(
                path.predict(**new, scale=scale)[:, at], fit.predict(**new, scale=scale), atol=1e-5
            )


def test_a_formula_keeps_the_levels_of_a_penalized_factor_and_predicts_a_table():
    options = {"offset": "log(exposure)", "penalty_weights": {"x": 0}, "l1_ratio": 0.5}
    path = glmcore.glm_path("y ~ x + z + f", TABLE, "poisson", alphas=5, **options)
    assert path.names == ("Intercept", "x", "z", "f[a]", "f[b]", "f[c]", "f[d]")
    between = glmcore.glm("y ~ x + z + f", TABLE, "poisson", alpha=0.003, **options)
    assert path.fit_at(0.003).formula == path.formula == between.formula
    assert_allclose(path.fit_at(0.003).coef, between.coef, atol=1e-5)
    design = np.column_stack([with_ones(X[:, :2]), pd.get_dummies(TABLE.f)])
    assert_allclose(path.predict(TABLE), np.exp(design @ path.coef.T) * TABLE[["exposure"]].to_numpy(), 1e-12)


def test_a_new_level_is_refused_or_predicted_as_asked():
    path = glmcore.glm_path("y ~ x + f", TABLE, alphas=3)
    new = pd.DataFrame({"x": [2.0, 2.0], "f": ["new", "a"]})
    with pytest.raises(glmcore.InputError, match="has not seen"):
        path.predict(new)
    base = np.array([[1, 2, 0, 0, 0, 0], [1, 2, 1, 0, 0, 0]]) @ path.coef.T
    assert_allclose(path.predict(new, unseen="base"), base)
    assert_allclose(path.predict(new, unseen="nan"), base * [[np.nan], [1]])
    lazy = dd.from_pandas(new, 1)
    assert_allclose(path.predict(lazy, unseen="base").compute(), base)
    with pytest.raises(glmcore.InputError, match="unseen must be"):
        path.predict(lazy, unseen="zero")


def test_a_series_may_name_only_some_penalty_weights():
    def coef(weights):
        return glmcore.fit_path(TABLE[["x", "z"]], Y, alphas=[1], penalty_weights=weights).coef

    assert_array_equal(coef(pd.Series({"z": 0})), coef([1, 0]))
    with pytest.raises(glmcore.InputError, match="one value for each"):
        coef(pd.Series([0]))


def test_a_start_changes_no_fit():
    want = glmcore.fit_path(X, Y, "binomial", alphas=3, l1_ratio=1)
    for start in (np.ones(6), glmcore.fit(X[:, :2], Y, "binomial")):
        path = glmcore.fit_path(X, Y, "binomial", alphas=3, l1_ratio=1, start=start)
        assert_allclose(path.alphas, want.alphas, 1e-6)
        assert_allclose(path.coef, want.coef, atol=1e-5)


@pytest.mark.parametrize(
    ("peer", "family", "alpha", "l1_ratio"),
    [
        (linear_model.Ridge(30), "normal", 30 / TABLE.exposure.sum(), 0),
        (linear_model.ElasticNet(0.1, l1_ratio=0.4), "normal", 0.1, 0.4),
        (linear_model.LogisticRegression(C=0.1), "binomial", 10 / TABLE.exposure.sum(), 0),
        (linear_model.PoissonRegressor(alpha=0.1), "poisson", 0.1, 0),
    ],
)
def test_scikit_learns_parameters_convert_as_the_manual_says(peer, family, alpha, l1_ratio):
    peer.set_params(tol=1e-12).fit(X, Y, sample_weight=TABLE.exposure)
    path = glmcore.fit_path(X, Y, family, alphas=[alpha], l1_ratio=l1_ratio, weights=TABLE.exposure)
    assert_allclose(path.coef[0], np.append(peer.intercept_, peer.coef_), atol=1e-5)


def test_a_formula_sees_its_callers_names():
    def double(values):
        return 2 * values

    path = glmcore.glm_path("y ~ double(x)", TABLE, alphas=2)
    assert_allclose(path.coef, glmcore.fit_path(double(X[:, 0]), Y, alphas=2).coef, 1e-9)


def test_predictions_are_nan_for_a_gap_in_an_unused_column_and_outside_the_range():
    path = glmcore.fit_path(X, Y, "binomial", alphas=[0.3], l1_ratio=1)
    assert path.coef[0, 3] == 0
    assert_array_equal(np.isnan(path.predict([[1, 1, np.nan, 1, 1], [1, 1, 1, 1, 1]])), [[True], [False]])
    line = glmcore.fit_path([0, 1, 2, 3], [2, 3, 5, 6], "poisson", "identity", alphas=[1e3, 1e-3])
    assert_array_equal(np.isnan(line.predict([-9])), [[False, True]])


def test_dask_arrays_and_frames_and_streamed_files_give_the_path_of_the_same_rows(tmp_path):
    options = {"family": "binomial", "alphas": 3, "l1_ratio": 1}
    lazy = da.from_array(X, (120, 5))
    path, want = glmcore.fit_path(lazy, Y, **options), glmcore.fit_path(X, Y, **options)
    assert_allclose(path.coef, want.coef, atol=1e-5)
    assert_allclose(path.predict(lazy).compute(), want.predict(X), atol=1e-5)
    assert_allclose(path.fit_at(0.02).coef, want.fit_at(0.02).coef, atol=1e-5)

    frame, want = dd.from_pandas(TABLE, 2), glmcore.glm_path("y ~ x + z", TABLE, **options)
    TABLE.to_csv(tmp_path / "rows.csv", index=False)
    for data, more in ((frame, {}), (tmp_path / "rows.csv", {"chunk_rows": 150})):
        assert_allclose(glmcore.glm_path("y ~ x + z", data, **options, **more).coef, want.coef, atol=1e-5)
    assert_allclose(want.predict(frame).compute(), want.predict(TABLE))


def only_warning(category, match, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        path = glmcore.fit_path(*arguments, **options)
    assert [(one.category, one.filename) for one in caught] == [(category, __file__)]
    assert match in str(caught[0].message)
    return path


def test_unpenalized_columns_can_be_separated_and_aliased():
    columns = np.column_stack([X[:, :2], X[:, 0], (Y == 1) & (X[:, 2] > 1.5)])
    options = {"alphas": 5, "penalty_weights": [0, 1, 0, 0], "cv": 3, "seed": 0}
    path = only_warning(glmcore.SeparationWarning, "x3", columns, Y, "binomial", **options)
    assert set(path.status) == {"separated"} and not path.converged.any()
    assert np.isnan(path.coef[:, 3]).all() and set(path.n_nonzero) == {3}
    assert "aliased: x2\ndiverging: x3" in repr(path)
    assert path.best().infinite[4] and path.best().aliased[3]
    with pytest.warns(glmcore.SeparationWarning):
        assert np.isfinite(path.predict(columns)).all()


def test_fits_that_do_not_converge_or_reach_an_edge_warn_once():
    options = {"alphas": [1e3, 1e-3, 1e-4], "l1_ratio": 1}
    path = only_warning(glmcore.ConvergenceWarning, "2 of the 3 alphas", X, Y, "binomial", maxit=1, **options)
    assert list(path.status) == ["converged", "not_converged", "not_converged"]
    rows = [0, 1, 2, 3], [0, 0, 4, 9], "poisson", "identity"
    path = only_warning(glmcore.BoundaryWarning, "first at 0.001", *rows, **options)
    assert list(path.status) == ["converged", "boundary", "boundary"]


def test_it_prints_briefly_pickles_and_cannot_be_changed():
    path = glmcore.glm_path("y ~ x + z + f", TABLE, "binomial", l1_ratio=1, cv=3, seed=0)
    text, table = repr(path), path.table()
    assert len(text.splitlines()) < 18 and "lasso, 100 alphas, 3 folds" in text
    assert f"{path.alpha_min:.4g}" in text and "fits: 100 converged" in text
    assert_array_equal(table.alpha, path.alphas)
    for one in (path, pickle.loads(pickle.dumps(path))):
        assert repr(one) == text
        assert_array_equal(one.best().coef, path.best().coef)
        for name in table.columns[1:]:
            assert_array_equal(getattr(one, name), table[name])
        for name in ("alphas", "coef", "converged", "folds", "cv_status", *table.columns[1:]):
            assert not getattr(one, name).flags.writeable
        with pytest.raises(AttributeError, match="immutable"):
            one.coef = None


def test_a_fit_is_refused_once_large_arrays_have_changed():
    x = np.random.default_rng(1).normal(size=(40_000, 5))
    path = glmcore.fit_path(x, x[:, 0] + x[:, 1] ** 2, alphas=2, cv=2)
    assert path.best().converged
    x[7, 1] += 1
    with pytest.raises(glmcore.InputError, match="have changed"):
        path.best()


@pytest.mark.parametrize(
    ("options", "argument"),
    [
        *(
            ({"alphas": bad}, "alphas")
            for bad in (0, 0.1, True, None, "ten", [], [[1]], [1, 0], [-1], [np.inf])
        ),
        ({"l1_ratio": 2}, "l1_ratio"),
        ({"penalty_weights": [1, 1]}, "penalty_weights"),
        ({"penalty_weights": np.zeros(5)}, "penalty_weights"),
        ({"firth": True}, "firth"),
        ({"method": "qr"}, "method"),
        ({"aliased": "min_norm"}, "aliased"),
        ({"cov": "HC0"}, "cov"),
        ({"cluster": TABLE.f}, "cluster"),
        ({"start": [0, 0]}, "start"),
        ({"seed": "x"}, "seed"),
        ({"weights": np.zeros(200), "cv": 3}, "weights"),
        ({"weights": -np.ones(200), "cv": 3}, "weights"),
        ({"trials": np.ones(200), "family": "poisson"}, "trials"),
    ],
)
def test_bad_input_is_named(options, argument):
    with pytest.raises(glmcore.InputError, match=argument) as caught:
        glmcore.fit_path(X, Y, **{"family": "binomial"} | options)
    assert caught.value.argument == argument


def test_what_a_path_cannot_do_is_refused():
    path = glmcore.fit_path(X, Y, alphas=2, offset=Y / 2)
    for call, match in (
        (lambda: glmcore.fit_path(X, Y, glmcore.NegativeBinomial()), "given theta"),
        (lambda: glmcore.glm_path("y ~ 1", TABLE), "column to penalize"),
        (lambda: glmcore.glm_path("y ~ x | f", TABLE), "absorb"),
        (lambda: glmcore.glm_path("z ~ x", TABLE, "poisson", cv=3), "y is z"),
        (path.best, "cv=10"),
        (lambda: path.fit_at(0), "alpha"),
        (lambda: path.predict(X), "offset"),
        (lambda: path.predict(X, offset=0, scale="response"), "scale"),
    ):
        with pytest.raises(glmcore.InputError, match=match):
            call()
