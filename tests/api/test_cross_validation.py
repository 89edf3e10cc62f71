"""A path's held-out deviance, its folds and its threads."""

import _thread
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from textbook import FAMILIES, LINKS, draw

import glmcore
from glmcore._inference.paths import held_out, validation

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(120, 6))
Y = RANDOM.binomial(1, special.expit(X[:, 0] - X[:, 1])).astype(float)
LABELS = np.arange(120) % 4
OWN_IDENTITY = glmcore.Link(name="own", link=np.copy, inverse=np.copy, derivative=np.ones_like)


@pytest.mark.parametrize(
    ("family", "link"),
    [("normal", "identity"), ("binomial", "cloglog"), ("gamma", "inverse"), ("negative_binomial", "log")],
)
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_the_curve_is_that_of_single_fits_to_each_training_set(family, link, store, monkeypatch):
    monkeypatch.setattr(held_out, "_TILE_VALUES", 1)
    data = draw(family, link, 3, rows=130, columns=8)
    x, y, weights, offset = (data.pop(name) for name in ("X", "y", "weights", "offset"))
    options = data | {"l1_ratio": 0.8, "standardize": True}
    labels = np.random.default_rng(1).choice(["a", "b", "c"], 130, p=[0.2, 0.3, 0.5])
    path = glmcore.fit_path(store(x), y, weights=weights, offset=offset, cv=labels, alphas=8, **options)

    def score(held, alpha):
        kept = ~held
        coef = glmcore.fit(
            x[kept], y[kept], weights=weights[kept], offset=offset[kept], alpha=alpha, **options
        ).coef
        means = LINKS[link][0](coef[0] + x[held] @ coef[1:] + offset[held])
        return np.average(FAMILIES[family][2](y[held], means), weights=weights[held])

    scores = np.array([[score(labels == label, alpha) for alpha in path.alphas] for label in "abc"])
    shares = np.array([weights[labels == label].sum() for label in "abc"]) / weights.sum()
    mean = shares @ scores
    se = np.sqrt(shares @ (scores - mean) ** 2 / 2)
    assert_allclose(path.cv_deviance, mean, 1e-4)
    assert_allclose(path.cv_se, se, 1e-3)
    assert path.alpha_min == path.alphas[mean.argmin()]
    assert path.alpha_1se == path.alphas[mean <= (mean + se)[mean.argmin()]].max()
    for rule, alpha in (("min", path.alpha_min), ("1se", path.alpha_1se)):
        assert_allclose(path.best(rule).coef, path.coef[path.alphas == alpha][0], atol=1e-6)


def test_trials_count_as_weights_and_rows_without_weight_are_never_read():
    trials = np.arange(120) % 5
    successes = np.random.default_rng(2).binomial(trials, special.expit(X[:, 0]))
    kept, options = trials > 0, {"family": "binomial", "alphas": 5}
    spoiled, labels = np.where(kept[:, None], X, np.nan), np.where(kept, LABELS, 9)
    path = glmcore.fit_path(spoiled, successes, trials=trials, cv=labels, **options)
    shares = successes[kept] / trials[kept]
    want = glmcore.fit_path(X[kept], shares, weights=trials[kept], cv=LABELS[kept], **options)
    assert_allclose([path.cv_deviance, path.cv_se], [want.cv_deviance, want.cv_se], 1e-6)
    assert_array_equal(path.folds, np.where(kept, LABELS, -1))


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_labels_follow_a_formulas_rows_and_codes_score_as_dummies(l1_ratio):
    random = np.random.default_rng(4)
    table = pd.DataFrame({"x": random.normal(size=900), "f": random.integers(60, size=900).astype(str)})
    table = table.assign(y=random.poisson(np.exp(table.x / 2)), fold=random.choice(list("pqr"), 900))
    table.loc[[5, 17], "x"] = np.nan
    table.loc[5, "fold"] = None
    complete, options = table.dropna(), {"family": "poisson", "alphas": [0.1, 0.02], "l1_ratio": l1_ratio}
    dummies = np.column_stack([complete.x, pd.get_dummies(complete.f)])
    want = glmcore.fit_path(dummies, complete.y, cv=complete.fold, **options)
    for cv in ("fold", table.fold, table.fold.to_numpy(), complete.fold.to_numpy(), want.folds):
        assert_allclose(
            glmcore.glm_path("y ~ x + f", table, cv=cv, **options).cv_deviance, want.cv_deviance, 1e-6
        )
    assert_allclose(glmcore.glm_path("y ~ .", table, cv="fold", **options).coef, want.coef, atol=1e-5)
    with pytest.raises(glmcore.InputError, match="no column 'folds'") as caught:
        glmcore.glm_path("y ~ x", table, cv="folds")
    assert caught.value.argument == "cv"


def test_the_standard_error_scales_with_a_huge_response():
    usual, huge = (glmcore.fit_path(X, Y * unit, alphas=[1, 0.1], cv=LABELS) for unit in (1, 1e100))
    assert_allclose(huge.cv_se, usual.cv_se * 1e200, 1e-6)


