"""Through C, a batch is that of glmcore.fit_many."""

import ctypes
import platform
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from building import HERE, IS_SANITIZED, compile_library, run
from calling import UNARY, C, batch2, data2, raw
from numpy.testing import assert_allclose, assert_array_equal
from test_c_fits import LOG, STATUSES, custom, sample

import glmcore

NAN, INF = np.nan, np.inf
FITS = 21
pytestmark = pytest.mark.filterwarnings("ignore::glmcore.GLMWarning")


def stack(family, own, rows=40, columns=3):
    """The arrays that `own` names differ between the fits."""
    X, y, vectors = sample(family, FITS * rows, columns)
    arrays = {"x": X, "y": y, **vectors}
    arrays = {name: array.reshape(FITS, rows, *array.shape[1:]) for name, array in arrays.items()}
    if "trials" in arrays:
        arrays["trials"] = arrays["trials"] + 8
    return {name: array if name in own else array[0] for name, array in arrays.items()}


def python_fits(arrays, family, **options):
    vectors = {name: array for name, array in arrays.items() if name not in ("x", "y")}
    return glmcore.fit_many(arrays["x"], arrays["y"], family, **vectors, **options)


def assert_same_bits(result, fits):
    assert list(result.status) == [STATUSES[status] for status in fits.status]
    for name in ("coef", "se", "deviance", "dispersion", "n_obs", "rank", "n_iter"):
        assert_array_equal(getattr(result, name), getattr(fits, name), name)
    assert_array_equal(result.flags & 3, C.ALIASED * fits.aliased + C.INFINITE * fits.infinite)


EVERYTHING = ("x", "y", "trials", "weights", "offset")


@pytest.mark.parametrize("own", [("y",), ("x",), ("y", "weights"), ("offset", "trials"), EVERYTHING])
@pytest.mark.parametrize("family", ["normal", "binomial", "poisson", "gamma", "negative_binomial"])
def test_a_batch_has_pythons_bits(client2, kernel, family, own):
    arrays = stack(family, own)
    result = client2.fit_batch(client2.options(family), batch2(**arrays))
    fits = python_fits(arrays, family, keep=("cov", "loglik"))
    assert_same_bits(result, fits)
    assert_array_equal(result.loglik, fits.loglik)
    assert_array_equal(result.theta, fits.theta if family == "negative_binomial" else NAN)
    assert_allclose(result.cov, fits.cov, rtol=1e-11, atol=1e-16)
    unscaled = fits.cov / fits.dispersion[:, None, None]
    assert_allclose(result.log_det, -np.linalg.slogdet(unscaled)[1], rtol=1e-10)
    assert result.shortcut_fits > 0


