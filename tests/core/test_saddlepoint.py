"""The saddlepoint tail: against a plain calculation, against exact sums, and on null variants."""

import numpy as np
import pytest
from scanners import residual_of, scanner, some_rows
from scipy import optimize, special, stats
from textbook import quietly, with_ones

import glmcore
from glmcore._core import codes


def scan(data, candidates, fits=False, **options):
    """Through the general loop, which a tight `tol` asks for, unless that is None."""
    prepared = scanner(**data, test=codes.SADDLEPOINT, **{"tol": 1e-7} | options)
    return prepared.run(np.atleast_2d(candidates), fits=fits)


def plain_tail(eta, residual, repeats, score):
    """The logarithm of Barndorff-Nielsen's formula, by bisection on sums in NumPy."""
    residual, score, mean = residual * np.sign(score), abs(score), special.expit(eta)
    if score >= repeats @ (residual * ((residual > 0) - mean)):
        return -np.inf

    def gap(t):
        return repeats @ (residual * (special.expit(eta + t * residual) - mean)) - score

    high = 1e-9
    while gap(high) < 0:
        high *= 2
    t = optimize.brentq(gap, 0, high, xtol=1e-300, rtol=1e-14)
    move = t * residual
    logs = np.logaddexp(special.log_expit(-eta), special.log_expit(eta) + move)
    logs = np.where(abs(move) < 1, np.log1p(mean * np.expm1(np.clip(move, -1, 1))), logs)
    w = np.sqrt(2 * (t * score - repeats @ (logs - move * mean)))
    v = t * np.sqrt(repeats @ (residual**2 * stats.logistic.pdf(eta + move)))
    return special.log_ndtr(-w - np.log(v / w) / w)


def plain_test(data, values):
    """The score's deviate, and the logarithm of the p-value."""
    data, values = some_rows(data, ~np.isnan(values)), values[~np.isnan(values)]
    design, trials = with_ones(data["X"]), data.get("trials", 1)
    repeats = data.get("weights", 1) * trials * np.ones(len(values))
    eta = design @ quietly(glmcore.fit, **data, family="binomial", tol=1e-12).coef + data.get("offset", 0)
    information = repeats * stats.logistic.pdf(eta)
    residual = residual_of(values, design, information)
    score = repeats @ (residual * (data["y"] / trials - special.expit(eta)))
    deviate = score / np.sqrt(information @ residual**2)
    if abs(deviate) < 2:
        return deviate, np.log(2 * special.ndtr(-abs(deviate)))
    return deviate, np.logaddexp(*(plain_tail(eta, residual, repeats, side * score) for side in (1, -1)))


