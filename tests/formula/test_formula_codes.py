"""`glm` fits factors from their codes, and gives what it would give from their dummies."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import glmcore
from glmcore._base import machine
from glmcore._formula import build_design, building
from glmcore._inputs import coded
from glmcore._inputs.coded import CodedMatrix


def make_table(rows):
    random = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "a": random.choice(list("pqr"), rows),
            "b": pd.Categorical(random.integers(6, size=rows), [3, 0, 7, 1, 2, 4, 5]),
            "k": random.integers(40, size=rows) * 1000,
            "two": random.choice(["no", "yes"], rows),
            "x": random.normal(size=rows),
            "z": random.uniform(5, 6, rows),
            "w": random.integers(4, size=rows),
        }
    )
    table["y"] = random.poisson(np.exp(1 + table.x / 4 + (table.a == "q") / 3))
    table.loc[::97, "x"] = np.nan
    return table


TABLE = make_table(8000)
WIDE, NARROW = "y ~ x + C(k) + a * z + b", "y ~ a * b + x"


@pytest.fixture
def with_dummies(monkeypatch):
    def call(*arguments, **options):
        with monkeypatch.context() as patch:
            learn = building._spec
            patch.setattr(building, "_spec", lambda *given: building.replace(learn(*given), coded=False))
            return glmcore.glm(*arguments, **options)

    return call


@pytest.mark.parametrize(
    "right",
    [
        "0 + C(k):a:two:x",
        "C(k) * a * C(w)",
        "C(k, contr.treatment(5000)) * C(a, contr.SAS)",
        "a:poly(z, 2):C(k) + poly(z, 3):a",
        "C(a, contr.sum) * C(k) * z",
        "0 + C(n):two + z",
        "C(n) * two",
    ],
)
@pytest.mark.parametrize("levels", [255, 256, 257])
def test_codes_stand_for_formulaics_columns(right, levels):
    table = TABLE[:600].dropna().assign(n=lambda rows: np.arange(len(rows)) % levels)
    design = build_design(f"y ~ {right}", table, sparse=True)
    expected = formulaic.model_matrix(right, table, output="numpy")[:, design.spec.intercept :]
    assert isinstance(design.stored, CodedMatrix) and design.X.has_canonical_format
    assert_allclose(design.X.toarray(), expected, atol=1e-11)
    vector = np.cos(np.arange(expected.shape[1]))
    assert_allclose(design.stored.times(vector), expected @ vector, atol=1e-11)


@pytest.mark.parametrize("formula", [WIDE, NARROW])
def test_a_fit_builds_no_dummies(formula, monkeypatch):
    monkeypatch.setattr(coded.ColumnGroup, "entries", None)
    fit = glmcore.glm(formula, TABLE, "poisson")
    assert fit.converged and "Intercept" in repr(fit)
    assert fit.leverage.sum() == pytest.approx(fit.rank)
    assert (fit.drop1().iloc[1:]["df"] > 0).all()


@pytest.mark.parametrize("formula", [WIDE, NARROW])
def test_what_follows_a_fit(formula, with_dummies):
    fits = [call(formula, TABLE, "poisson", weights="w") for call in (glmcore.glm, with_dummies)]
    fit, expected = fits
    for found in (fit, pickle.loads(pickle.dumps(fit))):
        assert found.names == expected.names
        for name in ("coef", "se", "fitted", "leverage", "cooks_distance", "null_deviance", "loglik"):
            assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-9, err_msg=name)
    for ask in (
        lambda one: one.robust_cov("HC3"),
        lambda one: one.robust_cov("HC2", cluster=np.arange(8000) % 30),
        lambda one: one.robust_cov("HC1", cluster=np.arange(8000) % 200),
        lambda one: one.anova()["deviance"],
        lambda one: one.bootstrap(8, seed=1).draws,
        lambda one: one.predict(TABLE[:50]),
    ):
        assert_allclose(*map(ask, fits), rtol=1e-6, atol=1e-8)
    matrices = [one.design_matrix() for one in fits]
    assert type(matrices[0]) is type(matrices[1]) is (sparse.csr_array if formula == WIDE else np.ndarray)
    assert not (matrices[0] != matrices[1]).sum()
    smaller = glmcore.glm("y ~ a + b + x", TABLE, "poisson", weights="w")
    assert_allclose(*(glmcore.compare(smaller, one).to_numpy(float) for one in fits), rtol=1e-6)


def test_groups(with_dummies):
    found, expected = (
        call(WIDE, TABLE, "poisson", by="two", keep="leverage") for call in (glmcore.glm, with_dummies)
    )
    for name in ("coef", "se", "leverage"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("formula", [WIDE, NARROW])
def test_chunks_and_partitions(formula, with_dummies, tmp_path):
    frames = pytest.importorskip("dask.dataframe")
    table = TABLE.astype({"b": int}).astype({"b": str}).assign(b=lambda rows: "b" + rows.b)
    table.to_parquet(tmp_path / "table.parquet")
    expected = with_dummies(formula, table, "poisson")
    for data, options in (
        (tmp_path / "table.parquet", {"chunk_rows": 3000}),
        (frames.from_pandas(table, 2), {}),
    ):
        fit = pickle.loads(pickle.dumps(glmcore.glm(formula, data, "poisson", **options)))
        assert_allclose(fit.coef, expected.coef, rtol=1e-6, atol=1e-8)
        assert_allclose(fit.robust_cov("HC1"), expected.robust_cov("HC1"), rtol=1e-6, atol=1e-10)


def test_later_edits_do_not_reach_the_codes():
    table = {"y": np.arange(9.0), "g": pd.Categorical(np.arange(9) % 3), "x": np.arange(9.0) ** 2}
    design = build_design("y ~ g + x", table, sparse=True)
    before = design.stored.expanded().toarray()
    table["g"][:], table["x"][:] = 0, 0
    assert_array_equal(design.stored.expanded().toarray(), before)


def test_a_factor_that_is_too_wide_is_pointed_to_the_bar(monkeypatch):
    table = {"y": np.ones(21_000), "x": np.arange(21_000.0), "firm": np.arange(21_000)}
    with pytest.raises(glmcore.InputError, match=r"past the limit of 20,000; .* y ~ x \| C\(firm\)$"):
        glmcore.glm("y ~ x + C(firm)", table)
    with pytest.raises(glmcore.InputError, match=r"past the limit of 20,000$"):
        glmcore.glm("y ~ x:C(firm)", table)
    monkeypatch.setattr(machine, "_memory", lambda: 2**20)
    with pytest.raises(MemoryError, match=r"too wide: .* y ~ x \| C\(firm\)$"):
        glmcore.glm("y ~ x + C(firm)", {**table, "firm": table["firm"] % 9000})
