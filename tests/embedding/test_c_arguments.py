"""Each bad argument gets its status."""

import ctypes
from types import SimpleNamespace

import numpy as np
import pytest
from calling import ROW_RESULTS, UNARY, C, Struct, data

NAN, INF = np.nan, np.inf
FUNCTION = UNARY(lambda *arguments: 1)


@pytest.fixture
def good(client):
    x, y = np.array([[1.0, 0], [2, 1], [3, 0], [4, 1], [6, 1]]), np.array([1.0, 0, 2, 1, 2])
    vectors = {"trials": np.full(5, 3.0), "weights": np.ones(5), "offset": np.zeros(5)}
    options, rows = client.options("binomial"), data(x, y, **vectors)
    result, workspace, size = client.room(options, 5, 2)
    call = SimpleNamespace(options=options, data=rows, result=result, workspace=workspace, size=size)
    assert client.call("fit", *vars(call).values()) == C.OK
    return call


FAULTS = [
    ("options", "family", [None, "", "Binomial", "adjusted_gamma", "tweedie"], C.BAD_FAMILY),
    ("options", "family", ["poisson"], C.UNWANTED_TRIALS),
    ("options", "family_parameter", [0, 2], C.BAD_FAMILY),
    ("options", "link_power", [0, 0.5], C.BAD_LINK),
    ("options", "link", ["", "logistic", "power"], C.BAD_LINK),
    ("options", "custom_link", [Struct("link"), Struct("link", link=FUNCTION, inverse=FUNCTION)], C.BAD_LINK),
    ("options", "custom_link", [Struct("link", size=0)], C.BAD_STRUCT),
    ("options", "custom_family", [Struct("family", variance=FUNCTION)], C.BAD_FAMILY),
    (
        "options",
        "custom_family",
        [Struct("family", variance=FUNCTION, deviance=FUNCTION, low=1)],
        C.BAD_FAMILY,
    ),
    ("options", "custom_family", [Struct("family", variance=FUNCTION, deviance=FUNCTION)], C.ABORTED),
    ("options", "custom_family", [Struct("family", size=0)], C.BAD_STRUCT),
    ("options", "intercept", [-1, 2], C.BAD_OPTION),
    ("options", "intercept", [0], C.BAD_RESULT),
    ("options", "method", [-1, 3], C.BAD_OPTION),
    ("options", "min_norm", [-1, 2], C.BAD_OPTION),
    ("options", "firth", [-1, 3], C.BAD_OPTION),
    ("options", "dispersion", [-0.5, -3, NAN, INF], C.BAD_OPTION),
    ("options", "tol", [-1, NAN, INF], C.BAD_OPTION),
    ("options", "eps", [-1, 1, NAN], C.BAD_OPTION),
    ("options", "maxit", [-1], C.BAD_OPTION),
    ("options", "start", [np.array([0, INF, 0]), np.zeros(25, np.uint8)[1:]], C.BAD_OPTION),
    ("data", "rows", [-1, 2**40 + 1, 2**63 - 1], C.BAD_SHAPE),
    ("data", "rows", [0], C.NO_DATA),
    ("data", "columns", [-1, 32768, 2**63 - 1], C.BAD_SHAPE),
    ("data", "x", [None, np.broadcast_to(1.0, (5, 2))], C.BAD_ARRAY),
    ("data", "y", [None, np.broadcast_to(1.0, 5)], C.BAD_ARRAY),
    ("data", "weights", [np.zeros(5)], C.NO_DATA),
    ("result", "width", [-1, 2, 4], C.BAD_RESULT),
    ("result", "coef", [None, np.zeros(25, np.uint8)[1:]], C.BAD_RESULT),
    ("result", "se", [None], C.BAD_RESULT),
    ("result", "cov", [np.zeros(73, np.uint8)[1:]], C.BAD_RESULT),
]


