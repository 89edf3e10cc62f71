"""Single fits in version 2: likelihoods, penalties, sandwiches, constants and checked predictions."""

import ctypes

import numpy as np
import pytest
from calling import PREDICTIONS, ROW_RESULTS, C, Struct2, data, data2
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from test_c_fits import LOG, MODELS, POISSON, STATUSES, assert_same_bits, custom, python_fit, sample

import glmcore

NAN, INF = np.nan, np.inf
pytestmark = pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")


def chunks(X, y, vectors, size):
    def read(first):
        part = slice(first, first + size)
        return data2(X[part], y[part], **{name: values[part] for name, values in vectors.items()})

    return read


# ---- The log-likelihood and the log determinant


@pytest.mark.parametrize(("family", "ours", "theirs"), MODELS)
def test_fits_and_likelihoods_are_those_of_python(client2, family, ours, theirs):
    X, y, vectors = sample(family)
    options, rows = client2.options(family, want_loglik=1, **ours), data2(X, y, **vectors)
    result, fit = client2.fit(options, rows), python_fit(X, y, **{"family": family} | theirs, **vectors)
    assert_same_bits(result, fit)
    assert_allclose(result.loglik, NAN if family == "tweedie" else fit.loglik, rtol=1e-13)
    assert_allclose(result.log_det, -np.linalg.slogdet(fit.cov / fit.dispersion)[1], rtol=1e-11)
    assert client2.predict(options, rows, result, PREDICTIONS + ROW_RESULTS)[0] == C.OK
    assert np.isnan(client2.fit(options.set(want_loglik=0), rows).loglik)


@pytest.mark.parametrize("shape", [(300, 3), (900, 70), (120_000, 4)])
@pytest.mark.parametrize("options", [{}, {"method": C.QR}, {"firth": C.FIRTH}, {"link": "probit"}])
def test_they_are_what_their_definitions_say(client2, shape, options):
    X, y, vectors = sample("binomial", *shape)
    X, trials = X * np.geomspace(1e-3, 1e3, shape[1]) + 1, vectors["trials"]
    result = client2.fit(client2.options("binomial", want_loglik=1, **options), data2(X, y, trials=trials))
    design = np.column_stack([np.ones(len(X)), X])
    eta, law = design @ result.coef, stats.norm if "link" in options else stats.logistic
    weights = trials * law.pdf(eta) ** 2 / (law.cdf(eta) * law.sf(eta))
    triangle = np.linalg.qr(design * np.sqrt(weights)[:, None], "r")
    assert_allclose(result.log_det, 2 * np.linalg.slogdet(triangle)[1], rtol=0, atol=1e-6)
    assert_allclose(result.loglik, stats.binom.logpmf(y, trials, law.cdf(eta)).sum(), rtol=1e-11)


def test_the_determinant_leaves_out_aliased_columns_and_the_dispersion(client2):
    X, y, _ = sample("normal")
    design = np.column_stack([np.ones(len(X)), X])
    rows = data2(np.column_stack([X[:, :2], X[:, 0] - X[:, 1], X[:, 2]]), y)
    assert_allclose(client2.fit(client2.options(), rows).log_det, np.linalg.slogdet(design.T @ design)[1])
    assert np.isnan(client2.fit(client2.options(min_norm=1), rows).log_det)


def test_what_has_no_value_is_nan(client2):
    x, y = np.arange(6.0)[:, None], np.array([0.0, 0, 0, 1, 1, 1])
    separated = client2.fit(client2.options("binomial", want_loglik=1), data2(x, y))
    boundary = client2.fit(client2.options("poisson", link="identity"), data2(x, 5 * y))
    assert (separated.status, boundary.status) == (C.SEPARATED, C.BOUNDARY)
    assert np.isnan([separated.log_det, boundary.log_det]).all()
    assert separated.loglik == python_fit(x, y, "binomial").loglik
    own = client2.options(
        custom_family=custom("family", POISSON, fixed_dispersion=1), link="log", want_loglik=1
    )
    own, built_in = (client2.fit(one, data2(x, y + 1)) for one in (own, client2.options("poisson")))
    assert np.isnan(own.loglik)
    assert_allclose(own.log_det, built_in.log_det, rtol=1e-6)
    failed = client2.fit(client2.options("poisson", want_loglik=1), data2(x, -y))
    assert np.isnan([failed.loglik, failed.log_det]).all()


