"""Scans through the general loop: interactions, score tests without fits, and one scanner for many blocks."""

import numpy as np
import pytest
from linear_scans import assert_same_bits
from scanners import residual_of, scanner, some_rows
from scipy import sparse
from textbook import FAMILIES, LINKS, draw, quietly, with_ones

import glmcore
from glmcore._core import codes

ROWS = 120
MODELS = [
    ("normal", "identity"),
    ("binomial", "logit"),
    ("binomial", "cloglog"),
    ("poisson", "log"),
    ("poisson", "identity"),
    ("gamma", "log"),
    ("inverse_gaussian", "inverse_squared"),
    ("negative_binomial", "log"),
    ("tweedie", "log"),
]
STATUSES = {"converged": codes.CONVERGED, "separated": codes.SEPARATED}


def mixed_candidates(seed=1):
    """Rare, common, with 2 as the usual value, and continuous; and then each with missing calls."""
    random = np.random.default_rng(seed)
    complete = np.vstack([random.binomial(2, [[0.06], [0.4], [0.9]], (3, ROWS)), random.normal(5, 2, ROWS)])
    return np.vstack([complete, np.where(random.random(complete.shape) < 0.1, np.nan, complete)])


def joined(data, *columns):
    """The data with more columns, on the rows that the first has."""
    return some_rows(data | {"X": np.column_stack([data["X"], *columns])}, ~np.isnan(columns[0]))


def assert_is_fit(out, place, data):
    fit, outcome = quietly(glmcore.fit, **data), out["outcomes"][place]
    assert outcome["status"] == STATUSES[fit.status]
    assert (outcome["rows"], outcome["rank"]) == (fit.n_obs, fit.rank)
    assert out["flags"][place] == codes.ALIASED * fit.aliased[-1] + codes.INFINITE * fit.infinite[-1]
    assert outcome["deviance"] == pytest.approx(fit.deviance, rel=1e-8)
    np.testing.assert_allclose(out["se"][place], fit.se[-1], rtol=1e-6)
    if not fit.infinite[-1]:
        np.testing.assert_allclose(out["coef"][place], fit.coef[-1], 0, 1e-6 * np.nan_to_num(fit.se[-1]))
    return fit


def assert_is_score_test(out, place, family, link, data, fits):
    """Of the last column, by the textbook's formulas at the fit without it."""
    null = glmcore.fit(**data | {"X": data["X"][:, :-1]}, tol=1e-11)
    design = with_ones(data["X"][:, :-1])
    eta = design @ null.coef + data["offset"]
    mean, slope = LINKS[link][0](eta), LINKS[link][1](eta)
    ratio = data["weights"] * slope / FAMILIES[family][1](mean)
    residual = residual_of(data["X"][:, -1], design, ratio * slope)
    score, information = residual @ (ratio * (data["y"] - mean)), residual**2 @ (ratio * slope)
    outcome, se = out["outcomes"][place], np.sqrt(null.dispersion / information)
    assert outcome["statistic"] == pytest.approx((score / information / se) ** 2, rel=1e-6, abs=1e-9)
    if not fits:
        assert out["coef"][place] == pytest.approx(score / information, abs=1e-7 * se)
        assert out["se"][place] == pytest.approx(se, rel=1e-6)
        assert outcome["deviance"] == pytest.approx(null.deviance, rel=1e-9)
        assert outcome["dispersion"] == pytest.approx(null.dispersion, rel=1e-6)
        assert outcome[["status", "rows", "rank", "iterations"]].item() == (0, null.n_obs, null.rank + 1, 0)


# ---- Score tests


@pytest.mark.parametrize("fits", [False, True])
@pytest.mark.parametrize(("family", "link"), MODELS)
def test_the_score_test_is_the_textbooks(family, link, fits):
    data, candidates = draw(family, link, 0, ROWS), mixed_candidates()
    candidates = np.vstack([candidates, data["X"][:, 0] + 1e-3 * candidates[1]])
    out = scanner(**data, test=codes.SCORE).run(candidates, fits=fits)
    for place, values in enumerate(candidates):
        assert_is_score_test(out, place, family, link, joined(data, values), fits)


@pytest.mark.parametrize("fits", [False, True])
def test_a_score_test_of_complete_calls_does_not_refit_the_null(fits):
    data, calls = draw("poisson", "log", 0, ROWS), []

    def inverse(eta):
        calls.append(len(eta))
        return np.exp(eta)

    counts, link = [], glmcore.Link(name="counted", link=np.log, inverse=inverse, derivative=np.exp)
    for test in (codes.WALD, codes.SCORE):
        prepared = scanner(**data | {"link": link}, test=test)
        calls.clear()
        prepared.run(mixed_candidates()[:4], fits=fits or test == codes.WALD)
        counts.append(len(calls))
    assert counts[0] > 0 and counts[1] == (counts[0] if fits else 0)


