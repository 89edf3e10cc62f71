"""A batch's shortcuts give the general loop's answers, and no fit's bits depend on the others."""

import numpy as np
import pytest
from scipy import sparse
from textbook import LINKS, diverging, draw, quietly, with_ones

import glmcore
from glmcore._engine import batches

CONCAVE = [
    ("normal", "identity"),
    *(("binomial", link) for link in ("logit", "probit", "cloglog", "log", "identity", "sqrt")),
    *(("poisson", link) for link in ("log", "identity", "sqrt", 0.3)),
    ("gamma", "inverse"),
    ("gamma", "log"),
    ("inverse_gaussian", "inverse_squared"),
    ("negative_binomial", "log"),
    ("tweedie", "log"),
]
OWN_AXES = {"X": 2, "y": 1, "trials": 1, "weights": 1, "offset": 1}
COX_REID = glmcore.NegativeBinomial(method="cox_reid")


@pytest.fixture
def shortcut_share(monkeypatch):
    """A function that gives the share of the latest batch's fits that the general loop never saw."""
    runs, run = [], batches.run_batch
    monkeypatch.setattr(batches, "run_batch", lambda batch, *rest: runs.append(batch) or run(batch, *rest))
    return lambda: runs[-1].shortcut_fits / len(runs[-1].outcomes)


def part(data, chosen):
    """The arguments of one fit, or of some."""
    varying = {name for name, axes in OWN_AXES.items() if np.ndim(data.get(name)) > axes}
    return data | {name: data[name][chosen] for name in varying}


def assert_is_single_fit(fits, index, data):
    try:
        fit = quietly(glmcore.fit, **data)
    except glmcore.InputError:
        assert fits.status[index] in ("invalid", "no_data") and np.isnan(fits.coef[index]).all()
        return
    assert (fits.status[index], fits.n_obs[index], fits.rank[index]) == (fit.status, fit.n_obs, fit.rank)
    assert np.array_equal(fits.aliased[index], fit.aliased)
    assert np.array_equal(fits.infinite[index], fit.infinite)
    assert not np.any(np.abs(fits.coef[index] - fit.coef) > 1e-6 * fit.se)
    np.testing.assert_allclose(fits.se[index], fit.se, rtol=1e-6)
    np.testing.assert_allclose(fits.dispersion[index], fit.dispersion, rtol=1e-6, atol=1e-12)
    if fit.theta is None or not fit._result.model.estimates_theta:
        np.testing.assert_allclose(fits.deviance[index], fit.deviance, rtol=1e-9, atol=1e-12)
    else:
        np.testing.assert_allclose(1 / fits.theta[index], 1 / fit.theta, rtol=1e-6, atol=1e-10)


def held_to_single_fits(data):
    fits = quietly(glmcore.fit_many, **data)
    for index in range(len(fits)):
        assert_is_single_fit(fits, index, part(data, index))
    return fits


def stacked(family, link, count, rows, columns=3):
    members = [draw(family, link, seed, rows, columns) for seed in range(count)]
    return members[0] | {
        name: np.stack([one[name] for one in members]) for name in OWN_AXES.keys() - {"trials"}
    }


def genes(count, family="poisson", seed=0):
    """Three groups of four samples in two batches, with counts so low that many cells are all zeros."""
    random = np.random.default_rng(seed)
    group = np.arange(12) // 4
    X = np.column_stack([group == 1, group == 2, np.arange(12) % 2])
    offset = random.normal(0, 0.3, 12)
    mean = np.exp(random.normal(0, 2, (count, 1)) + random.normal(0, 1.5, (count, 3)) @ X.T + offset)
    return {
        "X": X,
        "y": random.poisson(mean * random.gamma(4, 0.25, mean.shape)),
        "family": family,
        "offset": offset,
    }


@pytest.mark.parametrize(("family", "link"), CONCAVE)
def test_ordinary_fits(family, link, kernel, shortcut_share):
    data = stacked(family, link, 11, 45)
    data["weights"][:, ::7] *= np.arange(11)[:, None] % 2
    held_to_single_fits(data)
    assert shortcut_share() == 1


