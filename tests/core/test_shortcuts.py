"""What makes fits fast must change no answer: samples, passes in place, and the fused logistic loop."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from textbook import assert_same_fit, at, binary, draw, passes, quietly

import glmcore
from glmcore._engine.sources.arrays import ArraySource

ROWS = 30_003


def assert_at_optimum(fit, family, link, data):
    deviance, score, information = at(family, link, data, fit.coef)
    covariance = np.linalg.inv(information)
    assert fit.converged
    assert np.abs(covariance @ score / fit.se).max() < 1e-7
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(covariance) * fit.dispersion), rtol=1e-6)
    assert fit.deviance == pytest.approx(deviance, rel=1e-11)


@pytest.mark.parametrize("columns", [3, 8, 9, 11, 17])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rows_read_in_place(dtype, order, columns, kernel):
    data = binary(ROWS, columns)
    data["X"] = np.asarray(data["X"] + 3, dtype, order=order)
    fit = glmcore.fit(**data, family="binomial")
    assert_at_optimum(fit, "binomial", "logit", data)
    assert passes(fit)["sample"] > 0
    assert passes(fit)["in_place"] == passes(fit)["rough"]
    assert passes(fit)["rough"] > 0 or columns < 17


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("binomial", "probit"),
        ("poisson", "log"),
        ("poisson", "identity"),
        ("gamma", "log"),
        ("gamma", "inverse"),
    ],
)
def test_large_fits_with_weights_and_offsets(family, link, kernel):
    data = draw(family, link, 0, ROWS, 12)
    fit = glmcore.fit(**data)
    assert_at_optimum(fit, family, link, data)
    assert passes(fit)["sample"] > 0


@pytest.mark.parametrize("rare", [False, True])
@pytest.mark.parametrize(("dtype", "index"), [("f8", "i4"), ("f4", "i4"), ("f8", "i8")])
def test_large_sparse_fits(dtype, index, rare, kernel):
    random = np.random.default_rng(0)
    levels = random.integers(8, size=ROWS)
    levels[17:25] = 8 if rare else 0
    X = np.c_[levels[:, None] == np.arange(1, 8 + rare), random.normal(20, 1, ROWS)].astype(dtype)
    data = {"X": X, "y": random.poisson(np.exp(0.1 * levels + 0.3 * (X[:, -1] - 20))) * 1.0}
    stored = sparse.csr_array(X)
    stored.indices, stored.indptr = stored.indices.astype(index), stored.indptr.astype(index)
    assert_at_optimum(glmcore.fit(stored, data["y"], "poisson"), "poisson", "log", data)
    stored.data[stored.indptr[30] - 1] = np.nan
    with pytest.raises(glmcore.InputError) as caught:
        glmcore.fit(stored, data["y"], "poisson")
    assert (caught.value.argument, caught.value.row) == ("X", 29)


def test_a_row_without_weight_may_hold_anything_in_a_large_fit():
    data = binary(ROWS, 12)
    weights = np.arange(ROWS) % 1000 != 999
    kept = {name: values[weights] for name, values in data.items()}
    data["X"][~weights] = data["y"][~weights] = np.nan
    assert_at_optimum(glmcore.fit(**data, family="binomial", weights=weights), "binomial", "logit", kept)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("row", [0, 17, 20_001, ROWS - 1])
def test_a_bad_value_is_found_whether_or_not_it_is_sampled(row, value):
    data = binary(ROWS, 12)
    data["X"][row, 5] = value
    with pytest.raises(glmcore.InputError) as caught:
        glmcore.fit(**data, family="binomial")
    assert (caught.value.argument, caught.value.row) == ("X", row)


def test_what_the_sample_misses():
    data = binary(ROWS, 12)
    rare = np.zeros(ROWS)
    rare[17:25] = 1
    data["y"][17:25] = [0, 1] * 4
    data["X"][20_001, 3] = 300
    wider = data | {"X": np.c_[data["X"], rare]}
    assert_at_optimum(glmcore.fit(**wider, family="binomial"), "binomial", "logit", wider)
    data["y"][17:25] = 1
    separated = quietly(glmcore.fit, **wider, family="binomial")
    assert separated.status == "separated" and np.flatnonzero(separated.infinite).tolist() == [13]


def test_rows_sorted_by_the_response():
    data = binary(ROWS, 12)
    order = np.lexsort((data["X"][:, 0], data["y"]))
    data = {name: values[order] for name, values in data.items()}
    assert_at_optimum(glmcore.fit(**data, family="binomial"), "binomial", "logit", data)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("rows", "strength"), [(9, 0.1), (255, 1), (257, 4), (3000, 40)])
def test_the_fused_loop_equals_the_tables(rows, strength, weighted, kernel):
    data = binary(rows, 2, 1, strength)
    weights = np.arange(rows) % 5 / 2 if weighted else np.ones(rows)
    fused = glmcore.fit(**data, family="binomial", weights=weights)
    # A fraction in each tile turns the fused loop off, and with so little weight changes nothing.
    places = np.arange(0, rows, 100)
    tables = glmcore.fit(
        np.insert(data["X"], places, 0, axis=0),
        np.insert(data["y"], places, 0.5),
        "binomial",
        weights=np.insert(weights, places, 1e-30),
    )
    assert_same_fit(fused, tables)
    assert passes(fused)["fused"] > 0 == passes(tables)["fused"]
    assert fused.pearson_chi2 == pytest.approx(tables.pearson_chi2, rel=1e-6)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
@pytest.mark.parametrize("columns", [1, 4])
def test_the_short_way_to_a_small_fit_gives_the_same_bits(columns, dtype, order):
    random = np.random.default_rng(0)
    trials = random.integers(1, 9, 50)
    data = {
        "X": np.asarray(random.normal(0, 9, (50, columns)), dtype, order=order),
        "y": random.binomial(trials, 0.4).astype(np.uint8),
        "trials": trials,
        "weights": (random.random(100) > 0.1)[::-2],
        "offset": random.normal(size=50).astype(np.float32),
    }
    short = glmcore.fit(**data, family="binomial")
    general = glmcore.fit(**data | {"X": data["X"].tolist()}, family="binomial")
    assert short._small is not None and general._small is None
    for values in data.values():
        values[:] = 0
    for fit in (short, pickle.loads(pickle.dumps(short))):
        for name in ("coef", "se", "cov", "fitted", "leverage", "loglik", "null_deviance", "n_iter"):
            assert np.array_equal(getattr(fit, name), getattr(general, name)), name
        assert repr(fit) == repr(general) and not fit.coef.flags.writeable


@pytest.mark.parametrize("trouble", ["aliased", "separated"])
def test_a_troubled_small_fit_is_solved_once(trouble, monkeypatch):
    data = binary(40, 2)
    data |= {"X": data["X"][:, [0, 0]]} if trouble == "aliased" else {"y": data["X"][:, 0] > 0}
    general = quietly(glmcore.fit, **data | {"X": data["X"].tolist()}, family="binomial")
    monkeypatch.setattr(ArraySource, "fit", None)
    with pytest.warns(glmcore.GLMWarning, match=trouble):
        short = glmcore.fit(**data, family="binomial")
    assert np.array_equal(short.coef, general.coef, equal_nan=True) and passes(short) == passes(general)


def test_a_scan_starts_one_step_on_from_the_null_fit():
    data = binary(2000, 4)
    candidates = np.random.default_rng(1).binomial(2, 0.3, (20, 2000))
    scanned = glmcore.scan(data["X"], data["y"], candidates, "binomial")
    alone = [glmcore.fit(np.c_[data["X"], column], data["y"], "binomial") for column in candidates]
    np.testing.assert_allclose(scanned.coef, [fit.coef[-1] for fit in alone], atol=1e-9)
    assert np.all(scanned.n_iter < [fit.n_iter for fit in alone])


@pytest.mark.parametrize("columns", [0, 1, 11])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "F"), ("i1", "C")])
def test_groups_that_are_gathered_equal_groups_that_were_sorted(dtype, order, columns):
    random = np.random.default_rng(0)
    groups, trials = random.integers(7, size=900), random.integers(9, size=900)
    data = {
        "X": np.asarray(random.normal(0, 9, (900, columns)), dtype, order=order),
        "y": random.binomial(trials, 0.4),
        "groups": groups,
        "trials": trials,
        "weights": random.random(1800)[::-2],
        "offset": random.normal(size=900).astype(np.float32),
    }
    ordered = {name: values[np.argsort(groups, kind="stable")] for name, values in data.items()}
    fits, expected = (glmcore.fit_groups(**rows, family="binomial") for rows in (data, ordered))
    assert fits.converged.all()
    assert np.array_equal(fits.coef, expected.coef) and np.array_equal(fits.se, expected.se)


@pytest.mark.parametrize("rows", [151, 603])
@pytest.mark.parametrize(("family", "link"), [("binomial", "cauchit"), ("negative_binomial", "log")])
def test_sparse_passes_that_mix_packed_tiles_with_rows_in_place(family, link, rows):
    for seed in range(100):
        data = draw(family, link, seed, rows, 9)
        data["weights"][300:310] = 0
        data["weights"] *= 1e4  # so that a slip in one tile's score is too small to be rejected
        data["dispersion"] = 1e4  # which leaves the standard errors as they were
        assert_same_fit(glmcore.fit(**data | {"X": sparse.csr_array(data["X"])}), glmcore.fit(**data))