@pytest.mark.parametrize(("struct", "field", "values", "status"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_bad_field(client, good, struct, field, values, status):
    for value in values:
        getattr(good, struct).set(**{field: value})
        assert client.call("fit", *vars(good).values()) == good.result.status == status
        assert good.result.bad_row == -1


@pytest.mark.parametrize("name", ["options", "data", "result"])
def test_a_struct_that_is_null_or_of_another_size(client, good, name):
    struct = getattr(good, name)
    whole = ctypes.sizeof(struct.fields)
    for size, value in (whole, None), (0, struct), (whole - 8, struct), (whole + 4096, struct):
        struct.set(size=size)
        options, rows, result, *workspace = (vars(good) | {name: value}).values()
        assert client.call("fit", options, rows, result, *workspace) == C.BAD_STRUCT
        assert client.call("predict", options, rows, result, Struct("rows"), *workspace) == C.BAD_STRUCT


@pytest.mark.parametrize(("field", "value"), [("stride", 1), ("stride", -(2**63)), ("type", 7), ("type", -1)])
@pytest.mark.parametrize("name", ["y", "trials", "weights", "offset"])
def test_a_bad_vector(client, good, name, field, value):
    setattr(getattr(good.data.fields, name), field, value)
    assert client.call("fit", *vars(good).values()) == C.BAD_ARRAY


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("x", NAN, C.BAD_X),
        ("x", INF, C.BAD_X),
        ("y", 4, C.BAD_RESPONSE),
        ("y", NAN, C.BAD_RESPONSE),
        ("trials", -1, C.BAD_TRIALS),
        ("weights", -1, C.BAD_WEIGHT),
        ("offset", INF, C.BAD_OFFSET),
    ],
)
def test_a_bad_row_is_named(client, good, name, value, status):
    getattr(good.data, name)[3] = value
    if name != "x":
        found, out = client.predict(good.options, good.data, good.result, ROW_RESULTS)
        assert (found, out.bad_row) == (status, 3)
    assert (client.call("fit", *vars(good).values()), good.result.bad_row) == (status, 3)
    assert np.isnan(good.result.coef).all()
    assert client.predict(good.options, good.data, good.result)[0] == C.BAD_RESULT


def test_a_bad_workspace(client, good):
    for workspace in (None, good.size), (good.workspace, 0), (good.workspace, 1000):
        assert client.call("fit", good.options, good.data, good.result, *workspace) == C.BAD_WORKSPACE
    for arguments in (None, 5, 2), (good.options, -1, 2), (good.options, 5, 32768):
        assert client.call("workspace_size", *arguments) == 0
    assert client.call("default_options", None) == C.BAD_STRUCT


def test_a_bad_source(client, good):
    for source, status in [
        (None, C.BAD_STRUCT),
        (Struct("source", most_rows=5, columns=2), C.BAD_SOURCE),
        (Struct("source", most_rows=0, columns=2, read=FUNCTION), C.BAD_SOURCE),
        (Struct("source", most_rows=5, columns=-1, read=FUNCTION), C.BAD_SHAPE),
        (Struct("source", most_rows=10**6, columns=2, read=FUNCTION), C.BAD_WORKSPACE),
    ]:
        assert (
            client.call("fit_source", good.options, source, good.result, good.workspace, good.size) == status
        )


def test_what_a_prediction_needs(client, good):
    def status(rows, *names):
        return client.predict(good.options, rows, good.result, *names)[0]

    x = good.data.x
    assert status(data(x)) == C.NEEDS_OFFSET
    good.result.set(has_offset=0)
    assert status(data(x)) == status(data(x[:0])) == C.OK
    assert status(data(x), ["leverage"]) == C.BAD_ARRAY
    assert status(data(x[:, :1])) == C.BAD_RESULT
    x[1, 0] = NAN
    assert list(np.isnan(client.predict(good.options, data(x), good.result)[1].mean)) == [0, 1, 0, 0, 0]
    good.result.set(factor=None)
    assert status(data(x)) == C.BAD_RESULT


def test_fits_that_cannot_be_made(client):
    x, y = np.array([[-1.0], [1], [2]]), np.array([1.0, 2, 3])
    assert client.fit(client.options("gamma", link="identity", intercept=0), data(x, y)).status == C.NO_START
    assert client.fit(client.options("gamma", firth=C.FIRTH), data(x, y)).status == C.BAD_OPTION
    for firth in (C.FIRTH, C.FIRTH_FALLBACK):
        assert client.fit(client.options("negative_binomial", firth=firth), data(x, y)).status == C.BAD_OPTION
    close = np.hstack([x, x + 1e-7 * x**2])
    assert client.fit(client.options(method=C.CHOLESKY), data(close, y)).status == C.INACCURATE