@pytest.mark.parametrize("link", [link for link in LINKS if ("normal", link) not in CONCAVE])
def test_a_likelihood_that_may_have_several_maxima_is_left_to_the_general_loop(link, shortcut_share):
    glmcore.fit_many(**stacked("normal", link, 3, 30))
    assert shortcut_share() == 0


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_every_width(family, intercept, kernel, shortcut_share):
    for width in range(1, 18):
        data = stacked(family, "identity" if family == "normal" else "log", 2, 70, width - intercept)
        held_to_single_fits(data | {"intercept": intercept})
        assert shortcut_share() == (width <= 16)


@pytest.mark.parametrize("dtype", ["f4", "i1", "u1", "i2", "i4", "i8"])
@pytest.mark.parametrize("rows", [1, 2, 3, 31, 32, 33, 65])
def test_types_strides_and_lengths(dtype, rows):
    random = np.random.default_rng(rows)
    X = random.integers(0, 5, (2, rows, 9)).astype(dtype).T[:, ::-1]
    trials = random.integers(0, 9, (rows, 9)).astype(dtype).T
    y = random.binomial(trials.astype(int), 0.4).astype(dtype)
    held_to_single_fits({"X": X, "y": y, "trials": trials, "family": "binomial"})


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", ["poisson", glmcore.NegativeBinomial(4), glmcore.Tweedie(1.5)])
def test_cells_of_zeros(family, intercept, kernel, shortcut_share):
    data = genes(60, family) | {"intercept": intercept}
    if not intercept:
        data["X"] = np.column_stack([data["X"], ~data["X"][:, :2].any(axis=1)])
    fits = held_to_single_fits(data)
    assert (fits.status == "separated").mean() > 0.3 and shortcut_share() > 0.85


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separated_binary_fits_agree_with_linear_programming(link, shortcut_share):
    random = np.random.default_rng(1)
    X = np.concatenate([random.random((50, 24, 2)) < 0.2, random.normal(size=(50, 24, 1))], axis=2)
    X[:, 0, 0] = X[:, 1, 1] = 1
    y = random.random((50, 24)) < 0.3
    fits = held_to_single_fits({"X": X, "y": y, "family": "binomial", "link": link})
    assert (fits.status == "separated").mean() > 0.3 and shortcut_share() > 0.75
    for index in range(50):
        assert np.array_equal(fits.infinite[index], diverging(with_ones(X[index]), 2.0 * y[index] - 1))


def test_separated_rows_are_at_their_limit():
    data = genes(60)
    fits = glmcore.fit_many(**data)
    means = np.exp(fits.coef @ with_ones(data["X"]).T + data["offset"])
    for index in np.flatnonzero(fits.status == "separated"):
        single = quietly(glmcore.fit, **part(data, index))
        np.testing.assert_allclose(means[index], single.fitted, rtol=1e-6, atol=1e-12)


def test_firths_fallback_takes_only_the_separated_fits(shortcut_share):
    fits = held_to_single_fits(genes(40) | {"firth": "fallback"})
    assert fits.firth.any() and 0.3 < shortcut_share() <= (~fits.firth).mean()