def test_a_count_deals_even_folds_by_the_seed_and_spreads_a_rare_class():
    rare = np.arange(120) < 3
    draws = [
        glmcore.fit_path(X, rare, "binomial", alphas=1, cv=7, seed=seed).folds for seed in (*range(20), 0)
    ]
    assert all(set(np.bincount(folds)) == {17, 18} and len(set(folds[rare])) == 3 for folds in draws)
    assert len({folds.tobytes() for folds in draws}) == 20


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_class_that_a_training_set_lacks_is_predicted_as_in_glmnet(family):
    y = np.isin(np.arange(120), [0, 4]).astype(float)
    path = glmcore.fit_path(X, y, family, alphas=[1e3, 1e2], l1_ratio=1, cv=LABELS)
    assert path.cv_status[:, 0].tolist() == ["separated", "converged", "converged", "converged"]
    least = 1e-5 if family == "binomial" else 1e-5 * y.mean()
    assert_allclose(
        path.cv_deviance, FAMILIES[family][2](y, np.where(LABELS == 0, least, 2 / 90)).mean(), 1e-6
    )


@pytest.mark.parametrize("weight", [0, 1])
@pytest.mark.parametrize("level", ["a", "z"])
def test_a_level_that_a_training_set_lacks_does_no_harm(weight, level):
    table = pd.DataFrame({"x": X[:, 0], "y": Y, "f": np.where(X[:, 2] > 0, "m", "n")})
    table.loc[(LABELS == 0) & (table.index < 40), "f"] = level
    path = glmcore.glm_path(
        "y ~ x + f", table, "binomial", alphas=9, cv=LABELS, penalty_weights={"f": weight}
    )
    assert ((path.cv_deviance > 1) & (path.cv_deviance < 1.6) & (path.cv_se < 0.2)).all()


@pytest.mark.parametrize("link", ["identity", OWN_IDENTITY])
def test_a_held_out_mean_outside_the_range_is_infinitely_bad(link):
    # The deviance's formula would reward a negative mean for the count of 0.
    x, y = [-30, 1, 2, 3, 4, 5, 6, 7], [0, 11, 12, 14, 15, 17, 18, 20]
    with pytest.warns(glmcore.GLMWarning, match="cv_deviance is infinite at 1 of the 2 alphas") as caught:
        path = glmcore.fit_path(x, y, "poisson", link, alphas=[1e3, 1e-2], cv=np.arange(8) % 2)
    assert len(caught) == 1
    assert np.isfinite(path.cv_deviance[0]) and path.cv_deviance[1] == np.inf
    assert path.alpha_min == path.alpha_1se == 1e3
    with pytest.warns(glmcore.GLMWarning):
        path = glmcore.fit_path(x, y, "poisson", link, alphas=[1e-2], cv=np.arange(8) % 2)
    assert path.alpha_min is None
    with pytest.raises(glmcore.InputError, match="infinite"):
        path.best()


def test_folds_that_do_not_converge_are_reported():
    with pytest.warns(glmcore.ConvergenceWarning, match="some folds") as caught:
        path = glmcore.fit_path(X, Y, "binomial", alphas=[1e-3], cv=LABELS, maxit=1)
    assert len(caught) == 1 and set(path.cv_status.ravel()) == {"not_converged"}


def test_threads_change_no_bit_and_the_bar_counts_every_fit(capsys):
    options = {"family": "binomial", "alphas": 20, "l1_ratio": 0.5, "cv": 5, "seed": 1}
    one, two = (glmcore.fit_path(X, Y, threads=count, progress=count > 1, **options) for count in (1, 2))
    for name in ("coef", "cv_deviance", "cv_se"):
        assert_array_equal(getattr(one, name), getattr(two, name))
    assert "120/120" in capsys.readouterr().err


def test_no_rows_are_copied():
    x = np.random.default_rng(5).normal(size=(30_000, 100))
    tracemalloc.start()
    glmcore.fit_path(x, x[:, 0] + x[:, 1] ** 2, alphas=2, cv=2, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3


def run_out_of_memory():
    raise MemoryError


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("fail", "error"), [(_thread.interrupt_main, KeyboardInterrupt), (run_out_of_memory, MemoryError)]
)
def test_ctrl_c_or_a_failure_in_a_fold_stops_all_the_threads(threads, fail, error, monkeypatch):
    scored, once, before = [], threading.Lock(), threading.active_count()

    def score(*arguments):
        scored.append(1)
        if once.acquire(blocking=False):
            fail()
        return held_out.held_out_deviance(*arguments)

    monkeypatch.setattr(validation, "held_out_deviance", score)
    with pytest.raises(error):
        glmcore.fit_path(X, Y, "binomial", cv=120, threads=threads)
    assert len(scored) < 120 and threading.active_count() == before


@pytest.mark.parametrize(
    "cv",
    [
        1,
        0,
        True,
        2.5,
        121,
        "fold",
        LABELS[1:],
        np.zeros(120),
        np.where(LABELS, LABELS, np.nan),
        X,
        iter(LABELS),
        [],
    ],
)
def test_bad_folds_are_named(cv):
    with pytest.raises(glmcore.InputError, match="cv") as caught:
        glmcore.fit_path(X, Y, cv=cv)
    assert caught.value.argument == "cv"


def test_a_bad_rule_and_rows_outside_memory_are_refused():
    with pytest.raises(glmcore.InputError, match="rule must be one of 'min', '1se'"):
        glmcore.fit_path(X, Y, alphas=2, cv=2).best("max")
    with pytest.raises(glmcore.InputError, match="cv needs the rows in memory"):
        glmcore.fit_path(da.from_array(X), Y, cv=2)
