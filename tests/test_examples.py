"""The examples run, recover what they planted, and agree with statsmodels."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


def test_scan_finds_the_causal_variant_alone(capsys):
    example = run("scan")
    fits, causal = example.fits, example.CAUSAL
    assert "2000 of 2000 fits converged; 1 below" in capsys.readouterr().out
    assert_array_equal(example.hits, [causal])
    assert 0.035 < np.mean(fits.p_value < 0.05) < 0.065

    called = example.genotypes != example.MISSING
    assert_array_equal(fits.n_obs, called.sum(axis=1))
    rows = called[causal]
    X = sm.add_constant(np.column_stack([example.covariates, example.genotypes[causal]]))
    expected = sm.Logit(example.is_case[rows], X[rows]).fit(disp=False)
    assert_allclose([fits.coef[causal], fits.se[causal]], [expected.params[-1], expected.bse[-1]], rtol=1e-6)


def test_rna_seq_finds_the_changed_genes_and_their_theta(capsys):
    example = run("rna_seq")
    assert "1000 of 1000 fits converged" in capsys.readouterr().out
    assert np.sum(example.found < example.CHANGED) >= 95
    assert np.sum(example.found >= example.CHANGED) <= 2
    assert np.corrcoef(np.log(example.fits.theta), np.log(example.true_theta))[0, 1] > 0.85

    model = sm.NegativeBinomial(example.counts[0], sm.add_constant(example.design), offset=example.log_depth)
    expected = model.fit(model.fit(disp=False).params, method="newton", disp=False).params
    assert_allclose(example.fits.coef[0], expected[:-1], atol=1e-6)
    assert_allclose(example.fits.theta[0], 1 / expected[-1], rtol=1e-5)


def test_bootstrap_matches_the_sandwich_estimate(capsys):
    example = run("bootstrap")
    assert "1000 of 1000 refits converged" in capsys.readouterr().out
    X, y = sm.add_constant(example.X), example.y
    sandwich = sm.Poisson(y, X).fit(cov_type="HC0", disp=False)
    assert_allclose(example.bootstrap_se, sandwich.bse, rtol=0.1)
    assert np.all(example.bootstrap_se > 1.3 * example.fit.se)

    rows = np.repeat(np.arange(len(y)), example.weights[0])
    assert_allclose(example.fits.coef[0], sm.Poisson(y[rows], X[rows]).fit(disp=False).params, atol=1e-7)