@pytest.mark.parametrize(
    "family",
    [glmcore.NegativeBinomial(), COX_REID, glmcore.NegativeBinomial(method="cox_reid", prior=(-1.5, 0.4))],
)
@pytest.mark.parametrize("repeats", [1, 3])
def test_theta(family, repeats, kernel, shortcut_share):
    parts = [genes(40, family, seed) for seed in range(repeats)]
    parts[1:] = [one | {"y": (parts[0]["y"] * (seed + 2)) // 2} for seed, one in enumerate(parts[1:])]
    data = {name: np.concatenate([one[name] for one in parts], -1) for name in ("y", "offset")}
    held_to_single_fits(parts[0] | data | {"X": np.tile(parts[0]["X"], (repeats, 1))})
    assert shortcut_share() > 0.5


@pytest.mark.parametrize("aliased", ["drop", "min_norm"])
@pytest.mark.parametrize(("family", "rows"), [("poisson", 40), ("normal", 40), ("normal", 700)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_a_shared_design_has_one_rank(family, rows, aliased, store, shortcut_share):
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, 2))
    X = np.column_stack([X[:, 0], np.full(rows, 3), 2 * X[:, 0] + 1, X[:, 1]])
    data = {"X": store(X), "y": random.poisson(5, (19, rows)), "family": family, "aliased": aliased}
    fits = held_to_single_fits(data)
    assert (fits.rank == 3).all() and shortcut_share() == (aliased == "drop")


@pytest.mark.parametrize("family", ["poisson", "normal"])
def test_a_column_can_be_aliased_in_one_fit_alone(family, shortcut_share):
    data = stacked(family, "log" if family == "poisson" else "identity", 10, 30)
    X = data["X"]
    X[1, :, 0], X[2, :, 1], X[3, :, 2] = 0, 0.1, X[3, :, 0] - X[3, :, 1]
    X[4, :, 1] = 1e9 * (1 + np.finfo(float).eps * (np.arange(30) % 3))
    X[5, 1:, 2], data["weights"][5, 0] = 7, 0
    fits = held_to_single_fits(data)
    assert fits.rank.tolist() == [4, 3, 3, 3, 3, 3, 4, 4, 4, 4] and shortcut_share() == 0.8


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1, 1e200, 1e-200])
@pytest.mark.parametrize("family", ["normal", "binomial", "gamma"])
def test_bad_and_extreme_values(family, value):
    data = stacked(
        family, "logit" if family == "binomial" else "identity" if family == "normal" else "log", 12, 20
    )
    data["X"][1, 4, 2] = data["y"][2, 0] = data["weights"][3, 19] = data["offset"][4, 7] = value
    data["X"][5, 0] = data["y"][5, 0] = data["offset"][5, 0] = value
    data["weights"][5, 0] = data["weights"][6] = 0
    data["X"][7] *= value
    data["y"][8] *= value
    data["weights"][9] *= value
    held_to_single_fits(data)


@pytest.mark.parametrize(("family", "link"), [("gamma", "log"), ("gamma", None), ("quasipoisson", None)])
def test_a_constant_response_has_no_significant_slope(family, link, shortcut_share):
    X, y = np.random.default_rng(0).normal(size=(12, 2)), np.arange(2.0, 102)[:, None] * np.ones(12)
    assert not (glmcore.fit_many(X, y, family, link).p_value[:, 1:] < 0.05).any()
    assert shortcut_share() == 0


def test_bad_trials():
    y, trials = np.full((6, 9), 2.0), np.full((6, 9), 3.0) + np.arange(9) % 2
    trials[1, 3], trials[2, 3], trials[3, 3], y[4, 0], y[5, 3], trials[5, 3] = (
        -3,
        np.inf,
        np.nan,
        3 + 5e-16,
        -2,
        -3,
    )
    fits = held_to_single_fits({"X": None, "y": y, "trials": trials, "family": "binomial"})
    assert fits.status.tolist() == ["converged"] + ["invalid"] * 5


@pytest.mark.parametrize("rows", [30, 256, 1001])
@pytest.mark.parametrize("weighted", [False, True])
def test_linear_models_on_one_design(rows, weighted, kernel, shortcut_share):
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, 4)) * [1, 10, 1e-6, 1] + [0, 2000, 0, 0]
    y, offset = random.normal(50, 1, (21, rows)), random.normal(size=(21, rows))
    weights = random.integers(0, 4, rows) * np.arange(rows) if weighted else None
    if weighted:
        X[0] = y[:, 0] = offset[:, 0] = np.nan
    y[3, 5:], y[9], y[12] = np.nan, 0, offset[12] + X @ [1, 2, 3, 4]
    fits = glmcore.fit_many(X, y, weights=weights, offset=offset)
    assert shortcut_share() == 19 / 21
    for index in range(21):
        assert_is_single_fit(
            fits, index, {"X": X, "y": y[index], "weights": weights, "offset": offset[index]}
        )


