"""The examples run, recover what they planted, and agree with statsmodels."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from bed_reader import open_bed, to_bed
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import d2_tweedie_score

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


def test_the_motor_tariff_recovers_its_portfolio(capsys, tmp_path):
    example = run("motor_tariff")
    assert "postcode, shrunk" in capsys.readouterr().out
    train, test, power = example.train, example.test, example.premium.power
    # Poisson sums of gamma costs have this power.
    assert power == pytest.approx((example.SEVERITY_SHAPE + 2) / (example.SEVERITY_SHAPE + 1), abs=0.01)
    assert example.severity.dispersion == pytest.approx(1 / example.SEVERITY_SHAPE, rel=0.06)

    band, log = pd.cut(train.age, [17, 25, 40, 65, np.inf]), sm.families.links.Log()
    X = sm.add_constant(pd.get_dummies(train[["vehicle"]].assign(band=band).iloc[:, ::-1], drop_first=True))
    X, some = X.astype(float), train.claims > 0
    frequency = np.r_[example.AGE_FREQUENCY, example.VEHICLE_FREQUENCY]
    severity = np.r_[example.AGE_SEVERITY, example.VEHICLE_SEVERITY]
    peers = {
        "frequency": (frequency, sm.GLM(train.claims, X, sm.families.Poisson(), exposure=train.years)),
        "severity": (
            severity,
            sm.GLM(
                (train.cost / train.claims)[some],
                X[some],
                sm.families.Gamma(log),
                var_weights=train.claims[some],
            ),
        ),
        "premium": (
            frequency * severity,
            sm.GLM(train.cost / train.years, X, sm.families.Tweedie(log, power), var_weights=train.years),
        ),
    }
    for name, (truth, model) in peers.items():
        peer, found = model.fit(), np.log(example.relativities[name].to_numpy())
        assert_allclose(found, np.insert(peer.params, [1, 4], 0), atol=1e-5)
        assert np.all(np.abs(found[1:] - np.log(truth)) <= 3 * np.insert(peer.bse[1:], [0, 3], 0))
    exposures = [train.years.groupby(key, observed=True).sum() for key in (band, train.vehicle)]
    assert_allclose(example.relativities.years, np.concatenate([[train.years.sum()], *exposures]))

    effects, free = example.postcode_effect, example.candidates["postcode, not shrunk"].table(by_level=True)
    shrunk_error = np.std(np.log(example.postcodes.ratio) - effects)
    assert shrunk_error < 0.8 * min(np.std(effects), np.std(free.coef["postcode"] - effects))
    assert example.scores.deviance.idxmin() == "postcode, shrunk"
    for name, fit in example.candidates.items():
        d2 = d2_tweedie_score(
            test.cost / test.years, fit.predict(test), sample_weight=test.years, power=power
        )
        assert example.scores.d2[name] == pytest.approx(d2, abs=1e-12)
    example.tariff.save(tmp_path / "tariff.json")
    assert_allclose(
        glmcore.load(tmp_path / "tariff.json").score(test), example.scores.loc["postcode, shrunk"]
    )


def test_the_cohort_study_recovers_its_risks(capsys):
    example = run("cohort_study")
    assert "Standardized risk difference: 0." in capsys.readouterr().out
    cohort = example.cohort.astype(float)
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": example.clinic}, "disp": False}
    logistic = smf.logit(example.ADJUSTED, cohort).fit(**clustered)
    for found, peer in [
        (example.odds_ratios["crude"].dropna(), smf.logit("ill ~ exposed", cohort).fit(**clustered)),
        (example.odds_ratios["adjusted"], logistic),
        (example.risk_ratios, smf.poisson(example.ADJUSTED, cohort).fit(**clustered)),
    ]:
        assert_allclose(found[["ratio", "lower", "upper"]], np.exp(np.c_[peer.params, peer.conf_int()]), 1e-6)
    risk_ratio, difference = example.risk_ratios.loc["exposed"], example.difference
    assert risk_ratio.lower < example.RISK_RATIO < risk_ratio.upper
    assert example.ratio.lower < example.RISK_RATIO < example.ratio.upper
    assert difference.lower < (example.RISK_RATIO - 1) * example.unexposed_risk.mean() < difference.upper
    odds = example.odds_ratios.loc["exposed"]
    assert risk_ratio.ratio < odds["adjusted", "ratio"] < odds["crude", "lower"]

    X = logistic.model.exog
    designs = [np.c_[X[:, 0], np.full(len(X), exposed), X[:, 2:]] for exposed in (0, 1)]
    risks = [logistic.model.predict(logistic.params, design) for design in designs]
    slopes = [(risk * (1 - risk)) @ design / len(X) for risk, design in zip(risks, designs, strict=True)]
    gradient = slopes[1] - slopes[0]
    expected = np.mean(risks[1] - risks[0]), np.sqrt(gradient @ logistic.cov_params() @ gradient)
    assert_allclose([difference.estimate, difference.se], expected, 1e-6)
    assert example.ratio.estimate == pytest.approx(risks[1].mean() / risks[0].mean(), rel=1e-6)
