"""What `fit` accepts and refuses, and that later results never come from changed arrays."""

import ctypes
import math
import pickle

import numba
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse, special
from textbook import FAMILIES, LINKS, PAIRS, assert_same_fit, draw, quietly

import glmcore

X = np.array([[1.0, 2], [2, 1], [3, 5], [4, 2], [5, 3]])
Y = np.array([1.0, 3, 2, 5, 4])


def changed(array, index, value):
    array = np.array(array, type(value) if isinstance(value, float) else object)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message", "argument", "row", "errno"),
    [
        ({"X": changed(X, (3, 1), np.nan)}, r"X must be finite: X\[3, 1\] is NaN", "X", 3, 1),
        ({"X": sparse.csr_array(changed(X, (2, 0), -np.inf))}, r"X\[2, 0\] is -inf", "X", 2, 1),
        ({"X": changed(X, (1, 1), "7")}, r"real numbers: X\[1, 1\] is '7'", "X", 1, 1),
        ({"X": pd.DataFrame({"a": Y, "b": list("vwxyz")})}, "column 'b'", "X", 0, 1),
        ({"X": pd.DataFrame({"a": pd.array([1, 2, None, 4, 5]), "b": Y})}, "column 'a'", "X", 2, 1),
        ({"X": np.ma.masked_equal(X, 5)}, "finite", "X", 2, 1),
        ({"X": X + 0j}, "real numbers", "X", None, 1),
        ({"X": [[1, 2], [3]]}, "rectangular", "X", None, 1),
        ({"X": X[None]}, "fit_many", "X", None, 1),
        ({"X": X[:4]}, "4 rows", "y", None, 1),
        ({"X": X[:0], "y": []}, "no rows", "y", None, 1),
        ({"y": X}, "trials", "y", None, 1),
        ({"y": changed(Y, 1, np.inf)}, r"y must be finite: y\[1\] is inf", "y", 1, 1),
        (
            {"y": changed(Y, 4, 0.0), "family": "gamma"},
            r"positive for the gamma family: y\[4\] is 0$",
            "y",
            4,
            4,
        ),
        ({"y": -Y, "family": "poisson"}, "not be negative", "y", 0, 4),
        ({"y": Y - 1, "family": glmcore.Tweedie(2.5)}, "positive", "y", 0, 1),
        ({"family": "binomial"}, "between 0 and 1", "y", 1, 5),
        ({"family": "binomial", "trials": 4}, "y must lie between 0 and trials", "y", 3, 5),
        ({"family": "binomial", "trials": [5, 5, -5, 5, 5]}, "not be negative", "trials", 2, 4),
        ({"trials": 5}, "binomial", "trials", None, 1),
        ({"weights": [1, 1, -1, -1, 1]}, r"weights\[2\] is -1", "weights", 2, 2),
        ({"weights": [1, 1]}, "5 rows", "weights", None, 1),
        ({"weights": 0}, "no rows", "weights", None, 3),
        ({"offset": changed(Y, 0, -np.inf)}, "finite", "offset", 0, 1),
        ({"family": "poison"}, "did you mean 'poisson'", "family", None, 1),
        ({"family": ["normal"]}, "one of", "family", None, 1),
        ({"family": glmcore.Tweedie(0.5)}, "power", "family", None, 1),
        ({"family": glmcore.NegativeBinomial(0)}, "theta", "family", None, 1),
        ({"link": np.nan}, "finite power", "link", None, 1),
        (
            {"X": X - 3, "family": "gamma", "link": "identity", "intercept": False},
            "valid mean",
            "link",
            None,
            1,
        ),
        ({"firth": True}, "binomial, Poisson and negative binomial", "firth", None, 1),
        ({"start": [1, 2]}, "3 coefficients", "start", None, 1),
        *[({name: -1}, name, name, None, 1) for name in ("tol", "eps", "maxit", "threads", "dispersion")],
        *[({name: "no"}, name, name, None, 1) for name in ("method", "aliased", "intercept", "firth")],
    ],
)
def test_bad_input_names_its_cause(arguments, message, argument, row, errno):
    with pytest.raises(glmcore.InputError, match=message) as caught:
        glmcore.fit(**{"X": X, "y": Y} | arguments)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.argument, error.row, error.errno) == (argument, row, errno)


