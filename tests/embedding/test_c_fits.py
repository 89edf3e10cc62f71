"""Through C, a fit is that of glmcore.fit."""

import ctypes
import platform
import sys
import warnings

import numpy as np
import pytest
from building import HERE, IS_SANITIZED, compile_library, run
from calling import PREDICTIONS, ROW_RESULTS, UNARY, C, Struct, data, elementwise, raw
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import xlogy

import glmcore

STATUSES = {"converged": C.OK, "separated": C.SEPARATED, "boundary": C.BOUNDARY, "not_converged": 3}


def sample(family, rows=300, columns=3):
    random = np.random.default_rng(rows + columns)
    X = random.normal(size=(rows, columns))
    mean = 2 * np.exp(X @ np.full(columns, 0.3 / max(columns, 1)))
    vectors = {"weights": random.integers(0, 5, rows) / 2, "offset": random.uniform(0, 0.02, rows)}
    if family == "binomial":
        vectors["trials"] = random.integers(0, 9, rows)
        return X, random.binomial(vectors["trials"], mean / (4 + mean)), vectors
    if family in ("poisson", "negative_binomial", "tweedie"):
        return X, random.poisson(mean * random.gamma(3, 1 / 3, rows)), vectors
    return X, random.gamma(8, mean / 8), vectors


def python_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmcore.GLMWarning)
        return glmcore.fit(*arguments, **options)


def assert_same_bits(result, fit):
    assert result.status == STATUSES[fit.status]
    for name in ("coef", "se", "deviance", "pearson_chi2", "dispersion", "n_obs", "rank", "n_iter"):
        assert_array_equal(getattr(result, name), getattr(fit, name), name)
    assert_array_equal(result.cov, fit.cov.ravel())
    assert_array_equal(result.flags, C.ALIASED * fit.aliased + C.INFINITE * fit.infinite)
    assert_array_equal(result.theta, np.nan if fit.theta is None else fit.theta)
    assert (result.used_qr, result.used_firth) == (fit.method == "qr", fit.firth)


def same(**options):
    return options, options


MODELS = [
    ("normal", *same()),
    ("normal", *same(link="log", dispersion=2.5)),
    ("binomial", *same()),
    ("binomial", *same(link="probit", tol=1e-3)),
    ("binomial", *same(link="cloglog", maxit=1)),
    ("binomial", *same(link="cauchit", eps=1e-6)),
    ("binomial", {"firth": C.FIRTH}, {"firth": True}),
    ("poisson", {"intercept": 0}, {"intercept": False}),
    ("poisson", {"method": C.QR, "dispersion": C.PEARSON}, {"method": "qr", "dispersion": "pearson"}),
    ("poisson", {"link": "power", "link_power": 0.3}, {"link": 0.3}),
    ("gamma", {"dispersion": C.MEAN_DEVIANCE}, {"dispersion": "deviance"}),
    ("inverse_gaussian", *same(link="log")),
    ("negative_binomial", *same()),
    ("negative_binomial", {"family_parameter": 3}, {"family": glmcore.NegativeBinomial(3)}),
    (
        "negative_binomial",
        {"family_parameter": 3, "firth": C.FIRTH},
        {"family": glmcore.NegativeBinomial(3), "firth": True},
    ),
    ("tweedie", {"family_parameter": 1.5}, {"family": glmcore.Tweedie(1.5)}),
]


@pytest.mark.parametrize(("family", "ours", "theirs"), MODELS)
def test_c_fits_and_rows_are_those_of_python(client, kernel, family, ours, theirs):
    X, y, vectors = sample(family)
    options, rows = client.options(family, **ours), data(X, y, **vectors)
    result, fit = client.fit(options, rows), python_fit(X, y, **{"family": family} | theirs, **vectors)
    assert_same_bits(result, fit)

    status, out = client.predict(options, rows, result, PREDICTIONS + ROW_RESULTS)
    with warnings.catch_warnings(action="ignore", category=glmcore.GLMWarning):
        expected = fit.predict_interval(X, offset=vectors["offset"])[:4]
    expected += (fit.residuals("deviance"), fit.residuals("pearson"), fit.leverage)
    assert (status, out.bad_row) == (C.OK, -1)
    for name, values in zip(PREDICTIONS + ROW_RESULTS, expected, strict=True):
        assert_allclose(getattr(out, name), values, rtol=1e-12, atol=1e-14, err_msg=name)


