"""The same objective as scikit-learn's own estimators gives the same model."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn import linear_model
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

import glmcore
from glmcore import InputError
from glmcore.sklearn import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV

rng = np.random.default_rng(1)
ROWS = 240
X = rng.normal(size=(ROWS, 6))
ETA = X[:, :3] @ [0.6, -0.4, 0.2] + 0.3
WEIGHTS = rng.uniform(0.2, 3, ROWS)
Y = {"normal": rng.normal(ETA), "poisson": rng.poisson(np.exp(ETA)), "gamma": rng.gamma(3, np.exp(ETA) / 3)}
LABELS = np.where(rng.logistic(ETA) > 0, "yes", "no")
NEWTON = {"solver": "newton-cholesky", "tol": 1e-12}


@pytest.mark.parametrize("storage", [np.asarray, scipy.sparse.csc_matrix, scipy.sparse.coo_array])
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (GLMRegressor(), linear_model.LinearRegression()),
        (GLMRegressor(alpha=20 / WEIGHTS.sum()), linear_model.Ridge(20)),
        (GLMRegressor(alpha=0.1, l1_ratio=1), linear_model.Lasso(0.1, tol=1e-12)),
        (GLMRegressor(alpha=0.1, l1_ratio=0.4), linear_model.ElasticNet(0.1, l1_ratio=0.4, tol=1e-12)),
        (GLMRegressor("poisson", alpha=0.2), linear_model.PoissonRegressor(alpha=0.2, **NEWTON)),
        (GLMRegressor("gamma", "log", alpha=0.2), linear_model.GammaRegressor(alpha=0.2, **NEWTON)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_regressors(ours, theirs, intercept, storage):
    y = Y[ours.family]
    ours.set_params(fit_intercept=intercept).fit(storage(X), y, WEIGHTS)
    theirs.set_params(fit_intercept=intercept).fit(X, y, WEIGHTS)
    assert_allclose(ours.coef_, theirs.coef_, atol=2e-6)
    assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=2e-6)
    assert_allclose(ours.predict(storage(X)), theirs.predict(X), rtol=1e-5, atol=1e-5)
    assert ours.score(X, y, WEIGHTS) == pytest.approx(theirs.score(X, y, WEIGHTS), abs=1e-6)


@pytest.mark.parametrize("class_weight", [None, "balanced", {"no": 3, "yes": 0.5}])
def test_the_classifier_is_logistic_regression(class_weight):
    by_class = class_weight if isinstance(class_weight, dict) else {"no": 1, "yes": 1}
    total = WEIGHTS @ [by_class[label] for label in LABELS]
    ours = GLMClassifier(alpha=1 / (0.05 * total), class_weight=class_weight).fit(X, LABELS, WEIGHTS)
    theirs = linear_model.LogisticRegression(C=0.05, class_weight=class_weight, **NEWTON)
    theirs.fit(X, LABELS, WEIGHTS)
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_array_equal(ours.predict(X), theirs.predict(X))
    assert_allclose(ours.coef_, theirs.coef_, atol=2e-6, strict=True)
    assert_allclose(ours.intercept_, theirs.intercept_, atol=2e-6, strict=True)
    for method in ("decision_function", "predict_proba", "predict_log_proba"):
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-5)
    assert ours.score(X, LABELS, WEIGHTS) == theirs.score(X, LABELS, WEIGHTS)


@pytest.mark.parametrize("link", ["probit", "cloglog", "log", "identity", -1])
def test_the_decision_is_for_the_likelier_class_under_any_link(link):
    model = GLMClassifier(link=link, alpha=5).fit(X, LABELS)
    far = X * 100
    chances = model.predict_proba(far)
    assert chances.min() >= 0
    assert_allclose(chances.sum(axis=1), 1)
    assert set(model.predict(far)) == {"no", "yes"}
    assert_array_equal(model.predict(far), model.classes_[chances.argmax(axis=1)])


def test_a_small_probability_keeps_its_digits():
    model = GLMClassifier(link="probit").fit(X, LABELS)
    eta = X * 5 @ model.coef_[0] + model.intercept_
    assert_allclose(model.predict_log_proba(X * 5)[:, 0], norm.logsf(eta), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.arange(ROWS) % 3, "has 3 classes .0, 1, 2.: wrap the estimator in OneVsRest"),
        (np.ones(ROWS), "only one class"),
        (np.array([None, *LABELS[1:]], object), "missing labels"),
    ],
)
def test_other_than_two_classes_are_refused(y, message):
    with pytest.raises(InputError, match=message):
        GLMClassifier().fit(X, y)


def test_separated_classes_get_firths_estimate_and_a_warning():
    treated, ill = [[0]] * 4 + [[1]] * 4, [1, 1, 1, 0, 0, 0, 0, 0]
    with pytest.warns(glmcore.SeparationWarning, match="Firth's was taken"):
        model = GLMClassifier().fit(treated, ill)
    assert_allclose(
        model.predict_proba([[0], [1]])[:, 1], [3.5 / 5, 0.5 / 5]
    )  # half a case more in each cell
    with pytest.warns(glmcore.SeparationWarning):
        assert GLMClassifier(firth=False).fit(treated, ill).result_.status == "separated"
    with pytest.raises(InputError, match="firth"):
        GLMClassifier(alpha=1, firth=True).fit(treated, ill)


def test_firths_method_is_not_used_unless_it_is_needed():
    assert not GLMClassifier().fit(X, LABELS).result_.firth
    assert not GLMClassifier(alpha=0.01).fit(X, X[:, 0] > 0).result_.firth
    with pytest.raises(InputError, match=r"firth must be .*auto"):
        GLMClassifier(firth="Auto").fit(X, LABELS)


def test_too_many_columns_are_told_of_the_penalty():
    with pytest.raises(InputError, match=r"too wide.*give alpha > 0"):
        GLMRegressor().fit(scipy.sparse.eye(3, 10**6, format="csr"), [1, 2, 3])


def test_a_classifier_needs_probabilities():
    with pytest.raises(InputError, match="family of probabilities"):
        GLMClassifier("poisson").fit(X, LABELS)


def test_an_aliased_column_has_the_coefficient_that_predictions_use():
    twice = np.column_stack([X, X[:, 0]])
    with pytest.warns(glmcore.AliasingWarning):
        model = GLMRegressor().fit(twice, Y["normal"])
    assert_allclose(model.predict(twice), twice @ model.coef_ + model.intercept_)


def test_advice_names_only_what_the_estimators_have():
    twice = np.column_stack([X, X[:, 0]])
    with pytest.warns(glmcore.AliasingWarning, match="or give alpha > 0$"):
        model = GLMRegressor().fit(twice, Y["normal"])
    with pytest.warns(glmcore.AliasingWarning, match="do not rely on them$"):
        model.predict(np.column_stack([X, X[:, 1]]))
    with pytest.warns(glmcore.BoundaryWarning, match="in place of identity$"):
        GLMRegressor("poisson", "identity").fit(np.arange(6.0)[:, None], [0, 0, 0, 1, 5, 9])
    with pytest.raises(InputError, match="add an intercept, rescale y"):
        GLMRegressor("poisson", "identity", fit_intercept=False).fit(X[:, :1], Y["poisson"])
    for slow in (GLMRegressor("poisson", max_iter=1), GLMRegressorCV("poisson", alphas=[1e-3], max_iter=1)):
        with pytest.warns(glmcore.ConvergenceWarning, match="raise max_iter") as caught:
            slow.fit(X, Y["poisson"])
        for one in caught:
            assert one.filename == __file__
            assert "maxit" not in str(one.message) and "cv_status" not in str(one.message)
    with pytest.warns(glmcore.ConvergenceWarning, match="raise maxit"):
        glmcore.fit(X, Y["poisson"], "poisson", maxit=1)


def test_the_score_allows_for_no_exposure_and_refuses_an_impossible_response():
    y, offset = Y["poisson"], np.log(WEIGHTS)
    model = GLMRegressor("poisson").fit(X, y, offset=offset)
    offset[np.argmin(y)] = -np.inf
    mean = np.exp(X @ model.coef_ + model.intercept_ + offset)
    wanted = d2_tweedie_score(y, np.maximum(mean, 1e-300), power=1)
    assert model.score(X, y, offset=offset) == pytest.approx(wanted)
    with pytest.raises(InputError, match="which the poisson family excludes"):
        model.score(X, y - 1, offset=0)


def test_a_mean_outside_the_range_is_not_predicted():
    model = GLMRegressor("poisson", "identity", alpha=5).fit(X, Y["poisson"])
    with pytest.warns(glmcore.DataWarning, match="predictions are NaN"):
        mean = model.predict(X * 100)
    assert_array_equal(np.isnan(mean), X * 100 @ model.coef_ + model.intercept_ < 0)


# Cross-validation


def test_the_curve_is_that_of_refits_on_the_folds():
    y, alphas, folds = Y["poisson"], [3, 0.1, 0.01], KFold(4, shuffle=True, random_state=0)
    model = GLMRegressorCV("poisson", alphas=alphas, cv=folds).fit(X, y, WEIGHTS)
    curve = []
    for alpha in alphas:
        peer, held_out = linear_model.PoissonRegressor(alpha=alpha, **NEWTON), np.empty(ROWS)
        for train, test in folds.split(X):
            held_out[test] = peer.fit(X[train], y[train], WEIGHTS[train]).predict(X[test])
        curve.append(mean_poisson_deviance(y, held_out, sample_weight=WEIGHTS))
    assert_array_equal(model.alphas_, alphas)
    assert_allclose(model.cv_deviance_, curve, rtol=1e-5)
    assert model.alpha_ == alphas[np.argmin(curve)]
    assert_allclose(model.coef_, peer.set_params(alpha=model.alpha_).fit(X, y, WEIGHTS).coef_, atol=2e-6)


@pytest.mark.parametrize("unit", [1e4, 1e6])
def test_a_count_of_alphas_that_ends_too_soon_is_warned_of(unit):
    uneven = X * [1, 1, 1, 1, 1, unit]
    with pytest.warns(glmcore.DataWarning, match="predicts the held-out rows better"):
        short = GLMRegressorCV(alphas=10).fit(uneven, Y["normal"])
    further = GLMRegressorCV(alphas=[0.1]).fit(uneven, Y["normal"])
    assert further.cv_deviance_.min() < 0.9 * short.cv_deviance_.min()
    # With one real column the last alpha is best too, but nothing is left to gain.
    enough = GLMRegressorCV(alphas=3, l1_ratio=1).fit(X[:, :1], Y["normal"])
    assert enough.alpha_ == enough.alphas_[-1]


def test_the_rule_of_one_standard_error():
    model = GLMClassifierCV(alphas=20, l1_ratio=1, rule="1se", seed=3).fit(X, LABELS)
    least = model.cv_deviance_.argmin()
    near = model.cv_deviance_ <= model.cv_deviance_[least] + model.cv_se_[least]
    assert model.alpha_ == model.alphas_[near].max() > model.alphas_[least]
    assert_allclose(
        model.coef_, GLMClassifier(alpha=model.alpha_, l1_ratio=1).fit(X, LABELS).coef_, atol=1e-5
    )
    path = glmcore.fit_path(X, LABELS == "yes", "binomial", alphas=20, l1_ratio=1, cv=5, seed=3)
    assert_allclose(model.cv_deviance_, path.cv_deviance)


def test_every_way_of_stating_the_same_folds_agrees():
    groups = np.arange(ROWS) % 3

    def curve(cv, **given):
        return GLMClassifierCV(alphas=4, cv=cv).fit(X, LABELS, **given).cv_deviance_

    wanted, splitter = curve(groups), PredefinedSplit(groups)
    for cv in (splitter, splitter.split(), list(splitter.split()), groups.tolist()):
        assert_allclose(curve(cv), wanted)
    for cv in (3, GroupKFold(3)):
        assert_allclose(curve(cv, groups=groups), wanted)
    assert_allclose(curve(StratifiedKFold(3)), curve(list(StratifiedKFold(3).split(X, LABELS))))
    with pytest.raises(InputError, match="these folds are fixed"):
        curve(groups, groups=groups)


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        (TimeSeriesSplit(3), "does not train on just"),
        (RepeatedKFold(n_splits=2, n_repeats=2, random_state=0), "that an earlier one did"),
        (ShuffleSplit(1, random_state=0), "no split tests row"),
        (1, "cv"),
        ("x0", "cannot name a column"),
    ],
)
def test_splits_that_are_no_partition_are_refused(cv, message):
    with pytest.raises(InputError, match=message):
        GLMRegressorCV(cv=cv).fit(X, Y["normal"])