@pytest.mark.parametrize("row", [0, 17, 40_000, 99_999])
def test_the_first_bad_row_of_large_data_is_named(row):
    data = draw("poisson", "log", 0, 100_000)
    data["X"][[row, -1], [2, 2]] = np.nan
    with pytest.raises(glmcore.InputError, match=rf"X\[{row}, 2\]"):
        glmcore.fit(**data)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_table_keeps_its_names(table):
    fit = glmcore.fit(table({"a": X[:, 0], "b": X[:, 1]}), Y.tolist())
    assert fit.names == ("Intercept", "a", "b")
    np.testing.assert_allclose(fit.coef, np.linalg.lstsq(np.c_[np.ones(5), X], Y)[0])
    np.testing.assert_allclose(fit.predict(table({"b": X[:, 1], "a": X[:, 0]})), fit.fitted)


def test_no_columns():
    assert glmcore.fit(None, Y, "poisson").coef == pytest.approx([np.log(3)])
    assert glmcore.fit(None, Y, intercept=False, offset=1).deviance == np.sum((Y - 1) ** 2)


@pytest.mark.parametrize("name", ["X", "y", "weights", "offset"])
@pytest.mark.parametrize(
    ("rows", "store"),
    [
        (50, np.asarray),
        (15_000, np.asarray),
        (40_000, np.asarray),
        (40_000, sparse.csr_array),
        (800_000, np.asarray),
    ],
)
def test_results_are_never_stale(rows, store, name):
    data = draw("poisson", "log", 0, rows)
    data["X"] = store(data["X"])
    fit, twin = glmcore.fit(**data), glmcore.fit(**data)
    expected = twin.residuals(), twin.null_deviance, twin.loglik
    saved = pickle.dumps(fit)
    values = data[name].data if sparse.issparse(data[name]) else data[name].reshape(-1)
    other = np.flatnonzero(values != values[7])[9]
    values[[7, other]] = values[[other, 7]]
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert (each.null_deviance, each.loglik) == expected[1:]
        if rows == 800_000 or (name == "X" and rows > 50):
            with pytest.raises(glmcore.InputError, match="changed since the fit"):
                each.residuals()
        else:
            assert np.array_equal(each.residuals(), expected[0])
    assert np.array_equal(pickle.loads(saved).residuals(), expected[0])


def users_link(name):
    forward = {"logit": special.logit, "log": np.log, "sqrt": np.sqrt, "inverse": lambda mu: 1 / mu}[name]
    return glmcore.Link(name="mine", link=forward, inverse=LINKS[name][0], derivative=LINKS[name][1])


def users_family(name):
    return glmcore.Family(
        name="mine", variance=FAMILIES[name][1], deviance=FAMILIES[name][2], default_link="log"
    )


@pytest.mark.parametrize(
    ("family", "link"), [p for p in PAIRS if p[1] in ("logit", "log", "sqrt", "inverse")]
)
def test_users_functions_equal_the_built_in_ones(family, link):
    data = draw(family, link, 0) | {"dispersion": "pearson"}
    fit = glmcore.fit(**data)
    both = {"family": users_family(family), "link": users_link(link)}
    for mine in ({"link": both["link"]}, {"family": both["family"]}, both):
        other = glmcore.fit(**data | mine)
        assert_same_fit(other, fit)
        np.testing.assert_allclose(other.leverage, fit.leverage, rtol=1e-6)


def test_users_functions_get_the_safeguards():
    x, y = np.arange(8.0), np.arange(8) > 3
    assert quietly(glmcore.fit, x, y, users_family("binomial"), users_link("logit")).status == "separated"
    assert quietly(glmcore.fit, x, y, users_family("poisson"), users_link("sqrt")).status == "boundary"
    firth = glmcore.fit(x, y, "binomial", users_link("logit"), firth=True)
    assert_same_fit(firth, glmcore.fit(x, y, "binomial", firth=True))
    with pytest.raises(glmcore.InputError, match="not be negative for the mine family"):
        glmcore.fit(x, x - 1, users_family("poisson"))


def test_c_functions():
    array = numba.types.CPointer(numba.float64)

    @numba.cfunc(numba.int32(numba.types.voidptr, numba.int64, array, array))
    def exp(context, count, x, out):
        for i in range(count):
            out[i] = math.exp(x[i])
        return 0

    log = numba.cfunc("float64(float64)")(lambda mu: np.log(mu))
    squares = ctypes.CFUNCTYPE(*[ctypes.c_double] * 3)(lambda y, mu: (y - mu) ** 2)
    link = glmcore.Link(name="log", link=log, inverse=exp, derivative=exp)
    family = glmcore.Family(name="normal", variance=lambda mu: 1, deviance=squares, default_link=link)
    assert_same_fit(glmcore.fit(X, Y, family), glmcore.fit(X, Y, "normal", "log"))
    with pytest.raises(glmcore.InputError, match=r"must be double\(double\)"):
        glmcore.fit(X, Y, link=glmcore.Link(name="bad", link=squares, inverse=exp, derivative=exp))
