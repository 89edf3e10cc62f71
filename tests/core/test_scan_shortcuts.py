"""The shortcuts of logistic and Poisson scans, each held to single fits."""

import numpy as np
import pytest
from linear_scans import assert_same_bits
from scanners import residual_of, scanner, some_rows
from scipy import optimize, sparse
from scipy.special import expit, xlogy
from textbook import quietly, with_ones

import glmcore
from glmcore._core import codes

ROWS = 4800
MOST_CARRIERS, MOST_ABSENT = ROWS // 24, ROWS // 8 + 8
STATUSES = {"converged": codes.CONVERGED, "separated": codes.SEPARATED}
FIRTHS = [False, "fallback", True]


def candidate(carriers, absent=0, seed=0, rows=ROWS, among=None):
    random = np.random.default_rng([carriers, absent, seed])
    order = random.permutation(rows if among is None else np.flatnonzero(among))
    values = np.zeros(rows)
    values[order[:carriers]] = 1 + (random.random(carriers) < 0.1)
    values[order[carriers : carriers + absent]] = np.nan
    return values


def cohort(family="binomial", rows=ROWS, columns=4, is_skewed=False, base=-2.0, extra=0.0, seed=0):
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, columns))
    eta = base + X @ random.normal(0, 0.5 / np.sqrt(columns), columns) + extra
    if is_skewed:
        X[:, 0], X[:, 1] = np.exp(X[:, 0]), X[:, 1] > 2.3
        X[:, 2] = 1990 + 10 * X[:, 2] / np.sqrt(random.chisquare(4, rows))
    y = random.binomial(1, expit(eta)) if family == "binomial" else random.poisson(np.exp(eta))
    return {"X": X, "y": y.astype(float), "family": family}


def joined(data, values):
    return some_rows(data | {"X": np.column_stack([data["X"], values])}, ~np.isnan(values))


def exactly(data):
    return quietly(glmcore.fit, **data, tol=1e-10)


def check_fits(data, candidates, test=codes.WALD):
    """Returns the results, and how many were finished in each way."""
    prepared = scanner(**data, test=test)
    out = prepared.run(np.array(candidates))
    for values, coef, se, flags, outcome in zip(
        candidates, out["coef"], out["se"], out["flags"], out["outcomes"], strict=True
    ):
        fit = exactly(joined(data, values))
        assert outcome["status"] == STATUSES[fit.status]
        assert (outcome["rows"], outcome["rank"], outcome["firth"]) == (fit.n_obs, fit.rank, fit.firth)
        assert flags == codes.ALIASED * fit.aliased[-1] + codes.INFINITE * fit.infinite[-1]
        assert outcome["deviance"] == pytest.approx(fit.deviance, rel=1e-8)
        np.testing.assert_allclose(se, fit.se[-1], rtol=1e-6)
        if fit.infinite[-1]:
            assert coef * np.sign(fit.coef[-1]) * np.nanmax(np.abs(values)) > 20
        else:
            np.testing.assert_allclose(coef, fit.coef[-1], 0, 1e-6 * np.nan_to_num(fit.se[-1]))
    ways = prepared.shortcut_fits
    return out, ways | {"general": len(candidates) - sum(ways.values())}


def assorted(y):
    """From a singleton to a common variant, complete and not; then two that separate, and a dosage."""
    counts = [(1, 0), (4, 0), (25, 0), (25, 3), (25, 60), (120, 0), (700, 0), (700, 60), (3500, 0)]
    dosage = np.random.default_rng(1).beta(0.5, 2, ROWS)
    controls = [candidate(8, among=y == 0), candidate(8, 60, among=y == 0)]
    return [*(candidate(*count) for count in counts), *controls, dosage]


@pytest.mark.parametrize("firth", FIRTHS)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_every_way_gives_the_single_fit(kernel, family, firth):
    data = cohort(family) | {"firth": firth}
    _, ways = check_fits(data, assorted(data["y"]))
    assert ways["carriers"] and not ways["general"]
    assert (ways["thin"] > 0, ways["full"] > 0) == (firth is not True, firth is not False)