def assert_plain(tests, least_far, *arguments, **options):
    """Returns the general loop's results. The shortcuts promise the deviate only to 1e-6."""
    deviates, log_p = np.transpose(tests)
    assert np.sum(abs(deviates) > 2) >= least_far
    general, quick = scan(*arguments, **options), scan(*arguments, **options, tol=None)
    np.testing.assert_allclose(general["outcomes"]["statistic"], deviates**2, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(general["log_p"], log_p, rtol=1e-9, atol=3e-7)
    np.testing.assert_allclose(np.sqrt(quick["outcomes"]["statistic"]), abs(deviates), rtol=0, atol=1e-6)
    np.testing.assert_array_less(abs(quick["log_p"] - log_p), 1e-6 * (1 + abs(deviates)))
    return general


def study(rows=2000, base=-3.5, seed=0):
    random = np.random.default_rng(seed)
    X = np.column_stack([random.normal(size=rows), random.exponential(size=rows), random.random(rows) < 0.5])
    return {"X": X, "y": (random.random(rows) < special.expit(base + X @ [0.5, -0.3, 0.4])).astype(float)}


def variants(share, seed=1):
    """Rare and common, and with odds that rise or fall with each row's share of cases."""
    random = np.random.default_rng(seed)
    pairs = [(frequency, odds) for frequency in (0.001, 0.01, 0.05, 0.3) for odds in (0.1, 1, 3, 20)]
    calls = [random.binomial(2, special.expit(special.logit(f) + np.log(odds) * share)) for f, odds in pairs]
    calls = np.array(calls, float)
    calls[:, :2] = 1
    return np.vstack([calls, 2 - calls[2], random.standard_t(3, len(share)) + 0.7 * share])


@pytest.mark.parametrize("base", [-3.5, 0, 3.5])
def test_both_tails_are_those_of_a_plain_calculation(base, kernel):
    data = study(base=base)
    candidates = variants(data["y"] if base <= 0 else 1 - data["y"])
    assert_plain([plain_test(data, values) for values in candidates], 8, data, candidates)


@pytest.mark.parametrize("options", [{}, {"firth": True}, {"firth": "fallback"}, {"method": "qr"}])
def test_the_test_does_not_depend_on_how_the_estimates_are_made(options):
    data = study(600, base=-2)
    candidates = variants(data["y"])
    candidates[::2, 5:40] = np.nan
    tests = [plain_test(data, values) for values in candidates]
    for fits in (False, True):
        assert_plain(tests, 8, data, candidates, fits, **options)


def test_trials_and_weights_count_as_repeats():
    random = np.random.default_rng(2)
    data = study(301) | {"trials": random.integers(1, 9, 301), "weights": random.integers(0, 4, 301)}
    data["offset"] = random.normal(0, 0.3, 301)
    data["y"] = random.binomial(data["trials"], 0.05)
    candidates = variants(2 * data["y"] / data["trials"])
    candidates[::3, 7] = np.nan
    each = np.repeat(np.arange(301), data["trials"])
    is_case = np.arange(len(each)) - np.searchsorted(each, each) < data["y"][each]
    copies = np.repeat(np.arange(len(each)), data["weights"][each])
    rows = each[copies]
    repeated = {"X": data["X"][rows], "y": is_case[copies].astype(float), "offset": data["offset"][rows]}
    tests = [plain_test(repeated, values[rows]) for values in candidates]
    data["offset"][data["weights"] == 0] = candidates[:, data["weights"] == 0] = np.inf
    assert_plain(tests, 5, data, candidates)


def test_a_tail_below_the_least_double_is_kept():
    data = study(4000, base=-1)
    values = data["y"] + np.random.default_rng(3).normal(0, 0.4, 4000)
    assert assert_plain([plain_test(data, values)], 1, data, values)["log_p"][0] < -400 * np.log(10)


@pytest.mark.parametrize("trials", [1e5, 1e9, 1e13])
def test_the_tail_keeps_its_digits_with_huge_counts(trials):
    random = np.random.default_rng(4)
    values, noise = random.normal(size=(2, 40))
    y = np.round(0.1 * trials + np.sqrt(0.09 * trials) * (noise + values))
    data = {"X": random.normal(size=(40, 1)), "y": y, "trials": np.full(40, trials)}
    deviate, log_p = plain_test(data, values)
    assert deviate > 4
    assert scan(data, values)["log_p"][0] == pytest.approx(log_p, abs=1e-6)


def test_an_interaction_is_tested_given_the_candidate():
    data = study(1500, base=-2.5)
    partner = data["X"][:, 0]
    candidates = variants(data["y"] * (partner > 0.5))[8:]
    candidates[::2, 10:20] = np.nan
    tests = [plain_test(data | {"X": np.c_[data["X"], values]}, values * partner) for values in candidates]
    for fits in (False, True):
        assert_plain(tests, 3, data, candidates, fits, interact=partner)


def test_rows_that_a_covariate_separates_have_no_part():
    data = study(800, base=-2)
    distance = np.where(np.arange(800) >= 760, np.geomspace(1e-7, 1, 40)[np.arange(800) % 40], 0)
    data["y"][760:] = 0
    candidates = variants(data["y"])
    tests = [plain_test(some_rows(data, slice(760)), values[:760]) for values in candidates]
    out = assert_plain(tests, 8, data | {"X": np.c_[data["X"], distance]}, candidates)
    assert (out["outcomes"]["status"] == codes.SEPARATED).all()


def exact_log_p(mean, values, y):
    """For whole values and known means, by convolution."""
    chances = np.ones(1)
    for chance, value in zip(mean[values > 0], values[values > 0], strict=True):
        chances = np.convolve(chances, np.r_[1 - chance, np.zeros(value - 1), chance])
    scores, observed = abs(np.arange(len(chances)) - values @ mean), abs(values @ (y - mean))
    return np.log(chances[scores > observed - 1e-9].sum())


def known_means(y, mean):
    return {"X": np.empty((len(y), 0)), "y": y, "offset": special.logit(mean), "intercept": False}


@pytest.mark.parametrize("cases", [5, 8, 15, 30])
def test_the_tail_is_near_the_exact_one_where_the_normal_is_not(cases):
    random = np.random.default_rng(cases)
    mean, values = random.uniform(0.005, 0.035, 60), random.integers(100, 400, 60)
    y = (np.arange(60) < cases).astype(float)
    out, exact = scan(known_means(y, mean), values), exact_log_p(mean, values, y)
    assert out["log_p"][0] == pytest.approx(exact, abs=0.03)
    assert stats.chi2.logsf(out["outcomes"]["statistic"][0], 1) < exact - 1


@pytest.mark.parametrize("chance", [0.02, 0.5, 0.98])
@pytest.mark.parametrize("carriers", [6, 300])
def test_a_score_at_the_edge_of_its_range_has_the_exact_chance(chance, carriers):
    """At a half, the mirror image is at the other edge."""
    mean, values = np.full(400, chance), np.where(np.arange(400) < carriers, 1 + np.arange(400) % 2, 0)
    y = np.where(values > 0, chance <= 0.5, np.arange(400) % 2).astype(float)
    exact = carriers * np.log(min(chance, 1 - chance)) + np.log(2) * (chance == 0.5)
    assert scan(known_means(y, mean), values)["log_p"][0] == pytest.approx(exact, rel=1e-6)


def test_a_lone_carrier_in_a_large_study_keeps_the_published_formula():
    data = study(rows=20_000, base=-3)
    candidates = 1.0 * (np.arange(20_000) == np.flatnonzero(data["y"])[:3, None])
    expected = [plain_test(data, values)[1] for values in candidates]
    np.testing.assert_allclose(scan(data, candidates, tol=None)["log_p"], expected, atol=1e-4)


def test_rounding_in_another_stratum_does_not_move_the_edge():
    stratum = np.arange(300) < 20
    y = (np.arange(300) % 4 == 0).astype(float)
    out = scan({"X": 0.3 * stratum[:, None], "y": y}, y * stratum)
    assert out["log_p"][0] == pytest.approx(np.log(0.25**5 * 0.75**15 + 0.75**5 * 0.25**15), rel=1e-6)


def test_null_rare_variants_are_calibrated_where_the_score_test_is_not():
    data, count = study(3000, base=-4, seed=5), 10_000
    random = np.random.default_rng(6)
    candidates = np.zeros((count, 3000), np.int8)
    owners = np.repeat(np.arange(count), random.integers(3, 30, count))
    candidates[owners, random.integers(0, 3000, len(owners))] = 1
    out = scan(data, candidates, tol=None)
    assert 0.015 < data["y"].mean() < 0.025 and np.isfinite(out["log_p"]).all()
    score = stats.chi2.sf(out["outcomes"]["statistic"], 1)
    for level in (1e-2, 1e-3, 1e-4):
        most = stats.binom.isf(0.001, count, level)
        assert np.sum(out["log_p"] < np.log(level)) <= most < np.sum(score < level)
    assert np.mean(out["log_p"] < np.log(0.01)) > 0.003


def test_a_candidate_without_a_test_has_no_tail():
    data = study(200, base=-1)
    candidates = [np.zeros(200), 3 * data["X"][:, 1], np.full(200, np.nan), np.r_[np.inf, np.arange(199)]]
    for fits in (False, True):
        assert np.isnan(scan(data, candidates, fits)["log_p"]).all()


@pytest.mark.parametrize("options", [{"family": "poisson"}, {"link": "probit"}, {"dispersion": "pearson"}])
def test_other_models_are_refused(options):
    with pytest.raises(ValueError, match="logistic"):
        scan(study(50), np.arange(50), **options)