def test_rows_agree_with_statsmodels(client):
    import statsmodels.api as sm  # too slow for the child processes, which import this file

    X, y, _ = sample("gamma")
    options = client.options("gamma", link="log", tol=1e-11)
    _, out = client.predict(options, data(X, y), client.fit(options, data(X, y)), PREDICTIONS + ROW_RESULTS)
    expected = sm.GLM(y, sm.add_constant(X), sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-14)
    assert_allclose(out.mean, expected.mu, rtol=1e-7)
    assert_allclose(out.se_mean, expected.get_prediction().se_mean, rtol=1e-7)
    assert_allclose(out.deviance_residual, expected.resid_deviance, atol=1e-7)
    assert_allclose(out.pearson_residual, expected.resid_pearson, atol=1e-7)
    assert_allclose(out.leverage, expected.get_hat_matrix_diag(observed=False), rtol=1e-7)


@pytest.mark.parametrize("shape", [(5, 0), (7, 1), (257, 9), (900, 70), (120_000, 4)])
@pytest.mark.parametrize("method", ["auto", "qr"])
def test_every_size_has_the_same_bits(client, shape, method):
    X, y, _ = sample("poisson", *shape)
    result = client.fit(client.options("poisson", method=getattr(C, method.upper())), data(X, y))
    assert_same_bits(result, glmcore.fit(X, y, "poisson", method=method))


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int8", "uint8", "int16", "int32", "int64"])
@pytest.mark.parametrize(
    "store",
    [np.asfortranarray, lambda a: a[::-1].copy()[::-1], lambda a: a.repeat(2, -1)[..., ::2], unaligned],
)
def test_every_type_and_stride_is_read_in_place(client, dtype, store):
    X, y, _ = sample("poisson")
    X = np.round(10 * abs(X))
    result = client.fit(client.options("poisson"), data(store(X.astype(dtype)), store(y.astype(dtype))))
    assert_same_bits(result, glmcore.fit(X, y, "poisson"))


def test_a_workspace_serves_any_smaller_shape_at_any_address(client):
    options, random = client.options("poisson"), np.random.default_rng(0)
    for rows, columns in np.exp(random.uniform(0, [16, 8], (2000, 2))).astype(int):
        smaller = random.integers(rows + 1), random.integers(columns + 1)
        sizes = [
            client.call("workspace_size", options, *map(int, shape)) for shape in (smaller, (rows, columns))
        ]
        assert 0 < sizes[0] <= sizes[1]
    X, y, _ = sample("poisson")
    for shift in (1, 13, 63):
        result, _, size = client.room(options, *X.shape)
        client.call(
            "fit", options, data(X, y), result, client.fence.array(size + shift, np.uint8)[shift:], size
        )
        assert_same_bits(result, glmcore.fit(X, y, "poisson"))


def test_a_fit_can_start_from_its_own_result(client):
    X, y, _ = sample("poisson")
    options, cold = client.options("poisson"), glmcore.fit(X, y, "poisson")
    result, *workspace = client.room(options, *X.shape)
    result.coef[:] = cold.coef
    client.call("fit", options.set(start=result.coef), data(X, y), result, *workspace)
    assert_same_bits(result, glmcore.fit(X, y, "poisson", start=cold.coef))
    assert result.n_iter < cold.n_iter


def test_statuses_that_need_care(client):
    x, y = np.arange(6.0)[:, None], np.array([0.0, 0, 0, 1, 1, 1])
    options = client.options("binomial")
    separated = client.fit(options, data(x, y))
    assert separated.status == C.SEPARATED
    assert_same_bits(separated, python_fit(x, y, "binomial"))
    assert np.isnan(client.predict(options, data(x), separated)[1].se_mean).all()
    rescued = client.fit(options.set(firth=C.FIRTH_FALLBACK), data(x, y))
    assert_same_bits(rescued, glmcore.fit(x, y, "binomial", firth="fallback"))
    boundary = client.fit(client.options("poisson", link="identity"), data(x, 5 * y))
    assert boundary.status == C.BOUNDARY
    assert_same_bits(boundary, python_fit(x, 5 * y, "poisson", "identity"))