@pytest.mark.parametrize("family", ["negative_binomial", glmcore.NegativeBinomial(method="cox_reid")])
def test_the_shared_null_fit_serves_an_estimated_theta(family):
    """A further row, where the candidates are missing, forces a null fit for each."""
    random = np.random.default_rng(2)
    X, y = random.normal(size=(ROWS + 1, 2)), random.negative_binomial(2, 0.3, ROWS + 1)
    candidates = mixed_candidates()[:4]
    shared = scanner(X[:-1], y[:-1], family, test=codes.SCORE).run(candidates, fits=False)
    own = scanner(X, y, family, test=codes.SCORE).run(np.c_[candidates, np.full(4, np.nan)], fits=False)
    for name in ("statistic", "parameter", "deviance"):
        np.testing.assert_allclose(shared["outcomes"][name], own["outcomes"][name], rtol=1e-6)


def test_without_fits_a_candidate_that_cannot_be_tested_says_why():
    data = draw("gamma", "log", 0, ROWS)
    lacking = np.r_[np.nan, np.ones(ROWS - 1)]
    aliased = [np.zeros(ROWS), np.full(ROWS, 0.1), lacking, 7 + data["X"] @ [1, 2, 3]]
    candidates = np.array([*aliased, np.full(ROWS, np.nan), np.r_[np.inf, np.arange(ROWS - 1)]])
    out = scanner(**data, test=codes.SCORE).run(candidates, fits=False)
    assert np.isnan([out["coef"], out["se"], out["outcomes"]["statistic"]]).all()
    assert out["flags"].tolist() == [codes.ALIASED] * 4 + [0, 0]
    assert out["outcomes"]["status"].tolist() == [codes.CONVERGED] * 4 + [codes.NO_DATA, codes.INVALID]
    assert (out["outcomes"]["rank"][:4] == 4).all()


# ---- Interactions


@pytest.mark.parametrize("is_covariate", [True, False])
@pytest.mark.parametrize(("family", "link"), MODELS)
def test_an_interaction_is_the_fit_with_both_columns(family, link, is_covariate):
    data, candidates = draw(family, link, 3, ROWS), mixed_candidates()
    partner = data["X"][:, 1] if is_covariate else np.random.default_rng(4).normal(3, 1, ROWS)
    ratio = scanner(**data, test=codes.LIKELIHOOD_RATIO, interact=partner).run(candidates)
    scores = scanner(**data, test=codes.SCORE, interact=partner)
    outs = {fits: scores.run(candidates, fits=fits) for fits in (False, True)}
    for place, values in enumerate(candidates):
        both = joined(data, values, values * partner)
        fit, null = assert_is_fit(ratio, place, both), glmcore.fit(**joined(data, values))
        statistic = (null.deviance - fit.deviance) / fit.dispersion
        assert ratio["outcomes"]["statistic"][place] == pytest.approx(statistic, rel=1e-6, abs=1e-9)
        for fits, out in outs.items():
            assert_is_score_test(out, place, family, link, both, fits)


def binary_study(seed=5):
    random = np.random.default_rng(seed)
    X = np.column_stack([random.normal(size=ROWS), random.integers(1990, 2025, ROWS)])
    return {"X": X, "y": (random.random(ROWS) < 0.3).astype(float), "family": "binomial"}


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("firth", [False, True, "fallback"])
@pytest.mark.parametrize("partner", ["year", "outside", "constant"])
def test_awkward_interactions_are_as_in_a_fit(partner, firth, intercept):
    data = binary_study() | {"firth": firth, "intercept": intercept}
    rows, (first, year) = np.arange(ROWS), data["X"].T
    values = {"year": year, "outside": rows % 7 + 0.1, "constant": np.full(ROWS, 0.1 * 3)}[partner]
    awkward = [rows * 0, rows * 0 + 2, rows == 3, (data["y"] == 0) & (rows < 20), 2 * first + 1, year == 2000]
    candidates = np.vstack([*awkward, mixed_candidates()[1::2]])
    out = scanner(**data, interact=values).run(candidates)
    for place, candidate in enumerate(candidates):
        assert_is_fit(out, place, joined(data, candidate, candidate * values))


def test_the_penalized_ratio_test_of_an_interaction_is_that_of_the_product_as_a_candidate():
    data, values = binary_study() | {"firth": True}, mixed_candidates()[0]
    partner, test = data["X"][:, 0], codes.LIKELIHOOD_RATIO
    out = scanner(**data, test=test, interact=partner).run(values[None])
    product = scanner(**joined(data, values), test=test).run((values * partner)[None])
    assert out["outcomes"]["statistic"] == pytest.approx(product["outcomes"]["statistic"], rel=1e-7)