@pytest.mark.parametrize("rows", [30, 1000])
@pytest.mark.parametrize("likeness", [0, 30])
def test_linear_shortcuts_keep_ten_digits(rows, likeness, shortcut_share):
    """From noise that swamps the fit to noise that the fit swamps, and on columns that are nearly alike."""
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, 3)) + likeness * random.normal(size=(rows, 1)) + [0, 20, 0]
    y = 7 + X @ [1, 2, 3] + random.normal(size=(24, rows)) * np.logspace(3, -8, 24)[:, None]
    fits = glmcore.fit_many(X, y)
    assert 0.3 < shortcut_share() < 1
    for index in range(24):
        single = glmcore.fit(X, y[index])
        assert (np.abs(fits.coef[index] - single.coef) <= 1e-10 * (np.abs(single.coef) + single.se)).all()
        np.testing.assert_allclose(fits.se[index], single.se, rtol=1e-10)


@pytest.mark.parametrize("rows", [20, 600])
def test_a_nearly_dependent_design_is_left_to_the_general_loop(rows, shortcut_share):
    x = np.linspace(1, 2, rows)
    y = np.random.default_rng(0).normal(size=(3, rows))
    held_to_single_fits({"X": x[:, None] ** np.arange(1, 7), "y": y})
    assert shortcut_share() == 0


@pytest.mark.parametrize("start", [0, 3, 400, np.nan])
def test_a_start_changes_no_answer(start):
    held_to_single_fits(genes(20) | {"start": np.array([0.5, start, 0, -start])})


@pytest.mark.parametrize("far", [{"start": np.array([-400, 0])}, {"offset": -400, "intercept": False}])
@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_step_too_long_to_measure_ends_the_lane(family, far):
    random = np.random.default_rng(0)
    data = {"X": random.normal(size=(20, 1)), "y": random.integers(0, 2, (2, 20)), "family": family}
    held_to_single_fits(data | far)


