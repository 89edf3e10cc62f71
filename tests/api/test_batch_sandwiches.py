"""`cov=` on batches gives each fit the sandwich that it would have alone."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import glmcore
from glmcore import GLMWarning, InputError

KINDS = ["HC0", "HC1", "HC2", "HC3"]


def assert_members(fits, singles, functions):
    with warnings.catch_warnings(action="ignore"):
        tests = fits.contrast(functions)
        for at, fit in enumerate(singles):
            assert fits.cov_kind == fit.cov_kind
            assert_allclose(fits.se[at], fit.se, 1e-5)
            assert_allclose(fits.p_value[at], fit.p_value, 1e-4, 1e-12)
            assert_allclose(fits.confint()[at], fit.confint(), 1e-5, 1e-6)
            assert_allclose(fits.cov[at], fit.cov, 1e-5, 1e-7)
            expected = fit.contrast(functions)
            for name in ("se", "joint_statistic", "joint_df"):
                assert_allclose(getattr(tests, name)[at], getattr(expected, name), 1e-5, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("family", "rows", "columns", "storage"),
    [
        ("poisson", 30, 2, np.asarray),  # in lanes
        ("negative_binomial", 60, 2, np.asarray),
        ("normal", 300, 3, np.asarray),  # with one factor
        ("gamma", 600, 11, np.asfortranarray),
        ("binomial", 300, 3, scipy.sparse.csr_array),
    ],
)
def test_fit_many_equals_single_fits(family, rows, columns, storage, kind):
    random = np.random.default_rng(1)
    X = random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.7)
    y = 1 + random.negative_binomial(3, 0.5, (3, rows))
    options = {
        "weights": random.integers(4, size=rows) / 2,
        "offset": random.normal(0, 0.1, rows),
        "cov": kind,
    }
    options |= {"trials": np.full(rows, 40)} if family == "binomial" else {}
    options |= {"link": "log"} if family == "gamma" else {}
    X[options["weights"] == 0] = np.nan
    fits = glmcore.fit_many(storage(X), y, family, keep="cov", **options)
    singles = [glmcore.fit(storage(X), one, family, **options) for one in y]
    assert_members(pickle.loads(pickle.dumps(fits)), singles, random.normal(size=(2, columns + 1)))
    assert_array_equal(glmcore.fit_many(storage(X), y, family, **options).se, fits.se)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_groups_keep_the_safeguards(family, kind):
    groups = [
        ("aaabbbccc", [1, 2, 4, 3, 5, 9, 2, 6, 7]),
        ("aaabbbc", [1, 2, 4, 3, 5, 9, 2]),  # a row of leverage 1
        ("aaabbbccc", [3, 3, 3, 3, 5, 9, 2, 6, 7]),  # a coefficient without scores
        ("aaabbbccc", [1, 2, 4, 3, 3, 3, 2, 6, 7]),  # a contrast without scores
        ("aaabbbccc", [0, 0, 0, 3, 5, 9, 2, 6, 7]),  # separated, as counts
        ("aaabbb", [1, 2, 4, 3, 5, 9]),  # aliased
        ("abc", [1, 2, 4]),
    ]
    rows = [(at, *row) for at, group in enumerate(groups) for row in zip(*group, strict=True)]
    data = pd.DataFrame(rows, columns=["group", "level", "y"]).sample(frac=1, random_state=0)
    X = np.column_stack([data.level == "b", data.level == "c"])
    with pytest.warns(GLMWarning) as caught:
        fits = glmcore.glm("y ~ level", data, family, by="group", cov=kind, keep="cov")
    assert "in 2 of the 7 fits: each rests on a row with a leverage of 1" in str(caught[0].message)
    assert "scores are all 0" in str(caught[1].message)
    with warnings.catch_warnings(action="ignore"):
        singles = [
            glmcore.fit(X[data.group == at], data.y[data.group == at], family, cov=kind) for at in range(7)
        ]
        assert_allclose(glmcore.fit_groups(X, data.y, data.group, family, cov=kind).se, fits.se, 1e-9)
    for functions in ([[1, 1, 0], [1, 0, 1]], [[0, 1, 0], [1, 0, 0]]):
        assert_members(fits, singles, functions)


def test_a_dask_batch_with_an_invalid_fit():
    random = np.random.default_rng(2)
    X, y = random.normal(size=(20, 2)), random.normal(size=(5, 20))
    y[3, 0] = np.nan
    expected = glmcore.fit_many(X, y, cov="HC2", keep="cov")
    fits = glmcore.fit_many(X, da.from_array(y, (2, 20)), cov="HC2", keep="cov")
    assert "with HC2 errors" in repr(fits)
    assert_allclose(fits.cov, expected.cov, 1e-9)
    assert np.isnan(fits.contrast(np.eye(3)).joint_p_value).tolist() == [False, False, False, True, False]


def test_what_a_batch_cannot_do():
    data = {"y": [1, 3, 2, 5, 4, 8], "x": [1, 2, 3, 4, 5, 7], "g": list("aaabbb")}
    with pytest.raises(InputError, match="cluster is for a single fit"):
        glmcore.glm("y ~ x", data, by="g", cluster="x")
    with pytest.raises(InputError, match="cov must be one of"):
        glmcore.fit_many(None, [data["y"]], cov="HC4")
    fits = [glmcore.glm(formula, data, by="g", cov="HC0") for formula in ("y ~ 1", "y ~ x")]
    with pytest.warns(GLMWarning, match="ignore the HC0 covariance"):
        glmcore.compare(*fits)