@pytest.mark.parametrize("aliased", ["drop", "min_norm"])
def test_aliased_columns_and_what_is_estimable(client, aliased):
    X, y, _ = sample("poisson")
    X[:, 2] = X[:, 0] - X[:, 1]
    options = client.options("poisson", min_norm=aliased == "min_norm")
    result, fit = client.fit(options, data(X, y)), python_fit(X, y, "poisson", aliased=aliased)
    assert_same_bits(result, fit)
    assert client.predict(options, data(X), result)[0] == C.OK
    new = X.copy()
    new[[270, 280], 2] += 1
    status, out = client.predict(options, data(new), result)
    assert (status, out.bad_row) == (C.NOT_ESTIMABLE, 270)
    assert_allclose(out.mean[:270], fit.fitted[:270], rtol=1e-12)


def chunks(X, y, vectors, size):
    def read(first):
        part = slice(first, first + size)
        return data(X[part], y[part], **{name: values[part] for name, values in vectors.items()})

    return read


@pytest.mark.parametrize("size", [1, 37, 1000])
@pytest.mark.parametrize("family", ["normal", "binomial", "gamma", "negative_binomial"])
def test_a_source_agrees_with_arrays(client, family, size):
    X, y, vectors = sample(family, 120)
    # The first rows say nothing of the columns' centres and scales.
    X = X * [1e-40, 1, 1e40] + [0, 1e6, 0]
    X[:40, 2], vectors["weights"][:3] = 0, 0
    result = client.fit_source(client.options(family, tol=1e-10), chunks(X, y, vectors, size), size, 3)
    fit = glmcore.fit(X, y, family, **vectors, tol=1e-10)
    assert (result.status, result.n_obs, result.has_offset) == (C.OK, fit.n_obs, 1)
    assert_allclose((result.coef - fit.coef) / fit.se, 0, atol=1e-7)
    assert_allclose([*result.se, result.deviance], [*fit.se, fit.deviance], rtol=1e-7)


def test_a_source_finds_separation(client):
    X, y, _ = sample("poisson", 100)
    X[:, 1] = np.arange(100) >= 90
    y[90:] = 0
    result = client.fit_source(client.options("poisson"), chunks(X, y, {}, 16), 16, 3)
    assert (result.status, list(result.flags)) == (C.SEPARATED, [0, 0, C.INFINITE, 0])


def test_faults_of_a_source(client):
    X, y, _ = sample("poisson", 100)
    options, read, calls = client.options("poisson"), chunks(X, y, {}, 40), []

    def status(change):
        def changed(first):
            calls.append(first)
            return change(first) if len(calls) > 5 else read(first)

        calls.clear()
        return client.fit_source(options, changed, 40, 3).status

    assert status(lambda first: 7) == C.ABORTED
    assert calls == [0, 40, 80, 100, 0, 40]
    assert status(lambda first: None) == C.BAD_SOURCE
    assert status(lambda first: read(0)) == C.BAD_SOURCE  # never ends
    assert status(lambda first: read(first).set(rows=41)) == C.BAD_SOURCE
    assert status(lambda first: read(first).set(columns=2)) == C.BAD_SOURCE
    assert status(lambda first: read(first).set(y=None)) == C.BAD_ARRAY
    assert client.fit_source(options, lambda first: None, 40, 3).status == C.NO_DATA
    X[85, 1] = np.nan
    result = client.fit_source(options, read, 40, 3)
    assert (result.status, result.bad_row) == (C.BAD_X, 85)


@pytest.mark.parametrize("name", ["x", "y", "trials", "weights", "offset"])
@pytest.mark.parametrize("rows", [np.s_[5:15], np.s_[900:]])
def test_a_source_whose_values_change_is_refused(client, name, rows):
    X, y, vectors = sample("binomial", 1200)
    y = y.astype(float)
    read, passes, whole = chunks(X, y, vectors, 100), [], {"x": X, "y": y, **vectors}[name]

    def changing(first):
        passes.append(first == 0)
        if first == 0 and sum(passes) == 3:
            whole[rows] = whole[rows] / 2 if name == "y" else whole[rows] + 1
        return read(first)

    assert client.fit_source(client.options("binomial"), changing, 100, 3).status == C.BAD_SOURCE