@pytest.mark.parametrize("family", ["binomial", "gamma", "negative_binomial"])
def test_a_source_has_them_too(client2, family):
    X, y, vectors = sample(family)
    options = client2.options(family, want_loglik=1, tol=1e-10)
    whole = client2.fit(options, data2(X, y, **vectors))
    parted = client2.fit_source(options, chunks(X, y, vectors, 70), 70, 3)
    assert_allclose(
        [parted.loglik, parted.log_det], [whole.loglik, whole.log_det], rtol=1e-9, equal_nan=False
    )


@pytest.mark.parametrize("prior", [None, (-1, 0.5)])
def test_cox_and_reids_theta(client2, prior):
    X, y, _ = sample("negative_binomial", 60)
    fields = dict(zip(("prior_mean", "prior_variance"), prior or (), strict=False))
    result = client2.fit(client2.options("negative_binomial", cox_reid=1, **fields), data2(X, y))
    assert_same_bits(result, python_fit(X, y, glmcore.NegativeBinomial(method="cox_reid", prior=prior)))


# ---- Penalties

PENALTIES = [
    {"alpha": 0.05},
    {"alpha": 0.05, "l1_ratio": 1},
    {"alpha": 0.02, "l1_ratio": 0.5, "standardize": True},
]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(
    ("family", "shape"),
    [("normal", (300, 3)), ("binomial", (300, 30)), ("negative_binomial", (300, 8)), ("poisson", (60, 400))],
)
def test_penalized_fits_are_those_of_python(client2, family, shape, penalty):
    X, y, vectors = sample(family, *shape)
    penalty = penalty | {"penalty_weights": np.minimum(np.arange(shape[1]), 2.0)}
    options, rows = client2.options(family, want_loglik=1, **penalty), data2(X, y, **vectors)
    result, fit = client2.fit(options, rows), python_fit(X, y, family, **penalty, **vectors)
    assert (result.status, result.used_penalty, result.n_iter) == (STATUSES[fit.status], 1, fit.n_iter)
    assert_array_equal([*result.coef, result.deviance], [*fit.coef, fit.deviance])
    assert_allclose(result.loglik, fit.loglik, rtol=1e-13, equal_nan=False)
    assert np.isnan([*result.se, *result.cov, result.log_det]).all()

    status, out = client2.predict(options, rows, result.set(factor=None), PREDICTIONS + ROW_RESULTS)
    assert status == C.OK and np.isnan([out.se_mean, out.se_linear_predictor, out.leverage]).all()
    assert_allclose(out.mean, fit.predict(X, offset=vectors["offset"]), rtol=1e-12)
    assert_allclose(out.deviance_residual, fit.residuals("deviance"), rtol=1e-12, atol=1e-14)

    parted = client2.fit_source(options, chunks(X, y, vectors, 50), 50, shape[1])
    assert parted.status == C.OK
    assert_allclose(parted.coef, fit.coef, atol=1e-5)


def test_ridge_regression_has_its_closed_form(client2):
    X, y, _ = sample("normal")
    result = client2.fit(client2.options(alpha=0.3, intercept=0), data2(X, y))
    assert_allclose(result.coef, np.linalg.solve(X.T @ X + 0.3 * len(X) * np.eye(3), X.T @ y), rtol=1e-8)


def test_a_penalty_on_no_column_is_none(client2):
    X, y, _ = sample("poisson")
    options = client2.options("poisson", alpha=1, penalty_weights=np.zeros(3))
    result = client2.fit(options, data2(X, y))
    assert_same_bits(result, glmcore.fit(X, y, "poisson"))
    assert (
        not result.used_penalty and np.isfinite(client2.predict(options, data2(X), result)[1].se_mean).all()
    )


