"""Penalized fits must meet the optimality conditions, whichever way the core takes to them."""

import numpy as np
import pandas as pd
import pytest
from optimality import breach
from scipy import optimize, sparse, special, stats
from textbook import FAMILIES, LINKS, PAIRS, diverging, draw, quietly, with_ones

import glmcore

WITHIN = 1e-6
STORAGES = {"rows": np.ascontiguousarray, "columns": np.asfortranarray, "sparse": sparse.csr_array}
each_storage = pytest.mark.parametrize("storage", STORAGES)


def assert_optimal(X, y, family, link, alpha, **options):
    fit = glmcore.fit(X, y, FAMILIES[family][0], link, alpha=alpha, **options)
    assert fit.converged
    assert breach(X, y, family, link, fit.coef, alpha, **options) < WITHIN
    return fit


def assert_optimal_path(X, y, family, link, alphas, **options):
    path = glmcore.fit_path(X, y, FAMILIES[family][0], link, alphas=alphas, **options)
    assert path.converged.all()
    for alpha, coef in zip(path.alphas, path.coef, strict=True):
        assert breach(X, y, family, link, coef, alpha, **options) < WITHIN
    return path


def correlated(rows, columns, seed=0):
    """A logistic response to the first five."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns)) + random.normal(size=(rows, 1))
    return X, 1.0 * (random.random(rows) < special.expit(X[:, :5] @ [1, -1, 1, -1, 0.5]))


def counts_by_levels(rows, levels, seed=0):
    """The table, with a number and a factor of each size; its dummies; and the counts."""
    random = np.random.default_rng(seed)
    table, parts = pd.DataFrame({"x": random.normal(size=rows)}), []
    eta = 0.3 * table["x"].to_numpy()
    for index, count in enumerate(levels):
        codes = np.r_[np.arange(count), (count * random.random(rows - count) ** 2).astype(int)]
        codes = random.permutation(codes)
        table[f"f{index}"] = pd.Categorical(codes)
        parts.append(sparse.csr_array((np.ones(rows), (np.arange(rows), codes))))
        eta = eta + random.normal(0, 0.4, count)[codes]
    X = sparse.hstack([sparse.csr_array(table[["x"]].to_numpy()), *parts], format="csr")
    return table, X, 1.0 * random.poisson(np.exp(eta))


# ---- Families, links and designs


@pytest.mark.parametrize(("family", "link"), PAIRS)
@pytest.mark.parametrize("l1_ratio", [0, 0.6, 1])
def test_every_family_and_link(family, link, l1_ratio):
    seed = PAIRS.index((family, link))
    data, random = draw(family, link, seed, rows=120, columns=8), np.random.default_rng(seed)
    X = STORAGES[random.choice(list(STORAGES))](data["X"] * 10.0 ** random.uniform(-1, 1, 8))
    options = {"weights": data["weights"], "offset": data["offset"], "l1_ratio": l1_ratio}
    options |= {
        "standardize": bool(random.integers(2)),
        "penalty_weights": np.r_[0, random.uniform(0.5, 2, 7)],
    }
    path = assert_optimal_path(X, data["y"], family, link, 6, **options)
    fit = assert_optimal(X, data["y"], family, link, path.alphas[2], **options)
    assert fit.deviance == pytest.approx(path.deviance[2], rel=1e-6)
    deviances = FAMILIES[family][2](
        data["y"], LINKS[link][0](fit.coef[0] + X @ fit.coef[1:] + data["offset"])
    )
    assert fit.deviance == pytest.approx(data["weights"] @ deviances, rel=1e-9)
    if l1_ratio:
        assert not path.coef[0, 2:].any()
        assert (
            glmcore.fit(X, data["y"], data["family"], link, alpha=0.999 * path.alphas[0], **options)
            .coef[2:]
            .any()
        )


@pytest.mark.parametrize(
    ("family", "link"), [("gamma", "inverse"), ("poisson", "identity"), ("gamma", "log")]
)
def test_without_an_intercept_penalized_columns_bring_the_means_into_range(family, link):
    data = draw(family, link, 3)
    assert_optimal(data["X"] + 2, data["y"], family, link, 1e-3, l1_ratio=0.5, intercept=False)


@each_storage
@pytest.mark.parametrize(("alpha", "l1_ratio"), [(0.02, 1), (0.5, 0), (0.05, 0.01)])
def test_more_columns_than_rows(storage, alpha, l1_ratio, kernel):
    """The lasso is screened, and ridge goes by conjugate gradients."""
    X, y = correlated(45, 1300)
    weights = np.arange(45) % 4 * 1.0
    X[weights == 0, 7] = np.nan
    assert_optimal(STORAGES[storage](X), y, "binomial", "logit", alpha, l1_ratio=l1_ratio, weights=weights)


def test_wide_ridge_is_the_dual_solution():
    X, y = correlated(30, 1500)
    centred = X - X.mean(axis=0)
    expected = centred.T @ np.linalg.solve(centred @ centred.T + 30 * 0.2 * np.eye(30), y - y.mean())
    np.testing.assert_allclose(glmcore.fit(X, y, alpha=0.2).coef[1:], expected, atol=1e-9)


@pytest.mark.parametrize("kind", [np.int8, np.float32])
def test_a_wide_path_on_narrow_types(kind):
    X, y = correlated(70, 600)
    X = np.round(X).astype(kind)
    assert_optimal_path(X, y, "binomial", "logit", 12, l1_ratio=1, standardize=True)
    assert_optimal_path(X[:, ::2], y, "normal", "identity", 12, l1_ratio=0.7)


def test_a_column_that_screening_would_miss_comes_in():
    """It is no use alone, but cancels the noise in another."""
    random = np.random.default_rng(0)
    X, signal = random.normal(size=(200, 700)), random.normal(size=200)
    X[:, 650] -= X[:, 650] @ signal / (signal @ signal) * signal
    X[:, 0] = signal + X[:, 650]
    assert assert_optimal(X, signal, "normal", "identity", 0.03, l1_ratio=1).coef[651] < -0.5


@pytest.mark.parametrize("levels", [(7, 450), (450, 7), (420, 5, 430), (450, 2300)], ids=str)
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_large_factors_as_codes_and_as_dummies(levels, l1_ratio, kernel):
    table, X, y = counts_by_levels(2600, levels)
    options = {"l1_ratio": l1_ratio, "weights": np.arange(2600) % 5 * 1.0}
    coded = glmcore.glm("y ~ .", table.assign(y=y), "poisson", alpha=1e-3, **options)
    assert coded.converged
    assert breach(X, y, "poisson", "log", coded.coef, 1e-3, **options) < WITHIN
    assert assert_optimal(X, y, "poisson", "log", 1e-3, **options).deviance == pytest.approx(coded.deviance)


@pytest.mark.parametrize("seed", range(24))
def test_a_lasso_on_more_levels_than_rows(seed):
    """Conjugate gradients would send some of the entering levels the wrong way, and the steps would stall."""
    random = np.random.default_rng(seed)
    first, second = (700 * random.random(600) ** 2).astype(int), random.integers(390, size=600)
    X = sparse.csr_array(np.c_[np.eye(700)[first][:, np.unique(first)], np.eye(390)[second]])
    y, alpha = random.normal(size=600), 10 ** random.uniform(-3.5, -1.7)
    assert_optimal(X, y, "normal", "identity", alpha, l1_ratio=1, standardize=True)


def test_one_large_factor_needs_no_products():
    table, _, y = counts_by_levels(6000, (9, 3000))
    passes = glmcore.glm("y ~ .", table.assign(y=y), "poisson", alpha=1e-4)._estimate.passes
    assert passes["other"] <= 4
    assert passes["exact"] + passes["rough"] <= 15


def test_a_large_factor_by_a_number():
    table, _, y = counts_by_levels(2000, (450,))
    fit = glmcore.glm("y ~ f0 + f0:x", table.assign(y=y), "poisson", alpha=1e-3, l1_ratio=0.5)
    assert breach(fit.design_matrix()[:, 1:], y, "poisson", "log", fit.coef, 1e-3, l1_ratio=0.5) < WITHIN


# ---- Hard columns


@each_storage
@pytest.mark.parametrize("standardize", [False, True])
def test_duplicate_constant_and_distant_columns(storage, standardize):
    X, y = correlated(150, 9)
    X[:, 5], X[:, 6], X[:, 7] = X[:, 0], 3.3, 0
    X[:, 8] = 1e7 + (np.arange(150) % 50 == 3) * y
    options = {"l1_ratio": 1, "standardize": standardize}
    fit = assert_optimal(STORAGES[storage](X), y, "binomial", "logit", 0.002, **options)
    assert not fit.coef[7:9].any()
    without = glmcore.fit(np.delete(X, 5, axis=1), y, "binomial", alpha=0.002, **options)
    assert fit.coef[1] + fit.coef[6] == pytest.approx(without.coef[1], abs=1e-6)
    assert not fit.aliased.any()


@pytest.mark.parametrize("exponent", [-120, -8, 8, 120])
def test_standardizing_removes_the_units(exponent):
    X, y = correlated(100, 6)
    units, options = np.r_[10.0**exponent, np.ones(5)], {"alpha": 0.01, "l1_ratio": 0.5, "standardize": True}
    scaled = glmcore.fit(X * units, y, "binomial", weights=np.full(100, 10.0**-exponent), **options)
    np.testing.assert_allclose(
        scaled.coef[1:] * units, glmcore.fit(X, y, "binomial", **options).coef[1:], 1e-6
    )


@pytest.mark.parametrize("columns", [10, 1300])
def test_the_units_of_the_weights_change_nothing(columns):
    X, y = correlated(40, columns)
    tiny = glmcore.fit(X, y, alpha=0.1, weights=np.full(40, 1e-290))
    np.testing.assert_allclose(tiny.coef, glmcore.fit(X, y, alpha=0.1).coef, atol=1e-7)


@pytest.mark.parametrize("columns", [10, 1300])
def test_a_response_in_small_units_and_far_from_zero(columns):
    X, y = correlated(40, columns)
    slopes = glmcore.fit(X, y, alpha=0.1).coef[1:]
    moved = glmcore.fit(X, 1e-6 * (y + 1e4), alpha=0.1).coef[1:]
    np.testing.assert_allclose(1e6 * moved, slopes, atol=1e-6 * abs(slopes).max())


def test_nearly_equal_columns_on_nearly_separated_data():
    """Their long steps cancel, and must not be taken for a long move of eta."""
    random = np.random.default_rng(0)
    X = random.normal(size=(20, 1)) + 0.01 * random.normal(size=(20, 14))
    fit = assert_optimal(X, 1.0 * (random.random(20) < 0.5), "binomial", "logit", 1e-6, l1_ratio=1)
    assert fit.n_iter < 40


# ---- Statuses


@pytest.mark.parametrize("seed", range(40))
def test_only_the_free_columns_can_diverge(seed):
    random = np.random.default_rng(seed)
    X, y = correlated(14, random.choice([8, 300]), seed)
    X[:, :3] = random.random((14, 3)) < 0.25
    options = {"l1_ratio": seed % 2, "penalty_weights": np.arange(X.shape[1]) >= 3}
    fit = quietly(glmcore.fit, X, y, "binomial", alpha=0.05, **options)
    free = with_ones(X[:, :3])[:, ~fit.aliased[:4]]
    assert np.linalg.matrix_rank(with_ones(X[:, :3])) == free.shape[1] == np.linalg.matrix_rank(free)
    expected = diverging(free, 2 * y - 1)
    assert fit.status == ("separated" if expected.any() else "converged")
    assert np.array_equal(fit.infinite[:4][~fit.aliased[:4]], expected)
    assert not (fit.infinite[4:] | fit.aliased[4:]).any()
    assert breach(X, y, "binomial", "logit", fit.coef, 0.05, **options) < WITHIN


def test_an_optimum_on_the_boundary_is_the_constrained_one():
    X = np.c_[np.arange(10.0), np.arange(10) % 3]
    y, design = np.array([0, 0, 0, 0, 1, 2, 2, 5, 4, 7.0]), with_ones(X)

    def objective(coef):
        return special.kl_div(y, np.maximum(design @ coef, 1e-300)).mean() + 0.05 * coef[1:] @ coef[1:]

    inside = optimize.LinearConstraint(design, 0, np.inf)
    best = optimize.minimize(objective, [1, 0.3, 0], method="SLSQP", constraints=inside, tol=1e-14)
    fit = quietly(glmcore.fit, X, y, "poisson", "identity", alpha=0.1)
    assert fit.status == "boundary"
    np.testing.assert_allclose(fit.coef, best.x, atol=1e-5)


def test_a_free_group_that_runs_off_has_not_converged():
    """Its mean is negative, which the log link cannot give."""
    X, _ = correlated(40, 6)
    X[:, 0] = np.arange(40) >= 8
    y = np.where(X[:, 0], 3 + X[:, 1] / 2, -1)
    fit = quietly(glmcore.fit, X, y, "normal", "log", alpha=0.1, penalty_weights=np.arange(6) > 0)
    assert fit.status == "not_converged"


def test_a_perfect_fit_by_the_free_columns():
    X, _ = correlated(4, 400)
    path = glmcore.fit_path(X, [1, 2, 4, 3], "poisson", l1_ratio=1, penalty_weights=np.arange(400) > 2)
    assert path.converged.all()
    assert path.deviance.max() < 1e-20


@pytest.mark.parametrize("columns", [100, 1500])
@pytest.mark.parametrize("alpha", 10.0 ** np.arange(-19, -4, 2))
def test_a_ridge_that_is_lost_in_rounding_is_right_or_says_so(columns, alpha):
    X, y = correlated(40, columns)
    left, values, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    expected = right[:-1].T @ (values / (values**2 + 40 * alpha) * (left.T @ y))[:-1]
    fit = quietly(glmcore.fit, X, y, alpha=alpha)
    assert fit.converged or alpha < 1e-10
    if fit.converged:
        np.testing.assert_allclose(fit.coef[1:], expected, atol=1e-4 * abs(expected).max())


def test_an_outlier_that_loses_its_weight():
    X, _ = correlated(80, 5)
    y = 1.0 * np.random.default_rng(0).poisson(np.exp(-0.5 * X[:, 0]))
    others = glmcore.fit(X[1:], y[1:], "poisson", alpha=0.01 * 80 / 79)
    X[0, 0], y[0] = 1e12, 0
    np.testing.assert_allclose(glmcore.fit(X, y, "poisson", alpha=0.01).coef, others.coef, atol=1e-6)


def test_too_few_iterations_say_so():
    fit = quietly(glmcore.fit, *correlated(100, 8), "binomial", alpha=1e-3, maxit=1)
    assert fit.status == "not_converged"


@pytest.mark.parametrize("columns", [8, 400])
def test_theta_maximizes_the_penalized_likelihood(columns):
    X, _ = correlated(300, columns)
    mean = np.exp(1 + 0.4 * X[:, 0])
    y = 1.0 * np.random.default_rng(0).negative_binomial(2, 2 / (2 + mean))
    fit = glmcore.fit(X, y, glmcore.NegativeBinomial(), alpha=0.2, l1_ratio=1)
    given = glmcore.fit(X, y, glmcore.NegativeBinomial(fit.theta), alpha=0.2, l1_ratio=1)
    np.testing.assert_allclose(fit.coef, given.coef, atol=1e-6)
    best = optimize.minimize_scalar(
        lambda theta: -stats.nbinom.logpmf(y, theta, theta / (theta + fit.fitted)).sum(), bounds=(0.1, 100)
    )
    assert fit.theta == pytest.approx(best.x, rel=1e-4)


# ---- The same answer by every route


@pytest.mark.parametrize(("rows", "columns", "l1_ratio"), [(30_000, 12, 0.5), (1500, 400, 1), (600, 2100, 0)])
def test_threads_change_no_bit(rows, columns, l1_ratio):
    X, y = correlated(rows, columns)
    one, two = (glmcore.fit(X, y, "binomial", alpha=0.02, l1_ratio=l1_ratio, threads=n).coef for n in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize(("columns", "l1_ratio"), [(6, 0.5), (300, 1), (1200, 0)])
@pytest.mark.parametrize("storage", ["rows", "sparse"])
def test_a_group_has_the_bits_of_its_own_fit(columns, l1_ratio, storage):
    X, y = correlated(150, columns)
    X = STORAGES[storage](X * (abs(X) > 1))
    groups, options = np.repeat([0, 1, 2], [90, 20, 40]), {"alpha": 0.03, "l1_ratio": l1_ratio}
    fits = glmcore.fit_groups(X, y, groups, "binomial", threads=1, **options)
    for group, coef in enumerate(fits.coef):
        assert np.array_equal(
            coef, glmcore.fit(X[groups == group], y[groups == group], "binomial", **options).coef
        )


def test_a_linear_fit_of_mixed_chunks_takes_one_step():
    X, y = correlated(400, 20)
    reads = []

    def chunks():
        reads.append(1)
        return [{"X": X[:150], "y": y[:150]}, {"X": sparse.csr_array(X[150:]), "y": y[150:]}]

    fit = glmcore.fit_chunks(chunks, alpha=0.01, l1_ratio=1)
    assert breach(X, y, "normal", "identity", fit.coef, 0.01, l1_ratio=1) < 1e-12
    assert len(reads) <= 7


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_path_begins_at_a_given_start(l1_ratio):
    X, y = correlated(60, 300)
    options = {"alphas": [0.02, 0.019], "l1_ratio": l1_ratio}
    cold = glmcore.fit_path(X, y, "binomial", **options)
    warm = quietly(glmcore.fit_path, X, y, "binomial", start=cold.coef[0], maxit=1, **options)
    assert warm.converged[0]
    np.testing.assert_allclose(warm.coef[0], cold.coef[0], atol=1e-5)