@pytest.mark.parametrize("test", [codes.WALD, codes.SCORE])
def test_the_origins_and_units_of_an_interaction_cost_no_digits(test):
    data, candidates = binary_study(), mixed_candidates()[[0, 1, 2, 5]]
    data["X"][:, 1] -= 2000
    near = scanner(**data, test=test, interact=data["X"][:, 1]).run(candidates, fits=test == codes.WALD)
    X = (data["X"] + [0, 1e6]) * 2.0**100
    far = scanner(**data | {"X": X}, test=test, interact=X[:, 1])
    far = far.run((candidates + 1e4) * 2.0**-300, fits=test == codes.WALD)
    for name in ("coef", "se"):
        np.testing.assert_allclose(far[name] * 2.0**-200, near[name], rtol=1e-11)


def test_a_partner_that_varies_only_by_rounding_is_a_constant():
    data, candidates = binary_study(), mixed_candidates()
    partner = 2000 + np.spacing(2000) * (np.arange(ROWS) % 3)
    for fits in (False, True):
        out = scanner(**data, test=codes.SCORE, interact=partner).run(candidates, fits=fits)
        assert (out["flags"] == codes.ALIASED).all() and np.isnan(out["coef"]).all()


@pytest.mark.parametrize("fits", [False, True])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_partner_spoils_only_the_fits_that_have_its_row(bad, fits):
    data, candidates = draw("poisson", "log", 6, ROWS), mixed_candidates()[:4]
    partner = data["X"][:, 0].copy()
    data["weights"][::2] = 0
    candidates[:2, 33] = np.nan
    candidates[2, 33] = 0
    good = scanner(**data, test=codes.SCORE, interact=partner).run(candidates, fits=fits)
    partner[::2] = bad
    assert_same_bits(scanner(**data, test=codes.SCORE, interact=partner).run(candidates, fits=fits), good)
    partner[33] = bad
    out = scanner(**data, test=codes.SCORE, interact=partner).run(candidates, fits=fits)
    assert out["outcomes"]["status"].tolist() == [codes.CONVERGED] * 2 + [codes.INVALID] * 2
    np.testing.assert_allclose(out["coef"], [*good["coef"][:2], np.nan, np.nan], rtol=1e-6)


# ---- One scanner, many runs


@pytest.mark.parametrize("interacts", [False, True])
def test_blocks_choices_layouts_and_threads_change_no_bit(interacts):
    data, candidates = draw("binomial", "logit", 7, ROWS), np.tile(mixed_candidates(), (8, 1))
    data |= {"y": np.round(data["y"]), "test": codes.SADDLEPOINT}
    data["interact"] = data["X"][:, 2] if interacts else None
    whole, prepared = scanner(**data).run(candidates), scanner(**data, threads=2)
    for chosen in (np.arange(5, 9), np.array([0, 13, 63]), np.arange(0), np.arange(64)):
        expected, counts = {name: array[chosen] for name, array in whole.items()}, []
        prepared.run(candidates[::-1], fits=False)
        assert_same_bits(prepared.run(np.asfortranarray(candidates[chosen])), expected)
        assert_same_bits(prepared.run(candidates, chosen=chosen, progress=counts.append), expected)
        assert sum(counts) == len(chosen)
    stored = prepared.run(sparse.csr_array(candidates))
    for name in ("coef", "se", "log_p"):
        np.testing.assert_allclose(stored[name], whole[name], rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(stored["mean"], np.nanmean(candidates, axis=1))
    assert np.array_equal(stored["lowest"], np.nanmin(candidates, axis=1))


def test_each_chosen_candidate_has_its_own_theta():
    data, candidates = draw("negative_binomial", "log", 8, ROWS), mixed_candidates()
    theta, chosen = np.arange(1.0, 9), np.array([1, 6])
    prepared = scanner(**data, test=codes.SCORE)
    before = prepared.run(candidates)
    out = prepared.run(candidates, chosen=chosen, theta=theta)
    for place, index in enumerate(chosen):
        own = data | {"family": glmcore.NegativeBinomial(theta[index])}
        assert_is_fit(out, place, joined(own, candidates[index]))
        alone = scanner(**own, test=codes.SCORE).run(candidates[index, None])
        assert out["outcomes"]["statistic"][place] == pytest.approx(alone["outcomes"]["statistic"][0])
    assert_same_bits(prepared.run(candidates), before)


def test_a_scanner_refuses_what_it_could_not_read():
    prepared, candidates = scanner(**binary_study()), mixed_candidates()
    for block, options in [
        (candidates[:, 1:], {}),
        (candidates, {"chosen": np.array([8])}),
        (candidates, {"chosen": np.array([-1])}),
        (candidates, {"theta": np.ones(3)}),
        (candidates, {"fits": False}),
    ]:
        with pytest.raises(ValueError):
            prepared.run(block, **options)
    with pytest.raises(RuntimeError, match="already running"):
        prepared.run(candidates, progress=lambda count: prepared.run(candidates))
    assert np.isfinite(prepared.run(candidates)["coef"]).all()