@pytest.mark.parametrize("firth", FIRTHS)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_skewed_covariates(family, firth):
    data = cohort(family, is_skewed=True) | {"firth": firth}
    outlying = data["X"][:, 0] > np.quantile(data["X"][:, 0], 0.99)
    candidates = [*assorted(data["y"]), candidate(20, among=outlying), candidate(10, 20, among=outlying)]
    assert check_fits(data, candidates)[1]["general"] <= 3


@pytest.mark.parametrize("firth", [False, True])
@pytest.mark.parametrize("effect", [-1.5, 0.4, 1.2, 3])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_strong_effects(family, effect, firth):
    candidates = [candidate(6), candidate(40, 10), candidate(180), candidate(400), candidate(2000, 30)]
    for seed, values in enumerate(candidates):
        data = cohort(family, extra=effect * np.nan_to_num(values), seed=seed) | {"firth": firth}
        _, ways = check_fits(data, [values])
        assert effect != 0.4 or not ways["general"]


@pytest.mark.parametrize("firth", FIRTHS)
def test_both_sides_of_each_switch(firth):
    data = cohort() | {"firth": firth}
    counts = [(carriers + more, 0) for carriers in (MOST_CARRIERS, MOST_ABSENT) for more in (0, 1)]
    counts += [(30, MOST_ABSENT), (1500, MOST_ABSENT)]
    assert check_fits(data, [candidate(*count) for count in counts])[1]["general"] == 0
    assert check_fits(data, [candidate(30, MOST_ABSENT + 1)])[1]["general"] == 1


def test_the_bound_sends_a_rare_candidate_to_a_pass_as_its_shift_grows():
    data = cohort(rows=20_000)
    candidates = [candidate(30, absent, rows=20_000) for absent in (0, 1, 3, 10, 30, 100, 300, 1000)]
    ways = [check_fits(data, [values])[1] for values in candidates]
    assert ways[0]["carriers"] == ways[1]["carriers"] == ways[-1]["thin"] == 1