@pytest.mark.parametrize(
    ("family", "rows", "ours", "theirs", "shortcuts"),
    [
        ("poisson", 40, {}, {}, FITS),
        ("normal", 2000, {}, {}, FITS),  # too long for lanes, so one factor serves them all
        ("poisson", 2000, {}, {}, 0),
        ("poisson", 40, {"method": C.QR}, {"method": "qr"}, 0),
        ("poisson", 40, {"firth": C.FIRTH}, {"firth": True}, 0),
        ("poisson", 40, {"alpha": 0.1, "l1_ratio": 0.5}, {"alpha": 0.1, "l1_ratio": 0.5}, 0),
        ("poisson", 40, {"covariance": C.HC3}, {"cov": "HC3", "keep": "cov"}, FITS),
        ("normal", 2000, {"covariance": C.HC1}, {"cov": "HC1", "keep": "cov"}, FITS),
    ],
)
def test_options_and_which_fits_take_a_shortcut(client2, family, rows, ours, theirs, shortcuts):
    arrays = stack(family, ("y",), rows)
    result = client2.fit_batch(client2.options(family, **ours), batch2(**arrays))
    fits = python_fits(arrays, family, **theirs)
    assert_same_bits(result, fits)
    assert result.shortcut_fits == shortcuts
    assert list(result.used_firth) == ["firth" in ours] * FITS
    single = data2(**arrays | {"y": arrays["y"][-1]})
    single = client2.fit(client2.options(family, want_loglik=1, **ours), single)
    assert_allclose([result.loglik[-1], result.log_det[-1]], [single.loglik, single.log_det], rtol=1e-6)
    assert_allclose(result.cov[-1].ravel(), single.cov, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("rows", [40, 2000])
@pytest.mark.parametrize("family", ["normal", "binomial", "poisson", "negative_binomial"])
def test_only_the_weights_vary(client2, family, rows):
    """Python then starts from the fit to all the rows, unless it has a start or a maxit."""
    arrays = stack(family, ("weights",), rows)
    batch, fits = batch2(**arrays), python_fits(arrays, family)
    result = client2.fit_batch(client2.options(family), batch)
    assert not result.status.any()
    assert_allclose((result.coef - fits.coef) / fits.se, 0, atol=1e-5)
    assert_allclose(result.se, fits.se, rtol=1e-5)
    for given in {"start": fits.coef[0]}, {"maxit": 100}:
        result = client2.fit_batch(client2.options(family, **given), batch)
        assert_same_bits(result, python_fits(arrays, family, **given))


def test_only_theta_varies(client2):
    arrays, theta = stack("negative_binomial", ()), np.geomspace(0.5, 50, FITS)
    result = client2.fit_batch(client2.options("negative_binomial"), batch2(**arrays, theta=theta))
    assert_same_bits(result, python_fits(arrays, glmcore.NegativeBinomial(theta)))


def test_only_the_required_outputs(client2):
    arrays, options = stack("poisson", EVERYTHING), client2.options("poisson")
    batch = batch2(**arrays)
    result, *workspace = client2.batch_room(options, batch)
    result.set(**dict.fromkeys(result.kept.keys() - {"width", "status", "coef", "se"}))
    assert client2.call("fit_batch", options, batch, result, *workspace) == C.OK
    assert_array_equal(result.se, python_fits(arrays, "poisson").se)


def test_a_theta_for_each_fit(client2):
    arrays, theta = stack("negative_binomial", ("y",)), np.geomspace(0.5, 50, FITS)
    theta[-1] = INF
    result = client2.fit_batch(client2.options("negative_binomial"), batch2(**arrays, theta=theta))
    assert_same_bits(result, python_fits(arrays, glmcore.NegativeBinomial(theta)))
    assert result.shortcut_fits == FITS
    assert_array_equal(result.theta, theta)
    theta[:4] = 0, -1, NAN, -INF
    spoilt = client2.fit_batch(client2.options("negative_binomial"), batch2(**arrays, theta=theta))
    assert list(spoilt.status[:4]) == [C.BAD_PARAMETER] * 4 and np.isnan(spoilt.coef[:4]).all()
    assert_array_equal(spoilt.coef[4:], result.coef[4:])


def test_each_fit_has_its_own_status(client2):
    X, y = stack("binomial", EVERYTHING)["x"], np.random.default_rng(0).integers(0, 2, (FITS, 40))
    y[1] = X[1, :, 0] > 0
    y[2, 5], X[3, 6, 1], X[4, :, 2] = 2, NAN, X[4, :, 1]
    result = client2.fit_batch(client2.options("binomial"), batch2(X, y))
    assert list(result.status[:5]) == [C.OK, C.SEPARATED, C.BAD_RESPONSE, C.BAD_X, C.OK]
    assert list(result.bad_row[:5]) == [-1, -1, 5, 6, -1]
    assert list(np.isnan(result.log_det[:5])) == [0, 1, 1, 1, 0]
    assert np.isnan(result.cov[2:4]).all() and np.isnan(result.loglik[2:4]).all()
    fits = glmcore.fit_many(X, y, "binomial", keep="cov")
    assert_array_equal([result.coef, result.se], [fits.coef, fits.se])
    assert_array_equal(result.flags, C.ALIASED * fits.aliased + C.INFINITE * fits.infinite)
    assert_allclose(result.cov, fits.cov, rtol=1e-11)


def test_any_strides_and_types(client2):
    arrays = stack("poisson", ("x", "y"))
    arrays["x"] = np.asfortranarray(arrays["x"], np.float32)[::-1]
    arrays["y"] = arrays["y"].astype(np.uint8)[::-1, ::-1]
    arrays["weights"] = np.broadcast_to(np.arange(1.0, FITS + 1)[:, None], (FITS, 40))
    arrays["offset"] = np.broadcast_to(0.5, 40)
    result = client2.fit_batch(client2.options("poisson"), batch2(**arrays))
    assert_same_bits(result, python_fits({name: array.copy() for name, array in arrays.items()}, "poisson"))
    assert result.shortcut_fits == FITS


def test_starts(client2):
    arrays = stack("poisson", ("y",))
    batch, options = batch2(**arrays), client2.options("poisson")
    cold = client2.fit_batch(options, batch)
    shared = client2.fit_batch(options.set(start=cold.coef[0]), batch)
    assert_same_bits(shared, python_fits(arrays, "poisson", start=cold.coef[0]))
    result, *workspace = client2.batch_room(options, batch)
    result.coef[:] = cold.coef
    client2.call("fit_batch", options.set(start=result.coef), batch.set(start_step=32), result, *workspace)
    assert_same_bits(result, python_fits(arrays, "poisson", start=cold.coef))
    assert result.n_iter.sum() < cold.n_iter.sum()
    result.coef[-1, -1] = INF
    assert client2.call("fit_batch", options, batch, result, *workspace) == C.BAD_OPTION


def test_empty_shapes(client2):
    y, options = stack("poisson", ("y",))["y"], client2.options("poisson")
    means = client2.fit_batch(options, batch2(np.empty((40, 0)), y))
    assert_allclose(means.coef[:, 0], np.log(y.mean(axis=1)))
    nothing = client2.fit_batch(client2.options("poisson", intercept=0), batch2(np.empty((40, 0)), y))
    assert not (nothing.status.any() or nothing.log_det.any())
    assert set(client2.fit_batch(options, batch2(np.empty((0, 2)), y[:, :0])).status) == {C.NO_DATA}
    batch = batch2(np.ones((40, 2)), y)
    sizes = {client2.call("batch_workspace_size", options, batch.set(fits=fits)) for fits in (2**40, 1, 0)}
    assert len(sizes) == 1 and client2.fit_batch(options, batch).shortcut_fits == 0


def test_a_link_of_ones_own_can_end_the_batch(client2):
    arrays, link = stack("poisson", ("y",)), custom("link", LOG)
    options, batch = client2.options("poisson", custom_link=link), batch2(**arrays)
    assert_allclose(client2.fit_batch(options, batch).coef, python_fits(arrays, "poisson").coef, atol=1e-6)
    room = client2.batch_room(options, batch)
    link.set(derivative=UNARY(lambda *arguments: 1))
    assert client2.call("fit_batch", options, batch, *room) == C.ABORTED


@pytest.fixture
def good(client2):
    options, batch = client2.options("binomial", start=np.zeros(4)), batch2(**stack("binomial", EVERYTHING))
    result, workspace, size = client2.batch_room(options, batch)
    call = SimpleNamespace(options=options, batch=batch, result=result, workspace=workspace, size=size)
    assert client2.call("fit_batch", *vars(call).values()) == C.OK
    return call


MISALIGNED = np.zeros(4000, np.uint8)[1:]
OUTPUTS = "status coef se cov bad_row n_obs rank n_iter used_firth deviance dispersion theta loglik log_det"
FAULTS = [
    ("batch", "size", [0, 72, 88], C.BAD_STRUCT),
    ("batch", "first", [None, data2(np.ones((2, 3))).set(size=0)], C.BAD_STRUCT),
    ("batch", "first", [data2(np.ones((2, 3)))], C.BAD_ARRAY),
    ("batch", "first", [data2(np.ones((2, 3))).set(rows=-1)], C.BAD_SHAPE),
    ("batch", "first", [data2(np.ones((2, 3)), np.ones(2), cluster=np.ones(2))], C.BAD_COVARIANCE),
    ("batch", "fits", [-1, 2**40 + 1, 2**63 - 1], C.BAD_BATCH),
    *(("batch", f"{name}_step", [1, 2**62, -(2**63)], C.BAD_BATCH) for name in (*EVERYTHING, "start")),
    ("batch", "start_step", [12], C.BAD_BATCH),
    ("batch", "theta", [np.ones(FITS)], C.BAD_BATCH),
    ("options", "family", ["binomal"], C.BAD_FAMILY),
    ("options", "alpha", [-1], C.BAD_PENALTY),
    ("options", "tol", [-1], C.BAD_OPTION),
    ("options", "clusters", [2], C.BAD_COVARIANCE),
    ("result", "size", [0, 8], C.BAD_STRUCT),
    ("result", "width", [-1, 3, 5], C.BAD_RESULT),
    *(("result", name, [None], C.BAD_RESULT) for name in ("status", "coef", "se")),
    *(("result", name, [MISALIGNED], C.BAD_RESULT) for name in OUTPUTS.split()),
]


@pytest.mark.parametrize(("struct", "field", "values", "status"), FAULTS, ids=[fault[1] for fault in FAULTS])
def test_a_bad_field(client2, good, struct, field, values, status):
    for value in values:
        getattr(good, struct).set(**{field: value})
        assert client2.call("fit_batch", *vars(good).values()) == status
        assert (client2.call("batch_workspace_size", good.options, good.batch) == 0) == (struct != "result")


def test_null_arguments_and_a_short_workspace(client2, good):
    for name in ("options", "batch", "result"):
        assert client2.call("fit_batch", *(vars(good) | {name: None}).values()) == C.BAD_STRUCT
    for change in {"workspace": None}, {"size": 0}, {"size": good.size - 1}:
        assert client2.call("fit_batch", *(vars(good) | change).values()) == C.BAD_WORKSPACE


def test_thetas_and_shapes_that_cannot_be(client2):
    arrays = stack("poisson", ("y",))
    options, batch = client2.options("negative_binomial"), batch2(**arrays, theta=np.ones(FITS))
    room = client2.batch_room(options, batch)
    assert client2.call("fit_batch", options.set(family_parameter=2), batch, *room) == C.BAD_BATCH
    assert (
        client2.call("fit_batch", options.set(family_parameter=NAN, cox_reid=1), batch, *room)
        == C.BAD_PARAMETER
    )
    assert (
        client2.call("fit_batch", options.set(cox_reid=0), batch.set(theta=MISALIGNED), *room) == C.BAD_BATCH
    )
    # The covariances of these would not fit in memory.
    batch.set(theta=None, fits=2**40, y_step=0).kept["first"].set(columns=30_000)
    assert client2.call("fit_batch", options, batch, room[0].set(width=30_001), *room[1:]) == C.BAD_BATCH


def check_allocations(client):
    count = ctypes.CDLL(None).allocations

    def allocations(name, *arguments):
        function = getattr(client.with_gil, name)
        # BLAS sets up its buffers once.
        return [function(*(ctypes.c_void_p(raw(one)) for one in (count, *arguments))) for _ in range(2)][1]

    arrays, before = stack("binomial", EVERYTHING), count()
    arrays["x"][1, :, 1] = arrays["x"][1, :, 0]
    arrays["y"][2] = arrays["trials"][2] * (arrays["x"][2, :, 0] > 0)
    batch, rows = batch2(**arrays), data2(**{name: array[0] for name, array in arrays.items()})
    for fields in {}, {"alpha": 0.1, "l1_ratio": 0.5}, {"covariance": C.HC3}:
        options = client.options("binomial", want_loglik=1, **fields)
        room = client.batch_room(options, batch)
        assert allocations("client_batch_allocations", options, batch, *room) == 0
        assert "alpha" in fields or (room[0].rank[1], room[0].status[2]) == (3, C.SEPARATED)
        room = client.room(options, 40, 3)
        assert allocations("client_allocations", options, rows, *room) == 0 == room[0].status
    options, rows = client.options("binomial", clusters=2), rows.set(cluster=np.arange(40) // 36)
    room = client.room(options, 40, 3)
    assert allocations("client_allocations", options, rows, *room) == 0 == room[0].status
    assert count() > before


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc" or IS_SANITIZED, reason="counts calls to glibc")
def test_nothing_that_version_2_added_allocates(client2, tmp_path):
    counter = compile_library(HERE / "allocations.c", HERE, tmp_path / "allocations.so")
    program = (
        f"import calling, test_c_batches as t; t.check_allocations(calling.Client2({str(client2.path)!r}))"
    )
    variables = {"OPENBLAS_NUM_THREADS": 1, "LD_PRELOAD": counter, "PYTHONMALLOC": "malloc"}
    run(sys.executable, "-c", program, cwd=HERE, **variables)
