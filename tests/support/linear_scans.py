"""The linear scan's shortcut, called without the general loop behind it, and single fits to compare with."""

import numpy as np
import pytest

import glmcore
from glmcore._core import codes
from glmcore._core.bindings import LinearScanner, Scanner
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import OPTION_DEFAULTS, check_options


def options_for(**options):
    return check_options("normal", None, *(OPTION_DEFAULTS | options).values())


def scanner(X, y, weights=None, offset=None, missing=np.nan, test=codes.WALD, threads=1, **options):
    checked = options_for(**options)
    y = np.atleast_2d(y)
    block = Block(X, y, None, weights, None if offset is None else np.broadcast_to(offset, y.shape))
    handle = checked.model.handle()
    return LinearScanner(block, checked.intercept, handle, checked.settings, missing, test, threads)


def assert_as_in_general(out, X, y, candidates, weights, missing, test, fits, **options):
    """Of one response, for the fits that were not left."""
    checked = options_for(**options)
    shared = checked.intercept, checked.model.handle(), checked.settings, missing, test, 1
    general = Scanner(Block(X, y, None, weights), *shared).run(candidates, fits=fits)
    made = ~out["left"][0]
    ours, theirs = out["outcomes"][0, made], general["outcomes"][made]
    np.testing.assert_array_equal(out["flags"][0, made], general["flags"][made])
    np.testing.assert_allclose(out["se"][0, made], general["se"][made], rtol=1e-8)
    errors = general["se"][made]
    np.testing.assert_allclose(out["coef"][0, made] / errors, general["coef"][made] / errors, 0, 1e-7)
    np.testing.assert_allclose(ours["statistic"], theirs["statistic"], 1e-8, 1e-7)
    for name in "deviance", "dispersion", "parameter":
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-10, err_msg=name)
    for name in "rows", "rank", "status", "firth", "dispersion_estimated":
        np.testing.assert_array_equal(ours[name], theirs[name], name)


def problem(rows, columns, responses=1, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, columns)) + random.normal(size=columns)
    return X, random.normal(size=(responses, columns)) @ X.T + random.normal(3, size=(responses, rows))


def genotypes(rows, frequencies, missing_shares=(0,), seed=1):
    """One for each pair, with -9 for a missing call. The second row always has a carrier."""
    random = np.random.default_rng(seed)
    pairs = np.array([(one, share) for one in frequencies for share in missing_shares])
    calls = random.binomial(2, pairs[:, :1], (len(pairs), rows)).astype(np.int8)
    calls[random.random(calls.shape) < pairs[:, 1:]] = -9
    calls[:, 1] = 1
    return calls


def assert_single_fits(out, X, y, candidates, weights=None, offset=None, missing=np.nan, **options):
    """Every fit was made by the shortcut, and is the single one."""
    assert not out["left"].any()
    y = np.atleast_2d(y)
    for j, values in enumerate(np.asarray(candidates, float)):
        rows = ~np.isnan(values) & (values != missing) & (True if weights is None else weights > 0)
        assert out["mean"][j] == pytest.approx(values[rows].mean(), rel=1e-12)
        assert out["lowest"][j] == values[rows].min()
        for i, response in enumerate(y):
            fit = glmcore.fit(
                np.column_stack([X, values])[rows],
                response[rows],
                family="normal",
                weights=None if weights is None else weights[rows],
                offset=None if offset is None else np.broadcast_to(offset, y.shape)[i, rows],
                **options,
            )
            outcome = out["outcomes"][i, j]
            assert abs(out["coef"][i, j] - fit.coef[-1]) < 1e-8 * fit.se[-1]
            assert out["se"][i, j] == pytest.approx(fit.se[-1], rel=1e-9, abs=0)
            assert outcome["deviance"] == pytest.approx(fit.deviance, rel=1e-10, abs=0)
            assert outcome["dispersion"] == pytest.approx(fit.dispersion, rel=1e-10, abs=0)
            assert (outcome["rows"], outcome["rank"]) == (rows.sum(), fit.rank)
            assert (outcome["status"], out["flags"][i, j]) == (codes.CONVERGED, 0)


def assert_same_bits(first, second):
    for name in first if isinstance(first, dict) else first.dtype.names:
        if first[name].dtype.names:
            assert_same_bits(first[name], second[name])
        else:
            assert first[name].tobytes() == second[name].tobytes(), name