def test_aliased_free_columns_limit_what_is_estimable(client2):
    X, y, _ = sample("poisson", 100, 4)
    X[:, 1], X[:, 3] = 2 * X[:, 0], 7
    options = client2.options("poisson", alpha=0.1, penalty_weights=np.array([0.0, 0, 1, 1]))
    result = client2.fit(options, data2(X, y))
    assert list(result.flags) == [0, 0, C.ALIASED, 0, 0]
    assert client2.predict(options, data2(X), result)[0] == C.OK
    X[9, 1] += 1
    status, out = client2.predict(options, data2(X), result)
    assert (status, out.bad_row) == (C.NOT_ESTIMABLE, 9)
    assert client2.predict(options, data2(X), result.set(factor=None))[0] == C.BAD_RESULT


@pytest.mark.parametrize("options", [{"alpha": 1}, {"covariance": C.HC3}, {"clusters": 50}])
def test_a_workspace_serves_any_smaller_shape(client2, options):
    options, random = client2.options("poisson", **options), np.random.default_rng(0)
    for rows, columns in np.exp(random.uniform(0, [16, 9], (1000, 2))).astype(int):
        smaller = random.integers(rows + 1), random.integers(columns + 1)
        sizes = [
            client2.call("workspace_size", options, *map(int, one)) for one in (smaller, (rows, columns))
        ]
        assert 0 < sizes[0] <= sizes[1]


def test_a_workspace_follows_the_options(client2):
    def size(rows, columns, **options):
        return client2.call("workspace_size", client2.options(**options), rows, columns)

    assert size(100, 30_000, alpha=1) < 8 * 30_000**2 / 4 < size(100, 30_000)
    assert size(10**6, 3) < size(10**6, 3, covariance=C.HC0) < size(10**6, 3, clusters=1000)
    X, y, _ = sample("normal", 50_000)
    result, *workspace = client2.room(client2.options(), *X.shape)
    options = client2.options(covariance=C.HC0)
    assert client2.call("fit", options, data2(X, y), result, *workspace) == C.BAD_WORKSPACE


# ---- Sandwiches


def assert_same_sandwich(client2, X, y, family, kind, cluster=None, ours=None, theirs=None, **vectors):
    fit = python_fit(X, y, family, **theirs or {}, **vectors).with_cov(kind, cluster)
    options = client2.options(family, covariance=getattr(C, kind), **ours or {})
    if cluster is not None:
        options.set(clusters=int(cluster.max()) + 3)
    rows = data2(X, y, cluster=cluster, **vectors)
    result = client2.fit(options, rows)
    assert result.status == STATUSES[fit.status]
    assert_allclose(result.se, fit.se, rtol=1e-7)
    assert_allclose(result.cov, fit.cov.ravel(), rtol=1e-7, atol=1e-12)
    _, out = client2.predict(options, rows, result, PREDICTIONS + ROW_RESULTS)
    if fit.status == "converged":
        expected = fit.predict_interval(X, offset=vectors.get("offset"))
        assert_allclose([out.se_linear_predictor, out.se_mean], [expected[1], expected[3]], rtol=1e-7)
        assert_allclose(out.leverage, fit.leverage, rtol=1e-6, atol=1e-14)
    return result


SANDWICHES = [("HC0", 0), ("HC1", 0), ("HC2", 0), ("HC3", 0), ("HC0", 20), ("HC1", 20), ("HC1", 2)]


@pytest.mark.parametrize(("kind", "clusters"), SANDWICHES)
@pytest.mark.parametrize("family", ["normal", "binomial", "gamma", "negative_binomial"])
def test_sandwiches_are_those_of_python(client2, family, kind, clusters):
    X, y, vectors = sample(family)
    cluster = (2 * (np.arange(300) % clusters)).astype(np.int16)[::-1] if clusters else None
    assert np.isfinite(assert_same_sandwich(client2, X, y, family, kind, cluster, **vectors).se).all()


