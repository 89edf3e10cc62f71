"""The examples run, recover what they planted, and agree with statsmodels."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from bed_reader import open_bed, to_bed
from numpy.testing import assert_allclose, assert_array_equal

import glmcore

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


def test_scan_goes_from_plink_files_to_a_table_and_a_plot(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["scan.py", "--out", str(tmp_path)])
    example = run("scan")
    table = pd.read_csv(tmp_path / "associations.csv")
    assert f"2 of {table['p_value'].count():,} tested variants are below" in capsys.readouterr().out
    assert_array_equal(np.flatnonzero(table["p_value"] < 5e-8), list(example.CAUSAL))
    assert 0.03 < np.mean(table["p_value"] < 0.05) < 0.065 and table["firth"].any()
    assert (tmp_path / "qq.png").read_bytes().startswith(b"\x89PNG")

    # A study of the user's own, with some unknown statuses, and covariates in another order.
    with open_bed(tmp_path / "simulated.bed") as bed:
        calls, status = bed.read(np.s_[:, list(example.CAUSAL)], dtype="float64"), bed.pheno.astype(int)
        status[:50] = -9
        to_bed(tmp_path / "own.bed", calls, {"fid": bed.fid, "iid": bed.iid, "pheno": status})
    covariates = pd.read_csv(tmp_path / "simulated.cov", sep="\t")
    covariates[-2::-1].to_csv(tmp_path / "own.cov", sep=" ", index=False)
    monkeypatch.setattr(sys, "argv", ["scan.py", str(tmp_path / "own.bed"), "--out", str(tmp_path)])
    for found, variant in zip(run("scan").table.itertuples(), calls.T, strict=True):
        rows = np.flatnonzero((status > 0) & ~np.isnan(variant))
        rows = rows[rows < len(status) - 1]
        X = sm.add_constant(np.c_[covariates[["age", "sex"]], variant][rows])
        expected = sm.Logit(status[rows] == 2, X).fit(disp=False)
        assert found.n_obs == len(rows) and found.frequency == pytest.approx(variant[rows].mean() / 2)
        assert_allclose([found.coef, found.se], [expected.params[-1], expected.bse[-1]], rtol=1e-6)


def test_scan_counts_its_people_and_refuses_what_it_cannot_test(capsys, tmp_path):
    associate = runpy.run_path(str(EXAMPLES / "scan.py"))["associate"]
    random, people = np.random.default_rng(0), [f"{number:03}" for number in range(100)]
    calls, age = random.integers(3, size=(100, 2), dtype=np.int8), random.integers(20, 80, 100)
    age[:10] = -9

    def study(status, listed):
        to_bed(tmp_path / "own.bed", calls, {"iid": people, "pheno": status})
        pd.DataFrame({"#IID": listed, "age": age}).to_csv(tmp_path / "own.cov", sep="\t", index=False)
        return associate(tmp_path / "own.bed")

    status = 1 + (np.arange(100) % 3 == 0)
    expected = sm.Logit(status[10:] == 2, sm.add_constant(np.c_[age, calls[:, 0]][10:])).fit(disp=False)
    assert study(status, people)["coef"].iloc[0] == pytest.approx(expected.params[-1], abs=1e-6)
    assert "30 cases and 60 controls; 10 lack" in capsys.readouterr().out
    for message, given in {
        "not case-control": (status + 170.5, people),
        "needs both cases": (status - 1, people),
        "lists nobody": (status, range(100, 200)),
    }.items():
        with pytest.raises(SystemExit, match=message):
            study(*given)


def test_rna_seq_gives_honest_p_values_and_finds_the_changed_genes(capsys):
    example = run("rna_seq")
    changed, full, log_depth = example.CHANGED, example.full, example.log_depth
    assert "of 4000 genes are found" in capsys.readouterr().out
    assert (example.counts.shape[1], full.coef.shape[1]) == (8, 5)
    assert 0.04 < np.mean(example.p_value[changed:] < 0.05) <= 0.08
    assert np.sum(example.found < changed) >= 0.9 * changed
    assert np.mean(example.found >= changed) <= 0.15

    own_error, error = (
        np.median(np.abs(np.log(fits.theta / example.true_theta))) for fits in (example.own, full)
    )
    assert error < 0.6 * own_error
    with pytest.warns(glmcore.DataWarning, match="fewer than 10 residual degrees"):
        plain = glmcore.fit_many(example.design, example.counts, "negative_binomial", offset=log_depth)
    assert np.mean(plain.p_value[changed:, -1] < 0.05) > 0.2

    family = sm.families.NegativeBinomial(alpha=1 / full.theta[0])
    small, large = (
        sm.GLM(example.counts[0], sm.add_constant(X), family, offset=log_depth).fit(tol=1e-12)
        for X in (example.subjects, example.design)
    )
    assert_allclose(full.coef[0], large.params, atol=1e-6)
    assert_allclose(example.tests["statistic"].iloc[0], small.deviance - large.deviance, rtol=1e-6)


def test_bootstrap_matches_the_sandwich_estimate(capsys):
    example = run("bootstrap")
    assert "1000 of 1000 refits converged" in capsys.readouterr().out
    X, y = sm.add_constant(example.X), example.y
    sandwich = sm.Poisson(y, X).fit(cov_type="HC0", disp=False)
    assert_allclose(example.bootstrap_se, sandwich.bse, rtol=0.1)
    assert np.all(example.bootstrap_se > 1.3 * example.fit.se)

    rows = np.repeat(np.arange(len(y)), example.weights[0])
    assert_allclose(example.fits.coef[0], sm.Poisson(y[rows], X[rows]).fit(disp=False).params, atol=1e-7)
