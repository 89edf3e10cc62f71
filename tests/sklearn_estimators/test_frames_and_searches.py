"""Data frames, formulas, metadata, pickles and joblib."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

import glmcore
from glmcore import InputError
from glmcore._base.machine import count_threads
from glmcore.sklearn import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV
from glmcore.sklearn._threads import allowed_threads


def policies(rows):
    rng = np.random.default_rng(2)
    age, zone, years = rng.normal(size=rows), rng.integers(4, size=rows), rng.uniform(0.5, 2, rows)
    frame = pd.DataFrame({"age": age, "zone": np.array(list("abcd"))[zone], "urban": rng.random(rows) < 0.4})
    return frame, rng.poisson(years * np.exp(0.4 * age + 0.2 * zone - 0.5)), years


FRAME, CLAIMS, YEARS = policies(200)
OFFSET, NUMBERS = np.log(YEARS), FRAME[["age", "urban"]].astype(float)
KINDS = {
    "text": lambda frame: frame,
    "objects": lambda frame: frame.astype(object),
    "category": lambda frame: frame.astype({"zone": "category"}),
    "polars": pl.from_pandas,
    "polars category": lambda frame: pl.from_pandas(frame).cast({"zone": pl.Categorical}),
}
kinds = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def ridge(**parameters):
    return GLMRegressor("poisson", alpha=0.1, **parameters)


@kinds
def test_a_factor_is_all_its_dummies_and_a_new_level_none(kind):
    encoder = OneHotEncoder(handle_unknown="ignore", sparse_output=False).fit(FRAME[["zone"]])

    def dummies(frame):
        return np.column_stack([frame["age"], encoder.transform(frame[["zone"]]), frame["urban"]])

    peer = PoissonRegressor(alpha=0.1, solver="newton-cholesky", tol=1e-12).fit(dummies(FRAME), CLAIMS)
    model = ridge().fit(kind(FRAME), CLAIMS)
    assert list(model.feature_names_in_) == ["age", "zone", "urban"]
    assert list(model.coef_names_) == ["age", "zone[a]", "zone[b]", "zone[c]", "zone[d]", "urban"]
    assert_allclose(model.coef_, peer.coef_, atol=2e-6)
    new = FRAME.replace({"zone": {"a": "z"}})
    assert_allclose(model.predict(kind(new)), peer.predict(dummies(new)), rtol=1e-5)
    assert model.score(kind(new), CLAIMS) == pytest.approx(peer.score(dummies(new), CLAIMS), abs=1e-6)
    with pytest.raises(InputError, match="'z', a level that the model has not seen"):
        model.set_params(unseen="raise").predict(kind(new))
    with pytest.raises(ValueError, match="same order"):
        model.predict(kind(FRAME[["zone", "age", "urban"]]))


@pytest.mark.parametrize("model", [GLMRegressor(), ridge(), GLMRegressorCV(alphas=3, cv=3)], ids=repr)
def test_a_level_in_one_fold_does_no_harm(model):
    frame = FRAME.assign(zone=["rare", *FRAME["zone"][1:]])
    assert np.isfinite(cross_val_score(model, frame, CLAIMS, cv=3, error_score="raise")).all()


@pytest.mark.parametrize("columns", [[], ["age"]])
def test_a_factor_of_one_level_is_left_out(columns):
    with pytest.warns(glmcore.AliasingWarning, match="left out: kind"):
        model = GLMRegressor().fit(FRAME[columns].assign(kind="usual"), CLAIMS)
    wanted = glmcore.fit(FRAME[columns].to_numpy(), CLAIMS).fitted
    assert_allclose(model.predict(FRAME[columns].assign(kind="odd")), wanted)


@pytest.mark.parametrize(
    "names",
    [
        ["y", "y_", "a + b"],
        ["1 / 0", "`", "Q('x')"],
        ["`a`", "a", "offset(a)"],
        ["", ".", "a ~ b | c"],
        ["lambda", "C", "1"],
        [0, 1, 2],
    ],
)
def test_a_column_may_have_any_name(names):
    frame = FRAME.set_axis(names, axis=1)
    model = pickle.loads(pickle.dumps(ridge().fit(frame, CLAIMS)))
    assert_allclose(model.predict(frame), ridge().fit(FRAME, CLAIMS).predict(FRAME))
    assert model.coef_names_[0] == (names[0] if names[0] != 0 else "x0")


@pytest.mark.parametrize("formula", [None, "age + zone"])
@pytest.mark.parametrize("column", ["age", "zone"])
@pytest.mark.parametrize("kind", [KINDS["text"], KINDS["polars"]])
def test_a_missing_value_is_refused(kind, column, formula):
    gappy = kind(FRAME.assign(**{column: FRAME[column].mask(FRAME.index == 7)}))
    model = GLMClassifier(alpha=0.1, formula=formula).fit(kind(FRAME), CLAIMS > 0)
    for call in (model.score, GLMClassifierCV(alphas=2, formula=formula).fit, model.fit):
        with pytest.raises(InputError, match=rf"missing.*'{column}'|'{column}'.*missing"):
            call(gappy, CLAIMS > 0)
    with pytest.raises(NotFittedError):
        model.predict(FRAME)


@pytest.mark.parametrize("argument", ["y", "sample_weight", "offset"])
def test_a_missing_value_beside_a_frame_is_refused(argument):
    with pytest.raises(ValueError, match=rf"{argument}.*NaN"):
        ridge().fit(FRAME, **{"y": CLAIMS, argument: np.append(YEARS[1:], np.nan)})


@pytest.mark.parametrize("frame", [FRAME, NUMBERS, pl.from_pandas(NUMBERS)])
def test_penalty_weights_go_by_column_or_by_name(frame):
    listed = [0] + [1] * (frame.shape[1] - 1)
    shuffled = pd.Series(listed, frame.columns)[::-1]
    models = [ridge(penalty_weights=one).fit(frame, CLAIMS) for one in (listed, {"age": 0}, shuffled)]
    for model in models:
        assert model.result_.names[1] == "age"
        assert FRAME["age"] @ (CLAIMS - model.predict(frame)) == pytest.approx(0, abs=1e-3)
        assert_allclose(model.coef_, models[0].coef_)
    for wrong in ([1], {"height": 1}):
        with pytest.raises(InputError, match="penalty_weights"):
            ridge(penalty_weights=wrong).fit(frame, CLAIMS)


# Formulas


@pytest.mark.parametrize("left", ["", "~", "claims ~", "`the claims` ~"])
def test_a_formula_is_that_of_glm(left):
    terms, frame = "bs(age, df=4) + zone + I(~(age > 0)) + offset(log(years))", FRAME.assign(years=YEARS)
    wanted = glmcore.glm(f"claims ~ {terms}", frame.assign(claims=CLAIMS), "poisson")
    model = GLMRegressor("poisson", formula=left + terms).fit(frame, CLAIMS)
    assert_allclose(model.result_.se, wanted.se)
    assert_allclose(model.predict(frame[["years", "zone", "age"]]), wanted.fitted)


def test_the_response_is_never_a_feature():
    model = ridge(formula="claims ~ .").fit(FRAME.assign(claims=CLAIMS), CLAIMS)
    assert_allclose(model.predict(FRAME), ridge().fit(FRAME, CLAIMS).predict(FRAME))
    with pytest.raises(InputError, match="'age' is a column of X that is not y"):
        ridge(formula="age ~ .").fit(FRAME, CLAIMS)
    with pytest.raises(InputError, match="transform y beforehand"):
        ridge(formula="log(y) ~ age").fit(FRAME, CLAIMS)


def test_absorbed_effects_are_refused():
    with pytest.raises(InputError, match="cannot absorb"):
        GLMRegressor(formula="y ~ age | zone").fit(FRAME, CLAIMS)
    assert GLMRegressor(formula="I((age > 1) | urban)").fit(FRAME, CLAIMS).coef_.shape == (1,)


@pytest.mark.parametrize("name", ["CLAIMS", "self", "rows", "weights", "X"])
def test_a_formula_sees_only_its_context(name):
    with pytest.raises(InputError, match=f"no column.*{name}"):
        ridge(formula=f"I(age * {name})").fit(FRAME, CLAIMS)
    model = clone(ridge(formula=f"np.tanh(x0 * {name})", context={name: 2})).fit(NUMBERS.to_numpy(), CLAIMS)
    assert_allclose(model.coef_, ridge().fit(np.tanh(2 * NUMBERS[["age"]]), CLAIMS).coef_)


# Metadata


@pytest.mark.parametrize("frame", [FRAME, NUMBERS])
def test_an_offset_is_never_forgotten(frame):
    model = GLMClassifier().fit(frame, CLAIMS > 0, offset=OFFSET)
    for method in (model.predict, model.predict_proba, model.predict_log_proba, model.decision_function):
        with pytest.raises(InputError, match="fitted with an offset"):
            method(frame)
    assert_allclose(model.decision_function(frame, OFFSET) - model.decision_function(frame, 0), OFFSET)


def test_weights_and_offsets_are_routed_through_a_search_of_a_pipeline():
    X, weights, alphas = NUMBERS.to_numpy(), np.linspace(0.5, 2, len(CLAIMS)), [0.01, 1]
    with sklearn.config_context(enable_metadata_routing=True):
        model = ridge().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        steps = make_pipeline(StandardScaler().set_fit_request(sample_weight=False), model)
        search = GridSearchCV(steps, {"glmregressor__alpha": alphas}, cv=3, error_score="raise")
        search.fit(X, CLAIMS, sample_weight=weights, offset=OFFSET)
        best = search.best_estimator_
        assert_allclose(best.predict(X, offset=OFFSET), best.predict(X, offset=0) * YEARS)
    for fold, (train, test) in enumerate(KFold(3).split(X)):
        scaled = StandardScaler().fit(X[train]).transform(X)
        for alpha, score in zip(alphas, search.cv_results_[f"split{fold}_test_score"], strict=True):
            # Rates weighted by exposure have the deviance of counts with an offset, but another total weight.
            exposed = (weights * YEARS)[train]
            peer = PoissonRegressor(alpha=alpha * weights[train].sum() / exposed.sum(), tol=1e-10)
            mean = peer.fit(scaled[train], (CLAIMS / YEARS)[train], exposed).predict(scaled) * YEARS
            wanted = d2_tweedie_score(CLAIMS[test], mean[test], sample_weight=weights[test], power=1)
            assert score == pytest.approx(wanted, abs=1e-5)


def test_offsets_and_groups_reach_a_classifier_in_a_pipeline():
    given, y = {"offset": OFFSET, "groups": np.arange(len(CLAIMS)) // 10}, CLAIMS > 0
    alone = GLMClassifierCV(alphas=3).fit(FRAME, y, **given)
    with sklearn.config_context(enable_metadata_routing=True):
        steps = make_pipeline(GLMClassifierCV(alphas=3).set_fit_request(groups=True)).fit(FRAME, y, **given)
        assert_array_equal(steps[-1].cv_deviance_, alone.cv_deviance_)
        for method in ("predict", "predict_proba", "predict_log_proba", "decision_function"):
            assert_array_equal(
                getattr(steps, method)(FRAME, offset=OFFSET), getattr(alone, method)(FRAME, OFFSET)
            )
        assert steps.score(FRAME, y, offset=OFFSET) == alone.score(FRAME, y, offset=OFFSET)


# Pickles and threads


@pytest.mark.parametrize("columns", [["age"], ["age", "zone"]])
@pytest.mark.parametrize(
    "model", [GLMRegressor(), GLMClassifier(alpha=0.1), GLMRegressorCV(alphas=3), GLMClassifierCV(alphas=3)]
)
def test_a_pickle_does_not_grow_with_the_rows(model, columns):
    sizes = []
    for rows in (200, 5000):
        frame, claims, years = policies(rows)
        frame = frame[columns].set_axis(np.arange(rows) * 2)
        stored = pickle.dumps(model.fit(frame, claims > 0, years, np.log(years)))
        assert_array_equal(pickle.loads(stored).predict(frame, 0), model.predict(frame, 0))
        assert b"glmcore.sklearn._" not in stored
        sizes.append(len(stored))
    assert sizes[1] < sizes[0] + 100


def threads_of_a_fit(threads=None):
    return ridge(threads=threads).fit(NUMBERS, CLAIMS).result_._result.problem.options.threads


def test_threadpoolctl_and_joblibs_threads_limit_a_fit():
    with threadpool_limits(1):
        assert (threads_of_a_fit(), threads_of_a_fit(2)) == (1, 2)
    with threadpool_limits(2):
        assert threads_of_a_fit() == min(2, count_threads(None))
        assert Parallel(2, backend="threading")(delayed(threads_of_a_fit)() for _ in range(2)) == [1, 1]


@pytest.mark.parametrize("share", [1, 2])
def test_joblibs_processes_keep_to_their_share(share):
    with parallel_config("loky", inner_max_num_threads=share):
        found = Parallel(2)([delayed(allowed_threads)()])
    get_reusable_executor(reuse=True).shutdown()  # or its processes would outlive the test
    assert found == [min(share, count_threads(None))]


@pytest.mark.parametrize("column", ["age", "zone"])
def test_a_column_may_be_called_intercept(column):
    frame = FRAME.rename(columns={column: "Intercept", "urban": "Intercept_"})
    model = ridge(penalty_weights={"Intercept": 3}).fit(frame, CLAIMS)
    wanted = ridge(penalty_weights={column: 3}).fit(FRAME, CLAIMS)
    assert_allclose(model.predict(frame), wanted.predict(FRAME))
    names = [name.replace(column, "Intercept").replace("urban", "Intercept_") for name in wanted.coef_names_]
    assert list(model.coef_names_) == names


def test_a_sparse_frame_keeps_its_names():
    model = ridge(penalty_weights={"urban": 0}).fit(NUMBERS.astype(pd.SparseDtype(float, 0)), CLAIMS)
    assert list(model.coef_names_) == ["age", "urban"]
    assert_allclose(model.coef_, ridge(penalty_weights=[1, 0]).fit(NUMBERS, CLAIMS).coef_, atol=1e-6)


def test_the_response_does_not_stand_in_for_a_column_that_x_lacks():
    with pytest.raises(InputError, match="no column 'y'"):
        ridge(formula="age + log1p(y)").fit(FRAME, CLAIMS)


def test_groups_and_scored_rows_in_another_order_are_warned_of():
    y = pd.Series(CLAIMS > 0)
    with pytest.warns(glmcore.DataWarning, match="groups has X's row labels in another order"):
        GLMClassifierCV(alphas=[1], cv=2).fit(FRAME, y, groups=FRAME["zone"][::-1])
    for model in (ridge(), GLMClassifier()):
        model.fit(FRAME, y)
        with pytest.warns(glmcore.DataWarning, match="y has X's row labels in another order"):
            model.score(FRAME, y[::-1])
        with pytest.raises(InputError, match="sample_weight"):
            model.score(FRAME, y, -YEARS)
