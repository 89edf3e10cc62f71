"""Every result of rows with frequencies is that of the repeated rows."""

import pickle
import warnings

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from members import assert_member
from numpy.testing import assert_allclose
from panels import panel, with_perfect_levels
from textbook import FAMILIES, draw, quietly

import glmcore

KINDS = ("HC0", "HC1", "HC2", "HC3")
COUNTS = ("n_obs", "df_residual", "df_null", "rank", "status", "names", "n_perfect")
NUMBERS = ("coef", "se", "cov", "p_value", "deviance", "null_deviance", "pearson_chi2", "dispersion")
CRITERIA = ("loglik", "aic", "bic")
OF_ROWS = ("observed", "fitted", "leverage", "cooks_distance")
VECTORS = ("X", "y", "trials", "weights", "offset")
TABLE = pd.DataFrame(
    {
        "exposed": [0, 0, 1, 1, 0, 0, 1, 1],
        "old": [0, 0, 0, 0, 1, 1, 1, 1],
        "ill": [0, 1, 0, 1, 0, 1, 0, 1],
        "n": [180, 20, 70, 30, 90, 25, 40, 35],
    }
)


def frequencies(rows, seed=0):
    return np.random.default_rng(seed).choice([0, 1, 1, 2, 3, 11], rows)


def repeated(data, copies):
    return {name: np.repeat(one, copies, 0) if name in VECTORS else one for name, one in data.items()}


def repeated_table(table, column="n"):
    return table.loc[table.index.repeat(table[column])].reset_index(drop=True)


def assert_same(fit, long, names=NUMBERS + CRITERIA):
    assert [getattr(fit, name) for name in COUNTS] == [getattr(long, name) for name in COUNTS]
    for name in names:
        assert_allclose(getattr(fit, name), getattr(long, name), 2e-5, 1e-9, err_msg=name)


def variant(name, seed):
    """The arguments of a fit of 40 rows."""
    random = np.random.default_rng(seed)
    family = name if name in FAMILIES else "binomial" if name in ("trials", "binary", "firth") else "poisson"
    data = draw(family, "logit" if family == "binomial" else "log", seed, rows=40)
    if name == "trials":
        data |= {"trials": (trials := random.integers(0, 9, 40)), "y": random.binomial(trials, 0.4)}
    elif name in ("binary", "firth"):
        data |= {"y": random.integers(0, 2, 40), "firth": name == "firth"}
    elif name in ("theta", "cox_reid"):
        method = "ml" if name == "theta" else name
        data |= {"y": random.negative_binomial(2, 0.3, 40), "family": glmcore.NegativeBinomial(method=method)}
    elif name == "quasi":
        data["dispersion"] = "pearson"
    if seed % 2:
        del data["weights"]
    return data