def test_a_source_may_change_its_chunks_and_the_rows_left_out(client):
    X, y, vectors = sample("poisson", 1200)
    fit, random = glmcore.fit(X, y, "poisson", **vectors), np.random.default_rng(0)

    def read(first):
        X[vectors["weights"] == 0] = random.normal()
        return chunks(X, y, vectors, random.integers(1, 100))(first)

    result = client.fit_source(client.options("poisson"), read, 100, 3)
    assert result.status == C.OK
    assert_allclose(result.coef, fit.coef, rtol=1e-7)


LOG = {"link": lambda mean: np.log(mean), "inverse": lambda eta: np.exp(eta)}
LOG["derivative"] = LOG["inverse"]
POISSON = {"variance": lambda mean: mean, "deviance": lambda y, mean: 2 * (xlogy(y, y / mean) - y + mean)}


def custom(name, functions, **fields):
    return Struct(name, **{key: elementwise(function) for key, function in functions.items()}, **fields)


def test_a_link_and_a_family_of_ones_own(client):
    X, y, vectors = sample("poisson")
    family = custom("family", POISSON, fixed_dispersion=1)
    result = client.fit(
        client.options(custom_family=family, custom_link=custom("link", LOG)), data(X, y, **vectors)
    )
    theirs = glmcore.Family(
        name="own", default_link=glmcore.Link(name="own", **LOG), fixed_dispersion=True, **POISSON
    )
    assert_same_bits(result, glmcore.fit(X, y, theirs, **vectors))
    built_in = glmcore.fit(X, y, "poisson", **vectors)
    assert_allclose([result.coef, result.se], [built_in.coef, built_in.se], rtol=1e-6)


def test_a_users_function_gets_its_context_and_can_end_any_call(client):
    X, y, _ = sample("poisson")
    inverse, contexts, budget = elementwise(LOG["inverse"]), [], np.inf

    def failing(context, *arguments):
        contexts.append(context)
        return inverse(context, *arguments) + (len(contexts) > budget)

    options = client.options(
        "poisson", custom_link=custom("link", LOG, context=1234).set(inverse=UNARY(failing))
    )
    result = client.fit(options, data(X, y))
    assert (result.status, set(contexts)) == (C.OK, {1234})
    for budget in reversed(range(len(contexts))):
        contexts.clear()
        assert (client.fit(options, data(X, y)).status, len(contexts)) == (C.ABORTED, budget + 1)
    assert client.predict(options, data(X), result)[0] == C.ABORTED


def in_child(client, check, **variables):
    program = f"import calling, test_c_fits; test_c_fits.{check}(calling.Client({str(client.path)!r}))"
    run(sys.executable, "-c", program, cwd=HERE, OPENBLAS_NUM_THREADS=1, **variables)


def check_foreign_threads(client):
    X, y, vectors = sample("binomial")
    rows = data(X, y, **vectors)
    for method in ("auto", "qr"):
        options = client.options("binomial", method=getattr(C, method.upper()))
        (first, _, size), (second, *_) = client.room(options, *X.shape), client.room(options, *X.shape)
        arguments = options, rows, first, second, np.empty(2 * size, np.uint8), size
        assert client.with_gil.client_fit_on_two_threads(*(ctypes.c_void_p(raw(a)) for a in arguments)) == 0
        for result in first, second:
            assert_same_bits(result, glmcore.fit(X, y, "binomial", method=method, **vectors))


def test_fits_run_on_foreign_threads_while_the_gil_is_held(client):
    in_child(client, "check_foreign_threads")


def check_allocations(client):
    count = ctypes.CDLL(None).allocations
    before = count()
    for family, columns, method in (
        ("binomial", 3, C.AUTO),
        ("negative_binomial", 3, C.QR),
        ("poisson", 50, 0),
    ):
        X, y, vectors = sample(family, 3000, columns)
        options, rows = client.options(family, method=method), data(X, y, **vectors)
        client.fit(options, rows)  # BLAS sets up its buffers once
        result, *workspace = client.room(options, *X.shape)
        arguments = count, options, rows, result, *workspace
        assert client.with_gil.client_allocations(*(ctypes.c_void_p(raw(a)) for a in arguments)) == 0
        assert result.status == C.OK and result.n_iter > 0
    assert count() > before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or IS_SANITIZED, reason="counts calls to glibc")
def test_a_fit_allocates_nothing(client, tmp_path):
    counter = compile_library(HERE / "allocations.c", HERE, tmp_path / "allocations.so")
    in_child(client, "check_allocations", LD_PRELOAD=counter, PYTHONMALLOC="malloc")