@pytest.mark.parametrize("tol", [None, 0.005, 0.5])
@pytest.mark.parametrize("link", ["cloglog", "probit"])
def test_short_steps_in_a_thin_tail_do_not_pass_for_convergence(link, tol):
    X, y = np.eye(3)[np.arange(12) // 4], [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1, 1]
    starts = np.column_stack([np.full(41, -0.37), np.full(41, -1.25), np.linspace(-3, 7, 41)])
    data = {"X": X, "y": y, "family": "binomial", "link": link, "intercept": False, "tol": tol}
    assert (glmcore.fit_many(**data, start=starts).status == "separated").all()
    assert {quietly(glmcore.fit, **data, start=start).status for start in starts} == {"separated"}


def test_an_offset_that_swamps_eta_is_left_to_the_general_loop(shortcut_share):
    y = np.random.default_rng(0).poisson(5, (8, 30))
    held_to_single_fits({"X": None, "y": y, "family": "poisson", "offset": 1e7})
    assert shortcut_share() == 0


@pytest.mark.parametrize("family", ["binomial", "gamma"])
@pytest.mark.parametrize("rows", [40, 1500])
def test_resamples_start_from_the_fit_of_all_the_rows(family, rows):
    data = draw(family, "logit" if family == "binomial" else "inverse", 0, rows)
    weights = np.random.default_rng(0).poisson(1, (9, rows))
    weights[1], weights[2, 6:] = 1, 0
    assert held_to_single_fits(data | {"weights": weights}).n_iter[1] <= 2
    data["y"][0], weights[:8, 0], weights[8, 0] = np.nan, 0, 1
    assert held_to_single_fits(data | {"weights": weights}).status[8] == "invalid"


@pytest.mark.parametrize("rows", [2000, 30_000])
def test_the_general_loop_reuses_a_design_without_changing_a_bit(rows):
    random = np.random.default_rng(0)
    X = random.normal(size=(rows, 3))
    X[:, 2] = X[:, 0] - X[:, 1]
    y = random.poisson(2, (4, rows)).astype(float)
    y[0, 0], y[2] = np.nan, 0
    fits = glmcore.fit_many(X, y, "poisson", threads=1)
    for index in (1, 2, 3):
        fit = quietly(glmcore.fit, X, y[index], "poisson")
        assert fit.rank == 3 and np.array_equal(fits.coef[index], fit.coef, equal_nan=True)
        assert np.array_equal(fits.se[index], fit.se, equal_nan=True)


@pytest.mark.parametrize("shuffled", [False, True])
def test_ragged_groups(shuffled, kernel, shortcut_share):
    sizes = [1, 2, 1500, *range(5, 75, 3)]
    groups = np.repeat(np.arange(len(sizes)), sizes)
    groups = np.random.default_rng(0).permutation(groups) if shuffled else groups
    data = draw("poisson", "log", 0, len(groups), 2)
    data["weights"][::5] = 0
    fits = glmcore.fit_groups(**data, groups=groups)
    assert 0.8 < shortcut_share() < 1
    for group in range(len(sizes)):
        rows = {name: data[name][groups == group] for name in ("X", "y", "weights", "offset")}
        assert_is_single_fit(fits, group, data | rows)
        alone = glmcore.fit_groups(**data | rows, groups=groups[groups == group])
        assert bits(alone, 0) == bits(fits, group)


def bits(fits, chosen):
    names = "coef", "se", "deviance", "dispersion", "theta", "n_iter", "infinite"
    return [np.nan_to_num(getattr(fits, name)[chosen], nan=-1).tobytes() for name in names]


def mixed_logits(count):
    """Binary and fractional responses, of different lengths, some of them separated or invalid."""
    random = np.random.default_rng(0)
    y = (random.random((count, 40)) < 0.3) * 1.0
    y[::3, 5], y[::17, 9] = 0.5, np.nan
    weights = np.arange(40) < random.integers(5, 41, (count, 1))
    return {"X": random.normal(size=(count, 40, 2)), "y": y, "weights": weights, "family": "binomial"}


def linear_responses(count, rows):
    random = np.random.default_rng(0)
    y = random.normal(size=(count, rows))
    y[::7, 0] = np.nan
    return {"X": random.normal(size=(rows, 3)), "y": y}


def aliased_responses(count):
    data = genes(count)
    return data | {"X": np.column_stack([data["X"], data["X"][:, 0] + 1.0 * data["X"][:, 1], data["offset"]])}


def resamples(count):
    data = draw("poisson", "log", 0, 30)
    return data | {"weights": np.random.default_rng(0).poisson(1, (count, 30))}


@pytest.mark.parametrize(
    "data",
    [
        genes(1500),
        genes(1500, glmcore.NegativeBinomial(2.5)),
        genes(1500, glmcore.NegativeBinomial()),
        genes(1500, COX_REID),
        mixed_logits(1500),
        mixed_logits(1500) | {"link": "probit"},
        mixed_logits(1500) | {"link": "log"},
        mixed_logits(1500) | {"family": "normal"},
        linear_responses(1500, 20),
        linear_responses(1500, 300),
        resamples(1500),
        aliased_responses(1500),
        aliased_responses(1500) | {"aliased": "min_norm"},
        aliased_responses(1500) | {"firth": True},
    ],
)
def test_bits_depend_neither_on_neighbours_nor_on_threads(data, kernel):
    fits = quietly(glmcore.fit_many, **data, threads=1)
    order = np.random.default_rng(0).permutation(1500)
    for chosen, threads in [(order, 3), (order[:13], 2), *(([index], 1) for index in range(12))]:
        others = quietly(glmcore.fit_many, **part(data, chosen), threads=threads)
        assert bits(others, slice(None)) == bits(fits, chosen)