@pytest.mark.parametrize(
    ("rows", "columns", "is_expanded", "is_general"),
    [(199, 2, False, True), (200, 9, True, False), (200, 10, False, False), (3600, 41, True, False)],
)
def test_sizes_with_and_without_an_expansion(rows, columns, is_expanded, is_general):
    data = cohort(rows=rows, columns=columns, base=0)
    separated = candidate(3, rows=rows, among=data["y"] == 0)
    assert check_fits(data, [separated])[1]["general"] == (not is_expanded)
    assert check_fits(data, [candidate(rows // 3, 2, rows=rows)])[1]["general"] == is_general


@pytest.mark.parametrize("firth", FIRTHS)
@pytest.mark.parametrize(
    "kind", ["weights", "huge weights", "trials", "offset", "no intercept", "dispersion"]
)
def test_other_arguments(kind, firth):
    random = np.random.default_rng(2)
    data, trials = cohort() | {"firth": firth}, random.integers(0, 4, ROWS)
    data |= {
        "weights": {"weights": random.lognormal(size=ROWS) * (trials > 0)},
        "huge weights": {"weights": np.full(ROWS, 300.0)},
        "trials": {"trials": trials, "y": random.binomial(trials, 0.1)},
        "offset": {"offset": random.normal(size=ROWS)},
        "no intercept": {"intercept": False, "offset": np.full(ROWS, -2.0)},
        "dispersion": {"dispersion": 0.04},
    }[kind]
    if kind == "weights":
        data["X"][trials == 0] = data["y"][trials == 0] = np.nan
    assert check_fits(data, assorted(data["y"])[2:])[1]["general"] <= 2


@pytest.mark.parametrize("firth", FIRTHS)
def test_any_coding_of_a_candidate(firth):
    data = cohort() | {"firth": firth}
    rare, separated = candidate(30, 5), candidate(8, among=data["y"] == 0)
    codings = [2 - rare, 2 - separated, -1e-7 * rare, 1e9 * separated, 1000 + candidate(2000)]
    assert check_fits(data, codings)[1]["general"] == 0


@pytest.mark.parametrize("firth", FIRTHS)
def test_a_constant_is_aliased_without_the_general_loop(firth):
    data = cohort() | {"firth": firth}
    constants = [candidate(0), candidate(0, 2), 2 + candidate(0, 200)]
    assert check_fits(data, constants)[1]["general"] == 0
    assert check_fits(data, [3 * data["X"][:, 1] - 1])[1]["general"] == 1


@pytest.mark.parametrize("size", [20, 300])
@pytest.mark.parametrize("carriers", [30, 1500])
@pytest.mark.parametrize("firth", [False, "fallback"])
def test_missing_calls_that_take_a_centres_only_cases(firth, carriers, size):
    data = cohort() | {"firth": firth}
    data["X"][:, 0] = np.arange(ROWS) < size
    data["y"][:size] = np.arange(size) < 3
    values = candidate(carriers)
    values[:3] = np.nan
    out, _ = check_fits(data, [values])
    assert out["outcomes"]["status"][0] == codes.SEPARATED or out["outcomes"]["firth"][0]


def test_firth_with_a_centre_that_has_no_cases_keeps_its_shortcuts():
    data = cohort() | {"firth": True}
    data["X"][:, 0] = centre = np.arange(ROWS) < 30
    data["y"][centre] = 0
    assert check_fits(data, [candidate(25), candidate(3, among=centre), candidate(900)])[1]["general"] <= 1


def penalized_deviance(coef, design, y, offset=0):
    mean = expit(design @ coef + offset)
    information = design.T @ (design * (mean * (1 - mean))[:, None])
    return -2 * (xlogy(y, mean) + xlogy(1 - y, 1 - mean)).sum() - np.linalg.slogdet(information)[1]


def test_carriers_that_give_firth_two_maxima_go_to_the_general_loop():
    data = cohort() | {"firth": True, "offset": np.zeros(ROWS)}
    values = np.zeros(ROWS)
    values[:2], data["X"][:2], data["y"][:2], data["offset"][:2] = 1, 0, (0, 1), (-3, 6)
    null, design = exactly(data), np.column_stack([with_ones(data["X"]), values])
    curve = [
        penalized_deviance(np.append(null.coef, effect), design, data["y"], data["offset"])
        for effect in np.linspace(-8, 8, 33)
    ]
    assert np.count_nonzero(np.diff(np.sign(np.diff(curve))) > 0) == 2
    assert check_fits(data, [values])[1]["general"] == 1


@pytest.mark.parametrize("cause", ["offset", "covariate"])
def test_a_saturated_carrier_gives_firth_another_maximum_beyond_a_high_ridge(cause):
    random = np.random.default_rng(0)
    X, offset, values = random.standard_normal((ROWS, 1)), np.zeros(ROWS), np.zeros(ROWS)
    y = 1.0 * (random.random(ROWS) < expit(X[:, 0] - 2))
    X[:2], y[:2], values[:2] = 0, (0, 1), (1, 2)
    (offset if cause == "offset" else X)[1] = 40
    out, ways = check_fits({"X": X, "y": y, "family": "binomial", "offset": offset, "firth": True}, [values])
    assert ways["general"] == 1
    assert cause == "offset" or out["coef"][0] < -15


@pytest.mark.parametrize("carriers", [0, 30])
def test_missing_calls_that_make_another_row_pivotal_go_to_the_general_loop(carriers):
    data = cohort() | {"firth": True}
    data["X"][:, 0] = centre = np.arange(ROWS) < 30
    data["y"][:2], data["offset"] = (0, 1), np.r_[-3.0, 6.0, np.zeros(ROWS - 2)]
    values = candidate(carriers, among=~centre)
    assert check_fits(data, [values])[1]["general"] == 0
    values[2:30] = np.nan
    assert check_fits(data, [values])[1]["general"] == 1


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_likelihood_ratios(family):
    data = cohort(family, is_skewed=True)
    candidates = assorted(data["y"])
    out, ways = check_fits(data, candidates, codes.LIKELIHOOD_RATIO)
    falls = [
        exactly(some_rows(data, ~np.isnan(values))).deviance - exactly(joined(data, values)).deviance
        for values in candidates
    ]
    np.testing.assert_allclose(np.sqrt(out["outcomes"]["statistic"]), np.sqrt(falls), 0, 1e-6)
    assert ways["general"] == 0


@pytest.mark.parametrize("which", [2, 4, 7, 9, 10])
def test_penalized_likelihood_ratios_keep_the_candidate_in_the_penalty(which):
    data = cohort(columns=1) | {"firth": True}
    values = assorted(data["y"])[which]
    out, ways = check_fits(data, [values], codes.LIKELIHOOD_RATIO)
    rows = joined(data, values)
    design, fit = with_ones(rows["X"]), exactly(rows)
    held = optimize.minimize(
        lambda coef: penalized_deviance(np.append(coef, 0), design, rows["y"]),
        fit.coef[:-1],
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-11},
    )
    fall = held.fun - penalized_deviance(fit.coef, design, rows["y"])
    assert np.sqrt(out["outcomes"]["statistic"][0]) == pytest.approx(np.sqrt(fall), abs=1e-6)
    assert ways["general"] == 0


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_score_tests_are_those_of_the_rows_that_are_present(kernel, family):
    data = cohort(family, is_skewed=True, extra=0.8 * candidate(700))
    candidates = assorted(data["y"])
    prepared = scanner(**data, test=codes.SCORE)
    out = prepared.run(np.array(candidates), fits=False)
    for place, values in enumerate(candidates):
        rows = some_rows(data, ~np.isnan(values))
        mean = exactly(rows).fitted
        weights = mean * (1 - mean) if family == "binomial" else mean
        residual = residual_of(values[~np.isnan(values)], with_ones(rows["X"]), weights)
        score, information = residual @ (rows["y"] - mean), weights @ residual**2
        assert out["se"][place] == pytest.approx(information**-0.5, rel=1e-6)
        assert out["coef"][place] == pytest.approx(score / information, abs=1e-6 * out["se"][place])
        assert out["outcomes"]["statistic"][place] == pytest.approx(score**2 / information, 1e-6, 1e-6)
    assert prepared.shortcut_fits["score"] == 8
    assert sum(prepared.shortcut_fits.values()) == len(candidates)


@pytest.mark.parametrize("test", [codes.LIKELIHOOD_RATIO, codes.SADDLEPOINT])
def test_bits_depend_on_neither_neighbours_nor_threads(test):
    data = cohort(is_skewed=True) | {"firth": "fallback", "test": test}
    candidates = np.array(assorted(data["y"]) * 7)
    order = np.random.default_rng(3).permutation(len(candidates))
    whole = scanner(**data).run(candidates)
    shuffled = scanner(**data, threads=3).run(np.asfortranarray(candidates[order]))
    assert_same_bits({name: values[order] for name, values in whole.items()}, shuffled)
    alone = scanner(**data).run(candidates[7:8])
    assert_same_bits({name: values[7:8] for name, values in whole.items()}, alone)


def test_sparse_candidates_take_the_same_ways():
    data = cohort() | {"firth": "fallback"}
    candidates = np.array(assorted(data["y"]))
    dense, _ = check_fits(data, candidates)
    prepared = scanner(**data)
    out = prepared.run(sparse.csr_array(candidates))
    np.testing.assert_allclose(out["coef"] / dense["se"], dense["coef"] / dense["se"], 0, 1e-6)
    np.testing.assert_allclose(out["se"], dense["se"], rtol=1e-6)
    assert sum(prepared.shortcut_fits.values()) == len(candidates)


@pytest.mark.parametrize(
    "option", [{"tol": 1e-9}, {"method": "qr"}, {"maxit": 12}, {"dispersion": "pearson"}, {"link": "probit"}]
)
def test_options_that_only_the_general_loop_honours(option):
    prepared = scanner(**cohort(), **option)
    prepared.run(np.array([candidate(25), candidate(700)]))
    assert not any(prepared.shortcut_fits.values())