VARIANTS = [*FAMILIES, "trials", "binary", "firth", "theta", "cox_reid", "quasi"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", VARIANTS)
def test_a_fit_is_that_of_the_repeated_rows(name, seed):
    data, copies = variant(name, seed), frequencies(40, seed)
    fit, long = glmcore.fit(**data, frequencies=copies), glmcore.fit(**repeated(data, copies))
    assert_same(fit, long)
    for value in OF_ROWS:
        assert_allclose(
            np.repeat(getattr(fit, value), copies), getattr(long, value), 1e-4, 1e-9, err_msg=value
        )
    for kind in ("deviance", "pearson", "response", "anscombe"):
        own, expected = (one.residuals(kind, standardized=True) for one in (fit, long))
        assert_allclose(np.repeat(own, copies), expected, 1e-4, 1e-7, err_msg=kind)
    clusters = np.column_stack([np.arange(40) % 13, np.arange(40) // 3])
    for kind in KINDS:
        assert_allclose(fit.robust_cov(kind), long.robust_cov(kind), 1e-4, 1e-10)
        own, expected = fit.robust_cov(kind, clusters[:, 0]), np.repeat(clusters[:, 0], copies)
        assert_allclose(own, long.robust_cov(kind, expected), 1e-4, 1e-10)
    own = quietly(fit.robust_cov, "HC1", pd.DataFrame(clusters))
    assert_allclose(
        own, quietly(long.robust_cov, "HC1", pd.DataFrame(clusters.repeat(copies, 0))), 1e-4, 1e-10
    )
    assert_allclose(fit.confint(method="profile", which=1), long.confint(method="profile", which=1), 1e-4)
    pd.testing.assert_frame_equal(fit.drop1(), long.drop1(), rtol=1e-4)


@pytest.mark.parametrize("name", ["normal", "gamma", "inverse_gaussian"])
def test_quantile_residuals_are_those_of_one_copy(name):
    data, copies = variant(name, 0), frequencies(40)
    fit, long = glmcore.fit(**data, frequencies=copies), glmcore.fit(**repeated(data, copies))
    assert_allclose(np.repeat(fit.residuals("quantile"), copies), long.residuals("quantile"), 1e-5)


def test_a_frequency_is_not_taken_for_trials_in_quantile_residuals():
    fit = glmcore.glm("ill ~ exposed", TABLE, "binomial", frequencies="n")
    plain = glmcore.fit(None, TABLE.ill, "binomial", intercept=False, offset=fit.linear_predictor)
    assert_allclose(fit.residuals("quantile", seed=1), plain.residuals("quantile", seed=1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", [12, 1500], ids=["lanes", "loop"])
@pytest.mark.parametrize("name", ["normal", "gamma", "quasi", "trials"])
def test_batches(name, rows, kind):
    data = {
        key: np.resize(one, (rows, *one.shape[1:])) if key in VECTORS else one
        for key, one in variant(name, 0).items()
    }
    data["link"] = "identity" if name == "normal" else data["link"]
    copies = np.stack([frequencies(rows, seed) + (rows < 40) for seed in range(3)])
    options = {"keep": ("loglik", "leverage"), "cov": kind}
    for own in (copies, copies[0]):
        fits = glmcore.fit_many(**data | {"y": np.tile(data["y"], (3, 1))}, frequencies=own, **options)
        plain = glmcore.fit_many(**data | {"y": np.tile(data["y"], (3, 1))}, frequencies=own)
        for at, counts in enumerate(np.broadcast_to(own, copies.shape)):
            long = glmcore.fit(**repeated(data, counts))
            assert_member(plain, at, long)
            assert_allclose(fits.se[at], long.with_cov(kind).se, 1e-5)
            assert_allclose([fits.loglik[at], fits.bic[at]], [long.loglik, long.bic], 1e-8)
            assert_allclose(np.repeat(fits.leverage[at], counts), long.leverage, 1e-4)


def test_groups_and_by():
    table = panel().assign(n=frequencies(180)).sample(frac=1, random_state=0)
    long = glmcore.glm("y ~ x + z", repeated_table(table), by="region", weights="w")
    by = glmcore.glm("y ~ x + z", table, by="region", weights="w", frequencies="n")
    groups = glmcore.fit_groups(
        table[["x", "z"]], table.y, table.region, weights=table.w, frequencies=table.n
    )
    for fits in (by, groups):
        assert fits.n_obs.tolist() == long.n_obs.tolist()
        assert_allclose([fits.coef, fits.se], [long.coef, long.se], 1e-7)


def test_rows_that_are_sparse_in_chunks_or_in_dask():
    data, copies = variant("gamma", 0), frequencies(40)
    clusters = np.arange(40) % 9
    long = glmcore.fit(**repeated(data, copies))
    arrays = {name: data.pop(name) for name in VECTORS if name in data} | {"frequencies": copies}
    chunks = [
        {name: one[at : at + 15] for name, one in (arrays | {"g": clusters}).items()} for at in (0, 15, 30)
    ]
    lazy = {name: dask.array.from_array(one, 25) for name, one in arrays.items()}
    sparse = arrays | {"X": scipy.sparse.csr_array(arrays["X"])}
    for given in (lazy, sparse):
        assert_same(glmcore.fit(**given, **data, cov="HC3"), long.with_cov("HC3"))
    assert_same(glmcore.fit_chunks(chunks, **data, cluster="g"), long.with_cov(None, clusters.repeat(copies)))
    lazy_batch = glmcore.fit_many(
        **arrays | {"frequencies": dask.array.stack([lazy["frequencies"]] * 2)}, **data
    )
    assert_member(lazy_batch, 1, long)


@pytest.mark.parametrize("family", ["normal", "poisson"])
@pytest.mark.parametrize("cov", [{}, {"cov": "HC1"}, {"cluster": "unit"}])
def test_absorbed_effects(family, cov):
    table = with_perfect_levels(panel())
    # The level of one row has several copies, and so is not perfectly fitted. One row has a column to itself.
    table["n"] = np.where((table.unit == 7) | (table.index == 0), 4, frequencies(len(table)))
    table["own"] = 1.0 * (table.index == 0)
    fit, long = (
        quietly(glmcore.glm, "y ~ x + own | unit + year", rows, family, **cov, **given)
        for rows, given in [(table, {"frequencies": "n"}), (repeated_table(table), {})]
    )
    assert_same(fit, long)
    assert_same(pickle.loads(pickle.dumps(fit)).with_cov(), long.with_cov())


@pytest.mark.parametrize(
    "term", ["scale(x)", "center(x)", "poly(x, 3)", "cr(x, df=4, constraints='center')", "bs(x, df=5)"]
)
def test_transforms_learn_from_the_repeated_rows(term, tmp_path):
    table = panel().assign(n=frequencies(180))
    table.loc[[table.x.idxmin(), table.x.idxmax()], "n"] = 0
    table.to_parquet(path := tmp_path / "rows.parquet")
    formula = f"y ~ {term} + kind"
    long = glmcore.glm(formula, repeated_table(table), "poisson")
    assert_same(glmcore.glm(formula, table, "poisson", frequencies=table.n.to_numpy()), long)
    assert_same(glmcore.glm(formula, path, "poisson", frequencies="n * (kind != 'd')", chunk_rows=70), long)


def test_a_level_with_no_copies_is_not_the_reference():
    table = panel().assign(n=lambda rows: np.where(rows.kind == "a", 0, frequencies(180)))
    fit = glmcore.glm("y ~ x + kind", table, "poisson", frequencies="n")
    assert_same(fit, glmcore.glm("y ~ x + kind", repeated_table(table), "poisson"))
    assert fit.rows.tolist() == np.flatnonzero(table.n).tolist()
    fits = glmcore.glm("y ~ x + kind", table, frequencies=table.n, by="region")
    for printed in (fit, fits, glmcore.glm_path("y ~ x + kind", table, frequencies="n", alphas=2)):
        assert "dropped for missing values or a frequency of 0" in repr(printed)


@pytest.mark.parametrize("formula", ["y ~ x + kind", "kind ~ x"])
@pytest.mark.parametrize("order", ["kind", "x"])
def test_empty_levels_do_not_depend_on_the_chunks(formula, order, tmp_path):
    table = panel().sort_values(order, ignore_index=True)
    table["n"] = np.where(table.kind == "a", 0, frequencies(180))
    table.to_parquet(path := tmp_path / "rows.parquet")
    family = "poisson" if formula[0] == "y" else "binomial"
    long = glmcore.glm(formula, repeated_table(table), family)
    for data, options in [(path, {"chunk_rows": 9}), (dask.dataframe.from_pandas(table, 5), {})]:
        fit = glmcore.glm(formula, data, family, frequencies="n", **options)
        assert_same(fit, long)
        assert fit.n_dropped == (table.n == 0).sum()
        assert np.asarray(fit.rows).tolist() == np.flatnonzero(table.n).tolist()


@pytest.mark.parametrize("by", [None, "region"])
def test_models_with_and_without_an_empty_level_are_compared(by):
    table = panel().assign(n=lambda rows: np.where(rows.kind == "a", 0, frequencies(180)))
    own, long = (
        glmcore.compare(*(glmcore.glm(one, rows, by=by, **given) for one in ("y ~ x", "y ~ x + kind")))
        for rows, given in [(table, {"frequencies": "n"}), (repeated_table(table), {})]
    )
    pd.testing.assert_frame_equal(own, long)


def test_an_empty_row_makes_no_group_and_needs_no_cluster():
    table = panel().assign(n=lambda rows: np.where(rows.kind == "a", 0, 2))
    assert glmcore.glm("y ~ x", table, by="kind", frequencies="n").groups.tolist() == ["b", "c"]
    table["unit"] = table.unit.where(table.n > 0)
    fit = glmcore.glm("y ~ x | kind", table, frequencies="n", cluster="unit")
    assert_same(fit, glmcore.glm("y ~ x | kind", repeated_table(table), cluster="unit"))
    with pytest.raises(glmcore.InputError, match="a level that the model has not seen"):
        fit.predict(table)


def test_a_spline_need_not_cover_the_empty_rows():
    table = pd.DataFrame({"x": range(8), "y": [9, 1, 3, 2, 5, 4, 8, 9], "n": [0, 2, 1, 0, 3, 1, 2, 0]})
    fit = glmcore.glm("y ~ bs(x, df=3)", table, frequencies="n")
    assert fit.rows.tolist() == [1, 2, 4, 5, 6]
    assert fit.score(table).deviance == pytest.approx(fit.deviance)
    assert np.flatnonzero(np.isnan(fit.predict(table, unseen="nan"))).tolist() == [0, 7]
    with pytest.raises(glmcore.InputError, match="outside the spline's range"):
        fit.predict(table)


def test_penalties_and_their_folds():
    table = panel().assign(n=frequencies(180))
    options = {"l1_ratio": 0.5, "standardize": True, "alphas": 5, "cv": "region"}
    path = glmcore.glm_path("y ~ x + z", table, "poisson", frequencies="n", **options)
    long = glmcore.glm_path("y ~ x + z", repeated_table(table), "poisson", **options)
    for name in ("alphas", "coef", "cv_deviance", "cv_se", "n_obs"):
        assert_allclose(getattr(path, name), getattr(long, name), 1e-5, 1e-8)


def test_each_copy_draws_its_own_fold():
    options = {"alphas": [0.1, 0.001], "cv": 10, "seed": 0}
    path = glmcore.glm_path("ill ~ exposed + old", TABLE, "binomial", frequencies="n", **options)
    long = glmcore.glm_path("ill ~ exposed + old", repeated_table(TABLE), "binomial", **options)
    assert path.folds is None
    assert_allclose(path.cv_deviance, long.cv_deviance, 0.01)


@pytest.mark.parametrize("seed", range(8))
def test_the_copies_of_a_rare_class_are_spread_over_even_folds(seed):
    given = {"frequencies": [40, 1, 17, 2], "alphas": [0.1], "cv": 3, "seed": seed}
    path = glmcore.fit_path([0, 0, 1, 1], [0, 1, 0, 1], "binomial", **given, penalty_weights=[1e9])
    # Every fold has one case among 20, and so is predicted by the mean of all.
    assert_allclose(path.cv_deviance, path.deviance / 60, 1e-6)


def test_folds_of_more_copies_than_can_be_dealt():
    path = glmcore.glm_path("ill ~ old", TABLE, "binomial", frequencies="n * 10**9", alphas=2, cv=3, seed=0)
    assert_allclose(path.cv_deviance, path.deviance / path.n_obs, 1e-6)


def test_the_bootstrap_draws_copies():
    fit = glmcore.glm("ill ~ exposed + old", TABLE, "binomial", frequencies="n")
    draws = fit.bootstrap(2000, seed=0)
    assert set(draws.n_obs) == {TABLE.n.sum()}
    assert_allclose(np.sqrt(np.diag(draws.cov)), fit.with_cov("HC0").se, 0.06)


def test_the_bootstrap_of_clusters_is_that_of_the_repeated_rows():
    table = panel().assign(n=frequencies(180))
    own, long = (
        glmcore.glm("y ~ x", rows, weights="w", **given).bootstrap(5, seed=3, cluster="unit")
        for rows, given in [(table, {"frequencies": "n"}), (repeated_table(table), {})]
    )
    assert_allclose([own.draws, own.se], [long.draws, long.se], 1e-8)


def test_a_stored_model_keeps_its_frequencies(tmp_path):
    fit = glmcore.glm("ill ~ exposed + old", TABLE, "binomial", frequencies="n")
    fit.save(tmp_path / "model.json")
    assert_same(loaded := glmcore.load(tmp_path / "model.json"), fit)
    assert "frequencies: n" in repr(loaded)
    assert_allclose(loaded.predict(TABLE[["exposed", "old"]]), fit.fitted)
    assert_allclose(pickle.loads(pickle.dumps(fit)).robust_cov("HC3"), fit.robust_cov("HC3"))


def test_counts_given_as_weights_are_warned_of_in_a_sandwich():
    with pytest.warns(glmcore.DataWarning, match="give the counts as frequencies"):
        glmcore.glm("ill ~ exposed", TABLE, "binomial", weights="n", cov="HC0")
    people = repeated_table(TABLE)
    with warnings.catch_warnings(action="error"):
        glmcore.glm("ill ~ exposed", people, "binomial", weights="n", cov="HC0")


@pytest.mark.parametrize(
    ("formula", "family", "table"),
    [
        ("ill ~ exposed | old", "normal", TABLE),
        ("ill ~ exposed", "binomial", TABLE.assign(n=[180, 20, 70, 30, 90, 0, 0, 35])),
        ("deaths ~ 1", "poisson", {"deaths": [0, 1, 2, 3, 4], "n": [109, 65, 22, 3, 1]}),
    ],
    ids=["absorbed", "empty cells", "counts of counts"],
)
def test_other_tables_of_counts_are_recognised(formula, family, table):
    with pytest.warns(glmcore.DataWarning, match="but HC1 takes each as one observation"):
        glmcore.glm(formula, table, family, weights="n", cov="HC1")


def test_a_bootstrap_warns_of_counts_given_as_weights():
    fit = glmcore.glm("ill ~ 1", TABLE, weights="n")
    with pytest.warns(glmcore.DataWarning, match="but the bootstrap takes each as one observation"):
        fit.bootstrap(5, seed=0)


@pytest.mark.parametrize("formula", ["y ~ kind", "y ~ x", "y ~ 1", "I(y > 1) ~ kind"])
def test_whole_weights_of_single_people_get_no_warning(formula):
    with warnings.catch_warnings(action="error"):
        glmcore.glm(formula, panel(), "poisson", weights=1 + frequencies(180), cov="HC0")


@pytest.mark.parametrize("bad", [-1, 0.5, np.nan, np.inf])
def test_a_frequency_must_be_a_count(bad):
    copies = np.where(np.arange(8) == 5, bad, TABLE.n)
    with pytest.raises(
        glmcore.InputError, match=r"frequencies must be whole numbers.*frequencies\[5\]"
    ) as raised:
        glmcore.fit(TABLE.old, TABLE.ill, "binomial", frequencies=copies, weights=np.full(8, 2))
    assert (raised.value.argument, raised.value.row) == ("frequencies", 5)
    fits = glmcore.fit_many(TABLE.old, TABLE.ill, "binomial", frequencies=[TABLE.n, copies])
    assert fits.status.tolist() == ["converged", "invalid"]
    left_out = glmcore.fit(TABLE.old, TABLE.ill, frequencies=copies, weights=np.arange(8) != 5, cov="HC2")
    assert_same(left_out, glmcore.glm("ill ~ old", repeated_table(TABLE.drop(5)), cov="HC2"))


def test_other_bad_rows_are_named_as_they_were_given():
    with pytest.raises(glmcore.InputError, match=r"weights\[1\] is -2$"):
        glmcore.fit(None, [1, 2, 3], weights=[1, -2, 1], frequencies=[1, 5, 2])
    with pytest.raises(glmcore.InputError, match="frequencies must add up to at most"):
        glmcore.fit(None, [1, 2, 3], frequencies=2.0**52)
    with pytest.raises(glmcore.InputError, match="a positive frequency is missing in 8"):
        glmcore.glm("ill ~ C(old)", TABLE, frequencies=0)
