"""Data and comparisons for the tests of chunked and distributed fits."""

import json
import warnings
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import glmcore
from glmcore._cli import main

ROWS = 3000
CUTS = (0, 0, 700, 701, 701, 1900, ROWS, ROWS)  # uneven, and empty at the start, middle and end


def simulate(family="binomial", rows=ROWS, seed=0):
    """X, with columns of unlike sizes, and y."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 4)) * [1, 100, 0.01, 1] + [0, 0, 0, 1000]
    eta = 0.3 + 0.5 * X[:, 0] - 0.004 * X[:, 1] + 20 * X[:, 2]
    y = {
        "normal": lambda: eta + rng.normal(size=rows),
        "binomial": lambda: rng.binomial(1, expit(eta)),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "counts": lambda: rng.negative_binomial(2, 2 / (2 + np.exp(eta))),
        "gamma": lambda: rng.gamma(5, np.exp(eta) / 5),
    }[family]()
    return X, y


def rank_deficient():
    X, y = simulate()
    return np.column_stack([X[:, :2], X[:, 0] - 2 * X[:, 1], X[:, 2:], np.full(ROWS, 3.0)]), y


def separated():
    """A level that the first chunks lack has only successes."""
    X, y = simulate()
    level = (np.arange(ROWS) > 2000) & (np.arange(ROWS) % 7 == 0)
    return np.column_stack([X, level]), np.where(level, 1, y)


def table():
    """Counts, with missing values and a level that sorts first but comes only in the last rows."""
    X, y = simulate("poisson")
    rng = np.random.default_rng(1)
    level = np.where(np.arange(ROWS) >= ROWS - 40, "early", rng.choice(["middle", "top"], ROWS))
    a = np.where(rng.random(ROWS) < 0.02, np.nan, X[:, 0])
    return pd.DataFrame(
        {"y": y, "a": a, "b": rng.lognormal(size=ROWS), "level": level, "exposure": 1 + rng.random(ROWS)}
    )


def write(frame, folder, kind):
    path = folder / f"claims.{kind}"
    if kind == "csv":
        frame.to_csv(path, index=False)
    elif kind == "parquet":
        frame.to_parquet(path, row_group_size=400)
    elif kind == "csv_folder":
        path.mkdir()
        for number, low in enumerate(range(0, len(frame), 1100)):
            frame[low : low + 1100].to_csv(path / f"part.{number}.csv", index=False)
    else:
        path.mkdir()
        for number, low in enumerate(range(0, len(frame), 1100)):
            frame[low : low + 1100].to_parquet(path / f"part.{number}.parquet")
    return path


@contextmanager
def two_workers():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmcore.GLMWarning)
        return function(*arguments, **options)


class Source:
    """Arrays as chunks. `served` counts the chunks given in each call."""

    def __init__(self, X, y, cuts=CUTS, **vectors):
        self.arrays, self.cuts, self.served = {"X": X, "y": y, **vectors}, cuts, []

    def __call__(self):
        self.served.append(0)
        for low, high in pairwise(self.cuts):
            self.served[-1] += 1
            yield {name: None if array is None else array[low:high] for name, array in self.arrays.items()}

    @property
    def passes(self):
        return self.served.count(len(self.cuts) - 1)


def assert_same_fit(fit, expected):
    """To a millionth of a standard error."""
    assert (fit.status, fit.rank, fit.n_obs) == (expected.status, expected.rank, expected.n_obs)
    assert (fit.names, fit.firth) == (expected.names, expected.firth)
    assert_array_equal(fit.aliased, expected.aliased)
    assert_array_equal(fit.infinite, expected.infinite)
    finite = ~np.isnan(expected.se)
    assert np.all(np.abs(fit.coef - expected.coef)[finite] <= 1e-6 * expected.se[finite])
    assert_allclose(fit.se, expected.se, rtol=1e-6)
    for name in ("deviance", "null_deviance", "loglik", "dispersion"):
        assert_allclose(getattr(fit, name), getattr(expected, name), rtol=1e-7, atol=1e-9, err_msg=name)


def assert_same_output(path, capsys, *options):
    """Of `glmcore fit`, with and without these options."""
    model = "y ~ scale(a) + log(b) + level", "--family", "poisson", "--offset", "log(exposure)"
    documents, rows = [], []
    for name, more in (("whole", ()), ("parts", options)):
        output, saved = (str(path.with_name(name + suffix)) for suffix in (".tsv", ".json"))
        assert main(["fit", str(path), *model, "--json", "--output", output, "--save", saved, *more]) == 0
        printed, complaints = capsys.readouterr()
        assert not complaints
        documents.append(json.loads(printed))
        rows.append(pd.read_table(output))
        assert glmcore.load(saved).coef.tolist() == documents[-1]["coef"]
    for name in documents[0].keys() - {"n_iter", "p_value"}:
        expected = documents[0][name]
        inexact = np.asarray(expected).dtype == float
        assert documents[1][name] == (pytest.approx(expected, rel=1e-6) if inexact else expected), name
    assert_allclose(rows[1], rows[0], rtol=1e-6, atol=1e-7)


def assert_same_inference(data, frame, folder, **options):
    """Each method of a fit of `data` gives what it does for the frame in memory, or says why it cannot."""
    formulas = "y ~ a + level", "y ~ a"
    fits = [glmcore.glm(formula, data, "poisson", **options) for formula in formulas]
    wholes = [glmcore.glm(formula, frame, "poisson") for formula in formulas]

    def saved(fit, _):
        fit.save(folder / "model.json")
        loaded = glmcore.load(folder / "model.json")
        return [*loaded.predict(frame[:5]), loaded.aic, loaded.null_deviance]

    def drawn(fit, _):
        marks = [mark for axes in fit.plot().axes for mark in axes.get_children()]
        return [np.nansum(mark.get_xydata()) for mark in marks if hasattr(mark, "get_xydata")]

    for name, method in {
        "anova": lambda fit, _: fit.anova(),
        "drop1": lambda fit, _: fit.drop1(),
        "compare": glmcore.compare,
        "table": lambda fit, _: fit.table().astype(float),
        "profile": lambda _, smaller: smaller.confint(method="profile", which="a"),
        "sandwich": lambda fit, _: [fit.robust_cov(kind) for kind in ("HC1", "HC3")],
        "clusters": lambda _, smaller: smaller.robust_cov("HC1", "level"),
        "contrast": lambda fit, _: np.hstack(fit.contrast({"a": 1})),
        "pairwise_se": lambda fit, _: fit.pairwise_se,
        "effective_dose": lambda _, smaller: smaller.effective_dose(2),
        "estimable": lambda fit, _: fit.estimable(frame),
        "residuals": lambda fit, _: np.asarray(fit.residuals("anscombe", standardized=True)),
        "save": saved,
        "plot": drawn,
    }.items():
        assert_allclose(method(*fits), method(*wholes), rtol=1e-5, atol=1e-7, err_msg=name)
    for refused in (fits[0].design_matrix, fits[0].bootstrap, lambda: fits[0].robust_cov("HC2", "level")):
        with pytest.raises(glmcore.InputError, match="needs the fitted rows in memory"):
            refused()
