"""Separation, against linear programming."""

import numpy as np
import pytest
from scipy import sparse
from textbook import diverging, quietly, with_ones

import glmcore

MODELS = [
    *[("binomial", link) for link in ("logit", "logit", "logit", "probit", "cloglog", "cauchit", "log")],
    ("poisson", "log"),
    (glmcore.NegativeBinomial(1.5), "log"),
    (glmcore.NegativeBinomial(), "log"),
    (glmcore.Tweedie(1.5), "log"),
]


def small_design(seed):
    """Few rows, of whole numbers, dummies and continuous columns, so that ties and separation are common."""
    random = np.random.default_rng(seed)
    family, link = MODELS[seed % len(MODELS)]
    columns, intercept = random.integers(1, 7), random.random() < 0.85
    rows = columns + random.integers(2, 35)
    makers = [
        lambda: random.integers(-2, 3, rows),
        lambda: random.random(rows) < random.uniform(0.1, 0.9),
        lambda: random.normal(size=rows),
        lambda: random.integers(0, 4, rows) + 100,
    ]
    kinds = random.choice(4, 2, p=[0.3, 0.4, 0.25, 0.05])
    X = np.column_stack([makers[random.choice(kinds)]() for _ in range(columns)]).astype(float)
    eta = (X - X.mean(axis=0)) @ random.normal(size=columns) * random.uniform(0, 3) + random.normal()
    data = {"X": X, "family": family, "link": link, "intercept": bool(intercept or link == "log")}
    if random.random() < 0.2:
        data["offset"] = random.normal(size=rows) * (0.1 if link == "log" else 1)
    if random.random() < 0.2:
        data["weights"] = np.exp(random.normal(size=rows) * 2)
    if family == "binomial":
        trials = data["trials"] = random.integers(1, random.choice([2, 2, 4]), rows)
        y = data["y"] = random.binomial(trials, 1 / (1 + np.exp(-eta)))
        return data, (y == trials) * float(link != "log") - (y == 0)
    y = data["y"] = random.poisson(np.exp(np.minimum(eta - 1, 4)))
    return data, -1.0 * (y == 0)


def disagreement(seed, **options):
    data, sides = small_design(seed)
    fit = quietly(glmcore.fit, **data, **options)
    design = with_ones(data["X"]) if data["intercept"] else data["X"]
    if fit.rank != np.linalg.matrix_rank(design):
        return "rank"
    expected = diverging(design[:, ~fit.aliased], sides) if fit.rank else np.zeros(0, bool)
    allowed = ["separated"] if expected.any() else ["converged"] + ["boundary"] * (data["link"] == "log")
    if fit.status not in allowed:
        return f"{fit.status}, not {allowed[0]}"
    return None if np.array_equal(fit.infinite[~fit.aliased], expected) else "infinite"


@pytest.mark.parametrize("method", ["auto", "qr"])
def test_thousands_of_designs_agree_with_linear_programming(method):
    seeds = range(2000) if method == "auto" else range(2000, 2500)
    assert {seed: found for seed in seeds if (found := disagreement(seed, method=method))} == {}


def zero_cell(rows=400, levels=5, seed=0):
    random = np.random.default_rng(seed)
    level, x = random.integers(0, levels, rows), random.normal(size=rows)
    y = np.where(level == 2, 0, random.binomial(1, 1 / (1 + np.exp(-x))))
    return np.column_stack([x, np.eye(levels)[level, 1:]]), y, level != 2


@pytest.mark.parametrize("family", ["binomial", "poisson", glmcore.NegativeBinomial(2), glmcore.Tweedie(1.5)])
@pytest.mark.parametrize(
    ("rows", "levels", "store"), [(400, 5, np.asarray), (60_000, 5, np.asarray), (6000, 90, sparse.csr_array)]
)
def test_the_other_coefficients_are_those_of_the_other_rows(family, rows, levels, store):
    X, y, rest = zero_cell(rows, levels)
    with pytest.warns(glmcore.SeparationWarning, match="no finite estimate of x2:"):
        fit = glmcore.fit(store(X), y, family, dispersion=1)
    limit = glmcore.fit(np.delete(X[rest], 2, axis=1), y[rest], family, dispersion=1)
    assert np.flatnonzero(fit.infinite).tolist() == [3]
    assert np.isnan(fit.se[3]) and np.isnan(fit.p_value[3]) and fit.coef[3] < -20
    np.testing.assert_allclose(fit.coef[~fit.infinite], limit.coef, atol=1e-7)
    np.testing.assert_allclose(fit.se[~fit.infinite], limit.se, rtol=1e-6)
    assert fit.deviance == pytest.approx(limit.deviance)
    assert (fit.n_obs, fit.rank) == (rows, levels + 1)
    assert fit.fitted[~rest].max() < 1e-12


@pytest.mark.parametrize(("overlap", "status"), [(1e-8, "converged"), (0, "separated"), (-1e-8, "separated")])
def test_the_least_overlap_gives_a_finite_optimum(overlap, status):
    x = np.array([-3, -2, -1, overlap, 0, 1, 2, 3])
    assert quietly(glmcore.fit, x, [0, 0, 0, 0, 1, 1, 1, 1], "binomial").status == status


def test_a_separated_fit_can_start_another():
    X, y, _ = zero_cell()
    first = quietly(glmcore.fit, X, y, "binomial")
    for start in (first, first.coef, first.coef * 50):
        again = quietly(glmcore.fit, X, y, "binomial", start=start)
        assert again.status == "separated" and np.array_equal(again.infinite, first.infinite)