@pytest.mark.parametrize("cluster", [None, np.arange(300) // 10])
def test_sandwiches_of_hard_fits(client2, cluster):
    X, y, _ = sample("poisson", 300, 4)
    assert_same_sandwich(client2, X, y, "poisson", "HC1", cluster, {"firth": 1}, {"firth": True})
    X[:, 1] = X[:, 0] / 2
    assert_same_sandwich(client2, X, y, "poisson", "HC1", cluster)
    assert_same_sandwich(client2, X, y, "poisson", "HC1", cluster, {"min_norm": 1}, {"aliased": "min_norm"})
    X[:, 1], y[:25] = np.arange(300) < 25, 0
    assert assert_same_sandwich(client2, X, y, "poisson", "HC1", cluster).status == C.SEPARATED


@pytest.mark.parametrize(("kind", "rows", "cluster"), [("HC3", 1, None), ("HC1", 10, np.arange(300) // 10)])
@pytest.mark.parametrize("tol", [None, 1e-3])
def test_a_leverage_of_one_leaves_a_variance_unknown(client2, kind, rows, cluster, tol):
    X, y, _ = sample("poisson")
    X[:, 1], y[0] = np.arange(300) < rows, 3
    if tol is None:
        assert_same_sandwich(client2, X, y, "poisson", kind, cluster)
    options = client2.options("poisson", covariance=getattr(C, kind), clusters=30 * (rows > 1), tol=tol or 0)
    result = client2.fit(options, data2(X, y, cluster=cluster))
    assert list(result.flags) == [0, 0, C.UNKNOWN_VARIANCE, 0]
    assert list(np.isnan(result.se)) == [0, 0, 1, 0]


def test_sandwiches_agree_with_statsmodels(client2):
    import statsmodels.api as sm

    X, y, _ = sample("normal")
    model, cluster = sm.OLS(y, sm.add_constant(X)), np.arange(300) % 17
    result = client2.fit(client2.options(covariance=C.HC3), data2(X, y))
    assert_allclose(result.cov, model.fit(cov_type="HC3").cov_params().ravel(), rtol=1e-9)
    result = client2.fit(client2.options(clusters=17), data2(X, y, cluster=cluster))
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": cluster})
    assert_allclose(result.cov, expected.cov_params().ravel(), rtol=1e-9)


def test_bad_clusters(client2):
    X, y, _ = sample("normal", 20)
    options, cluster, weights = client2.options(clusters=4), np.arange(20.0) % 4, np.ones(20)

    def ending(options, **vectors):
        result = client2.fit(options, data2(X, y, **vectors))
        return result.status, result.bad_row

    assert ending(options) == ending(client2.options(), cluster=cluster) == (C.BAD_CLUSTER, -1)
    assert ending(options, cluster=cluster, weights=1.0 * (cluster == 2)) == (C.BAD_CLUSTER, -1)
    assert ending(options, cluster=cluster, weights=0 * weights) == (C.NO_DATA, -1)
    weights[7] = 0
    for cluster[7] in (-1, 4, 0.5, NAN, INF):
        assert ending(options, cluster=cluster) == (C.BAD_CLUSTER, 7)
        assert ending(options, cluster=cluster, weights=weights) == (C.OK, -1)
    rows = data2(X, y, cluster=cluster)
    rows.fields.cluster.stride = 1
    assert client2.fit(options, rows).status == C.BAD_ARRAY
    for refused in options, client2.options(covariance=C.HC0):
        assert client2.fit_source(refused, chunks(X, y, {}, 5), 5, 3).status == C.BAD_COVARIANCE


# ---- Constants


@pytest.mark.parametrize("rows", [7, 300, 70_000])
@pytest.mark.parametrize("dtype", ["float64", "float32", "int16"])
def test_a_stride_of_zero_repeats_a_value(client2, kernel, rows, dtype):
    X, y, _ = sample("poisson", rows, 9)
    X, y = np.round(3 * X).astype(dtype), np.minimum(y, 4)
    same = {name: np.array(value, dtype) for name, value in {"trials": 5, "weights": 2, "offset": 1}.items()}
    same = {name: np.broadcast_to(value, rows) for name, value in same.items()}
    cases = [(X[:, :2], y), (X[:, :2], np.broadcast_to(y.max(), rows))]
    # Equal rows, equal columns both contiguous and not, and one value.
    cases += [(np.broadcast_to(part, X.shape), y) for part in (X[:1], X[:, :1], X[:, :1].copy(), X[1, 1])]
    for x, response in cases:
        copies = {name: values.copy() for name, values in same.items()}
        for fields in {}, {"alpha": 0.1, "l1_ratio": 0.5}, {"covariance": C.HC0, "intercept": 0}:
            options = client2.options("binomial", **fields)
            ours = client2.fit(options, data2(x, response, **same))
            theirs = client2.fit(options, data2(x.copy(), response.copy(), **copies))
            assert ours.status == theirs.status == C.OK
            assert_allclose([ours.coef, ours.se], [theirs.coef, theirs.se], rtol=1e-6, atol=1e-9)
            means = client2.predict(options, data2(x, offset=same["offset"]), ours)[1].mean
            intercept, slopes = np.split(np.nan_to_num(ours.coef), [options.intercept])
            assert_allclose(means, stats.logistic.cdf(1 + intercept.sum() + x @ slopes), rtol=1e-11)


def test_only_a_later_source_may_have_constants(client, client2):
    X, y, _ = sample("poisson", 50)
    weights = np.broadcast_to(2.0, 50)
    result = client2.fit_source(client2.options("poisson"), chunks(X, y, {"weights": weights}, 20), 20, 3)
    assert_allclose(result.se, glmcore.fit(X, y, "poisson", weights=weights).se, rtol=1e-6)
    earlier = client.fit_source(client.options("poisson"), lambda first: data(X, y, weights=weights), 50, 3)
    assert earlier.status == C.BAD_ARRAY


# ---- A prediction's options

OWN_LINK, OWN_FAMILY = custom("link", LOG), custom("family", POISSON)
DIFFERENT = [
    {"family": "poisson"},
    {"family": "poisson", "link": "sqrt"},
    {"family": "poisson", "link": "power", "link_power": 0.3},
    {"family": "poisson", "link": "power", "link_power": 0.4},
    {"family": "poisson", "intercept": 0},
    {"family": "poisson", "alpha": 0.1},
    {"family": "poisson", "covariance": C.HC0},
    {"family": "poisson", "covariance": C.HC1},
    {"family": "poisson", "custom_link": OWN_LINK},
    {"family": "poisson", "custom_link": custom("link", LOG)},
    {"custom_family": OWN_FAMILY, "link": "log"},
    {"custom_family": custom("family", POISSON), "link": "log"},
    {"family": "negative_binomial", "family_parameter": 2},
    {"family": "negative_binomial", "family_parameter": 3},
    {"family": "tweedie", "family_parameter": 1.2},
    {"family": "tweedie", "family_parameter": 1.3},
]


def test_a_prediction_notices_other_options(client2):
    X, y, _ = sample("poisson", 50)
    for fitted in DIFFERENT:
        result = client2.fit(client2.options(**fitted), data2(X, y + 1))
        statuses = [client2.predict(client2.options(**other), data2(X), result)[0] for other in DIFFERENT]
        assert statuses == [C.OK if other is fitted else C.OPTIONS_DIFFER for other in DIFFERENT]


def test_a_prediction_allows_what_changes_nothing(client2):
    X, y, _ = sample("negative_binomial")
    result = client2.fit(client2.options("negative_binomial"), data2(X, y))
    same = client2.options("negative_binomial", link="log", family_parameter=result.theta, tol=1e-3, maxit=4)
    assert client2.predict(same, data2(X), result)[0] == C.OK
    # A result that the client put together from the fields of version 1 cannot be checked.
    fields = ("width", "coef", "se", "factor", "n_obs", "rank", "dispersion", "theta")
    rebuilt = Struct2("result", **{name: getattr(result, name) for name in fields})
    assert client2.predict(client2.options("poisson"), data2(X), rebuilt)[0] == C.OK
    for later in {"alpha": 1}, {"covariance": C.HC0}:
        assert client2.predict(client2.options("poisson", **later), data2(X), rebuilt)[0] == C.BAD_RESULT


def test_version_1_predicts_under_any_options_as_it_did(client):
    X, y, _ = sample("poisson")
    result = client.fit(client.options("poisson"), data(X, y))
    status, out = client.predict(client.options(), data(X), result)
    assert status == C.OK
    assert_allclose(out.mean, result.coef[0] + X @ result.coef[1:])


# ---- Bad options


def test_a_bad_parameter_has_a_status_and_a_message_of_its_own(client, client2):
    X, y, _ = sample("poisson", 20)
    for family, value in ("negative_binomial", -1), ("tweedie", 0.5), ("tweedie", NAN), ("poisson", 2):
        assert client.fit(client.options(family, family_parameter=value), data(X, y)).status == C.BAD_FAMILY
        result = client2.fit(client2.options(family, family_parameter=value), data2(X, y))
        assert result.status == C.BAD_PARAMETER
    assert client2.fit(client2.options("poison"), data2(X, y)).status == C.BAD_FAMILY
    assert b"theta" in client2.call("message", C.BAD_PARAMETER)
    assert b"parameter" not in client2.call("message", C.BAD_FAMILY)
    assert b"family_parameter" in client.call("message", C.BAD_FAMILY)


MISALIGNED = np.zeros(25, np.uint8)[1:]
FAULTS = [
    ({}, "alpha", [-1, NAN, INF], C.BAD_PENALTY),
    ({}, "l1_ratio", [-0.1, 1.1, NAN], C.BAD_PENALTY),
    ({}, "standardize", [-1, 2], C.BAD_PENALTY),
    (
        {},
        "penalty_weights",
        [MISALIGNED, *(np.array([1, 1, bad]) for bad in (-1.0, NAN, INF))],
        C.BAD_PENALTY,
    ),
    *(
        ({"alpha": 1}, name, [1], C.BAD_PENALTY)
        for name in ("method", "min_norm", "firth", "covariance", "clusters", "cox_reid")
    ),
    ({}, "covariance", [-1, 5, 2**63 - 1], C.BAD_COVARIANCE),
    ({"clusters": 3}, "covariance", [C.HC2, C.HC3], C.BAD_COVARIANCE),
    ({}, "clusters", [-1, 2**40 + 1, 2**63 - 1], C.BAD_COVARIANCE),
    ({}, "want_loglik", [-1, 2], C.BAD_OPTION),
    ({}, "cox_reid", [-1, 2], C.BAD_PARAMETER),
    ({"family_parameter": 2}, "cox_reid", [1], C.BAD_PARAMETER),
    ({}, "prior_variance", [1], C.BAD_PARAMETER),
    ({"cox_reid": 1}, "prior_variance", [-1, NAN, INF], C.BAD_PARAMETER),
    ({"cox_reid": 1}, "prior_mean", [1], C.BAD_PARAMETER),
    ({"cox_reid": 1, "prior_variance": 1}, "prior_mean", [NAN, INF], C.BAD_PARAMETER),
]


@pytest.mark.parametrize(("others", "field", "values", "status"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_bad_field(client2, others, field, values, status):
    X, y, _ = sample("negative_binomial", 20)
    for value in values:
        options = client2.options("negative_binomial", **others, **{field: value})
        assert client2.fit(options, data2(X, y)).status == status


def test_a_struct_of_no_versions_size(client2):
    X, y, _ = sample("poisson", 20)
    options, rows = client2.options("poisson"), data2(X, y)
    result, *workspace = client2.room(options, *X.shape)
    for struct in options, rows, result:
        for change in -8, -1, 8:
            struct.set(size=ctypes.sizeof(struct.fields) + change)
            assert client2.call("fit", options, rows, result, *workspace) == C.BAD_STRUCT
        struct.set(size=ctypes.sizeof(struct.fields))
    assert client2.call("fit", options, rows, result, *workspace) == C.OK
